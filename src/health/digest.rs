//! One pass over a log of any length, which reduces it to a *digest*: means over [blocks](super::blocks) of rows, the
//! responses to [steps](super::steps) of the current, and the cells' hourly [slots](super::slots).
//!
//! Rows are collected into chunks, and each chunk is screened and repaired as for a fit before it is summarised.

use std::ops::Range;

use super::blocks::{Block, split_into_blocks};
use super::known_rows::KnownRows;
use super::rows::Rows;
use super::slots::{Slot, SlotMaker};
use super::steps::{StepResponse, step_responses};
use crate::data::{Batches, Channel, Discharge, Episodes, Epoch, Log, sign_from_physics};
use crate::error::{Code, Result, Warning};
use crate::estimate::{Settings, screen_and_repair};
use crate::numeric::{median, quantile};
use crate::progress::Counter;

/// The number of rows that are screened together, however the reader has batched them. It is enough to show the log's
/// typical values.
const CHUNK_ROWS: usize = 1 << 15;

/// The summaries of a log. All times count from the log's first row.
#[derive(Clone, Default)]
pub(crate) struct Digest {
    pub(super) name: String,
    /// The time of the first row: a Unix time if the log has dates, and otherwise as the log has it.
    pub(super) origin_s: f64,
    /// Converts the digest's times to dates.
    pub(super) epoch: Option<Epoch>,
    /// How many voltage columns were added up to give the battery's voltage.
    pub(super) summed_voltages: usize,
    pub(super) blocks: Vec<Block>,
    pub(super) steps: Vec<StepResponse>,
    /// The median time between rows, for each chunk.
    pub(super) rows_s: Vec<f64>,
    /// The names of a pack's cells, in the order of the values in a slot.
    pub(super) cell_names: Vec<String>,
    /// Whether those "cells" are only the highest and the lowest cell voltage.
    pub(super) has_only_extremes: bool,
    pub(super) slots: Vec<Slot>,
    /// The runs of bad raw readings.
    pub(super) episodes: Episodes,
    pub(super) warnings: Vec<Warning>,
    /// Whether all rows were skipped, because nothing showed which sign of the current discharges.
    pub(super) lacks_sign: bool,
}

impl Digest {
    /// The median time between rows.
    pub(super) fn row_s(&self) -> f64 {
        median(&mut self.rows_s.clone())
    }

    /// Reads a source to its end.
    pub fn read(mut batches: Batches, mut digester: Digester, counter: &Counter) -> Result<Self> {
        let mut span_s = None;
        while let Some(rows) = batches.next()? {
            if rows.len() == 0 {
                continue;
            }
            if span_s.is_none() {
                span_s = Some(batches.span_s(&rows)?);
            }
            digester.add(&rows, span_s.unwrap_or_default());
            counter.tick()?;
        }
        digester.finish(batches.warnings(), batches.episodes())
    }
}

/// Builds a digest from rows as they arrive.
#[derive(Clone)]
pub(crate) struct Digester<'a> {
    settings: &'a Settings,
    digest: Digest,
    /// The time of the log's first row.
    origin_s: Option<f64>,
    /// The part of the log to use, counted from its first row.
    span_s: [f64; 2],
    /// The time of the last row so far, counted from the first row.
    latest_s: f64,
    known: KnownRows<'a>,
    slots: Option<SlotMaker>,
    /// The rows of the chunk that is being filled. The first may be the last row of the previous chunk.
    pending: Log,
    has_digested_chunk: bool,
    /// The net charge discharged since the first row.
    charge_as: f64,
    /// The sign of a discharge as the voltage shows it, if the reader could not tell.
    inferred_sign: Option<Discharge>,
}

/// The battery's voltage: the pack's column, or else the sum of its cells. A missing cell counts as the others'
/// mean.
fn battery_voltage_v(log: &Log, rows: Range<usize>) -> Vec<f64> {
    if let [only] = &log.channels[..] {
        return only.voltage_v[rows].to_vec();
    }
    let sum_of_cells_v = |row: usize| {
        let present = log.channels.iter().map(|cell| cell.voltage_v[row]).filter(|volts| !volts.is_nan());
        present.clone().sum::<f64>() * log.channels.len() as f64 / present.count() as f64
    };
    rows.map(sum_of_cells_v).collect()
}

impl<'a> Digester<'a> {
    pub fn new(settings: &'a Settings) -> Self {
        Self {
            settings,
            digest: Digest::default(),
            origin_s: None,
            span_s: [0.0, f64::INFINITY],
            latest_s: f64::NEG_INFINITY,
            known: KnownRows::default(),
            slots: None,
            pending: Log::default(),
            has_digested_chunk: false,
            charge_as: 0.0,
            inferred_sign: None,
        }
    }

    /// Makes the digester skip the rows that these blocks of a saved state already cover.
    pub(super) fn skipping_known(self, known: &'a [Block]) -> Self {
        Self { known: KnownRows::new(known), ..self }
    }

    pub(super) fn latest_s(&self) -> f64 {
        self.latest_s
    }

    /// Adds the next rows. Only those within `span_s`, counted from the log's first row, are used. A gap at index 0
    /// lies between the previous rows and these.
    pub fn add(&mut self, rows: &Log, span_s: [f64; 2]) {
        let cells = rows.cell_readings.as_ref().map_or(&rows.channels, |cells| &cells.channels);
        self.add_with_cells(rows, cells, span_s);
    }

    /// Like [`Self::add`], with the voltages of the cells that are to be compared.
    pub fn add_with_cells(&mut self, rows: &Log, cells: &[Channel], span_s: [f64; 2]) {
        if rows.len() == 0 {
            return;
        }
        let origin_s = *self.origin_s.get_or_insert_with(|| rows.origin_s());
        if self.digest.name.is_empty() {
            self.begin(rows, cells, origin_s);
        }
        self.span_s = span_s;
        self.latest_s = rows.time_s[rows.len() - 1] - origin_s;

        let first = rows.time_s.partition_point(|time| time - origin_s < span_s[0]);
        let end = rows.time_s.partition_point(|time| time - origin_s <= span_s[1]).max(first);
        let voltage_v = battery_voltage_v(rows, first..end);
        let clock_offset_s = self.digest.origin_s - origin_s;
        for run in self.known.new_runs(&rows.time_s[first..end], &voltage_v, clock_offset_s) {
            let row_range = first + run.rows.start..first + run.rows.end;
            if let Some(slots) = &mut self.slots {
                slots.add(rows, cells, row_range.clone(), run.follows_known);
            }
            self.add_run(rows, row_range, &voltage_v[run.rows], run.follows_known);
        }
    }

    /// Takes the name, the clock and the cells from the log's first rows.
    fn begin(&mut self, rows: &Log, cells: &[Channel], origin_s: f64) {
        let digest = &mut self.digest;
        rows.name().clone_into(&mut digest.name);
        digest.summed_voltages = rows.channels.len();
        digest.epoch = rows.epoch.map(|epoch| epoch.later(origin_s));
        digest.origin_s = digest.epoch.map_or(origin_s, |epoch| epoch.unix_s);
        if cells.len() > 1 {
            digest.cell_names = cells.iter().map(|cell| cell.name.clone()).collect();
            digest.has_only_extremes = rows.cell_readings.as_ref().is_some_and(|cells| cells.are_extremes);
            self.slots = Some(SlotMaker::new(cells.len(), digest.origin_s - origin_s));
        }
    }

    /// Appends some rows to the chunk, and digests the chunk whenever it is full. `voltage_v` is the battery's voltage
    /// in those rows.
    fn add_run(&mut self, rows: &Log, run: Range<usize>, voltage_v: &[f64], follows_gap: bool) {
        let origin_s = self.origin_s.unwrap_or_default();
        let mut next = run.start;
        while next < run.end {
            let row_range = next..run.end.min(next + CHUNK_ROWS - self.pending.len());
            let mut part = rows.current_only(row_range.clone());
            let voltage_v = voltage_v[row_range.start - run.start..row_range.end - run.start].to_vec();
            part.channels = vec![Channel { name: String::new(), voltage_v }];
            for time_s in &mut part.time_s {
                *time_s -= origin_s;
            }
            if rows.gaps.binary_search(&next).is_ok() || (follows_gap && next == run.start) {
                part.gaps.insert(0, 0);
            }
            self.pending.append(part);
            next = row_range.end;
            if self.pending.len() == CHUNK_ROWS {
                self.digest_chunk();
            }
        }
    }

    /// Screens and summarises the chunk. If the sign of the current is still unknown, the chunk has hardly any load,
    /// and is skipped.
    fn digest_chunk(&mut self) {
        let last = self.pending.slice(self.pending.len() - 1..self.pending.len());
        let mut chunk = std::mem::replace(&mut self.pending, last);
        if chunk.sign_unknown {
            if self.inferred_sign.is_none() {
                self.inferred_sign = sign_from_physics(&chunk);
            }
            match self.inferred_sign {
                Some(Discharge::Negative) => chunk.negate_current(),
                Some(_) => {}
                None => return,
            }
            chunk.sign_unknown = false;
        }
        let (_, screened) = screen_and_repair(self.settings, &chunk);
        for warning in &screened.warnings {
            if self.digest.warnings.iter().all(|earlier| earlier.code != warning.code) {
                self.digest.warnings.push(warning.clone());
            }
        }
        self.digest_screened(&screened);
    }

    fn digest_screened(&mut self, log: &Log) {
        /// This quantile stands for the largest current, because a few rows may hold a pulse far above the load.
        const LARGEST_CURRENT_QUANTILE: f64 = 0.995;
        let mut voltage_v = log.channels[0].voltage_v.clone();
        for (volts, &weight) in voltage_v.iter_mut().zip(log.weight.iter().flatten()) {
            if weight <= 0.0 {
                *volts = f64::NAN;
            }
        }
        let mut abs_currents_a: Vec<f64> = log.current_a.iter().map(|current_a| current_a.abs()).collect();
        let largest_current_a = quantile(&mut abs_currents_a, LARGEST_CURRENT_QUANTILE);
        let row_s = log.sampling().median_s;
        for run in log.runs().filter(|run| run.len() > 1) {
            let rows = Rows {
                time_s: &log.time_s[run.clone()],
                current_a: &log.current_a[run.clone()],
                voltage_v: &voltage_v[run.clone()],
                temperature_c: log.temperature_c.as_ref().map(|celsius| &celsius[run.clone()]),
                soc: log.soc.as_ref().map(|soc| &soc[run.clone()]),
                follows_gap: self.digest.blocks.last().is_none_or(|last| last.end_s() < log.time_s[run.start] - 1e-3),
                largest_current_a,
            };
            self.digest.blocks.extend(split_into_blocks(&rows, &mut self.charge_as));
            self.digest.steps.extend(step_responses(&rows, row_s));
        }
        if row_s.is_finite() {
            self.digest.rows_s.push(row_s);
        }
        self.has_digested_chunk = true;
    }

    /// `warnings` and `episodes` come from the reader. Fails if the rows contradict those of the saved state.
    pub fn finish(mut self, mut warnings: Vec<Warning>, episodes: Episodes) -> Result<Digest> {
        self.known.check()?;
        if self.pending.len() > 1 {
            self.digest_chunk();
        }
        let origin_s = self.origin_s.unwrap_or_default();
        let sign = if self.inferred_sign == Some(Discharge::Negative) { -1.0 } else { 1.0 };
        warnings.retain(|warning| !warning.is(Code::SignUndecided));
        self.digest.warnings.splice(..0, warnings);
        Ok(Digest {
            slots: self.slots.map_or_else(Vec::new, |slots| slots.finish(origin_s, sign)),
            episodes: episodes.shifted(-origin_s).within(self.span_s),
            lacks_sign: !self.has_digested_chunk && self.pending.sign_unknown,
            ..self.digest
        })
    }
}
