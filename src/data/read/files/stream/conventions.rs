//! Decides a file's conventions, once, on its first batch: the kind of clock, the units and the sign of the current.

use super::{Stream, row_equality};
use crate::data::config::Discharge;
use crate::data::read::files::scales;
use crate::data::read::repair::align::Aligner;
use crate::data::read::repair::average::Averager;
use crate::data::read::repair::modes::Modes;
use crate::data::read::repair::power::PowerDivider;
use crate::data::read::repair::restarts::Restarts;
use crate::data::read::repair::sign::{DefinedSign, decide, sign_from_physics};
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
    /// Decides the conventions, sets up the repairs, and puts the first batch through them.
    pub(super) fn settle(&mut self, config: &DataConfig, has_flags: bool) -> Result<()> {
        let is_numeric = self.rows.clock_kind().is_none();
        if is_numeric && config.time_unit.is_none() && Packed::explains(&self.pending.time) {
            self.packed = Some(Packed::default());
            self.selection.time.unit = Role::Time.si();
            self.unpack(0);
        }
        self.restarts = self.rows.calendar().map(|calendar| Restarts::new(calendar.pace));
        // The unit of time is best inferred after the rows are aligned. But restarts are dated before the alignment and
        // need the unit, so with restarts it is inferred first.
        let has_restarts = self.restarts.is_some() && self.pending.dates.len() > 1;
        if has_restarts {
            let unit_warning = self.settle_time_unit(config, has_flags)?;
            self.date_restarts(0);
            let is_in_seconds = self.selection.time.unit.name == "s" && !self.selection.time.stated;
            let is_confirmed = is_in_seconds && self.restarts.as_ref().is_some_and(Restarts::confirms_unit);
            if !is_confirmed && let Some(warning) = unit_warning {
                self.selection.notes.push(warning);
            }
        }
        self.aligner = Aligner::find(&self.pending, &self.places);
        self.align(0);
        if !has_restarts {
            let unit_warning = self.settle_time_unit(config, has_flags)?;
            self.selection.notes.extend(unit_warning);
            self.date_restarts(0);
        }
        self.is_voltage_negative = scales::settle(&mut self.selection, &self.pending, config)?;
        self.repairs
            .add(Kind::NegativeVoltages, self.is_voltage_negative.iter().filter(|&&is_negative| is_negative).count());
        self.power_divider = PowerDivider::new(&mut self.selection);
        self.settle_probes(config.temperature_column.is_some());
        self.settle_monitored();
        self.prepare()?;

        let defined = self.defined_sign();
        self.apply_modes(0, config.discharge.or(defined.as_ref().map(|defined| defined.discharge)));
        self.timeline =
            Timeline::new(&self.pending.time, row_equality(&self.pending, &self.places), config.gap_s.map(|gap| gap.0));
        let is_sign_given = config.discharge.is_some() || defined.as_ref().is_some_and(|defined| defined.is_explicit);
        self.sign_changes = SignChanges::new(is_sign_given);
        let mut log = self.emit()?;
        self.sign = decide(&log, config.discharge, defined);
        self.orient(&mut log);
        self.averager = config.average_s.and_then(|period| Averager::new(&log, period.0));
        self.first_batch = Some(log);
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
            Thermometer::new(&mut selection.temperatures, readings, &mut selection.notes).trusting_zeros_if(are_named);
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

    /// The sign of a discharge as the file defines it: by two columns of current, by a mode column, or by its format.
    fn defined_sign(&self) -> Option<DefinedSign> {
        let from_column =
            |discharge, title: &str| DefinedSign { discharge, source: format!("column `{title}`"), is_explicit: true };
        if self.selection.current.minus.is_some() {
            return Some(from_column(Discharge::Positive, &self.selection.current.title));
        }
        let from_format = self.format.map(|(name, discharge)| DefinedSign {
            discharge,
            source: format!("the format ({name})"),
            is_explicit: false,
        });
        let Some((column, place)) = self.selection.mode.as_ref().zip(self.places.mode) else { return from_format };
        let mut modes = Modes::default();
        let values = &self.pending.values;
        modes.add(&values[0], &values[place]);
        if !modes.is_unsigned() {
            return modes.sign().map(|discharge| from_column(discharge, &column.title)).or(from_format);
        }
        // The charging and discharging rows hold magnitudes, which can be given either sign. The rows of other modes
        // are signed already, so their convention is taken.
        let format_sign = self.format.map(|(_, discharge)| discharge);
        let discharge = self.sign_in_other_modes(&values[place]).or(format_sign).unwrap_or(Discharge::Positive);
        Some(from_column(discharge, &column.title))
    }

    /// The sign of a discharge by the first voltage's response, in the rows whose mode is neither charge nor discharge.
    fn sign_in_other_modes(&self, modes: &[f64]) -> Option<Discharge> {
        let values = &self.pending.values;
        let all_v = values[self.places.voltages.clone()].first()?;
        let voltage_v =
            all_v.iter().zip(modes).map(|(&volts, mode)| if mode.abs() > 0.0 { f64::NAN } else { volts }).collect();
        sign_from_physics(&Log {
            time_s: self.pending.time.clone(),
            current_a: values[0].clone(),
            channels: vec![Channel { name: String::new(), voltage_v }],
            ..Log::default()
        })
    }
}
