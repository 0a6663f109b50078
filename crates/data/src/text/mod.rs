//! Delimited text. The layout is worked out from the first megabyte; the rest streams through.

mod cell;
mod decode;
mod dialect;
mod header;
mod horizons;
mod interval;
mod layout;
mod row;
mod sheet;
mod split;

use std::io::Read;
use std::ops::Range;

pub use decode::decode_all;
pub(crate) use decode::{Blocks, is_binary};
use dialect::Dialect;
pub(crate) use horizons::{is_answer as is_horizons_answer, unpack as unpack_horizons};
use layout::Layout;
use rayon::prelude::*;
use row::{Kind, Parsed};
pub(crate) use sheet::{Entry, SheetCell, UNCACHED, read_sheet};
pub(crate) use split::DITTO;
use split::{Line, Splitter};

use crate::{Columns, Error, MAX_LINE, Table, excerpt};

/// The most lines that a quoted cell may span. A stray quote must not swallow the file.
const QUOTED_LINES: usize = 50;

/// Where a line lies in its block.
#[derive(Clone)]
struct Place {
    number: usize,
    bytes: Range<usize>,
}

impl Place {
    fn line<'a>(&self, block: &'a str) -> Line<'a> {
        Line {
            number: self.number,
            text: &block[self.bytes.clone()],
        }
    }
}

/// Whether `line` has the cells of `row`, and numbers among them. It is then a row of its own, whatever
/// quotation mark came before.
fn is_like(line: &str, row: &str) -> bool {
    [',', ';', '\t'].into_iter().any(|delimiter| {
        let cells = row.split(delimiter).count();
        let has_number = line
            .split(delimiter)
            .any(|cell| cell.trim().replace(',', ".").parse::<f64>().is_ok());
        cells > 2 && line.split(delimiter).count() == cells && has_number
    })
}

/// The lines of `block`, counting on from `next`. A quoted cell may span lines. If one is still open at the
/// end, its lines are offered to `hand_back`, and left out if that takes them.
fn lines(block: &str, next: &mut usize, mut hand_back: impl FnMut(&str) -> bool) -> Vec<Place> {
    let unfinished = (!block.ends_with('\n')).then_some(block.len());
    let mut all = Vec::new();
    let mut start = 0;
    for end in memchr::memchr_iter(b'\n', block.as_bytes()).chain(unfinished) {
        all.push(Place {
            number: *next,
            bytes: start..end,
        });
        *next += 1;
        start = end + 1;
    }
    if memchr::memchr(b'"', block.as_bytes()).is_none() {
        return all;
    }
    let is_odd = |place: &Place| {
        place
            .line(block)
            .text
            .bytes()
            .filter(|&byte| byte == b'"')
            .count()
            % 2
            == 1
    };
    let opens = |text: &str| {
        text.rsplit_once('"')
            .is_some_and(|(before, _)| before.is_empty() || before.ends_with([',', ';', '\t']))
    };
    let mut joined = Vec::new();
    let mut n = 0;
    while n < all.len() {
        let mut place = all[n].clone();
        if is_odd(&place) && opens(&place.line(block).text.replace("\"\"", "")) {
            let reach = n + 1..all.len().min(n + QUOTED_LINES);
            let is_row = |m: &usize| is_like(all[*m].line(block).text, place.line(block).text);
            let last = reach.clone().find(|m| is_odd(&all[*m]) || is_row(m));
            let is_cut = last.is_none() && reach.end == all.len() && n > 0;
            if is_cut && hand_back(&block[place.bytes.start..]) {
                *next = place.number;
                break;
            }
            n = last.filter(|m| !is_row(m)).unwrap_or(n);
            place.bytes.end = all[n].bytes.end;
        }
        joined.push(place);
        n += 1;
    }
    joined
}

/// Some skipped lines: how many, and the first.
#[derive(Default)]
struct Tally {
    count: usize,
    first_number: usize,
    first_text: String,
}

impl Tally {
    fn add(&mut self, line: Line<'_>) {
        if self.count == 0 {
            self.first_number = line.number;
            self.first_text = excerpt(line.text);
        }
        self.count += 1;
    }

    fn absorb(&mut self, later: Self) {
        if self.count == 0 {
            *self = later;
        } else {
            self.count += later.count;
        }
    }

    fn note(&self, what: &str) -> Option<String> {
        (self.count > 0).then(|| {
            format!(
                "{} {what}, from line {}: {}",
                self.count, self.first_number, self.first_text
            )
        })
    }
}

/// Takes the lines below the header, in order.
#[derive(Default)]
struct Body {
    /// The lines of text since the last row: a footer, unless more rows follow.
    footer: Tally,
    titles: Tally,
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
        let at = |table: &Table, number: usize, problem: String| {
            Err(table.error(problem).at(format!("line {number}")))
        };
        match kind {
            Kind::Blank => self.after_break = true,
            Kind::Comment | Kind::Text
                if layout
                    .header_lines
                    .iter()
                    .any(|header| header == line.text.trim()) =>
            {
                // The lines of text before a repeated header are the title of the next run.
                self.titles.absorb(std::mem::take(&mut self.footer));
                self.after_break = true;
            }
            Kind::Comment => self.comments.add(line),
            Kind::Text => self.footer.add(line),
            Kind::Short | Kind::Long if self.footer.count > 0 => self.footer.add(line),
            // Without separators there is no telling which cell is missing.
            Kind::Short if layout.delimiter == b' ' => self.footer.add(line),
            Kind::Long => {
                let problem = format!(
                    "{} has more than the table's {} cells; remove the extra ones",
                    excerpt(line.text),
                    table.names.len()
                );
                return at(table, line.number, problem);
            }
            Kind::Row | Kind::Short if self.footer.count > 0 => {
                let Tally {
                    first_number: number,
                    first_text: text,
                    ..
                } = &self.footer;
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
                table.push_row(row, Some(line.number));
            }
        }
        Ok(())
    }

    fn finish(self, table: &mut Table) -> Result<(), Error> {
        if table.rows() == 0 {
            return Err(table.error("is empty; give a table with one row for each time"));
        }
        let tallies = [
            (self.titles, "line(s) above repeated headers skipped"),
            (self.comments, "comment line(s) skipped"),
            (self.short, "short row(s) filled with empty cells"),
            (self.footer, "line(s) below the table skipped"),
        ];
        table
            .notes
            .extend(tallies.iter().filter_map(|(tally, what)| tally.note(what)));
        Ok(())
    }

    fn read(
        &mut self,
        table: &mut Table,
        layout: &Layout,
        block: ParsedBlock,
    ) -> Result<(), Error> {
        let width = table.names.len();
        for (mut parsed, lines) in block.parts.into_iter().zip(block.lines.chunks(PART)) {
            for (index, text) in parsed.texts.iter() {
                parsed.values[*index] = table.intern(text);
            }
            for &(index, x) in &parsed.long_integers {
                parsed.values[index] = table.integer(x);
            }
            let mut rows = parsed.values.chunks(width);
            for (place, kind) in lines.iter().zip(parsed.kinds) {
                let row = kind
                    .has_values()
                    .then(|| rows.next())
                    .flatten()
                    .unwrap_or_default();
                self.take(table, layout, place.line(&block.text), kind, row)?;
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
    lines: Vec<Place>,
    parts: Vec<Parsed>,
}

impl ParsedBlock {
    /// The next block, not yet parsed, whose first line has the number `first`. The first block tells the `dialect`.
    fn next(
        blocks: &mut Blocks<'_>,
        file: &str,
        first: &mut usize,
        dialect: &mut Option<Dialect>,
    ) -> Result<Option<Self>, Error> {
        let Some(text) = blocks
            .next()
            .map_err(|cause| Error::unreadable(file, &cause))?
        else {
            return Ok(None);
        };
        let text = dialect
            .get_or_insert_with(|| Dialect::of(&text))
            .plain(text);
        let lines = lines(&text, first, |rest| blocks.hand_back(rest));
        if let Some(Place { number, .. }) = lines.iter().find(|place| place.bytes.len() > MAX_LINE)
        {
            let problem = format!(
                "the line is longer than the limit of {MAX_LINE} bytes; give a table with one row for each time"
            );
            return Err(Error::new(file, problem).at(format!("line {number}")));
        }
        Ok(Some(Self {
            text,
            lines,
            parts: Vec::new(),
        }))
    }

    fn parse(&mut self, layout: &Layout) {
        let parse = |lines: &[Place]| {
            let mut parsed = Parsed::default();
            let mut splitter = Splitter::new(layout.delimiter);
            for place in lines.iter() {
                layout.parse(place.line(&self.text).text, &mut splitter, &mut parsed);
            }
            parsed
        };
        self.parts = self.lines.par_chunks(PART).map(parse).collect();
    }
}

pub(crate) fn read(
    table: &mut Table,
    reader: &mut dyn Read,
    columns: &Columns,
) -> Result<(), Error> {
    let mut blocks = Blocks::new(reader);
    let mut number = 1;
    let mut dialect = None;
    let mut body = Body::default();
    if let Some(mut first) = ParsedBlock::next(&mut blocks, &table.file, &mut number, &mut dialect)?
    {
        if horizons::is_signed(&first.text) {
            return horizons::read(table, first.text, &mut blocks);
        }
        let lines: Vec<Line<'_>> = first
            .lines
            .iter()
            .map(|place| place.line(&first.text))
            .collect();
        let (layout, start) = Layout::find(table, &lines, columns)?;
        horizons::note_centre(table, &first.text[..first.lines[start].bytes.start]);
        table.format = format!("{} text, {}", blocks.encoding().name(), layout.describe());
        first.lines.drain(..start);
        if let Some(dialect) = &dialect {
            table.format += &dialect.describe();
            if let Some(names) = dialect
                .names()
                .filter(|names| names.len() == table.names.len())
            {
                table.names = names;
                table.has_header = true;
            }
        }

        // While one block is parsed, this thread stores the one before it and reads the one after.
        let mut parsed = ParsedBlock::default();
        let mut next = Some(first);
        while let Some(mut current) = next {
            next = rayon::in_place_scope(|scope| {
                scope.spawn(|_| current.parse(&layout));
                body.read(table, &layout, parsed)?;
                ParsedBlock::next(&mut blocks, &table.file, &mut number, &mut dialect)
            })?;
            parsed = current;
        }
        body.read(table, &layout, parsed)?;
    }
    if !blocks.is_unicode() {
        table.notes.push(format!(
            "the text is not UTF-8; read it as {}, which matters only for names",
            blocks.encoding().name()
        ));
    }
    body.finish(table)
}
