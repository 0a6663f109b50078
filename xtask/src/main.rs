//! `cargo xtask`: the paper's experiments, the benchmarks and the checks on real recordings.

#![allow(clippy::print_stdout, clippy::print_stderr)]

mod accuracy;
mod bench;
mod cell;
mod experiment;
mod laboratory;
mod measure;
mod paper;
mod recordings;
mod section;
mod shard;

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use clap::{Args, Parser};

use section::Section;
use shard::Shard;

#[derive(Parser)]
#[command(name = "cargo xtask")]
enum Task {
    /// Table 1: the error in H of each method on each system
    ReproduceTable1(Run),
    /// Section 5.2: the four systems with noise
    ReproduceNoisy(Run),
    /// Memory and time of the adjoint and of backpropagation
    ReproduceScaling(Run),
    /// The quadratic ansatz and its correction
    ReproduceModified(Run),
    /// The energy error of a learned model over 100,000 steps
    ReproduceLongRun(Run),
    /// All of the above, in one HTML page
    ReproduceAll(Run),
    /// The default fit on noiseless pairs
    AccuracyPairs(Run),
    /// Error against noise, for the default fit and the paper's method
    AccuracyNoise(Run),
    /// The terms, coefficients and intervals of formulas
    AccuracyFormula(Run),
    /// How often the search finds the law of a random experiment
    AccuracyTrials(Run),
    /// How often error bars hold under five kinds of noise
    AccuracyIntervals(Run),
    /// Gradients, an epoch and a long trajectory beside JAX and PyTorch
    BenchPeers(Run),
    /// Gradients and iterations beside the machine's peak, one core and Candle
    BenchKernels(Run),
    /// The default fit beside tuned peers in JAX and CasADi. --only takes paper, levenberg and casadi
    BenchAccuracy(Run),
    /// Time and memory as rows and dimensions grow
    BenchSize(Run),
    /// Time and memory of a pass over 256 and 2,560 atoms
    BenchAtoms(Run),
    /// First-order systems beside PySINDy: which generalise, and the time of each
    BenchOdebench {
        /// A JSON list of systems; docs/first-order.md gives its form
        systems: PathBuf,
        #[command(flatten)]
        run: Run,
    },
    /// Fit real recordings and compare with what is known of them. --only takes free, silverbox, arm and bodies
    CheckRecordings {
        /// The folder that holds them; docs/recordings.md lists the files
        folder: PathBuf,
        #[command(flatten)]
        run: Run,
    },
}

#[derive(Args)]
struct Run {
    /// The folder for results. Finished cells that are found there are not run again
    #[arg(long, value_name = "DIR", default_value = "target/results")]
    out: PathBuf,
    /// Use little data and few passes: a check that everything runs, not a result
    #[arg(long)]
    quick: bool,
    /// Run each cell with this many seeds, and give the median and the range
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..))]
    seeds: u64,
    /// Run only these cells, each SYSTEM, METHOD, SYSTEM/METHOD or SYSTEM/METHOD/SEED
    #[arg(long, value_name = "CELL,..", value_delimiter = ',')]
    only: Vec<String>,
    /// Do only share I of N of an experiment, as one job of a cluster; see xtask/slurm.sh
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
}

impl Task {
    /// Its flags, and the configs whose cells it stores.
    fn parts(&self) -> (&Run, &'static [&'static str]) {
        match self {
            Self::ReproduceTable1(run) => (run, &["table1"]),
            Self::ReproduceNoisy(run) => (run, &["noisy"]),
            Self::ReproduceModified(run) => (run, &["modified"]),
            Self::ReproduceLongRun(run) => (run, &["long-run"]),
            Self::ReproduceAll(run) => (run, &["table1", "noisy", "modified", "long-run"]),
            Self::AccuracyPairs(run) => (run, &["pairs"]),
            Self::AccuracyNoise(run) => (run, &["noise-sweep"]),
            Self::ReproduceScaling(run)
            | Self::AccuracyFormula(run)
            | Self::AccuracyTrials(run)
            | Self::AccuracyIntervals(run)
            | Self::BenchPeers(run)
            | Self::BenchKernels(run)
            | Self::BenchAccuracy(run)
            | Self::BenchSize(run)
            | Self::BenchAtoms(run)
            | Self::BenchOdebench { run, .. }
            | Self::CheckRecordings { run, .. } => (run, &[]),
        }
    }
}

impl Run {
    /// Whether the next row of a table is this run's to make.
    fn takes_next(&self) -> bool {
        self.shard.as_ref().is_none_or(Shard::takes_next)
    }

    /// Whether `--only` allows the part with this name.
    fn wants(&self, name: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|only| only == name)
    }
}

fn workspace() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .parent()
        .unwrap_or(Path::new("."))
}

/// Runs a program and returns what it printed.
fn output(command: &mut Command) -> Result<String> {
    let output = command
        .stderr(std::process::Stdio::inherit())
        .output()
        .with_context(|| format!("{command:?} cannot be started"))?;
    ensure!(
        output.status.success(),
        "{command:?} failed: {}",
        output.status
    );
    Ok(String::from_utf8(output.stdout)?)
}

/// Builds one of the workspace's programs, and returns its path.
fn program(package: &str, name: &str) -> Result<PathBuf> {
    output(Command::new(env!("CARGO")).current_dir(workspace()).args([
        "build",
        "--quiet",
        "--release",
        "--package",
        package,
        "--bin",
        name,
    ]))?;
    let target = std::env::current_exe()?
        .ancestors()
        .nth(2)
        .context("xtask is not in a target folder")?
        .to_owned();
    Ok(target
        .join("release")
        .join(name)
        .with_extension(std::env::consts::EXE_EXTENSION))
}

fn write(path: &Path, text: &str) -> Result<()> {
    path.parent()
        .map(std::fs::create_dir_all)
        .transpose()
        .with_context(|| format!("the folder of {} cannot be made", path.display()))?;
    Ok(hamfit_data::write_atomically(path, |out| {
        out.write_all(text.as_bytes())
    })?)
}

fn main() -> Result<()> {
    type Job = fn(&Run) -> Result<Section>;
    let paper: [Job; 5] = [
        paper::table1,
        paper::noisy,
        paper::scaling,
        paper::modified,
        paper::long_run,
    ];
    let task = Task::parse();
    if let (run, configs) = task.parts()
        && let Some(shard) = &run.shard
    {
        if !configs.is_empty() {
            return shard.run_cells(configs, run);
        }
        let has_rows = matches!(
            task,
            Task::AccuracyFormula(_) | Task::AccuracyTrials(_) | Task::AccuracyIntervals(_)
        );
        ensure!(
            has_rows,
            "a benchmark or a check is one run on one machine; leave out --shard"
        );
    }
    let (run, job): (Run, Job) = match task {
        Task::ReproduceTable1(run) => (run, paper::table1),
        Task::ReproduceNoisy(run) => (run, paper::noisy),
        Task::ReproduceScaling(run) => (run, paper::scaling),
        Task::ReproduceModified(run) => (run, paper::modified),
        Task::ReproduceLongRun(run) => (run, paper::long_run),
        Task::AccuracyPairs(run) => (run, accuracy::pairs),
        Task::AccuracyNoise(run) => (run, accuracy::noise),
        Task::AccuracyFormula(run) => (run, accuracy::formula),
        Task::AccuracyTrials(run) => (run, laboratory::trials),
        Task::AccuracyIntervals(run) => (run, laboratory::intervals),
        Task::BenchPeers(run) => (run, bench::peers),
        Task::BenchKernels(run) => (run, bench::kernels),
        Task::BenchAccuracy(run) => (run, bench::time_to_accuracy),
        Task::BenchSize(run) => (run, bench::size),
        Task::BenchAtoms(run) => (run, bench::atoms),
        Task::BenchOdebench { systems, run } => {
            return bench::odebench(&systems, &run)?.publish(&run.out);
        }
        Task::CheckRecordings { folder, run } => return recordings::check(&folder, &run),
        Task::ReproduceAll(run) => {
            ensure!(
                run.only.is_empty(),
                "--only picks cells of one experiment; use it with that experiment's command"
            );
            let sections = paper.iter().map(|job| {
                job(&run).and_then(|section| section.publish(&run.out).map(|()| section))
            });
            let page = section::page(
                "The paper's results, reproduced by hamfit",
                &sections.collect::<Result<Vec<_>>>()?,
            );
            eprintln!("writing {}", run.out.join("index.html").display());
            return write(&run.out.join("index.html"), &page);
        }
    };
    let folder = run
        .out
        .join(run.shard.as_ref().map(Shard::folder).unwrap_or_default());
    job(&run)?.publish(&folder)
}
