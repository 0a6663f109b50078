//! Section 5.3: memory and time against the number of steps.

use std::process::Command;

use anyhow::Result;
use hamfit_core::significant;
use hamfit_report::{Mark, Plot};
use xtask::Path;

use crate::section::Section;
use crate::{Run, output, program};

pub(crate) fn scaling(run: &Run) -> Result<Section> {
    let counts: &[usize] = if run.quick {
        &[4, 8, 16]
    } else {
        &[4, 8, 16, 24, 32, 64, 128, 256, 512, 1024]
    };
    let printed = output(
        Command::new(program("xtask", "peak-memory")?).args(counts.iter().map(usize::to_string)),
    )?;
    let measured: Vec<Vec<(f64, f64)>> = serde_json::from_str(&printed)?;
    let figures = |(bytes, seconds): (f64, f64)| [bytes / 1e6, seconds * 1e3];

    let mut section = Section::new("scaling", "Memory and time of one gradient");
    section.text(
        "The coupled oscillator, batch 512, width 32, h = 0.01, τ = 5. Memory is the peak \
         of the heap, counted by the allocator.",
    );
    let row = |(steps, paths): (&usize, &Vec<(f64, f64)>)| {
        let cells = (0..2).flat_map(|k| {
            paths
                .iter()
                .map(move |&path| significant(figures(path)[k], 3))
        });
        [steps.to_string()].into_iter().chain(cells).collect()
    };
    let rows: Vec<Vec<String>> = counts.iter().zip(&measured).map(row).collect();
    section.csv(
        "steps,fused_mb,candle_mb,backprop_mb,fused_ms,candle_ms,backprop_ms",
        &rows,
    );
    section.table(
        "steps | adjoint, fused (MB) | adjoint, Candle (MB) | backpropagation (MB) | \
         adjoint, fused (ms) | adjoint, Candle (ms) | backpropagation (ms)",
        rows,
    );
    section.figures(
        [
            ("memory", "Peak memory", "MB", 0),
            ("time", "Time", "ms", 1),
        ]
        .map(|(name, title, unit, k)| {
            let plot = Path::ALL.iter().enumerate().fold(
                Plot::new(title, "steps", unit).log_x().log_y(),
                |plot, (n, (_, label))| {
                    plot.series(
                        label,
                        Mark::Joined,
                        n,
                        counts
                            .iter()
                            .zip(&measured)
                            .map(|(&steps, paths)| (steps as f64, figures(paths[n])[k]))
                            .collect(),
                    )
                },
            );
            (name.to_owned(), plot)
        }),
    )?;
    Ok(section)
}
