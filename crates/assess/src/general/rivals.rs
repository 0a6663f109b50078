//! The laws that the data cannot tell from a model's, as its file keeps them.

use hamfit_core::significant;
use hamfit_model::{Coverage, Model};
use hamfit_train::{Outcome, Rival};
use serde::{Deserialize, Serialize};

use crate::{Mode, modes};

/// The most rivals that are kept. The summary names those with at least these odds, and at most so many.
const MOST_KEPT: usize = 8;
const NAMED_ODDS: f64 = 0.05;
const MOST_NAMED: usize = 3;

/// It is part of the model file's format.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct RivalLaw {
    /// dx/dt, unless it is too long to write.
    pub(crate) equations: Option<Vec<String>>,
    pub(crate) odds: f64,
    /// What it has in place of what, in words.
    difference: String,
}

/// It is part of the model file's format.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Rivals {
    pub(crate) laws: Vec<RivalLaw>,
    /// For each mode, the spread of its frequency and of its decay among the laws.
    mode_spreads: Vec<[f64; 2]>,
}

/// The terms, the friction and the forces of `model`, without their coefficients.
fn parts(model: &Model) -> Vec<String> {
    let terms = model.terms(None).into_iter().map(|term| term.expression);
    let friction = model
        .friction(1.0, None)
        .into_iter()
        .map(|own| format!("friction {}", own.term.expression));
    let pushes = model
        .pushes(1.0, None)
        .into_iter()
        .map(|own| format!("force {}", own.term.expression));
    terms.chain(friction).chain(pushes).collect()
}

fn difference(own: &Model, rival: &Model) -> String {
    // Origins differ a little from law to law, and so do the decimals in the same part.
    let shape = |part: &String| {
        let words = part.split_inclusive(|c: char| !c.is_ascii_digit() && c != '.');
        words.filter(|word| !word.contains('.')).collect::<String>()
    };
    let beyond = |some: &[String], others: &[String]| {
        let is_new = |part: &&String| others.iter().all(|other| shape(other) != shape(part));
        some.iter()
            .filter(is_new)
            .cloned()
            .collect::<Vec<_>>()
            .join(", ")
    };
    let [own, rival] = [own, rival].map(parts);
    match (beyond(&rival, &own), beyond(&own, &rival)) {
        (more, less) if less.is_empty() => format!("also {more}"),
        (more, less) if more.is_empty() => format!("no {less}"),
        (more, less) => format!("{more} in place of {less}"),
    }
}

impl Rivals {
    /// Those of `outcome`, whose data lay in `coverage`.
    pub fn new(outcome: &Outcome, coverage: &Coverage) -> Self {
        let rivals = &outcome.rivals[..outcome.rivals.len().min(MOST_KEPT)];
        if rivals.is_empty() {
            return Self::default();
        }
        let own = modes(&outcome.model, None, coverage, None);
        let total = 1.0 + rivals.iter().map(Rival::odds).sum::<f64>();
        let mut variances = vec![[0.0; 2]; own.len()];
        let mut laws = Vec::new();
        for rival in rivals {
            let others = modes(&rival.model, None, coverage, None);
            let pairs = own
                .iter()
                .zip(&others)
                .filter(|_| others.len() == own.len());
            for ([omega, decay], (own, other)) in variances.iter_mut().zip(pairs) {
                *omega += rival.odds() / total * (other.omega - own.omega).powi(2);
                *decay += rival.odds() / total * (other.decay - own.decay).powi(2);
            }
            laws.push(RivalLaw {
                equations: rival.model.rate_texts(),
                odds: rival.odds(),
                difference: difference(&outcome.model, &rival.model),
            });
        }
        Self {
            laws,
            mode_spreads: variances.iter().map(|own| own.map(f64::sqrt)).collect(),
        }
    }

    /// Adds the spread among the laws to the errors of `modes`.
    pub(crate) fn widen(&self, modes: &mut [Mode]) {
        for (mode, [omega, decay]) in modes.iter_mut().zip(&self.mode_spreads) {
            mode.omega_error = mode.omega_error.map(|error| error.hypot(*omega));
            mode.decay_error = mode.decay_error.map(|error| error.hypot(*decay));
        }
    }

    /// A line of the summary for each of the likeliest.
    pub(crate) fn lines(&self) -> String {
        let named = self
            .laws
            .iter()
            .filter(|law| law.odds >= NAMED_ODDS)
            .take(MOST_NAMED);
        let line = |law: &RivalLaw| {
            format!(
                "A rival law, at odds of {} to 1, has {}.\n",
                significant(law.odds, 2),
                law.difference
            )
        };
        named.map(line).collect()
    }
}
