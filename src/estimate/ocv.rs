//! The open-circuit voltage that a fit found: the given curve, if any, with its correction.

use super::case::{Case, Linearised};
use super::compress::Block;
use super::compress::kernels::combine;
use super::linalg::Cholesky;
use super::result::OcvSummary;
use super::voltage::{Soc, Trace};
use crate::error::Warning;
use crate::numeric::range;

/// The charge is told apart from time if this share of its variance is no function of time.
const SEPARABLE: f64 = 0.01;

/// The corrected OCV over the charge that the log moved. Where the SOC is unknown, it runs from 0
/// to 1 over that charge.
#[derive(Clone, Debug)]
pub(crate) struct FittedOcv {
    /// `[soc, volts]`.
    pub points: Vec<[f64; 2]>,
    /// The SOC is `soc0` less the charge taken out over this capacity.
    pub capacity_ah: f64,
    pub soc0: f64,
}

/// Coefficients by column whose constant, charge and hat entries are the OCV correction.
///
/// The fit itself needs only the sum of the nuisance terms. Slow decays and the drift can cancel an
/// offset of any size, and in a steady discharge a slope too, so those are found again without them.
fn correction(block: &Block, linear: &Linearised, level: usize) -> Vec<f64> {
    let (design, total) = (&block.design, &block.total);
    let nuisance = block.nuisance(level);
    let fitted = block.coefficients(level, Some(linear.cell), &linear.weights);
    let of_charge = |column: usize| column == design.charge() || design.hats(level).contains(&column);
    let of_ocv = |column: usize| column == design.constant() || of_charge(column);
    // Each pivot is what is left of a column by those before it: with the functions of time, and without.
    let places: Vec<usize> = (0..nuisance.len()).filter(|&place| of_ocv(nuisance[place])).collect();
    let alone = Cholesky::new(places.len(), |i, j| total.row(nuisance[places[i]])[nuisance[places[j]]]);
    let separable = places
        .iter()
        .enumerate()
        .all(|(k, &place)| (block.factor.row(place)[place] / alone.row(k)[k]).powi(2) > SEPARABLE);
    let fast = |column: usize| {
        design.decays().any(|(decay, tau_s)| decay == column && tau_s < design.stretch.duration_s() / 30.0)
    };
    let free = |&column: &usize| {
        column == design.constant()
            || fast(column)
            || if separable { column == design.time() } else { of_charge(column) }
    };
    let columns: Vec<usize> = nuisance.iter().copied().filter(free).collect();

    // The charge is a feature too, and a series capacitor is not part of the OCV.
    let mut circuit = vec![0.0; block.inner()];
    block.features().iter().zip(&linear.weights).for_each(|(&column, &weight)| circuit[column] = weight);
    let mut coefficients = vec![0.0; block.inner()];
    for &column in nuisance.iter().filter(|&&column| separable && of_charge(column)) {
        coefficients[column] = fitted[column] - circuit[column];
        circuit[column] = fitted[column];
    }
    let mut explained = vec![0.0; block.inner()];
    combine(block.arch(), &circuit, total.square_block(), &mut explained);
    let mut found: Vec<f64> =
        columns.iter().map(|&column| total.row(block.target(linear.cell))[column] - explained[column]).collect();
    Cholesky::new(columns.len(), |i, j| total.row(columns[i])[columns[j]]).solve(&mut found);
    columns
        .iter()
        .zip(found)
        .filter(|&(&column, _)| of_ocv(column))
        .for_each(|(&column, value)| coefficients[column] = value);
    coefficients
}

/// The SOC at zero charge, and the capacity in ampere-seconds.
fn soc_scale(trace: &Trace) -> (f64, f64) {
    let stretch = trace.stretch;
    let [low, high] = stretch.charge_range_as;
    let [most, least] = match trace.soc {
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
fn given(trace: &Trace, segments: usize, (soc0, capacity_as): (f64, f64)) -> Vec<[f64; 2]> {
    let [low, high] = trace.stretch.charge_range_as;
    let mut charges: Vec<f64> = (0..=segments).map(|k| low + (high - low) * k as f64 / segments as f64).collect();
    let Some(curve) = trace.curve else { return charges.into_iter().map(|charge| [charge, trace.level_v]).collect() };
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

fn soc_range(trace: &Trace) -> Option<[f64; 2]> {
    match trace.soc {
        Soc::Unknown => None,
        Soc::Counted { soc0, capacity_as } => {
            Some(trace.stretch.charge_range_as.map(|charge| soc0 - charge / capacity_as))
        }
        Soc::Logged(soc) => {
            let counts = |k: &usize| trace.stretch.weight.as_ref().is_none_or(|weight| weight[*k] > 0.0);
            Some(range((0..soc.len()).filter(counts).map(|k| soc[k])).into())
        }
    }
}

/// The OCV over the stretch that moves the most charge.
pub(super) fn summarise(case: &Case, linear: &Linearised, level: usize, warnings: &mut Vec<Warning>) -> OcvSummary {
    let traces = &case.voltage.traces;
    let moved = |k: usize| {
        if linear.blocks[k].total.rows == 0 {
            -1.0
        } else {
            traces[k].stretch.charge_range_as[1] - traces[k].stretch.charge_range_as[0]
        }
    };
    let widest = (0..traces.len()).max_by(|&a, &b| moved(a).total_cmp(&moved(b))).unwrap_or(0);
    let (block, trace) = (&linear.blocks[widest], &traces[widest]);
    let segments = block.design.hats(level).len() + 1;
    let coefficients = correction(block, linear, level);
    let (soc0, capacity_as) = soc_scale(trace);
    let mut by_charge = given(trace, segments, (soc0, capacity_as));
    // The columns model a drop, so the correction is their opposite.
    let drops_v = block.design.of_charge(&coefficients, &by_charge.iter().map(|point| point[0]).collect::<Vec<_>>());
    by_charge.iter_mut().zip(&drops_v).for_each(|(point, drop_v)| point[1] -= drop_v);
    let (full, empty) = (by_charge[0], by_charge[by_charge.len() - 1]);
    let (soc_min, soc_max) = range(traces.iter().filter_map(soc_range).flatten());

    if let Some(curve) = trace.curve {
        let [low, high] = curve.soc_range();
        if soc_min < low - 0.005 || soc_max > high + 0.005 {
            let message = format!(
                "the SOC runs from {soc_min:.3} to {soc_max:.3}, outside the OCV table ({low:.3} to {high:.3}), whose ends were extended; check --soc0, --capacity and --discharge"
            );
            warnings.push(Warning::new("ocv_range", message));
        }
        let (least_v, most_v) = range(drops_v.iter().map(|drop_v| -drop_v));
        let shift_v = least_v.max(0.0).min(most_v);
        if shift_v.abs() > 0.03 * trace.level_v.abs() {
            let message = format!(
                "the OCV curve had to be moved by {shift_v:.3} V; check that it and --soc0 belong to this battery"
            );
            warnings.push(Warning::new("ocv_mismatch", message));
        } else if most_v - least_v > 0.02 * trace.level_v.abs() {
            let message = format!(
                "the OCV correction changes by {:.3} V over the log: the curve or the capacity is wrong, or the circuit does not hold over hours (a CPE never saturates); do not predict a long discharge with it",
                most_v - least_v
            );
            warnings.push(Warning::new("ocv_reshaped", message));
        }
    } else {
        let missing = if case.frame.plan.cell.ocv.is_some() {
            "the OCV curve cannot be used without --capacity"
        } else {
            "no OCV curve was given (--ocv)"
        };
        warnings.push(Warning::new(
            "ocv_estimated",
            format!("{missing}, so it was estimated against charge from the log itself"),
        ));
    }
    let slope_v_per_ah = Some(3600.0 * (full[1] - empty[1]) / (empty[0] - full[0])).filter(|slope| slope.is_finite());
    let swing = (full[1] - empty[1]) / trace.level_v.abs();
    if swing < -1e-3 {
        let message = "the fitted OCV rises as the cell discharges, which no cell does: the circuit's slow response takes too much (a CPE never saturates), so do not predict a long discharge with it";
        warnings.push(Warning::new("ocv_slope", message));
    }
    if soc_max - soc_min > 0.3 || (!soc_max.is_finite() && swing > 0.1) {
        let message = "the log covers much of the cell's charge, and parameters change with SOC: these are an average, and `ecmfit track --soc-step 0.1` resolves them";
        warnings.push(Warning::new("wide_soc_range", message));
    }
    OcvSummary {
        estimated: trace.curve.is_none(),
        soc0: traces[0].soc(0),
        soc_min: soc_min.is_finite().then_some(soc_min),
        soc_max: soc_max.is_finite().then_some(soc_max),
        slope_v_per_ah,
        segments,
        fitted: FittedOcv {
            points: by_charge.iter().map(|&[charge_as, volts]| [soc0 - charge_as / capacity_as, volts]).collect(),
            capacity_ah: capacity_as / 3600.0,
            soc0,
        },
    }
}
