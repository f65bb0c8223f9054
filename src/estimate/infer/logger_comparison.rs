//! Chooses between two loggers by their fits of the same rows.
//!
//! The *gain* of one fit over another is the ratio of their residuals' variances, averaged over the time scales in the
//! logarithm. The samples times its logarithm are the likelihood-ratio statistic. That test alone is overconfident on a
//! real cell, where a filter also absorbs some of the circuit's misfit. So the gain must pass a threshold as well,
//! which is lower if something else favours the logger.

use super::result::Estimate;

/// A logger with this gain is real, whatever else the model misses. On real cells with sound loggers, the best filter
/// gains up to 1.1 from the cell's misfit.
const DECISIVE_GAIN: f64 = 1.5;
/// This gain is enough if something else favours the logger too. The circuit can stand in for much of a delay: half a
/// row halves R0, and costs only 6 % of variance.
const SUPPORTED_GAIN: f64 = 1.03;
/// The least significant fall of -2 log-likelihood. Chance does not give this much to twenty free taps.
const MIN_DEVIANCE_FALL: f64 = 50.0;
/// A lag of this many rows is a logger's. A real cell's misfit imitates a lag of up to a third of a row.
const LONG_LAG_ROWS: f64 = 0.4;
/// A logger is real if it lowers the Birge-ratio inflation by this factor. On real cells with sound loggers, a filter
/// lowers it by up to 6 times.
const DECISIVE_INFLATION_RATIO: f64 = 15.0;

impl Estimate {
    /// Whether the data favour this fit's logger over that of another fit of the same rows.
    pub(crate) fn has_better_logger_than(&self, other: &Self) -> bool {
        let diagnostics = &self.context.diagnostics;
        let is_filter_trusted = diagnostics.is_adequate || diagnostics.has_even_rows;
        let has_other_lag = is_filter_trusted && self.lag_differs_from(other);
        let has_other_faults = is_filter_trusted && self.logger.faults_differ_from(&other.logger);
        let ln_gain = self.ln_gain_over(other);
        // A fast branch under a held current imitates a row of delay exactly, and leaves nothing for the resistor. So
        // if the other fit has no series resistance, this one need only be about as good.
        if has_other_lag && !other.identifies_series_resistance() && ln_gain > -SUPPORTED_GAIN.ln() {
            return true;
        }
        let required_gain = if has_other_lag || self.leaves_only_noise() {
            SUPPORTED_GAIN
        } else if diagnostics.is_adequate || has_other_faults {
            DECISIVE_GAIN
        } else {
            // Another discretisation lets the circuit follow a real cell's fast response, with a gain of any size.
            return false;
        };
        ln_gain > required_gain.ln() && self.is_significant_against(other)
    }

    /// Whether the logger has changed. `settled` is a fit of the same rows with a logger that was chosen on other rows.
    ///
    /// That logger is also replaced if it leaves a misfit and this one leaves none. So a drifting clock is followed
    /// closely.
    pub(crate) fn shows_logger_change_from(&self, settled: &Self) -> bool {
        if !self.identifies_series_resistance() {
            return false;
        }
        // An assumed discretisation was never claimed to fit best, so a window that only prefers another shows no
        // change.
        if settled.context.logger.is_assumed_ideal {
            let may_have_changed = self.leaves_only_noise() || self.differs_beyond_discretisation(settled);
            return may_have_changed && self.has_better_logger_than(settled);
        }
        let restores_white_noise = self.leaves_only_noise() && !settled.context.diagnostics.is_adequate;
        let removes_misfit = restores_white_noise || self.removes_disagreement_of(settled);
        self.has_better_logger_than(settled) || (removes_misfit && self.is_significant_against(settled))
    }

    /// Whether the jackknife fits disagree far more in the other fit than in this one, as they do under a noisy
    /// current.
    pub(crate) fn removes_disagreement_of(&self, other: &Self) -> bool {
        let diagnostics = &self.context.diagnostics;
        let is_far_lower =
            other.context.diagnostics.max_inflation > DECISIVE_INFLATION_RATIO * diagnostics.max_inflation;
        is_far_lower && diagnostics.has_even_rows && self.identifies_series_resistance()
    }

    /// Also true of a circuit that has no series resistance.
    fn identifies_series_resistance(&self) -> bool {
        self.context.circuit.series_resistance().is_none_or(|series| self.parameters[series].identified)
    }

    fn differs_beyond_discretisation(&self, other: &Self) -> bool {
        self.lag_differs_from(other) || self.logger.faults_differ_from(&other.logger)
    }

    fn lag_differs_from(&self, other: &Self) -> bool {
        (self.logger.lag_s() - other.logger.lag_s()).abs() >= LONG_LAG_ROWS * self.context.step_s
    }

    fn leaves_only_noise(&self) -> bool {
        self.context.diagnostics.is_adequate && self.context.diagnostics.is_white
    }

    fn ln_gain_over(&self, other: &Self) -> f64 {
        other.context.diagnostics.ln_variance - self.context.diagnostics.ln_variance
    }

    /// The likelihood-ratio test.
    fn is_significant_against(&self, other: &Self) -> bool {
        let samples = self.fit.samples.min(other.fit.samples);
        samples as f64 * self.ln_gain_over(other) > MIN_DEVIANCE_FALL
    }
}
