//! Faster modes that a blow sets off, and that die away before the slowest does.

use hamfit_core::{percent, significant};
use hamfit_prepare::median;

use super::dictionary::MOSTLY_PATTERN;
use super::jumps::{Jump, Jumps};
use super::statistics::SIGNIFICANT;
use super::{Case, Finding};
use crate::{Assessable, Grade};

/// The ringing holds at least this share of the jumps' squares, within this share of each run.
const NEARLY_ALL: f64 = 0.99;
const EARLY: f64 = 0.25;

/// A misfit that lies at the start of the runs alone, and that the fit had to ignore.
pub(super) fn find(case: &Case<'_, impl Assessable>, jumps: &Jumps) -> Option<Finding> {
    if case.outcome.usage.gross == 0 {
        return None;
    }
    let series = &case.recording.series;
    let runs: Vec<_> = series.data.runs().collect();
    let square = |jump: &Jump| {
        (0..case.outcome.model.coordinates().dim())
            .map(|i| jump.size(case, i).powi(2))
            .sum::<f64>()
    };
    let is_early = |jump: &&Jump| {
        let run = &runs[jump.run];
        series.span(&(run.start..jump.row + 1)) < EARLY * series.span(run)
    };
    let all: f64 = jumps.0.iter().map(square).sum();
    let share = jumps.0.iter().filter(is_early).map(square).sum::<f64>() / all;
    let usual = median(jumps.0.iter().map(square).collect())?;
    // Ringing turns from one jump to the next. What a law lacks at large amplitude follows the state.
    let is_patterned = jumps
        .neighbour_correlation(case)
        .is_some_and(|pattern| pattern > MOSTLY_PATTERN);
    let large: Vec<&Jump> = jumps
        .0
        .iter()
        .filter(is_early)
        .filter(|jump| square(jump) > SIGNIFICANT * usual)
        .collect();
    let is_lasting = large.len() as f64 > case.recording.period() / large.first()?.span;
    let end = large
        .iter()
        .map(|jump| series.time(jump.rows.end - 1))
        .fold(f64::MIN, f64::max);
    let end = significant(end, 3);
    let text = format!(
        "{} of what the model misses lies before t = {end}, as when a blow rings faster modes. The fit has all but ignored \
         those rows. To leave them out, give --start {end}.",
        percent(share)
    );
    (share > NEARLY_ALL && is_lasting && !is_patterned).then_some(Finding {
        text,
        ceiling: Grade::Fair,
    })
}
