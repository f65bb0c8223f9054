//! Windows of time, in one pass that holds little more than a window.

use std::ops::Range;
use std::time::Instant;

use super::collector::{Collector, Job, Sink};
use super::config::Spacing;
use super::health_pass::HealthPass;
use super::logger_watch::LoggerWatch;
use super::loggers::Loggers;
use super::past::Past;
use super::result::{LoggerChange, Status, Track, TrackRow};
use super::slice::{Slice, leading_fit};
use super::window::{OwnFit, Window};
use crate::data::{ASK_FOR_SIGN, Batches, DataConfig, Discharge, Episodes, Log, Source, Want, sign_from_physics};
use crate::error::{Code, Result, Warning, input, require};
use crate::estimate::{MIN_SAMPLES, PreparedLog, Settings, find_loggers, repaired};
use crate::numeric::{each, median};
use crate::progress::{Counter, Observer};

/// So many windows are fitted at once, at most and at least.
const BATCH: usize = 64;
const LEAST_BATCH: usize = 2;
/// A gap of more windows than this gets no rows.
const MAX_EMPTY_WINDOWS: f64 = 1000.0;
/// A time within this share of a step of an edge is on it. Round-off must not move a sample across.
const ON_EDGE: f64 = 1e-4;
/// The usual step at some place in the log is the median of so many.
const STEPS: usize = 21;
/// Rows are let go only so many at a time, as each time the others are moved.
const LEAST_TRIM: usize = 1024;
/// Over more than a week, the weather changes a cell too much for one fit to show its logger.
const LONGEST_SETTLING_S: f64 = 7.0 * DAY_S;
const DAY_S: f64 = 86_400.0;

struct Windows<'a> {
    settings: &'a Settings,
    window_s: f64,
    step_s: f64,
    /// The time of the log's first sample, and the part after it to use.
    origin_s: f64,
    span_s: [f64; 2],
    /// The first window would start so much earlier, and is cut short.
    lead_s: f64,
    /// The rows that windows may still need, and the past at row `anchor`.
    buffer: Log,
    past: Past<'a>,
    anchor: usize,
    /// How many rows came before the buffer's first, and whether any more will follow its last.
    trimmed: usize,
    has_ended: bool,
    loggers: Loggers,
    watch: LoggerWatch,
    /// How many windows are fitted at once. After a change of the logger it starts small, as another voids the rest.
    batch: usize,
    /// The number of the next window, and where the last one ended.
    next: f64,
    covered_s: f64,
    /// What the voltage showed, where the reader could not tell.
    found_sign: Option<Discharge>,
    collector: Collector<'a>,
    /// `None` where only the rows are wanted.
    health: Option<HealthPass<'a>>,
    counter: Counter<'a>,
}

impl<'a> Windows<'a> {
    /// The usual step just before a time. A log may change its rate, so there is no one for all of it.
    fn sample_s(&self, time_s: f64) -> f64 {
        let times = &self.buffer.time_s;
        let end = times.partition_point(|time| time - self.origin_s <= time_s).max(STEPS + 1).min(times.len());
        let steps = times[end.saturating_sub(STEPS + 1)..end].windows(2).map(|pair| pair[1] - pair[0]);
        median(&mut steps.collect::<Vec<_>>())
    }

    /// The first row at or after a time.
    fn row_at(&self, time_s: f64) -> usize {
        let edge_s = time_s - ON_EDGE * self.sample_s(time_s);
        self.buffer.time_s.partition_point(|time| time - self.origin_s < edge_s)
    }

    fn latest_s(&self) -> f64 {
        self.buffer.time_s[self.buffer.len() - 1] - self.origin_s
    }

    fn start_s(&self) -> f64 {
        self.span_s[0] + (self.next * self.step_s - self.lead_s).max(0.0)
    }

    /// Counts the steps from the midnight before the first row, on the log's own clock.
    fn align_with_midnight(&mut self) -> Result<()> {
        let epoch = self.buffer.epoch.ok_or_else(|| input!("--midnight needs a log with dates, and this has none"))?;
        let since_midnight_s = (epoch.unix_s + epoch.zone_s + self.origin_s + self.span_s[0]).rem_euclid(DAY_S);
        self.lead_s = since_midnight_s % self.step_s;
        if self.lead_s >= self.window_s {
            self.next = 1.0;
        }
        Ok(())
    }

    fn end_s(&self) -> f64 {
        self.span_s[0] + (self.next * self.step_s - self.lead_s) + self.window_s
    }

    fn advance_to(&mut self, row: usize) {
        if row > self.anchor {
            self.past.advance(&self.buffer, self.anchor..row + 1);
            self.anchor = row;
        }
    }

    fn close(&mut self, end_s: f64) -> Window<'a> {
        let number = self.next;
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
                self.past.negate();
            }
        }
        let idle = self
            .buffer
            .time_s
            .get(rows.start)
            .map_or(0.0, |time| ((time - self.origin_s - end_s) / self.step_s).floor());
        self.next += if idle > MAX_EMPTY_WINDOWS { idle } else { 1.0 };
        self.covered_s = end_s;
        let loggers = self.loggers.for_fits.clone();
        Window { number, span_s: [start_s, end_s], origin_s: self.origin_s, rows, past: self.past.clone(), loggers }
    }

    /// The rows of the buffer on which loggers are to be settled before this window. They may not all be there yet.
    fn rows_to_settle_on(&self, window: &Range<usize>) -> Option<Range<usize>> {
        let due = self.loggers.due(&(window.start + self.trimmed..window.end + self.trimmed))?;
        (window.len() >= MIN_SAMPLES).then(|| due.start.saturating_sub(self.trimmed)..due.end - self.trimmed)
    }

    /// Settles the open loggers on some rows, as far as the log has them, and fits the window through them.
    fn settle(&mut self, mut window: Window<'a>, mut rows: Range<usize>) -> Result<()> {
        let until_s = self.span_s[1].min(window.span_s[0] + LONGEST_SETTLING_S);
        let in_span = self.buffer.time_s.partition_point(|time| time - self.origin_s <= until_s);
        rows.end = rows.end.min(in_span).max(window.rows.end);
        let cells = self.loggers.open_cells();
        let in_log = rows.start + self.trimmed..rows.end + self.trimmed;
        // A window that is nearly all of those rows shows the loggers by its own fit.
        let suffices = 4 * rows.len() <= 5 * window.rows.len() || !self.settings.finds_logger();
        if suffices && !self.loggers.has_final() {
            let own = window.fit_with_own_loggers(self.settings, &self.buffer)?;
            self.past = own.past;
            self.loggers.learn(in_log, own.loggers.into_iter().enumerate());
            leading_fit(&own.slice).inspect(|estimate| self.watch.confirm(estimate));
            return self.deliver(&own.slice);
        }
        let mut part = self.buffer.part(rows);
        if cells.len() < self.buffer.channels.len() {
            part.to_mut().channels = cells.iter().map(|&cell| part.channels[cell].clone()).collect();
            part.to_mut().pack = None;
        }
        let (mut current, repaired) = repaired(self.settings, &part);
        let found = find_loggers(self.settings, &repaired, &mut current);
        // The current is one for all cells, and stays as it is once any of them rests on it.
        if !self.loggers.has_final() {
            self.past.adopt(current);
        }
        self.loggers.learn(in_log, cells.into_iter().zip(found));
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
        let slices = each(windows.iter().collect(), |window| window.fit(self.settings, &self.buffer));
        self.batch = BATCH.min(2 * self.batch);
        for (window, slice) in windows.iter().zip(slices) {
            let slice = slice?;
            match self.with_changed_logger(window, &slice)? {
                Some(own) => return self.go_on_from(window, own),
                None => self.deliver(&slice)?,
            }
        }
        Ok(())
    }

    /// The window's fit through loggers of its own, if its rows show those and not the settled ones.
    fn with_changed_logger(&mut self, window: &Window<'a>, slice: &Slice) -> Result<Option<OwnFit<'a>>> {
        let is_settled = self.settings.finds_logger() && window.loggers.iter().any(Option::is_some);
        let Some(settled) = leading_fit(slice).filter(|settled| is_settled && self.watch.suspects(settled)) else {
            return Ok(None);
        };
        let shows_change =
            |own: &OwnFit| leading_fit(&own.slice).is_some_and(|own| own.is_usable() && own.shows_change_from(settled));
        let of_pack = window.fit_pack_with_own_logger(self.settings, &self.buffer).transpose()?;
        if of_pack.as_ref().is_none_or(shows_change) {
            let own = window.fit_with_own_loggers(self.settings, &self.buffer)?;
            if shows_change(&own) {
                return Ok(Some(own));
            }
        }
        self.watch.confirm(settled);
        Ok(None)
    }

    /// Takes a window's own loggers in place of the settled ones, and opens the windows after it again.
    fn go_on_from(&mut self, window: &Window<'a>, own: OwnFit<'a>) -> Result<()> {
        let estimate = leading_fit(&own.slice).expect("its logger was compared");
        // Before the first window there is nothing to have changed from.
        if self.watch.has_begun() {
            self.collector.track.logger_changes.push(LoggerChange {
                start_s: window.span_s[0],
                start_time: self.buffer.epoch.and_then(|epoch| epoch.text(self.origin_s + window.span_s[0])),
                logger: estimate.logger.clone(),
            });
        }
        self.watch.confirm(estimate);
        let rows = window.rows.start + self.trimmed..window.rows.end + self.trimmed;
        self.loggers.start_again(rows, own.loggers);
        self.past = own.past;
        self.anchor = window.rows.start;
        self.next = window.number + 1.0;
        self.covered_s = window.span_s[1];
        self.batch = LEAST_BATCH;
        self.deliver(&own.slice)
    }

    /// Fits a window that has just closed, after settling the loggers if that is due.
    fn fit_alone(&mut self, window: Window<'a>) -> Result<()> {
        match self.rows_to_settle_on(&window.rows).filter(|_| !self.buffer.sign_unknown) {
            Some(rows) => self.settle(window, rows),
            None => self.fit(vec![window]),
        }
    }

    /// Fits every window that ends by `known_s`.
    fn close_until(&mut self, known_s: f64) -> Result<()> {
        let sample_s = self.sample_s(known_s.min(self.span_s[1]));
        let last_end_s = known_s.min(self.span_s[1] + sample_s) + ON_EDGE * sample_s;
        let mut waiting = Vec::new();
        loop {
            let end_s = self.end_s();
            let to_settle_on = self.rows_to_settle_on(&(self.row_at(self.start_s())..self.row_at(end_s)));
            let lacks_rows = !self.has_ended && to_settle_on.as_ref().is_some_and(|rows| rows.end > self.buffer.len());
            let can_close = end_s <= last_end_s && !lacks_rows;
            // Settling the loggers or the sign changes how later windows are fitted, so none may wait across that.
            let goes_alone = to_settle_on.is_some() || self.buffer.sign_unknown;
            if can_close && !goes_alone && waiting.len() < self.batch {
                waiting.push(self.close(end_s));
            } else if !waiting.is_empty() {
                self.fit(std::mem::take(&mut waiting))?;
            } else if can_close {
                let window = self.close(end_s);
                self.fit_alone(window)?;
            } else {
                return Ok(());
            }
        }
    }

    /// Lets go of the rows that no window needs.
    fn trim(&mut self) {
        let row = self.row_at(self.start_s()).min(self.buffer.len() - 1);
        let kept = STEPS.max(self.loggers.rows_to_keep());
        if row >= LEAST_TRIM + kept {
            self.advance_to(row);
            self.buffer.remove_first(row - kept);
            (self.anchor, self.trimmed) = (self.anchor - (row - kept), self.trimmed + row - kept);
        }
    }

    fn add(&mut self, mut rows: Log) {
        self.health.iter_mut().for_each(|health| health.add(&rows));
        if self.found_sign == Some(Discharge::Negative) {
            rows.negate_current();
        }
        self.buffer.append(rows);
    }

    /// The last sample stands for a step. A short tail gets a row if it is half a window, or the only one.
    fn finish(mut self, mut warnings: Vec<Warning>, episodes: Episodes, observer: &Observer) -> Result<Track> {
        let sample_s = self.sample_s(self.latest_s().min(self.span_s[1]));
        let end_s = (self.latest_s() + sample_s).min(self.span_s[1] + 0.5 * sample_s);
        require!(end_s > self.span_s[0], "--from is after the end of the log, which lasts {} s", self.latest_s());
        self.has_ended = true;
        self.close_until(end_s + 0.5 * sample_s)?;
        let left_s = end_s - self.covered_s.max(self.start_s());
        let first = self.collector.track.rows.is_empty();
        if left_s > 1.5 * sample_s || first {
            if first
                || (left_s >= 0.5 * self.step_s.min(self.window_s) && end_s - self.start_s() >= 0.5 * self.window_s)
            {
                let window = self.close(end_s);
                self.fit_alone(window)?;
            } else {
                warnings.push(Warning::new(
                    Code::ShortTail,
                    format!("the last {left_s:.0} s are too short for a window, and have no row"),
                ));
            }
        }
        let excited = self.collector.track.rows.iter().any(|row| row.status() == Status::SignUnknown);
        require!(!(self.buffer.sign_unknown && excited), "{ASK_FOR_SIGN}");
        warnings.retain(|warning| !warning.is(Code::SignUndecided));
        let done = self.collector.track.slices().len();
        let in_span = episodes.clone().shifted(-self.origin_s).within(self.span_s);
        warnings.splice(..0, in_span.warnings(self.buffer.epoch.map(|epoch| epoch.later(self.origin_s))));
        let health = match self.health.filter(|_| self.collector.needs_health()) {
            Some(health) => health.finish(episodes, observer, done)?,
            None => None,
        };
        let mut track = self.collector.finish(warnings, health.as_ref())?;
        let clock = Instant::now();
        track.logger = self.loggers.summaries(&track.cells);
        // Giving back the reader's memory is a cost of reading, as getting it was.
        drop(self.buffer);
        track.read_s = clock.elapsed().as_secs_f64();
        Ok(track)
    }
}

/// Fails if these rows come too slowly for the windows.
fn check_windows(rows: &Log, window_s: f64, step_s: f64) -> Result<()> {
    let sample_s = PreparedLog::sampling_of(rows)?.median_s;
    require!(
        window_s >= MIN_SAMPLES as f64 * sample_s,
        "--window ({window_s} s) must hold at least {MIN_SAMPLES} samples, which come every {sample_s} s"
    );
    require!(step_s >= sample_s * (1.0 - 1e-6), "--step ({step_s} s) is shorter than the {sample_s} s between samples");
    Ok(())
}

/// Which of a track's two passes over a live feed some windows are.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Pass {
    /// The only one over a file. It may wait for more rows to settle the loggers on, and it gives the result.
    Final,
    /// It gives each row as its window closes, through the loggers that the rows so far show.
    Prompt,
}

impl<'a> Windows<'a> {
    /// `buffer` has the log's first rows.
    fn new(
        job: &Job<'a>,
        mut buffer: Log,
        span_s: [f64; 2],
        spacing: Spacing,
        pass: Pass,
        sink: Sink<'a>,
    ) -> Result<Self> {
        let settings = job.settings;
        let mut collector = Collector::new(job, &buffer, false, sink);
        if pass == Pass::Prompt {
            collector.deliver_at_once();
        }
        let health = (pass == Pass::Final).then(|| HealthPass::new(settings, job.screening, &buffer, span_s));
        let lead_in = buffer.lead_in.take();
        let mut windows = Self {
            settings,
            trimmed: 0,
            has_ended: false,
            loggers: Loggers::new(settings, buffer.channels.len(), pass == Pass::Prompt),
            watch: LoggerWatch::default(),
            batch: BATCH,
            past: Past::new(settings, spacing.window_s, &buffer, lead_in.as_deref()),
            origin_s: lead_in.as_deref().unwrap_or(&buffer).time_s[0],
            span_s: [lead_in.map_or(span_s[0], |lead_in| buffer.time_s[0] - lead_in.time_s[0]), span_s[1]],
            window_s: spacing.window_s,
            step_s: spacing.step_s,
            buffer,
            lead_s: 0.0,
            anchor: 0,
            next: 0.0,
            covered_s: 0.0,
            found_sign: None,
            collector,
            health,
            counter: Counter::new(if pass == Pass::Final { job.observer } else { &None }, None),
        };
        if spacing.from_midnight {
            windows.align_with_midnight()?;
        }
        Ok(windows)
    }
}

/// A live feed is gone through twice at once, so that its rows come promptly and its result is that of a file.
pub(crate) fn track_windows(
    job: &Job,
    (source, config): (Source, &DataConfig),
    spacing: Spacing,
    sink: Sink,
) -> Result<Track> {
    let Spacing { window_s, step_s, .. } = spacing;
    let clock = Instant::now();
    let mut batches = Batches::open(source, config, Want::Cells)?;
    let is_live = batches.is_live();
    let mut buffer = Log::default();
    while let Some(rows) = if buffer.len() < MIN_SAMPLES { batches.next()? } else { None } {
        buffer.append(rows);
    }
    let mut suits = check_windows(&buffer, window_s, step_s);
    // A file may start too slowly for its windows, and speed up later. A feed is told at once.
    while let Some(rows) = if suits.is_err() && !is_live { batches.next()? } else { None } {
        suits = check_windows(&rows, window_s, step_s).or(suits);
        buffer.append(rows);
    }
    suits?;
    let span_s = batches.span_s(&buffer)?;
    let mut read_s = clock.elapsed().as_secs_f64();

    let mut to_caller = |row: &TrackRow| sink(row);
    let mut to_nobody = |_: &TrackRow| Ok(());
    let mut prompt = None;
    let mut windows = if is_live {
        prompt = Some(Windows::new(job, buffer.clone(), span_s, spacing, Pass::Prompt, &mut to_caller)?);
        Windows::new(job, buffer, span_s, spacing, Pass::Final, &mut to_nobody)?
    } else {
        Windows::new(job, buffer, span_s, spacing, Pass::Final, &mut to_caller)?
    };
    while windows.latest_s() <= span_s[1] {
        for pass in prompt.iter_mut().chain([&mut windows]) {
            pass.close_until(pass.latest_s())?;
        }
        let clock = Instant::now();
        let Some(rows) = batches.next()? else { break };
        windows.trim();
        read_s += clock.elapsed().as_secs_f64();
        if let Some(prompt) = &mut prompt {
            prompt.trim();
            prompt.add(rows.clone());
        }
        windows.add(rows);
    }
    if let Some(prompt) = prompt {
        prompt.finish(Vec::new(), Episodes::default(), &None)?;
    }
    let clock = Instant::now();
    let warnings = batches.warnings();
    read_s += clock.elapsed().as_secs_f64();
    let track = windows.finish(warnings, batches.episodes(), job.observer)?;
    Ok(Track { read_s: read_s + track.read_s, ..track })
}
