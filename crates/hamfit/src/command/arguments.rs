//! The command line. Every name here is a promise to users' scripts.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand};
use serde::de::DeserializeOwned;
use serde::de::value::StrDeserializer;

use super::settings;
use crate::{
    Backend, Columns, DateOrder, DecimalMark, Format, Hold, ModelKind, Optimizer, Recipe, System,
};

/// Parses one of `names` as a config file would.
fn one_of<T: DeserializeOwned + Clone + Send + Sync + 'static>(
    names: &[&'static str],
) -> impl TypedValueParser<Value = T> + use<T> {
    PossibleValuesParser::new(names)
        .try_map(|name| T::deserialize(StrDeserializer::<serde::de::value::Error>::new(&name)))
}

pub(super) fn finite(text: &str) -> Result<f64, &'static str> {
    text.trim()
        .parse()
        .ok()
        .filter(|x: &f64| x.is_finite())
        .ok_or("give a finite number")
}

fn place(text: &str) -> Result<[f64; 2], &'static str> {
    let (x, y) = text
        .split_once(',')
        .ok_or("give two numbers, as in 320,40")?;
    Ok([finite(x)?, finite(y)?])
}

/// Learn a system's energy function H(q, p) from measured trajectories
#[derive(Parser)]
#[command(
    name = "hamfit",
    version,
    after_help = "\
Examples:
  hamfit discover my-recording.csv     # finds the columns and the law, and writes a report
  hamfit generate double-well -o well.csv
  hamfit fit well.csv -o well.safetensors --model formula
  hamfit simulate well.safetensors --from -1.5,0 --dt 0.01 --steps 100"
)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,
    /// Print no notes and no progress bar
    #[arg(
        long,
        global = true,
        conflicts_with = "verbose",
        help_heading = "Messages"
    )]
    pub(crate) quiet: bool,
    /// Print each round of a fit
    #[arg(long, global = true, help_heading = "Messages")]
    pub(crate) verbose: bool,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Find the columns of a file and their law, and write a model and a report
    #[command(after_help = "\
No flag is needed. Each that is given is taken as known. The model is a formula, or a network if that is clearly better.

Examples:
  hamfit discover recording.csv
  hamfit discover video.csv --dt 0.0333 -o swing.safetensors")]
    Discover(Box<Discover>),
    /// Write trajectories of a built-in system as CSV
    #[command(
        after_help = "Example:\n  hamfit generate henon-heiles -o data.csv --trajectories 500 \
            --noise 0.001"
    )]
    Generate(Generate),
    /// Show how a file is read, and propose a fit command
    #[command(after_help = "Example:\n  hamfit inspect recording.xlsx")]
    Inspect(Inspect),
    /// Learn H from trajectories, and write a model file
    #[command(after_help = "\
Examples:
  hamfit fit data.csv -o m.safetensors
  hamfit fit swing.csv --time t --q theta --angles theta --damping -o m.safetensors
  hamfit fit shaker.csv --q x --input force --damping --model formula -o m.safetensors
  hamfit fit lynx.csv --x hare,lynx --model formula -o m.safetensors
  hamfit fit orbits.csv --trajectory body --q x,y,z --v vx,vy,vz --particles 3 --model formula -o m.safetensors
  hamfit fit liquid.lammpstrj --model formula -o m.safetensors")]
    Fit(Box<Fit>),
    /// Print the summary of a fit again, from its model file
    #[command(after_help = "Example:\n  hamfit show m.safetensors --json")]
    Show(Show),
    /// Print H at each state of a table
    #[command(after_help = "Example:\n  hamfit eval m.safetensors points.csv --uncertainty")]
    Eval(Eval),
    /// Print the trajectory from one state, or under the inputs of a file
    #[command(
        after_help = "Examples:\n  hamfit simulate m.safetensors --from -1.5,0 --dt 0.01 --steps 100\n  \
 hamfit simulate m.safetensors --follow test.csv --lead 50"
    )]
    Simulate(Simulate),
    /// Write an HTML page that sets a model against data
    #[command(after_help = "Example:\n  hamfit report m.safetensors data.csv -o report.html")]
    Report(Report),
    #[command(flatten)]
    Analysis(Box<super::analysis::Analysis>),
    /// Write a model as code for Python, C, MATLAB or CasADi, as an FMU, in LaTeX, or as a table for LAMMPS
    #[command(after_help = "Example:\n  hamfit export m.safetensors --format python > energy.py")]
    Export(Export),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(hamfit completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
#[command(next_help_heading = "Columns (C is a header name, or a number from 1)")]
pub(crate) struct ColumnFlags {
    #[command(flatten)]
    reading: ReadingFlags,
    /// The interval between rows, if there is no time column; the time between the frames of an XYZ file or a dump
    #[arg(long, allow_negative_numbers = true)]
    dt: Option<f64>,
    /// What is constant within a run and differs between runs, such as a length
    #[arg(long, value_name = "C,..", value_delimiter = ',')]
    parameter: Vec<String>,
}

/// Those of them that mean the same to `simulate`.
#[derive(Args)]
#[command(about = None, long_about = None)]
pub(crate) struct ReadingFlags {
    /// Time: numbers, clock times or dates. Several each time the columns to their right [default: t or time]
    #[arg(long, value_name = "C")]
    time: Option<String>,
    /// Convert the time to seconds from the unit that the file gives, such as ms
    #[arg(long)]
    seconds: bool,
    /// What tells runs apart [default: trajectory, if there is one]
    #[arg(long, value_name = "C")]
    trajectory: Option<String>,
    /// Runs stand side by side: name the columns of the first, and all are read
    #[arg(long)]
    side_by_side: bool,
    /// Leave out the rows of each run before this time
    #[arg(long, value_name = "T", allow_negative_numbers = true, value_parser = finite)]
    start: Option<f64>,
    /// Leave out the rows of each run after this time
    #[arg(long, value_name = "T", allow_negative_numbers = true, value_parser = finite)]
    end: Option<f64>,
    /// Positions [default: q1,q2,..]
    #[arg(long, value_name = "C,..", value_delimiter = ',')]
    q: Vec<String>,
    /// Canonical momenta [default: p1,p2,.. unless --q is given]
    #[arg(long, value_name = "C,..", value_delimiter = ',')]
    p: Vec<String>,
    /// Velocities, with --q or alone, as from a gyroscope. With neither --p nor --v, only positions are used
    #[arg(long, value_name = "C,..", value_delimiter = ',')]
    v: Vec<String>,
    /// Accelerations, with --q or alone
    #[arg(long, value_name = "C,..", value_delimiter = ',')]
    a: Vec<String>,
    /// States without inertia, such as currents, populations or concentrations; alone, or beside --q
    #[arg(long, value_name = "C,..", value_delimiter = ',')]
    x: Vec<String>,
    /// The x and y of points that swing about a pivot, from the pivot outward. They become angles
    #[arg(long, value_name = "X,Y,..", value_delimiter = ',')]
    swing: Vec<String>,
    /// The columns of that pivot, if it was tracked [default: the centre of the first point's circle]
    #[arg(long, value_name = "X,Y", value_delimiter = ',')]
    pivot: Vec<String>,
    /// The place of that pivot, if it is known
    #[arg(long, value_name = "X,Y", allow_hyphen_values = true, value_parser = place)]
    pivot_at: Option<[f64; 2]>,
    /// What drives the system: forces, torques, voltages
    #[arg(long, value_name = "C,..", value_delimiter = ',')]
    input: Vec<String>,
    /// Words or numbers that mark a value as not measured, such as n/a or -999
    #[arg(
        long,
        value_name = "TEXT,..",
        value_delimiter = ',',
        allow_hyphen_values = true
    )]
    missing: Vec<String>,
    /// The sheet of a workbook, or the file in a zip archive [default: the fullest that is not hidden]
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
    /// The decimal mark, if the numbers do not show it
    #[arg(long, value_name = "MARK", value_parser = one_of::<DecimalMark>(&["point", "comma"]))]
    decimal: Option<DecimalMark>,
    /// The order of day, month and year, if the dates do not show it
    #[arg(long, value_name = "ORDER", value_parser = one_of::<DateOrder>(&["dmy", "mdy", "ymd"]))]
    dates: Option<DateOrder>,
}

impl ColumnFlags {
    /// `columns`, with whatever the flags give in its place.
    pub(crate) fn over(&self, columns: Columns) -> Columns {
        let mut given = self.reading.given();
        given.parameter.clone_from(&self.parameter);
        given.dt = self.dt;
        given.over(columns)
    }
}

impl ReadingFlags {
    pub(crate) fn given(&self) -> Columns {
        let mut given = Columns::default();
        given.time.clone_from(&self.time);
        given.trajectory.clone_from(&self.trajectory);
        given.q.clone_from(&self.q);
        given.p.clone_from(&self.p);
        given.v.clone_from(&self.v);
        given.a.clone_from(&self.a);
        given.x.clone_from(&self.x);
        given.swing.clone_from(&self.swing);
        given.pivot.clone_from(&self.pivot);
        given.input.clone_from(&self.input);
        given.missing.clone_from(&self.missing);
        given.sheet.clone_from(&self.sheet);
        given.seconds = self.seconds;
        given.side_by_side = self.side_by_side;
        given.start = self.start;
        given.end = self.end;
        given.pivot_at = self.pivot_at;
        given.decimal = self.decimal;
        given.dates = self.dates;
        given
    }
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct Generate {
    #[arg(help = format!("One of {}, fput-N", System::names().collect::<Vec<_>>().join(", ")))]
    pub(crate) system: System,
    /// The file to write [default: standard output]
    #[arg(short, long, value_name = "DATA.csv")]
    pub(crate) output: Option<PathBuf>,
    /// Replace the output even if hamfit did not write it
    #[arg(long)]
    pub(crate) force: bool,
    /// The number of trajectories
    #[arg(long, value_name = "N", default_value_t = Recipe::default().trajectories)]
    pub(crate) trajectories: usize,
    /// The steps in each, one fewer than its rows
    #[arg(long, value_name = "K", default_value_t = Recipe::default().steps)]
    pub(crate) steps: usize,
    /// The interval between rows
    #[arg(long, default_value_t = Recipe::default().dt)]
    pub(crate) dt: f64,
    /// The standard deviation of the noise on every value
    #[arg(long, value_name = "SIGMA", default_value_t = 0.0)]
    pub(crate) noise: f64,
    /// The seed of the initial states and the noise
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub(crate) seed: u64,
}

#[derive(Args)]
pub(crate) struct Inspect {
    /// Text tables, workbooks, Parquet, HDF5, NumPy or MATLAB files, XYZ or LAMMPS dumps, also zipped or gzipped; - is standard input
    #[arg(required = true)]
    pub(crate) data: Vec<PathBuf>,
    #[command(flatten)]
    pub(crate) columns: ColumnFlags,
}

#[derive(Args)]
pub(crate) struct Discover {
    /// The model file to write. The report goes beside it, as MODEL.html [default: beside the data]
    #[arg(short, long, value_name = "MODEL.safetensors")]
    pub(crate) output: Option<PathBuf>,
    #[command(flatten)]
    pub(crate) fitting: Fitting,
}

#[derive(Args)]
pub(crate) struct Fit {
    /// The model file to write; - is standard output
    #[arg(short, long, value_name = "MODEL.safetensors")]
    pub(crate) output: PathBuf,
    #[command(flatten)]
    pub(crate) fitting: Fitting,
}

#[derive(Args)]
pub(crate) struct Fitting {
    /// Text tables, workbooks, Parquet, HDF5, NumPy or MATLAB files, XYZ or LAMMPS dumps, also zipped or gzipped; - is standard input
    #[arg(required = true)]
    pub(crate) data: Vec<PathBuf>,
    /// Replace the output even if hamfit did not write it
    #[arg(long)]
    pub(crate) force: bool,
    /// Options and a written model, from a file; flags override it
    #[arg(long, value_name = "FILE.toml")]
    pub(crate) config: Option<PathBuf>,
    /// Go on from MODEL.safetensors.checkpoint, which an unfinished fit leaves
    #[arg(long)]
    pub(crate) resume: bool,
    /// Print one JSON object in place of the summary
    #[arg(long)]
    pub(crate) json: bool,
    #[command(flatten)]
    pub(crate) columns: ColumnFlags,
    #[command(flatten)]
    pub(crate) knowledge: Knowledge,
    #[command(flatten)]
    pub(crate) method: Method,
}

#[derive(Args)]
#[command(next_help_heading = "What you know about the system")]
pub(crate) struct Knowledge {
    /// The positions that are angles, wrapped or not
    #[arg(long, value_name = "C,..", value_delimiter = ',')]
    pub(crate) angles: Vec<String>,
    /// The angles are in degrees
    #[arg(long)]
    pub(crate) degrees: bool,
    /// The factor k in dq/dt = k v, for each velocity or once for all [default: from the data]
    #[arg(
        long,
        value_name = "K,..",
        value_delimiter = ',',
        allow_hyphen_values = true
    )]
    pub(crate) velocity_factors: Vec<f64>,
    /// Fit the velocities even if they seem to be derived from the positions
    #[arg(long)]
    pub(crate) trust_velocities: bool,
    /// There is friction; it is learned apart from H
    #[arg(long)]
    pub(crate) damping: bool,
    /// What the inputs do between rows [default: whichever fits best]
    #[arg(long, value_name = "HOW", value_parser = one_of::<Hold>(&["held", "linear", "smooth"]))]
    pub(crate) hold: Option<Hold>,
    /// The positions are particles in this many dimensions, with forces that depend on distance. Columns NAME_x, NAME_y, .. need no --q
    #[arg(long, value_name = "2|3")]
    pub(crate) particles: Option<usize>,
    /// The distance beyond which particles do not interact [default: from the data]
    #[arg(long, value_name = "R", allow_negative_numbers = true, value_parser = finite)]
    pub(crate) cutoff: Option<f64>,
    /// The lengths of a periodic box, for each axis or once for all; 0 leaves an axis open [default: the file's]
    #[arg(long = "box", value_name = "L,..", value_delimiter = ',', allow_hyphen_values = true, value_parser = finite)]
    pub(crate) periodic_box: Vec<f64>,
}

#[derive(Args)]
#[command(next_help_heading = "Method (chosen from the data unless given)")]
pub(crate) struct Method {
    /// A network, or a formula with error bars. Either is added to a written energy [default: mlp, or that energy alone]
    #[arg(long, value_parser = one_of::<ModelKind>(&["mlp", "formula"]))]
    pub(crate) model: Option<ModelKind>,
    /// The widths of the hidden layers
    #[arg(long, value_name = "W,..", value_delimiter = ',')]
    pub(crate) hidden: Option<Vec<usize>>,
    /// The integrator to fit through
    #[arg(long, value_name = "NAME", value_parser = PossibleValuesParser::new(crate::integrators::names()))]
    pub(crate) integrator: Option<String>,
    /// The optimiser
    #[arg(long, value_name = "NAME", value_parser = one_of::<Optimizer>(&["gauss-newton", "adam"]))]
    pub(crate) optimizer: Option<Optimizer>,
    /// The most epochs of Adam or iterations of Gauss–Newton
    #[arg(long, value_name = "N")]
    pub(crate) epochs: Option<usize>,
    /// A factor on the limit on work [default: 1]
    #[arg(long, value_name = "FACTOR")]
    pub(crate) effort: Option<f64>,
    /// The residual, relative to the data's spread, at which a fit ends [default: 5e-7, for a formula 1e-9]
    #[arg(long, value_name = "SHARE")]
    pub(crate) tolerance: Option<f64>,
    /// The windows in one of Adam's minibatches [default: 512]
    #[arg(long, value_name = "N")]
    pub(crate) batch: Option<usize>,
    /// The steps between rows in one window
    #[arg(long, value_name = "N")]
    pub(crate) window: Option<usize>,
    /// A fixed number τ of corrections in each implicit step
    #[arg(long, value_name = "N")]
    pub(crate) iterations: Option<usize>,
    /// SIMD kernels, or Candle's slower tensor operations [default: fused]
    #[arg(long, value_name = "NAME", value_parser = one_of::<Backend>(&["fused", "candle"]))]
    pub(crate) backend: Option<Backend>,
    /// The number of threads; the model does not depend on it [default: all cores]
    #[arg(long, value_name = "N")]
    pub(crate) threads: Option<usize>,
    /// The seed of all random choices [default: 0]
    #[arg(long, value_name = "N")]
    pub(crate) seed: Option<u64>,
}

#[derive(Args)]
pub(crate) struct Show {
    /// The file that fit wrote
    pub(crate) model: PathBuf,
    /// Print one JSON object in place of the summary
    #[arg(long)]
    pub(crate) json: bool,
}

#[derive(Args)]
pub(crate) struct Eval {
    /// The file that fit wrote
    pub(crate) model: PathBuf,
    /// States under the fit's column names; - is standard input
    pub(crate) points: PathBuf,
    /// A value for each parameter of the model, and for any input [default: the columns of POINTS]
    #[arg(long, value_name = "NAME=X,..", allow_hyphen_values = true, value_parser = settings::checked)]
    pub(crate) parameter: Vec<String>,
    /// Add the standard error of H, as the column H_se before it
    #[arg(long)]
    pub(crate) uncertainty: bool,
    /// Add the rate of change of each coordinate, as columns d(NAME)/dt before H
    #[arg(long)]
    pub(crate) field: bool,
}

#[derive(Args)]
#[command(mut_group("ReadingFlags", |group| group.requires("follow")))]
pub(crate) struct Simulate {
    /// The file that fit wrote
    pub(crate) model: PathBuf,
    /// The initial positions, then momenta or velocities, then other states. Those that no column holds may be left out, and start at zero
    #[arg(long, value_name = "X,..", value_delimiter = ',', allow_hyphen_values = true, required_unless_present = "follow", value_parser = |text: &str| text.trim().parse::<f64>())]
    pub(crate) from: Vec<f64>,
    /// The interval between rows; accuracy does not depend on it. With --follow, that of a file without times
    #[arg(long, allow_hyphen_values = true, required_unless_present = "follow")]
    pub(crate) dt: Option<f64>,
    /// The number of rows after the first
    #[arg(long, value_name = "K", default_value_t = 100)]
    pub(crate) steps: usize,
    /// A value for each parameter of the model, and for any input
    #[arg(long, value_name = "NAME=X,..", allow_hyphen_values = true, value_parser = settings::checked, conflicts_with = "follow")]
    pub(crate) parameter: Vec<String>,
    /// Run freely under the inputs of this file, which is read as the fit's was unless flags say otherwise, and print a row for each of its rows
    #[arg(long, value_name = "DATA", conflicts_with_all = ["from", "steps"])]
    pub(crate) follow: Option<PathBuf>,
    /// The rows at the start of each run that its initial state is fitted to [default: a sixth of a period]
    #[arg(long, value_name = "N", requires = "follow", value_parser = clap::value_parser!(u32).range(1..))]
    pub(crate) lead: Option<u32>,
    /// In place of a free run, estimate the state in each row of that file from all its measurements
    #[arg(long, requires = "follow", conflicts_with = "lead")]
    pub(crate) filter: bool,
    /// Switch the learned friction off
    #[arg(long)]
    pub(crate) no_damping: bool,
    /// Add the standard error of each coordinate, as columns NAME_se after the state
    #[arg(long)]
    pub(crate) uncertainty: bool,
    /// Add those of new measurements, which have random forces and the noise of their sensors too
    #[arg(long)]
    pub(crate) scatter: bool,
    #[command(
        flatten,
        next_help_heading = "The file of --follow (C is a header name, or a number from 1)"
    )]
    pub(crate) reading: ReadingFlags,
}

#[derive(Args)]
pub(crate) struct Report {
    /// The file that fit wrote
    pub(crate) model: PathBuf,
    /// The fitted files, or others like them; columns are chosen as in the fit unless given
    #[arg(required = true)]
    pub(crate) data: Vec<PathBuf>,
    /// The page to write; - is standard output
    #[arg(short, long, value_name = "REPORT.html")]
    pub(crate) output: PathBuf,
    /// Replace the output even if hamfit did not write it
    #[arg(long)]
    pub(crate) force: bool,
    #[command(flatten)]
    pub(crate) columns: ColumnFlags,
}

#[derive(Args)]
pub(crate) struct Export {
    /// The file that fit wrote
    pub(crate) model: PathBuf,
    /// python, c, matlab, casadi or fmu for code that runs elsewhere; SymPy or LaTeX for a formula; a LAMMPS table for a pair potential
    #[arg(long, value_parser = one_of::<Format>(&["python", "sympy", "latex", "lammps", "c", "matlab", "casadi", "fmu"]))]
    pub(crate) format: Format,
    /// The file to write [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    pub(crate) output: Option<PathBuf>,
    /// Replace the output even if hamfit did not write it
    #[arg(long)]
    pub(crate) force: bool,
}
