//! Tells a file that this or an earlier release wrote from one that merely looks like it. In doubt it is the user's.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use hamfit_model::Coordinates;

use super::{Content, checkpoint};
use crate::model::MAX_FILE;
use crate::{Model, seal};

/// The rows of a table that are examined.
const ROWS: usize = 1000;
/// A computed number that is printed in full has about 16 digits. No instrument and no hand gives this many.
const COMPUTED_DIGITS: usize = 13;

/// Whether nothing of the user's is lost if `content` replaces what is at `path`.
pub(super) fn is_expendable(path: &Path, content: Content) -> bool {
    match File::open(path) {
        Ok(file) => holds(file, content).unwrap_or(false),
        Err(cause) => cause.kind() == io::ErrorKind::NotFound,
    }
}

fn holds(file: File, content: Content) -> io::Result<bool> {
    if file.metadata()?.len() == 0 {
        return Ok(true);
    }
    let mut file = file.take(MAX_FILE);
    if content == Content::Trajectories {
        return is_generated(BufReader::new(file));
    }
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes)?;
    let text = || std::str::from_utf8(&bytes).unwrap_or_default();
    Ok(match content {
        Content::Model => hamfit_model::Container::is_signed(&bytes),
        Content::InterruptedModel => {
            Model::from_bytes(&bytes).is_ok_and(|model| model.summary().interrupted)
        }
        Content::Checkpoint => checkpoint::parts(&bytes).is_some(),
        Content::Report => hamfit_report::Page::is_source(text()),
        Content::Export if crate::fmu::is_signed(&bytes) => true,
        Content::Export => seal::is_intact(text()).unwrap_or_else(|| is_unsealed_export(text())),
        Content::Trajectories => false,
    })
}

fn has_computed_number(text: &str) -> bool {
    let mut numbers = text.split(|c: char| !c.is_ascii_digit() && c != '.');
    numbers.any(|number| number.contains('.') && number.len() > COMPUTED_DIGITS)
}

/// Earlier releases sealed nothing. Nor is LaTeX sealed, since it is pasted between dollar signs, where no comment can stand.
fn is_unsealed_export(text: &str) -> bool {
    let is_numpy = text.starts_with("\"\"\"An energy function learned by hamfit");
    let is_lammps = text.starts_with("# Pair potentials learned by hamfit.\n");
    let is_sympy = text.starts_with("import sympy as sp\n\nsymbols = [sp.Symbol(\"")
        && has_computed_number(text);
    let is_latex = text.starts_with("H = ")
        && text.lines().count() == 1
        && text.contains(['\\', '^'])
        && !text.contains('*')
        && has_computed_number(text);
    is_numpy || is_lammps || is_sympy || is_latex
}

/// Users give their own tables the header that `generate` writes, since it needs no flags. So the rows must also be
/// those that it would write: runs numbered from zero, each from the time zero, and computed numbers in its own spelling.
fn is_generated(table: impl BufRead) -> io::Result<bool> {
    let mut lines = table.split(b'\n');
    let header = lines.next().transpose()?.unwrap_or_default();
    let width = header.split(|&byte| byte == b',').count();
    let names = Coordinates::canonical((width / 2).saturating_sub(1)).names;
    if header != format!("trajectory,t,{}", names.join(",")).as_bytes() {
        return Ok(false);
    }
    let mut runs = 0.0;
    for line in lines.take(ROWS) {
        let line = String::from_utf8_lossy(&line?).into_owned();
        let row: Vec<f64> = line.split(',').map_while(|x| x.parse().ok()).collect();
        let mut respelled = Vec::new();
        hamfit_data::write_row(&mut respelled, &row)?;
        if row.len() != width || respelled.trim_ascii_end() != line.as_bytes() {
            return Ok(false);
        }
        if row[1] == 0.0 {
            runs += 1.0;
        }
        if row[0] != runs - 1.0 || !has_computed_number(&line) {
            return Ok(false);
        }
    }
    Ok(runs > 0.0)
}
