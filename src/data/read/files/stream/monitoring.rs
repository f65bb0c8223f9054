//! Passes a stream's rows to the checks for alarms, before any row is dropped or reordered.
//!
//! A *monitored* column is one that is read for those checks and is not fitted, such as a cell's voltage beside the
//! pack's.

use super::Stream;
use crate::data::alarms::{Episodes, Limits, Monitor, Sensor, SensorKind};
use crate::data::log::{CellReadings, Channel};
use crate::data::read::files::scales::typical_value;
use crate::data::read::repair::sentinels::may_be_sentinel;
use crate::data::read::table::columns::Column;
use crate::data::read::table::units::Role;
use crate::numeric::median;

/// The voltages that a cell can have, from a nickel cell to a 12 V block on charge. A column outside this range is not
/// a cell's, whatever its title.
const CELL_V: std::ops::RangeInclusive<f64> = 0.8..=16.0;

/// A column that is checked for alarms.
struct SensorColumn<'a> {
    column: &'a Column,
    kind: SensorKind,
    /// The column's index among a batch's values.
    place: usize,
}

impl Stream {
    /// Settles the units of the monitored voltages, and drops any that cannot be of cells.
    pub(super) fn settle_monitored(&mut self) {
        let first = self.places.monitored.start;
        for kinds in [&[SensorKind::Cell][..], &[SensorKind::HighestCell, SensorKind::LowestCell]] {
            let mut levels_v = Vec::new();
            for (monitored, values) in self.selection.monitored.iter().zip(&self.pending.values[first..]) {
                let level_v = monitored.column.unit.to_si(typical_value(values));
                if kinds.contains(&monitored.kind) && !level_v.is_nan() {
                    levels_v.push(level_v);
                }
            }
            let level_v = median(&mut levels_v);
            let millivolts = Role::Voltage.unit("mV").filter(|unit| CELL_V.contains(&unit.to_si(level_v)));
            for monitored in self.selection.monitored.iter_mut().filter(|monitored| kinds.contains(&monitored.kind)) {
                monitored.column.unit = millivolts.unwrap_or(monitored.column.unit);
                monitored.is_used = level_v.is_nan() || CELL_V.contains(&level_v) || millivolts.is_some();
            }
        }
    }

    /// The columns that are checked: the current, the voltages, the probes, and the monitored columns that are used.
    fn sensors(&self) -> Vec<SensorColumn<'_>> {
        let selection = &self.selection;
        let has_other_cells = selection.monitored.iter().any(|other| other.is_used && other.kind == SensorKind::Cell);
        let has_peers = selection.voltages.len() > 1 || (selection.is_of_cells && has_other_cells);
        let voltage_kind = if has_peers { SensorKind::Cell } else { SensorKind::Voltage };
        let mut sensors = vec![SensorColumn { column: &selection.current, kind: SensorKind::Current, place: 0 }];
        for (column, place) in selection.voltages.iter().zip(self.places.voltages.clone()) {
            sensors.push(SensorColumn { column, kind: voltage_kind, place });
        }
        for (column, place) in selection.temperatures.iter().zip(self.places.temperatures.clone()) {
            sensors.push(SensorColumn { column, kind: SensorKind::Probe, place });
        }
        for (monitored, place) in selection.monitored.iter().zip(self.places.monitored.clone()) {
            if monitored.is_used {
                sensors.push(SensorColumn { column: &monitored.column, kind: monitored.kind, place });
            }
        }
        sensors
    }

    fn new_monitor(&self, limits: &Limits) -> Monitor {
        let sensor = |SensorColumn { column, kind, place }| Sensor {
            name: column.name(),
            kind,
            is_unit_stated: column.stated,
            typical_value: typical_value(&self.pending.values[place]),
        };
        Monitor::new(limits, &self.sensors().into_iter().map(sensor).collect::<Vec<_>>())
    }

    /// Checks the rows from `from` on. Their current and voltages must be in SI units already.
    pub(super) fn monitor_rows(&mut self, from: usize) {
        for (monitored, place) in self.selection.monitored.iter().zip(self.places.monitored.clone()) {
            let unit = monitored.column.unit;
            for value in &mut self.pending.values[place][from..] {
                *value = if value.is_finite() && !may_be_sentinel(*value) { unit.to_si(*value) } else { f64::NAN };
            }
        }
        let mut monitor = self.monitor.take().unwrap_or_else(|| self.new_monitor(&self.limits));
        let sensors = self.sensors();
        let mut probes_c: Vec<Vec<f64>> = Vec::new();
        for SensorColumn { column, place, .. } in sensors.iter().filter(|sensor| sensor.kind == SensorKind::Probe) {
            probes_c.push(self.pending.values[*place][from..].iter().map(|&value| column.unit.to_si(value)).collect());
        }
        let mut probes_c = probes_c.iter();
        let mut columns: Vec<&[f64]> = Vec::new();
        for SensorColumn { kind, place, .. } in sensors {
            let in_celsius = if kind == SensorKind::Probe { probes_c.next() } else { None };
            columns.push(in_celsius.map_or(&self.pending.values[place][from..], Vec::as_slice));
        }
        monitor.add(self.timeline.rows_consumed() + from, &self.pending.time[from..], &columns);
        self.monitor = Some(monitor);
    }

    /// The episodes of alarm so far, on the clock of the rows that the stream returns.
    pub fn episodes(&self) -> Episodes {
        let shift_s = |row: usize| self.timeline.shift_at(row);
        self.monitor.as_ref().map_or_else(Episodes::default, |monitor| monitor.episodes(shift_s))
    }

    /// Each cell's voltages, or else the highest and the lowest, from the monitored columns of some rows.
    pub(super) fn cell_readings(&self, columns: Vec<Vec<f64>>) -> Option<CellReadings> {
        let used = || self.selection.monitored.iter().filter(|monitored| monitored.is_used);
        let are_extremes = used().all(|monitored| monitored.kind != SensorKind::Cell);
        let mut channels = Vec::new();
        for (monitored, voltage_v) in self.selection.monitored.iter().zip(columns) {
            let is_wanted = match monitored.kind {
                SensorKind::Cell => true,
                SensorKind::HighestCell | SensorKind::LowestCell => are_extremes,
                _ => false,
            };
            if is_wanted && monitored.is_used {
                channels.push(Channel { name: monitored.column.name(), voltage_v });
            }
        }
        (self.selection.keeps_cells && channels.len() > 1).then_some(CellReadings { channels, are_extremes })
    }
}
