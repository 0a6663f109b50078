//! Prints the peak heap memory and the time of one gradient by each path, as JSON, for each
//! number of steps on the command line. It is a program of its own so that counting allocations
//! slows no other benchmark.

use std::io::Write;
use std::time::Instant;

use peak_alloc::PeakAlloc;
use xtask::{Path, Workload};

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

/// Candle walks its graph by recursion, as deep as the solver is long.
const STACK: usize = 2 << 30;

fn measure(steps: usize, path: Path) -> anyhow::Result<(usize, f64)> {
    let workload = Workload::new("coupled-oscillator", &[32], 512, 0.01, steps)?;
    let before = HEAP.current_usage();
    HEAP.reset_peak_usage();
    let mut gradient = workload.gradient(path);
    let mut seconds = f64::MAX;
    let begin = Instant::now();
    while begin.elapsed().as_secs_f64() < 0.3 {
        let start = Instant::now();
        gradient()?;
        seconds = seconds.min(start.elapsed().as_secs_f64());
    }
    Ok((HEAP.peak_usage() - before, seconds))
}

fn main() -> anyhow::Result<()> {
    let counts = std::env::args()
        .skip(1)
        .map(|count| count.parse())
        .collect::<Result<Vec<usize>, _>>()?;
    rayon::ThreadPoolBuilder::new()
        .stack_size(STACK)
        .build_global()?;
    let rows = rayon::scope(|_| {
        // The first call fills each thread's scratch memory, which would otherwise count only once.
        measure(2, Path::Fused)?;
        measure(2, Path::Candle)?;
        counts
            .iter()
            .map(|&steps| {
                Path::ALL
                    .iter()
                    .map(|(path, _)| measure(steps, *path))
                    .collect()
            })
            .collect::<anyhow::Result<Vec<Vec<_>>>>()
    })?;
    Ok(writeln!(
        std::io::stdout(),
        "{}",
        serde_json::to_string(&rows)?
    )?)
}
