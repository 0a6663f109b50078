//! A random force on each body, as from a thermostat or a bath.
//!
//! Such a force can also stand in for what a law lacks. So it is kept only if it leaves white innovations, and if it moves the
//! centre of mass as much as independent forces do. What the bodies do to each other cancels there, by Newton's third law.

use hamfit_pairs::Law;
use hamfit_prepare::spread_out;
use hamfit_solve::norm;
use hamfit_train::{Noise, Whiteness};

use crate::departures::{Combination, Departures, members};
use crate::fitter::{Fitted, Fitter, MOST_PARTS, Pass};
use crate::survey::time_scale;
use crate::windows::Method;
use crate::{Frames, kalman};

/// The fewest frames in a window, unless the user asks for less. The first two only start the filter.
const SHORTEST: usize = 16;
/// The turns in which the noise and then the law are fitted.
const TURNS: usize = 2;
/// The noise of a group is fitted to about this many frames of single coordinates, which give it to 1%.
const SAMPLE: usize = 5000;
/// The centre of mass must get this share of the variance that independent forces would give it.
const INDEPENDENT: f64 = 0.5;

/// The noise of a group whose positions and velocities are at most as noisy as these `bounds`, if half of that is a force.
fn first_guess(bounds: &[f64; 2], frames: &Frames) -> Noise {
    let interval = frames.interval();
    let of_position = if bounds[0].is_finite() {
        bounds[0]
    } else {
        1.0
    };
    let of_velocity = if bounds[1].is_finite() {
        bounds[1]
    } else {
        of_position / interval
    };
    let force = of_velocity.min(of_position / interval) / interval.sqrt();
    kalman::noise([of_position / 2.0, of_velocity / 2.0], force, frames)
}

impl Fitter<'_> {
    /// The likeliest noise of these `combinations` after a `pass` of `law`, and the test of its innovations. `None` unless
    /// it has a random force.
    fn noise_of(
        &self,
        law: &Law,
        pass: &Pass,
        combinations: &[Combination],
        guess: &Noise,
    ) -> Option<(Noise, Whiteness)> {
        let frames = self.frames;
        let some = spread_out(combinations, SAMPLE.div_ceil(frames.times.len()));
        let time_scale = time_scale(frames, law).min(frames.interval() * frames.times.len() as f64);
        let (noise, whiteness) = Departures::new(
            frames,
            &pass.windows,
            &pass.weights,
            &some,
            guess,
            time_scale,
        )?
        .noise(self.budget)?;
        let sensors = [noise.sensor[0], noise.sensor[1]];
        Some((kalman::noise(sensors, noise.force[1], frames), whiteness))
    }

    /// The same for each group, with one test for all. A group without moving bodies keeps its noise.
    fn noise_of_groups(&self, law: &Law, pass: &Pass) -> Option<(Vec<Noise>, Whiteness)> {
        let mut noise = pass.weights.noise.clone();
        let mut all = Whiteness::default();
        for (group, own) in noise.iter_mut().enumerate() {
            let members = members(self.frames, group);
            if !members.is_empty() {
                let (likeliest, whiteness) = self.noise_of(law, pass, &members, own)?;
                *own = likeliest;
                all.join(whiteness);
            }
        }
        Some((noise, all))
    }

    /// The random force on the centre of mass, over that which the noise of `pass` would give if each body had its own.
    fn force_on_centre(&self, law: &Law, pass: &Pass) -> Option<f64> {
        let frames = self.frames;
        let moving = || (0..law.bodies()).filter_map(|body| Some((body, frames.group(body)?)));
        let combined = |size: &dyn Fn(&Noise) -> f64| {
            norm(moving().map(|(body, group)| law.mass(body) * size(&pass.weights.noise[group])))
        };
        let sensors = [0, 1].map(|k| combined(&|own| own.sensor[k]));
        let independent = kalman::noise(sensors, combined(&|own| own.force[1]), frames);
        let along = |axis: usize| {
            moving()
                .map(|(body, _)| (3 * body + axis, law.mass(body)))
                .collect()
        };
        let axes: Vec<Combination> = (0..law.space).map(along).collect();
        let (noise, _) = self.noise_of(law, pass, &axes, &independent)?;
        Some(noise.force[1] / independent.force[1])
    }

    /// A filter and its fit of the `earlier` law, if the data call for a random force. `bounds` holds the most noise of each channel, and
    /// `window` the most intervals in a window that the user allows.
    pub(super) fn under_random_force(
        &self,
        earlier: &Fitted,
        bounds: &[f64],
        window: Option<usize>,
    ) -> Option<(Self, Fitted)> {
        let frames = self.frames;
        let usual = (frames.times.len() / MOST_PARTS).max(SHORTEST);
        let filter = Self {
            method: Method::Filtered,
            windows: frames.windows(window.map_or(usual, |intervals| intervals + 1)),
            ..self.clone()
        };
        let guesses = bounds
            .as_chunks()
            .0
            .iter()
            .map(|own| first_guess(own, frames));
        let weights = earlier.weights.with_filter(guesses.collect());
        let law = &earlier.law;
        let mut fitted = Fitted {
            pass: filter.pass(law, &[], &weights, &[])?,
            law: law.clone(),
            weights,
        };
        filter.force_on_centre(law, &fitted.pass)?;
        for _ in 0..TURNS {
            let (noise, _) = filter.noise_of_groups(&fitted.law, &fitted.pass)?;
            let weights = fitted.weights.with_filter(noise);
            // A pass without derivatives costs little beside a fit.
            let plain = filter.pass(&fitted.law, &[], &weights, &[])?;
            if filter.force_on_centre(&fitted.law, &plain)?.powi(2) < INDEPENDENT {
                return None;
            }
            fitted = filter.settle(fitted.law, &weights, &[])?;
        }
        let (noise, whiteness) = filter.noise_of_groups(&fitted.law, &fitted.pass)?;
        let on_centre = filter.force_on_centre(&fitted.law, &fitted.pass)?;
        tracing::debug!(
            "under {}the centre of mass gets {on_centre:.2} of the force, and {:.3} is foretold",
            noise[0],
            whiteness.foretold()
        );
        (whiteness.foretold() == 0.0 && on_centre.powi(2) > INDEPENDENT).then_some((filter, fitted))
    }
}
