//! Averaging a fast log whose voltage and current are not sampled together.
//!
//! A logger that reads the voltage a little before the current shows most of each step a sample
//! late. A fit would take only the rest for the series resistance, and be sure of it.

use crate::data::{Channel, Log};
use crate::error::Warning;

/// The period that the low-frequency circuits are meant for.
const PERIOD_S: f64 = 1.0;

/// The share of the voltage's response to a step of current, over two samples, that comes in the first.
fn prompt_share(log: &Log) -> Option<f64> {
    let (current, voltage) =
        (&log.current_a, &log.channels.iter().find(|channel| !channel.voltage_v[log.len() / 2].is_nan())?.voltage_v);
    let [mut count, mut squares, mut across, mut now, mut late, mut total] = [0.0; 6];
    for k in log.runs().flat_map(|run| run.skip(2)).take(20_000) {
        let (step, before, response) =
            (current[k] - current[k - 1], current[k - 1] - current[k - 2], voltage[k] - voltage[k - 1]);
        if !response.is_nan() {
            (count, squares, across) = (count + 1.0, squares + step * step, across + step * before);
            (now, late, total) = (now + response * step, late + response * before, total + response * response);
        }
    }
    // The regression of the response on this step and the one before.
    let determinant = squares * squares - across * across;
    let (prompt, delayed) =
        ((squares * now - across * late) / determinant, (squares * late - across * now) / determinant);
    let std_error = (total / count * squares / determinant).sqrt();
    ((delayed - prompt) * delayed.signum() > 5.0 * std_error && delayed.abs() > prompt.abs())
        .then(|| prompt / (prompt + delayed))
}

pub(crate) struct Averager {
    period_s: f64,
    origin_s: f64,
    /// The rows of a period that may go on in the next batch, and whether a gap lies before them.
    waiting: (Log, bool),
}

/// The means of a whole log over periods of this length. 0 leaves it as it is.
pub(crate) fn averaged(log: Log, period_s: f64) -> Log {
    match Averager::choose(&log, Some(period_s)).0 {
        Some(mut averager) => averager.average(log, true),
        None => log,
    }
}

impl Averager {
    /// From a log's first rows and `data.average_s`.
    pub fn choose(log: &Log, given_s: Option<f64>) -> (Option<Self>, Option<Warning>) {
        let Some(&origin_s) = log.time_s.first() else { return (None, None) };
        let over = |period_s: f64| (period_s > 0.0).then(|| Self { period_s, origin_s, waiting: Default::default() });
        if let Some(period_s) = given_s {
            return (over(period_s), None);
        }
        let Some(share) = prompt_share(log) else { return (None, None) };
        let finding = format!(
            "the voltage lags the current: only {:.0} % of its response comes in the same sample",
            100.0 * share.max(0.0)
        );
        if log.sampling().median_s <= 0.5 * PERIOD_S {
            let message =
                format!("{finding}, so the log is averaged over each second; `data.average_s = 0` keeps every sample");
            (over(PERIOD_S), Some(Warning::new("averaged", message)))
        } else {
            let message = format!(
                "{finding}; if the two are not sampled together, R0 is too low, and `data.average_s` of several steps corrects it"
            );
            (None, Some(Warning::new("voltage_lags", message)))
        }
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
        let is_gap = |k: usize| if k == 0 { after_gap } else { log.gaps.binary_search(&k).is_ok() };
        self.waiting = (log.slice(end..log.len()), is_gap(end));
        Log {
            time_s: starts.iter().map(|&k| self.origin_s + period(k) * self.period_s).collect(),
            current_a: means(&log.current_a),
            channels: log
                .channels
                .iter()
                .map(|channel| Channel { name: channel.name.clone(), voltage_v: means(&channel.voltage_v) })
                .collect(),
            soc: log.soc.as_ref().map(means),
            weight: log.weight.as_ref().map(means),
            gaps: (0..starts.len()).filter(|&k| is_gap(starts[k])).collect(),
            ..log
        }
    }
}
