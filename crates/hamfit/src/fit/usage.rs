//! An account of the rows, and of every way in which the fit departed from what was asked.

use hamfit_assess::RowCounts;
use hamfit_core::significant;
use hamfit_prepare::{LONGEST_WINDOW, Prepared, count_rows};
use hamfit_train::Outcome;

use crate::Options;

pub(super) fn row_counts(prepared: &Prepared, outcome: &Outcome) -> RowCounts {
    let recording = &prepared.recording;
    let has_own_tuning = prepared.tuning != recording.training;
    RowCounts {
        trajectories: recording.data().runs().count(),
        all: recording.data().times().len(),
        fitted: outcome.usage.fitted,
        tuning: if has_own_tuning {
            count_rows(&prepared.tuning)
        } else {
            0
        },
        test: count_rows(&prepared.test),
        is_refitted: false,
    }
}

/// Notes on the training rows that were not fitted, and on options that were not followed to the letter.
pub(super) fn notes(prepared: &Prepared, outcome: &Outcome, options: &Options) -> Vec<String> {
    let recording = &prepared.recording;
    let usage = outcome.usage;
    let mut notes = Vec::from_iter(super::networks::note(&outcome.model));
    if usage.failed > 0 {
        notes.push(format!(
            "left out {} rows in windows that lack a coordinate, or over which the \
             model could not be integrated",
            usage.failed
        ));
    }
    if usage.gross > 0 {
        notes.push(format!(
            "all but ignored {} value(s) that lie far off the fit; set `clean = false` \
             in a config to keep them",
            usage.gross
        ));
    }
    let unused = count_rows(&recording.training).saturating_sub(usage.fitted + usage.failed);
    if unused > 0 {
        notes.push(format!(
            "passed over {unused} rows, which would have added too little for the work \
             that they take"
        ));
    }
    let noise = outcome.noise_of_new_runs();
    for i in (0..noise.width())
        .filter(|&i| !outcome.run_zeros.is_empty() && noise.zero[i] > noise.residual[i])
    {
        notes.push(format!(
            "the zero of `{}` differs between runs by about {}, which the fit allows for",
            outcome.model.coordinates().output(i),
            significant(noise.zero[i], 2)
        ));
    }
    // Windows divide their stretch evenly, so they are a little shorter than asked.
    if let Some(window) = options
        .window
        .filter(|&window| usage.window > window || 4 * usage.window < 3 * window)
    {
        let reason = if usage.window > window {
            "shorter ones do not say more than their own initial state".to_owned()
        } else {
            format!(
                "they divide the unbroken stretches evenly, and hold at most \
                 {LONGEST_WINDOW} intervals"
            )
        };
        notes.push(format!(
            "windows span {} intervals, not the {window} of --window: {reason}",
            usage.window
        ));
    }
    if let Some(epochs) = options
        .epochs
        .filter(|&epochs| outcome.history.len() > epochs)
    {
        notes.push(format!(
            "--epochs {epochs} limited the fit of each law that the search tried; \
             together they took {} passes",
            outcome.history.len()
        ));
    }
    notes
}
