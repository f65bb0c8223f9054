//! The state of charge along a stretch, and finding it from the voltage.

use super::stretch::Stretch;
use crate::data::{Log, OcvCurve};
use crate::model::Discretisation;
use crate::numeric::median;

#[derive(Clone, Copy)]
pub(crate) enum Soc<'a> {
    Unknown,
    Counted { soc0: f64, capacity_as: f64 },
    Logged(&'a [f64]),
}

/// A sample that says where on its OCV curve the cell is.
pub(crate) struct Probe {
    pub charge_as: f64,
    /// The voltage with the ohmic drop roughly added back.
    pub rested_v: f64,
}

/// Up to 32 samples along a stretch, each the median of five so that no spike is among them.
pub fn probes(stretch: &Stretch, voltage_v: &[f64], resistance_ohm: f64) -> Vec<Probe> {
    let stride = stretch.len().div_ceil(32);
    let counts = |k: &usize| !voltage_v[*k].is_nan() && stretch.weight_of(*k) > 0.0;
    let probe = |first: usize| {
        let mut rested_v = [0.0; 5];
        let mut count = 0;
        let mut last = first;
        for k in (first..stretch.len().min(first + stride)).filter(counts).take(5) {
            rested_v[count] = voltage_v[k] + resistance_ohm * stretch.current_a[k];
            count += 1;
            last = k;
        }
        (count > 0).then(|| Probe { charge_as: stretch.charge_as[last], rested_v: median(&mut rested_v[..count]) })
    };
    (0..stretch.len()).step_by(stride).filter_map(probe).collect()
}

/// The SOC at the first row, from that at its file's first sample. `None` if a gap lies between the two.
pub(crate) fn soc_at_first_row(log: &Log, soc0: f64, capacity_as: f64, rule: Discretisation) -> Option<f64> {
    let Some(before) = &log.lead_in else { return Some(soc0) };
    let taken_as = rule.charge_as(&before.time_s, &before.current_a, 0.0)[before.len() - 1];
    before.gaps.is_empty().then_some(soc0 - taken_as / capacity_as)
}

/// Whether the first few currents are far below the usual one.
pub(crate) fn starts_at_rest(currents_a: impl Iterator<Item = f64>, usual_a: f64) -> bool {
    const RESTING: f64 = 0.05;
    currents_a.take(5).all(|current| current.abs() < RESTING * usual_a)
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
        low = best - step;
        high = best + step;
    }
    best
}
