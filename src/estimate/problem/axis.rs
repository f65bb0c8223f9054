//! One quantity as a solver's coordinate.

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
    pub constrained: bool,
    /// Whether the user gave the start.
    pub started: bool,
    /// The size of a value whose coordinate is 1, if it is not logarithmic.
    unit: f64,
    /// Random starts lie within this factor of the start.
    range: f64,
}

impl Axis {
    pub fn new(settings: &Settings, name: &str, parameter: &Parameter) -> Result<Self> {
        let constraints = &settings.constraints;
        let mut default = parameter.bounds;
        if parameter.kind == Kind::TimeConstant {
            let least = settings.model.tau_min_s.map(|tau| tau.0);
            let most = settings.model.tau_max_s.map(|tau| tau.0);
            default = [
                least.unwrap_or(default[0].min(most.unwrap_or(f64::MAX) / 10.0)),
                most.unwrap_or(default[1].max(least.unwrap_or(0.0) * 10.0)),
            ];
        }
        let given = constraints.fixed.get(name).map(|value| [value; 2]).or(constraints.bounds.get(name));
        let mut bounds = given.unwrap_or(default);
        // 0 and inf leave a side to the default.
        if bounds[0].is_infinite() || (bounds[0] <= 0.0 && parameter.kind.objection(0.0).is_some()) {
            bounds[0] = default[0].min(if bounds[1] > 0.0 { bounds[1] / 10.0 } else { bounds[1] * 10.0 - 1.0 });
        }
        if bounds[1].is_infinite() {
            bounds[1] = if parameter.kind == Kind::Exponent { 1.0 } else { default[1].max(bounds[0].abs() * 10.0) };
        }
        require!(
            bounds[0] <= bounds[1] && bounds.iter().all(|&bound| parameter.kind.objection(bound).is_none()),
            "`{name}` cannot be sought between {} and {}",
            bounds[0],
            bounds[1]
        );
        let start = constraints.start.get(name);
        // Valsa's ladder has no exponent of 1, and keeps the default bounds that exclude it.
        if let (None, Some(start), LadderKind::Grid) = (given, start, settings.model.ladder) {
            // The default bounds are only a guess, and give way to a start that lies beyond them.
            let [least, most] =
                if parameter.kind == Kind::TimeConstant { settings.model.tau_limits_s() } else { [start; 2] };
            bounds = [bounds[0].min(start.max(least)), bounds[1].max(start.min(most))];
        }
        let unit = match parameter.kind {
            Kind::NonNegative => parameter.start,
            Kind::Bounded => (default[1] - default[0]).max(f64::MIN_POSITIVE),
            _ => 1.0,
        };
        Ok(Self {
            name: name.to_owned(),
            kind: parameter.kind,
            start: start.unwrap_or(parameter.start).clamp(bounds[0], bounds[1]),
            bounds,
            constrained: given.is_some(),
            started: start.is_some(),
            unit,
            range: settings.start_range(),
        })
    }

    /// One for each parameter of the circuit.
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

    /// A start that is uniform within the user's bounds, or else within the range. A resistor's start is on the high
    /// side, as it stands for the whole cell, so its range is a fifth.
    pub(super) fn random(&self, rng: &mut ChaCha8Rng) -> f64 {
        let plausible = match self.kind {
            Kind::Positive if !self.constrained => [self.start / self.range, self.start * self.range],
            Kind::NonNegative if !self.constrained => [0.0, 0.2 * self.range * self.start],
            _ => self.bounds,
        };
        let [low, high] = plausible.map(|value| self.coordinate(value));
        low + (high - low) * rng.random::<f64>()
    }
}

pub(super) fn bounds_of(intervals: impl IntoIterator<Item = [f64; 2]>) -> Result<Bounds> {
    let (lower, upper) = intervals.into_iter().map(|[low, high]| (low.min(high), low.max(high))).unzip();
    Bounds::new(lower, upper).map_err(|error| input!("{error}"))
}
