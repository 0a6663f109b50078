//! The cells of one column in one group of rows.

use parquet::column::page::PageReader;
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::DataType;
use parquet::errors::Result;
use parquet::schema::types::ColumnDescPtr;

use super::fault;
use super::meaning::{DECIMAL_BYTES, Meaning, SECOND};
use super::pages::Checked;
use crate::Table;
use crate::numbers::from_half;

/// A value as it is stored.
enum Stored<'a> {
    /// With its count of bits.
    Integer(i128, u32),
    Real(f64),
    Bytes(&'a [u8]),
}

/// A column that is read some rows at a time.
pub(super) struct Values {
    reader: ColumnReader,
    meaning: Meaning,
    /// The definition level of a cell that is not null.
    present: i16,
}

impl Values {
    pub(super) fn new(column: ColumnDescPtr, pages: Box<dyn PageReader>, meaning: Meaning) -> Self {
        let present = column.max_def_level();
        Self {
            present,
            reader: get_column_reader(column, Box::new(Checked::new(pages, present))),
            meaning,
        }
    }

    /// The next `rows` cells. Instants count from `epoch`, which the first of them sets.
    pub(super) fn next(
        &mut self,
        rows: usize,
        table: &mut Table,
        epoch: &mut Option<i128>,
    ) -> Result<Vec<f64>> {
        use ColumnReader as Of;
        use Stored::{Bytes, Integer, Real};
        let meaning = self.meaning;
        let mut batch = Batch {
            rows,
            present: self.present,
            cell: |stored: Stored<'_>| cell(stored, meaning, table, epoch),
        };
        match &mut self.reader {
            Of::BoolColumnReader(of) => batch.read(of, |&x| Integer(x.into(), 1)),
            Of::Int32ColumnReader(of) => batch.read(of, |&x| Integer(x.into(), 32)),
            Of::Int64ColumnReader(of) => batch.read(of, |&x| Integer(x.into(), 64)),
            Of::Int96ColumnReader(of) => batch.read(of, |x| Integer(x.to_nanos().into(), 64)),
            Of::FloatColumnReader(of) => batch.read(of, |&x| Real(x.into())),
            Of::DoubleColumnReader(of) => batch.read(of, |&x| Real(x)),
            Of::ByteArrayColumnReader(of) => batch.read(of, |x| Bytes(x.data())),
            Of::FixedLenByteArrayColumnReader(of) => batch.read(of, |x| Bytes(x.data())),
        }
    }
}

struct Batch<F> {
    rows: usize,
    present: i16,
    cell: F,
}

impl<F: FnMut(Stored<'_>) -> Result<f64>> Batch<F> {
    fn read<T: DataType>(
        &mut self,
        reader: &mut ColumnReaderImpl<T>,
        stored: fn(&T::T) -> Stored<'_>,
    ) -> Result<Vec<f64>> {
        let (mut levels, mut values) = (Vec::new(), Vec::new());
        let (rows, ..) = reader.read_records(self.rows, Some(&mut levels), None, &mut values)?;
        if rows != self.rows {
            return Err(fault("a column has fewer rows than the file claims"));
        }
        // A column that cannot hold a null stores no levels.
        levels.resize(rows, self.present);
        let mut cells = vec![f64::NAN; rows];
        let filled = (0..rows).filter(|&row| levels[row] == self.present);
        for (row, value) in filled.zip(&values) {
            cells[row] = (self.cell)(stored(value))?;
        }
        Ok(cells)
    }
}

fn seconds(nanoseconds: i128) -> f64 {
    nanoseconds as f64 / SECOND as f64
}

fn cell(
    stored: Stored<'_>,
    meaning: Meaning,
    table: &mut Table,
    epoch: &mut Option<i128>,
) -> Result<f64> {
    let decimal = |digits: i128, scale: i32| digits as f64 / 10f64.powi(scale);
    Ok(match (stored, meaning) {
        (Stored::Real(x), Meaning::Number) => table.number_or_text(x),
        (Stored::Integer(x, _), Meaning::Number) => table.integer(x),
        (Stored::Integer(x, bits), Meaning::Unsigned) => table.integer(x.rem_euclid(1 << bits)),
        (Stored::Bytes(&[low, high]), Meaning::Half) => {
            table.number_or_text(from_half(u16::from_le_bytes([low, high])))
        }
        (Stored::Integer(x, _), Meaning::Decimal(scale)) => decimal(x, scale),
        (Stored::Integer(x, _), Meaning::Instant(unit)) => {
            seconds(x * unit - *epoch.get_or_insert(x * unit))
        }
        (Stored::Integer(x, _), Meaning::TimeOfDay(unit) | Meaning::Duration(unit)) => {
            seconds(x * unit)
        }
        (Stored::Bytes(bytes), Meaning::Text) => table.plain_text(&String::from_utf8_lossy(bytes)),
        // Two's complement, with the highest byte first.
        (Stored::Bytes(bytes @ [first, rest @ ..]), Meaning::Decimal(scale))
            if bytes.len() <= DECIMAL_BYTES =>
        {
            let mut digits = i128::from(*first as i8);
            for &byte in rest {
                digits = 256 * digits + i128::from(byte);
            }
            decimal(digits, scale)
        }
        _ => return Err(fault("a value is not of its column's type")),
    })
}
