//! HDF5 files, among them MATLAB's `.mat` of version 7.3.
//!
//! A file is a tree of groups, whose leaves are datasets. MATLAB writes a structure as a group, and a cell as a dataset of
//! references. It stores the axes of an array in reverse order.

use hdf5_pure::{CompoundField, CompoundMember, DType, Dataset, Datatype, File, Group, Object};

use super::tree::{self, DEEPEST};
use super::{Arrays, Shape};
use crate::{Columns, Error, MAX_CELLS, MAX_COLUMNS, MAX_UNPACKED, Table};

const SIGNATURE: &[u8] = b"\x89HDF\r\n\x1A\n";
/// The signature may follow a header of the writer's own, of one of these lengths.
const HEADERS: [usize; 4] = [0, 512, 1024, 2048];
const MATLAB: &[u8] = b"MATLAB 7.3";

pub(crate) fn is_signed(head: &[u8]) -> bool {
    let is_at = |&start: &usize| head.get(start..start + SIGNATURE.len()) == Some(SIGNATURE);
    head.starts_with(MATLAB) || HEADERS.iter().any(is_at)
}

/// Why a file cannot be read.
struct Cause(String);

impl<E: std::error::Error> From<E> for Cause {
    fn from(error: E) -> Self {
        Self(error.to_string())
    }
}

fn is_number(kind: &DType) -> bool {
    use DType::{F32, F64, I8, I16, I32, I64, U8, U16, U32, U64};
    matches!(
        kind,
        F32 | F64 | I8 | I16 | I32 | I64 | U8 | U16 | U32 | U64
    )
}

/// Where the values of one array are: in a dataset, or in one field of its records.
struct Source {
    dataset: Dataset,
    kind: DType,
    field: Option<CompoundMember>,
}

impl Source {
    fn cells(&self, table: &mut Table) -> Result<Vec<f64>, Cause> {
        let count: u64 = self.dataset.shape()?.iter().product();
        let size = self.dataset.element_size()?;
        if count.saturating_mul(size) > MAX_UNPACKED {
            return Err(Cause(format!(
                "an array unpacks to more than the limit of {MAX_UNPACKED} bytes"
            )));
        }
        let cells = match (&self.field, &self.kind) {
            (Some(field), _) => self.cells_of_field(field, size as usize, table)?,
            (None, DType::F32 | DType::F64) => {
                let numbers = self.dataset.read_f64()?.into_iter();
                numbers.map(|x| table.number_or_text(x)).collect()
            }
            (None, DType::U64) => {
                let numbers = self.dataset.read_u64()?.into_iter();
                numbers.map(|n| table.integer(n.into())).collect()
            }
            (None, _) => {
                let numbers = self.dataset.read_i64()?.into_iter();
                numbers.map(|n| table.integer(n.into())).collect()
            }
        };
        if cells.len() as u64 != count {
            return Err(Cause(
                "an array does not hold as many values as it claims".to_owned(),
            ));
        }
        Ok(cells)
    }

    /// The cells of a `field` in records of `size` bytes.
    fn cells_of_field(
        &self,
        field: &CompoundMember,
        size: usize,
        table: &mut Table,
    ) -> Result<Vec<f64>, Cause> {
        let start = field.byte_offset as usize;
        let place = start..start.saturating_add(field.datatype.type_size() as usize);
        let mut cells = Vec::new();
        for record in self.dataset.read_raw()?.chunks_exact(size.max(1)) {
            let bytes = record
                .get(place.clone())
                .ok_or_else(|| Cause("a field lies outside its record".to_owned()))?;
            macro_rules! decode {
                ($kind:ty, $cell:ident) => {
                    table.$cell(<$kind>::decode_field(&field.datatype, bytes)?.into())
                };
            }
            cells.push(match self.kind {
                DType::I8 => decode!(i8, integer),
                DType::I16 => decode!(i16, integer),
                DType::I32 => decode!(i32, integer),
                DType::I64 => decode!(i64, integer),
                DType::U8 => decode!(u8, integer),
                DType::U16 => decode!(u16, integer),
                DType::U32 => decode!(u32, integer),
                DType::U64 => decode!(u64, integer),
                DType::F32 => decode!(f32, number_or_text),
                _ => decode!(f64, number_or_text),
            });
        }
        Ok(cells)
    }
}

/// Where an object stands.
#[derive(Clone, Default)]
struct Path {
    names: Vec<String>,
    /// Its place, from 1, among the outermost groups, structures or cells that stand side by side.
    place: Option<usize>,
}

impl Path {
    fn then(&self, name: &str) -> Self {
        let mut inner = self.clone();
        inner.names.push(name.to_owned());
        inner
    }

    fn name(&self) -> String {
        self.names.join(".")
    }
}

/// What a walk through the tree has found.
#[derive(Default)]
struct Contents {
    is_matlab: bool,
    shapes: Vec<Shape>,
    sources: Vec<Source>,
    /// The names of what does not hold real numbers.
    skipped: Vec<String>,
    /// Links can lead in a circle, so the objects on the way are counted.
    visited: usize,
}

impl Contents {
    fn visit(&mut self, path: &Path) -> Result<(), Cause> {
        self.visited += 1;
        if path.names.len() > 2 * DEEPEST || self.visited > MAX_COLUMNS {
            return Err(Cause(format!(
                "it is past the limit of {MAX_COLUMNS} arrays, {DEEPEST} deep"
            )));
        }
        Ok(())
    }

    fn group(&mut self, group: &Group, path: &Path) -> Result<(), Cause> {
        self.visit(path)?;
        if self.is_matlab && group.attrs()?.contains_key("MATLAB_sparse") {
            self.skipped.push(path.name());
            return Ok(());
        }
        for name in group.datasets()? {
            self.dataset(group.dataset(&name)?, &path.then(&name))?;
        }
        let mut names = group.groups()?;
        // MATLAB keeps what its references point to in groups such as `#refs#`.
        names.retain(|name| !(self.is_matlab && name.starts_with('#')));
        for (n, name) in names.iter().enumerate() {
            let mut inner = path.then(name);
            if names.len() > 1 && !self.is_matlab {
                inner.place.get_or_insert(n + 1);
            }
            self.group(&group.group(name)?, &inner)?;
        }
        Ok(())
    }

    /// Follows the references of a cell, or else of one field in an array of structures.
    fn members(&mut self, dataset: &Dataset, path: &Path, is_cell: bool) -> Result<(), Cause> {
        let objects = dataset.dereference()?;
        let count = objects.len();
        for (n, object) in objects.into_iter().enumerate() {
            let mut inner = path.clone();
            if count != 1 {
                let position = inner.names.len() - usize::from(!is_cell);
                inner.names.insert(position, (n + 1).to_string());
                inner.place.get_or_insert(n + 1);
            }
            match object {
                Object::Group(group) => self.group(&group, &inner)?,
                Object::Dataset(dataset) => self.dataset(*dataset, &inner)?,
                _ => self.skipped.push(inner.name()),
            }
        }
        Ok(())
    }

    fn dataset(&mut self, dataset: Dataset, path: &Path) -> Result<(), Cause> {
        self.visit(path)?;
        let sizes = dataset.shape()?;
        let count: f64 = sizes.iter().map(|&size| size.max(1) as f64).product();
        let class = self.class(&dataset)?;
        let has_numbers = class.as_deref().is_none_or(is_numeric_class);
        match dataset.dtype()? {
            _ if count > MAX_CELLS as f64 => self.skipped.push(path.name()),
            DType::ObjectReference if self.is_matlab && count <= MAX_COLUMNS as f64 => {
                self.members(&dataset, path, class.is_some())?;
            }
            DType::Compound(fields) if !self.is_matlab => {
                let Datatype::Compound { members, .. } = dataset.datatype()? else {
                    return Ok(());
                };
                for ((name, kind), field) in fields.into_iter().zip(members) {
                    self.array(&dataset, &sizes, kind, Some(field), &path.then(&name));
                }
            }
            kind if has_numbers => self.array(&dataset, &sizes, kind, None, path),
            _ => self.skipped.push(path.name()),
        }
        Ok(())
    }

    /// What MATLAB calls the kind of a `dataset`. An empty array holds its sizes in place of values.
    fn class(&self, dataset: &Dataset) -> Result<Option<String>, Cause> {
        if !self.is_matlab {
            return Ok(None);
        }
        let attributes = dataset.attrs()?;
        if attributes.contains_key("MATLAB_empty") {
            return Ok(Some("empty".to_owned()));
        }
        let class = attributes.get("MATLAB_class");
        Ok(class.and_then(|class| class.as_str()).map(str::to_owned))
    }

    fn array(
        &mut self,
        dataset: &Dataset,
        sizes: &[u64],
        kind: DType,
        field: Option<CompoundMember>,
        path: &Path,
    ) {
        if !is_number(&kind) {
            self.skipped.push(path.name());
            return;
        }
        let mut sizes: Vec<usize> = sizes.iter().map(|&size| size as usize).collect();
        sizes.retain(|&size| size != 1);
        if self.is_matlab {
            sizes.reverse();
        }
        let mut shape = Shape::new(&path.name(), self.shapes.len(), sizes, self.is_matlab);
        let is_name = |name: &&String| name.parse::<usize>().is_err();
        let last_name = path.names.iter().rfind(is_name).cloned();
        shape.member = path.place.zip(last_name);
        self.shapes.push(shape);
        self.sources.push(Source {
            dataset: dataset.clone(),
            kind,
            field,
        });
    }
}

/// Texts, tables and dates are stored as integers too.
fn is_numeric_class(class: &str) -> bool {
    ["double", "single", "logical"].contains(&class)
        || class.starts_with("int")
        || class.starts_with("uint")
}

fn unreadable(table: &Table, Cause(cause): Cause) -> Error {
    table.error(format!(
        "is an HDF5 or MATLAB 7.3 file that cannot be read ({cause}); copy it again, or export the measurements as CSV"
    ))
}

pub(crate) fn read(table: &mut Table, bytes: Vec<u8>, columns: &Columns) -> Result<(), Error> {
    let mut contents = Contents {
        is_matlab: bytes.starts_with(MATLAB),
        ..Contents::default()
    };
    File::from_bytes(bytes)
        .map_err(Cause::from)
        .and_then(|file| contents.group(&file.root(), &Path::default()))
        .map_err(|cause| unreadable(table, cause))?;
    let Contents {
        is_matlab,
        mut shapes,
        sources,
        skipped,
        ..
    } = contents;
    tree::shorten_names(&mut shapes);
    tree::report_skipped(table, &shapes, skipped)?;
    let arrays = Arrays {
        kind: if is_matlab {
            "MATLAB array"
        } else {
            "HDF5 dataset"
        },
        has_pages: is_matlab,
        values: vec![Vec::new(); shapes.len()],
        loader: &mut |table, wanted, values| {
            for &number in wanted {
                let cells = sources[number].cells(table);
                values[number] = cells.map_err(|cause| unreadable(table, cause))?;
            }
            Ok(())
        },
    };
    arrays.lay_out(table, shapes, columns)
}
