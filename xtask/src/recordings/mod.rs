//! Checks on real recordings, each against something that is known without hamfit.

mod bodies;
mod driven;
mod hand_derived;
mod proposal;
mod runs;

use std::f64::consts::PI;
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use hamfit::{Columns, Data, Grade, Model, ModelKind, Options};
use hamfit_core::significant;
use runs::{FORECAST_ROWS, INTERVAL, Row, forecast_error, hold_out, period, runs, select};

use crate::Run;
use crate::section::Section;

/// The rows of a run of eight seconds.
const LONG_RUN: usize = 800;
const KINDS: [(ModelKind, &str); 2] =
    [(ModelKind::Mlp, "network"), (ModelKind::Formula, "formula")];

struct Checks<'a> {
    folder: &'a Path,
    rows: Vec<Vec<String>>,
    failed: usize,
    missed: usize,
    /// Whether the slowest fits are left out.
    is_quick: bool,
    /// The file and the time of the latest fit.
    file: String,
    seconds: f64,
}

/// `spec` is `time trajectory q p v`, with `-` for none and commas within a list.
fn columns(spec: &str) -> Columns {
    let lists: Vec<Vec<String>> = spec
        .split(' ')
        .map(|list| {
            list.split(',')
                .filter(|name| *name != "-")
                .map(str::to_owned)
                .collect()
        })
        .collect();
    let mut columns = Columns::default();
    columns.time = lists[0].first().cloned();
    columns.trajectory = lists[1].first().cloned();
    columns.q = lists[2].clone();
    columns.p = lists[3].clone();
    columns.v = lists[4].clone();
    columns
}

fn damped(model: ModelKind, angles: &[&str]) -> Options {
    let mut options = Options::default();
    options.model = model;
    options.damping = true;
    options.angles = angles.iter().map(|name| (*name).to_owned()).collect();
    options
}

fn of_kind(options: &Options, model: ModelKind) -> Options {
    let mut options = options.clone();
    options.model = model;
    options
}

fn simulate(model: &Model, from: &[f64], dt: f64, rows: usize) -> Result<Vec<Vec<f64>>> {
    Ok(model
        .simulate(from, dt)?
        .take(rows)
        .collect::<Result<_, _>>()?)
}

/// The coefficient of the one term whose expression holds all of `parts` and none of `others`.
fn coefficient(model: &Model, parts: &[&str], others: &[&str]) -> f64 {
    let terms = model.terms();
    let is_wanted = |expression: &str| {
        parts.iter().all(|part| expression.contains(part))
            && !others.iter().any(|other| expression.contains(other))
    };
    terms
        .iter()
        .find(|term| is_wanted(&term.expression))
        .map_or(f64::NAN, |term| term.coefficient)
}

impl Checks<'_> {
    fn read(&mut self, file: &str, columns: &Columns) -> Result<Data> {
        self.file = file.rsplit('/').next().unwrap_or(file).to_owned();
        Ok(Data::read(&[self.folder.join(file)], columns)?)
    }

    fn fit(&mut self, data: &Data, options: &Options) -> Result<Model> {
        let start = Instant::now();
        let model = hamfit::fit(data, options)?;
        self.seconds = start.elapsed().as_secs_f64();
        Ok(model)
    }

    /// The fit of the command that `inspect` proposes for `file`, with `--model formula`.
    fn fit_proposed(&mut self, file: &str) -> Result<Model> {
        let (columns, options) = proposal::proposed(&self.folder.join(file))?;
        let data = self.read(file, &columns)?;
        self.fit(&data, &options)
    }

    fn add_row(&mut self, what: &str, measured: f64, limit: f64, verdict: &str) {
        let Self { file, seconds, .. } = self;
        let row = vec![
            file.clone(),
            what.to_owned(),
            significant(measured.abs(), 3),
            significant(limit, 3),
            format!("{seconds:.0}"),
            verdict.to_owned(),
        ];
        eprintln!("{}", row.join(" | "));
        self.rows.push(row);
    }

    fn at_most(&mut self, what: &str, measured: f64, limit: f64) {
        let passed = measured.abs() <= limit;
        self.failed += usize::from(!passed);
        self.add_row(what, measured, limit, if passed { "ok" } else { "FAILED" });
    }

    /// A `limit` that is known to be missed, by a figure that was `known`. Only a worse one fails.
    fn known_miss(&mut self, what: &str, measured: f64, limit: f64, known: f64) {
        if measured > limit && measured <= known {
            self.missed += 1;
            self.add_row(what, measured, limit, "MISSED, as is known");
        } else {
            self.at_most(what, measured, limit);
        }
    }

    /// Two figures of which only the mean over several is judged.
    fn note(&mut self, what: &str, measured: f64, other: f64) {
        self.add_row(what, measured, other, "-");
    }

    /// The frequencies of small swings of the proposed fit, against `known` ones.
    fn modes(&mut self, file: &str, known: &[f64], limit: f64) -> Result<Model> {
        let model = self.fit_proposed(file)?;
        let modes = model.modes();
        for (n, omega) in known.iter().enumerate() {
            let error = modes
                .get(n)
                .map_or(f64::NAN, |mode| mode.omega / omega - 1.0);
            self.at_most(&format!("proposed: ω against {omega}"), error, limit);
        }
        Ok(model)
    }

    fn is_good(&mut self, what: &str, model: &Model) {
        self.at_most(
            &format!("{what}: not graded good"),
            f64::from(model.summary().grade != Grade::Good),
            0.0,
        );
    }

    fn single_pendulum(&mut self) -> Result<()> {
        let (whole, proposed) = proposal::proposed(&self.folder.join("single_pendulum.csv"))?;
        let runs = runs(&self.read("single_pendulum.csv", &whole)?);
        let (seen, unseen) = hold_out(&runs);
        let textbook = hand_derived::SinglePendulum::fit(&seen)?;
        let limit = forecast_error(&unseen, |from| Ok(textbook.flow(from)))?;

        let data = select(&seen, &whole)?;
        for (kind, name) in KINDS {
            let model = self.fit(&data, &of_kind(&proposed, kind))?;
            let error = forecast_error(&unseen, |from| {
                simulate(&model, from, INTERVAL, FORECAST_ROWS)
            })?;
            self.at_most(
                &format!("{name}: forecast error (rad), against a textbook fit's"),
                error,
                limit,
            );
            // At rest, half the difference of the accelerations on either side is the factor on sin θ.
            let pull = model
                .without_damping()
                .field(&[PI - 0.5, 0.0, PI + 0.5, 0.0])?;
            self.at_most(
                &format!("{name}: θ″/sin θ against 64.0"),
                (pull[1] - pull[3]) / (2.0 * 0.5f64.sin()) / 64.0 - 1.0,
                0.01,
            );
            let amplitude = |angles: Vec<f64>| {
                angles[angles.len() - FORECAST_ROWS..]
                    .iter()
                    .map(|angle| (angle - PI).abs())
                    .fold(0.0, f64::max)
            };
            let mut worst: f64 = 0.0;
            for run in runs.iter().filter(|run| run.len() >= LONG_RUN) {
                let path = simulate(&model, &run[0].values, INTERVAL, run.len())?;
                let ratio = amplitude(path.iter().map(|state| state[0]).collect())
                    / amplitude(run.iter().map(|row| row.values[0]).collect());
                worst = worst.max((ratio - 1.0).abs());
            }
            self.at_most(
                &format!("{name}: amplitude in the unseen last second of 8, worst run"),
                worst,
                0.03,
            );
        }
        Ok(())
    }

    fn double_pendulum(&mut self) -> Result<()> {
        let (columns, proposed) = proposal::proposed(&self.folder.join("double_pendulum.csv"))?;
        let (seen, unseen) = hold_out(&runs(&self.read("double_pendulum.csv", &columns)?));
        let limit = forecast_error(&unseen, |from| Ok(hand_derived::double_pendulum_flow(from)))?;
        for (kind, name) in KINDS {
            let model = self.fit(&select(&seen, &columns)?, &of_kind(&proposed, kind))?;
            let error = forecast_error(&unseen, |from| {
                simulate(&model, from, INTERVAL, FORECAST_ROWS)
            })?;
            self.at_most(
                &format!("{name}: forecast error (rad), against the authors' model's"),
                error,
                limit,
            );
            if kind == ModelKind::Formula {
                // An origin at half a turn changes the sign of a cosine.
                let ours = [
                    2.0 * coefficient(&model, &["omega1^2"], &[]),
                    2.0 * coefficient(&model, &["omega2^2"], &[]),
                    coefficient(&model, &["omega1*omega2*cos"], &[]),
                    coefficient(&model, &["cos(theta1"], &["theta2"]),
                    coefficient(&model, &["cos(theta2"], &[]),
                ];
                let theirs = hand_derived::double_pendulum();
                let gaps =
                    (0..ours.len()).map(|k| (ours[k].abs() * theirs[0] / theirs[k] - 1.0).abs());
                self.at_most(
                    "formula: the authors' 5 terms, worst ratio",
                    gaps.max_by(f64::total_cmp).unwrap_or(f64::NAN),
                    0.05,
                );
                self.at_most(
                    "formula: other terms",
                    model.terms().len() as f64 - 5.0,
                    0.0,
                );
            }
        }
        Ok(())
    }

    fn two_masses(&mut self) -> Result<()> {
        let model = self.modes("two_masses.txt", &[2.102, 10.77], 0.01)?;
        self.is_good("proposed", &model);
        let mass = coefficient(&model, &[&model.columns()[3]], &[]) / 0.5;
        self.at_most("proposed: m2/m1 against 2.5", mass / 2.5 - 1.0, 0.05);
        Ok(())
    }

    /// The first arm obeys θ1″ + c1 (θ2″ cos(θ1 − θ2) + θ2′² sin(θ1 − θ2)) + g1 sin θ1 = 0.
    fn tracked_double_pendulum(
        &mut self,
        file: &str,
        g1: f64,
        c1: Option<f64>,
        limit: f64,
    ) -> Result<Model> {
        let model = self.fit_proposed(file)?;
        let names = model.columns();
        let gravity = coefficient(&model, &[&format!("cos({}", names[0])], &[&names[1]]);
        self.at_most(
            &format!("proposed: g1 against {g1}"),
            gravity.abs() / g1 - 1.0,
            limit,
        );
        if let Some(c1) = c1 {
            let coupling = coefficient(&model, &[&format!("{}*{}*cos", names[2], names[3])], &[]);
            self.at_most(
                &format!("proposed: c1 against {c1}"),
                coupling.abs() / c1 - 1.0,
                limit,
            );
        }
        Ok(model)
    }

    fn gravity(&mut self, file: &str, gm: f64) -> Result<()> {
        let model = self.fit_proposed(file)?;
        let inverse = format!(
            "1/sqrt({})",
            model.columns()[..3]
                .iter()
                .map(|axis| format!("{axis}^2"))
                .collect::<Vec<_>>()
                .join(" + ")
        );
        self.at_most(
            "GM of the 1/r term",
            coefficient(&model, &[&inverse], &[]) / -gm - 1.0,
            1e-4,
        );
        self.at_most(
            "terms besides it and the kinetic energy",
            model.terms().len() as f64 - 2.0,
            0.0,
        );
        Ok(())
    }

    /// Compares periods over a few swings early and late in the motion, which are left out of the fit.
    fn period(&mut self, file: &str) -> Result<()> {
        /// The periods that are left out, and the rows in one of a simulation.
        const PERIODS: f64 = 3.0;
        const STEPS: usize = 120;
        let (columns, options) = proposal::proposed(&self.folder.join(file))?;
        let mut rows = runs(&self.read(file, &columns)?).concat();
        rows.retain(|row| !row.values[0].is_nan());

        let rough = period(&rows[..rows.len() / 2])?;
        let duration = rows[rows.len() - 1].time - rows[0].time;
        for (name, share) in [("early", 0.15), ("late", 0.55)] {
            let place = |periods: f64| {
                rows.partition_point(|row| {
                    row.time < rows[0].time + share * duration + periods * rough
                })
            };
            let seen = [rows[..place(0.0)].to_vec(), rows[place(PERIODS)..].to_vec()];
            let model = self
                .fit(&select(&seen, &columns)?, &options)?
                .without_damping();
            let recorded = period(&rows[place(0.0)..place(PERIODS)])?;
            // The amplitude in the middle of the part stands for the whole of it.
            let central = &rows[place(PERIODS / 2.0 - 0.5)..place(PERIODS / 2.0 + 0.5)];
            let top = central
                .iter()
                .map(|row| row.values[0])
                .reduce(f64::max)
                .context("no rows")?;

            let dt = recorded / STEPS as f64;
            let path = simulate(&model, &[top, 0.0], dt, 2 * PERIODS as usize * STEPS)?;
            let path: Vec<Row> = path
                .into_iter()
                .enumerate()
                .map(|(n, values)| Row {
                    time: n as f64 * dt,
                    values,
                })
                .collect();
            self.at_most(
                &format!("period {name} on, against the recorded {recorded:.3}"),
                period(&path)? / recorded - 1.0,
                0.01,
            );
        }
        Ok(())
    }
}

pub(crate) fn check(folder: &Path, run: &Run) -> Result<()> {
    let mut checks = Checks {
        folder,
        rows: Vec::new(),
        failed: 0,
        missed: 0,
        is_quick: run.quick,
        file: String::new(),
        seconds: 0.0,
    };
    if run.wants("free") {
        checks.single_pendulum()?;
        checks.double_pendulum()?;
        checks.two_masses()?;
        let tracked =
            checks.tracked_double_pendulum("tracked_double_pendulum.txt", 61.2, None, 0.03)?;
        checks.is_good("proposed", &tracked);
        checks.tracked_double_pendulum("video_double_pendulum.csv", 111.0, Some(0.1), 0.05)?;
        checks.gravity("planets.csv", 2.959122e-4)?;
        checks.gravity("horizons_mercury.txt", 1.32712e11)?;
        for file in [
            "video_pendulum.txt",
            "torsion_wheel.csv",
            "tracked_pendulum.txt",
        ] {
            checks.period(file)?;
        }
        checks.modes("capstone_runs.csv", &[4.45], 0.01)?;
        checks.modes("coupled_pendulums.txt", &[4.445, 4.585], 0.002)?;
        checks.modes("phone_gyroscope.csv", &[3.79], 0.01)?;
    }
    if run.wants("silverbox") {
        checks.silverbox()?;
    }
    if run.wants("arm") {
        checks.two_link_arm()?;
    }
    if run.wants("bodies") {
        checks.solar_system()?;
        checks.atoms()?;
    }
    let count = checks
        .rows
        .iter()
        .filter(|row| row[row.len() - 1] != "-")
        .count();
    let mut section = Section::new("recordings", "Real recordings");
    section.text("Figures without a unit are relative errors.");
    section.table(
        "file | check | measured | limit | seconds to fit | result",
        checks.rows,
    );
    section.publish(&run.out)?;
    let Checks { failed, missed, .. } = checks;
    println!(
        "{} passed, {failed} failed, {missed} known to miss",
        count - failed - missed
    );
    ensure!(failed == 0, "some checks on the recordings failed");
    Ok(())
}
