//! Converts a stream's new rows to SI units, blanks their placeholders, and drops the rows that are incomplete.

use super::{Stream, union};
use crate::data::read::repair::wrap;
use crate::data::read::tally::Kind;
use crate::error::{Result, require};
use crate::numeric::range;

/// A row whose time or current is at least this large in magnitude counts as missing.
const MAX_TIME_S: f64 = 1e15;
const MAX_CURRENT_A: f64 = 1e12;
/// A time above this many seconds is taken for a date.
const MIN_DATE_S: f64 = 5e8;

/// Whether every magnitude is below `limit`. NaN is not. The loop has no early exit, so that it can be vectorised.
fn all_below(values: &[f64], limit: f64) -> bool {
    values.iter().fold(true, |all, value| all & (value.abs() < limit))
}

impl Stream {
    /// Prepares the pending rows that are not yet prepared.
    pub(super) fn prepare(&mut self) -> Result<()> {
        let from = self.prepared_rows;
        self.unwrap_currents(from);
        self.count_missing_voltages(from);
        self.convert_values(from);
        if let Some(divider) = &mut self.power_divider {
            divider.divide(&mut self.pending.values, from);
        }
        self.convert_times(from);
        self.monitor_rows(from);
        self.drop_incomplete_rows(from);
        if let Some(place) = self.places.weight {
            let has_negative_weight = self.pending.values[place][from..].iter().any(|&weight| weight < 0.0);
            require!(!has_negative_weight, "a weight in `data.weight_column` is negative");
        }
        self.update_voltage_range(from);
        self.prepared_rows = self.pending.time.len();
        Ok(())
    }

    /// Undoes the wrapping of a negative current around an unsigned register, once the voltage has confirmed it.
    fn unwrap_currents(&mut self, from: usize) {
        let values = &mut self.pending.values;
        if self.wraps_at.is_none() && !self.selection.voltages.is_empty() {
            self.wraps_at = wrap::register_size(&values[0][from..], &values[1][from..]);
        }
        if let Some(size) = self.wraps_at {
            self.repairs.add(Kind::WrappedCurrents, wrap::unwrap_all(&mut values[0][from..], size));
        }
    }

    fn count_missing_voltages(&mut self, from: usize) {
        for column in &self.pending.values[1..=self.selection.voltages.len()] {
            let missing = column[from..].iter().filter(|value| value.is_nan()).count();
            self.repairs.add(Kind::MissingVoltages, missing);
        }
    }

    /// Blanks the placeholders and converts to SI units, in the columns before the temperatures except the BMS's SOC.
    fn convert_values(&mut self, from: usize) {
        let columns = self.selection.values().take(self.places.temperatures.start);
        for (place, (column, values)) in columns.zip(&mut self.pending.values).enumerate() {
            if self.places.bms_soc == Some(place) {
                continue;
            }
            let values = &mut values[from..];
            if let Some(sentinels) = self.sentinels.get_mut(place) {
                self.repairs.add(Kind::Sentinels, sentinels.blank(values));
            }
            // The voltages follow the current, which is at place 0.
            let is_negative = place > 0 && self.is_voltage_negative.get(place - 1) == Some(&true);
            let sign = if is_negative { -1.0 } else { 1.0 };
            let needs_conversion = column.unit.to_si(sign).total_cmp(&1.0).is_ne();
            if needs_conversion {
                for value in values {
                    *value = column.unit.to_si(sign * *value);
                }
            }
        }
    }

    /// Converts a numeric time to seconds. A date is counted from the first row, so that no precision is lost.
    fn convert_times(&mut self, from: usize) {
        let unit = self.selection.time.unit;
        if self.rows.clock_kind().is_some() || unit.name == "s" {
            return;
        }
        for time in self.pending.time[from..].iter_mut().filter(|time| !time.is_nan()) {
            let is_date = unit.to_si(*time) > MIN_DATE_S;
            let origin = *self.time_origin.get_or_insert(if is_date { *time } else { 0.0 });
            *time = unit.to_si(*time - origin);
        }
    }

    /// Drops the rows that lack a time or a current, or a value in a column of weights or of SOC (but not the BMS's).
    fn drop_incomplete_rows(&mut self, from: usize) {
        let batch = &mut self.pending;
        let first_required = self.selection.voltages.len() + 1 + usize::from(self.places.bms_soc.is_some());
        let required = first_required..self.places.temperatures.start;
        let is_complete = |row: usize| {
            batch.time[row].abs() < MAX_TIME_S
                && batch.values[0][row].abs() < MAX_CURRENT_A
                && batch.values[required.clone()].iter().all(|column| !column[row].is_nan())
        };
        let are_all_complete = all_below(&batch.time[from..], MAX_TIME_S)
            && all_below(&batch.values[0][from..], MAX_CURRENT_A)
            && (required.is_empty() || (from..batch.time.len()).all(is_complete));
        if are_all_complete {
            return;
        }
        let kept: Vec<usize> = (0..batch.time.len()).filter(|&row| is_complete(row)).collect();
        self.repairs.add(Kind::MissingRows, batch.time.len() - kept.len());
        for column in batch.values.iter_mut().chain([&mut batch.time]) {
            *column = kept.iter().map(|&row| column[row]).collect();
        }
    }

    fn update_voltage_range(&mut self, from: usize) {
        let columns = &self.pending.values[1..=self.selection.voltages.len()];
        let extremes_v = columns.iter().flat_map(|column| <[f64; 2]>::from(range(column[from..].iter().copied())));
        let batch_range_v = range(extremes_v.filter(|volts| volts.is_finite()));
        self.voltage_range_v = union(self.voltage_range_v, batch_range_v);
    }
}
