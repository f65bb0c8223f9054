//! The estimation of a battery's capacity and resistance from the digest of its log. Start at the last function.
//!
//! The resistance and the life model depend on each other: a step response needs the OCV curve to give its SOC, and
//! the model's fit uses each period's resistance as data. So the resistance is estimated twice, first with the initial
//! guess of the curve and then with the fitted curve.

use std::sync::Arc;

use ecmfit_solver::Solver;

use super::blocks::{Block, WeightedMean};
use super::bms::capacity_by_soc;
use super::capacity::{CapacityEstimate, CapacitySources};
use super::conclude::{Estimates, conclude};
use super::digest::Digest;
use super::discharge_test::DischargeTest;
use super::discharges::{FullDischarges, discharge_current_a};
use super::initial_guess::{GuessInputs, InitialGuess, soc_at};
use super::life_fit::LifeFit;
use super::life_model::{LifeModel, PriorScales};
use super::life_objective::{Objective, in_period, robust_error_v};
use super::periods::Periods;
use super::resistance::{ResistanceEstimate, SocGauge, median_resistance_ohm, usable_steps};
use super::result::Health;
use super::sample::{mean_temperature_c, select_stretches};
use super::steps::StepResponse;
use super::verdict::ModelFailure;
use crate::calibrate::ROOM_C;
use crate::data::{ASK_FOR_SIGN, OcvCurve};
use crate::error::{Error, Result, input, require};
use crate::numeric::{median, quantile, range};
use crate::progress::Counter;

/// The fit is poor if its robust error exceeds this share of the voltage. A calibration has the same limit.
const MAX_ERROR_OVER_VOLTAGE: f64 = 0.015;
/// The fit is also poor if its robust error exceeds this share of the voltage's standard deviation within stretches.
const MAX_ERROR_OVER_SPREAD: f64 = 0.35;

/// The inputs of the estimation, besides the log.
pub(crate) struct Job<'a> {
    pub solver: &'a dyn Solver,
    pub curve: Option<&'a OcvCurve>,
    pub rated_capacity_ah: Option<f64>,
    /// The settings, for the saved model.
    pub toml: Arc<str>,
    pub counter: &'a Counter<'a>,
}

/// Scales the user's OCV curve to the whole battery. It may be one cell's curve, if the log has a voltage for each
/// cell.
fn battery_curve(curve: &OcvCurve, digest: &Digest) -> Result<OcvCurve> {
    /// The voltages of a curve and of a log of the same battery are within this factor at any SOC.
    const MAX_RATIO: f64 = 1.5;
    let mut voltages_v: Vec<f64> = digest.blocks.iter().map(|block| block.voltage_v).collect();
    voltages_v.retain(|volts| !volts.is_nan());
    let log_v = median(&mut voltages_v);
    let curve_v = curve.voltage_v(0.5);
    for cells in [1.0, digest.summed_voltages as f64] {
        if (MAX_RATIO.recip()..MAX_RATIO).contains(&(log_v / (cells * curve_v))) {
            let points: Vec<[f64; 2]> = curve.points().iter().map(|&[soc, volts]| [soc, cells * volts]).collect();
            return OcvCurve::try_from(points);
        }
    }
    Err(input!(
        "the OCV curve is near {curve_v:.3} V and the log near {log_v:.3} V; give the curve of the whole battery"
    ))
}

fn prior_scales(blocks: &[Block], resistance_ohm: f64) -> PriorScales {
    let mut square_current_a2 = WeightedMean::default();
    for block in blocks {
        let abs_current_a = 2.0 * 3600.0 * block.cycled_ah() / block.duration_s;
        square_current_a2.add(abs_current_a.powi(2), block.duration_s);
    }
    let (coldest_c, warmest_c) = range(blocks.iter().map(|block| block.temperature_c));
    let has_temperature = coldest_c <= warmest_c;
    let mut abs_currents_a: Vec<f64> = blocks.iter().map(|block| block.current_a().abs()).collect();
    let mut changes_a: Vec<f64> =
        blocks.windows(2).map(|pair| (pair[1].current_a() - pair[0].current_a()).abs()).collect();
    PriorScales {
        variability: (median(&mut changes_a) / quantile(&mut abs_currents_a, 0.75)).min(1.0),
        resistance_ohm,
        current_a: square_current_a2.value().sqrt(),
        temperature_range_c: has_temperature.then_some([coldest_c, warmest_c]),
    }
}

/// The current at which the capacity is stated: that of the full discharges, or else the mean discharge current. A log
/// that never discharges uses its rms current.
fn usual_current_a(blocks: &[Block], full_discharges: Option<&FullDischarges>, rms_current_a: f64) -> f64 {
    let current_a = match full_discharges {
        Some(discharges) => discharges.current_a,
        None => discharge_current_a(blocks),
    };
    if current_a > 0.0 { current_a } else { rms_current_a }
}

/// The simulated discharge that defines the model's capacity. It runs between the voltage limits of the log's full
/// discharges, or else over one unit of SOC.
fn capacity_test(
    fit: &LifeFit,
    blocks: &[Block],
    full_discharges: Option<&FullDischarges>,
    current_a: f64,
) -> DischargeTest {
    /// A discharge to a voltage limit may go this far below the lowest SOC in the log.
    const SOC_MARGIN: f64 = 0.1;
    let temperature_c = mean_temperature_c(blocks).unwrap_or(ROOM_C);
    let Some(FullDischarges { limits, .. }) = full_discharges else {
        return DischargeTest { current_a, temperature_c, full_soc: 1.0, empty_v: f64::NEG_INFINITY, empty_soc: 0.0 };
    };
    let full_soc = soc_at(&fit.curve, limits.full_v);
    let [lowest_soc, _] = fit.soc_range();
    DischargeTest {
        current_a,
        temperature_c,
        full_soc,
        empty_v: limits.empty_v,
        empty_soc: lowest_soc.min(full_soc) - SOC_MARGIN,
    }
}

/// Returns why the fitted model cannot be used, or `None` if it can.
fn check_fit(fit: Option<&LifeFit>) -> Option<ModelFailure> {
    let Some(fit) = fit else { return Some(ModelFailure::NoModel) };
    let error_v = robust_error_v(fit.traces.iter());
    let voltage_v = fit.curve.voltage_v(fit.objective.initial_guess.middle_soc()).abs();
    if error_v > (MAX_ERROR_OVER_VOLTAGE * voltage_v).min(MAX_ERROR_OVER_SPREAD * fit.spread_v()) {
        Some(ModelFailure::PoorFit { error_v })
    } else if !fit.converged {
        Some(ModelFailure::NotConverged)
    } else {
        None
    }
}

/// Returns the usable step responses. Fails if the digest has too little to estimate anything.
fn check_digest(digest: &Digest) -> Result<Vec<StepResponse>> {
    require!(!digest.lacks_sign, "{ASK_FOR_SIGN}");
    require!(
        !digest.blocks.is_empty(),
        "too few rows: the log, or the part of it that was asked for, has no two rows without a gap between them"
    );
    require!(digest.blocks.iter().any(|block| !block.voltage_v.is_nan()), "the log holds no usable voltage");
    let steps = usable_steps(&digest.steps);
    if steps.is_empty() {
        let reason = "the voltage shows no clear response to a change of the current; health needs a current that changes, with the right sign (--discharge)";
        return Err(Error::NoResult(reason.to_owned()));
    }
    Ok(steps)
}

fn gauge_from_guess(guess: &InitialGuess) -> SocGauge<'_> {
    let capacities_ah = guess.ln_capacities.iter().map(|ln| guess.capacity_ah * ln.exp()).collect();
    SocGauge { curve: &guess.curve, capacities_ah, middle_soc: guess.middle_soc() }
}

fn gauge_from_fit<'a>(fit: &'a LifeFit, periods: &Periods) -> SocGauge<'a> {
    let capacities_ah = (0..periods.len()).map(|period| fit.capacity_ah(in_period(period))).collect();
    SocGauge { curve: &fit.curve, capacities_ah, middle_soc: fit.objective.initial_guess.middle_soc() }
}

/// Estimates the capacity and the resistance in each period. The record that it returns has no findings yet.
pub(crate) fn estimate_health(digest: &Digest, job: &Job) -> Result<Health> {
    let steps = check_digest(digest)?;
    let blocks = &digest.blocks[..];
    let periods = Periods::split(blocks);
    let curve = job.curve.map(|curve| battery_curve(curve, digest)).transpose()?;

    // These estimates need no model.
    let median_ohm = median_resistance_ohm(&steps);
    let full_discharges = FullDischarges::find(blocks, &periods, median_ohm, curve.as_ref());
    let full_discharges = full_discharges.as_ref();
    let bms_capacity = capacity_by_soc(blocks, &periods);
    let scales = prior_scales(blocks, median_ohm);
    let usual_current_a = usual_current_a(blocks, full_discharges, scales.current_a);

    // The initial guess gives the first estimate of the resistance.
    let is_every_period_counted = full_discharges.is_some_and(|discharges| !discharges.regression.counts.contains(&0));
    let stretches = select_stretches(blocks, &periods, is_every_period_counted);
    let inputs = GuessInputs {
        curve: curve.as_ref(),
        has_soc: bms_capacity.is_some(),
        resistance_ohm: median_ohm,
        periods: periods.len(),
    };
    let guess = InitialGuess::new(&stretches, &inputs);
    let first_gauge = guess.as_ref().map(gauge_from_guess);
    let first_resistance = ResistanceEstimate::new(&steps, digest, &periods, first_gauge.as_ref());

    // The fitted model gives the final estimate of the resistance.
    let fit = match &guess {
        Some(guess) => {
            let objective = Objective::new(LifeModel::new(guess, &scales), guess, &stretches, &first_resistance);
            Some(LifeFit::run(objective, job.solver, job.counter)?)
        }
        None => None,
    };
    let resistance = match &fit {
        Some(fit) => ResistanceEstimate::new(&steps, digest, &periods, Some(&gauge_from_fit(fit, &periods))),
        None => first_resistance.clone(),
    };

    let model_failure = check_fit(fit.as_ref());
    let fit_and_test = fit.as_ref().map(|fit| (fit, capacity_test(fit, blocks, full_discharges, usual_current_a)));
    let sources = CapacitySources {
        blocks,
        resistance: &resistance.trajectory,
        periods: &periods,
        full_discharges,
        fit: if model_failure.is_none() { fit_and_test } else { None },
        bms: bms_capacity.as_ref(),
    };
    let estimates = Estimates {
        digest,
        periods: &periods,
        capacity: CapacityEstimate::new(&sources),
        resistance,
        limits: full_discharges.map(|discharges| discharges.limits),
        fit: fit_and_test,
        model_failure,
        usual_current_a,
    };
    conclude(&estimates, job.rated_capacity_ah, &job.toml)
}
