//! Windows of time, in one pass that holds little more than a window.

use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use super::collector::{Collector, Sink, Slice};
use super::result::{Status, Track};
use crate::data::{
    ASK_FOR_SIGN, DataConfig, Discharge, Log, Origin, Sampling, Source, Stream, Want, sign_from_physics,
};
use crate::error::{Result, Warning, require};
use crate::estimate::{History, MIN_SAMPLES, PreparedLog, Settings, grid_for};
use crate::model::Grid;
use crate::numeric::each;
use crate::progress::{Counter, Observer};

/// So many windows are fitted at once, at most.
const BATCH: usize = 64;
/// A gap of more windows than this gets no rows.
const MAX_EMPTY_WINDOWS: f64 = 1000.0;

/// A window that has closed.
struct Window {
    span_s: [f64; 2],
    rows: Range<usize>,
    history: History,
}

struct Windows<'a> {
    settings: &'a Settings,
    window_s: f64,
    step_s: f64,
    /// The time of the log's first sample, and the part after it to use.
    origin_s: f64,
    span_s: [f64; 2],
    sample_s: f64,
    grid: Arc<Grid>,
    /// The rows that windows may still need, and the history at row `anchor`.
    buffer: Log,
    history: History,
    anchor: usize,
    /// The number of the next window, and where the last one ended.
    next: f64,
    covered_s: f64,
    /// What the voltage showed, where the reader could not tell.
    found_sign: Option<Discharge>,
    collector: Collector<'a>,
    counter: Counter<'a>,
}

impl Windows<'_> {
    /// The first row at or after a time. Round-off must not move a sample across an edge.
    fn row_at(&self, time_s: f64) -> usize {
        self.buffer.time_s.partition_point(|time| time - self.origin_s < time_s - 1e-4 * self.sample_s)
    }

    fn latest_s(&self) -> f64 {
        self.buffer.time_s[self.buffer.len() - 1] - self.origin_s
    }

    fn start_s(&self) -> f64 {
        self.span_s[0] + self.next * self.step_s
    }

    fn advance_to(&mut self, row: usize) {
        if row > self.anchor {
            self.history = self.history.advance(
                &self.buffer,
                self.anchor..row + 1,
                &self.grid,
                self.settings.model.discretisation,
            );
            self.anchor = row;
        }
    }

    fn close(&mut self, end_s: f64) -> Window {
        let start_s = self.start_s();
        let rows = self.row_at(start_s)..self.row_at(end_s);
        if !rows.is_empty() {
            self.advance_to(rows.start);
        }
        if self.buffer.sign_unknown && rows.len() >= MIN_SAMPLES {
            self.found_sign = sign_from_physics(&self.buffer.slice(rows.clone()));
            self.buffer.sign_unknown = self.found_sign.is_none();
            if self.found_sign == Some(Discharge::Negative) {
                self.buffer.negate_current();
                self.history.negate();
            }
        }
        let idle = self
            .buffer
            .time_s
            .get(rows.start)
            .map_or(0.0, |time| ((time - self.origin_s - end_s) / self.step_s).floor());
        self.next += if idle > MAX_EMPTY_WINDOWS { idle } else { 1.0 };
        self.covered_s = end_s;
        Window { span_s: [start_s, end_s], rows, history: self.history.clone() }
    }

    fn fit(&mut self, windows: Vec<Window>) -> Result<()> {
        let (settings, buffer, grid, counter) = (self.settings, &self.buffer, &self.grid, &self.counter);
        let fit = |Window { span_s, rows, history }| {
            let part = (rows.len() < buffer.len()).then(|| buffer.slice(rows.clone()));
            let log = part.as_ref().unwrap_or(buffer);
            let prepared = PreparedLog::continuing(settings, log, log.sampling(), grid.clone(), history);
            counter.tick().and(Slice::fit(span_s, rows.len(), buffer.channels.len(), prepared))
        };
        each(windows, fit).into_iter().try_for_each(|slice| self.collector.add(&slice?))
    }

    /// Fits every window that ends by `known_s`.
    fn close_until(&mut self, known_s: f64) -> Result<()> {
        let mut windows = Vec::new();
        while self.start_s() + self.window_s <= known_s.min(self.span_s[1] + self.sample_s) + 1e-4 * self.sample_s {
            windows.push(self.close(self.start_s() + self.window_s));
            // A window is fitted with the sign as it was when it closed.
            if windows.len() == BATCH || self.buffer.sign_unknown {
                self.fit(std::mem::take(&mut windows))?;
            }
        }
        if windows.is_empty() { Ok(()) } else { self.fit(windows) }
    }

    /// Lets go of the rows that no window needs.
    fn trim(&mut self) {
        let row = self.row_at(self.start_s()).min(self.buffer.len() - 1);
        if row >= 1024 {
            self.advance_to(row);
            self.buffer.remove_first(row);
            self.anchor = 0;
        }
    }

    fn add(&mut self, mut rows: Log) {
        if self.found_sign == Some(Discharge::Negative) {
            rows.negate_current();
        }
        self.buffer.append(rows);
    }

    /// The last sample stands for a step. A short tail gets a row if it is half a window, or the only one.
    fn finish(mut self, mut warnings: Vec<Warning>) -> Result<Track> {
        let end_s = (self.latest_s() + self.sample_s).min(self.span_s[1] + 0.5 * self.sample_s);
        require!(end_s > self.span_s[0], "--from is after the end of the log, which lasts {} s", self.latest_s());
        self.close_until(end_s + 0.5 * self.sample_s)?;
        let (left_s, first) = (end_s - self.covered_s.max(self.start_s()), self.collector.track.rows.is_empty());
        if left_s > 1.5 * self.sample_s || first {
            if first
                || (left_s >= 0.5 * self.step_s.min(self.window_s) && end_s - self.start_s() >= 0.5 * self.window_s)
            {
                let window = self.close(end_s);
                self.fit(vec![window])?;
            } else {
                warnings.push(Warning::new(
                    "short_tail",
                    format!("the last {left_s:.0} s are too short for a window, and have no row"),
                ));
            }
        }
        let excited = self.collector.track.rows.iter().any(|row| row.status() == Status::SignUnknown);
        require!(!(self.buffer.sign_unknown && excited), "{ASK_FOR_SIGN}");
        warnings.retain(|warning| warning.code != "sign_undecided");
        let (mut track, clock) = (self.collector.finish(warnings), Instant::now());
        // Giving back the reader's memory is a cost of reading, as getting it was.
        drop(self.buffer);
        track.read_s = clock.elapsed().as_secs_f64();
        Ok(track)
    }
}

pub(crate) fn track_windows(
    settings: &Settings,
    (source, config): (Source, &DataConfig),
    window_s: f64,
    step_s: f64,
    observer: &Observer,
    sink: Sink,
) -> Result<Track> {
    let clock = Instant::now();
    let (mut stream, mut buffer, span_s) = match source.0 {
        Origin::File(input) => (Some(Stream::open(input, config, Want::Cells)?), Log::default(), config.span_s()?),
        Origin::Log(_) => (None, source.read(config, Want::Cells)?, [0.0, f64::INFINITY]),
    };
    let mut next = || stream.as_mut().map_or(Ok(None), Stream::next);
    while let Some(rows) = if buffer.len() < MIN_SAMPLES { next()? } else { None } {
        buffer.append(rows);
    }
    if let Origin::File(input) = source.0 {
        buffer.name = Some(input.short_name());
    }
    let mut read_s = clock.elapsed().as_secs_f64();
    let (sampling, warnings) = (buffer.sampling(), std::mem::take(&mut buffer.warnings));
    require!(sampling.duration_s > 0.0, "too few rows: the log has no two samples without a gap between them");
    let sample_s = sampling.median_s;
    require!(
        window_s >= MIN_SAMPLES as f64 * sample_s,
        "--window ({window_s} s) must hold at least {MIN_SAMPLES} samples, which come every {sample_s} s"
    );
    require!(step_s >= sample_s * (1.0 - 1e-6), "--step ({step_s} s) is shorter than the {sample_s} s between samples");
    let collector = Collector::new(settings, &buffer, false, sink);
    let grid = grid_for(settings, &Sampling { duration_s: window_s, ..sampling });
    let lead_in = buffer.lead_in.take();
    let mut windows = Windows {
        history: History::at_start(settings, lead_in.as_deref(), &grid),
        origin_s: lead_in.as_deref().unwrap_or(&buffer).time_s[0],
        span_s: [lead_in.map_or(span_s[0], |lead_in| buffer.time_s[0] - lead_in.time_s[0]), span_s[1]],
        settings,
        window_s,
        step_s,
        sample_s,
        grid,
        buffer,
        anchor: 0,
        next: 0.0,
        covered_s: 0.0,
        found_sign: None,
        collector,
        counter: Counter::new(observer, None),
    };
    while windows.latest_s() <= span_s[1] {
        windows.close_until(windows.latest_s())?;
        let clock = Instant::now();
        let Some(rows) = next()? else { break };
        windows.trim();
        windows.add(rows);
        read_s += clock.elapsed().as_secs_f64();
    }
    let clock = Instant::now();
    let warnings = stream.map_or(warnings, |stream| stream.warnings());
    read_s += clock.elapsed().as_secs_f64();
    let track = windows.finish(warnings)?;
    Ok(Track { read_s: read_s + track.read_s, ..track })
}
