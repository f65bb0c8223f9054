//! How a term enters a calibration: its starting values, and what is expected of them before the data.

use super::map::{Link, Map, Part, Spline};
use crate::data::OcvCurve;

/// What the logs look like, from which a term chooses its starting values and its knots.
#[derive(Clone)]
pub(crate) struct Survey {
    /// The voltage's change over ten rows, for each ampere of the current's.
    pub resistance_ohm: f64,
    /// The root mean square.
    pub current_a: f64,
    /// The number of cells in series that the voltage suggests. Voltages that are typical of one cell scale with it.
    pub cells: f64,
    pub step_s: f64,
    pub longest_s: f64,
    /// What the user allows a time constant.
    pub tau_limits_s: [f64; 2],
    pub soc_range: [f64; 2],
    pub temperature_range_c: [f64; 2],
    /// The median, to a whole degree.
    pub middle_c: f64,
    /// Half of the gap between a given charge and discharge branch of the OCV.
    pub half_gap: Option<OcvCurve>,
}

impl Survey {
    /// Of logs that need every branch. It serves to ask the terms for their names.
    pub const WIDEST: Self = Self {
        resistance_ohm: 1.0,
        current_a: 1.0,
        cells: 1.0,
        step_s: 0.0,
        longest_s: f64::INFINITY,
        tau_limits_s: [0.0, f64::INFINITY],
        soc_range: [0.0, 1.0],
        temperature_range_c: [0.0, 50.0],
        middle_c: 25.0,
        half_gap: None,
    };

    /// For a resistance. They are closer together near empty and full, where a cell changes fastest.
    pub fn fine_knots(&self) -> Vec<f64> {
        self.knots(&[0.0, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1.0])
    }

    /// For what the logs show less well.
    pub fn coarse_knots(&self) -> Vec<f64> {
        self.knots(&[0.0, 0.12, 0.3, 0.65, 1.0])
    }

    /// The ends of the logs' range, and those of the usual knots that lie well within it.
    pub fn knots(&self, usual: &[f64]) -> Vec<f64> {
        /// Of the usual spacing. A shorter segment at an end would have too few rows.
        const LEAST_SEGMENT: f64 = 0.4;
        let [low, high] = self.soc_range;
        let mut knots = vec![low];
        for &[before, knot, after] in usual.windows(3).filter_map(|three| <&[f64; 3]>::try_from(three).ok()) {
            if knot - low > LEAST_SEGMENT * (knot - before) && high - knot > LEAST_SEGMENT * (after - knot) {
                knots.push(knot);
            }
        }
        knots.push(high.max(low + 1e-6));
        knots
    }
}

/// Something that the data may leave out of the model.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Effect {
    /// Its key among a calibration's `dependences`.
    pub name: &'static str,
    /// The one parameter that it is of; or `None` if it is decided for all at once.
    pub parameter: Option<String>,
}

impl Effect {
    pub const SOC: Self = Self::named("soc");
    pub const TEMPERATURE: Self = Self::named("temperature");
    pub const CURRENT: Self = Self::named("current");

    pub const fn named(name: &'static str) -> Self {
        Self { name, parameter: None }
    }

    pub fn of(self, parameter: &str) -> Self {
        Self { parameter: Some(parameter.to_owned()), ..self }
    }
}

/// Priors of one family share a factor on their precision, which the marginal likelihood chooses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Family {
    /// The sizes that any cell has. Its factor stays 1.
    Plausible,
    /// Its factor stays 1 too.
    Fixed,
    Chosen(&'static str),
}

/// Which differences between neighbouring knots a belief is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order {
    Value,
    Slope,
    Curvature,
}

/// A Gaussian prior: one part of a map stays near its starting values.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Belief {
    pub part: Part,
    pub order: Order,
    pub deviation: f64,
    pub family: Family,
    /// Whether it is about the difference from the same parameter of the term before.
    pub against_previous_term: bool,
    /// The deviation grows by this share of the OCV's rise over the same knots.
    pub share_of_ocv_rise: f64,
}

impl Belief {
    pub const fn new(part: Part, order: Order, deviation: f64, family: Family) -> Self {
        Self { part, order, deviation, family, against_previous_term: false, share_of_ocv_rise: 0.0 }
    }

    /// On the size of a whole part.
    pub const fn plausible(part: Part, deviation: f64) -> Self {
        Self::new(part, Order::Value, deviation, Family::Plausible)
    }

    pub const fn against_previous_term(self) -> Self {
        Self { against_previous_term: true, ..self }
    }
}

/// One parameter, with all that it may depend on.
#[derive(Clone)]
pub(crate) struct Proposed {
    /// With its starting values.
    pub map: Map,
    /// On its level. Equal bounds fix it.
    pub bounds: [f64; 2],
    pub beliefs: Vec<Belief>,
    /// Without this effect, it is 0.
    pub effect: Option<Effect>,
    /// Without these, it is the same at every SOC, or at every temperature. `None` keeps the dependence in any case.
    pub soc_effect: Option<Effect>,
    pub temperature_effect: Option<Effect>,
}

impl Proposed {
    /// `deviation` is how far the level may plausibly be from its start.
    pub fn new(name: &str, unit: &str, link: Link, level: Spline, deviation: f64) -> Self {
        Self {
            map: Map::new(name, unit, link, level),
            bounds: [f64::NEG_INFINITY, f64::INFINITY],
            beliefs: vec![Belief::plausible(Part::Level, deviation)],
            effect: None,
            soc_effect: Some(Effect::SOC),
            temperature_effect: Some(Effect::TEMPERATURE),
        }
    }

    pub fn fixed(name: &str, unit: &str, value: f64) -> Self {
        Self { bounds: [value; 2], ..Self::new(name, unit, Link::Identity, Spline::constant(value), 1.0) }
    }

    /// Its value at the first knot and the reference temperature.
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

    /// It is 0 if the data do not show this effect.
    pub fn only_with(self, effect: Effect) -> Self {
        Self { effect: Some(effect), ..self }
    }

    /// It follows Arrhenius' law, with an energy in kJ/mol.
    pub fn with_activation(mut self, start: Spline, deviation: f64) -> Self {
        self.map.activation_kj_mol = Some(start);
        self.believing(Belief::plausible(Part::Activation, deviation))
    }

    pub fn believing(mut self, belief: Belief) -> Self {
        self.beliefs.push(belief);
        self
    }
}

/// One term with its parameters. `Any` is the type that holds a term of any kind.
#[derive(Clone)]
pub(crate) struct Proposal<Any> {
    pub term: Any,
    pub parameters: Vec<Proposed>,
    /// Without this effect, the whole term is left out.
    pub effect: Option<Effect>,
}

impl<Any> Proposal<Any> {
    pub fn new(term: impl Into<Any>, parameters: Vec<Proposed>) -> Self {
        Self { term: term.into(), parameters, effect: None }
    }

    pub fn only_with(self, effect: Effect) -> Self {
        Self { effect: Some(effect), ..self }
    }
}
