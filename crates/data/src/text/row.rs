//! What kind of line some cells make, and their values.

use super::layout::Layout;
use crate::table::LARGEST_EXACT;

/// First cells that mark a row of statistics below the data.
const SUMMARIES: [&str; 9] = [
    "total", "totals", "sum", "mean", "average", "min", "max", "std", "count",
];

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Blank,
    Comment,
    Text,
    Row,
    Short,
    Long,
}

impl Kind {
    pub(super) fn has_values(self) -> bool {
        matches!(self, Self::Row | Self::Short)
    }
}

/// Some lines: the kind of each, and a full row of values for those that have any.
#[derive(Default)]
pub(super) struct Parsed {
    pub(super) kinds: Vec<Kind>,
    pub(super) values: Vec<f64>,
    /// The cells of rows that are text, by their index in `values`.
    pub(super) texts: Vec<(usize, String)>,
    /// The same for integers that `values` may hold only roughly.
    pub(super) long_integers: Vec<(usize, i128)>,
}

/// A line that is being added, cell by cell.
pub(super) struct Row<'a> {
    layout: &'a Layout,
    out: &'a mut Parsed,
    /// Its first value and its first text in `out`.
    start: usize,
    first_text: usize,
    cells: usize,
    numbers: usize,
    /// The words that stand where numbers should, and the cells beyond the last column.
    strays: usize,
    extra: usize,
}

impl<'a> Row<'a> {
    #[inline]
    pub(super) fn new(layout: &'a Layout, out: &'a mut Parsed) -> Self {
        let start = out.values.len();
        out.values.resize(start + layout.numeric.len(), f64::NAN);
        Self {
            layout,
            first_text: out.texts.len(),
            out,
            start,
            cells: 0,
            numbers: 0,
            strays: 0,
            extra: 0,
        }
    }

    /// Adds a cell, which is `text` unless it has a `value`.
    #[inline]
    pub(super) fn push(&mut self, text: &str, value: Option<f64>) {
        let numeric = &self.layout.numeric;
        match value {
            None if text.is_empty() => {}
            _ if self.cells >= numeric.len() => self.extra += 1,
            Some(x) => {
                self.out.values[self.start + self.cells] = x;
                self.numbers += 1;
                if x.abs() >= LARGEST_EXACT as f64
                    && let Ok(exact) = text.parse()
                {
                    self.out
                        .long_integers
                        .push((self.start + self.cells, exact));
                }
            }
            None => {
                // A word such as NaN is a bad value, not a sign that the line is prose.
                let is_value = text.parse::<f64>().is_ok();
                self.strays += usize::from(numeric[self.cells] && !is_value);
                self.numbers += usize::from(is_value);
                self.out
                    .texts
                    .push((self.start + self.cells, text.to_owned()));
            }
        }
        self.cells += 1;
    }

    #[inline]
    pub(super) fn finish(self) {
        let Self {
            layout,
            out,
            start,
            first_text,
            cells,
            numbers,
            strays,
            extra,
        } = self;
        let is_summary = |(index, text): &(usize, String)| {
            *index == start
                && SUMMARIES.contains(&text.trim_end_matches(':').to_lowercase().as_str())
        };
        let is_short = cells < layout.filled;
        let begins_well = layout.numeric[0] && out.values[start].is_finite();
        let kind = match out.texts.get(first_text) {
            None if numbers + extra == 0 => Kind::Blank,
            Some(text) if layout.numeric[0] && is_summary(text) => Kind::Text,
            _ if numbers == 0 || (strays > numbers && !begins_well) => Kind::Text,
            _ if strays > 0 && (is_short || extra > 0) => Kind::Text,
            _ if extra > 0 => Kind::Long,
            _ if is_short => Kind::Short,
            _ => Kind::Row,
        };
        if !kind.has_values() {
            out.values.truncate(start);
            out.texts.truncate(first_text);
            out.long_integers.retain(|&(index, _)| index < start);
        }
        out.kinds.push(kind);
    }
}
