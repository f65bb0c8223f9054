//! Time constants that do not depend on the parameters, and how any branch is spread over them.

use std::sync::OnceLock;

use super::Real;
use super::sampler::Sampler;

/// The spacing in `ln tau` at which the trapezoid rule gives a CPE to 0.003 %: a ratio of 0.4.
const COARSE: f64 = 0.916_290_731_874_155;
/// A single pole is interpolated to `2 exp(-pi^2 / (2 spacing))`: 4e-5 at this spacing.
const FINE: f64 = COARSE / 2.0;
/// 1e-5, for the published procedure, whose search stops on changes of 1e-4.
const EULER: f64 = 0.4;
/// No grid spans more than this ratio of a length to a step. No clock in `f64` does either.
const WIDEST: f64 = 1e16;

/// What a grid must be able to follow. Each does for those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Fineness {
    /// A smooth density of time constants.
    Coarse,
    /// Branches with time constants of their own, which are spread over it.
    Fine,
    /// An impedance that is sampled. To hold at both ends of the band, the grid reaches further.
    Sampled,
}

/// A geometric grid of time constants, after one for "faster than any step".
///
/// A branch `1 / (1 + s tau)` is written as a sum of the grid's branches and a series capacitor
/// that equals it at the real points `s = 1 / zero`. With each zero the mirror image of a pole, the
/// relative error at every frequency is the Blaschke product `prod (tau - tau_j) / (tau + zero_j)`.
#[derive(Clone, Debug)]
pub(crate) struct Grid {
    taus_s: Vec<f64>,
    spacing: f64,
    /// The power of the ratio that the first node after the instant one is.
    first_power: i32,
    /// One for each time constant, and a last one for the series capacitor.
    zeros_s: Vec<f64>,
    /// What makes each interpolation weight 1 on its own node.
    gains: Vec<f64>,
    /// The time constants that the log shows.
    band_s: [f64; 2],
    sampler: OnceLock<Sampler>,
}

impl Grid {
    /// The grid for exact stepping, from a step of `step_s` to a log of `duration_s`.
    pub fn new(step_s: f64, duration_s: f64, fineness: Fineness) -> Self {
        // So many times faster than a step, and slower than the log is long.
        let (spacing, faster, slower) = match fineness {
            Fineness::Coarse => (COARSE, 8.0, 4.0),
            Fineness::Fine => (FINE, 8.0, 4.0),
            Fineness::Sampled => (FINE, 30.0, 20.0),
        };
        let (step_s, duration_s) = (step_s.max(duration_s / WIDEST), duration_s.max(step_s));
        Self::build([step_s / faster, slower * duration_s], [step_s / 4.0, duration_s / 2.0], spacing, 0.0)
    }

    /// The grid for forward Euler with an even step, whose poles run from -1 to 1.
    ///
    /// The map `tau - step / 2` takes them to the positive axis, where the same interpolation holds.
    pub fn euler(step_s: f64, duration_s: f64) -> Self {
        let duration_s = duration_s.max(step_s);
        let ringing_s = step_s * step_s / (4.0 * duration_s);
        Self::build([ringing_s / 2.0, 2.0 * duration_s], [2.0 * ringing_s, duration_s / 2.0], EULER, step_s / 2.0)
    }

    fn build(span_s: [f64; 2], band_s: [f64; 2], spacing: f64, shift_s: f64) -> Self {
        // Nodes are whole powers of the ratio, so that similar logs get the same ones.
        let first = (span_s[0].ln() / spacing).floor() as i32;
        let last = (span_s[1].ln() / spacing).ceil() as i32;
        let nodes = std::iter::once(0.0).chain((first..=last).map(|k| (f64::from(k) * spacing).exp()));
        let taus_s: Vec<f64> = nodes.clone().map(|node| node + shift_s).collect();
        // Zeros stay inside the band that the log shows, so the ends are accurate where it matters.
        let zeros_s: Vec<f64> =
            nodes.chain([f64::INFINITY]).map(|node| node.max(band_s[0]).min(band_s[1]) - shift_s).collect();
        let gain = |j: usize| {
            let factor = |k: usize| if k == j { 1.0 } else { taus_s.get(k).map_or(1.0, |other| taus_s[j] - other) };
            zeros_s.iter().enumerate().map(|(k, zero)| (taus_s[j] + zero) / factor(k)).product()
        };
        let gains = (0..taus_s.len()).map(gain).collect();
        Self { taus_s, spacing, first_power: first, zeros_s, gains, band_s, sampler: OnceLock::new() }
    }

    /// It samples from half a radian in the log's length to six in a step, about twice Nyquist's frequency.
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

    /// Whether the two have the same nodes wherever both reach.
    fn is_aligned_with(&self, other: &Self) -> bool {
        let is_same = |a: f64, b: f64| (a - b).abs() <= 1e-6 * a;
        is_same(self.spacing, other.spacing) && is_same(self.taus_s[0], other.taus_s[0])
    }

    /// Whether it has every fast node of another grid.
    pub fn resolves(&self, other: &Self) -> bool {
        self.is_aligned_with(other) && self.first_power <= other.first_power
    }

    /// The responses of another grid's branches, from those of this one's. `None` if they cannot be known.
    ///
    /// Under exact stepping, a branch faster than this grid's fastest has settled within any step so
    /// far. It only lags behind a ramp, in proportion to its time constant.
    pub fn responses_on(&self, other: &Self, responses: &[f64]) -> Option<Vec<f64>> {
        let settled = |tau_s: f64| responses[0] + (responses[1] - responses[0]) * tau_s / self.taus_s[1];
        let response = |(&tau_s, power): (&f64, i32)| match usize::try_from(power - self.first_power) {
            Ok(node) => responses.get(node + 1).copied(),
            Err(_) => (self.taus_s[0] <= 0.0).then(|| settled(tau_s)),
        };
        let on_nodes = other.taus_s[1..].iter().zip(other.first_power..).map(response);
        std::iter::once(self.is_aligned_with(other).then_some(responses[0])).chain(on_nodes).collect()
    }

    /// The step in `ln tau` between neighbours.
    pub fn spacing(&self) -> f64 {
        self.spacing
    }

    /// Adds a branch to the resistances on the nodes, and returns the elastance that goes with them.
    pub fn spread<D: Real>(&self, resistance_ohm: D, tau_s: D, on_nodes: &mut [D]) -> D {
        if self.taus_s[0] <= 0.0 && tau_s.re() < self.taus_s[1] {
            // It has settled within a step, as both neighbours have: only its lag behind a ramp counts.
            let share = resistance_ohm * tau_s / self.taus_s[1];
            on_nodes[0] += resistance_ohm - share;
            on_nodes[1] += share;
            return D::zero();
        }
        // The nearest node's factor is kept apart, as it may be zero.
        let above = self.taus_s.partition_point(|&node| node < tau_s.re()).min(self.taus_s.len() - 1);
        let distance = |j: usize| (self.taus_s[j] - tau_s.re()).abs();
        let near = if above > 0 && distance(above - 1) < distance(above) { above - 1 } else { above };
        let mut others = resistance_ohm * (tau_s + self.zeros_s[self.taus_s.len()]).recip();
        for (j, (&node, &zero)) in self.taus_s.iter().zip(&self.zeros_s).enumerate() {
            let inverse = (tau_s + zero).recip();
            others *= if j == near { inverse } else { (tau_s - node) * inverse };
        }
        let all = others * (tau_s - self.taus_s[near]);
        for (j, ((weight, &node), &gain)) in on_nodes.iter_mut().zip(&self.taus_s).zip(&self.gains).enumerate() {
            *weight += if j == near { others } else { all * (tau_s - node).recip() } * gain;
        }
        all
    }
}
