//! Whether the data single out the formula that was chosen.

use hamfit_core::{Dynamics, States, percent, significant};
use hamfit_model::Mass;
use hamfit_solve::{Regression, norm};

use super::new_starts::NewStarts;
use super::statistics::variation;
use super::{Case, Finding};
use crate::{Assessable, Grade};

/// Two laws are the same if their energies differ by less than this share of its variation.
const SAME: f64 = 1e-3;
/// An energy is open if it is uncertain by more than this share, about what a plot of it shows.
const OPEN: f64 = 0.02;
/// A motion is open if another law changes it by more than this share, as much as a good forecast may miss by.
const OPEN_MOTION: f64 = crate::grade::GOOD;
/// A rival whose score is worse by less than this has odds of more than one in seven.
const LIKELY: f64 = 4.0;
/// A velocity follows from a position if a polynomial of this degree leaves less than this share of its variance.
const PATH_DEGREE: i32 = 5;
const ONE_PATH: f64 = 0.05;

/// The share of the variation of the energy of `own` over `states` that no scale and zero of that of `other` gives. For states without
/// inertia it is the share by which their rates differ, if that is larger.
fn difference(own: &dyn Dynamics, other: &dyn Dynamics, states: &States) -> f64 {
    let mut share = 0.0;
    let energies = |model: &dyn Dynamics| Some(model.energy()?.value(&model.canonical(states)));
    if let Some((own, other)) = energies(own).zip(energies(other)) {
        let ones = vec![1.0; own.len()];
        share = (Regression::new(&[ones, other], &own).squares() / variation(&own)).sqrt();
    }
    let [rates, others] = [own, other].map(|model| {
        let mut rates = States::default();
        model.flow().eval(&model.canonical(states), &mut rates);
        rates
    });
    for i in own.coordinates().first_order_states() {
        let gaps = rates.row(i).iter().zip(others.row(i)).map(|(a, b)| a - b);
        share = share.max(norm(gaps) / norm(rates.row(i).iter().copied()));
    }
    share
}

/// What the formula of `case` gives, in words.
fn subject(case: &Case<'_, impl Assessable>) -> &'static str {
    if case.outcome.model.coordinates().d() > 0 {
        "H"
    } else {
        "the rates"
    }
}

/// A formula whose coefficients leave the energy open.
pub(super) fn uncertain_shape(case: &Case<'_, impl Assessable>) -> Option<Finding> {
    let model = &case.outcome.model;
    let precision = case
        .outcome
        .precision
        .as_ref()
        .filter(|_| case.composition().is_law)?;
    let share = model.shape_error(precision, &case.coverage.mixed_states())?;
    // With a mass that turns negative there, the share is not a number.
    if share.is_nan() {
        let text = "Between the paths of the data the formula is undefined, or its masses turn negative, so it may not be the law. \
 Record runs from other starts.";
        return Some(Finding {
            text: text.to_owned(),
            ceiling: Grade::Unconfirmed,
        });
    }
    let text = format!(
        "The data leave the formula open: its errors make {} uncertain by {}. Record longer runs, or runs from other starts.",
        subject(case),
        percent(share)
    );
    (share > OPEN).then_some(Finding {
        text,
        ceiling: Grade::Unconfirmed,
    })
}

/// A position whose mass could be zero. It then only follows the others, and the rows say nothing of a motion of its own.
pub(super) fn massless(case: &Case<'_, impl Assessable>) -> Option<Finding> {
    let model = &case.outcome.model;
    let precision = case.outcome.precision.as_ref()?;
    // A body that is too light to pull the others still moves by their law.
    if model.coordinates().particles.is_some() {
        return None;
    }
    let is_open = |mass: &Mass| mass.standard_error.is_some_and(|error| error > mass.value);
    let mass = model.masses(precision).into_iter().find(is_open)?;
    let text = format!(
        "The data do not show that `{}` has a mass, so it only follows the rest in this law. Record runs from other starts.",
        case.name(mass.position)
    );
    Some(Finding {
        text,
        ceiling: Grade::Unconfirmed,
    })
}

/// The best other law that the data cannot tell from the formula.
pub(super) fn runner_up(case: &Case<'_, impl Assessable>) -> Option<Finding> {
    let states = case.coverage.mixed_states();

    let differences = case
        .outcome
        .rivals
        .iter()
        .filter(|rival| rival.is_as_plain)
        .map(|rival| {
            (
                rival,
                difference(&case.outcome.model, &rival.model, &states),
            )
        });
    let (rival, share) = differences.into_iter().find(|&(_, share)| share > SAME)?;
    let is_open = rival.handicap < LIKELY && share > OPEN;
    let text = format!(
        "The data cannot tell this law from the runner-up, {}{}, which differs by {} \
 where they have not been. {}",
        if rival.model.coordinates().d() > 0 {
            "H = "
        } else {
            ""
        },
        rival.model.outline(),
        percent(share),
        if is_open {
            "Record runs from other starts to decide."
        } else {
            "The first is simpler, or fits a little better."
        }
    );
    Some(Finding {
        text,
        ceiling: if is_open {
            Grade::Unconfirmed
        } else {
            Grade::Good
        },
    })
}

/// A likely rival, plain or not, under which the system would move otherwise from new starts. Its energy may be all but the same:
/// a force that does no work adds nothing to that.
pub(super) fn other_motion(case: &Case<'_, impl Assessable>) -> Option<Finding> {
    let rivals = case.outcome.rivals.iter();
    let likely: Vec<_> = rivals.filter(|rival| rival.handicap < LIKELY).collect();
    let starts = (!likely.is_empty()).then(|| NewStarts::new(case))?;
    let mut differences = likely
        .into_iter()
        .map(|rival| (rival, starts.difference(&rival.model)));
    let (rival, share) = differences.find(|&(_, share)| share > OPEN_MOTION)?;
    let text = format!(
        "Under a rival law, at odds of {} to 1, motions from other starts differ by {}. Record runs from other starts to decide.",
        significant(rival.odds(), 2),
        percent(share)
    );
    Some(Finding {
        text,
        ceiling: Grade::Unconfirmed,
    })
}

/// A law that was learned from positions of which one follows from another. Off that curve the data say nothing of it.
pub(super) fn one_curve(case: &Case<'_, impl Assessable>) -> Option<Finding> {
    let [follower, leader] = case.tied?.map(|i| case.name(i));
    let text = format!(
        "`{follower}` follows from `{leader}` in these data, so they show the law along one curve only. If the two can move \
         apart, record runs in which they do."
    );
    (!case.composition().is_written).then_some(Finding {
        text,
        ceiling: Grade::Unconfirmed,
    })
}

/// A law of more than one force that was learned from a motion which never turns back. Along one such path a velocity follows from the position,
/// so any force of the one can pass for a force of the other.
pub(super) fn one_path(case: &Case<'_, impl Assessable>) -> Option<Finding> {
    let model = &case.outcome.model;
    let coordinates = model.coordinates();
    let d = coordinates.d();
    let composition = case.composition();
    let is_conservative = !composition.is_damped && !composition.may_be_fed;
    let is_plain = is_conservative && (1..=d + 1).contains(&composition.terms);
    // A drive or a further state sets the motion apart from its position. A force that feeds it from within does not.
    let is_autonomous = !coordinates.signals.is_driven() && coordinates.is_mechanical();
    if is_plain || composition.is_written || !is_autonomous {
        return None;
    }
    let marks = case.coverage.landmarks();
    let follows_position = |i: usize| {
        let power = |power: i32| {
            marks
                .row(i)
                .iter()
                .map(|x| ((x - model.center(i)) / model.spreads()[i]).powi(power))
                .collect()
        };
        let powers: Vec<Vec<f64>> = (0..=PATH_DEGREE).map(power).collect();
        Regression::new(&powers, marks.row(d + i)).squares()
            < ONE_PATH * variation(marks.row(d + i))
    };
    let text = "The motion never swings: its velocity follows from its position. The data then cannot tell a potential from \
        friction, nor from a law of first order. Record runs from other starts, or give the column with --x.";
    (0..d).all(follows_position).then(|| Finding {
        text: text.to_owned(),
        ceiling: Grade::Unconfirmed,
    })
}

/// Constants of a written model that the data do not fix.
pub(super) fn open_constants(case: &Case<'_, impl Assessable>) -> Vec<Finding> {
    let model = &case.outcome.model;
    let Some(precision) = &case.outcome.precision else {
        return Vec::new();
    };
    constant_findings(
        model.open_constants(precision),
        &model.named_constants(None),
    )
}

/// What is to be said of these `groups` of open constants, and of the `constants` that are at their bounds.
pub(crate) fn constant_findings(
    groups: Vec<Vec<String>>,
    constants: &[hamfit_model::FittedConstant],
) -> Vec<Finding> {
    let open = |group: Vec<String>| match &group[..] {
        [name] => format!(
            "The data do not determine the constant `{name}`. Fix it with `value`, or remove it."
        ),
        _ => format!(
            "The data cannot separate the constants `{}`: only combinations of them are known. Fix some with `value`.",
            group.join("`, `")
        ),
    };
    let mut texts: Vec<String> = groups.into_iter().map(open).collect();
    for constant in constants.iter().filter(|constant| constant.is_at_bound) {
        texts.push(format!(
            "The constant `{}` ends at its bound, so the other errors take it as fixed there.",
            constant.name
        ));
    }
    texts
        .into_iter()
        .map(|text| Finding {
            text,
            ceiling: Grade::Good,
        })
        .collect()
}
