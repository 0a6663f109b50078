//! The SIMD kernels against Candle, at every level that the machine has.

use hamfit_expr::Order;
use hamfit_expr::simd::{LANES, Level};
use hamfit_network::{Backend, Network, Shape};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

/// The jets and both kinds of pull-back, for a batch of `len`.
fn derivatives(shape: &Shape, backend: Backend, len: usize) -> Vec<Vec<f64>> {
    let mut random = StdRng::seed_from_u64(1);
    let network = Network::new(shape, &shape.draw(1.0, &mut random));
    let n = shape.features();
    let mut draw =
        |count: usize| -> Vec<f64> { (0..count).map(|_| random.random_range(-1.5..1.5)).collect() };
    let x = draw(n * len);
    let seeds = draw((n + 1) * len);
    let mut results = Vec::new();
    if len == 1 || len.is_multiple_of(LANES) {
        let mut gradient = vec![0.0; (1 + n) * len];
        network.jet(backend, Order::Gradient, &x, len, &mut gradient);
        let mut hessian = vec![0.0; (1 + n + n * (n + 1) / 2) * len];
        network.jet(backend, Order::Hessian, &x, len, &mut hessian);
        results.extend([gradient.split_off(len), hessian]);
    }
    for (is_summed, rows) in [(true, 1), (false, len)] {
        let mut sink = vec![0.0; shape.weight_count() * rows];
        network.pull_back(backend, &x, &seeds, &mut sink, is_summed);
        results.push(sink);
    }
    results
}

#[test]
fn every_simd_level_agrees_with_candle() {
    let largest = |values: &[f64]| values.iter().fold(0.0, |most: f64, x| most.max(x.abs()));
    for features in [1, 2, 4, 8, 12] {
        for hidden in [&[100][..], &[13, 22], &[9, 5, 7]] {
            let shape = Shape::new(features, hidden);
            for len in [1, 13, 32] {
                let reference = derivatives(&shape, Backend::Candle, len);
                for level in Level::available() {
                    let fused = derivatives(&shape, Backend::Fused(level), len);
                    for (n, (fused, candle)) in fused.iter().zip(&reference).enumerate() {
                        let limit = 1e-12 * largest(candle);
                        assert!(
                            fused.iter().zip(candle).all(|(a, b)| (a - b).abs() < limit),
                            "{level:?} {features} {hidden:?} {len}, output {n}"
                        );
                    }
                }
            }
        }
    }
}
