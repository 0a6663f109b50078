//! Where a table comes from: a file, or columns in memory.

use std::io::Read;
use std::path::{Path, PathBuf};

use crate::{Columns, Error, Table, format};

/// The cells of a column.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Cells {
    /// Numbers. NaN is an empty cell.
    Numbers(Vec<f64>),
    /// Texts, such as the labels of runs. An empty one is an empty cell, and one that is a number or a date counts as that.
    Texts(Vec<String>),
}

/// One table of measurements.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Input {
    /// A file; `-` is standard input.
    File(PathBuf),
    /// What messages call the table, and its columns with their names.
    Memory(String, Vec<(String, Cells)>),
}

impl Cells {
    fn len(&self) -> usize {
        match self {
            Self::Numbers(numbers) => numbers.len(),
            Self::Texts(texts) => texts.len(),
        }
    }
}

impl Table {
    /// Reads a file, or standard input for `-`. The format is told from the content. Of `columns`, only
    /// what concerns the file as a whole counts: its sheet, its notation and its runs.
    pub fn read(path: &Path, columns: &Columns) -> Result<Self, Error> {
        if path == Path::new("-") {
            return Self::from_reader("standard input", &mut std::io::stdin().lock(), columns);
        }
        let name = path.display().to_string();
        let mut file =
            std::fs::File::open(path).map_err(|cause| Error::unreadable(&name, &cause))?;
        Self::from_reader(&name, &mut file, columns)
    }

    /// Reads a stream that goes by the name `file`.
    pub fn from_reader(
        file: &str,
        reader: &mut dyn Read,
        columns: &Columns,
    ) -> Result<Self, Error> {
        let mut table = Self::named(file, columns);
        format::read(&mut table, reader, columns, 0)?;
        table.completed(columns)
    }

    /// The table, once all its rows are there.
    fn completed(mut self, columns: &Columns) -> Result<Self, Error> {
        self.settle_long_integers();
        if columns.side_by_side && self.atoms.is_none() {
            self.stacked()
        } else {
            Ok(self)
        }
    }

    /// Reads `input`. Of `columns`, only what concerns the table as a whole counts.
    pub fn of(input: &Input, columns: &Columns) -> Result<Self, Error> {
        let (name, named) = match input {
            Input::File(path) => return Self::read(path, columns),
            Input::Memory(name, named) => (name, named),
        };
        let mut table = Self::named(name, columns);
        table.format = "columns in memory".to_owned();
        table.names = named.iter().map(|(name, _)| name.clone()).collect();
        table.has_header = true;
        let rows = named.first().map_or(0, |(_, cells)| cells.len());
        if let Some((name, cells)) = named.iter().find(|(_, cells)| cells.len() != rows) {
            return Err(table.error(format!(
                "`{name}` has {} values, and `{}` has {rows}; give columns of one length",
                cells.len(),
                table.names[0]
            )));
        }
        if rows == 0 {
            return Err(table.error("has no rows; give measurements"));
        }
        table.check_size(rows as u128, named.len() as u128)?;
        table.reserve(rows)?;
        let mut row = vec![0.0; named.len()];
        for n in 0..rows {
            for (value, (_, cells)) in row.iter_mut().zip(named) {
                // The bits of a NaN would be taken for the number of a text.
                *value = match cells {
                    Cells::Numbers(numbers) if numbers[n].is_nan() => f64::NAN,
                    Cells::Numbers(numbers) => table.number_or_text(numbers[n]),
                    Cells::Texts(texts) => table.plain_text(&texts[n]),
                };
            }
            table.push_row(&row, None);
        }
        table.completed(columns)
    }
}
