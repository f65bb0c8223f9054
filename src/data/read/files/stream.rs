//! A log in batches: the file's conventions are settled on the first, and each is repaired as it comes.

use crate::data::config::Discharge;
use crate::data::read::formats::source::Input;
use crate::data::read::repair::average::Averager;
use crate::data::read::repair::sentinels::Sentinels;
use crate::data::read::repair::sign::{Decision, Modes, decide};
use crate::data::read::repair::tally::{Kind, Repairs};
use crate::data::read::repair::timeline::{Timeline, is_newest_first};
use crate::data::read::table::columns::{Selection, Want, judge};
use crate::data::read::table::header::Table;
use crate::data::read::table::names::format_of;
use crate::data::read::table::rows::{Batch, Rows, Wanted};
use crate::data::{Channel, DataConfig, Log};
use crate::error::{Result, Warning, input, require};
use crate::numeric::{median, range};

/// The values in a batch of a file that is read piece by piece.
const BATCH_VALUES: usize = 1 << 18;
/// The rows that a live feed must give before its conventions are settled.
const LIVE_ROWS: usize = 64;
/// No battery has this voltage. Millivolts do.
const MAX_VOLTS: f64 = 2000.0;

pub(crate) struct Stream {
    pub(super) rows: Rows,
    pub(super) selection: Selection,
    pub(super) repairs: Repairs,
    pub(super) sign: Decision,
    pub(super) format: Option<&'static str>,
    /// Of the voltages, and of the current as the file has it, before any row is dropped for its time.
    pub(super) ranges: [(f64, f64); 2],
    notes: Vec<Warning>,
    /// Rows in SI units that have not been given out, of which the first `ready` are prepared.
    pending: Batch,
    ready: usize,
    batch_rows: usize,
    time_origin: Option<f64>,
    sentinels: Vec<Sentinels>,
    unsigned: bool,
    timeline: Timeline,
    averager: Option<Averager>,
    first: Option<Log>,
}

/// A whole log, cut to `--from` and `--until`.
pub(crate) fn read_log(input: Input, config: &DataConfig, want: Want) -> Result<Log> {
    let (mut stream, log) = Stream::whole(input, config, want)?;
    Log { name: Some(input.short_name()), ..stream.averaged(log) }
        .select(config.span_s()?)
        .map_err(|error| input!("{}: {error}", input.name()))
}

fn same(batch: &Batch) -> impl Fn(usize, usize) -> bool {
    |a, b| batch.values.iter().all(|column| column[a].total_cmp(&column[b]).is_eq())
}

impl Stream {
    pub(super) fn whole(input: Input, config: &DataConfig, want: Want) -> Result<(Self, Log)> {
        Self::whole_table(
            Table::open(input, config.sheet.as_deref(), &|titles| judge(titles, config, want))?,
            config,
            want,
            true,
        )
    }

    /// `has_flags` says whether the user can pass flags for this file.
    pub(super) fn whole_table(table: Table, config: &DataConfig, want: Want, has_flags: bool) -> Result<(Self, Log)> {
        let mut stream = Self::new(table, config, want, usize::MAX, has_flags)?;
        let log = stream.first.take().unwrap_or_default();
        require!(
            log.len() >= 2,
            "{}: too few rows: {} of {} have a time and a current",
            stream.rows.table.name,
            log.len(),
            stream.rows.count
        );
        let warnings = stream.warnings();
        Ok((stream, Log { warnings, ..log }))
    }

    /// A file in batches of bounded size, or a live feed row by row.
    pub fn open(input: Input, config: &DataConfig, want: Want) -> Result<Self> {
        Self::open_as(input, config, want, input.is_live())
    }

    pub(in crate::data::read) fn open_as(input: Input, config: &DataConfig, want: Want, live: bool) -> Result<Self> {
        let table = Table::open(input, config.sheet.as_deref(), &|titles| judge(titles, config, want))?;
        Self::new(table, config, want, if live { 1 } else { BATCH_VALUES }, true)
    }

    fn new(table: Table, config: &DataConfig, want: Want, batch_values: usize, has_flags: bool) -> Result<Self> {
        let name = table.name.clone();
        let selection = Selection::new(&table.titles, config, want).map_err(|error| input!("{name}: {error}"))?;
        let format = format_of(&table.titles);
        let live = batch_values == 1;
        let sheet = config.sheet.as_ref().filter(|_| table.kind != "xlsx");
        let notes = Vec::from_iter(sheet.map(|_| Warning::unused_setting("data.sheet", "the file is no workbook")));
        let wanted = Wanted {
            time: &selection.time,
            wall_clock: selection.wall_clock.as_ref(),
            values: selection.values().cloned().collect(),
            mode: selection.mode.as_ref(),
        };
        let batch_rows = if live { 1 } else { (batch_values / (wanted.values.len() + 1)).max(2000) };
        let mut stream = Self {
            rows: Rows::new(table, wanted, config, if live { LIVE_ROWS } else { 1000 })?,
            sentinels: (0..=selection.voltages.len()).map(|column| Sentinels::new(column > 0)).collect(),
            selection,
            repairs: Repairs::default(),
            sign: Decision { discharge: None, source: String::new(), warning: None },
            format: format.map(|(name, _)| name),
            ranges: [range([]); 2],
            notes,
            pending: Batch::default(),
            ready: 0,
            batch_rows,
            time_origin: None,
            unsigned: false,
            timeline: Timeline::new(&[], |_, _| false, None),
            averager: None,
            first: None,
        };
        stream.read_first(live)?;
        stream.settle(config, format, has_flags).map_err(|error| input!("{name}: {error}"))?;
        Ok(stream)
    }

    fn read(&mut self, rows: usize) -> Result<()> {
        self.rows.read(&mut self.pending, rows, &mut self.repairs)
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
        if is_newest_first(&self.pending.time) {
            require!(
                !live,
                "{}: time runs backwards, newest first, which a live feed cannot; pass it as a file",
                self.rows.table.name
            );
            self.read(usize::MAX)?;
            self.pending.time.reverse();
            self.pending.modes.reverse();
            self.pending.values.iter_mut().for_each(|column| column.reverse());
            self.repairs.add(Kind::NewestFirst, self.pending.time.len());
        }
        Ok(())
    }

    /// Decides the units, the kind of clock and the sign.
    fn settle(&mut self, config: &DataConfig, format: Option<(&str, Discharge)>, has_flags: bool) -> Result<()> {
        if self.rows.clock_kind().is_none() {
            let wall_clock = (&self.pending.wall_clock[..], self.rows.wall_clock_is_numeric());
            self.notes.extend(crate::data::read::table::time_unit::settle(
                &mut self.selection.time,
                &self.pending.time,
                wall_clock,
                config.time_unit.is_some(),
                has_flags,
            )?);
        }
        let first_voltage = self.selection.voltages.len() + 1;
        if let Some(soc) = self
            .selection
            .soc
            .as_mut()
            .filter(|soc| !soc.stated && range(self.pending.values[first_voltage].iter().copied()).1 > 1.5)
        {
            soc.unit = crate::data::read::table::names::Role::Soc.si();
        }
        self.prepare()?;
        let typical = |values: &Vec<f64>| {
            median(&mut values.iter().copied().filter(|value| !value.is_nan()).take(101).collect::<Vec<_>>())
        };
        let mut volts: Vec<f64> =
            self.pending.values[1..first_voltage].iter().map(typical).filter(|volts| !volts.is_nan()).collect();
        if let (Some(column), volts) = (self.selection.voltages.first(), median(&mut volts)) {
            require!(
                column.stated || volts.is_nan() || volts < MAX_VOLTS,
                "`{}` names no unit, and holds values near {volts}; give --voltage-unit, and --current-unit if that is not A",
                column.title
            );
            require!(
                column.unit.name == "V" || config.voltage_unit.is_some() || !(0.0..0.01).contains(&volts),
                "`{}` is near {volts} V, which no battery is; give --voltage-unit, or --decimal if its separator groups thousands",
                column.title
            );
        }
        let modes = Modes::of(&self.pending.values[0], &self.pending.modes);
        self.unsigned = modes == Some(Modes::Unsigned);
        self.apply_modes(0);
        self.timeline = Timeline::new(&self.pending.time, same(&self.pending), config.gap_s.map(|gap| gap.0));
        let mut log = self.emit()?;
        let by_mode = |discharge| {
            (discharge, format!("column `{}`", self.selection.mode.as_ref().map_or("", |mode| &mode.title)))
        };
        let defined = match modes {
            Some(Modes::Unsigned) => Some(by_mode(Discharge::Positive)),
            Some(Modes::Signed(discharge)) => Some(by_mode(discharge)),
            None => format.map(|(name, discharge)| (discharge, format!("the format ({name})"))),
        };
        // The flag is about the file's signs, and a magnitude has none.
        self.sign = decide(&log, config.discharge.filter(|_| !self.unsigned), defined);
        self.orient(&mut log);
        self.averager = config.average_s.and_then(|period| Averager::new(&log, period.0));
        self.first = Some(log);
        Ok(())
    }

    fn apply_modes(&mut self, from: usize) {
        let currents = &mut self.pending.values[0][from..];
        if self.unsigned {
            currents
                .iter_mut()
                .zip(&self.pending.modes[from..])
                .filter(|(_, mode)| **mode != 0)
                .for_each(|(current, &mode)| *current = current.abs() * f64::from(mode));
        }
        let (least, most) = range(currents.iter().copied());
        self.ranges[1] = (self.ranges[1].0.min(least), self.ranges[1].1.max(most));
    }

    /// Takes the new rows to SI units, without sentinels, and drops those that lack a time or a current.
    fn prepare(&mut self) -> Result<()> {
        let (batch, from, voltages) = (&mut self.pending, self.ready, self.selection.voltages.len());
        let missing = |values: &[f64]| values.iter().filter(|value| value.is_nan()).count();
        self.repairs
            .add(Kind::MissingVoltages, batch.values[1..=voltages].iter().map(|column| missing(&column[from..])).sum());
        for (k, (column, values)) in self.selection.values().zip(&mut batch.values).enumerate() {
            self.repairs.add(
                Kind::Sentinels,
                self.sentinels.get_mut(k).map_or(0, |sentinels| sentinels.blank(&mut values[from..])),
            );
            if column.unit.to_si(1.0).total_cmp(&1.0).is_ne() {
                values[from..].iter_mut().for_each(|value| *value = column.unit.to_si(*value));
            }
        }
        if self.rows.clock_kind().is_none() && self.selection.time.unit.name != "s" {
            // Counting from the first row keeps the digits that a date would take.
            let unit = self.selection.time.unit;
            for time in batch.time[from..].iter_mut().filter(|time| !time.is_nan()) {
                *time = unit
                    .to_si(*time - *self.time_origin.get_or_insert(if unit.to_si(*time) > 5e8 { *time } else { 0.0 }));
            }
        }
        let sound = |k: usize| {
            batch.time[k].abs() < 1e15
                && batch.values[0][k].abs() < 1e12
                && batch.values[voltages + 1..].iter().all(|column| !column[k].is_nan())
        };
        let below =
            |values: &[f64], limit: f64| values[from..].iter().fold(true, |all, value| all & (value.abs() < limit));
        if !(below(&batch.time, 1e15)
            && below(&batch.values[0], 1e12)
            && (batch.values.len() == voltages + 1 || (from..batch.time.len()).all(sound)))
        {
            let kept: Vec<usize> = (0..batch.time.len()).filter(|&k| sound(k)).collect();
            self.repairs.add(Kind::MissingRows, batch.time.len() - kept.len());
            batch.modes = kept.iter().filter_map(|&k| batch.modes.get(k).copied()).collect();
            batch
                .values
                .iter_mut()
                .chain([&mut batch.time])
                .for_each(|column| *column = kept.iter().map(|&k| column[k]).collect());
        }
        let negative_weight = self.selection.weight.is_some()
            && batch.values[batch.values.len() - 1][from..].iter().any(|&weight| weight < 0.0);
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
        let arranged = self.timeline.arrange(&mut time, same(&self.pending), self.rows.ended, &mut self.repairs);
        let strays = self.repairs.count(Kind::StrayTimes) + 4 * self.repairs.count(Kind::ClockResets);
        require!(
            strays <= 20.max(self.rows.count / 4),
            "time jumps back again and again; sort the rows, or name another column with --time-column"
        );
        self.pending.time = time.split_off(arranged.consumed);
        self.pending.modes.drain(..arranged.consumed.min(self.pending.modes.len()));
        self.ready = self.pending.time.len();
        let mut columns = self.pending.values.iter_mut().map(|column| {
            let waiting = column.split_off(arranged.consumed);
            let values = std::mem::replace(column, waiting);
            arranged.rows.as_ref().map(|rows| rows.iter().map(|&row| values[row]).collect()).unwrap_or(values)
        });
        let mut next = || columns.next().unwrap_or_default();
        Ok(Log {
            current_a: next(),
            channels: self
                .selection
                .voltages
                .iter()
                .map(|column| Channel { name: column.title.clone(), voltage_v: next() })
                .collect(),
            soc: self.selection.soc.as_ref().map(|_| next()),
            weight: self.selection.weight.as_ref().map(|_| next()),
            time_s: arranged.time_s,
            gaps: arranged.gaps,
            ..Log::default()
        })
    }

    fn orient(&self, log: &mut Log) {
        log.sign_unknown = self.sign.discharge.is_none();
        if self.sign.discharge == Some(Discharge::Negative) {
            log.negate_current();
        }
    }

    /// The next rows, of which there may be none yet. A gap at 0 lies before them.
    pub fn next(&mut self) -> Result<Option<Log>> {
        if self.first.is_some() || self.rows.ended {
            return Ok(self.first.take().map(|log| self.averaged(log)));
        }
        self.read(self.batch_rows)?;
        let from = self.ready;
        let log = self.prepare().and_then(|()| {
            self.apply_modes(from);
            self.emit()
        });
        let mut log = log.map_err(|error| input!("{}: {error}", self.rows.table.name))?;
        self.orient(&mut log);
        Ok(Some(self.averaged(log)))
    }

    pub(super) fn averaged(&mut self, log: Log) -> Log {
        match &mut self.averager {
            Some(averager) => averager.average(log, self.rows.ended),
            None => log,
        }
    }

    /// What has been repaired or assumed so far.
    pub fn warnings(&self) -> Vec<Warning> {
        self.repairs.warnings().chain(self.notes.iter().cloned()).chain(self.sign.warning.clone()).collect()
    }
}
