//! The command line's grammar, and the config key that each flag sets.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};
use ecmfit::{Config, Error, Result};

/// Estimates a battery's equivalent circuit from its everyday voltage and current logs.
#[derive(Parser)]
#[command(name = "ecmfit", version)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Simulate a cell, fit it, and print the truth beside the estimate
    Demo {
        #[command(flatten)]
        synth: SynthFlags,
        #[command(flatten)]
        model: ModelFlags,
        #[command(flatten)]
        common: Common,
    },
    /// Estimate the circuit's parameters from a log
    Fit {
        /// Time, current and voltage
        log: PathBuf,
        /// Save the model, for `predict` and `export`
        #[arg(long, value_name = "MODEL.json")]
        save: Option<PathBuf>,
        #[command(flatten)]
        data: DataFlags,
        #[command(flatten)]
        model: ModelFlags,
        #[command(flatten)]
        common: Common,
    },
    /// Fit every cell in each window of time, or in each bin of SOC
    Track {
        /// Time, current and one or many voltages; - is a live feed on standard input
        log: PathBuf,
        /// The length of each window, such as 3h
        #[arg(long, value_name = "TIME", conflicts_with = "soc_step")]
        window: Option<String>,
        /// From one window's start to the next [default: the window]
        #[arg(long, value_name = "TIME", conflicts_with = "soc_step")]
        step: Option<String>,
        /// The width of each SOC bin, such as 0.1
        #[arg(long, value_name = "FRACTION")]
        soc_step: Option<f64>,
        /// Write the rows to a file, and print a summary [default: rows stream to stdout]
        #[arg(long, value_name = "TABLE.csv")]
        out: Option<PathBuf>,
        /// Save the SOC-dependent model, for `predict` and `export`
        #[arg(long, value_name = "MODEL.json", conflicts_with = "window")]
        save: Option<PathBuf>,
        #[command(flatten)]
        data: DataFlags,
        #[command(flatten)]
        model: ModelFlags,
        #[command(flatten)]
        common: Common,
    },
    /// Predict the voltage from a saved model
    Predict {
        /// What --save wrote
        #[arg(value_name = "MODEL.json")]
        model: PathBuf,
        /// Time and current; with a voltage, the error is reported
        log: PathBuf,
        /// The CSV file to write
        #[arg(long, value_name = "FILE.csv")]
        out: Option<PathBuf>,
        #[command(flatten)]
        data: DataFlags,
        #[command(flatten)]
        cell: CellFlags,
        #[command(flatten)]
        common: Common,
    },
    /// Fit a log with every solver, from the same start
    Compare {
        /// Time, current and voltage
        log: PathBuf,
        /// Also try this many random starts, and report each solver's success rate
        #[arg(long, value_name = "N")]
        runs: Option<u32>,
        #[command(flatten)]
        data: DataFlags,
        #[command(flatten)]
        model: ModelFlags,
        #[command(flatten)]
        common: Common,
    },
    /// Measure the estimator's accuracy on many synthetic logs
    Study {
        /// The number of logs, each with new noise and a new initial guess [default: 100]
        #[arg(long, value_name = "N")]
        runs: Option<u32>,
        #[command(flatten)]
        synth: SynthFlags,
        #[command(flatten)]
        model: ModelFlags,
        #[command(flatten)]
        common: Common,
    },
    /// Say how a file is read: its columns, units, sign, sampling, gaps and repairs
    Inspect {
        /// Any log; - is standard input
        log: PathBuf,
        #[command(flatten)]
        data: DataFlags,
        #[command(flatten)]
        common: Common,
    },
    /// Write a synthetic log of a cell that provides frequency reserve
    Synth {
        /// The CSV file to write
        #[arg(long, value_name = "LOG")]
        out: PathBuf,
        #[command(flatten)]
        synth: SynthFlags,
        #[command(flatten)]
        model: ModelFlags,
        #[command(flatten)]
        common: Common,
    },
}

impl Command {
    pub fn common(&self) -> &Common {
        match self {
            Self::Demo { common, .. }
            | Self::Fit { common, .. }
            | Self::Compare { common, .. }
            | Self::Study { common, .. }
            | Self::Inspect { common, .. }
            | Self::Track { common, .. }
            | Self::Predict { common, .. }
            | Self::Synth { common, .. } => common,
        }
    }
}

/// A flag that only one command has: its config key, and its value as TOML.
pub struct Setting(pub &'static str, pub Option<String>);

impl Flags for Setting {
    fn settings(&self) -> Vec<(&'static str, Option<String>)> {
        vec![(self.0, self.1.clone())]
    }
}

/// Flags that stand for config keys.
pub trait Flags {
    fn settings(&self) -> Vec<(&'static str, Option<String>)>;
}

/// Text as a TOML string, so that it is never read as anything else.
pub fn text(value: &Option<String>) -> Option<String> {
    value.as_deref().map(|value| toml::Value::from(value).to_string())
}

pub fn number(value: Option<impl Into<toml::Value>>) -> Option<String> {
    value.map(|value| value.into().to_string())
}

#[derive(Args)]
#[command(next_help_heading = "Reading the log")]
pub struct DataFlags {
    /// The sign of a discharging current in the file [default: from the file]
    #[arg(long, value_name = "SIGN", value_parser = ["positive", "negative"])]
    discharge: Option<String>,
    /// Use the log from this many seconds after its first sample
    #[arg(long, value_name = "S")]
    from: Option<String>,
    /// Use the log until this many seconds after its first sample
    #[arg(long, value_name = "S")]
    until: Option<String>,
    /// The time column, by name or by number from 1
    #[arg(long, value_name = "NAME")]
    time_column: Option<String>,
    /// The current column
    #[arg(long, value_name = "NAME")]
    current_column: Option<String>,
    /// The voltage column; for a pack, a pattern such as 'U_*'
    #[arg(long, value_name = "NAME")]
    voltage_column: Option<String>,
    /// The column that says charge or discharge, for a current with no sign
    #[arg(long, value_name = "NAME")]
    mode_column: Option<String>,
    /// s, ms, us, ns, min, h or d
    #[arg(long, value_name = "UNIT")]
    time_unit: Option<String>,
    /// A, mA, uA or kA
    #[arg(long, value_name = "UNIT")]
    current_unit: Option<String>,
    /// V, mV, uV or kV
    #[arg(long, value_name = "UNIT")]
    voltage_unit: Option<String>,
    /// The decimal mark
    #[arg(long, value_name = "MARK", value_parser = ["point", "comma"])]
    decimal: Option<String>,
    /// The order of day, month and year in dates
    #[arg(long, value_name = "ORDER", value_parser = ["dmy", "mdy", "ymd"])]
    date_order: Option<String>,
    /// The sheet of an xlsx file
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
}

impl Flags for DataFlags {
    fn settings(&self) -> Vec<(&'static str, Option<String>)> {
        vec![
            ("data.discharge", text(&self.discharge)),
            ("data.from_s", text(&self.from)),
            ("data.until_s", text(&self.until)),
            ("data.time_column", text(&self.time_column)),
            ("data.current_column", text(&self.current_column)),
            ("data.voltage_column", text(&self.voltage_column)),
            ("data.mode_column", text(&self.mode_column)),
            ("data.time_unit", text(&self.time_unit)),
            ("data.current_unit", text(&self.current_unit)),
            ("data.voltage_unit", text(&self.voltage_unit)),
            ("data.decimal", text(&self.decimal)),
            ("data.date_order", text(&self.date_order)),
            ("data.sheet", text(&self.sheet)),
        ]
    }
}

#[derive(Args)]
#[command(next_help_heading = "The cell")]
pub struct CellFlags {
    /// A table of open-circuit voltage against SOC, or a slow discharge or charge test
    #[arg(long, value_name = "FILE")]
    ocv: Option<String>,
    /// The capacity in ampere-hours
    #[arg(long, value_name = "AH", allow_negative_numbers = true)]
    capacity: Option<f64>,
    /// The state of charge at the file's first sample, from 0 to 1
    #[arg(long, value_name = "FRACTION", allow_negative_numbers = true)]
    soc0: Option<f64>,
}

impl Flags for CellFlags {
    fn settings(&self) -> Vec<(&'static str, Option<String>)> {
        vec![
            ("cell.ocv", text(&self.ocv)),
            ("cell.capacity_ah", number(self.capacity)),
            ("cell.soc0", number(self.soc0)),
        ]
    }
}

#[derive(Args)]
#[command(next_help_heading = "The model")]
pub struct ModelFlags {
    /// The circuit in impedance.py's notation [default: R0-CPE1]
    #[arg(long, value_name = "TEXT")]
    circuit: Option<String>,
    /// The optimiser [default: trust-region]
    #[arg(long, value_name = "NAME[:ALGORITHM]")]
    pub solver: Option<String>,
    #[command(flatten)]
    cell: CellFlags,
}

impl Flags for ModelFlags {
    fn settings(&self) -> Vec<(&'static str, Option<String>)> {
        [self.cell.settings(), vec![("model.circuit", text(&self.circuit)), ("solver.name", text(&self.solver))]]
            .concat()
    }
}

#[derive(Args)]
#[command(next_help_heading = "Simulation")]
pub struct SynthFlags {
    /// Measured grid frequency (time_s, frequency_hz), used from its start [default: a built-in model]
    #[arg(long, value_name = "FILE")]
    frequency: Option<String>,
    /// The seed of the built-in frequency and of the noise [default: 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(i64).range(0..))]
    seed: Option<i64>,
    /// The length of the log, such as 90min, 3h or 30d [default: 3h]
    #[arg(long, value_name = "TIME")]
    duration: Option<String>,
    /// The number of cells in series [default: 1]
    #[arg(long, value_name = "N")]
    cells: Option<u32>,
    /// Use perfect sensors
    #[arg(long)]
    no_noise: bool,
}

impl Flags for SynthFlags {
    fn settings(&self) -> Vec<(&'static str, Option<String>)> {
        vec![
            ("synth.frequency", text(&self.frequency)),
            ("synth.seed", number(self.seed)),
            ("synth.duration", text(&self.duration)),
            ("synth.cells", number(self.cells)),
            ("synth.noise", number(self.no_noise.then_some(false))),
        ]
    }
}

#[derive(Args)]
#[command(next_help_heading = "Settings and output")]
pub struct Common {
    /// A TOML file of settings; flags override it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Set any config key, as in --set bounds.CPE1.phi=[0.3,0.7]
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Print JSON, with the warnings in it
    #[arg(long)]
    pub json: bool,
    /// Report how long reading and estimating took
    #[arg(long)]
    pub timing: bool,
    /// The number of threads; results do not depend on it [default: all cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
}

impl Common {
    /// The config file, or else the TOML text `base`; then `--set`; then the flags.
    pub fn config(&self, base: &str, flags: &[&dyn Flags]) -> Result<Config> {
        let mut config = self.config.as_ref().map_or_else(|| Config::from_toml(base), Config::load)?;
        for setting in &self.set {
            let (key, value) = setting
                .split_once('=')
                .ok_or_else(|| Error::Input(format!("--set takes KEY=VALUE, not `{setting}`")))?;
            config.set(key.trim(), value.trim())?;
        }
        for (key, value) in flags.iter().flat_map(|flags| flags.settings()) {
            value.map_or(Ok(()), |value| config.set(key, &value))?;
        }
        Ok(config)
    }
}
