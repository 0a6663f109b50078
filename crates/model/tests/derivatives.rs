//! Every kind of model against differences, every SIMD level against the best, and the model file.

use std::f64::consts::TAU;

use hamfit_core::{Hamiltonian, ParameterSink, States, Trainable, VectorField};
use hamfit_model::*;
use proptest::prelude::*;
use rand::{Rng, SeedableRng};

fn random(dim: usize, len: usize, seed: u64) -> States {
    let mut rng = rand::rngs::StdRng::seed_from_u64(seed);
    States::from_fn(dim, len, |i, _| {
        (1.0 + i as f64 / 4.0) * rng.random_range(-0.8..1.2)
    })
}

fn build(coordinates: Coordinates, family: Family, damping: bool) -> Model {
    build_with(coordinates, family, damping, Layout::default())
}

fn build_with(coordinates: Coordinates, family: Family, damping: bool, layout: Layout) -> Model {
    let sample = random(coordinates.names.len(), 200, 1);
    let scaling = Scaling::measure(&coordinates, &sample, 0.7).unwrap();
    let model = Model::new(
        &Design {
            damping,
            layout,
            seed: 2,
            ..Design::new(coordinates, family)
        },
        scaling,
        &sample,
    )
    .unwrap();
    let nudge = random(1, model.parameters().len(), 3);
    model.with_parameters(
        &model
            .parameters()
            .iter()
            .zip(nudge.row(0))
            .map(|(x, e)| x + 0.01 * e.abs())
            .collect::<Vec<_>>(),
    )
}

fn read_file(bytes: &[u8]) -> Result<Saved<u8>, hamfit_model::Error> {
    Saved::from_container(hamfit_model::Container::read(bytes)?)
}

/// Pieces of a difference, of a distance, of angles and of a lone coordinate.
fn in_pieces(rates: Option<Vec<f64>>, masses: Masses) -> Model {
    let coordinates = Coordinates {
        rates,
        periods: vec![Some(TAU), Some(7.0), None, None],
        ..Coordinates::canonical(4)
    };
    let from = |coordinate: usize, origin: usize| Variable {
        coordinate,
        reference: Some(Reference {
            coordinate: origin,
            center: 0.2,
            spread: 1.5,
        }),
    };
    let piece = |variables: Vec<Variable>, width: usize| Piece {
        variables,
        length: None,
        width,
    };
    let mut pieces = vec![
        piece(vec![from(3, 2)], 5),
        piece(vec![from(1, 0)], 3),
        piece([0, 1, 2].map(Variable::plain).to_vec(), 4),
        Piece {
            length: Some(LogScale::new(vec![0.5, 1.0, 4.0], 1.0)),
            ..piece(vec![from(3, 2), Variable::plain(2)], 6)
        },
    ];
    if coordinates.rates.is_none() {
        pieces.push(piece((4..8).map(Variable::plain).collect(), 7));
    }
    build_with(
        coordinates,
        Family::Network(Vec::new()),
        true,
        Layout { pieces, masses },
    )
}

#[test]
fn a_grown_model_has_the_same_field_and_more_neurons() {
    let mut model = in_pieces(Some(vec![2.0; 4]), Masses::Constant);
    let y = model.canonical(&random(8, 9, 6));
    for growth in [Growth::Linked, Growth::Whole(5), Growth::Wider] {
        let Grown {
            model: larger,
            places,
        } = model.grown(growth, 1).unwrap();
        assert!(
            larger.parameters().len() > places.len() && places.len() == model.parameters().len()
        );
        assert!(
            relative_gap(
                eval(&larger.field(), &y).as_slice(),
                eval(&model.field(), &y).as_slice()
            ) < 1e-13
        );
        model = larger;
    }
    assert!(model.grown(Growth::Linked, 1).is_none());
}

/// Networks and formulas, of momenta and velocities, of plain coordinates, angles and particles.
fn every_kind() -> Vec<Model> {
    let mut models = Vec::new();
    for family in [
        Family::Network(vec![7, 5]),
        Family::Formula(Dictionary::default()),
    ] {
        for rates in [None, Some(vec![2.0; 4])] {
            let plain = Coordinates {
                rates,
                ..Coordinates::canonical(4)
            };
            let angles = Coordinates {
                periods: vec![Some(TAU), Some(7.0), None, None],
                ..plain.clone()
            };
            let particles = Coordinates {
                particles: Some(2),
                ..plain.clone()
            };
            models.extend(
                [plain, angles, particles]
                    .map(|coordinates| build(coordinates, family.clone(), true)),
            );
        }
    }
    models.push(in_pieces(None, Masses::General));
    models.extend(
        [Masses::Diagonal, Masses::Linked(2)].map(|masses| in_pieces(Some(vec![2.0; 4]), masses)),
    );
    models
}

fn relative_gap(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    let norm = |v: &mut dyn Iterator<Item = f64>| v.map(|x| x * x).sum::<f64>().sqrt();
    norm(&mut a.iter().zip(b).map(|(a, b)| a - b)) / norm(&mut b.iter().copied())
}

fn eval(map: &dyn VectorField, y: &States) -> States {
    let mut out = States::default();
    map.eval(y, &mut out);
    out
}

/// H, f, ∂f/∂y and both pull-backs.
fn derivatives(model: &Model, y: &States) -> [Vec<f64>; 5] {
    let field = model.field();
    let count = model.parameters().len();
    let mu = random(y.dim(), y.len(), 5);
    let mut jacobian = States::default();
    let mut sum = vec![0.0; count];
    let mut rows = vec![0.0; count * y.len()];
    field.jacobian(y, &mut jacobian);
    field.pull_back(y, &mu, ParameterSink::Sum(&mut sum));
    field.pull_back(y, &mu, ParameterSink::PerSample(&mut rows));
    [
        model.value(y),
        eval(&field, y).as_slice().to_vec(),
        jacobian.as_slice().to_vec(),
        sum,
        rows,
    ]
}

#[test]
fn every_simd_level_gives_the_same_derivatives() {
    for (d, hidden) in [1, 2, 4, 6]
        .into_iter()
        .flat_map(|d| [vec![100], vec![13, 22], vec![9, 5, 7]].map(|h| (d, h)))
    {
        let mut model = build(
            Coordinates::canonical(d),
            Family::Network(hidden.clone()),
            false,
        );
        for y in [1, 13, 32].map(|len| random(2 * d, len, 4)) {
            model.set_backend(Backend::default());
            let reference = derivatives(&model, &y);
            for level in Level::available() {
                model.set_backend(Backend::Fused(level));
                for (n, (own, best)) in derivatives(&model, &y).iter().zip(&reference).enumerate() {
                    assert!(
                        relative_gap(own, best) < 1e-12,
                        "{level:?} {d} {hidden:?} output {n}"
                    );
                }
            }
        }
    }
}

#[test]
fn every_map_matches_central_differences() {
    type Pick = for<'a> fn(&'a Model) -> Option<View<'a>>;
    let picks: [Pick; 2] = [|model| Some(model.field()), Model::observation];
    for (n, model) in every_kind().iter().enumerate() {
        let y = model.canonical(&random(8, 1, 6));
        let mu = random(8, 1, 7);
        let eps = 1e-6;
        let direction = random(1, model.parameters().len(), 8);
        let project = |f: States| {
            f.as_slice()
                .iter()
                .zip(mu.as_slice())
                .map(|(f, mu)| f * mu)
                .sum::<f64>()
        };
        let moved = |j: usize, eps: f64| {
            States::from_fn(8, 1, |i, _| y.row(i)[0] + eps * f64::from(i == j))
        };
        for pick in picks {
            let Some(map) = pick(model) else { continue };
            let mut jacobian = States::default();
            let mut pulled = States::default();
            map.jacobian(&y, &mut jacobian);
            pulled.set_transposed_product(&jacobian, &mu);
            let by_state: Vec<f64> = (0..8)
                .map(|j| {
                    (project(eval(&map, &moved(j, eps))) - project(eval(&map, &moved(j, -eps))))
                        / (2.0 * eps)
                })
                .collect();
            assert!(
                relative_gap(pulled.as_slice(), &by_state) < 1e-7,
                "model {n}"
            );

            let mut gradient = vec![0.0; direction.len()];
            map.pull_back(&y, &mu, ParameterSink::Sum(&mut gradient));
            let at = |eps: f64| {
                let theta: Vec<f64> = model
                    .parameters()
                    .iter()
                    .zip(direction.row(0))
                    .map(|(x, v)| x + eps * v)
                    .collect();
                project(eval(&pick(&model.with_parameters(&theta)).unwrap(), &y))
            };
            let along: f64 = gradient
                .iter()
                .zip(direction.row(0))
                .map(|(g, v)| g * v)
                .sum();
            assert!(
                relative_gap(&[along], &[(at(eps) - at(-eps)) / (2.0 * eps)]) < 1e-6,
                "model {n}"
            );
        }
        let mut gradient = States::default();
        model.gradient(&y, &mut gradient);
        let slopes: Vec<f64> = (0..8)
            .map(|j| {
                (model.value(&moved(j, eps))[0] - model.value(&moved(j, -eps))[0]) / (2.0 * eps)
            })
            .collect();
        assert!(
            relative_gap(gradient.as_slice(), &slopes) < 1e-7,
            "model {n}"
        );
    }
}

#[test]
fn friction_only_takes_energy_and_velocities_survive_the_round_trip() {
    for model in every_kind() {
        let observed = random(8, 50, 9);
        let y = model.canonical(&observed);
        assert!(relative_gap(model.observed(&y).as_slice(), observed.as_slice()) < 1e-13);
        let mut gradient = States::default();
        model.gradient(&y, &mut gradient);
        let power = |model: &Model, k: usize| -> f64 {
            eval(&model.field(), &y)
                .point(k)
                .iter()
                .zip(gradient.point(k))
                .map(|(f, g)| f * g)
                .sum()
        };
        for k in 0..50 {
            assert!(power(&model, k) < 0.0 && power(&model.without_friction(), k).abs() < 1e-11);
        }
    }
}

fn saved(model: Model) -> Saved<u8> {
    let coverage = Coverage::new(&model, &random(8, 5, 1));
    Saved {
        calibration: Calibration::new(&model, &coverage),
        coverage,
        precision: None,
        record: 7,
        model,
    }
}

#[test]
fn every_kind_of_model_survives_its_file() {
    for model in every_kind() {
        let bytes = saved(model.clone()).to_bytes().unwrap();
        let read = read_file(&bytes).unwrap();
        assert_eq!(
            derivatives(&read.model, &random(8, 3, 1)),
            derivatives(&model, &random(8, 3, 1))
        );
        assert_eq!(read.to_bytes().unwrap(), bytes);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1000, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_changed_file_is_refused_or_holds_the_same_model(at: prop::sample::Index, byte: u8, cut: bool, noise: Vec<u8>) {
        let original = saved(build(Coordinates::canonical(4), Family::Network(vec![2]), false));
        let mut bytes = original.to_bytes().unwrap();
        let at = at.index(bytes.len());
        if cut { bytes.truncate(at) } else { bytes[at] = byte }
        if let Ok(read) = read_file(&bytes) {
            prop_assert_eq!(read.to_bytes().unwrap(), original.to_bytes().unwrap());
        }
        prop_assert!(read_file(&noise).is_err());
    }
}
