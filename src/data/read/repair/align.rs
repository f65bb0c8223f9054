//! Rows of whole samples, from a table whose channels are on separate rows or written only when they change.
//!
//! Every voltage keeps its own time, to within a steady offset that the estimator finds as a delay. A
//! row that has none still drives the model, and one whose voltage is only unchanged says so by repeating it.

use std::ops::Range;

use super::schedule::Schedule;
use super::sentinels::is_suspect;
use crate::data::read::table::columns::Places;
use crate::data::read::table::rows::Batch;
use crate::data::read::tally::{Kind, Repairs};
use crate::numeric::correlation;

/// So many rows show how a table is written.
const ENOUGH_ROWS: usize = 20_000;
/// One silence gets no more rows than this.
const MOST_FILLED: f64 = 1000.0;

/// A moment's values: the current, the voltages, and then what changes slowly.
#[derive(Clone)]
struct Row {
    time: f64,
    values: Vec<f64>,
}

impl Row {
    fn has_current(&self) -> bool {
        !self.values[0].is_nan()
    }
}

#[derive(Clone)]
pub(crate) struct Aligner {
    schedule: Schedule,
    places: Places,
    /// Whether the current keeps its value until it is written again, or is only sampled then.
    holds_current: bool,
    /// A poll that more rows may join.
    open: Option<Row>,
    /// Rows that wait for the next current.
    waiting: Vec<Row>,
    /// The last reading of each column, with its time.
    last: Vec<(f64, f64)>,
    last_time: f64,
}

impl Aligner {
    /// From a table's first rows. `None` if they are whole samples already.
    pub fn find(first: &Batch, places: &Places) -> Option<Self> {
        let voltages = places.voltages.clone();
        let rows = first.time.len().min(ENOUGH_ROWS);
        let witness = voltages.clone().find(|&k| first.values[k][..rows].iter().any(|value| !value.is_nan()));
        let schedule = Schedule::of(
            &first.time[..rows],
            &first.values[0][..rows],
            witness.map_or(&[], |k| &first.values[k][..rows]),
        )?;
        let last = vec![(f64::NAN, f64::NAN); first.values.len()];
        let held = Self {
            schedule,
            places: places.clone(),
            holds_current: true,
            open: None,
            waiting: Vec::new(),
            last,
            last_time: f64::NAN,
        };
        let Some(witness) = witness else { return Some(held) };
        // The voltage follows the true current, so it says which.
        let fit = |aligner: &Self| {
            let mut aligner = aligner.clone();
            let mut out = Batch::default();
            aligner.schedule.holds_voltage = false;
            aligner.take(first, 0..rows, true, &mut out, &mut Repairs::default());
            let both = out.values[0].iter().zip(&out.values[witness]).map(|(&current, &voltage)| [current, voltage]);
            let both: Vec<[f64; 2]> =
                both.filter(|pair| pair.iter().all(|&value| !value.is_nan() && !is_suspect(value))).collect();
            let over = |rows: usize| {
                correlation(both.windows(rows + 1).map(|run| (run[rows][0] - run[0][0], run[rows][1] - run[0][1])))
            };
            // A late voltage shows over more rows.
            over(1).powi(2) + over(4).powi(2)
        };
        let sampled = Self { holds_current: false, ..held.clone() };
        Some(if fit(&sampled) > 1.001 * fit(&held) { sampled } else { held })
    }

    /// Takes some rows of `raw`, and adds those that are ready to `out`. After the `last`, all are.
    pub fn take(&mut self, raw: &Batch, rows: Range<usize>, last: bool, out: &mut Batch, repairs: &mut Repairs) {
        out.values.resize(raw.values.len(), Vec::new());
        for k in rows {
            let mut row = Row { time: raw.time[k], values: raw.values.iter().map(|column| column[k]).collect() };
            if row.time.is_nan() {
                repairs.add(Kind::MissingRows, 1);
                continue;
            }
            row.time -= if row.has_current() { 0.0 } else { self.schedule.offset };
            let clashes = |open: &Row| {
                let mut pairs = open.values.iter().zip(&row.values).enumerate();
                // Every row of one poll may have what is only evidence.
                pairs.any(|(place, (a, b))| !a.is_nan() && !b.is_nan() && !self.places.is_only_evidence(place))
            };
            match self
                .open
                .as_mut()
                .filter(|open| (row.time - open.time).abs() <= self.schedule.tolerance && !clashes(open))
            {
                Some(open) => {
                    open.time = if row.has_current() { row.time } else { open.time };
                    open.values
                        .iter_mut()
                        .zip(row.values)
                        .filter(|(_, new)| !new.is_nan())
                        .for_each(|(old, new)| *old = new);
                    repairs.add(Kind::JoinedRows, 1);
                }
                None => self.open.replace(row).into_iter().for_each(|closed| self.close(closed, out, repairs)),
            }
        }
        if last {
            self.open.take().into_iter().for_each(|closed| self.close(closed, out, repairs));
            self.release(None, out, repairs);
        }
    }

    /// A poll has all that it will get. Those before it at which nothing changed get their rows too.
    fn close(&mut self, row: Row, out: &mut Batch, repairs: &mut Repairs) {
        let from = self.last_time;
        let silence = row.time - self.last_time;
        let polls = (silence / self.schedule.step).round();
        if self.holds_current
            && self.schedule.is_polled
            && silence <= self.schedule.most_silence
            && polls <= MOST_FILLED
        {
            let unchanged = |poll: usize| Row {
                time: from + silence * poll as f64 / polls,
                values: vec![f64::NAN; row.values.len()],
            };
            self.waiting.extend((1..polls as usize).map(unchanged));
        }
        self.last_time = row.time;
        if row.has_current() {
            self.release(Some(&row), out, repairs);
            self.give(row, out, repairs);
        } else {
            let is_overdue = row.time - self.last[0].0 > self.schedule.most_without_current || self.last[0].0.is_nan();
            self.waiting.push(row);
            if is_overdue {
                self.release(None, out, repairs);
            }
        }
    }

    /// Gives the waiting rows their current, up to the `next` one if that has come. In an outage they get none.
    fn release(&mut self, next: Option<&Row>, out: &mut Batch, repairs: &mut Repairs) {
        let (since, before) = self.last[0];
        let Some(until) = next.or(self.waiting.last()).map(|row| row.time) else { return };
        // A rest may last for as long as it likes.
        let is_known =
            until - since <= self.schedule.most_without_current || (self.holds_current && before.abs() <= 0.0);
        for mut row in std::mem::take(&mut self.waiting) {
            if is_known && self.holds_current {
                row.values[0] = before;
                repairs.add(Kind::HeldValues, 1);
            } else if let Some(next) =
                next.filter(|next| is_known && !is_suspect(before) && !is_suspect(next.values[0]))
            {
                row.values[0] = before + (next.values[0] - before) * (row.time - since) / (until - since);
                repairs.add(Kind::BridgedCurrents, 1);
            }
            self.give(row, out, repairs);
            self.last[0] = (since, before);
        }
    }

    fn give(&mut self, row: Row, out: &mut Batch, repairs: &mut Repairs) {
        out.time.push(row.time);
        for (k, (mut value, last)) in row.values.into_iter().zip(&mut self.last).enumerate() {
            if !value.is_nan() {
                *last = (row.time, value);
            } else if k >= self.places.voltages.end {
                value = last.1;
            } else if k > 0 && self.schedule.holds_voltage && row.time - last.0 <= self.schedule.most_without_voltage {
                value = last.1;
                repairs.add(Kind::HeldValues, 1);
            }
            out.values[k].push(value);
        }
    }
}
