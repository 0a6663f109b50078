//! Tells a file's format from its first bytes, and unpacks what is only a container.

use std::io::{self, Cursor, Read};

use flate2::read::MultiGzDecoder;
use zip::ZipArchive;

use crate::arrays::numpy::{self, Archive};
use crate::arrays::{hdf5, matlab};
use crate::{Columns, Error, MAX_UNPACKED, Table, atoms, parquet, text, workbook};

/// The bytes from which the format is told.
const HEAD: u64 = 4096;
/// The most containers inside one another. An archive can be made to hold itself.
const DEEPEST: usize = 3;

/// A format that is not read, and what to do with a file of it.
struct Foreign {
    offset: usize,
    signature: &'static [u8],
    name: &'static str,
    remedy: &'static str,
}

const fn foreign(
    offset: usize,
    signature: &'static [u8],
    name: &'static str,
    remedy: &'static str,
) -> Foreign {
    Foreign {
        offset,
        signature,
        name,
        remedy,
    }
}

const EXPORT: &str = "export the measurements as CSV";
const FROM_TDMS: &str = "convert it with: python -c \"import nptdms; d = nptdms.TdmsFile('FILE').as_dataframe(); \
    d.rename(columns=lambda c: c.split('/')[-1][1:-1]).to_csv('converted.csv', index=False)\"";
const UNPACK: &str = "unpack it, or pack it with gzip or zip";
const FOREIGN: [Foreign; 14] = [
    foreign(
        0,
        b"ARROW1",
        "an Arrow file",
        "convert it with pandas.read_feather(FILE).to_csv(..)",
    ),
    foreign(0, b"CDF\x01", "a netCDF file", EXPORT),
    foreign(0, b"TDSm", "a LabVIEW TDMS file", FROM_TDMS),
    foreign(0, b"SQLite format", "an SQLite database", EXPORT),
    foreign(0, b"RIFF", "a sound or video file", EXPORT),
    foreign(0, b"%PDF", "a PDF document", EXPORT),
    foreign(0, b"\x89PNG", "a picture", EXPORT),
    foreign(0, b"\xFF\xD8\xFF", "a picture", EXPORT),
    foreign(
        8,
        b"{\"__metadata__\"",
        "a model file",
        "give the measurements here",
    ),
    foreign(257, b"ustar", "a tar archive", UNPACK),
    foreign(0, b"\xFD7zXZ", "packed with xz", UNPACK),
    foreign(4, b"1AY&SY", "packed with bzip2", UNPACK),
    foreign(0, b"\x28\xB5\x2F\xFD", "packed with Zstandard", UNPACK),
    foreign(0, b"7z\xBC\xAF", "a 7z archive", UNPACK),
];

/// A stream that fails once it has given `left` more bytes.
struct Limited<R> {
    reader: R,
    left: u64,
}

impl<R: Read> Read for Limited<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self
            .reader
            .read(buffer)
            .map_err(|cause| io::Error::other(format!("it is damaged or cut short ({cause})")))?;
        self.left = self.left.checked_sub(count as u64).ok_or_else(|| {
            io::Error::other(format!(
                "it unpacks to more than the limit of {MAX_UNPACKED} bytes"
            ))
        })?;
        Ok(count)
    }
}

fn whole(table: &Table, reader: &mut dyn Read) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    reader
        .take(MAX_UNPACKED + 1)
        .read_to_end(&mut bytes)
        .map_err(|cause| Error::unreadable(&table.file, &cause))?;
    if bytes.len() as u64 > MAX_UNPACKED {
        return Err(table.error(format!(
            "is larger than the limit of {MAX_UNPACKED} bytes; split it, or save it as CSV"
        )));
    }
    Ok(bytes)
}

/// Fills `table` from `reader`, which lies within `depth` containers.
pub(crate) fn read(
    table: &mut Table,
    reader: &mut dyn Read,
    columns: &Columns,
    depth: usize,
) -> Result<(), Error> {
    if depth > DEEPEST {
        return Err(table.error(format!("is packed more than {DEEPEST} times; unpack it")));
    }
    let mut head = Vec::new();
    reader
        .take(HEAD)
        .read_to_end(&mut head)
        .map_err(|cause| Error::unreadable(&table.file, &cause))?;
    let is_signed = |format: &&Foreign| {
        head.get(format.offset..)
            .is_some_and(|rest| rest.starts_with(format.signature))
    };
    if let Some(Foreign { name, remedy, .. }) = FOREIGN.iter().find(is_signed) {
        return Err(table.error(format!(
            "is {name}, and hamfit does not read that; {remedy}"
        )));
    }
    let mut reader = head.as_slice().chain(reader);
    if head.starts_with(b"\x93NUMPY") {
        numpy::read_npy(table, &mut reader, columns)
    } else if head.starts_with(b"PK\x03\x04") {
        let bytes = whole(table, &mut reader)?;
        read_zip(table, &bytes, columns, depth)
    } else if head.starts_with(b"\xD0\xCF\x11\xE0") {
        let bytes = whole(table, &mut reader)?;
        workbook::read_xls(table, &bytes, columns)
    } else if head.starts_with(b"\x1F\x8B") {
        let mut unpacked = Limited {
            reader: MultiGzDecoder::new(reader),
            left: MAX_UNPACKED,
        };
        read_packed(table, &mut unpacked, columns, depth)?;
        table.format += ", gzipped";
        Ok(())
    } else if hdf5::is_signed(&head) {
        let bytes = whole(table, &mut reader)?;
        hdf5::read(table, bytes, columns)
    } else if matlab::is_signed(&head) {
        let bytes = whole(table, &mut reader)?;
        matlab::read(table, &bytes, columns)
    } else if head.starts_with(parquet::SIGNATURE) {
        let bytes = whole(table, &mut reader)?;
        parquet::read(table, bytes)
    } else if text::is_binary(&head) {
        Err(table.error(
            "is binary, and in no format that hamfit reads; give a text table, a workbook, or a \
             Parquet, HDF5, NumPy or MATLAB file (version 5 or later)",
        ))
    } else if text::is_horizons_answer(&head) {
        let result = text::unpack_horizons(table, &whole(table, &mut reader)?)?;
        text::read(table, &mut result.as_bytes(), columns)?;
        table.format += ", in JSON";
        Ok(())
    } else if let Some(kind) = atoms::kind(&table.file, &head) {
        atoms::read(table, &mut reader, kind, columns)
    } else {
        text::read(table, &mut reader, columns)
    }
}

/// Reads what a container holds, and then on to its end, where the checksum stands.
fn read_packed(
    table: &mut Table,
    reader: &mut dyn Read,
    columns: &Columns,
    depth: usize,
) -> Result<(), Error> {
    read(table, reader, columns, depth + 1)?;
    io::copy(reader, &mut io::sink()).map_err(|cause| Error::unreadable(&table.file, &cause))?;
    Ok(())
}

/// A file in an archive.
struct Member {
    index: usize,
    name: String,
    size: u64,
}

/// The files of `archive`, each of the size and checksum that it claims.
fn members(table: &Table, archive: &mut Archive<'_>) -> Result<Vec<Member>, Error> {
    let mut members = Vec::new();
    for index in 0..archive.len() {
        let entry = archive
            .by_index_raw(index)
            .map_err(|cause| damaged(table, cause))?;
        let name = String::from_utf8_lossy(entry.name_raw()).into_owned();
        members.push(Member {
            index,
            name,
            size: entry.size(),
        });
    }
    table.check_unpacked(members.iter().map(|member| u128::from(member.size)).sum())?;
    for Member { index, name, size } in &members {
        let entry = archive
            .by_index(*index)
            .map_err(|cause| damaged(table, cause))?;
        let found = io::copy(&mut entry.take(size + 1), &mut io::sink())
            .map_err(|cause| damaged(table, format!("{name}: {cause}")))?;
        if found != *size {
            return Err(damaged(
                table,
                format!("{name} is not of the size that it claims"),
            ));
        }
    }
    members.retain(|member| !member.name.ends_with('/') && !member.name.starts_with("__MACOSX"));
    Ok(members)
}

fn damaged(table: &Table, cause: impl std::fmt::Display) -> Error {
    table.error(format!(
        "is a damaged archive ({cause}); copy or save it again"
    ))
}

fn read_zip(table: &mut Table, bytes: &[u8], columns: &Columns, depth: usize) -> Result<(), Error> {
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(|cause| damaged(table, cause))?;
    let members = members(table, &mut archive)?;
    let holds = |name: &str| members.iter().any(|member| member.name == name);
    if holds("[Content_Types].xml") {
        return workbook::read_xlsx(table, bytes, columns);
    }
    if holds("content.xml") && holds("mimetype") {
        return workbook::read_ods(table, bytes, columns);
    }
    if members.iter().any(|member| member.name.ends_with(".npy")) {
        return numpy::read_npz(table, archive, columns);
    }
    let names: Vec<String> = members.iter().map(|member| member.name.clone()).collect();
    let place = match &columns.sheet {
        Some(wanted) => Some(table.find_sheet(&names, wanted)?),
        None => (0..members.len()).rev().max_by_key(|&n| members[n].size),
    };
    let member = &members[place.ok_or_else(|| table.error("is an empty archive; give a table"))?];
    table.enter_sheet(&names, &member.name, "file", columns);
    let mut entry = archive
        .by_index(member.index)
        .map_err(|cause| damaged(table, cause))?;
    let mut inner = columns.clone();
    inner.sheet = None;
    read_packed(table, &mut entry, &inner, depth)?;
    table.format += ", zipped";
    Ok(())
}

impl Table {
    /// The place among `names` of the sheet or file `wanted`. A name wins over a position.
    pub(crate) fn find_sheet(&self, names: &[String], wanted: &str) -> Result<usize, Error> {
        let stem = |name: &str| {
            let file = name.rsplit('/').next().unwrap_or(name);
            file.rsplit_once('.')
                .map_or(file, |(stem, _)| stem)
                .to_lowercase()
        };
        let lower = wanted.to_lowercase();
        let place = names
            .iter()
            .position(|name| name == wanted)
            .or_else(|| names.iter().position(|name| name.to_lowercase() == lower))
            .or_else(|| names.iter().position(|name| stem(name) == lower))
            .or_else(|| (0..names.len()).find(|n| wanted.parse() == Ok(n + 1)));
        place.ok_or_else(|| {
            self.error(format!(
                "has no sheet `{wanted}`; choose among {}",
                names.join(", ")
            ))
        })
    }

    /// Says that of the `names` of some `kind` of part, `name` is read.
    pub(crate) fn enter_sheet(
        &mut self,
        names: &[String],
        name: &str,
        kind: &str,
        columns: &Columns,
    ) {
        if names.len() < 2 {
            return;
        }
        self.file += &format!(", {kind} {name}");
        if columns.sheet.is_none() {
            self.notes.push(format!(
                "read the fullest of the {kind}s {}; choose another with --sheet",
                names.join(", ")
            ));
        }
    }
}
