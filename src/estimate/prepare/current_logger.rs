//! How a log's current was recorded, which all of its cells share, and undoing that.

use std::borrow::Cow;

use super::freshness::Freshness;
use super::response::{Falls, rises, witness};
use super::zeros::FalseZeros;
use crate::data::Log;
use crate::estimate::settings::Settings;
use crate::model::Discretisation;

#[derive(Clone, Copy, Debug)]
pub(crate) struct CurrentLogger {
    /// By which the branches are stepped. A cell's filter may refine it.
    pub rule: Discretisation,
    pub freshness: Freshness,
    /// Whether the true current is held for several whole rows, as by a converter on the logger's clock.
    is_held: bool,
    /// Whether the rows with a stale current keep their voltages, because those are stale in turn.
    keeps_stale_rows: bool,
    zeros: FalseZeros,
    /// What the last repair came across.
    pub stale_rows: usize,
    pub false_zeros: usize,
}

impl CurrentLogger {
    /// One that wrote what there was.
    pub fn faithful(rule: Discretisation) -> Self {
        let freshness = Freshness::EveryRow;
        let zeros = FalseZeros::None;
        Self { rule, freshness, is_held: false, keeps_stale_rows: false, zeros, stale_rows: 0, false_zeros: 0 }
    }

    /// What the settings say, and for the rest what the log shows. `step_s` is its usual step.
    pub fn find(settings: &Settings, log: &Log, step_s: f64) -> Self {
        let stated = &settings.logger;
        let mut found = Self::faithful(settings.rule());
        let Some(witness_v) = witness(log) else { return found };
        let finds = settings.finds_logger() && !log.sign_unknown;
        found.zeros = match stated.false_zeros {
            Some(true) => FalseZeros::Brief,
            None if finds => FalseZeros::find(log, witness_v),
            _ => FalseZeros::None,
        };
        let freshness = match stated.current_refresh_s {
            Some(period) => Freshness::every(period.0, step_s),
            None if finds => Freshness::find(&log.time_s, &log.current_a, step_s),
            None => Freshness::EveryRow,
        };
        let Freshness::Every { period_s } = freshness else { return Self { freshness, ..found } };
        let voltage_period_s = match Freshness::find(&log.time_s, witness_v, step_s) {
            Freshness::Every { period_s } => Some(period_s),
            _ => None,
        };
        let stale = Self { freshness, keeps_stale_rows: voltage_period_s.is_some(), ..found };
        let in_step = voltage_period_s.is_some_and(|other_s| (other_s - period_s).abs() < 0.5 * step_s);
        if stated.current_refresh_s.is_some() || in_step || stale.moves_unseen(log, witness_v, period_s / step_s) {
            return stale;
        }
        // The period is the converter's own, and its readings may still have a deadband.
        Self { freshness: Freshness::find_deadband(&log.current_a), is_held: true, ..found }
    }

    pub fn with_rule(self, rule: Discretisation) -> Self {
        Self { rule, ..self }
    }

    /// A converter may well hold its current for a few rows. It is the reading that is stale if the
    /// voltage follows the bridged current, and so runs ahead of the logged one.
    fn moves_unseen(mut self, log: &Log, voltage_v: &[f64], period_rows: f64) -> bool {
        // If the true current steps twice in a period, the two explain the same. One that is really held comes near
        // that only over two or three rows; over more, it is the cell's relaxation that the bridge picks up.
        const NEARLY: f64 = 0.87;
        let enough = if period_rows > 3.5 { NEARLY } else { 1.0 };
        let falls = Falls::new(voltage_v, &log.gaps);
        let mut bridged = log.current_only(0..log.len());
        self.bridge_stale_rows(&mut bridged);
        let ahead = falls.slope_within(&rises(&bridged.current_a, &log.gaps), 0..=0);
        ahead.is_clear() && ahead.explained_v > enough * falls.slope(&rises(&log.current_a, &log.gaps)).explained_v
    }

    /// Whether it makes another current of the same log.
    pub fn differs_from(&self, other: &Self) -> bool {
        let bridges = |logger: &Self| matches!(logger.freshness, Freshness::Every { .. });
        self.rule != other.rule || self.zeros != other.zeros || bridges(self) != bridges(other)
    }

    pub fn repairs(&self) -> bool {
        self.differs_from(&Self::faithful(self.rule))
    }

    /// Whether it shows a real logger, whose current may change at any time. A deadband on a current that is seen to be
    /// held does not.
    pub fn has_faults(&self) -> bool {
        self.repairs() || (!self.is_held && !matches!(self.freshness, Freshness::EveryRow))
    }

    /// The log with its current as it probably was.
    pub fn repair<'a>(&mut self, log: &'a Log) -> Cow<'a, Log> {
        let mut log = Cow::Borrowed(log);
        if self.zeros != FalseZeros::None {
            self.false_zeros = self.zeros.repair(log.to_mut());
        }
        if matches!(self.freshness, Freshness::Every { .. }) {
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
