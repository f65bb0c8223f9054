//! A health record as text and as CSV.

use std::fmt;
use std::path::Path;

use super::file::write_file;
use super::format::{Table, significant};
use super::log::{csv_line, write_columns};
use crate::calibrate::Interval;
use crate::data::moment_in_words;
use crate::error::{Error, Result};
use crate::health::{Basis, Health, Period};

/// The significant digits of a figure. The verdict uses as many, so that a figure reads the same in both.
const DIGITS: usize = 3;

const PERIOD_COLUMNS: [&str; 16] = [
    "start_s",
    "end_s",
    "start_time",
    "capacity_ah",
    "capacity_low_ah",
    "capacity_high_ah",
    "resistance_ohm",
    "resistance_low_ohm",
    "resistance_high_ohm",
    "soh_pct",
    "soh_low_pct",
    "soh_high_pct",
    "cycles",
    "throughput_ah",
    "temperature_c",
    "rmse_v",
];

/// A period as a line of CSV, with the same fields as its JSON. An unknown value is an empty field.
fn period_line(period: &Period) -> String {
    let values = serde_json::json!(period);
    let field = |column: &str| match values[column].as_f64() {
        Some(number) => (number + 0.0).to_string(),
        None => values[column].as_str().unwrap_or_default().to_owned(),
    };
    PERIOD_COLUMNS.map(field).join(",") + "\n"
}

impl Health {
    /// Writes a row for each period as CSV.
    pub fn write_csv(&self, path: impl AsRef<Path>) -> Result<()> {
        let mut text = csv_line(PERIOD_COLUMNS.map(str::to_owned));
        text.extend(self.periods.iter().map(period_line));
        write_file(path.as_ref(), |out| out.write_all(text.as_bytes()))
    }

    /// Writes the OCV curve as a table that `cell.ocv` takes. It fails if no curve was learnt.
    pub fn write_ocv(&self, path: impl AsRef<Path>) -> Result<()> {
        if self.ocv.len() < 2 {
            return Err(Error::NoResult("no OCV curve was learnt from this log; the verdict says why".to_owned()));
        }
        let soc: Vec<f64> = self.ocv.iter().map(|point| point[0]).collect();
        let ocv_v: Vec<f64> = self.ocv.iter().map(|point| point[1]).collect();
        write_file(path.as_ref(), |out| write_columns(out, &[("soc", &soc), ("ocv_v", &ocv_v)]))
    }
}

/// A unit to show a quantity in.
#[derive(Clone, Copy)]
pub(super) struct Scale {
    /// The factor that converts from the result's unit to this unit.
    pub factor: f64,
    pub unit: &'static str,
}

impl Scale {
    pub const PERCENT: Self = Self::unscaled("%");

    pub const fn unscaled(unit: &'static str) -> Self {
        Self { factor: 1.0, unit }
    }

    pub fn for_charge(typical_ah: f64) -> Self {
        if typical_ah < 0.1 { Self { factor: 1e3, unit: "mAh" } } else { Self::unscaled("Ah") }
    }

    pub fn for_energy(typical_wh: f64) -> Self {
        match typical_wh {
            1e6.. => Self { factor: 1e-6, unit: "MWh" },
            1e3.. => Self { factor: 1e-3, unit: "kWh" },
            _ => Self::unscaled("Wh"),
        }
    }

    pub fn for_resistance(typical_ohm: f64) -> Self {
        if typical_ohm < 1.0 { Self { factor: 1e3, unit: "mohm" } } else { Self::unscaled("ohm") }
    }

    pub fn number(self, value: f64) -> String {
        significant(self.factor * value, DIGITS)
    }

    pub fn with_unit(self, value: f64) -> String {
        format!("{} {}", self.number(value), self.unit).trim_end().to_owned()
    }

    /// Formats an interval, with one more digit if its ends would otherwise look the same. Returns `None` if they still
    /// do.
    pub fn interval(self, estimate: Interval) -> Option<String> {
        let with_digits = |digits: usize| estimate.ci95.map(|end| significant(self.factor * end, digits));
        let usual = with_digits(DIGITS);
        let [low, high] = if usual[0] == usual[1] { with_digits(DIGITS + 1) } else { usual };
        (low != high).then(|| format!("{low} to {high}"))
    }
}

/// One of the figures that sum a battery up.
pub(super) struct Figure {
    pub name: &'static str,
    pub scale: Scale,
    pub estimate: Option<Interval>,
    /// What the figure is relative to, or the conditions under which it holds.
    pub meaning: String,
}

impl Figure {
    fn new(name: &'static str, estimate: Option<Interval>, scale: impl Fn(f64) -> Scale, meaning: &str) -> Self {
        let scale = scale(estimate.map_or(1.0, |estimate| estimate.value));
        Self { name, scale, estimate, meaning: meaning.to_owned() }
    }
}

fn interval(value: Option<f64>, ci95: Option<[f64; 2]>) -> Option<Interval> {
    Some(Interval { value: value?, ci95: ci95.unwrap_or([f64::NAN; 2]) })
}

pub(super) fn state_of_health(health: &Health) -> Figure {
    let meaning = match health.rated_capacity_ah {
        Some(rated_ah) => format!("of the rated {rated_ah} Ah"),
        None => "of the capacity at the log's start".to_owned(),
    };
    Figure::new("state of health", interval(health.soh_pct, health.soh_ci95_pct), |_| Scale::PERCENT, &meaning)
}

/// The summary figures other than the state of health.
pub(super) fn other_figures(health: &Health) -> [Figure; 5] {
    let capacity = interval(health.capacity_ah.value, health.capacity_ah.ci95);
    let capacity_basis = match health.capacity_ah.basis {
        Basis::Voltage => "from full to empty",
        Basis::Ocv => "over the given OCV curve",
        Basis::BmsSoc => "from full to empty, by the BMS's SOC",
        Basis::Relative => "the log shows neither full nor empty",
    };
    let at_current = format!("at {} A", significant(health.usual_current_a, 3));
    let temperature = if health.has_temperature { "at 25 C" } else { "at the log's temperature" };
    let after_step = format!("after {} s, {temperature}", significant(health.resistance_after_s, 2));
    let efficiency = health.round_trip_efficiency_pct;
    [
        Figure::new("capacity", capacity, Scale::for_charge, capacity_basis),
        Figure::new("energy", health.energy_wh, Scale::for_energy, &format!("in one discharge {at_current}")),
        Figure::new("resistance", health.resistance_ohm, Scale::for_resistance, &after_step),
        Figure::new("efficiency", efficiency, |_| Scale::PERCENT, "of the energy put in comes back"),
        Figure::new(
            "full cycles",
            health.equivalent_full_cycles,
            |_| Scale::unscaled(""),
            "or their equivalent, in this log",
        ),
    ]
}

/// Formats a change with its sign, unless it rounds to 0.
fn signed(change_pct: f64) -> String {
    if change_pct.abs() < 0.05 { "0.0".to_owned() } else { format!("{change_pct:+.1}") }
}

/// A change in percent with its interval.
pub(super) fn change(change_pct: f64, [low, high]: [f64; 2]) -> String {
    format!("{} % ({} to {})", signed(change_pct), signed(low), signed(high))
}

pub(super) fn findings_table(health: &Health) -> Table {
    let mut table = Table::new(["status", "kind", "cell", "since", "size"]);
    for finding in &health.findings {
        table.push([
            finding.status.to_string(),
            finding.kind.as_str().to_owned(),
            finding.cell.clone().unwrap_or_else(|| "(battery)".to_owned()),
            moment_in_words(health.epoch, finding.start_s),
            format!("{} {}", significant(finding.size, DIGITS), finding.unit),
        ]);
    }
    table
}

/// A table of each cell's figures relative to the median cell, each with the half-width of its 95 % interval.
pub(super) fn cells_table(health: &Health) -> Table {
    let mut table = Table::new(["cell", "resistance %", "capacity %", "offset mV", "SOC points", "self-discharge mA"]);
    let text = |estimate: Option<Interval>, factor: f64| {
        let Some(Interval { value, ci95: [low, high] }) = estimate else { return "-".to_owned() };
        format!("{} ± {:.1}", signed(factor * value), 0.5 * factor * (high - low))
    };
    for cell in &health.cells {
        table.push([
            cell.cell.clone(),
            text(cell.resistance_pct, 1.0),
            text(cell.capacity_pct, 1.0),
            text(cell.offset_v, 1e3),
            text(cell.soc_pct, 1.0),
            text(cell.self_discharge_a, 1e3),
        ]);
    }
    table
}

pub(super) fn imbalance_in_words(health: &Health) -> Option<String> {
    let imbalance = health.imbalance.as_ref()?;
    let mut text = format!("The cells are {:.0} mV apart", 1e3 * imbalance.spread_v.value);
    if let Some(spread_pct) = imbalance.spread_pct {
        text += &format!(", or {:.1} points of SOC", spread_pct.value);
    }
    if let Some(charge_ah) = imbalance.recoverable_ah {
        text += &format!("; balancing would win back {} Ah", significant(charge_ah.value, 2));
    }
    Some(text + ".")
}

impl fmt::Display for Health {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.verdict.join("\n"))?;
        if let Some(text) = imbalance_in_words(self) {
            writeln!(f, "{text}")?;
        }
        if !self.findings.is_empty() {
            write!(f, "\n{}", findings_table(self))?;
        }
        let mut table = Table::new(["figure", "value", "95 % interval", ""]);
        for figure in std::iter::once(state_of_health(self)).chain(other_figures(self)) {
            let Some(estimate) = figure.estimate else { continue };
            let scale = figure.scale;
            let interval = scale.interval(estimate).unwrap_or_default();
            table.push([figure.name.to_owned(), scale.with_unit(estimate.value), interval, figure.meaning]);
        }
        for (name, parameter) in [("capacity", "capacity_ah"), ("resistance", "resistance_ohm")] {
            let Some(trend) = self.trend(parameter) else { continue };
            let [low, high] = trend.ci95;
            let finding = if trend.is_significant() { "along the trend" } else { "not significant" };
            table.push([
                format!("{name} change"),
                format!("{} %", signed(trend.change_pct)),
                format!("{} to {}", signed(low), signed(high)),
                finding.to_owned(),
            ]);
        }
        if table.rows.len() > 1 { write!(f, "\n{table}") } else { Ok(()) }
    }
}
