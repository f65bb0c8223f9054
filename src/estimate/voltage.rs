//! One cell's measured voltage, as a drop below its open-circuit voltage.

use std::ops::Range;

use super::compress::MAX_LEVEL;
use super::config::OcvCorrection;
use super::fit::Unfit;
use super::frame::{Frame, MIN_SAMPLES, Stretch};
use crate::data::OcvCurve;
use crate::error::Error;
use crate::model::Scales;
use crate::numeric::range;

/// The OCV correction is first tried with a segment for each of these fractions of the voltage that it swings.
const SWING_PER_SEGMENT: f64 = 0.008;

/// The state of charge along a stretch.
#[derive(Clone, Copy)]
pub(crate) enum Soc<'a> {
    Unknown,
    Counted { soc0: f64, capacity_as: f64 },
    Logged(&'a [f64]),
}

/// One cell's voltage over one stretch.
pub(crate) struct Trace<'a> {
    pub stretch: &'a Stretch<'a>,
    pub voltage_v: &'a [f64],
    pub soc: Soc<'a>,
    /// The OCV curve, where the SOC is known to look it up with.
    pub curve: Option<&'a OcvCurve>,
    /// What stands in for the OCV without one.
    pub level_v: f64,
    arch: pulp::Arch,
}

impl Trace<'_> {
    pub fn soc(&self, sample: usize) -> Option<f64> {
        match self.soc {
            Soc::Unknown => None,
            Soc::Counted { soc0, capacity_as } => Some(soc0 - self.stretch.charge_as[sample] / capacity_as),
            Soc::Logged(soc) => Some(soc[sample]),
        }
    }

    /// Writes `OCV - v` of each sample; NaN where there is no voltage.
    pub fn write_drops(&self, samples: Range<usize>, out: &mut [f64]) {
        self.with_drops(samples, out, |out, drop| *out = drop);
    }

    /// Calls `update` with each entry of `out`, and the drop of its sample.
    #[inline]
    pub fn with_drops(&self, samples: Range<usize>, out: &mut [f64], update: impl Fn(&mut f64, f64)) {
        let voltages = out.iter_mut().zip(&self.voltage_v[samples.clone()]);
        if let Some(curve) = self.curve {
            let mut ocv_v = curve.walk();
            voltages
                .zip(samples)
                .for_each(|((out, voltage), k)| update(out, ocv_v(self.soc(k).unwrap_or(f64::NAN)) - voltage));
        } else {
            let level_v = self.level_v;
            self.arch.dispatch(
                #[inline(always)]
                || voltages.for_each(|(out, voltage)| update(out, level_v - voltage)),
            );
        }
    }
}

/// One cell's voltage over a frame.
pub(crate) struct Voltage<'a> {
    pub traces: Vec<Trace<'a>>,
    pub scales: Scales,
    /// The finest OCV correction to try first.
    pub level: usize,
}

impl<'a> Voltage<'a> {
    pub fn new(frame: &'a Frame<'a>, channel: usize) -> Result<Self, Unfit> {
        let (cell, log) = (&frame.plan.cell, frame.log);
        let channel = &log.channels[channel];
        let voltage_of = |stretch: &Stretch| &channel.voltage_v[stretch.rows.clone()];
        let present = frame.stretches.iter().flat_map(voltage_of).filter(|v| !v.is_nan()).take(MIN_SAMPLES).count();
        if present < MIN_SAMPLES {
            return Err(Unfit {
                status: "no_voltage",
                error: Error::NoResult(format!("`{}` has only {present} usable voltages", channel.name)),
            });
        }
        let scales = scales(frame, &channel.voltage_v);
        let mut swing: f64 = 0.0;
        let mut trace = |stretch: &'a Stretch<'a>| {
            let voltage_v = voltage_of(stretch);
            let probes = probes(stretch, voltage_v, scales.resistance_ohm);
            let (low, high) = range(probes.iter().map(|probe| probe.rested_v));
            let level_v = if probes.is_empty() { 0.0 } else { 0.5 * (low + high) };
            swing = swing.max((high - low) / level_v.abs());
            let starts_at_rest = stretch.age_s <= 0.0
                && stretch.current_a[..5].iter().all(|current| current.abs() < 0.05 * scales.current_a);
            let given = cell.soc0.filter(|_| !stretch.after_gap);
            let soc = match (&log.soc, cell.capacity_ah.map(|capacity| 3600.0 * capacity)) {
                (Some(soc), _) => Soc::Logged(&soc[stretch.rows.clone()]),
                (None, Some(capacity_as)) => given
                    .or_else(|| cell.ocv.as_ref().map(|curve| find_soc0(curve, capacity_as, &probes, starts_at_rest)))
                    .map_or(Soc::Unknown, |soc0| Soc::Counted { soc0, capacity_as }),
                (None, None) => Soc::Unknown,
            };
            let curve = cell.ocv.as_ref().filter(|_| !matches!(soc, Soc::Unknown));
            Trace { stretch, voltage_v, soc, curve, level_v, arch: frame.arch }
        };
        let traces = frame.stretches.iter().map(&mut trace).collect();
        let level = match (frame.plan.fit.ocv_segments, frame.plan.fit.ocv_correction) {
            (Some(segments), _) => segments.ilog2() as usize,
            (None, OcvCorrection::Piecewise) => {
                ((swing / SWING_PER_SEGMENT).log2().ceil() as usize).clamp(2, MAX_LEVEL - 1)
            }
            (None, _) => 0,
        };
        Ok(Self { traces, scales, level })
    }
}

impl Frame<'_> {
    /// The SOC at each row of the log, as the middle one of its cells has it. NaN where it is unknown.
    pub fn common_soc(&self) -> Vec<f64> {
        let voltages: Vec<Voltage> =
            (0..self.log.channels.len()).filter_map(|channel| Voltage::new(self, channel).ok()).collect();
        let mut soc = vec![f64::NAN; self.log.len()];
        for (k, stretch) in self.stretches.iter().enumerate() {
            let mut traces: Vec<(f64, &Trace)> =
                voltages.iter().filter_map(|voltage| Some((voltage.traces[k].soc(0)?, &voltage.traces[k]))).collect();
            traces.sort_by(|a, b| a.0.total_cmp(&b.0));
            if let Some((_, trace)) = traces.get(traces.len() / 2) {
                soc[stretch.rows.clone()]
                    .iter_mut()
                    .zip(0..)
                    .for_each(|(soc, sample)| *soc = trace.soc(sample).unwrap_or(f64::NAN));
            }
        }
        soc
    }
}

/// Orders of magnitude, from the changes over about a hundred intervals that cover the log.
fn scales(frame: &Frame, voltage_v: &[f64]) -> Scales {
    let (mut voltage, mut current, mut level, mut count) = (0.0, 0.0, 0.0, 0.0);
    for stretch in &frame.stretches {
        let (voltage_v, stride) = (&voltage_v[stretch.rows.clone()], stretch.len().div_ceil(128));
        let mut present = (0..stretch.len()).step_by(stride).filter(|&k| !voltage_v[k].is_nan());
        let Some(mut before) = present.next() else { continue };
        for k in present {
            // Weighting by the step in current keeps spikes and noise from swamping a few pulses.
            let step_a = (stretch.current_a[k] - stretch.current_a[before]).abs();
            voltage += (voltage_v[k] - voltage_v[before]).abs() * step_a;
            current += step_a * step_a;
            level += stretch.current_a[k].powi(2);
            count += 1.0;
            before = k;
        }
    }
    let usable = |value: f64, otherwise: f64| if value.is_normal() { value } else { otherwise };
    let current_a = usable((level / count).sqrt(), 1.0);
    let sampling = frame.sampling;
    Scales {
        resistance_ohm: usable(voltage / current, 0.02 / current_a),
        current_a,
        tau_range_s: [0.2 * sampling.median_s, sampling.duration_s],
        ..Scales::NOMINAL
    }
}

pub(crate) struct Probe {
    pub charge_as: f64,
    /// The voltage with the ohmic drop roughly added back.
    pub rested_v: f64,
}

/// Up to 32 samples along a stretch, each the median of five so that no spike is among them.
fn probes(stretch: &Stretch, voltage_v: &[f64], resistance_ohm: f64) -> Vec<Probe> {
    let stride = stretch.len().div_ceil(32);
    let counts = |k: &usize| !voltage_v[*k].is_nan() && stretch.weight.as_ref().is_none_or(|weight| weight[*k] > 0.0);
    let probe = |first: usize| {
        let (mut rested_v, mut count, mut last) = ([0.0; 5], 0, first);
        for k in (first..stretch.len().min(first + stride)).filter(counts).take(5) {
            rested_v[count] = voltage_v[k] + resistance_ohm * stretch.current_a[k];
            (count, last) = (count + 1, k);
        }
        (count > 0).then(|| Probe {
            charge_as: stretch.charge_as[last],
            rested_v: crate::numeric::median(&mut rested_v[..count]),
        })
    };
    (0..stretch.len()).step_by(stride).filter_map(probe).collect()
}

/// The SOC at zero charge that lays the curve best over the probes: a scan, then ever finer ones.
///
/// Absolute errors keep the knee, which comes early under load, from deciding. A voltage at rest is
/// the OCV itself, and counts as much as all the others.
pub(crate) fn find_soc0(curve: &OcvCurve, capacity_as: f64, probes: &[Probe], starts_at_rest: bool) -> f64 {
    let misfit = |soc0: f64| {
        let mut ocv_v = curve.walk();
        let weight = |k: usize| if k == 0 && starts_at_rest { probes.len() as f64 } else { 1.0 };
        probes
            .iter()
            .enumerate()
            .map(|(k, probe)| weight(k) * (ocv_v(soc0 - probe.charge_as / capacity_as) - probe.rested_v).abs())
            .sum::<f64>()
    };
    let first = probes.first().map_or(0.0, |probe| probe.charge_as / capacity_as);
    let [mut low, mut high] = curve.soc_range().map(|soc| soc + first);
    let mut best = low;
    for points in [32, 8, 8, 8] {
        let step = (high - low) / f64::from(points);
        let candidates = (0..=points).map(|k| low + step * f64::from(k)).map(|soc0| (misfit(soc0), soc0));
        best = candidates.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(best, |(_, soc0)| soc0);
        (low, high) = (best - step, best + step);
    }
    best
}
