//! What to tell the user of a fit that ended before it was complete, or could not begin. Only options that apply are named.

use hamfit_assess::{Finding, out_of_work};
use hamfit_train::Ending;

use crate::{Grade, Optimizer, Options};

/// `None` if the fit was complete, or was stopped.
pub(crate) fn finding(ending: Ending, options: &Options) -> Option<Finding> {
    match ending {
        Ending::Converged | Ending::Stopped => None,
        Ending::Work => Some(out_of_work(options.effort, false)),
        Ending::WorkInSearch => Some(out_of_work(options.effort, true)),
        Ending::Passes => Some(Finding {
            text:
                "The fit ended at the limit of --epochs while it could still gain. More may help."
                    .to_owned(),
            ceiling: Grade::Good,
        }),
    }
}

/// What may help if no model could be integrated.
pub(crate) fn remedy_for_divergence(options: &Options) -> String {
    let remedies = [
        (
            !options.constants.is_empty(),
            "give the `constants` start values nearer the truth",
        ),
        (
            options.expressions().next().is_some(),
            "check the written equations",
        ),
        (options.substeps.is_some(), "raise `substeps`"),
        (options.iterations.is_some(), "raise --iterations"),
        (options.window.is_some(), "shorten --window"),
        (
            options.optimizer == Some(Optimizer::Adam),
            "lower `learning_rate`",
        ),
        (
            true,
            "check that the columns hold a smooth motion with several rows in each swing",
        ),
    ];
    let apply = remedies.iter().filter(|(applies, _)| *applies);
    let texts: Vec<&str> = apply.map(|(_, text)| *text).collect();
    texts.join(", or ")
}
