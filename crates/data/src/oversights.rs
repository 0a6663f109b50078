//! Notes on what a table says, and the chosen columns would pass over.

use hamfit_core::tidy;

use crate::names::seconds_in;
use crate::selection::Selection;
use crate::{Columns, Table};

/// Two intervals agree if they differ by less than this share, as a rounded 1/30 does from the exact one.
const SAME_INTERVAL: f64 = 0.01;

/// All such notes.
pub(crate) fn oversights(table: &Table, selection: &Selection, columns: &Columns) -> Vec<String> {
    if table.atoms.is_some() {
        return Vec::new();
    }
    let mut notes = other_clocks(table, selection);
    notes.extend(
        columns
            .dt
            .and_then(|dt| contradicted_interval(table, selection, dt)),
    );
    notes.extend(marked_gaps(table, selection));
    notes
}

/// Whether the interval that a file gives is `dt`.
pub(crate) fn agrees(interval: f64, dt: f64) -> bool {
    (interval / dt - 1.0).abs() < SAME_INTERVAL
}

/// The mean interval within the runs of a clock. It is right even if the clock is too coarse to move in every row.
fn mean_interval(table: &Table, column: usize) -> Option<f64> {
    let mut sum = 0.0;
    let mut count = 0.0;
    for row in 1..table.rows() {
        let step = table.raw(row, column) - table.raw(row - 1, column);
        if step >= 0.0 {
            sum += step;
            count += 1.0;
        }
    }
    (sum > 0.0).then_some(sum / count)
}

/// A note if the table tells the time, and not as `--dt` does.
fn contradicted_interval(table: &Table, selection: &Selection, dt: f64) -> Option<String> {
    let is_clock = |&j: &usize| table.is_called_time(j) && table.clock_step(j).is_some();
    let is_free = |j: &usize| !selection.state.contains(j) && !selection.signals.contains(j);
    let clock = table
        .default_clock()
        .or_else(|| (0..table.names.len()).find(is_clock));
    let (source, interval, unit) = match clock.filter(is_free) {
        Some(j) => (
            format!("the column `{}`", table.names[j]),
            mean_interval(table, j)?,
            table.time_unit(j),
        ),
        None => ("the header".to_owned(), table.interval?, String::new()),
    };
    let in_seconds = interval * seconds_in(&unit).unwrap_or(1.0);
    if agrees(interval, dt) || agrees(in_seconds, dt) {
        return None;
    }
    let rounded: f64 = format!("{interval:.5e}").parse().ok()?;
    let shown = format!("{rounded} {unit}");
    Some(format!(
        "--dt puts the rows {} apart, but {source} says {}; leave out --dt to go by that",
        tidy(dt),
        shown.trim_end()
    ))
}

/// A note if a word such as NaN stands in a chosen column.
fn marked_gaps(table: &Table, selection: &Selection) -> Option<String> {
    let time = selection.time.column();
    let chosen: Vec<usize> = selection
        .state
        .iter()
        .chain(&selection.signals)
        .copied()
        .chain(time)
        .collect();
    let mut first = None;
    let mut count = 0;
    for row in 0..table.rows() {
        for &column in &chosen {
            if table.is_marked_gap(row, column) {
                first.get_or_insert(row);
                count += 1;
            }
        }
    }
    Some(format!(
        "{count} cell(s) that hold NaN count as not measured, the first in {}",
        table.place(first?)
    ))
}

/// Notes on runs and clocks that `selection` may have overlooked.
fn other_clocks(table: &Table, selection: &Selection) -> Vec<String> {
    let runs = table.evident_runs().len();
    if runs > 1 && !table.is_stacked {
        return vec![format!(
            "{runs} runs stand side by side; add --side-by-side to fit them together"
        )];
    }
    let clocks = table.channel_clocks();
    let mut notes = Vec::new();
    for &j in &selection.state {
        let own = clocks.iter().rfind(|&&clock| clock < j);
        if let (Some(&own), Some(given)) = (own, selection.time.column())
            && clocks.contains(&given)
            && (0..table.rows()).any(|n| (table.raw(n, own) - table.raw(n, given)).abs() > 0.0)
        {
            notes.push(format!(
                "`{}` seems to be timed by `{}`; if it is, give --time {},{}",
                table.names[j],
                table.names[own],
                given + 1,
                own + 1
            ));
        }
    }
    notes
}
