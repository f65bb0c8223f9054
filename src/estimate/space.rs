//! The coordinates that a solver sees, and how they map to a circuit's parameters.

use ecmfit_solver::Bounds;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::Plan;
use crate::error::{Result, input, require};
use crate::model::{Circuit, Kind, Ladder, Parameter, Part, Real, Scalar, Scales};

/// A box of coordinates, each about 1 in size.
pub(super) trait Space {
    fn bounds(&self) -> &Bounds;
    /// The circuit's parameters at a point.
    fn values<D: Scalar>(&self, x: &[D], values: &mut Vec<D>);
    /// The ladder at a point. It leaves the parameters in `values` if the circuit can have nonlinear elements.
    fn ladder<D: Scalar>(&self, x: &[D], values: &mut Vec<D>, ladder: &mut Ladder<D>);
    /// What each of the leading coordinates stands for. Coordinate `k` belongs to parameter `k`.
    fn axes(&self) -> &[Axis];

    fn values_at(&self, x: &[f64]) -> Vec<f64> {
        let mut values = Vec::new();
        self.values(x, &mut values);
        values
    }

    fn is_fixed(&self, coordinate: usize) -> bool {
        self.bounds().lower()[coordinate] >= self.bounds().upper()[coordinate]
    }
}

/// One quantity, with the user's constraints laid over its element's defaults.
#[derive(Clone, Debug)]
pub(super) struct Axis {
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
}

impl Axis {
    pub fn new(plan: &Plan, name: &str, parameter: &Parameter) -> Result<Self> {
        let constraints = &plan.constraints;
        let mut default = parameter.bounds;
        if parameter.kind == Kind::TimeConstant {
            let (least, most) = (plan.model.tau_min_s.map(|tau| tau.0), plan.model.tau_max_s.map(|tau| tau.0));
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
        })
    }

    pub fn coordinate(&self, value: f64) -> f64 {
        if self.kind.is_logarithmic() { value.ln() } else { value / self.unit }
    }

    pub fn value<D: Real>(&self, coordinate: D) -> D {
        if self.kind.is_logarithmic() { coordinate.exp() } else { coordinate * self.unit }
    }

    /// A start that is uniform within the user's bounds, or else among plausible values.
    fn random(&self, rng: &mut ChaCha8Rng) -> f64 {
        let plausible = match self.kind {
            Kind::Positive if !self.constrained => [self.start / 10.0, self.start * 10.0],
            Kind::NonNegative if !self.constrained => [0.0, 2.0 * self.start],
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

/// A parallel pair's time constant, `tau = (R C)^(1 / phi)`.
pub(super) fn derived_tau(pair: &[f64]) -> f64 {
    (pair[0] * pair[1]).powf(pair.get(2).map_or(1.0, |phi| phi.recip()))
}

/// A parameter of a parallel pair whose coordinate is the pair's time constant, which can then be bounded.
struct Tie {
    tied: usize,
    other: usize,
    exponent: Option<usize>,
}

/// One coordinate for each parameter of a circuit.
pub(super) struct CircuitSpace<'a> {
    circuit: &'a Circuit,
    axes: Vec<Axis>,
    ties: Vec<Tie>,
    bounds: Bounds,
}

impl<'a> CircuitSpace<'a> {
    pub fn new(plan: &'a Plan, scales: &Scales) -> Result<Self> {
        let circuit = &plan.circuit;
        let parameters = plan.parameters(scales);
        let mut axes = plan
            .circuit
            .names
            .iter()
            .zip(&parameters)
            .map(|(name, parameter)| Axis::new(plan, name, parameter))
            .collect::<Result<Vec<_>>>()?;
        let mut ties = Vec::new();
        for part in &circuit.parts {
            ties.extend(tie(plan, part, scales, &mut axes)?);
        }
        let bounds = bounds_of(axes.iter().map(|axis| axis.bounds.map(|bound| axis.coordinate(bound))))?;
        Ok(Self { circuit, axes, ties, bounds })
    }

    pub fn start(&self) -> Vec<f64> {
        self.axes.iter().map(|axis| axis.coordinate(axis.start)).collect()
    }

    /// A random point. With `keep_given`, starts that the user gave stay.
    pub fn random_start(&self, rng: &mut ChaCha8Rng, keep_given: bool) -> Vec<f64> {
        let draw =
            |axis: &Axis| if keep_given && axis.started { axis.coordinate(axis.start) } else { axis.random(rng) };
        self.axes.iter().map(draw).collect()
    }
}

/// Gives a pair's time constant the coordinate of a parameter that the user left free.
fn tie(plan: &Plan, part: &Part, scales: &Scales, axes: &mut [Axis]) -> Result<Option<Tie>> {
    let Some(name) = &part.derived_tau else { return Ok(None) };
    let first = part.parameters.start;
    let starts: Vec<f64> = axes[part.parameters.clone()].iter().map(|axis| axis.start).collect();
    let mut axis =
        Axis::new(plan, name, &Parameter::time_constant("tau", &Scales { tau_s: derived_tau(&starts), ..*scales }))?;
    let Some((tied, other)) =
        [(first + 1, first), (first, first + 1)].into_iter().find(|&(tied, _)| !axes[tied].constrained)
    else {
        require!(
            !axis.constrained,
            "only two of `{}`, `{}` and `{name}` can be bounded or fixed",
            axes[first].name,
            axes[first + 1].name
        );
        return Ok(None);
    };
    axis.started |= axes[tied].started;
    axes[tied] = axis;
    Ok(Some(Tie { tied, other, exponent: (starts.len() > 2).then_some(first + 2) }))
}

impl Space for CircuitSpace<'_> {
    fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    fn values<D: Scalar>(&self, x: &[D], values: &mut Vec<D>) {
        values.clear();
        values.extend(self.axes.iter().zip(x).map(|(axis, &x)| axis.value(x)));
        for tie in &self.ties {
            values[tie.tied] = (x[tie.tied] * tie.exponent.map_or(D::one(), |k| values[k])).exp() / values[tie.other];
        }
    }

    fn ladder<D: Scalar>(&self, x: &[D], values: &mut Vec<D>, ladder: &mut Ladder<D>) {
        self.values(x, values);
        self.circuit.ladder(values, ladder);
    }

    fn axes(&self) -> &[Axis] {
        &self.axes
    }
}

impl CircuitSpace<'_> {
    /// Puts like parts in order of their time constants, fastest first, where the bounds allow it.
    pub fn order(&self, x: &mut [f64]) {
        let parts = &self.circuit.parts;
        let tau = |x: &[f64], part: &Part| {
            part.parameters.clone().find(|&k| self.axes[k].kind == Kind::TimeConstant).map(|k| x[k])
        };
        let fits = |from: usize, to: usize, x: &[f64]| {
            let (value, axis) = (self.axes[from].value(x[from]), &self.axes[to]);
            axis.kind == self.axes[from].kind
                && value >= axis.bounds[0] * (1.0 - 1e-12)
                && value <= axis.bounds[1] * (1.0 + 1e-12)
        };
        for (k, first) in parts.iter().enumerate() {
            for second in parts[k + 1..].iter().filter(|second| second.symbol == first.symbol) {
                let pairs = || first.parameters.clone().zip(second.parameters.clone());
                if tau(x, first) > tau(x, second) && pairs().all(|(a, b)| fits(a, b, x) && fits(b, a, x)) {
                    for (a, b) in pairs() {
                        (x[a], x[b]) = (
                            self.axes[a].coordinate(self.axes[b].value(x[b])),
                            self.axes[b].coordinate(self.axes[a].value(x[a])),
                        );
                    }
                }
            }
        }
    }
}
