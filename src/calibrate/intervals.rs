//! The quantities that a calibration reports, with their 95 % intervals by the delta method.
//!
//! An interval joins two in quadrature: the posterior's, which knows what the priors leave open, and the jackknife's over
//! the folds, which knows where parts of the logs disagree.

use std::collections::BTreeMap;

use num_dual::{Dual64, DualNum};

use super::folds::{FOLDS, Refits};
use super::procedure::Fit;
use super::result::{CalibratedParameter, Interval};
use super::stretches::ROOM_C;
use super::structure::Strengths;
use crate::model::open::terms::AnyTerm;
use crate::model::open::{Cell, Entry, Link, Map, secant_activation_kj_mol};
use crate::model::{Magnitudes, pair_tau};
use crate::numeric::{Posterior, student_975};

#[derive(Clone, Copy)]
pub(super) struct FoundHysteresis {
    pub half_gap_v: Interval,
    pub turning_soc: Interval,
}

pub(super) struct Intervals<'a> {
    fit: &'a Fit<'a>,
    cell: Cell<'a>,
    refits: &'a Refits,
    posterior: Posterior,
    /// The medians of the logs.
    soc: f64,
    temperature_c: f64,
}

/// One of a term's quantities that the user can name.
struct Quantity<'a> {
    name: String,
    unit: String,
    is_positive: bool,
    /// -1 if the impedance falls as it rises.
    impedance_sign: f64,
    /// The maps that it is a function of.
    maps: &'a [Map],
    value: Box<OfParameters<'a>>,
}

/// A function of a term's parameters.
type OfParameters<'a> = dyn Fn(&[Dual64]) -> Dual64 + 'a;

/// A term's parameters. A circuit's pairs have both their capacitor and their time constant.
fn quantities(entry: &Entry) -> Vec<Quantity<'_>> {
    let of_map = |(k, map): (usize, &'_ Map)| Quantity {
        name: map.name.clone(),
        unit: map.unit.clone(),
        is_positive: map.link == Link::Logarithm,
        impedance_sign: 1.0,
        maps: &entry.parameters[k..=k],
        value: Box::new(move |parameters| parameters[k]),
    };
    let mut quantities: Vec<Quantity> = entry.parameters.iter().enumerate().map(of_map).collect();
    let AnyTerm::Circuit(term) = &entry.term else { return quantities };
    let circuit = term.parsed();
    let described = circuit.parameters(&Magnitudes::NOMINAL);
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
            let of_capacitor = derived(&circuit.names[capacitor], described[capacitor].unit, value);
            let of_tau = std::mem::replace(&mut quantities[capacitor], of_capacitor);
            quantities.push(of_tau);
        } else {
            let pair = pair.clone();
            quantities.push(derived(tau, "s", Box::new(move |parameters| pair_tau(&parameters[pair.clone()]))));
        }
    }
    for (quantity, described) in quantities.iter_mut().zip(described) {
        quantity.impedance_sign = if described.dimension().impedance_power() < 0.0 { -1.0 } else { 1.0 };
    }
    quantities
}

impl<'a> Intervals<'a> {
    pub fn new(fit: &'a Fit<'a>, cell: Cell<'a>, refits: &'a Refits, soc: f64, temperature_c: f64) -> Self {
        // The data tighten a whole family of priors at once, and one of its members may not deserve that.
        let mut equations = fit.structure.priors_around(&fit.values, &Strengths::default());
        equations.add(1.0, &fit.evaluation().data);
        Self { fit, cell, refits, posterior: equations.posterior(), soc, temperature_c }
    }

    fn around(&self, value: f64, gradient: &[f64]) -> Interval {
        let of_posterior = student_975(f64::INFINITY) * self.posterior.variance_along(gradient).sqrt();
        let of_jackknife = student_975(FOLDS as f64 - 1.0) * self.refits.variance(gradient).sqrt();
        let reach = of_posterior.hypot(of_jackknife);
        Interval { value, ci95: [value - reach, value + reach] }
    }

    pub fn of_unknown(&self, unknown: usize) -> Interval {
        let mut gradient = vec![0.0; self.fit.values.len()];
        gradient[unknown] = 1.0;
        self.around(self.fit.values[unknown], &gradient)
    }

    /// `function` gives a quantity with its derivative by one of the model's coefficients.
    fn of(&self, function: impl Fn(Option<usize>) -> Dual64) -> Interval {
        let mut gradient: Vec<f64> = self.fit.structure.coefficients.iter().map(|&k| function(Some(k)).eps).collect();
        gradient.resize(self.fit.values.len(), 0.0);
        self.around(function(None).re, &gradient)
    }

    /// The same for a positive quantity, whose interval is symmetric in its logarithm.
    fn of_positive(&self, function: impl Fn(Option<usize>) -> Dual64) -> Interval {
        let ln = self.of(|coefficient| function(coefficient).ln());
        Interval { value: function(None).re, ci95: ln.ci95.map(f64::exp) }
    }

    pub fn activation_by_speed(&self) -> BTreeMap<String, Interval> {
        let speeds = self.cell.speeds().into_iter().filter(|_| self.cell.model.depends_on_temperature());
        let energy = |speed| self.of(|along| self.cell.activation_kj_mol(along, speed, self.soc, self.temperature_c));
        speeds.map(|speed| (speed.name().to_owned(), energy(speed))).collect()
    }

    pub fn hysteresis(&self) -> Option<FoundHysteresis> {
        let term = self.cell.model.terms.iter().position(|entry| matches!(entry.term, AnyTerm::Hysteresis(_)))?;
        let parameter = |along, k: usize| self.cell.parameters_along(along, term, self.soc, self.temperature_c)[k];
        let half_gap_v = self.of(|along| parameter(along, 0));
        Some(FoundHysteresis {
            half_gap_v: Interval { ci95: half_gap_v.ci95.map(|end| end.max(0.0)), ..half_gap_v },
            turning_soc: self.of_positive(|along| parameter(along, 1).recip()),
        })
    }

    /// Those of every term between the charge and the OCV, at 25 C and the middle of the logs' SOC.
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
        let at = |along, celsius: f64| (quantity.value)(&self.cell.parameters_along(along, term, soc, celsius));
        let value = |along| at(along, ROOM_C);
        let found = if quantity.is_positive { self.of_positive(value) } else { self.of(value) };
        let energy = |along| secant_activation_kj_mol(|celsius| at(along, celsius), ROOM_C) * quantity.impedance_sign;
        let has_energy = quantity.maps.iter().any(Map::depends_on_temperature) && found.value.abs() > 0.0;
        CalibratedParameter {
            name: quantity.name.clone(),
            value: found.value,
            unit: quantity.unit.clone(),
            ci95: found.ci95,
            depends_on_soc: quantity.maps.iter().any(Map::depends_on_soc),
            activation_kj_mol: has_energy.then(|| self.of(energy)),
        }
    }
}
