//! What the stored values of a column stand for, by the format's `LogicalTypes.md`.

use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type};
use parquet::schema::types::ColumnDescriptor;

use super::arrow::Schema;

/// In nanoseconds.
pub(super) const MICROSECOND: i128 = 1000;
pub(super) const MILLISECOND: i128 = 1000 * MICROSECOND;
pub(super) const SECOND: i128 = 1000 * MILLISECOND;
const DAY: i128 = 86_400 * SECOND;
/// The most bytes in a decimal.
pub(super) const DECIMAL_BYTES: usize = 16;

/// Each kind of time holds the nanoseconds in one count.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Meaning {
    Number,
    Unsigned,
    /// A real number of half precision.
    Half,
    /// With this many digits behind the point.
    Decimal(i32),
    Text,
    Instant(i128),
    TimeOfDay(i128),
    Duration(i128),
}

fn nanoseconds(unit: &TimeUnit) -> i128 {
    match unit {
        TimeUnit::MILLIS => MILLISECOND,
        TimeUnit::MICROS => MICROSECOND,
        TimeUnit::NANOS => 1,
    }
}

impl Meaning {
    /// None if the column does not hold one number, time or text in each row.
    pub(super) fn of(column: &ColumnDescriptor, arrow: Option<&Schema>) -> Option<Self> {
        use ConvertedType as Old;
        if column.max_rep_level() > 0 {
            return None;
        }
        if let Some(unit) = arrow.and_then(|arrow| arrow.duration_unit(column.path().parts())) {
            return Some(Self::Duration(unit));
        }
        // Old writers give only the converted type. The library derives it for the others.
        Some(match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Timestamp(time)), _) => Self::Instant(nanoseconds(&time.unit)),
            (Some(LogicalType::Time(time)), _) => Self::TimeOfDay(nanoseconds(&time.unit)),
            (Some(LogicalType::Float16), _) => Self::Half,
            (_, Old::TIMESTAMP_MILLIS) => Self::Instant(MILLISECOND),
            (_, Old::TIMESTAMP_MICROS) => Self::Instant(MICROSECOND),
            (_, Old::DATE) => Self::Instant(DAY),
            (_, Old::TIME_MILLIS) => Self::TimeOfDay(MILLISECOND),
            (_, Old::TIME_MICROS) => Self::TimeOfDay(MICROSECOND),
            (_, Old::INT_8 | Old::INT_16 | Old::INT_32 | Old::INT_64) => Self::Number,
            (_, Old::UINT_8 | Old::UINT_16 | Old::UINT_32 | Old::UINT_64) => Self::Unsigned,
            (_, Old::DECIMAL) if column.type_length() <= DECIMAL_BYTES as i32 => {
                Self::Decimal(column.type_scale())
            }
            (_, Old::UTF8 | Old::ENUM) => Self::Text,
            (None, Old::NONE) => match column.physical_type() {
                Type::INT96 => Self::Instant(1),
                Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY => return None,
                _ => Self::Number,
            },
            _ => return None,
        })
    }

    pub(super) fn is_time(self) -> bool {
        matches!(
            self,
            Self::Instant(_) | Self::TimeOfDay(_) | Self::Duration(_)
        )
    }
}
