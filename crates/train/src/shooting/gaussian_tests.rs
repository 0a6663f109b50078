//! The filter and the smoother against the Gaussian distribution that they stand for, written out in full.
//!
//! A free mass is linear, so its measurements have a covariance in closed form.

use std::f64::consts::TAU;

use faer::Mat;
use faer::linalg::solvers::Solve;
use hamfit_core::{Coordinates, Trajectories};
use hamfit_integrators::{Solver, by_name};
use hamfit_model::{Design, Dictionary, Draft, Family, Model, Scaling};
use hamfit_prepare::Series;

use super::*;
use crate::Source;

const ROWS: usize = 30;
/// This row has no measurement.
const GAP: usize = 11;

fn time(n: usize) -> f64 {
    0.1 * n as f64 + 0.02 * (n as f64).sin()
}

fn position(n: usize) -> f64 {
    0.5 * time(n) + 0.2 * (2.0 * time(n)).sin() + 0.05 * (17.0 * n as f64).cos()
}

fn noise() -> Noise {
    let mut noise = Noise::white(&[0.05, 0.05]);
    noise.force[1] = 0.4;
    noise.drift[0] = 0.06;
    noise
}

/// The covariance of what the sensor would read at two times, given the start.
fn covariance(noise: &Noise, a: f64, b: f64) -> f64 {
    let (early, late) = (a.min(b), a.max(b));
    noise.force[1].powi(2) * early * early * (3.0 * late - early) / 6.0
        + noise.drift[0].powi(2) * early
}

/// Generalised least squares for the start.
struct Dense {
    times: Vec<f64>,
    /// Σ, X, and Σ⁻¹ times the residuals.
    matrix: Mat<f64>,
    design: Mat<f64>,
    start: Mat<f64>,
    pulls: Mat<f64>,
    deviance: f64,
}

impl Dense {
    fn new(noise: &Noise) -> Self {
        let rows: Vec<usize> = (0..ROWS).filter(|&n| n != GAP).collect();
        let times: Vec<f64> = rows.iter().map(|&n| time(n)).collect();
        let count = rows.len();
        let matrix = Mat::from_fn(count, count, |a, b| {
            covariance(noise, times[a], times[b]) + f64::from(a == b) * noise.sensor[0].powi(2)
        });
        let design = Mat::from_fn(count, 2, |n, j| times[n].powi(j as i32));
        let values = Mat::from_fn(count, 1, |n, _| position(rows[n]));
        let inverse = matrix.partial_piv_lu();
        let normal = design.transpose() * inverse.solve(&design);
        let start = normal
            .partial_piv_lu()
            .solve(design.transpose() * inverse.solve(&values));
        let residuals = values - &design * &start;
        let pulls = inverse.solve(&residuals);
        let deviance = (residuals.transpose() * &pulls)[(0, 0)]
            + matrix.determinant().ln()
            + normal.determinant().ln()
            + count as f64 * TAU.ln();
        Self {
            times,
            matrix,
            design,
            start,
            pulls,
            deviance,
        }
    }

    /// The mean and the variance of the reading at `t`, by universal kriging.
    fn estimate(&self, noise: &Noise, t: f64) -> [f64; 2] {
        let inverse = self.matrix.partial_piv_lu();
        let cross = Mat::from_fn(self.times.len(), 1, |n, _| {
            covariance(noise, t, self.times[n])
        });
        let own = Mat::from_fn(2, 1, |j, _| t.powi(j as i32));
        let mean = own.transpose() * &self.start + cross.transpose() * &self.pulls;
        let left = own - self.design.transpose() * inverse.solve(&cross);
        let normal = self.design.transpose() * inverse.solve(&self.design);
        let added = left.transpose() * normal.partial_piv_lu().solve(&left)
            - cross.transpose() * inverse.solve(&cross);
        [mean[(0, 0)], covariance(noise, t, t) + added[(0, 0)]]
    }
}

/// Hands `check` a free body of mass 3 under `noise`.
fn with_free_mass(noise: &Noise, check: impl FnOnce(&Shooting<'_, Model>)) {
    let mut data = Trajectories::new(1);
    for n in 0..ROWS {
        data.push(time(n), &[if n == GAP { f64::NAN } else { position(n) }]);
    }
    let coordinates = Coordinates {
        rates: Some(vec![1.0]),
        ..Coordinates::canonical(1)
    };
    let series = Series::new(data.into(), &coordinates, 1.0).unwrap();
    let sample = hamfit_core::States::from_points(2, &[0.0, 0.0, 1.0, 2.0, 2.0, 1.0]);
    let scaling = Scaling::measure(&coordinates, &sample, 1.0).unwrap();
    let draft = Draft {
        rates: Vec::new(),
        energy: Some("3*p1^2/2".to_owned()),
        forces: Vec::new(),
        impacts: Vec::new(),
        sensors: Vec::new(),
        constants: Vec::new(),
    };
    let nothing = Dictionary {
        built_in: false,
        ..Dictionary::default()
    };
    let design = Design {
        equations: draft.read(&coordinates).unwrap(),
        ..Design::new(coordinates, Family::Formula(nothing))
    };
    let model = Model::new(&design, scaling, &sample).unwrap();
    let integrator = by_name("gauss4", Solver::Tolerance(1e-15)).unwrap();
    let stepping = Stepping {
        interval: 0.1,
        substeps: 2,
    };
    let mut problem = Shooting::new(
        model,
        &*integrator,
        &series,
        std::slice::from_ref(&(0..ROWS)),
        stepping,
    );
    problem.change_noise(noise).unwrap();
    problem.change_noise(noise).unwrap();
    check(&problem);
}

#[test]
fn the_deviance_is_that_of_restricted_maximum_likelihood() {
    for noise in [
        noise(),
        noise().without(Source::Drift),
        Noise::white(&[0.3, 0.3]),
    ] {
        with_free_mass(&noise, |problem| {
            let spreads = problem.model.scaling().spread.iter();
            let prior: f64 = spreads.map(|spread| 2.0 * spread.ln()).sum();
            let gap = problem.deviance(&noise) - prior - Dense::new(&noise).deviance;
            assert!(gap.abs() < 1e-6, "{gap}");
        });
    }
}

#[test]
fn a_start_that_the_rows_do_not_show_adds_nothing_to_the_deviance() {
    let sigma: f64 = 1e4;
    let noise = Noise::white(&[sigma; 2]);
    with_free_mass(&noise, |problem| {
        let of_rows = (ROWS - 1) as f64 * (TAU * sigma * sigma).ln();
        let gap = problem.deviance(&noise) - of_rows;
        assert!(gap.abs() < 1e-5, "{gap}");
    });
}

#[test]
fn the_scores_are_the_slopes_of_the_deviance() {
    with_free_mass(&noise(), |problem| {
        let scores = problem.scores();
        for (source, i) in [(Source::Sensor, 0), (Source::Force, 1), (Source::Drift, 0)] {
            let deviance = |factor: f64| {
                let mut moved = noise();
                moved[source][i] *= factor.sqrt();
                Dense::new(&moved).deviance
            };
            let slope = (deviance(1.0001) - deviance(0.9999)) / 0.0002;
            let score = scores.of(source, i);
            let own = noise()[source][i].powi(2) * (score.expected - score.found);
            assert!((own - slope).abs() < 1e-5, "{source:?}: {own} for {slope}");
        }
    });
}

#[test]
fn the_smoother_gives_the_conditional_mean_and_variance_also_in_a_gap() {
    let dense = Dense::new(&noise());
    with_free_mass(&noise(), |problem| {
        let estimates = problem.tiles[0].estimates().remove(0);
        for n in 0..ROWS {
            let [mean, variance] = dense.estimate(&noise(), time(n));
            assert!((estimates.states[2 * n] + estimates.zeros[2 * n] - mean).abs() < 1e-7);
            assert!((estimates.variances[2 * n] / variance - 1.0).abs() < 1e-6);
        }
    });
}
