//! One quantity as a solver's coordinate: its bounds, its start, and its scaling.
//!
//! The coordinate of a positive quantity is its logarithm. That of any other is its value over a typical size.

use ecmfit_solver::Bounds;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use crate::error::{Result, input, require};
use crate::estimate::settings::{LadderKind, Settings};
use crate::model::{Kind, Magnitudes, Parameter, Real};

/// One quantity, with the user's constraints laid over its element's defaults.
#[derive(Clone, Debug)]
pub struct Axis {
    pub name: String,
    pub kind: Kind,
    pub start: f64,
    pub bounds: [f64; 2],
    /// Whether the user bounded or fixed it.
    pub has_user_bounds: bool,
    /// Whether the user gave the start.
    pub has_user_start: bool,
    /// The size of a value whose coordinate is 1, if it is not logarithmic.
    unit: f64,
    /// Random starts lie within this factor of the start.
    start_range: f64,
}

impl Axis {
    pub fn new(settings: &Settings, name: &str, parameter: &Parameter) -> Result<Self> {
        let constraints = &settings.constraints;
        let default = default_bounds(settings, parameter);
        let user_bounds = match constraints.fixed.get(name) {
            Some(value) => Some([value, value]),
            None => constraints.bounds.get(name),
        };
        let mut bounds = close_open_sides(user_bounds.unwrap_or(default), default, parameter);
        require!(
            bounds[0] <= bounds[1] && bounds.iter().all(|&bound| parameter.kind.violated_requirement(bound).is_none()),
            "`{name}` cannot be sought between {} and {}",
            bounds[0],
            bounds[1]
        );
        let user_start = constraints.start.get(name);
        // The default bounds are only a guess, and give way to a start that lies beyond them. Valsa's ladder keeps
        // them, since they exclude the exponent of 1 that it cannot have.
        if let Some(start) = user_start
            && user_bounds.is_none()
            && settings.model.ladder == LadderKind::Grid
        {
            let [lowest, highest] =
                if parameter.kind == Kind::TimeConstant { settings.model.tau_limits_s() } else { [start, start] };
            bounds[0] = bounds[0].min(start.max(lowest));
            bounds[1] = bounds[1].max(start.min(highest));
        }
        let unit = match parameter.kind {
            Kind::NonNegative => parameter.start,
            Kind::Bounded => (default[1] - default[0]).max(f64::MIN_POSITIVE),
            _ => 1.0,
        };
        Ok(Self {
            name: name.to_owned(),
            kind: parameter.kind,
            start: user_start.unwrap_or(parameter.start).clamp(bounds[0], bounds[1]),
            bounds,
            has_user_bounds: user_bounds.is_some(),
            has_user_start: user_start.is_some(),
            unit,
            start_range: settings.start_range(),
        })
    }

    /// An axis for each parameter of the circuit.
    pub fn of_circuit(settings: &Settings, magnitudes: &Magnitudes) -> Result<Vec<Self>> {
        let parameters = settings.circuit.names.iter().zip(settings.circuit.parameters(magnitudes));
        parameters.map(|(name, parameter)| Self::new(settings, name, &parameter)).collect()
    }

    pub fn coordinate(&self, value: f64) -> f64 {
        if self.kind.is_logarithmic() { value.ln() } else { value / self.unit }
    }

    pub fn value<D: Real>(&self, coordinate: D) -> D {
        if self.kind.is_logarithmic() { coordinate.exp() } else { coordinate * self.unit }
    }

    /// A random start, uniform in the coordinate. It lies within the user's bounds, or else within `start_range`. A
    /// resistor's default start stands for the whole cell and so is on the high side, and its range is cut to a fifth.
    pub(super) fn random(&self, rng: &mut ChaCha8Rng) -> f64 {
        let plausible = match self.kind {
            Kind::Positive if !self.has_user_bounds => [self.start / self.start_range, self.start * self.start_range],
            Kind::NonNegative if !self.has_user_bounds => [0.0, 0.2 * self.start_range * self.start],
            _ => self.bounds,
        };
        let [low, high] = plausible.map(|value| self.coordinate(value));
        low + (high - low) * rng.random::<f64>()
    }
}

/// The element's bounds. For a time constant, `model.tau_min_s` and `model.tau_max_s` replace them, and an end that
/// is not replaced keeps at least a decade from one that is.
fn default_bounds(settings: &Settings, parameter: &Parameter) -> [f64; 2] {
    if parameter.kind != Kind::TimeConstant {
        return parameter.bounds;
    }
    let [low, high] = parameter.bounds;
    let tau_min_s = settings.model.tau_min_s.map(|tau| tau.0);
    let tau_max_s = settings.model.tau_max_s.map(|tau| tau.0);
    let low = low.min(tau_max_s.unwrap_or(f64::MAX) / 10.0);
    let high = high.max(tau_min_s.unwrap_or(0.0) * 10.0);
    [tau_min_s.unwrap_or(low), tau_max_s.unwrap_or(high)]
}

/// Replaces each open side of `bounds` by the default, moved if need be to stay clear of the other side. A side is open
/// if it is infinite, or if it is a lower bound of 0 or less on a quantity that cannot be 0.
fn close_open_sides(bounds: [f64; 2], default: [f64; 2], parameter: &Parameter) -> [f64; 2] {
    let [mut low, mut high] = bounds;
    if low.is_infinite() || (low <= 0.0 && parameter.kind.violated_requirement(0.0).is_some()) {
        let well_below_high = if high > 0.0 { high / 10.0 } else { high * 10.0 - 1.0 };
        low = default[0].min(well_below_high);
    }
    if high.is_infinite() {
        high = if parameter.kind == Kind::Exponent { 1.0 } else { default[1].max(low.abs() * 10.0) };
    }
    [low, high]
}

/// The box with these intervals, whose ends may come in either order.
pub(super) fn bounds_of(intervals: impl IntoIterator<Item = [f64; 2]>) -> Result<Bounds> {
    let (lower, upper) = intervals.into_iter().map(|[low, high]| (low.min(high), low.max(high))).unzip();
    Bounds::new(lower, upper).map_err(|error| input!("{error}"))
}
