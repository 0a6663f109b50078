//! The adjoint through a network, against Candle's backpropagation and against differences.

use hamfit::integrators::{Solver, States, by_name, names};
use hamfit_model::{Coordinates, Design, Family, Model, Scaling};
use hamfit_network::{Backend, Backprop};
use hamfit_train::Batch;
use rand::{Rng, SeedableRng};

const H: f64 = 0.1;

fn setup(dim: usize, hidden: &[usize]) -> (Model, States, States) {
    let mut rng = rand::rngs::StdRng::seed_from_u64(dim as u64);
    let [start, target] = [(); 2].map(|()| {
        States::from_fn(dim, 75, |i, _| {
            (1.0 + 0.2 * i as f64) * rng.random_range(-1.0..1.5)
        })
    });
    let coordinates = Coordinates::canonical(dim / 2);
    let scaling = Scaling::measure(&coordinates, &start, 1.0).unwrap();
    let design = Design {
        seed: 1,
        ..Design::new(coordinates, Family::Network(hidden.to_vec()))
    };
    (Model::new(&design, scaling, &start).unwrap(), start, target)
}

fn relative_gap(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    (a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>()
        / b.iter().map(|b| b * b).sum::<f64>())
    .sqrt()
}

#[test]
fn the_adjoint_equals_backpropagation_and_central_differences() {
    let midpoint = by_name("midpoint", Solver::default()).unwrap();
    for (dim, hidden) in [2, 4, 8]
        .into_iter()
        .flat_map(|dim| [(dim, &[12][..]), (dim, &[7, 5]), (dim, &[4, 5, 3])])
    {
        // Seven steps are more than the sweep remembers, so it has to rebuild some.
        for steps in [2, 7] {
            let (mut model, start, target) = setup(dim, hidden);
            let mut batch = Batch::uniform(&start, &target, H, steps, false);
            let adjoint = batch.gradient(&model, &*midpoint).unwrap().gradient;
            let Scaling {
                center,
                spread,
                energy,
                ..
            } = model.scaling();
            let backprop = Backprop::new(model.plain_network().unwrap(), center, spread, *energy)
                .unwrap()
                .gradient(&start, &target, H, steps, 18)
                .unwrap();
            assert!(
                relative_gap(&adjoint, &backprop) < 1e-10,
                "{dim} {hidden:?} {steps}"
            );

            let mut loss = |j: usize, eps: f64| {
                let mut parameters = model.parameters().to_vec();
                parameters[j] += eps;
                batch
                    .loss(&model.with_parameters(&parameters), &*midpoint)
                    .unwrap()
            };
            let differences: Vec<f64> = (0..adjoint.len())
                .map(|j| (loss(j, 1e-5) - loss(j, -1e-5)) / 2e-5)
                .collect();
            assert!(
                relative_gap(&adjoint, &differences) < 1e-6,
                "{dim} {hidden:?} {steps}"
            );

            model.set_backend(Backend::Candle);
            assert!(
                relative_gap(
                    &batch.gradient(&model, &*midpoint).unwrap().gradient,
                    &adjoint
                ) < 1e-12
            );
        }
    }
}

#[test]
fn every_integrator_has_its_exact_adjoint_through_a_network() {
    let (model, start, target) = setup(4, &[6]);
    for name in names() {
        let method = by_name(name, Solver::default()).unwrap();
        let mut batch = Batch::uniform(&start, &target, H, 6, false);
        let gradient = batch.gradient(&model, &*method).unwrap().gradient;
        let mut loss = |eps: f64| {
            let parameters: Vec<f64> = model
                .parameters()
                .iter()
                .zip(&gradient)
                .map(|(x, g)| x + eps * g)
                .collect();
            batch
                .loss(&model.with_parameters(&parameters), &*method)
                .unwrap()
        };
        let along: f64 = gradient.iter().map(|g| g * g).sum();
        assert!(
            ((loss(1e-5) - loss(-1e-5)) / 2e-5 / along - 1.0).abs() < 1e-6,
            "{name}"
        );
    }
}
