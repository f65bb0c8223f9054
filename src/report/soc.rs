//! The SOC along a log as CSV, and its summary as text.

use std::fmt::{self, Write};
use std::path::Path;

use super::file::write_file;
use super::format::{Facts, millivolts, significant, write_facts};
use crate::calibrate::Interval;
use crate::error::Result;
use crate::soc::{SocEstimate, SocRow};

/// Appends a value with six decimals, which is finer than any estimate's accuracy. It is printed as two integers, which
/// is several times faster than printing a float.
fn write_rounded(text: &mut String, value: f64) {
    const MILLION: u64 = 1_000_000;
    let millionths = (value.abs() * MILLION as f64).round() as u64;
    let sign = if value < 0.0 && millionths > 0 { "-" } else { "" };
    write!(text, "{sign}{}.{:06}", millionths / MILLION, millionths % MILLION).expect("memory takes any text");
}

impl SocRow {
    /// Each column's title and its value, if the rows have it.
    fn fields(&self) -> [(&'static str, Option<f64>); 10] {
        [
            ("time_s", Some(self.time_s)),
            ("soc", Some(self.soc)),
            ("soc_low", Some(self.soc_low)),
            ("soc_high", Some(self.soc_high)),
            ("current_offset_a", Some(self.current_offset_a)),
            ("voltage_error_v", Some(self.voltage_error_v)),
            ("bms_soc", self.bms_soc),
            ("energy_wh", self.energy_wh),
            ("discharge_power_w", self.discharge_power_w),
            ("charge_power_w", self.charge_power_w),
        ]
    }

    /// Rows of one log as lines of CSV, after a header if that is asked for. NaN is an empty field.
    pub fn to_csv(rows: &[Self], with_header: bool) -> String {
        let mut text = String::new();
        if let Some(first) = rows.first().filter(|_| with_header) {
            let titles: Vec<&str> =
                first.fields().iter().filter_map(|&(title, value)| value.and(Some(title))).collect();
            text = titles.join(",") + "\n";
        }
        for row in rows {
            write!(text, "{}", row.time_s + 0.0).expect("memory takes any text");
            for value in row.fields()[1..].iter().filter_map(|&(_, value)| value) {
                text.push(',');
                if !value.is_nan() {
                    write_rounded(&mut text, value);
                }
            }
            text.push('\n');
        }
        text
    }
}

impl SocEstimate {
    /// The columns of the CSV, with their titles.
    pub fn columns(&self) -> Vec<(&'static str, Vec<f64>)> {
        let Some(first) = self.rows.first() else { return Vec::new() };
        let mut columns = Vec::new();
        for (k, (title, first_value)) in first.fields().into_iter().enumerate() {
            if first_value.is_some() {
                let values = self.rows.iter().map(|row| row.fields()[k].1.unwrap_or(f64::NAN)).collect();
                columns.push((title, values));
            }
        }
        columns
    }

    /// Writes the rows as CSV.
    pub fn write_csv(&self, path: impl AsRef<Path>) -> Result<()> {
        write_file(path.as_ref(), |out| out.write_all(SocRow::to_csv(&self.rows, true).as_bytes()))
    }
}

pub(super) fn facts(estimate: &SocEstimate) -> Facts {
    let in_words = |interval: Interval, factor: f64, digits: usize, unit: &str| {
        let [value, low, high] =
            [interval.value, interval.ci95[0], interval.ci95[1]].map(|value| significant(factor * value, digits));
        format!("{value} {unit} ({low} to {high})")
    };
    let last = &estimate.plotted[estimate.plotted.len() - 1];
    let how = if estimate.smoothed { "smoothed" } else { "filtered" };
    let mut facts = vec![(
        "SOC",
        format!("{} at the last of {} rows, {how}", in_words(estimate.soc, 100.0, 3, "%"), estimate.samples),
    )];
    if let Some(soc) = last.bms_soc
        && !soc.is_nan()
    {
        facts.push(("BMS", format!("{} %", significant(100.0 * soc, 3))));
    }
    if let Some(wh) = last.energy_wh {
        facts.push(("energy", format!("{} Wh", significant(wh, 4))));
    }
    if let Some(watts) = last.discharge_power_w {
        facts.push(("can give", format!("{} W", significant(watts, 4))));
    }
    if let Some(watts) = last.charge_power_w {
        facts.push(("can take", format!("{} W", significant(watts, 4))));
    }
    facts.push(("offset", in_words(estimate.current_offset_a, 1.0, 2, "A")));
    facts.push(("capacity", in_words(estimate.capacity_ah, 1.0, 4, "Ah")));
    facts.push(("model", format!("{} rms error in the voltage", millivolts(estimate.rmse_v))));
    facts
}

impl fmt::Display for SocEstimate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_facts(f, &facts(self))
    }
}
