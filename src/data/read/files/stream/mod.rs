//! A log in batches, each repaired as it comes.

mod conventions;
mod monitoring;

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
use crate::data::read::repair::sign::Decision;
use crate::data::read::repair::sign_changes::SignChanges;
use crate::data::read::repair::temperature::Thermometer;
use crate::data::read::repair::timeline::{Timeline, is_newest_first};
use crate::data::read::repair::wrap;
use crate::data::read::table::columns::{Places, Selection, Want};
use crate::data::read::table::header::Table;
use crate::data::read::table::rows::{Batch, Rows};
use crate::data::read::table::title::quoted;
use crate::data::read::tally::{Kind, Repairs};
use crate::data::read::text::packed::Packed;
use crate::data::{Channel, DataConfig, Epoch, Log};
use crate::error::{Result, Warning, input, require};
use crate::numeric::range;

/// The values in a batch of a file that is read piece by piece.
const BATCH_VALUES: usize = 1 << 18;
/// The rows that a live feed must give before its conventions are settled.
const LIVE_ROWS: usize = 64;
/// They must have a current, unless so many have come: it may be written only when it changes.
const MOST_LIVE_ROWS: usize = 64 * LIVE_ROWS;

pub(crate) struct Stream {
    pub(super) rows: Rows,
    pub(super) selection: Selection,
    pub(super) repairs: Repairs,
    pub(super) sign: Decision,
    pub(super) format: Option<(&'static str, Discharge)>,
    /// Of the voltages, and of the current as the file has it, before any row is dropped for its time.
    pub(super) ranges: [(f64, f64); 2],
    places: Places,
    /// Rows that have not been given out, of which the first `ready` are prepared.
    pending: Batch,
    ready: usize,
    batch_rows: usize,
    // What each batch goes through, in order.
    pub(super) packed: Option<Packed>,
    restarts: Option<Restarts>,
    aligner: Option<Aligner>,
    wraps_at: Option<f64>,
    sentinels: Vec<Sentinels>,
    is_negative: Vec<bool>,
    power_divider: Option<PowerDivider>,
    time_origin: Option<f64>,
    limits: Limits,
    /// From the first rows on.
    monitor: Option<Monitor>,
    modes: Modes,
    timeline: Timeline,
    sign_changes: SignChanges,
    thermometer: Thermometer,
    constant_c: Option<f64>,
    pub(super) bms_soc: Option<BmsSoc>,
    averager: Option<Averager>,
    first: Option<Log>,
}

fn count_numbers(values: &[f64]) -> usize {
    values.iter().filter(|value| !value.is_nan()).count()
}

/// Whether two rows have the same values, but for what is only evidence.
fn same(batch: &Batch, places: &Places) -> impl Fn(usize, usize) -> bool {
    move |a, b| {
        let mut columns = batch.values.iter().enumerate();
        columns.all(|(place, column)| column[a].total_cmp(&column[b]).is_eq() || places.is_only_evidence(place))
    }
}

impl Stream {
    /// `has_flags` says whether the user can pass flags for this file.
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
            let [time, current] =
                [&self.selection.time, &self.selection.current].map(|column| quoted([column.name().as_str()]));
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

    /// A table in batches of bounded size, or a live feed's row by row.
    pub(super) fn of_table(table: Table, config: &DataConfig, want: Want, live: bool) -> Result<Self> {
        let (sampled_rows, batch_values) = if live { (LIVE_ROWS, 1) } else { (SAMPLED_ROWS, BATCH_VALUES) };
        Self::new(LogTable::new(table, config, want, sampled_rows)?, config, batch_values, true)
    }

    fn new(
        LogTable { rows, selection, format }: LogTable,
        config: &DataConfig,
        batch_values: usize,
        has_flags: bool,
    ) -> Result<Self> {
        let name = rows.table.name.clone();
        let live = batch_values == 1;
        let places = selection.places();
        let columns = 1 + selection.values().count() - usize::from(places.bms_soc.is_some());
        // The first batch settles the conventions, so monitored columns shorten it only where they are many.
        let columns = (columns - places.monitored.len()).max(columns / 8);
        let mut stream = Self {
            rows,
            batch_rows: if live { 1 } else { (batch_values / columns).max(2000) },
            sentinels: (0..places.voltages.end).map(|column| Sentinels::new(column > 0)).collect(),
            bms_soc: selection.bms_soc().map(|column| BmsSoc::new(column, live)),
            selection,
            repairs: Repairs::default(),
            sign: Decision { discharge: None, source: String::new(), warning: None },
            format,
            ranges: [range([]); 2],
            places,
            pending: Batch::default(),
            ready: 0,
            packed: None,
            restarts: None,
            aligner: None,
            wraps_at: None,
            is_negative: Vec::new(),
            power_divider: None,
            time_origin: None,
            limits: Limits::new(config)?,
            monitor: None,
            modes: Modes::default(),
            timeline: Timeline::new(&[], |_, _| false, None),
            sign_changes: SignChanges::default(),
            thermometer: Thermometer::new(&mut [], &[], &mut Vec::new()),
            constant_c: config.temperature_c()?,
            averager: None,
            first: None,
        };
        stream.read_first(live)?;
        stream.settle(config, has_flags).map_err(|error| input!("{name}: {error}"))?;
        Ok(stream)
    }

    fn read(&mut self, rows: usize) -> Result<()> {
        self.rows.read(&mut self.pending, rows, &mut self.repairs)
    }

    /// Makes a clock that starts again run on, from this row on.
    fn date_restarts(&mut self, from: usize) {
        let dates = std::mem::take(&mut self.pending.dates);
        let Some(restarts) = &mut self.restarts else { return };
        let unit_s = if self.rows.clock_kind().is_some() { 1.0 } else { self.selection.time.unit.to_si(1.0) };
        restarts.mend(&mut self.pending.time, from, &dates, unit_s);
        let counted = self.repairs.count(Kind::DatedRestarts);
        self.repairs.add(Kind::DatedRestarts, restarts.count().saturating_sub(counted));
    }

    /// Makes plain numbers of packed times, from this row on.
    fn unpack(&mut self, from: usize) {
        if let Some(packed) = &mut self.packed {
            self.pending.time[from..].iter_mut().for_each(|time| *time = packed.seconds(*time));
        }
    }

    /// Makes whole samples of the rows from this one on.
    fn align(&mut self, from: usize) {
        if let Some(aligner) = &mut self.aligner {
            let values = self.pending.values.iter_mut().map(|column| column.split_off(from)).collect();
            let raw = Batch { time: self.pending.time.split_off(from), values, ..Batch::default() };
            aligner.take(&raw, 0..raw.time.len(), self.rows.ended, &mut self.pending, &mut self.repairs);
        }
    }

    /// Reads enough to see the clock tick. A file that runs backwards can only be read whole.
    fn read_first(&mut self, live: bool) -> Result<()> {
        self.read(self.batch_rows.max(LIVE_ROWS))?;
        while !self.rows.ended
            && self.pending.time.len() < BATCH_VALUES
            && self.pending.time.chunk_by(|a, b| a.total_cmp(b).is_eq()).take(5).count() < 5
        {
            self.read(LIVE_ROWS)?;
        }
        // Where each row has one channel, the first rows of a feed may be a single poll.
        let mut currents = count_numbers(&self.pending.values[0]);
        while live && currents < LIVE_ROWS && !self.rows.ended && self.pending.time.len() < MOST_LIVE_ROWS {
            let before = self.pending.time.len();
            self.read(LIVE_ROWS - currents)?;
            currents += count_numbers(&self.pending.values[0][before..]);
        }
        if is_newest_first(&self.pending.time) {
            require!(
                !live,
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

    fn apply_modes(&mut self, from: usize, discharge: Option<Discharge>) {
        let [currents, others @ ..] = &mut self.pending.values[..] else { return };
        if let Some(modes) = others.last().filter(|_| self.places.mode.is_some()) {
            self.modes.add(&currents[from..], &modes[from..]);
            self.modes.apply(&mut currents[from..], &modes[from..], discharge);
        }
        let (least, most) = range(currents[from..].iter().copied());
        self.ranges[1] = (self.ranges[1].0.min(least), self.ranges[1].1.max(most));
    }

    /// Takes the new rows to SI units, without sentinels, and drops those that lack a time or a current.
    fn prepare(&mut self) -> Result<()> {
        let batch = &mut self.pending;
        let from = self.ready;
        let voltages = self.selection.voltages.len();
        if voltages > 0 {
            self.wraps_at = self.wraps_at.or_else(|| wrap::find(&batch.values[0][from..], &batch.values[1][from..]));
        }
        self.repairs
            .add(Kind::WrappedCurrents, self.wraps_at.map_or(0, |size| wrap::mend(&mut batch.values[0][from..], size)));
        let missing = |values: &[f64]| values.iter().filter(|value| value.is_nan()).count();
        self.repairs
            .add(Kind::MissingVoltages, batch.values[1..=voltages].iter().map(|column| missing(&column[from..])).sum());
        let is_scaled = self.selection.values().take(self.places.temperatures.start);
        for (k, (column, values)) in is_scaled.zip(&mut batch.values).enumerate() {
            if self.places.bms_soc == Some(k) {
                continue;
            }
            self.repairs.add(
                Kind::Sentinels,
                self.sentinels.get_mut(k).map_or(0, |sentinels| sentinels.blank(&mut values[from..])),
            );
            let sign = if self.is_negative.get(k.wrapping_sub(1)) == Some(&true) { -1.0 } else { 1.0 };
            if column.unit.to_si(sign).total_cmp(&1.0).is_ne() {
                values[from..].iter_mut().for_each(|value| *value = column.unit.to_si(sign * *value));
            }
        }
        if let Some(divider) = &mut self.power_divider {
            divider.divide(&mut batch.values, from);
        }
        if self.rows.clock_kind().is_none() && self.selection.time.unit.name != "s" {
            // Counting from the first row keeps the digits that a date would take.
            let unit = self.selection.time.unit;
            for time in batch.time[from..].iter_mut().filter(|time| !time.is_nan()) {
                *time = unit
                    .to_si(*time - *self.time_origin.get_or_insert(if unit.to_si(*time) > 5e8 { *time } else { 0.0 }));
            }
        }
        self.monitor_rows(from);
        let batch = &mut self.pending;
        let needed = voltages + 1 + usize::from(self.places.bms_soc.is_some())..self.places.temperatures.start;
        let sound = |k: usize| {
            batch.time[k].abs() < 1e15
                && batch.values[0][k].abs() < 1e12
                && batch.values[needed.clone()].iter().all(|column| !column[k].is_nan())
        };
        let below =
            |values: &[f64], limit: f64| values[from..].iter().fold(true, |all, value| all & (value.abs() < limit));
        if !(below(&batch.time, 1e15)
            && below(&batch.values[0], 1e12)
            && (needed.is_empty() || (from..batch.time.len()).all(sound)))
        {
            let kept: Vec<usize> = (0..batch.time.len()).filter(|&k| sound(k)).collect();
            self.repairs.add(Kind::MissingRows, batch.time.len() - kept.len());
            batch
                .values
                .iter_mut()
                .chain([&mut batch.time])
                .for_each(|column| *column = kept.iter().map(|&k| column[k]).collect());
        }
        let negative_weight =
            self.places.weight.is_some_and(|place| batch.values[place][from..].iter().any(|&weight| weight < 0.0));
        require!(!negative_weight, "a weight in `data.weight_column` is negative");
        let (least, most) = range(
            batch.values[1..=voltages]
                .iter()
                .flat_map(|column| <[f64; 2]>::from(range(column[from..].iter().copied())))
                .filter(|value| value.is_finite()),
        );
        self.ranges[0] = (self.ranges[0].0.min(least), self.ranges[0].1.max(most));
        self.ready = batch.time.len();
        Ok(())
    }

    /// Gives out the prepared rows that need not wait for more, with the current as the file has it.
    fn emit(&mut self) -> Result<Log> {
        let mut time = std::mem::take(&mut self.pending.time);
        let arranged =
            self.timeline.arrange(&mut time, same(&self.pending, &self.places), self.rows.ended, &mut self.repairs);
        let strays = self.repairs.count(Kind::StrayTimes) + 4 * self.repairs.count(Kind::ClockResets);
        require!(
            strays <= 20.max(self.rows.count / 4),
            "time jumps back again and again; sort the rows, or name another column with --time-column"
        );
        self.pending.time = time.split_off(arranged.consumed);
        self.ready = self.pending.time.len();
        let columns = self.pending.values.iter_mut().map(|column| {
            let waiting = column.split_off(arranged.consumed);
            let values = std::mem::replace(column, waiting);
            arranged.rows.as_ref().map(|rows| rows.iter().map(|&row| values[row]).collect()).unwrap_or(values)
        });
        let mut columns: Vec<Vec<f64>> = columns.collect();
        let cell_readings = self.cell_readings(columns.drain(self.places.monitored.clone()).collect());
        let mut columns = columns.into_iter();
        let mut next = || columns.next().unwrap_or_default();
        let mut log = Log {
            epoch: arranged.time_s.first().and_then(|&time_s| self.epoch(time_s)),
            current_a: next(),
            channels: self
                .selection
                .voltages
                .iter()
                .map(|column| Channel { name: column.name(), voltage_v: next() })
                .collect(),
            soc: self.selection.soc.as_ref().map(|_| next()),
            weight: self.selection.weight.as_ref().map(|_| next()),
            temperature_c: self
                .thermometer
                .middle_c(&self.places.temperatures.clone().map(|_| next()).collect::<Vec<_>>())
                .filter(|_| self.constant_c.is_none())
                .or(self.constant_c.map(|celsius| vec![celsius; arranged.time_s.len()])),
            pack: self.selection.pack.as_ref().filter(|_| self.selection.voltages.len() > 1).map(|column| Channel {
                name: column.name(),
                voltage_v: next().into_iter().map(|value| column.unit.to_si(value)).collect(),
            }),
            cell_readings,
            time_s: arranged.time_s,
            gaps: arranged.gaps,
            ..Log::default()
        };
        self.sign_changes.mend(&mut log)?;
        Ok(log)
    }

    /// From dates, from a time that is a Unix time or a day number, or from the column that dates the time.
    fn epoch(&self, time_s: f64) -> Option<Epoch> {
        let unit = self.selection.time.unit;
        let origin = self.time_origin.unwrap_or(0.0);
        let is_counted = self.rows.clock_kind().is_none();
        let to_s = |time: f64| if is_counted { unit.to_si(time - origin) } else { time };
        let origin_s = unit.to_si(origin);
        let of_count = || match unit.name {
            _ if !is_counted => None,
            "d" => Epoch::of_day_number(origin_s),
            "min" | "h" => None,
            _ => Epoch::of_unix_time(origin_s, time_s),
        };
        let of_calendar = || self.rows.calendar()?.epoch(self.restarts.as_ref()?.origin_s()? + origin_s);
        let of_time = match &self.packed {
            Some(packed) => packed.epoch(),
            None => self.rows.epoch(&self.pending, to_s).or_else(of_count),
        };
        of_time.or_else(of_calendar)
    }

    fn orient(&self, log: &mut Log) {
        log.sign_unknown = self.sign.discharge.is_none();
        if self.sign.discharge == Some(Discharge::Negative) {
            log.negate_current();
        }
    }

    /// The next rows, of which there may be none yet. A gap at 0 lies before them.
    pub fn next(&mut self) -> Result<Option<Log>> {
        Ok(self.next_unaveraged()?.map(|log| self.averaged(log)))
    }

    fn next_unaveraged(&mut self) -> Result<Option<Log>> {
        loop {
            if let Some(log) = self.bms_soc.as_mut().and_then(BmsSoc::pop) {
                return Ok(Some(log));
            }
            let Some(log) = self.next_repaired()? else { return Ok(None) };
            match &mut self.bms_soc {
                Some(bms_soc) => {
                    let no_rows = (self.batch_rows == 1).then(|| log.slice(0..0));
                    bms_soc.push(log, self.rows.ended);
                    // The reader of a live feed is to see each row's alarms, even while the row is held back.
                    if no_rows.is_some() {
                        return Ok(bms_soc.pop().or(no_rows));
                    }
                }
                None => return Ok(Some(log)),
            }
        }
    }

    /// The next rows, with the BMS's SOC as the file has it.
    fn next_repaired(&mut self) -> Result<Option<Log>> {
        if self.first.is_some() || self.rows.ended {
            return Ok(self.first.take());
        }
        self.read(self.batch_rows)?;
        let from = self.ready;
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
        let of_sign = self.sign.warning.clone().into_iter().chain(self.sign_changes.warning());
        self.repairs
            .warnings()
            .chain(self.rows.table.warnings().into_iter().chain(self.selection.notes.iter().cloned()))
            .chain(self.bms_soc.as_ref().map(BmsSoc::note))
            .chain(of_sign)
            .collect()
    }
}
