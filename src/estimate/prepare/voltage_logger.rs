//! How one cell's voltage was recorded: which readings are stale, the delay in whole rows, and a filter for the rest.
//!
//! This file gives the logger that is known before any fit. The `select` layer refines it.

use std::borrow::Cow;
use std::sync::Arc;

use super::freshness::Freshness;
use super::prepared_log::PreparedLog;
use crate::error::FitError;
use crate::model::logger::{Filter, place, pole_for_lag};
use crate::values::Seconds;

/// The pole of the slowest smoothing that the logger's columns can represent: a time constant of 32 rows.
pub const SLOWEST_POLE: f64 = 0.97;

#[derive(Clone, Debug)]
pub(crate) struct VoltageLogger {
    /// The duration of a row, in which the delay and the filter are counted.
    pub step_s: f64,
    pub freshness: Freshness,
    /// The voltage's delay in whole rows. The voltages are moved back by it, and the filter models what remains.
    pub whole_delay_rows: isize,
    pub filter: Filter,
    pub uncertainty: FilterUncertainty,
    /// Whether the ideal logger is used only because the data cannot tell the logger from the series resistance.
    pub is_assumed_ideal: bool,
    /// Whether the cell is fitted by its difference from the pack's mean cell.
    pub is_against_mean: bool,
    /// The logger of that mean cell, if its fit was usable.
    pub mean_cell_logger: Option<Arc<Self>>,
}

/// The posterior of a filter's leading values, averaged over all kinds of logger. It is empty if the user stated them.
#[derive(Clone, Debug)]
pub(crate) struct FilterUncertainty {
    /// The posterior mean less the chosen values.
    pub offset: Vec<f64>,
    /// The posterior covariance, in column-major order.
    pub covariance: Vec<f64>,
    /// Whether the data showed neither a logger nor a real cell's misfit, so that the log was taken as it is. The
    /// uncertainty then widens only the intervals, and not the standard errors.
    pub widens_only_intervals: bool,
}

impl VoltageLogger {
    /// The logger before any fit: the timing that the settings state, and the freshness that the voltages show.
    pub fn before_fit(log: &PreparedLog, cell: usize) -> Result<Self, FitError> {
        let stated = &log.settings.logger;
        let step_s = log.sampling.median_s;
        let freshness = voltage_freshness(log, cell);

        let in_rows = |duration: Option<Seconds>| duration.map_or(0.0, |seconds| seconds.0 / step_s);
        let delay_rows = stated.delay_s.unwrap_or(0.0) / step_s;
        let fractional_rows = delay_rows - delay_rows.round();
        let mut filter = Filter::ideal(log.current.discretisation);
        filter.values[place::POLE] = pole_for_lag(in_rows(stated.voltage_smoothing_s));
        filter.current_lag_rows = in_rows(stated.current_smoothing_s);
        // A delay of whole rows must not become a filter by round-off.
        filter.delay_rows = if fractional_rows.abs() > 1e-6 { fractional_rows } else { 0.0 };
        if filter.values[place::POLE].max(pole_for_lag(filter.current_lag_rows)) > SLOWEST_POLE {
            return Err(FitError::settings(format!(
                "the smoothing in `[logger]` is over more than 32 rows of {step_s} s; average the log first, with `data.average_s`"
            )));
        }
        if delay_rows.abs() * step_s > log.sampling.duration_s {
            return Err(FitError::settings("`logger.delay_s` is longer than the log"));
        }
        Ok(Self {
            step_s,
            freshness,
            whole_delay_rows: delay_rows.round() as isize,
            filter,
            uncertainty: FilterUncertainty { offset: Vec::new(), covariance: Vec::new(), widens_only_intervals: true },
            is_assumed_ideal: false,
            is_against_mean: false,
            mean_cell_logger: None,
        })
    }

    /// Whether a log with this median step may come from the same logger, judging by the step alone.
    pub fn matches_step(&self, step_s: f64) -> bool {
        (0.8..1.25).contains(&(step_s / self.step_s))
    }

    /// A cell's voltages, moved back by the delay in whole rows. The stale readings of a periodic refresh are NaN.
    pub fn aligned_voltages<'a>(&self, log: &PreparedLog<'a>, cell: usize) -> Cow<'a, [f64]> {
        let whole = log.whole;
        let mut voltage_v = Cow::Borrowed(whole.channels[cell].voltage_v.as_slice());
        if matches!(self.freshness, Freshness::Periodic { .. }) {
            let mut fresh = self.freshness.fresh_rows(&whole.time_s, &voltage_v);
            // A value that changes across a gap was read at an unknown time within the gap.
            for &gap in &whole.gaps {
                fresh[gap] = false;
            }
            for (volts, is_fresh) in voltage_v.to_mut().iter_mut().zip(fresh) {
                if !is_fresh {
                    *volts = f64::NAN;
                }
            }
        }
        if self.whole_delay_rows != 0 {
            for run in whole.runs() {
                move_back(&mut voltage_v.to_mut()[run], self.whole_delay_rows);
            }
        }
        voltage_v
    }
}

/// The refresh period or the deadband that the settings state, or else the one that the voltages show.
fn voltage_freshness(log: &PreparedLog, cell: usize) -> Freshness {
    let stated = &log.settings.logger;
    let step_s = log.sampling.median_s;
    let voltage_v = &log.whole.channels[cell].voltage_v;
    let stated_period = stated.voltage_refresh_s.map(|period| Freshness::with_period(period.0, step_s));
    if let Some(periodic @ Freshness::Periodic { .. }) = stated_period {
        return periodic;
    }
    let stated_deadband = stated.voltage_deadband_v.map(|deadband_v| Freshness::with_deadband(deadband_v, voltage_v));
    if let Some(deadband @ Freshness::Deadband { .. }) = stated_deadband {
        return deadband;
    }
    if !log.settings.finds_logger() {
        return Freshness::EveryRow;
    }
    // A setting that is present at this point switches its pattern off.
    match Freshness::find(&log.whole.time_s, voltage_v, step_s) {
        Freshness::Periodic { .. } if stated_period.is_some() => Freshness::EveryRow,
        Freshness::Deadband { .. } if stated_deadband.is_some() => Freshness::EveryRow,
        detected => detected,
    }
}

/// Moves values to earlier rows, or to later ones if `rows` is below 0. The vacated rows become NaN.
pub fn move_back(values: &mut [f64], rows: isize) {
    let moved = rows.unsigned_abs().min(values.len());
    let length = values.len();
    if rows > 0 {
        values.rotate_left(moved);
        values[length - moved..].fill(f64::NAN);
    } else {
        values.rotate_right(moved);
        values[..moved].fill(f64::NAN);
    }
}
