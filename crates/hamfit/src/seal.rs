//! The last line of exported code, which shows whether somebody has edited it since.

const WORDS: &str = " Written by hamfit, with the checksum ";
/// What begins a comment in the languages of the exports.
const MARKS: [&str; 3] = ["#", "//", "%"];

fn seal_of(source: &str, mark: &str) -> String {
    format!("{mark}{WORDS}{:08x}.\n", crc32fast::hash(source.as_bytes()))
}

/// `source`, in a language whose comments begin with `mark`, with that line added.
pub(crate) fn sealed(source: String, mark: &str) -> String {
    let seal = seal_of(&source, mark);
    source + &seal
}

/// Whether `text` is still what that line vouches for. `None` if it has no such line.
pub(crate) fn is_intact(text: &str) -> Option<bool> {
    let before = &text[..text.rfind(WORDS)?];
    let matches = |mark: &str| {
        before
            .strip_suffix(mark)
            .is_some_and(|source| text[source.len()..] == seal_of(source, mark))
    };
    Some(MARKS.into_iter().any(matches))
}
