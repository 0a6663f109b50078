//! From bytes in any common encoding to text whose lines end in `\n`.

use std::io::{self, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Decoder, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::MAX_LINE;

const BLOCK: usize = 1 << 20;

fn detect(head: &[u8]) -> &'static Encoding {
    if let Some((encoding, _)) = Encoding::for_bom(head) {
        return encoding;
    }
    // In UTF-16, every other byte of digits and separators is zero.
    let zeros = |first: usize| {
        head.iter()
            .take(4000)
            .skip(first)
            .step_by(2)
            .filter(|&&byte| byte == 0)
            .count()
    };
    let quarter = head.len().min(4000) / 4;
    match std::str::from_utf8(head) {
        _ if zeros(1) > quarter && zeros(0) < quarter => UTF_16LE,
        _ if zeros(0) > quarter && zeros(1) < quarter => UTF_16BE,
        Err(error) if error.error_len().is_some() || head.len() < BLOCK => {
            // A few signs such as ° and µ are too little to detect a language from.
            if head
                .iter()
                .all(|&byte| byte.is_ascii() || b"\xA0\xB0\xB1\xB2\xB3\xB5\xB7".contains(&byte))
            {
                return WINDOWS_1252;
            }
            let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
            detector.feed(
                &head[error.valid_up_to().saturating_sub(200)
                    ..head.len().min(error.valid_up_to() + 20_000)],
                false,
            );
            detector.guess(None, Utf8Detection::Deny)
        }
        _ => UTF_8,
    }
}

/// Whether a file that begins with `head` is no text: more than one character in a hundred is a control code.
pub(crate) fn is_binary(head: &[u8]) -> bool {
    const ONE_IN: usize = 100;
    // A logger that loses power leaves zeros after its last line.
    let end = head
        .iter()
        .rposition(|&byte| byte != 0)
        .map_or(head.len(), |last| last + 1);
    let text = detect(&head[..end]).decode(&head[..end]).0;
    let is_code = |c: &char| c.is_ascii_control() && !c.is_ascii_whitespace();
    let codes = text.chars().filter(is_code).count();
    codes > 1 && ONE_IN * codes > text.chars().count()
}

fn unify_line_ends(text: String) -> String {
    if memchr::memchr(b'\r', text.as_bytes()).is_some() {
        text.replace("\r\n", "\n").replace('\r', "\n")
    } else {
        text
    }
}

/// The text of a small file, such as a config.
pub fn decode_all(bytes: &[u8]) -> String {
    unify_line_ends(detect(bytes).decode(bytes).0.into_owned())
}

/// A stream cut into blocks of whole lines.
pub(crate) struct Blocks<'a> {
    reader: &'a mut dyn Read,
    decoder: Option<Decoder>,
    bytes: Vec<u8>,
    rest: String,
    finished: bool,
}

impl<'a> Blocks<'a> {
    pub(crate) fn new(reader: &'a mut dyn Read) -> Self {
        Self {
            reader,
            decoder: None,
            bytes: Vec::with_capacity(BLOCK),
            rest: String::new(),
            finished: false,
        }
    }

    pub(super) fn encoding(&self) -> &'static Encoding {
        self.decoder.as_ref().map_or(UTF_8, Decoder::encoding)
    }

    pub(super) fn is_unicode(&self) -> bool {
        [UTF_8, UTF_16LE, UTF_16BE].contains(&self.encoding())
    }

    /// Hands back the last lines of a block, to begin the next. Tells whether there is a next.
    pub(super) fn hand_back(&mut self, lines: &str) -> bool {
        if !self.finished {
            self.rest.insert_str(0, lines);
        }
        !self.finished
    }

    /// The next block. A line that is past the limit is given unfinished, to be refused.
    pub(crate) fn next(&mut self) -> io::Result<Option<String>> {
        while !self.finished {
            self.bytes.clear();
            self.finished = self
                .reader
                .take(BLOCK as u64)
                .read_to_end(&mut self.bytes)?
                < BLOCK;
            let decoder = self
                .decoder
                .get_or_insert_with(|| detect(&self.bytes).new_decoder());
            let mut text = std::mem::take(&mut self.rest);
            let mut unread = self.bytes.as_slice();
            loop {
                text.reserve(unread.len() + 16);
                let (result, read, _) = decoder.decode_to_string(unread, &mut text, self.finished);
                unread = &unread[read..];
                if result == encoding_rs::CoderResult::InputEmpty {
                    break;
                }
            }
            if !self.finished {
                // A last `\r` may be half of `\r\n`.
                let end = text
                    .trim_end_matches('\r')
                    .rfind(['\n', '\r'])
                    .map_or(0, |end| end + 1);
                self.rest = text.split_off(if text.len() - end > MAX_LINE {
                    text.len()
                } else {
                    end
                });
            }
            if !text.is_empty() {
                return Ok(Some(unify_line_ends(text)));
            }
        }
        Ok(None)
    }
}
