//! Trajectories of atoms, frame by frame: XYZ, extended XYZ and LAMMPS dumps.
//!
//! They become a table with one row for each frame: `t`, then `NAME_x`, `NAME_y`, `NAME_z` of each atom, and then
//! `NAME_vx` and so on.

mod clock;
mod dump;
mod elements;
mod lines;
mod order;
mod series;
mod xyz;

use std::io::Read;

pub use dump::UNIT_STYLES;
use hamfit_core::MAX_BODIES;
use lines::Lines;
pub(crate) use series::join;

use crate::frame::{Atom, Atoms, Frame, Kind, LoneFrame};
use crate::{Columns, Error, MAX_CELLS, Table};

const AXES: [&str; 3] = ["x", "y", "z"];
/// A box has changed if an edge differs by more than this share, which printing does not cause.
const SAME_BOX: f64 = 1e-9;

/// Why no further frame was read.
enum Stop {
    /// The file ends within it.
    CutShort,
    Failed(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

/// The kind of a `file` that begins with `head`, if it holds frames.
pub(crate) fn kind(file: &str, head: &[u8]) -> Option<Kind> {
    let head = crate::text::decode_all(head);
    let head = head.trim_start();
    if head.starts_with("ITEM:") {
        Some(Kind::Dump)
    } else {
        xyz::begins(file, head).then_some(Kind::Xyz)
    }
}

/// The number of atoms that the present line gives.
fn count(lines: &Lines<'_>) -> Result<usize, Error> {
    match lines.text().parse() {
        Ok(count @ 1..=MAX_BODIES) => Ok(count),
        _ => Err(lines.error(format!("{} is not a number of atoms from 1 to {MAX_BODIES}; check that the frame before has as many lines as it says", lines.shown()))),
    }
}

impl Frame {
    /// Refuses a frame that does not go on from `first`.
    fn check_against(&self, first: &Self, file: &str) -> Result<(), Error> {
        let is_same = |(a, b): (&Atom, &Atom)| {
            a.id == b.id && a.species == b.species && a.v.is_some() == b.v.is_some()
        };
        let has_same_box = match (self.cell, first.cell) {
            (Some(a), Some(b)) => (0..3)
                .filter(|&k| a.is_periodic[k] || b.is_periodic[k])
                .all(|k| {
                    let length = hamfit_core::dot(a.edges[k], a.edges[k]).sqrt();
                    (0..3).all(|axis| {
                        (a.edges[k][axis] - b.edges[k][axis]).abs() <= SAME_BOX * length
                    })
                }),
            (a, b) => a.is_some() == b.is_some(),
        };
        let problem = if self.lacks_ids
            && self.atoms.len() == first.atoms.len()
            && !self.atoms.iter().zip(&first.atoms).all(is_same)
        {
            order::SHUFFLED
        } else if self.atoms.len() != first.atoms.len()
            || !self.atoms.iter().zip(&first.atoms).all(is_same)
        {
            "this frame does not have the atoms and columns of the first; write all atoms in every frame, in one order or with their ids"
        } else if !has_same_box {
            "the box differs from the first frame's, and a barostat is no force between pairs; simulate at constant volume"
        } else if (self.time.is_some(), self.step.is_some())
            != (first.time.is_some(), first.step.is_some())
        {
            "this frame is not timed as the first is; give every frame a time, or none"
        } else {
            return Ok(());
        };
        Err(Error::new(file, problem).at(format!("line {}", self.line)))
    }
}

/// Frames of the same atoms, without what they all share.
struct Motion {
    kind: Kind,
    first: Frame,
    lines: Vec<usize>,
    /// Each is empty unless the frames have it.
    times: Vec<f64>,
    steps: Vec<f64>,
    /// All positions, then all velocities.
    rows: Vec<Vec<f64>>,
}

impl Motion {
    /// No frames yet, of those that `first` begins.
    fn new(kind: Kind, first: &Frame) -> Self {
        Self {
            kind,
            first: first.clone(),
            lines: Vec::new(),
            times: Vec::new(),
            steps: Vec::new(),
            rows: Vec::new(),
        }
    }

    /// Adds a `frame` of `file`, if it goes on from those before.
    fn add(&mut self, frame: &Frame, file: &str) -> Result<(), Error> {
        let refusal =
            |problem: String| Err(Error::new(file, problem).at(format!("line {}", frame.line)));
        frame.check_against(&self.first, file)?;
        if (self.rows.len() + 1) * 6 * frame.atoms.len() > MAX_CELLS {
            return refusal(format!(
                "there are more than {MAX_CELLS} numbers; use a part of the frames"
            ));
        }
        let goes_on = self.steps.last().copied() < frame.step;
        if let Some(before) = self.rows.last().filter(|_| frame.lacks_ids && goes_on)
            && order::is_shuffled(before.as_chunks().0, frame)
        {
            return refusal(order::SHUFFLED.to_owned());
        }
        self.first.units = self.first.units.or(frame.units);
        self.lines.push(frame.line);
        self.times.extend(frame.time);
        self.steps.extend(frame.step);
        let positions = frame.atoms.iter().flat_map(|atom| atom.x);
        let velocities = frame.atoms.iter().filter_map(|atom| atom.v).flatten();
        self.rows.push(positions.chain(velocities).collect());
        Ok(())
    }
}

/// Fills `table` from `reader`.
pub(crate) fn read(
    table: &mut Table,
    reader: &mut dyn Read,
    kind: Kind,
    columns: &Columns,
) -> Result<(), Error> {
    let mut lines = Lines::new(&table.file, reader);
    let mut motion: Option<Motion> = None;
    while lines.advance_to_text()? {
        let line = lines.number();
        let frame = match if kind == Kind::Dump {
            dump::frame(&mut lines)
        } else {
            xyz::frame(&mut lines)
        } {
            // LAMMPS ends every line, so its last number may lack digits if that does not end.
            Ok(frame) if kind == Kind::Xyz || !lines.is_unfinished() => Frame { line, ..frame },
            Err(Stop::Failed(error)) if !lines.is_unfinished() => return Err(error),
            _ => {
                table.notes.push(format!(
                    "the last frame, from line {line}, is cut short and was skipped"
                ));
                break;
            }
        };
        motion
            .get_or_insert_with(|| Motion::new(kind, &frame))
            .add(&frame, &table.file)?;
    }
    let motion = motion.ok_or_else(|| table.error("has no whole frame; copy or write it again"))?;
    if motion.rows.len() == 1 {
        table.lone_frame = Some(LoneFrame {
            file: table.file.clone(),
            kind,
            frame: motion.first.clone(),
        });
    }
    fill(table, motion, columns)
}

fn fill(table: &mut Table, motion: Motion, columns: &Columns) -> Result<(), Error> {
    let clock = clock::Clock::new(&motion, columns.dt);
    let Motion { kind, first, .. } = motion;
    table.format = match kind {
        Kind::Dump => "a LAMMPS dump".to_owned(),
        Kind::Xyz => "XYZ".to_owned(),
    };
    table.notes.extend(first.note.map(str::to_owned));
    table.notes.extend(clock.notes);
    let count = first.atoms.len();
    let is_flat = motion.rows.iter().all(|row| {
        row[2..3 * count]
            .iter()
            .step_by(3)
            .all(|&z| z == first.atoms[0].x[2])
    });
    let space = if is_flat { 2 } else { 3 };
    let mut cell = first.cell;
    if let Some(cell) = cell.as_mut().filter(|_| is_flat) {
        cell.edges[2] = [0.0, 0.0, 1.0];
        cell.is_periodic[2] = false;
    }
    let cell = cell.filter(|cell| cell.is_periodic.contains(&true));
    if cell.is_some_and(|cell| !cell.is_sound()) {
        return Err(table
            .error("the edges of the box span no volume; correct them")
            .at(format!("line {}", first.line)));
    }

    let name = |(n, atom): (usize, &Atom)| {
        // A species that ends in a digit must not run into the number.
        let is_word = kind == Kind::Xyz && atom.species.chars().all(char::is_alphabetic);
        let number = if kind == Kind::Xyz {
            n as u64 + 1
        } else {
            atom.id
        };
        format!("{}{number}", if is_word { &atom.species } else { "atom" })
    };
    let names: Vec<String> = first.atoms.iter().enumerate().map(name).collect();
    table.has_header = true;
    table.names = vec!["t".to_owned()];
    for prefix in ["", "v"].iter().take(motion.rows[0].len() / (3 * count)) {
        table.names.extend(names.iter().flat_map(|name| {
            AXES[..space]
                .iter()
                .map(move |axis| format!("{name}_{prefix}{axis}"))
        }));
    }

    table.reserve(motion.rows.len())?;
    for (n, values) in motion.rows.into_iter().enumerate() {
        let time = clock.times[n];
        if n > 0 && time < clock.times[n - 1] {
            table.breaks.push(n);
        }
        let row: Vec<f64> = [time]
            .into_iter()
            .chain(
                values
                    .chunks(3)
                    .flat_map(|vector| &vector[..space])
                    .copied(),
            )
            .collect();
        table.push_row(&row, motion.lines.get(n).copied());
    }
    table.atoms = Some(Atoms {
        space,
        names,
        cell,
        is_time_counted: first.time.is_none() && columns.dt.is_none(),
        energy_unit: first.atoms[0]
            .mass
            .map(|mass| mass * first.units.map_or(1.0, |(_, factor)| factor)),
        units: first.units.map(|(style, _)| style),
        species: first.atoms.into_iter().map(|atom| atom.species).collect(),
    });
    Ok(())
}
