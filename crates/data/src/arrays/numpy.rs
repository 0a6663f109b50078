//! NumPy's `.npy` and `.npz`.

use std::io::{BufReader, Cursor, Read};

use npyz::{DType, Endianness, NpyHeader, Order, TimeUnits, TypeChar, TypeStr};
use zip::ZipArchive;

use super::{Arrays, Shape, Values, push};
use crate::numbers::from_half;
use crate::{Columns, Error, MAX_CELLS, Table};

/// The longest header that is parsed. NumPy writes about a hundred bytes.
const MAX_HEADER: usize = 4096;
/// The most brackets inside one another in the header of an array of plain records.
const DEEPEST: i32 = 4;
/// The most bytes in a record.
const MAX_RECORD: usize = 1 << 20;
const KIND: &str = "NumPy array";

/// A zip archive in memory.
pub(crate) type Archive<'a> = ZipArchive<Cursor<&'a [u8]>>;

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

/// What the bytes of a number mean.
#[derive(Clone, Copy)]
enum Meaning {
    Real,
    Signed,
    Unsigned,
    /// Each with the seconds in a count, as a fraction.
    Instant([f64; 2]),
    Duration([f64; 2]),
}

/// The numbers of a plain array, or those of one field of its records.
struct Field {
    /// Empty in a plain array.
    name: String,
    meaning: Meaning,
    is_big_endian: bool,
    /// Its first byte in a record, and the bytes in a number.
    offset: usize,
    size: usize,
    /// The numbers in one record, if it has an axis of its own.
    count: Option<usize>,
}

/// An array whose header has been read.
struct Opened<R> {
    reader: R,
    sizes: Vec<usize>,
    is_fortran: bool,
    /// The bytes in a record.
    record: usize,
    fields: Vec<Field>,
    /// The fields that hold something other than numbers.
    skipped: Vec<String>,
}

/// The seconds in `unit`, as a fraction. Months and years have no fixed length.
fn seconds_in(unit: TimeUnits) -> Option<[f64; 2]> {
    Some(match unit {
        TimeUnits::Week => [604_800.0, 1.0],
        TimeUnits::Day => [86_400.0, 1.0],
        TimeUnits::Hour => [3600.0, 1.0],
        TimeUnits::Minute => [60.0, 1.0],
        TimeUnits::Second => [1.0, 1.0],
        TimeUnits::Millisecond => [1.0, 1e3],
        TimeUnits::Microsecond => [1.0, 1e6],
        TimeUnits::Nanosecond => [1.0, 1e9],
        TimeUnits::Picosecond => [1.0, 1e12],
        TimeUnits::Femtosecond => [1.0, 1e15],
        TimeUnits::Attosecond => [1.0, 1e18],
        _ => return None,
    })
}

fn meaning(kind: &TypeStr) -> Option<Meaning> {
    Some(match (kind.type_char(), kind.size_field()) {
        (TypeChar::Float, 2 | 4 | 8) => Meaning::Real,
        (TypeChar::Int, 1 | 2 | 4 | 8) => Meaning::Signed,
        (TypeChar::Uint, 1 | 2 | 4 | 8) => Meaning::Unsigned,
        (TypeChar::DateTime, 8) => Meaning::Instant(seconds_in(kind.time_units()?)?),
        (TypeChar::TimeDelta, 8) => Meaning::Duration(seconds_in(kind.time_units()?)?),
        _ => return None,
    })
}

impl Field {
    fn new(name: &str, dtype: &DType, offset: usize) -> Option<Self> {
        let (count, inner) = match dtype {
            DType::Array(count, inner) => (Some(*count as usize), &**inner),
            plain => (None, plain),
        };
        let DType::Plain(kind) = inner else {
            return None;
        };
        Some(Self {
            name: name.to_owned(),
            meaning: meaning(kind)?,
            is_big_endian: kind.endianness() == Endianness::Big,
            offset,
            size: kind.size_field() as usize,
            count,
        })
    }

    /// The cell for the number in `bytes`. Instants count from `epoch`, which the first of them sets.
    #[inline]
    fn cell(&self, bytes: &[u8], table: &mut Table, epoch: &mut Option<i128>) -> f64 {
        let append = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
        let bits = match bytes.try_into() {
            Ok(word) if !self.is_big_endian => u64::from_le_bytes(word),
            _ if self.is_big_endian => bytes.iter().fold(0, append),
            _ => bytes.iter().rev().fold(0, append),
        };
        let spare = 64 - 8 * self.size;
        let signed = i128::from((bits << spare) as i64 >> spare);
        let seconds = |count: i128, [above, below]: [f64; 2]| count as f64 * above / below;
        match (self.meaning, self.size) {
            (Meaning::Real, 2) => table.number_or_text(from_half(bits as u16)),
            (Meaning::Real, 4) => table.number_or_text(f32::from_bits(bits as u32).into()),
            (Meaning::Real, _) => table.number_or_text(f64::from_bits(bits)),
            (Meaning::Signed, _) => table.integer(signed),
            (Meaning::Unsigned, _) => table.integer(bits.into()),
            // That is NaT.
            _ if signed == i64::MIN.into() => table.number_or_text(f64::NAN),
            (Meaning::Instant(unit), _) => seconds(signed - *epoch.get_or_insert(signed), unit),
            (Meaning::Duration(unit), _) => seconds(signed, unit),
        }
    }
}

/// Refuses a header on which its parser would take long, or whose sizes would overflow.
fn check_header(text: &[u8]) -> Result<(), Refusal> {
    let mut depth = 0;
    for byte in text {
        depth += i32::from(b"([{".contains(byte)) - i32::from(b")]}".contains(byte));
        if depth > DEEPEST {
            return Err(Refusal::Foreign(
                "it holds records within records".to_owned(),
            ));
        }
    }
    // The sizes of the array, and of each field, are numbers between brackets.
    for group in String::from_utf8_lossy(text).split(['(', ')']) {
        let sizes = group
            .split(',')
            .map(|size| size.trim().trim_end_matches('L').parse::<f64>());
        let count: f64 = sizes.flatten().map(|size| size.max(1.0)).product();
        if count > MAX_CELLS as f64 {
            return Err(Refusal::Unsound(format!(
                "its header claims {count:.3e} values, more than the limit of {MAX_CELLS}"
            )));
        }
    }
    Ok(())
}

/// Reads the header, and nothing more.
fn open(mut reader: impl Read) -> Result<Opened<impl Read>, Refusal> {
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
    check_header(text)?;
    let mut reader = BufReader::new(Cursor::new(head).chain(reader));
    let header = NpyHeader::from_reader(&mut reader).map_err(|_| {
        Refusal::Foreign("its header is damaged, or its type is unknown".to_owned())
    })?;
    let dtype = header.dtype();
    let foreign = || {
        Refusal::Foreign(format!(
            "its type {} is not a plain real number",
            dtype.descr()
        ))
    };
    let is_readable = |&size: &usize| size <= MAX_RECORD && !dtype.uses_pickled_array();
    let mut opened = Opened {
        reader,
        sizes: header.shape().iter().map(|&size| size as usize).collect(),
        is_fortran: header.order() != Order::C,
        record: dtype.num_bytes().filter(is_readable).ok_or_else(foreign)?,
        fields: Vec::new(),
        skipped: Vec::new(),
    };
    if let DType::Record(fields) = &dtype {
        let mut offset = 0;
        for npyz::Field { name, dtype } in fields {
            // A field with an axis of its own is laid out in the order of C.
            let field = Field::new(name, dtype, offset)
                .filter(|field| field.count.is_none() || !opened.is_fortran);
            match field {
                Some(field) => opened.fields.push(field),
                // Padding has no name.
                None => opened
                    .skipped
                    .extend((!name.is_empty()).then(|| name.clone())),
            }
            offset += dtype.num_bytes().ok_or_else(foreign)?;
        }
    } else {
        opened.fields.extend(Field::new("", &dtype, 0));
    }
    if opened.fields.is_empty() {
        return Err(foreign());
    }
    Ok(opened)
}

impl<R: Read> Opened<R> {
    /// Adds a shape for each field of this array, which is called `name`.
    fn describe(&self, name: &str, table: &mut Table, shapes: &mut Vec<Shape>) {
        for field in &self.fields {
            let name = if field.name.is_empty() {
                name
            } else {
                &field.name
            };
            let sizes = self.sizes.iter().copied().chain(field.count).collect();
            let mut shape = Shape::new(name, shapes.len(), sizes, self.is_fortran);
            shape.is_in_seconds =
                matches!(field.meaning, Meaning::Instant(_) | Meaning::Duration(_));
            shapes.push(shape);
        }
        for name in &self.skipped {
            table.notes.push(format!(
                "skipped `{name}`, which holds no plain real numbers"
            ));
        }
    }

    /// Reads each field into one of `values`, in the order of the file. Memory grows only as they arrive, whatever the
    /// header claims.
    fn load(&mut self, table: &mut Table, values: &mut Values) -> Result<(), Refusal> {
        let mut record = vec![0; self.record];
        let mut epochs = vec![None; self.fields.len()];
        for _ in 0..self.sizes.iter().product() {
            self.reader
                .read_exact(&mut record)
                .map_err(|_| "its header claims more values than the file holds")?;
            for (k, field) in self.fields.iter().enumerate() {
                let numbers = record[field.offset..].chunks_exact(field.size);
                for bytes in numbers.take(field.count.unwrap_or(1)) {
                    let cell = field.cell(bytes, table, &mut epochs[k]);
                    push(&mut values[k], cell).map_err(Refusal::Unsound)?;
                }
            }
        }
        Ok(())
    }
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

fn lay_out<'a>(
    table: &mut Table,
    shapes: Vec<Shape>,
    columns: &Columns,
    loader: &'a mut super::Loader<'a>,
) -> Result<(), Error> {
    let arrays = Arrays {
        kind: KIND,
        has_pages: false,
        values: vec![Vec::new(); shapes.len()],
        loader,
    };
    arrays.lay_out(table, shapes, columns)
}

pub(crate) fn read_npy(
    table: &mut Table,
    reader: &mut dyn Read,
    columns: &Columns,
) -> Result<(), Error> {
    let mut opened = open(reader).map_err(|refusal| error(table, "", refusal))?;
    let mut shapes = Vec::new();
    opened.describe("", table, &mut shapes);
    lay_out(table, shapes, columns, &mut |table, _, values| {
        opened
            .load(table, values)
            .map_err(|refusal| error(table, "", refusal))
    })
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
    // For each member, its place in the archive and the numbers of its shapes.
    let mut members = Vec::new();
    let mut last_failure = None;
    for index in 0..archive.len() {
        let (name, entry) = open_member(&mut archive, index).map_err(|cause| table.error(cause))?;
        match open(entry) {
            Ok(opened) => {
                let first = shapes.len();
                opened.describe(&name, table, &mut shapes);
                members.push((index, first..shapes.len()));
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
    lay_out(table, shapes, columns, &mut |table, wanted, values| {
        for (index, numbers) in &members {
            if !wanted.iter().any(|number| numbers.contains(number)) {
                continue;
            }
            let (name, entry) =
                open_member(&mut archive, *index).map_err(|cause| table.error(cause))?;
            open(entry)
                .and_then(|mut opened| opened.load(table, &mut values[numbers.clone()]))
                .map_err(|refusal| error(table, &name, refusal))?;
        }
        Ok(())
    })
}
