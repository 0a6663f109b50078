//! A model set against a recording: all that the figures of its report show.

use hamfit_prepare::{LONGEST_WINDOW, Prepared, Recording, Rows, Series, count_rows, spread_out};
use hamfit_train::{Forecast, Forecaster, Innovations};

use crate::{Assessable, Assessment, Balance, Band, Subject, Trial};

/// The periods over which the energy is balanced.
const BALANCE_PERIODS: f64 = 8.0;
/// The forecasts that get a band.
const BANDED_FORECASTS: usize = 3;

/// How much of some data a fit has seen.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Seen {
    /// It is the very data of the fit.
    Own,
    /// The fit knew so many of its rows.
    Rows(usize),
    /// The model's file is too old to tell.
    Unknown,
}

/// The parts of `stretches` whose rows are `wanted`.
pub(crate) fn parts_where(stretches: &[Rows], wanted: impl Fn(usize) -> bool) -> Vec<Rows> {
    let mut parts: Vec<Rows> = Vec::new();
    for rows in stretches {
        for n in rows.clone().filter(|&n| wanted(n)) {
            match parts.last_mut() {
                Some(last) if last.end == n && n > rows.start => last.end += 1,
                _ => parts.push(n..n + 1),
            }
        }
    }
    parts
}

/// A forecast with its band.
pub struct BandedForecast {
    /// The forecast.
    pub forecast: Forecast,
    /// The variance of a new measurement of each of its values, if the model has errors.
    pub variances: Option<Vec<f64>>,
}

impl BandedForecast {
    /// A few of `forecasts`, each with its `variances`.
    pub(crate) fn some_of(
        forecasts: &[Forecast],
        variances: impl Fn(&Forecast) -> Option<Vec<f64>>,
    ) -> Vec<Self> {
        let banded = |forecast: Forecast| Self {
            variances: variances(&forecast),
            forecast,
        };
        spread_out(forecasts, BANDED_FORECASTS)
            .into_iter()
            .map(banded)
            .collect()
    }
}

/// How a model does on a recording.
pub struct Examination {
    /// The recording.
    pub series: Series,
    /// The time of a typical swing in it.
    pub period: f64,
    /// How much of it the fit has seen.
    pub known: Seen,
    /// Its stretches of motion.
    pub stretches: Vec<Rows>,
    /// Those that the fit may have used.
    pub seen: Vec<Rows>,
    /// Those that it cannot have.
    pub unseen: Vec<Rows>,
    /// The forecasts of the latter.
    pub forecasts: Vec<Forecast>,
    /// Their scores and their grade.
    pub assessment: Assessment,
    /// A few of them.
    pub banded: Vec<BandedForecast>,
    /// Those of each output in the unseen rows. Empty if there are none, or the flow fails.
    pub innovations: Vec<Innovations>,
    /// The balance of energy in one stretch, if something feeds the motion.
    pub balance: Option<Balance>,
}

/// A free run over the first periods of the longest of `stretches`.
fn long_run(subject: Subject<'_>, recording: &Recording, stretches: &[Rows]) -> Option<Forecast> {
    let rows = stretches.iter().max_by_key(|rows| rows.len())?;
    let period = (recording.period() / recording.interval()).ceil();
    let end = rows
        .end
        .min(rows.start + (BALANCE_PERIODS * period) as usize);
    let lead = (period as usize / 2).clamp(2, LONGEST_WINDOW);
    let run = subject
        .forecaster(recording)
        .follow(rows.start..end, lead)?;
    (!run.states.is_empty()).then_some(run)
}

impl Examination {
    /// That of `model`, which forecasts as `subject`, on the `prepared` data. Its fit may have used each row that `is_seen`.
    /// The user's energy is `gain` times its own.
    pub fn new(
        model: &dyn Assessable,
        subject: Subject<'_>,
        gain: f64,
        prepared: Prepared,
        is_seen: &[bool],
    ) -> Self {
        let Prepared {
            recording,
            stretches,
            ..
        } = prepared;
        let seen = parts_where(&stretches, |n| is_seen[n]);
        let mut unseen = parts_where(&stretches, |n| !is_seen[n]);
        unseen.retain(|rows| rows.len() > recording.series.fewest_intervals());
        let Trial {
            forecasts,
            assessment,
            ..
        } = subject.test(&recording, &unseen, &stretches, &[]);

        let forecaster = subject.forecaster(&recording);
        let banded = BandedForecast::some_of(&forecasts, |forecast| {
            subject
                .noise
                .variances(forecaster, forecast, subject.precision?, Band::Scatter)
        });
        let filter = Forecaster {
            noise: subject.noise.best(),
            ..forecaster
        };
        let innovations = filter.innovations(&unseen, recording.time_scale());

        let mut balance = None;
        if model.energy().is_some()
            && model.composition().may_be_fed
            && let Some(run) = long_run(subject, &recording, &stretches)
        {
            balance = Balance::new(model, gain, &recording.series, &run);
        }
        Self {
            period: recording.period(),
            known: Seen::Rows(count_rows(&seen)),
            innovations: innovations.unwrap_or_default(),
            series: recording.series,
            stretches,
            seen,
            unseen,
            forecasts,
            assessment,
            banded,
            balance,
        }
    }
}
