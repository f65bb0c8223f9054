//! A last guard against faults that nothing here models. Where refits on parts of the data disagree on
//! a parameter, its variance is multiplied by the excess, as Birge did for measurements that disagree.

use crate::error::{Code, Warning};
use crate::estimate::problem::{self, Linearised, Residuals, Split};
use crate::estimate::select::Noise;
use crate::model::Circuit;

/// The user is told when an interval is widened by this factor.
const NOTABLE: f64 = 1.5;
/// Residuals that are this much noisier where the current moves show a fault, even if they are white.
const UNEVEN: f64 = 1.2;

/// One for each parameter, which has one of these gradients. `noisier` multiplies the variance of the noise.
pub fn disagreements<'a>(
    model: &Linearised<'a>,
    noise: &Noise,
    noisier: f64,
    residuals: &mut Residuals,
    gradients: &[Vec<f64>],
) -> Vec<Disagreement<'a>> {
    let settings = model.voltage.log.settings;
    let is_imputed = model.voltage.is_imputed;
    let is_guarded = settings.has_guard() && !model.along.is_empty();
    let by_row = if is_guarded { splits_by_row(model, noise, residuals) } else { Vec::new() };
    let by_time_scale = (is_guarded && !is_imputed).then(|| noise.refits());
    let splits: Vec<&Split> = by_time_scale.into_iter().chain(&by_row).collect();
    (0..gradients.len()).map(|k| Disagreement::on(k, &settings.circuit, gradients, &splits, noisier)).collect()
}

/// Parts that disagreed would leave structure in the residuals, so a clean log gets none, and is spared their pass.
fn splits_by_row(model: &Linearised, noise: &Noise, residuals: &mut Residuals) -> Vec<Split> {
    let shows_a_fault = !noise.is_white() || residuals.moments.unevenness() > UNEVEN;
    if !shows_a_fault {
        return Vec::new();
    }
    if residuals.by_row_v.is_empty() {
        *residuals = problem::residuals(&[model], true).remove(0);
    }
    let [by_time, by_current] = Split::by_row(model, &noise.bands, &residuals.by_row_v);
    if model.voltage.is_imputed { vec![by_time] } else { vec![by_time, by_current] }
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
    fn on(k: usize, circuit: &'a Circuit, gradients: &[Vec<f64>], splits: &[&Split], noisier: f64) -> Self {
        let mut most = Self { inflation: 1.0, between: "", on: "" };
        for sibling in std::iter::once(k).chain(circuit.siblings_of(k).filter(|&sibling| sibling != k)) {
            for split in splits {
                let inflation = split.excess(&gradients[sibling], noisier);
                if inflation > most.inflation {
                    most = Self { inflation, between: split.name, on: &circuit.names[sibling] };
                }
            }
        }
        most
    }

    /// As a clause, if it is worth telling.
    pub fn reason(&self) -> Option<String> {
        let Self { between, on, .. } = self;
        let factor = self.inflation.sqrt();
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
    Some(Warning::new(Code::RefitsDisagree, message))
}
