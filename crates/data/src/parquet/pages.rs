//! Refuses the damaged pages on which the library would panic, or allocate whatever they claim.

use parquet::basic::Encoding;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::Result;

use super::fault;

/// The pages of one column in one group of rows.
pub(super) struct Checked {
    pages: Box<dyn PageReader>,
    /// The bits in a definition level.
    level_bits: u64,
    has_dictionary: bool,
}

impl Checked {
    pub(super) fn new(pages: Box<dyn PageReader>, highest_level: i16) -> Self {
        Self {
            pages,
            level_bits: u64::from(i16::BITS - highest_level.leading_zeros()),
            has_dictionary: false,
        }
    }

    /// The bytes that `page` must have, by its header.
    fn least_size(&self, page: &Page) -> u64 {
        let count = u64::from(page.num_values());
        match *page {
            Page::DictionaryPage { .. } => count,
            Page::DataPage {
                def_level_encoding: Encoding::RLE,
                ..
            } => 0,
            Page::DataPage { .. } => (count * self.level_bits).div_ceil(8),
            Page::DataPageV2 {
                def_levels_byte_len,
                rep_levels_byte_len,
                ..
            } => u64::from(def_levels_byte_len) + u64::from(rep_levels_byte_len),
        }
    }
}

impl PageReader for Checked {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        let Some(page) = self.pages.get_next_page()? else {
            return Ok(None);
        };
        if self.least_size(&page) > page.buffer().len() as u64 {
            return Err(fault("a page is cut short"));
        }
        self.has_dictionary |= page.is_dictionary_page();
        let needs_dictionary = matches!(
            page.encoding(),
            Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY
        );
        if needs_dictionary && !self.has_dictionary {
            return Err(fault("a dictionary is missing"));
        }
        Ok(Some(page))
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.pages.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.pages.skip_next_page()
    }
}

impl Iterator for Checked {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Result<Page>> {
        self.get_next_page().transpose()
    }
}
