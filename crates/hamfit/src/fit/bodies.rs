//! Whether bodies share a pair potential, and the fit if they do.

use std::sync::Arc;

use hamfit_assess::bodies::{Bodies, Done};
use hamfit_bodies::{MISFIT, Task, Wanted};
use hamfit_core::{Cell, Stop};
use hamfit_data::{Dataset, Second};
use hamfit_expr::Expr;
use hamfit_integrators::{Solver, Splitting, by_name};
use hamfit_pairs::{Cast, Form, MOST_SEPARATE, Pairs, Potential, Term};
use hamfit_prepare::Rows;
use hamfit_solve::Budget;

use super::Fit;
use crate::frames::frames_of;
use crate::{Backend, Error, ErrorKind, ModelKind, Optimizer, Options, PairTerm};

/// Sharing is tried from this many bodies on. Where `--q` names the positions, up to four keep a term for each pair.
const FEWEST_NAMED: usize = 3;
const FEWEST_LISTED: usize = 5;

/// With both, the model is kept only if separate terms do no better. With neither, sharing was not tried.
#[derive(Default)]
pub(super) struct Tried {
    pub(super) shared: Option<Arc<Bodies>>,
    pub(super) attempt: Option<Attempt>,
}

/// A shared potential was tried, and does not hold.
pub(super) struct Attempt {
    /// Why, for the user.
    pub(super) note: String,
    /// The rows that it never saw. The next fit is tested on the same, so that no test row has a part in the choice.
    pub(super) test: Vec<Rows>,
}

/// The first of the `options` that bodies with a shared potential cannot follow.
fn unsupported(options: &Options) -> Option<&'static str> {
    let given = [
        (!options.angles.is_empty(), "--angles"),
        (
            options.damping && options.varying_friction == Some(true),
            "`varying_friction`",
        ),
        (
            !options.forces.is_empty()
                || !options.rates.is_empty()
                || !options.observe.is_empty()
                || !options.coordinates.is_empty(),
            "`forces`, `rates`, `observe` or `coordinates`",
        ),
        (
            !options.energy.iter().all(|energy| holds_r(energy)),
            "an `energy` that is not written in `r`",
        ),
        (
            options.energy.is_some()
                && (options.add_network || options.model == ModelKind::Formula),
            "--model beside a written `energy`",
        ),
        (
            options.optimizer == Some(Optimizer::Adam),
            "--optimizer adam",
        ),
        (options.hidden.is_some(), "--hidden"),
        (options.backend == Backend::Candle, "--backend candle"),
        (options.epochs.is_some(), "--epochs"),
        (options.iterations.is_some(), "--iterations"),
        (options.substeps.is_some(), "`substeps`"),
        (!options.formula.select, "`formula.select = false`"),
        (options.formula.degree.is_some(), "`formula.degree`"),
        (
            !options
                .formula
                .terms
                .iter()
                .all(|term| is_of_distance(term)),
            "a term that is not written in `r`",
        ),
    ];
    given
        .into_iter()
        .find_map(|(is_given, name)| is_given.then_some(name))
}

fn holds_r(text: &str) -> bool {
    Expr::names_in(text).iter().any(|name| name == "r")
}

/// Whether `term` holds no name but `r`.
fn is_of_distance(term: &str) -> bool {
    Expr::names_in(term)
        .iter()
        .all(|name| name == "r" || name == "pi")
}

fn own_potential(cast: &Cast, own: &PairTerm, options: &Options) -> Result<Potential, Error> {
    let species = |names: &[String]| -> Result<Vec<usize>, Error> {
        let mut species = names
            .iter()
            .map(|name| cast.find_species(name))
            .collect::<Result<Vec<_>, _>>()?;
        species.sort_unstable();
        Ok(if names.is_empty() {
            (0..cast.labels.len()).collect()
        } else {
            species
        })
    };
    let is_for_all = own.between.is_empty() && own.and.is_empty();
    let pairs = if is_for_all {
        Pairs::All
    } else {
        Pairs::Between(species(&own.between)?, species(&own.and)?)
    };
    Ok(Potential {
        pairs,
        form: Form::Formula(vec![options.pair_term(&own.term)?]),
        cutoff: None,
        is_own: true,
    })
}

/// The written `energy`, and the body whose mass counts as one in it. If the file has a unit of energy, it is in that.
fn written_energy(
    cast: &Cast,
    dataset: &Dataset,
    options: &Options,
) -> Result<Option<(Term, usize)>, Error> {
    let Some(text) = &options.energy else {
        return Ok(None);
    };
    let of_file = dataset.atoms.as_ref().and_then(|atoms| atoms.energy_unit);
    let (unit, body) = of_file.map_or((1.0, cast.first()), |unit| (unit, 0));
    Ok(Some((
        Term {
            coefficient: 1.0 / unit,
            is_whole: true,
            ..options.pair_term(text)?
        },
        body,
    )))
}

/// The box that the `options` give, or else the file's.
fn cell(options: &Options, space: usize, of_file: Option<Cell>) -> Result<Option<Cell>, Error> {
    let cell = match options.periodic_box[..] {
        [] => of_file,
        [length] => Some(Cell::rectangular(&vec![length; space])),
        ref lengths if lengths.len() == space => Some(Cell::rectangular(lengths)),
        _ => {
            return Err(Error::usage(format!(
                "--box has {} lengths; give one for each of the {space} axes, or one for all",
                options.periodic_box.len()
            )));
        }
    };
    let cell = cell.filter(|cell| cell.is_periodic.contains(&true));
    match options.cutoff.zip(cell.map(|cell| cell.reach())) {
        Some((cutoff, reach)) if cutoff > reach => Err(Error::usage(format!(
            "--cutoff {cutoff} is more than {reach}, half the height of the box; lower it, or simulate a larger box"
        ))),
        _ => Ok(cell),
    }
}

impl Fit<'_> {
    /// Whether `r` is a column, a coordinate or a constant, and so no distance.
    fn defines_r(&self) -> bool {
        let dataset = &self.data.dataset;
        let others = dataset
            .signals
            .iter()
            .chain(&dataset.others)
            .map(|column| &column.name);
        let mut names = dataset
            .names
            .iter()
            .chain(&self.options.coordinates)
            .chain(self.options.constants.keys());
        names.any(|name| name == "r")
            || (self.options.energy.is_some() && others.into_iter().any(|name| name == "r"))
    }

    /// Fits a shared potential, where that is asked for or may hold.
    pub(super) fn fit_bodies(&mut self, stop: &Stop<'_>) -> Result<Tried, Error> {
        let options = self.options;
        let dataset = &self.data.dataset;
        let has_r = options
            .formula
            .terms
            .iter()
            .chain(&options.energy)
            .any(|text| holds_r(text))
            && !self.defines_r();
        let is_asked = options.shared == Some(true)
            || options.cutoff.is_some()
            || !options.pair_terms.is_empty()
            || !options.periodic_box.is_empty();
        let Some(cast) = Cast::new(dataset, options.particles) else {
            return if is_asked {
                Err(Error::usage(
                    "`shared`, `pair_terms`, `cutoff` and `box` are for two or more bodies; add --particles 2 or 3, with that many positions for each",
                ))
            } else {
                Ok(Tried::default())
            };
        };
        let count = cast.names.len();
        let is_needed = is_asked || has_r || dataset.atoms.is_some() || count > MOST_SEPARATE;
        let obstacle = match dataset.second {
            _ if options.shared == Some(false) => Some("`shared = false`"),
            Second::Momenta => Some("--p"),
            _ if dataset.names.len() > dataset.positions + dataset.seconds
                || !dataset.signals.is_empty() =>
            {
                Some("--a, --x, --input or --parameter")
            }
            _ => unsupported(options),
        };
        if let Some(obstacle) = obstacle.filter(|_| is_needed) {
            return Err(Error::usage(format!(
                "these {count} bodies need a shared pair potential, which does not go with {obstacle}; leave that out"
            )));
        }
        let fewest = if dataset.has_named_bodies {
            FEWEST_NAMED
        } else {
            FEWEST_LISTED
        };
        let has_integrator = options.integrator.is_some() || self.integrator.is_some();
        if !is_needed
            && (obstacle.is_some() || options.energy.is_some() || has_integrator || count < fewest)
        {
            return Ok(Tried::default());
        }

        let mut test = Vec::new();
        let (shared, cause) = match self.fit_shared(cast, is_needed, stop, &mut test) {
            Ok((bodies, unexplained)) if is_needed || unexplained <= MISFIT || stop.is_set() => {
                return Ok(Tried {
                    shared: Some(Arc::new(bodies)),
                    attempt: None,
                });
            }
            Ok((bodies, unexplained)) => {
                let cause = format!(
                    "one potential for all pairs leaves {} of what the forces do unexplained",
                    hamfit_core::percent(unexplained)
                );
                (Some(Arc::new(bodies)), cause)
            }
            Err(error) if is_needed || error.kind() != ErrorKind::Data => return Err(error),
            Err(_) => (
                None,
                "no potential for all pairs could be fitted".to_owned(),
            ),
        };
        let note = format!("{cause}, so each pair has terms of its own");
        Ok(Tried {
            shared,
            attempt: Some(Attempt { note, test }),
        })
    }

    /// The model, and the share of what the forces do that it leaves unexplained. `test_rows` become those that it held out.
    fn fit_shared(
        &mut self,
        cast: Cast,
        is_needed: bool,
        stop: &Stop<'_>,
        test_rows: &mut Vec<Rows>,
    ) -> Result<(Bodies, f64), Error> {
        let options = self.options;
        let dataset = &self.data.dataset;
        let own: Vec<Potential> = options
            .pair_terms
            .iter()
            .map(|own| own_potential(&cast, own, options))
            .collect::<Result<_, _>>()?;
        let offered: Vec<Term> = options
            .formula
            .terms
            .iter()
            .map(|term| options.pair_term(term))
            .collect::<Result<_, _>>()?;
        if !offered.is_empty() && options.model != ModelKind::Formula {
            tracing::warn!("formula.terms has no effect on a spline; add --model formula");
        }
        let texts = || {
            options
                .energy
                .iter()
                .chain(options.pair_terms.iter().map(|own| &own.term))
        };
        if let Some(name) = options
            .constants
            .keys()
            .find(|&name| !texts().any(|text| Expr::names_in(text).contains(name)))
        {
            tracing::warn!(
                "the constant `{name}` is in neither `energy` nor `pair_terms`, so it has no effect"
            );
        }
        let cell = cell(
            options,
            cast.space,
            dataset.atoms.as_ref().and_then(|atoms| atoms.cell),
        )?;
        let (mut frames, rate, mut notes) = frames_of(&cast, dataset, cell, options)?;
        if options.damping {
            let all = frames.times.len();
            frames = hamfit_bodies::without_rest(&frames);
            let left_out = all - frames.times.len();
            notes.extend(
                (left_out > 0).then(|| format!("left out {left_out} rows in which nothing moves")),
            );
        }
        for note in &notes {
            tracing::info!("{note}");
        }
        let [training, test] = frames.split(options.validation, options.damping);
        let apparent_box = frames.apparent_box();
        let all = hamfit_bodies::frames_to_refit(&frames, options.effort);
        drop(frames);
        *test_rows = test.row_ranges();
        let wrapping = apparent_box.map(|edge| {
            format!(
                "The positions jump from one side to the other, as in a periodic box with edges of about {}. Give their exact lengths with --box.",
                hamfit_core::significant(edge, 2)
            )
        });
        if let Some(wrapping) = &wrapping {
            tracing::warn!("{wrapping}");
        }
        let limit = hamfit_bodies::work_limit(cast.names.len(), options.effort);
        let budget = Budget::new(limit, stop);

        let named = options
            .integrator
            .as_ref()
            .map(|name| by_name(name, Solver::default()))
            .transpose()
            .map_err(Error::usage)?;
        let written = written_energy(&cast, dataset, options)?;
        let wanted = match &written {
            Some((energy, unit)) => Wanted::Written {
                energy,
                unit: *unit,
            },
            None if options.model == ModelKind::Formula => Wanted::Formula,
            None => Wanted::Spline,
        };
        let state = self.open_checkpoint(self.data, dataset.fingerprint())?;
        // The checkpoint of the fit that followed this one must stay.
        let is_past = state
            .as_deref()
            .is_some_and(|state| !hamfit_bodies::is_checkpoint(state));
        let task = Task {
            frames: &training,
            wanted,
            has_friction: options.damping,
            has_built_in: options.formula.built_in,
            offered: &offered,
            own: &own,
            cutoff: options.cutoff,
            window: options.window,
            integrator: self.integrator.or(named.as_deref()).unwrap_or(&Splitting),
            effort: options.effort,
            budget: &budget,
            ignores_gross: options.clean,
            resume: state.as_deref().filter(|_| !is_past),
        };
        self.watcher.is_muted = is_past;
        let outcome = hamfit_bodies::fit(&task, &mut self.watcher);
        self.watcher.is_muted = false;
        let outcome = outcome.map_err(Error::from)?;
        let unexplained = outcome.unexplained;
        self.bodies_lack_force = unexplained > MISFIT || outcome.lacks_friction;
        // A few bodies with friction have their terms listed as a fit without sharing lists them.
        let is_by_name = dataset.has_named_bodies && (is_needed || !options.damping);
        let is_listed = dataset.atoms.is_none() && !is_by_name && cast.names.len() <= MOST_SEPARATE;
        let done = Done {
            data: dataset,
            cast,
            task: &task,
            test: &test,
            rate,
            notes,
            is_listed,
            wrapping,
        };
        Ok((
            done.judge(outcome, all.as_ref(), &mut self.watcher),
            unexplained,
        ))
    }
}
