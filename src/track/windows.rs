//! Tracks the parameters over windows of time, in one streaming pass that holds little more than a window.
//!
//! Rows are appended to a buffer. A window is *closed* once its rows are all there, and closed windows are fitted in
//! parallel batches with the settled [`Loggers`]. A window that the [`LoggerWatch`] suspects is fitted again
//! standalone. If that shows another logger, the rest of the batch is discarded, and the pass continues from that
//! window.

use std::ops::Range;
use std::time::Instant;

use super::collector::{Collector, Job, Sink};
use super::config::Spacing;
use super::health_pass::HealthPass;
use super::logger_watch::LoggerWatch;
use super::loggers::{Loggers, Look};
use super::past::Past;
use super::result::{LoggerChange, Status, Track};
use super::slice::{Slice, SliceKind, leading_fit};
use super::window::{StandaloneFit, Window};
use crate::data::{ASK_FOR_SIGN, Discharge, Episodes, Log, sign_from_physics};
use crate::error::{Code, Result, Warning, input, require};
use crate::estimate::{MIN_SAMPLES, Settings, find_loggers, screen_and_repair};
use crate::numeric::{median, parallel_map};
use crate::progress::{Counter, Observer};

/// The largest number of windows that are fitted at once.
const MAX_BATCH: usize = 64;
/// The number of windows that are fitted at once just after a change of the logger.
const MIN_BATCH: usize = 2;
/// A gap of more windows than this gets no rows.
const MAX_EMPTY_WINDOWS: f64 = 1000.0;
/// A sample within this share of a sampling step of a window's edge is on the edge. Round-off must not move it across.
const EDGE_TOLERANCE: f64 = 1e-4;
/// The local sampling step is the median of this many steps.
const STEPS_FOR_MEDIAN: usize = 21;
/// At least this many rows are removed from the buffer at a time, since each removal moves the other rows.
const MIN_TRIMMED_ROWS: usize = 1024;
/// Over more than a week, the temperature changes a cell too much for one fit to show its logger.
const LONGEST_SETTLING_S: f64 = 7.0 * DAY_S;
const DAY_S: f64 = 86_400.0;

/// The purpose of a pass over the log. A file has only the final pass, and a live feed has both.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Pass {
    /// This pass gives the result. It may wait for more rows to settle the loggers on.
    Final,
    /// This pass gives each row as its window closes, with the loggers that the rows so far show.
    Live,
}

/// The state of one pass over the log. Times are in seconds since `origin_s`.
pub(super) struct Windows<'a> {
    settings: &'a Settings,
    window_s: f64,
    step_s: f64,
    /// The time of the log's first sample.
    origin_s: f64,
    /// The part of the log to use.
    span_s: [f64; 2],
    /// With `--midnight`, how long before `span_s` the first window would start. That window is cut short.
    midnight_offset_s: f64,
    /// The rows that windows may still need.
    buffer: Log,
    /// The branches' state at the buffer's row `past_row`.
    past: Past<'a>,
    past_row: usize,
    /// How many rows of the log came before the buffer's first.
    trimmed_rows: usize,
    /// Whether the buffer's last row is the log's last.
    has_ended: bool,
    loggers: Loggers,
    watch: LoggerWatch,
    /// How many windows are fitted at once. It starts small after a change of the logger, since another change would
    /// waste the rest of the batch.
    batch_size: usize,
    /// The number of the next window to close.
    next_number: f64,
    /// The end of the last window that was closed.
    covered_until_s: f64,
    /// The sign of a discharging current as the voltage shows it, if the reader could not tell.
    inferred_sign: Option<Discharge>,
    collector: Collector<'a>,
    /// `None` where only the rows are wanted.
    health: Option<HealthPass<'a>>,
    counter: Counter<'a>,
}

impl<'a> Windows<'a> {
    /// Starts a pass. `buffer` has the log's first rows.
    pub fn new(
        job: &Job<'a>,
        mut buffer: Log,
        span_s: [f64; 2],
        spacing: Spacing,
        pass: Pass,
        sink: Sink<'a>,
    ) -> Result<Self> {
        let settings = job.settings;
        let mut collector = Collector::new(job, &buffer, SliceKind::Window, sink);
        if pass == Pass::Live {
            collector.deliver_at_once();
        }
        let health = (pass == Pass::Final).then(|| HealthPass::new(settings, job.screening, &buffer, span_s));
        let look = if pass == Pass::Live { Look::Back } else { Look::Ahead };
        let observer = if pass == Pass::Final { job.observer } else { &None };
        let lead_in = buffer.lead_in.take();
        let origin_s = lead_in.as_deref().unwrap_or(&buffer).time_s[0];
        let start_s = if lead_in.is_some() { buffer.time_s[0] - origin_s } else { span_s[0] };
        let mut windows = Self {
            settings,
            trimmed_rows: 0,
            has_ended: false,
            loggers: Loggers::new(settings, buffer.channels.len(), look),
            watch: LoggerWatch::default(),
            batch_size: MAX_BATCH,
            past: Past::new(settings, spacing.window_s, &buffer, lead_in.as_deref()),
            origin_s,
            span_s: [start_s, span_s[1]],
            window_s: spacing.window_s,
            step_s: spacing.step_s,
            buffer,
            midnight_offset_s: 0.0,
            past_row: 0,
            next_number: 0.0,
            covered_until_s: 0.0,
            inferred_sign: None,
            collector,
            health,
            counter: Counter::new(observer, None),
        };
        if spacing.from_midnight {
            windows.align_with_midnight()?;
        }
        Ok(windows)
    }

    /// The median sampling step just before a time. A log may change its rate, so no single step holds for all of it.
    fn sample_step_s(&self, time_s: f64) -> f64 {
        let times = &self.buffer.time_s;
        let end =
            times.partition_point(|time| time - self.origin_s <= time_s).max(STEPS_FOR_MEDIAN + 1).min(times.len());
        let steps = times[end.saturating_sub(STEPS_FOR_MEDIAN + 1)..end].windows(2).map(|pair| pair[1] - pair[0]);
        median(&mut steps.collect::<Vec<_>>())
    }

    /// The first row at or after a time.
    fn row_at(&self, time_s: f64) -> usize {
        let edge_s = time_s - EDGE_TOLERANCE * self.sample_step_s(time_s);
        self.buffer.time_s.partition_point(|time| time - self.origin_s < edge_s)
    }

    /// The time of the buffer's last row.
    pub fn latest_s(&self) -> f64 {
        self.buffer.time_s[self.buffer.len() - 1] - self.origin_s
    }

    fn next_start_s(&self) -> f64 {
        self.span_s[0] + (self.next_number * self.step_s - self.midnight_offset_s).max(0.0)
    }

    /// Counts the steps from the midnight before the first row, on the log's clock.
    fn align_with_midnight(&mut self) -> Result<()> {
        let epoch = self.buffer.epoch.ok_or_else(|| input!("--midnight needs a log with dates, and this has none"))?;
        let since_midnight_s = (epoch.unix_s + epoch.zone_s + self.origin_s + self.span_s[0]).rem_euclid(DAY_S);
        self.midnight_offset_s = since_midnight_s % self.step_s;
        if self.midnight_offset_s >= self.window_s {
            self.next_number = 1.0;
        }
        Ok(())
    }

    fn next_end_s(&self) -> f64 {
        self.span_s[0] + (self.next_number * self.step_s - self.midnight_offset_s) + self.window_s
    }

    /// Advances the branches' state to this row of the buffer, unless it is there or beyond.
    fn advance_to(&mut self, row: usize) {
        if row > self.past_row {
            self.past.advance(&self.buffer, self.past_row..row + 1);
            self.past_row = row;
        }
    }

    /// Tries to tell the sign of a discharging current from these rows, and makes that sign positive.
    fn infer_sign(&mut self, rows: Range<usize>) {
        self.inferred_sign = sign_from_physics(&self.buffer.slice(rows));
        self.buffer.sign_unknown = self.inferred_sign.is_none();
        if self.inferred_sign == Some(Discharge::Negative) {
            self.buffer.negate_current();
            self.past.negate();
        }
    }

    /// Converts rows of the buffer to rows of the whole log.
    fn rows_in_log(&self, rows: &Range<usize>) -> Range<usize> {
        rows.start + self.trimmed_rows..rows.end + self.trimmed_rows
    }

    /// Closes the next window at `end_s`, and moves on to the one after it.
    fn close_next(&mut self, end_s: f64) -> Window<'a> {
        let number = self.next_number;
        let start_s = self.next_start_s();
        let rows = self.row_at(start_s)..self.row_at(end_s);
        if !rows.is_empty() {
            self.advance_to(rows.start);
        }
        if self.buffer.sign_unknown && rows.len() >= MIN_SAMPLES {
            self.infer_sign(rows.clone());
        }
        let empty_windows = match self.buffer.time_s.get(rows.start) {
            Some(next_sample_s) => ((next_sample_s - self.origin_s - end_s) / self.step_s).floor(),
            None => 0.0,
        };
        self.next_number += if empty_windows > MAX_EMPTY_WINDOWS { empty_windows } else { 1.0 };
        self.covered_until_s = end_s;
        let loggers = self.loggers.for_fits.clone();
        Window { number, span_s: [start_s, end_s], origin_s: self.origin_s, rows, past: self.past.clone(), loggers }
    }

    /// The rows of the buffer on which loggers are to be settled before this window. They may not all be there yet.
    fn rows_to_settle_on(&self, window: &Range<usize>) -> Option<Range<usize>> {
        if window.len() < MIN_SAMPLES {
            return None;
        }
        let due = self.loggers.rows_due(&self.rows_in_log(window))?;
        Some(due.start.saturating_sub(self.trimmed_rows)..due.end - self.trimmed_rows)
    }

    /// Settles the loggers that are not final on `rows`, as far as the log has those, and fits the window with them.
    fn settle_and_fit(&mut self, mut window: Window<'a>, mut rows: Range<usize>) -> Result<()> {
        let until_s = self.span_s[1].min(window.span_s[0] + LONGEST_SETTLING_S);
        let available_rows = self.buffer.time_s.partition_point(|time| time - self.origin_s <= until_s);
        rows.end = rows.end.min(available_rows).max(window.rows.end);
        let cells = self.loggers.unsettled_cells();
        let rows_in_log = self.rows_in_log(&rows);
        // If the window is nearly all of those rows, its standalone fit gives the loggers.
        let window_suffices = 4 * rows.len() <= 5 * window.rows.len() || !self.settings.finds_logger();
        if window_suffices && !self.loggers.any_is_final() {
            let standalone = window.fit_standalone(self.settings, &self.buffer)?;
            self.past = standalone.past;
            self.loggers.update(rows_in_log, standalone.loggers.into_iter().enumerate());
            if let Some(estimate) = leading_fit(&standalone.slice) {
                self.watch.set_baseline(estimate);
            }
            return self.deliver(&standalone.slice);
        }
        let mut part = self.buffer.part(rows);
        if cells.len() < self.buffer.channels.len() {
            part.to_mut().channels = cells.iter().map(|&cell| part.channels[cell].clone()).collect();
            part.to_mut().pack = None;
        }
        let (mut current, repaired) = screen_and_repair(self.settings, &part);
        let estimates = find_loggers(self.settings, &repaired, &mut current);
        // All cells share the current's logger, so it must not change once any cell's final logger depends on it.
        if !self.loggers.any_is_final() {
            self.past.set_current_logger(current);
        }
        self.loggers.update(rows_in_log, cells.into_iter().zip(estimates));
        window.past = self.past.clone();
        window.loggers = self.loggers.for_fits.clone();
        self.fit(vec![window])
    }

    fn deliver(&mut self, slice: &Slice) -> Result<()> {
        self.counter.tick()?;
        self.collector.track.epoch = self.buffer.epoch.map(|epoch| epoch.later(self.origin_s));
        self.collector.add(slice)
    }

    /// Fits windows and delivers them, up to the first in which the logger has changed.
    fn fit(&mut self, windows: Vec<Window<'a>>) -> Result<()> {
        let slices = parallel_map(windows.iter().collect(), |window| window.fit(self.settings, &self.buffer));
        self.batch_size = MAX_BATCH.min(2 * self.batch_size);
        for (window, slice) in windows.iter().zip(slices) {
            let slice = slice?;
            match self.refit_if_logger_changed(window, &slice)? {
                Some(standalone) => return self.restart_after_change(window, standalone),
                None => self.deliver(&slice)?,
            }
        }
        Ok(())
    }

    /// The window's standalone fit, if that shows other loggers than the settled ones, with which `slice` was fitted.
    fn refit_if_logger_changed(&mut self, window: &Window<'a>, slice: &Slice) -> Result<Option<StandaloneFit<'a>>> {
        let Some(settled) = leading_fit(slice) else { return Ok(None) };
        let has_settled_logger = self.settings.finds_logger() && window.loggers.iter().any(Option::is_some);
        if !has_settled_logger || !self.watch.suspects_change(settled) {
            return Ok(None);
        }
        let shows_change = |standalone: &StandaloneFit| {
            leading_fit(&standalone.slice)
                .is_some_and(|refit| refit.is_usable() && refit.shows_logger_change_from(settled))
        };
        // The pack's voltage is cheap to fit, so the cells are fitted only if it shows a change or is missing.
        let pack_fit = window.fit_pack_standalone(self.settings, &self.buffer)?;
        if pack_fit.as_ref().is_none_or(shows_change) {
            let standalone = window.fit_standalone(self.settings, &self.buffer)?;
            if shows_change(&standalone) {
                return Ok(Some(standalone));
            }
        }
        self.watch.set_baseline(settled);
        Ok(None)
    }

    /// Replaces the settled loggers by those of a window's standalone fit, and reopens the windows after it.
    fn restart_after_change(&mut self, window: &Window<'a>, standalone: StandaloneFit<'a>) -> Result<()> {
        let estimate = leading_fit(&standalone.slice).expect("its logger was compared");
        // Before the first window there is nothing to have changed from.
        if self.watch.has_baseline() {
            self.collector.track.logger_changes.push(LoggerChange {
                start_s: window.span_s[0],
                start_time: self.buffer.epoch.and_then(|epoch| epoch.text(self.origin_s + window.span_s[0])),
                logger: estimate.logger.clone(),
            });
        }
        self.watch.set_baseline(estimate);
        let rows = self.rows_in_log(&window.rows);
        self.loggers.restart(rows, standalone.loggers);
        self.past = standalone.past;
        self.past_row = window.rows.start;
        self.next_number = window.number + 1.0;
        self.covered_until_s = window.span_s[1];
        self.batch_size = MIN_BATCH;
        self.deliver(&standalone.slice)
    }

    /// Fits a window that has just closed, after settling the loggers if that is due.
    fn fit_alone(&mut self, window: Window<'a>) -> Result<()> {
        match self.rows_to_settle_on(&window.rows) {
            Some(rows) if !self.buffer.sign_unknown => self.settle_and_fit(window, rows),
            _ => self.fit(vec![window]),
        }
    }

    /// Fits every window that ends by `known_s`.
    pub fn close_until(&mut self, known_s: f64) -> Result<()> {
        let sample_s = self.sample_step_s(known_s.min(self.span_s[1]));
        let last_end_s = known_s.min(self.span_s[1] + sample_s) + EDGE_TOLERANCE * sample_s;
        let mut batch = Vec::new();
        loop {
            let end_s = self.next_end_s();
            let to_settle_on = self.rows_to_settle_on(&(self.row_at(self.next_start_s())..self.row_at(end_s)));
            let lacks_rows = !self.has_ended && to_settle_on.as_ref().is_some_and(|rows| rows.end > self.buffer.len());
            let can_close = end_s <= last_end_s && !lacks_rows;
            // Settling the loggers or the sign changes how later windows are fitted, so no batch may span that.
            let must_fit_alone = to_settle_on.is_some() || self.buffer.sign_unknown;
            if can_close && !must_fit_alone && batch.len() < self.batch_size {
                batch.push(self.close_next(end_s));
            } else if !batch.is_empty() {
                self.fit(std::mem::take(&mut batch))?;
            } else if can_close {
                let window = self.close_next(end_s);
                self.fit_alone(window)?;
            } else {
                return Ok(());
            }
        }
    }

    /// Removes the rows that no window needs from the buffer.
    pub fn trim(&mut self) {
        let row = self.row_at(self.next_start_s()).min(self.buffer.len() - 1);
        let kept = STEPS_FOR_MEDIAN.max(self.loggers.rows_to_keep());
        if row >= MIN_TRIMMED_ROWS + kept {
            self.advance_to(row);
            let removed = row - kept;
            self.buffer.remove_first(removed);
            self.past_row -= removed;
            self.trimmed_rows += removed;
        }
    }

    /// Appends the log's next rows to the buffer.
    pub fn add(&mut self, mut rows: Log) {
        if let Some(health) = &mut self.health {
            health.add(&rows);
        }
        if self.inferred_sign == Some(Discharge::Negative) {
            rows.negate_current();
        }
        self.buffer.append(rows);
    }

    /// Fits the rows after the last full window, if they are at least half a window or there is no other window.
    /// Otherwise it warns that they have no row.
    fn fit_tail(&mut self, end_s: f64, sample_s: f64, warnings: &mut Vec<Warning>) -> Result<()> {
        let tail_s = end_s - self.covered_until_s.max(self.next_start_s());
        let is_only_window = self.collector.track.rows.is_empty();
        let has_tail = tail_s > 1.5 * sample_s;
        let is_long_enough =
            tail_s >= 0.5 * self.step_s.min(self.window_s) && end_s - self.next_start_s() >= 0.5 * self.window_s;
        if is_only_window || (has_tail && is_long_enough) {
            let window = self.close_next(end_s);
            self.fit_alone(window)?;
        } else if has_tail {
            let message = format!("the last {tail_s:.0} s are too short for a window, and have no row");
            warnings.push(Warning::new(Code::ShortTail, message));
        }
        Ok(())
    }

    /// Fits the remaining windows once the log has ended, and completes the track.
    pub fn finish(mut self, mut warnings: Vec<Warning>, episodes: Episodes, observer: &Observer) -> Result<Track> {
        let sample_s = self.sample_step_s(self.latest_s().min(self.span_s[1]));
        // The last sample counts as lasting one sampling step.
        let end_s = (self.latest_s() + sample_s).min(self.span_s[1] + 0.5 * sample_s);
        require!(end_s > self.span_s[0], "--from is after the end of the log, which lasts {} s", self.latest_s());
        self.has_ended = true;
        self.close_until(end_s + 0.5 * sample_s)?;
        self.fit_tail(end_s, sample_s, &mut warnings)?;

        let any_fit_needed_sign = self.collector.track.rows.iter().any(|row| row.status() == Status::SignUnknown);
        require!(!(self.buffer.sign_unknown && any_fit_needed_sign), "{ASK_FOR_SIGN}");
        warnings.retain(|warning| !warning.is(Code::SignUndecided));
        let episodes_in_span = episodes.clone().shifted(-self.origin_s).within(self.span_s);
        warnings.splice(..0, episodes_in_span.warnings(self.buffer.epoch.map(|epoch| epoch.later(self.origin_s))));

        let windows_done = self.collector.track.slices().len();
        let health = match self.health {
            Some(pass) if self.collector.needs_health() => pass.finish(episodes, observer, windows_done)?,
            _ => None,
        };
        let mut track = self.collector.finish(warnings, health.as_ref())?;
        let clock = Instant::now();
        track.logger = self.loggers.summaries(&track.cells);
        // Freeing the buffer counts as time spent reading, as allocating it did.
        drop(self.buffer);
        track.read_s = clock.elapsed().as_secs_f64();
        Ok(track)
    }
}
