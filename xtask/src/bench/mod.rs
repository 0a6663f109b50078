//! Benchmarks. Each reports ratios that were taken in one run.

mod atoms;
mod kernels;
mod odebench;
mod peak;
mod peers;
mod size;
mod time_to_accuracy;

use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result};
use hamfit::{Data, Fit, Options};
use xtask::Workload;

pub(crate) use atoms::atoms;
pub(crate) use kernels::kernels;
pub(crate) use odebench::odebench;
pub(crate) use peers::peers;
pub(crate) use size::size;
pub(crate) use time_to_accuracy::time_to_accuracy;

use crate::{output, workspace};

/// The systems and widths whose gradients are timed.
const CASES: [(&str, &[usize]); 4] = [
    ("double-well", &[32]),
    ("double-well", &[100]),
    ("kepler", &[100]),
    ("henon-heiles", &[64, 64]),
];

fn gradient_name(workload: &Workload, hidden: &[usize]) -> String {
    let widths: Vec<String> = hidden.iter().map(usize::to_string).collect();
    format!(
        "gradient, {}-D, width {}",
        workload.start.dim(),
        widths.join(",")
    )
}

/// The median time of a pass of a fit.
fn pass_seconds(data: &Data, options: &Options) -> Result<f64> {
    let mut ends = Vec::new();
    Fit::new(data, options)
        .on_progress(|_| ends.push(Instant::now()))
        .run()?;
    let mut times: Vec<f64> = ends
        .windows(2)
        .map(|pair| (pair[1] - pair[0]).as_secs_f64())
        .collect();
    times.sort_by(f64::total_cmp);
    Ok(times[times.len() / 2])
}

/// The median time of `work`, over about a second and at least three calls.
fn seconds<T>(mut work: impl FnMut() -> Result<T>) -> Result<f64> {
    let mut times = Vec::new();
    let begin = Instant::now();
    while times.len() < 3 || begin.elapsed().as_secs_f64() < 1.0 {
        let start = Instant::now();
        std::hint::black_box(work()?);
        times.push(start.elapsed().as_secs_f64());
    }
    times.sort_by(f64::total_cmp);
    Ok(times[times.len() / 2])
}

/// Runs a script of `xtask/peers` on a job, in a virtual environment that is set up on first use.
fn run_peer<T: serde::de::DeserializeOwned>(script: &str, job: &serde_json::Value) -> Result<T> {
    let scripts = workspace().join("xtask/peers");
    let environment = workspace().join("target/peers");
    let python = environment.join(if cfg!(windows) {
        "Scripts/python.exe"
    } else {
        "bin/python"
    });
    let requirements = std::fs::read_to_string(scripts.join("requirements.txt"))?;
    let installed = environment.join("installed.txt");
    if std::fs::read_to_string(&installed).ok().as_ref() != Some(&requirements) {
        eprintln!("installing the peers in {}", environment.display());
        output(
            Command::new("python3")
                .args(["-m", "venv"])
                .arg(&environment),
        )
        .context("the peers need Python 3.11 or later")?;
        output(
            Command::new(&python)
                .args(["-m", "pip", "install", "--quiet", "--requirement"])
                .arg(scripts.join("requirements.txt")),
        )?;
        crate::write(&installed, &requirements)?;
    }
    let file = tempfile::NamedTempFile::new()?;
    serde_json::to_writer(std::io::BufWriter::new(&file), job)?;
    // These settings slow a current BLAS, which would not be fair to the peers.
    let mut command = Command::new(python);
    command
        .env_remove("OPENBLAS_CORETYPE")
        .env_remove("OPENBLAS_L2_SIZE")
        .arg(scripts.join(script))
        .arg(file.path());
    Ok(serde_json::from_str(&output(&mut command)?)?)
}
