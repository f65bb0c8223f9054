//! Combines any number of probes into one temperature in Celsius: in each row, the median of the valid readings.
//!
//! A value that loggers write for a missing probe (a *placeholder*) is valid only if other readings lie near it.

use crate::data::read::table::columns::Column;
use crate::data::read::table::title::quoted;
use crate::data::read::table::units::Role;
use crate::error::{Code, Warning};
use crate::numeric::{median, range};

/// The temperatures that a working battery can have. The range excludes most placeholders, such as 255 and 511.
const POSSIBLE_C: std::ops::RangeInclusive<f64> = -60.0..=120.0;
/// What a missing probe gives, in the file's unit: the bottom of the usual CAN scale, the top of a byte in Kelvin, and
/// zero.
const PLACEHOLDERS: [f64; 3] = [-40.0, 255.0, 0.0];
/// A placeholder's value counts as a reading only within this distance of the other readings.
const PLACEHOLDER_MARGIN_K: f64 = 8.0;

pub(crate) struct Thermometer {
    probes: Vec<Column>,
    /// The range of the readings so far that are possible and are not a placeholder's value.
    trusted_range_c: (f64, f64),
    /// Whether each probe has given a reading that counts towards `trusted_range_c`.
    has_trusted_reading: Vec<bool>,
    /// Whether 0 C is a reading while no probe has given another.
    trusts_zeros: bool,
}

fn is_placeholder(value: f64) -> bool {
    PLACEHOLDERS.iter().any(|placeholder| (value - placeholder).abs() < 1e-6)
}

/// A logger writes 0 for a probe that is not fitted. A real one, even in a chamber at 0 C, moves.
fn is_all_zero(readings: &[f64]) -> bool {
    let mut present = readings.iter().filter(|value| !value.is_nan()).peekable();
    present.peek().is_some() && present.all(|value| value.abs() <= 0.0)
}

/// The probes that have read only 0, by their places among `probes`, and a warning of them.
pub(crate) struct DeadProbes {
    pub places: Vec<usize>,
    pub warning: Warning,
}

impl DeadProbes {
    /// Finds the dead probes. If the user named the columns and all of them read 0, the temperature is 0 and none is
    /// dead.
    pub fn find(probes: &[Column], readings: &[Vec<f64>], are_named: bool) -> Option<Self> {
        let places: Vec<usize> = (0..probes.len()).filter(|&k| is_all_zero(&readings[k])).collect();
        let are_all_dead = places.len() == probes.len();
        if places.is_empty() || (are_named && are_all_dead) {
            return None;
        }
        let titles = quoted(places.iter().map(|&k| probes[k].title.as_str()));
        let advice = if are_all_dead { "; if it was 0 C, name the column with --temperature-column" } else { "" };
        let message =
            format!("only 0 is read from {titles}, as from a probe that is not fitted, and is not used{advice}");
        Some(Self { places, warning: Warning::new(Code::DeadProbe, message) })
    }
}

impl Thermometer {
    /// Infers the unit of the probes that have no stated unit, from their first readings.
    pub fn new(probes: &mut [Column], readings: &[Vec<f64>], notes: &mut Vec<Warning>) -> Self {
        let unstated = || probes.iter().zip(readings).filter(|(probe, _)| !probe.stated);
        let mut first_values = Vec::new();
        for (_, values) in unstated() {
            let usable = values.iter().copied().filter(|&value| !value.is_nan() && !is_placeholder(value));
            first_values.extend(usable.take(200));
        }
        let typical = median(&mut first_values);
        let is_kelvin = (260.0..=345.0).contains(&typical);
        let action = match typical {
            // 250 may as well be tenths of a degree, so that is left to the user.
            _ if is_kelvin => Some("it was read as K, which --temperature-unit overrides"),
            _ if typical > 120.0 => Some("it is not used, unless --temperature-unit is given"),
            _ if typical > 60.0 => Some("it was read as C, which --temperature-unit overrides"),
            _ => None,
        };
        if let Some(action) = action
            && let Some((probe, _)) = unstated().next()
        {
            let message = format!("`{}` names no unit, and is near {typical}; {action}", probe.title);
            notes.push(Warning::new(Code::TemperatureUnit, message));
        }
        if is_kelvin && let Some(kelvin) = Role::Temperature.unit("K") {
            probes.iter_mut().filter(|probe| !probe.stated).for_each(|probe| probe.unit = kelvin);
        }
        Self {
            probes: probes.to_vec(),
            trusted_range_c: range([]),
            has_trusted_reading: vec![false; probes.len()],
            trusts_zeros: false,
        }
    }

    /// Takes 0 C for a reading if the user named the columns.
    pub fn trusting_zeros_if(self, are_named: bool) -> Self {
        Self { trusts_zeros: are_named, ..self }
    }

    /// The median of each row's valid readings, or NaN if it has none. Returns `None` without probes.
    pub fn median_c(&mut self, readings: &[Vec<f64>]) -> Option<Vec<f64>> {
        let possible_c =
            |probe: &Column, value: f64| Some(probe.unit.to_si(value)).filter(|celsius| POSSIBLE_C.contains(celsius));
        for ((probe, values), has_trusted_reading) in
            self.probes.iter().zip(readings).zip(&mut self.has_trusted_reading)
        {
            let (low, high) = range(
                values.iter().filter(|&&value| !is_placeholder(value)).filter_map(|&value| possible_c(probe, value)),
            );
            self.trusted_range_c = (self.trusted_range_c.0.min(low), self.trusted_range_c.1.max(high));
            *has_trusted_reading |= low <= high;
        }
        let (low, high) = self.trusted_range_c;
        let is_real = |value: f64, celsius: f64, has_trusted_reading: bool| {
            !is_placeholder(value)
                || (has_trusted_reading
                    && (low - PLACEHOLDER_MARGIN_K..=high + PLACEHOLDER_MARGIN_K).contains(&celsius))
                || (self.trusts_zeros && low > high && celsius.abs() < 1.0)
        };
        let rows = readings.first()?.len();
        let mut medians_c = Vec::with_capacity(rows);
        let mut row_c = Vec::new();
        for row in 0..rows {
            row_c.clear();
            for ((probe, values), &has_trusted_reading) in
                self.probes.iter().zip(readings).zip(&self.has_trusted_reading)
            {
                if let Some(celsius) = possible_c(probe, values[row])
                    && is_real(values[row], celsius, has_trusted_reading)
                {
                    row_c.push(celsius);
                }
            }
            medians_c.push(median(&mut row_c));
        }
        Some(medians_c)
    }
}
