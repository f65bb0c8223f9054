//! Reads one table as a log, in batches, and repairs each batch as it comes.
//!
//! The first batch decides the file's `conventions`: its clock, its units and the sign of its current. Every batch then
//! goes through these steps:
//!
//! 1. Packed times are decoded, restarts of the clock are dated, and readings on separate rows are merged into samples.
//! 2. `prepare` converts to SI units, shows the rows to the alarms (`monitoring`), and drops the incomplete rows.
//! 3. `emit` puts the rows in order of time, finds the gaps and builds a [`Log`].
//! 4. The current is made positive for a discharge, the BMS's SOC becomes a fraction, and the rows are averaged.

mod conventions;
mod emit;
mod monitoring;
mod prepare;

use super::log_table::{LogTable, SAMPLED_ROWS};
use crate::data::alarms::{Limits, Monitor};
use crate::data::config::Discharge;
use crate::data::read::repair::align::Aligner;
use crate::data::read::repair::average::Averager;
use crate::data::read::repair::bms_soc::BmsSoc;
use crate::data::read::repair::modes::Modes;
use crate::data::read::repair::power::PowerDivider;
use crate::data::read::repair::restarts::Restarts;
use crate::data::read::repair::sentinels::Sentinels;
use crate::data::read::repair::sign::SignDecision;
use crate::data::read::repair::sign_changes::SignChanges;
use crate::data::read::repair::temperature::Thermometer;
use crate::data::read::repair::timeline::{Timeline, is_newest_first};
use crate::data::read::table::columns::{Places, Selection, Want};
use crate::data::read::table::header::Table;
use crate::data::read::table::rows::{Batch, Rows};
use crate::data::read::table::title::quoted;
use crate::data::read::tally::{Kind, Repairs};
use crate::data::read::text::packed::Packed;
use crate::data::{DataConfig, Log};
use crate::error::{Result, Warning, input, require};
use crate::numeric::range;

/// The number of values in a batch of a file that is not read whole.
const BATCH_VALUES: usize = 1 << 18;
/// The rows that a live feed must give before its conventions are settled.
const LIVE_ROWS: usize = 64;
/// A live feed is read until `LIVE_ROWS` rows have a current, but for at most this many rows, because the current may
/// be written only when it changes.
const MAX_LIVE_ROWS: usize = 64 * LIVE_ROWS;

/// A table that is being read, with the state of each repair.
pub(crate) struct Stream {
    pub(super) rows: Rows,
    pub(super) selection: Selection,
    pub(super) repairs: Repairs,
    pub(super) sign: SignDecision,
    /// The name of the vendor's format and its sign of a discharge, if the format defines one.
    pub(super) format: Option<(&'static str, Discharge)>,
    /// The lowest and the highest voltage, before any row is dropped for its time.
    pub(super) voltage_range_v: (f64, f64),
    /// The lowest and the highest current with the file's sign, before any row is dropped for its time.
    pub(super) current_range_a: (f64, f64),
    places: Places,
    /// Rows that have been read but not yet returned. The first `prepared_rows` of them have been through `prepare`.
    pending: Batch,
    prepared_rows: usize,
    batch_rows: usize,
    // The steps that each batch goes through, in order.
    pub(super) packed: Option<Packed>,
    restarts: Option<Restarts>,
    aligner: Option<Aligner>,
    /// The size of the unsigned register around which the current wraps, if it does.
    wraps_at: Option<f64>,
    /// The detector of placeholders for the current, and then for each voltage.
    sentinels: Vec<Sentinels>,
    /// Whether each voltage column is negative, and so must be negated.
    is_voltage_negative: Vec<bool>,
    power_divider: Option<PowerDivider>,
    /// What is subtracted from a numeric time before it is converted to seconds, in the file's unit.
    time_origin: Option<f64>,
    limits: Limits,
    /// The checks for alarms. `None` until the first rows have been prepared.
    monitor: Option<Monitor>,
    modes: Modes,
    timeline: Timeline,
    sign_changes: SignChanges,
    thermometer: Thermometer,
    /// The temperature that the user stated, which replaces the probes'.
    constant_temperature_c: Option<f64>,
    pub(super) bms_soc: Option<BmsSoc>,
    averager: Option<Averager>,
    /// The batch on which the conventions were settled, until it is returned.
    first_batch: Option<Log>,
}

/// The smallest range that contains two ranges, each given as its lowest and highest value.
fn union(a: (f64, f64), b: (f64, f64)) -> (f64, f64) {
    (a.0.min(b.0), a.1.max(b.1))
}

fn count_numbers(values: &[f64]) -> usize {
    values.iter().filter(|value| !value.is_nan()).count()
}

/// Returns a test of whether two rows have the same values. The BMS's SOC and the monitored columns are ignored.
fn row_equality(batch: &Batch, places: &Places) -> impl Fn(usize, usize) -> bool {
    move |a, b| {
        let mut columns = batch.values.iter().enumerate();
        columns.all(|(place, column)| column[a].total_cmp(&column[b]).is_eq() || places.is_only_evidence(place))
    }
}

impl Stream {
    /// Reads a whole table at once, without averaging. `has_flags` says whether the user can pass flags for this file.
    pub(super) fn whole(table: LogTable, config: &DataConfig, has_flags: bool) -> Result<(Self, Log)> {
        let mut stream = Self::new(table, config, usize::MAX, has_flags)?;
        let log = stream.next_unaveraged()?.unwrap_or_default();
        require!(log.len() >= 2, "{}: {}", stream.rows.table.name, stream.why_too_few(log.len()));
        let warnings = stream.warnings();
        Ok((stream, Log { warnings, ..log }))
    }

    /// Why a whole table has given fewer than two samples.
    fn why_too_few(&self, samples: usize) -> String {
        let rows = self.rows.count;
        if rows >= 2 && self.repairs.count(Kind::MissingRows) + samples >= rows {
            let time = quoted([self.selection.time.name().as_str()]);
            let current = quoted([self.selection.current.name().as_str()]);
            return format!(
                "{samples} of its {rows} rows have both a time in {time} and a current in {current}; --time-column and --current-column name others"
            );
        }
        let too_few = format!("too few rows: {samples} of {rows} have a time and a current");
        match self.rows.batteries.as_ref().filter(|batteries| batteries.seen.len() > 1) {
            Some(batteries) => format!(
                "battery {} has {too_few}; choose another with --battery, or give --battery-column none if all are one",
                quoted([batteries.wanted.as_str()])
            ),
            None => too_few,
        }
    }

    /// Opens a table to be read in batches of bounded size, or row by row if it is a live feed.
    pub(super) fn from_table(table: Table, config: &DataConfig, want: Want, is_live: bool) -> Result<Self> {
        let (sampled_rows, batch_values) = if is_live { (LIVE_ROWS, 1) } else { (SAMPLED_ROWS, BATCH_VALUES) };
        Self::new(LogTable::new(table, config, want, sampled_rows)?, config, batch_values, true)
    }

    fn new(
        LogTable { rows, selection, format }: LogTable,
        config: &DataConfig,
        batch_values: usize,
        has_flags: bool,
    ) -> Result<Self> {
        let name = rows.table.name.clone();
        let is_live = batch_values == 1;
        let places = selection.places();
        let columns = 1 + selection.values().count() - usize::from(places.bms_soc.is_some());
        // The first batch settles the conventions, so monitored columns shorten it only where they are many.
        let columns = (columns - places.monitored.len()).max(columns / 8);
        let mut stream = Self {
            rows,
            batch_rows: if is_live { 1 } else { (batch_values / columns).max(2000) },
            sentinels: (0..places.voltages.end).map(|column| Sentinels::new(column > 0)).collect(),
            bms_soc: selection.bms_soc().map(|column| BmsSoc::new(column, is_live)),
            selection,
            repairs: Repairs::default(),
            sign: SignDecision { discharge: None, source: String::new(), warning: None },
            format,
            voltage_range_v: range([]),
            current_range_a: range([]),
            places,
            pending: Batch::default(),
            prepared_rows: 0,
            packed: None,
            restarts: None,
            aligner: None,
            wraps_at: None,
            is_voltage_negative: Vec::new(),
            power_divider: None,
            time_origin: None,
            limits: Limits::new(config)?,
            monitor: None,
            modes: Modes::default(),
            timeline: Timeline::new(&[], |_, _| false, None),
            sign_changes: SignChanges::default(),
            thermometer: Thermometer::new(&mut [], &[], &mut Vec::new()),
            constant_temperature_c: config.temperature_c()?,
            averager: None,
            first_batch: None,
        };
        stream.read_first(is_live)?;
        stream.settle(config, has_flags).map_err(|error| input!("{name}: {error}"))?;
        Ok(stream)
    }

    fn read(&mut self, rows: usize) -> Result<()> {
        self.rows.read(&mut self.pending, rows, &mut self.repairs)
    }

    /// Makes a clock that restarts run on, by the dates beside it, from row `from` on.
    fn date_restarts(&mut self, from: usize) {
        let dates = std::mem::take(&mut self.pending.dates);
        let Some(restarts) = &mut self.restarts else { return };
        let unit_s = if self.rows.clock_kind().is_some() { 1.0 } else { self.selection.time.unit.to_si(1.0) };
        restarts.mend(&mut self.pending.time, from, &dates, unit_s);
        let counted = self.repairs.count(Kind::DatedRestarts);
        self.repairs.add(Kind::DatedRestarts, restarts.count().saturating_sub(counted));
    }

    /// Converts packed times such as `YYYYMMDDhhmmss` to seconds, from row `from` on.
    fn unpack(&mut self, from: usize) {
        if let Some(packed) = &mut self.packed {
            self.pending.time[from..].iter_mut().for_each(|time| *time = packed.seconds(*time));
        }
    }

    /// Merges readings on separate rows into whole samples, from row `from` on.
    fn align(&mut self, from: usize) {
        if let Some(aligner) = &mut self.aligner {
            let values = self.pending.values.iter_mut().map(|column| column.split_off(from)).collect();
            let raw = Batch { time: self.pending.time.split_off(from), values, ..Batch::default() };
            aligner.take(&raw, 0..raw.time.len(), self.rows.ended, &mut self.pending, &mut self.repairs);
        }
    }

    /// Reads the first batch, and more if that has fewer than five different times. A file whose newest row is first is
    /// read whole and reversed.
    fn read_first(&mut self, is_live: bool) -> Result<()> {
        self.read(self.batch_rows.max(LIVE_ROWS))?;
        while !self.rows.ended
            && self.pending.time.len() < BATCH_VALUES
            && self.pending.time.chunk_by(|a, b| a.total_cmp(b).is_eq()).take(5).count() < 5
        {
            self.read(LIVE_ROWS)?;
        }
        // Where each row has one channel, the first rows of a feed may be a single poll.
        let mut currents = count_numbers(&self.pending.values[0]);
        while is_live && currents < LIVE_ROWS && !self.rows.ended && self.pending.time.len() < MAX_LIVE_ROWS {
            let before = self.pending.time.len();
            self.read(LIVE_ROWS - currents)?;
            currents += count_numbers(&self.pending.values[0][before..]);
        }
        if is_newest_first(&self.pending.time) {
            require!(
                !is_live,
                "{}: time runs backwards, newest first, which a live feed cannot; pass it as a file",
                self.rows.table.name
            );
            self.read(usize::MAX)?;
            self.pending.dates.clear();
            self.pending.time.reverse();
            self.pending.values.iter_mut().for_each(|column| column.reverse());
            self.repairs.add(Kind::NewestFirst, self.pending.time.len());
        }
        Ok(())
    }

    /// Signs the current by the mode column, if there is one, and updates the current's range, from row `from` on.
    fn apply_modes(&mut self, from: usize, discharge: Option<Discharge>) {
        let [currents, others @ ..] = &mut self.pending.values[..] else { return };
        if self.places.mode.is_some()
            && let Some(modes) = others.last()
        {
            self.modes.add(&currents[from..], &modes[from..]);
            self.modes.apply(&mut currents[from..], &modes[from..], discharge);
        }
        self.current_range_a = union(self.current_range_a, range(currents[from..].iter().copied()));
    }

    /// Makes a discharging current positive, if the file's sign is known.
    fn orient(&self, log: &mut Log) {
        log.sign_unknown = self.sign.discharge.is_none();
        if self.sign.discharge == Some(Discharge::Negative) {
            log.negate_current();
        }
    }

    /// Returns the next batch, which may be empty, or `None` at the end. A gap at index 0 lies before the batch.
    pub fn next(&mut self) -> Result<Option<Log>> {
        Ok(self.next_unaveraged()?.map(|log| self.averaged(log)))
    }

    fn next_unaveraged(&mut self) -> Result<Option<Log>> {
        loop {
            if let Some(log) = self.bms_soc.as_mut().and_then(BmsSoc::pop) {
                return Ok(Some(log));
            }
            let Some(log) = self.next_repaired()? else { return Ok(None) };
            let Some(bms_soc) = &mut self.bms_soc else { return Ok(Some(log)) };
            if self.batch_rows == 1 {
                // A live feed returns a batch even while its row is held back, so that the caller sees the row's
                // alarms.
                let empty = log.slice(0..0);
                bms_soc.push(log, self.rows.ended);
                return Ok(Some(bms_soc.pop().unwrap_or(empty)));
            }
            bms_soc.push(log, self.rows.ended);
        }
    }

    /// Returns the next batch, with the BMS's SOC still in the file's unit.
    fn next_repaired(&mut self) -> Result<Option<Log>> {
        if self.first_batch.is_some() || self.rows.ended {
            return Ok(self.first_batch.take());
        }
        self.read(self.batch_rows)?;
        let from = self.prepared_rows;
        self.unpack(from);
        self.date_restarts(from);
        self.align(from);
        let log = self.prepare().and_then(|()| {
            self.apply_modes(from, self.sign.discharge);
            self.emit()
        });
        let mut log = log.map_err(|error| input!("{}: {error}", self.rows.table.name))?;
        self.orient(&mut log);
        Ok(Some(log))
    }

    pub(super) fn averaged(&mut self, log: Log) -> Log {
        let is_last = self.rows.ended && self.bms_soc.as_ref().is_none_or(BmsSoc::is_empty);
        match &mut self.averager {
            Some(averager) => averager.average(log, is_last),
            None => log,
        }
    }

    /// What has been repaired or assumed so far.
    pub fn warnings(&self) -> Vec<Warning> {
        let mut warnings: Vec<Warning> = self.repairs.warnings().collect();
        warnings.extend(self.rows.table.warnings());
        warnings.extend(self.selection.notes.iter().cloned());
        if let Some(bms_soc) = &self.bms_soc {
            warnings.push(bms_soc.note());
        }
        if let Some(warning) = &self.sign.warning {
            warnings.push(warning.clone());
        }
        if let Some(warning) = self.sign_changes.warning() {
            warnings.push(warning);
        }
        warnings
    }
}
