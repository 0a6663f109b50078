//! What a formula search may add to the columns: a state that none of them holds, or a wall.
//!
//! Each is a few lines of a written model, beside which the search finds the rest of the law. They are compared by brief fits
//! of a small network, and only the best gets a search of its own. It is kept if it forecasts the fitted rows clearly better.

use hamfit_assess::{Assessment, Fitted};
use hamfit_core::Stop;
use hamfit_solve::Budget;
use hamfit_train::Pilot;

use super::Fit;
use super::judge::Judged;
use super::setup::Setup;
use crate::{Constant, Delay, Error, Grade, Impact, ModelKind, Options};

/// With more positions there are too many places for an extension.
const MOST_POSITIONS: usize = 2;
/// An extension gets a search if its brief fit leaves at most this share of the variance. The same share puts it ahead of a
/// plainer one.
const PROMISING: f64 = 0.8;
/// It is kept if the errors of its forecasts are at most this share of those without it: half the variance.
const CLEARLY_BETTER: f64 = 0.7;
/// The frequencies from which one more mass starts, in units of the motion's own.
const FREQUENCIES: [f64; 3] = [0.6, 1.4, 3.0];
/// The restitution from which a wall starts, and the damping ratio of one more mass.
const RESTITUTION: f64 = 0.8;
const DAMPING_RATIO: f64 = 0.02;

/// A written model that extends the user's options.
struct Extension {
    options: Options,
    /// What it is, and the rule that fixes its scale.
    description: String,
}

impl Extension {
    /// `options` with these `rates`, and these constants, which start as given and are positive where they start so.
    fn new(
        options: &Options,
        rates: &[(&str, String)],
        constants: &[(&str, f64)],
        description: String,
    ) -> Self {
        let mut options = options.clone();
        for (state, rate) in rates {
            options.rates.insert((*state).to_owned(), rate.clone());
        }
        for &(name, start) in constants {
            let min = (start > 0.0).then_some(0.0);
            options.constants.insert(
                name.to_owned(),
                Constant {
                    min,
                    ..Constant::free(start)
                },
            );
        }
        Self {
            options,
            description,
        }
    }
}

/// A lag between `input` and its force, with about this `time`.
fn lag(options: &Options, input: &str, time: f64) -> Extension {
    let (z, rate) = (&format!("{input}_lagged"), &format!("{input}_rate"));
    let description = format!(
        "an actuator's lag: `{z}` follows `{input}` at the rate `{rate}`, and is in its units"
    );
    let equation = format!("`{rate}`*(`{input}` - `{z}`)");
    let mut lag = Extension::new(
        options,
        &[(z, equation)],
        &[(rate, 1.0 / time)],
        description,
    );
    lag.options
        .delays
        .insert(input.to_owned(), Delay::Time(0.0));
    lag
}

/// The states that may act on position `q`, whose motion has this `time` scale and this `spread`. The plainest come first.
fn hidden_forces(options: &Options, q: &str, time: f64, spread: f64) -> Vec<Extension> {
    let named = |part: &str| format!("{q}_{part}");
    let [z, rate, yielding, shape] = &["stretch", "relaxation", "yield", "shape"].map(named);
    let v = format!("`{q}_dot`");
    let described =
        |kind: &str| format!("{kind}: `{z}` is the stretch of its spring, in the units of `{q}`");
    let dahl = format!("{v} - `{yielding}`*abs({v})*`{z}`");
    let bouc_wen = format!("{dahl} - `{shape}`*{v}*abs(`{z}`)");
    let mut all = vec![
        Extension::new(
            options,
            &[(z, format!("{v} - `{rate}`*`{z}`"))],
            &[(rate, 1.0 / time)],
            described("a relaxing force (Maxwell's element)"),
        ),
        Extension::new(
            options,
            &[(z, dahl)],
            &[(yielding, 2.0 / spread)],
            described("a hysteretic force (Dahl's model)"),
        ),
        Extension::new(
            options,
            &[(z, bouc_wen)],
            &[(yielding, 2.0 / spread), (shape, -0.5 / spread)],
            described("a hysteretic force (the model of Bouc and Wen)"),
        ),
    ];
    let [z, w, omega, decay] = &["spring", "carried", "omega", "decay"].map(named);
    let rates = [
        (z.as_str(), format!("`{w}` - {v}")),
        (
            w.as_str(),
            format!("-`{omega}`^2*`{z}` - 2*`{decay}`*(`{w}` - {v})"),
        ),
    ];
    for frequency in FREQUENCIES.map(|share| share / time) {
        let description = format!(
            "one more mass, on a spring: `{z}` is the stretch of that spring, in the units of `{q}`, and `{w}` the velocity of the mass"
        );
        all.push(Extension::new(
            options,
            &rates,
            &[(omega, frequency), (decay, DAMPING_RATIO * frequency)],
            description,
        ));
    }
    all
}

/// A wall on position `q` at about this `place`, from which the motion keeps to the side of this `sign`.
fn wall(options: &Options, q: &str, place: f64, sign: f64) -> Extension {
    let (wall, restitution) = (format!("{q}_wall"), format!("{q}_restitution"));
    let description = format!("a wall, from which `{q}` rebounds at `{wall}`");
    let mut own = Extension::new(options, &[], &[], description);
    let gap = if sign > 0.0 {
        format!("`{q}` - `{wall}`")
    } else {
        format!("`{wall}` - `{q}`")
    };
    own.options
        .impacts
        .push(Impact::new(&gap, &format!("`{restitution}`")));
    own.options.constants.insert(wall, Constant::free(place));
    let bounded = Constant {
        min: Some(0.0),
        max: Some(1.0),
        ..Constant::free(RESTITUTION)
    };
    own.options.constants.insert(restitution, bounded);
    own
}

/// The errors of the forecasts `own` over those of `other`, as a geometric mean over the columns.
fn error_ratio(own: &Assessment, other: &Assessment) -> f64 {
    let pairs = own.scores.iter().zip(&other.scores);
    let logarithms: Vec<f64> = pairs
        .map(|(own, other)| (own.error / other.error).ln())
        .collect();
    (logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp()
}

impl Setup<'_> {
    /// Whether its law is wholly up to the search.
    pub(super) fn may_extend(&self) -> bool {
        let Self {
            options, meaning, ..
        } = self;
        let coordinates = &meaning.coordinates;
        options.model == ModelKind::Formula
            && options.searches()
            && options.formula.built_in
            && options.formula.states
            && options.expressions().next().is_none()
            && options.coordinates.is_empty()
            && coordinates.rates.is_some()
            && coordinates.sensors.is_empty()
            && (1..=MOST_POSITIONS).contains(&coordinates.d())
    }

    /// All extensions, with the inputs read as they are now.
    fn extensions(&self) -> Vec<Extension> {
        let recording = &self.prepared.recording;
        let setting = self.sizes.setting();
        let coordinates = setting.coordinates;
        let time = recording.time_scale();
        let mut options = self.options.clone();
        let mut all = Vec::new();
        options.hold =
            Some(recording.series.hold).filter(|_| !coordinates.signals.inputs.is_empty());
        for (input, &delay) in coordinates
            .signals
            .inputs
            .iter()
            .zip(&recording.series.delays)
        {
            if !options.delays.contains_key(input) {
                all.push(lag(&options, input, delay.max(recording.interval())));
            }
        }
        for (i, q) in coordinates.names[..coordinates.d()].iter().enumerate() {
            for (place, sign) in recording.walls(i) {
                all.push(wall(&options, q, place, sign));
            }
            all.extend(hidden_forces(&options, q, time, setting.scaling.spread[i]));
        }
        all
    }
}

impl Fit<'_> {
    /// A brief fit of `setup`.
    fn brief_fit(&self, setup: &Setup<'_>, budget: &Budget<'_>) -> Option<Pilot> {
        let (options, plan) = setup.pilot_plan().ok()?;
        let integrator = self.integrator_of(&plan, budget);
        let task = plan.task(
            &options,
            &setup.prepared.recording,
            &[],
            &integrator,
            budget,
        );
        let first = hamfit_train::pilot(&task, None)?;
        hamfit_train::pilot(&task, Some(&first))
    }

    /// The extension of `plain` whose brief fit is the best, if that is promising.
    fn most_promising<'a>(
        &self,
        plain: &Setup<'_>,
        data: &'a crate::Data,
        stop: &Stop<'_>,
    ) -> Option<(Setup<'a>, String)> {
        let budget = &plain.budget(stop);
        let without = self.brief_fit(plain, budget)?;
        let mut least = 1.0;
        let mut best = None;
        for Extension {
            options,
            description,
        } in plain.extensions()
        {
            // A name may be taken by a column.
            let Ok(mut setup) = Setup::new(data, options, &plain.prepared.test) else {
                continue;
            };
            setup
                .delays
                .start_from(&plain.prepared.recording.series.delays);
            setup.prepared.recording.series.delays = setup.delays.values();
            let Some(pilot) = self.brief_fit(&setup, budget) else {
                continue;
            };
            let ratio = pilot.variance_ratio(&without);
            tracing::debug!("with {description}, the variance changes by {ratio}");
            // A lag that takes the place of a delay is no larger a model, so it need only be better.
            let is_exchange = setup.delays.kept().len() < plain.delays.kept().len();
            if ratio < least * if is_exchange { 1.0 } else { PROMISING } {
                least = ratio;
                setup.equations = pilot.model.equations();
                best = Some((setup, description));
            }
        }
        best
    }

    /// `judged`, which is the model of `plain`, or a clearly better one with an extension. That gets the `remarks` too.
    pub(super) fn extend(
        &mut self,
        plain: &Setup<'_>,
        mut judged: Judged,
        remarks: &[String],
        stop: &Stop<'_>,
    ) -> Judged {
        let is_settled =
            judged.model.summary().grade == Grade::Good && plain.delays.kept().is_empty();
        if judged.is_white || is_settled || stop.is_set() {
            return judged;
        }
        let data = self.data;
        let extended = self.most_promising(plain, data, stop).map(|(mut setup, description)| -> Result<Judged, Error> {
            tracing::info!("the law leaves a pattern, so the search is repeated with {description}");
            setup.meaning.notes.extend_from_slice(remarks);
            setup.meaning.notes.push(format!("the search added {description}; `formula.states = false` in a config forbids that"));
            self.fit_setup(&mut setup, false, true, stop)
        });
        if stop.is_set() {
            judged.model.saved.record.summary.interrupted = true;
            return judged;
        }
        let Some(Ok(extended)) = extended else {
            return judged;
        };
        let ratio = extended
            .training
            .as_ref()
            .zip(judged.training.as_ref())
            .map(|(own, other)| error_ratio(own, other));
        tracing::debug!("with the extension, the errors change by {ratio:?}");
        if extended.is_white || ratio.is_some_and(|ratio| ratio < CLEARLY_BETTER) {
            extended
        } else {
            judged
        }
    }
}
