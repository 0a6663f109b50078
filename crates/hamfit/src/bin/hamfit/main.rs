//! The `hamfit` command. Results go to stdout; progress, notes and errors go to stderr.

mod arguments;
mod commands;
mod destination;
mod fit;
mod log;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use arguments::{Cli, Command};

/// Why a command ended early.
#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error(transparent)]
    Library(#[from] hamfit::Error),

    #[error("{0}")]
    Message(String),
    #[error("standard output cannot be written: {0}")]
    Output(#[from] io::Error),
    #[error("interrupted; the best model so far is saved")]
    Interrupted,
}

fn run(command: Command, out: &mut dyn Write) -> Result<(), Failure> {
    match command {
        Command::Generate(arguments) => commands::generate(&arguments, out),
        Command::Inspect(arguments) => commands::inspect(&arguments, out),
        Command::Fit(arguments) => fit::run(&arguments, out),
        Command::Show(arguments) => commands::show(&arguments, out),
        Command::Eval(arguments) => commands::eval(&arguments, out),
        Command::Simulate(arguments) => commands::simulate(&arguments, out),
        Command::Report(arguments) => commands::report(&arguments, out),
        Command::Export(arguments) => commands::export(&arguments, out),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "hamfit", &mut script);
            Ok(out.write_all(&script)?)
        }
    }
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    log::start(cli.quiet, cli.verbose);
    let mut out = io::BufWriter::new(io::stdout().lock());
    let result = run(cli.command, &mut out);
    let flushed = out.flush().map_err(Failure::Output);
    match result.and(flushed) {
        Ok(()) => ExitCode::SUCCESS,
        Err(Failure::Output(error)) if error.kind() == io::ErrorKind::BrokenPipe => {
            ExitCode::SUCCESS
        }
        Err(Failure::Interrupted) => {
            tracing::warn!("{}", Failure::Interrupted);
            ExitCode::from(fit::INTERRUPTED)
        }
        Err(failure) => {
            tracing::error!("{failure}");
            ExitCode::FAILURE
        }
    }
}
