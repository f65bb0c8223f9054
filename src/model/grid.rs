//! A geometric grid of time constants that do not depend on the parameters, and rational interpolation onto it.
//!
//! Node 0 is the instant branch, which is faster than any step. The time constants of the other nodes are whole powers
//! of a ratio, so that similar logs get the same ones.
//!
//! To *spread* a branch `1 / (1 + s tau)` is to write it as a sum of the grid's branches and a series capacitor. The
//! sum equals the branch at the real points `s = 1 / zero_j`. With each zero the mirror image of a pole, the relative
//! error at every frequency is the Blaschke product `prod_j (tau - tau_j) / (tau + zero_j)`.

use std::sync::OnceLock;

use super::Real;
use super::sampler::Sampler;

/// The spacing in `ln tau` at which the trapezoid rule gives a CPE to 0.003 %: a ratio of 0.4.
const COARSE_SPACING: f64 = 0.916_290_731_874_155;
/// The spacing in `ln tau` for spreading a branch. The error is `2 exp(-pi^2 / (2 spacing))`, which is 4e-5 here.
const FINE_SPACING: f64 = COARSE_SPACING / 2.0;
/// The spacing for the published procedure. Its error is 1e-5, since that procedure's search stops on changes of 1e-4.
const EULER_SPACING: f64 = 0.4;
/// The largest ratio of a log's length to its step that a grid spans. No clock in `f64` resolves more.
const MAX_STEPS: f64 = 1e16;

/// What a grid must be able to represent. Each kind of grid also serves for the kinds before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Fineness {
    /// A smooth density of time constants.
    Coarse,
    /// Branches whose time constants depend on the parameters, and which are spread over the grid.
    Fine,
    /// An impedance that is fitted from samples. The grid extends further, to be accurate at both ends of the band.
    Sampled,
}

/// The nodes' time constants, and what the interpolation onto them needs.
#[derive(Clone, Debug)]
pub(crate) struct Grid {
    taus_s: Vec<f64>,
    spacing: f64,
    /// The power of the ratio that is node 1's time constant.
    first_power: i32,
    /// The interpolation's zeros: one for each node, and a last one for the series capacitor.
    zeros_s: Vec<f64>,
    /// For each node, the factor that makes its interpolation weight 1 for a branch with that node's time constant.
    normalisers: Vec<f64>,
    /// The shortest and the longest time constant that the log shows.
    band_s: [f64; 2],
    sampler: OnceLock<Sampler>,
}

impl Grid {
    /// The grid for exact stepping, from a step of `step_s` to a log of `duration_s`.
    pub fn new(step_s: f64, duration_s: f64, fineness: Fineness) -> Self {
        // The margins are the factors by which the nodes extend below the step and above the log's length.
        let (spacing, fast_margin, slow_margin) = match fineness {
            Fineness::Coarse => (COARSE_SPACING, 8.0, 4.0),
            Fineness::Fine => (FINE_SPACING, 8.0, 4.0),
            Fineness::Sampled => (FINE_SPACING, 30.0, 20.0),
        };
        let shortest_s = step_s.max(duration_s / MAX_STEPS);
        let longest_s = duration_s.max(step_s);
        let span_s = [shortest_s / fast_margin, slow_margin * longest_s];
        let band_s = [shortest_s / 4.0, longest_s / 2.0];
        Self::build(span_s, band_s, spacing, 0.0)
    }

    /// The grid for forward Euler with an even step, whose poles run from -1 to 1.
    ///
    /// The map `tau - step / 2` takes them to the positive axis, where the same interpolation holds.
    pub fn euler(step_s: f64, duration_s: f64) -> Self {
        let duration_s = duration_s.max(step_s);
        let ringing_s = step_s * step_s / (4.0 * duration_s);
        let span_s = [ringing_s / 2.0, 2.0 * duration_s];
        let band_s = [2.0 * ringing_s, duration_s / 2.0];
        Self::build(span_s, band_s, EULER_SPACING, step_s / 2.0)
    }

    /// A grid whose nodes cover `span_s`, and are then shifted by `shift_s`.
    fn build(span_s: [f64; 2], band_s: [f64; 2], spacing: f64, shift_s: f64) -> Self {
        let first_power = (span_s[0].ln() / spacing).floor() as i32;
        let last_power = (span_s[1].ln() / spacing).ceil() as i32;
        let mut unshifted_s = vec![0.0];
        unshifted_s.extend((first_power..=last_power).map(|power| (f64::from(power) * spacing).exp()));
        let taus_s: Vec<f64> = unshifted_s.iter().map(|tau_s| tau_s + shift_s).collect();

        // The series capacitor is a branch with an infinite time constant.
        unshifted_s.push(f64::INFINITY);
        // Zeros stay inside the band that the log shows, so the ends are accurate where it matters.
        let zeros_s: Vec<f64> = unshifted_s.iter().map(|tau_s| tau_s.max(band_s[0]).min(band_s[1]) - shift_s).collect();

        let mut normalisers = Vec::with_capacity(taus_s.len());
        for (j, tau_s) in taus_s.iter().enumerate() {
            let mut normaliser = 1.0;
            for (k, zero_s) in zeros_s.iter().enumerate() {
                let distance_s = match taus_s.get(k) {
                    Some(other_s) if k != j => tau_s - other_s,
                    _ => 1.0,
                };
                normaliser *= (tau_s + zero_s) / distance_s;
            }
            normalisers.push(normaliser);
        }
        Self { taus_s, spacing, first_power, zeros_s, normalisers, band_s, sampler: OnceLock::new() }
    }

    /// The sampler for this grid. Its band runs from half a radian in the log's length to six radians in a step, which
    /// is about twice Nyquist's frequency.
    pub fn sampler(&self) -> &Sampler {
        self.sampler.get_or_init(|| Sampler::new(&self.taus_s, [0.25 / self.band_s[1], 1.5 / self.band_s[0]]))
    }

    pub fn taus_s(&self) -> &[f64] {
        &self.taus_s
    }

    /// Whether this is the grid for forward Euler with this even step.
    pub fn is_euler_for(&self, even_s: Option<f64>) -> bool {
        even_s.is_some_and(|step_s| (2.0 * self.taus_s[0] / step_s - 1.0).abs() < 1e-6)
    }

    /// Whether the two grids have the same nodes wherever they overlap.
    fn is_aligned_with(&self, other: &Self) -> bool {
        let is_same = |a: f64, b: f64| (a - b).abs() <= 1e-6 * a;
        is_same(self.spacing, other.spacing) && is_same(self.taus_s[0], other.taus_s[0])
    }

    /// Whether this grid has every fast node of another.
    pub fn has_fast_nodes_of(&self, other: &Self) -> bool {
        self.is_aligned_with(other) && self.first_power <= other.first_power
    }

    /// The responses of another grid's branches, from those of this grid's. Returns `None` if they cannot be known.
    ///
    /// Under exact stepping, a branch faster than this grid's fastest has settled within any step so far. It only lags
    /// behind a ramp, in proportion to its time constant, so its response is interpolated between nodes 0 and 1.
    pub fn responses_on(&self, other: &Self, responses: &[f64]) -> Option<Vec<f64>> {
        if !self.is_aligned_with(other) {
            return None;
        }
        let is_exact_stepping = self.taus_s[0] <= 0.0;
        let mut other_responses = vec![responses[0]];
        for (&tau_s, power) in other.taus_s[1..].iter().zip(other.first_power..) {
            let response = if power >= self.first_power {
                let node = 1 + (power - self.first_power) as usize;
                *responses.get(node)?
            } else if is_exact_stepping {
                responses[0] + (responses[1] - responses[0]) * tau_s / self.taus_s[1]
            } else {
                return None;
            };
            other_responses.push(response);
        }
        Some(other_responses)
    }

    /// The step in `ln tau` between neighbours.
    pub fn spacing(&self) -> f64 {
        self.spacing
    }

    /// Spreads a branch: adds its share to the resistance on each node, and returns the series capacitor's elastance.
    ///
    /// The elastance is `R prod_j (tau - tau_j) / prod_j (tau + zero_j)`. Node `j` gets that product without its factor
    /// `tau - tau_j`, times its normaliser.
    pub fn spread<D: Real>(&self, resistance_ohm: D, tau_s: D, on_nodes: &mut [D]) -> D {
        let is_exact_stepping = self.taus_s[0] <= 0.0;
        if is_exact_stepping && tau_s.re() < self.taus_s[1] {
            // The branch settles within a step, as nodes 0 and 1 do, so only its lag behind a ramp counts.
            let share_ohm = resistance_ohm * tau_s / self.taus_s[1];
            on_nodes[0] += resistance_ohm - share_ohm;
            on_nodes[1] += share_ohm;
            return D::zero();
        }
        // The nearest node's factor may be zero, so it is left out of the product and never divided by.
        let nearest = self.nearest_node(tau_s.re());
        let capacitor_zero_s = self.zeros_s[self.taus_s.len()];
        let mut without_nearest = resistance_ohm * (tau_s + capacitor_zero_s).recip();
        for (j, (&node_s, &zero_s)) in self.taus_s.iter().zip(&self.zeros_s).enumerate() {
            let inverse = (tau_s + zero_s).recip();
            without_nearest *= if j == nearest { inverse } else { (tau_s - node_s) * inverse };
        }
        let elastance = without_nearest * (tau_s - self.taus_s[nearest]);
        let nodes = self.taus_s.iter().zip(&self.normalisers);
        for (j, (weight, (&node_s, &normaliser))) in on_nodes.iter_mut().zip(nodes).enumerate() {
            let without_node = if j == nearest { without_nearest } else { elastance * (tau_s - node_s).recip() };
            *weight += without_node * normaliser;
        }
        elastance
    }

    #[inline]
    fn nearest_node(&self, tau_s: f64) -> usize {
        let above = self.taus_s.partition_point(|&node_s| node_s < tau_s).min(self.taus_s.len() - 1);
        let distance_s = |node: usize| (self.taus_s[node] - tau_s).abs();
        if above > 0 && distance_s(above - 1) < distance_s(above) { above - 1 } else { above }
    }
}
