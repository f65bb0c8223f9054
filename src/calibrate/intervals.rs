//! The quantities that a calibration reports, with their 95 % intervals by the delta method.
//!
//! An interval's half-width is the sum in quadrature of two. The posterior's covers what the data and the priors leave
//! undetermined. The jackknife's, over the folds, covers disagreement between parts of the logs.

use std::collections::BTreeMap;

use num_dual::{Dual64, DualNum};

use super::folds::{FOLDS, Jackknife};
use super::procedure::Fit;
use super::result::{CalibratedParameter, Interval};
use super::stretches::ROOM_C;
use super::structure::Strengths;
use crate::model::open::terms::AnyTerm;
use crate::model::open::{Cell, Entry, Link, Map, secant_activation_kj_mol};
use crate::model::{Magnitudes, pair_tau};
use crate::numeric::{Posterior, student_975};

#[derive(Clone, Copy)]
pub(super) struct HysteresisEstimate {
    pub half_gap_v: Interval,
    pub turning_soc: Interval,
}

pub(super) struct Intervals<'a> {
    fit: &'a Fit<'a>,
    cell: Cell<'a>,
    jackknife: &'a Jackknife,
    posterior: Posterior,
    /// The logs' median SOC.
    soc: f64,
    /// The logs' median temperature.
    temperature_c: f64,
}

/// One of a term's quantities that the user can name.
struct Quantity<'a> {
    name: String,
    unit: String,
    is_positive: bool,
    /// -1 if the impedance falls as the quantity rises, and otherwise 1.
    impedance_sign: f64,
    /// The maps that the quantity is a function of.
    maps: &'a [Map],
    value: Box<QuantityFunction<'a>>,
}

/// A function of a term's parameters.
type QuantityFunction<'a> = dyn Fn(&[Dual64]) -> Dual64 + 'a;

/// The quantities of a term: its parameters, and for each RC pair of a circuit also the capacitance or the time
/// constant, whichever is derived. The capacitance keeps its position in the circuit, and time constants come last.
fn quantities(entry: &Entry) -> Vec<Quantity<'_>> {
    let map_quantity = |(k, map): (usize, &'_ Map)| Quantity {
        name: map.name.clone(),
        unit: map.unit.clone(),
        is_positive: map.link == Link::Logarithm,
        impedance_sign: 1.0,
        maps: &entry.parameters[k..=k],
        value: Box::new(move |parameters| parameters[k]),
    };
    let mut quantities: Vec<Quantity> = entry.parameters.iter().enumerate().map(map_quantity).collect();
    let AnyTerm::Circuit(term) = &entry.term else { return quantities };
    let circuit = term.parsed();
    let descriptions = circuit.parameters(&Magnitudes::NOMINAL);
    for part in &circuit.parts {
        let Some(tau) = &part.derived_tau else { continue };
        let pair = part.parameters.clone();
        let capacitor = pair.start + 1;
        let derived = |name: &str, unit: &str, value| Quantity {
            name: name.to_owned(),
            unit: unit.to_owned(),
            is_positive: true,
            impedance_sign: 1.0,
            maps: &entry.parameters[pair.clone()],
            value,
        };
        if entry.parameters[capacitor].name == *tau {
            let value = Box::new(move |parameters: &[Dual64]| term.circuit_values(parameters)[capacitor]);
            let capacitor_quantity = derived(&circuit.names[capacitor], descriptions[capacitor].unit, value);
            let tau_quantity = std::mem::replace(&mut quantities[capacitor], capacitor_quantity);
            quantities.push(tau_quantity);
        } else {
            let pair = pair.clone();
            quantities.push(derived(tau, "s", Box::new(move |parameters| pair_tau(&parameters[pair.clone()]))));
        }
    }
    for (quantity, description) in quantities.iter_mut().zip(descriptions) {
        quantity.impedance_sign = if description.dimension().impedance_power() < 0.0 { -1.0 } else { 1.0 };
    }
    quantities
}

impl<'a> Intervals<'a> {
    pub fn new(fit: &'a Fit<'a>, cell: Cell<'a>, jackknife: &'a Jackknife, soc: f64, temperature_c: f64) -> Self {
        // The priors have their default strengths here. The data tighten a whole family of priors at once, which may be
        // too tight for one of its members.
        let mut equations = fit.structure.priors_around(&fit.values, &Strengths::default());
        equations.add(1.0, &fit.evaluation().data);
        Self { fit, cell, jackknife, posterior: equations.posterior(), soc, temperature_c }
    }

    /// The interval of a function of the unknowns with this value and this gradient.
    fn with_gradient(&self, value: f64, gradient: &[f64]) -> Interval {
        let posterior_half_width = student_975(f64::INFINITY) * self.posterior.variance_along(gradient).sqrt();
        let jackknife_half_width = student_975(FOLDS as f64 - 1.0) * self.jackknife.variance(gradient).sqrt();
        let half_width = posterior_half_width.hypot(jackknife_half_width);
        Interval { value, ci95: [value - half_width, value + half_width] }
    }

    pub fn for_unknown(&self, unknown: usize) -> Interval {
        let mut gradient = vec![0.0; self.fit.values.len()];
        gradient[unknown] = 1.0;
        self.with_gradient(self.fit.values[unknown], &gradient)
    }

    /// The interval of a quantity. `function` gives it, with its derivative with respect to one of the model's
    /// coefficients.
    fn for_function(&self, function: impl Fn(Option<usize>) -> Dual64) -> Interval {
        let mut gradient: Vec<f64> = self.fit.structure.coefficients.iter().map(|&k| function(Some(k)).eps).collect();
        gradient.resize(self.fit.values.len(), 0.0);
        self.with_gradient(function(None).re, &gradient)
    }

    /// The interval of a positive quantity, which is symmetric in its logarithm.
    fn for_positive(&self, function: impl Fn(Option<usize>) -> Dual64) -> Interval {
        let ln = self.for_function(|coefficient| function(coefficient).ln());
        Interval { value: function(None).re, ci95: ln.ci95.map(f64::exp) }
    }

    pub fn activation_by_speed(&self) -> BTreeMap<String, Interval> {
        if !self.cell.model.depends_on_temperature() {
            return BTreeMap::new();
        }
        let energy = |speed| {
            self.for_function(|coefficient| {
                self.cell.activation_kj_mol(coefficient, speed, self.soc, self.temperature_c)
            })
        };
        self.cell.speeds().into_iter().map(|speed| (speed.name().to_owned(), energy(speed))).collect()
    }

    pub fn hysteresis(&self) -> Option<HysteresisEstimate> {
        const HALF_GAP: usize = 0;
        const RATE: usize = 1;
        let term = self.cell.model.terms.iter().position(|entry| matches!(entry.term, AnyTerm::Hysteresis(_)))?;
        let parameter = |coefficient, k: usize| {
            self.cell.parameters_with_derivative(coefficient, term, self.soc, self.temperature_c)[k]
        };
        let half_gap_v = self.for_function(|coefficient| parameter(coefficient, HALF_GAP));
        Some(HysteresisEstimate {
            half_gap_v: Interval { ci95: half_gap_v.ci95.map(|end| end.max(0.0)), ..half_gap_v },
            turning_soc: self.for_positive(|coefficient| parameter(coefficient, RATE).recip()),
        })
    }

    /// The parameters at 25 C and the middle of the logs' SOC. The first term, which is the charge, and the last, which
    /// is the OCV, are left out.
    pub fn parameters(&self) -> Vec<CalibratedParameter> {
        let terms = &self.cell.model.terms;
        let mut parameters = Vec::new();
        for (term, entry) in terms.iter().enumerate().take(terms.len() - 1).skip(1) {
            parameters.extend(quantities(entry).iter().map(|quantity| self.parameter(term, quantity)));
        }
        parameters
    }

    fn parameter(&self, term: usize, quantity: &Quantity) -> CalibratedParameter {
        let soc = self.cell.model.middle_soc();
        let at = |coefficient, celsius: f64| {
            (quantity.value)(&self.cell.parameters_with_derivative(coefficient, term, soc, celsius))
        };
        let value = |coefficient| at(coefficient, ROOM_C);
        let estimate = if quantity.is_positive { self.for_positive(value) } else { self.for_function(value) };
        let energy = |coefficient| {
            secant_activation_kj_mol(|celsius| at(coefficient, celsius), ROOM_C) * quantity.impedance_sign
        };
        let has_energy = quantity.maps.iter().any(Map::depends_on_temperature) && estimate.value.abs() > 0.0;
        CalibratedParameter {
            name: quantity.name.clone(),
            value: estimate.value,
            unit: quantity.unit.clone(),
            ci95: estimate.ci95,
            depends_on_soc: quantity.maps.iter().any(Map::depends_on_soc),
            activation_kj_mol: has_energy.then(|| self.for_function(energy)),
        }
    }
}
