//! One coordinate for each parameter of a circuit.
//!
//! A parallel pair has three quantities, `tau^phi = R C`, and two coordinates for them. The third is
//! derived, and a solver cannot hold it within limits. So it is one that has none, where there is one.

use std::ops::Range;
use std::sync::Arc;

use ecmfit_solver::Bounds;
use rand_chacha::ChaCha8Rng;

use super::axis::{Axis, bounds_of};
use crate::error::Result;
use crate::estimate::settings::Settings;
use crate::model::{Circuit, Kind, Ladder, Magnitudes, Parameter, Part, Scalar, pair_tau};

/// A derived quantity may pass its limits by this share, which is round-off and a solver's tolerance.
const SLACK: f64 = 1e-6;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Derived {
    Resistor,
    Capacitor,
    TimeConstant,
}

/// For each part, how many choices of its derived quantity have been tried and have broken its limits.
#[derive(Clone, Default)]
pub struct Pairings(Vec<usize>);

#[derive(Clone)]
struct Pair {
    part: usize,
    parameters: Range<usize>,
    derived: Derived,
    /// The name and the limits of the derived quantity, if it has any.
    unenforced: Option<(String, [f64; 2])>,
    /// Whether another quantity could be the derived one.
    has_alternative: bool,
}

impl Pair {
    /// The parameter whose coordinate is the time constant, and the one that has its own.
    fn tied_and_other(&self) -> Option<(usize, usize)> {
        let resistor = self.parameters.start;
        let capacitor = self.parameters.start + 1;
        match self.derived {
            Derived::Resistor => Some((resistor, capacitor)),
            Derived::Capacitor => Some((capacitor, resistor)),
            Derived::TimeConstant => None,
        }
    }

    fn breaks_limits(&self, values: &[f64]) -> bool {
        let value =
            self.tied_and_other().map_or_else(|| pair_tau(&values[self.parameters.clone()]), |(k, _)| values[k]);
        self.unenforced
            .as_ref()
            .is_some_and(|(_, [low, high])| value < low * (1.0 - SLACK) || value > high * (1.0 + SLACK))
    }
}

/// A derived quantity that ended outside its limits.
pub struct Breach {
    pub name: String,
    pub limits: [f64; 2],
    /// Those of its pair.
    pub parameters: Range<usize>,
}

#[derive(Clone)]
pub struct CircuitCoordinates {
    pub(super) circuit: Arc<Circuit>,
    pub(super) axes: Vec<Axis>,
    pub(super) bounds: Bounds,
    pairs: Vec<Pair>,
    pub pairings: Pairings,
}

impl CircuitCoordinates {
    pub fn new(settings: &Settings, magnitudes: &Magnitudes, pairings: &Pairings) -> Result<Self> {
        let mut axes = Axis::of_circuit(settings, magnitudes)?;
        let mut pairs = Vec::new();
        for (k, part) in settings.circuit.parts.iter().enumerate() {
            let tried = pairings.0.get(k).copied().unwrap_or(0);
            pairs.extend(pair_up(settings, magnitudes, (k, part), tried, &mut axes)?);
        }
        let bounds = bounds_of(axes.iter().map(|axis| axis.bounds.map(|bound| axis.coordinate(bound))))?;
        Ok(Self { circuit: settings.circuit.clone(), axes, bounds, pairs, pairings: pairings.clone() })
    }

    /// With the start at these values of the circuit's parameters. The default bounds give way to them.
    pub fn starting_at(
        settings: &Settings,
        magnitudes: &Magnitudes,
        pairings: &Pairings,
        values: &[f64],
    ) -> Result<Self> {
        let circuit = &settings.circuit;
        let named = circuit.names.iter().cloned().zip(values.iter().copied());
        let mut settings = settings.clone();
        settings.constraints.start.0 = named.chain(circuit.pair_taus(values)).collect();
        Self::new(&settings, magnitudes, pairings)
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

    pub(super) fn values<D: Scalar>(&self, x: &[D], values: &mut Vec<D>) {
        values.clear();
        values.extend(self.axes.iter().zip(x).map(|(axis, &x)| axis.value(x)));
        for pair in &self.pairs {
            let Some((tied, other)) = pair.tied_and_other() else { continue };
            let exponent = values[pair.parameters.clone()].get(2).copied().unwrap_or(D::one());
            values[tied] = (x[tied] * exponent).exp() / values[other];
        }
    }

    pub(super) fn ladder<D: Scalar>(&self, x: &[D], values: &mut Vec<D>, ladder: &mut Ladder<D>) {
        self.values(x, values);
        self.circuit.ladder(values, ladder);
    }

    fn broken_pairs(&self, x: &[f64]) -> impl Iterator<Item = &Pair> {
        let mut values = Vec::new();
        self.values(x, &mut values);
        self.pairs.iter().filter(move |pair| pair.breaks_limits(&values))
    }

    pub fn breaches(&self, x: &[f64]) -> Vec<Breach> {
        let breach = |pair: &Pair| {
            pair.unenforced.clone().map(|(name, limits)| Breach { name, limits, parameters: pair.parameters.clone() })
        };
        self.broken_pairs(x).filter_map(breach).collect()
    }

    /// The pairings to try next, if a derived quantity breaks its limits at `x` and another can take
    /// its place. At most two of a pair's three limits bind at once, so one of the three can be left out.
    pub fn repaired(&self, x: &[f64]) -> Option<Pairings> {
        let pair = self.broken_pairs(x).find(|pair| pair.has_alternative)?;
        let mut tried = self.pairings.0.clone();
        tried.resize(self.circuit.parts.len(), 0);
        tried[pair.part] += 1;
        Some(Pairings(tried))
    }

    /// Puts like parts in order of their time constants, fastest first, where the bounds allow it.
    pub fn order(&self, x: &mut [f64]) {
        let is_held = |k: usize| self.pairs.iter().any(|pair| pair.part == k && pair.unenforced.is_some());
        let parts: Vec<&Part> =
            self.circuit.parts.iter().enumerate().filter(|&(k, _)| !is_held(k)).map(|(_, part)| part).collect();
        let tau = |x: &[f64], part: &Part| {
            part.parameters.clone().find(|&k| self.axes[k].kind == Kind::TimeConstant).map(|k| x[k])
        };
        let fits = |from: usize, to: usize, x: &[f64]| {
            let value = self.axes[from].value(x[from]);
            let axis = &self.axes[to];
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

/// Chooses the derived quantity of a part that is a pair, and gives its axis to the time constant.
fn pair_up(
    settings: &Settings,
    magnitudes: &Magnitudes,
    (index, part): (usize, &Part),
    tried: usize,
    axes: &mut [Axis],
) -> Result<Option<Pair>> {
    let Some(tau_name) = &part.derived_tau else { return Ok(None) };
    let resistor = part.parameters.start;
    let capacitor = part.parameters.start + 1;
    let starts: Vec<f64> = axes[part.parameters.clone()].iter().map(|axis| axis.start).collect();
    let described = Parameter::time_constant("tau", &Magnitudes { tau_s: pair_tau(&starts), ..*magnitudes });
    let mut tau = Axis::new(settings, tau_name, &described)?;

    let given = |axis: &Axis| settings.constraints.limits(&axis.name).map(|limits| (axis.name.clone(), limits));
    let is_tau_limited = settings.model.tau_min_s.is_some() || settings.model.tau_max_s.is_some();
    let tau_limits = given(&tau).or(is_tau_limited.then(|| (tau_name.clone(), settings.model.tau_limits_s())));
    let mut choices = vec![
        (Derived::Capacitor, given(&axes[capacitor])),
        (Derived::Resistor, given(&axes[resistor])),
        (Derived::TimeConstant, tau_limits),
    ];
    match choices.iter().position(|(_, limits)| limits.is_none()) {
        Some(unlimited) => choices = vec![choices.swap_remove(unlimited)],
        None => {
            // The time constant goes first, as its limits are often a general rule that does not bind.
            choices.rotate_right(1);
            choices.sort_by_key(|(_, limits)| limits.as_ref().is_some_and(|(_, [low, high])| low >= high));
            let movable =
                choices.iter().filter(|(_, limits)| limits.as_ref().is_some_and(|(_, [low, high])| low < high));
            choices.truncate(movable.count().max(1));
        }
    }
    let has_alternative = tried + 1 < choices.len();
    let (derived, unenforced) = choices.swap_remove(tried);
    let pair = Pair { part: index, parameters: part.parameters.clone(), derived, unenforced, has_alternative };
    match pair.tied_and_other() {
        Some((tied, _)) => {
            tau.started |= axes[tied].started;
            axes[tied] = tau;
        }
        None if tau.started && !axes[capacitor].started => {
            let axis = &mut axes[capacitor];
            let start = tau.start.powf(starts.get(2).copied().unwrap_or(1.0)) / starts[0];
            axis.start = start.clamp(axis.bounds[0], axis.bounds[1]);
            axis.started = true;
        }
        None => {}
    }
    Ok(Some(pair))
}
