//! Whether bodies share a pair potential, and the fit if they do.

use std::sync::{Arc, Mutex};

use hamfit_bodies::{MISFIT, Task, Watch};
use hamfit_core::{Cell, Stop};
use hamfit_data::Second;
use hamfit_expr::Expr;
use hamfit_integrators::{Solver, by_name};
use hamfit_pairs::{Form, Pairs, Potential, Shape, Term};
use hamfit_prepare::Rows;
use hamfit_solve::Budget;
use hamfit_train::Observer;

use super::{Fit, Watcher};
use crate::bodies::{Bodies, Done, MOST_SEPARATE};
use crate::cast::Cast;
use crate::{Backend, Error, ErrorKind, ModelKind, Optimizer, Options, PairTerm, Progress};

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

struct Relay<'a, 'b> {
    latest: Mutex<(&'b mut Watcher<'a>, Progress)>,
}

impl Relay<'_, '_> {
    fn change(&self, change: impl FnOnce(&mut Progress)) -> usize {
        let (watcher, progress) = &mut *self
            .latest
            .lock()
            .unwrap_or_else(|poisoned| poisoned.into_inner());
        change(progress);
        watcher.progress(progress);
        progress.pass
    }
}

impl Watch for Relay<'_, '_> {
    fn passed(&self) {
        self.change(|progress| progress.pass += 1);
    }

    fn reached(&self, fraction: f64, unexplained: f64) {
        self.change(|progress| *progress = Progress::new(progress.pass, fraction, unexplained));
    }
}

/// The first of the `options` that bodies with a shared potential cannot follow.
fn unsupported(options: &Options) -> Option<&'static str> {
    let given = [
        (options.damping, "--damping"),
        (!options.angles.is_empty(), "--angles"),
        (
            options.expressions().next().is_some() || !options.coordinates.is_empty(),
            "a written model",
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

fn is_of_distance(term: &str) -> bool {
    Expr::names_in(term)
        .iter()
        .all(|name| name == "r" || name == "pi")
}

fn own_potential(cast: &Cast, own: &PairTerm) -> Result<Potential, Error> {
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
    let term = Term {
        shape: Shape::of_distance(&own.term).map_err(Error::usage)?,
        coefficient: 0.0,
        rate: 0.0,
    };
    Ok(Potential {
        pairs,
        form: Form::Formula(vec![term]),
        cutoff: None,
        is_own: true,
    })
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
    /// Fits a shared potential, where that is asked for or may hold.
    pub(super) fn fit_bodies(&mut self, stop: &Stop<'_>) -> Result<Tried, Error> {
        let options = self.options;
        let dataset = &self.data.dataset;
        let has_r = options
            .formula
            .terms
            .iter()
            .any(|term| Expr::names_in(term).contains(&"r".to_owned()))
            && !dataset.names.contains(&"r".to_owned());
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
                Some("--a, --input or --parameter")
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
        if !is_needed && (obstacle.is_some() || has_integrator || count < fewest) {
            return Ok(Tried::default());
        }

        let mut test = Vec::new();
        let (shared, cause) = match self.fit_shared(cast, stop, &mut test) {
            Ok((bodies, unexplained)) if is_needed || unexplained <= MISFIT || stop.is_set() => {
                return Ok(Tried {
                    shared: Some(Arc::new(bodies)),
                    attempt: None,
                });
            }
            Ok((bodies, unexplained)) => {
                let cause = format!(
                    "one potential for all pairs leaves {} of what the forces do unexplained",
                    hamfit_assess::percent(unexplained)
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
        stop: &Stop<'_>,
        test_rows: &mut Vec<Rows>,
    ) -> Result<(Bodies, f64), Error> {
        let options = self.options;
        let dataset = &self.data.dataset;
        let own: Vec<Potential> = options
            .pair_terms
            .iter()
            .map(|own| own_potential(&cast, own))
            .collect::<Result<_, _>>()?;
        let offered: Vec<Shape> = options
            .formula
            .terms
            .iter()
            .map(|term| Shape::of_distance(term).map_err(Error::usage))
            .collect::<Result<_, _>>()?;
        if !offered.is_empty() && options.model != ModelKind::Formula {
            tracing::warn!("formula.terms has no effect on a spline; add --model formula");
        }
        let cell = cell(
            options,
            cast.space,
            dataset.atoms.as_ref().and_then(|atoms| atoms.cell),
        )?;
        let (frames, rate, notes) = cast.frames(dataset, cell, &options.velocity_factors)?;
        for note in &notes {
            tracing::info!("{note}");
        }
        let [training, test] = frames.split(options.validation);
        let apparent_box = frames.apparent_box();
        drop(frames);
        *test_rows = test.row_ranges();
        let wrapping = apparent_box.map(|edge| {
            format!(
                "The positions jump from one side to the other, as in a periodic box with edges of about {}. Give their exact lengths with --box.",
                hamfit_report::significant(edge, 2)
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
        let task = Task {
            frames: &training,
            is_formula: options.model == ModelKind::Formula,
            has_built_in: options.formula.built_in,
            offered: &offered,
            own: &own,
            cutoff: options.cutoff,
            window: options.window,
            integrator: self.integrator.or(named.as_deref()),
            effort: options.effort,
            budget: &budget,
            ignores_gross: options.clean,
        };
        let relay = Relay {
            latest: Mutex::new((&mut self.watcher, Progress::new(0, 0.0, 1.0))),
        };
        let outcome = hamfit_bodies::fit(&task, &relay).map_err(Error::data)?;
        let unexplained = outcome.unexplained;
        let passes = relay.change(|progress| progress.fraction = 1.0);
        let done = Done {
            data: self.data,
            cast,
            task: &task,
            test: &test,
            rate,
            notes,
            passes,
            wrapping,
        };
        Ok((done.judge(outcome), unexplained))
    }
}
