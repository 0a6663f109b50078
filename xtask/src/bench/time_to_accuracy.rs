//! How soon the default fit reaches an error, beside the best that a user could write.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result};
use hamfit::{Columns, Data, Fit, Model, Options, System};
use hamfit_core::significant;
use hamfit_report::{Mark, Plot};
use serde::Deserialize;
use serde_json::json;

use super::{run_peer, seconds};
use crate::cell::Sampling;
use crate::experiment::Experiment;
use crate::measure::{TestSet, errors, slices};
use crate::section::{Section, number};
use crate::{Run, output, program};

/// The longest that a peer is given for one setting, in seconds: the paper's method, and Levenberg–Marquardt in two
/// dimensions and in more.
const ADAM_PATIENCE: f64 = 20.0;
const PLANE_PATIENCE: f64 = 5.0;
const PATIENCE: f64 = 30.0;
/// The error to reach in two dimensions, relative to the standard deviation of H.
const AIM: f64 = 1e-5;
/// The tolerance for a fit whose default one ends it short of the peer's error.
const LAST_DIGITS: f64 = 1e-10;
/// The passes after which our error is taken.
const PASSES: [usize; 16] = [1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32, 48, 64, 96, 128];
/// The runs from which a short time is the median.
const REPEATS: usize = 5;
const PAIRS: Sampling = Sampling {
    trajectories: 4000,
    steps: 1,
    dt: 0.1,
    noise: 0.0,
};

/// Seconds and errors.
#[derive(Deserialize)]
struct Curve(Vec<(f64, f64)>);

/// A peer at its best.
#[derive(Deserialize)]
struct Tuned {
    setting: String,
    curve: Curve,
}

impl Curve {
    fn reached(&self, target: f64) -> Option<f64> {
        self.0
            .iter()
            .find(|(_, error)| *error <= target)
            .map(|&(seconds, _)| seconds)
    }

    fn least(&self) -> f64 {
        self.0
            .iter()
            .map(|&(_, error)| error)
            .fold(f64::INFINITY, f64::min)
    }

    /// The time to `target`, and how many times sooner that is than the peer's.
    fn beside(&self, peer: &Self, target: f64) -> String {
        let Some(time) = self.reached(target) else {
            return format!("never; {}", number(self.least()));
        };
        let end = peer.0.last().map_or(0.0, |&(seconds, _)| seconds);
        let (over, theirs) = peer
            .reached(target)
            .map_or(("over ", end), |time| ("", time));
        format!(
            "{} ({over}{}×)",
            significant(time, 2),
            significant(theirs / time, 2)
        )
    }

    fn cell(&self, target: f64) -> String {
        self.reached(target)
            .map_or("never".to_owned(), |time| significant(time, 2))
    }
}

/// A file of a built-in system.
struct Case {
    system: System,
    sampling: Sampling,
    csv: PathBuf,
}

impl Case {
    fn new(name: &str, sampling: &Sampling, folder: &Path) -> Result<Self> {
        let Sampling {
            trajectories,
            steps,
            dt,
            noise,
        } = sampling;
        let csv = folder.join(format!("{name}-{steps}.csv"));
        let flags = format!(
            "generate {name} --trajectories {trajectories} --steps {steps} --dt {dt} --noise {noise} -o"
        );
        output(
            Command::new(program("hamfit", "hamfit")?)
                .args(flags.split(' '))
                .arg(&csv),
        )?;
        Ok(Self {
            system: name.parse()?,
            sampling: sampling.clone(),
            csv,
        })
    }

    fn read(&self) -> Result<Data> {
        Ok(Data::read(&[&self.csv], &Columns::default())?)
    }

    fn peer(&self, script: &str, target: f64, patience: f64) -> Result<Tuned> {
        let tests: Vec<_> = slices(&self.system, TestSet::Grid)?
            .iter()
            .map(|slice| json!({"states": slice.states, "energies": slice.truth(&self.system)}))
            .collect();
        let job = json!({
            "csv": self.csv, "rows": self.sampling.steps + 1, "h": self.sampling.dt, "tests": tests,
            "target": target, "patience": patience,
        });
        run_peer(script, &job)
    }

    /// Our error after ever more passes, until it is below `target`. The time runs from the file if `is_read`, and
    /// else from its table in memory, to the end of the last pass.
    fn ours(&self, options: &Options, target: f64, is_read: bool) -> Result<Curve> {
        let data = self.read()?;
        let mut curve = Vec::new();
        for passes in PASSES {
            let mut options = options.clone();
            options.epochs = Some(passes);
            let run = || -> Result<(f64, Model)> {
                let start = Instant::now();
                let fresh = is_read.then(|| self.read()).transpose()?;
                let mut end = start;
                let model = Fit::new(fresh.as_ref().unwrap_or(&data), &options)
                    .on_progress(|_| end = Instant::now())
                    .run()?;
                Ok(((end - start).as_secs_f64(), model))
            };
            let (time, model) = run()?;
            let error = errors(&self.system, &model, TestSet::Grid)?.mean;
            let mut times = vec![time];
            while error <= target && time < 1.0 && times.len() < REPEATS {
                times.push(run()?.0);
            }
            times.sort_by(f64::total_cmp);
            curve.push((times[times.len() / 2], error));
            if error <= target || time > PATIENCE / 3.0 {
                break;
            }
        }
        Ok(Curve(curve))
    }
}

fn beside_the_paper(run: &Run, folder: &Path, section: &mut Section) -> Result<()> {
    let experiment = Experiment::read("table1")?;
    let sampling: Sampling = experiment.data.clone().try_into()?;
    let mut rows = Vec::new();
    for name in [
        "double-well",
        "coupled-oscillator",
        "henon-heiles",
        "kepler",
    ] {
        let published = experiment
            .published
            .get(name)
            .and_then(|methods| methods.get("modified"));
        let target = published.context("no published error")?[0];
        let case = Case::new(name, &sampling, folder)?;
        let Tuned { setting, curve } = case.peer(
            "jax_train.py",
            target,
            if run.quick { 1.0 } else { ADAM_PATIENCE },
        )?;
        let ours = case.ours(&Options::default(), target, true)?;
        rows.push(vec![
            name.to_owned(),
            number(target),
            setting,
            curve.cell(target),
            ours.beside(&curve, target),
        ]);
    }
    section.text("The paper's method in JAX, from the CSV file to the error of its Table 1.");
    section.table(
        "system | error | JAX's best setting | JAX (s) | hamfit (s)",
        rows,
    );
    Ok(())
}

fn beside_levenberg(run: &Run, folder: &Path, section: &mut Section) -> Result<()> {
    let table1: Sampling = Experiment::read("table1")?.data.try_into()?;
    let mut whole = Options::default();
    whole.structure = false;
    let mut rows = Vec::new();
    let mut plots = Vec::new();
    for name in [
        "double-well",
        "coupled-oscillator",
        "pendulum",
        "henon-heiles",
        "kepler",
        "tao",
        "charged-particle",
        "schroedinger-lattice",
    ] {
        let is_plane = name
            .parse::<System>()
            .is_ok_and(|system| hamfit::integrators::Hamiltonian::dim(&system) == 2);
        let case = Case::new(name, if is_plane { &PAIRS } else { &table1 }, folder)?;
        let mut aim = 0.0;
        if is_plane {
            aim = AIM
                * errors(
                    &case.system,
                    &hamfit::fit(&case.read()?, &whole)?,
                    TestSet::Grid,
                )?
                .deviation;
        }
        let patience = if run.quick {
            1.0
        } else if is_plane {
            PLANE_PATIENCE
        } else {
            PATIENCE
        };
        let Tuned { setting, curve } = case.peer("jax_levenberg.py", aim, patience)?;
        let target = aim.max(curve.least());
        let ours = [
            case.ours(&Options::default(), target, false)?,
            case.ours(&whole, target, false)?,
        ];
        let mut cells = ours.each_ref().map(|ours| ours.beside(&curve, target));
        // The peer has no tolerance to stop at.
        if ours[1].reached(target).is_none() {
            let mut endless = whole.clone();
            endless.tolerance = Some(LAST_DIGITS);
            let further = case.ours(&endless, target, false)?.beside(&curve, target);
            cells[1] = format!(
                "{}. With `tolerance = {LAST_DIGITS:e}`: {further}",
                cells[1]
            );
        }
        rows.push(
            [name.to_owned(), number(target), setting, curve.cell(target)]
                .into_iter()
                .chain(cells)
                .collect(),
        );
        let [split, unsplit] = ours;
        let plot = Plot::new(name, "seconds", "mean error in H")
            .log_x()
            .log_y();
        let plot = plot.series("hamfit", Mark::Joined, 0, split.0).series(
            "hamfit, one network",
            Mark::Joined,
            2,
            unsplit.0,
        );
        plots.push((
            name.to_owned(),
            plot.series("Levenberg–Marquardt in JAX", Mark::Line, 1, curve.0),
        ));
    }
    section.text("Levenberg–Marquardt in JAX, from a table in memory: in two dimensions to 1e-5 of the spread of H, and else to the least error that it reached.");
    section.table(
        "system | error | JAX's best setting | JAX (s) | hamfit (s) | with `structure = false`",
        rows,
    );
    section.figures(plots)
}

fn beside_casadi(folder: &Path, section: &mut Section) -> Result<()> {
    const NAMES: [&str; 5] = ["a", "b", "c", "g1", "g2"];
    const TRUTH: [f64; 5] = [1.0, 2.0, 1.0, 2.0, 1.0];
    const START: [f64; 5] = [1.5, 2.5, 0.7, 3.0, 0.6];
    /// A fit whose constants are further off than this has failed.
    const RIGHT: f64 = 0.01;
    let case = Case::new(
        "double-pendulum",
        &Sampling {
            trajectories: 8,
            steps: 250,
            dt: 0.05,
            noise: 0.01,
        },
        folder,
    )?;
    let job = json!({
        "csv": case.csv, "rows": case.sampling.steps + 1, "h": case.sampling.dt, "start": START, "truth": TRUTH, "target": RIGHT,
    });
    let Tuned { setting, curve } = run_peer("casadi_shooting.py", &job)?;

    let constants: serde_json::Map<_, _> = NAMES
        .iter()
        .zip(START)
        .map(|(name, start)| ((*name).to_owned(), json!(start)))
        .collect();
    let energy = "(a*p1^2 + b*p2^2 - 2*c*p1*p2*cos(q1 - q2))/(2*(a*b - c^2*cos(q1 - q2)^2)) - g1*cos(q1) - g2*cos(q2)";
    let options = Options::default().with_json(
        &json!({"energy": energy, "constants": constants, "angles": ["q1", "q2"]}).to_string(),
    )?;
    let data = case.read()?;
    let found = hamfit::fit(&data, &options)?.constants();
    let error = found
        .iter()
        .zip(TRUTH)
        .map(|(found, truth)| (found.value / truth - 1.0).abs())
        .fold(0.0, f64::max);
    let ours = Curve(vec![(
        seconds(|| Ok(hamfit::fit(&data, &options)?))?,
        error,
    )]);
    section.text("Multiple shooting in CasADi, beside the whole fit of a written model with its error bars and verdict.");
    section.table(
        "CasADi's best setting | CasADi (s) | its worst constant | hamfit (s) | its worst constant",
        vec![vec![
            setting,
            curve.cell(RIGHT),
            number(curve.least()),
            ours.beside(&curve, RIGHT),
            number(error),
        ]],
    );
    Ok(())
}

pub(crate) fn time_to_accuracy(run: &Run) -> Result<Section> {
    let folder = tempfile::tempdir()?;
    let mut section = Section::new("time-to-accuracy", "Time to accuracy");
    section.text("A peer's time leaves out starting Python, compiling and choosing its setting. In brackets is how many times sooner hamfit is.");
    if run.wants("paper") {
        beside_the_paper(run, folder.path(), &mut section)?;
    }
    if run.wants("levenberg") {
        beside_levenberg(run, folder.path(), &mut section)?;
    }
    if run.wants("casadi") {
        beside_casadi(folder.path(), &mut section)?;
    }
    Ok(section)
}
