//! The interaction of each kind of pair, for a figure.

use hamfit_pairs::{Form, Pairs, Record, Scale, System};

use crate::PairCurve;

/// The distances in a curve, and the most curves.
const POINTS: usize = 300;
const CURVES: usize = 6;

/// One curve for each kind of pair. Where sources scale one potential, that of two bodies like the unit one.
pub(super) fn curves(system: &System) -> Vec<PairCurve> {
    let Record {
        law, extents, unit, ..
    } = &system.record;
    let first_of = |species: &[usize]| {
        let first = law.species.iter().position(|own| species.contains(own));
        first.unwrap_or(0)
    };
    let potentials = law.potentials.iter().enumerate();
    let drawn = potentials.filter(|(p, potential)| *p == 0 || !potential.is_own);
    let mut curves = Vec::new();
    for (p, potential) in drawn.take(CURVES) {
        let Some([low, high]) = extents[p] else {
            continue;
        };
        let [a, b] = match &potential.pairs {
            Pairs::Between(first, second) => [first_of(first), first_of(second)],
            Pairs::All => [*unit; 2],
        };
        let distances: Vec<f64> = (0..POINTS)
            .map(|k| (low * (high / low).powf(k as f64 / (POINTS - 1) as f64)).min(high))
            .collect();
        let label = match (law.scale, &potential.pairs) {
            (Scale::Plain, Pairs::All) => "all pairs".to_owned(),
            (Scale::Plain, _) => system.pairs_text(p),
            _ => format!("two like {}", system.unit_name()),
        };
        let mut curve = PairCurve {
            label,
            energy: Vec::new(),
            force: Vec::new(),
            is_formula: !matches!(potential.form, Form::Spline(_)),
        };
        for (&r, value) in distances.iter().zip(system.pair_values(a, b, &distances)) {
            curve
                .energy
                .push((r, value.energy, Some(value.energy_error)));
            curve.force.push((r, value.force, Some(value.force_error)));
        }
        curves.push(curve);
    }
    curves
}
