//! Excel workbooks. A sheet is written out as text, so that titles and units are found as in any table.

use std::io::{Cursor, Read};

use calamine::{DataRef, Reader, Xlsx};

use crate::{Error, MAX_COLUMNS, MAX_UNPACKED, Table, text};

/// The most rows that a sheet can have.
const SHEET_ROWS: u32 = 1 << 20;

fn spelled(value: &DataRef<'_>) -> String {
    match value {
        DataRef::Int(x) => x.to_string(),
        // With an exponent, the digits cannot be mistaken for groups of thousands.
        DataRef::Float(x) => format!("{x:e}"),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            text.clone()
        }
        DataRef::SharedString(text) => (*text).to_owned(),
        DataRef::Bool(value) => value.to_string(),
        DataRef::DateTime(time) if time.is_duration() || !(1.0..3e6).contains(&time.as_f64()) => {
            let micros = (time.as_f64() * 86_400e6).round() as i64;
            let seconds = micros / 1_000_000;
            format!(
                "{}:{:02}:{:02}.{:06}",
                seconds / 3600,
                seconds / 60 % 60,
                seconds % 60,
                micros % 1_000_000
            )
        }
        DataRef::DateTime(time) => {
            let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
            format!("{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{milli:03}")
        }
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => String::new(),
    }
}

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

/// A cell that is not empty.
struct Cell {
    row: u32,
    column: usize,
    text: String,
}

/// The sheet with tabs between cells, one line for each of its rows.
fn as_text(workbook: &mut Workbook<'_>, sheet: &str) -> Result<String, String> {
    let mut reader = workbook
        .worksheet_cells_reader(sheet)
        .map_err(|error| error.to_string())?;
    let mut cells = Vec::new();
    let mut width = 0;
    while let Some(cell) = reader.next_cell().map_err(|error| error.to_string())? {
        let (row, column) = cell.get_position();
        let text = spelled(cell.get_value());
        if !text.is_empty() {
            width = width.max(column as usize + 1);
            if width > MAX_COLUMNS
                || row >= SHEET_ROWS
                || u64::from(row) * width as u64 > MAX_UNPACKED / 16
            {
                return Err(format!(
                    "a cell lies past the limit of {MAX_COLUMNS} columns or {SHEET_ROWS} rows"
                ));
            }
            cells.push(Cell {
                row,
                column: column as usize,
                text: text.replace(['\t', '\n', '\r'], " ").replace('"', "'"),
            });
        }
    }
    cells.sort_by_key(|cell| (cell.row, cell.column));
    let mut text = String::new();
    let mut line = 0;
    for row in cells.chunk_by(|a, b| a.row == b.row) {
        let mut fields = vec![""; width];
        for cell in row.iter() {
            fields[cell.column] = &cell.text;
        }
        text += &"\n".repeat((row[0].row - line) as usize);
        text += &fields.join("\t");
        line = row[0].row;
    }
    Ok(text)
}

/// Reads `sheet`, or else the sheet with the most numbers.
pub(crate) fn read(
    table: &mut Table,
    mut archive: zip::ZipArchive<Cursor<&[u8]>>,
    sheet: Option<&str>,
) -> Result<(), Error> {
    let file = table.file.clone();
    let damaged = |cause: String| {
        Error::new(
            &file,
            format!("cannot be read as a workbook ({cause}); save it again as .xlsx or CSV"),
        )
    };
    for n in 0..archive.len() {
        let entry = archive
            .by_index(n)
            .map_err(|error| damaged(error.to_string()))?;
        let claimed = entry.size();
        if std::io::copy(&mut entry.take(claimed + 1), &mut std::io::sink())
            .map_err(|error| damaged(error.to_string()))?
            != claimed
        {
            return Err(damaged(
                "a part is not of the size that it claims".to_owned(),
            ));
        }
    }
    let mut workbook = Xlsx::new(Cursor::new(archive.into_inner().into_inner()))
        .map_err(|error| damaged(error.to_string()))?;
    let names = workbook.sheet_names();
    let wanted = |(n, name): &(usize, &String)| {
        sheet.is_none_or(|sheet| name.eq_ignore_ascii_case(sheet) || sheet.parse() == Ok(n + 1))
    };
    let mut texts = Vec::new();
    for (_, name) in names.iter().enumerate().filter(wanted) {
        texts.push((name, as_text(&mut workbook, name).map_err(damaged)?));
    }
    let numbers = |text: &str| {
        text.split(['\t', '\n'])
            .filter(|cell| cell.replace(',', ".").parse::<f64>().is_ok())
            .count()
    };
    let Some((name, text)) = texts.iter().rev().max_by_key(|(_, text)| numbers(text)) else {
        return Err(table.error(format!(
            "has no sheet `{}`; its sheets are {}",
            sheet.unwrap_or(""),
            names.join(", ")
        )));
    };
    if names.len() > 1 {
        table.file = format!("{file}, sheet {name}");
        table.notes.extend(sheet.is_none().then(|| {
            format!(
                "read the fullest of the sheets {}; choose another with --sheet",
                names.join(", ")
            )
        }));
    }
    text::read(table, &mut text.as_bytes())?;
    table.format = format!("Excel workbook, sheet {name}");
    Ok(())
}
