//! How near the machine's peak a gradient and an iteration of Gauss–Newton run.

use anyhow::Result;
use hamfit::{Data, Options, Recipe, System};
use hamfit_core::significant;
use xtask::{ITERATIONS, Path, Workload};

use super::{CASES, gradient_name, pass_seconds, peak, seconds};
use crate::Run;
use crate::section::Section;

/// The multiplications that a gradient needs: those of the layers' matrices, and 9 for each tanh with its slope.
fn multiply_adds(workload: &Workload, hidden: &[usize]) -> f64 {
    let dim = workload.start.dim();
    let inputs = [&[dim], hidden].concat();
    let matrices: usize = inputs.windows(2).map(|pair| pair[0] * pair[1]).sum();
    let slope = 2 * matrices + 9 * hidden.iter().sum::<usize>();
    let hessian = slope
        + dim * (matrices - dim * hidden[0])
        + dim * (dim + 1) / 2 * hidden.iter().sum::<usize>();
    let pull_back = slope + 3 * matrices;
    (workload.start.len() * workload.steps * ((ITERATIONS + 2) * slope + hessian + pull_back))
        as f64
}

pub(super) fn gradient_seconds(workload: &Workload, path: Path, threads: usize) -> Result<f64> {
    rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .build()?
        .install(|| seconds(workload.gradient(path)))
}

/// An iteration on a network of width 100 whose first sample of pairs is all of the data.
fn iteration(system: &str, peak: f64) -> Result<Vec<String>> {
    const WIDTH: usize = 100;
    /// The stages of the integrator, the evaluations of the field in one step, and the flows of an iteration.
    const STAGES: usize = 2;
    const EVALUATIONS: usize = 15;
    const FLOWS: usize = 2;
    let system: System = system.parse()?;
    let dim = hamfit::integrators::Hamiltonian::dim(&system);
    let count = WIDTH * (dim + 2);
    let pairs = 2 * count / dim;
    let mut options = Options::default();
    options.structure = false;
    options.hidden = Some(vec![WIDTH]);
    options.epochs = Some(16);
    options.integrator = Some("gauss4".to_owned());
    options.substeps = Some(1);
    let mut recipe = Recipe::default();
    recipe.trajectories = (pairs as f64 / (1.0 - options.validation)) as usize;
    recipe.steps = 1;
    let data = Data::generate(&system, &recipe)?;
    let both = pass_seconds(&data, &options)?;
    options.threads = Some(1);
    let one = pass_seconds(&data, &options)?;

    // JᵀJ; two Cholesky factors and an inverse; the rows of J; the flows. Bends and rejected steps do not count.
    let slope = WIDTH * (2 * dim + 9);
    let rows = pairs * dim * STAGES * (slope + 3 * WIDTH * dim);
    let work = pairs * dim * count * count / 2
        + count.pow(3) / 2
        + rows
        + pairs * FLOWS * EVALUATIONS * slope;
    Ok(vec![
        format!("Gauss–Newton iteration, {dim}-D, width {WIDTH}, {pairs} pairs"),
        significant(1e3 * both, 3),
        format!("{:.0}%", 100.0 * work as f64 / both / peak),
        format!("{}×", significant(one / both, 3)),
        String::new(),
        String::new(),
    ])
}

pub(crate) fn kernels(_: &Run) -> Result<Section> {
    let cores = rayon::current_num_threads();
    let peak = peak::multiply_adds()?;
    let mut rows = Vec::new();
    for (system, hidden) in CASES {
        let workload = Workload::new(system, hidden, 512, 0.1, 2)?;
        let ours = gradient_seconds(&workload, Path::Fused, cores)?;
        let share = multiply_adds(&workload, hidden) / ours / peak;
        let mut row = vec![
            gradient_name(&workload, hidden),
            significant(1e3 * ours, 3),
            format!("{:.0}%", 100.0 * share),
        ];
        for (path, threads) in [
            (Path::Fused, 1),
            (Path::Candle, cores),
            (Path::Backprop, cores),
        ] {
            row.push(format!(
                "{}×",
                significant(gradient_seconds(&workload, path, threads)? / ours, 3)
            ));
        }
        rows.push(row);
    }
    for system in ["double-pendulum", "kepler"] {
        rows.push(iteration(system, peak)?);
    }
    let mut section = Section::new("kernels", "Speed beside the machine's peak");
    section.text(format!(
        "The measured peak of {cores} cores is {peak:.1e} multiply-adds a second."
    ));
    section.table(
        "work | ms | share of the peak | against one core | against the adjoint in Candle | against backpropagation in Candle",
        rows,
    );
    Ok(section)
}
