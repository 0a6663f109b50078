//! One frame of XYZ: the number of atoms, a comment, and a line for each atom. In extended XYZ the comment holds
//! `key=value` pairs, among them the box and the columns.

use hamfit_core::Cell;

use super::elements::standard_mass;
use super::lines::Lines;
use super::{Atom, Frame, Stop, count};
use crate::Error;

/// The names that programs give to the velocities, and to the time and the step in a comment.
const VELOCITIES: [&str; 5] = ["velo", "vel", "velocities", "velocity", "v"];
const TIMES: [&str; 2] = ["time", "t"];
const STEPS: [&str; 3] = ["timestep", "step", "i"];

/// Momenta are what ASE writes. In its units, a mass times a squared velocity is an energy in eV.
const ASE_UNITS: (&str, f64) = ("metal", 1.0);

/// Whether a `file` that begins with `head` is XYZ. Species that are numbers would look like any table, so the name decides.
pub(super) fn begins(file: &str, head: &str) -> bool {
    let mut lines = head.lines();
    let (Some(first), Some(comment), Some(atom)) = (lines.next(), lines.next(), lines.next())
    else {
        return false;
    };
    let words: Vec<&str> = atom.split_whitespace().collect();
    let has_position = words.len() >= 4
        && words[1..4]
            .iter()
            .all(|word| word.replace('D', "e").parse::<f64>().is_ok());
    let is_labelled = atom.trim_start().starts_with(char::is_alphabetic);
    let is_named = file.to_lowercase().trim_end_matches(".gz").ends_with("xyz");
    first.trim().parse::<u64>().is_ok()
        && (is_named || value(comment, "properties").is_some() || (has_position && is_labelled))
}

/// The value of `key` in an extended comment, without its quotes or brackets.
fn value<'a>(comment: &'a str, key: &str) -> Option<&'a str> {
    let lower = comment.to_ascii_lowercase();
    let starts = lower
        .match_indices(key)
        .filter(|(at, _)| *at == 0 || lower[..*at].ends_with(char::is_whitespace));
    let rest = starts
        .filter_map(|(at, _)| comment[at + key.len()..].trim_start().strip_prefix('='))
        .next()?
        .trim_start();
    let closers = [
        ("\"", "\""),
        ("'", "'"),
        ("{", "}"),
        ("[[", "]]"),
        ("[", "]"),
    ];
    match closers
        .iter()
        .find_map(|(opener, closer)| Some((rest.strip_prefix(opener)?, closer)))
    {
        Some((inside, closer)) => inside.split(closer).next(),
        None => rest.split_whitespace().next(),
    }
}

fn items(list: &str) -> Vec<&str> {
    list.split([' ', ',', '[', ']', '\t'])
        .filter(|item| !item.is_empty())
        .collect()
}

/// The number after one of `keys` in a comment, as in `Time=0.5`, `time = 0.5,` or `Time is 0.5`.
fn number_after(comment: &str, keys: &[&str]) -> Option<f64> {
    let words: Vec<&str> = comment
        .split([' ', '\t', ',', '=', ':', '"'])
        .filter(|word| !word.is_empty() && *word != "is")
        .collect();
    // A capital T is a temperature, and "time step" is no time.
    let is_key = |word: &str, key: &str| {
        if key.len() == 1 {
            word == key
        } else {
            word.eq_ignore_ascii_case(key)
        }
    };
    let after = |key: &&str| {
        words.array_windows().find_map(|[word, next]| {
            next.parse()
                .ok()
                .filter(|x: &f64| is_key(word, key) && x.is_finite())
        })
    };
    keys.iter().find_map(after)
}

fn cell(lines: &Lines<'_>) -> Result<Option<Cell>, Error> {
    let Some(lattice) = value(lines.text(), "lattice").map(items) else {
        return Ok(None);
    };
    if lattice.len() != 9 {
        return Err(lines.error(format!(
            "`Lattice` has {} numbers; give the nine of the three edges",
            lattice.len()
        )));
    }
    let flags = value(lines.text(), "pbc").map(items).unwrap_or_default();
    let mut cell = Cell::rectangular(&[]);
    for k in 0..3 {
        cell.is_periodic[k] = flags
            .get(k)
            .is_none_or(|flag| flag.starts_with(['T', 't', '1']));
        let edge = lines.vector(&lattice, [0, 1, 2].map(|axis| Some(3 * k + axis)))?;
        if cell.is_periodic[k] || edge != [0.0; 3] {
            cell.edges[k] = edge;
        }
    }
    Ok(Some(cell))
}

/// The first column of each property.
struct Layout {
    width: usize,
    id: Option<usize>,
    species: Option<usize>,
    position: usize,
    velocity: Option<usize>,
    momentum: Option<usize>,
    mass: Option<usize>,
}

impl Layout {
    /// That of plain XYZ, where three further numbers may be velocities.
    fn plain(words: usize) -> Self {
        let has_velocity = words == 7;
        Self {
            width: if has_velocity { 7 } else { 4 },
            id: None,
            species: Some(0),
            position: 1,
            velocity: has_velocity.then_some(4),
            momentum: None,
            mass: None,
        }
    }

    /// That of `properties`, which are triples of a name, a type and a number of columns.
    fn extended(properties: &str) -> Option<Self> {
        let words: Vec<String> = properties.split(':').map(str::to_lowercase).collect();
        let mut columns = Vec::new();
        let mut width = 0;
        for [name, _, size] in words.as_chunks().0 {
            let size = usize::from(size.parse::<u16>().ok()?);
            columns.push((name.as_str(), size, width));
            width += size;
        }
        let find = |names: &[&str], size: usize| {
            columns
                .iter()
                .find(|column| names.contains(&column.0) && column.1 == size)
                .map(|column| column.2)
        };
        Some(Self {
            width,
            id: find(&["id", "particle_identifier"], 1),
            species: find(&["species", "type", "z"], 1),
            position: find(&["pos", "positions"], 3)?,
            velocity: find(&VELOCITIES, 3),
            momentum: find(&["momenta"], 3),
            mass: find(&["masses", "mass"], 1),
        })
    }

    /// Whether the velocities come from momenta.
    fn has_momenta(&self) -> bool {
        self.velocity.is_none() && self.momentum.is_some()
    }

    /// The atom in the present line, which is the `number`th of its frame.
    fn atom(&self, lines: &Lines<'_>, number: u64) -> Result<Atom, Error> {
        let words = lines.words(self.width)?;
        let vector = |first: usize| lines.vector(&words, [0, 1, 2].map(|axis| Some(first + axis)));
        let mass = self
            .mass
            .map(|mass| lines.value(words[mass]))
            .transpose()?
            .filter(|&mass| mass > 0.0);
        let species = self.species.map_or("X", |species| words[species]);
        let is_standard = self.has_momenta() && self.mass.is_none();
        let mass = if is_standard {
            standard_mass(species)
        } else {
            mass
        };
        let v = match (self.velocity, self.momentum.zip(mass)) {
            (Some(first), _) => Some(vector(first)?),
            (None, Some((first, mass))) => Some(vector(first)?.map(|p| p / mass)),
            (None, None) => None,
        };
        Ok(Atom {
            id: self
                .id
                .and_then(|id| words[id].parse().ok())
                .unwrap_or(number),
            species: species.to_owned(),
            x: vector(self.position)?,
            v,
            mass,
        })
    }
}

/// Numbers that several atoms share are those of molecules, and the order of the lines then holds.
fn sort_by_ids(atoms: &mut [Atom]) {
    let mut ids: Vec<u64> = atoms.iter().map(|atom| atom.id).collect();
    ids.sort_unstable();
    if ids.is_sorted_by(|a, b| a < b) {
        atoms.sort_by_key(|atom| atom.id);
    }
}

/// The frame that begins in the present line.
pub(super) fn frame(lines: &mut Lines<'_>) -> Result<Frame, Stop> {
    let count = count(lines)?;
    lines.expect()?;
    let comment = lines.text();
    let mut frame = Frame {
        time: number_after(comment, &TIMES),
        step: number_after(comment, &STEPS),
        cell: cell(lines)?,
        ..Frame::default()
    };
    let unclear =
        || lines.error("`Properties` names no `pos:R:3`; write the positions under that name");
    let mut layout = value(comment, "properties")
        .map(|properties| Layout::extended(properties).ok_or_else(unclear))
        .transpose()?;
    for id in 1..=count as u64 {
        let words = lines.expect()?.split_whitespace().count();
        frame
            .atoms
            .push(layout.get_or_insert(Layout::plain(words)).atom(lines, id)?);
    }
    sort_by_ids(&mut frame.atoms);
    if let Some(layout) = layout.filter(Layout::has_momenta) {
        if frame.atoms.iter().all(|atom| atom.v.is_some()) {
            frame.units = Some(ASE_UNITS);
            frame.note = layout.mass.is_none().then_some("the file has `momenta` but no `masses`, so each element has its standard mass, as in ASE");
        } else {
            for atom in &mut frame.atoms {
                atom.v = None;
            }
            frame.note = Some(
                "the `momenta` are not used, since the mass of an atom is unknown; add `masses`",
            );
        }
    }
    Ok(frame)
}
