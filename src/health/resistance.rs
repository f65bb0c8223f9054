//! The resistance in each period, at 25 C and mid SOC, from the [steps](super::steps) of the current.

use super::blocks::Mean;
use super::course::{Course, Evidence};
use super::logger_lag::ln_correction;
use super::periods::Periods;
use super::placement::soc_at;
use super::readings::{Reading, regress};
use super::steps::{HORIZON_S, RESPONSE_ROWS, StepResponse};
use crate::calibrate::ROOM_C;
use crate::data::OcvCurve;
use crate::model::arrhenius;
use crate::model::open::secant_slope;
use crate::numeric::{Prior, each, median};

/// A spell whose steps are less than this share of the usual ones is mostly the current sensor's noise.
const LEAST_EXCITATION: f64 = 0.1;
/// Nor does one count whose relative error is above this.
const MOST_ERROR: f64 = 0.3;
/// The resistance rises towards empty within about this much SOC.
const KNEE_SOC: f64 = 0.07;
/// The share of a correction that is taken as its error: of the OCV's change, of the knee, and of a logger's lag.
const CORRECTION_ERROR: f64 = 0.4;
/// Of the logarithm, over the whole log and as a share of its change: the weather that one activation energy does not
/// follow, and a cell that does not age alike at every SOC.
const DRIFT: f64 = 0.006;
const SHARE_OF_CHANGE: f64 = 0.1;

/// The effect on the logarithm of each of the [`conditions`](Scale::conditions), as lithium-ion cells have it.
const EFFECTS: [Prior; 7] = [
    // The activation energy in kJ/mol.
    Prior { mean: 25.0, deviation: 12.0 },
    // The distance from mid SOC, its square, and the knee.
    Prior { mean: 0.0, deviation: 0.12 },
    Prior { mean: 0.1, deviation: 0.25 },
    Prior { mean: 0.3, deviation: 1.0 },
    // The current's size, its square, and its direction.
    Prior { mean: 0.0, deviation: 0.1 },
    Prior { mean: 0.0, deviation: 0.03 },
    Prior { mean: 0.0, deviation: 0.05 },
];

/// What turns a voltage into an SOC, and an ampere-second into a change of the OCV.
pub(super) struct Gauge<'a> {
    pub curve: &'a OcvCurve,
    /// The charge of one unit of SOC, in each period.
    pub capacities_ah: Vec<f64>,
    pub middle_soc: f64,
}

#[derive(Clone)]
pub(super) struct Resistance {
    pub course: Course,
    /// The time into the step that it is for.
    pub after_s: f64,
}

/// The spells that show a resistance.
pub(super) fn clear_steps(steps: &[StepResponse]) -> Vec<StepResponse> {
    let is_measured = |step: &&StepResponse| step.error_ohm < MOST_ERROR * step.resistance_ohm;
    let mut usual_a = Mean::default();
    for step in steps.iter().filter(is_measured) {
        usual_a.add(step.excitation_a, step.excitation_a);
    }
    let is_strong = |step: &&StepResponse| step.excitation_a > LEAST_EXCITATION * usual_a.value();
    steps.iter().filter(is_measured).filter(is_strong).copied().collect()
}

/// The median, which takes no account of age or conditions.
pub(super) fn rough_resistance_ohm(steps: &[StepResponse]) -> f64 {
    median(&mut steps.iter().map(|step| step.resistance_ohm).collect::<Vec<_>>())
}

/// The log's usual current in its steps, at which the resistance is given.
struct Scale {
    size_a: f64,
    current_a: f64,
}

impl Scale {
    fn of(steps: &[StepResponse]) -> Self {
        let middle = |of: fn(&StepResponse) -> f64| median(&mut steps.iter().map(of).collect::<Vec<_>>());
        Self { size_a: middle(|step| step.square_current_a2.sqrt()), current_a: middle(|step| step.current_a) }
    }

    /// In the order of [`EFFECTS`].
    fn conditions(&self, step: &StepResponse, usual_c: f64, from_middle: f64, knee: f64) -> Vec<f64> {
        let temperature_c = if step.temperature_c.is_nan() { usual_c } else { step.temperature_c };
        let size = step.square_current_a2.sqrt() / self.size_a - 1.0;
        let direction = (step.current_a - self.current_a) / self.size_a;
        vec![arrhenius(temperature_c, ROOM_C), from_middle, from_middle.powi(2), knee, size, size * size, direction]
    }
}

/// For each period, from the mean response of its spells that have the log's usual rows.
fn logger_corrections(steps: &[StepResponse], readings: &[Reading], periods: &Periods) -> Vec<f64> {
    /// Added to each spell's error, so that no single one decides.
    const SCATTER: f64 = 0.02;
    let mut responses = vec![[Mean::default(); RESPONSE_ROWS]; periods.len()];
    let mut rows_s = vec![Mean::default(); periods.len()];
    for (step, reading) in steps.iter().zip(readings) {
        let period = periods.at(step.time_s);
        let weight = reading.error.hypot(SCATTER).powi(-2);
        rows_s[period].add(step.row_s, weight);
        for (mean, ohms) in responses[period].iter_mut().zip(step.by_row_ohm) {
            mean.add(ohms / step.resistance_ohm, weight);
        }
    }
    let correction = |(response, row_s): ([Mean; RESPONSE_ROWS], Mean)| {
        if row_s.weight > 0.0 { ln_correction(response.map(Mean::value), row_s.value()) } else { 0.0 }
    };
    each(responses.into_iter().zip(rows_s).collect(), correction)
}

impl Resistance {
    /// `steps` are the clear ones, and there must be one. Without a gauge the OCV's change stays in the resistance.
    pub fn new(steps: &[StepResponse], row_s: f64, periods: &Periods, gauge: Option<&Gauge>) -> Self {
        /// A log whose rows are this much longer than the horizon is a slower one.
        const SLOWER: f64 = 1.05;
        let after_s = if row_s > SLOWER * HORIZON_S { row_s } else { HORIZON_S };
        let scale = Scale::of(steps);
        let mut temperatures_c: Vec<f64> = steps.iter().map(|step| step.temperature_c).collect();
        temperatures_c.retain(|celsius| !celsius.is_nan());
        let usual_c = if temperatures_c.is_empty() { ROOM_C } else { median(&mut temperatures_c) };

        let reading = |step: &StepResponse| {
            let measured_ohm = step.resistance_after(after_s).max(0.5 * step.resistance_ohm);
            let mut from_middle = 0.0;
            let mut knee = 0.0;
            let mut of_ocv = 0.0;
            if let Some(gauge) = gauge {
                let soc = soc_at(gauge.curve, step.voltage_v + step.resistance_ohm * step.current_a);
                let capacity_as = 3600.0 * gauge.capacities_ah[periods.at(step.time_s)];
                let slope_v = secant_slope(|soc| gauge.curve.voltage_v(soc), soc);
                from_middle = soc - gauge.middle_soc;
                knee = (-(0.5 + from_middle).max(0.0) / KNEE_SOC).exp();
                of_ocv = (slope_v * after_s / capacity_as / measured_ohm).clamp(0.0, 0.5);
            }
            Reading {
                time_s: step.time_s,
                ln: (measured_ohm * (1.0 - of_ocv)).ln(),
                error: (step.error_ohm / step.resistance_ohm).hypot(CORRECTION_ERROR * knee.max(of_ocv * of_ocv)),
                group: 0,
                conditions: scale.conditions(step, usual_c, from_middle, knee),
            }
        };
        let readings: Vec<Reading> = steps.iter().map(reading).collect();
        let regression = regress(&readings, &EFFECTS, periods);
        let lags = logger_corrections(steps, &readings, periods);

        let values = &regression.values;
        let usual = values.iter().sum::<f64>() / values.len() as f64;
        let errors = [
            lags.iter().map(|lag| CORRECTION_ERROR * lag).collect(),
            values.iter().map(|value| SHARE_OF_CHANGE * (value - usual)).collect(),
            periods.elapsed().iter().map(|elapsed| DRIFT * (elapsed - 0.5)).collect(),
            vec![DRIFT; periods.len()],
        ];
        let evidence = Evidence::new(regression.likelihood).shifted(&lags).with_scatter(periods).with_errors(&errors);
        Self { course: Course::of(&[&evidence], periods), after_s }
    }
}
