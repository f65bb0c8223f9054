//! Builds the public [`Health`] from the estimates. A figure is withheld if the model does not fit the log, or if the
//! figure is too uncertain to be of use.

use super::blocks::Block;
use super::capacity::CapacityEstimate;
use super::digest::Digest;
use super::discharge_test::DischargeTest;
use super::discharges::VoltageLimits;
use super::efficiency::round_trip_efficiency;
use super::finding::HealthStatus;
use super::life_fit::{LifeFit, rmse_v};
use super::log_normal::LogNormal;
use super::periods::Periods;
use super::present::{PresentModel, Rescaling};
use super::resistance::ResistanceEstimate;
use super::result::{Basis, CAPACITY, Capacity, Health, HealthTrend, Period, RESISTANCE, Throughput, no_model};
use super::sample::mean_temperature_c;
use super::steps::HORIZON_S;
use super::trajectory::Trajectory;
use super::verdict::{ModelFailure, VerdictContext, verdict};
use crate::calibrate::Interval;
use crate::error::{Code, Error, Result, Warning};
use crate::saved::ModelMetadata;

/// A value is withheld if its logarithm has a larger standard deviation. Its interval would span a factor of 2.
const MAX_LN_SD: f64 = 0.2;
/// The relative error of a discharge's mean voltage, if the log covers the whole OCV curve.
const VOLTAGE_ERROR: f64 = 0.005;
/// This is added to that error, in proportion to the share of the curve that the log does not cover.
const UNSEEN_VOLTAGE_ERROR: f64 = 0.04;

/// Everything that was estimated from a digest.
pub(super) struct Estimates<'a> {
    pub digest: &'a Digest,
    pub periods: &'a Periods,
    pub capacity: Option<CapacityEstimate>,
    pub resistance: ResistanceEstimate,
    pub limits: Option<VoltageLimits>,
    /// The fitted model, even a poor one, and the simulated discharge that defines its capacity.
    pub fit: Option<(&'a LifeFit<'a>, DischargeTest)>,
    pub model_failure: Option<ModelFailure>,
    pub usual_current_a: f64,
}

/// The capacity, the state of health and the cycle count at any time. Each is `None` if it is withheld.
struct ReportedCapacity<'a> {
    periods: &'a Periods,
    estimate: Option<&'a CapacityEstimate>,
    basis: Basis,
    /// The rated capacity, if the state of health is stated against it.
    soh_reference_ah: Option<f64>,
}

fn is_informative(value: &LogNormal) -> bool {
    value.variance < MAX_LN_SD * MAX_LN_SD
}

impl<'a> ReportedCapacity<'a> {
    fn new(estimates: &'a Estimates, rated_ah: Option<f64>) -> Self {
        let periods = estimates.periods;
        let is_precise = |estimate: &CapacityEstimate| match estimate.basis {
            Basis::Relative => estimate.trajectory.trend(periods).is_some_and(|trend| is_informative(&trend)),
            _ => is_informative(&estimate.trajectory.mean(|_| true)),
        };
        let estimate =
            estimates.capacity.as_ref().filter(|estimate| estimates.are_reportable() && is_precise(estimate));
        let basis = estimate.map_or(Basis::Relative, |estimate| estimate.basis);
        let soh_reference_ah = if basis == Basis::Relative { None } else { rated_ah };
        Self { periods, estimate, basis, soh_reference_ah }
    }

    fn start_s(&self) -> f64 {
        self.periods.span_s()[0]
    }

    fn capacity_at(&self, time_s: f64) -> Option<LogNormal> {
        if self.basis == Basis::Relative {
            return None;
        }
        Some(self.estimate?.trajectory.at(self.periods, time_s))
    }

    /// The state of health in percent. Without a rated capacity it is against the log's start, which needs enough
    /// periods for a trend.
    fn soh_at(&self, time_s: f64) -> Option<LogNormal> {
        if let Some(rated_ah) = self.soh_reference_ah {
            return Some(self.capacity_at(time_s)?.times(100.0 / rated_ah));
        }
        let trajectory = &self.estimate?.trajectory;
        let has_trend = trajectory.trend(self.periods).is_some();
        has_trend.then(|| trajectory.ratio(self.periods, time_s, self.start_s()).times(100.0))
    }

    /// The equivalent full cycles of a throughput, by the rated capacity or else by the capacity at the log's start.
    fn cycles(&self, cycled_ah: f64, rated_ah: Option<f64>) -> Option<LogNormal> {
        let reference = match rated_ah {
            Some(rated_ah) => LogNormal::new(rated_ah.ln(), 0.0),
            None => self.capacity_at(self.start_s())?,
        };
        Some(reference.inverse().times(cycled_ah))
    }
}

fn cycled_ah(blocks: &[Block]) -> f64 {
    blocks.iter().map(Block::cycled_ah).sum()
}

fn period_rows(estimates: &Estimates, reported: &ReportedCapacity, rated_ah: Option<f64>) -> Vec<Period> {
    let periods = estimates.periods;
    let value = |interval: Option<Interval>| interval.map(|interval| interval.value);
    let low = |interval: Option<Interval>| interval.map(|interval| interval.ci95[0]);
    let high = |interval: Option<Interval>| interval.map(|interval| interval.ci95[1]);
    let mut rows = Vec::new();
    let mut earlier_ah = 0.0;
    for (period, block_range) in periods.block_ranges.iter().enumerate() {
        let blocks = &estimates.digest.blocks[block_range.clone()];
        let [start_s, end_s] = periods.spans_s[period];
        let middle_s = periods.middles_s[period];
        let throughput_ah = earlier_ah + 0.5 * cycled_ah(blocks);
        earlier_ah += cycled_ah(blocks);
        let capacity = reported.capacity_at(middle_s).map(LogNormal::interval);
        let soh = reported.soh_at(middle_s).map(LogNormal::interval);
        let resistance =
            estimates.are_reportable().then(|| estimates.resistance.trajectory.in_period(period).interval());
        rows.push(Period {
            start_s,
            end_s,
            start_time: estimates.digest.epoch.and_then(|epoch| epoch.text(start_s)),
            capacity_ah: value(capacity),
            capacity_low_ah: low(capacity),
            capacity_high_ah: high(capacity),
            resistance_ohm: value(resistance),
            resistance_low_ohm: low(resistance),
            resistance_high_ohm: high(resistance),
            soh_pct: value(soh),
            soh_low_pct: low(soh),
            soh_high_pct: high(soh),
            cycles: reported.cycles(throughput_ah, rated_ah).map(|cycles| cycles.ln.exp()),
            throughput_ah,
            temperature_c: mean_temperature_c(blocks),
            rmse_v: estimates.fit.map(|(fit, _)| rmse_v(fit.traces_in(period))).filter(|volts| !volts.is_nan()),
        });
    }
    rows
}

impl Estimates<'_> {
    /// A model that does not fit suggests that the readings are wrong, so nothing is reported. If there is no model, or
    /// its fit did not converge, the estimates that need no model still hold.
    fn are_reportable(&self) -> bool {
        !matches!(self.model_failure, Some(ModelFailure::PoorFit { .. }))
    }

    /// The model at the log's end, on the SOC axis that goes with the reported capacity.
    fn present_model(&self, basis: Basis, capacity_ah: Option<f64>) -> Result<PresentModel<'_>> {
        let (Some((fit, test)), None) = (self.fit, self.model_failure) else {
            let reason = self.model_failure.unwrap_or(ModelFailure::NoModel).reason();
            return Err(Error::NoResult(format!("there is no model of this battery: {reason}")));
        };
        let [_, end_s] = self.periods.span_s();
        let age = self.periods.interpolation_weights(end_s);
        let rescaling = match (basis, capacity_ah) {
            (Basis::Voltage, Some(capacity_ah)) => Rescaling { fitted_soc: test.full_soc, new_soc: 1.0, capacity_ah },
            (Basis::BmsSoc, Some(capacity_ah)) => Rescaling::onto_bms(fit, capacity_ah),
            _ => Rescaling { fitted_soc: 0.0, new_soc: 0.0, capacity_ah: fit.capacity_ah(age) },
        };
        PresentModel::new(fit, age, rescaling)
    }

    /// The capacity times the mean voltage of the simulated discharge.
    fn energy_wh(&self, capacity: Option<LogNormal>, present: Option<&PresentModel>) -> Option<Interval> {
        let capacity = capacity?;
        let present = present?;
        let (_, test) = self.fit?;
        let error = VOLTAGE_ERROR + UNSEEN_VOLTAGE_ERROR * present.unseen_share();
        Some(capacity.times(present.discharge(test).mean_voltage_v).with_error(error).interval())
    }

    fn efficiency_pct(&self) -> Option<Interval> {
        if self.model_failure.is_some() {
            return None;
        }
        let (fit, _) = self.fit?;
        Some(round_trip_efficiency(fit)?.times(100.0).interval())
    }
}

/// The trends that are precise enough to report.
fn trends(periods: &Periods, capacity: Option<&Trajectory>, resistance: Option<&Trajectory>) -> Vec<HealthTrend> {
    let mut trends = Vec::new();
    for (parameter, trajectory) in [(CAPACITY, capacity), (RESISTANCE, resistance)] {
        if let Some(trajectory) = trajectory
            && let Some(trend) = trajectory.trend(periods)
            && is_informative(&trend)
        {
            trends.push(trend.to_trend(parameter));
        }
    }
    trends
}

fn warnings(digest: &Digest, context: &VerdictContext) -> Vec<Warning> {
    let mut warnings = digest.warnings.clone();
    if let Some(failure) = context.model_failure {
        warnings.push(Warning::new(Code::PoorFit, failure.reason()));
    }
    if let Some(disagreement) = context.disagreement {
        warnings.push(Warning::new(Code::EvidenceDisagrees, disagreement.description()));
    }
    warnings
}

impl Health {
    /// A record with only the fields that need no estimation.
    pub(super) fn without_fit(digest: &Digest) -> Self {
        Self {
            verdict: Vec::new(),
            status: HealthStatus::Ok,
            findings: Vec::new(),
            name: digest.name.clone(),
            fits: false,
            capacity_ah: Capacity { value: None, ci95: None, basis: Basis::Relative },
            soh_pct: None,
            soh_ci95_pct: None,
            rated_capacity_ah: None,
            resistance_ohm: None,
            resistance_after_s: HORIZON_S,
            has_temperature: mean_temperature_c(&digest.blocks).is_some(),
            trends: Vec::new(),
            energy_wh: None,
            round_trip_efficiency_pct: None,
            equivalent_full_cycles: None,
            throughput: Throughput::total(&digest.blocks),
            usual_current_a: 0.0,
            evidence: Vec::new(),
            periods: Vec::new(),
            cells: Vec::new(),
            imbalance: None,
            parameters: Vec::new(),
            ocv: Vec::new(),
            rmse_v: None,
            warnings: digest.warnings.clone(),
            model: no_model(),
            failure: None,
            ocv_unit_ah: None,
            given_capacity_ah: None,
            offsets: Default::default(),
            end_s: None,
            end_time: None,
            epoch: digest.epoch,
        }
    }
}

pub(super) fn conclude(estimates: &Estimates, rated_ah: Option<f64>, toml: &str) -> Result<Health> {
    let Estimates { digest, periods, .. } = estimates;
    let [start_s, end_s] = periods.span_s();
    let reported = ReportedCapacity::new(estimates, rated_ah);
    let basis = reported.basis;
    let capacity = reported.capacity_at(end_s);
    let soh = reported.soh_at(end_s).map(LogNormal::interval);
    let capacity_trajectory = reported.estimate.map(|estimate| &estimate.trajectory);
    let resistance_trajectory = estimates.are_reportable().then_some(&estimates.resistance.trajectory);
    let present_or_error = estimates.present_model(basis, capacity.map(|capacity| capacity.ln.exp()));
    let present = present_or_error.as_ref().ok();

    let change_pct = |trajectory: &Trajectory| trajectory.ratio(periods, end_s, start_s).change_pct();
    let context = VerdictContext {
        limits: estimates.limits,
        model_failure: estimates.model_failure,
        disagreement: estimates.capacity.as_ref().and_then(|estimate| estimate.disagreement),
        span_s: [start_s, end_s],
        capacity_change_pct: capacity_trajectory.map(change_pct),
        resistance_change_pct: resistance_trajectory.map(change_pct),
    };
    let warnings = warnings(digest, &context);
    let surroundings = ModelMetadata {
        relative_soc: basis == Basis::Relative,
        soc0: 0.5,
        step_s: digest.row_s(),
        duration_s: end_s - start_s,
        elements: Default::default(),
        settings: toml.to_owned(),
        warnings: warnings.clone(),
    };
    let mut health = Health {
        fits: estimates.model_failure.is_none(),
        capacity_ah: Capacity {
            value: capacity.map(|capacity| capacity.interval().value),
            ci95: capacity.map(|capacity| capacity.interval().ci95),
            basis,
        },
        soh_pct: soh.map(|soh| soh.value),
        soh_ci95_pct: soh.map(|soh| soh.ci95),
        rated_capacity_ah: reported.soh_reference_ah,
        resistance_ohm: resistance_trajectory.map(|trajectory| trajectory.at(periods, end_s).interval()),
        resistance_after_s: estimates.resistance.after_s,
        trends: trends(periods, capacity_trajectory, resistance_trajectory),
        energy_wh: estimates.energy_wh(capacity, present),
        round_trip_efficiency_pct: estimates.efficiency_pct(),
        equivalent_full_cycles: reported.cycles(cycled_ah(&digest.blocks), rated_ah).map(LogNormal::interval),
        usual_current_a: estimates.usual_current_a,
        evidence: estimates.capacity.as_ref().map(|estimate| estimate.evidence.clone()).unwrap_or_default(),
        periods: period_rows(estimates, &reported, rated_ah),
        parameters: present.map(PresentModel::parameters).unwrap_or_default(),
        ocv: present.map(PresentModel::ocv).unwrap_or_default(),
        rmse_v: estimates.fit.map(|(fit, _)| rmse_v(fit.traces.iter())),
        warnings,
        ocv_unit_ah: present.map(PresentModel::ah_per_soc),
        given_capacity_ah: rated_ah,
        model: present_or_error.map(|present| present.to_saved_model(surroundings)),
        ..Health::without_fit(digest)
    };
    health.verdict = verdict(&health, &context);
    Ok(health)
}
