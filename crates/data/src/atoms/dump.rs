//! One frame of what LAMMPS writes for `dump atom` and `dump custom`.

use hamfit_core::{Cell, Vector};

use super::lines::Lines;
use super::{AXES, Atom, Frame, Stop, count};

/// The unit styles of LAMMPS, each with the energy of a unit mass times a squared unit velocity: its `mvv2e`.
pub const UNIT_STYLES: [(&str, f64); 8] = [
    ("lj", 1.0),
    ("real", 2_390.057_361),
    ("metal", 1.036_426_9e-4),
    ("si", 1.0),
    ("cgs", 1.0),
    ("electron", 1.066_572_36),
    ("micro", 1.0),
    ("nano", 1.0),
];

/// A box, and the place of its corner.
#[derive(Clone, Copy)]
struct Bounds {
    cell: Cell,
    origin: Vector,
}

/// The three lines after `ITEM: BOX BOUNDS`, which the present line is.
fn bounds(lines: &mut Lines<'_>) -> Result<Bounds, Stop> {
    let heading: Vec<String> = lines.text().split_whitespace().map(str::to_owned).collect();
    let has = |word: &str| heading.iter().any(|own| own == word);
    let width = if has("abc") {
        4
    } else if has("xy") {
        3
    } else {
        2
    };
    let mut rows = [[0.0; 4]; 3];
    for row in &mut rows {
        lines.expect()?;
        for (value, word) in row.iter_mut().zip(&lines.words(width)?[..width]) {
            *value = lines.value(word)?;
        }
    }
    // Each axis has two letters of p, f, s and m. The oldest dumps have none, and are taken to be periodic.
    let flags: Vec<&String> = heading
        .iter()
        .filter(|word| word.len() == 2 && word.chars().all(|c| "pfsm".contains(c)))
        .collect();
    let is_periodic = [0, 1, 2].map(|axis| flags.get(axis).is_none_or(|flag| *flag == "pp"));
    if has("abc") {
        let edges = rows.map(|[x, y, z, _]| [x, y, z]);
        return Ok(Bounds {
            cell: Cell { edges, is_periodic },
            origin: rows.map(|row| row[3]),
        });
    }
    // A tilted box is given by the rectangular one around it.
    let [xy, xz, yz] = rows.map(|row| row[2]);
    let overhangs = [
        [xy.min(0.0) + xz.min(0.0), xy.max(0.0) + xz.max(0.0)],
        [yz.min(0.0), yz.max(0.0)],
        [0.0; 2],
    ];
    let origin = [0, 1, 2].map(|axis| rows[axis][0] - overhangs[axis][0]);
    let [a, b, c] = [0, 1, 2].map(|axis| rows[axis][1] - overhangs[axis][1] - origin[axis]);
    Ok(Bounds {
        cell: Cell {
            edges: [[a, 0.0, 0.0], [xy, b, 0.0], [xz, yz, c]],
            is_periodic,
        },
        origin,
    })
}

/// The `count` lines after `ITEM: ATOMS`, which the present line is.
fn atoms(
    lines: &mut Lines<'_>,
    count: usize,
    Bounds { cell, origin }: Bounds,
) -> Result<Vec<Atom>, Stop> {
    let names: Vec<String> = lines
        .text()
        .split_whitespace()
        .skip(2)
        .map(str::to_owned)
        .collect();
    let column = |name: &str| names.iter().position(|own| own == name);
    let vector = |prefix: &str, suffix: &str| {
        let columns = AXES.map(|axis| column(&format!("{prefix}{axis}{suffix}")));
        (columns[0].is_some() && columns[1].is_some()).then_some(columns)
    };
    let Some((suffix, positions)) = ["u", "", "su", "s"]
        .into_iter()
        .find_map(|suffix| Some((suffix, vector("", suffix)?)))
    else {
        return Err(lines
            .error("the dump has no positions; add x y z, or xu yu zu, to the dump command")
            .into());
    };
    let images = vector("i", "").filter(|_| !suffix.ends_with('u'));
    let velocities = vector("v", "");
    let [id, mass] = ["id", "mass"].map(column);
    let species = ["type", "typelabel", "element"]
        .into_iter()
        .find_map(column);
    let along_edges = |shares: Vector| {
        [0, 1, 2].map(|axis| (0..3).map(|k| shares[k] * cell.edges[k][axis]).sum::<f64>())
    };

    let mut atoms = Vec::new();
    for number in 1..=count as u64 {
        lines.expect()?;
        let words = lines.words(names.len())?;
        let mut x = lines.vector(&words, positions)?;
        if suffix.starts_with('s') {
            let from_corner = along_edges(x);
            x = [0, 1, 2].map(|axis| origin[axis] + from_corner[axis]);
        }
        if let Some(images) = images {
            let shift = along_edges(lines.vector(&words, images)?);
            x = [0, 1, 2].map(|axis| x[axis] + shift[axis]);
        }
        atoms.push(Atom {
            id: id.map_or(Ok(number), |id| lines.value(words[id]).map(|id| id as u64))?,
            species: species.map_or("1", |species| words[species]).to_owned(),
            x,
            v: velocities
                .map(|columns| lines.vector(&words, columns))
                .transpose()?,
            mass: mass
                .map(|mass| lines.value(words[mass]))
                .transpose()?
                .filter(|&mass| mass > 0.0),
        });
    }
    atoms.sort_by_key(|atom| atom.id);
    if let Some([twin, _]) = atoms.array_windows().find(|[a, b]| a.id == b.id) {
        return Err(lines
            .error(format!(
                "two atoms of the frame that ends here have the id {}; give each its own",
                twin.id
            ))
            .into());
    }
    Ok(atoms)
}

/// The frame that begins in the present line.
pub(super) fn frame(lines: &mut Lines<'_>) -> Result<Frame, Stop> {
    let mut frame = Frame::default();
    let mut size = None;
    let mut space = None;
    loop {
        let item = lines
            .text()
            .strip_prefix("ITEM:")
            .unwrap_or_default()
            .trim()
            .to_owned();
        match (item.as_str(), size.zip(space)) {
            ("UNITS", _) => {
                let units = lines.expect()?;
                frame.units = UNIT_STYLES.into_iter().find(|(name, _)| *name == units);
            }
            ("TIME" | "TIMESTEP", _) => {
                lines.expect()?;
                let clock = if item == "TIME" {
                    &mut frame.time
                } else {
                    &mut frame.step
                };
                *clock = Some(lines.value(lines.words(1)?[0])?);
            }
            ("NUMBER OF ATOMS", _) => {
                lines.expect()?;
                size = Some(count(lines)?);
            }
            _ if item.starts_with("BOX BOUNDS") => space = Some(bounds(lines)?),
            (_, Some((size, space))) if item.starts_with("ATOMS") => {
                return Ok(Frame {
                    lacks_ids: !item.split_whitespace().any(|name| name == "id"),
                    atoms: atoms(lines, size, space)?,
                    cell: Some(space.cell),
                    ..frame
                });
            }
            _ => {
                let problem = format!(
                    "{} stands where a dump has the step, the number of atoms, the box and then the atoms; write it with `dump custom`, and check the number of atoms",
                    lines.shown()
                );
                return Err(lines.error(problem).into());
            }
        }
        lines.expect()?;
    }
}
