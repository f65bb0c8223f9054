//! The means of a log over periods of `data.average_s`.

use crate::data::{Channel, Log};

pub(crate) struct Averager {
    period_s: f64,
    origin_s: f64,
    /// The rows of a period that may go on in the next batch, and whether a gap lies before them.
    waiting: (Log, bool),
}

/// The means of a whole log over periods of this length. 0 leaves it as it is.
pub(crate) fn averaged(log: Log, period_s: f64) -> Log {
    match Averager::new(&log, period_s) {
        Some(mut averager) => averager.average(log, true),
        None => log,
    }
}

impl Averager {
    /// From a log's first rows. `None` if the period is 0.
    pub fn new(log: &Log, period_s: f64) -> Option<Self> {
        let &origin_s = log.time_s.first()?;
        (period_s > 0.0).then(|| Self { period_s, origin_s, waiting: Default::default() })
    }

    /// The mean of each period that is complete, at the time of its start.
    pub fn average(&mut self, rows: Log, last: bool) -> Log {
        let (mut log, mut after_gap) = std::mem::take(&mut self.waiting);
        after_gap |= log.time_s.is_empty() && rows.gaps.first() == Some(&0);
        log.append(rows);
        let period = |k: usize| ((log.time_s[k] - self.origin_s) / self.period_s + 1e-6).floor();
        let mut starts: Vec<usize> = (0..log.len()).filter(|&k| k == 0 || period(k) > period(k - 1)).collect();
        let end = if last { log.len() } else { starts.pop().unwrap_or(0) };
        let means = |values: &Vec<f64>| -> Vec<f64> {
            let mean = |(&start, &end): (&usize, &usize)| {
                let (sum, count) = values[start..end]
                    .iter()
                    .filter(|value| !value.is_nan())
                    .fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
                sum / count
            };
            starts.iter().zip(starts.iter().skip(1).chain([&end])).map(mean).collect()
        };
        let of_channel =
            |channel: &Channel| Channel { name: channel.name.clone(), voltage_v: means(&channel.voltage_v) };
        let is_gap = |k: usize| if k == 0 { after_gap } else { log.gaps.binary_search(&k).is_ok() };
        self.waiting = (log.slice(end..log.len()), is_gap(end));
        Log {
            time_s: starts.iter().map(|&k| self.origin_s + period(k) * self.period_s).collect(),
            current_a: means(&log.current_a),
            channels: log.channels.iter().map(of_channel).collect(),
            pack: log.pack.as_ref().map(of_channel),
            cell_readings: log.cell_readings.as_ref().map(|cells| cells.map(of_channel)),
            soc: log.soc.as_ref().map(means),
            weight: log.weight.as_ref().map(means),
            temperature_c: log.temperature_c.as_ref().map(means),
            gaps: (0..starts.len()).filter(|&k| is_gap(starts[k])).collect(),
            ..log
        }
    }
}
