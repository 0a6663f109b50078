//! A plain written law that suits most systems roughly: unit masses, a quartic potential or gravity, linear friction, and a
//! constant gain for each input. Beside it, the parts of a written model can be tried quickly.

use hamfit_expr::Expr;

use super::setup::Setup;
use crate::{Constant, ModelKind, Options};

/// The potential of a position that is no angle.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Potential {
    Quartic,
    /// That of a constant force, which presses the motion against its wall.
    Slope,
}

/// With parts that suit the data it converges in half this many passes. With others it may creep on for ever.
const PASSES: usize = 48;

/// `options` with the backbone for the coordinates of `setup`, in place of a search.
pub(super) fn added_to(options: &Options, setup: &Setup<'_>, potential: Potential) -> Options {
    let setting = setup.sizes.setting();
    let coordinates = setting.coordinates;
    let stiffness = setting.scaling.time.powi(-2);
    let mut options = Options {
        model: ModelKind::Mlp,
        damping: false,
        epochs: Some(PASSES),
        ..options.clone()
    };
    options.formula.select = false;
    let mut count = 0;
    let constants = &mut options.constants;
    let mut term = |start: f64, function: String| {
        let name = format!("backbone_{count}");
        count += 1;
        constants.insert(name.clone(), Constant::free(start));
        format!("{name}*{function}")
    };
    let is_direct = |input: &&String| {
        !options
            .rates
            .values()
            .any(|rate| Expr::names_in(rate).contains(input))
    };
    let inputs: Vec<&String> = coordinates
        .signals
        .inputs
        .iter()
        .filter(is_direct)
        .collect();
    let mut energy = Vec::new();
    let mut offsets: Vec<String> = Vec::new();
    for (i, q) in coordinates.names[..coordinates.d()].iter().enumerate() {
        let offset = format!("(`{q}` - ({:e}))", setting.scaling.center[i]);
        energy.push(format!("`{q}_dot`^2/2"));
        if let Some(turn) = coordinates.turn(i) {
            let radians = std::f64::consts::TAU / turn;
            energy.push(term(
                -stiffness / (radians * radians),
                format!("cos({radians}*{offset})"),
            ));
            energy.push(term(0.0, format!("sin({radians}*{offset})")));
        } else if potential == Potential::Slope {
            energy.push(term(0.0, offset));
        } else {
            for power in 1..=4 {
                energy.push(term(
                    if power == 2 { stiffness / 2.0 } else { 0.0 },
                    format!("{offset}^{power}"),
                ));
            }
            for other in &offsets {
                energy.push(term(0.0, format!("{other}*{offset}")));
            }
            offsets.push(offset);
        }
        let mut forces: Vec<String> = options.forces.remove(q).into_iter().collect();
        forces.push(term(0.0, format!("`{q}_dot`")));
        for push in &inputs {
            forces.push(term(0.0, format!("`{push}`")));
        }
        options.forces.insert(q.clone(), forces.join(" + "));
    }
    options.energy = Some(energy.join(" + "));
    options
}
