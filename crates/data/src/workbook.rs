//! Workbooks: `.xlsx`, `.xls` and `.ods`. A number in a cell reaches the table as that very number.

use std::io::Cursor;

use calamine::{Data, Ods, Reader, SheetType, SheetVisible, Xls, Xlsx};

use crate::text::{self, Entry, SheetCell};
use crate::{Columns, Error, MAX_COLUMNS, Table};

/// The most rows that a sheet can have, and the most cells in the rectangle that is in use.
const SHEET_ROWS: usize = 1 << 20;
const SHEET_CELLS: usize = 1 << 28;
/// Excel counts days. From one on they are dates, and below that times of day.
const DAY: f64 = 86_400.0;

type Bytes<'a> = Cursor<&'a [u8]>;

fn entry(value: Data) -> Option<Entry> {
    Some(match value {
        Data::Int(x) => Entry::Number(x as f64),
        Data::Float(x) if x.is_finite() => Entry::Number(x),
        Data::Float(x) => Entry::Text(x.to_string()),
        Data::DateTime(time) if time.is_duration() => Entry::Duration(time.as_f64() * DAY),
        Data::DateTime(time) if time.as_f64() < 1.0 => Entry::TimeOfDay(time.as_f64() * DAY),
        Data::DateTime(time) => Entry::Date(time.as_f64()),
        Data::DurationIso(text) => match text.parse::<jiff::SignedDuration>() {
            Ok(duration) => Entry::TimeOfDay(duration.as_secs_f64()),
            Err(_) => Entry::Text(text),
        },
        Data::String(text) if text.trim().is_empty() => return None,
        Data::String(text) | Data::DateTimeIso(text) => Entry::Text(text.trim().to_owned()),
        Data::Bool(value) => Entry::Text(value.to_string()),
        Data::Error(error) => Entry::Text(error.to_string()),
        Data::Empty => return None,
    })
}

/// The cells of a sheet that are not empty.
#[derive(Default)]
struct Sheet {
    cells: Vec<SheetCell>,
    width: usize,
}

impl Sheet {
    fn push(&mut self, row: usize, column: usize, entry: Option<Entry>) -> Result<(), String> {
        let Some(entry) = entry else { return Ok(()) };
        self.width = self.width.max(column + 1);
        if self.width > MAX_COLUMNS || row >= SHEET_ROWS || row * self.width > SHEET_CELLS {
            return Err(format!(
                "a cell lies past the limit of {MAX_COLUMNS} columns or {SHEET_ROWS} rows"
            ));
        }
        self.cells.push(SheetCell { row, column, entry });
        Ok(())
    }

    fn numbers(&self) -> usize {
        let is_number = |cell: &&SheetCell| match &cell.entry {
            Entry::Text(text) => text.replace(',', ".").parse::<f64>().is_ok(),
            _ => true,
        };
        self.cells.iter().filter(is_number).count()
    }
}

/// Cell by cell, so that one far out costs no memory.
fn streamed(workbook: &mut Xlsx<Bytes<'_>>, name: &str) -> Result<Sheet, String> {
    let mut reader = workbook
        .worksheet_cells_reader(name)
        .map_err(|error| error.to_string())?;
    let mut sheet = Sheet::default();
    while let Some(cell) = reader
        .next_cell_with_formula_metadata()
        .map_err(|error| error.to_string())?
    {
        let value = Data::from(cell.value);
        // A formula that gives an empty text has a stored value, and is an empty cell.
        let is_uncached = cell.formula.is_some() && value == Data::Empty;
        let entry = if is_uncached {
            Some(Entry::Text(text::UNCACHED.to_owned()))
        } else {
            entry(value)
        };
        sheet.push(cell.pos.0 as usize, cell.pos.1 as usize, entry)?;
    }
    Ok(sheet)
}

fn whole<'a, W: Reader<Bytes<'a>, Error: ToString>>(
    workbook: &mut W,
    name: &str,
) -> Result<Sheet, String> {
    let range = workbook
        .worksheet_range(name)
        .map_err(|error| error.to_string())?;
    let (top, left) = range.start().unwrap_or_default();
    let mut sheet = Sheet::default();
    for (row, column, value) in range.used_cells() {
        sheet.push(
            top as usize + row,
            left as usize + column,
            entry(value.clone()),
        )?;
    }
    Ok(sheet)
}

/// Reads the sheet that `columns` names, or else the visible one with the most numbers.
fn read<'a, W: Reader<Bytes<'a>, Error: ToString>>(
    table: &mut Table,
    bytes: &'a [u8],
    columns: &Columns,
    kind: &str,
    cells: fn(&mut W, &str) -> Result<Sheet, String>,
) -> Result<(), Error> {
    let file = table.file.clone();
    let damaged = |cause: String| {
        let remedy = "save it again as .xlsx or CSV, without a password";
        Error::new(
            &file,
            format!("cannot be read as a workbook ({cause}); {remedy}"),
        )
    };
    let mut workbook = W::new(Cursor::new(bytes)).map_err(|error| damaged(error.to_string()))?;
    let mut names = Vec::new();
    let mut visible = Vec::new();
    for sheet in workbook.sheets_metadata() {
        if sheet.typ == SheetType::WorkSheet {
            names.push(sheet.name.clone());
            visible.extend((sheet.visible == SheetVisible::Visible).then(|| sheet.name.clone()));
        }
    }
    let wanted = match &columns.sheet {
        Some(wanted) => &names[table.find_sheet(&names, wanted)?..][..1],
        None if visible.is_empty() => &names[..],
        None => &visible[..],
    };
    let mut fullest: Option<(&String, Sheet)> = None;
    for name in wanted {
        let sheet = cells(&mut workbook, name).map_err(damaged)?;
        if fullest
            .as_ref()
            .is_none_or(|(_, best)| sheet.numbers() > best.numbers())
        {
            fullest = Some((name, sheet));
        }
    }
    let (name, mut sheet) =
        fullest.ok_or_else(|| damaged("it has no sheet of cells".to_owned()))?;
    let hidden: Vec<&str> = names
        .iter()
        .filter(|name| !wanted.contains(name))
        .map(String::as_str)
        .collect();
    if columns.sheet.is_some() {
        table.enter_sheet(&names, name, "sheet", columns);
    } else {
        table.enter_sheet(wanted, name, "sheet", columns);
        if !hidden.is_empty() {
            table.notes.push(format!(
                "passed over the hidden sheet(s) {}; --sheet reads one",
                hidden.join(", ")
            ));
        }
    }
    sheet.cells.sort_by_key(|cell| (cell.row, cell.column));
    text::read_sheet(table, &sheet.cells, columns)?;
    table.format = format!("{kind}, sheet {name}");
    Ok(())
}

pub(crate) fn read_xlsx(table: &mut Table, bytes: &[u8], columns: &Columns) -> Result<(), Error> {
    read(table, bytes, columns, "Excel workbook", streamed)
}

pub(crate) fn read_xls(table: &mut Table, bytes: &[u8], columns: &Columns) -> Result<(), Error> {
    read::<Xls<_>>(table, bytes, columns, "Excel 97 workbook", whole)
}

pub(crate) fn read_ods(table: &mut Table, bytes: &[u8], columns: &Columns) -> Result<(), Error> {
    read::<Ods<_>>(table, bytes, columns, "OpenDocument spreadsheet", whole)
}
