//! The life model: the open (calibrated) model of a battery, with ageing. This file has its terms, unknowns and priors.
//!
//! The terms are the charge, a series resistance, a ladder of RC branches, hysteresis, a surface SOC and the OCV. The
//! model's coefficients are linear in the unknowns:
//!
//! ```text
//! coefficient = its value in the base model + the sum of the unknowns that are tied to it
//! ```
//!
//! One unknown may be tied to many coefficients, so the resistances can share their dependence on SOC and temperature.
//! Four quantities age, each by a logarithmic factor for each period: the capacity, the fast resistances, the slow
//! resistances, and the surface's lead. The priors' values are in [`life_priors`](super::life_priors).

use std::ops::Range;

use super::initial_guess::{InitialGuess, SocAxis};
use super::life_priors::{
    ACTIVATION_BOUNDS_KJ_MOL, ACTIVATION_SD_KJ_MOL, Ageing, CURRENT_OFFSET_SD, FAST, FAST_RUNGS, GIVEN_RISE_SD,
    GUESSED_RISE_SD, HALF_GAP, HALF_GAP_SD, HYSTERESIS_RATE, HYSTERESIS_RATE_FACTOR, LADDER, LN_LADDER_CURVATURE_SDS,
    LN_RESISTANCE_SD, LN_SURFACE_LEAD_SD, LN_SURFACE_TAU_SD, MIDDLE_KNOT, MIN_RISE_SHARE, NO_LEAD_S, OCV_LEVEL_SD,
    OCV_WALK_SD, RungGroup, SLOW, SOC_KNOTS, SURFACE_LEAD_S, SURFACE_TAU_S,
};
use super::periods::PeriodWeights;
use crate::calibrate::{Extent, ROOM_C};
use crate::model::open::terms::{AnyTerm, Charge, Hysteresis, Ocv, Resistance, Surface};
use crate::model::open::{Entry, Link, Map, OpenModel, Spline};
use crate::numeric::{Gaussian, Posterior};

/// A Gaussian prior on a linear combination of the unknowns.
struct LinearPrior {
    /// Pairs of an unknown and its factor.
    factors: Vec<(usize, f64)>,
    mean: f64,
    sd: f64,
}

/// A term that a battery may lack.
struct OptionalTerm {
    /// The unknown that sets the term's size.
    unknown: usize,
    /// The value of that unknown that switches the term off.
    absent: f64,
    is_logarithm: bool,
}

/// The log's typical magnitudes, which scale the starting values and the priors.
pub(super) struct PriorScales {
    /// The resistance at 10 s.
    pub resistance_ohm: f64,
    /// The rms current.
    pub current_a: f64,
    /// How much the current typically changes from block to block: 0 in cycles at constant current, and at most 1.
    pub variability: f64,
    pub temperature_range_c: Option<[f64; 2]>,
}

/// The unknowns are, in order: those that do not age, those of each kind of ageing by period, and the current sensor's
/// offset.
pub(super) struct LifeModel {
    /// The model when every unknown is 0.
    base: OpenModel,
    /// For each unknown that does not age, the coefficients that it is tied to.
    ageless: Vec<Vec<usize>>,
    /// For each kind of ageing, the coefficients that it is tied to.
    ageing: [Vec<usize>; 4],
    /// The unknowns of the activation energies of the fast and the slow resistances, if there is a temperature.
    activations: Vec<usize>,
    periods: usize,
    /// The bounds and the scale of each unknown.
    pub extents: Vec<Extent>,
    priors: Vec<LinearPrior>,
    optional_terms: Vec<OptionalTerm>,
}

/// The indices of one map's coefficients among those of the model.
struct CoefficientRanges {
    level: Range<usize>,
    activation: Range<usize>,
}

fn constant(name: &str, unit: &str, link: Link, level: f64) -> Map {
    Map::new(name, unit, link, Spline::constant(level))
}

impl LifeModel {
    pub fn new(initial_guess: &InitialGuess, scales: &PriorScales) -> Self {
        let base = OpenModel {
            reference_c: ROOM_C,
            temperature_range_c: scales.temperature_range_c.unwrap_or([ROOM_C; 2]),
            soc_range: initial_guess.soc_range(),
            terms: Vec::new(),
        };
        let mut life = Self {
            base,
            ageless: Vec::new(),
            ageing: Default::default(),
            activations: Vec::new(),
            periods: initial_guess.ln_capacities.len(),
            extents: Vec::new(),
            priors: Vec::new(),
            optional_terms: Vec::new(),
        };
        let voltage_v = initial_guess.curve.voltage_v(life.base.middle_soc()).abs();
        let capacity = life.add_term(Charge {}, vec![constant("charge.capacity", "1", Link::Logarithm, 0.0)]);
        life.ageing[Ageing::Capacity as usize].extend(capacity[0].level.clone());
        life.add_resistances(scales, voltage_v);
        life.add_hysteresis(voltage_v);
        life.add_surface();
        life.add_ocv(initial_guess, voltage_v);
        life.add_ageing(initial_guess.soc_axis, scales.variability);
        let offset_sd_a = CURRENT_OFFSET_SD * scales.current_a;
        life.add_unknown(offset_sd_a, offset_sd_a);
        life
    }

    fn add_term(&mut self, term: impl Into<AnyTerm>, parameters: Vec<Map>) -> Vec<CoefficientRanges> {
        let mut next = self.base.coefficients().len();
        let mut ranges = Vec::new();
        for map in &parameters {
            let level = next..next + map.level.values.len();
            next += map.coefficient_count();
            ranges.push(CoefficientRanges { activation: level.end..next, level });
        }
        self.base.terms.push(Entry { term: term.into(), parameters });
        ranges
    }

    /// Adds an unbounded unknown with a prior of mean 0, and returns its index. `unit` is a large change of it, by
    /// which the solver scales it.
    fn add_unknown(&mut self, unit: f64, sd: f64) -> usize {
        let unknown = self.extents.len();
        self.extents.push(Extent { bounds: [f64::NEG_INFINITY, f64::INFINITY], scale: unit });
        self.add_zero_mean_prior(vec![(unknown, 1.0)], sd);
        unknown
    }

    /// Adds an unknown that does not age, and ties it to these coefficients.
    fn add_ageless(&mut self, coefficients: impl IntoIterator<Item = usize>, unit: f64, sd: f64) -> usize {
        self.ageless.push(coefficients.into_iter().collect());
        self.add_unknown(unit, sd)
    }

    fn add_zero_mean_prior(&mut self, factors: Vec<(usize, f64)>, sd: f64) {
        self.priors.push(LinearPrior { factors, mean: 0.0, sd });
    }

    fn add_resistances(&mut self, scales: &PriorScales, voltage_v: f64) {
        let [low, high] = self.base.soc_range;
        let knots = SOC_KNOTS.map(|share| low + share * (high - low));
        let mut rungs = Vec::new();
        for (index, rung) in LADDER.iter().enumerate() {
            let name = if index == 0 { "ohmic".to_owned() } else { format!("branch{index}") };
            let ln_ohm = Spline::interpolating(&knots, |_| (rung.share * scales.resistance_ohm).ln());
            let mut resistance = Map::new(&format!("{name}.R"), "ohm", Link::Logarithm, ln_ohm);
            let group = if index < FAST_RUNGS { FAST } else { SLOW };
            resistance.activation_kj_mol =
                scales.temperature_range_c.map(|_| Spline::constant(group.activation_kj_mol));
            // A block's mean current does not show how a resistance saturates, so the resistance is linear.
            let asymmetry = constant(&format!("{name}.asymmetry"), "1", Link::Identity, 0.0);
            let saturation = constant(&format!("{name}.saturation"), "1", Link::Identity, 0.0);
            let term = Resistance { tau_s: rung.tau_s, saturation_v: voltage_v, turning_a: scales.current_a };
            rungs.push(self.add_term(term, vec![resistance, asymmetry, saturation]).remove(0));
        }
        let levels: Vec<usize> =
            rungs.iter().map(|rung| self.add_ageless(rung.level.clone(), 1.0, LN_RESISTANCE_SD)).collect();
        for (neighbours, sd) in levels[1..].windows(3).zip(LN_LADDER_CURVATURE_SDS) {
            self.add_zero_mean_prior(vec![(neighbours[0], 1.0), (neighbours[1], -2.0), (neighbours[2], 1.0)], sd);
        }

        self.add_rung_group(FAST, &rungs[..FAST_RUNGS], scales);
        self.add_rung_group(SLOW, &rungs[FAST_RUNGS..], scales);
    }

    /// Ties the resistances of a group to one ageing factor, one dependence on SOC and one activation energy.
    fn add_rung_group(&mut self, group: RungGroup, rungs: &[CoefficientRanges], scales: &PriorScales) {
        self.ageing[group.ageing as usize].extend(rungs.iter().flat_map(|rung| rung.level.clone()));
        // Each unknown is the change from a knot to the next one outwards, so it is tied to all knots from there on.
        for knot in (0..SOC_KNOTS.len()).filter(|&knot| knot != MIDDLE_KNOT) {
            let outwards = if knot < MIDDLE_KNOT { 0..knot + 1 } else { knot..SOC_KNOTS.len() };
            let coefficients = rungs.iter().flat_map(|rung| outwards.clone().map(|knot| rung.level.start + knot));
            self.add_ageless(coefficients, 0.5, group.ln_knot_step_sd);
        }
        if scales.temperature_range_c.is_some() {
            let coefficients = rungs.iter().flat_map(|rung| rung.activation.clone());
            let unknown = self.add_ageless(coefficients, 20.0, ACTIVATION_SD_KJ_MOL);
            self.extents[unknown].bounds = ACTIVATION_BOUNDS_KJ_MOL;
            self.activations.push(unknown);
        }
    }

    fn add_hysteresis(&mut self, voltage_v: f64) {
        let half_gap = constant(Hysteresis::HALF_GAP, "V", Link::Identity, HALF_GAP * voltage_v);
        let rate = constant(Hysteresis::RATE, "1", Link::Logarithm, HYSTERESIS_RATE.ln());
        let ranges = self.add_term(Hysteresis {}, vec![half_gap, rate]);
        let sd_v = HALF_GAP_SD * voltage_v;
        let half_gap = self.add_ageless(ranges[0].level.clone(), sd_v, sd_v);
        self.extents[half_gap].bounds[0] = -HALF_GAP * voltage_v;
        self.optional_terms.push(OptionalTerm {
            unknown: half_gap,
            absent: -HALF_GAP * voltage_v,
            is_logarithm: false,
        });
        let rate = self.add_ageless(ranges[1].level.clone(), 0.7, 0.5);
        self.extents[rate].bounds = [-HYSTERESIS_RATE_FACTOR.ln(), HYSTERESIS_RATE_FACTOR.ln()];
    }

    fn add_surface(&mut self) {
        let lead = constant("surface.lead", "s", Link::Logarithm, SURFACE_LEAD_S.ln());
        let tau = constant("surface.tau", "s", Link::Logarithm, SURFACE_TAU_S.ln());
        let ranges = self.add_term(Surface {}, vec![lead, tau]);
        let lead = self.add_ageless(ranges[0].level.clone(), 0.7, LN_SURFACE_LEAD_SD);
        self.optional_terms.push(OptionalTerm {
            unknown: lead,
            absent: (NO_LEAD_S / SURFACE_LEAD_S).ln(),
            is_logarithm: true,
        });
        self.add_ageless(ranges[1].level.clone(), 0.7, LN_SURFACE_TAU_SD);
        self.ageing[Ageing::Surface as usize].extend(ranges[0].level.clone());
    }

    /// Adds the correction of the OCV curve. One unknown is its level, and each other is its change from a knot to the
    /// next one outwards.
    fn add_ocv(&mut self, guess: &InitialGuess, voltage_v: f64) {
        let knots = &guess.knots;
        let correction = Map::new(Ocv::CORRECTION, "V", Link::Identity, Spline::interpolating(knots, |_| 0.0));
        let level = self.add_term(Ocv {}, vec![correction]).remove(0).level;
        self.add_ageless(level.clone(), OCV_LEVEL_SD * voltage_v, OCV_LEVEL_SD * voltage_v);
        let rise_sd = match guess.soc_axis {
            SocAxis::GivenCurve => GIVEN_RISE_SD,
            SocAxis::Free => GUESSED_RISE_SD,
        };
        let middle = knots.len() / 2;
        for upper in 1..knots.len() {
            let rise_v = (guess.curve.voltage_v(knots[upper]) - guess.curve.voltage_v(knots[upper - 1])).max(0.0);
            let max_flattening_v = (1.0 - MIN_RISE_SHARE) * rise_v;
            let (coefficients, bounds) = if upper <= middle {
                (level.start..level.start + upper, [f64::NEG_INFINITY, max_flattening_v])
            } else {
                (level.start + upper..level.end, [-max_flattening_v, f64::INFINITY])
            };
            let walk_v = OCV_WALK_SD * voltage_v * (knots[upper] - knots[upper - 1]).sqrt();
            let unknown = self.add_ageless(coefficients, walk_v + rise_v, walk_v.hypot(rise_sd * rise_v));
            self.extents[unknown].bounds = bounds;
        }
    }

    /// Adds the unknowns of each kind of ageing, with a random walk over the periods as their prior.
    fn add_ageing(&mut self, soc_axis: SocAxis, variability: f64) {
        /// Holds the mean over the periods at 0, where other unknowns could have the same effect.
        const MEAN_SD: f64 = 0.003;
        for ageing in Ageing::ALL {
            let unknowns: Vec<usize> = (0..self.periods).map(|_| self.add_unknown(0.3, 3.0)).collect();
            for pair in unknowns.windows(2) {
                self.add_zero_mean_prior(vec![(pair[0], -1.0), (pair[1], 1.0)], ageing.period_step_sd(variability));
            }
            // A curve from the user fixes the SOC's scale, so the mean capacity is then identifiable.
            if ageing != Ageing::Capacity || soc_axis == SocAxis::Free {
                let share = (self.periods as f64).recip();
                self.add_zero_mean_prior(unknowns.iter().map(|&unknown| (unknown, share)).collect(), MEAN_SD);
            }
        }
    }

    /// Switches off the hysteresis and the surface SOC if they are not significant. Otherwise they would absorb a part
    /// of the ladder's power law, and so bias the capacity.
    pub fn drop_insignificant_terms(&mut self, values: &mut [f64], posterior: &Posterior) {
        const SIGNIFICANT_SIGMAS: f64 = 4.0;
        /// The prior that holds a dropped term's unknown, as a share of its unit.
        const HOLDING_SD: f64 = 1e-3;
        for OptionalTerm { unknown, absent, is_logarithm } in std::mem::take(&mut self.optional_terms) {
            // The standard error of a logarithm is a relative error, so it is compared with 1.
            let size = if is_logarithm { 1.0 } else { values[unknown] - absent };
            if size < SIGNIFICANT_SIGMAS * posterior.variance(unknown).sqrt() {
                values[unknown] = absent;
                self.priors.retain(|prior| prior.factors[0].0 != unknown);
                let sd = HOLDING_SD * self.extents[unknown].scale;
                self.priors.push(LinearPrior { factors: vec![(unknown, 1.0)], mean: absent, sd });
            }
        }
    }

    /// The unknowns of one kind of ageing, by period.
    pub fn unknowns_of(&self, ageing: Ageing) -> Range<usize> {
        let first = self.ageless.len() + ageing as usize * self.periods;
        first..first + self.periods
    }

    /// The unknown of a resistance's activation energy. `term` is its index among the terms, of which the first is the
    /// charge.
    pub fn activation_unknown(&self, term: usize) -> usize {
        self.activations[usize::from(term > FAST_RUNGS)]
    }

    pub fn current_offset_unknown(&self) -> usize {
        self.extents.len() - 1
    }

    /// The logarithm of one ageing factor at some age.
    pub fn ageing_at(&self, values: &[f64], ageing: Ageing, age: PeriodWeights) -> f64 {
        age.iter().map(|&(period, share)| share * values[self.unknowns_of(ageing)][period]).sum()
    }

    /// The model of the battery at some age.
    pub fn model_at(&self, values: &[f64], age: PeriodWeights) -> OpenModel {
        let mut model = self.base.clone();
        let mut coefficients: Vec<&mut f64> = model.coefficients_mut().collect();
        let ageing_values = Ageing::ALL.map(|ageing| self.ageing_at(values, ageing, age));
        for (tied, value) in self.ageless.iter().zip(values).chain(self.ageing.iter().zip(&ageing_values)) {
            for &coefficient in tied {
                *coefficients[coefficient] += value;
            }
        }
        model
    }

    /// Applies the chain rule to a gradient with respect to the coefficients of the model at some age, and writes the
    /// gradient with respect to the unknowns. The entry of the current's offset is set to 0.
    pub fn write_gradient(&self, by_coefficient: &[f64], age: PeriodWeights, by_unknown: &mut [f64]) {
        let sum = |tied: &[usize]| tied.iter().map(|&coefficient| by_coefficient[coefficient]).sum::<f64>();
        for (entry, tied) in by_unknown.iter_mut().zip(&self.ageless) {
            *entry = sum(tied);
        }
        by_unknown[self.ageless.len()..].fill(0.0);
        for ageing in Ageing::ALL {
            let slope = sum(&self.ageing[ageing as usize]);
            for (period, share) in age {
                by_unknown[self.unknowns_of(ageing)][period] += share * slope;
            }
        }
    }

    /// The priors' sum of squares, as a function of a step from `values`.
    pub fn priors_around(&self, values: &[f64]) -> Gaussian {
        let mut priors = Gaussian::new(values.len());
        for LinearPrior { factors, mean, sd } in &self.priors {
            let sum: f64 = factors.iter().map(|&(unknown, factor)| factor * values[unknown]).sum();
            priors.add_prior(factors, mean - sum, sd.powi(-2));
        }
        priors
    }
}
