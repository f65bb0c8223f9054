//! How a log's current was recorded, which all of its cells share, and the repair of that current.
//!
//! Two faults are repaired: false zeros, and the stale readings of a slow refresh. To *bridge* rows is to put their
//! current on the straight line between the sound readings on either side.

use std::borrow::Cow;

use super::freshness::Freshness;
use super::response::{VoltageFalls, reference_voltage, rises};
use super::zeros::FalseZeros;
use crate::data::Log;
use crate::estimate::settings::Settings;
use crate::model::Discretisation;

#[derive(Clone, Copy, Debug)]
pub(crate) struct CurrentLogger {
    /// The discretisation by which the branches are stepped. A cell's filter may refine it.
    pub discretisation: Discretisation,
    pub freshness: Freshness,
    /// Whether the true current is held for several whole rows, as by a converter on the logger's clock.
    is_held: bool,
    /// Whether the rows with a stale current keep their voltages' weight. They do if the voltage is refreshed slowly
    /// too.
    keeps_stale_rows: bool,
    zeros: FalseZeros,
    /// The number of stale rows in the last repair.
    pub stale_rows: usize,
    /// The number of false zeros in the last repair.
    pub false_zeros: usize,
}

impl CurrentLogger {
    /// The ideal logger, which recorded the true current in every row.
    pub fn ideal(discretisation: Discretisation) -> Self {
        let freshness = Freshness::EveryRow;
        let zeros = FalseZeros::None;
        Self {
            discretisation,
            freshness,
            is_held: false,
            keeps_stale_rows: false,
            zeros,
            stale_rows: 0,
            false_zeros: 0,
        }
    }

    /// The logger that the settings state. What they leave open is detected in the log, whose median step is `step_s`.
    pub fn find(settings: &Settings, log: &Log, step_s: f64) -> Self {
        let stated = &settings.logger;
        let mut logger = Self::ideal(settings.discretisation());
        let Some(reference_v) = reference_voltage(log) else { return logger };
        let detects_faults = settings.finds_logger() && !log.sign_unknown;
        logger.zeros = match stated.false_zeros {
            Some(true) => FalseZeros::Brief,
            None if detects_faults => FalseZeros::find(log, reference_v),
            _ => FalseZeros::None,
        };
        logger.freshness = match stated.current_refresh_s {
            Some(period) => Freshness::with_period(period.0, step_s),
            None if detects_faults => Freshness::find(&log.time_s, &log.current_a, step_s),
            None => Freshness::EveryRow,
        };
        let Freshness::Periodic { period_s } = logger.freshness else { return logger };

        // The current changes only once in each period. Either its readings are stale, or it really is held.
        let voltage_period_s = match Freshness::find(&log.time_s, reference_v, step_s) {
            Freshness::Periodic { period_s } => Some(period_s),
            _ => None,
        };
        let if_stale = Self { keeps_stale_rows: voltage_period_s.is_some(), ..logger };
        let has_same_period = voltage_period_s.is_some_and(|other_s| (other_s - period_s).abs() < 0.5 * step_s);
        if stated.current_refresh_s.is_some()
            || has_same_period
            || if_stale.voltage_follows_bridge(log, reference_v, period_s / step_s)
        {
            return if_stale;
        }
        // The period is that of a converter which holds its current. The readings may still have a deadband.
        Self { freshness: Freshness::find_deadband(&log.current_a), is_held: true, ..logger }
    }

    pub fn with_discretisation(self, discretisation: Discretisation) -> Self {
        Self { discretisation, ..self }
    }

    /// Whether the voltage follows the bridged current, and so runs ahead of the logged one. That tells stale readings
    /// from a current that a converter really holds for a few rows.
    fn voltage_follows_bridge(mut self, log: &Log, voltage_v: &[f64], period_rows: f64) -> bool {
        /// For a period of four rows or more: the share of what the logged current explains that the bridged one must
        /// exceed. If the true current steps twice in a period, the two explain the same. A current that is really held
        /// comes near that only with a period of two or three rows. With a longer period, its bridge explains only the
        /// cell's relaxation.
        const LONG_PERIOD_SHARE: f64 = 0.87;
        let required_share = if period_rows > 3.5 { LONG_PERIOD_SHARE } else { 1.0 };
        let falls = VoltageFalls::new(voltage_v, &log.gaps);
        let mut bridged = log.current_only(0..log.len());
        self.bridge_stale_rows(&mut bridged);
        let on_bridged = falls.slope_within(&rises(&bridged.current_a, &log.gaps), 0..=0);
        if !on_bridged.is_significant() {
            return false;
        }
        let on_logged = falls.slope(&rises(&log.current_a, &log.gaps));
        on_bridged.explained_v > required_share * on_logged.explained_v
    }

    /// Whether the two loggers would make different currents of the same log.
    pub fn differs_from(&self, other: &Self) -> bool {
        let bridges = |logger: &Self| matches!(logger.freshness, Freshness::Periodic { .. });
        self.discretisation != other.discretisation || self.zeros != other.zeros || bridges(self) != bridges(other)
    }

    /// Whether a repair would change a log.
    pub fn needs_repair(&self) -> bool {
        self.differs_from(&Self::ideal(self.discretisation))
    }

    /// Whether the faults indicate a real logger, whose current may change at any time between rows. A deadband on a
    /// current that is known to be held does not indicate that.
    pub fn has_faults(&self) -> bool {
        self.needs_repair() || (!self.is_held && !matches!(self.freshness, Freshness::EveryRow))
    }

    /// The log with its false zeros and stale currents repaired. Their counts are kept in `self`.
    pub fn repair<'a>(&mut self, log: &'a Log) -> Cow<'a, Log> {
        let mut log = Cow::Borrowed(log);
        if self.zeros != FalseZeros::None {
            self.false_zeros = self.zeros.repair(log.to_mut());
        }
        if matches!(self.freshness, Freshness::Periodic { .. }) {
            self.bridge_stale_rows(log.to_mut());
        }
        log
    }

    fn bridge_stale_rows(&mut self, log: &mut Log) {
        let fresh = self.freshness.fresh_rows(&log.time_s, &log.current_a);
        self.stale_rows = 0;
        for run in log.runs().collect::<Vec<_>>() {
            let fresh_rows: Vec<usize> = run.filter(|&row| fresh[row]).collect();
            for pair in fresh_rows.windows(2) {
                let stale = pair[0] + 1..pair[1];
                self.stale_rows += stale.len();
                log.bridge_current(stale.clone());
                if !self.keeps_stale_rows {
                    log.leave_out(stale);
                }
            }
        }
    }
}
