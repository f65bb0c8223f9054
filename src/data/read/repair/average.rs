//! Averages a log over periods of `data.average_s`, which count from its first row. Missing values are ignored.

use crate::data::{Channel, Log};

pub(crate) struct Averager {
    period_s: f64,
    origin_s: f64,
    /// The rows of a period that may go on in the next batch.
    waiting: Log,
    is_gap_before_waiting: bool,
}

/// The means of a whole log over periods of this length. 0 leaves it as it is.
pub(crate) fn averaged(log: Log, period_s: f64) -> Log {
    match Averager::new(&log, period_s) {
        Some(mut averager) => averager.average(log, true),
        None => log,
    }
}

/// The mean of the values that are not NaN, or NaN if there are none.
fn mean_of_present(values: &[f64]) -> f64 {
    let mut sum = 0.0;
    let mut count = 0.0;
    for value in values.iter().filter(|value| !value.is_nan()) {
        sum += value;
        count += 1.0;
    }
    sum / count
}

impl Averager {
    /// Starts at the first row of `log`. Returns `None` if the period is 0, or if there are no rows.
    pub fn new(log: &Log, period_s: f64) -> Option<Self> {
        let &origin_s = log.time_s.first()?;
        (period_s > 0.0).then(|| Self { period_s, origin_s, waiting: Log::default(), is_gap_before_waiting: false })
    }

    /// The mean of each period that is complete, at the time of its start. If `is_last`, the final period counts as
    /// complete.
    pub fn average(&mut self, rows: Log, is_last: bool) -> Log {
        let mut log = std::mem::take(&mut self.waiting);
        let after_gap = self.is_gap_before_waiting || (log.time_s.is_empty() && rows.gaps.first() == Some(&0));
        log.append(rows);
        let period = |k: usize| ((log.time_s[k] - self.origin_s) / self.period_s + 1e-6).floor();
        let mut starts: Vec<usize> = (0..log.len()).filter(|&k| k == 0 || period(k) > period(k - 1)).collect();
        let end = if is_last { log.len() } else { starts.pop().unwrap_or(0) };
        let means = |values: &Vec<f64>| -> Vec<f64> {
            let ends = starts.iter().skip(1).chain([&end]);
            starts.iter().zip(ends).map(|(&start, &end)| mean_of_present(&values[start..end])).collect()
        };
        let channel_means =
            |channel: &Channel| Channel { name: channel.name.clone(), voltage_v: means(&channel.voltage_v) };
        let is_gap = |k: usize| if k == 0 { after_gap } else { log.gaps.binary_search(&k).is_ok() };
        self.waiting = log.slice(end..log.len());
        self.is_gap_before_waiting = is_gap(end);
        Log {
            time_s: starts.iter().map(|&k| self.origin_s + period(k) * self.period_s).collect(),
            current_a: means(&log.current_a),
            channels: log.channels.iter().map(channel_means).collect(),
            pack: log.pack.as_ref().map(channel_means),
            cell_readings: log.cell_readings.as_ref().map(|cells| cells.map(channel_means)),
            soc: log.soc.as_ref().map(means),
            weight: log.weight.as_ref().map(means),
            temperature_c: log.temperature_c.as_ref().map(means),
            gaps: (0..starts.len()).filter(|&k| is_gap(starts[k])).collect(),
            ..log
        }
    }
}
