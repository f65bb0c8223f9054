//! One temperature in Celsius, from any number of probes.

use crate::data::read::table::columns::Column;
use crate::data::read::table::title::quoted;
use crate::data::read::table::units::Role;
use crate::error::{Code, Warning};
use crate::numeric::{median, range};

/// No working battery is outside these. That takes care of most placeholders, such as 255 and 511.
const POSSIBLE_C: std::ops::RangeInclusive<f64> = -60.0..=120.0;
/// What a missing probe gives, as the file has it: the bottom of the usual CAN scale, the top of a byte in Kelvin, nothing.
const PLACEHOLDERS: [f64; 3] = [-40.0, 255.0, 0.0];
/// Those are real only within this distance of other readings.
const NEAR_K: f64 = 8.0;

pub(crate) struct Thermometer {
    probes: Vec<Column>,
    /// Of the readings so far that are above suspicion.
    seen_c: (f64, f64),
    /// Whether each probe has given such a reading.
    is_live: Vec<bool>,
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
    /// Where the user named the columns and all of them read 0, that is the temperature.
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
    /// Settles the units that nothing states, on the first readings.
    pub fn new(probes: &mut [Column], readings: &[Vec<f64>], notes: &mut Vec<Warning>) -> Self {
        let unstated = || probes.iter().zip(readings).filter(|(probe, _)| !probe.stated);
        let sound = unstated().flat_map(|(_, values)| {
            values.iter().filter(|value| !value.is_nan() && !is_placeholder(**value)).take(200)
        });
        let typical = median(&mut sound.copied().collect::<Vec<_>>());
        let finding =
            unstated().next().map(|(probe, _)| format!("`{}` names no unit, and is near {typical}", probe.title));
        let taken = match typical {
            // 250 may as well be tenths of a degree, so that is left to the user.
            260.0..=345.0 => Some("it was read as K, which --temperature-unit overrides"),
            _ if typical > 120.0 => Some("it is not used, unless --temperature-unit is given"),
            _ if typical > 60.0 => Some("it was read as C, which --temperature-unit overrides"),
            _ => None,
        };
        notes.extend(
            finding
                .zip(taken)
                .map(|(finding, taken)| Warning::new(Code::TemperatureUnit, format!("{finding}; {taken}"))),
        );
        if let Some(kelvin) = Role::Temperature.unit("K").filter(|_| (260.0..=345.0).contains(&typical)) {
            probes.iter_mut().filter(|probe| !probe.stated).for_each(|probe| probe.unit = kelvin);
        }
        Self { probes: probes.to_vec(), seen_c: range([]), is_live: vec![false; probes.len()], trusts_zeros: false }
    }

    /// The same, for columns that the user named or did not.
    pub fn trusting_zeros_if(self, are_named: bool) -> Self {
        Self { trusts_zeros: are_named, ..self }
    }

    /// The median of each row's sound readings, or NaN. `None` without probes.
    pub fn median_c(&mut self, readings: &[Vec<f64>]) -> Option<Vec<f64>> {
        let possible =
            |probe: &Column, value: f64| Some(probe.unit.to_si(value)).filter(|celsius| POSSIBLE_C.contains(celsius));
        for ((probe, values), is_live) in self.probes.iter().zip(readings).zip(&mut self.is_live) {
            let (low, high) = range(
                values.iter().filter(|&&value| !is_placeholder(value)).filter_map(|&value| possible(probe, value)),
            );
            self.seen_c = (self.seen_c.0.min(low), self.seen_c.1.max(high));
            *is_live |= low <= high;
        }
        let (low, high) = self.seen_c;
        let is_real = |value: f64, celsius: f64, is_live: bool| {
            !is_placeholder(value)
                || (is_live && (low - NEAR_K..=high + NEAR_K).contains(&celsius))
                || (self.trusts_zeros && low > high && celsius.abs() < 1.0)
        };
        let mut row_c = Vec::new();
        let middle = |row: usize| {
            row_c.clear();
            for ((probe, values), &is_live) in self.probes.iter().zip(readings).zip(&self.is_live) {
                row_c.extend(possible(probe, values[row]).filter(|&celsius| is_real(values[row], celsius, is_live)));
            }
            median(&mut row_c)
        };
        Some((0..readings.first()?.len()).map(middle).collect())
    }
}
