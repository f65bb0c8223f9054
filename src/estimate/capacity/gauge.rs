//! The block means of a log, and the capacity that its stretches give together.

use super::smooth_curve::SmoothCurve;
use super::stretching::{Rested, Stretched, stretch_curve};
use crate::data::OcvCurve;
use crate::estimate::infer::Estimate;
use crate::estimate::prepare::{PreparedLog, Probe, Stretch, find_soc0};
use crate::estimate::terms::{CircuitColumns, for_each_response, response_weights};
use crate::numeric::{add_scaled, dot, range};

const BLOCKS: usize = 160;
const LEAST_BLOCKS: usize = 30;
/// Of a log with many gaps, only so many stretches count: those that move the most charge.
const STRETCHES: usize = 6;
/// What is slower than this is the circuit's tail. A real cell's diffusion may end there, and a CPE's does not.
const TAIL_S: f64 = 600.0;
/// Within this share of the voltage, the cell is taken to be what the circuit says.
const CLOSE: f64 = 5e-4;
/// As a share of the voltage: how far a curve may be from the cell's at each end of the swing, and all along.
const CURVE_ERROR: f64 = 1.3e-3;
const CURVE_OFFSET: f64 = 2.7e-3;
/// What a cell that is not the circuit adds to the relative error, as real cells of known capacity show.
const REAL_CELL: f64 = 0.02;
/// The deviation of the current's offset before the data, over the current's rms.
const OFFSET_PRIOR: f64 = 0.003;
/// With a larger relative error there is no capacity to speak of.
const WIDEST: f64 = 0.2;

/// The means of one stretch over blocks of rows, which all cells share.
struct Blocks<'a> {
    stretch: &'a Stretch<'a>,
    rows: usize,
    /// For each of the circuit's columns. The last two are the current and the charge.
    responses: Vec<Vec<f64>>,
    time_s: Vec<f64>,
    rms_a: f64,
}

impl<'a> Blocks<'a> {
    fn new(log: &PreparedLog, stretch: &'a Stretch<'a>) -> Self {
        let rows = stretch.len().div_ceil(BLOCKS);
        let width = log.grid.taus_s().len() + 2;
        let count = stretch.len() / rows;
        let mut means = vec![0.0; (count + 1) * width];
        for_each_response(log, stretch, |k, row| add_scaled(&mut means[k / rows * width..][..width], 1.0, row));
        let column = |j: usize| (0..count).map(|block| means[block * width + j] / rows as f64).collect();
        let elapsed_s = |block: &[f64]| 0.5 * (block[0] + block[rows - 1]) - stretch.time_s[0];
        Self {
            responses: (0..width).map(column).collect(),
            time_s: stretch.time_s.chunks_exact(rows).map(elapsed_s).collect(),
            rms_a: (dot(stretch.current_a, stretch.current_a) / stretch.len() as f64).sqrt(),
            stretch,
            rows,
        }
    }

    fn sum(&self, weight: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut sum = vec![0.0; self.time_s.len()];
        self.responses.iter().enumerate().for_each(|(j, column)| add_scaled(&mut sum, weight(j), column));
        sum
    }

    /// NaN where most of a block has none. A missing row's ohmic drop is made up for.
    fn voltages_v(&self, voltage_v: &[f64], ohms: f64) -> Vec<f64> {
        let voltage_v = &voltage_v[self.stretch.rows.clone()];
        let mean_a = &self.responses[self.responses.len() - 2];
        let mean = |block: usize| {
            let counts = |&k: &usize| !voltage_v[k].is_nan() && self.stretch.weight_of(k) > 0.0;
            let rows = (block * self.rows..(block + 1) * self.rows).filter(counts);
            let add = |(sum, count), k: usize| (sum + voltage_v[k] + ohms * self.stretch.current_a[k], count + 1);
            let (sum_v, count) = rows.fold((0.0, 0), add);
            if count > 0 { sum_v / f64::from(count) - ohms * mean_a[block] } else { f64::NAN }
        };
        (0..self.time_s.len()).map(mean).collect()
    }
}

impl Rested {
    /// With no tail, and with one that is from nothing to all of the circuit's.
    fn both(log: &PreparedLog, blocks: &Blocks, weights: &[f64], voltage_v: &[f64], soc: &[f64]) -> [Self; 2] {
        let taus_s = log.grid.taus_s();
        let stretch = blocks.stretch;
        let tau_s = |j: usize| if j == taus_s.len() { 0.0 } else { taus_s[j.min(taus_s.len() - 1)] };
        let is_tail = |j: usize| tau_s(j) > TAIL_S || j > taus_s.len();
        let ohms: f64 = (0..weights.len()).filter(|&j| !is_tail(j)).map(|j| weights[j]).sum();
        let fast_v = blocks.sum(|j| if is_tail(j) { 0.0 } else { weights[j] });
        let mut volts = blocks.voltages_v(voltage_v, weights[taus_s.len()]);
        add_scaled(&mut volts, 1.0, &fast_v);

        let decay = |size_v: f64, rate: f64| -> Vec<f64> {
            blocks.time_s.iter().map(|time_s| size_v * (-rate * time_s / stretch.duration_s()).exp()).collect()
        };
        let branch = |wanted_s: f64| {
            let node = taus_s.partition_point(|&tau_s| tau_s < wanted_s).min(taus_s.len() - 1);
            blocks.responses[node].iter().map(|response| ohms * response).collect()
        };
        let middle = 0.5 * (soc[0] + soc[soc.len() - 1]);
        let by_soc = |factor: f64, power: i32| {
            fast_v.iter().zip(soc).map(|(drop_v, soc)| factor * drop_v * (soc - middle).powi(power)).collect()
        };
        let level_v = range(volts.iter().copied()).1;
        let start_v = 0.1 * ohms * blocks.rms_a;
        // An offset; the drop's size, also along the SOC; two more branches; and what the start has left in any.
        let others = vec![
            decay(CURVE_OFFSET * level_v, 0.0),
            by_soc(0.3, 0),
            by_soc(1.0, 1),
            by_soc(3.0, 2),
            branch(TAIL_S / 15.0),
            branch(TAIL_S / 1.5),
            decay(start_v, 30.0),
            decay(start_v, 5.0),
        ];
        let without = Self { volts, others };

        let mut with = without.clone();
        let half_v = blocks.sum(|j| if is_tail(j) { 0.5 * weights[j] } else { 0.0 });
        let tilt_v = blocks.sum(|j| if is_tail(j) { 0.05 * weights[j] * (tau_s(j) / TAIL_S).ln() } else { 0.0 });
        add_scaled(&mut with.volts, 1.0, &half_v);
        let tail_v = 2.0 * (dot(&half_v, &half_v) / half_v.len() as f64).sqrt();
        with.others.extend([decay(tail_v, 3.0), half_v, tilt_v]);
        [without, with]
    }
}

/// What all cells of a log share, to find their capacities.
pub(crate) struct Gauge<'a> {
    log: &'a PreparedLog<'a>,
    curve: &'a OcvCurve,
    smooth_curve: SmoothCurve<'a>,
    nominal_ah: f64,
    stretches: Vec<Blocks<'a>>,
}

impl<'a> Gauge<'a> {
    /// `None` without a curve and a capacity to start from, or for a circuit that is not linear.
    pub fn new(log: &'a PreparedLog<'a>) -> Option<Self> {
        let curve = log.settings.cell.ocv.as_ref()?;
        let nominal_ah = log.settings.cell.capacity_ah?;
        let moved_as = |stretch: &Stretch| stretch.charge_range_as[1] - stretch.charge_range_as[0];
        let mut widest: Vec<&Stretch> = log.stretches.iter().filter(|_| CircuitColumns::compresses(log)).collect();
        widest.sort_by(|a, b| moved_as(b).total_cmp(&moved_as(a)));
        let stretches = widest.into_iter().take(STRETCHES).map(|stretch| Blocks::new(log, stretch)).collect();
        Some(Self { log, curve, smooth_curve: SmoothCurve::new(curve), nominal_ah, stretches })
    }

    /// With the variance that other windows of the same cell share.
    fn of_stretch(&self, blocks: &Blocks, weights: &[f64], voltage_v: &[f64]) -> Option<(Stretched, f64)> {
        let capacity_as = 3600.0 * self.nominal_ah;
        let charge_as = &blocks.responses[weights.len() - 1];
        let mut soc: Vec<f64> = charge_as.iter().map(|charge_as| -charge_as / capacity_as).collect();
        let [without, with] = Rested::both(self.log, blocks, weights, voltage_v, &soc);
        let probe =
            |(&charge_as, &rested_v): (&f64, &f64)| (!rested_v.is_nan()).then_some(Probe { charge_as, rested_v });
        let probes: Vec<Probe> = charge_as.iter().zip(&without.volts).filter_map(probe).collect();
        if probes.len() < LEAST_BLOCKS {
            return None;
        }
        let level_v = probes[0].rested_v.abs();
        let soc0 = find_soc0(self.curve, capacity_as, &probes.into_iter().step_by(8).collect::<Vec<_>>(), false);
        soc.iter_mut().for_each(|soc| *soc += soc0);
        let drift: Vec<f64> =
            blocks.time_s.iter().map(|time_s| OFFSET_PRIOR * blocks.rms_a * time_s / capacity_as).collect();

        let solve =
            |rested: &Rested| stretch_curve(&*self.log.settings.solver, &self.smooth_curve, &soc, &drift, rested);
        let mut found = solve(&with)?;
        let mut shared = 0.0;
        if found.error_v > CLOSE * level_v {
            let other = solve(&without)?;
            shared = REAL_CELL.powi(2) + (0.5 * (other.ln_ratio - found.ln_ratio)).powi(2);
            // The tail can mimic a curve that is slightly wrong, so it stays only if it halves the error.
            if found.error_v > 0.5 * other.error_v {
                found = other;
            }
        }
        shared += 2.0 * (CURVE_ERROR * level_v / found.swing_v).powi(2);
        (found.variance + shared < WIDEST * WIDEST).then_some((found, shared))
    }

    /// Gives a usable estimate its capacity, if this voltage of each row shows it.
    pub fn measure(&self, estimate: &mut Estimate, voltage_v: &[f64]) {
        if !estimate.is_usable() || self.stretches.is_empty() {
            return;
        }
        let weights = response_weights(self.log, &estimate.values());
        let found: Vec<_> =
            self.stretches.iter().filter_map(|blocks| self.of_stretch(blocks, &weights, voltage_v)).collect();
        let precisions: Vec<f64> = found.iter().map(|(own, shared)| (own.variance + shared).recip()).collect();
        let shares = || found.iter().zip(&precisions).map(|(found, own)| (found, own / precisions.iter().sum::<f64>()));
        if !found.is_empty() {
            let capacity_ah =
                self.nominal_ah * shares().map(|((own, _), share)| -share * own.ln_ratio).sum::<f64>().exp();
            let own = shares().map(|((own, _), share)| share * share * own.variance).sum::<f64>().sqrt();
            let shared: f64 = shares().map(|((_, shared), share)| share * shared.sqrt()).sum();
            estimate.capacity_ah = Some(capacity_ah);
            estimate.capacity_ah_se = Some(capacity_ah * own.hypot(shared));
        }
    }
}
