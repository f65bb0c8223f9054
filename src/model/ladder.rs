//! The Foster ladder: the one form that every linear element takes in the time domain.
//!
//! A branch is either *on the grid*, with one of the fixed time constants of a [`Grid`], or *moving*, with a time
//! constant that depends on the parameters.

use std::sync::Arc;

use num_complex::Complex64;

use super::{Fineness, Grid, Phasor, Real};

/// Added to a branch's time constant where an instant branch must be told from a series resistance.
pub(super) const INSTANT_BRANCH_TAU_S: f64 = 1e-30;

/// A Foster network: a resistance, a capacitor and any number of parallel RC branches, all in series.
///
/// ```text
/// Z(s) = R + 1 / (s C) + sum_k R_k / (1 + s tau_k)
/// ```
///
/// All linear elements of a circuit add their terms to one ladder.
#[derive(Clone, Debug)]
pub struct Ladder<D> {
    grid: Arc<Grid>,
    pub(crate) series_ohm: D,
    /// The reciprocal of the series capacitance, in 1/F, so that 0 means no capacitor.
    pub(crate) elastance: D,
    /// The resistance on each of the grid's time constants. The list is empty until an element uses the grid.
    on_grid: Vec<D>,
    /// `(resistance, tau)` of each moving branch.
    moving: Vec<(D, D)>,
    /// Whether some element was fitted to samples of its impedance.
    is_sampled: bool,
}

impl<D: Real> Ladder<D> {
    pub(crate) fn new(grid: Arc<Grid>) -> Self {
        Self {
            grid,
            series_ohm: D::zero(),
            elastance: D::zero(),
            on_grid: Vec::new(),
            moving: Vec::new(),
            is_sampled: false,
        }
    }

    /// Adds a resistance, which follows the current at once.
    pub fn add_resistor(&mut self, resistance_ohm: D) {
        self.series_ohm += resistance_ohm;
    }

    /// Adds a series capacitor.
    pub fn add_capacitor(&mut self, capacitance_f: D) {
        self.elastance += capacitance_f.recip();
    }

    /// Adds a resistor in parallel with a capacitor, with the time constant `tau_s = R C`.
    ///
    /// A time constant of zero gives an *instant branch*. It settles within any step of the log, but unlike a resistor
    /// it does not respond at the very sample at which the current changes.
    pub fn add_branch(&mut self, resistance_ohm: D, tau_s: D) {
        self.moving.push((resistance_ohm, tau_s));
    }

    /// Adds an element by a least-squares fit to its impedance, which `sample` evaluates at the points that it is
    /// given.
    pub(crate) fn add_impedance(&mut self, sample: impl FnOnce(&Arc<Grid>, &[Complex64]) -> Vec<Phasor<D>>) {
        let sampler = self.grid.sampler();
        let fitted = sampler.fit(&sample(&self.grid, &sampler.points));
        let (_, resistances) = self.on_grid();
        for (resistance, added) in resistances.iter_mut().zip(fitted.node_ohms) {
            *resistance += added;
        }
        self.series_ohm += fitted.series_ohm;
        self.elastance += fitted.elastance;
        self.is_sampled = true;
    }

    /// The kind of grid that this ladder needs.
    pub(crate) fn fineness(&self) -> Fineness {
        if self.is_sampled {
            Fineness::Sampled
        } else if self.moving.is_empty() {
            Fineness::Coarse
        } else {
            Fineness::Fine
        }
    }

    pub(crate) fn impedance(&self, s: Complex64) -> Phasor<D> {
        let s = Phasor::constant(s);
        let mut impedance = Phasor::real(self.series_ohm) + Phasor::real(self.elastance) / s;
        for (resistance, tau) in self.branches() {
            impedance = impedance + Phasor::real(resistance) / (s * Phasor::real(tau + INSTANT_BRANCH_TAU_S) + 1.0);
        }
        impedance
    }

    /// The grid, and the resistances on its nodes.
    pub(crate) fn on_grid(&mut self) -> (&Grid, &mut [D]) {
        self.on_grid.resize(self.grid.taus_s().len(), D::zero());
        (&self.grid, &mut self.on_grid)
    }

    pub(crate) fn clear(&mut self) {
        self.series_ohm = D::zero();
        self.elastance = D::zero();
        self.on_grid.clear();
        self.moving.clear();
    }

    /// `(resistance, tau)` of each moving branch.
    pub(crate) fn moving_branches(&self) -> &[(D, D)] {
        &self.moving
    }

    /// `(resistance, tau)` of every branch.
    pub(crate) fn branches(&self) -> impl Iterator<Item = (D, D)> {
        let fixed = self.on_grid.iter().zip(self.grid.taus_s()).map(|(&resistance, &tau)| (resistance, D::from(tau)));
        fixed.chain(self.moving.iter().copied())
    }

    /// Writes the ladder as weights of responses that do not depend on the parameters: one for each node of the grid,
    /// then one for the current (the series resistance), then one for the charge (the elastance).
    ///
    /// The moving branches are spread over the grid.
    pub(crate) fn weights(&self, weights: &mut [D]) {
        self.fixed_weights(weights);
        let (on_nodes, series) = weights.split_at_mut(self.grid.taus_s().len());
        for &(resistance_ohm, tau_s) in &self.moving {
            series[1] += self.grid.spread(resistance_ohm, tau_s, on_nodes);
        }
    }

    /// Writes the [`weights`](Self::weights) of the ladder without its moving branches.
    pub(crate) fn fixed_weights(&self, weights: &mut [D]) {
        let (on_nodes, series) = weights.split_at_mut(self.grid.taus_s().len());
        on_nodes[..self.on_grid.len()].copy_from_slice(&self.on_grid);
        on_nodes[self.on_grid.len()..].fill(D::zero());
        series.copy_from_slice(&[self.series_ohm, self.elastance]);
    }
}
