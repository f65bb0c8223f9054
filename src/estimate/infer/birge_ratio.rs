//! Birge-ratio inflation: a last defence against faults that nothing else here models.
//!
//! Where measurements of one quantity scatter more than their errors explain, Birge multiplies their variances by the
//! reduced chi-square. Here the measurements are [jackknife fits](Split), each without one group of the data. A
//! parameter's variance is multiplied by the largest [variance ratio](Split::variance_ratio) of any grouping and any
//! parameter of its element, if that is above 1.
//!
//! Without it, `loggers/current-dead-zone-2a` has R0 3.7 standard errors from the truth, and a Q that is 23 % low counts
//! as identified. One Panasonic cell's R0 on three drive cycles would have standard errors of 1 % and differ by 5 %.

use crate::error::{Code, Warning};
use crate::estimate::problem::{self, Jackknife, Linearised, Residuals};
use crate::estimate::select::Noise;
use crate::model::Circuit;

/// The user is told when an interval is widened by at least this factor.
const MIN_REPORTED_WIDENING: f64 = 1.5;
/// Residuals whose heteroscedasticity is above this show a fault, even if they are white.
const MAX_CLEAN_HETEROSCEDASTICITY: f64 = 1.2;

/// The disagreement on each parameter. `gradients` has each parameter's gradient by the coordinates, and `noise_factor`
/// multiplies the variance of the noise. `residuals` gain their values by row if those are needed and missing.
pub fn disagreements<'a>(
    model: &Linearised<'a>,
    noise: &Noise,
    noise_factor: f64,
    residuals: &mut Residuals,
    gradients: &[Vec<f64>],
) -> Vec<Disagreement<'a>> {
    let settings = model.voltage.log.settings;
    let is_enabled = settings.inflates_by_birge_ratio() && !model.along.is_empty();
    let by_row = if is_enabled { jackknives_by_row(model, noise, residuals) } else { Vec::new() };
    let mut jackknives: Vec<&Jackknife> = Vec::new();
    if is_enabled && !model.voltage.is_imputed {
        jackknives.push(noise.jackknife_fits());
    }
    jackknives.extend(&by_row);
    (0..gradients.len())
        .map(|parameter| Disagreement::largest(parameter, &settings.circuit, gradients, &jackknives, noise_factor))
        .collect()
}

/// The jackknives over parts of the log and over levels of current, which cost a pass. Groups that disagreed would
/// leave structure in the residuals, so a log whose residuals have none gets no such jackknife.
fn jackknives_by_row(model: &Linearised, noise: &Noise, residuals: &mut Residuals) -> Vec<Jackknife> {
    let shows_a_fault = !noise.is_white() || residuals.moments.heteroscedasticity() > MAX_CLEAN_HETEROSCEDASTICITY;
    if !shows_a_fault {
        return Vec::new();
    }
    if residuals.by_row_v.is_empty() {
        *residuals = problem::residuals(&[model], true).remove(0);
    }
    let jackknives = Jackknife::by_row(model, &noise.bands, &residuals.by_row_v);
    if model.voltage.is_imputed { vec![jackknives.by_time] } else { vec![jackknives.by_time, jackknives.by_current] }
}

/// The inflation of one parameter's variance, and its cause.
pub struct Disagreement<'a> {
    /// The factor on the variance: at least 1.
    pub inflation: f64,
    /// The groups of data that disagree, in words.
    groups: &'static str,
    /// The name of the parameter on which they disagree.
    parameter_name: &'a str,
}

impl<'a> Disagreement<'a> {
    /// The largest disagreement on any parameter of the same element, since a fault that moves one moves the others.
    fn largest(
        parameter: usize,
        circuit: &'a Circuit,
        gradients: &[Vec<f64>],
        jackknives: &[&Jackknife],
        noise_factor: f64,
    ) -> Self {
        let mut largest = Self { inflation: 1.0, groups: "", parameter_name: "" };
        let siblings = circuit.parameters_of_same_part(parameter).filter(|&sibling| sibling != parameter);
        for k in std::iter::once(parameter).chain(siblings) {
            for jackknife in jackknives {
                let inflation = jackknife.variance_ratio(&gradients[k], noise_factor);
                if inflation > largest.inflation {
                    largest = Self { inflation, groups: jackknife.name, parameter_name: &circuit.names[k] };
                }
            }
        }
        largest
    }

    /// The cause as a clause for the user, if the widening is large enough to report.
    pub fn reason(&self) -> Option<String> {
        let Self { groups, parameter_name, .. } = self;
        let widening = self.inflation.sqrt();
        (widening >= MIN_REPORTED_WIDENING).then(|| {
            format!(
                "{groups} give values of {parameter_name} that differ {widening:.1} times as much as the noise explains"
            )
        })
    }
}

/// A warning about the parameter on which the jackknife fits disagree most, if that is enough to report.
pub fn disagreement_warning(disagreements: &[Disagreement]) -> Option<Warning> {
    let largest = disagreements.iter().max_by(|a, b| a.inflation.total_cmp(&b.inflation))?;
    let reason = largest.reason()?;
    let message = format!(
        "{reason}, and the intervals are wider for it; the cell changes or is not linear, or the logger has a fault that ecmfit does not know"
    );
    Some(Warning::new(Code::RefitsDisagree, message))
}
