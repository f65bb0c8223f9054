//! How one cell's voltage was recorded, as far as that is known.

use std::borrow::Cow;
use std::sync::Arc;

use super::freshness::Freshness;
use super::prepared_log::PreparedLog;
use crate::error::FitError;
use crate::model::logger::{Filter, place, pole_of};

/// The pole of the slowest smoothing that the columns can follow: 32 rows.
pub const SLOWEST_POLE: f64 = 0.97;

#[derive(Clone, Debug)]
pub(crate) struct VoltageLogger {
    /// The step that its rows stand for.
    pub step_s: f64,
    pub freshness: Freshness,
    /// The voltages are moved back by so many rows, before the filter sees to the rest.
    pub late_rows: isize,
    pub filter: Filter,
    pub doubt: Doubt,
    /// Whether it is plain only because the data cannot tell the logger from the series resistance.
    pub is_assumed: bool,
    /// Whether the cell is fitted against its pack's mean cell; and the logger of that, if its fit showed one.
    pub is_against_mean: bool,
    pub of_pack: Option<Arc<Self>>,
}

/// Where a filter's leading values may really lie, over all kinds of logger. It is empty if they are stated.
#[derive(Clone, Debug)]
pub(crate) struct Doubt {
    /// Their mean, from those that were chosen.
    pub offset: Vec<f64>,
    /// By column.
    pub covariance: Vec<f64>,
    /// Whether nothing showed a logger or a real cell, so that the log was taken at its word.
    pub is_only_possible: bool,
}

impl VoltageLogger {
    /// What the settings say, and how fresh the voltages look.
    pub fn at_first_sight(log: &PreparedLog, cell: usize) -> Result<Self, FitError> {
        let stated = &log.settings.logger;
        let step_s = log.sampling.median_s;
        let time_s = &log.whole.time_s;
        let voltage_v = &log.whole.channels[cell].voltage_v;
        let given = [
            stated.voltage_refresh_s.map(|period| Freshness::every(period.0, step_s)),
            stated.voltage_deadband_v.map(|least_v| Freshness::after_change(least_v, voltage_v)),
        ];
        let freshness = match given.into_iter().flatten().find(|given| !matches!(given, Freshness::EveryRow)) {
            Some(given) => given,
            None if !log.settings.finds_logger() => Freshness::EveryRow,
            None => match Freshness::find(time_s, voltage_v, step_s) {
                Freshness::Every { .. } if given[0].is_some() => Freshness::EveryRow,
                Freshness::AfterChange { .. } if given[1].is_some() => Freshness::EveryRow,
                found => found,
            },
        };

        let rows = |seconds: Option<crate::values::Seconds>| seconds.map_or(0.0, |seconds| seconds.0 / step_s);
        let delay_rows = stated.delay_s.unwrap_or(0.0) / step_s;
        let mut filter = Filter::plain(log.current.rule);
        filter.values[place::POLE] = pole_of(rows(stated.voltage_smoothing_s));
        filter.current_lag_rows = rows(stated.current_smoothing_s);
        // A delay of whole rows must not become a filter by round-off.
        filter.delay_rows = Some(delay_rows - delay_rows.round()).filter(|part| part.abs() > 1e-6).unwrap_or(0.0);
        if filter.values[place::POLE].max(pole_of(filter.current_lag_rows)) > SLOWEST_POLE {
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
            late_rows: delay_rows.round() as isize,
            filter,
            doubt: Doubt { offset: Vec::new(), covariance: Vec::new(), is_only_possible: true },
            is_assumed: false,
            is_against_mean: false,
            of_pack: None,
        })
    }

    /// Whether a log with this usual step comes from the same logger, as far as steps can tell.
    pub fn suits(&self, step_s: f64) -> bool {
        (0.8..1.25).contains(&(step_s / self.step_s))
    }

    /// A cell's voltage at the row where it was read. One that is known to be old is NaN.
    pub fn aligned<'a>(&self, log: &PreparedLog<'a>, cell: usize) -> Cow<'a, [f64]> {
        let whole = log.whole;
        let mut voltage_v = Cow::Borrowed(whole.channels[cell].voltage_v.as_slice());
        if matches!(self.freshness, Freshness::Every { .. }) {
            let mut fresh = self.freshness.fresh_rows(&whole.time_s, &voltage_v);
            // A change across a gap was read at some time within it.
            whole.gaps.iter().for_each(|&first| fresh[first] = false);
            voltage_v
                .to_mut()
                .iter_mut()
                .zip(fresh)
                .filter(|(_, is_fresh)| !is_fresh)
                .for_each(|(old, _)| *old = f64::NAN);
        }
        if self.late_rows != 0 {
            whole.runs().for_each(|run| move_back(&mut voltage_v.to_mut()[run], self.late_rows));
        }
        voltage_v
    }
}

/// Moves values to earlier rows, or to later ones if `rows` is below 0. The rows that are left have NaN.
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
