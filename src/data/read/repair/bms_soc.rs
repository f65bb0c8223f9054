//! Converts a BMS's SOC to a fraction, whether its column is in percent or not.
//!
//! A battery that is nearly empty reads below 1 in either unit. So batches are held back until the column shows its
//! unit by exceeding 1.5, or until a limit on their size is reached.

use std::collections::{BTreeSet, VecDeque};

use super::sentinels::may_be_sentinel;
use crate::data::Log;
use crate::data::read::table::columns::Column;
use crate::data::read::table::title::quoted;
use crate::error::{Code, Warning};

/// The range of a valid SOC. Some gauges count a little past full and empty.
const POSSIBLE_SOC: std::ops::RangeInclusive<f64> = -0.05..=1.05;
/// 65535 in steps of 0.001 %, the one usual placeholder that could be a reading.
const FULL_REGISTER_PCT: f64 = 65.535;
/// No fraction is above this.
const LARGEST_FRACTION: f64 = 1.5;
/// A placeholder or a glitch has one or two values. This many different values are real readings.
const MIN_DISTINCT_READINGS: usize = 3;
/// The most values that are held back: 32 MB, or about ten days at 1 Hz.
const MAX_HELD_VALUES: usize = 1 << 22;
/// The most values that are held back from a live feed: some hundred rows.
const MAX_LIVE_VALUES: usize = 1 << 15;
/// The memory that a batch takes beside its values, counted in values. It matters where a live feed gives single rows.
const BATCH_OVERHEAD: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SocUnit {
    Percent,
    Fraction,
    /// Such as tenths of a percent, or ampere-hours.
    Other,
}

/// A count of the readings in one range of size.
#[derive(Default)]
struct Readings {
    count: usize,
    /// The bit patterns of the first few different readings.
    distinct: BTreeSet<u64>,
}

impl Readings {
    fn add(&mut self, value: f64) {
        self.count += 1;
        if !self.are_varied() {
            self.distinct.insert(value.to_bits());
        }
    }

    fn are_varied(&self) -> bool {
        self.distinct.len() >= MIN_DISTINCT_READINGS
    }
}

/// A queue of batches: `push` takes them with the file's SOC, and `pop` returns them with a fraction.
pub(crate) struct BmsSoc {
    pub title: String,
    /// `None` until the title or the readings have shown it.
    pub unit: Option<SocUnit>,
    pub is_unit_stated: bool,
    /// The readings strictly between 0 and 1. Exactly 0 or 1 may be a flag's value.
    fractions: Readings,
    /// The readings that are too large for a fraction, but could be in percent.
    percentages: Readings,
    /// The readings that are too large to be in percent.
    too_large: Readings,
    /// The batches that wait for the unit to be known.
    held: VecDeque<Log>,
    held_values: usize,
    max_held_values: usize,
    /// The batches whose SOC has been converted.
    ready: VecDeque<Log>,
}

impl BmsSoc {
    pub fn new(column: &Column, is_live: bool) -> Self {
        let stated = if column.unit.name == "%" { SocUnit::Percent } else { SocUnit::Fraction };
        Self {
            title: column.title.clone(),
            unit: column.stated.then_some(stated),
            is_unit_stated: column.stated,
            fractions: Readings::default(),
            percentages: Readings::default(),
            too_large: Readings::default(),
            held: VecDeque::new(),
            held_values: 0,
            max_held_values: if is_live { MAX_LIVE_VALUES } else { MAX_HELD_VALUES },
            ready: VecDeque::new(),
        }
    }

    /// Takes a batch whose SOC is as the file has it.
    pub fn push(&mut self, batch: Log, is_last: bool) {
        if self.unit.is_none() {
            batch.soc.iter().flatten().for_each(|&value| self.observe(value));
        }
        // Beside the voltages, a row has a time, a current, an SOC and a temperature.
        let cells = batch.cell_readings.as_ref().map_or(0, |cells| cells.channels.len());
        self.held_values += batch.len() * (batch.channels.len() + cells + 4) + BATCH_OVERHEAD;
        self.held.push_back(batch);
        let must_release = is_last || self.held_values > self.max_held_values;
        self.unit = self.unit.or_else(|| self.infer_unit(must_release));
        if self.unit.is_none() && !must_release {
            return;
        }
        for mut batch in std::mem::take(&mut self.held) {
            batch.soc.iter_mut().flatten().for_each(|value| *value = self.fraction(*value));
            self.ready.push_back(batch);
        }
        self.held_values = 0;
    }

    /// The next batch whose SOC is a fraction, or NaN where it is missing or impossible.
    pub fn pop(&mut self) -> Option<Log> {
        self.ready.pop_front()
    }

    /// Whether every batch that was pushed has been popped.
    pub fn is_empty(&self) -> bool {
        self.held.is_empty() && self.ready.is_empty()
    }

    fn observe(&mut self, value: f64) {
        if may_be_sentinel(value) {
            return;
        }
        if value > 100.0 * POSSIBLE_SOC.end() {
            self.too_large.add(value);
        } else if value > LARGEST_FRACTION {
            self.percentages.add(value);
        } else if value > 0.0 && value < 1.0 {
            self.fractions.add(value);
        }
    }

    /// The unit that the readings show, if any. `must_decide` says that no more readings can be waited for.
    fn infer_unit(&self, must_decide: bool) -> Option<SocUnit> {
        if self.too_large.are_varied() && self.too_large.count > self.percentages.count + self.fractions.count {
            Some(SocUnit::Other)
        } else if self.percentages.are_varied() || (must_decide && self.percentages.count > self.fractions.count) {
            Some(SocUnit::Percent)
        } else if must_decide && self.fractions.are_varied() {
            Some(SocUnit::Fraction)
        } else {
            None
        }
    }

    fn fraction(&self, value: f64) -> f64 {
        let fraction = match self.unit {
            Some(SocUnit::Percent) => value / 100.0,
            Some(SocUnit::Fraction) => value,
            Some(SocUnit::Other) | None => f64::NAN,
        };
        let is_placeholder = (value - FULL_REGISTER_PCT).abs() < 1e-4;
        if POSSIBLE_SOC.contains(&fraction) && !is_placeholder { fraction } else { f64::NAN }
    }

    /// Says which column was taken, and how.
    pub fn note(&self) -> Warning {
        let finding = match self.unit {
            Some(SocUnit::Percent) => "was taken for the BMS's SOC, in percent",
            Some(SocUnit::Fraction) => "was taken for the BMS's SOC, as a fraction",
            Some(SocUnit::Other) => "is not used as the BMS's SOC, being neither a fraction nor in percent",
            None => "is not used as the BMS's SOC, being blank or nearly constant",
        };
        let message = format!("{} {finding}; --soc-column names another, or none", quoted([self.title.as_str()]));
        Warning::new(Code::SocColumn, message)
    }
}
