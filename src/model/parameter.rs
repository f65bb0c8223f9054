//! How an element describes its parameters, so that a fit needs no starting values from the user.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use super::dimension::{Dimension, USUAL_EXPONENT};

/// The orders of magnitude of one log, from which an element chooses its starting values.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Magnitudes {
    /// A rough resistance for this element to account for.
    pub resistance_ohm: f64,
    /// A time constant to start from. Each element of a circuit gets a different one.
    pub tau_s: f64,
    /// The root mean square of the current.
    pub current_a: f64,
    /// The shortest and the longest time constant that are sought.
    pub(crate) tau_range_s: [f64; 2],
}

impl Magnitudes {
    /// Placeholders, for asking an element about its names and units when there is no log.
    pub(crate) const NOMINAL: Self = Self { resistance_ohm: 1.0, tau_s: 1.0, current_a: 1.0, tau_range_s: [0.1, 10.0] };

    /// The magnitudes of a log. Time constants are sought from a fifth of a step to the length of the log.
    pub(crate) fn of_logs(resistance_ohm: f64, current_a: f64, step_s: f64, duration_s: f64) -> Self {
        Self { resistance_ohm, current_a, tau_range_s: [0.2 * step_s, duration_s], ..Self::NOMINAL }
    }
}

/// The values that a parameter can take, which decide the scale on which it is sought.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Positive,
    TimeConstant,
    NonNegative,
    Exponent,
    Bounded,
}

impl Kind {
    /// Whether the solver works on the parameter's logarithm. Its interval is then symmetric in the logarithm too.
    pub fn is_logarithmic(self) -> bool {
        matches!(self, Self::Positive | Self::TimeConstant)
    }

    /// The lowest and the highest value that the physics allows.
    pub fn domain(self) -> [f64; 2] {
        match self {
            Self::Exponent => [0.0, 1.0],
            Self::Bounded => [f64::NEG_INFINITY, f64::INFINITY],
            _ => [0.0, f64::INFINITY],
        }
    }

    /// The requirement that a value violates, as the end of a sentence; or `None` if the physics allows the value.
    pub fn violated_requirement(self, value: f64) -> Option<&'static str> {
        let (is_in_domain, requirement) = match self {
            Self::Positive | Self::TimeConstant => (value > 0.0, "must be a finite number above 0"),
            Self::NonNegative => (value >= 0.0, "must be a finite number, 0 or more"),
            Self::Exponent => (value > 0.0 && value <= 1.0, "must be above 0 and at most 1"),
            Self::Bounded => (true, "must be a finite number"),
        };
        if is_in_domain && value.is_finite() { None } else { Some(requirement) }
    }
}

/// What a parameter does in its circuit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// Adds the same resistance at every frequency.
    SeriesResistance,
    /// Sets the size of a slower element: the R of an RC pair, a CPE's Q, a Warburg coefficient.
    Polarisation,
    /// A capacitor's C, which does not follow the temperature as a resistance does.
    Capacitance,
    TimeConstant,
    Exponent,
    Other,
}

/// One parameter of an element: its name, unit, starting value and default bounds.
///
/// In a circuit, the parameter `Q` of the element `CPE1` is called `CPE1.Q`. An element's only parameter takes the
/// element's label, such as `R0`. The unit is a product, quotient or power of symbols, such as `ohm`, `S*s^phi` or `1`.
/// It says how the value scales from one cell to cells in series, and converts nothing.
#[derive(Clone, Copy, Debug)]
pub struct Parameter {
    pub(crate) name: &'static str,
    pub(crate) unit: &'static str,
    pub(crate) kind: Kind,
    pub(crate) start: f64,
    pub(crate) bounds: [f64; 2],
}

impl Parameter {
    /// A positive quantity, sought within six decades either side of `start`.
    pub fn positive(name: &'static str, unit: &'static str, start: f64) -> Self {
        Self { name, unit, kind: Kind::Positive, start, bounds: [start * 1e-6, start * 1e6] }
    }

    /// A time constant in seconds, sought among those that the log can show.
    pub fn time_constant(name: &'static str, magnitudes: &Magnitudes) -> Self {
        Self { name, unit: "s", kind: Kind::TimeConstant, start: magnitudes.tau_s, bounds: magnitudes.tau_range_s }
    }

    /// A fractional exponent, sought between 0.05 and 0.99.
    pub fn exponent(name: &'static str, start: f64) -> Self {
        Self { name, unit: "1", kind: Kind::Exponent, start, bounds: [0.05, 0.99] }
    }

    /// A quantity of either sign, sought between two bounds.
    pub fn bounded(name: &'static str, unit: &'static str, start: f64, bounds: [f64; 2]) -> Self {
        Self { name, unit, kind: Kind::Bounded, start, bounds }
    }

    /// A quantity that may be 0, sought on a linear scale up to 1000 times `start`.
    pub(crate) fn non_negative(name: &'static str, unit: &'static str, start: f64) -> Self {
        Self { name, unit, kind: Kind::NonNegative, start, bounds: [0.0, start * 1e3] }
    }

    /// The dimension of the unit, which is unknown if the unit does not parse. Each unit is parsed once, and cached.
    pub(crate) fn dimension(&self) -> Dimension {
        static CACHE: Mutex<BTreeMap<&str, Dimension>> = Mutex::new(BTreeMap::new());
        let parse = || Dimension::parse(self.unit, &|_| Ok(USUAL_EXPONENT)).unwrap_or(Dimension::UNKNOWN);
        let mut cache = CACHE.lock().unwrap_or_else(PoisonError::into_inner);
        *cache.entry(self.unit).or_insert_with(parse)
    }

    /// The role that the unit and the bounds imply. It is never that of a series resistance, which only the circuit can
    /// tell.
    pub(super) fn role_in_element(&self) -> Role {
        let dimension = self.dimension();
        let is_fraction = self.bounds[0] >= 0.0 && self.bounds[1] <= 1.0;
        if dimension.is_pure_number() && is_fraction {
            Role::Exponent
        } else if dimension.is_time() {
            Role::TimeConstant
        } else if dimension.is_capacitance() {
            Role::Capacitance
        } else if dimension.is_of_impedance() {
            Role::Polarisation
        } else {
            Role::Other
        }
    }
}
