//! The state of charge along a stretch, and an estimate of its starting value from the voltage.
//!
//! By coulomb counting, `SOC = soc0 - charge / capacity`. An unknown `soc0` is the one that minimises the sum of
//! absolute differences between the OCV curve and rough samples of the OCV (*probes*), by a grid search.

use super::stretch::Stretch;
use crate::data::{Log, OcvCurve};
use crate::model::Discretisation;
use crate::numeric::median;

/// The source of a stretch's SOC.
#[derive(Clone, Copy)]
pub(crate) enum Soc<'a> {
    Unknown,
    Counted { soc0: f64, capacity_as: f64 },
    Logged(&'a [f64]),
}

/// A rough sample of the cell's OCV at one charge.
pub(crate) struct Probe {
    pub charge_as: f64,
    /// The voltage with the ohmic drop roughly added back.
    pub rested_v: f64,
}

/// Up to 32 probes along a stretch. Each is the median of five samples, which rejects spikes.
pub fn probes(stretch: &Stretch, voltage_v: &[f64], resistance_ohm: f64) -> Vec<Probe> {
    const MAX_PROBES: usize = 32;
    const SAMPLES_PER_PROBE: usize = 5;
    let stride = stretch.len().div_ceil(MAX_PROBES);
    let is_usable = |k: &usize| !voltage_v[*k].is_nan() && stretch.weight_of(*k) > 0.0;
    let mut probes = Vec::new();
    for first in (0..stretch.len()).step_by(stride) {
        let end = stretch.len().min(first + stride);
        let mut rested_v = [0.0; SAMPLES_PER_PROBE];
        let mut count = 0;
        let mut last = first;
        for k in (first..end).filter(is_usable).take(SAMPLES_PER_PROBE) {
            rested_v[count] = voltage_v[k] + resistance_ohm * stretch.current_a[k];
            count += 1;
            last = k;
        }
        if count > 0 {
            probes.push(Probe { charge_as: stretch.charge_as[last], rested_v: median(&mut rested_v[..count]) });
        }
    }
    probes
}

/// The SOC at the log's first row, from `soc0` at the first sample of its file. `None` if a gap lies between the two.
pub(crate) fn soc_at_first_row(log: &Log, soc0: f64, capacity_as: f64, discretisation: Discretisation) -> Option<f64> {
    let Some(lead_in) = &log.lead_in else { return Some(soc0) };
    let taken_as = discretisation.charge_as(&lead_in.time_s, &lead_in.current_a, 0.0)[lead_in.len() - 1];
    lead_in.gaps.is_empty().then_some(soc0 - taken_as / capacity_as)
}

/// Whether the first few currents are far below the usual one.
pub(crate) fn starts_at_rest(currents_a: impl Iterator<Item = f64>, usual_a: f64) -> bool {
    const REST_SHARE: f64 = 0.05;
    currents_a.take(5).all(|current| current.abs() < REST_SHARE * usual_a)
}

/// The SOC at zero charge for which the curve fits the probes best, by a grid search that is refined three times.
///
/// The loss is the absolute error, so that the knee, which comes early under load, does not dominate. A voltage at
/// rest is the OCV itself, so after a start at rest the first probe weighs as much as all the others together.
pub(crate) fn find_soc0(curve: &OcvCurve, capacity_as: f64, probes: &[Probe], starts_at_rest: bool) -> f64 {
    let misfit = |soc0: f64| {
        let mut ocv_v = curve.walk();
        let mut sum_v = 0.0;
        for (k, probe) in probes.iter().enumerate() {
            let weight = if k == 0 && starts_at_rest { probes.len() as f64 } else { 1.0 };
            let soc = soc0 - probe.charge_as / capacity_as;
            sum_v += weight * (ocv_v(soc) - probe.rested_v).abs();
        }
        sum_v
    };
    // The first grid puts the first probe anywhere on the curve.
    let soc_used_at_first_probe = probes.first().map_or(0.0, |probe| probe.charge_as / capacity_as);
    let [mut low, mut high] = curve.soc_range().map(|soc| soc + soc_used_at_first_probe);
    let mut best = low;
    for intervals in [32, 8, 8, 8] {
        let step = (high - low) / f64::from(intervals);
        let candidates = (0..=intervals).map(|k| low + step * f64::from(k));
        let scored = candidates.map(|soc0| (misfit(soc0), soc0));
        if let Some((_, soc0)) = scored.min_by(|a, b| a.0.total_cmp(&b.0)) {
            best = soc0;
        }
        low = best - step;
        high = best + step;
    }
    best
}
