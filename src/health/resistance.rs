//! The resistance in each period, at 25 C and mid SOC, from the responses to [steps](super::steps) of the current.
//!
//! Each response is one reading in a [robust regression](super::readings) on the periods and on the operating
//! conditions: temperature, SOC and current. The result is corrected for the [logger's lag](super::logger_lag),
//! smoothed
//! over the periods, and given its systematic errors. Errors are standard deviations of the logarithm.

use std::ops::Range;

use super::blocks::{Block, WeightedMean};
use super::digest::Digest;
use super::initial_guess::soc_at;
use super::logger_lag::{Corrections, Response};
use super::periods::Periods;
use super::readings::{Reading, regress};
use super::steps::{HORIZON_S, RESPONSE_ROWS, StepResponse, median_over};
use super::trajectory::{PeriodLikelihood, Trajectory, centred};
use crate::calibrate::ROOM_C;
use crate::data::OcvCurve;
use crate::model::arrhenius;
use crate::model::open::secant_slope;
use crate::numeric::{Prior, add_scaled, quantile};

/// A response is dropped if its excitation is below this share of the typical one, as it is mostly the current sensor's
/// noise.
const MIN_EXCITATION_SHARE: f64 = 0.1;
/// A response is dropped if its relative error is above this.
const MAX_RELATIVE_ERROR: f64 = 0.3;
/// A single step may have a tiny error by its residuals, and still be this far off, depending on when it fell between
/// two rows.
const TYPICAL_SCATTER: f64 = 0.15;
/// For that reason, the responses with an error below this form a separate group in the regression.
const PRECISE_ERROR: f64 = 0.04;
/// The resistance rises towards empty as `exp(-soc / KNEE_SOC)`.
const KNEE_SOC: f64 = 0.09;
/// The resistance ages differently near empty, so a response at empty gets this error.
const KNEE_ERROR: f64 = 2.0;
/// The share of the correction for the logger's lag that is taken as its error.
const CORRECTION_ERROR: f64 = 0.4;
/// The drift over the whole log, from effects of the weather that one activation energy does not capture.
const DRIFT: f64 = 0.006;
/// The relative error of a change, because a cell does not age alike at every SOC.
const CHANGE_ERROR: f64 = 0.1;
/// This is added to that relative error if no steps are near mid SOC.
const CHANGE_ERROR_WITHOUT_MID_SOC: f64 = 0.15;
/// The error of the level, from the sensors' gains and from when a step falls between two rows.
const LEVEL_ERROR: f64 = 0.013;
/// Scatter beyond the stated errors comes from unknown conditions. This share of it does not average out.
const SYSTEMATIC_SHARE_OF_SCATTER: f64 = 0.4;
/// Scatter beyond this comes from the timing of single steps, which does average out.
const MAX_SYSTEMATIC_SCATTER: f64 = 0.08;

/// The priors of the effect of each of the [conditions](Reference::conditions) on the logarithm, for lithium-ion cells.
const EFFECTS: [Prior; 9] = [
    // The activation energy in kJ/mol.
    Prior { mean: 25.0, deviation: 10.0 },
    // The additional apparent activation energy within a day, where the temperature follows the SOC and the load, and a
    // probe lags.
    Prior { mean: 0.0, deviation: 20.0 },
    // The distance from mid SOC, its square, and the knee.
    Prior { mean: 0.0, deviation: 0.15 },
    Prior { mean: 0.1, deviation: 0.25 },
    Prior { mean: 0.3, deviation: 1.0 },
    // The current's magnitude, its square, and its direction.
    Prior { mean: 0.0, deviation: 0.1 },
    Prior { mean: 0.0, deviation: 0.03 },
    Prior { mean: 0.0, deviation: 0.05 },
    // How much more the resistance grows over a life in discharge than at zero current.
    Prior { mean: 0.0, deviation: 0.03 },
];

/// The indices of the effects of the SOC.
const SOC_EFFECTS: Range<usize> = 2..5;

/// The OCV curve and the capacities, which give a response's SOC and the OCV's change during it.
pub(super) struct SocGauge<'a> {
    pub curve: &'a OcvCurve,
    /// The charge of one unit of SOC, in each period.
    pub capacities_ah: Vec<f64>,
    pub middle_soc: f64,
}

#[derive(Clone)]
pub(super) struct ResistanceEstimate {
    pub trajectory: Trajectory,
    /// The time into a step at which the resistance is stated.
    pub after_s: f64,
}

/// The responses that are precise and strong enough to give a resistance.
pub(super) fn usable_steps(steps: &[StepResponse]) -> Vec<StepResponse> {
    let mut usable: Vec<StepResponse> =
        steps.iter().filter(|step| step.error_ohm < MAX_RELATIVE_ERROR * step.resistance_ohm).copied().collect();
    let mut typical_excitation_a = WeightedMean::default();
    for step in &usable {
        typical_excitation_a.add(step.excitation_a, step.excitation_a);
    }
    usable.retain(|step| step.excitation_a > MIN_EXCITATION_SHARE * typical_excitation_a.value());
    usable
}

/// The median over the responses, which takes no account of age or conditions.
pub(super) fn median_resistance_ohm(steps: &[StepResponse]) -> f64 {
    median_over(steps, |step| step.resistance_ohm)
}

/// How the SOC affects one response. All fields are 0 if the SOC is unknown.
#[derive(Default)]
struct SocTerms {
    from_middle: f64,
    /// 1 at empty, and decaying above it.
    knee: f64,
    /// The share of the measured resistance that is really the OCV's change during the step.
    ocv_share: f64,
}

impl SocGauge<'_> {
    /// `measured_ohm` is the response `after_s` into the step.
    fn soc_terms(&self, step: &StepResponse, period: usize, after_s: f64, measured_ohm: f64) -> SocTerms {
        let soc = soc_at(self.curve, step.voltage_v + step.resistance_ohm * step.current_a);
        let capacity_as = 3600.0 * self.capacities_ah[period];
        let slope_v = secant_slope(|soc| self.curve.voltage_v(soc), soc);
        let from_middle = soc - self.middle_soc;
        SocTerms {
            from_middle,
            knee: (-(0.5 + from_middle).max(0.0) / KNEE_SOC).exp(),
            ocv_share: (slope_v * after_s / capacity_as / measured_ohm).clamp(0.0, 0.5),
        }
    }
}

/// The values that the conditions are measured from and scaled by.
struct Reference {
    /// The median of the responses' rms currents.
    rms_current_a: f64,
    /// The median of the responses' mean currents.
    current_a: f64,
    /// The middle of the log.
    middle_s: f64,
    /// The shortest battery life that the log could be a part of.
    life_s: f64,
}

impl Reference {
    fn new(steps: &[StepResponse], periods: &Periods) -> Self {
        let [start_s, end_s] = periods.span_s();
        Self {
            middle_s: 0.5 * (start_s + end_s),
            life_s: (end_s - start_s) / periods.share_of_life,
            rms_current_a: median_over(steps, |step| step.square_current_a2.sqrt()),
            current_a: median_over(steps, |step| step.current_a),
        }
    }

    /// The regressors of one response, in the order of [`EFFECTS`].
    fn conditions(&self, step: &StepResponse, ambient_c: f64, soc: &SocTerms) -> Vec<f64> {
        let temperature_c = if step.temperature_c.is_nan() { ambient_c } else { step.temperature_c };
        let magnitude = step.square_current_a2.sqrt() / self.rms_current_a - 1.0;
        let direction = (step.current_a - self.current_a) / self.rms_current_a;
        vec![
            arrhenius(temperature_c, ROOM_C),
            arrhenius(temperature_c, ambient_c),
            soc.from_middle,
            soc.from_middle.powi(2),
            soc.knee,
            magnitude,
            magnitude * magnitude,
            direction,
            step.current_a / self.rms_current_a * (step.time_s - self.middle_s) / self.life_s,
        ]
    }
}

/// The weight of a reading in a mean over readings.
fn reading_weight(reading: &Reading) -> f64 {
    /// This is added to each error in quadrature, so that no single reading dominates.
    const ERROR_FLOOR: f64 = 0.02;
    reading.error.hypot(ERROR_FLOOR).powi(-2)
}

fn weighted_mean(readings: &[Reading], value: impl Fn(&Reading) -> f64) -> f64 {
    let mut mean = WeightedMean::default();
    for reading in readings {
        mean.add(value(reading), reading_weight(reading));
    }
    mean.value()
}

/// The weighted mean of the readings' conditions.
struct MeanConditions {
    conditions: [f64; EFFECTS.len()],
    /// The share of the readings' weight that is near mid SOC.
    share_near_middle: f64,
}

impl MeanConditions {
    fn new(readings: &[Reading]) -> Self {
        const NEAR_SOC: f64 = 0.2;
        let is_near_middle = |reading: &Reading| reading.conditions[SOC_EFFECTS.start].abs() < NEAR_SOC;
        Self {
            conditions: std::array::from_fn(|k| weighted_mean(readings, |reading| reading.conditions[k])),
            share_near_middle: weighted_mean(readings, |reading| f64::from(is_near_middle(reading))),
        }
    }

    /// Centres all conditions but the first, which stays relative to 25 C.
    fn subtract_from(&self, readings: &mut [Reading]) {
        for reading in readings {
            add_scaled(&mut reading.conditions[1..], -1.0, &self.conditions[1..]);
        }
    }

    /// How well the readings cover mid SOC, from 0 to 1.
    fn mid_soc_coverage(&self) -> f64 {
        const SUFFICIENT_SHARE: f64 = 0.2;
        (self.share_near_middle / SUFFICIENT_SHARE).min(1.0)
    }

    /// The change of the logarithm from the mean conditions to mid SOC, with its standard deviation.
    ///
    /// A cell that is cycled at constant current has its steps at full and empty. The fitted effects cannot be
    /// extrapolated from there to the middle, so their priors replace them as far as the middle lacks readings.
    fn shift_to_mid_soc(&self, effects: &[f64]) -> Prior {
        let coverage = self.mid_soc_coverage();
        let mut shift = Prior::default();
        for k in SOC_EFFECTS {
            shift.mean -= self.conditions[k] * (coverage * effects[k] + (1.0 - coverage) * EFFECTS[k].mean);
            shift.deviation = shift.deviation.hypot(self.conditions[k] * (1.0 - coverage) * EFFECTS[k].deviation);
        }
        Prior { deviation: shift.deviation.hypot(CHANGE_ERROR * shift.mean), ..shift }
    }
}

/// Estimates the ambient temperature over some blocks. `None` if they have no temperature.
fn ambient_c(blocks: &[Block]) -> Option<f64> {
    /// A low quantile leaves out the battery's self-heating, which changes with its duty.
    const QUANTILE: f64 = 0.15;
    let mut temperatures_c: Vec<f64> =
        blocks.iter().map(|block| block.temperature_c).filter(|celsius| !celsius.is_nan()).collect();
    (!temperatures_c.is_empty()).then(|| quantile(&mut temperatures_c, QUANTILE))
}

/// The blocks that start within half a day of a time.
fn day_around(blocks: &[Block], time_s: f64) -> &[Block] {
    const HALF_DAY_S: f64 = 43_200.0;
    let first = blocks.partition_point(|block| block.start_s < time_s - HALF_DAY_S);
    let end = blocks.partition_point(|block| block.start_s < time_s + HALF_DAY_S);
    &blocks[first..end]
}

/// Turns each response into a reading of the resistance `after_s` into the step.
fn to_readings(
    steps: &[StepResponse],
    blocks: &[Block],
    periods: &Periods,
    gauge: Option<&SocGauge>,
    after_s: f64,
) -> Vec<Reading> {
    let reference = Reference::new(steps, periods);
    let median_ohm = median_resistance_ohm(steps);
    let default_ambient_c = ambient_c(blocks).unwrap_or(ROOM_C);
    let mut readings = Vec::with_capacity(steps.len());
    for step in steps {
        let ambient_c = ambient_c(day_around(blocks, step.time_s)).unwrap_or(default_ambient_c);
        let measured_ohm = step.resistance_after(after_s).max(0.5 * step.resistance_ohm);
        let soc = match gauge {
            Some(gauge) => gauge.soc_terms(step, periods.period_at(step.time_s), after_s, measured_ohm),
            None => SocTerms::default(),
        };
        // The error is relative to the median resistance. Dividing by each response's resistance would favour those
        // that came out high.
        let error = (step.error_ohm / median_ohm).hypot((KNEE_ERROR * soc.knee).max(soc.ocv_share * soc.ocv_share));
        readings.push(Reading {
            time_s: step.time_s,
            ln: (measured_ohm * (1.0 - soc.ocv_share)).ln(),
            error,
            group: usize::from(error < PRECISE_ERROR),
            conditions: reference.conditions(step, ambient_c, &soc),
        });
    }
    readings
}

/// For each period, the correction of the logarithm for the logger's lag, from the period's mean response.
fn lag_corrections(steps: &[StepResponse], readings: &[Reading], periods: &Periods) -> Vec<f64> {
    let mut means_ohm = vec![[WeightedMean::default(); RESPONSE_ROWS]; periods.len()];
    let mut rows_s = vec![WeightedMean::default(); periods.len()];
    for (step, reading) in steps.iter().zip(readings) {
        let period = periods.period_at(step.time_s);
        let weight = reading_weight(reading);
        rows_s[period].add(step.row_s, weight);
        for (mean, ohms) in means_ohm[period].iter_mut().zip(step.by_row_ohm) {
            mean.add(ohms, weight);
        }
    }
    let mut responses = Vec::new();
    for (by_row, row_s) in means_ohm.into_iter().zip(rows_s) {
        let has_steps = row_s.weight > 0.0;
        responses.push(has_steps.then(|| Response { by_row: by_row.map(WeightedMean::value), row_s: row_s.value() }));
    }
    let corrections = Corrections::estimate(&responses);
    corrections.by_period.iter().map(|correction| correction + corrections.common).collect()
}

impl ResistanceEstimate {
    /// `steps` are the [usable](usable_steps) responses, and must not be empty. Without a gauge, the OCV's change
    /// during a step stays in the resistance.
    pub fn new(steps: &[StepResponse], digest: &Digest, periods: &Periods, gauge: Option<&SocGauge>) -> Self {
        /// If the time between rows exceeds the horizon by this factor, the resistance is stated after one row.
        const SLOW_LOG_FACTOR: f64 = 1.05;
        let row_s = digest.row_s();
        let after_s = if row_s > SLOW_LOG_FACTOR * HORIZON_S { row_s } else { HORIZON_S };
        let mut readings = to_readings(steps, &digest.blocks, periods, gauge, after_s);
        let mean_conditions = MeanConditions::new(&readings);
        mean_conditions.subtract_from(&mut readings);
        let regression = regress(&readings, &EFFECTS, TYPICAL_SCATTER, periods);

        let to_mid_soc = mean_conditions.shift_to_mid_soc(&regression.effects);
        let corrections = lag_corrections(steps, &readings, periods);
        let shifts: Vec<f64> = corrections.iter().map(|correction| correction + to_mid_soc.mean).collect();
        let likelihood = PeriodLikelihood::new(regression.likelihood).shifted(&shifts).with_scatter(periods);
        let trajectory = Trajectory::smooth(&likelihood, periods);

        let scatter = regression.excess_sds[0].max(regression.excess_sds[1]).min(MAX_SYSTEMATIC_SCATTER);
        let drift = DRIFT.hypot(SYSTEMATIC_SHARE_OF_SCATTER * scatter);
        let change_error = CHANGE_ERROR + CHANGE_ERROR_WITHOUT_MID_SOC * (1.0 - mean_conditions.mid_soc_coverage());
        let change_column = trajectory.means.iter().map(|mean| change_error * mean).collect();
        let drift_column = periods.elapsed_fractions().iter().map(|elapsed| drift * elapsed).collect();
        let mut errors = centred(vec![change_column, drift_column]);
        errors.push(corrections.iter().map(|correction| CORRECTION_ERROR * correction).collect());
        let level_error = LEVEL_ERROR.hypot(drift).hypot(to_mid_soc.deviation);
        Self { trajectory: trajectory.with_errors(&errors).with_level_error(level_error), after_s }
    }
}
