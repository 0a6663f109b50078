//! The laws that the data cannot tell from a model's, as its file keeps them.

use hamfit_core::significant;
use hamfit_model::{Action, Model};
use hamfit_train::{Outcome, Rival};
use serde::{Deserialize, Serialize};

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
#[serde(transparent)]
pub struct Rivals {
    pub(crate) laws: Vec<RivalLaw>,
}

/// The terms, the friction and the forces of `model`, without their coefficients.
fn parts(model: &Model) -> Vec<String> {
    let terms = model.terms(None).into_iter().map(|term| term.expression);
    let friction = model
        .friction(1.0, None)
        .into_iter()
        .map(|own| format!("friction {}", own.term.expression));
    let mut parts: Vec<String> = terms.chain(friction).collect();
    for action in [
        Action::Force,
        Action::Feed,
        Action::Gyroscopic,
        Action::Rate,
    ] {
        parts.extend(
            model
                .pushes(action, 1.0, None)
                .into_iter()
                .map(|own| match action {
                    Action::Rate => format!("{} in d({})/dt", own.term.expression, own.position),
                    Action::Gyroscopic => format!("A·v = {}", own.term.expression),
                    Action::Force | Action::Feed => format!("force {}", own.term.expression),
                }),
        );
    }
    parts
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
        (more, less) if more.is_empty() && less.is_empty() => {
            "other constants inside its terms".to_owned()
        }
        (more, less) if less.is_empty() => format!("also {more}"),
        (more, less) if more.is_empty() => format!("no {less}"),
        (more, less) => format!("{more} in place of {less}"),
    }
}

impl Rivals {
    /// Those of `outcome`.
    pub fn new(outcome: &Outcome) -> Self {
        let law = |rival: &Rival| RivalLaw {
            equations: rival.model.rate_texts(),
            odds: rival.odds(),
            difference: difference(&outcome.model, &rival.model),
        };
        Self {
            laws: outcome.rivals.iter().take(MOST_KEPT).map(law).collect(),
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
