//! The open model as it is stored ([`OpenModel`]), and as it is run and reported ([`Cell`]).
//!
//! For reports and exports, a [`Cell`] gives the Thevenin circuit (a resistance and RC branches) that it equals at one
//! SOC, temperature and current. Where a method takes a `coefficient`, its dual numbers carry the derivative by that
//! coefficient of the model.

use num_dual::{Dual64, DualNum};
use serde::{Deserialize, Serialize};

use super::map::{Map, Thermal};
use super::term::{Branch, Conditions, OperatingPoint, Term};
use super::terms::{AnyTerm, Hysteresis};
use crate::data::OcvCurve;
use crate::error::{Result, input, require};
use crate::model::{Discretisation, Elements, arrhenius};

/// The half-width in SOC of the secant that gives the OCV's slope. A curve from a slow test is too rough for a tangent.
const SECANT_SOC: f64 = 0.02;
/// The half-width in kelvin of the secant that gives an activation energy.
const SECANT_K: f64 = 5.0;
/// The longest time constant of a fast branch. Such branches settle within about a minute.
const FAST_S: f64 = 100.0;

/// One term, with a map for each of its parameters.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Entry {
    #[serde(flatten)]
    pub term: AnyTerm,
    pub parameters: Vec<Map>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct OpenModel {
    /// The temperature at which the maps' levels hold.
    pub reference_c: f64,
    /// The range of temperatures in the logs that the model was calibrated on.
    pub temperature_range_c: [f64; 2],
    /// The range of SOC in those logs.
    pub soc_range: [f64; 2],
    /// The first term counts the charge, and the last is the OCV.
    pub terms: Vec<Entry>,
}

impl OpenModel {
    pub fn thermal(&self, temperature_c: f64) -> Thermal {
        Thermal::new(temperature_c, self.reference_c, self.temperature_range_c)
    }

    /// The maps of all terms, in the order of the coefficients.
    pub fn maps(&self) -> impl Iterator<Item = &Map> {
        self.terms.iter().flat_map(|entry| &entry.parameters)
    }

    pub fn map(&self, name: &str) -> Option<&Map> {
        self.maps().find(|map| map.name == name)
    }

    pub fn coefficients(&self) -> Vec<f64> {
        self.maps().flat_map(Map::splines).flat_map(|spline| spline.values.iter().copied()).collect()
    }

    pub fn coefficients_mut(&mut self) -> impl Iterator<Item = &mut f64> {
        let maps = self.terms.iter_mut().flat_map(|entry| &mut entry.parameters);
        maps.flat_map(Map::splines_mut).flat_map(|spline| &mut spline.values)
    }

    pub fn state_count(&self) -> usize {
        self.terms.iter().map(|entry| entry.term.states().len()).sum()
    }

    pub fn depends_on_temperature(&self) -> bool {
        self.maps().any(Map::depends_on_temperature)
    }

    /// Whether a user's formula has the temperature in it.
    pub fn has_formula_with_temperature(&self) -> bool {
        self.terms.iter().any(|entry| matches!(&entry.term, AnyTerm::States(states) if states.uses_temperature()))
    }

    pub fn middle_soc(&self) -> f64 {
        0.5 * (self.soc_range[0] + self.soc_range[1])
    }

    /// The knots of the level that has the most, leaving out the OCV's correction. If all are constant, the ends of the
    /// SOC's range.
    pub fn soc_knots(&self) -> Vec<f64> {
        let maps = self.terms[..self.terms.len() - 1].iter().flat_map(|entry| &entry.parameters);
        match maps.map(|map| &map.level.soc).max_by_key(|knots| knots.len()) {
            Some(knots) if !knots.is_empty() => knots.clone(),
            _ => self.soc_range.to_vec(),
        }
    }

    /// Half of the gap between the charge and discharge branches of the built-in hysteresis, if the model has that
    /// term.
    pub fn half_gap(&self) -> Option<&Map> {
        self.map(Hysteresis::HALF_GAP)
    }

    /// What is added to the given OCV curve.
    pub fn ocv_correction(&self) -> &Map {
        &self.terms[self.terms.len() - 1].parameters[0]
    }

    pub fn ocv_correction_mut(&mut self) -> &mut Map {
        let last = self.terms.len() - 1;
        &mut self.terms[last].parameters[0]
    }

    /// Refuses a model from a file that could not be run. Each term's settings are checked when that term is resolved.
    pub fn check(&self) -> Result<()> {
        let [coldest_c, warmest_c] = self.temperature_range_c;
        require!(
            coldest_c.min(self.reference_c) > -273.0 && coldest_c <= warmest_c,
            "the temperatures must be in order, and above -273 C"
        );
        require!(self.soc_range[0] <= self.soc_range[1], "`soc_range` must be in order");
        let is_in_place = |(k, entry): (usize, &Entry)| {
            matches!(entry.term, AnyTerm::Charge(_)) == (k == 0)
                && matches!(entry.term, AnyTerm::Ocv(_)) == (k + 1 == self.terms.len())
        };
        require!(
            !self.terms.is_empty() && self.terms.iter().enumerate().all(is_in_place),
            "the first term must be `charge`, and the last `ocv`"
        );
        for map in self.maps() {
            if let Some(objection) = map.objection() {
                return Err(input!("`{}`: {objection}", map.name));
            }
        }
        Ok(())
    }

    /// Makes a model from a file ready to run.
    pub fn resolve(&mut self, elements: &Elements) -> Result<()> {
        self.check()?;
        for Entry { term, parameters } in &mut self.terms {
            term.resolve(elements)?;
            require!(
                parameters.len() == term.parameter_count(),
                "{} needs {} parameters, and has {}",
                term.description(),
                term.parameter_count(),
                parameters.len()
            );
        }
        Ok(())
    }
}

/// How soon a branch follows the current.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Speed {
    Instant,
    Fast,
    Slow,
}

impl Speed {
    pub const ALL: [Self; 3] = [Self::Instant, Self::Fast, Self::Slow];

    fn of(tau_s: f64) -> Self {
        match tau_s {
            ..=0.0 => Self::Instant,
            ..=FAST_S => Self::Fast,
            _ => Self::Slow,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Instant => "instant",
            Self::Fast => "fast",
            Self::Slow => "slow",
        }
    }
}

/// The slope of an OCV curve against the SOC, from a secant that smooths its roughness.
pub(crate) fn secant_slope(ocv_v: impl Fn(f64) -> f64, soc: f64) -> f64 {
    (ocv_v(soc + SECANT_SOC) - ocv_v(soc - SECANT_SOC)) / (2.0 * SECANT_SOC)
}

/// The activation energy of a quantity around a temperature. Above 0, the quantity is higher in the cold.
pub(crate) fn secant_activation_kj_mol(value: impl Fn(f64) -> Dual64, temperature_c: f64) -> Dual64 {
    let colder_c = temperature_c - SECANT_K;
    let warmer_c = temperature_c + SECANT_K;
    (value(colder_c) / value(warmer_c)).ln() / arrhenius(colder_c, warmer_c)
}

fn without_derivatives(branch: Branch<Dual64>) -> Branch {
    Branch { tau_s: branch.tau_s.re, ohms: branch.ohms.re }
}

/// The conditions at which the model is approximated by a Thevenin circuit.
#[derive(Clone, Copy)]
struct Point {
    soc: f64,
    temperature_c: f64,
    current_a: f64,
}

/// A model with what it needs to be run.
#[derive(Clone, Copy)]
pub(crate) struct Cell<'a> {
    pub model: &'a OpenModel,
    /// The OCV curve, without the model's correction.
    pub ocv: &'a OcvCurve,
    pub capacity_ah: f64,
    pub rule: Discretisation,
}

impl<'a> Cell<'a> {
    pub(super) fn conditions<D>(self, soc: D, offset_a: D) -> Conditions<'a, D> {
        Conditions {
            soc,
            offset_a,
            current_shifts_a: None,
            rule: self.rule,
            capacity_as: 3600.0 * self.capacity_ah,
            ocv: self.ocv,
        }
    }

    /// The slope of the corrected OCV against the SOC.
    pub fn ocv_slope_v(self, soc: f64) -> f64 {
        secant_slope(|soc| self.ocv.voltage_v(soc) + self.model.ocv_correction().level.at(soc), soc)
    }

    /// One term's parameters at one point, with their derivative by one of the model's coefficients.
    pub fn parameters_with_derivative(
        self,
        coefficient: Option<usize>,
        term: usize,
        soc: f64,
        temperature_c: f64,
    ) -> Vec<Dual64> {
        let thermal = self.model.thermal(temperature_c);
        let earlier_maps = self.model.terms[..term].iter().flat_map(|entry| &entry.parameters);
        let mut first_coefficient: usize = earlier_maps.map(Map::coefficient_count).sum();
        let mut parameters = Vec::new();
        for map in &self.model.terms[term].parameters {
            let tangent = map.tangent(soc, thermal);
            let matching = tangent.by_coefficient().iter().filter(|(k, _)| Some(first_coefficient + k) == coefficient);
            let slope = matching.map(|(_, slope)| slope).sum();
            parameters.push(Dual64::new(tangent.value, slope));
            first_coefficient += map.coefficient_count();
        }
        parameters
    }

    /// One term's RC branches. A term that is no Thevenin circuit has none.
    fn term_branches(self, term: usize, coefficient: Option<usize>, point: Point) -> Vec<Branch<Dual64>> {
        let ocv_elastance = self.ocv_slope_v(point.soc).max(0.0) / (3600.0 * self.capacity_ah);
        let at = OperatingPoint { current_a: point.current_a, ocv_elastance };
        let parameters = self.parameters_with_derivative(coefficient, term, point.soc, point.temperature_c);
        self.model.terms[term].term.branches(&parameters, at).unwrap_or_default()
    }

    /// The RC branches of each term.
    fn all_branches(self, coefficient: Option<usize>, point: Point) -> Vec<Vec<Branch<Dual64>>> {
        (0..self.model.terms.len()).map(|term| self.term_branches(term, coefficient, point)).collect()
    }

    /// The RC branches that the terms which shift the SOC are equal to, for a small shift.
    pub fn soc_shift_branches(self, soc: f64, temperature_c: f64) -> Vec<Branch> {
        let point = Point { soc, temperature_c, current_a: 0.0 };
        let mut branches = Vec::new();
        for (term, entry) in self.model.terms.iter().enumerate() {
            if entry.term.shifts_soc() {
                branches.extend(self.term_branches(term, None, point).into_iter().map(without_derivatives));
            }
        }
        branches
    }

    /// The RC branches of each term. At a current of 0 they are the small-signal model.
    pub fn branches_by_term(self, soc: f64, temperature_c: f64, current_a: f64) -> Vec<Vec<Branch>> {
        let by_term = self.all_branches(None, Point { soc, temperature_c, current_a });
        by_term.into_iter().map(|branches| branches.into_iter().map(without_derivatives).collect()).collect()
    }

    /// Whether a term can be written as RC branches.
    pub fn is_thevenin(self, entry: &Entry) -> bool {
        let thermal = self.model.thermal(self.model.reference_c);
        let value = |map: &Map| Dual64::from(map.value(self.model.middle_soc(), thermal));
        let parameters: Vec<Dual64> = entry.parameters.iter().map(value).collect();
        entry.term.branches(&parameters, OperatingPoint { current_a: 0.0, ocv_elastance: 0.0 }).is_some()
    }

    /// The total resistance of the branches of one speed, at `[soc, temperature_c, current_a]`.
    pub fn resistance_ohm(self, coefficient: Option<usize>, speed: Speed, point: [f64; 3]) -> Dual64 {
        let [soc, temperature_c, current_a] = point;
        let branches = self.all_branches(coefficient, Point { soc, temperature_c, current_a }).concat();
        // A branch keeps the speed that it has at the reference temperature.
        let reference = Point { soc, temperature_c: self.model.reference_c, current_a: 0.0 };
        let speeds = self.all_branches(None, reference).concat().into_iter().map(|branch| Speed::of(branch.tau_s.re));
        let of_this_speed = branches.into_iter().zip(speeds).filter(|&(_, branch_speed)| branch_speed == speed);
        of_this_speed.map(|(branch, _)| branch.ohms).sum()
    }

    /// The speeds at which the model has some resistance.
    pub fn speeds(self) -> Vec<Speed> {
        let point = [self.model.middle_soc(), self.model.reference_c, 0.0];
        Speed::ALL.into_iter().filter(|&speed| self.resistance_ohm(None, speed, point).re > 0.0).collect()
    }

    /// The activation energy of the small-signal resistance of one speed.
    pub fn activation_kj_mol(self, coefficient: Option<usize>, speed: Speed, soc: f64, temperature_c: f64) -> Dual64 {
        secant_activation_kj_mol(|celsius| self.resistance_ohm(coefficient, speed, [soc, celsius, 0.0]), temperature_c)
    }
}
