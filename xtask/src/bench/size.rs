//! Time and memory as the data grows.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use hamfit::integrators::Hamiltonian;
use hamfit::{Columns, Data, Fit, Optimizer, Options};
use hamfit_core::significant;

use crate::experiment::Experiment;
use crate::measure::volume_errors;
use crate::section::{Section, number};
use crate::{Run, output, program};

/// The wall time and the peak resident bytes of a command, as Linux reports them.
pub(super) fn watch(command: &mut Command) -> Result<(f64, f64)> {
    let start = Instant::now();
    let mut child = command.stdout(Stdio::null()).spawn()?;
    let mut peak = None;
    let status = loop {
        let report =
            std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        peak = report
            .lines()
            .find_map(|line| {
                line.strip_prefix("VmHWM:")?
                    .trim()
                    .strip_suffix(" kB")?
                    .parse::<f64>()
                    .ok()
            })
            .or(peak);
        match child.try_wait()? {
            Some(status) => break status,
            None => std::thread::sleep(Duration::from_millis(5)),
        }
    };
    ensure!(status.success(), "{command:?} failed");
    Ok((
        start.elapsed().as_secs_f64(),
        1024.0 * peak.context("peak memory is read from /proc, which needs Linux")?,
    ))
}

/// The time to read the file, and that of one pass of Adam over all of it.
fn passes(csv: &Path) -> Result<[f64; 2]> {
    let start = Instant::now();
    let data = Data::read(&[csv], &Columns::default())?;
    let reading = start.elapsed().as_secs_f64();
    let mut options = Options::default();
    let mut ends = Vec::new();
    options.optimizer = Some(Optimizer::Adam);
    options.epochs = Some(2);
    Fit::new(&data, &options)
        .on_progress(|_| ends.push(Instant::now()))
        .run()?;
    Ok([reading, (ends[1] - ends[0]).as_secs_f64()])
}

pub(crate) fn size(run: &Run) -> Result<Section> {
    let hamfit = program("hamfit", "hamfit")?;
    let folder = tempfile::tempdir()?;
    let csv = folder.path().join("data.csv");
    let model = folder.path().join("model.safetensors");
    let mut rows = Vec::new();
    let mut previous = None::<[f64; 2]>;
    for count in [100_000, 1_000_000, 10_000_000]
        .into_iter()
        .take(if run.quick { 1 } else { 3 })
    {
        let flags = format!(
            "generate double-well --steps 99 --dt 0.05 --noise 0.001 --trajectories {} -o",
            count / 100
        );
        output(Command::new(&hamfit).args(flags.split(' ')).arg(&csv))?;
        let (seconds, bytes) = watch(
            Command::new(&hamfit)
                .arg("fit")
                .arg(&csv)
                .arg("-o")
                .arg(&model)
                .arg("--quiet"),
        )?;
        let times = passes(&csv)?;
        let timed = |k: usize| {
            significant(times[k], 2)
                + &previous.map_or(String::new(), |earlier| {
                    format!(" ({:.1}×)", times[k] / earlier[k])
                })
        };
        // The file has four columns.
        let size = 32.0 * count as f64 / 1e6;
        rows.push(vec![
            count.to_string(),
            timed(0),
            timed(1),
            format!("{seconds:.0}"),
            format!("{:.0}", bytes / 1e6),
            format!("{:.0}", 3.0 * size + 200.0),
        ]);
        previous = Some(times);
    }
    let mut section = Section::new("size", "Time and memory as the data grows");
    section.table(
        "rows | reading (s) | a pass of Adam (s) | default fit (s) | its peak memory (MB) \
         | 3 × the f64 size + 200 (MB)",
        rows,
    );

    let mut rows = Vec::new();
    for result in Experiment::read("chain")?
        .run(run)?
        .iter()
        .map(|seeds| &seeds[0])
    {
        let errors = volume_errors(&result.system, &result.model)?;
        let outcome = &result.outcome;
        rows.push(vec![
            result.system.dim().to_string(),
            outcome.history.len().to_string(),
            format!("{:.0}", outcome.seconds),
            number(errors.rms / errors.deviation),
        ]);
    }
    section.table(
        "dimensions of the FPUT chain | passes | seconds | relative L2 error in H",
        rows,
    );
    Ok(section)
}
