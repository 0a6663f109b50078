//! The Arrow schema that pandas and polars store in a Parquet file. Parquet has no type for durations,
//! so only this schema tells their unit. It is a FlatBuffer, laid out by Arrow's `Schema.fbs`.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::meaning::{MICROSECOND, MILLISECOND, SECOND};

/// The key of the schema in a file's metadata.
pub(super) const KEY: &str = "ARROW:schema";
/// The numbers of the members that are read.
const MESSAGE_HEADER: usize = 2;
const SCHEMA_FIELDS: usize = 1;
const FIELD_NAME: usize = 0;
const FIELD_KIND: usize = 2;
const FIELD_TYPE: usize = 3;
const FIELD_CHILDREN: usize = 5;
const DURATION_UNIT: usize = 0;
const DURATION: u8 = 18;
/// The nanoseconds in each unit, by its number. A unit that is left out is the millisecond.
const UNITS: [i128; 4] = [SECOND, MILLISECOND, MICROSECOND, 1];

pub(super) struct Schema(Vec<u8>);

impl Schema {
    pub(super) fn decode(text: &str) -> Option<Self> {
        let bytes = BASE64_STANDARD.decode(text).ok()?;
        // The message's length comes first, and since Arrow 0.15 a mark before that.
        let start = if bytes.starts_with(&[0xFF; 4]) { 8 } else { 4 };
        Some(Self(bytes.get(start..)?.to_vec()))
    }

    fn bytes<const N: usize>(&self, at: usize) -> Option<[u8; N]> {
        self.0.get(at..)?.first_chunk().copied()
    }

    fn length(&self, at: usize) -> Option<usize> {
        Some(u32::from_le_bytes(self.bytes(at)?) as usize)
    }

    /// Where the offset that stands at `at` points.
    fn follow(&self, at: usize) -> Option<usize> {
        at.checked_add(self.length(at)?)
    }

    /// Where a member of the record at `record` stands, unless it is left out.
    fn member(&self, record: usize, number: usize) -> Option<usize> {
        let back = i32::from_le_bytes(self.bytes(record)?);
        let index = record.checked_add_signed(-(back as isize))?;
        let entry = |n: usize| Some(usize::from(u16::from_le_bytes(self.bytes(index + 2 * n)?)));
        let is_listed = 2 * (2 + number) < entry(0)?;
        let offset = entry(2 + number).filter(|&offset| is_listed && offset > 0)?;
        Some(record + offset)
    }

    fn linked(&self, record: usize, number: usize) -> Option<usize> {
        self.follow(self.member(record, number)?)
    }

    /// The field called `name` in the list at `list`.
    fn field(&self, list: usize, name: &str) -> Option<usize> {
        for n in 1..=self.length(list)? {
            let field = self.follow(list + 4 * n)?;
            let text = self.linked(field, FIELD_NAME)?;
            if self.0.get(text + 4..)?.get(..self.length(text)?)? == name.as_bytes() {
                return Some(field);
            }
        }
        None
    }

    /// The nanoseconds in one count of the column at `path`, if it holds durations.
    pub(super) fn duration_unit(&self, path: &[String]) -> Option<i128> {
        let schema = self.linked(self.follow(0)?, MESSAGE_HEADER)?;
        let (first, rest) = path.split_first()?;
        let mut field = self.field(self.linked(schema, SCHEMA_FIELDS)?, first)?;
        for name in rest {
            field = self.field(self.linked(field, FIELD_CHILDREN)?, name)?;
        }
        if self.bytes(self.member(field, FIELD_KIND)?)? != [DURATION] {
            return None;
        }
        let Some(at) = self.member(self.linked(field, FIELD_TYPE)?, DURATION_UNIT) else {
            return Some(MILLISECOND);
        };
        let [unit] = self.bytes(at)?;
        UNITS.get(usize::from(unit)).copied()
    }
}
