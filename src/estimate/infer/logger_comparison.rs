//! Choosing between two loggers, by their fits of the same rows.

use super::result::Estimate;

/// A logger that lowers the residuals' variance by this factor is real, whatever else the model misses. On real cells
/// with sound loggers, the best filter gains up to 1.1 from the cell's own misfit.
const FAR_BETTER: f64 = 1.5;
/// The circuit can stand in for much of a delay: half a row halves R0, and costs only 6 % of variance. So a gain of
/// this factor is enough, if something else speaks for the logger too.
const BETTER: f64 = 1.03;
/// It must also be this much of -2 log-likelihood, which chance does not give twenty free taps.
const SIGNIFICANT: f64 = 50.0;
/// A real cell's misfit passes for a lag of up to a third of a row. One of this many rows is a logger's.
const LONG_LAG_ROWS: f64 = 0.4;
/// On real cells with sound loggers, a logger lowers the refits' variance ratio by up to 6 times.
const FAR_MORE_DISAGREEMENT: f64 = 15.0;

impl Estimate {
    /// Whether the data show this fit's logger, and not that of another fit of the same rows.
    pub(crate) fn shows_logger_against(&self, other: &Self) -> bool {
        let diagnostics = &self.context.diagnostics;
        let is_trusted = diagnostics.is_adequate || diagnostics.has_even_rows;
        let has_lag = is_trusted && self.lags_otherwise_than(other);
        let ln_gain = self.ln_gain_over(other);
        // A fast branch under a held current imitates a row of delay exactly, and leaves nothing for the resistor.
        if has_lag && !other.has_series_resistance() && ln_gain > -BETTER.ln() {
            return true;
        }
        let enough = if has_lag || self.leaves_only_noise() {
            BETTER
        } else if diagnostics.is_adequate || (is_trusted && self.logger.has_other_faults_than(&other.logger)) {
            FAR_BETTER
        } else {
            // Another rule between rows lets the circuit follow a real cell's fast response, by any factor.
            return false;
        };
        ln_gain > enough.ln() && self.is_significant_against(other)
    }

    /// The same against a logger that was settled on other rows. That one must also go if it leaves a misfit and
    /// this one leaves none, which follows a drifting clock closely.
    pub(crate) fn shows_change_from(&self, settled: &Self) -> bool {
        if !self.has_series_resistance() {
            return false;
        }
        // A rule that was assumed was never claimed to fit best, so a window that prefers another is no news.
        if settled.context.logger.is_assumed {
            let is_news = self.leaves_only_noise() || self.differs_in_more_than_rule(settled);
            return is_news && self.shows_logger_against(settled);
        }
        let leaves_noise = self.leaves_only_noise() && !settled.context.diagnostics.is_adequate;
        let mends_misfit = leaves_noise || self.mends_disagreement_of(settled);
        self.shows_logger_against(settled) || (mends_misfit && self.is_significant_against(settled))
    }

    /// Whether the refits disagree far more in the other fit than in this one, as they do under a noisy current.
    pub(crate) fn mends_disagreement_of(&self, other: &Self) -> bool {
        let diagnostics = &self.context.diagnostics;
        let has_mended = other.context.diagnostics.disagreement > FAR_MORE_DISAGREEMENT * diagnostics.disagreement;
        has_mended && diagnostics.has_even_rows && self.has_series_resistance()
    }

    /// Whether it is identified, if the circuit has one.
    fn has_series_resistance(&self) -> bool {
        self.context.circuit.series_resistance().is_none_or(|series| self.parameters[series].identified)
    }

    fn differs_in_more_than_rule(&self, other: &Self) -> bool {
        self.lags_otherwise_than(other) || self.logger.has_other_faults_than(&other.logger)
    }

    fn lags_otherwise_than(&self, other: &Self) -> bool {
        (self.logger.lag_s() - other.logger.lag_s()).abs() >= LONG_LAG_ROWS * self.context.step_s
    }

    fn leaves_only_noise(&self) -> bool {
        self.context.diagnostics.is_adequate && self.context.diagnostics.is_white
    }

    fn ln_gain_over(&self, other: &Self) -> f64 {
        other.context.diagnostics.ln_variance - self.context.diagnostics.ln_variance
    }

    fn is_significant_against(&self, other: &Self) -> bool {
        self.fit.samples.min(other.fit.samples) as f64 * self.ln_gain_over(other) > SIGNIFICANT
    }
}
