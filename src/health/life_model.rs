//! The open model of a battery's whole life: its terms, its unknowns and their priors.
//!
//! The terms are a series resistance, a ladder of branches, hysteresis, a surface SOC and the OCV. Each unknown is added
//! to some of their coefficients, so the resistances can share their dependence on SOC and temperature. Four things
//! age, each by a logarithm for each period: the capacity, the fast resistances, the slow ones, and the surface's lead.

use std::ops::Range;

use super::initial_guess::{InitialGuess, SocAxis};
use super::periods::PeriodWeights;
use crate::calibrate::{Extent, ROOM_C};
use crate::model::open::terms::{AnyTerm, Charge, Hysteresis, Ocv, Resistance, Surface};
use crate::model::open::{Entry, Link, Map, OpenModel, Spline};
use crate::numeric::{Gaussian, Posterior};

/// One branch of the ladder, with its usual resistance as a share of that at 10 s.
struct Rung {
    tau_s: f64,
    share: f64,
}

/// A ratio of 4 follows a CPE, which two or three pairs do not. The shares are a power law. The slowest
/// outlasts a stretch, and has twice its share, as it stands for all that are slower still.
const LADDER: [Rung; 8] = [
    Rung { tau_s: 0.0, share: 0.92 },
    Rung { tau_s: 16.0, share: 0.08 },
    Rung { tau_s: 64.0, share: 0.11 },
    Rung { tau_s: 256.0, share: 0.15 },
    Rung { tau_s: 1024.0, share: 0.2 },
    Rung { tau_s: 4096.0, share: 0.27 },
    Rung { tau_s: 16_384.0, share: 0.36 },
    Rung { tau_s: 65_536.0, share: 1.0 },
];
/// So many of them make up the resistance at 10 s.
const FAST_RUNGS: usize = 2;
/// The knots of the resistances, as shares of the range of SOC. They are 1 at the middle one.
const SOC_KNOTS: [f64; 9] = [0.0, 0.04, 0.1, 0.2, 0.35, 0.5, 0.7, 0.88, 1.0];
const MIDDLE_KNOT: usize = 5;

/// The deviations of the priors follow. This one is of the logarithm of a resistance.
const LN_RESISTANCE: f64 = 4.0;
/// Of the ladder's second differences. A stretch cannot tell the slowest branches from the OCV's slope, so they keep to
/// the power law of the faster ones. Left free they flatten, and the capacity comes out 3 % lower still.
const LN_LADDER_BENDS: [f64; 5] = [0.5, 0.2, 0.1, 0.05, 0.05];
/// Of a fast and of a slow resistance, from one knot to the next.
const LN_BY_KNOT: [f64; 2] = [0.1, 0.3];
/// Of a fast and a slow resistance, in kJ/mol, with their deviation and how far they may go. In a cycled cell the
/// temperature follows the SOC, and a free energy goes negative to mimic that.
const ACTIVATION_KJ_MOL: [f64; 2] = [25.0, 30.0];
const ACTIVATION_DEVIATION: f64 = 7.0;
const ACTIVATION_REACH: [f64; 2] = [-15.0, 30.0];
/// From one period to the next, in the order of [`Ageing`]. At a constant current, slow branches that grow look like a
/// capacity that falls. With them as free as the others, real cells seen above half charge lose too little.
const LN_BY_PERIOD: [f64; 4] = [0.08, 0.05, 0.01, 0.15];
/// A changing load shows the slow branches themselves, so there they are so much freer.
const LN_SLOW_IF_VARIABLE: f64 = 0.1;
/// The current sensor's offset, over the current's rms.
const OFFSET: f64 = 0.005;
/// As shares of the voltage: half of the hysteresis' gap and its deviation; how far a curve is off; and how much that
/// changes, as a random walk over the whole SOC. A given curve is held to those. A learnt one also changes by its own rise.
const HALF_GAP: f64 = 5e-4;
const HALF_GAP_DEVIATION: f64 = 4e-3;
const CURVE_LEVEL: f64 = 1.5e-3;
const CURVE_CHANGE: f64 = 2e-3;
const SHARE_OF_RISE: [f64; 2] = [0.05, 0.7];
/// A curve keeps this share of its first guess's rise between two knots, so it never folds back.
const LEAST_RISE: f64 = 0.03;
/// The hysteresis turns within about 3 % of SOC, and the surface leads by a minute.
const HYSTERESIS_RATE: f64 = 30.0;
/// A rate that is further from that would mimic a capacitor or a resistance.
const HYSTERESIS_RANGE: f64 = 4.0;
const SURFACE_LEAD_S: f64 = 60.0;
const NO_LEAD_S: f64 = 0.01;
const SURFACE_TAU_S: f64 = 200.0;
/// The deviations of their logarithms.
const LN_SURFACE: [f64; 2] = [1.5, 1.0];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ageing {
    Capacity,
    Fast,
    Slow,
    Surface,
}

impl Ageing {
    const ALL: [Self; 4] = [Self::Capacity, Self::Fast, Self::Slow, Self::Surface];
}

/// The belief that a sum of unknowns with these factors is near a mean.
struct Belief {
    factors: Vec<(usize, f64)>,
    mean: f64,
    deviation: f64,
}

/// The size of a term that a battery may lack.
struct Optional {
    unknown: usize,
    /// Its value without the term.
    absent: f64,
    is_logarithm: bool,
}

/// What the starting values and the priors are scaled by.
pub(super) struct PriorScales {
    /// At 10 s.
    pub resistance_ohm: f64,
    /// The root mean square.
    pub current_a: f64,
    /// How much the current usually changes from block to block: 0 in cycles at constant current, and at most 1.
    pub variability: f64,
    pub temperature_range_c: Option<[f64; 2]>,
}

/// The unknowns are those that hold throughout, then those of each kind of ageing, and last the current's offset.
pub(super) struct LifeModel {
    /// Where every unknown is 0.
    base: OpenModel,
    /// The coefficients that each unknown of the first kind is added to.
    lasting: Vec<Vec<usize>>,
    /// The same for each kind of ageing.
    ageing: [Vec<usize>; 4],
    /// The unknowns of the activation energies of the fast and the slow resistances, if there is a temperature.
    activations: Vec<usize>,
    periods: usize,
    pub extents: Vec<Extent>,
    beliefs: Vec<Belief>,
    optional: Vec<Optional>,
}

/// The places of one map's coefficients among the model's.
struct Places {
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
            lasting: Vec::new(),
            ageing: Default::default(),
            activations: Vec::new(),
            periods: initial_guess.ln_capacities.len(),
            extents: Vec::new(),
            beliefs: Vec::new(),
            optional: Vec::new(),
        };
        let voltage_v = initial_guess.curve.voltage_v(life.base.middle_soc()).abs();
        let capacity = life.add_term(Charge {}, vec![constant("charge.capacity", "1", Link::Logarithm, 0.0)]);
        life.ageing[Ageing::Capacity as usize].extend(capacity[0].level.clone());
        life.add_resistances(scales, voltage_v);
        life.add_hysteresis(voltage_v);
        life.add_surface();
        life.add_ocv(initial_guess, voltage_v);
        life.add_ageing(initial_guess.soc_axis, scales.variability);
        life.add_unknown(OFFSET * scales.current_a, OFFSET * scales.current_a);
        life
    }

    fn add_term(&mut self, term: impl Into<AnyTerm>, parameters: Vec<Map>) -> Vec<Places> {
        let mut next = self.base.coefficients().len();
        let mut places = Vec::new();
        for map in &parameters {
            let level = next..next + map.level.values.len();
            next += map.coefficient_count();
            places.push(Places { activation: level.end..next, level });
        }
        self.base.terms.push(Entry { term: term.into(), parameters });
        places
    }

    /// `unit` is a large change of it, and `deviation` that of its prior.
    fn add_unknown(&mut self, unit: f64, deviation: f64) -> usize {
        let unknown = self.extents.len();
        self.extents.push(Extent { bounds: [f64::NEG_INFINITY, f64::INFINITY], unit });
        self.believe(vec![(unknown, 1.0)], deviation);
        unknown
    }

    fn add_lasting(&mut self, coefficients: impl IntoIterator<Item = usize>, unit: f64, deviation: f64) -> usize {
        self.lasting.push(coefficients.into_iter().collect());
        self.add_unknown(unit, deviation)
    }

    fn believe(&mut self, factors: Vec<(usize, f64)>, deviation: f64) {
        self.beliefs.push(Belief { factors, mean: 0.0, deviation });
    }

    fn add_resistances(&mut self, scales: &PriorScales, voltage_v: f64) {
        let [low, high] = self.base.soc_range;
        let knots = SOC_KNOTS.map(|share| low + share * (high - low));
        let mut rungs = Vec::new();
        for (place, rung) in LADDER.iter().enumerate() {
            let name = if place == 0 { "ohmic".to_owned() } else { format!("branch{place}") };
            let ln_ohm = Spline::through(&knots, |_| (rung.share * scales.resistance_ohm).ln());
            let mut ohms = Map::new(&format!("{name}.R"), "ohm", Link::Logarithm, ln_ohm);
            let energy = ACTIVATION_KJ_MOL[usize::from(place >= FAST_RUNGS)];
            ohms.activation_kj_mol = scales.temperature_range_c.map(|_| Spline::constant(energy));
            // A block's mean current does not show how a resistance saturates, so it is linear.
            let asymmetry = constant(&format!("{name}.asymmetry"), "1", Link::Identity, 0.0);
            let saturation = constant(&format!("{name}.saturation"), "1", Link::Identity, 0.0);
            let term = Resistance { tau_s: rung.tau_s, saturation_v: voltage_v, turning_a: scales.current_a };
            rungs.push(self.add_term(term, vec![ohms, asymmetry, saturation]).remove(0));
        }
        let levels: Vec<usize> =
            rungs.iter().map(|rung| self.add_lasting(rung.level.clone(), 1.0, LN_RESISTANCE)).collect();
        for (three, deviation) in levels[1..].windows(3).zip(LN_LADDER_BENDS) {
            self.believe(vec![(three[0], 1.0), (three[1], -2.0), (three[2], 1.0)], deviation);
        }

        let groups = [(Ageing::Fast, &rungs[..FAST_RUNGS]), (Ageing::Slow, &rungs[FAST_RUNGS..])];
        for ((ageing, group), by_knot) in groups.into_iter().zip(LN_BY_KNOT) {
            self.ageing[ageing as usize].extend(group.iter().flat_map(|rung| rung.level.clone()));
            // Each unknown is the change from a knot to the next one outwards.
            for knot in (0..SOC_KNOTS.len()).filter(|&knot| knot != MIDDLE_KNOT) {
                let outwards = if knot < MIDDLE_KNOT { 0..knot + 1 } else { knot..SOC_KNOTS.len() };
                let coefficients = group.iter().flat_map(|rung| outwards.clone().map(|knot| rung.level.start + knot));
                self.add_lasting(coefficients, 0.5, by_knot);
            }
            if scales.temperature_range_c.is_some() {
                let coefficients = group.iter().flat_map(|rung| rung.activation.clone());
                let unknown = self.add_lasting(coefficients, 20.0, ACTIVATION_DEVIATION);
                self.extents[unknown].bounds = ACTIVATION_REACH;
                self.activations.push(unknown);
            }
        }
    }

    fn add_hysteresis(&mut self, voltage_v: f64) {
        let half_gap = constant(Hysteresis::HALF_GAP, "V", Link::Identity, HALF_GAP * voltage_v);
        let rate = constant(Hysteresis::RATE, "1", Link::Logarithm, HYSTERESIS_RATE.ln());
        let places = self.add_term(Hysteresis {}, vec![half_gap, rate]);
        let deviation_v = HALF_GAP_DEVIATION * voltage_v;
        let half_gap = self.add_lasting(places[0].level.clone(), deviation_v, deviation_v);
        self.extents[half_gap].bounds[0] = -HALF_GAP * voltage_v;
        self.optional.push(Optional { unknown: half_gap, absent: -HALF_GAP * voltage_v, is_logarithm: false });
        let rate = self.add_lasting(places[1].level.clone(), 0.7, 0.5);
        self.extents[rate].bounds = [-HYSTERESIS_RANGE.ln(), HYSTERESIS_RANGE.ln()];
    }

    fn add_surface(&mut self) {
        let lead = constant("surface.lead", "s", Link::Logarithm, SURFACE_LEAD_S.ln());
        let tau = constant("surface.tau", "s", Link::Logarithm, SURFACE_TAU_S.ln());
        let places = self.add_term(Surface {}, vec![lead, tau]);
        let lead = self.add_lasting(places[0].level.clone(), 0.7, LN_SURFACE[0]);
        self.optional.push(Optional { unknown: lead, absent: (NO_LEAD_S / SURFACE_LEAD_S).ln(), is_logarithm: true });
        self.add_lasting(places[1].level.clone(), 0.7, LN_SURFACE[1]);
        self.ageing[Ageing::Surface as usize].extend(places[0].level.clone());
    }

    /// One unknown is the correction's level, and each other its change from a knot to the next one outwards.
    fn add_ocv(&mut self, initial_guess: &InitialGuess, voltage_v: f64) {
        let knots = &initial_guess.knots;
        let correction = Map::new(Ocv::CORRECTION, "V", Link::Identity, Spline::through(knots, |_| 0.0));
        let level = self.add_term(Ocv {}, vec![correction]).remove(0).level;
        self.add_lasting(level.clone(), CURVE_LEVEL * voltage_v, CURVE_LEVEL * voltage_v);
        let share_of_rise = SHARE_OF_RISE[usize::from(initial_guess.soc_axis == SocAxis::Free)];
        let middle = knots.len() / 2;
        for upper in 1..knots.len() {
            let rise_v = (initial_guess.curve.voltage_v(knots[upper])
                - initial_guess.curve.voltage_v(knots[upper - 1]))
            .max(0.0);
            let coefficients =
                if upper <= middle { level.start..level.start + upper } else { level.start + upper..level.end };
            let walk_v = CURVE_CHANGE * voltage_v * (knots[upper] - knots[upper - 1]).sqrt();
            let unknown = self.add_lasting(coefficients, walk_v + rise_v, walk_v.hypot(share_of_rise * rise_v));
            let may_lose_v = (1.0 - LEAST_RISE) * rise_v;
            self.extents[unknown].bounds =
                if upper <= middle { [f64::NEG_INFINITY, may_lose_v] } else { [-may_lose_v, f64::INFINITY] };
        }
    }

    fn add_ageing(&mut self, soc_axis: SocAxis, variability: f64) {
        /// What holds a mean that other unknowns could take up.
        const PINNED: f64 = 0.003;
        for ageing in Ageing::ALL {
            let unknowns: Vec<usize> = (0..self.periods).map(|_| self.add_unknown(0.3, 3.0)).collect();
            let more = if ageing == Ageing::Slow { LN_SLOW_IF_VARIABLE * variability } else { 0.0 };
            for pair in unknowns.windows(2) {
                self.believe(vec![(pair[0], -1.0), (pair[1], 1.0)], LN_BY_PERIOD[ageing as usize] + more);
            }
            if ageing != Ageing::Capacity || soc_axis == SocAxis::Free {
                let share = (self.periods as f64).recip();
                self.believe(unknowns.iter().map(|&unknown| (unknown, share)).collect(), PINNED);
            }
        }
    }

    /// Takes out the hysteresis and the surface SOC where the fit does not show them. They would else take a part of
    /// the ladder's power law, and with it of the capacity.
    pub fn drop_insignificant_terms(&mut self, values: &mut [f64], posterior: &Posterior) {
        /// In standard errors.
        const SIGNIFICANT: f64 = 4.0;
        /// Of the unknown's unit.
        const HELD: f64 = 1e-3;
        for Optional { unknown, absent, is_logarithm } in std::mem::take(&mut self.optional) {
            let size = if is_logarithm { 1.0 } else { values[unknown] - absent };
            if size < SIGNIFICANT * posterior.variance(unknown).sqrt() {
                values[unknown] = absent;
                self.beliefs.retain(|belief| belief.factors[0].0 != unknown);
                let deviation = HELD * self.extents[unknown].unit;
                self.beliefs.push(Belief { factors: vec![(unknown, 1.0)], mean: absent, deviation });
            }
        }
    }

    /// The unknowns of one kind of ageing, by period.
    pub fn unknowns_of(&self, ageing: Ageing) -> Range<usize> {
        let first = self.lasting.len() + ageing as usize * self.periods;
        first..first + self.periods
    }

    /// The unknown of the activation energy of a resistance, by its place among the terms.
    pub fn activation_unknown(&self, term: usize) -> usize {
        self.activations[usize::from(term > FAST_RUNGS)]
    }

    pub fn current_offset_unknown(&self) -> usize {
        self.extents.len() - 1
    }

    /// The logarithm of one kind of ageing at some age.
    pub fn ageing_at(&self, values: &[f64], ageing: Ageing, age: PeriodWeights) -> f64 {
        age.iter().map(|&(period, share)| share * values[self.unknowns_of(ageing)][period]).sum()
    }

    /// The battery at some age.
    pub fn model_at(&self, values: &[f64], age: PeriodWeights) -> OpenModel {
        let mut model = self.base.clone();
        let mut coefficients: Vec<&mut f64> = model.coefficients_mut().collect();
        let of_ageing = Ageing::ALL.map(|ageing| self.ageing_at(values, ageing, age));
        for (members, value) in self.lasting.iter().zip(values).chain(self.ageing.iter().zip(&of_ageing)) {
            for &member in members {
                *coefficients[member] += value;
            }
        }
        model
    }

    /// The chain rule, from a gradient by the coefficients of the model at some age. The offset's entry becomes 0.
    pub fn write_gradient(&self, by_coefficient: &[f64], age: PeriodWeights, by_unknown: &mut [f64]) {
        let sum = |members: &[usize]| members.iter().map(|&member| by_coefficient[member]).sum::<f64>();
        for (entry, members) in by_unknown.iter_mut().zip(&self.lasting) {
            *entry = sum(members);
        }
        by_unknown[self.lasting.len()..].fill(0.0);
        for ageing in Ageing::ALL {
            let slope = sum(&self.ageing[ageing as usize]);
            for (period, share) in age {
                by_unknown[self.unknowns_of(ageing)][period] += share * slope;
            }
        }
    }

    /// The priors, as a function of a step from these values.
    pub fn priors_around(&self, values: &[f64]) -> Gaussian {
        let mut priors = Gaussian::new(values.len());
        for Belief { factors, mean, deviation } in &self.beliefs {
            let sum: f64 = factors.iter().map(|&(unknown, factor)| factor * values[unknown]).sum();
            priors.add_prior(factors, mean - sum, deviation.powi(-2));
        }
        priors
    }
}
