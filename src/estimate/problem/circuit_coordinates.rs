//! One coordinate for each parameter of a circuit.
//!
//! A parallel RC pair has three quantities and two coordinates, so one quantity is [derived](super::pair) from the
//! others.

use std::sync::Arc;

use ecmfit_solver::Bounds;
use rand_chacha::ChaCha8Rng;

use super::axis::{Axis, bounds_of};
use super::pair::{Breach, Pair};
use crate::error::Result;
use crate::estimate::settings::Settings;
use crate::model::{Circuit, Kind, Ladder, Magnitudes, Part, Scalar};

/// A value fits within bounds if it passes them by no more than this share, which is round-off.
const ROUND_OFF: f64 = 1e-12;

/// For each part, how many choices of its derived quantity have been tried and have broken its limits.
#[derive(Clone, Default)]
pub struct Pairings(Vec<usize>);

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
        for k in 0..settings.circuit.parts.len() {
            let tried = pairings.0.get(k).copied().unwrap_or(0);
            if let Some(pair) = Pair::new(settings, magnitudes, k, tried, &mut axes)? {
                pairs.push(pair);
            }
        }
        let bounds = bounds_of(axes.iter().map(|axis| axis.bounds.map(|bound| axis.coordinate(bound))))?;
        Ok(Self { circuit: settings.circuit.clone(), axes, bounds, pairs, pairings: pairings.clone() })
    }

    /// Coordinates that start at these values of the circuit's parameters. The default bounds widen to include them.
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

    /// A random point. With `keep_user_starts`, the starts that the user gave are not drawn.
    pub fn random_start(&self, rng: &mut ChaCha8Rng, keep_user_starts: bool) -> Vec<f64> {
        let draw = |axis: &Axis| {
            if keep_user_starts && axis.has_user_start { axis.coordinate(axis.start) } else { axis.random(rng) }
        };
        self.axes.iter().map(draw).collect()
    }

    /// Writes the circuit's parameters at a point.
    pub(super) fn values<D: Scalar>(&self, x: &[D], values: &mut Vec<D>) {
        values.clear();
        values.extend(self.axes.iter().zip(x).map(|(axis, &x)| axis.value(x)));
        for pair in &self.pairs {
            let Some((derived, partner)) = pair.derived_and_partner() else { continue };
            let phi = values[pair.parameters.clone()].get(2).copied().unwrap_or(D::one());
            // `x[derived]` is `ln tau`, and `R C = tau^phi`.
            values[derived] = (x[derived] * phi).exp() / values[partner];
        }
    }

    pub(super) fn ladder<D: Scalar>(&self, x: &[D], values: &mut Vec<D>, ladder: &mut Ladder<D>) {
        self.values(x, values);
        self.circuit.ladder(values, ladder);
    }

    /// The pairs whose derived quantity is outside its limits at `x`.
    fn broken_pairs(&self, x: &[f64]) -> impl Iterator<Item = &Pair> {
        let mut values = Vec::new();
        self.values(x, &mut values);
        self.pairs.iter().filter(move |pair| pair.breaks_limits(&values))
    }

    /// The limits that derived quantities break at `x`.
    pub fn breaches(&self, x: &[f64]) -> Vec<Breach> {
        self.broken_pairs(x).filter_map(Pair::breach).collect()
    }

    /// The pairings to try next, if a derived quantity breaks its limits at `x` and another can take
    /// its place. At most two of a pair's three limits bind at once, so one of the three can be left out.
    pub fn next_pairings(&self, x: &[f64]) -> Option<Pairings> {
        let pair = self.broken_pairs(x).find(|pair| pair.has_alternative)?;
        let mut tried = self.pairings.0.clone();
        tried.resize(self.circuit.parts.len(), 0);
        tried[pair.part] += 1;
        Some(Pairings(tried))
    }

    /// Puts like parts in order of their time constants, fastest first, where the bounds allow it.
    pub fn sort_like_parts(&self, x: &mut [f64]) {
        // A pair whose derived quantity has limits stays where it is.
        let is_pinned = |k: usize| self.pairs.iter().any(|pair| pair.part == k && pair.has_unenforced_limits());
        let parts: Vec<&Part> =
            self.circuit.parts.iter().enumerate().filter(|&(k, _)| !is_pinned(k)).map(|(_, part)| part).collect();
        for (k, first) in parts.iter().enumerate() {
            for second in &parts[k + 1..] {
                let is_out_of_order = second.symbol == first.symbol && self.ln_tau(x, first) > self.ln_tau(x, second);
                if is_out_of_order {
                    self.swap_if_bounds_allow(x, first, second);
                }
            }
        }
    }

    /// The coordinate of a part's time constant, if it has one.
    fn ln_tau(&self, x: &[f64], part: &Part) -> Option<f64> {
        let coordinate = part.parameters.clone().find(|&k| self.axes[k].kind == Kind::TimeConstant)?;
        Some(x[coordinate])
    }

    /// Exchanges the values of two like parts, if each value fits the axis that it would move to.
    fn swap_if_bounds_allow(&self, x: &mut [f64], first: &Part, second: &Part) {
        let counterparts = || first.parameters.clone().zip(second.parameters.clone());
        if !counterparts().all(|(a, b)| self.fits_axis(x, a, b) && self.fits_axis(x, b, a)) {
            return;
        }
        for (a, b) in counterparts() {
            let value_a = self.axes[a].value(x[a]);
            let value_b = self.axes[b].value(x[b]);
            x[a] = self.axes[a].coordinate(value_b);
            x[b] = self.axes[b].coordinate(value_a);
        }
    }

    /// Whether the value of coordinate `from` is of the kind of axis `to`, and within its bounds.
    fn fits_axis(&self, x: &[f64], from: usize, to: usize) -> bool {
        let value = self.axes[from].value(x[from]);
        let [low, high] = self.axes[to].bounds;
        self.axes[to].kind == self.axes[from].kind
            && value >= low * (1.0 - ROUND_OFF)
            && value <= high * (1.0 + ROUND_OFF)
    }
}
