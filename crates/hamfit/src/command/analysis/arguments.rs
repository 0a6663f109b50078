//! The commands that put a model to work, and their flags.

use std::path::PathBuf;

use clap::{Args, Subcommand};

use crate::command::arguments::{ReadingFlags, finite};
use crate::command::settings;

/// The most values along a parameter.
const MOST_VALUES: f64 = 10_000.0;

#[derive(Subcommand)]
pub(crate) enum Analysis {
    /// Print the errors of a model's forecasts of another recording
    #[command(after_help = "Example:\n  hamfit score m.safetensors test.csv --lead 50")]
    Score {
        /// The file that fit wrote
        model: PathBuf,
        /// The recording, which is read as the fit's was unless flags say otherwise
        data: PathBuf,
        #[command(flatten)]
        scoring: Scoring,
    },
    /// Set models side by side on one recording, with their odds
    #[command(
        after_help = "Example:\n  hamfit compare formula.safetensors network.safetensors test.csv"
    )]
    Compare {
        /// The files that fit wrote
        #[arg(required = true, value_name = "MODEL")]
        models: Vec<PathBuf>,
        /// The recording
        data: PathBuf,
        #[command(flatten)]
        scoring: Scoring,
    },
    /// Print A, B, C, D and the poles at an operating point
    #[command(after_help = "Example:\n  hamfit linearize m.safetensors --at 3.14159,0 --json")]
    Linearize {
        #[command(flatten)]
        subject: Subject,
        #[command(flatten)]
        point: Point,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Print the gain and the phase from each input to each measured column, as CSV
    #[command(after_help = "Example:\n  hamfit response m.safetensors --omega 1,2,5")]
    Response {
        #[command(flatten)]
        subject: Subject,
        #[command(flatten)]
        point: Point,
        /// The frequencies, in radians per unit of time [default: 200 around the poles]
        #[arg(long, value_name = "W,..", value_delimiter = ',', allow_hyphen_values = true, value_parser = finite)]
        omega: Vec<f64>,
    },
    /// Print how each mode's frequency and decay change with amplitude, as CSV
    #[command(after_help = "Example:\n  hamfit backbone m.safetensors")]
    Backbone {
        #[command(flatten)]
        subject: Subject,
    },
    /// Print the states of rest and their stability, as CSV
    #[command(after_help = "Example:\n  hamfit equilibria m.safetensors --along u=-1:1:21")]
    Equilibria {
        #[command(flatten)]
        subject: Subject,
        /// Do so for COUNT values of a parameter or an input
        #[arg(long, value_name = "NAME=FROM:TO:COUNT", value_parser = sweep)]
        along: Option<(String, Vec<f64>)>,
    },
    /// Print a Poincaré section, as CSV
    #[command(
        after_help = "Example:\n  hamfit section m.safetensors --from 0,0.1,0.4,0 --where q1=0"
    )]
    Section {
        #[command(flatten)]
        subject: Subject,
        #[command(flatten)]
        start: Start,
        /// The column, and the level that it rises through
        #[arg(long = "where", value_name = "NAME=X", value_parser = level)]
        plane: (String, f64),
        /// The number of crossings
        #[arg(long, value_name = "N", default_value_t = 500)]
        points: usize,
    },
    /// Print the Lyapunov exponents of an orbit, as CSV
    #[command(after_help = "Example:\n  hamfit lyapunov m.safetensors --from 1,1,20")]
    Lyapunov {
        #[command(flatten)]
        subject: Subject,
        #[command(flatten)]
        start: Start,
        /// The time for which the orbit is followed [default: some 300 periods]
        #[arg(long, value_name = "T", allow_negative_numbers = true, value_parser = finite)]
        duration: Option<f64>,
    },
    /// Name the release or the drive to record next
    #[command(after_help = "Example:\n  hamfit suggest m.safetensors")]
    Suggest {
        #[command(flatten)]
        subject: Subject,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
}

#[derive(Args)]
#[command(about = None, long_about = None)]
pub(crate) struct Subject {
    /// The file that fit wrote
    pub(super) model: PathBuf,
    /// A value for each parameter of the model, and for any input
    #[arg(long, value_name = "NAME=X,..", allow_hyphen_values = true, value_parser = settings::checked)]
    pub(super) parameter: Vec<String>,
}

#[derive(Args)]
#[command(about = None, long_about = None)]
pub(crate) struct Point {
    /// The state, which a value for each input may follow [default: rest]
    #[arg(long, value_name = "X,..", value_delimiter = ',', allow_hyphen_values = true, value_parser = finite)]
    pub(super) at: Option<Vec<f64>>,
}

#[derive(Args)]
#[command(about = None, long_about = None)]
pub(crate) struct Start {
    /// The initial state
    #[arg(long, value_name = "X,..", value_delimiter = ',', allow_hyphen_values = true, required = true, value_parser = finite)]
    pub(super) from: Vec<f64>,
}

#[derive(Args)]
#[command(about = None, long_about = None)]
pub(crate) struct Scoring {
    /// The rows at the start of each run that set its state, and are not scored [default: a sixth of a period]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    pub(super) lead: Option<u32>,
    /// Print one JSON object
    #[arg(long)]
    pub(super) json: bool,
    /// The interval between rows, for a file without times
    #[arg(long, allow_negative_numbers = true)]
    pub(super) dt: Option<f64>,
    #[command(
        flatten,
        next_help_heading = "The recording (C is a header name, or a number from 1)"
    )]
    pub(super) reading: ReadingFlags,
}

fn level(text: &str) -> Result<(String, f64), &'static str> {
    let (name, value) = text
        .rsplit_once('=')
        .ok_or("give a name and a number, as in q1=0")?;
    Ok((name.to_owned(), finite(value)?))
}

fn sweep(text: &str) -> Result<(String, Vec<f64>), &'static str> {
    const REMEDY: &str = "give a name, two ends and a count from 2 to 10000, as in u=-1:1:21";
    let (name, range) = text.rsplit_once('=').ok_or(REMEDY)?;
    let numbers: Vec<f64> = range.split(':').map(finite).collect::<Result<_, _>>()?;
    match numbers[..] {
        [from, to, count @ 2.0..=MOST_VALUES] if count.fract() == 0.0 => {
            let value = |k: usize| crate::tidy(from + (to - from) * k as f64 / (count - 1.0));
            Ok((name.to_owned(), (0..count as usize).map(value).collect()))
        }
        _ => Err(REMEDY),
    }
}
