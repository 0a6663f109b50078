//! Holds the columns that were given against the data, before anything is fitted to them.

use hamfit_core::Trajectories;
use hamfit_data::{Dataset, Second};
use hamfit_model::Coordinates;
use hamfit_prepare::{median, velocity_factors};
use hamfit_propose::{Channels, Contradictions, Roles};

use crate::Error;

/// The rows that are copied for the comparison.
const ROWS: usize = 3000;
/// Units of time differ by at least a factor of 24. Files whose pace differs by more than this are suspect.
const OTHER_UNIT: f64 = 20.0;

/// The first rows of `dataset`, with the columns that were not chosen.
fn with_others(dataset: &Dataset) -> Trajectories {
    let data = &dataset.trajectories;
    let mut all = Trajectories::new(data.dim() + dataset.others.len());
    for run in data.runs().take_while(|run| run.start < ROWS) {
        all.start_run();
        for n in run.take(ROWS) {
            let others: Vec<f64> = dataset
                .others
                .iter()
                .map(|column| column.values[n])
                .collect();
            all.push(data.times()[n], &[data.row(n), &others].concat());
        }
    }
    all
}

/// How the data deny the roles of their columns.
pub(super) fn of_columns(dataset: &Dataset, coordinates: &Coordinates) -> Contradictions {
    // A momentum need not follow any rate.
    let d = dataset.positions;
    let has_momenta = dataset.second == Second::Momenta;
    if (has_momenta && !dataset.has_assumed_halves) || d == 0 {
        return Contradictions::default();
    }
    let roles = Roles {
        positions: (0..d).collect(),
        velocities: (d..d + dataset.seconds).filter(|_| !has_momenta).collect(),
        angles: coordinates
            .angles()
            .iter()
            .map(|angle| angle.position)
            .filter(|_| dataset.signals.is_empty() && dataset.columns.swing.is_empty())
            .collect(),
        degrees: coordinates.periods.contains(&Some(360.0)),
        particles: coordinates.particles,
        ..Roles::default()
    };
    let mut names = dataset.names.clone();
    names.extend(dataset.others.iter().map(|column| column.name.clone()));
    let mut units: Vec<String> = dataset
        .sources
        .iter()
        .map(|source| source.unit.clone())
        .collect();
    units.resize(names.len(), String::new());
    let channels = Channels {
        data: &with_others(dataset),
        names: &names,
        units: &units,
        is_timed: true,
    };
    hamfit_propose::contradictions(channels, &roles)
}

/// The rows of each file.
fn files(dataset: &Dataset) -> Vec<Trajectories> {
    let data = &dataset.trajectories;
    let mut files = Vec::new();
    for rows in dataset.file_rows() {
        let mut file = Trajectories::new(data.dim());
        for run in data
            .runs()
            .filter(|run| rows.contains(&run.start))
            .take(ROWS)
        {
            file.start_run();
            for n in run.take(ROWS) {
                file.push(data.times()[n], data.row(n));
            }
        }
        files.push(file);
    }
    files
}

/// Refuses files whose velocities show that they count time in different units. Without velocities the
/// same may hold for files of very different pace, and a warning is returned.
pub(super) fn of_files(
    dataset: &Dataset,
    coordinates: &Coordinates,
) -> Result<Option<String>, Error> {
    if dataset.file_starts.len() < 2 {
        return Ok(None);
    }
    let d = dataset.positions;
    let has_velocities = dataset.second == Second::Velocities && d > 0;
    let pace = |file: &Trajectories| {
        if has_velocities {
            return velocity_factors(&file.leading(2 * d), &coordinates.periods)[0].map(f64::abs);
        }
        let rows = file.runs().flat_map(|run| run.skip(1));
        let speeds = rows.map(|n| {
            (file.row(n)[0] - file.row(n - 1)[0]).abs() / (file.times()[n] - file.times()[n - 1])
        });
        median(speeds.filter(|&speed| speed > 0.0).collect())
    };
    let paces: Vec<f64> = files(dataset).iter().filter_map(pace).collect();
    let ratio = paces.iter().copied().fold(0.0, f64::max)
        / paces.iter().copied().fold(f64::INFINITY, f64::min);
    if ratio <= OTHER_UNIT {
        return Ok(None);
    }
    let problem = format!(
        "one file's clock runs {ratio:.0} times as fast as another's, as if their units of time differed; \
         write the unit in each header, as in `t (ms)`, or convert one"
    );
    if has_velocities {
        Err(Error::data(problem))
    } else {
        Ok(Some(problem))
    }
}
