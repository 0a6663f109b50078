//! The command, for its own binary and for the Python package. Results go to stdout; progress, notes and errors go to
//! stderr. It is the one part of this crate that prints, and nothing else in it calls it.

mod analysis;
mod arguments;
mod commands;
mod destination;
mod discover;
mod fit;
mod log;
mod settings;

use std::ffi::OsString;
use std::io::{self, Write};

use arguments::{Cli, Command};
use clap::{CommandFactory, Parser};

/// Why a command ended early.
#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error(transparent)]
    Library(#[from] crate::Error),

    #[error("{0}")]
    Message(String),
    #[error("standard output cannot be written: {0}")]
    Output(#[from] io::Error),
    #[error("interrupted; the best model so far is saved")]
    Interrupted,
}

fn run(command: Command, out: &mut dyn Write) -> Result<(), Failure> {
    match command {
        Command::Discover(arguments) => discover::run(&arguments, out),
        Command::Generate(arguments) => commands::generate(&arguments, out),
        Command::Inspect(arguments) => commands::inspect(&arguments, out),
        Command::Fit(arguments) => fit::run(&arguments, out),
        Command::Show(arguments) => commands::show(&arguments, out),
        Command::Eval(arguments) => commands::eval(&arguments, out),
        Command::Simulate(arguments) => commands::simulate(&arguments, out),
        Command::Report(arguments) => commands::report(&arguments, out),
        Command::Export(arguments) => commands::export(&arguments, out),
        Command::Analysis(command) => analysis::run(&command, out),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "hamfit", &mut script);
            Ok(out.write_all(&script)?)
        }
    }
}

/// Runs the command line `arguments`, and returns the exit status.
pub fn main(arguments: Vec<OsString>) -> u8 {
    let cli = Cli::parse_from(arguments);
    log::start(cli.quiet, cli.verbose);
    let mut out = io::BufWriter::new(io::stdout().lock());
    let result = run(cli.command, &mut out);
    let flushed = out.flush().map_err(Failure::Output);
    match result.and(flushed) {
        Ok(()) => 0,
        Err(Failure::Output(error)) if error.kind() == io::ErrorKind::BrokenPipe => 0,
        Err(Failure::Interrupted) => {
            tracing::warn!("{}", Failure::Interrupted);
            fit::INTERRUPTED
        }
        Err(failure) => {
            tracing::error!("{failure}");
            1
        }
    }
}
