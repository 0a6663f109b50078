//! A briefly trained network, for a formula to be compared with.

use hamfit_model::Equations;
use hamfit_prepare::Rows;
use hamfit_solve::Budget;
use hamfit_train::{Ending, Outcome, Task};

use super::Watcher;
use super::plan::{Method, Plan, Setting};
use crate::{ModelKind, Options};

/// The share of a full fit's work that the network gets.
const SHARE: f64 = 0.05;

/// A network that is fitted to the data of `task`, and stops by the stretches `test`. It only ever lowers
/// the grade of the formula, so it may see them. It is added to the written `equations`.
pub(super) fn network(
    task: &Task<'_>,
    test: &[Rows],
    options: &Options,
    setting: &Setting<'_>,
    equations: Equations,
) -> Option<Outcome> {
    let options = Options {
        model: ModelKind::Mlp,
        add_network: true,
        formula: Default::default(),
        ..options.clone()
    };
    let plan = Plan::new(&options, setting, equations, task.recording).ok()?;
    let budget = Budget::new(SHARE * task.budget.limit(), task.budget.stop());
    let whole = plan.task(&options, task.recording, test, task.integrator, &budget);
    // With more parameters, a brief fit gets nowhere.
    if !matches!(plan.method, Method::GaussNewton)
        || plan.model.parameters().len() > whole.most_dense
    {
        return None;
    }
    tracing::debug!("the residuals show a pattern, so a network is fitted for comparison");
    let task = Task {
        passes: None,
        ..whole
    };
    let network = hamfit_train::gauss_newton(&task, &mut Watcher::default()).ok()?;
    (network.ending != Ending::Stopped).then_some(network)
}
