//! Delimited text. The layout is worked out from the first megabyte; the rest streams through.

mod cell;
mod decode;
mod header;
mod layout;

use std::io::Read;

use rayon::prelude::*;

pub use decode::decode_all;

use crate::{Error, MAX_LINE, Table, excerpt};
use layout::{Kind, Layout, Parsed, Splitter};

/// A line of the file, with its number.
type Line<'a> = (usize, &'a str);

/// The lines of `block`, the first of which has the number `first`. A quoted cell may span lines.
fn lines(block: &str, first: usize) -> Vec<Line<'_>> {
    let ends = memchr::memchr_iter(b'\n', block.as_bytes()).chain((!block.ends_with('\n')).then_some(block.len()));
    let texts = ends.scan(0, |start, end| Some(&block[std::mem::replace(start, end + 1)..end]));
    let mut all: Vec<Line<'_>> = (first..).zip(texts).collect();
    if memchr::memchr(b'"', block.as_bytes()).is_none() {
        return all;
    }
    let odd = |text: &str| text.bytes().filter(|&byte| byte == b'"').count() % 2 == 1;
    let opens = |text: &str| {
        text.rsplit_once('"').is_some_and(|(before, _)| before.is_empty() || before.ends_with([',', ';', '\t']))
    };
    let offset = |text: &str| text.as_ptr() as usize - block.as_ptr() as usize;
    let (mut kept, mut n) = (0, 0);
    while n < all.len() {
        let (number, text) = all[n];
        let end = (odd(text) && opens(&text.replace("\"\"", "")))
            .then(|| (n + 1..all.len().min(n + 10)).find(|&m| odd(all[m].1)));
        let end = end.flatten().unwrap_or(n);
        all[kept] = (number, &block[offset(text)..offset(all[end].1) + all[end].1.len()]);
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
                let problem =
                    format!("{} has more than the table's {} cells; remove the extra ones", excerpt(line.1), row.len());
                return at(table, line.0, problem);
            }
            Kind::Row | Kind::Short if self.footer.count > 0 => {
                let (number, text) = &self.footer.first;
                return at(
                    table,
                    *number,
                    format!(
                        "{text} stands among the data, but is not a row of {} values; correct it, or put # before it",
                        row.len()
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

    fn read(&mut self, table: &mut Table, layout: &Layout, lines: &[Line<'_>]) -> Result<(), Error> {
        let width = table.names.len();
        for wave in lines.chunks((1 << 20) / width) {
            let parse = |lines: &[Line<'_>]| {
                let (mut parsed, mut splitter) = (Parsed::default(), Splitter::new(layout.delimiter));
                lines.iter().for_each(|line| layout.parse(line.1, &mut splitter, &mut parsed));
                parsed
            };
            let parts: Vec<Parsed> = wave.par_chunks(1024).map(parse).collect();
            for (mut parsed, lines) in parts.into_iter().zip(wave.chunks(1024)) {
                parsed.texts.iter().for_each(|(index, text)| parsed.values[*index] = table.intern(text));
                for ((&line, &kind), row) in lines.iter().zip(&parsed.kinds).zip(parsed.values.chunks(width)) {
                    self.take(table, layout, line, kind, row)?;
                }
            }
            table.check_size(table.rows() as u128, width as u128)?;
        }
        Ok(())
    }
}

pub(crate) fn read(table: &mut Table, reader: &mut dyn Read) -> Result<(), Error> {
    let mut blocks = decode::Blocks::new(reader);
    let (mut number, mut body, mut layout) = (1, Body::default(), None);
    while let Some(block) = blocks.next().map_err(|cause| Error::unreadable(&table.file, &cause))? {
        let lines = lines(&block, number);
        if let Some((number, _)) = lines.iter().find(|line| line.1.len() > MAX_LINE) {
            let problem = format!(
                "the line is longer than the limit of {MAX_LINE} bytes; give a table with one row for each time"
            );
            return Err(table.error(problem).at(format!("line {number}")));
        }
        number = lines.last().map_or(number, |last| last.0 + 1 + last.1.matches('\n').count());
        let mut skip = 0;
        if layout.is_none() {
            let (found, start) = Layout::find(table, &lines)?;
            table.format = format!("{} text, {}", blocks.encoding().name(), found.describe());
            (layout, skip) = (Some(found), start);
        }
        layout.iter().try_for_each(|layout| body.read(table, layout, &lines[skip..]))?;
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
