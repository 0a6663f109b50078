//! Time and memory as the atoms of a liquid grow in number.

use std::fmt::Write;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::{Result, anyhow};
use hamfit::{Columns, Data, Fit, Options};
use hamfit_core::Cell;
use hamfit_pairs::{
    Cutoff, Edge, Flow, Forces, Form, Law, Pairs, Phase, Potential, Stepping, Term,
};
use rand::{Rng, SeedableRng};

use super::size::watch;
use crate::section::Section;
use crate::{Run, program, write};

/// The cells of four atoms along each axis, and their side at a density of 0.8442.
const BOXES: [[usize; 3]; 2] = [[4, 4, 4], [8, 8, 10]];
const LATTICE: f64 = 1.679_596;
const BASIS: [[f64; 3]; 4] = [
    [0.0, 0.0, 0.0],
    [0.5, 0.5, 0.0],
    [0.5, 0.0, 0.5],
    [0.0, 0.5, 0.5],
];
/// Few enough frames that the limit on work leaves both sizes all of them.
const FRAMES: usize = 42;
const INTERVAL: f64 = 0.02;
const MELTING: f64 = 1.0;
/// Both sizes get the same law, so that their passes do the same work for each pair.
const CONFIG: &str =
    "model = 'formula'\ncutoff = 2.5\nformula = { built_in = false, terms = ['1/r^12', '1/r^6'] }";

/// A Lennard-Jones liquid, as extended XYZ.
fn liquid(cells: [usize; 3]) -> Result<String> {
    let count = BASIS.len() * cells.iter().product::<usize>();
    let [a, b, c] = cells.map(|cells| LATTICE * cells as f64);
    let mut law = Law::free_bodies(3, vec![0; count], Some(Cell::rectangular(&[a, b, c])));
    let term = |text: &str, coefficient: f64| {
        Term::parse(text, &[]).map(|term| Term {
            coefficient,
            ..term
        })
    };
    law.potentials.push(Potential {
        pairs: Pairs::All,
        form: Form::Formula(vec![term("1/r^12", 4.0)?, term("1/r^6", -4.0)?]),
        cutoff: Some(Cutoff {
            radius: 2.5,
            edge: Edge::Shifted,
            is_given: true,
        }),
        is_own: false,
    });
    let mut state = Vec::new();
    for atom in 0..count {
        let cell = atom / BASIS.len();
        let corner = [
            cell % cells[0],
            cell / cells[0] % cells[1],
            cell / cells[0] / cells[1],
        ];
        state.extend(
            [0, 1, 2].map(|axis| LATTICE * (corner[axis] as f64 + BASIS[atom % BASIS.len()][axis])),
        );
    }
    let mut random = rand::rngs::StdRng::seed_from_u64(0);
    state.extend((0..3 * count).map(|_| random.random_range(-2.5..2.5)));

    let forces = Forces::new(&law, &[]);
    let mut flow = Flow::new(
        &forces,
        Stepping {
            pace: 1.0,
            ..Stepping::EXACT
        },
        Phase::new(&state, 0),
    );
    let mut text = String::new();
    for frame in 0..FRAMES {
        flow.advance(if frame == 0 { MELTING } else { INTERVAL })
            .map_err(|_| anyhow!("the liquid diverged"))?;
        writeln!(
            text,
            "{count}\nLattice=\"{a} 0 0 0 {b} 0 0 0 {c}\" Time={}",
            frame as f64 * INTERVAL
        )?;
        let (x, v) = flow.phase().state.split_at(3 * count);
        for (x, v) in x.chunks(3).zip(v.chunks(3)) {
            writeln!(
                text,
                "Ar {:.6} {:.6} {:.6} {:.6} {:.6} {:.6}",
                x[0], x[1], x[2], v[0], v[1], v[2]
            )?;
        }
    }
    Ok(text)
}

/// The time of the longest pass, which shoots every frame.
fn longest_pass(file: &Path, config: &Path) -> Result<f64> {
    let data = Data::read(&[file], &Columns::default())?;
    let mut ends = Vec::new();
    Fit::new(&data, &Options::read(config)?)
        .on_progress(|progress| ends.push((progress.pass, Instant::now())))
        .run()?;
    let passes = ends
        .array_windows()
        .filter(|[before, after]| after.0 > before.0);
    Ok(passes
        .map(|[before, after]| (after.1 - before.1).as_secs_f64())
        .fold(0.0, f64::max))
}

pub(crate) fn atoms(run: &Run) -> Result<Section> {
    let hamfit = program("hamfit", "hamfit")?;
    let folder = tempfile::tempdir()?;
    let [file, config, model] =
        ["liquid.xyz", "config.toml", "model"].map(|name| folder.path().join(name));
    write(&config, CONFIG)?;
    let mut rows = Vec::new();
    let mut first = None;
    for cells in BOXES
        .into_iter()
        .take(if run.quick { 1 } else { BOXES.len() })
    {
        write(&file, &liquid(cells)?)?;
        let (seconds, bytes) = watch(
            Command::new(&hamfit)
                .args(["--quiet", "fit"])
                .arg(&file)
                .arg("--config")
                .arg(&config)
                .arg("-o")
                .arg(&model),
        )?;
        let figures = [longest_pass(&file, &config)?, seconds, bytes / 1e6];
        let ratios = figures
            .iter()
            .zip(*first.get_or_insert(figures))
            .map(|(figure, first)| {
                format!(
                    "{} ({:.1}×)",
                    hamfit_core::significant(*figure, 3),
                    figure / first
                )
            });
        rows.push(
            [(BASIS.len() * cells.iter().product::<usize>()).to_string()]
                .into_iter()
                .chain(ratios)
                .collect(),
        );
    }
    let mut section = Section::new("atoms", "Time and memory as the atoms grow in number");
    section.table(
        "atoms | longest pass (s) | whole fit (s) | its peak memory (MB)",
        rows,
    );
    Ok(section)
}
