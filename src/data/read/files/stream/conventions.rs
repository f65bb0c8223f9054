//! A file's conventions, settled once on its first batch.

use super::{Stream, same};
use crate::data::config::Discharge;
use crate::data::read::files::scales;
use crate::data::read::repair::align::Aligner;
use crate::data::read::repair::average::Averager;
use crate::data::read::repair::modes::Modes;
use crate::data::read::repair::power::PowerDivider;
use crate::data::read::repair::restarts::Restarts;
use crate::data::read::repair::sign::{Defined, decide, sign_from_physics};
use crate::data::read::repair::sign_changes::SignChanges;
use crate::data::read::repair::temperature::{DeadProbes, Thermometer};
use crate::data::read::repair::timeline::Timeline;
use crate::data::read::table::time_unit;
use crate::data::read::table::units::Role;
use crate::data::read::tally::Kind;
use crate::data::read::text::packed::Packed;
use crate::data::{Channel, DataConfig, Log};
use crate::error::{Result, Warning};

impl Stream {
    /// Decides the kind of clock, the units and the sign.
    pub(super) fn settle(&mut self, config: &DataConfig, has_flags: bool) -> Result<()> {
        let is_numeric = self.rows.clock_kind().is_none();
        if is_numeric && config.time_unit.is_none() && Packed::explains(&self.pending.time) {
            self.packed = Some(Packed::default());
            self.selection.time.unit = Role::Time.si();
            self.unpack(0);
        }
        self.restarts = self.rows.calendar().map(|calendar| Restarts::new(calendar.pace));
        // The time's unit shows best in whole samples, but a restart is dated before those are made, and needs it.
        let has_restarts = self.restarts.is_some() && self.pending.dates.len() > 1;
        if has_restarts {
            let doubt = self.settle_time_unit(config, has_flags)?;
            self.date_restarts(0);
            let is_in_seconds = self.selection.time.unit.name == "s" && !self.selection.time.stated;
            let is_confirmed = is_in_seconds && self.restarts.as_ref().is_some_and(Restarts::confirms_unit);
            self.selection.notes.extend(doubt.filter(|_| !is_confirmed));
        }
        self.aligner = Aligner::find(&self.pending, &self.places);
        self.align(0);
        if !has_restarts {
            let doubt = self.settle_time_unit(config, has_flags)?;
            self.selection.notes.extend(doubt);
            self.date_restarts(0);
        }
        self.is_negative = scales::settle(&mut self.selection, &self.pending, config)?;
        self.repairs.add(Kind::NegativeVoltages, self.is_negative.iter().filter(|&&is| is).count());
        self.power_divider = PowerDivider::new(&mut self.selection);
        self.settle_probes(config.temperature_column.is_some());
        self.settle_monitored();
        self.prepare()?;

        let defined = self.defined_sign();
        self.apply_modes(0, config.discharge.or(defined.as_ref().map(|defined| defined.discharge)));
        self.timeline =
            Timeline::new(&self.pending.time, same(&self.pending, &self.places), config.gap_s.map(|gap| gap.0));
        let is_sign_given = config.discharge.is_some() || defined.as_ref().is_some_and(|defined| defined.is_explicit);
        self.sign_changes = SignChanges::new(is_sign_given);
        let mut log = self.emit()?;
        self.sign = decide(&log, config.discharge, defined);
        self.orient(&mut log);
        self.averager = config.average_s.and_then(|period| Averager::new(&log, period.0));
        self.first = Some(log);
        Ok(())
    }

    /// Settles the temperatures' units. A dead probe is dropped, unless more rows are to come, in which it may move.
    fn settle_probes(&mut self, are_named: bool) {
        let selection = &mut self.selection;
        let readings = &self.pending.values[self.places.temperatures.clone()];
        if let Some(dead) = DeadProbes::find(&selection.temperatures, readings, are_named) {
            selection.notes.push(dead.warning);
            if self.rows.ended {
                for &probe in dead.places.iter().rev() {
                    selection.temperatures.remove(probe);
                    self.pending.values.remove(self.places.temperatures.start + probe);
                }
                self.places = selection.places();
            }
        }
        let readings = &self.pending.values[self.places.temperatures.clone()];
        self.thermometer =
            Thermometer::new(&mut selection.temperatures, readings, &mut selection.notes).of_named_columns(are_named);
    }

    fn settle_time_unit(&mut self, config: &DataConfig, has_flags: bool) -> Result<Option<Warning>> {
        if self.rows.clock_kind().is_some() || self.packed.is_some() {
            return Ok(None);
        }
        let evidence = time_unit::Evidence {
            rows: &self.pending,
            is_wall_clock_numeric: self.rows.wall_clock_is_numeric(),
            has_physics: self.places.mode.is_none() && !self.places.voltages.is_empty(),
            is_flagged: config.time_unit.is_some(),
            has_flags,
        };
        time_unit::settle(&mut self.selection.time, &evidence)
    }

    /// What the file says of its sign: by two columns of current, by its modes, or by its format.
    fn defined_sign(&self) -> Option<Defined> {
        let by = |discharge, title: &str| Defined { discharge, source: format!("column `{title}`"), is_explicit: true };
        if self.selection.current.minus.is_some() {
            return Some(by(Discharge::Positive, &self.selection.current.title));
        }
        let of_format = self.format.map(|(name, discharge)| Defined {
            discharge,
            source: format!("the format ({name})"),
            is_explicit: false,
        });
        let Some((column, place)) = self.selection.mode.as_ref().zip(self.places.mode) else { return of_format };
        let mut modes = Modes::default();
        let values = &self.pending.values;
        modes.add(&values[0], &values[place]);
        if !modes.is_unsigned() {
            return modes.sign().map(|discharge| by(discharge, &column.title)).or(of_format);
        }
        // Any sign will do for magnitudes, so it is that of the other rows, which have their own.
        let of_others = |voltage_v: &Vec<f64>| {
            let voltage_v = voltage_v
                .iter()
                .zip(&values[place])
                .map(|(&volts, mode)| if mode.abs() > 0.0 { f64::NAN } else { volts });
            let channels = vec![Channel { name: String::new(), voltage_v: voltage_v.collect() }];
            sign_from_physics(&Log {
                time_s: self.pending.time.clone(),
                current_a: values[0].clone(),
                channels,
                ..Log::default()
            })
        };
        let shown = values[self.places.voltages.clone()].first().and_then(of_others);
        Some(by(shown.or(self.format.map(|(_, discharge)| discharge)).unwrap_or(Discharge::Positive), &column.title))
    }
}
