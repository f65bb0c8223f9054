//! The fitted logger as the user sees it: a delay, a smoothing and stale readings, in seconds and in words.
//!
//! The fit has a filter over rows. Its delay and its smoothing are read from two points of its frequency response.

use serde::Serialize;

use crate::error::{Code, Warning};
use crate::estimate::prepare::{Freshness, PreparedLog, VoltageLogger};
use crate::model::Discretisation;
use crate::model::logger::{Filter, delays, place};

/// A delay of less than this many rows is not reported. The fit allows for it all the same.
const MIN_REPORTED_DELAY_ROWS: f64 = 0.03;
/// The least variance of the filter's impulse response, in rows squared, that is reported as a smoothing.
const MIN_SMOOTHING_VARIANCE: f64 = 0.2;
/// The least variance of the filter's impulse response, in rows squared, that is reported as noise in the current.
const MIN_NOISE_VARIANCE: f64 = 0.004;
/// The least ratio of lag to standard deviation for a smoothing. A smoothing lags by about the standard deviation of
/// its impulse response, and the filter that stands for noise does not lag.
const MIN_SMOOTHING_LAG_RATIO: f64 = 0.4;

/// How a log was recorded: what the settings state, and what the data show of the rest.
///
/// The data show only how the two channels differ. A smoothing that both have alike does no harm, and is not seen.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Logger {
    /// How late the voltage is, apart from any smoothing. Below 0, the current is late.
    pub delay_s: f64,
    /// The time constant of a smoothing of the voltage; 0 if there is none.
    pub voltage_smoothing_s: f64,
    /// The time constant of a smoothing of the current; 0 if there is none.
    pub current_smoothing_s: f64,
    /// Whether the current has noise or steps that the fit had to allow for.
    pub noisy_current: bool,
    /// What the current does between rows. Means of both channels are `Linear`.
    pub current_between_rows: Discretisation,
    /// How often the voltage is read, if not in every row.
    pub voltage_refresh_s: Option<f64>,
    /// How often the current is read, if not in every row.
    pub current_refresh_s: Option<f64>,
    /// The least change after which the voltage is written, if there is one.
    pub voltage_deadband_v: Option<f64>,
    /// The least change after which the current is written, if there is one.
    pub current_deadband_a: Option<f64>,
    /// The rows whose voltage only repeats an earlier reading.
    pub stale_voltages: usize,
    /// The rows whose current only repeats an earlier reading.
    pub stale_currents: usize,
    /// The rows whose current reads 0 although a current flowed.
    pub false_zeros: usize,
    /// All of this in words, with a sentence for each finding.
    pub findings: Vec<String>,
}

/// A filter, described as a delay and a smoothing.
struct FilterShape {
    /// Above 0 if the voltage is late, and below 0 if the current is.
    delay_rows: f64,
    /// A time constant: above 0 if the voltage is smoothed, and below 0 if the current is.
    smoothing_rows: f64,
    is_current_noise: bool,
}

impl FilterShape {
    /// The lag is the phase delay at a low frequency. The variance of the impulse response comes from the attenuation
    /// at a higher frequency `w`: an exponential smoothing has `1 / |gain|^2 = 1 + variance (2 - 2 cos w)`.
    fn new(filter: &Filter, late_rows: isize) -> Self {
        const LOW_RAD_PER_ROW: f64 = 1e-3;
        const HIGH_RAD_PER_ROW: f64 = 0.5;
        let gain = |radians: f64| filter.gain(&filter.values, &delays(radians, filter.taps_each_way()));
        let lag_rows = late_rows as f64 - gain(LOW_RAD_PER_ROW).arg() / LOW_RAD_PER_ROW;
        let power_gain = gain(HIGH_RAD_PER_ROW).norm_sqr();
        // A gain above 1 is the inverse of a smoothing of the current, and gets a negative variance.
        let attenuation = if power_gain < 1.0 { 1.0 / power_gain - 1.0 } else { 1.0 - power_gain };
        let variance = attenuation / (2.0 - 2.0 * HIGH_RAD_PER_ROW.cos());
        let signed_deviation = variance.abs().sqrt().copysign(variance);

        // A delay of part of a row spreads over two rows, so it has a variance with no smoothing.
        let fraction = lag_rows.abs().fract();
        let delay_variance = fraction * (1.0 - fraction);
        let voltage_variance = variance - delay_variance;
        let current_variance = variance.min(0.0).abs();

        let is_wide = current_variance.max(voltage_variance) > MIN_SMOOTHING_VARIANCE;
        let lags_like_smoothing = lag_rows / signed_deviation > MIN_SMOOTHING_LAG_RATIO;
        let has_smoothing_pole = variance > 0.0 && filter.values[place::POLE] > 0.2;
        let is_smoothing = is_wide && (lags_like_smoothing || has_smoothing_pole);
        if !is_smoothing {
            let is_current_noise = voltage_variance > MIN_NOISE_VARIANCE + 0.5 * delay_variance;
            return Self { delay_rows: lag_rows, smoothing_rows: 0.0, is_current_noise };
        }
        // The lag and the deviation differ by up to half a row with the kind of smoothing, so that much is no delay.
        let smoothing_rows = if (lag_rows - signed_deviation).abs() < 0.55 { lag_rows } else { signed_deviation };
        Self { delay_rows: lag_rows - smoothing_rows, smoothing_rows, is_current_noise: false }
    }
}

/// Rounds to two significant digits. The result prints with no exponent.
fn rounded(value: f64) -> f64 {
    format!("{value:.1e}").parse().unwrap_or(value)
}

fn refresh_period_s(freshness: Freshness) -> Option<f64> {
    match freshness {
        Freshness::Periodic { period_s } => Some(period_s),
        Freshness::EveryRow | Freshness::Deadband { .. } => None,
    }
}

fn deadband(freshness: Freshness) -> Option<f64> {
    match freshness {
        Freshness::Deadband { least_change, .. } => Some(least_change),
        Freshness::EveryRow | Freshness::Periodic { .. } => None,
    }
}

/// The number of rows of a channel that only repeat an earlier reading.
fn count_stale_rows(freshness: Freshness, time_s: &[f64], values: &[f64]) -> usize {
    if matches!(freshness, Freshness::EveryRow) {
        return 0;
    }
    let is_fresh = freshness.fresh_rows(time_s, values);
    is_fresh.iter().zip(values).filter(|&(&is_fresh, value)| !is_fresh && !value.is_nan()).count()
}

/// The finding on a channel that has a refresh period or a deadband. The deadband is in `unit`.
fn staleness_finding(
    channel: &str,
    refresh_s: Option<f64>,
    deadband: Option<f64>,
    unit: &str,
    stale_rows: usize,
) -> Option<String> {
    let when = match refresh_s {
        Some(period_s) => format!("refreshed every {} s", rounded(period_s)),
        None => format!("written only after a change of {} {unit}", rounded(deadband?)),
    };
    Some(format!("the {channel} is {when} ({stale_rows} rows repeat it)"))
}

impl Logger {
    pub(crate) fn new(log: &PreparedLog, cell: usize, fitted: &VoltageLogger) -> Self {
        let whole = log.whole;
        let current = log.current;
        let stated = &log.settings.logger;
        let shape = FilterShape::new(&fitted.filter, fitted.whole_delay_rows);
        // Adding 0 turns -0 into 0.
        let to_seconds = |rows: f64| rows * fitted.step_s + 0.0;
        let voltage_smoothing_s = to_seconds(shape.smoothing_rows.max(0.0));
        let current_smoothing_s = to_seconds((-shape.smoothing_rows).max(0.0));
        let current_deadband_a = deadband(current.freshness);
        let stale_currents = if current_deadband_a.is_some() {
            count_stale_rows(current.freshness, &whole.time_s, &whole.current_a)
        } else {
            current.stale_rows
        };
        let is_euler = current.discretisation == Discretisation::Euler;
        let mut logger = Self {
            delay_s: stated.delay_s.unwrap_or(to_seconds(shape.delay_rows)),
            voltage_smoothing_s: stated.voltage_smoothing_s.map_or(voltage_smoothing_s, |seconds| seconds.0),
            current_smoothing_s: stated.current_smoothing_s.map_or(current_smoothing_s, |seconds| seconds.0),
            noisy_current: shape.is_current_noise && !stated.states_smoothing(),
            current_between_rows: if is_euler { Discretisation::Hold } else { fitted.filter.nearest_discretisation() },
            voltage_refresh_s: refresh_period_s(fitted.freshness),
            current_refresh_s: refresh_period_s(current.freshness),
            voltage_deadband_v: deadband(fitted.freshness),
            current_deadband_a,
            stale_voltages: count_stale_rows(fitted.freshness, &whole.time_s, &whole.channels[cell].voltage_v),
            stale_currents,
            false_zeros: current.false_zeros,
            findings: Vec::new(),
        };
        logger.findings = logger.describe(fitted.step_s);
        if fitted.is_assumed_ideal {
            // This follows the finding on the discretisation, which is the last.
            let meaning =
                "that was assumed, so the series resistance includes every process that is faster than a step";
            logger.findings.push(meaning.to_owned());
        }
        logger
    }

    /// The logger of one cell, where `self` is that of its pack. The cell's voltage is `later_s` behind the pack's.
    pub(crate) fn for_cell(&self, fitted: &VoltageLogger, stale_voltages: usize, later_s: f64) -> Self {
        let mut cell = Self {
            delay_s: self.delay_s + later_s,
            voltage_refresh_s: refresh_period_s(fitted.freshness),
            voltage_deadband_v: deadband(fitted.freshness),
            stale_voltages,
            ..self.clone()
        };
        cell.findings = cell.describe(fitted.step_s);
        // The cell keeps the findings that were added after those on the pack's fields.
        let described = self.describe(fitted.step_s).len();
        cell.findings.extend(self.findings.iter().skip(described).cloned());
        cell
    }

    /// A sentence for each finding in the other fields.
    fn describe(&self, step_s: f64) -> Vec<String> {
        let mut findings = Vec::new();
        if self.delay_s.abs() >= MIN_REPORTED_DELAY_ROWS * step_s {
            let channel = if self.delay_s > 0.0 { "voltage" } else { "current" };
            findings.push(format!("the {channel} is {} s late", rounded(self.delay_s.abs())));
        }
        for (channel, tau_s) in [("voltage", self.voltage_smoothing_s), ("current", self.current_smoothing_s)] {
            if tau_s > 0.0 {
                findings.push(format!("the {channel} is smoothed over {} s", rounded(tau_s)));
            }
        }
        if self.noisy_current {
            findings.push("the current is noisy or coarse".to_owned());
        }
        let deadband_mv = self.voltage_deadband_v.map(|deadband_v| 1e3 * deadband_v);
        let deadband_a = self.current_deadband_a;
        findings.extend(staleness_finding("voltage", self.voltage_refresh_s, deadband_mv, "mV", self.stale_voltages));
        findings.extend(staleness_finding("current", self.current_refresh_s, deadband_a, "A", self.stale_currents));
        if self.false_zeros > 0 {
            findings.push(format!("the current reads 0 in {} rows where it was not", self.false_zeros));
        }
        let discretisation = match self.current_between_rows {
            Discretisation::Linear => "the current changes linearly between rows",
            Discretisation::Mean => "each current is the mean since the row before",
            Discretisation::Hold | Discretisation::Euler => "the current is held until the next row",
        };
        findings.push(discretisation.to_owned());
        findings
    }

    /// Whether one channel is late or smoothed against the other, by enough to be reported.
    pub(crate) fn has_lag(&self, step_s: f64) -> bool {
        self.delay_s.abs() >= MIN_REPORTED_DELAY_ROWS * step_s
            || self.voltage_smoothing_s > 0.0
            || self.current_smoothing_s > 0.0
    }

    /// Whether either logger has a kind of fault that the other lacks, apart from a lag and the discretisation.
    pub(crate) fn faults_differ_from(&self, other: &Self) -> bool {
        let faults = |logger: &Self| {
            [
                logger.noisy_current,
                logger.voltage_refresh_s.is_some(),
                logger.current_refresh_s.is_some(),
                logger.voltage_deadband_v.is_some(),
                logger.current_deadband_a.is_some(),
                logger.false_zeros > 0,
            ]
        };
        faults(self) != faults(other)
    }

    /// By how much the voltage trails the current, by delay and smoothing together.
    pub(crate) fn lag_s(&self) -> f64 {
        self.delay_s + self.voltage_smoothing_s - self.current_smoothing_s
    }

    /// Warns if the voltage shows most of each step a row late, or later. The findings say so too, but programs look
    /// for this warning's code.
    pub(crate) fn lag_warning(&self, step_s: f64) -> Option<Warning> {
        let lag_s = self.lag_s();
        let message = format!("the voltage lags the current by {} s, which the fit allows for", rounded(lag_s));
        (lag_s > 0.5 * step_s).then(|| Warning::new(Code::VoltageLags, message))
    }
}
