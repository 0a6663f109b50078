//! One gradient (batch 512, 2 midpoint steps, τ = 5) by each path, and one step of each integrator.

use criterion::Criterion;
use hamfit::integrators::{Solver, Stages, States, by_name, names};
use xtask::{Path, Workload};

fn main() -> anyhow::Result<()> {
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    let workload = Workload::new("double-well", &[100], 512, 0.1, 2)?;
    for (path, name) in Path::ALL {
        let mut gradient = workload.gradient(path);
        gradient()?;
        // A fit runs inside the thread pool too.
        let timed = |rounds: u64| {
            let start = std::time::Instant::now();
            rayon::scope(|_| (0..rounds).for_each(|_| drop(std::hint::black_box(gradient()))));
            start.elapsed()
        };
        let timed = std::cell::RefCell::new(timed);
        criterion.bench_function(&format!("gradient/{name}"), |bencher| {
            bencher.iter_custom(|rounds| timed.borrow_mut()(rounds))
        });
    }
    for name in names() {
        let method = by_name(name, Solver::default())?;
        let mut stages = Stages::default();
        let mut y = States::default();
        let mut step = || {
            y.set_stacked(&workload.start, method.properties().copies);
            method.step(&workload.model.field(), &[0.1; 512], &mut y, &mut stages)
        };
        step()?;
        criterion.bench_function(&format!("step/{name}"), |bencher| bencher.iter(&mut step));
    }
    criterion.final_summary();
    Ok(())
}
