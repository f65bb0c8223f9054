//! A last guard against faults that nothing here models. Where refits on parts of the data disagree on
//! a parameter, its variance is multiplied by the excess, as Birge did for measurements that disagree.

use crate::error::Warning;
use crate::estimate::problem::{self, Linearised, Residuals, Split};
use crate::estimate::select::Noise;
use crate::model::Circuit;

/// The user is told when an interval is widened by this factor.
const NOTABLE: f64 = 1.5;
/// Residuals that are this much noisier where the current moves show a fault, even if they are white.
const UNEVEN: f64 = 1.2;

/// The ways of splitting the data that are worth a look. `noisier` multiplies the variance of the noise.
pub fn splits(model: &Linearised, noise: &Noise, noisier: f64, residuals: &mut Residuals) -> Vec<Split> {
    if !model.voltage.log.settings.has_guard() || model.along.is_empty() {
        return Vec::new();
    }
    let is_imputed = model.voltage.is_imputed;
    let mut splits = Vec::new();
    splits.extend((!is_imputed).then(|| Split::by_time_scale(&noise.bands, noisier)));
    // Parts that disagreed would leave structure in the residuals, so a clean log is spared the pass.
    if !noise.is_white() || residuals.moments.unevenness() > UNEVEN {
        if residuals.by_row_v.is_empty() {
            *residuals = problem::residuals(&[model], true).remove(0);
        }
        let [by_time, by_current] = Split::by_row(model, &noise.bands, noisier, &residuals.by_row_v);
        splits.extend([by_time].into_iter().chain((!is_imputed).then_some(by_current)));
    }
    splits
}

/// The most that any way of splitting the data asks of one parameter.
pub struct Disagreement<'a> {
    pub inflation: f64,
    /// What disagrees, and on which parameter.
    between: &'static str,
    on: &'a str,
}

impl<'a> Disagreement<'a> {
    /// Of parameter `k`. What unsettles one parameter of an element unsettles the others.
    pub fn on(k: usize, circuit: &'a Circuit, gradients: &[Vec<f64>], splits: &[Split]) -> Self {
        let mut most = Self { inflation: 1.0, between: "", on: "" };
        for sibling in std::iter::once(k).chain(circuit.siblings_of(k).filter(|&sibling| sibling != k)) {
            for split in splits {
                let inflation = split.excess(&gradients[sibling]);
                if inflation > most.inflation {
                    most = Self { inflation, between: split.name, on: &circuit.names[sibling] };
                }
            }
        }
        most
    }

    /// As a clause, if it is worth telling.
    pub fn reason(&self) -> Option<String> {
        let (Self { between, on, .. }, factor) = (self, self.inflation.sqrt());
        (factor >= NOTABLE).then(|| {
            format!("{between} give values of {on} that differ {factor:.1} times as much as the noise explains")
        })
    }
}

/// Of the parameter on which the refits disagree most.
pub fn disagreement_warning(disagreements: &[Disagreement]) -> Option<Warning> {
    let reason = disagreements.iter().max_by(|a, b| a.inflation.total_cmp(&b.inflation))?.reason()?;
    let message = format!(
        "{reason}, and the intervals are wider for it; the cell changes or is not linear, or the logger has a fault that ecmfit does not know"
    );
    Some(Warning::new("refits_disagree", message))
}
