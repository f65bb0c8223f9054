//! The resistance in each period, at 25 C and mid SOC, from the [steps](super::steps) of the current.

use std::ops::Range;

use super::blocks::{Block, WeightedMean};
use super::digest::Digest;
use super::initial_guess::soc_at;
use super::logger_lag::{Corrections, Response};
use super::periods::Periods;
use super::readings::{Reading, regress};
use super::steps::{HORIZON_S, RESPONSE_ROWS, StepResponse};
use super::trajectory::{PeriodLikelihood, Trajectory, centred};
use crate::calibrate::ROOM_C;
use crate::data::OcvCurve;
use crate::model::arrhenius;
use crate::model::open::secant_slope;
use crate::numeric::{Prior, add_scaled, median, quantile};

/// A spell whose steps are less than this share of the usual ones is mostly the current sensor's noise.
const LEAST_EXCITATION: f64 = 0.1;
/// Nor does one count whose relative error is above this.
const MOST_ERROR: f64 = 0.3;
/// A single step may have a tiny error by its own residuals, and still be this far off by where in its row it fell.
/// So the spells whose error is below the second are a group with a scatter of its own.
const USUAL_SCATTER: f64 = 0.15;
const PRECISE: f64 = 0.04;
/// The resistance rises towards empty within about this much SOC. It also ages otherwise there, so a spell at empty
/// gets the second as an error of its logarithm.
const KNEE_SOC: f64 = 0.09;
const KNEE_ERROR: f64 = 2.0;
/// The share of a logger's correction that is taken as its error.
const CORRECTION_ERROR: f64 = 0.4;
/// Of the logarithm, over the whole log and as a share of its change: the weather that one activation energy does not
/// follow, and a cell that does not age alike at every SOC.
const DRIFT: f64 = 0.006;
const SHARE_OF_CHANGE: f64 = 0.1;
/// Of its level: the sensors' gains, and where in a row a step falls.
const LEVEL: f64 = 0.013;
/// The share of the change grows by this if no steps are near mid SOC.
const SHARE_FROM_ENDS: f64 = 0.15;
/// What scatters the spells beyond their errors is conditions that are not known, and this share of it lasts.
/// Beyond the second, it is the timing of single steps, which does not.
const SHARE_OF_SCATTER: f64 = 0.4;
const MOST_SCATTER: f64 = 0.08;

/// The effect on the logarithm of each of the [`conditions`](Scale::conditions), as lithium-ion cells have it.
const EFFECTS: [Prior; 9] = [
    // The activation energy in kJ/mol.
    Prior { mean: 25.0, deviation: 10.0 },
    // How much more it seems to be within a day. There the temperature follows the SOC and the load, and a probe lags.
    Prior { mean: 0.0, deviation: 20.0 },
    // The distance from mid SOC, its square, and the knee.
    Prior { mean: 0.0, deviation: 0.15 },
    Prior { mean: 0.1, deviation: 0.25 },
    Prior { mean: 0.3, deviation: 1.0 },
    // The current's size, its square, and its direction.
    Prior { mean: 0.0, deviation: 0.1 },
    Prior { mean: 0.0, deviation: 0.03 },
    Prior { mean: 0.0, deviation: 0.05 },
    // By how much more a discharge's resistance grows over a life than that at no current.
    Prior { mean: 0.0, deviation: 0.03 },
];

/// The places of those that are of the SOC.
const OF_SOC: Range<usize> = 2..5;

/// What turns a voltage into an SOC, and an ampere-second into a change of the OCV.
pub(super) struct SocGauge<'a> {
    pub curve: &'a OcvCurve,
    /// The charge of one unit of SOC, in each period.
    pub capacities_ah: Vec<f64>,
    pub middle_soc: f64,
}

#[derive(Clone)]
pub(super) struct ResistanceEstimate {
    pub trajectory: Trajectory,
    /// The time into the step that it is for.
    pub after_s: f64,
}

/// The spells that show a resistance.
pub(super) fn usable_steps(steps: &[StepResponse]) -> Vec<StepResponse> {
    let is_measured = |step: &&StepResponse| step.error_ohm < MOST_ERROR * step.resistance_ohm;
    let mut usual_a = WeightedMean::default();
    for step in steps.iter().filter(is_measured) {
        usual_a.add(step.excitation_a, step.excitation_a);
    }
    let is_strong = |step: &&StepResponse| step.excitation_a > LEAST_EXCITATION * usual_a.value();
    steps.iter().filter(is_measured).filter(is_strong).copied().collect()
}

/// The median, which takes no account of age or conditions.
pub(super) fn median_resistance_ohm(steps: &[StepResponse]) -> f64 {
    median(&mut steps.iter().map(|step| step.resistance_ohm).collect::<Vec<_>>())
}

/// The log's usual current in its steps, at which the resistance is given.
struct Scale {
    size_a: f64,
    current_a: f64,
    /// Of the log, and how long the shortest life is that it could be a part of.
    middle_s: f64,
    life_s: f64,
}

impl Scale {
    fn of(steps: &[StepResponse], periods: &Periods) -> Self {
        let [start_s, end_s] = periods.span_s();
        let middle = |of: fn(&StepResponse) -> f64| median(&mut steps.iter().map(of).collect::<Vec<_>>());
        Self {
            middle_s: 0.5 * (start_s + end_s),
            life_s: (end_s - start_s) / periods.share_of_life,
            size_a: middle(|step| step.square_current_a2.sqrt()),
            current_a: middle(|step| step.current_a),
        }
    }

    /// In the order of [`EFFECTS`].
    fn conditions(&self, step: &StepResponse, weather_c: f64, from_middle: f64, knee: f64) -> Vec<f64> {
        let temperature_c = if step.temperature_c.is_nan() { weather_c } else { step.temperature_c };
        let size = step.square_current_a2.sqrt() / self.size_a - 1.0;
        let direction = (step.current_a - self.current_a) / self.size_a;
        vec![
            arrhenius(temperature_c, ROOM_C),
            arrhenius(temperature_c, weather_c),
            from_middle,
            from_middle.powi(2),
            knee,
            size,
            size * size,
            direction,
            step.current_a / self.size_a * (step.time_s - self.middle_s) / self.life_s,
        ]
    }
}

/// Of a spell in a mean.
fn weight_of(reading: &Reading) -> f64 {
    /// Added to each error, so that no single spell decides.
    const SCATTER: f64 = 0.02;
    reading.error.hypot(SCATTER).powi(-2)
}

/// The conditions of the usual spell.
struct Usual {
    conditions: [f64; EFFECTS.len()],
    /// The share of the spells' weight that is near mid SOC.
    near_middle: f64,
}

impl Usual {
    /// Finds them, and counts all the readings' conditions from them but the weather.
    fn centre(readings: &mut [Reading]) -> Self {
        const NEAR_SOC: f64 = 0.2;
        let mean = |of: &dyn Fn(&Reading) -> f64| {
            let mut mean = WeightedMean::default();
            readings.iter().for_each(|reading| mean.add(of(reading), weight_of(reading)));
            mean.value()
        };
        let usual = Self {
            conditions: std::array::from_fn(|k| mean(&|reading| reading.conditions[k])),
            near_middle: mean(&|reading| f64::from(reading.conditions[OF_SOC.start].abs() < NEAR_SOC)),
        };
        for reading in readings {
            add_scaled(&mut reading.conditions[1..], -1.0, &usual.conditions[1..]);
        }
        usual
    }

    /// From 0 to 1: how far the steps show mid SOC itself.
    fn knowledge_of_middle(&self) -> f64 {
        const ENOUGH: f64 = 0.2;
        (self.near_middle / ENOUGH).min(1.0)
    }

    /// What takes the logarithm from there to mid SOC, with its error.
    ///
    /// A cell that is cycled at constant current has its steps at full and empty. The fitted effects do not reach from
    /// those to the middle, so their priors stand in as far as the middle lacks steps.
    fn to_middle_soc(&self, effects: &[f64]) -> Prior {
        let known = self.knowledge_of_middle();
        let mut shift = Prior::default();
        for k in OF_SOC {
            shift.mean -= self.conditions[k] * (known * effects[k] + (1.0 - known) * EFFECTS[k].mean);
            shift.deviation = shift.deviation.hypot(self.conditions[k] * (1.0 - known) * EFFECTS[k].deviation);
        }
        Prior { deviation: shift.deviation.hypot(SHARE_OF_CHANGE * shift.mean), ..shift }
    }
}

/// For each spell, the temperature that the battery falls back to within half a day of it. With none it is the log's
/// usual one, or 25 C.
fn weather_c(steps: &[StepResponse], blocks: &[Block]) -> Vec<f64> {
    const HALF_DAY_S: f64 = 43_200.0;
    /// A low quantile leaves out the battery's own heat, which changes with its duty.
    const COOL: f64 = 0.15;
    let cool_c = |blocks: &[Block]| {
        let mut known_c: Vec<f64> =
            blocks.iter().map(|block| block.temperature_c).filter(|celsius| !celsius.is_nan()).collect();
        (!known_c.is_empty()).then(|| quantile(&mut known_c, COOL))
    };
    let usual_c = cool_c(blocks).unwrap_or(ROOM_C);
    let first_from = |time_s: f64| blocks.partition_point(|block| block.start_s < time_s);
    let around =
        |step: &StepResponse| &blocks[first_from(step.time_s - HALF_DAY_S)..first_from(step.time_s + HALF_DAY_S)];
    steps.iter().map(|step| cool_c(around(step)).unwrap_or(usual_c)).collect()
}

/// From each period's mean response.
fn logger_corrections(steps: &[StepResponse], readings: &[Reading], periods: &Periods) -> Corrections {
    let mut responses = vec![[WeightedMean::default(); RESPONSE_ROWS]; periods.len()];
    let mut rows_s = vec![WeightedMean::default(); periods.len()];
    for (step, reading) in steps.iter().zip(readings) {
        let period = periods.period_at(step.time_s);
        let weight = weight_of(reading);
        rows_s[period].add(step.row_s, weight);
        for (mean, ohms) in responses[period].iter_mut().zip(step.by_row_ohm) {
            mean.add(ohms, weight);
        }
    }
    let response = |(by_row, row_s): ([WeightedMean; RESPONSE_ROWS], WeightedMean)| {
        (row_s.weight > 0.0).then(|| Response { by_row: by_row.map(WeightedMean::value), row_s: row_s.value() })
    };
    Corrections::estimate(&responses.into_iter().zip(rows_s).map(response).collect::<Vec<_>>())
}

impl ResistanceEstimate {
    /// `steps` are the clear ones, and there must be one. Without a gauge the OCV's change stays in the resistance.
    pub fn new(steps: &[StepResponse], digest: &Digest, periods: &Periods, gauge: Option<&SocGauge>) -> Self {
        /// A log whose rows are this much longer than the horizon is a slower one.
        const SLOWER: f64 = 1.05;
        let row_s = digest.row_s();
        let after_s = if row_s > SLOWER * HORIZON_S { row_s } else { HORIZON_S };
        let scale = Scale::of(steps, periods);
        let rough_ohm = median_resistance_ohm(steps);
        let reading = |(step, weather_c): (&StepResponse, f64)| {
            let measured_ohm = step.resistance_after(after_s).max(0.5 * step.resistance_ohm);
            let mut from_middle = 0.0;
            let mut knee = 0.0;
            let mut of_ocv = 0.0;
            if let Some(gauge) = gauge {
                let soc = soc_at(gauge.curve, step.voltage_v + step.resistance_ohm * step.current_a);
                let capacity_as = 3600.0 * gauge.capacities_ah[periods.period_at(step.time_s)];
                let slope_v = secant_slope(|soc| gauge.curve.voltage_v(soc), soc);
                from_middle = soc - gauge.middle_soc;
                knee = (-(0.5 + from_middle).max(0.0) / KNEE_SOC).exp();
                of_ocv = (slope_v * after_s / capacity_as / measured_ohm).clamp(0.0, 0.5);
            }
            // Over the spell's own resistance, the error would give more weight to those that came out high.
            let error = (step.error_ohm / rough_ohm).hypot((KNEE_ERROR * knee).max(of_ocv * of_ocv));
            Reading {
                time_s: step.time_s,
                ln: (measured_ohm * (1.0 - of_ocv)).ln(),
                error,
                group: usize::from(error < PRECISE),
                conditions: scale.conditions(step, weather_c, from_middle, knee),
            }
        };
        let mut readings: Vec<Reading> = steps.iter().zip(weather_c(steps, &digest.blocks)).map(reading).collect();
        let usual = Usual::centre(&mut readings);
        let regression = regress(&readings, &EFFECTS, USUAL_SCATTER, periods);
        let to_middle = usual.to_middle_soc(&regression.effects);
        let corrections = logger_corrections(steps, &readings, periods);
        let lags: Vec<f64> = corrections.by_period.iter().map(|lag| lag + corrections.common).collect();

        let shifts: Vec<f64> = lags.iter().map(|lag| lag + to_middle.mean).collect();
        let evidence = PeriodLikelihood::new(regression.likelihood).shifted(&shifts).with_scatter(periods);
        let trajectory = Trajectory::smooth(&evidence, periods);
        let drift = DRIFT.hypot(SHARE_OF_SCATTER * regression.excess[0].max(regression.excess[1]).min(MOST_SCATTER));
        let share_of_change = SHARE_OF_CHANGE + SHARE_FROM_ENDS * (1.0 - usual.knowledge_of_middle());
        let mut errors = centred(vec![
            trajectory.means.iter().map(|mean| share_of_change * mean).collect(),
            periods.elapsed_fractions().iter().map(|elapsed| drift * elapsed).collect(),
        ]);
        errors.push(lags.iter().map(|lag| CORRECTION_ERROR * lag).collect());
        Self {
            trajectory: trajectory.with_errors(&errors).with_level_error(LEVEL.hypot(drift).hypot(to_middle.deviation)),
            after_s,
        }
    }
}
