//! A validated log of current and voltage, and the operations that cut, copy and extend it.

use std::borrow::Cow;
use std::ops::Range;
use std::path::PathBuf;

use super::Sampling;
use super::alarms::Episodes;
use super::epoch::Epoch;
use super::sampling::is_gap;
use super::span::Span;
use crate::error::{Code, Result, Warning, input, require};

/// A date in seconds resolves only 2e-7 s, and that must not move a sample across `--from` or `--until`.
const ROUND_OFF_S: f64 = 1e-6;

pub(crate) const ASK_FOR_SIGN: &str =
    "the sign of the current cannot be told from this log; give --discharge positive or --discharge negative";

/// One cell's voltage. NaN marks a sample that has none.
#[derive(Clone, Debug)]
pub(crate) struct Channel {
    pub name: String,
    pub voltage_v: Vec<f64>,
}

impl Channel {
    pub fn slice(&self, rows: Range<usize>) -> Self {
        Self { name: self.name.clone(), voltage_v: self.voltage_v[rows].to_vec() }
    }
}

/// The voltages of a pack's cells, in a log that also has the pack's voltage.
#[derive(Clone, Debug)]
pub(crate) struct CellReadings {
    pub channels: Vec<Channel>,
    /// Whether there are just two channels: the voltages of the highest cell and of the lowest.
    pub are_extremes: bool,
}

impl CellReadings {
    pub fn map(&self, change: impl FnMut(&Channel) -> Channel) -> Self {
        Self { channels: self.channels.iter().map(change).collect(), are_extremes: self.are_extremes }
    }
}

/// The current through one cell, or through several in series, and the voltage of each.
///
/// Times increase strictly, times and currents are finite, and a positive current discharges. If the
/// sign could not be told from a file, the log has a warning, and fitting it asks for `data.discharge`.
#[derive(Clone, Debug, Default)]
pub struct Log {
    /// The name of the log's file.
    pub(crate) name: Option<String>,
    /// The canonical path of that file.
    pub(crate) path: Option<PathBuf>,
    pub(crate) time_s: Vec<f64>,
    pub(crate) current_a: Vec<f64>,
    pub(crate) channels: Vec<Channel>,
    /// The whole battery's voltage, as a check on the cells'. Placeholders such as 65535 have not been removed from it.
    pub(crate) pack: Option<Channel>,
    /// The cells' voltages beside the pack's. Only `health` reads them.
    pub(crate) cell_readings: Option<CellReadings>,
    /// The episodes of alarm in the file's raw readings. `None` if the log is not the whole of what a reader gave.
    pub(crate) episodes: Option<Episodes>,
    /// The date at which the time is 0, if the file has dates.
    pub(crate) epoch: Option<Epoch>,
    pub(crate) soc: Option<Vec<f64>>,
    pub(crate) weight: Option<Vec<f64>>,
    /// The temperature, which is NaN where no probe has a valid reading.
    pub(crate) temperature_c: Option<Vec<f64>>,
    /// The first sample after each gap, across which the current is unknown.
    pub(crate) gaps: Vec<usize>,
    /// The current from the file's first sample up to this log's first, where a start was cut off.
    pub(crate) lead_in: Option<Box<Log>>,
    /// Whether the current is still as its file has it, because nothing showed which sign discharges.
    pub(crate) sign_unknown: bool,
    pub(crate) warnings: Vec<Warning>,
}

/// Appends to an optional column, if both logs have it.
fn extend_if_present(column: &mut Option<Vec<f64>>, next: Option<Vec<f64>>) {
    if let (Some(column), Some(next)) = (column, next) {
        column.extend(next);
    }
}

impl Log {
    /// The time of each sample.
    pub fn time_s(&self) -> &[f64] {
        &self.time_s
    }

    /// The current at each sample; positive discharges.
    pub fn current_a(&self) -> &[f64] {
        &self.current_a
    }

    /// The name and the voltages of each cell. NaN marks a sample that has no voltage.
    pub fn cells(&self) -> impl ExactSizeIterator<Item = (&str, &[f64])> {
        self.channels.iter().map(|channel| (channel.name.as_str(), channel.voltage_v.as_slice()))
    }

    /// The battery's temperature in Celsius, if the log has one. NaN marks a sample that has none.
    pub fn temperature_c(&self) -> Option<&[f64]> {
        self.temperature_c.as_deref()
    }

    /// The temperature with each missing value replaced by the last reading, or at the start by the first. `None` if
    /// there is no reading at all.
    pub(crate) fn filled_temperature_c(&self) -> Option<Vec<f64>> {
        let logged = self.temperature_c.as_deref()?;
        let mut last_c = logged.iter().copied().find(|celsius| !celsius.is_nan())?;
        let mut filled_c = logged.to_vec();
        for celsius in &mut filled_c {
            if celsius.is_nan() {
                *celsius = last_c;
            } else {
                last_c = *celsius;
            }
        }
        Some(filled_c)
    }

    /// What was repaired or assumed in reading it.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// Whether its `current_a` is a power in watts, as only `Want::Load` allows.
    pub(crate) fn is_of_power(&self) -> bool {
        self.warnings.iter().any(|warning| warning.is(Code::PowerProfile))
    }

    pub(crate) fn name(&self) -> &str {
        self.name.as_deref().unwrap_or("a log")
    }

    /// The time of the file's first sample, from which `--from` and `--until` count.
    pub(crate) fn origin_s(&self) -> f64 {
        self.lead_in.as_deref().unwrap_or(self).time_s[0]
    }

    pub(crate) fn len(&self) -> usize {
        self.time_s.len()
    }

    /// Marks as gaps the steps that are longer than `gap_s`, or without it those that are unusually long.
    pub(crate) fn find_gaps(&mut self, gap_s: Option<f64>) {
        self.gaps = (1..self.len()).filter(|&k| is_gap(&self.time_s, k, gap_s)).collect();
    }

    /// The runs of samples between gaps.
    pub(crate) fn runs(&self) -> impl Iterator<Item = Range<usize>> + Clone {
        let starts = std::iter::once(0).chain(self.gaps.iter().copied());
        starts.zip(self.gaps.iter().copied().chain([self.len()])).map(|(start, end)| start..end)
    }

    pub(crate) fn sampling(&self) -> Sampling {
        self.sampling_of(0..self.len())
    }

    /// The spacing in time of some rows.
    pub(crate) fn sampling_of(&self, rows: Range<usize>) -> Sampling {
        let runs = self.runs().map(|run| run.start.max(rows.start)..run.end.min(rows.end));
        Sampling::of(runs.filter(|run| !run.is_empty()).map(|run| &self.time_s[run]))
    }

    pub(crate) fn negate_current(&mut self) {
        self.current_a.iter_mut().for_each(|current| *current = -*current);
    }

    /// Replaces the current of some rows by linear interpolation between the row before them and the row after.
    pub(crate) fn bridge_current(&mut self, rows: Range<usize>) {
        let from_s = self.time_s[rows.start - 1];
        let from_a = self.current_a[rows.start - 1];
        let to_s = self.time_s[rows.end];
        let to_a = self.current_a[rows.end];
        for row in rows {
            self.current_a[row] = from_a + (to_a - from_a) * (self.time_s[row] - from_s) / (to_s - from_s);
        }
    }

    /// Gives the voltages of some rows no weight.
    pub(crate) fn leave_out(&mut self, rows: Range<usize>) {
        let length = self.len();
        self.weight.get_or_insert_with(|| vec![1.0; length])[rows].fill(0.0);
    }

    /// Appends the next rows of the same file. A gap at index 0 of `next` lies between the two logs.
    pub(crate) fn append(&mut self, next: Self) {
        if self.time_s.is_empty() {
            let gaps = next.gaps.iter().copied().filter(|&gap| gap > 0).collect();
            *self = Self { gaps, ..next };
            return;
        }
        let length = self.len();
        self.gaps.extend(next.gaps.iter().map(|gap| gap + length));
        self.epoch = self.epoch.or(next.epoch);
        self.time_s.extend(next.time_s);
        self.current_a.extend(next.current_a);
        for (channel, next) in self.channels.iter_mut().zip(next.channels) {
            channel.voltage_v.extend(next.voltage_v);
        }
        if let Some((pack, next)) = self.pack.as_mut().zip(next.pack) {
            pack.voltage_v.extend(next.voltage_v);
        }
        if let Some((cells, next)) = self.cell_readings.as_mut().zip(next.cell_readings) {
            for (cell, next) in cells.channels.iter_mut().zip(next.channels) {
                cell.voltage_v.extend(next.voltage_v);
            }
        }
        extend_if_present(&mut self.soc, next.soc);
        extend_if_present(&mut self.weight, next.weight);
        extend_if_present(&mut self.temperature_c, next.temperature_c);
    }

    pub(crate) fn remove_first(&mut self, rows: usize) {
        self.time_s.drain(..rows);
        self.current_a.drain(..rows);
        for channel in self.channels.iter_mut().chain(&mut self.pack) {
            channel.voltage_v.drain(..rows);
        }
        for column in [&mut self.soc, &mut self.weight, &mut self.temperature_c].into_iter().flatten() {
            column.drain(..rows);
        }
        self.gaps = self.gaps.iter().filter(|&&gap| gap > rows).map(|gap| gap - rows).collect();
    }

    /// A copy of some rows, without the voltages.
    pub(crate) fn current_only(&self, rows: Range<usize>) -> Self {
        let cut = |values: &Vec<f64>| values[rows.clone()].to_vec();
        Self {
            time_s: cut(&self.time_s),
            current_a: cut(&self.current_a),
            soc: self.soc.as_ref().map(cut),
            weight: self.weight.as_ref().map(cut),
            temperature_c: self.temperature_c.as_ref().map(cut),
            gaps: self
                .gaps
                .iter()
                .filter(|&&gap| gap > rows.start && gap < rows.end)
                .map(|gap| gap - rows.start)
                .collect(),
            sign_unknown: self.sign_unknown,
            name: self.name.clone(),
            path: self.path.clone(),
            epoch: self.epoch,
            ..Self::default()
        }
    }

    /// A copy of some rows.
    pub(crate) fn slice(&self, rows: Range<usize>) -> Self {
        let channels = self.channels.iter().map(|channel| channel.slice(rows.clone())).collect();
        let pack = self.pack.as_ref().map(|pack| pack.slice(rows.clone()));
        let cell_readings = self.cell_readings.as_ref().map(|cells| cells.map(|cell| cell.slice(rows.clone())));
        Self { channels, pack, cell_readings, warnings: self.warnings.clone(), ..self.current_only(rows) }
    }

    /// Some rows: the log itself if they are all of its rows, or else a copy.
    pub(crate) fn part(&self, rows: Range<usize>) -> Cow<'_, Self> {
        if rows.len() == self.len() { Cow::Borrowed(self) } else { Cow::Owned(self.slice(rows)) }
    }

    /// The ends of a span, in seconds since the file's first sample.
    pub(crate) fn span_s(&self, span: &Span) -> Result<[f64; 2]> {
        span.seconds(self.epoch.map(|epoch| epoch.later(self.origin_s())))
    }

    /// The samples from `from_s` to `until_s` after the first, both included.
    pub(crate) fn rows_within(&self, [from_s, until_s]: [f64; 2]) -> Range<usize> {
        let origin_s = self.origin_s();
        self.time_s.partition_point(|time| time - origin_s < from_s - ROUND_OFF_S)
            ..self.time_s.partition_point(|time| time - origin_s <= until_s + ROUND_OFF_S)
    }

    /// Keeps the samples of a span.
    pub(crate) fn cut(self, span: &Span) -> Result<Self> {
        let span_s = self.span_s(span)?;
        if let Some(epoch) = self.epoch
            && span.has_date()
            && self.rows_within(span_s).len() < 2
        {
            let from = epoch.text(self.time_s[0]).unwrap_or_default();
            let to = epoch.text(self.time_s[self.len() - 1]).unwrap_or_default();
            return Err(input!("--from and --until leave nothing of the log, which runs from {from} to {to}"));
        }
        self.select(span_s)
    }

    /// Keeps the samples of a span in seconds since the file's first sample. The current before it becomes the
    /// `lead_in`.
    pub(crate) fn select(self, span_s: [f64; 2]) -> Result<Self> {
        let rows = self.rows_within(span_s);
        let duration_s = self.time_s[self.len() - 1] - self.time_s[0];
        require!(
            rows.len() >= 2,
            "too few rows: --from and --until leave {} of a log that lasts {duration_s} s",
            rows.len()
        );
        if rows.len() == self.len() {
            return Ok(self);
        }
        // A lead-in ends with the first row of its log. That row is dropped here, since `cut` starts with it.
        let mut before =
            self.lead_in.as_deref().map_or_else(Self::default, |earlier| earlier.current_only(0..earlier.len() - 1));
        let after_gap = self.lead_in.as_ref().is_some_and(|earlier| earlier.gaps.last() == Some(&before.len()));
        let mut cut = self.current_only(0..rows.start + 1);
        if after_gap {
            cut.gaps.insert(0, 0);
        }
        before.append(cut);
        let in_log_s = span_s.map(|time_s| time_s + self.origin_s());
        let episodes = self.episodes.clone().map(|episodes| episodes.within(in_log_s));
        Ok(Self { lead_in: (before.len() > 1).then(|| Box::new(before)), episodes, ..self.slice(rows) })
    }

    /// A warning for each alarm of some episodes, which are on this log's clock.
    pub(crate) fn alarm_warnings(&self, episodes: Episodes) -> Vec<Warning> {
        episodes.shifted(-self.origin_s()).warnings(self.epoch.map(|epoch| epoch.later(self.origin_s())))
    }

    /// Fails unless it is known which sign discharges.
    pub(crate) fn require_sign(&self) -> Result<()> {
        let advice = self.warnings.iter().find(|warning| warning.is(Code::SignUndecided));
        require!(!self.sign_unknown, "{}", advice.map_or(ASK_FOR_SIGN, |warning| &warning.message));
        Ok(())
    }
}
