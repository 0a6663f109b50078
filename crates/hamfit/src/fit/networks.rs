//! The networks that a fit starts with, and those that it ended with in words.

use hamfit_core::listed;
use hamfit_model::{Layout, Masses, Model};
use hamfit_prepare::{Recording, count_rows};
use hamfit_train::{find_pieces, single_pieces};

use super::plan::Setting;
use crate::{Optimizer, Options};

/// The default width, which is the paper's.
const WIDTH: usize = 100;
/// In many dimensions each needs this many neurons, as far as there are this many measured values for each weight.
const WIDTH_PER_DIMENSION: usize = 3;
const VALUES_PER_WEIGHT: usize = 10;
/// With velocities the networks see only positions, and the form of H does the rest. Gauss–Newton starts with this
/// many neurons for each position, and adds more if they are needed. Adam cannot, and so starts with this many times more.
const WIDTH_PER_POSITION: usize = 6;
const ADAMS_MARGIN: usize = 4;
/// Up to this many positions, all of the mass matrix varies with all of them from the start. Up to this many, it may
/// come to vary in pairs.
const GENERAL_MASSES: usize = 4;
const LINKED_MASSES: usize = 10;

fn default_width(options: &Options, recording: &Recording) -> usize {
    let dim = recording.series.dim;
    if recording.series.rates.is_none() && recording.series.positions > 0 {
        let determined = count_rows(&recording.training) / VALUES_PER_WEIGHT;
        return (WIDTH_PER_DIMENSION * dim).min(determined).max(WIDTH);
    }
    let margin = if options.optimizer == Some(Optimizer::Adam) {
        ADAMS_MARGIN
    } else {
        1
    };
    (margin * WIDTH_PER_POSITION * (dim - recording.series.positions)).min(WIDTH)
}

/// The widths of the network that sees everything, and the other networks.
pub(super) fn choose(
    options: &Options,
    setting: &Setting<'_>,
    recording: &Recording,
) -> (Vec<usize>, Layout) {
    let coordinates = setting.coordinates;
    let d = coordinates.d();
    let hidden = options
        .hidden
        .clone()
        .unwrap_or_else(|| vec![default_width(options, recording)]);
    let has_velocities = coordinates.rates.is_some();
    let is_plain = !options.structure
        || options.optimizer == Some(Optimizer::Adam)
        || options.energy.is_some()
        || !coordinates.is_mechanical()
        || coordinates.particles.is_some()
        || (has_velocities && d <= GENERAL_MASSES);
    let (&[width], false) = (&hidden[..], is_plain) else {
        return (hidden, Layout::default());
    };
    let mut pieces = find_pieces(recording, coordinates, setting.scaling, width);
    // Where every joint pushes every other, it is through the masses.
    let is_linkage = has_velocities
        && d <= LINKED_MASSES
        && coordinates.angles().len() > 1
        && (pieces.is_empty() || pieces.iter().any(|piece| piece.variables.len() > 2));
    if is_linkage {
        pieces = single_pieces(d, width);
    }
    if options.hidden.is_some() && pieces.iter().map(|piece| piece.width).sum::<usize>() > width {
        pieces.clear();
    }
    let masses = match (has_velocities, d <= LINKED_MASSES, pieces.is_empty()) {
        _ if is_linkage => Masses::LINKED,
        (true, true, _) => Masses::Constant,
        (true, false, false) => Masses::Diagonal,
        _ => Masses::General,
    };
    (
        if pieces.is_empty() {
            hidden
        } else {
            Vec::new()
        },
        Layout { pieces, masses },
    )
}

/// `None` for a formula.
pub(super) fn describe(model: &Model) -> Option<String> {
    let (hidden, layout) = model.architecture()?;
    let mut widths = hidden.to_vec();
    if !layout.pieces.is_empty() {
        widths = vec![
            layout
                .pieces
                .iter()
                .map(|piece| piece.width)
                .chain(widths)
                .sum(),
        ];
    }
    let widths: Vec<String> = widths.iter().map(usize::to_string).collect();
    let quartic = if model.has_quartic() {
        " plus a quartic potential"
    } else {
        ""
    };
    Some(format!("a network of width {}{quartic}", widths.join(",")))
}

/// A note on the structure that `model` makes use of.
pub(super) fn note(model: &Model) -> Option<String> {
    let (hidden, layout) = model.architecture()?;
    let names: Vec<String> = layout
        .pieces
        .iter()
        .map(|piece| piece.name(model.coordinates()))
        .collect();
    let energy = if model.coordinates().rates.is_some() {
        "the potential"
    } else {
        "H"
    };
    (!names.is_empty() && hidden.is_empty()).then(|| {
        format!(
            "the network is split, since {energy} is as well described by a sum of functions of {}; `structure = false` in a config keeps it whole",
            listed(&names)
        )
    })
}
