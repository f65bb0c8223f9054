//! A BMS's SOC as a fraction, whether its column is in percent or not.
//!
//! A battery that is nearly empty reads below 1 in either unit. So batches are held back until the column shows its
//! unit by passing 1, or has had long enough to do so.

use std::collections::{BTreeSet, VecDeque};

use super::sentinels::is_suspect;
use crate::data::Log;
use crate::data::read::table::columns::Column;
use crate::data::read::table::title::quoted;
use crate::error::{Code, Warning};

/// Some gauges count a little past full and empty.
const POSSIBLE: std::ops::RangeInclusive<f64> = -0.05..=1.05;
/// 65535 in steps of 0.001 %, the one usual placeholder that could be a reading.
const FULL_REGISTER_PCT: f64 = 65.535;
/// No fraction is above this.
const LARGEST_FRACTION: f64 = 1.5;
/// A placeholder or a glitch is one value, or two. So many different ones are readings.
const DISTINCT_READINGS: usize = 3;
/// No more values are held back: 32 MB, or about ten days at 1 Hz.
const MOST_HELD_VALUES: usize = 1 << 22;
/// A live feed is kept waiting for no more than some hundred rows.
const MOST_LIVE_VALUES: usize = 1 << 15;
/// The memory that a batch takes beside its values, in values. It counts where a live feed gives single rows.
const BATCH_OVERHEAD: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SocUnit {
    Percent,
    Fraction,
    /// Such as tenths of a percent, or ampere-hours.
    Other,
}

/// The readings of one range of size.
#[derive(Default)]
struct Readings {
    count: usize,
    /// The bits of the first few different ones.
    distinct: BTreeSet<u64>,
}

impl Readings {
    fn add(&mut self, value: f64) {
        self.count += 1;
        if !self.vary() {
            self.distinct.insert(value.to_bits());
        }
    }

    fn vary(&self) -> bool {
        self.distinct.len() >= DISTINCT_READINGS
    }
}

pub(crate) struct BmsSoc {
    pub title: String,
    /// `None` until the title or the readings have shown it.
    pub unit: Option<SocUnit>,
    pub is_unit_stated: bool,
    /// Between 0 and 1, without those two, which may be a flag's.
    small: Readings,
    /// Too large for a fraction.
    medium: Readings,
    /// Too large for a percentage.
    large: Readings,
    held: VecDeque<Log>,
    held_values: usize,
    most_held_values: usize,
    ready: VecDeque<Log>,
}

impl BmsSoc {
    pub fn new(column: &Column, is_live: bool) -> Self {
        let stated = if column.unit.name == "%" { SocUnit::Percent } else { SocUnit::Fraction };
        Self {
            title: column.title.clone(),
            unit: column.stated.then_some(stated),
            is_unit_stated: column.stated,
            small: Readings::default(),
            medium: Readings::default(),
            large: Readings::default(),
            held: VecDeque::new(),
            held_values: 0,
            most_held_values: if is_live { MOST_LIVE_VALUES } else { MOST_HELD_VALUES },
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
        let must_release = is_last || self.held_values > self.most_held_values;
        self.unit = self.unit.or_else(|| self.shown_unit(must_release));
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

    /// Whether it has given out all that it took.
    pub fn is_empty(&self) -> bool {
        self.held.is_empty() && self.ready.is_empty()
    }

    fn observe(&mut self, value: f64) {
        if is_suspect(value) {
            return;
        }
        if value > 100.0 * POSSIBLE.end() {
            self.large.add(value);
        } else if value > LARGEST_FRACTION {
            self.medium.add(value);
        } else if value > 0.0 && value < 1.0 {
            self.small.add(value);
        }
    }

    /// `must_decide` says that there is no more to wait for.
    fn shown_unit(&self, must_decide: bool) -> Option<SocUnit> {
        if self.large.vary() && self.large.count > self.medium.count + self.small.count {
            Some(SocUnit::Other)
        } else if self.medium.vary() || (must_decide && self.medium.count > self.small.count) {
            Some(SocUnit::Percent)
        } else if must_decide && self.small.vary() {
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
        if POSSIBLE.contains(&fraction) && !is_placeholder { fraction } else { f64::NAN }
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
