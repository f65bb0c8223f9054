//! Merges readings into whole samples, for a table whose channels are on separate rows or are written only on a change.
//!
//! Rows that are close in time and fill different columns are one *poll* of the sensors. A poll without a current gets
//! the last one (zero-order hold) or a linear interpolation, whichever correlates better with the voltage.
//!
//! Every voltage keeps its time, to within a steady offset that the estimator finds as a delay. A row without a voltage
//! still drives the model. A voltage that is blank only because it has not changed is repeated.

use std::ops::Range;

use super::schedule::Schedule;
use super::sentinels::may_be_sentinel;
use crate::data::read::table::columns::Places;
use crate::data::read::table::rows::Batch;
use crate::data::read::tally::{Kind, Repairs};
use crate::numeric::correlation;

/// The number of first rows from which the schedule of the channels is inferred.
const INSPECTED_ROWS: usize = 20_000;
/// The most polls that are filled in between two rows.
const MAX_FILLED_POLLS: f64 = 1000.0;

/// The values at one time: the current, the voltages, and then the quantities that change slowly. NaN is a blank.
#[derive(Clone)]
struct Row {
    time: f64,
    values: Vec<f64>,
}

impl Row {
    fn has_current(&self) -> bool {
        !self.values[0].is_nan()
    }

    /// Whether both rows fill the same column. Every row of one poll may have the BMS's SOC and the monitored columns.
    fn clashes_with(&self, other: &Self, places: &Places) -> bool {
        let mut pairs = self.values.iter().zip(&other.values).enumerate();
        pairs.any(|(place, (a, b))| !a.is_nan() && !b.is_nan() && !places.is_only_evidence(place))
    }

    /// Adds the readings of another row of the same poll. The poll takes the time of its current.
    fn merge(&mut self, other: Self) {
        if other.has_current() {
            self.time = other.time;
        }
        for (value, new) in self.values.iter_mut().zip(other.values) {
            if !new.is_nan() {
                *value = new;
            }
        }
    }
}

#[derive(Clone, Copy)]
struct Reading {
    time: f64,
    value: f64,
}

#[derive(Clone)]
pub(crate) struct Aligner {
    schedule: Schedule,
    places: Places,
    /// Whether the current keeps its value until it is written again. If not, it is interpolated linearly.
    holds_current: bool,
    /// A poll that more rows may join.
    open_poll: Option<Row>,
    /// Rows that wait for the next current.
    waiting: Vec<Row>,
    /// The last reading of each column.
    last: Vec<Reading>,
    /// The time of the last poll that was closed.
    last_time: f64,
}

impl Aligner {
    /// Infers the alignment from a table's first rows. Returns `None` if they are whole samples already.
    pub fn find(first: &Batch, places: &Places) -> Option<Self> {
        let voltages = places.voltages.clone();
        let rows = first.time.len().min(INSPECTED_ROWS);
        let voltage_place = voltages.clone().find(|&k| first.values[k][..rows].iter().any(|value| !value.is_nan()));
        let schedule = Schedule::of(
            &first.time[..rows],
            &first.values[0][..rows],
            voltage_place.map_or(&[], |k| &first.values[k][..rows]),
        )?;
        let last = vec![Reading { time: f64::NAN, value: f64::NAN }; first.values.len()];
        let held = Self {
            schedule,
            places: places.clone(),
            holds_current: true,
            open_poll: None,
            waiting: Vec::new(),
            last,
            last_time: f64::NAN,
        };
        let Some(voltage_place) = voltage_place else { return Some(held) };
        let interpolated = Self { holds_current: false, ..held.clone() };
        let score = |aligner: &Self| aligner.correlation_score(first, rows, voltage_place);
        Some(if score(&interpolated) > 1.001 * score(&held) { interpolated } else { held })
    }

    /// How well the voltage follows the current when the first `rows` are aligned in this way.
    ///
    /// The score is the sum of the squared correlations of their changes over 1 row and over 4 rows. The longer lag
    /// allows for a voltage that is late.
    fn correlation_score(&self, first: &Batch, rows: usize, voltage_place: usize) -> f64 {
        let mut aligner = self.clone();
        aligner.schedule.holds_voltage = false;
        let mut aligned = Batch::default();
        aligner.take(first, 0..rows, true, &mut aligned, &mut Repairs::default());

        let is_usable = |value: f64| !value.is_nan() && !may_be_sentinel(value);
        let mut samples = Vec::new();
        for (&current, &voltage) in aligned.values[0].iter().zip(&aligned.values[voltage_place]) {
            if is_usable(current) && is_usable(voltage) {
                samples.push((current, voltage));
            }
        }
        let at_lag = |lag: usize| {
            correlation(samples.windows(lag + 1).map(|window| {
                let (from_current, from_voltage) = window[0];
                let (to_current, to_voltage) = window[lag];
                (to_current - from_current, to_voltage - from_voltage)
            }))
        };
        at_lag(1).powi(2) + at_lag(4).powi(2)
    }

    /// Takes some rows of `raw`, and adds the samples that are complete to `out`. If `is_last`, no sample is held back.
    pub fn take(&mut self, raw: &Batch, rows: Range<usize>, is_last: bool, out: &mut Batch, repairs: &mut Repairs) {
        out.values.resize(raw.values.len(), Vec::new());
        for k in rows {
            let mut row = Row { time: raw.time[k], values: raw.values.iter().map(|column| column[k]).collect() };
            if row.time.is_nan() {
                repairs.add(Kind::MissingRows, 1);
                continue;
            }
            if !row.has_current() {
                row.time -= self.schedule.offset;
            }
            match &mut self.open_poll {
                Some(poll)
                    if (row.time - poll.time).abs() <= self.schedule.tolerance
                        && !poll.clashes_with(&row, &self.places) =>
                {
                    poll.merge(row);
                    repairs.add(Kind::JoinedRows, 1);
                }
                _ => {
                    if let Some(previous) = self.open_poll.replace(row) {
                        self.close_poll(previous, out, repairs);
                    }
                }
            }
        }
        if is_last {
            if let Some(poll) = self.open_poll.take() {
                self.close_poll(poll, out, repairs);
            }
            self.release_waiting(None, out, repairs);
        }
    }

    /// Finishes a poll that no more rows will join. Earlier polls at which nothing was written get blank rows first.
    fn close_poll(&mut self, row: Row, out: &mut Batch, repairs: &mut Repairs) {
        let from = self.last_time;
        let silence = row.time - self.last_time;
        let polls = (silence / self.schedule.step).round();
        if self.holds_current
            && self.schedule.is_polled
            && silence <= self.schedule.max_row_wait
            && polls <= MAX_FILLED_POLLS
        {
            let unchanged = |poll: usize| Row {
                time: from + silence * poll as f64 / polls,
                values: vec![f64::NAN; row.values.len()],
            };
            self.waiting.extend((1..polls as usize).map(unchanged));
        }
        self.last_time = row.time;
        if row.has_current() {
            self.release_waiting(Some(&row), out, repairs);
            self.output(row, out, repairs);
        } else {
            let is_overdue =
                row.time - self.last[0].time > self.schedule.max_current_wait || self.last[0].time.is_nan();
            self.waiting.push(row);
            if is_overdue {
                self.release_waiting(None, out, repairs);
            }
        }
    }

    /// Outputs the waiting rows, with a current that is held or is interpolated up to `next`. In an outage they get
    /// none.
    fn release_waiting(&mut self, next: Option<&Row>, out: &mut Batch, repairs: &mut Repairs) {
        let last_current = self.last[0];
        let Reading { time: since, value: before } = last_current;
        let Some(until) = next.or(self.waiting.last()).map(|row| row.time) else { return };
        // A held current of 0 is a rest, which is never an outage, however long it lasts.
        let is_known = until - since <= self.schedule.max_current_wait || (self.holds_current && before.abs() <= 0.0);
        for mut row in std::mem::take(&mut self.waiting) {
            if is_known && self.holds_current {
                row.values[0] = before;
                repairs.add(Kind::HeldValues, 1);
            } else if is_known
                && let Some(next) = next
                && !may_be_sentinel(before)
                && !may_be_sentinel(next.values[0])
            {
                row.values[0] = before + (next.values[0] - before) * (row.time - since) / (until - since);
                repairs.add(Kind::BridgedCurrents, 1);
            }
            self.output(row, out, repairs);
            // A filled current is not a reading.
            self.last[0] = last_current;
        }
    }

    /// Appends a row to `out`. A blank slow quantity takes its last reading, and so does a voltage that is written on
    /// change.
    fn output(&mut self, row: Row, out: &mut Batch, repairs: &mut Repairs) {
        out.time.push(row.time);
        for (k, (mut value, last)) in row.values.into_iter().zip(&mut self.last).enumerate() {
            if !value.is_nan() {
                *last = Reading { time: row.time, value };
            } else if k >= self.places.voltages.end {
                value = last.value;
            } else if k > 0 && self.schedule.holds_voltage && row.time - last.time <= self.schedule.max_voltage_wait {
                value = last.value;
                repairs.add(Kind::HeldValues, 1);
            }
            out.values[k].push(value);
        }
    }
}
