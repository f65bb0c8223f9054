//! From a digest to a health record, step by step.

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
use super::life_fit::{LifeFit, Objective, in_period, robust_error_v};
use super::life_model::{LifeModel, PriorScales};
use super::periods::Periods;
use super::resistance::{ResistanceEstimate, SocGauge, median_resistance_ohm, usable_steps};
use super::result::Health;
use super::sample::{mean_temperature_c, select_stretches};
use super::verdict::ModelFailure;
use crate::calibrate::ROOM_C;
use crate::data::{ASK_FOR_SIGN, OcvCurve};
use crate::error::{Error, Result, input, require};
use crate::numeric::{median, quantile, range};
use crate::progress::Counter;

/// The model does not describe a log if its usual error is above the first share of the voltage, as in a calibration,
/// or above the second share of how much the voltage moves.
const POOR_OF_VOLTAGE: f64 = 0.015;
const POOR_OF_SPREAD: f64 = 0.35;

/// What a health record is made with, besides the log.
pub(crate) struct Job<'a> {
    pub solver: &'a dyn Solver,
    pub curve: Option<&'a OcvCurve>,
    pub rated_capacity_ah: Option<f64>,
    /// The settings, for the saved model.
    pub toml: Arc<str>,
    pub counter: &'a Counter<'a>,
}

/// The given curve for the whole battery. It may be one cell's, if the log has a voltage for each.
fn whole_curve(curve: &OcvCurve, digest: &Digest) -> Result<OcvCurve> {
    /// A curve and a log of the same battery are within this factor at any SOC.
    const ALIKE: f64 = 1.5;
    let mut voltages_v: Vec<f64> = digest.blocks.iter().map(|block| block.voltage_v).collect();
    voltages_v.retain(|volts| !volts.is_nan());
    let usual_v = median(&mut voltages_v);
    let is_alike = |cells: &f64| (ALIKE.recip()..ALIKE).contains(&(usual_v / (cells * curve.voltage_v(0.5))));
    let Some(cells) = [1.0, digest.summed_voltages as f64].into_iter().find(is_alike) else {
        let middle_v = curve.voltage_v(0.5);
        return Err(input!(
            "the OCV curve is near {middle_v:.3} V and the log near {usual_v:.3} V; give the curve of the whole battery"
        ));
    };
    OcvCurve::try_from(curve.points().iter().map(|&[soc, volts]| [soc, cells * volts]).collect::<Vec<_>>())
}

fn scales(blocks: &[Block], resistance_ohm: f64) -> PriorScales {
    let mut square = WeightedMean::default();
    for block in blocks {
        square.add((2.0 * 3600.0 * block.cycled_ah() / block.duration_s).powi(2), block.duration_s);
    }
    let (coldest_c, warmest_c) = range(blocks.iter().map(|block| block.temperature_c));
    let temperature_range_c = (coldest_c <= warmest_c).then_some([coldest_c, warmest_c]);
    let mut sizes_a: Vec<f64> = blocks.iter().map(|block| block.current_a().abs()).collect();
    let mut changes_a: Vec<f64> =
        blocks.windows(2).map(|pair| (pair[1].current_a() - pair[0].current_a()).abs()).collect();
    let variability = (median(&mut changes_a) / quantile(&mut sizes_a, 0.75)).min(1.0);
    PriorScales { variability, resistance_ohm, current_a: square.value().sqrt(), temperature_range_c }
}

/// The discharge by which the model's capacity is known. Without limits of voltage it is over one unit of SOC.
fn capacity_test(fit: &LifeFit, blocks: &[Block], counted: Option<&FullDischarges>, current_a: f64) -> DischargeTest {
    /// A discharge to a limit of voltage may go so far below the SOC that was seen.
    const BEYOND: f64 = 0.1;
    let temperature_c = mean_temperature_c(blocks).unwrap_or(ROOM_C);
    let whole = DischargeTest { current_a, temperature_c, full_soc: 1.0, empty_v: f64::NEG_INFINITY, empty_soc: 0.0 };
    counted.map_or(whole, |FullDischarges { limits, .. }| DischargeTest {
        full_soc: soc_at(&fit.curve, limits.full_v),
        empty_v: limits.empty_v,
        empty_soc: fit.soc_range()[0].min(soc_at(&fit.curve, limits.full_v)) - BEYOND,
        ..whole
    })
}

fn doubt_of(fit: &LifeFit) -> Option<ModelFailure> {
    let error_v = robust_error_v(fit.traces.iter());
    let voltage_v = fit.curve.voltage_v(fit.objective.initial_guess.middle_soc()).abs();
    if error_v > (POOR_OF_VOLTAGE * voltage_v).min(POOR_OF_SPREAD * fit.spread_v()) {
        return Some(ModelFailure::PoorFit { error_v });
    }
    (!fit.converged).then_some(ModelFailure::NotConverged)
}

pub(crate) fn health(digest: &Digest, job: &Job) -> Result<Health> {
    let blocks = &digest.blocks[..];
    require!(!digest.lacks_sign, "{ASK_FOR_SIGN}");
    require!(
        !blocks.is_empty(),
        "too few rows: the log, or the part of it that was asked for, has no two without a gap"
    );
    require!(blocks.iter().any(|block| !block.voltage_v.is_nan()), "the log holds no usable voltage");
    let steps = usable_steps(&digest.steps);
    if steps.is_empty() {
        let reason = "the voltage shows no clear answer to a change of the current; health needs a current that changes, with the right sign (--discharge)";
        return Err(Error::NoResult(reason.to_owned()));
    }
    let periods = Periods::split(blocks);
    let curve = job.curve.map(|curve| whole_curve(curve, digest)).transpose()?;
    let rough_ohm = median_resistance_ohm(&steps);
    let counted = FullDischarges::find(blocks, &periods, rough_ohm, curve.as_ref());
    let by_soc = capacity_by_soc(blocks, &periods);
    let scales = scales(blocks, rough_ohm);
    let usual_current_a = counted.as_ref().map_or_else(|| discharge_current_a(blocks), |counted| counted.current_a);
    let usual_current_a = if usual_current_a > 0.0 { usual_current_a } else { scales.current_a };

    // The steps need a curve to tell their SOC, and the fit needs their resistance. So they are worked out twice.
    let is_counted = counted.as_ref().is_some_and(|counted| !counted.regression.counts.contains(&0));
    let stretches = select_stretches(blocks, &periods, is_counted);
    let known = GuessInputs {
        curve: curve.as_ref(),
        has_soc: by_soc.is_some(),
        resistance_ohm: rough_ohm,
        periods: periods.len(),
    };
    let initial_guess = InitialGuess::new(&stretches, &known);
    let first_gauge = initial_guess.as_ref().map(|initial_guess| SocGauge {
        curve: &initial_guess.curve,
        capacities_ah: initial_guess.ln_capacities.iter().map(|ln| initial_guess.capacity_ah * ln.exp()).collect(),
        middle_soc: initial_guess.middle_soc(),
    });
    let first_resistance = ResistanceEstimate::new(&steps, digest, &periods, first_gauge.as_ref());
    let run_fit = |initial_guess| {
        let objective =
            Objective::new(LifeModel::new(initial_guess, &scales), initial_guess, &stretches, &first_resistance);
        LifeFit::run(objective, job.solver, job.counter)
    };
    let fit = initial_guess.as_ref().map(run_fit).transpose()?;
    let resistance = match &fit {
        Some(fit) => {
            let capacities_ah = (0..periods.len()).map(|period| fit.capacity_ah(in_period(period))).collect();
            let gauge =
                SocGauge { curve: &fit.curve, capacities_ah, middle_soc: fit.objective.initial_guess.middle_soc() };
            ResistanceEstimate::new(&steps, digest, &periods, Some(&gauge))
        }
        None => first_resistance.clone(),
    };

    let model_failure = fit.as_ref().map_or(Some(ModelFailure::NoModel), doubt_of);
    let tested = fit.as_ref().map(|fit| (fit, capacity_test(fit, blocks, counted.as_ref(), usual_current_a)));
    let sound = tested.filter(|_| model_failure.is_none());
    let sources = CapacitySources {
        blocks,
        resistance: &resistance.trajectory,
        periods: &periods,
        counted: counted.as_ref(),
        fit: sound,
        by_soc: by_soc.as_ref(),
    };
    let results = Estimates {
        digest,
        periods: &periods,
        capacity: CapacityEstimate::new(&sources),
        resistance,
        limits: counted.as_ref().map(|counted| counted.limits),
        fit: tested,
        model_failure,
        usual_current_a,
    };
    conclude(&results, job.rated_capacity_ah, &job.toml)
}
