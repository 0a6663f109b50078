//! MATLAB's `.mat` files of versions 5 to 7: "Level 5" in MathWorks' *MAT-File Format*.
//!
//! A file is a header and a list of elements, each a type, a size and its bytes. An array is an element
//! that holds further ones. The published crates skip structures, in which laboratories keep their
//! channels, or unpack without a limit; hence this reader.
//!
//! The file is gone through once for the shapes of its arrays, and again for the values of those that are used.

use std::io::{self, BufReader, Read, Take};

use flate2::read::ZlibDecoder;

use super::tree::{self, DEEPEST};
use super::{Arrays, Shape, Values, push};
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
/// The most axes of an array.
const MOST_AXES: usize = 32;
/// The most bytes in the names of an array or of its fields.
const LONGEST_NAMES: u64 = 1 << 20;

const CUT_SHORT: &str = "an element claims more bytes than there are";

pub(crate) fn is_signed(head: &[u8]) -> bool {
    matches!(
        head.get(HEADER - 4..HEADER),
        Some(b"\x00\x01IM" | b"\x01\x00MI")
    )
}

/// The bytes of an element that are yet to be read.
type Body<'a> = Take<&'a mut dyn Read>;

/// Where an array stands.
#[derive(Clone, Default)]
struct Path {
    /// The members of a structure or a cell have no name of their own, but this.
    name: String,
    depth: usize,
    /// Its place, from 1, in the outermost array of structures or cells, and the last name on the way to it.
    member: Option<(usize, String)>,
}

/// One pass through a file.
struct Variables<'a> {
    table: &'a mut Table,
    is_big_endian: bool,
    /// The numbers of the arrays whose values are read, in order, and where they go.
    wanted: &'a [usize],
    values: &'a mut Values,
    shapes: Vec<Shape>,
    /// The names of those that do not hold real numbers.
    skipped: Vec<String>,
    unpacked: u64,
}

fn failed(cause: io::Error) -> String {
    if cause.kind() == io::ErrorKind::UnexpectedEof {
        CUT_SHORT.to_owned()
    } else {
        cause.to_string()
    }
}

fn skip(mut source: impl Read) -> Result<u64, String> {
    io::copy(&mut source, &mut io::sink()).map_err(failed)
}

/// The bytes in a number of the type `kind`.
fn size_of_number(kind: u32) -> Result<u64, String> {
    match kind {
        1 | 2 => Ok(1),
        3 | 4 => Ok(2),
        5..=7 => Ok(4),
        9 | 12 | 13 => Ok(8),
        _ => Err(format!("numbers have the unknown type {kind}")),
    }
}

impl<'a> Variables<'a> {
    /// Goes through the file `bytes`, and reads the `wanted` arrays into `values`.
    fn of(
        table: &'a mut Table,
        bytes: &[u8],
        wanted: &'a [usize],
        values: &'a mut Values,
    ) -> Result<Self, Error> {
        let mut variables = Self {
            table,
            is_big_endian: bytes[HEADER - 2] == b'M',
            wanted,
            values,
            shapes: Vec::new(),
            skipped: Vec::new(),
            unpacked: 0,
        };
        let mut rest = &bytes[HEADER..];
        while !rest.is_empty() {
            variables.element(&mut rest, Self::variable).map_err(|cause| {
                variables.table.error(format!(
                    "cannot be read as a MATLAB file: {cause}; save it again with `save(FILE, '-v7')`"
                ))
            })?;
        }
        Ok(variables)
    }

    /// The next bytes, with the least significant first.
    fn ordered<const N: usize>(
        &self,
        source: &mut (impl Read + ?Sized),
    ) -> Result<[u8; N], String> {
        let mut bytes = [0; N];
        source.read_exact(&mut bytes).map_err(failed)?;
        if self.is_big_endian {
            bytes.reverse();
        }
        Ok(bytes)
    }

    fn word(&self, source: &mut dyn Read) -> Result<u32, String> {
        self.ordered(source).map(u32::from_le_bytes)
    }

    /// Gives the type and the bytes of the next element to `read`, and passes over what that leaves.
    fn element<T>(
        &mut self,
        source: &mut dyn Read,
        read: impl FnOnce(&mut Self, u32, &mut Body<'_>) -> Result<T, String>,
    ) -> Result<T, String> {
        let first = self.word(source)?;
        // An element of up to four bytes may keep its size in the upper half of its type.
        let (kind, size, tag) = match first >> 16 {
            0 => (first, u64::from(self.word(source)?), 8),
            size => (first & 0xFFFF, u64::from(size), 4),
        };
        let mut body = Read::take(&mut *source as &mut dyn Read, size);
        let result = read(self, kind, &mut body)?;
        skip(&mut body)?;
        if body.limit() > 0 {
            return Err(CUT_SHORT.to_owned());
        }
        if kind != COMPRESSED {
            skip(source.take((tag + size).next_multiple_of(8) - tag - size))?;
        }
        Ok(result)
    }

    /// The bytes of the next element, which holds names.
    fn names(&mut self, source: &mut dyn Read) -> Result<Vec<u8>, String> {
        self.element(source, |_, _, body| {
            let mut bytes = Vec::new();
            body.take(LONGEST_NAMES)
                .read_to_end(&mut bytes)
                .map_err(failed)?;
            Ok(bytes)
        })
    }

    /// The first word of the next element.
    fn first_word(&mut self, source: &mut dyn Read) -> Result<u32, String> {
        self.element(source, |own, _, body| own.word(body))
    }

    /// The numbers of an element, as cells. They may be stored in a narrower type than that of their array.
    fn numbers(&mut self, kind: u32, body: &mut Body<'_>) -> Result<Vec<f64>, String> {
        let count = body.limit() / size_of_number(kind)?;
        let mut source = BufReader::new(body);
        let mut values = Vec::new();
        macro_rules! next {
            ($kind:ty, $cell:ident) => {{
                let x = <$kind>::from_le_bytes(self.ordered(&mut source)?);
                self.table.$cell(x.into())
            }};
        }
        for _ in 0..count {
            let cell = match kind {
                1 => next!(i8, integer),
                2 => next!(u8, integer),
                3 => next!(i16, integer),
                4 => next!(u16, integer),
                5 => next!(i32, integer),
                6 => next!(u32, integer),
                7 => next!(f32, number_or_text),
                9 => next!(f64, number_or_text),
                12 => next!(i64, integer),
                _ => next!(u64, integer),
            };
            push(&mut values, cell)?;
        }
        Ok(values)
    }

    /// The sizes of the axes of an array, without those of length one: to MATLAB a vector is a matrix.
    fn sizes(&mut self, kind: u32, body: &mut Body<'_>) -> Result<Vec<usize>, String> {
        let too_many = format!("an array claims more than the limit of {MAX_CELLS} values");
        if body.limit() / size_of_number(kind)? > MOST_AXES as u64 {
            return Err(too_many);
        }
        let sizes = self.numbers(kind, body)?;
        let count: f64 = sizes.iter().map(|size| size.max(1.0)).product();
        if count > MAX_CELLS as f64 {
            return Err(too_many);
        }
        Ok(sizes
            .iter()
            .map(|&size| size as usize)
            .filter(|&size| size != 1)
            .collect())
    }

    /// Reads the next element, which is the array at `path`.
    fn inner(&mut self, source: &mut dyn Read, path: Path) -> Result<(), String> {
        self.element(source, |own, _, body| own.array(body, path))
    }

    fn array(&mut self, body: &mut Body<'_>, path: Path) -> Result<(), String> {
        if body.limit() == 0 {
            return Ok(());
        }
        if path.depth > DEEPEST || self.shapes.len() + self.skipped.len() > MAX_COLUMNS {
            return Err(format!(
                "it is past the limit of {MAX_COLUMNS} arrays, {DEEPEST} deep"
            ));
        }
        let flags = self.first_word(body)?;
        let class = flags & 0xFF;
        // An object has its name in place of its sizes.
        if class > *NUMERIC.end() {
            let name = text(&self.names(body)?);
            self.skipped.push(path.name + &name);
            return Ok(());
        }
        let sizes = self.element(body, Self::sizes)?;
        let name = path.name.clone() + &text(&self.names(body)?);
        let count: usize = sizes.iter().product();
        let member = |n: usize| {
            let mut inner = Path {
                name: name.clone(),
                depth: path.depth + 1,
                member: path.member.clone(),
            };
            if count != 1 {
                inner.name = format!("{name}.{}", n + 1);
                let last = name.rsplit('.').next().unwrap_or_default();
                inner.member.get_or_insert((n + 1, last.to_owned()));
            }
            inner
        };
        if class == STRUCTURE {
            let width = self.first_word(body)?.max(1) as usize;
            let fields = self.names(body)?;
            for n in 0..if fields.is_empty() { 0 } else { count } {
                for field in fields.chunks(width).map(text) {
                    let mut inner = member(n);
                    inner.name = format!("{}.{field}", inner.name);
                    inner.member = inner.member.map(|(place, _)| (place, field));
                    self.inner(body, inner)?;
                }
            }
        } else if class == CELL {
            for n in 0..count {
                self.inner(body, member(n))?;
            }
        } else if NUMERIC.contains(&class) && flags & COMPLEX_FLAG == 0 && !name.is_empty() {
            let number = self.shapes.len();
            self.element(body, |own, kind, body| {
                if body.limit() / size_of_number(kind)? != count as u64 {
                    return Err(format!(
                        "`{name}` does not hold as many values as it claims"
                    ));
                }
                if own.wanted.binary_search(&number).is_ok() {
                    own.values[number] = own.numbers(kind, body)?;
                }
                Ok(())
            })?;
            let shape = Shape::new(&name, number, sizes, true);
            self.shapes.push(Shape {
                member: path.member,
                ..shape
            });
        } else if !name.is_empty() {
            self.skipped.push(name);
        }
        Ok(())
    }

    fn matrix(&mut self, kind: u32, body: &mut Body<'_>) -> Result<(), String> {
        if kind != MATRIX {
            return Err(format!("a variable has the unknown type {kind}"));
        }
        self.array(body, Path::default())
    }

    fn variable(&mut self, kind: u32, body: &mut Body<'_>) -> Result<(), String> {
        if kind != COMPRESSED {
            return self.matrix(kind, body);
        }
        let allowed = MAX_UNPACKED - self.unpacked + 1;
        let mut stream = ZlibDecoder::new(body).take(allowed);
        // The checksum stands at the end of the stream.
        let result = self
            .element(&mut stream, Self::matrix)
            .and_then(|()| skip(&mut stream));
        self.unpacked += allowed - stream.limit();
        if self.unpacked > MAX_UNPACKED {
            return Err(format!(
                "it unpacks to more than the limit of {MAX_UNPACKED} bytes"
            ));
        }
        result.map(|_| ())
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
    let Variables {
        mut shapes,
        skipped,
        ..
    } = Variables::of(table, bytes, &[], &mut [])?;
    tree::shorten_names(&mut shapes);
    tree::report_skipped(table, &shapes, skipped)?;
    let arrays = Arrays {
        kind: "MATLAB array",
        has_pages: true,
        values: vec![Vec::new(); shapes.len()],
        loader: &mut |table, wanted, values| {
            Variables::of(table, bytes, wanted, values).map(|_| ())
        },
    };
    arrays.lay_out(table, shapes, columns)
}
