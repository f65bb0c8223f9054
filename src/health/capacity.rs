//! The capacity in each period, from all the evidence that a log has.
//!
//! There are three kinds: full discharges, the stretching of the OCV curve, and the BMS's SOC. Each has errors that do
//! not average out, in its level and in its change. They are stated here, and the [course](super::course) weighs the
//! kinds by them.

use super::course::{Course, Evidence, LogNormal, even_walk, walk};
use super::discharge_test::Test;
use super::discharges::FullDischarges;
use super::life_fit::{LifeFit, in_period, usual_error_v};
use super::periods::Periods;
use super::placement::{Axis, WHOLE_SWING};
use super::readings::Regression;
use super::result::{Basis, CapacityEvidence, EvidenceKind};
use crate::numeric::{median, range};

/// The deviations of the logarithm's level. A current sensor's gain is good to the first, which all kinds share. A
/// given curve and a real cell's slow response leave the second, and a BMS's idea of full and empty the third.
const SENSOR_LEVEL: f64 = 0.005;
const CURVE_LEVEL: f64 = 0.02;
const BMS_LEVEL: f64 = 0.015;
/// A BMS may count against a capacity that it never updates, while a battery loses about this much in a year.
const BMS_DRIFT_PER_YEAR: f64 = 0.03;
const BMS_DRIFT: f64 = 0.005;
const YEAR_S: f64 = 365.25 * 86_400.0;
/// The curve's change is off by this share of itself where the whole curve is seen, as its shape ages too. Where none
/// is seen, it is off by the second more: lost lithium shortens the curve at its end, and stretches nothing.
const SHAPE_ERROR: f64 = 0.12;
const UNSEEN_ERROR: f64 = 0.6;
/// A misfit of the model can pass for a change of capacity of so many times its share of the OCV's swing.
const MISFIT_ERROR: f64 = 1.0;
/// Two kinds disagree if they are so many standard deviations apart.
const DISAGREEMENT: f64 = 2.5;

/// One kind of evidence.
struct Kind {
    kind: EvidenceKind,
    /// What it would be the basis as.
    basis: Basis,
    /// How many readings each period has.
    counts: Vec<usize>,
    evidence: Evidence,
    /// What it says by itself.
    course: Course,
}

impl Kind {
    fn new(kind: EvidenceKind, basis: Basis, counts: Vec<usize>, evidence: Evidence, periods: &Periods) -> Self {
        Self { kind, basis, counts, course: Course::of(&[&evidence], periods), evidence }
    }

    fn level(&self) -> Option<LogNormal> {
        (self.basis != Basis::Relative).then(|| self.course.mean(|period| self.counts[period] > 0))
    }
}

/// Where the BMS's SOC and the voltage are further apart than their errors allow.
#[derive(Clone, Copy)]
pub(super) enum Disagreement {
    /// The capacities in Ah.
    Level { by_voltage: f64, by_bms: f64 },
    /// The trends in percent.
    Change { by_voltage: f64, by_bms: f64 },
}

pub(super) struct CapacityRecord {
    /// With a relative basis, its level means nothing.
    pub course: Course,
    pub basis: Basis,
    pub evidence: Vec<CapacityEvidence>,
    pub disagreement: Option<Disagreement>,
}

/// What a log has to show of its capacity.
pub(super) struct Sources<'a> {
    pub periods: &'a Periods,
    pub counted: Option<&'a FullDischarges>,
    /// With the test that gives its capacity.
    pub fit: Option<(&'a LifeFit<'a>, Test)>,
    pub by_soc: Option<&'a Regression>,
}

/// The share of a cell's whole range of voltage that each period does not see.
fn unseen_shares(fit: &LifeFit, periods: &Periods) -> Vec<f64> {
    let of_period = |period: usize| {
        let (low, high) = range(fit.traces_in(period).flat_map(|trace| trace.socs.iter().copied()));
        let top_v = fit.curve.voltage_v(high);
        let seen = (top_v - fit.curve.voltage_v(low)) / (WHOLE_SWING * top_v.abs());
        if seen.is_nan() { 1.0 } else { (1.0 - seen).clamp(0.0, 1.0) }
    };
    (0..periods.len()).map(of_period).collect()
}

/// The model's error, over the swing of the OCV that the middle half of a usual stretch's charge makes, times 2.
fn misfit_share(fit: &LifeFit) -> f64 {
    let swing_v = |trace: &super::life_fit::Trace| {
        let (low, high) = range(trace.socs.iter().copied());
        let quarter = 0.25 * (high - low);
        2.0 * (fit.curve.voltage_v(high - quarter) - fit.curve.voltage_v(low + quarter))
    };
    let usual_swing_v = median(&mut fit.traces.iter().map(swing_v).collect::<Vec<_>>());
    (usual_error_v(fit.traces.iter()) / usual_swing_v).abs().min(1.0)
}

fn of_curve(fit: &LifeFit, test: Test, sources: &Sources) -> Kind {
    let periods = sources.periods;
    let mut ln_capacities = Vec::new();
    let mut ln_yields = Vec::new();
    for age in (0..periods.len()).map(in_period) {
        let capacity_ah = fit.capacity_ah(age);
        let tested_ah = test.run(fit.objective.cell(&fit.model_at(age)), capacity_ah).charge_ah;
        ln_capacities.push(tested_ah.ln());
        ln_yields.push((tested_ah / capacity_ah).ln());
    }
    let seen = Evidence::new(fit.capacity_likelihood()).shifted(&ln_yields).with_scatter(periods);

    // The error of the change grows from period to period, with the change that is seen.
    let smooth = Course::of(&[&seen], periods).means;
    let unseen = unseen_shares(fit, periods);
    let mut share_of_change = vec![0.0];
    let mut variances = Vec::new();
    let whole_change = range(smooth.iter().copied());
    for period in 1..periods.len() {
        let share = SHAPE_ERROR + UNSEEN_ERROR * unseen[period];
        let change = smooth[period] - smooth[period - 1];
        share_of_change.push(share_of_change[period - 1] + share * change);
        variances.push(0.5 * share * share * change.abs() * (whole_change.1 - whole_change.0));
    }
    let mean = share_of_change.iter().sum::<f64>() / periods.len() as f64;
    let mut errors = vec![share_of_change.iter().map(|error| (error - mean) * 0.5f64.sqrt()).collect()];
    errors.extend(walk(&variances));
    let misfit = MISFIT_ERROR * misfit_share(fit);
    errors.extend(even_walk(periods, misfit));

    let evidence = seen.with_errors(&errors);
    let counts = (0..periods.len()).map(|period| fit.traces_in(period).count()).collect();
    let kind = EvidenceKind::VoltageCurve;
    if fit.objective.placement.axis == Axis::GivenCurve && sources.counted.is_none() {
        Kind::new(kind, Basis::Ocv, counts, evidence.with_level_error(CURVE_LEVEL.hypot(misfit)), periods)
    } else {
        Kind::new(kind, Basis::Relative, counts, evidence.without_level(), periods)
    }
}

fn of_discharges(counted: &Regression, periods: &Periods) -> Kind {
    let evidence = Evidence::new(counted.likelihood.clone());
    Kind::new(EvidenceKind::FullDischarges, Basis::Voltage, counted.counts.clone(), evidence, periods)
}

fn of_bms(by_soc: &Regression, periods: &Periods) -> Kind {
    let [start_s, end_s] = periods.span_s();
    let drift = BMS_DRIFT.hypot(BMS_DRIFT_PER_YEAR * (end_s - start_s) / YEAR_S);
    let drifting = periods.elapsed().iter().map(|elapsed| drift * (elapsed - 0.5)).collect();
    let evidence = Evidence::new(by_soc.likelihood.clone()).with_scatter(periods);
    let evidence = evidence.with_errors(&[drifting]).with_level_error(BMS_LEVEL);
    Kind::new(EvidenceKind::BmsSoc, Basis::BmsSoc, by_soc.counts.clone(), evidence, periods)
}

fn are_apart(a: LogNormal, b: LogNormal) -> bool {
    (a.ln - b.ln).powi(2) > DISAGREEMENT.powi(2) * (a.variance + b.variance)
}

fn disagreement(by_voltage: &Kind, by_bms: &Kind, periods: &Periods) -> Option<Disagreement> {
    if let Some((first, second)) = by_voltage.course.trend(periods).zip(by_bms.course.trend(periods))
        && are_apart(first, second)
    {
        return Some(Disagreement::Change { by_voltage: first.change_pct().value, by_bms: second.change_pct().value });
    }
    let (first, second) = by_voltage.level().zip(by_bms.level())?;
    are_apart(first, second).then(|| Disagreement::Level { by_voltage: first.ln.exp(), by_bms: second.ln.exp() })
}

impl CapacityRecord {
    /// `None` if there is no evidence at all.
    pub fn new(sources: &Sources) -> Option<Self> {
        let periods = sources.periods;
        let mut kinds = Vec::new();
        kinds.extend(sources.counted.map(|counted| of_discharges(&counted.regression, periods)));
        kinds.extend(sources.fit.map(|(fit, test)| of_curve(fit, test, sources)));
        let by_bms = sources.by_soc.map(|by_soc| of_bms(by_soc, periods));
        let disagreement =
            kinds.first().zip(by_bms.as_ref()).and_then(|(first, bms)| disagreement(first, bms, periods));
        let voltage_has_level = kinds.iter().any(|kind| kind.level().is_some());
        kinds.extend(by_bms);
        let summary = |kind: &Kind| CapacityEvidence {
            kind: kind.kind,
            count: kind.counts.iter().sum(),
            capacity_ah: kind.level().map(LogNormal::interval),
            change_pct: kind.course.trend(periods).map(LogNormal::change_pct),
        };
        let evidence = kinds.iter().map(summary).collect();

        // A BMS that the voltage contradicts keeps only what nothing else gives: the level, at the log's start.
        if disagreement.is_some() {
            let mut bms = kinds.pop()?;
            if !voltage_has_level {
                let drifting = periods.elapsed();
                bms.evidence = bms.evidence.with_errors(&[drifting]);
                kinds.push(bms);
            }
        }
        let level_variance = |kind: &&Kind| kind.level().map_or(f64::INFINITY, |level| level.variance);
        let surest = kinds.iter().min_by(|a, b| level_variance(a).total_cmp(&level_variance(b)))?;
        let basis = if sources.counted.is_some() { Basis::Voltage } else { surest.basis };
        let all: Vec<&Evidence> = kinds.iter().map(|kind| &kind.evidence).collect();
        let course = Course::of(&all, periods).with_level_error(SENSOR_LEVEL);
        Some(Self { course, basis, evidence, disagreement })
    }
}
