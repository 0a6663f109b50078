//! What to tell the user of a fit that ended before it was complete, or could not begin. Only options that apply are named.

use hamfit_assess::Finding;
use hamfit_report::significant;
use hamfit_train::Ending;

use crate::{Grade, Optimizer, Options};

/// The factor on the work that is suggested.
const MORE: f64 = 4.0;

/// The finding of a fit that ran out of work at this `effort`. If that left its law open, it cannot be called good.
pub(crate) fn out_of_work(effort: f64, is_law_open: bool) -> Finding {
    let (loss, ceiling) = if is_law_open {
        (
            "before the search for its law was complete",
            Grade::Unconfirmed,
        )
    } else {
        ("while it could still gain", Grade::Good)
    };
    let more = significant(MORE * effort, 2);
    Finding {
        text: format!("The fit ran out of work {loss}. More may help: try --effort {more}."),
        ceiling,
    }
}

/// The finding of a fit that got the stop signal.
pub(crate) fn stopped() -> Finding {
    Finding {
        text: "The fit was stopped early. Run the same command with --resume to complete it."
            .to_owned(),
        ceiling: Grade::Unconfirmed,
    }
}

/// `None` if the fit was complete.
pub(crate) fn finding(ending: Ending, options: &Options) -> Option<Finding> {
    match ending {
        Ending::Converged => None,
        Ending::Work => Some(out_of_work(options.effort, false)),
        Ending::WorkInSearch => Some(out_of_work(options.effort, true)),
        Ending::Passes => Some(Finding {
            text:
                "The fit ended at the limit of --epochs while it could still gain. More may help."
                    .to_owned(),
            ceiling: Grade::Good,
        }),
        Ending::Stopped => Some(stopped()),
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
