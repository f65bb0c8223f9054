//! The capacity in each period, combined from up to three sources: the counted full discharges, the life model's
//! scaling of the OCV curve, and the BMS's SOC.
//!
//! Each source has systematic errors, in its level and in its change over the log. This file states those of the BMS
//! and the shared one, and [`curve_capacity`](super::curve_capacity) those of the model. The
//! [trajectory](super::trajectory) weighs the sources by them. All errors are standard deviations of the logarithm.

use super::blocks::Block;
use super::curve_capacity::{CurveCapacity, YEAR_S};
use super::discharge_test::DischargeTest;
use super::discharges::FullDischarges;
use super::initial_guess::SocAxis;
use super::life_fit::LifeFit;
use super::log_normal::LogNormal;
use super::periods::Periods;
use super::readings::Regression;
use super::result::{Basis, CapacityEvidence, EvidenceKind};
use super::trajectory::{PeriodLikelihood, Trajectory};

/// The error of the level that all sources share, from the current sensor's gain and the very ends of the range.
const SHARED_LEVEL_ERROR: f64 = 0.009;
/// The error of the level from where a BMS puts full and empty.
const BMS_LEVEL_ERROR: f64 = 0.015;
/// A BMS may count against a capacity that it never updates, while a battery loses about this much in a year.
const BMS_DRIFT_PER_YEAR: f64 = 0.03;
/// The drift of the BMS's capacity over a log, however short the log is.
const MIN_BMS_DRIFT: f64 = 0.005;
/// Two sources disagree if they are this many standard deviations apart.
const DISAGREEMENT_SIGMAS: f64 = 2.5;

/// The capacity according to one source alone.
struct SourceEstimate {
    kind: EvidenceKind,
    /// The basis of the result, if this source sets the level.
    basis: Basis,
    /// How many readings each period has.
    counts: Vec<usize>,
    trajectory: Trajectory,
}

impl SourceEstimate {
    fn from_discharges(discharges: &FullDischarges, periods: &Periods) -> Self {
        Self {
            kind: EvidenceKind::FullDischarges,
            basis: Basis::Voltage,
            counts: discharges.regression.counts.clone(),
            trajectory: Trajectory::smooth(&discharges_likelihood(discharges), periods),
        }
    }

    fn from_bms(regression: &Regression, likelihood: &PeriodLikelihood, periods: &Periods) -> Self {
        Self {
            kind: EvidenceKind::BmsSoc,
            basis: Basis::BmsSoc,
            counts: regression.counts.clone(),
            trajectory: Trajectory::smooth(likelihood, periods),
        }
    }

    /// The model gives a level only if the user gave the OCV curve. Full discharges, if there are any, set the level
    /// instead.
    fn from_curve(fit: &LifeFit, test: DischargeTest, sources: &CapacitySources) -> Self {
        let periods = sources.periods;
        let capacity = CurveCapacity { fit, periods, blocks: sources.blocks };
        let trajectory = capacity.trajectory(test, sources.resistance);
        let counts = (0..periods.len()).map(|period| fit.traces_in(period).count()).collect();
        let kind = EvidenceKind::VoltageCurve;
        if fit.objective.initial_guess.soc_axis == SocAxis::GivenCurve && sources.full_discharges.is_none() {
            Self { kind, basis: Basis::Ocv, counts, trajectory: trajectory.with_level_error(capacity.level_error()) }
        } else {
            Self { kind, basis: Basis::Relative, counts, trajectory: trajectory.without_level() }
        }
    }

    /// The mean capacity over the periods that have readings. `None` if this source gives only the change.
    fn level(&self) -> Option<LogNormal> {
        (self.basis != Basis::Relative).then(|| self.trajectory.mean(|period| self.counts[period] > 0))
    }

    fn level_variance(&self) -> f64 {
        self.level().map_or(f64::INFINITY, |level| level.variance)
    }

    fn summary(&self, periods: &Periods) -> CapacityEvidence {
        CapacityEvidence {
            kind: self.kind,
            count: self.counts.iter().sum(),
            capacity_ah: self.level().map(LogNormal::interval),
            change_pct: self.trajectory.trend(periods).map(LogNormal::change_pct),
        }
    }
}

/// How the BMS's SOC and the voltage differ by more than their errors allow.
#[derive(Clone, Copy)]
pub(super) enum Disagreement {
    Level { by_voltage_ah: f64, by_bms_ah: f64 },
    Change { by_voltage_pct: f64, by_bms_pct: f64 },
}

pub(super) struct CapacityEstimate {
    /// If the basis is relative, the level of this trajectory means nothing.
    pub trajectory: Trajectory,
    pub basis: Basis,
    pub evidence: Vec<CapacityEvidence>,
    pub disagreement: Option<Disagreement>,
}

/// What the capacity is estimated from.
pub(super) struct CapacitySources<'a> {
    pub blocks: &'a [Block],
    pub periods: &'a Periods,
    pub resistance: &'a Trajectory,
    pub full_discharges: Option<&'a FullDischarges>,
    /// The fitted model, if it is usable, and the simulated discharge that defines its capacity.
    pub fit: Option<(&'a LifeFit<'a>, DischargeTest)>,
    /// The regression of the capacities that the BMS's SOC implies.
    pub bms: Option<&'a Regression>,
}

fn discharges_likelihood(discharges: &FullDischarges) -> PeriodLikelihood {
    PeriodLikelihood::new(discharges.regression.likelihood.clone())
}

/// The likelihood from the BMS's SOC, with its scatter, a linear drift and an error of the level.
fn bms_likelihood(regression: &Regression, periods: &Periods) -> PeriodLikelihood {
    let [start_s, end_s] = periods.span_s();
    let drift = MIN_BMS_DRIFT.hypot(BMS_DRIFT_PER_YEAR * (end_s - start_s) / YEAR_S);
    let drift_column = periods.elapsed_fractions().iter().map(|elapsed| drift * (elapsed - 0.5)).collect();
    let likelihood = PeriodLikelihood::new(regression.likelihood.clone()).with_scatter(periods);
    likelihood.with_errors(&[drift_column]).with_level_error(BMS_LEVEL_ERROR)
}

/// A z-test of the difference. The one-sided error of `by_voltage` counts only if it points towards `by_bms`.
fn differ_significantly(by_voltage: LogNormal, by_bms: LogNormal) -> bool {
    let distance = by_bms.ln - by_voltage.ln;
    let one_sided = if by_voltage.one_sided * distance > 0.0 { by_voltage.one_sided } else { 0.0 };
    distance.powi(2) > DISAGREEMENT_SIGMAS.powi(2) * (by_voltage.variance + by_bms.variance) + one_sided.powi(2)
}

fn find_disagreement(by_voltage: &SourceEstimate, by_bms: &SourceEstimate, periods: &Periods) -> Option<Disagreement> {
    if let Some(voltage_trend) = by_voltage.trajectory.trend(periods)
        && let Some(bms_trend) = by_bms.trajectory.trend(periods)
        && differ_significantly(voltage_trend, bms_trend)
    {
        return Some(Disagreement::Change {
            by_voltage_pct: voltage_trend.change_pct().value,
            by_bms_pct: bms_trend.change_pct().value,
        });
    }
    let voltage_level = by_voltage.level()?;
    let bms_level = by_bms.level()?;
    if !differ_significantly(voltage_level, bms_level) {
        return None;
    }
    Some(Disagreement::Level { by_voltage_ah: voltage_level.ln.exp(), by_bms_ah: bms_level.ln.exp() })
}

/// Full discharges set the basis if there are any. Otherwise the source with the more precise level does.
fn choose_basis(
    by_discharges: Option<&SourceEstimate>,
    by_curve: Option<&SourceEstimate>,
    by_bms: Option<&SourceEstimate>,
) -> Option<Basis> {
    if let Some(by_discharges) = by_discharges {
        return Some(by_discharges.basis);
    }
    let candidates = [by_curve, by_bms].into_iter().flatten();
    let most_precise = candidates.min_by(|a, b| a.level_variance().total_cmp(&b.level_variance()))?;
    Some(most_precise.basis)
}

impl CapacityEstimate {
    /// `None` if the log has none of the three sources.
    pub fn new(sources: &CapacitySources) -> Option<Self> {
        let periods = sources.periods;
        let by_discharges =
            sources.full_discharges.map(|discharges| SourceEstimate::from_discharges(discharges, periods));
        let by_curve = sources.fit.map(|(fit, test)| SourceEstimate::from_curve(fit, test, sources));
        let mut by_bms = None;
        let mut disagreement = None;
        // This is what the BMS contributes to the combined estimate.
        let mut bms_data = None;
        if let Some(regression) = sources.bms {
            let likelihood = bms_likelihood(regression, periods);
            let estimate = SourceEstimate::from_bms(regression, &likelihood, periods);
            let by_voltage = by_discharges.as_ref().or(by_curve.as_ref());
            disagreement = by_voltage.and_then(|by_voltage| find_disagreement(by_voltage, &estimate, periods));
            if disagreement.is_none() {
                bms_data = Some(likelihood);
            } else if by_voltage.is_some_and(|by_voltage| by_voltage.level().is_none()) {
                // The voltage contradicts the BMS, but has no level. A free drift leaves the BMS only the level at the
                // log's start.
                bms_data = Some(likelihood.with_errors(&[periods.elapsed_fractions()]));
            }
            by_bms = Some(estimate);
        }

        let used_bms = if bms_data.is_some() { by_bms.as_ref() } else { None };
        let basis = choose_basis(by_discharges.as_ref(), by_curve.as_ref(), used_bms)?;
        let counted = match (sources.full_discharges.map(discharges_likelihood), bms_data) {
            (Some(discharges), Some(bms)) => Some(discharges.combined_with(&bms)),
            (discharges, bms) => discharges.or(bms),
        };
        let trajectory = match (&by_curve, counted) {
            (Some(by_curve), Some(counted)) => by_curve.trajectory.updated(&counted, periods),
            (Some(by_curve), None) => by_curve.trajectory.clone(),
            (None, Some(counted)) => Trajectory::smooth(&counted, periods),
            (None, None) => return None,
        };
        let evidence =
            [by_discharges, by_curve, by_bms].iter().flatten().map(|source| source.summary(periods)).collect();
        Some(Self { trajectory: trajectory.with_level_error(SHARED_LEVEL_ERROR), basis, evidence, disagreement })
    }
}
