//! NumPy's `.npy` and `.npz`.

use std::io::{BufReader, Cursor, Read};

use npyz::{DType, NpyFile, Order, TypeChar};

use super::{Plan, Shape, push};
use crate::format::Archive;
use crate::{Columns, Error, MAX_CELLS, Table};

/// The longest header that is parsed. NumPy writes about a hundred bytes.
const MAX_HEADER: usize = 4096;
/// The most brackets in the header of a plain array. More mean records, which can nest deeply.
const MOST_BRACKETS: usize = 6;
const KIND: &str = "NumPy array";

/// Why an array is not read.
enum Refusal {
    /// It holds something other than real numbers, and others beside it may still be read.
    Foreign(String),
    Unsound(String),
}

impl From<&str> for Refusal {
    fn from(cause: &str) -> Self {
        Self::Unsound(cause.to_owned())
    }
}

/// Reads the header, and nothing more.
fn open(mut reader: impl Read) -> Result<NpyFile<impl Read>, Refusal> {
    let mut head = Vec::new();
    let read = reader
        .by_ref()
        .take(MAX_HEADER as u64)
        .read_to_end(&mut head);
    read.map_err(|error| Refusal::Unsound(error.to_string()))?;
    if !head.starts_with(b"\x93NUMPY") {
        return Err(Refusal::Foreign("it is no array".to_owned()));
    }
    let length = match head[..] {
        [_, _, _, _, _, _, 1, _, a, b, ..] => usize::from(u16::from_le_bytes([a, b])) + 10,
        [_, _, _, _, _, _, _, _, a, b, c, d, ..] => u32::from_le_bytes([a, b, c, d]) as usize + 12,
        _ => usize::MAX,
    };
    let text = head
        .get(..length)
        .ok_or("its header claims more than the file holds, or is too long")?;
    if text.iter().filter(|byte| b"([{".contains(byte)).count() > MOST_BRACKETS {
        return Err(Refusal::Foreign(
            "it holds records, not plain real numbers".to_owned(),
        ));
    }
    // Checked here, before anything multiplies the sizes.
    let text = String::from_utf8_lossy(text);
    let sizes = text
        .split_once("shape")
        .and_then(|(_, rest)| rest.split_once(')'))
        .map_or("", |(sizes, _)| sizes);
    let count: f64 = sizes
        .split(|c: char| !c.is_ascii_digit())
        .filter_map(|size| size.parse::<f64>().ok())
        .map(|size| size.max(1.0))
        .product();
    if count > MAX_CELLS as f64 {
        return Err(Refusal::Unsound(format!(
            "its header claims {count:.3e} values, more than the limit of {MAX_CELLS}"
        )));
    }
    let file = NpyFile::new(BufReader::new(Cursor::new(head).chain(reader))).map_err(|_| {
        Refusal::Foreign("its header is damaged, or its type is unknown".to_owned())
    })?;
    let is_real = match file.dtype() {
        DType::Plain(kind) => match kind.type_char() {
            TypeChar::Float => [4, 8].contains(&kind.size_field()),
            other => [TypeChar::Int, TypeChar::Uint].contains(&other),
        },
        _ => false,
    };
    if !is_real {
        let kind = file.dtype().descr();
        return Err(Refusal::Foreign(format!(
            "its type {kind} is not a plain real number"
        )));
    }
    Ok(file)
}

fn shape(name: &str, file: &NpyFile<impl Read>) -> Shape {
    let sizes = file.shape().iter().map(|&size| size as usize).collect();
    Shape::new(name, sizes, file.order() != Order::C)
}

/// The values in the order of the file. Memory grows only as they arrive, whatever the header claims.
fn values(file: NpyFile<impl Read>) -> Result<Vec<f64>, Refusal> {
    macro_rules! first_of {
        ($file:ident, $($kind:ty),*) => {$(
            let $file = match $file.try_data::<$kind>() {
                Ok(reader) => {
                    let mut values = Vec::new();
                    for value in reader {
                        let value = value.map_err(|_| "its header claims more values than the file holds")?;
                        push(&mut values, value as f64).map_err(Refusal::Unsound)?;
                    }
                    return Ok(values);
                }
                Err(file) => file,
            };
        )* drop($file);};
    }
    first_of!(file, f64, f32, i64, i32, i16, i8, u64, u32, u16, u8);
    Err("its type is not a plain real number".into())
}

fn error(table: &Table, name: &str, refusal: Refusal) -> Error {
    let (Refusal::Foreign(cause) | Refusal::Unsound(cause)) = refusal;
    let place = if name.is_empty() {
        String::new()
    } else {
        format!("`{name}`: ")
    };
    table.error(format!(
        "cannot be read as a NumPy array: {place}{cause}; save float arrays with numpy.save or numpy.savez"
    ))
}

pub(crate) fn read_npy(table: &mut Table, reader: &mut dyn Read) -> Result<(), Error> {
    let file = open(reader).map_err(|refusal| error(table, "", refusal))?;
    let plan = Plan::new(table, &[shape("", &file)], &Columns::default(), KIND)?;
    let values = values(file).map_err(|refusal| error(table, "", refusal))?;
    plan.fill(table, &[values])
}

fn open_member<'a>(
    archive: &'a mut Archive<'_>,
    index: usize,
) -> Result<(String, Box<dyn Read + 'a>), String> {
    let entry = archive.by_index(index).map_err(|cause| cause.to_string())?;
    let name = String::from_utf8_lossy(entry.name_raw())
        .trim_end_matches(".npy")
        .to_owned();
    Ok((name, Box::new(entry)))
}

pub(crate) fn read_npz(
    table: &mut Table,
    mut archive: Archive<'_>,
    columns: &Columns,
) -> Result<(), Error> {
    let mut shapes = Vec::new();
    let mut indices = Vec::new();
    let mut last_failure = None;
    for index in 0..archive.len() {
        let (name, entry) = open_member(&mut archive, index).map_err(|cause| table.error(cause))?;
        match open(entry) {
            Ok(file) => {
                shapes.push(shape(&name, &file));
                indices.push(index);
            }
            Err(Refusal::Foreign(cause)) => {
                table.notes.push(format!("skipped `{name}`: {cause}"));
                last_failure = Some(error(table, &name, Refusal::Foreign(cause)));
            }
            Err(refusal) => return Err(error(table, &name, refusal)),
        }
    }
    if let Some(failure) = last_failure.filter(|_| shapes.is_empty()) {
        return Err(failure);
    }
    let plan = Plan::new(table, &shapes, columns, KIND)?;
    let mut arrays = vec![Vec::new(); shapes.len()];
    for n in (0..shapes.len()).filter(|&n| plan.uses(n)) {
        let (name, entry) =
            open_member(&mut archive, indices[n]).map_err(|cause| table.error(cause))?;
        arrays[n] = open(entry)
            .and_then(values)
            .map_err(|refusal| error(table, &name, refusal))?;
    }
    plan.fill(table, &arrays)
}
