//! A dataset as the outputs of a model, and what tells it from others.

use hamfit_core::{Coordinates, Trajectories};

use crate::{Dataset, Second};

impl Dataset {
    /// The output of a model with `coordinates` that each measured column is.
    fn outputs(&self, coordinates: &Coordinates) -> Vec<usize> {
        let Dataset {
            positions,
            seconds,
            names,
            ..
        } = self;
        let d = coordinates.d();
        (0..*positions)
            .chain(d..d + seconds)
            .chain(coordinates.first_order_states().take(self.columns.x.len()))
            .chain(coordinates.dim()..)
            .take(names.len())
            .collect()
    }

    /// Whether its columns are of the kinds that a model with `coordinates` has.
    pub fn suits(&self, coordinates: &Coordinates) -> bool {
        let Dataset {
            positions,
            seconds,
            names,
            second,
            signals,
            columns,
            ..
        } = self;
        let d = coordinates.d();
        (*second == Second::Momenta) == (coordinates.rates.is_none() && d > 0)
            && columns.x.len() <= coordinates.first_order_states().len()
            && *positions.max(seconds) <= d
            && names.len() - self.first_order_states().end == coordinates.sensors.len()
            && columns.parameter.len() == coordinates.signals.parameters.len()
            && signals.len() - columns.parameter.len() == coordinates.signals.inputs.len()
    }

    /// The measured outputs of a model with `coordinates`: all columns, or all but the velocities.
    pub fn measured_outputs(
        &self,
        coordinates: &Coordinates,
        without_velocities: bool,
    ) -> Trajectories {
        let all = &self.trajectories;
        let d = coordinates.d();
        if self.is_direct(coordinates) {
            return if without_velocities {
                all.leading(d)
            } else {
                all.clone()
            };
        }
        let outputs = self.outputs(coordinates);
        let is_used = |i: usize| !(without_velocities && (d..2 * d).contains(&i));
        let column = |i: usize| {
            outputs
                .iter()
                .position(|&output| output == i)
                .filter(|_| is_used(i))
        };
        let columns: Vec<Option<usize>> = (0..coordinates.width()).map(column).collect();
        all.with_values(columns.len(), |n, i| {
            columns[i].map_or(f64::NAN, |column| all.row(n)[column])
        })
    }

    /// Whether its columns are the positions of `coordinates`, and perhaps their velocities or momenta; or all its states, none of which has inertia.
    pub fn is_direct(&self, coordinates: &Coordinates) -> bool {
        let is_whole = coordinates.is_mechanical() || self.columns.x.len() == coordinates.dim();
        is_whole && self.positions == coordinates.d() && coordinates.sensors.is_empty()
    }

    /// Tells this data from other data.
    pub fn fingerprint(&self) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        let mut bytes = Vec::new();
        let data = &self.trajectories;
        let runs = data.runs().enumerate();
        for (run, n) in runs.flat_map(|(run, rows)| rows.map(move |n| (run, n))) {
            for x in [run as f64, data.times()[n]].iter().chain(data.row(n)) {
                bytes.extend(x.to_le_bytes());
            }
            if bytes.len() > 1 << 16 {
                hasher.update(&bytes);
                bytes.clear();
            }
        }
        bytes.extend(
            self.signals
                .iter()
                .flat_map(|signal| &signal.values)
                .flat_map(|x| x.to_le_bytes()),
        );
        hasher.update(&bytes);
        hasher.finalize()
    }

    /// Its size in words.
    pub fn describe(&self) -> String {
        let rows = self.trajectories.times().len();
        let runs = self.trajectories.runs().count();
        format!(
            "{rows} rows in {runs} {}",
            if runs == 1 {
                "trajectory"
            } else {
                "trajectories"
            }
        )
    }
}
