//! What was found of a logger, in seconds and in words.

use serde::Serialize;

use crate::error::{Code, Warning};
use crate::estimate::prepare::{Freshness, PreparedLog, VoltageLogger};
use crate::model::Discretisation;
use crate::model::logger::{Filter, delays, place};

/// A delay of less than this share of a row is not worth words. The fit has it all the same.
const LEAST_DELAY: f64 = 0.03;
/// In rows squared. A filter that spreads less is no smoothing, and one that spreads less again is no noise.
const LEAST_SMOOTHING: f64 = 0.2;
const LEAST_BLUR: f64 = 0.004;
/// A smoothing lags by about its spread, and noise not at all. This share of the spread parts them.
const LAG_OF_SMOOTHING: f64 = 0.4;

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
    /// The same of the current.
    pub current_smoothing_s: f64,
    /// Whether the current has noise or steps that the fit had to allow for.
    pub noisy_current: bool,
    /// What the current does between rows. Means of both channels are `Linear`.
    pub current_between_rows: Discretisation,
    /// How often the voltage is read, if not in every row.
    pub voltage_refresh_s: Option<f64>,
    /// The same of the current.
    pub current_refresh_s: Option<f64>,
    /// The least change after which the voltage is written, if there is one.
    pub voltage_deadband_v: Option<f64>,
    /// The same of the current.
    pub current_deadband_a: Option<f64>,
    /// The rows whose voltage only repeats an earlier reading.
    pub stale_voltages: usize,
    /// The rows whose current does.
    pub stale_currents: usize,
    /// The rows whose current reads 0 and was not.
    pub false_zeros: usize,
    /// The same in words, a sentence for each finding.
    pub findings: Vec<String>,
}

/// A filter as a delay, and a smoothing that is of the voltage if above 0. In rows.
struct Shape {
    delay: f64,
    smoothing: f64,
    is_noise: bool,
}

impl Shape {
    /// The lag is the phase of slow changes, and the spread the loss of faster ones.
    fn of(filter: &Filter, late_rows: isize) -> Self {
        const SLOW: f64 = 1e-3;
        const FASTER: f64 = 0.5;
        let gain = |radians: f64| filter.gain(&filter.values, &delays(radians, filter.reach()));
        let lag = late_rows as f64 - gain(SLOW).arg() / SLOW;
        let power = gain(FASTER).norm_sqr();
        let variance = if power < 1.0 { 1.0 / power - 1.0 } else { 1.0 - power } / (2.0 - 2.0 * FASTER.cos());
        // A delay of part of a row spreads over two rows.
        let of_delay = lag.abs().fract() * (1.0 - lag.abs().fract());
        let excess = variance - of_delay;
        let spread = variance.abs().sqrt().copysign(variance);
        let is_smoothing = variance.min(0.0).abs().max(excess) > LEAST_SMOOTHING
            && (lag / spread > LAG_OF_SMOOTHING || (variance > 0.0 && filter.values[place::POLE] > 0.2));
        if !is_smoothing {
            return Self { delay: lag, smoothing: 0.0, is_noise: excess > LEAST_BLUR + 0.5 * of_delay };
        }
        // Within half a row, the two depend on what kind of smoothing it is.
        let smoothing = if (lag - spread).abs() < 0.55 { lag } else { spread };
        Self { delay: lag - smoothing, smoothing, is_noise: false }
    }
}

/// To two digits, with no exponent.
fn rounded(value: f64) -> f64 {
    format!("{value:.1e}").parse().unwrap_or(value)
}

fn period_and_band(freshness: Freshness) -> (Option<f64>, Option<f64>) {
    match freshness {
        Freshness::EveryRow => (None, None),
        Freshness::Every { period_s } => (Some(period_s), None),
        Freshness::AfterChange { least_change, .. } => (None, Some(least_change)),
    }
}

fn stale_rows(freshness: Freshness, time_s: &[f64], values: &[f64]) -> usize {
    if matches!(freshness, Freshness::EveryRow) {
        return 0;
    }
    freshness
        .fresh_rows(time_s, values)
        .iter()
        .zip(values)
        .filter(|&(&is_fresh, value)| !is_fresh && !value.is_nan())
        .count()
}

impl Logger {
    pub(crate) fn new(log: &PreparedLog, cell: usize, found: &VoltageLogger) -> Self {
        let whole = log.whole;
        let current = log.current;
        let shape = Shape::of(&found.filter, found.late_rows);
        let (voltage_refresh_s, voltage_deadband_v) = period_and_band(found.freshness);
        let (current_refresh_s, current_deadband_a) = period_and_band(current.freshness);
        let held = current_deadband_a.map(|_| stale_rows(current.freshness, &whole.time_s, &whole.current_a));
        let stated = &log.settings.logger;
        let seconds = |given: Option<crate::values::Seconds>, rows: f64| {
            given.map_or(rows.max(0.0) * found.step_s + 0.0, |given| given.0)
        };
        let mut logger = Self {
            delay_s: stated.delay_s.unwrap_or(shape.delay * found.step_s + 0.0),
            voltage_smoothing_s: seconds(stated.voltage_smoothing_s, shape.smoothing),
            current_smoothing_s: seconds(stated.current_smoothing_s, -shape.smoothing),
            noisy_current: shape.is_noise && !stated.states_smoothing(),
            current_between_rows: if current.rule == Discretisation::Euler {
                Discretisation::Hold
            } else {
                found.filter.nearest_rule()
            },
            voltage_refresh_s,
            current_refresh_s,
            voltage_deadband_v,
            current_deadband_a,
            stale_voltages: stale_rows(found.freshness, &whole.time_s, &whole.channels[cell].voltage_v),
            stale_currents: held.unwrap_or(current.stale_rows),
            false_zeros: current.false_zeros,
            findings: Vec::new(),
        };
        logger.findings = logger.words(found.step_s);
        if found.is_assumed {
            let meaning = "that was assumed, so the series resistance has all that is faster than a step";
            logger.findings.push(meaning.to_owned());
        }
        logger
    }

    /// That of a cell whose pack has this one.
    pub(crate) fn of_cell(&self, found: &VoltageLogger, stale_voltages: usize, later_s: f64) -> Self {
        let (voltage_refresh_s, voltage_deadband_v) = period_and_band(found.freshness);
        let delay_s = self.delay_s + later_s;
        let own = Self { delay_s, voltage_refresh_s, voltage_deadband_v, stale_voltages, ..self.clone() };
        let more = self.findings.iter().skip(self.words(found.step_s).len()).cloned();
        Self { findings: own.words(found.step_s).into_iter().chain(more).collect(), ..own }
    }

    fn words(&self, step_s: f64) -> Vec<String> {
        let mut words = Vec::new();
        if self.delay_s.abs() >= LEAST_DELAY * step_s {
            let late = if self.delay_s > 0.0 { "voltage" } else { "current" };
            words.push(format!("the {late} is {} s late", rounded(self.delay_s.abs())));
        }
        for (channel, tau_s) in [("voltage", self.voltage_smoothing_s), ("current", self.current_smoothing_s)] {
            words.extend((tau_s > 0.0).then(|| format!("the {channel} is smoothed over {} s", rounded(tau_s))));
        }
        words.extend(self.noisy_current.then(|| "the current is noisy or coarse".to_owned()));
        let channels = [
            (
                "voltage",
                self.voltage_refresh_s,
                self.voltage_deadband_v.map(|band| (1e3 * band, "mV")),
                self.stale_voltages,
            ),
            ("current", self.current_refresh_s, self.current_deadband_a.map(|band| (band, "A")), self.stale_currents),
        ];
        for (channel, refresh_s, band, stale) in channels {
            let when = refresh_s.map(|period_s| format!("refreshed every {} s", rounded(period_s)));
            let when =
                when.or(band.map(|(band, unit)| format!("written only after a change of {} {unit}", rounded(band))));
            words.extend(when.map(|when| format!("the {channel} is {when} ({stale} rows repeat it)")));
        }
        let zeros = self.false_zeros;
        words.extend((zeros > 0).then(|| format!("the current reads 0 in {zeros} rows where it was not")));
        words.push(
            match self.current_between_rows {
                Discretisation::Linear => "the current changes linearly between rows",
                Discretisation::Mean => "each current is the mean since the row before",
                Discretisation::Hold | Discretisation::Euler => "the current is held until the next row",
            }
            .to_owned(),
        );
        words
    }

    /// Whether one channel is late or smoothed against the other, by enough to be reported.
    pub(crate) fn has_lag(&self, step_s: f64) -> bool {
        self.delay_s.abs() >= LEAST_DELAY * step_s || self.voltage_smoothing_s > 0.0 || self.current_smoothing_s > 0.0
    }

    /// Whether one has a kind of fault that the other lacks, apart from a lag and the rule between rows.
    pub(crate) fn has_other_faults_than(&self, other: &Self) -> bool {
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

    /// For programs that look for this code: a voltage that shows most of each step a row late, or later.
    pub(crate) fn lag_warning(&self, step_s: f64) -> Option<Warning> {
        let lag_s = self.lag_s();
        let message = format!("the voltage lags the current by {} s, which the fit allows for", rounded(lag_s));
        (lag_s > 0.5 * step_s).then(|| Warning::new(Code::VoltageLags, message))
    }
}
