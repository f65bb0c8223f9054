//! The open-circuit voltage that a fit found: the given curve, if any, with its correction.

use faer::MatMut;

use super::result::{FittedOcv, OcvSummary};
use crate::estimate::prepare::{Soc, StretchVoltage};
use crate::estimate::problem::Linearised;
use crate::estimate::terms::Terms;
use crate::numeric::{Cholesky, range, set_product};

/// The charge is told apart from time if this share of its variance is no function of time.
const SEPARABLE: f64 = 0.01;
/// A decay that is this many times shorter than its stretch cannot pass for an offset or a slope.
const BRIEF: f64 = 30.0;

/// The OCV over the stretch that moves the most charge.
pub struct FoundOcv<'a> {
    pub summary: OcvSummary,
    pub voltage: &'a StretchVoltage<'a>,
    /// The least and the most that was added to the given curve.
    pub correction_v: (f64, f64),
    /// By how much it falls from its fullest end to its emptiest.
    pub fall_v: f64,
}

pub fn fitted_ocv<'a>(model: &'a Linearised) -> FoundOcv<'a> {
    let stretches = &model.voltage.stretches;
    let moved_as = |k: usize| {
        let [low, high] = stretches[k].stretch.charge_range_as;
        if model.compressed.sums.parts[k].rows == 0 { -1.0 } else { high - low }
    };
    let widest = (0..stretches.len()).max_by(|&a, &b| moved_as(a).total_cmp(&moved_as(b))).unwrap_or(0);
    let voltage = &stretches[widest];
    let terms = model.compressed.design.terms(voltage.stretch);
    let segments = terms.ocv.segments(model.segments).count();

    let (soc0, capacity_as) = soc_scale(voltage);
    let mut by_charge = given(voltage, segments, (soc0, capacity_as));
    let charges_as: Vec<f64> = by_charge.iter().map(|point| point[0]).collect();
    // The columns model a drop, so the correction is their opposite.
    let drops_v = terms.ocv.at(&correction(model, widest, &terms), &charges_as);
    by_charge.iter_mut().zip(&drops_v).for_each(|(point, drop_v)| point[1] -= drop_v);

    let full = by_charge[0];
    let empty = by_charge[by_charge.len() - 1];
    let (soc_min, soc_max) = range(stretches.iter().filter_map(soc_range).flatten());
    let summary = OcvSummary {
        estimated: voltage.curve.is_none(),
        soc0: stretches[0].soc(0),
        soc_min: soc_min.is_finite().then_some(soc_min),
        soc_max: soc_max.is_finite().then_some(soc_max),
        slope_v_per_ah: Some(3600.0 * (full[1] - empty[1]) / (empty[0] - full[0])).filter(|slope| slope.is_finite()),
        segments,
        fitted: FittedOcv {
            points: by_charge.iter().map(|&[charge_as, volts]| [soc0 - charge_as / capacity_as, volts]).collect(),
            capacity_ah: capacity_as / 3600.0,
            soc0,
        },
    };
    FoundOcv { summary, voltage, correction_v: range(drops_v.iter().map(|drop_v| -drop_v)), fall_v: full[1] - empty[1] }
}

/// The weights of the OCV term's columns in one stretch.
///
/// The fit itself needs only the sum of the own terms. Slow decays and the drift can cancel an
/// offset of any size, and in a steady discharge a slope too, so those are found again without them.
fn correction(model: &Linearised, stretch: usize, terms: &Terms) -> Vec<f64> {
    let own = &model.compressed.sums.parts[stretch];
    let ocv = terms.ocv_columns(model.segments);
    if ocv.is_empty() {
        return Vec::new();
    }
    let offset = ocv.start;
    let of_charge = ocv.start + 1..ocv.end;
    let lower = own.factor.leading(ocv.end);
    let mut gram = vec![0.0; ocv.end * ocv.end];
    let mut gram = MatMut::from_column_major_slice_mut(&mut gram, ocv.end, ocv.end);
    set_product(gram.as_mut(), lower, lower.transpose());
    // Each pivot is what is left of a column by those before it: with the functions of time, and without.
    let alone = Cholesky::new(ocv.len(), |i, j| gram[(offset + i, offset + j)]);
    let kept_share = |k: usize| (lower[(k, k)] / alone.lower()[(k - offset, k - offset)]).powi(2);
    let is_separable = of_charge.clone().all(|k| kept_share(k) > SEPARABLE);
    // What is separable keeps its fitted weight, and the rest is fitted again.
    let (kept, refitted) = if is_separable { (of_charge, terms.drift_columns()) } else { (0..0, of_charge) };
    let brief_s = model.voltage.stretches[stretch].stretch.duration_s() / BRIEF;
    let brief = terms.initial_states.taus_s.iter().enumerate().filter(|&(_, &tau_s)| tau_s < brief_s).map(|(k, _)| k);
    let free: Vec<usize> = std::iter::once(offset).chain(brief).chain(refitted).collect();

    let mut weights = own.solve(ocv.end, model.target, &model.weights);
    let products = own.products_with_left(ocv.end, model.target, &model.weights);
    let left = |&column: &usize| products[column] - kept.clone().map(|k| gram[(column, k)] * weights[k]).sum::<f64>();
    let mut found: Vec<f64> = free.iter().map(left).collect();
    Cholesky::new(free.len(), |i, j| gram[(free[i], free[j])]).solve(&mut found);
    free.iter().zip(found).for_each(|(&column, weight)| weights[column] = weight);
    weights.split_off(offset)
}

/// The SOC at zero charge, and the capacity in ampere-seconds.
fn soc_scale(voltage: &StretchVoltage) -> (f64, f64) {
    let stretch = voltage.stretch;
    let [low, high] = stretch.charge_range_as;
    let [most, least] = match voltage.soc {
        Soc::Counted { soc0, capacity_as } => return (soc0, capacity_as),
        Soc::Logged(soc) => [low, high].map(|charge| {
            stretch.charge_as.iter().position(|value| value.total_cmp(&charge).is_eq()).map_or(soc[0], |k| soc[k])
        }),
        Soc::Unknown => [1.0, 0.0],
    };
    let capacity_as = (high - low).max(f64::MIN_POSITIVE) / (most - least).max(1e-9);
    (most + low / capacity_as, capacity_as)
}

/// The given OCV at each knot of the correction and of the curve, as `[charge, volts]`.
fn given(voltage: &StretchVoltage, segments: usize, (soc0, capacity_as): (f64, f64)) -> Vec<[f64; 2]> {
    let [low, high] = voltage.stretch.charge_range_as;
    let mut charges: Vec<f64> = (0..=segments).map(|k| low + (high - low) * k as f64 / segments as f64).collect();
    let Some(curve) = voltage.curve else {
        return charges.into_iter().map(|charge| [charge, voltage.typical_v]).collect();
    };
    charges.extend(
        curve
            .points()
            .iter()
            .map(|point| (soc0 - point[0]) * capacity_as)
            .filter(|&charge| charge > low && charge < high),
    );
    charges.sort_by(f64::total_cmp);
    charges.dedup_by(|next, before| *next - *before < 1e-9 * (high - low));
    charges.into_iter().map(|charge| [charge, curve.voltage_v(soc0 - charge / capacity_as)]).collect()
}

fn soc_range(voltage: &StretchVoltage) -> Option<[f64; 2]> {
    match voltage.soc {
        Soc::Unknown => None,
        Soc::Counted { soc0, capacity_as } => {
            Some(voltage.stretch.charge_range_as.map(|charge| soc0 - charge / capacity_as))
        }
        Soc::Logged(soc) => {
            let counts = |k: &usize| voltage.stretch.weight_of(*k) > 0.0;
            Some(range((0..soc.len()).filter(counts).map(|k| soc[k])).into())
        }
    }
}
