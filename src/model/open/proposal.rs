//! How a term enters a calibration: its parameters' starting values, bounds and Gaussian priors.
//!
//! A term's `propose` function gets a [`Survey`] of the logs, and returns a [`Proposal`]: the term with everything that
//! it may depend on. The calibration then drops each [`Effect`] that the data do not support.

use super::map::{Link, Map, Part, Spline};
use crate::data::OcvCurve;

/// A summary of the logs, from which a term chooses its starting values and its knots.
#[derive(Clone)]
pub(crate) struct Survey {
    /// A rough resistance: the voltage's change over ten rows, for each ampere of the current's change.
    pub resistance_ohm: f64,
    /// The root mean square of the current.
    pub current_a: f64,
    /// The number of cells in series that the voltage suggests. Voltages that are typical of one cell scale with it.
    pub cells: f64,
    pub step_s: f64,
    /// The length of the longest stretch.
    pub longest_s: f64,
    /// The shortest and the longest time constant that the user allows.
    pub tau_limits_s: [f64; 2],
    pub soc_range: [f64; 2],
    pub temperature_range_c: [f64; 2],
    /// The median temperature, to a whole degree.
    pub median_temperature_c: f64,
    /// Half of the gap between a given charge and discharge branch of the OCV.
    pub half_gap: Option<OcvCurve>,
}

impl Survey {
    /// A survey of logs that need every branch. It serves to ask the terms for their parameters' names.
    pub const WIDEST: Self = Self {
        resistance_ohm: 1.0,
        current_a: 1.0,
        cells: 1.0,
        step_s: 0.0,
        longest_s: f64::INFINITY,
        tau_limits_s: [0.0, f64::INFINITY],
        soc_range: [0.0, 1.0],
        temperature_range_c: [0.0, 50.0],
        median_temperature_c: 25.0,
        half_gap: None,
    };

    /// The SOC knots of a resistance. They are closer together near empty and full, where a cell changes fastest.
    pub fn fine_knots(&self) -> Vec<f64> {
        self.knots(&[0.0, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1.0])
    }

    /// The SOC knots of a parameter that the logs determine less well.
    pub fn coarse_knots(&self) -> Vec<f64> {
        self.knots(&[0.0, 0.12, 0.3, 0.65, 1.0])
    }

    /// The ends of the logs' range of SOC, and those of the candidate knots that lie well within it.
    pub fn knots(&self, candidates: &[f64]) -> Vec<f64> {
        /// The shortest segment at an end, as a share of the candidates' spacing. A shorter one would have too few
        /// rows.
        const MIN_END_SEGMENT: f64 = 0.4;
        let [low, high] = self.soc_range;
        let mut knots = vec![low];
        for neighbours in candidates.windows(3) {
            let knot = neighbours[1];
            let spacing_below = knot - neighbours[0];
            let spacing_above = neighbours[2] - knot;
            if knot - low > MIN_END_SEGMENT * spacing_below && high - knot > MIN_END_SEGMENT * spacing_above {
                knots.push(knot);
            }
        }
        knots.push(high.max(low + 1e-6));
        knots
    }
}

/// A term or a dependence that a calibration leaves out of the model if the data do not support it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Effect {
    /// The effect's key among a calibration's `dependences`.
    pub name: &'static str,
    /// The one parameter that the effect belongs to; or `None` if it is decided for all parameters at once.
    pub parameter: Option<String>,
}

impl Effect {
    pub const SOC: Self = Self::named("soc");
    pub const TEMPERATURE: Self = Self::named("temperature");
    pub const CURRENT: Self = Self::named("current");

    pub const fn named(name: &'static str) -> Self {
        Self { name, parameter: None }
    }

    /// The same effect, decided for one parameter alone.
    pub fn of(self, parameter: &str) -> Self {
        Self { parameter: Some(parameter.to_owned()), ..self }
    }
}

/// A group of priors that share one factor on their precision (a hyperparameter).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum PriorFamily {
    /// Weak priors on the sizes that any cell has. The factor stays 1.
    Plausible,
    /// Other priors whose factor stays 1.
    Fixed,
    /// The priors with this name, whose factor is chosen to maximise the marginal likelihood.
    Tuned(&'static str),
}

/// The order of the differences between neighbouring knots that a prior penalises.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DifferenceOrder {
    /// The values themselves.
    Value,
    /// First differences.
    Slope,
    /// Second differences.
    Curvature,
}

/// A Gaussian prior on one part of a map: its values, or their differences, stay near those that it starts with.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MapPrior {
    pub part: Part,
    pub order: DifferenceOrder,
    /// The standard deviation, in the part's unit.
    pub deviation: f64,
    pub family: PriorFamily,
    /// Whether the prior is on the difference from the same parameter of the previous term.
    pub against_previous_term: bool,
    /// The deviation grows by this share of the OCV's rise over the same knots.
    pub share_of_ocv_rise: f64,
}

impl MapPrior {
    pub const fn new(part: Part, order: DifferenceOrder, deviation: f64, family: PriorFamily) -> Self {
        Self { part, order, deviation, family, against_previous_term: false, share_of_ocv_rise: 0.0 }
    }

    /// A weak prior on the size of a whole part.
    pub const fn plausible(part: Part, deviation: f64) -> Self {
        Self::new(part, DifferenceOrder::Value, deviation, PriorFamily::Plausible)
    }

    pub const fn against_previous_term(self) -> Self {
        Self { against_previous_term: true, ..self }
    }
}

/// One parameter of a proposed term, with everything that it may depend on.
#[derive(Clone)]
pub(crate) struct ProposedParameter {
    /// The map, with its starting values.
    pub map: Map,
    /// The bounds on the map's level. Equal bounds fix it.
    pub bounds: [f64; 2],
    pub priors: Vec<MapPrior>,
    /// If this effect is left out, the parameter is 0.
    pub effect: Option<Effect>,
    /// If this effect is left out, the parameter is the same at every SOC. `None` keeps the dependence in any case.
    pub soc_effect: Option<Effect>,
    /// If this effect is left out, the parameter is the same at every temperature. `None` keeps the dependence.
    pub temperature_effect: Option<Effect>,
}

impl ProposedParameter {
    /// `level` is the starting level, and `deviation` is the standard deviation of a weak prior around it.
    pub fn new(name: &str, unit: &str, link: Link, level: Spline, deviation: f64) -> Self {
        Self {
            map: Map::new(name, unit, link, level),
            bounds: [f64::NEG_INFINITY, f64::INFINITY],
            priors: vec![MapPrior::plausible(Part::Level, deviation)],
            effect: None,
            soc_effect: Some(Effect::SOC),
            temperature_effect: Some(Effect::TEMPERATURE),
        }
    }

    pub fn fixed(name: &str, unit: &str, value: f64) -> Self {
        Self { bounds: [value; 2], ..Self::new(name, unit, Link::Identity, Spline::constant(value), 1.0) }
    }

    /// The starting value at the first knot and the reference temperature.
    pub fn start(&self) -> f64 {
        let level = self.map.level.values[0];
        if self.map.link == Link::Logarithm { level.exp() } else { level }
    }

    pub fn is_fixed(&self) -> bool {
        self.bounds[0] >= self.bounds[1]
    }

    pub fn non_negative(self) -> Self {
        Self { bounds: [0.0, f64::INFINITY], ..self }
    }

    /// Makes the parameter 0 if the data do not support this effect.
    pub fn only_with(self, effect: Effect) -> Self {
        Self { effect: Some(effect), ..self }
    }

    /// Makes the parameter follow Arrhenius' law. The starting energy and its prior's standard deviation are in kJ/mol.
    pub fn with_activation(mut self, start: Spline, deviation: f64) -> Self {
        self.map.activation_kj_mol = Some(start);
        self.with_prior(MapPrior::plausible(Part::Activation, deviation))
    }

    pub fn with_prior(mut self, belief: MapPrior) -> Self {
        self.priors.push(belief);
        self
    }
}

/// One term with its parameters. `Any` is the type that holds a term of any kind.
#[derive(Clone)]
pub(crate) struct Proposal<Any> {
    pub term: Any,
    pub parameters: Vec<ProposedParameter>,
    /// If this effect is left out, so is the whole term.
    pub effect: Option<Effect>,
}

impl<Any> Proposal<Any> {
    pub fn new(term: impl Into<Any>, parameters: Vec<ProposedParameter>) -> Self {
        Self { term: term.into(), parameters, effect: None }
    }

    pub fn only_with(self, effect: Effect) -> Self {
        Self { effect: Some(effect), ..self }
    }
}
