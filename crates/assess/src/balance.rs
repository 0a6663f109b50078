//! Where the energy of a driven motion comes from and goes.

use hamfit_core::States;
use hamfit_prepare::Series;
use hamfit_train::Forecast;

use crate::Assessable;

/// The energies along a path, each counted from its start. What is supplied is stored or dissipated.
#[derive(Debug, Default)]
pub struct Balance {
    /// The time of each row.
    pub times: Vec<f64>,
    /// In H.
    pub stored: Vec<f64>,
    /// By the inputs.
    pub supplied: Vec<f64>,
    /// By the other forces.
    pub dissipated: Vec<f64>,
}

impl Balance {
    /// Of an energy that is `gain` times the model's. The powers are integrated by the trapezoidal rule over the rows.
    /// `None` if the model has no energy or no powers.
    pub(crate) fn new(
        model: &dyn Assessable,
        gain: f64,
        series: &Series,
        path: &Forecast,
    ) -> Option<Self> {
        let hamiltonian = model.energy()?;
        let states = || path.rows.clone().zip(path.states.chunks(series.width()));
        // The signals are those of the middle of the interval, which is right for an input that is held too.
        let at = |n: usize, state: &[f64], signals: Vec<f64>| {
            let point = [&state[..series.dim], &signals].concat();
            (
                series.time(n),
                model.canonical(&States::from_points(point.len(), &point)),
            )
        };
        let mut balance = Self::default();
        let mut flows = [0.0; 2];
        let mut first = None;
        let mut before: Option<(usize, &[f64])> = None;
        for (n, state) in states() {
            if let Some((m, earlier)) = before {
                let span = series.time(n) - series.time(m);
                let cubics = series.forcing(n, series.time(m), series.time(n));
                let mean = |cubic: &[f64]| {
                    cubic
                        .iter()
                        .enumerate()
                        .map(|(k, c)| c * span.powi(k as i32) / (k + 1) as f64)
                        .sum()
                };
                let signals: Vec<f64> = cubics
                    .chunks(hamfit_core::FORCING_TERMS)
                    .map(mean)
                    .collect();
                for (row, state) in [(m, earlier), (n, state)] {
                    let powers = model.powers(&at(row, state, signals.clone()).1)?;
                    for (flow, power) in flows.iter_mut().zip(powers.as_slice()) {
                        *flow += gain * span * power / 2.0;
                    }
                }
            }
            let (time, y) = at(n, state, series.signals(n));
            let energy = gain * hamiltonian.value(&y)[0];
            balance.times.push(time);
            balance.stored.push(energy - *first.get_or_insert(energy));
            balance.supplied.push(flows[0]);
            balance.dissipated.push(flows[1]);
            before = Some((n, state));
        }
        Some(balance)
    }
}
