//! The built-in methods. One table serves the command line, the error messages and the tests.

use hamfit_core::{Correction, Integrator};

use crate::{Error, RungeKutta, Solver, Tableau, Tao};

enum Recipe {
    RungeKutta(fn(&str) -> Result<RungeKutta, Error>),
    Tao,
}

const METHODS: [(&str, Recipe); 9] = [
    ("midpoint", Recipe::RungeKutta(midpoint)),
    ("gauss4", Recipe::RungeKutta(gauss4)),
    ("gauss6", Recipe::RungeKutta(gauss6)),
    ("symplectic-euler", Recipe::RungeKutta(symplectic_euler)),
    ("verlet", Recipe::RungeKutta(verlet)),
    ("lobatto4", Recipe::RungeKutta(lobatto4)),
    ("tao", Recipe::Tao),
    ("rk2", Recipe::RungeKutta(rk2)),
    ("rk4", Recipe::RungeKutta(rk4)),
];

/// The names that [`by_name`] knows.
pub fn names() -> impl Iterator<Item = &'static str> {
    METHODS.iter().map(|(name, _)| *name)
}

/// The built-in method `name`. Explicit methods ignore `solver`.
pub fn by_name(name: &str, solver: Solver) -> Result<Box<dyn Integrator>, Error> {
    match METHODS.iter().find(|(known, _)| *known == name) {
        Some((_, Recipe::RungeKutta(build))) => Ok(Box::new(build(name)?.with_solver(solver))),
        Some((_, Recipe::Tao)) => Ok(Box::new(Tao::default())),
        None => Err(Error::UnknownName(name.to_owned())),
    }
}

/// The implicit midpoint rule, with H̃ = H − (h²/24) fᵀ ∇²H f.
fn midpoint(name: &str) -> Result<RungeKutta, Error> {
    let correction = Correction::new(0.0, [-1.0 / 24.0, 1.0 / 12.0, -1.0 / 24.0]);
    Ok(RungeKutta::new(name, 2, Tableau::new(&[&[0.5]], &[1.0])?).with_correction(correction))
}

/// Collocation at two Gauss–Legendre nodes.
fn gauss4(name: &str) -> Result<RungeKutta, Error> {
    let r = 3f64.sqrt() / 6.0;
    Ok(RungeKutta::new(
        name,
        4,
        Tableau::new(&[&[0.25, 0.25 - r], &[0.25 + r, 0.25]], &[0.5, 0.5])?,
    ))
}

/// Collocation at three Gauss–Legendre nodes.
fn gauss6(name: &str) -> Result<RungeKutta, Error> {
    let r = 15f64.sqrt();
    let outer = 5.0 / 36.0;
    let inner = 2.0 / 9.0;
    let a: [&[f64]; 3] = [
        &[outer, inner - r / 15.0, outer - r / 30.0],
        &[outer + r / 24.0, inner, outer - r / 24.0],
        &[outer + r / 30.0, inner + r / 15.0, outer],
    ];
    Ok(RungeKutta::new(
        name,
        6,
        Tableau::new(&a, &[2.0 * outer, 2.0 * inner, 2.0 * outer])?,
    ))
}

/// Explicit Euler for q and implicit Euler for p.
fn symplectic_euler(name: &str) -> Result<RungeKutta, Error> {
    let q = Tableau::new(&[&[0.0]], &[1.0])?;
    let p = Tableau::new(&[&[1.0]], &[1.0])?;
    let correction = Correction::new(-0.5, [1.0 / 12.0, 1.0 / 3.0, 1.0 / 12.0]);
    Ok(RungeKutta::partitioned(name, 1, q, p)?.with_correction(correction))
}

/// Störmer–Verlet for a general H: the two-stage Lobatto IIIA–IIIB pair.
fn verlet(name: &str) -> Result<RungeKutta, Error> {
    let q = Tableau::new(&[&[0.0, 0.0], &[0.5, 0.5]], &[0.5, 0.5])?;
    let p = Tableau::new(&[&[0.5, 0.0], &[0.5, 0.0]], &[0.5, 0.5])?;
    let correction = Correction::new(0.0, [1.0 / 12.0, 1.0 / 12.0, -1.0 / 24.0]);
    Ok(RungeKutta::partitioned(name, 2, q, p)?.with_correction(correction))
}

/// The three-stage Lobatto IIIA–IIIB pair.
fn lobatto4(name: &str) -> Result<RungeKutta, Error> {
    let sixth = 1.0 / 6.0;
    let third = 1.0 / 3.0;
    let b = [sixth, 2.0 * third, sixth];
    let q = Tableau::new(&[&[0.0; 3], &[5.0 / 24.0, third, -1.0 / 24.0], &b], &b)?;
    let p = Tableau::new(
        &[
            &[sixth, -sixth, 0.0],
            &[sixth, third, 0.0],
            &[sixth, 5.0 / 6.0, 0.0],
        ],
        &b,
    )?;
    RungeKutta::partitioned(name, 4, q, p)
}

/// The explicit midpoint rule.
fn rk2(name: &str) -> Result<RungeKutta, Error> {
    Ok(RungeKutta::new(
        name,
        2,
        Tableau::new(&[&[0.0, 0.0], &[0.5, 0.0]], &[0.0, 1.0])?,
    ))
}

/// The classical explicit method of order four.
fn rk4(name: &str) -> Result<RungeKutta, Error> {
    let a: [&[f64]; 4] = [
        &[0.0; 4],
        &[0.5, 0.0, 0.0, 0.0],
        &[0.0, 0.5, 0.0, 0.0],
        &[0.0, 0.0, 1.0, 0.0],
    ];
    Ok(RungeKutta::new(
        name,
        4,
        Tableau::new(&a, &[1.0 / 6.0, 1.0 / 3.0, 1.0 / 3.0, 1.0 / 6.0])?,
    ))
}
