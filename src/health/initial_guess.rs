//! The initial guess for the life model's fit: each stretch's SOC, each period's capacity and the OCV curve.
//!
//! Each block first gets a rough SOC. That is the BMS's, or else that of the user's curve at the block's IR-free
//! voltage. With neither, alternating least squares finds a function of the voltage that follows the charge. The
//! capacity is the charge over the change of the rough SOC.

use super::sample::Stretch;
use crate::data::OcvCurve;
use crate::numeric::{Gaussian, median, parallel_map, quantile, range};

/// The curve's knots near empty, as shares of the range of SOC. Knots are dense near both ends, where a curve bends.
const LOW_KNOTS: [f64; 11] = [-0.04, -0.015, 0.0, 0.012, 0.025, 0.04, 0.06, 0.08, 0.1, 0.13, 0.16];
/// The number of those knots that lie below the range, where only the surface SOC goes.
const KNOTS_BELOW: usize = 2;
/// The curve's knots near full.
const HIGH_KNOTS: [f64; 5] = [0.92, 0.95, 0.975, 0.99, 1.0];
/// The number of evenly spaced knots between the low and the high ones.
const MIDDLE_KNOTS: u32 = 16;
/// The curve spans at least this range of SOC.
const MIN_SOC_RANGE: f64 = 0.02;
/// From full to empty, a lithium-ion cell's voltage falls by about this share.
pub(super) const FULL_VOLTAGE_SWING: f64 = 0.28;
/// The number of rounds of alternating least squares between the rough SOC and the capacities.
const ROUNDS: usize = 4;

/// What fixes the scale and the origin of the SOC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum SocAxis {
    /// The user's OCV curve does.
    GivenCurve,
    /// Nothing does. They are roughly the BMS's, or what the voltage suggests.
    Free,
}

pub(super) struct InitialGuess {
    pub soc_axis: SocAxis,
    /// The user's curve, or a rising one that was fitted on `knots`.
    pub curve: OcvCurve,
    /// The SOCs of the curve's knots, which span the range of the stretches.
    pub knots: Vec<f64>,
    /// The charge of one unit of SOC, as the median over the periods.
    pub capacity_ah: f64,
    /// The logarithm of each period's capacity over `capacity_ah`.
    pub ln_capacities: Vec<f64>,
    /// The SOC at the start of each stretch.
    pub start_socs: Vec<f64>,
    /// The 75th percentile of the IR-free voltages' distances from the curve.
    error_v: f64,
}

/// One block of a stretch.
#[derive(Clone, Copy)]
struct Point {
    /// The charge discharged since the stretch's start.
    charge_ah: f64,
    ir_free_v: f64,
    rough_soc: f64,
}

/// The two hat functions (a piecewise-linear basis) around a value, as pairs of a knot and its weight.
fn hat_weights(knots: &[f64], value: f64) -> [(usize, f64); 2] {
    let upper = knots.partition_point(|&knot| knot <= value).clamp(1, knots.len() - 1);
    let share = (value - knots[upper - 1]) / (knots[upper] - knots[upper - 1]);
    [(upper - 1, 1.0 - share), (upper, share)]
}

/// Inverts a rising curve by bisection, within its range of SOC.
pub(super) fn soc_at(curve: &OcvCurve, voltage_v: f64) -> f64 {
    let [mut low, mut high] = curve.soc_range();
    for _ in 0..30 {
        let middle = 0.5 * (low + high);
        if curve.voltage_v(middle) < voltage_v {
            low = middle;
        } else {
            high = middle;
        }
    }
    0.5 * (low + high)
}

/// Solves for a piecewise-linear function's values, with a slight penalty on its curvature. The penalty bridges knots
/// that have no data.
fn solve_smoothed(mut equations: Gaussian, knots: &[f64]) -> Vec<f64> {
    for k in 2..knots.len() {
        let ratio = (knots[k] - knots[k - 1]) / (knots[k - 1] - knots[k - 2]);
        equations.add_prior(&[(k - 2, ratio), (k - 1, -1.0 - ratio), (k, 1.0)], 0.0, 0.1 / (1.0 + ratio * ratio));
    }
    equations.posterior().mean
}

/// Makes the values strictly increasing, from the middle outwards, with at least a small share of the mean slope.
fn make_rising(values: &mut [f64], knots: &[f64]) {
    const MIN_SLOPE_SHARE: f64 = 0.02;
    let (lowest, highest) = range(values.iter().copied());
    let slope = MIN_SLOPE_SHARE * (highest - lowest).max(1e-6 * highest.abs()) / (knots[knots.len() - 1] - knots[0]);
    let middle = values.len() / 2;
    for k in middle + 1..values.len() {
        values[k] = values[k].max(values[k - 1] + slope * (knots[k] - knots[k - 1]));
    }
    for k in (0..middle).rev() {
        values[k] = values[k].min(values[k + 1] - slope * (knots[k + 1] - knots[k]));
    }
}

struct Points<'a> {
    stretches: &'a [Stretch<'a>],
    by_stretch: Vec<Vec<Point>>,
    periods: usize,
}

impl Points<'_> {
    /// Each period's capacity: the inverse of the slope of the rough SOC against the charge. A period with little swing
    /// is shrunk towards the pooled slope. `None` if the SOC does not fall in a discharge.
    fn capacities_ah(&self) -> Option<Vec<f64>> {
        /// The weight of the pooled slope, as a share of the mean period's weight.
        const SHRINKAGE: f64 = 0.05;
        let mut products = vec![0.0; self.periods];
        let mut squares = vec![0.0; self.periods];
        for (stretch, points) in self.stretches.iter().zip(&self.by_stretch) {
            let mean_ah = points.iter().map(|point| point.charge_ah).sum::<f64>() / points.len() as f64;
            for point in points {
                products[stretch.period] -= (point.charge_ah - mean_ah) * point.rough_soc;
                squares[stretch.period] += (point.charge_ah - mean_ah).powi(2);
            }
        }
        let total_squares: f64 = squares.iter().sum();
        let pooled_ah = total_squares / products.iter().sum::<f64>();
        let is_valid = pooled_ah > 0.0 && pooled_ah.is_finite();
        if !is_valid {
            return None;
        }
        let pooled_weight = SHRINKAGE * total_squares / self.periods as f64;
        let mut capacities_ah = Vec::new();
        for (product, square) in products.iter().zip(&squares) {
            let soc_per_ah = (product + pooled_weight / pooled_ah) / (square + pooled_weight);
            capacities_ah.push(soc_per_ah.max(0.5 / pooled_ah).recip());
        }
        Some(capacities_ah)
    }

    /// Sets the rough SOC to the function of the voltage that best follows the charge, with an offset for each stretch.
    fn fit_rough_socs(&mut self, capacities_ah: &[f64]) {
        const KNOTS: u32 = 20;
        let mut voltages_v: Vec<f64> = self.by_stretch.iter().flatten().map(|point| point.ir_free_v).collect();
        let (lowest_v, highest_v) = range(voltages_v.iter().copied());
        // Each knot is halfway between a quantile, which resolves a plateau, and an even spacing, which resolves a
        // knee.
        let knot = |k: u32| {
            let share = f64::from(k) / f64::from(KNOTS);
            0.5 * (quantile(&mut voltages_v, share) + lowest_v + share * (highest_v - lowest_v))
        };
        let knots: Vec<f64> = (0..=KNOTS).map(knot).collect();

        let mut equations = Gaussian::new(knots.len());
        for (stretch, points) in self.stretches.iter().zip(&self.by_stretch) {
            let mut with_offset = Gaussian::new(1 + knots.len());
            for point in points {
                let [below, above] = hat_weights(&knots, point.ir_free_v).map(|(knot, share)| (1 + knot, share));
                with_offset.add_prior(&[(0, 1.0), below, above], -point.charge_ah / capacities_ah[stretch.period], 1.0);
            }
            let (without_offset, _) = with_offset.eliminate(1);
            equations.add(1.0, &without_offset);
        }
        // The offsets leave the function's level free, so its first value is held at 0.
        equations.add_prior(&[(0, 1.0)], 0.0, 1.0);
        let mut socs = solve_smoothed(equations, &knots);
        make_rising(&mut socs, &knots);

        // The SOC is centred on 0.5, and spans the share of a cell's whole voltage range that the log covers.
        let soc_span = ((highest_v - lowest_v) / (FULL_VOLTAGE_SWING * highest_v.abs())).clamp(MIN_SOC_RANGE, 1.0);
        for point in self.by_stretch.iter_mut().flatten() {
            let soc: f64 = hat_weights(&knots, point.ir_free_v).iter().map(|&(knot, share)| share * socs[knot]).sum();
            point.rough_soc = 0.5 + soc_span * ((soc - socs[0]) / (socs[socs.len() - 1] - socs[0]) - 0.5);
        }
    }

    /// Each stretch's SOC at its start: the median of the values that its blocks imply.
    fn start_socs(&self, capacities_ah: &[f64]) -> Vec<f64> {
        let mut start_socs = Vec::new();
        for (stretch, points) in self.stretches.iter().zip(&self.by_stretch) {
            let capacity_ah = capacities_ah[stretch.period];
            let mut implied: Vec<f64> =
                points.iter().map(|point| point.rough_soc + point.charge_ah / capacity_ah).collect();
            start_socs.push(median(&mut implied));
        }
        start_socs
    }

    /// Each block as `[soc, volts]`, with its SOC counted from its stretch's start.
    fn curve_samples(&self, start_socs: &[f64], capacities_ah: &[f64]) -> Vec<[f64; 2]> {
        let mut samples = Vec::new();
        for ((stretch, points), start_soc) in self.stretches.iter().zip(&self.by_stretch).zip(start_socs) {
            for point in points {
                samples.push([start_soc - point.charge_ah / capacities_ah[stretch.period], point.ir_free_v]);
            }
        }
        samples
    }
}

fn knots_over(low: f64, high: f64) -> Vec<f64> {
    let first = LOW_KNOTS[LOW_KNOTS.len() - 1];
    let middle =
        (1..=MIDDLE_KNOTS).map(|k| first + (HIGH_KNOTS[0] - first) * f64::from(k) / f64::from(MIDDLE_KNOTS + 1));
    let shares = LOW_KNOTS.into_iter().chain(middle).chain(HIGH_KNOTS);
    shares.map(|share| low + share * (high - low).max(MIN_SOC_RANGE)).collect()
}

/// What is known before the guess.
pub(super) struct GuessInputs<'a> {
    pub curve: Option<&'a OcvCurve>,
    /// Whether the BMS's SOC follows the charge.
    pub has_soc: bool,
    /// The resistance at 10 s.
    pub resistance_ohm: f64,
    pub periods: usize,
}

impl InitialGuess {
    /// `None` if the voltage does not follow the charge.
    ///
    /// The resistance to a sustained current is some multiple of that at 10 s. The multiple is chosen that puts the
    /// IR-free voltages of charges and discharges nearest to one curve. With a wrong one they start apart, and the fit
    /// keeps them apart.
    pub fn new(stretches: &[Stretch], inputs: &GuessInputs) -> Option<Self> {
        const FACTORS: [f64; 8] = [1.0, 1.15, 1.3, 1.5, 1.75, 2.0, 2.5, 3.0];
        if stretches.is_empty() {
            return None;
        }
        let guesses = parallel_map(FACTORS.to_vec(), |factor| {
            Self::with_resistance(stretches, inputs, factor * inputs.resistance_ohm)
        });
        guesses.into_iter().flatten().min_by(|a, b| a.error_v.total_cmp(&b.error_v))
    }

    fn with_resistance(stretches: &[Stretch], inputs: &GuessInputs, sustained_ohm: f64) -> Option<Self> {
        let has_soc = |stretch: &Stretch| stretch.blocks.iter().any(|block| !(block.soc + block.voltage_v).is_nan());
        let uses_bms_soc = inputs.has_soc && stretches.iter().all(has_soc);
        let stretch_points = |stretch: &Stretch| {
            let mut points = Vec::new();
            for (block, charge_as) in stretch.blocks.iter().zip(stretch.charges_as()) {
                let ir_free_v = block.ir_free_v(sustained_ohm);
                let rough_soc = if uses_bms_soc {
                    block.soc
                } else if let Some(curve) = inputs.curve {
                    soc_at(curve, ir_free_v)
                } else {
                    0.0
                };
                if !(ir_free_v + rough_soc).is_nan() {
                    points.push(Point { charge_ah: charge_as / 3600.0, ir_free_v, rough_soc });
                }
            }
            points
        };
        let by_stretch = stretches.iter().map(stretch_points).collect();
        let mut points = Points { stretches, by_stretch, periods: inputs.periods };

        if !uses_bms_soc && inputs.curve.is_none() {
            let mut capacities_ah = vec![1.0; inputs.periods];
            for _ in 0..ROUNDS {
                points.fit_rough_socs(&capacities_ah);
                capacities_ah = points.capacities_ah()?;
            }
        }
        let capacities_ah = points.capacities_ah()?;
        let start_socs = points.start_socs(&capacities_ah);

        let samples = points.curve_samples(&start_socs, &capacities_ah);
        let mut sample_socs: Vec<f64> = samples.iter().map(|&[soc, _]| soc).collect();
        let knots = knots_over(quantile(&mut sample_socs, 0.002), quantile(&mut sample_socs, 0.998));
        let curve = match inputs.curve {
            Some(curve) => curve.clone(),
            None => fit_curve(&samples, &knots)?,
        };
        let median_ah = median(&mut capacities_ah.clone());
        let mut errors_v: Vec<f64> = samples.iter().map(|[soc, volts]| (volts - curve.voltage_v(*soc)).abs()).collect();
        Some(Self {
            error_v: quantile(&mut errors_v, 0.75),
            soc_axis: if inputs.curve.is_some() { SocAxis::GivenCurve } else { SocAxis::Free },
            curve,
            knots,
            capacity_ah: median_ah,
            ln_capacities: capacities_ah.iter().map(|capacity_ah| (capacity_ah / median_ah).ln()).collect(),
            start_socs,
        })
    }

    /// Mid SOC: 0.5, or the nearest SOC that the stretches cover.
    pub fn middle_soc(&self) -> f64 {
        let [low, high] = self.soc_range();
        0.5f64.clamp(low, high)
    }

    pub fn soc_range(&self) -> [f64; 2] {
        [self.knots[KNOTS_BELOW], self.knots[self.knots.len() - 1]]
    }
}

/// Fits a rising piecewise-linear curve to `[soc, volts]` samples.
fn fit_curve(samples: &[[f64; 2]], knots: &[f64]) -> Option<OcvCurve> {
    let mut equations = Gaussian::new(knots.len());
    for &[soc, volts] in samples {
        equations.add_prior(&hat_weights(knots, soc), volts, 1.0);
    }
    let mut voltages_v = solve_smoothed(equations, knots);
    // A knee shows only in a discharge, so a mean with the charges hides it. The curve must reach the lowest voltage.
    let (lowest_v, _) = range(samples.iter().map(|&[_, volts]| volts));
    voltages_v[0] = voltages_v[0].min(lowest_v);
    make_rising(&mut voltages_v, knots);
    OcvCurve::try_from(knots.iter().zip(voltages_v).map(|(&soc, volts)| [soc, volts]).collect::<Vec<_>>()).ok()
}
