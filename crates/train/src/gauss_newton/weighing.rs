//! The kinds of noise by which a fit weighs its rows.
//!
//! A random force or a wandering zero can also stand in for what a model lacks. The likelihood then asks for the best
//! forecast of the next row, which may be a poor one of the next period. So a noise weighs the rows only if it leaves white
//! innovations. Otherwise they are weighed as under white noise, in windows short enough for errors not to pile up. The
//! exception is an unstable plant under feedback, which only a filter can follow.

use hamfit_prepare::median;

use super::estimate::Sizes;
use super::estimation::Estimation;
use super::schedule::Schedule;
use crate::evidence::SHARE_OF_PATTERN;
use crate::policy::Work;
use crate::shooting::Shooting;
use crate::{Fittable, Grid, RunZeros, Source};

/// Parameters that were fitted under another noise leave a pattern of their own. So many iterations remove it.
const TRIAL_ITERATIONS: usize = 3;
/// A force is weak if it takes up fewer than this many degrees of freedom for each parameter. Each of those costs a pass, so
/// it is looked for only with fewer than this many.
const WEAK: f64 = 10.0;
const MOST_RESTRICTED: f64 = 8.5;
/// A flow is unstable if neighbouring motions part by more than this many factors of e in a period. Its forecasts end there.
pub const E_FOLDINGS: f64 = 2.0;

/// Whether neighbouring motions part by more than [`E_FOLDINGS`] in this `time`, along the path of the filter of `shooting`.
fn parts_within<D: Fittable>(shooting: &Shooting<'_, D>, time: f64) -> bool {
    let first = shooting.tiles.iter().take(1);
    let rates = first.flat_map(|tile| tile.growth_rates());
    median(rates.collect()).is_some_and(|rate| rate * time > E_FOLDINGS)
}

impl<'a, D: Fittable> Estimation<'a, D> {
    /// Whether earlier innovations foretell later ones.
    pub(crate) fn leaves_pattern(&self) -> bool {
        let foretold = self.shooting.whiteness(self.noise()).foretold();
        tracing::debug!(
            "{foretold:.3} of the innovations is foretold under {}",
            self.noise()
        );
        foretold > 0.0
    }

    /// Takes on those of `sources` that earn their price, and drops those that do not. Tells whether any came or went.
    pub(crate) fn choose_noise(&mut self, sources: &[Source]) -> bool {
        let known = self.noise().clone();
        let time_scale = self.task.recording.time_scale();
        self.estimate
            .likeliest_noise(&mut self.shooting, sources, time_scale, self.task.budget);
        self.noise().has_more_than(&known) || known.has_more_than(self.noise())
    }

    /// Looks once more at a random force that is weak or absent. The parameters take up much of such a force, so it shows only
    /// with them integrated out. The noise is then held. Tells whether it changed.
    pub(crate) fn weigh_weak_force(&mut self) -> bool {
        let known = self.noise().clone();
        let freedom = self.shooting.statistics(&known).total_freedom();
        let is_weak = self.shooting.forced(&known) * freedom < WEAK * self.estimate.determined;
        if is_weak && self.estimate.determined < MOST_RESTRICTED {
            self.estimate.sizes = Sizes::Restricted;
            self.choose_noise(&[Source::Force]);
            self.estimate.sizes = Sizes::Held;
        }
        self.noise().force != known.force
    }

    /// The same model on the windows of `grid`, under its likeliest noise. A filter keeps it near the measurements at first.
    pub(crate) fn guided(
        &self,
        schedule: &Schedule<'a, D>,
        grid: Grid,
        zeros: &RunZeros,
    ) -> Option<Self> {
        let task = self.task;
        let mut estimate = self.estimate.clone();
        estimate.noise = self
            .noise()
            .guiding(self.model(), task.recording.time_scale());
        let mut shooting = schedule.levelled(self.model().clone(), grid, zeros);
        task.budget
            .spend(Work::setting_up(self.model(), shooting.steps()));
        shooting.settle(&estimate.noise).ok()?;
        estimate.update_noise(&mut shooting);
        shooting.change_noise(&estimate.noise).ok()?;
        let mut guided = Self {
            task,
            estimate,
            shooting,
        };
        guided.choose_noise(&Source::OPTIONAL);
        Some(guided).filter(|guided| guided.lost() <= self.lost())
    }

    /// Whether its model is a plant that only feedback can have held.
    fn is_held_by_feedback(&self) -> bool {
        self.is_driven() && parts_within(&self.shooting, self.task.recording.period())
    }

    /// Whether its model is such a plant, and its errors would grow too much for a fit to converge in the windows of `next`.
    /// A window may be twice as long as a forecast, since it is fitted to the rows at both its ends.
    pub fn outgrows(mut self, next: Grid) -> bool {
        let recording = self.task.recording;
        let guiding = self.noise().guiding(self.model(), recording.time_scale());
        let reach = next.window as f64 * recording.interval() / 2.0;
        self.is_driven()
            && self.shooting.change_noise(&guiding).is_ok()
            && parts_within(&self.shooting, reach)
    }

    fn is_driven(&self) -> bool {
        !self.model().coordinates().signals.inputs.is_empty()
    }

    /// The fit on the windows of `grid` under other kinds of noise than white, if it calls for any, and the grid that they need.
    pub fn under_better_noise(
        mut self,
        schedule: &Schedule<'a, D>,
        grid: Grid,
        zeros: &RunZeros,
    ) -> Option<(Self, Grid)> {
        let long = schedule.for_noise(grid, self.model());
        if !schedule.shows_noise(long, &self.estimate, &self.shooting) {
            return None;
        }
        if schedule.spans_period(grid) && !self.leaves_pattern() {
            return self.choose_noise(&Source::OPTIONAL).then_some((self, grid));
        }
        let goes_on = |_| !schedule.task.budget.is_over();
        if let Some(mut guided) = self.guided(schedule, long, zeros)
            && guided
                .converge(TRIAL_ITERATIONS, f64::INFINITY, goes_on)
                .is_ok()
            && (!guided.leaves_pattern()
                || (!schedule.spans_period(grid) && guided.is_held_by_feedback()))
        {
            return Some((guided, long));
        }
        self.allow_zeros(schedule, grid).then_some((self, grid))
    }

    /// Gives the sensors a zero in each window of `grid`, if the residuals call for it. Tells whether it did.
    ///
    /// That takes up no more than a window's start does, so it needs no white innovations. But it must be relevant, as a term
    /// must. Under an input it could take up the motion's own wander.
    pub fn allow_zeros(&mut self, schedule: &Schedule<'a, D>, grid: Grid) -> bool {
        let is_open = !self.is_driven() && !self.noise().has_zeros() && schedule.spans_period(grid);
        is_open
            && self.shooting.share_of_means(self.noise()) > SHARE_OF_PATTERN
            && self.choose_noise(&[Source::Zero])
    }
}
