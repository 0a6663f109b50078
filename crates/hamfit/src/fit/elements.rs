//! The walls and the hidden states that a search may add, each as a few lines of a written model.

use super::backbone::Potential;
use crate::{Constant, Delay, Impact, Options};

/// The frequencies from which one more mass starts, in units of the motion's own.
const FREQUENCIES: [f64; 4] = [1.4, 2.1, 0.7, 3.2];
/// A hidden spring starts with this share of the stiffness of the motion.
const STIFFNESS: f64 = 0.2;
/// The restitution from which a wall starts.
const RESTITUTION: f64 = 0.8;

/// A constant, its start, and its least and greatest value.
type Ranged<'a> = (&'a str, f64, [f64; 2]);
const ANY: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];
const POSITIVE: [f64; 2] = [0.0, f64::INFINITY];

/// A written model that extends the user's options.
#[derive(Clone)]
pub(super) struct Extension {
    pub(super) options: Options,
    /// What it is, and the rule that fixes its scale.
    pub(super) description: String,
    /// That of the backbone beside which it is tried.
    pub(super) potential: Potential,
    /// The constants without which its state is only the stretch of one more spring.
    pub(super) telling: Vec<String>,
}

impl Extension {
    /// `options` with these `rates`, and these constants, each with its start and its range.
    fn new(
        options: &Options,
        rates: &[(&str, String)],
        constants: &[Ranged<'_>],
        description: String,
    ) -> Self {
        let mut options = options.clone();
        for (state, rate) in rates {
            options.rates.insert((*state).to_owned(), rate.clone());
        }
        for &(name, start, [min, max]) in constants {
            let constant = Constant {
                min: Some(min),
                max: Some(max),
                ..Constant::free(start.clamp(min, max))
            };
            options.constants.insert(name.to_owned(), constant);
        }
        Self {
            options,
            description,
            potential: Potential::Quartic,
            telling: Vec::new(),
        }
    }
}

/// A lag of about this `time` between `input` and its force on `positions`. The rows show no rate beyond `fastest`.
pub(super) fn lag(
    options: &Options,
    input: &str,
    positions: &[String],
    time: f64,
    fastest: f64,
) -> Extension {
    let (z, rate) = (&format!("{input}_lagged"), &format!("{input}_rate"));
    let description = format!(
        "an actuator's lag: `{z}` follows `{input}` at the rate `{rate}`, and is in its units"
    );
    let equation = format!("`{rate}`*(`{input}` - `{z}`)");
    let mut lag = Extension::new(
        options,
        &[(z, equation)],
        &[(rate, 1.0 / time, [0.0, fastest])],
        description,
    );
    lag.options
        .delays
        .insert(input.to_owned(), Delay::Time(0.0));
    for q in positions {
        let gain = format!("{q}_gain");
        lag.options
            .forces
            .insert(q.clone(), format!("`{gain}`*`{z}`"));
        lag.options.constants.insert(gain, Constant::free(0.0));
    }
    lag
}

/// The states that may act on position `q`, whose motion has this `time` scale and this `spread`. The plainest come first.
pub(super) fn hidden_forces(
    options: &Options,
    q: &str,
    time: f64,
    spread: f64,
    fastest: f64,
) -> Vec<Extension> {
    let steepest = fastest * time / spread;
    let named = |part: &str| format!("{q}_{part}");
    let [z, k, rate, yielding, shape] =
        &["stretch", "stiffness", "relaxation", "yield", "shape"].map(named);
    let [w, omega, decay] = &["carried", "omega", "decay"].map(named);
    let v = format!("`{q}_dot`");
    let spring = |kind: &str, rates: &[(&str, String)], constants: &[Ranged<'_>]| {
        let telling = constants.iter().map(|own| own.0.to_owned()).collect();
        let constants = [constants, &[(k, STIFFNESS / (time * time), POSITIVE)]].concat();
        let description =
            format!("{kind}: `{z}` is the stretch of its spring, in the units of `{q}`");
        let mut own = Extension::new(options, rates, &constants, description);
        own.telling = telling;
        own.options
            .forces
            .insert(q.to_owned(), format!("-`{k}`*`{z}`"));
        own
    };
    let maxwell = format!("{v} - `{rate}`*`{z}`");
    let dahl = format!("{v} - `{yielding}`*abs({v})*`{z}`");
    let bouc_wen = format!("{dahl} - `{shape}`*{v}*abs(`{z}`)");
    let mut all = vec![
        spring(
            "a relaxing force (Maxwell's element)",
            &[(z, maxwell)],
            &[(rate, 1.0 / time, [0.0, fastest])],
        ),
        spring(
            "a hysteretic force (Dahl's model)",
            &[(z, dahl)],
            &[(yielding, 2.0 / spread, [0.0, steepest])],
        ),
        spring(
            "a hysteretic force (the model of Bouc and Wen)",
            &[(z, bouc_wen)],
            &[
                (yielding, 2.0 / spread, [0.0, steepest]),
                (shape, 0.0, [-steepest, steepest]),
            ],
        ),
    ];
    let rates = [
        (z.as_str(), format!("{v} - `{w}`")),
        (
            w.as_str(),
            format!("`{omega}`^2*`{z}` + 2*`{decay}`*({v} - `{w}`)"),
        ),
    ];
    for frequency in FREQUENCIES.map(|share| share / time) {
        let kind = format!("one more mass, with the velocity `{w}`");
        all.push(spring(
            &kind,
            &rates,
            &[
                (omega, frequency, [0.0, fastest]),
                (decay, 0.0, [-1.0 / time, fastest / 2.0]),
            ],
        ));
    }
    all
}

/// A wall on position `q` at about this `place`, from which the motion keeps to the side of this `sign`.
pub(super) fn wall(options: &Options, q: &str, place: f64, sign: f64) -> Extension {
    let (wall, restitution) = (format!("{q}_wall"), format!("{q}_restitution"));
    let description = format!("a wall, from which `{q}` rebounds at `{wall}`");
    let constants = [
        (wall.as_str(), place, ANY),
        (&restitution, RESTITUTION, [0.0, 1.0]),
    ];
    let mut own = Extension::new(options, &[], &constants, description);
    let gap = if sign > 0.0 {
        format!("`{q}` - `{wall}`")
    } else {
        format!("`{wall}` - `{q}`")
    };
    own.options
        .impacts
        .push(Impact::new(&gap, &format!("`{restitution}`")));
    own
}
