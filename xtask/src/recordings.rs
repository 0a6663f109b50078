//! Checks on real recordings, each against something that is known without hamfit.

use std::f64::consts::{PI, TAU};
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use hamfit::{Columns, Data, Model, ModelKind, Options};
use hamfit_report::significant;

use crate::Run;
use crate::section::Section;

/// The last part of each run of the two encoder recordings is kept from the fit, for forecasts.
const UNSEEN: f64 = 1.6;

/// The rows of one run: time, then the measured values.
type Rows = Vec<(f64, Vec<f64>)>;

struct Checks<'a> {
    folder: &'a Path,
    rows: Vec<Vec<String>>,
    failed: usize,
    /// The file and the time of the latest fit.
    latest: (String, f64),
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

fn runs(data: &Data) -> Vec<Rows> {
    let rows: Vec<_> = data.rows().collect();
    rows.chunk_by(|a, b| a.0 == b.0)
        .map(|run| run.iter().map(|row| (row.1, row.2.to_vec())).collect())
        .collect()
}

/// Splits the end off every run.
fn hold_out(data: &Data, columns: &Columns) -> Result<(Data, Vec<Rows>)> {
    let mut seen = Data::new(columns)?;
    let mut unseen = Vec::new();
    for mut run in runs(data) {
        let end = run[run.len() - 1].0 - UNSEEN;
        unseen.push(run.split_off(run.partition_point(|row| row.0 < end)));
        let (times, values): (Vec<f64>, Vec<Vec<f64>>) = run.into_iter().unzip();
        seen.push(&times, &values.concat())?;
    }
    Ok((seen, unseen))
}

fn simulate(model: &Model, from: &[f64], dt: f64, rows: usize) -> Result<Vec<Vec<f64>>> {
    Ok(model
        .simulate(from, dt)?
        .take(rows)
        .collect::<Result<_, _>>()?)
}

/// The root mean square error of the angles over one second, from every third unseen state.
fn forecast_error(unseen: &[Rows], flow: impl Fn(&[f64]) -> Result<Vec<Vec<f64>>>) -> Result<f64> {
    let mut squares = Vec::new();
    for window in unseen.iter().flat_map(|run| run.windows(101).step_by(3)) {
        for (state, (_, measured)) in flow(&window[0].1)?.iter().zip(window).skip(1) {
            squares.extend((0..state.len() / 2).map(|i| (state[i] - measured[i]).powi(2)));
        }
    }
    Ok((squares.iter().sum::<f64>() / squares.len() as f64).sqrt())
}

/// The coefficients of ω₁²/2, ω₂²/2, ω₁ω₂ cos(θ₁ − θ₂), cos θ₁ and cos θ₂ that Kaheman et al. fitted.
fn published_pendulum() -> [f64; 5] {
    let m1 = 0.093844;
    let m2 = 0.137596;
    let a1 = 0.108565;
    let a2 = 0.116779;
    let length = 0.172719;
    let g = 9.80858;
    [
        4.37529e-4 + m1 * a1 * a1 + m2 * length * length,
        1.268829e-3 + m2 * a2 * a2,
        m2 * length * a2,
        g * (m1 * a1 + m2 * length),
        g * m2 * a2,
    ]
}

/// One second of their model, with its joint friction, by the explicit midpoint rule in small steps.
fn published_flow(from: &[f64]) -> Vec<Vec<f64>> {
    let [a, b, c, g1, g2] = published_pendulum();
    let rate = |y: &[f64]| {
        let (sin, cos) = (y[0] - y[1]).sin_cos();
        let joint = 1e-5 * (y[2] - y[3]);
        let force = [
            g1 * y[0].sin() - c * sin * y[3] * y[3] - 2.3714e-4 * y[2] - joint,
            g2 * y[1].sin() + c * sin * y[2] * y[2] + joint,
        ];
        let det = a * b - (c * cos).powi(2);
        [
            y[2],
            y[3],
            (b * force[0] - c * cos * force[1]) / det,
            (a * force[1] - c * cos * force[0]) / det,
        ]
    };
    let moved = |y: &[f64], h: f64, at: &[f64]| {
        y.iter()
            .zip(rate(at))
            .map(|(y, rate)| y + h * rate)
            .collect::<Vec<_>>()
    };
    std::iter::successors(Some(from.to_vec()), |y| {
        Some(moved(y, 5e-5, &moved(y, 2.5e-5, y)))
    })
    .step_by(200)
    .take(101)
    .collect()
}

/// The mean period of a swing, from its upward crossings of its middle, and that middle.
fn swing(rows: &[(f64, f64)]) -> Result<(f64, f64)> {
    let (low, high) = rows.iter().fold((f64::MAX, f64::MIN), |(low, high), row| {
        (low.min(row.1), high.max(row.1))
    });
    let middle = (low + high) / 2.0;
    let crossing = |pair: &[(f64, f64)]| {
        let a = pair[0];
        let b = pair[1];
        (a.1 < middle && b.1 >= middle).then(|| a.0 + (middle - a.1) / (b.1 - a.1) * (b.0 - a.0))
    };
    let crossings: Vec<f64> = rows.windows(2).filter_map(crossing).collect();
    ensure!(crossings.len() > 1, "the motion does not swing");
    Ok((
        (crossings[crossings.len() - 1] - crossings[0]) / (crossings.len() - 1) as f64,
        middle,
    ))
}

fn coefficient(model: &Model, expression: &str) -> f64 {
    model
        .terms()
        .iter()
        .find(|term| term.expression == expression)
        .map_or(0.0, |term| term.coefficient)
}

impl Checks<'_> {
    fn read(&mut self, file: &str, columns: &Columns) -> Result<Data> {
        self.latest.0 = file.to_owned();
        Ok(Data::read(&[self.folder.join(file)], columns)?)
    }

    fn fit(&mut self, data: &Data, options: &Options) -> Result<Model> {
        let start = Instant::now();
        let model = hamfit::fit(data, options)?;
        self.latest.1 = start.elapsed().as_secs_f64();
        Ok(model)
    }

    fn at_most(&mut self, what: &str, measured: f64, limit: f64) {
        let passed = measured.abs() <= limit;
        self.failed += usize::from(!passed);
        let verdict = if passed { "ok" } else { "FAILED" };
        let (file, seconds) = &self.latest;
        self.rows.push(vec![
            file.clone(),
            what.to_owned(),
            significant(measured.abs(), 2),
            limit.to_string(),
            format!("{seconds:.0}"),
            verdict.to_owned(),
        ]);
    }

    fn single_pendulum(&mut self) -> Result<()> {
        let canonical = columns("t run theta omega -");
        let whole = self.read("single_pendulum.csv", &canonical)?;
        let (seen, unseen) = hold_out(&whole, &canonical)?;
        let model = self.fit(&seen, &Options::default())?;
        self.at_most(
            "no options: forecast error (rad)",
            forecast_error(&unseen, |from| simulate(&model, from, 0.01, 101))?,
            0.015,
        );

        let angles = self.read("single_pendulum.csv", &columns("t run theta - -"))?;
        for (kind, name) in [(ModelKind::Mlp, "network"), (ModelKind::Formula, "formula")] {
            let model = self.fit(&angles, &damped(kind, &["theta"]))?;
            // At rest, half the difference of the accelerations on either side is the factor on sin θ.
            let pull = model
                .without_damping()
                .field(&[PI - 0.5, 0.0, PI + 0.5, 0.0])?;
            self.at_most(
                &format!("angle alone, {name}: θ″/sin θ against 64.0"),
                (pull[1] - pull[3]) / (2.0 * 0.5f64.sin()) / 64.0 - 1.0,
                0.01,
            );
            let mut worst: f64 = 0.0;
            for run in runs(&whole).iter().filter(|run| run.len() >= 800) {
                let amplitude = |states: Vec<&Vec<f64>>| {
                    states[700..]
                        .iter()
                        .map(|y| (y[0] - PI).abs())
                        .fold(0.0, f64::max)
                };
                let path = simulate(&model, &run[0].1, 0.01, 800)?;
                worst = worst.max(
                    (amplitude(path.iter().collect())
                        / amplitude(run.iter().map(|row| &row.1).collect())
                        - 1.0)
                        .abs(),
                );
            }
            self.at_most(
                &format!("angle alone, {name}: amplitude after 8 s, worst run"),
                worst,
                0.03,
            );
        }
        Ok(())
    }

    fn double_pendulum(&mut self) -> Result<()> {
        let columns = columns("t run theta1,theta2 - omega1,omega2");
        let (seen, unseen) = hold_out(&self.read("double_pendulum.csv", &columns)?, &columns)?;
        let theirs = significant(forecast_error(&unseen, |from| Ok(published_flow(from)))?, 2);
        for (kind, name) in [(ModelKind::Mlp, "network"), (ModelKind::Formula, "formula")] {
            let model = self.fit(&seen, &damped(kind, &["theta1", "theta2"]))?;
            let error = forecast_error(&unseen, |from| simulate(&model, from, 0.01, 101))?;
            self.at_most(
                &format!("{name}: forecast error (rad); the authors' model has {theirs}"),
                error,
                0.01,
            );
            if kind == ModelKind::Formula {
                let terms = [
                    ("omega1^2", 2.0),
                    ("omega2^2", 2.0),
                    ("omega1*omega2*cos(theta1 - theta2)", 1.0),
                    ("cos(theta1)", 1.0),
                    ("cos(theta2)", 1.0),
                ];
                let published = published_pendulum();
                let gaps = terms.iter().zip(published).map(|((term, factor), theirs)| {
                    (factor * coefficient(&model, term) * published[0] / theirs - 1.0).abs()
                });
                let what = format!(
                    "formula of {} terms: the authors' 5, worst ratio",
                    model.terms().len()
                );
                self.at_most(&what, gaps.fold(0.0, f64::max), 0.05);
            }
        }
        Ok(())
    }

    fn gravity(&mut self, file: &str, spec: &str, gm: f64) -> Result<()> {
        let columns = columns(spec);
        let mut options = Options::default();
        options.model = ModelKind::Formula;
        options.particles = Some(3);
        let data = self.read(file, &columns)?;
        let model = self.fit(&data, &options)?;
        let inverse = format!(
            "1/sqrt({})",
            columns
                .q
                .iter()
                .map(|axis| format!("{axis}^2"))
                .collect::<Vec<_>>()
                .join(" + ")
        );
        self.at_most(
            "GM of the 1/r term",
            coefficient(&model, &inverse) / -gm - 1.0,
            1e-4,
        );
        self.at_most(
            "terms besides it and the kinetic energy",
            model.terms().len() as f64 - 2.0,
            0.0,
        );
        Ok(())
    }

    /// Compares periods over a few swings early and late in the motion, at the recorded amplitude.
    fn period(&mut self, file: &str, spec: &str, angles: &[&str]) -> Result<()> {
        let data = self.read(file, &columns(spec))?;
        let model = self
            .fit(&data, &damped(ModelKind::Mlp, angles))?
            .without_damping();
        let rows: Vec<(f64, f64)> = data
            .rows()
            .map(|row| (row.1, row.2[0]))
            .filter(|row| !row.1.is_nan())
            .collect();
        let rough = model.summary().horizon;
        let duration = rows[rows.len() - 1].0 - rows[0].0;
        for (name, share) in [("early", 0.0), ("late", 0.55)] {
            let begin = rows[0].0 + share * duration;
            let part: Vec<(f64, f64)> = rows
                .iter()
                .copied()
                .filter(|row| (begin..begin + 5.0 * rough).contains(&row.0))
                .collect();
            let (period, middle) = swing(&part)?;
            // The amplitude in the middle of the part stands for the whole of it.
            let center = begin + 2.5 * rough;
            let reach = part
                .iter()
                .filter(|row| (row.0 - center).abs() <= period / 2.0)
                .map(|row| row.1 - middle)
                .reduce(f64::max)
                .context("no rows")?;
            let path = simulate(&model, &[middle + reach, 0.0], period / TAU / 20.0, 600)?;
            let simulated = swing(
                &path
                    .iter()
                    .enumerate()
                    .map(|(n, y)| (n as f64 * period / TAU / 20.0, y[0]))
                    .collect::<Vec<_>>(),
            )?
            .0;
            self.at_most(
                &format!("period {name} on, against the recorded {period:.3}"),
                simulated / period - 1.0,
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
        latest: Default::default(),
    };
    checks.single_pendulum()?;
    checks.double_pendulum()?;
    checks.gravity("planets.csv", "t body x,y,z - vx,vy,vz", 2.959122e-4)?;
    checks.gravity(
        "horizons_mercury.txt",
        "JDTDB - X,Y,Z - VX,VY,VZ",
        1.32712e11,
    )?;
    checks.period("video_pendulum.txt", "t - func - -", &["func"])?;
    checks.period("torsion_wheel.csv", "1 - 4 - 5", &[])?;
    checks.period("tracked_pendulum.txt", "2 1 3 - 4", &["3"])?;

    let count = checks.rows.len();
    let mut section = Section::new("recordings", "Real recordings");
    section.text("Figures without a unit are relative errors.");
    section.table(
        "file | check | measured | limit | seconds to fit | result",
        checks.rows,
    );
    section.publish(&run.out)?;
    println!("{} passed, {} failed", count - checks.failed, checks.failed);
    ensure!(checks.failed == 0, "some checks on the recordings failed");
    Ok(())
}
