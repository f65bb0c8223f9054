//! Chooses the two coordinates of a resistor in parallel with a capacitor or a CPE.
//!
//! Such a pair has three quantities, related by `tau^phi = R C`. Two are coordinates, and the third is *derived* from
//! them. A solver's box cannot hold the derived one within limits, so it is a quantity on which the user set none. If
//! all three have limits, they take turns until a solution keeps the limits of the derived one.

use std::ops::Range;

use super::axis::Axis;
use crate::error::Result;
use crate::estimate::settings::Settings;
use crate::model::{Magnitudes, Parameter, pair_tau};

/// A derived quantity may pass its limits by this share, which is round-off and a solver's tolerance.
const LIMIT_TOLERANCE: f64 = 1e-6;

#[derive(Clone, Copy)]
enum Quantity {
    Resistor,
    Capacitor,
    TimeConstant,
}

/// The user's limits on the quantity with this name.
#[derive(Clone)]
struct Limits {
    name: String,
    low: f64,
    high: f64,
}

/// A quantity that could be the derived one.
#[derive(Clone)]
struct Candidate {
    quantity: Quantity,
    limits: Option<Limits>,
}

impl Candidate {
    fn new(quantity: Quantity, name: &str, limits: Option<[f64; 2]>) -> Self {
        Self { quantity, limits: limits.map(|[low, high]| Limits { name: name.to_owned(), low, high }) }
    }

    fn is_fixed(&self) -> bool {
        self.limits.as_ref().is_some_and(|limits| limits.low >= limits.high)
    }

    fn has_range(&self) -> bool {
        self.limits.as_ref().is_some_and(|limits| limits.low < limits.high)
    }
}

/// A derived quantity that ended outside its limits.
pub struct Breach {
    pub name: String,
    pub limits: [f64; 2],
    /// The indices of its pair's parameters.
    pub parameters: Range<usize>,
}

#[derive(Clone)]
pub(super) struct Pair {
    /// The index among the circuit's parts.
    pub part: usize,
    /// The indices of the resistor, the capacitor and, for a CPE, the exponent.
    pub parameters: Range<usize>,
    derived: Candidate,
    /// Whether another quantity is left to try as the derived one.
    pub has_alternative: bool,
}

impl Pair {
    /// Chooses the derived quantity of a part, after `tried` choices that failed. `None` if the part is not a pair.
    ///
    /// If the resistor or the capacitor is derived, the time constant takes its place among the `axes`.
    pub fn new(
        settings: &Settings,
        magnitudes: &Magnitudes,
        part_index: usize,
        tried: usize,
        axes: &mut [Axis],
    ) -> Result<Option<Self>> {
        let part = &settings.circuit.parts[part_index];
        let Some(tau_name) = &part.derived_tau else { return Ok(None) };
        let resistor = part.parameters.start;
        let capacitor = part.parameters.start + 1;
        let starts: Vec<f64> = axes[part.parameters.clone()].iter().map(|axis| axis.start).collect();
        let definition = Parameter::time_constant("tau", &Magnitudes { tau_s: pair_tau(&starts), ..*magnitudes });
        let mut tau = Axis::new(settings, tau_name, &definition)?;

        let mut candidates = candidates(settings, &axes[resistor].name, &axes[capacitor].name, tau_name);
        let has_alternative = tried + 1 < candidates.len();
        let derived = candidates.swap_remove(tried);
        let pair = Self { part: part_index, parameters: part.parameters.clone(), derived, has_alternative };

        if let Some((derived, _)) = pair.derived_and_partner() {
            tau.has_user_start |= axes[derived].has_user_start;
            axes[derived] = tau;
        } else if tau.has_user_start && !axes[capacitor].has_user_start {
            // The time constant has no axis, so the user's start for it sets that of the capacitor: `C = tau^phi / R`.
            let phi = starts.get(2).copied().unwrap_or(1.0);
            let start = tau.start.powf(phi) / starts[0];
            let axis = &mut axes[capacitor];
            axis.start = start.clamp(axis.bounds[0], axis.bounds[1]);
            axis.has_user_start = true;
        }
        Ok(Some(pair))
    }

    /// The index of the derived parameter, whose coordinate is the time constant, and that of the other of `R` and `C`.
    /// `None` if the time constant is the derived quantity.
    pub fn derived_and_partner(&self) -> Option<(usize, usize)> {
        let resistor = self.parameters.start;
        let capacitor = self.parameters.start + 1;
        match self.derived.quantity {
            Quantity::Resistor => Some((resistor, capacitor)),
            Quantity::Capacitor => Some((capacitor, resistor)),
            Quantity::TimeConstant => None,
        }
    }

    pub fn has_unenforced_limits(&self) -> bool {
        self.derived.limits.is_some()
    }

    /// Whether the derived quantity is outside its limits, at these values of the circuit's parameters.
    pub fn breaks_limits(&self, values: &[f64]) -> bool {
        let Some(limits) = &self.derived.limits else { return false };
        let value = match self.derived_and_partner() {
            Some((derived, _)) => values[derived],
            None => pair_tau(&values[self.parameters.clone()]),
        };
        value < limits.low * (1.0 - LIMIT_TOLERANCE) || value > limits.high * (1.0 + LIMIT_TOLERANCE)
    }

    /// What to report if the pair breaks its limits. `None` if the derived quantity has none.
    pub fn breach(&self) -> Option<Breach> {
        let Limits { name, low, high } = self.derived.limits.clone()?;
        Some(Breach { name, limits: [low, high], parameters: self.parameters.clone() })
    }
}

/// The quantities to try as the derived one, in order. There is at least one.
fn candidates(settings: &Settings, resistor_name: &str, capacitor_name: &str, tau_name: &str) -> Vec<Candidate> {
    let constraints = &settings.constraints;
    let model = &settings.model;
    let mut tau_limits = constraints.limits(tau_name);
    if tau_limits.is_none() && (model.tau_min_s.is_some() || model.tau_max_s.is_some()) {
        tau_limits = Some(model.tau_limits_s());
    }
    let capacitor = Candidate::new(Quantity::Capacitor, capacitor_name, constraints.limits(capacitor_name));
    let resistor = Candidate::new(Quantity::Resistor, resistor_name, constraints.limits(resistor_name));
    let tau = Candidate::new(Quantity::TimeConstant, tau_name, tau_limits);
    for candidate in [&capacitor, &resistor, &tau] {
        if candidate.limits.is_none() {
            return vec![candidate.clone()];
        }
    }
    // The time constant goes first, as its limits are often a general rule that does not bind.
    let mut candidates = vec![tau, capacitor, resistor];
    // A fixed quantity is derived only if all three are fixed.
    candidates.sort_by_key(Candidate::is_fixed);
    let with_range = candidates.iter().filter(|candidate| candidate.has_range()).count();
    candidates.truncate(with_range.max(1));
    candidates
}
