//! The Monte Carlo study of `health`: each run is a simulated battery with a new load and new noise.
//!
//! The truth comes from the simulator's [`Life`]. The only input from the estimator is the time after a step of current
//! at which the resistance is defined.

use super::gate::StudyConfig;
use super::result::{Experiment, Study, StudyCommand};
use super::scoring::{RunEstimate, Runs, Target};
use crate::data::{DataConfig, Log, as_if_read};
use crate::error::{Code, Error, Result, Warning, require};
use crate::health::Health;
use crate::numeric::line_slope;
use crate::progress::Observer;
use crate::synth::{Life, Plant, Sensors};

/// The time after a step at which the resistance is defined, if no run gives one. It is that of a log with fast rows.
const DEFAULT_RESISTANCE_AFTER_S: f64 = 10.0;
/// The number of times that a true trend is fitted to. The error falls with the square of this number, and is below
/// 1e-5 for a quantity that doubles.
const TREND_POINTS: u32 = 200;

#[derive(Clone, Copy)]
enum Quantity {
    Capacity,
    Resistance,
    CapacityTrend,
    ResistanceTrend,
}

impl Quantity {
    const ALL: [Self; 4] = [Self::Capacity, Self::Resistance, Self::CapacityTrend, Self::ResistanceTrend];

    fn name(self) -> &'static str {
        match self {
            Self::Capacity => "capacity_ah",
            Self::Resistance => "resistance_ohm",
            Self::CapacityTrend => "capacity_trend",
            Self::ResistanceTrend => "resistance_trend",
        }
    }

    fn unit(self) -> &'static str {
        match self {
            Self::Capacity => "Ah",
            Self::Resistance => "ohm",
            Self::CapacityTrend | Self::ResistanceTrend => "",
        }
    }

    /// The true value, for a log that covers `span_s` of the life.
    fn truth(self, life: &Life, span_s: [f64; 2], after_s: f64) -> f64 {
        match self {
            Self::Capacity => life.capacity_ah(span_s[1]),
            Self::Resistance => life.resistance_ohm(span_s[1], after_s),
            Self::CapacityTrend => trend_ratio(span_s, |time_s| life.capacity_ah(time_s)),
            Self::ResistanceTrend => trend_ratio(span_s, |time_s| life.resistance_ohm(time_s, after_s)),
        }
    }

    /// One run's estimate. `None` if `health` withheld it.
    fn estimate(self, health: &Health) -> Option<RunEstimate> {
        let identified = |value: f64, ci95: [f64; 2]| RunEstimate { value, ci95, identified: true };
        let ratio = |change_pct: f64| 1.0 + change_pct / 100.0;
        let trend_of = |quantity: Self| {
            let trend = health.trend(quantity.name())?;
            Some(identified(ratio(trend.change_pct), trend.ci95.map(ratio)))
        };
        match self {
            Self::Capacity => Some(identified(health.capacity_ah.value?, health.capacity_ah.ci95?)),
            Self::Resistance => health.resistance_ohm.map(|resistance| identified(resistance.value, resistance.ci95)),
            Self::CapacityTrend => trend_of(Self::Capacity),
            Self::ResistanceTrend => trend_of(Self::Resistance),
        }
    }
}

/// The ratio of end to start along the least-squares line through the logarithm of a quantity.
fn trend_ratio([start_s, end_s]: [f64; 2], value_at: impl Fn(f64) -> f64) -> f64 {
    let point = |k: u32| {
        let elapsed = (f64::from(k) + 0.5) / f64::from(TREND_POINTS);
        [elapsed, value_at(start_s + elapsed * (end_s - start_s)).ln()]
    };
    let points: Vec<[f64; 2]> = (0..TREND_POINTS).map(point).collect();
    line_slope(&points).exp()
}

/// What is kept of one run.
struct RunRecord {
    /// In the order of [`Quantity::ALL`].
    estimates: [Option<RunEstimate>; Quantity::ALL.len()],
    resistance_after_s: f64,
    unused_settings: Vec<Warning>,
}

impl RunRecord {
    fn new(health: Health) -> Self {
        Self {
            estimates: Quantity::ALL.map(|quantity| quantity.estimate(&health)),
            resistance_after_s: health.resistance_after_s,
            unused_settings: health.warnings.into_iter().filter(|warning| warning.is(Code::UnusedSetting)).collect(),
        }
    }
}

/// How a study's batteries are simulated, read and assessed.
pub(crate) struct HealthBench<'a> {
    /// Gives the plant of a run. All plants age alike.
    pub simulate: &'a (dyn Fn(u64) -> Result<Plant> + Sync),
    pub data: &'a DataConfig,
    pub assess: &'a (dyn Fn(&Log) -> Result<Health> + Sync),
    /// The name of the solver that `assess` uses.
    pub solver: String,
}

/// What all runs have in common.
struct Common {
    life: Life,
    /// The part of the life that is left after `data.from_s` and `data.until_s`.
    span_s: [f64; 2],
    warnings: Vec<Warning>,
}

impl HealthBench<'_> {
    fn common(&self) -> Result<Common> {
        let plant = (self.simulate)(0)?;
        let log = as_if_read(plant.measure(Sensors::Perfect), self.data)?;
        let life = plant.into_life();
        require!(
            life.circuit().is_linear(),
            "a study of `health` needs a linear circuit, and {} has no single true resistance; change `synth.circuit`",
            life.circuit().text
        );
        Ok(Common { life, span_s: [log.time_s[0], log.time_s[log.len() - 1]], warnings: log.warnings })
    }

    fn run(&self, run: u64) -> Result<RunRecord> {
        let measured = (self.simulate)(run)?.measure(Sensors::Real { run });
        let log = as_if_read(measured, self.data)?;
        (self.assess)(&log).map(RunRecord::new)
    }

    pub fn study(&self, config: &StudyConfig, experiment: Experiment, observer: &Observer) -> Result<Study> {
        config.check(&Quantity::ALL.map(|quantity| quantity.name().to_owned()))?;
        let Common { life, span_s, mut warnings } = self.common()?;
        let runs = Runs::execute(config.runs, observer, |run| self.run(run))?;
        let first_success = runs.successes().next();
        // If every run fails, and the first on its input, the settings are at fault.
        if first_success.is_none()
            && let Some(Err(error @ Error::Input(_))) = runs.0.first()
        {
            return Err(error.clone());
        }

        let after_s = first_success.map_or(DEFAULT_RESISTANCE_AFTER_S, |record| record.resistance_after_s);
        let score = |(index, quantity): (usize, Quantity)| {
            let truth = quantity.truth(&life, span_s, after_s);
            let estimates: Vec<_> = runs.successes().map(|record| record.estimates[index]).collect();
            Target { name: quantity.name(), unit: quantity.unit(), truth, cramer_rao: f64::NAN }.score(&estimates)
        };
        for unused in first_success.iter().flat_map(|record| &record.unused_settings) {
            if !warnings.iter().any(|warning| warning.message == unused.message) {
                warnings.push(unused.clone());
            }
        }
        if let Some(warning) = runs.warning() {
            warnings.push(warning);
        }
        let failures = runs.failures();
        let mut study = Study {
            command: StudyCommand::Health,
            circuit: life.circuit().text.clone(),
            solver: self.solver.clone(),
            runs: config.runs,
            failed: failures.len(),
            failures,
            parameters: Quantity::ALL.into_iter().enumerate().map(score).collect(),
            violations: None,
            warnings,
            experiment,
        };
        study.violations = config.limits.violations(&study);
        Ok(study)
    }
}

#[cfg(test)]
mod tests {
    use super::trend_ratio;
    use crate::testing::assert_close;

    #[test]
    fn a_true_trend_matches_the_closed_forms() {
        assert_close(trend_ratio([2.0, 5.0], |time_s| 7.0 * (0.1 * time_s).exp()), 0.3f64.exp(), 1e-12);
        // The slope through ln(1 + x) is 12 times the integral of (x - 1/2) ln(1 + x) from 0 to 1.
        let slope = 9.0 - 12.0 * std::f64::consts::LN_2;
        assert_close(trend_ratio([0.0, 1.0], |time_s| 1.0 + time_s), slope.exp(), 1e-5);
    }
}
