//! Parquet files, as pandas, polars and databases save a table.

mod arrow;
mod meaning;
mod pages;
mod pandas;
mod values;

use std::panic::{AssertUnwindSafe, catch_unwind};

use bytes::Bytes;
use meaning::Meaning;
use pandas::RangeIndex;
use parquet::basic::{Compression, Type};
use parquet::errors::ParquetError;
use parquet::file::metadata::{FileMetaData, ParquetMetaData};
use parquet::file::reader::{FileReader, SerializedFileReader};
use values::Values;

use crate::names::{is_time_name, split_unit};
use crate::{Error, Table, excerpt};

/// The format's mark and the byte that begins a page's header. The mark alone could be a column's name.
pub(crate) const SIGNATURE: &[u8] = b"PAR1\x15";
/// The rows that are decoded at a time.
const BATCH: usize = 4096;
/// How pandas names an index that has no name.
const UNNAMED_INDEX: &str = "__index_level_";

/// A column that is read.
struct Column {
    index: usize,
    meaning: Meaning,
}

fn fault(cause: &str) -> ParquetError {
    ParquetError::General(cause.to_owned())
}

fn damaged(table: &Table, cause: ParquetError) -> Error {
    let cause = match cause {
        ParquetError::General(cause) => cause,
        other => other.to_string(),
    };
    table.error(format!(
        "is a damaged Parquet file ({cause}); copy or save it again"
    ))
}

fn metadata<'a>(file: &'a FileMetaData, key: &str) -> Option<&'a str> {
    let entry = file
        .key_value_metadata()?
        .iter()
        .find(|entry| entry.key == key)?;
    entry.value.as_deref()
}

/// Adds the name of the frame's index as the last column, if only the metadata hold that index.
fn choose_index(table: &mut Table, file: &FileMetaData) -> Option<RangeIndex> {
    let index = RangeIndex::decode(metadata(file, pandas::KEY)?, file.num_rows())?;
    if table.names.contains(&index.name) {
        return None;
    }
    table.units.push(split_unit(&index.name).1.to_owned());
    table.names.push(index.name.clone());
    Some(index)
}

/// Names the columns of `table`, and notes those that are skipped.
fn choose_columns(table: &mut Table, file: &FileMetaData) -> Result<Vec<Column>, Error> {
    let arrow = metadata(file, arrow::KEY).and_then(arrow::Schema::decode);
    let all = file.schema_descr().columns();
    table.check_size(0, all.len() as u128)?;
    let mut chosen = Vec::new();
    for (index, column) in all.iter().enumerate() {
        let mut name = column.path().string();
        let Some(meaning) = Meaning::of(column, arrow.as_ref()) else {
            table.notes.push(format!(
                "skipped {}, whose cells are not single numbers, times or texts",
                excerpt(&name)
            ));
            continue;
        };
        if name.starts_with(UNNAMED_INDEX) {
            let is_real = matches!(column.physical_type(), Type::FLOAT | Type::DOUBLE);
            let has_time = table.names.iter().any(|name| is_time_name(name));
            let is_time = (meaning.is_time() || is_real) && !has_time;
            if is_time {
                let note = "the frame's index has no name, so it is called `t`";
                table.notes.push(note.to_owned());
                name = "t".to_owned();
            }
        }
        if matches!(meaning, Meaning::TimeOfDay(_)) {
            table.clocks.push(chosen.len());
        }
        let unit = if meaning.is_time() {
            "s"
        } else {
            split_unit(&name).1
        };
        table.units.push(unit.to_owned());
        table.names.push(name);
        chosen.push(Column { index, meaning });
    }
    Ok(chosen)
}

/// The count of rows, once what the footer claims is found to be within the limits.
fn check_claims(table: &Table, file: &ParquetMetaData, columns: &[Column]) -> Result<usize, Error> {
    let size =
        |claim: i64| u128::try_from(claim).map_err(|_| damaged(table, fault("a size is negative")));
    let (mut rows, mut unpacked) = (0, 0);
    for group in file.row_groups() {
        rows += size(group.num_rows())?;
        for column in columns {
            let chunk = group.column(column.index);
            unpacked += size(chunk.uncompressed_size())?;
            // The library panics if one of these is negative.
            size(chunk.compressed_size())?;
            size(chunk.data_page_offset())?;
            size(chunk.dictionary_page_offset().unwrap_or(0))?;
            if matches!(
                chunk.compression(),
                Compression::BROTLI(_) | Compression::LZO
            ) {
                return Err(table.error(
                    "is packed with Brotli or LZO, and hamfit does not read that; save it with \
                     Snappy, Zstandard, gzip or LZ4",
                ));
            }
        }
    }
    if rows != size(file.file_metadata().num_rows())? {
        return Err(damaged(table, fault("its counts of rows differ")));
    }
    if rows == 0 || columns.is_empty() {
        return Err(table.no_rows());
    }
    table.check_size(rows, columns.len() as u128)?;
    table.check_unpacked(unpacked)?;
    Ok(rows as usize)
}

fn fill(
    table: &mut Table,
    file: &dyn FileReader,
    columns: &[Column],
    index: Option<&RangeIndex>,
) -> Result<(), ParquetError> {
    let schema = file.metadata().file_metadata().schema_descr();
    let mut epoch = None;
    let mut row = Vec::new();
    for n in 0..file.num_row_groups() {
        let group = file.get_row_group(n)?;
        let mut readers = Vec::new();
        for &Column { index, meaning } in columns {
            let pages = group.get_column_page_reader(index)?;
            readers.push(Values::new(schema.column(index), pages, meaning));
        }
        let mut left = group.metadata().num_rows() as usize;
        while left > 0 {
            let rows = left.min(BATCH);
            let mut batch = Vec::new();
            for reader in &mut readers {
                batch.push(reader.next(rows, table, &mut epoch)?);
            }
            for n in 0..rows {
                row.clear();
                row.extend(batch.iter().map(|cells| cells[n]));
                row.extend(index.map(|index| table.integer(index.at(table.rows()))));
                table.push_row(&row, None);
            }
            left -= rows;
        }
    }
    Ok(())
}

pub(crate) fn read(table: &mut Table, bytes: Vec<u8>) -> Result<(), Error> {
    let file =
        SerializedFileReader::new(Bytes::from(bytes)).map_err(|cause| damaged(table, cause))?;
    table.format = "Parquet".to_owned();
    table.has_header = true;
    let columns = choose_columns(table, file.metadata().file_metadata())?;
    let rows = check_claims(table, file.metadata(), &columns)?;
    let index = choose_index(table, file.metadata().file_metadata());
    table.reserve(rows)?;
    // Some of the library's decoders panic on a page with fewer values than its levels call for.
    catch_unwind(AssertUnwindSafe(|| {
        fill(table, &file, &columns, index.as_ref())
    }))
    .unwrap_or_else(|_| Err(fault("a page cannot be decoded")))
    .map_err(|cause| damaged(table, cause))
}
