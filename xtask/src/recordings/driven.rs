//! Checks on driven systems: free runs under recorded inputs that the fit never had.

use anyhow::Result;
use hamfit::{Columns, Constant, Data, Model, ModelKind, Options};

use super::{Checks, KINDS, columns, damped};

/// The interval of the Silverbox, and the rows of its test that may set the initial state.
const SILVERBOX_INTERVAL: f64 = 0.001_638_4;
const SILVERBOX_LEAD: usize = 50;
/// The rows of the arm that give a start, and those that are then forecast.
const ARM_LEAD: usize = 25;
const ARM_FORECAST: usize = 250;
/// The limit of its mean error in radians, and the most that the miss in `docs/recordings.md` is allowed to grow to.
const ARM_LIMIT: f64 = 0.045;
const ARM_KNOWN_MISS: f64 = 0.05;

/// One run: its times, and its rows with their inputs.
struct Run {
    times: Vec<f64>,
    rows: Vec<Vec<f64>>,
}

impl Run {
    fn add_to(&self, data: &mut Data, rows: std::ops::Range<usize>) -> Result<()> {
        Ok(data.push(&self.times[rows.clone()], &self.rows[rows].concat())?)
    }
}

/// The root mean square error of the first `count` columns of `data` after the `lead` of each run.
fn free_run_error(model: &Model, data: &Data, lead: usize, count: usize) -> Result<f64> {
    let followed = model.follow(data, Some(lead))?;
    let measured: Vec<_> = followed.iter().zip(data.rows()).collect();
    let mut squares = Vec::new();
    for run in measured.chunk_by(|a, b| a.0.trajectory == b.0.trajectory) {
        for (ours, (_, _, theirs)) in &run[lead..] {
            squares.extend((0..count).map(|i| (ours.values[i] - theirs[i]).powi(2)));
        }
    }
    Ok((squares.iter().sum::<f64>() / squares.len() as f64).sqrt())
}

/// Two rigid links with motors. The friction is left to `--damping`, as for the other fits.
fn textbook_arm() -> Options {
    let mut options = damped(ModelKind::Mlp, &["q1", "q2"]);
    options.energy = Some(
        "a*v1^2/2 + b*(v1 + v2)^2/2 + c*cos(q2)*v1*(v1 + v2) - g1*cos(q1) - g2*cos(q1 + q2)"
            .to_owned(),
    );
    for (name, start) in [
        ("a", 0.1),
        ("b", 0.03),
        ("c", 0.03),
        ("g1", 3.0),
        ("g2", 1.0),
    ] {
        options
            .constants
            .insert(name.to_owned(), Constant::free(start));
    }
    for (joint, torque) in [("q1", "torque1"), ("q2", "torque2")] {
        options.forces.insert(joint.to_owned(), torque.to_owned());
    }
    options
}

impl Checks<'_> {
    pub(super) fn silverbox(&mut self) -> Result<()> {
        let mut columns = columns("- - y - -");
        columns.dt = Some(SILVERBOX_INTERVAL);
        columns.input = vec!["u".to_owned()];
        let test = self.read("../driven/silverbox_test.csv", &columns)?;
        let training = self.read("../driven/silverbox_train.csv", &columns)?;
        for ((kind, name), limit) in KINDS.into_iter().zip([0.36, 0.27]) {
            if self.is_quick && kind == ModelKind::Mlp {
                continue;
            }
            let model = self.fit(&training, &damped(kind, &[]))?;
            let error = 1e3 * free_run_error(&model, &test, SILVERBOX_LEAD, 1)?;
            self.at_most(
                &format!("{name}: free run over the multisine test (mV)"),
                error,
                limit,
            );
        }
        Ok(())
    }

    /// The runs of the arm, each row with its torques.
    fn arm_runs(&mut self) -> Result<Vec<Run>> {
        let data = self.read(
            "../driven/two_link.csv",
            &columns("t run q1,q2,v1,v2,torque1,torque2 - -"),
        )?;
        let run = |rows: super::runs::Run| Run {
            times: rows.iter().map(|row| row.time).collect(),
            rows: rows.into_iter().map(|row| row.values).collect(),
        };
        Ok(super::runs::runs(&data).into_iter().map(run).collect())
    }

    /// Leaves out each run in turn. Quick checks do without the textbook model.
    pub(super) fn two_link_arm(&mut self) -> Result<()> {
        let runs = self.arm_runs()?;
        let mut names: Columns = columns("- - q1,q2 - v1,v2");
        names.input = vec!["torque1".to_owned(), "torque2".to_owned()];
        let mut errors = Vec::new();
        let mut textbook_errors = Vec::new();
        for (left_out, unseen) in runs.iter().enumerate() {
            let mut training = Data::new(&names)?;
            for (_, run) in runs.iter().enumerate().filter(|(n, _)| *n != left_out) {
                run.add_to(&mut training, 0..run.times.len())?;
            }
            let mut test = Data::new(&names)?;
            for first in (0..unseen.times.len() - ARM_LEAD - ARM_FORECAST).step_by(ARM_FORECAST / 2)
            {
                unseen.add_to(&mut test, first..first + ARM_LEAD + ARM_FORECAST)?;
            }
            let model = self.fit(&training, &damped(ModelKind::Formula, &["q1", "q2"]))?;
            let error = free_run_error(&model, &test, ARM_LEAD, 2)?;
            errors.push(error);
            if self.is_quick {
                continue;
            }
            let textbook =
                free_run_error(&self.fit(&training, &textbook_arm())?, &test, ARM_LEAD, 2)?;
            textbook_errors.push(textbook);
            let what = format!(
                "formula: forecast error (rad) in run {}, beside the textbook model's",
                left_out + 1
            );
            self.note(&what, error, textbook);
        }
        let mean = |errors: &[f64]| errors.iter().sum::<f64>() / errors.len() as f64;
        let what = format!(
            "formula: mean forecast error (rad) over {} runs",
            errors.len()
        );
        if !self.is_quick {
            self.at_most(
                &format!("{what}, against the textbook model's"),
                mean(&errors),
                mean(&textbook_errors),
            );
        }
        self.known_miss(&what, mean(&errors), ARM_LIMIT, ARM_KNOWN_MISS);
        Ok(())
    }
}
