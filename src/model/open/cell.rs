//! The list of terms with their parameters, and the same as a Thevenin circuit at one point.

use num_dual::{Dual64, DualNum};
use serde::{Deserialize, Serialize};

use super::map::{Map, Thermal};
use super::term::{Branch, Conditions, OperatingPoint, Term};
use super::terms::{AnyTerm, Hysteresis};
use crate::data::OcvCurve;
use crate::error::{Result, input, require};
use crate::model::{Discretisation, Elements, arrhenius};

/// The OCV's slope is taken over this much SOC each way, as a curve from a slow test is rough.
const SECANT_SOC: f64 = 0.02;
/// An activation energy is that over this many kelvin each way.
const SECANT_K: f64 = 5.0;
/// Branches up to this time constant settle within about a minute.
const FAST_S: f64 = 100.0;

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
    /// Of the logs.
    pub temperature_range_c: [f64; 2],
    pub soc_range: [f64; 2],
    /// The first counts the charge, and the last is the OCV.
    pub terms: Vec<Entry>,
}

impl OpenModel {
    pub fn thermal(&self, temperature_c: f64) -> Thermal {
        Thermal::new(temperature_c, self.reference_c, self.temperature_range_c)
    }

    /// Of all terms, in the order of the coefficients.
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
    pub fn uses_temperature_itself(&self) -> bool {
        self.terms.iter().any(|entry| matches!(&entry.term, AnyTerm::States(states) if states.uses_temperature()))
    }

    pub fn middle_soc(&self) -> f64 {
        0.5 * (self.soc_range[0] + self.soc_range[1])
    }

    /// The most knots that any parameter but the OCV's correction has; or else the ends of the SOC's range.
    pub fn soc_knots(&self) -> Vec<f64> {
        let maps = self.terms[..self.terms.len() - 1].iter().flat_map(|entry| &entry.parameters);
        let finest = maps.map(|map| &map.level.soc).max_by_key(|knots| knots.len());
        finest.filter(|knots| !knots.is_empty()).map_or_else(|| self.soc_range.to_vec(), Vec::clone)
    }

    /// Of the built-in hysteresis, if the model has it.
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

    /// Refuses a model from a file that could not be run. Its terms' own settings are checked as they are resolved.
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

/// The slope of an OCV curve against the SOC, without its roughness.
pub(crate) fn secant_slope(ocv_v: impl Fn(f64) -> f64, soc: f64) -> f64 {
    (ocv_v(soc + SECANT_SOC) - ocv_v(soc - SECANT_SOC)) / (2.0 * SECANT_SOC)
}

/// The activation energy of a quantity around a temperature. Above 0, the quantity is higher in the cold.
pub(crate) fn secant_activation_kj_mol(value: impl Fn(f64) -> Dual64, temperature_c: f64) -> Dual64 {
    let colder_c = temperature_c - SECANT_K;
    let warmer_c = temperature_c + SECANT_K;
    (value(colder_c) / value(warmer_c)).ln() / arrhenius(colder_c, warmer_c)
}

fn plain(branch: Branch<Dual64>) -> Branch {
    Branch { tau_s: branch.tau_s.re, ohms: branch.ohms.re }
}

/// A model with what it needs to be run.
#[derive(Clone, Copy)]
pub(crate) struct Cell<'a> {
    pub model: &'a OpenModel,
    /// Without the model's correction.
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

    /// Of the OCV with its correction, against the SOC.
    pub fn ocv_slope_v(self, soc: f64) -> f64 {
        secant_slope(|soc| self.ocv.voltage_v(soc) + self.model.ocv_correction().level.at(soc), soc)
    }

    /// One term's parameters at one point, with their derivative by one of the model's coefficients.
    pub fn parameters_along(
        self,
        coefficient: Option<usize>,
        term: usize,
        soc: f64,
        temperature_c: f64,
    ) -> Vec<Dual64> {
        let thermal = self.model.thermal(temperature_c);
        let earlier_maps = self.model.terms[..term].iter().flat_map(|entry| &entry.parameters);
        let mut first: usize = earlier_maps.map(Map::coefficient_count).sum();
        let value = |map: &Map| {
            let tangent = map.tangent(soc, thermal);
            let matching = tangent.by_coefficient().iter().filter(|(k, _)| Some(first + k) == coefficient);
            let slope = matching.map(|(_, slope)| slope).sum();
            first += map.coefficient_count();
            Dual64::new(tangent.value, slope)
        };
        self.model.terms[term].parameters.iter().map(value).collect()
    }

    /// One term's RC branches at `[soc, temperature_c, current_a]`, with their derivative by one coefficient.
    fn branches_of(self, term: usize, coefficient: Option<usize>, point: [f64; 3]) -> Vec<Branch<Dual64>> {
        let [soc, temperature_c, current_a] = point;
        let ocv_elastance = self.ocv_slope_v(soc).max(0.0) / (3600.0 * self.capacity_ah);
        let parameters = self.parameters_along(coefficient, term, soc, temperature_c);
        self.model.terms[term]
            .term
            .branches(&parameters, OperatingPoint { current_a, ocv_elastance })
            .unwrap_or_default()
    }

    fn branches_along(self, coefficient: Option<usize>, point: [f64; 3]) -> Vec<Vec<Branch<Dual64>>> {
        (0..self.model.terms.len()).map(|term| self.branches_of(term, coefficient, point)).collect()
    }

    /// Those of the terms that shift the SOC, for a small shift.
    pub fn branches_of_shifts(self, soc: f64, temperature_c: f64) -> Vec<Branch> {
        let shifting = (0..self.model.terms.len()).filter(|&term| self.model.terms[term].term.shifts_soc());
        shifting.flat_map(|term| self.branches_of(term, None, [soc, temperature_c, 0.0])).map(plain).collect()
    }

    /// The RC branches of each term. At no current, they are what a small signal sees.
    pub fn branches_by_term(self, soc: f64, temperature_c: f64, current_a: f64) -> Vec<Vec<Branch>> {
        let by_term = self.branches_along(None, [soc, temperature_c, current_a]);
        by_term.into_iter().map(|branches| branches.into_iter().map(plain).collect()).collect()
    }

    /// Whether a term is part of the model as a Thevenin circuit.
    pub fn is_thevenin(self, entry: &Entry) -> bool {
        let thermal = self.model.thermal(self.model.reference_c);
        let value = |map: &Map| Dual64::from(map.value(self.model.middle_soc(), thermal));
        let parameters: Vec<Dual64> = entry.parameters.iter().map(value).collect();
        entry.term.branches(&parameters, OperatingPoint { current_a: 0.0, ocv_elastance: 0.0 }).is_some()
    }

    /// The sum of the branches of one speed at `[soc, temperature_c, current_a]`.
    pub fn resistance_ohm(self, coefficient: Option<usize>, speed: Speed, point: [f64; 3]) -> Dual64 {
        // A branch keeps the speed that it has at the reference temperature.
        let usual = self.branches_along(None, [point[0], self.model.reference_c, 0.0]).concat();
        let branches = self.branches_along(coefficient, point).concat().into_iter().zip(usual);
        branches.filter(|(_, usual)| Speed::of(usual.tau_s.re) == speed).map(|(branch, _)| branch.ohms).sum()
    }

    /// The speeds of which it has branches.
    pub fn speeds(self) -> Vec<Speed> {
        let point = [self.model.middle_soc(), self.model.reference_c, 0.0];
        Speed::ALL.into_iter().filter(|&speed| self.resistance_ohm(None, speed, point).re > 0.0).collect()
    }

    /// Of the branches of one speed, for a small signal.
    pub fn activation_kj_mol(self, coefficient: Option<usize>, speed: Speed, soc: f64, temperature_c: f64) -> Dual64 {
        secant_activation_kj_mol(|celsius| self.resistance_ohm(coefficient, speed, [soc, celsius, 0.0]), temperature_c)
    }
}
