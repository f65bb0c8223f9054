//! Builds a [`Log`] from a stream's prepared rows: in order of time, with its gaps and its place in the calendar.

use super::{Stream, row_equality};
use crate::data::read::repair::timeline::Arrangement;
use crate::data::read::tally::Kind;
use crate::data::{Channel, Epoch, Log};
use crate::error::{Result, require};

impl Stream {
    /// Takes out the prepared rows whose order does not depend on later rows. The current keeps the file's sign.
    pub(super) fn emit(&mut self) -> Result<Log> {
        let mut time = std::mem::take(&mut self.pending.time);
        let are_equal = row_equality(&self.pending, &self.places);
        let arranged = self.timeline.arrange(&mut time, are_equal, self.rows.ended, &mut self.repairs);
        let strays = self.repairs.count(Kind::StrayTimes) + 4 * self.repairs.count(Kind::ClockResets);
        require!(
            strays <= 20.max(self.rows.count / 4),
            "time jumps back again and again; sort the rows, or name another column with --time-column"
        );
        self.pending.time = time.split_off(arranged.consumed);
        self.prepared_rows = self.pending.time.len();
        let columns = self.take_columns(&arranged);
        let mut log = self.build_log(columns, arranged);
        self.sign_changes.mend(&mut log)?;
        Ok(log)
    }

    /// Removes the consumed rows from each pending column, and returns those that are kept, in order of time.
    fn take_columns(&mut self, arranged: &Arrangement) -> Vec<Vec<f64>> {
        let mut columns = Vec::with_capacity(self.pending.values.len());
        for column in &mut self.pending.values {
            let waiting = column.split_off(arranged.consumed);
            let consumed = std::mem::replace(column, waiting);
            columns.push(match &arranged.rows {
                Some(rows) => rows.iter().map(|&row| consumed[row]).collect(),
                None => consumed,
            });
        }
        columns
    }

    /// Assigns the columns, which are in the order of `places`, to the quantities of a log.
    fn build_log(&mut self, mut columns: Vec<Vec<f64>>, arranged: Arrangement) -> Log {
        let Arrangement { time_s, gaps, .. } = arranged;
        let epoch = time_s.first().and_then(|&first_s| self.epoch(first_s));
        let cell_readings = self.cell_readings(columns.drain(self.places.monitored.clone()).collect());

        let mut columns = columns.into_iter();
        let mut next_column = || columns.next().unwrap_or_default();
        let current_a = next_column();
        let mut channels = Vec::with_capacity(self.selection.voltages.len());
        for column in &self.selection.voltages {
            channels.push(Channel { name: column.name(), voltage_v: next_column() });
        }
        let soc = self.selection.soc.as_ref().map(|_| next_column());
        let weight = self.selection.weight.as_ref().map(|_| next_column());
        let probe_readings: Vec<Vec<f64>> = self.places.temperatures.clone().map(|_| next_column()).collect();
        let mut temperature_c = self.thermometer.median_c(&probe_readings);
        if let Some(celsius) = self.constant_temperature_c {
            temperature_c = Some(vec![celsius; time_s.len()]);
        }
        let pack = match &self.selection.pack {
            Some(column) if channels.len() > 1 => {
                let voltage_v = next_column().into_iter().map(|value| column.unit.to_si(value)).collect();
                Some(Channel { name: column.name(), voltage_v })
            }
            _ => None,
        };
        Log {
            epoch,
            current_a,
            channels,
            soc,
            weight,
            temperature_c,
            pack,
            cell_readings,
            time_s,
            gaps,
            ..Log::default()
        }
    }

    /// The date at which the log's time is 0. `time_s` is the time of any row.
    ///
    /// The date comes from a time column that holds dates, Unix times or day numbers, or else from a column of dates
    /// beside the time.
    fn epoch(&self, time_s: f64) -> Option<Epoch> {
        let unit = self.selection.time.unit;
        let origin = self.time_origin.unwrap_or(0.0);
        let is_numeric = self.rows.clock_kind().is_none();
        let to_s = |time: f64| if is_numeric { unit.to_si(time - origin) } else { time };
        let origin_s = unit.to_si(origin);
        let from_number = || match unit.name {
            _ if !is_numeric => None,
            "d" => Epoch::of_day_number(origin_s),
            "min" | "h" => None,
            _ => Epoch::of_unix_time(origin_s, time_s),
        };
        let from_date_column = || self.rows.calendar()?.epoch(self.restarts.as_ref()?.origin_s()? + origin_s);
        let from_time_column = match &self.packed {
            Some(packed) => packed.epoch(),
            None => self.rows.epoch(&self.pending, to_s).or_else(from_number),
        };
        from_time_column.or_else(from_date_column)
    }
}
