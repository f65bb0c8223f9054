//! What has been found, as the result that the user gets.

use super::blocks::Block;
use super::capacity::CapacityEstimate;
use super::digest::Digest;
use super::discharge_test::DischargeTest;
use super::discharges::VoltageLimits;
use super::efficiency::round_trip_efficiency;
use super::finding::HealthStatus;
use super::life_fit::{LifeFit, rmse_v};
use super::periods::Periods;
use super::present::{PresentModel, Rescaling};
use super::resistance::ResistanceEstimate;
use super::result::{Basis, CAPACITY, Capacity, Health, Period, RESISTANCE, Throughput, no_model};
use super::sample::mean_temperature_c;
use super::steps::HORIZON_S;
use super::trajectory::{LogNormal, Trajectory};
use super::verdict::{ModelFailure, VerdictContext, verdict};
use crate::calibrate::Interval;
use crate::error::{Code, Error, Result, Warning};
use crate::saved::Surroundings;

/// A value whose logarithm has a larger deviation says nothing, and is withheld. Its interval would span a factor of 2.
const WIDEST: f64 = 0.2;
/// Of the mean voltage of a discharge: where the whole curve is seen, and the more where none is.
const VOLTAGE_ERROR: f64 = 0.005;
const UNSEEN_VOLTAGE_ERROR: f64 = 0.04;

pub(super) struct Estimates<'a> {
    pub digest: &'a Digest,
    pub periods: &'a Periods,
    pub capacity: Option<CapacityEstimate>,
    pub resistance: ResistanceEstimate,
    pub limits: Option<VoltageLimits>,
    /// With the test that gives its capacity.
    pub fit: Option<(&'a LifeFit<'a>, DischargeTest)>,
    pub model_failure: Option<ModelFailure>,
    pub usual_current_a: f64,
}

/// The capacity and what follows from it, at any moment. All are `None` where nothing is claimed.
struct Claims<'a> {
    periods: &'a Periods,
    record: Option<&'a CapacityEstimate>,
    rated_ah: Option<f64>,
}

fn is_informative(value: &LogNormal) -> bool {
    value.variance < WIDEST * WIDEST
}

impl Claims<'_> {
    fn capacity_at(&self, time_s: f64) -> Option<LogNormal> {
        let record = self.record.filter(|record| record.basis != Basis::Relative)?;
        Some(record.trajectory.at(self.periods, time_s, None))
    }

    /// In percent. One period shows no change since the start.
    fn soh_at(&self, time_s: f64) -> Option<LogNormal> {
        if let Some(rated_ah) = self.rated_ah {
            return Some(self.capacity_at(time_s)?.times(100.0 / rated_ah));
        }
        let record = self.record.filter(|record| record.trajectory.trend(self.periods).is_some())?;
        Some(record.trajectory.at(self.periods, time_s, Some(self.periods.span_s()[0])).times(100.0))
    }

    /// Of so much throughput.
    fn cycles(&self, cycled_ah: f64, rated_ah: Option<f64>) -> Option<LogNormal> {
        let rated = rated_ah.map(|rated_ah| LogNormal::new(rated_ah.ln(), 0.0));
        let reference = rated.or(self.capacity_at(self.periods.span_s()[0]))?;
        Some(reference.inverse().times(cycled_ah))
    }
}

fn cycled_ah(blocks: &[Block]) -> f64 {
    blocks.iter().map(Block::cycled_ah).sum()
}

fn period_rows(results: &Estimates, claims: &Claims, rated_ah: Option<f64>) -> Vec<Period> {
    let periods = results.periods;
    let mut rows = Vec::new();
    let mut earlier_ah = 0.0;
    for (period, place) in periods.block_ranges.iter().enumerate() {
        let blocks = &results.digest.blocks[place.clone()];
        let [start_s, end_s] = periods.spans_s[period];
        let middle_s = periods.middles_s[period];
        let throughput_ah = earlier_ah + 0.5 * cycled_ah(blocks);
        earlier_ah += cycled_ah(blocks);
        let capacity = claims.capacity_at(middle_s).map(LogNormal::interval);
        let soh = claims.soh_at(middle_s).map(LogNormal::interval);
        let resistance = results.claims_something().then(|| results.resistance.trajectory.in_period(period).interval());
        let value = |interval: Option<Interval>| interval.map(|interval| interval.value);
        let low = |interval: Option<Interval>| interval.map(|interval| interval.ci95[0]);
        let high = |interval: Option<Interval>| interval.map(|interval| interval.ci95[1]);
        rows.push(Period {
            start_s,
            end_s,
            start_time: results.digest.epoch.and_then(|epoch| epoch.text(start_s)),
            capacity_ah: value(capacity),
            capacity_low_ah: low(capacity),
            capacity_high_ah: high(capacity),
            resistance_ohm: value(resistance),
            resistance_low_ohm: low(resistance),
            resistance_high_ohm: high(resistance),
            soh_pct: value(soh),
            soh_low_pct: low(soh),
            soh_high_pct: high(soh),
            cycles: claims.cycles(throughput_ah, rated_ah).map(|cycles| cycles.ln.exp()),
            throughput_ah,
            temperature_c: mean_temperature_c(blocks),
            rmse_v: results.fit.map(|(fit, _)| rmse_v(fit.traces_in(period))).filter(|volts| !volts.is_nan()),
        });
    }
    rows
}

impl Estimates<'_> {
    /// Without any model, what was counted still stands. A model that does not fit puts the readings in doubt too.
    fn claims_something(&self) -> bool {
        !matches!(self.model_failure, Some(ModelFailure::PoorFit { .. }))
    }

    fn present(&self, basis: Basis, capacity_ah: Option<f64>) -> Result<PresentModel<'_>> {
        let (fit, test) = match (self.fit, self.model_failure) {
            (Some(sound), None) => sound,
            (_, model_failure) => {
                let reason = model_failure.unwrap_or(ModelFailure::NoModel).reason();
                return Err(Error::NoResult(format!("there is no model of this battery: {reason}")));
            }
        };
        let age = self.periods.interpolation_weights(self.periods.span_s()[1]);
        let of_fit_ah = fit.capacity_ah(age);
        let rescaling = match (basis, capacity_ah) {
            (Basis::Voltage, Some(capacity_ah)) => Rescaling { from: test.full_soc, to: 1.0, capacity_ah },
            (Basis::BmsSoc, Some(capacity_ah)) => Rescaling::onto_bms(fit, capacity_ah),
            _ => Rescaling { from: 0.0, to: 0.0, capacity_ah: of_fit_ah },
        };
        PresentModel::new(fit, age, rescaling)
    }
}

impl Health {
    /// With only what needs no fit.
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

pub(super) fn conclude(results: &Estimates, rated_ah: Option<f64>, toml: &str) -> Result<Health> {
    let Estimates { digest, periods, .. } = results;
    let [start_s, end_s] = periods.span_s();
    let says_something = |record: &&CapacityEstimate| match record.basis {
        Basis::Relative => record.trajectory.trend(periods).is_some_and(|trend| is_informative(&trend)),
        _ => is_informative(&record.trajectory.mean(|_| true)),
    };
    let record = results.capacity.as_ref().filter(|_| results.claims_something()).filter(says_something);
    let basis = record.map_or(Basis::Relative, |record| record.basis);
    let claims = Claims { periods, record, rated_ah: rated_ah.filter(|_| basis != Basis::Relative) };
    let capacity = claims.capacity_at(end_s);
    let soh = claims.soh_at(end_s).map(LogNormal::interval);
    let resistance = results.claims_something().then_some(&results.resistance.trajectory);

    let courses = [record.map(|record| &record.trajectory), resistance];
    let to_trend =
        |trajectory: Option<&Trajectory>, name| Some(trajectory?.trend(periods).filter(is_informative)?.to_trend(name));
    let trends = [to_trend(courses[0], CAPACITY), to_trend(courses[1], RESISTANCE)];

    let present = results.present(basis, capacity.map(|capacity| capacity.ln.exp()));
    let energy = capacity.zip(present.as_ref().ok()).zip(results.fit).map(|((capacity, present), (_, test))| {
        let error = VOLTAGE_ERROR + UNSEEN_VOLTAGE_ERROR * present.unseen_share();
        capacity.times(present.discharge(test).mean_voltage_v).with_error(error)
    });
    let sound_fit = results.fit.map(|(fit, _)| fit).filter(|_| results.model_failure.is_none());
    let efficiency = sound_fit.and_then(round_trip_efficiency);

    let context = VerdictContext {
        limits: results.limits,
        model_failure: results.model_failure,
        disagreement: results.capacity.as_ref().and_then(|record| record.disagreement),
        span_s: [start_s, end_s],
        changes_pct: courses.map(|trajectory| Some(trajectory?.at(periods, end_s, Some(start_s)).change_pct())),
    };
    let mut warnings = digest.warnings.clone();
    warnings.extend(context.model_failure.map(|model_failure| Warning::new(Code::PoorFit, model_failure.reason())));
    warnings.extend(context.disagreement.map(|found| Warning::new(Code::EvidenceDisagrees, found.description())));
    let surroundings = Surroundings {
        relative_soc: basis == Basis::Relative,
        soc0: 0.5,
        step_s: digest.row_s(),
        duration_s: end_s - start_s,
        elements: Default::default(),
        settings: toml.to_owned(),
        warnings: warnings.clone(),
    };
    let mut health = Health {
        fits: results.model_failure.is_none(),
        capacity_ah: Capacity {
            value: capacity.map(|capacity| capacity.interval().value),
            ci95: capacity.map(|capacity| capacity.interval().ci95),
            basis,
        },
        soh_pct: soh.map(|soh| soh.value),
        soh_ci95_pct: soh.map(|soh| soh.ci95),
        rated_capacity_ah: claims.rated_ah,
        resistance_ohm: resistance.map(|trajectory| trajectory.at(periods, end_s, None).interval()),
        resistance_after_s: results.resistance.after_s,
        trends: trends.into_iter().flatten().collect(),
        energy_wh: energy.map(LogNormal::interval),
        round_trip_efficiency_pct: efficiency.map(|efficiency| efficiency.times(100.0).interval()),
        equivalent_full_cycles: claims.cycles(cycled_ah(&digest.blocks), rated_ah).map(LogNormal::interval),
        usual_current_a: results.usual_current_a,
        evidence: results.capacity.as_ref().map_or_else(Vec::new, |record| record.evidence.clone()),
        periods: period_rows(results, &claims, rated_ah),
        parameters: present.as_ref().map_or_else(|_| Vec::new(), PresentModel::parameters),
        ocv: present.as_ref().map_or_else(|_| Vec::new(), PresentModel::ocv),
        rmse_v: results.fit.map(|(fit, _)| rmse_v(fit.traces.iter())),
        warnings,
        ocv_unit_ah: present.as_ref().ok().map(PresentModel::ah_per_soc),
        given_capacity_ah: rated_ah,
        model: present.map(|present| present.saved(surroundings)),
        ..Health::without_fit(digest)
    };
    health.verdict = verdict(&health, &context);
    Ok(health)
}
