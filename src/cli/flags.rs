//! The flags that several commands share, and the config key that each sets.

use std::path::PathBuf;

use clap::{ArgAction, Args};
use ecmfit::{Config, Error, Result};

/// A flag that only one command has: its config key, and its value as TOML if the flag was given.
pub struct Setting(pub &'static str, pub Option<String>);

impl Flags for Setting {
    fn settings(&self) -> Vec<(&'static str, Option<String>)> {
        vec![(self.0, self.1.clone())]
    }
}

impl<const N: usize> Flags for [Setting; N] {
    fn settings(&self) -> Vec<(&'static str, Option<String>)> {
        self.iter().flat_map(Flags::settings).collect()
    }
}

/// Flags that stand for config keys.
pub trait Flags {
    /// Each flag's config key, and its value as TOML if the flag was given.
    fn settings(&self) -> Vec<(&'static str, Option<String>)>;

    /// The other keys of the config file that these flags make obsolete, and which are therefore unset.
    fn replaced(&self) -> &[&'static str] {
        &[]
    }
}

/// Quotes text as a TOML string, so that it is never read as a number or any other type.
pub fn text(value: &Option<String>) -> Option<String> {
    value.as_deref().map(|value| toml::Value::from(value).to_string())
}

/// Writes a number, a boolean or a list as TOML.
pub fn to_toml(value: Option<impl Into<toml::Value>>) -> Option<String> {
    value.map(|value| value.into().to_string())
}

#[derive(Args)]
#[command(next_help_heading = "Reading the log")]
pub struct DataFlags {
    /// The sign of a discharging current in the file [default: from the file]
    #[arg(long, value_name = "SIGN", value_parser = ["positive", "negative"])]
    discharge: Option<String>,
    /// Use the log from a time after its first sample, such as 2h, or from a date, such as 2025-03-14T08:00
    #[arg(long, value_name = "TIME")]
    from: Option<String>,
    /// Use the log until a time or a date, written as for --from
    #[arg(long, value_name = "TIME")]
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
    /// The battery's temperature; for several probes, a pattern such as 'T_*'; or none
    #[arg(long, value_name = "NAME")]
    temperature_column: Option<String>,
    /// A constant temperature in Celsius, in place of a column
    #[arg(long, value_name = "C", allow_negative_numbers = true)]
    temperature: Option<f64>,
    /// The column that tells several batteries apart, or none
    #[arg(long, value_name = "NAME")]
    battery_column: Option<String>,
    /// Which of several batteries to read
    #[arg(long, value_name = "ID")]
    battery: Option<String>,
    /// s, ms, us, ns, min, h or d
    #[arg(long, value_name = "UNIT")]
    time_unit: Option<String>,
    /// A, mA, uA or kA
    #[arg(long, value_name = "UNIT")]
    current_unit: Option<String>,
    /// V, mV, uV or kV
    #[arg(long, value_name = "UNIT")]
    voltage_unit: Option<String>,
    /// C, K or F
    #[arg(long, value_name = "UNIT")]
    temperature_unit: Option<String>,
    /// The decimal mark
    #[arg(long, value_name = "MARK", value_parser = ["point", "comma"])]
    decimal: Option<String>,
    /// The order of day, month and year in dates
    #[arg(long, value_name = "ORDER", value_parser = ["dmy", "mdy", "ymd"])]
    date_order: Option<String>,
    /// Read only this sheet of an xlsx file, this file of a zip archive, or this MATLAB variable
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
    /// Warn of a probe above this temperature in Celsius [default: 60]
    #[arg(long, value_name = "C", allow_negative_numbers = true)]
    max_temperature: Option<f64>,
    /// Warn of a cell below this voltage [default: 1.9, for lithium-ion]
    #[arg(long, value_name = "V")]
    min_cell_voltage: Option<f64>,
    /// Warn of a cell above this voltage [default: 4.45, for lithium-ion]
    #[arg(long, value_name = "V")]
    max_cell_voltage: Option<f64>,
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
            ("data.temperature_column", text(&self.temperature_column)),
            ("data.temperature_c", to_toml(self.temperature)),
            ("data.battery_column", text(&self.battery_column)),
            ("data.battery", text(&self.battery)),
            ("data.temperature_unit", text(&self.temperature_unit)),
            ("data.time_unit", text(&self.time_unit)),
            ("data.current_unit", text(&self.current_unit)),
            ("data.voltage_unit", text(&self.voltage_unit)),
            ("data.decimal", text(&self.decimal)),
            ("data.date_order", text(&self.date_order)),
            ("data.sheet", text(&self.sheet)),
            ("data.max_temperature_c", to_toml(self.max_temperature)),
            ("data.min_cell_voltage_v", to_toml(self.min_cell_voltage)),
            ("data.max_cell_voltage_v", to_toml(self.max_cell_voltage)),
        ]
    }
}

#[derive(Args)]
#[command(next_help_heading = "The cell")]
pub struct CellFlags {
    /// A table of open-circuit voltage against SOC, or a slow discharge or charge test; give it twice for a discharge and a charge curve
    #[arg(long, value_name = "FILE")]
    ocv: Vec<String>,
    /// The capacity in ampere-hours
    #[arg(long, value_name = "AH", allow_negative_numbers = true)]
    capacity: Option<f64>,
    /// The state of charge at the file's first sample, from 0 to 1
    #[arg(long, value_name = "FRACTION", allow_negative_numbers = true)]
    soc0: Option<f64>,
}

/// The value of `cell.ocv`: one file, or a list with one file for each branch of the hysteresis.
fn ocv_files(files: &[String]) -> Option<String> {
    if files.len() > 1 { to_toml(Some(files.to_vec())) } else { text(&files.first().cloned()) }
}

impl Flags for CellFlags {
    fn settings(&self) -> Vec<(&'static str, Option<String>)> {
        vec![
            ("cell.ocv", ocv_files(&self.ocv)),
            ("cell.capacity_ah", to_toml(self.capacity)),
            ("cell.soc0", to_toml(self.soc0)),
        ]
    }
}

#[derive(Args)]
#[command(next_help_heading = "The model")]
pub struct ModelFlags {
    /// The circuit in impedance.py's notation; fit also takes auto [default: R0-CPE1; for calibrate, its built-in terms]
    #[arg(long, value_name = "TEXT")]
    circuit: Option<String>,
    /// The optimiser [default: trust-region]
    #[arg(long, value_name = "NAME[:ALGORITHM]", action = ArgAction::Set)]
    pub solver: Vec<String>,
    #[command(flatten)]
    cell: CellFlags,
}

impl Flags for ModelFlags {
    fn settings(&self) -> Vec<(&'static str, Option<String>)> {
        let mut settings = self.cell.settings();
        settings.push(("model.circuit", text(&self.circuit)));
        settings.push(("solver.name", text(&self.solver.first().cloned())));
        settings
    }
}

/// The model flags of `calibrate`, whose `--circuit` sets `calibrate.circuit` instead of `model.circuit`.
pub struct ForCalibration<'a>(pub &'a ModelFlags);

impl Flags for ForCalibration<'_> {
    fn settings(&self) -> Vec<(&'static str, Option<String>)> {
        let key = |key: &'static str| if key == "model.circuit" { "calibrate.circuit" } else { key };
        self.0.settings().into_iter().map(|(fit_key, value)| (key(fit_key), value)).collect()
    }
}

#[derive(Args)]
#[command(next_help_heading = "The battery")]
pub struct HealthFlags {
    /// The rated capacity in ampere-hours, for the state of health [default: the capacity at the log's start]
    #[arg(long, value_name = "AH", allow_negative_numbers = true)]
    capacity: Option<f64>,
    /// A table of open-circuit voltage against SOC, or a slow test; give it twice for a discharge and a charge curve [default: learnt]
    #[arg(long, value_name = "FILE")]
    ocv: Vec<String>,
    /// The column with the BMS's state of charge, or none [default: found by its title]
    #[arg(long, value_name = "NAME")]
    soc_column: Option<String>,
    /// The optimiser [default: trust-region]
    #[arg(long, value_name = "NAME[:ALGORITHM]")]
    solver: Option<String>,
}

impl Flags for HealthFlags {
    fn settings(&self) -> Vec<(&'static str, Option<String>)> {
        vec![
            ("cell.capacity_ah", to_toml(self.capacity)),
            ("cell.ocv", ocv_files(&self.ocv)),
            ("data.soc_column", text(&self.soc_column)),
            ("solver.name", text(&self.solver)),
        ]
    }
}

#[derive(Args)]
#[command(next_help_heading = "Voltage limits")]
pub struct LimitFlags {
    /// The lowest voltage of a discharge
    #[arg(long, value_name = "V")]
    min_voltage: Option<f64>,
    /// The highest voltage of a charge
    #[arg(long, value_name = "V")]
    max_voltage: Option<f64>,
}

impl Flags for LimitFlags {
    fn settings(&self) -> Vec<(&'static str, Option<String>)> {
        vec![("limits.min_voltage_v", to_toml(self.min_voltage)), ("limits.max_voltage_v", to_toml(self.max_voltage))]
    }
}

#[derive(Args)]
#[command(next_help_heading = "Simulation")]
pub struct SynthFlags {
    /// Measured grid frequency (time_s, frequency_hz), used from its start [default: a built-in model]
    #[arg(long, value_name = "FILE")]
    frequency: Option<String>,
    /// A file of time and current, in place of the frequency reserve; it sets the duration, and is repeated for a longer one
    #[arg(long, value_name = "FILE", conflicts_with = "frequency")]
    current: Option<String>,
    /// The sign of a discharging current in that file [default: from its voltage, or else positive]
    #[arg(long, value_name = "SIGN", value_parser = ["positive", "negative"])]
    discharge: Option<String>,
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
            ("synth.current", text(&self.current)),
            ("data.discharge", text(&self.discharge)),
            ("synth.seed", to_toml(self.seed)),
            ("synth.duration", text(&self.duration)),
            ("synth.cells", to_toml(self.cells)),
            ("synth.noise", to_toml(self.no_noise.then_some(false))),
        ]
    }

    fn replaced(&self) -> &[&'static str] {
        if self.current.is_some() { &["synth.duration"] } else { &[] }
    }
}

#[derive(Args)]
#[command(next_help_heading = "Settings and output")]
pub struct Common {
    /// A TOML file of settings; flags override it
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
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
    /// Builds the config from the config file, or else from the TOML text `base`. `--set` overrides that, and the flags
    /// override both.
    pub fn config(&self, base: &str, flags: &[&dyn Flags]) -> Result<Config> {
        let mut config = self.config.as_ref().map_or_else(|| Config::from_toml(base), Config::load)?;
        for key in flags.iter().flat_map(|flags| flags.replaced()) {
            config.unset(key)?;
        }
        for setting in &self.set {
            let (key, value) = setting
                .split_once('=')
                .ok_or_else(|| Error::Input(format!("--set takes KEY=VALUE, not `{setting}`")))?;
            config.set(key.trim(), value.trim())?;
        }
        for (key, value) in flags.iter().flat_map(|flags| flags.settings()) {
            if let Some(value) = value {
                config.set(key, &value)?;
            }
        }
        Ok(config)
    }
}
