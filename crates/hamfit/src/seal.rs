//! The last line of exported code, which shows whether somebody has edited it since.

const START: &str = "# Written by hamfit, with the checksum ";

fn seal_of(source: &str) -> String {
    format!("{START}{:08x}.\n", crc32fast::hash(source.as_bytes()))
}

/// `source`, in a language whose comments begin with `#`, with that line added.
pub(crate) fn sealed(source: String) -> String {
    let seal = seal_of(&source);
    source + &seal
}

/// Whether `text` is still what that line vouches for. `None` if it has no such line.
pub(crate) fn is_intact(text: &str) -> Option<bool> {
    let place = text.rfind(START)?;
    Some(text[place..] == seal_of(&text[..place]))
}
