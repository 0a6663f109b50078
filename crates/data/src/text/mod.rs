//! Delimited text. The layout is worked out from the first megabyte; the rest streams through.

mod cell;
mod decode;
mod header;
mod layout;

use std::io::Read;
use std::ops::Range;

use rayon::prelude::*;

pub use decode::decode_all;

use crate::{Error, MAX_LINE, Table, excerpt};
use decode::Blocks;
use layout::{Kind, Layout, Parsed, Splitter};

/// A line of the file, with its number.
type Line<'a> = (usize, &'a str);

/// The number and place of each line of `block`, counting on from `next`. A quoted cell may span lines.
fn lines(block: &str, next: &mut usize) -> Vec<(usize, Range<usize>)> {
    let ends = memchr::memchr_iter(b'\n', block.as_bytes()).chain((!block.ends_with('\n')).then_some(block.len()));
    let mut all: Vec<_> =
        (*next..).zip(ends.scan(0, |start, end| Some(std::mem::replace(start, end + 1)..end))).collect();
    *next += all.len();
    if memchr::memchr(b'"', block.as_bytes()).is_none() {
        return all;
    }
    let odd = |place: &Range<usize>| block[place.clone()].bytes().filter(|&byte| byte == b'"').count() % 2 == 1;
    let opens = |text: &str| {
        text.rsplit_once('"').is_some_and(|(before, _)| before.is_empty() || before.ends_with([',', ';', '\t']))
    };
    let (mut kept, mut n) = (0, 0);
    while n < all.len() {
        let (number, place) = all[n].clone();
        let is_open = odd(&place) && opens(&block[place.clone()].replace("\"\"", ""));
        let end = is_open.then(|| (n + 1..all.len().min(n + 10)).find(|&m| odd(&all[m].1))).flatten().unwrap_or(n);
        all[kept] = (number, place.start..all[end].1.end);
        (kept, n) = (kept + 1, end + 1);
    }
    all.truncate(kept);
    all
}

/// Some skipped lines: how many, and the first.
#[derive(Default)]
struct Tally {
    count: usize,
    first: (usize, String),
}

impl Tally {
    fn add(&mut self, (number, text): Line<'_>) {
        if self.count == 0 {
            self.first = (number, excerpt(text));
        }
        self.count += 1;
    }

    fn note(&self, what: &str) -> Option<String> {
        (self.count > 0).then(|| format!("{} {what}, from line {}: {}", self.count, self.first.0, self.first.1))
    }
}

/// Takes the lines below the header, in order.
#[derive(Default)]
struct Body {
    /// The lines of text since the last row: a footer, unless more rows follow.
    footer: Tally,
    comments: Tally,
    short: Tally,
    after_break: bool,
}

impl Body {
    fn take(
        &mut self,
        table: &mut Table,
        layout: &Layout,
        line: Line<'_>,
        kind: Kind,
        row: &[f64],
    ) -> Result<(), Error> {
        let at = |table: &Table, number: usize, problem: String| Err(table.error(problem).at(format!("line {number}")));
        match kind {
            Kind::Blank => self.after_break = true,
            Kind::Comment | Kind::Text if layout.header_lines.iter().any(|header| header == line.1.trim()) => {
                self.after_break = true
            }
            Kind::Comment => self.comments.add(line),
            Kind::Text => self.footer.add(line),
            Kind::Short | Kind::Long if self.footer.count > 0 => self.footer.add(line),
            // Without separators there is no telling which cell is missing.
            Kind::Short if layout.delimiter == b' ' => self.footer.add(line),
            Kind::Long => {
                let problem = format!(
                    "{} has more than the table's {} cells; remove the extra ones",
                    excerpt(line.1),
                    table.names.len()
                );
                return at(table, line.0, problem);
            }
            Kind::Row | Kind::Short if self.footer.count > 0 => {
                let (number, text) = &self.footer.first;
                return at(
                    table,
                    *number,
                    format!(
                        "{text} stands among the data, but is not a row of {} values; correct it, or put # before it",
                        table.names.len()
                    ),
                );
            }
            Kind::Row | Kind::Short => {
                if kind == Kind::Short {
                    self.short.add(line);
                }
                if std::mem::take(&mut self.after_break) {
                    table.breaks.push(table.rows());
                }
                table.push_row(row, Some(line.0));
            }
        }
        Ok(())
    }

    fn read(&mut self, table: &mut Table, layout: &Layout, block: ParsedBlock) -> Result<(), Error> {
        let width = table.names.len();
        for (mut parsed, lines) in block.parts.into_iter().zip(block.lines.chunks(PART)) {
            parsed.texts.iter().for_each(|(index, text)| parsed.values[*index] = table.intern(text));
            let mut rows = parsed.values.chunks(width);
            for ((number, place), kind) in lines.iter().zip(parsed.kinds) {
                let row = kind.has_values().then(|| rows.next()).flatten().unwrap_or_default();
                self.take(table, layout, (*number, &block.text[place.clone()]), kind, row)?;
            }
        }
        table.check_size(table.rows() as u128, width as u128)
    }
}

/// The lines that one thread parses at a time.
const PART: usize = 512;

/// Whole lines of text, with the number and place of each, and what they hold.
#[derive(Default)]
struct ParsedBlock {
    text: String,
    lines: Vec<(usize, Range<usize>)>,
    parts: Vec<Parsed>,
}

impl ParsedBlock {
    /// The next block, not yet parsed, whose first line has the number `first`.
    fn next(blocks: &mut Blocks<'_>, file: &str, first: &mut usize) -> Result<Option<Self>, Error> {
        let Some(text) = blocks.next().map_err(|cause| Error::unreadable(file, &cause))? else { return Ok(None) };
        let lines = lines(&text, first);
        if let Some((number, _)) = lines.iter().find(|line| line.1.len() > MAX_LINE) {
            let problem = format!(
                "the line is longer than the limit of {MAX_LINE} bytes; give a table with one row for each time"
            );
            return Err(Error::new(file, problem).at(format!("line {number}")));
        }
        Ok(Some(Self { text, lines, parts: Vec::new() }))
    }

    fn parse(&mut self, layout: &Layout) {
        let parse = |lines: &[(usize, Range<usize>)]| {
            let (mut parsed, mut splitter) = (Parsed::default(), Splitter::new(layout.delimiter));
            lines.iter().for_each(|line| layout.parse(&self.text[line.1.clone()], &mut splitter, &mut parsed));
            parsed
        };
        self.parts = self.lines.par_chunks(PART).map(parse).collect();
    }
}

pub(crate) fn read(table: &mut Table, reader: &mut dyn Read) -> Result<(), Error> {
    let (mut blocks, mut number, mut body) = (Blocks::new(reader), 1, Body::default());
    if let Some(mut first) = ParsedBlock::next(&mut blocks, &table.file, &mut number)? {
        let lines: Vec<Line<'_>> =
            first.lines.iter().map(|(number, place)| (*number, &first.text[place.clone()])).collect();
        let (layout, start) = Layout::find(table, &lines)?;
        table.format = format!("{} text, {}", blocks.encoding().name(), layout.describe());
        first.lines.drain(..start);

        // While one block is parsed, this thread stores the one before it and reads the one after.
        let (mut parsed, mut next) = (ParsedBlock::default(), Some(first));
        while let Some(mut current) = next {
            next = rayon::in_place_scope(|scope| {
                scope.spawn(|_| current.parse(&layout));
                body.read(table, &layout, parsed)?;
                ParsedBlock::next(&mut blocks, &table.file, &mut number)
            })?;
            parsed = current;
        }
        body.read(table, &layout, parsed)?;
    }
    if table.rows() == 0 {
        return Err(table.error("is empty; give a table with one row for each time"));
    }
    if !blocks.is_unicode() {
        table.notes.push(format!(
            "the text is not UTF-8; read it as {}, which matters only for names",
            blocks.encoding().name()
        ));
    }
    let tallies = [
        (body.comments, "comment line(s) skipped"),
        (body.short, "short row(s) filled with empty cells"),
        (body.footer, "line(s) below the table skipped"),
    ];
    table.notes.extend(tallies.iter().filter_map(|(tally, what)| tally.note(what)));
    Ok(())
}
