//! The few ways in which a table can be read: what its columns are, and what kind of system they show.

use hamfit_data::{Candidates, Dataset, Error, Layout, Second, Table};
use hamfit_propose::{Channels, Proposal, Roles, propose};

use crate::{Columns, Options};

/// The most columns that are listed with one reason.
const LISTED: usize = 8;

/// One way to read a table.
#[derive(Debug)]
pub(crate) struct Reading {
    pub(crate) columns: Columns,
    /// The table as read so. If nothing tells the time, its rows are one apart.
    pub(crate) dataset: Dataset,
    angles: Vec<String>,
    degrees: bool,
    damping: bool,
    particles: Option<usize>,
    /// How it differs from the likeliest reading.
    pub(crate) difference: String,
    /// Whether it is worth a fit only if that one fails.
    pub(crate) is_last_resort: bool,
}

/// The likeliest reading of a table, and its rivals.
#[derive(Debug)]
pub(crate) struct Readings {
    pub(crate) best: Reading,
    pub(crate) rivals: Vec<Reading>,
    /// The evidence for each choice, and for each column that is left out.
    pub(crate) reasons: Vec<String>,
    /// Whether the times are known, and not only their order.
    pub(crate) is_timed: bool,
    /// Whether no column shows a motion, so that the reading is a mere guess.
    pub(crate) is_still: bool,
}

impl Reading {
    /// The reading of a table that leaves nothing to propose.
    pub(crate) fn as_given(dataset: Dataset, columns: &Columns) -> Self {
        Self {
            columns: columns.clone(),
            dataset,
            angles: Vec::new(),
            degrees: false,
            damping: false,
            particles: None,
            difference: String::new(),
            is_last_resort: false,
        }
    }

    /// `given`, with what this reading adds to it.
    pub(crate) fn options(&self, given: &Options) -> Options {
        let mut options = given.clone();
        if options.angles.is_empty() && options.particles.is_none() {
            options.angles.clone_from(&self.angles);
            options.degrees |= self.degrees;
        }
        if given.angles.is_empty() {
            options.particles = given.particles.or(self.particles);
        }
        options.damping |= self.damping;
        options
    }
}

/// One line for each reason, with the columns that it holds for.
fn left_out(candidates: &Candidates, proposal: &Proposal) -> Vec<String> {
    let mut lines = Vec::new();
    let mut rest: Vec<&(usize, String)> = proposal.left_out.iter().collect();
    while let Some((_, reason)) = rest.first().copied() {
        let names: Vec<&str> = rest
            .iter()
            .filter(|(_, own)| own == reason)
            .map(|(j, _)| candidates.names[*j].as_str())
            .collect();
        let more = if names.len() > LISTED {
            " and more"
        } else {
            ""
        };
        lines.push(format!(
            "`{}`{more}: {reason}",
            names[..names.len().min(LISTED)].join("`, `")
        ));
        rest.retain(|(_, own)| own != reason);
    }
    lines.extend(candidates.unreadable.iter().map(ToString::to_string));
    lines
}

/// Whether an array was halved into positions and momenta, though its values show a velocity in the first half.
fn has_false_halves(dataset: &Dataset, candidates: &Candidates, channels: Channels<'_>) -> bool {
    if !dataset.has_assumed_halves {
        return false;
    }
    let first_half = &dataset.sources[..dataset.positions];
    let is_in_first_half = |&j: &usize| {
        first_half
            .iter()
            .any(|source| source.number == candidates.numbers[j])
    };
    propose(channels, &Roles::default())
        .roles
        .velocities
        .iter()
        .any(is_in_first_half)
}

/// The roles that `dataset` and `columns` give to the `candidates`.
fn given_roles(
    dataset: Option<&Dataset>,
    columns: &Columns,
    table: &Table,
    candidates: &Candidates,
) -> Roles {
    let place = |number: usize| candidates.numbers.iter().position(|&n| n == number);
    let inputs = columns.input.iter();
    let mut given = Roles {
        inputs: inputs
            .filter_map(|name| place(table.number_of(name)?))
            .collect(),
        ..Roles::default()
    };
    if let Some(dataset) = dataset {
        given.positions = dataset
            .sources
            .iter()
            .filter_map(|source| place(source.number))
            .collect();
        let second = given
            .positions
            .split_off(dataset.positions.min(given.positions.len()));
        if dataset.second == Second::Velocities {
            given.velocities = second.into_iter().take(dataset.seconds).collect();
        }
    }
    given
}

impl Readings {
    /// Those of `original`, whose rows are timed and divided by `layout`. What its columns give stands.
    pub(crate) fn of(original: &Table, layout: &Layout) -> Result<Self, Error> {
        Self::of_named_bodies(original, layout)
            .map_or_else(|| Self::with(original, layout, &layout.columns), Ok)
    }

    /// The reading of three or more bodies whose columns are named after them, if the data show that they are bodies in space.
    fn of_named_bodies(original: &Table, layout: &Layout) -> Option<Self> {
        [3, 2].into_iter().find_map(|space| {
            let mut unlisted = layout.columns.clone();
            unlisted.particles = Some(space);
            let named = layout
                .table(original)
                .with_named_bodies(&unlisted)
                .filter(|named| named.q.len() >= 3 * space)?;
            let mut readings = Self::with(original, layout, &named).ok()?;
            if readings.best.particles != Some(space) {
                return None;
            }
            readings.best.columns = unlisted;
            readings.reasons.retain(|reason| {
                reason.starts_with("--particles") || reason.starts_with("Left out")
            });
            readings.reasons.insert(
                1,
                "No --q is needed: the columns are named after their bodies".to_owned(),
            );
            Some(readings)
        })
    }

    fn with(original: &Table, layout: &Layout, columns: &Columns) -> Result<Self, Error> {
        let table = layout.table(original);
        let candidates = layout.candidates(original)?;
        let read = |columns: &Columns| {
            let mut timed = columns.clone();
            timed.dt = timed.dt.or((!candidates.is_timed).then_some(1.0));
            Dataset::new(table, &timed)
        };
        let motion = [
            &columns.q,
            &columns.v,
            &columns.a,
            &columns.x,
            &columns.swing,
            &columns.observed,
        ];
        let is_given = motion.iter().any(|names| !names.is_empty());
        // No test can tell a momentum, so the names that `generate` writes are taken at their word.
        let named = match read(columns) {
            Ok(dataset) if is_given || dataset.second == Second::Momenta => Some(dataset),
            Err(error) if is_given => return Err(error),
            _ => None,
        };
        let channels = Channels {
            data: &candidates.data,
            names: &candidates.names,
            units: &candidates.units,
            is_timed: candidates.is_timed,
        };
        let named = named.filter(|dataset| !has_false_halves(dataset, &candidates, channels));
        let given = given_roles(named.as_ref(), columns, table, &candidates);
        // The tests of angles and friction are those of a system that has only positions.
        let proposal = if columns.x.is_empty() && (named.is_none() || !given.positions.is_empty()) {
            propose(channels, &given)
        } else {
            Proposal::default()
        };
        let left_out = left_out(&candidates, &proposal);
        let handles = |places: &[usize]| {
            places
                .iter()
                .map(|&j| candidates.handles[j].clone())
                .collect::<Vec<_>>()
        };
        let reading = |roles: &Roles, difference: &str, is_last_resort: bool| {
            let mut columns = columns.clone();
            if named.is_none() {
                columns.q = handles(&roles.positions);
                columns.v = handles(&roles.velocities);
                columns.a = handles(&roles.accelerations);
                columns.x = handles(&roles.states);
                columns.swing = handles(&roles.swing);
                columns.pivot = handles(&roles.pivot);
                if [
                    &columns.q,
                    &columns.v,
                    &columns.a,
                    &columns.x,
                    &columns.swing,
                ]
                .iter()
                .all(|names| names.is_empty())
                {
                    let problem = format!("no column shows a motion ({})", left_out.join("; "));
                    return Err(Error::new(&table.file, problem));
                }
                if columns.input.is_empty() {
                    columns.input = handles(&roles.inputs);
                }
            }
            Ok(Reading {
                dataset: named.clone().map_or_else(|| read(&columns), Ok)?,
                columns,
                angles: handles(&roles.angles),
                degrees: roles.degrees,
                damping: roles.damping,
                particles: roles.particles,
                difference: difference.to_owned(),
                is_last_resort,
            })
        };
        let rivals = proposal.rivals.iter().filter_map(|rival| {
            reading(&rival.roles, &rival.difference, rival.is_last_resort).ok()
        });
        let omissions = left_out.iter().map(|line| format!("Left out {line}"));
        Ok(Self {
            best: reading(&proposal.roles, "", false)?,
            rivals: rivals.collect(),
            reasons: proposal.reasons.iter().cloned().chain(omissions).collect(),
            is_timed: candidates.is_timed,
            is_still: proposal.is_still,
        })
    }
}
