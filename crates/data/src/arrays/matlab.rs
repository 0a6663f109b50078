//! MATLAB's `.mat` files of versions 5 to 7: "Level 5" in MathWorks' *MAT-File Format*.
//!
//! A file is a header and a list of elements, each a type, a size and its bytes. An array is an element
//! that holds further ones. The published crates skip structures, in which laboratories keep their
//! channels, or unpack without a limit; hence this reader.

use std::io::Read;

use flate2::read::ZlibDecoder;

use super::{Plan, Shape, push};
use crate::{Columns, Error, MAX_CELLS, MAX_COLUMNS, MAX_UNPACKED, Table};

const HEADER: usize = 128;
/// The types of elements that hold others.
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
/// The classes of arrays.
const CELL: u32 = 1;
const STRUCTURE: u32 = 2;
const NUMERIC: std::ops::RangeInclusive<u32> = 6..=15;
const COMPLEX_FLAG: u32 = 0x800;
/// The most structures and cells inside one another, and the most axes of an array.
const DEEPEST: usize = 8;
const MOST_AXES: usize = 32;
/// The skipped variables that a note names.
const NAMED: usize = 10;

const CUT_SHORT: &str = "an element claims more bytes than there are";

pub(crate) fn is_signed(head: &[u8]) -> bool {
    matches!(
        head.get(HEADER - 4..HEADER),
        Some(b"\x00\x01IM" | b"\x01\x00MI")
    )
}

struct Element<'a> {
    kind: u32,
    bytes: &'a [u8],
}

#[derive(Default)]
struct Variables {
    is_big_endian: bool,
    shapes: Vec<Shape>,
    values: Vec<Vec<f64>>,
    /// The names of those that do not hold real numbers.
    skipped: Vec<String>,
    /// The values so far.
    cells: usize,
    unpacked: u64,
}

impl Variables {
    /// `bytes` with the least significant first.
    fn ordered<const N: usize>(&self, mut bytes: [u8; N]) -> [u8; N] {
        if self.is_big_endian {
            bytes.reverse();
        }
        bytes
    }

    fn word(&self, bytes: &[u8]) -> Result<u32, String> {
        let word = bytes.first_chunk::<4>().ok_or(CUT_SHORT)?;
        Ok(u32::from_le_bytes(self.ordered(*word)))
    }

    /// Takes the next element off `rest`.
    fn element<'a>(&self, rest: &mut &'a [u8]) -> Result<Element<'a>, String> {
        let first = self.word(rest)?;
        // An element of up to four bytes may keep its size in the upper half of its type.
        let (kind, size, tag) = match first >> 16 {
            0 => (first, self.word(&rest[4..])? as usize, 8),
            size => (first & 0xFFFF, size as usize, 4),
        };
        let bytes = rest.get(tag..tag + size).ok_or(CUT_SHORT)?;
        let padded = if kind == COMPRESSED {
            tag + size
        } else {
            (tag + size).next_multiple_of(8)
        };
        *rest = rest.get(padded..).unwrap_or_default();
        Ok(Element { kind, bytes })
    }

    /// The numbers of an element. They may be stored in a narrower type than that of their array.
    fn numbers(&mut self, Element { kind, bytes }: Element<'_>) -> Result<Vec<f64>, String> {
        let mut values = Vec::new();
        macro_rules! read {
            ($kind:ty) => {{
                let words = bytes.as_chunks::<{ size_of::<$kind>() }>().0;
                self.cells += words.len();
                if self.cells > MAX_CELLS {
                    return Err(format!(
                        "it holds more than the limit of {MAX_CELLS} values"
                    ));
                }
                for word in words {
                    push(
                        &mut values,
                        <$kind>::from_le_bytes(self.ordered(*word)) as f64,
                    )?;
                }
            }};
        }
        match kind {
            1 => read!(i8),
            2 => read!(u8),
            3 => read!(i16),
            4 => read!(u16),
            5 => read!(i32),
            6 => read!(u32),
            7 => read!(f32),
            9 => read!(f64),
            12 => read!(i64),
            13 => read!(u64),
            _ => return Err(format!("numbers have the unknown type {kind}")),
        }
        Ok(values)
    }

    /// The sizes of the axes of an array, without those of length one: to MATLAB a vector is a matrix.
    fn sizes(&mut self, element: Element<'_>) -> Result<Vec<usize>, String> {
        let sizes = self.numbers(element)?;
        let count: f64 = sizes.iter().map(|size| size.max(1.0)).product();
        if sizes.len() > MOST_AXES || count > MAX_CELLS as f64 {
            return Err(format!(
                "an array claims more than the limit of {MAX_CELLS} values"
            ));
        }
        Ok(sizes
            .iter()
            .map(|&size| size as usize)
            .filter(|&size| size != 1)
            .collect())
    }

    /// Reads an array. The members of a structure or a cell have no name of their own, but a `path`.
    fn array(&mut self, mut rest: &[u8], path: &str, depth: usize) -> Result<(), String> {
        if rest.is_empty() {
            return Ok(());
        }
        if depth > DEEPEST || self.shapes.len() + self.skipped.len() > MAX_COLUMNS {
            return Err(format!(
                "it is past the limit of {MAX_COLUMNS} arrays, {DEEPEST} deep"
            ));
        }
        let flags = self.word(self.element(&mut rest)?.bytes)?;
        let class = flags & 0xFF;
        // An object has its name in place of its sizes.
        if class > *NUMERIC.end() {
            let name = text(self.element(&mut rest)?.bytes);
            self.skipped.push(path.to_owned() + &name);
            return Ok(());
        }
        let sizes = self.sizes(self.element(&mut rest)?)?;
        let name = path.to_owned() + &text(self.element(&mut rest)?.bytes);
        let count: usize = sizes.iter().product();
        let member = |n: usize| {
            if count == 1 {
                name.clone()
            } else {
                format!("{name}.{}", n + 1)
            }
        };
        if class == STRUCTURE {
            let width = self.word(self.element(&mut rest)?.bytes)?.max(1) as usize;
            let fields = self.element(&mut rest)?.bytes;
            for n in 0..if fields.is_empty() { 0 } else { count } {
                for field in fields.chunks(width) {
                    let path = format!("{}.{}", member(n), text(field));
                    self.array(self.element(&mut rest)?.bytes, &path, depth + 1)?;
                }
            }
        } else if class == CELL {
            for n in 0..count {
                self.array(self.element(&mut rest)?.bytes, &member(n), depth + 1)?;
            }
        } else if NUMERIC.contains(&class) && flags & COMPLEX_FLAG == 0 && !name.is_empty() {
            let values = self.numbers(self.element(&mut rest)?)?;
            if values.len() != count {
                return Err(format!(
                    "`{name}` does not hold as many values as it claims"
                ));
            }
            self.shapes.push(Shape::new(&name, sizes, true));
            self.values.push(values);
        } else if !name.is_empty() {
            self.skipped.push(name);
        }
        Ok(())
    }

    fn file(&mut self, mut rest: &[u8]) -> Result<(), String> {
        while !rest.is_empty() {
            let mut element = self.element(&mut rest)?;
            let mut unpacked = Vec::new();
            if element.kind == COMPRESSED {
                let mut stream =
                    ZlibDecoder::new(element.bytes).take(MAX_UNPACKED - self.unpacked + 1);
                stream
                    .read_to_end(&mut unpacked)
                    .map_err(|cause| cause.to_string())?;
                self.unpacked += unpacked.len() as u64;
                if self.unpacked > MAX_UNPACKED {
                    return Err(format!(
                        "it unpacks to more than the limit of {MAX_UNPACKED} bytes"
                    ));
                }
                element = self.element(&mut unpacked.as_slice())?;
            }
            if element.kind != MATRIX {
                return Err(format!("a variable has the unknown type {}", element.kind));
            }
            self.array(element.bytes, "", 0)?;
        }
        Ok(())
    }

    /// Names each field of a structure without it, if no other array has that name.
    fn shorten_names(&mut self) {
        let field = |shape: &Shape| shape.name.rsplit('.').next().unwrap_or_default().to_owned();
        let fields: Vec<String> = self.shapes.iter().map(field).collect();
        for (shape, own) in self.shapes.iter_mut().zip(&fields) {
            let is_unique = fields.iter().filter(|other| *other == own).count() == 1;
            if is_unique && own.starts_with(char::is_alphabetic) {
                shape.name.clone_from(own);
            }
        }
    }
}

/// A name, which zeros may follow.
fn text(bytes: &[u8]) -> String {
    let end = bytes
        .iter()
        .position(|&byte| byte == 0)
        .unwrap_or(bytes.len());
    String::from_utf8_lossy(&bytes[..end]).into_owned()
}

pub(crate) fn read(table: &mut Table, bytes: &[u8], columns: &Columns) -> Result<(), Error> {
    let mut variables = Variables {
        is_big_endian: bytes[HEADER - 2] == b'M',
        ..Variables::default()
    };
    variables.file(&bytes[HEADER..]).map_err(|cause| {
        table.error(format!(
            "cannot be read as a MATLAB file: {cause}; save it again with `save(FILE, '-v7')`"
        ))
    })?;
    if !variables.skipped.is_empty() {
        variables.skipped.truncate(NAMED);
        let skipped = format!("`{}`", variables.skipped.join("`, `"));
        if variables.shapes.is_empty() {
            return Err(table.error(format!(
                "holds no plain array of real numbers, only {skipped}; convert a table with table2array or writetable"
            )));
        }
        table.notes.push(format!(
            "skipped {skipped}, which hold no plain real numbers"
        ));
    }
    variables.shorten_names();
    Plan::new(table, &variables.shapes, columns, "MATLAB array")?.fill(table, &variables.values)
}
