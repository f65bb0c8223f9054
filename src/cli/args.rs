//! The commands and their arguments. The doc comments here are the `--help` texts.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};

use super::flags::{CellFlags, Common, DataFlags, HealthFlags, LimitFlags, ModelFlags, SynthFlags};

/// Estimates a battery's equivalent circuit from its everyday voltage and current logs.
#[derive(Parser)]
#[command(
    name = "ecmfit",
    version,
    after_help = "Examples:
  ecmfit demo
  ecmfit fit log.csv --report fit.html
  ecmfit track log.csv --window 3h --out table.csv

Exit codes: 0 for a usable result, 1 for none or a failed gate, 2 for bad input."
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Simulate a cell, fit it, and print the truth beside the estimate
    #[command(after_help = "Examples:
  ecmfit demo
  ecmfit demo --duration 1d --report demo.html")]
    Demo(Demo),
    /// Estimate the circuit's parameters from a log, a measured spectrum, or both
    #[command(after_help = "Examples:
  ecmfit fit log.csv
  ecmfit fit log.csv --ocv ocv.csv --capacity 60 --save model.json --report fit.html
  ecmfit fit log.csv --set fixed.CPE1.phi=0.5 --json
  ecmfit fit log.csv --circuit auto --profile")]
    Fit(Fit),
    /// Fit every cell in each window of time, or in each bin of SOC
    #[command(after_help = "Examples:
  ecmfit track log.csv --window 3h --step 1h --out table.csv
  ecmfit track log.csv --soc-step 0.1 --ocv ocv.csv --capacity 60 --save model.json")]
    Track(Track),
    /// Follow a battery's capacity and resistance over its life, from its log alone
    #[command(after_help = "Examples:
  ecmfit synth --out cycles.csv --duration 6d --set synth.step_s=30 --set synth.cycle_depth=0.4
  ecmfit health cycles.csv --report health.html
  ecmfit health cycles.csv --ocv ocv.csv --capacity 60 --out periods.csv --save now.json
  ecmfit health cycles.csv --state rack.state --metrics rack.prom --fail-on act")]
    Health(Health),
    /// Fit one model over SOC, temperature and current to many logs
    #[command(after_help = "Examples:
  ecmfit calibrate log.csv --save model.json
  ecmfit calibrate log.csv --ocv ocv.csv --capacity 60 --soc0 0.55 --save model.json --report model.html")]
    Calibrate(Calibrate),
    /// Predict the voltage from a saved model, under a current or a power
    #[command(after_help = "Examples:
  ecmfit predict model.json log.csv --soc0 0.55 --out predicted.csv
  ecmfit predict model.json log.csv --min-voltage 3.0 --max-voltage 4.2")]
    Predict(Predict),
    /// Estimate the SOC along a log, with a 95 % band, from a saved model; no starting SOC is needed
    #[command(after_help = "Examples:
  ecmfit soc model.json log.csv --out soc.csv --report soc.html
  ecmfit soc model.json log.csv --smooth --until 10min --min-voltage 3.0 --max-voltage 4.2 --out soc.csv")]
    Soc(Soc),
    /// Write a saved model in another tool's format
    #[command(after_help = "Examples:
  ecmfit export model.json --to pybamm --branches 3 --out thevenin.json
  ecmfit export model.json --to spice --out cell.lib")]
    Export(Export),
    /// Say how a file is read: its columns, units, sign, sampling, gaps and repairs
    #[command(after_help = "Examples:
  ecmfit inspect log.csv
  ecmfit inspect log.csv --current-column 2 --current-unit A")]
    Inspect(Inspect),
    /// Write a synthetic log of a cell that provides frequency reserve, or carries your current
    #[command(after_help = "Examples:
  ecmfit synth --out log.csv
  ecmfit synth --out pack.csv --cells 12 --duration 6h --seed 7")]
    Synth(Synth),
    /// Measure the estimator's accuracy on many synthetic logs
    #[command(after_help = "Examples:
  ecmfit study --runs 50 --report study.html
  ecmfit study --runs 50 --set study.limits.mean_error_pct.R0=1
  ecmfit study --command health --runs 2 --duration 1d --set synth.step_s=10")]
    Study(Study),
    /// Say what errors to expect from a planned log, and how long it must be
    #[command(after_help = "Examples:
  ecmfit design --want CPE1.Q=1%
  ecmfit design model.json --current log.csv --set synth.voltage_step_v=0.001 --report design.html")]
    Design(Design),
    /// Fit a log, or a suite of problems, with every solver from the same start
    #[command(after_help = "Examples:
  ecmfit compare log.csv
  ecmfit compare log.csv --runs 5 --report compare.html")]
    Compare(Compare),
    /// Print a shell's completion script
    #[command(after_help = "Examples:
  ecmfit completions bash > ecmfit.bash")]
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
pub struct Page {
    /// Write a page with plots, which works offline
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
}

#[derive(Args)]
pub struct FitOutputs {
    /// Save the model, for `predict` and `export`
    #[arg(long, value_name = "MODEL.json")]
    pub save: Option<PathBuf>,
    #[command(flatten)]
    pub page: Page,
    /// Draw a measured spectrum (frequency, real, imaginary) in the report
    #[arg(long, value_name = "FILE", requires = "report")]
    pub eis: Option<PathBuf>,
    /// Write the log's distribution of relaxation times, which needs no circuit
    #[arg(long, value_name = "FILE.csv", visible_alias = "drt")]
    pub relaxation: Option<PathBuf>,
}

#[derive(Args)]
pub struct Demo {
    #[command(flatten)]
    pub outputs: FitOutputs,
    #[command(flatten)]
    pub synth: SynthFlags,
    #[command(flatten)]
    pub model: ModelFlags,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
pub struct Fit {
    /// Time, current and voltage: a file, or one battery's files or folders; - is standard input
    #[arg(required_unless_present = "spectrum")]
    pub log: Vec<PathBuf>,
    /// Fit measured spectra (frequency, real, imaginary), alone or jointly with the log [default circuit: L0-R0-p(R1,CPE1)-CPE2]
    #[arg(long, value_name = "FILE", conflicts_with = "eis")]
    pub spectrum: Option<PathBuf>,
    /// Write a row for each spectrum
    #[arg(long, value_name = "TABLE.csv", requires = "spectrum", conflicts_with = "log")]
    pub out: Option<PathBuf>,
    /// Add profile-likelihood intervals, which show a parameter that is bounded on one side only
    #[arg(long)]
    pub profile: bool,
    /// A circuit for `--circuit auto` to try; repeat it for several [default: six usual ones]
    #[arg(long, value_name = "TEXT")]
    pub candidate: Vec<String>,
    #[command(flatten)]
    pub outputs: FitOutputs,
    #[command(flatten)]
    pub data: DataFlags,
    #[command(flatten)]
    pub model: ModelFlags,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
pub struct Track {
    /// Time, current and one or many voltages: a file, or several files or folders; - is a live feed on standard input
    #[arg(required = true)]
    pub log: Vec<PathBuf>,
    /// The length of each window, such as 3h
    #[arg(long, value_name = "TIME", conflicts_with = "soc_step")]
    pub window: Option<String>,
    /// The time from one window's start to the next [default: the window's length]
    #[arg(long, value_name = "TIME", conflicts_with = "soc_step")]
    pub step: Option<String>,
    /// Start windows of whole days at midnight, and not at the first row
    #[arg(long, conflicts_with = "soc_step")]
    pub midnight: bool,
    /// The width of each SOC bin, such as 0.1
    #[arg(long, value_name = "FRACTION")]
    pub soc_step: Option<f64>,
    /// Write the rows to a file, and print a summary [default: rows stream to stdout]
    #[arg(long, value_name = "TABLE.csv")]
    pub out: Option<PathBuf>,
    /// Save the SOC-dependent model, for `predict` and `export`
    #[arg(long, value_name = "MODEL.json", conflicts_with = "window")]
    pub save: Option<PathBuf>,
    #[command(flatten)]
    pub page: Page,
    #[command(flatten)]
    pub data: DataFlags,
    #[command(flatten)]
    pub model: ModelFlags,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
pub struct Health {
    /// Time, current and voltage: a file, or one battery's files or folders; - is a live feed on standard input
    #[arg(required_unless_present = "state")]
    pub log: Vec<PathBuf>,
    /// Add the log to the battery's history in this file, and report on all of it
    #[arg(long, value_name = "FILE")]
    pub state: Option<String>,
    /// Write the status and the figures in Prometheus' text format
    #[arg(long, value_name = "FILE.prom")]
    pub metrics: Option<PathBuf>,
    /// Exit with 1 if the status is this one or worse
    #[arg(long, value_name = "STATUS", value_parser = ["watch", "act"])]
    pub fail_on: Option<String>,
    /// Write the capacity and the resistance of each period
    #[arg(long, value_name = "TABLE.csv")]
    pub out: Option<PathBuf>,
    /// Save the model of the battery as it is at the log's end, for `predict` and `export`
    #[arg(long, value_name = "MODEL.json")]
    pub save: Option<PathBuf>,
    /// Write the OCV curve that was learnt, as --ocv takes it
    #[arg(long, value_name = "FILE.csv")]
    pub ocv_out: Option<PathBuf>,
    #[command(flatten)]
    pub page: Page,
    #[command(flatten)]
    pub battery: HealthFlags,
    #[command(flatten)]
    pub data: DataFlags,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
pub struct Calibrate {
    /// Logs of one battery: drive cycles, pulse tests or service. Each file or folder is one log
    #[arg(required_unless_present_any = ["config", "set"], value_name = "LOG")]
    pub logs: Vec<PathBuf>,
    /// Other logs, which are only predicted and scored
    #[arg(long, value_name = "LOG", num_args = 1..)]
    pub validate: Vec<PathBuf>,
    /// Save the model, for `predict` and `export`
    #[arg(long, value_name = "MODEL.json")]
    pub save: Option<PathBuf>,
    #[command(flatten)]
    pub page: Page,
    #[command(flatten)]
    pub data: DataFlags,
    #[command(flatten)]
    pub model: ModelFlags,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
pub struct Predict {
    /// A model that --save wrote
    #[arg(value_name = "MODEL.json")]
    pub model: PathBuf,
    /// Time and current or power, in a file or in one battery's files or folders; with a voltage, the error is reported
    #[arg(required = true)]
    pub log: Vec<PathBuf>,
    /// The CSV file to write
    #[arg(long, value_name = "FILE.csv")]
    pub out: Option<PathBuf>,
    #[command(flatten)]
    pub data: DataFlags,
    #[command(flatten)]
    pub cell: CellFlags,
    #[command(flatten)]
    pub limits: LimitFlags,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
pub struct Soc {
    /// A model that --save wrote, preferably from `calibrate`
    #[arg(value_name = "MODEL.json")]
    pub model: PathBuf,
    /// Time, current and voltage: a file, or one battery's files or folders; - is a live feed on standard input
    #[arg(required = true)]
    pub log: Vec<PathBuf>,
    /// Smooth: estimate each row's SOC from the later rows too
    #[arg(long)]
    pub smooth: bool,
    /// For how long the power limits must hold [default: 10s]
    #[arg(long, value_name = "TIME")]
    pub horizon: Option<String>,
    /// The capacity in ampere-hours, if it is no longer the model's
    #[arg(long, value_name = "AH", allow_negative_numbers = true)]
    pub capacity: Option<f64>,
    /// The column with the BMS's state of charge, to show beside the estimate, or none [default: found by its title]
    #[arg(long, value_name = "NAME")]
    pub soc_column: Option<String>,
    /// Write the rows to a file, and print a summary [default: rows stream to stdout]
    #[arg(long, value_name = "TABLE.csv")]
    pub out: Option<PathBuf>,
    #[command(flatten)]
    pub page: Page,
    #[command(flatten)]
    pub limits: LimitFlags,
    #[command(flatten)]
    pub data: DataFlags,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
pub struct Export {
    /// A model that --save wrote
    #[arg(value_name = "MODEL.json")]
    pub model: PathBuf,
    /// impedance.py's model, PyBaMM's Thevenin parameters, a SPICE subcircuit, a spectrum, or a look-up table
    #[arg(long, value_name = "FORMAT", value_parser = ["impedance", "pybamm", "spice", "spectrum", "table"])]
    pub to: Option<String>,
    /// The file to write
    #[arg(long, value_name = "FILE")]
    pub out: PathBuf,
    /// RC branches for pybamm and spice [default: enough to match the impedance within 0.1 %]
    #[arg(long, value_name = "N")]
    pub branches: Option<u32>,
    /// Take the parameters nearest to this SOC
    #[arg(long, value_name = "FRACTION")]
    pub soc: Option<f64>,
    /// The temperature in Celsius, for a calibrated model [default: the middle of its logs' temperatures]
    #[arg(long, value_name = "C", allow_negative_numbers = true)]
    pub temperature: Option<f64>,
    /// The SOC that a simulation starts from [default: --soc, or that of the fitted log]
    #[arg(long, value_name = "FRACTION")]
    pub soc0: Option<f64>,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
pub struct Inspect {
    /// Any log: a file, or one battery's files or folders; - is standard input
    #[arg(required = true)]
    pub log: Vec<PathBuf>,
    #[command(flatten)]
    pub data: DataFlags,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
pub struct Synth {
    /// The CSV file to write
    #[arg(long, value_name = "LOG")]
    pub out: PathBuf,
    #[command(flatten)]
    pub synth: SynthFlags,
    #[command(flatten)]
    pub model: ModelFlags,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
pub struct Study {
    /// What to score: the fit's parameters, or health's capacity, resistance and trends [default: fit]
    #[arg(long, value_name = "NAME", value_parser = ["fit", "health"])]
    pub command: Option<String>,
    /// The number of logs; each has new noise, and a new initial guess (for fit) or a new load (for health) [default: 100]
    #[arg(long, value_name = "N")]
    pub runs: Option<u32>,
    /// Repeat the runs of a stored `study --json`, and fail if the accuracy is worse
    #[arg(long, value_name = "FILE.json")]
    pub baseline: Option<String>,
    /// Score the profile-likelihood intervals too
    #[arg(long)]
    pub profile: bool,
    #[command(flatten)]
    pub page: Page,
    #[command(flatten)]
    pub synth: SynthFlags,
    #[command(flatten)]
    pub model: ModelFlags,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
pub struct Design {
    /// A saved model of the cell [default: the values of synth.truth]
    #[arg(value_name = "MODEL.json")]
    pub saved: Option<String>,
    /// A relative standard error to reach, such as CPE1.Q=1%; repeat it for several
    #[arg(long, value_name = "NAME=PERCENT%")]
    pub want: Vec<String>,
    #[command(flatten)]
    pub page: Page,
    #[command(flatten)]
    pub synth: SynthFlags,
    #[command(flatten)]
    pub model: ModelFlags,
    #[command(flatten)]
    pub common: Common,
}

const COMPARED_SOLVERS: &str = "An optimiser to compare; repeat it for several [default: all]";

#[derive(Args)]
#[command(mut_arg("solver", |flag| flag.action(clap::ArgAction::Append).help(COMPARED_SOLVERS)))]
pub struct Compare {
    /// Time, current and voltage: a file, or one battery's files or folders
    #[arg(required_unless_present = "suite")]
    pub log: Vec<PathBuf>,
    /// Use a built-in set of problems in place of a log
    #[arg(long, conflicts_with_all = ["log", "runs"])]
    pub suite: bool,
    /// Random starts lie within this factor of the automatic one [default: 1000]
    #[arg(long, value_name = "FACTOR")]
    pub start_range: Option<f64>,
    /// Also try this many random starts, and report each solver's success rate
    #[arg(long, value_name = "N")]
    pub runs: Option<u32>,
    /// The seed of the random starts, and of the suite's logs
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(i64).range(0..))]
    pub seed: Option<i64>,
    #[command(flatten)]
    pub page: Page,
    #[command(flatten)]
    pub data: DataFlags,
    #[command(flatten)]
    pub model: ModelFlags,
    #[command(flatten)]
    pub common: Common,
}
