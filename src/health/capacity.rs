//! The capacity in each period, from all the evidence that a log has.
//!
//! There are three kinds: full discharges, the stretching of the OCV curve, and the BMS's SOC. Each has errors that do
//! not average out, in its level and in its change. They are stated here, and the [course](super::trajectory) weighs the
//! kinds by them.

use super::blocks::Block;
use super::discharge_test::DischargeTest;
use super::discharges::FullDischarges;
use super::initial_guess::{FULL_VOLTAGE_SWING, SocAxis};
use super::life_fit::{LifeFit, in_period, robust_error_v};
use super::periods::Periods;
use super::readings::Regression;
use super::result::{Basis, CapacityEvidence, EvidenceKind};
use super::trajectory::{LogNormal, PeriodLikelihood, Trajectory, centred, even_walk, walk};
use crate::model::open::Branch;
use crate::numeric::{median, range};

/// The deviations of the logarithm's level. A current sensor's gain and the very ends of the range leave the first,
/// which all kinds share. A given curve and a real cell's slow response leave the second, and a
/// BMS's idea of full and empty the third.
const SHARED_LEVEL: f64 = 0.009;
const CURVE_LEVEL: f64 = 0.02;
const BMS_LEVEL: f64 = 0.015;
/// A BMS may count against a capacity that it never updates, while a battery loses about this much in a year.
const BMS_DRIFT_PER_YEAR: f64 = 0.03;
const BMS_DRIFT: f64 = 0.005;
const YEAR_S: f64 = 365.25 * 86_400.0;
/// The curve's change is off by this share of itself where the whole curve is seen, as its shape ages too. Where none
/// is seen, it is off by the second more.
const SHAPE_ERROR: f64 = 0.12;
const UNSEEN_ERROR: f64 = 0.2;
/// The most that the unseen part may have lost besides: so many times the loss that is seen and the resistance's growth,
/// and a poor cell's loss for each cycle and each year.
const HIDDEN_PER_LOSS: f64 = 1.5;
const HIDDEN_PER_GROWTH: f64 = 1.5;
const HIDDEN_PER_CYCLE: f64 = 3e-4;
const HIDDEN_PER_YEAR: f64 = 0.03;
/// Of the logarithm, for each unit of SOC by which an end of the range in use moves.
const WINDOW_ERROR: f64 = 0.3;
/// The slow branches add to the OCV's slope, and are known to this share.
const TAIL_ERROR: f64 = 0.15;
/// A misfit of the model can pass for a change of capacity of so many times its share of the OCV's swing.
const MISFIT_ERROR: f64 = 1.0;
/// Even an exact model drifts by this over a log, as when the logger's delay changes.
const LEAST_DRIFT: f64 = 0.008;
/// Two kinds disagree if they are so many standard deviations apart.
const DISAGREEMENT: f64 = 2.5;

/// What one kind of evidence says by itself.
struct Kind {
    kind: EvidenceKind,
    /// What it would be the basis as.
    basis: Basis,
    /// How many readings each period has.
    counts: Vec<usize>,
    trajectory: Trajectory,
}

impl Kind {
    fn level(&self) -> Option<LogNormal> {
        (self.basis != Basis::Relative).then(|| self.trajectory.mean(|period| self.counts[period] > 0))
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

/// Where the BMS's SOC and the voltage are further apart than their errors allow.
#[derive(Clone, Copy)]
pub(super) enum Disagreement {
    /// The capacities in Ah.
    Level { by_voltage: f64, by_bms: f64 },
    /// The trends in percent.
    Change { by_voltage: f64, by_bms: f64 },
}

pub(super) struct CapacityEstimate {
    /// With a relative basis, its level means nothing.
    pub trajectory: Trajectory,
    pub basis: Basis,
    pub evidence: Vec<CapacityEvidence>,
    pub disagreement: Option<Disagreement>,
}

/// What a log has to show of its capacity.
pub(super) struct CapacitySources<'a> {
    pub blocks: &'a [Block],
    pub periods: &'a Periods,
    pub resistance: &'a Trajectory,
    pub counted: Option<&'a FullDischarges>,
    /// With the test that gives its capacity.
    pub fit: Option<(&'a LifeFit<'a>, DischargeTest)>,
    pub by_soc: Option<&'a Regression>,
}

/// The share of a cell's whole range of voltage that each period does not see.
fn unseen_shares(fit: &LifeFit, periods: &Periods) -> Vec<f64> {
    let of_period = |period: usize| {
        let (low, high) = range(fit.traces_in(period).flat_map(|trace| trace.socs.iter().copied()));
        let top_v = fit.curve.voltage_v(high);
        let seen = (top_v - fit.curve.voltage_v(low)) / (FULL_VOLTAGE_SWING * top_v.abs());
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
    (robust_error_v(fit.traces.iter()) / usual_swing_v).abs().min(1.0)
}

/// What the branches add to the voltage over two hours of a steady current, as a share of the OCV's own change.
fn tail_share(fit: &LifeFit) -> f64 {
    /// The faster ones have settled by the first, and are no slope.
    const FROM_S: f64 = 1800.0;
    const UNTIL_S: f64 = 7200.0;
    let model = fit.model_at(in_period(0));
    let cell = fit.objective.cell(&model);
    let soc = fit.objective.initial_guess.middle_soc();
    let branches = cell.branches_by_term(soc, model.reference_c, 0.0).concat();
    let rise_ohm = |branch: &Branch| branch.ohms * ((-FROM_S / branch.tau_s).exp() - (-UNTIL_S / branch.tau_s).exp());
    let [low, high] = fit.soc_range();
    let slope_v = (fit.curve.voltage_v(high) - fit.curve.voltage_v(low)) / (high - low);
    let of_ocv_ohm = slope_v * (UNTIL_S - FROM_S) / (3600.0 * fit.capacity_ah(in_period(0)));
    (branches.iter().map(rise_ohm).sum::<f64>() / of_ocv_ohm).abs().min(10.0)
}

/// A real cell's curve does not stretch alike all along. So the capacity seems to change when either end of the range in
/// use moves, and the course can then tell that from ageing.
fn window_errors(fit: &LifeFit, periods: &Periods) -> Vec<Vec<f64>> {
    let [lowest, highest] = fit.soc_range();
    let mut errors = vec![Vec::new(), Vec::new()];
    for period in 0..periods.len() {
        let (low, high) = range(fit.traces_in(period).flat_map(|trace| trace.socs.iter().copied()));
        let is_seen = low <= high;
        errors[0].push(if is_seen { WINDOW_ERROR * (low - lowest) } else { 0.0 });
        errors[1].push(if is_seen { WINDOW_ERROR * (highest - high) } else { 0.0 });
    }
    centred(errors)
}

/// The most by which each period's logarithm may be lower than what is `seen` of it.
///
/// Lost lithium shortens the curve at an end, and need not stretch it. So a log that misses the end misses that loss,
/// and only other signs of ageing can bound it.
fn hidden_losses(seen: &[f64], unseen_shares: &[f64], sources: &CapacitySources) -> Vec<f64> {
    let periods = sources.periods;
    let ln_ohms = &sources.resistance.means;
    let mut least = seen[0];
    let mut most_ln_ohm = ln_ohms[0];
    let mut hidden = vec![0.0];
    for period in 1..periods.len() {
        let loss = (least - seen[period]).max(0.0);
        least -= loss;
        let growth = (ln_ohms[period] - most_ln_ohm).max(0.0);
        most_ln_ohm += growth;
        let cycled_ah: f64 = sources.blocks[periods.block_ranges[period].clone()].iter().map(Block::cycled_ah).sum();
        let years = (periods.middles_s[period] - periods.middles_s[period - 1]) / YEAR_S;
        let by_signs = HIDDEN_PER_LOSS * loss + HIDDEN_PER_GROWTH * growth;
        let by_use = HIDDEN_PER_CYCLE * cycled_ah / seen[period].exp() + HIDDEN_PER_YEAR * years;
        hidden.push(hidden[period - 1] - unseen_shares[period] * (by_signs + by_use));
    }
    hidden
}

fn of_curve(fit: &LifeFit, test: DischargeTest, sources: &CapacitySources) -> Kind {
    let periods = sources.periods;
    let mut ln_capacities = Vec::new();
    let mut ln_yields = Vec::new();
    for age in (0..periods.len()).map(in_period) {
        let capacity_ah = fit.capacity_ah(age);
        let tested_ah = test.run(fit.objective.cell(&fit.model_at(age)), capacity_ah).charge_ah;
        ln_capacities.push(tested_ah.ln());
        ln_yields.push((tested_ah / capacity_ah).ln());
    }
    let seen = PeriodLikelihood::new(fit.capacity_likelihood()).shifted(&ln_yields);
    let seen = seen.with_errors(&window_errors(fit, periods)).with_scatter(periods);

    // The error of the change grows from period to period, with the change that is seen.
    let trajectory = Trajectory::smooth(&seen, periods);
    let smooth = &trajectory.means;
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
    let mut errors = vec![share_of_change.iter().map(|error| error * 0.5f64.sqrt()).collect()];
    errors.extend(walk(&variances));
    let misfit = MISFIT_ERROR * misfit_share(fit);
    errors.extend(even_walk(periods, misfit.hypot(LEAST_DRIFT)));

    let hidden = hidden_losses(smooth, &unseen, sources);
    let trajectory = trajectory.with_errors(&centred(errors)).with_one_sided_error(hidden);
    let counts = (0..periods.len()).map(|period| fit.traces_in(period).count()).collect();
    let kind = EvidenceKind::VoltageCurve;
    if fit.objective.initial_guess.soc_axis == SocAxis::GivenCurve && sources.counted.is_none() {
        let level_error = CURVE_LEVEL.hypot(misfit).hypot(TAIL_ERROR * tail_share(fit));
        Kind { kind, basis: Basis::Ocv, counts, trajectory: trajectory.with_level_error(level_error) }
    } else {
        Kind { kind, basis: Basis::Relative, counts, trajectory: trajectory.without_level() }
    }
}

fn of_bms(by_soc: &Regression, periods: &Periods) -> PeriodLikelihood {
    let [start_s, end_s] = periods.span_s();
    let drift = BMS_DRIFT.hypot(BMS_DRIFT_PER_YEAR * (end_s - start_s) / YEAR_S);
    let drifting = periods.elapsed_fractions().iter().map(|elapsed| drift * (elapsed - 0.5)).collect();
    let evidence = PeriodLikelihood::new(by_soc.likelihood.clone()).with_scatter(periods);
    evidence.with_errors(&[drifting]).with_level_error(BMS_LEVEL)
}

fn are_apart(a: LogNormal, b: LogNormal) -> bool {
    let distance = b.ln - a.ln;
    let one_sided = if a.one_sided * distance > 0.0 { a.one_sided } else { 0.0 };
    distance.powi(2) > DISAGREEMENT.powi(2) * (a.variance + b.variance) + one_sided.powi(2)
}

fn disagreement(by_voltage: &Kind, by_bms: &Kind, periods: &Periods) -> Option<Disagreement> {
    if let Some((first, second)) = by_voltage.trajectory.trend(periods).zip(by_bms.trajectory.trend(periods))
        && are_apart(first, second)
    {
        return Some(Disagreement::Change { by_voltage: first.change_pct().value, by_bms: second.change_pct().value });
    }
    let (first, second) = by_voltage.level().zip(by_bms.level())?;
    are_apart(first, second).then(|| Disagreement::Level { by_voltage: first.ln.exp(), by_bms: second.ln.exp() })
}

impl CapacityEstimate {
    /// `None` if there is no evidence at all.
    pub fn new(sources: &CapacitySources) -> Option<Self> {
        let periods = sources.periods;
        let counted = sources.counted.map(|counted| PeriodLikelihood::new(counted.regression.likelihood.clone()));
        let mut by_soc = sources.by_soc.map(|by_soc| of_bms(by_soc, periods));
        let by_curve = sources.fit.map(|(fit, test)| of_curve(fit, test, sources));
        let alone = |kind, basis, regression: &Regression, evidence| Kind {
            kind,
            basis,
            counts: regression.counts.clone(),
            trajectory: Trajectory::smooth(evidence, periods),
        };
        let by_count = sources.counted.zip(counted.as_ref());
        let by_count = by_count
            .map(|(found, evidence)| alone(EvidenceKind::FullDischarges, Basis::Voltage, &found.regression, evidence));
        let by_bms = sources.by_soc.zip(by_soc.as_ref());
        let by_bms =
            by_bms.map(|(regression, evidence)| alone(EvidenceKind::BmsSoc, Basis::BmsSoc, regression, evidence));

        // A BMS that the voltage contradicts keeps only what nothing else gives: the level, at the log's start.
        let by_voltage = by_count.as_ref().or(by_curve.as_ref());
        let disagreement =
            by_voltage.zip(by_bms.as_ref()).and_then(|(voltage, bms)| disagreement(voltage, bms, periods));
        if disagreement.is_some() {
            let lacks_level = by_voltage.is_some_and(|kind| kind.level().is_none());
            by_soc =
                by_soc.filter(|_| lacks_level).map(|evidence| evidence.with_errors(&[periods.elapsed_fractions()]));
        }

        let level_variance = |kind: &&Kind| kind.level().map_or(f64::INFINITY, |level| level.variance);
        let others = by_curve.iter().chain(by_bms.iter().filter(|_| by_soc.is_some()));
        let basis = by_count.as_ref().or(others.min_by(|a, b| level_variance(a).total_cmp(&level_variance(b))))?.basis;
        let measured = counted.into_iter().chain(by_soc).reduce(|first, second| first.and(&second));
        let trajectory = match (&by_curve, measured) {
            (Some(by_curve), Some(measured)) => by_curve.trajectory.updated(&measured, periods),
            (Some(by_curve), None) => by_curve.trajectory.clone(),
            (None, measured) => Trajectory::smooth(&measured?, periods),
        };
        let evidence = [by_count, by_curve, by_bms].iter().flatten().map(|kind| kind.summary(periods)).collect();
        Some(Self { trajectory: trajectory.with_level_error(SHARED_LEVEL), basis, evidence, disagreement })
    }
}
