//! The results of analyses, as tables for people and as CSV.

use std::io::Write;

use hamfit_assess::{pole_lines, with_error};
use hamfit_core::significant;

use crate::command::Failure;
use crate::{Linearization, Scorecard, as_spreadsheet_text};

/// The digits of a number in a table for people.
const DIGITS: usize = 6;

/// A row of CSV with `texts` and then `numbers`, of which those that are not known are empty.
pub(super) fn write_mixed(
    out: &mut dyn Write,
    texts: &[&str],
    numbers: &[Option<f64>],
) -> Result<(), Failure> {
    let mut line = csv::Writer::from_writer(out);
    let numbers = numbers
        .iter()
        .map(|number| number.map_or(String::new(), |x| format!("{x:?}")));
    line.write_record(
        texts
            .iter()
            .map(|text| as_spreadsheet_text(text))
            .chain(numbers),
    )
    .map_err(std::io::Error::from)?;
    Ok(line.flush()?)
}

/// `rows` with their columns lined up.
pub(super) fn table(rows: &[Vec<String>]) -> String {
    let width = |j: usize| {
        rows.iter()
            .map(|row| row[j].chars().count())
            .max()
            .unwrap_or(0)
    };
    let line = |row: &Vec<String>| {
        let cells: String = row
            .iter()
            .enumerate()
            .map(|(j, cell)| format!("  {cell:0$}", width(j)))
            .collect();
        cells.trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}

pub(super) fn values(names: &[String], values: &[f64]) -> String {
    let pairs = names
        .iter()
        .zip(values)
        .map(|(name, value)| format!("{name} = {}", significant(*value, DIGITS)));
    pairs.collect::<Vec<_>>().join(", ")
}

pub(super) fn linearization_text(linear: &Linearization) -> String {
    let Linearization {
        state,
        inputs,
        outputs,
        ..
    } = linear;
    let names = [&state[..], inputs].concat();
    let mut text = format!(
        "dx/dt = A x + B u and y = C x + D u, about {}\n",
        values(&names, &[&linear.at[..], &linear.inputs_at].concat())
    );
    let matrices = [
        ("A", &linear.a, state, state),
        ("B", &linear.b, state, inputs),
        ("C", &linear.c, outputs, state),
        ("D", &linear.d, outputs, inputs),
    ];
    for (k, (name, matrix, rows, columns)) in matrices
        .into_iter()
        .enumerate()
        .filter(|(_, own)| !own.3.is_empty())
    {
        let mut cells = vec![[&[name.to_owned()], &columns[..]].concat()];
        for (i, row) in matrix.iter().enumerate() {
            let error = |j: usize| {
                linear
                    .standard_errors
                    .as_ref()
                    .map(|errors| errors[k][i][j])
            };
            let entries = row
                .iter()
                .enumerate()
                .map(|(j, value)| with_error(*value, error(j)));
            cells.push(std::iter::once(rows[i].clone()).chain(entries).collect());
        }
        text += &format!("\n{}", table(&cells));
    }
    text += &format!("\n{}", pole_lines(&linear.poles));
    linear
        .notes
        .iter()
        .fold(text, |text, note| text + note + "\n")
}

pub(super) fn scorecard_text(card: &Scorecard) -> String {
    let mut rows = vec![
        hamfit_assess::SCORE_HEADER[..4]
            .iter()
            .map(|&name| name.to_owned())
            .collect::<Vec<_>>(),
    ];
    rows.extend(
        hamfit_assess::shown_scores(&card.scores)
            .into_iter()
            .map(|score| hamfit_assess::score_cells(score)[..4].to_vec()),
    );
    let text = format!(
        "Free runs over {} rows, after a lead of {} in each run (root mean square):\n{}",
        card.rows,
        card.lead,
        table(&rows)
    );
    card.notes
        .iter()
        .fold(text, |text, note| text + note + "\n")
}
