//! Laws with a prior, and the one measure by which they are compared.
//!
//! A law's score is χ²/λ plus its price. The noise in χ², and the factor λ by which χ² overstates the evidence, are those of a
//! reference: the law that fits closest. The residuals of any other hold what it lacks too.

use hamfit_train::Evidence;
use serde::{Deserialize, Serialize};

/// A law after a fit.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Fitted<L = hamfit_model::Law> {
    /// The law.
    pub law: L,
    /// What it leaves.
    pub evidence: Evidence,
    /// The windows in which its flow failed.
    pub lost: usize,
}

/// The laws that a search chooses among. A space knows nothing of how a law is fitted.
pub trait Space {
    /// One of them, with values for its constants.
    type Law: Clone;

    /// Whether two laws differ only in values that are fitted.
    fn is_same(&self, a: &Self::Law, b: &Self::Law) -> bool;

    /// −2 ln of the prior odds of `law`, with Schwarz's price of its constants.
    fn price(&self, law: &Self::Law, reference: &Evidence) -> f64;

    /// The score of `fitted`, by the `reference` of a law that fits at least as closely. The least is the best.
    fn score(&self, fitted: &Fitted<Self::Law>, reference: &Evidence) -> f64 {
        let misfit = reference.chi_square(&fitted.evidence) / reference.lambda();
        misfit + self.price(&fitted.law, reference)
    }
}
