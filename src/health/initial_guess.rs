//! A first guess of each stretch's SOC, each period's capacity and the OCV curve, by linear regressions.
//!
//! Each block gets a rough SOC: the BMS's, or that of a given curve at its rested voltage, or else that of a curve
//! which
//! is learnt by regressing the charge on the voltage. The capacity is the charge over the change of that SOC.

use super::sample::Stretch;
use crate::data::OcvCurve;
use crate::numeric::{Gaussian, each, median, quantile, range};

/// The knots of the curve, as shares of the range of SOC. They are dense near empty and full, where a curve bends.
const LOW_KNOTS: [f64; 11] = [-0.04, -0.015, 0.0, 0.012, 0.025, 0.04, 0.06, 0.08, 0.1, 0.13, 0.16];
/// So many lie below the range, where only the surface SOC goes.
const KNOTS_BELOW: usize = 2;
const HIGH_KNOTS: [f64; 5] = [0.92, 0.95, 0.975, 0.99, 1.0];
const MIDDLE_KNOTS: u32 = 16;
/// A narrower range than this is still given this much curve.
const LEAST_RANGE: f64 = 0.02;
/// From full to empty, a lithium-ion cell's voltage falls by about this share.
pub(super) const FULL_VOLTAGE_SWING: f64 = 0.28;
/// The curve and the capacities are learnt from one another so many times.
const ROUNDS: usize = 4;

/// What the SOC's axis is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum SocAxis {
    GivenCurve,
    /// Nothing fixes its scale or its origin. They are about the BMS's, or what the voltage suggests.
    Free,
}

pub(super) struct InitialGuess {
    pub soc_axis: SocAxis,
    /// The given one, or one that rises through `knots`.
    pub curve: OcvCurve,
    /// They span the range of the stretches.
    pub knots: Vec<f64>,
    /// The charge of one unit of SOC, in the usual period.
    pub capacity_ah: f64,
    /// Of each period, over that.
    pub ln_capacities: Vec<f64>,
    /// Of each stretch, at its start.
    pub start_socs: Vec<f64>,
    /// Three rested voltages in four are so near to the curve.
    error_v: f64,
}

/// One block of a stretch.
#[derive(Clone, Copy)]
struct Point {
    charge_ah: f64,
    ir_free_v: f64,
    rough_soc: f64,
}

/// The two knots around a value, with their weights in a piecewise-linear function.
fn hats(knots: &[f64], value: f64) -> [(usize, f64); 2] {
    let upper = knots.partition_point(|&knot| knot <= value).clamp(1, knots.len() - 1);
    let share = (value - knots[upper - 1]) / (knots[upper] - knots[upper - 1]);
    [(upper - 1, 1.0 - share), (upper, share)]
}

/// The SOC at which a rising curve has a voltage, within the curve's range.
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

/// A piecewise-linear function with a slight stiffness, which carries it across knots that have no rows.
fn stiffened(mut sums: Gaussian, knots: &[f64]) -> Vec<f64> {
    for k in 2..knots.len() {
        let ratio = (knots[k] - knots[k - 1]) / (knots[k - 1] - knots[k - 2]);
        sums.add_prior(&[(k - 2, ratio), (k - 1, -1.0 - ratio), (k, 1.0)], 0.0, 0.1 / (1.0 + ratio * ratio));
    }
    sums.posterior().mean
}

/// Makes each value exceed the one before by a small share of the mean rise.
fn make_rising(values: &mut [f64], knots: &[f64]) {
    const LEAST_SLOPE: f64 = 0.02;
    let (lowest, highest) = range(values.iter().copied());
    let slope = LEAST_SLOPE * (highest - lowest).max(1e-6 * highest.abs()) / (knots[knots.len() - 1] - knots[0]);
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
    /// Of each period: the slope of the rough SOC against the charge, inverted. A period with little swing is drawn to
    /// the slope of all. `None` if the SOC does not fall as charge is given.
    fn capacities_ah(&self) -> Option<Vec<f64>> {
        /// Of the mean period's weight.
        const BORROWED: f64 = 0.05;
        let mut products = vec![0.0; self.periods];
        let mut squares = vec![0.0; self.periods];
        for (stretch, points) in self.stretches.iter().zip(&self.by_stretch) {
            let mean_ah = points.iter().map(|point| point.charge_ah).sum::<f64>() / points.len() as f64;
            for point in points {
                products[stretch.period] -= (point.charge_ah - mean_ah) * point.rough_soc;
                squares[stretch.period] += (point.charge_ah - mean_ah).powi(2);
            }
        }
        let usual_ah = squares.iter().sum::<f64>() / products.iter().sum::<f64>();
        let borrowed = BORROWED * squares.iter().sum::<f64>() / self.periods as f64;
        let of_period = |(product, square): (&f64, &f64)| {
            let per_ah = (product + borrowed / usual_ah) / (square + borrowed);
            per_ah.max(0.5 / usual_ah).recip()
        };
        (usual_ah > 0.0 && usual_ah.is_finite()).then(|| products.iter().zip(&squares).map(of_period).collect())
    }

    /// Sets the rough SOC to the function of the voltage that best follows the charge, with an offset for each stretch.
    fn learn_rough_socs(&mut self, capacities_ah: &[f64]) {
        const KNOTS: u32 = 20;
        let mut voltages_v: Vec<f64> = self.by_stretch.iter().flatten().map(|point| point.ir_free_v).collect();
        let (lowest_v, highest_v) = range(voltages_v.iter().copied());
        // Half by the rows and half by the voltage, for a plateau and for a knee.
        let knot = |k: u32| {
            let share = f64::from(k) / f64::from(KNOTS);
            0.5 * (quantile(&mut voltages_v, share) + lowest_v + share * (highest_v - lowest_v))
        };
        let knots: Vec<f64> = (0..=KNOTS).map(knot).collect();

        let mut sums = Gaussian::new(knots.len());
        for (stretch, points) in self.stretches.iter().zip(&self.by_stretch) {
            let mut with_offset = Gaussian::new(1 + knots.len());
            for point in points {
                let [below, above] = hats(&knots, point.ir_free_v).map(|(knot, share)| (1 + knot, share));
                with_offset.add_prior(&[(0, 1.0), below, above], -point.charge_ah / capacities_ah[stretch.period], 1.0);
            }
            sums.add(1.0, &with_offset.eliminate(1).0);
        }
        sums.add_prior(&[(0, 1.0)], 0.0, 1.0);
        let mut socs = stiffened(sums, &knots);
        make_rising(&mut socs, &knots);

        let seen = ((highest_v - lowest_v) / (FULL_VOLTAGE_SWING * highest_v.abs())).clamp(LEAST_RANGE, 1.0);
        for point in self.by_stretch.iter_mut().flatten() {
            let soc: f64 = hats(&knots, point.ir_free_v).iter().map(|&(knot, share)| share * socs[knot]).sum();
            point.rough_soc = 0.5 + seen * ((soc - socs[0]) / (socs[socs.len() - 1] - socs[0]) - 0.5);
        }
    }

    /// Each stretch's SOC at its start.
    fn starts(&self, capacities_ah: &[f64]) -> Vec<f64> {
        let start = |(stretch, points): (&Stretch, &Vec<Point>)| {
            let implied = points.iter().map(|point| point.rough_soc + point.charge_ah / capacities_ah[stretch.period]);
            median(&mut implied.collect::<Vec<_>>())
        };
        self.stretches.iter().zip(&self.by_stretch).map(start).collect()
    }
}

fn knots_over(low: f64, high: f64) -> Vec<f64> {
    let first = LOW_KNOTS[LOW_KNOTS.len() - 1];
    let middle =
        (1..=MIDDLE_KNOTS).map(|k| first + (HIGH_KNOTS[0] - first) * f64::from(k) / f64::from(MIDDLE_KNOTS + 1));
    let shares = LOW_KNOTS.into_iter().chain(middle).chain(HIGH_KNOTS);
    shares.map(|share| low + share * (high - low).max(LEAST_RANGE)).collect()
}

/// What a placement is made from.
pub(super) struct GuessInputs<'a> {
    pub curve: Option<&'a OcvCurve>,
    /// Whether the BMS's SOC follows the charge.
    pub has_soc: bool,
    /// At 10 s.
    pub resistance_ohm: f64,
    pub periods: usize,
}

impl InitialGuess {
    /// `None` if the voltage does not follow the charge.
    ///
    /// A lasting current's drop is some times that at 10 s. The factor is the one that puts the rested voltages of
    /// charges and discharges nearest to one curve. With a wrong one they start apart, and the fit keeps them so.
    pub fn new(stretches: &[Stretch], known: &GuessInputs) -> Option<Self> {
        const FACTORS: [f64; 8] = [1.0, 1.15, 1.3, 1.5, 1.75, 2.0, 2.5, 3.0];
        stretches.first()?;
        let placements = each(FACTORS.to_vec(), |factor| Self::with(stretches, known, factor * known.resistance_ohm));
        placements.into_iter().flatten().min_by(|a, b| a.error_v.total_cmp(&b.error_v))
    }

    fn with(stretches: &[Stretch], known: &GuessInputs, lasting_ohm: f64) -> Option<Self> {
        let has_soc = |stretch: &Stretch| stretch.blocks.iter().any(|block| !(block.soc + block.voltage_v).is_nan());
        let uses_soc = known.has_soc && stretches.iter().all(has_soc);
        let points_of = |stretch: &Stretch| {
            let mut points = Vec::new();
            for (block, charge_as) in stretch.blocks.iter().zip(stretch.charges_as()) {
                let ir_free_v = block.ir_free_v(lasting_ohm);
                let rough_soc =
                    if uses_soc { block.soc } else { known.curve.map_or(0.0, |curve| soc_at(curve, ir_free_v)) };
                if !(ir_free_v + rough_soc).is_nan() {
                    points.push(Point { charge_ah: charge_as / 3600.0, ir_free_v, rough_soc });
                }
            }
            points
        };
        let mut points =
            Points { stretches, by_stretch: stretches.iter().map(points_of).collect(), periods: known.periods };

        if !uses_soc && known.curve.is_none() {
            let mut capacities_ah = vec![1.0; known.periods];
            for _ in 0..ROUNDS {
                points.learn_rough_socs(&capacities_ah);
                capacities_ah = points.capacities_ah()?;
            }
        }
        let capacities_ah = points.capacities_ah()?;
        let start_socs = points.starts(&capacities_ah);

        let mut samples = Vec::new();
        for ((stretch, of_stretch), start) in stretches.iter().zip(&points.by_stretch).zip(&start_socs) {
            let soc = |point: &Point| start - point.charge_ah / capacities_ah[stretch.period];
            samples.extend(of_stretch.iter().map(|point| [soc(point), point.ir_free_v]));
        }
        let mut seen: Vec<f64> = samples.iter().map(|sample| sample[0]).collect();
        let knots = knots_over(quantile(&mut seen, 0.002), quantile(&mut seen, 0.998));
        let curve = match known.curve {
            Some(curve) => curve.clone(),
            None => curve_through(&samples, &knots)?,
        };
        let capacity_ah = median(&mut capacities_ah.clone());
        let mut errors_v: Vec<f64> = samples.iter().map(|[soc, volts]| (volts - curve.voltage_v(*soc)).abs()).collect();
        Some(Self {
            error_v: quantile(&mut errors_v, 0.75),
            soc_axis: if known.curve.is_some() { SocAxis::GivenCurve } else { SocAxis::Free },
            curve,
            knots,
            capacity_ah,
            ln_capacities: capacities_ah.iter().map(|of_period| (of_period / capacity_ah).ln()).collect(),
            start_socs,
        })
    }

    /// A half, or the nearest to it that the stretches reach.
    pub fn middle_soc(&self) -> f64 {
        let [low, high] = self.soc_range();
        0.5f64.clamp(low, high)
    }

    pub fn soc_range(&self) -> [f64; 2] {
        [self.knots[KNOTS_BELOW], self.knots[self.knots.len() - 1]]
    }
}

/// The rising curve that is nearest to `[soc, volts]` samples.
fn curve_through(samples: &[[f64; 2]], knots: &[f64]) -> Option<OcvCurve> {
    let mut sums = Gaussian::new(knots.len());
    for &[soc, volts] in samples {
        sums.add_prior(&hats(knots, soc), volts, 1.0);
    }
    let mut voltages_v = stiffened(sums, knots);
    // A knee shows only in a discharge, so a mean with the charges hides it. The curve must reach the lowest voltage.
    voltages_v[0] = voltages_v[0].min(range(samples.iter().map(|sample| sample[1])).0);
    make_rising(&mut voltages_v, knots);
    OcvCurve::try_from(knots.iter().zip(voltages_v).map(|(&soc, volts)| [soc, volts]).collect::<Vec<_>>()).ok()
}
