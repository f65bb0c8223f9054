//! The unknowns of a calibration, with their bounds and their Gaussian priors.
//!
//! The unknowns are the model's free coefficients, followed by the current sensor's offset in each log. A coefficient
//! is the value at one knot of a spline over SOC. A prior is on a spline's values, or on their first or second
//! differences as in a penalised spline, and may compare them with those of the previous term.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use crate::data::OcvCurve;
use crate::model::open::{
    DifferenceOrder, Effect, Entry, Map, MapPrior, OpenModel, Part, PriorFamily, Proposal, ProposedParameter, Spline,
};
use crate::numeric::Gaussian;

/// The name of the effect that is a current sensor's offset.
pub(super) const OFFSET: &str = "current_offset";

/// The prior that its residual, `sum(factor (unknown - prior mean))`, is a standard normal variable.
pub(super) struct Prior {
    pub family: PriorFamily,
    /// The index of each unknown in the sum, with its factor.
    pub factors: Vec<(usize, f64)>,
}

impl Prior {
    /// `changes` are the unknowns less their prior means.
    pub fn residual(&self, changes: &[f64]) -> f64 {
        self.factors.iter().map(|&(k, factor)| factor * changes[k]).sum()
    }
}

/// The factor on each family's precision.
#[derive(Clone, Default)]
pub(super) struct Strengths(pub BTreeMap<PriorFamily, f64>);

impl Strengths {
    pub fn get(&self, family: PriorFamily) -> f64 {
        self.0.get(&family).copied().unwrap_or(1.0)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Unknown {
    pub prior_mean: f64,
    pub bounds: [f64; 2],
    /// The size of a large change.
    pub scale: f64,
    /// Whether it is a later knot of the same spline as the unknown before.
    pub continues_spline: bool,
}

pub(super) struct Structure {
    /// The model with its starting values, which are the priors' means.
    pub model: OpenModel,
    pub unknowns: Vec<Unknown>,
    /// For each unknown that is not an offset, its index among the model's coefficients.
    pub coefficients: Vec<usize>,
    /// For each log, the index of the unknown that is its current offset, if it has one.
    pub offsets: Vec<Option<usize>>,
    pub priors: Vec<Prior>,
    /// For each effect, the unknowns that are 0 without it. A later knot of a spline stands for its difference from the
    /// knot before.
    pub effects: BTreeMap<Effect, Vec<usize>>,
}

/// The unknowns of one parameter, indexed by [`Part`]. The range is empty for a part that is missing or fixed.
type UnknownRanges = [Range<usize>; 3];

/// A parameter without the effects that are left out.
fn without_effects(parameter: &ProposedParameter, left_out: &BTreeSet<Effect>) -> ProposedParameter {
    let is_left_out = |effect: &Option<Effect>| effect.as_ref().is_some_and(|effect| left_out.contains(effect));
    if is_left_out(&parameter.effect) {
        return ProposedParameter::fixed(&parameter.map.name, &parameter.map.unit, 0.0);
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
        let mut previous_term_ranges: Vec<UnknownRanges> = Vec::new();
        for proposal in proposals {
            if proposal.effect.as_ref().is_some_and(|effect| left_out.contains(effect)) {
                continue;
            }
            let mut term_ranges = Vec::new();
            let mut maps = Vec::new();
            for (k, parameter) in proposal.parameters.iter().enumerate() {
                let parameter = without_effects(parameter, left_out);
                let ranges = Part::ALL.map(|part| structure.add_unknowns(&parameter, part, &mut next_coefficient));
                for belief in &parameter.priors {
                    structure.add_priors(&parameter, belief, &ranges, previous_term_ranges.get(k), ocv);
                }
                structure.add_effects(&parameter, &ranges);
                term_ranges.push(ranges);
                maps.push(parameter.map);
            }
            structure.model.terms.push(Entry { term: proposal.term.clone(), parameters: maps });
            previous_term_ranges = term_ranges;
        }
        structure
    }

    /// Adds an unknown for each knot of one part of a parameter, unless that part is fixed, and returns their indices.
    /// `next_coefficient` counts the model's coefficients, the fixed ones too.
    fn add_unknowns(
        &mut self,
        parameter: &ProposedParameter,
        part: Part,
        next_coefficient: &mut usize,
    ) -> Range<usize> {
        let first = self.unknowns.len();
        let Some(spline) = parameter.map.part(part) else { return first..first };
        let is_plausible = |belief: &&MapPrior| belief.part == part && belief.family == PriorFamily::Plausible;
        let scale = parameter.priors.iter().find(is_plausible).map_or(1.0, |belief| belief.deviation);
        let bounds = if part == Part::Level { parameter.bounds } else { [f64::NEG_INFINITY, f64::INFINITY] };
        if bounds[0] < bounds[1] {
            for (k, &prior_mean) in spline.values.iter().enumerate() {
                self.unknowns.push(Unknown { prior_mean, bounds, scale, continues_spline: k > 0 });
                self.coefficients.push(*next_coefficient + k);
            }
        }
        *next_coefficient += spline.values.len();
        first..self.unknowns.len()
    }

    /// Adds the priors of one belief: one for each position of its finite-difference stencil along the spline.
    fn add_priors(
        &mut self,
        parameter: &ProposedParameter,
        belief: &MapPrior,
        ranges: &UnknownRanges,
        previous_term_ranges: Option<&UnknownRanges>,
        ocv: &OcvCurve,
    ) {
        let unknowns = &ranges[belief.part as usize];
        let compared_unknowns = match previous_term_ranges.map(|ranges| &ranges[belief.part as usize]) {
            _ if !belief.against_previous_term => None,
            Some(previous) if previous.len() == unknowns.len() => Some(previous),
            _ => return,
        };
        let stencil: &[f64] = match belief.order {
            DifferenceOrder::Value => &[1.0],
            DifferenceOrder::Slope => &[-1.0, 1.0],
            DifferenceOrder::Curvature => &[1.0, -2.0, 1.0],
        };
        let knots = parameter.map.part(belief.part).map_or(&[][..], |spline| &spline.soc);
        for knot in 0..(unknowns.len() + 1).saturating_sub(stencil.len()) {
            let ocv_v = |k: usize| knots.get(k).map_or(0.0, |&soc| ocv.voltage_v(soc));
            let rise_v = (ocv_v(knot + stencil.len() - 1) - ocv_v(knot)).abs();
            let mut deviation = belief.deviation + belief.share_of_ocv_rise * rise_v;
            if belief.family == PriorFamily::Plausible {
                // A spline's knots move together, so their priors are widened to count as one.
                deviation *= (unknowns.len() as f64).sqrt();
            }
            let mut factors = Vec::new();
            for (k, weight) in stencil.iter().enumerate() {
                factors.push((unknowns.start + knot + k, weight / deviation));
                if let Some(previous) = compared_unknowns {
                    factors.push((previous.start + knot + k, -weight / deviation));
                }
            }
            self.priors.push(Prior { family: belief.family, factors });
        }
    }

    /// Records which of a parameter's unknowns belong to which of its effects.
    fn add_effects(&mut self, parameter: &ProposedParameter, ranges: &UnknownRanges) {
        let [level, activation, bend] = ranges.clone();
        let later_knots = ranges.iter().flat_map(|unknowns| unknowns.clone().skip(1));
        self.add_to_effect(&parameter.effect, level.collect());
        self.add_to_effect(&parameter.temperature_effect, activation.chain(bend).collect());
        self.add_to_effect(&parameter.soc_effect, later_knots.collect());
    }

    fn add_to_effect(&mut self, effect: &Option<Effect>, unknowns: Vec<usize>) {
        let Some(effect) = effect else { return };
        if !unknowns.is_empty() {
            self.effects.entry(effect.clone()).or_default().extend(unknowns);
        }
    }

    /// Gives the next log a current offset with this prior standard deviation, or no offset for `None`.
    pub fn add_offset(&mut self, effect: Effect, deviation_a: Option<f64>) {
        let Some(deviation_a) = deviation_a else {
            self.offsets.push(None);
            return;
        };
        let unknown = self.unknowns.len();
        let bounds = [f64::NEG_INFINITY, f64::INFINITY];
        self.offsets.push(Some(unknown));
        self.unknowns.push(Unknown { prior_mean: 0.0, bounds, scale: deviation_a, continues_spline: false });
        self.priors.push(Prior { family: PriorFamily::Plausible, factors: vec![(unknown, deviation_a.recip())] });
        self.effects.insert(effect, vec![unknown]);
    }

    pub fn prior_means(&self) -> Vec<f64> {
        self.unknowns.iter().map(|unknown| unknown.prior_mean).collect()
    }

    pub fn less_prior_means(&self, values: &[f64]) -> Vec<f64> {
        values.iter().zip(&self.unknowns).map(|(value, unknown)| value - unknown.prior_mean).collect()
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
            if let Some(unknown) = *unknown {
                named.push((format!("{OFFSET}[{log}]"), values[unknown]));
            }
        }
        named
    }

    /// The values of the unknowns that come nearest to a model of another structure, with these offsets of the logs.
    pub fn values_nearest_to(&self, other: &OpenModel, offsets_a: &[f64]) -> Vec<f64> {
        let mut model = self.model.clone();
        for map in model.terms.iter_mut().flat_map(|entry| &mut entry.parameters) {
            if let Some(earlier) = other.map(&map.name) {
                map.resample_from(earlier);
            }
        }
        let coefficients = model.coefficients();
        let mut values: Vec<f64> = self.coefficients.iter().map(|&k| coefficients[k]).collect();
        for (unknown, &offset_a) in self.offsets.iter().zip(offsets_a) {
            if unknown.is_some() {
                values.push(offset_a);
            }
        }
        values
    }

    /// The priors alone, as a function of a step from `values`.
    pub fn priors_around(&self, values: &[f64], strengths: &Strengths) -> Gaussian {
        let changes = self.less_prior_means(values);
        let mut priors = Gaussian::new(values.len());
        for prior in &self.priors {
            priors.add_prior(&prior.factors, -prior.residual(&changes), strengths.get(prior.family));
        }
        priors
    }
}
