//! Steps during which a gap g(q) closes, and the motion rebounds or comes to rest.
//!
//! Such a step is cut at the time s at which g = 0. There the state jumps to y⁺ = R(y⁻). Since s depends on the state and
//! the parameters, a change of either moves the state after the impact by
//!
//! δy⁺ = δR + (R′ f⁻ − f⁺) δs, with δs = −δg / ġ,
//!
//! where f⁻ and f⁺ are the field before and after. That is the saltation matrix of Aizerman and Gantmakher (1958), and the
//! lift applies its transpose. Impacts are rare, so each state of a batch that has one is stepped anew on its own.

use crate::integrator::{BrokenStep, Flight, Jump};
use crate::{ContactMap, FORCING_TERMS, Source, Stages, States, StepError, Stepper, Trainable};

/// The most impacts in one step. More are met only where the motion is wedged between two contacts.
const MOST_IMPACTS: usize = 1000;
/// The most trials for the time of an impact, which is found to this share of the step.
const TRIALS: usize = 60;
const PRECISION: f64 = 1e-14;

/// State `lane` of `batch`, as a batch of one.
fn single(batch: &States, lane: usize) -> States {
    States::from_fn(batch.dim(), 1, |i, _| batch.row(i)[lane])
}

fn set_lane(batch: &mut States, lane: usize, value: impl Fn(usize) -> f64) {
    for i in 0..batch.dim() {
        batch.row_mut(i)[lane] = value(i);
    }
}

/// The cubics of one state's `forcing`, in the time since `time`.
fn shifted(forcing: &States, time: f64) -> States {
    let mut later = forcing.clone();
    for cubic in later.as_mut_slice().chunks_mut(FORCING_TERMS) {
        for lowest in 0..FORCING_TERMS - 1 {
            for power in (lowest..FORCING_TERMS - 1).rev() {
                cubic[power] += time * cubic[power + 1];
            }
        }
    }
    later
}

/// The states `y`, followed by the signals at the start of `forcing`.
fn with_signals(y: &States, forcing: Option<&States>) -> States {
    let Some(forcing) = forcing else {
        return y.clone();
    };
    let signals = States::from_fn(forcing.dim() / FORCING_TERMS, y.len(), |j, k| {
        forcing.row(FORCING_TERMS * j)[k]
    });
    y.followed_by(&signals)
}

/// Whether state `k` of these `gaps` is beyond its contact, and going further.
fn is_closing(gaps: &States, k: usize) -> bool {
    gaps.row(0)[k] < 0.0 && gaps.row(1)[k] <= 0.0
}

impl Stepper<'_> {
    /// The `map` of `contact`.
    fn map(&self, contact: usize, map: ContactMap) -> Box<dyn Trainable + '_> {
        self.field
            .contact(contact, map)
            .expect("a field has every map of each of its contacts")
    }

    fn value(&self, source: Source, point: &States) -> States {
        let mut out = States::default();
        match source {
            Some((contact, map)) => self.map(contact, map).eval(point, &mut out),
            None => self.field.eval(point, &mut out),
        }
        out
    }

    fn gaps(&self, contact: usize, y: &States, forcing: Option<&States>) -> States {
        self.value(Some((contact, ContactMap::Gap)), &with_signals(y, forcing))
    }

    /// Does `work` with the stepper of a flight that has this `support` and `forcing`.
    fn in_flight<T>(
        &self,
        support: Option<usize>,
        forcing: Option<&States>,
        work: impl FnOnce(Stepper<'_>) -> T,
    ) -> T {
        let resting = support.map(|contact| self.map(contact, ContactMap::Resting));
        let field = match &resting {
            Some(resting) => &**resting,
            None => self.field,
        };
        work(Stepper {
            field,
            integrator: self.integrator,
            forcing,
        })
    }

    /// The state at the end of `flight`, which starts at `start` and is given the length `h`.
    fn fly(&self, flight: &mut Flight, start: &States, h: f64) -> Result<States, StepError> {
        let mut y = start.clone();
        flight.h = h;
        self.in_flight(flight.support, flight.forcing.as_ref(), |stepper| {
            stepper.smooth_step(&[h], &mut y, &mut flight.stages)
        })?;
        Ok(y)
    }

    /// Ends `flight` where `contact` closes, by Newton's method inside a bracket. Returns the state there, and whether the gap
    /// passed through zero. `end` is the state at its present end, which is beyond the contact.
    fn locate(
        &self,
        contact: usize,
        flight: &mut Flight,
        start: &States,
        mut end: States,
    ) -> Result<(States, bool), StepError> {
        let first = self.gaps(contact, start, flight.forcing.as_ref());
        if first.row(0)[0] <= 0.0 && first.row(1)[0] <= 0.0 {
            return Ok((self.fly(flight, start, 0.0)?, false));
        }
        let tolerance = PRECISION * flight.h;
        let (mut early, mut late) = (0.0, flight.h);
        for _ in 0..TRIALS {
            let gaps = self.gaps(contact, &end, flight.forcing.as_ref());
            let (gap, rate) = (gaps.row(0)[0], gaps.row(1)[0]);
            if rate < 0.0 && gap.abs() <= -rate * tolerance {
                return Ok((end, true));
            }
            if is_closing(&gaps, 0) {
                late = flight.h;
            } else {
                early = flight.h;
            }
            let newton = flight.h - gap / rate;
            if late - early <= tolerance {
                // Rounding has closed the bracket about a root, or the motion has turned without leaving the contact.
                return Ok((
                    end,
                    rate < 0.0 && (newton - flight.h).abs() <= PRECISION.sqrt() * late,
                ));
            }
            let is_inside = rate < 0.0 && early < newton && newton < late;
            end = self.fly(
                flight,
                start,
                if is_inside {
                    newton
                } else {
                    (early + late) / 2.0
                },
            )?;
        }
        Ok((end, false))
    }

    /// The jump at `point` from `contact`, after a flight with this `support`, and the state that follows it.
    fn jump(
        &self,
        contact: usize,
        point: States,
        support: Option<usize>,
        is_timed: bool,
    ) -> (Jump, States) {
        let dim = self.field.dim();
        let gaps = self.value(Some((contact, ContactMap::Gap)), &point);
        let rests = gaps.row(2)[0] > 0.0;
        let map = if rests {
            ContactMap::Landing
        } else {
            ContactMap::Rebound
        };
        let after = self.value(Some((contact, map)), &point).leading(dim);
        let mut shift = vec![0.0; dim];
        if is_timed {
            let field_on = |support: Option<usize>, point: &States| {
                self.value(support.map(|contact| (contact, ContactMap::Resting)), point)
            };
            let later = States::from_fn(point.dim(), 1, |i, _| {
                if i < dim {
                    after.row(i)[0]
                } else {
                    point.row(i)[0]
                }
            });
            let (f_before, f_after) = (
                field_on(support, &point),
                field_on(rests.then_some(contact), &later),
            );
            let mut slopes = States::default();
            self.map(contact, map).jacobian(&point, &mut slopes);
            for (i, shift) in shift.iter_mut().enumerate() {
                let carried: f64 = (0..dim)
                    .map(|j| slopes.row(i * dim + j)[0] * f_before.row(j)[0])
                    .sum();
                *shift = (carried - f_after.row(i)[0]) / gaps.row(1)[0];
            }
        }
        (
            Jump {
                contact,
                map,
                point,
                shift,
                cotangent: States::default(),
            },
            after,
        )
    }

    /// The step of `h` from the single state `y`, which is state `lane` of the batch.
    fn broken_step(&self, lane: usize, h: f64, y: &mut States) -> Result<BrokenStep, StepError> {
        let mut step = BrokenStep {
            lane,
            flights: Vec::new(),
            jumps: Vec::new(),
        };
        let mut forcing = self.forcing.map(|forcing| single(forcing, lane));
        let mut support = None;
        let mut left = h;
        while step.jumps.len() < MOST_IMPACTS {
            let mut flight = Flight {
                h: left,
                forcing: forcing.clone(),
                support,
                stages: Stages::default(),
            };
            let mut end = self.fly(&mut flight, y, left)?;
            let mut first = None;
            for contact in (0..self.field.contacts()).filter(|&contact| Some(contact) != support) {
                if is_closing(&self.gaps(contact, &end, forcing.as_ref()), 0) {
                    let is_timed;
                    (end, is_timed) = self.locate(contact, &mut flight, y, end)?;
                    first = Some((contact, is_timed));
                }
            }
            left -= flight.h;
            forcing = forcing.map(|forcing| shifted(&forcing, flight.h));
            step.flights.push(flight);
            let Some((contact, is_timed)) = first else {
                *y = end;
                return Ok(step);
            };
            let jump;
            (jump, *y) = self.jump(
                contact,
                with_signals(&end, forcing.as_ref()),
                support,
                is_timed,
            );
            support = (jump.map == ContactMap::Landing).then_some(contact);
            step.jumps.push(jump);
        }
        Err(StepError::diverged(&[h]))
    }

    /// As [`step`](Self::step), for a field with contacts.
    pub(crate) fn step_with_impacts(
        &self,
        h: &[f64],
        y: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        let start = y.clone();
        stages.broken.clear();
        self.smooth_step(h, y, stages)?;
        let gaps: Vec<States> = (0..self.field.contacts())
            .map(|contact| self.gaps(contact, y, self.forcing))
            .collect();
        for lane in
            (0..y.len()).filter(|&k| h[k] > 0.0 && gaps.iter().any(|gaps| is_closing(gaps, k)))
        {
            let mut own = single(&start, lane);
            stages
                .broken
                .push(self.broken_step(lane, h[lane], &mut own)?);
            set_lane(y, lane, |i| own.row(i)[0]);
        }
        Ok(())
    }

    /// As [`lift`](Self::lift), for a step with impacts.
    pub(crate) fn lift_with_impacts(
        &self,
        h: &[f64],
        lambda: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        let mut lifted = Vec::new();
        for BrokenStep {
            lane,
            flights,
            jumps,
        } in &mut stages.broken
        {
            let mut own = single(lambda, *lane);
            set_lane(lambda, *lane, |_| 0.0);
            for (n, flight) in flights.iter_mut().enumerate().rev() {
                self.in_flight(flight.support, flight.forcing.as_ref(), |stepper| {
                    if flight.stages.jacobians.is_empty() {
                        stepper.linearize(&mut flight.stages);
                    }
                    stepper.smooth_lift(&[flight.h], &mut own, &mut flight.stages)
                })?;
                if let Some(jump) = n.checked_sub(1).map(|n| &mut jumps[n]) {
                    let of_gap: f64 = jump
                        .shift
                        .iter()
                        .zip(own.as_slice())
                        .map(|(shift, lambda)| -shift * lambda)
                        .sum();
                    jump.cotangent = own.followed_by(&States::from_points(1, &[of_gap]));
                    let mut slopes = States::default();
                    self.map(jump.contact, jump.map)
                        .jacobian(&jump.point, &mut slopes);
                    let dim = own.dim();
                    own = States::from_fn(dim, 1, |j, _| {
                        (0..=dim)
                            .map(|i| slopes.row(i * dim + j)[0] * jump.cotangent.row(i)[0])
                            .sum()
                    });
                }
            }
            lifted.push((*lane, own));
        }
        self.smooth_lift(h, lambda, stages)?;
        for (lane, own) in lifted {
            set_lane(lambda, lane, |i| own.row(i)[0]);
        }
        Ok(())
    }

    /// The part of [`each_stage`](Self::each_stage) that belongs to the states with impacts, in a batch of `len`.
    pub(crate) fn each_broken_stage(
        &self,
        stages: &Stages,
        len: usize,
        visit: &mut dyn FnMut(Source, &States, &States),
    ) {
        for BrokenStep {
            lane,
            flights,
            jumps,
        } in &stages.broken
        {
            let mut in_batch = |source: Source, point: &States, mu: &States| {
                let points = States::from_fn(point.dim(), len, |i, _| point.row(i)[0]);
                let mus =
                    States::from_fn(
                        mu.dim(),
                        len,
                        |i, k| if k == *lane { mu.row(i)[0] } else { 0.0 },
                    );
                visit(source, &points, &mus);
            };
            for flight in flights {
                let source = flight.support.map(|contact| (contact, ContactMap::Resting));
                self.in_flight(flight.support, flight.forcing.as_ref(), |stepper| {
                    stepper
                        .each_smooth_stage(&flight.stages, |point, mu| in_batch(source, point, mu));
                });
            }
            for jump in jumps {
                in_batch(Some((jump.contact, jump.map)), &jump.point, &jump.cotangent);
            }
        }
    }
}
