//! Applying the bounds of a full fit to a cell that is fitted against the mean cell, by clamping its parameters.

use std::ops::Range;

use crate::error::FitError;
use crate::estimate::infer::{ParameterEstimate, on_bound_note};
use crate::estimate::problem::Axis;
use crate::estimate::settings::Settings;
use crate::model::{Magnitudes, Parameter, pair_tau};

/// A parallel pair whose time constant the user has bounded or fixed.
struct Pair {
    tau: Axis,
    /// The indices of the resistor, the capacitor or Q, and any exponent, in that order.
    parameters: Range<usize>,
}

pub struct Limits<'a> {
    settings: &'a Settings,
    /// The name and the bounds of each parameter.
    axes: Vec<Axis>,
    pairs: Vec<Pair>,
}

impl<'a> Limits<'a> {
    /// `magnitudes` are the mean cell's.
    pub fn new(settings: &'a Settings, magnitudes: &Magnitudes) -> Result<Self, FitError> {
        let are_taus_limited = settings.model.tau_min_s.is_some() || settings.model.tau_max_s.is_some();
        let mut pairs = Vec::new();
        for part in &settings.circuit.parts {
            let Some(name) = &part.derived_tau else { continue };
            let tau =
                Axis::new(settings, name, &Parameter::time_constant("tau", magnitudes)).map_err(FitError::settings)?;
            if tau.has_user_bounds || are_taus_limited {
                pairs.push(Pair { tau, parameters: part.parameters.clone() });
            }
        }
        let axes = Axis::of_circuit(settings, magnitudes).map_err(FitError::settings)?;
        Ok(Self { settings, axes, pairs })
    }

    /// Clamps each parameter and time constant to its bounds. As in a full fit, an element with a parameter on a bound
    /// is not identified.
    pub fn enforce(&self, parameters: &mut [ParameterEstimate]) {
        for k in 0..parameters.len() {
            self.set_clamped(parameters, k, parameters[k].value);
        }
        for pair in &self.pairs {
            let values: Vec<f64> =
                parameters[pair.parameters.clone()].iter().map(|parameter| parameter.value).collect();
            let tau_s = pair_tau(&values);
            let [low, high] = pair.tau.bounds;
            if (low..=high).contains(&tau_s) {
                continue;
            }
            // A fixed time constant sits on no bound: it only ties the capacitor to the resistor.
            if low < high {
                self.mark_on_bound(parameters, pair.parameters.clone(), &pair.tau, tau_s < low);
            }
            // Since `tau^phi = R C`, this factor on either R or C brings the time constant within its bounds.
            let exponent = values.get(2).copied().unwrap_or(1.0);
            let factor = (tau_s.clamp(low, high) / tau_s).powf(exponent);
            let resistor = pair.parameters.start;
            let capacitor = resistor + 1;
            let moved = if parameters[capacitor].fixed { resistor } else { capacitor };
            self.set_clamped(parameters, moved, factor * parameters[moved].value);
        }
    }

    /// Gives parameter `k` the value within its bounds that is nearest to `wanted`, unless it is fixed.
    fn set_clamped(&self, parameters: &mut [ParameterEstimate], k: usize, wanted: f64) {
        let parameter = &mut parameters[k];
        if parameter.fixed {
            return;
        }
        let [low, high] = self.axes[k].bounds;
        let value = wanted.clamp(low, high);
        parameter.ci95 = parameter.ci95.map(|end| end + (value - parameter.value));
        parameter.value = value;
        if wanted < low || wanted > high {
            self.mark_on_bound(
                parameters,
                self.settings.circuit.parameters_of_same_part(k),
                &self.axes[k],
                wanted < low,
            );
        }
    }

    fn mark_on_bound(&self, parameters: &mut [ParameterEstimate], element: Range<usize>, axis: &Axis, is_lower: bool) {
        for parameter in parameters[element].iter_mut().filter(|parameter| !parameter.fixed) {
            parameter.identified = false;
            parameter.note = Some(on_bound_note(self.settings, axis, is_lower));
        }
    }
}
