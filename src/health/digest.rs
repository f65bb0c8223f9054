//! One pass over a log of any length, which keeps its [blocks](super::blocks) and its [steps](super::steps).

use super::blocks::{Block, blocks_of};
use super::rows::Rows;
use super::steps::{StepResponse, step_responses};
use crate::data::{ASK_FOR_SIGN, Batches, Discharge, Epoch, Log, sign_from_physics};
use crate::error::{Code, Result, Warning, require};
use crate::estimate::{Settings, repaired};
use crate::numeric::{median, quantile};
use crate::progress::Counter;

/// So many rows are screened together, however the reader has batched them. It is enough to know what is usual.
const CHUNK_ROWS: usize = 1 << 15;

/// What is kept of a log. Its times count from the log's first row.
#[derive(Default)]
pub(crate) struct Digest {
    pub(super) name: String,
    /// Of those times.
    pub(super) epoch: Option<Epoch>,
    /// How many voltages were added up.
    pub(super) cells: usize,
    pub(super) blocks: Vec<Block>,
    pub(super) steps: Vec<StepResponse>,
    /// The usual time between rows, in each chunk.
    rows_s: Vec<f64>,
    pub(super) warnings: Vec<Warning>,
}

impl Digest {
    /// The usual time between rows.
    pub(super) fn row_s(&self) -> f64 {
        median(&mut self.rows_s.clone())
    }

    /// Reads a source to its end.
    pub fn read(mut batches: Batches, settings: &Settings, counter: &Counter) -> Result<Self> {
        let mut digester = Digester::new(settings);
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
        digester.finish(batches.warnings())
    }
}

/// Makes a digest of rows as they come.
pub(crate) struct Digester<'a> {
    settings: &'a Settings,
    digest: Digest,
    /// The time of the log's first row.
    origin_s: Option<f64>,
    /// Rows that wait for their chunk to fill. The first may be the last of the chunk before.
    waiting: Log,
    has_begun: bool,
    charge_as: f64,
    /// What the voltage showed, where the reader could not tell.
    found_sign: Option<Discharge>,
}

/// The battery's voltage: the pack's own column, or else the sum of its cells. A missing cell counts as the others' mean.
fn battery_voltage_v(log: &Log) -> Vec<f64> {
    if let [only] = &log.channels[..] {
        return only.voltage_v.clone();
    }
    let of_row = |row: usize| {
        let present = log.channels.iter().map(|cell| cell.voltage_v[row]).filter(|volts| !volts.is_nan());
        present.clone().sum::<f64>() * log.channels.len() as f64 / present.count() as f64
    };
    (0..log.len()).map(of_row).collect()
}

impl<'a> Digester<'a> {
    pub fn new(settings: &'a Settings) -> Self {
        Self {
            settings,
            digest: Digest::default(),
            origin_s: None,
            waiting: Log::default(),
            has_begun: false,
            charge_as: 0.0,
            found_sign: None,
        }
    }

    /// Takes the next rows, as far as they are within `span_s` of the log's first. A gap at 0 lies before them.
    pub fn add(&mut self, rows: &Log, span_s: [f64; 2]) {
        if rows.len() == 0 {
            return;
        }
        let origin_s = *self.origin_s.get_or_insert_with(|| rows.origin_s());
        if self.digest.name.is_empty() {
            rows.name().clone_into(&mut self.digest.name);
        }
        self.digest.cells = rows.channels.len();
        self.digest.epoch = self.digest.epoch.or(rows.epoch.map(|epoch| epoch.later(origin_s)));

        let mut next = rows.time_s.partition_point(|time| time - origin_s < span_s[0]);
        let end = rows.time_s.partition_point(|time| time - origin_s <= span_s[1]);
        while next < end {
            let place = next..end.min(next + CHUNK_ROWS - self.waiting.len());
            let mut part = rows.slice(place.clone());
            part.channels = vec![crate::data::Channel { name: String::new(), voltage_v: battery_voltage_v(&part) }];
            part.pack = None;
            part.warnings.clear();
            part.time_s.iter_mut().for_each(|time| *time -= origin_s);
            if rows.gaps.binary_search(&next).is_ok() {
                part.gaps.insert(0, 0);
            }
            self.waiting.append(part);
            next = place.end;
            if self.waiting.len() == CHUNK_ROWS {
                self.digest_waiting();
            }
        }
    }

    /// Rows of which the sign is still unknown have no load to speak of, and are passed over.
    fn digest_waiting(&mut self) {
        let last = self.waiting.slice(self.waiting.len() - 1..self.waiting.len());
        let mut chunk = std::mem::replace(&mut self.waiting, last);
        if chunk.sign_unknown {
            self.found_sign = self.found_sign.or_else(|| sign_from_physics(&chunk));
            match self.found_sign {
                Some(Discharge::Negative) => chunk.negate_current(),
                Some(_) => {}
                None => return,
            }
            chunk.sign_unknown = false;
        }
        let (_, screened) = repaired(self.settings, &chunk);
        for warning in &screened.warnings {
            if self.digest.warnings.iter().all(|earlier| earlier.code != warning.code) {
                self.digest.warnings.push(warning.clone());
            }
        }
        self.digest_screened(&screened);
    }

    fn digest_screened(&mut self, log: &Log) {
        /// A few rows may hold a pulse far above the load.
        const LARGEST: f64 = 0.995;
        let mut voltage_v = log.channels[0].voltage_v.clone();
        for (volts, &weight) in voltage_v.iter_mut().zip(log.weight.iter().flatten()) {
            if weight <= 0.0 {
                *volts = f64::NAN;
            }
        }
        let mut sizes_a: Vec<f64> = log.current_a.iter().map(|current_a| current_a.abs()).collect();
        let largest_current_a = quantile(&mut sizes_a, LARGEST);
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
            self.digest.blocks.extend(blocks_of(&rows, &mut self.charge_as));
            self.digest.steps.extend(step_responses(&rows, row_s));
        }
        self.digest.rows_s.extend(row_s.is_finite().then_some(row_s));
        self.has_begun = true;
    }

    /// `warnings` are the reader's.
    pub fn finish(mut self, mut warnings: Vec<Warning>) -> Result<Digest> {
        if self.waiting.len() > 1 {
            self.digest_waiting();
        }
        require!(self.has_begun || !self.waiting.sign_unknown, "{ASK_FOR_SIGN}");
        require!(
            !self.digest.blocks.is_empty(),
            "too few rows: the log, or the part of it that was asked for, has no two without a gap"
        );
        warnings.retain(|warning| !warning.is(Code::SignUndecided));
        self.digest.warnings.splice(..0, warnings);
        Ok(self.digest)
    }
}
