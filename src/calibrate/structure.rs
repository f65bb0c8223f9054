//! The unknowns of a calibration, with their bounds and their Gaussian priors.
//!
//! They are the model's free coefficients, and then the current sensor's offset in each log.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use crate::data::OcvCurve;
use crate::model::open::{Belief, Effect, Entry, Family, Map, OpenModel, Order, Part, Proposal, Proposed, Spline};
use crate::numeric::Gaussian;

pub(super) const OFFSET: &str = "current_offset";

/// `sum(factor (unknown - start))` is a standard normal variable.
pub(super) struct Prior {
    pub family: Family,
    pub factors: Vec<(usize, f64)>,
}

impl Prior {
    /// `changes` are those of the unknowns from their starts.
    pub fn residual(&self, changes: &[f64]) -> f64 {
        self.factors.iter().map(|&(k, factor)| factor * changes[k]).sum()
    }
}

/// The factor on each family's precision.
#[derive(Clone, Default)]
pub(super) struct Strengths(pub BTreeMap<Family, f64>);

impl Strengths {
    pub fn of(&self, family: Family) -> f64 {
        self.0.get(&family).copied().unwrap_or(1.0)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Unknown {
    pub start: f64,
    pub bounds: [f64; 2],
    /// A change that is large.
    pub unit: f64,
    /// Whether it is a later knot of the same spline as the unknown before.
    pub continues_spline: bool,
}

pub(super) struct Structure {
    /// With the starting values, which are the priors' means.
    pub model: OpenModel,
    pub unknowns: Vec<Unknown>,
    /// Which of the model's coefficients each of the first unknowns is.
    pub coefficients: Vec<usize>,
    /// The unknown of each log's offset, if it has one.
    pub offsets: Vec<Option<usize>>,
    pub priors: Vec<Prior>,
    /// The unknowns that are 0 without each effect. One that continues a spline stands for its change from the one before.
    pub effects: BTreeMap<Effect, Vec<usize>>,
}

/// The unknowns of each part of one parameter. They are empty for a part that is missing or fixed.
type Places = [Range<usize>; 3];

/// A parameter without the effects that are left out.
fn reduced(parameter: &Proposed, left_out: &BTreeSet<Effect>) -> Proposed {
    let is_left_out = |effect: &Option<Effect>| effect.as_ref().is_some_and(|effect| left_out.contains(effect));
    if is_left_out(&parameter.effect) {
        return Proposed::fixed(&parameter.map.name, &parameter.map.unit, 0.0);
    }
    let mut parameter = parameter.clone();
    if is_left_out(&parameter.temperature_effect) {
        parameter.map.activation_kj_mol = None;
        parameter.map.bend = None;
    }
    if is_left_out(&parameter.soc_effect) {
        parameter.map.splines_mut().for_each(Spline::flatten);
    }
    parameter
}

impl Structure {
    /// `frame` is the model without its terms.
    pub fn new(frame: OpenModel, proposals: &[Proposal], left_out: &BTreeSet<Effect>, ocv: &OcvCurve) -> Self {
        let mut structure = Self {
            model: frame,
            unknowns: Vec::new(),
            coefficients: Vec::new(),
            offsets: Vec::new(),
            priors: Vec::new(),
            effects: BTreeMap::new(),
        };
        let mut next_coefficient = 0;
        let mut of_previous_term: Vec<Places> = Vec::new();
        for proposal in proposals {
            if proposal.effect.as_ref().is_some_and(|effect| left_out.contains(effect)) {
                continue;
            }
            let mut of_this_term = Vec::new();
            let mut maps = Vec::new();
            for (k, parameter) in proposal.parameters.iter().enumerate() {
                let parameter = reduced(parameter, left_out);
                let places = Part::ALL.map(|part| structure.add_unknowns(&parameter, part, &mut next_coefficient));
                for belief in &parameter.beliefs {
                    structure.add_priors(&parameter, belief, &places, of_previous_term.get(k), ocv);
                }
                structure.add_effects(&parameter, &places);
                of_this_term.push(places);
                maps.push(parameter.map);
            }
            structure.model.terms.push(Entry { term: proposal.term.clone(), parameters: maps });
            of_previous_term = of_this_term;
        }
        structure
    }

    fn add_unknowns(&mut self, parameter: &Proposed, part: Part, next_coefficient: &mut usize) -> Range<usize> {
        let first = self.unknowns.len();
        let Some(spline) = parameter.map.part(part) else { return first..first };
        let is_plausible = |belief: &&Belief| belief.part == part && belief.family == Family::Plausible;
        let unit = parameter.beliefs.iter().find(is_plausible).map_or(1.0, |belief| belief.deviation);
        let bounds = if part == Part::Level { parameter.bounds } else { [f64::NEG_INFINITY, f64::INFINITY] };
        if bounds[0] < bounds[1] {
            for (k, &start) in spline.values.iter().enumerate() {
                self.unknowns.push(Unknown { start, bounds, unit, continues_spline: k > 0 });
                self.coefficients.push(*next_coefficient + k);
            }
        }
        *next_coefficient += spline.values.len();
        first..self.unknowns.len()
    }

    fn add_priors(
        &mut self,
        parameter: &Proposed,
        belief: &Belief,
        places: &Places,
        of_previous_term: Option<&Places>,
        ocv: &OcvCurve,
    ) {
        let unknowns = &places[belief.part as usize];
        let neighbours = of_previous_term.map(|places| &places[belief.part as usize]);
        let neighbours = neighbours.filter(|others| belief.against_previous_term && others.len() == unknowns.len());
        if belief.against_previous_term && neighbours.is_none() {
            return;
        }
        let stencil: &[f64] = match belief.order {
            Order::Value => &[1.0],
            Order::Slope => &[-1.0, 1.0],
            Order::Curvature => &[1.0, -2.0, 1.0],
        };
        let knots = parameter.map.part(belief.part).map_or(&[][..], |spline| &spline.soc);
        for knot in 0..(unknowns.len() + 1).saturating_sub(stencil.len()) {
            let ocv_v = |k: usize| knots.get(k).map_or(0.0, |&soc| ocv.voltage_v(soc));
            let rise_v = (ocv_v(knot + stencil.len() - 1) - ocv_v(knot)).abs();
            let mut deviation = belief.deviation + belief.share_of_ocv_rise * rise_v;
            if belief.family == Family::Plausible {
                // A spline's knots move together, so they share the evidence of one.
                deviation *= (unknowns.len() as f64).sqrt();
            }
            let mut factors = Vec::new();
            for (k, weight) in stencil.iter().enumerate() {
                factors.push((unknowns.start + knot + k, weight / deviation));
                factors.extend(neighbours.map(|others| (others.start + knot + k, -weight / deviation)));
            }
            self.priors.push(Prior { family: belief.family, factors });
        }
    }

    fn add_effects(&mut self, parameter: &Proposed, places: &Places) {
        let [level, activation, bend] = places.clone();
        let changes_with_soc = places.iter().flat_map(|unknowns| unknowns.clone().skip(1));
        let effects: [(&Option<Effect>, Vec<usize>); 3] = [
            (&parameter.effect, level.collect()),
            (&parameter.temperature_effect, activation.chain(bend).collect()),
            (&parameter.soc_effect, changes_with_soc.collect()),
        ];
        for (effect, unknowns) in effects {
            if let Some(effect) = effect.as_ref().filter(|_| !unknowns.is_empty()) {
                self.effects.entry(effect.clone()).or_default().extend(unknowns);
            }
        }
    }

    /// Gives the next log an offset with this deviation, or none.
    pub fn add_offset(&mut self, effect: Effect, deviation_a: Option<f64>) {
        let unknown = self.unknowns.len();
        self.offsets.push(deviation_a.map(|_| unknown));
        if let Some(unit) = deviation_a {
            let bounds = [f64::NEG_INFINITY, f64::INFINITY];
            self.unknowns.push(Unknown { start: 0.0, bounds, unit, continues_spline: false });
            self.priors.push(Prior { family: Family::Plausible, factors: vec![(unknown, unit.recip())] });
            self.effects.insert(effect, vec![unknown]);
        }
    }

    pub fn starts(&self) -> Vec<f64> {
        self.unknowns.iter().map(|unknown| unknown.start).collect()
    }

    /// How far some values of the unknowns are from their starts.
    pub fn changes(&self, values: &[f64]) -> Vec<f64> {
        values.iter().zip(&self.unknowns).map(|(value, unknown)| value - unknown.start).collect()
    }

    pub fn model_at(&self, values: &[f64]) -> OpenModel {
        let mut model = self.model.clone();
        let mut coefficients: Vec<&mut f64> = model.coefficients_mut().collect();
        for (&k, &value) in self.coefficients.iter().zip(values) {
            *coefficients[k] = value;
        }
        model
    }

    pub fn offsets_a(&self, values: &[f64]) -> Vec<f64> {
        self.offsets.iter().map(|unknown| unknown.map_or(0.0, |k| values[k])).collect()
    }

    /// The unknowns by name, each in the unit of its parameter.
    pub fn named(&self, values: &[f64]) -> Vec<(String, f64)> {
        let model = self.model_at(values);
        let maps = model.terms.iter().flat_map(|entry| &entry.parameters);
        let coefficients: Vec<(String, f64)> = maps.flat_map(Map::named_coefficients).collect();
        let mut named: Vec<(String, f64)> = self.coefficients.iter().map(|&k| coefficients[k].clone()).collect();
        for (log, unknown) in self.offsets.iter().enumerate() {
            named.extend(unknown.map(|k| (format!("{OFFSET}[{log}]"), values[k])));
        }
        named
    }

    /// The values that come nearest to a model of another structure.
    pub fn values_like(&self, other: &OpenModel, offsets_a: &[f64]) -> Vec<f64> {
        let mut model = self.model.clone();
        for map in model.terms.iter_mut().flat_map(|entry| &mut entry.parameters) {
            if let Some(earlier) = other.map(&map.name) {
                map.imitate(earlier);
            }
        }
        let coefficients = model.coefficients();
        let mut values: Vec<f64> = self.coefficients.iter().map(|&k| coefficients[k]).collect();
        values.extend(self.offsets.iter().zip(offsets_a).filter(|(unknown, _)| unknown.is_some()).map(|(_, a)| a));
        values
    }

    /// The priors alone, as a function of a step from `values`.
    pub fn priors_around(&self, values: &[f64], strengths: &Strengths) -> Gaussian {
        let changes = self.changes(values);
        let mut priors = Gaussian::new(values.len());
        for prior in &self.priors {
            priors.add_prior(&prior.factors, -prior.residual(&changes), strengths.of(prior.family));
        }
        priors
    }
}
