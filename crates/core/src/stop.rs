//! The signal that ends work early, and an integrator that obeys it.
//!
//! Nearly all work is steps of an integrator. So one that fails once the signal is overdue ends any computation, however
//! long that was going to take, and whether or not it looks at the signal itself.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::{Integrator, Properties, Stages, States, StepError, UnitLifts, VectorField};

/// A request to stop, which may come at any time.
#[derive(Debug, Default)]
pub struct Stop<'a> {
    flag: Option<&'a AtomicBool>,
    /// The time that is granted to bring the work to an orderly end.
    grace: Duration,
    /// When the flag was first seen to be set.
    seen: OnceLock<Instant>,
}

impl<'a> Stop<'a> {
    /// The request that `flag` makes when it is set. It is overdue after `grace`.
    pub const fn new(flag: Option<&'a AtomicBool>, grace: Duration) -> Self {
        Self {
            flag,
            grace,
            seen: OnceLock::new(),
        }
    }

    /// A request that never comes.
    pub fn never() -> &'static Stop<'static> {
        static NEVER: Stop<'static> = Stop::new(None, Duration::ZERO);
        &NEVER
    }

    /// The time since the request, if it has come.
    #[inline]
    fn age(&self) -> Option<Duration> {
        let is_set = self.flag.is_some_and(|flag| flag.load(Ordering::Relaxed));
        is_set.then(|| self.seen.get_or_init(Instant::now).elapsed())
    }

    /// Whether it has come. No new work is begun then.
    #[inline]
    pub fn is_set(&self) -> bool {
        self.age().is_some()
    }

    /// Whether its grace is over. Whatever is computed from then on is void.
    #[inline]
    pub fn is_overdue(&self) -> bool {
        self.age().is_some_and(|age| age >= self.grace)
    }

    /// The same as an error.
    #[inline]
    pub fn check(&self) -> Result<(), StepError> {
        if self.is_overdue() {
            Err(StepError::Stopped)
        } else {
            Ok(())
        }
    }
}

/// A method whose steps fail once a [`Stop`] is overdue.
pub struct Stoppable<'a> {
    /// The method.
    pub integrator: &'a dyn Integrator,
    /// The request.
    pub stop: &'a Stop<'a>,
}

impl Integrator for Stoppable<'_> {
    fn properties(&self) -> Properties {
        self.integrator.properties()
    }

    fn step(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        y: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        self.stop.check()?;
        self.integrator.step(f, h, y, stages)
    }

    fn lift(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        lambda: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        self.stop.check()?;
        self.integrator.lift(f, h, lambda, stages)
    }

    fn forced_step(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        forcing: &States,
        y: &mut States,
        stages: &mut Stages,
    ) -> Option<Result<(), StepError>> {
        if let Err(stopped) = self.stop.check() {
            return Some(Err(stopped));
        }
        self.integrator.forced_step(f, h, forcing, y, stages)
    }

    fn lift_units(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        stages: &Stages,
        lifts: &mut UnitLifts,
    ) -> bool {
        self.integrator.lift_units(f, h, stages, lifts)
    }

    fn step_back(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        y: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        self.stop.check()?;
        self.integrator.step_back(f, h, y, stages)
    }
}
