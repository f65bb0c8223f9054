//! The fitted open-circuit voltage: the user's curve, if there is one, plus the piecewise-linear correction.
//!
//! The correction's weights are nuisance parameters, which the fit projected out. They are recovered here by
//! back-substitution, for the stretch that moves the most charge.

use faer::MatMut;

use super::result::{FittedOcv, OcvSummary};
use crate::estimate::prepare::{Soc, StretchVoltage};
use crate::estimate::problem::Linearised;
use crate::estimate::terms::Terms;
use crate::numeric::{Cholesky, range, set_product};

/// A function of charge is separable from time if the decays and the drift leave this share of its variance
/// unexplained. That is the inverse of its variance inflation factor.
const MIN_SEPARABLE_SHARE: f64 = 0.01;
/// A decay is brief if its stretch lasts this many time constants. It then cannot imitate an offset or a slope.
const BRIEF_DECAY_RATIO: f64 = 30.0;

/// The fitted OCV over the stretch that moves the most charge, with what its warnings need.
pub struct StretchOcv<'a> {
    pub summary: OcvSummary,
    pub voltage: &'a StretchVoltage<'a>,
    /// The lowest value of the correction that was added to the user's curve.
    pub min_correction_v: f64,
    /// The highest value of that correction.
    pub max_correction_v: f64,
    /// By how much the OCV falls from its fullest end to its emptiest.
    pub fall_v: f64,
}

/// A point of the OCV against the charge that has been taken out.
#[derive(Clone, Copy)]
struct Knot {
    charge_as: f64,
    ocv_v: f64,
}

/// The map from charge to SOC: `soc = soc0 - charge_as / capacity_as`.
#[derive(Clone, Copy)]
struct SocScale {
    soc0: f64,
    capacity_as: f64,
}

impl SocScale {
    /// A logged SOC is matched at the stretch's extremes of charge. An unknown one runs from 1 to 0 between them.
    fn new(voltage: &StretchVoltage) -> Self {
        let stretch = voltage.stretch;
        let [low_as, high_as] = stretch.charge_range_as;
        let (fullest_soc, emptiest_soc) = match voltage.soc {
            Soc::Counted { soc0, capacity_as } => return Self { soc0, capacity_as },
            Soc::Logged(soc) => {
                let soc_at = |charge_as: f64| {
                    let sample = stretch.charge_as.iter().position(|value| value.total_cmp(&charge_as).is_eq());
                    soc[sample.unwrap_or(0)]
                };
                (soc_at(low_as), soc_at(high_as))
            }
            Soc::Unknown => (1.0, 0.0),
        };
        let capacity_as = (high_as - low_as).max(f64::MIN_POSITIVE) / (fullest_soc - emptiest_soc).max(1e-9);
        Self { soc0: fullest_soc + low_as / capacity_as, capacity_as }
    }

    fn soc(self, charge_as: f64) -> f64 {
        self.soc0 - charge_as / self.capacity_as
    }

    fn charge_as(self, soc: f64) -> f64 {
        (self.soc0 - soc) * self.capacity_as
    }
}

pub fn fitted_ocv<'a>(model: &'a Linearised) -> StretchOcv<'a> {
    let stretches = &model.voltage.stretches;
    let widest = widest_stretch(model);
    let voltage = &stretches[widest];
    let terms = model.compressed.design.terms(voltage.stretch);
    let segments = terms.ocv.segments(model.segments).count();

    let scale = SocScale::new(voltage);
    let mut knots = uncorrected_knots(voltage, segments, scale);
    let charges_as: Vec<f64> = knots.iter().map(|knot| knot.charge_as).collect();
    // The columns model a drop, so the correction is their opposite.
    let drops_v = terms.ocv.at(&correction_weights(model, widest, &terms), &charges_as);
    for (knot, drop_v) in knots.iter_mut().zip(&drops_v) {
        knot.ocv_v -= drop_v;
    }
    let (min_correction_v, max_correction_v) = range(drops_v.iter().map(|drop_v| -drop_v));

    let fullest = knots[0];
    let emptiest = knots[knots.len() - 1];
    let fall_v = fullest.ocv_v - emptiest.ocv_v;
    let slope_v_per_ah = 3600.0 * fall_v / (emptiest.charge_as - fullest.charge_as);
    let (soc_min, soc_max) = range(stretches.iter().filter_map(soc_extremes).flatten());
    let summary = OcvSummary {
        estimated: voltage.curve.is_none(),
        soc0: stretches[0].soc(0),
        soc_min: if_finite(soc_min),
        soc_max: if_finite(soc_max),
        slope_v_per_ah: if_finite(slope_v_per_ah),
        segments,
        fitted: FittedOcv {
            points: knots.iter().map(|knot| [scale.soc(knot.charge_as), knot.ocv_v]).collect(),
            capacity_ah: scale.capacity_as / 3600.0,
            soc0: scale.soc0,
        },
    };
    StretchOcv { summary, voltage, min_correction_v, max_correction_v, fall_v }
}

fn if_finite(value: f64) -> Option<f64> {
    value.is_finite().then_some(value)
}

/// The index of the stretch that moves the most charge, among those that have rows in the fit.
fn widest_stretch(model: &Linearised) -> usize {
    let stretches = &model.voltage.stretches;
    let moved_as = |k: usize| {
        let [low_as, high_as] = stretches[k].stretch.charge_range_as;
        if model.compressed.sums.parts[k].rows == 0 { -1.0 } else { high_as - low_as }
    };
    (0..stretches.len()).max_by(|&a, &b| moved_as(a).total_cmp(&moved_as(b))).unwrap_or(0)
}

/// The weights of the OCV correction's columns in one stretch: the offset, and then the functions of charge.
///
/// The fit determines only the sum of the nuisance terms. Slow decays and the drift can cancel an offset of any size,
/// and in a steady discharge a slope too. So the weights that are confounded are fitted again without the slow decays.
fn correction_weights(model: &Linearised, stretch: usize, terms: &Terms) -> Vec<f64> {
    let nuisance = &model.compressed.sums.parts[stretch];
    let ocv_columns = terms.ocv_columns(model.segments);
    if ocv_columns.is_empty() {
        return Vec::new();
    }
    let count = ocv_columns.end;
    let offset_column = ocv_columns.start;
    let charge_columns = offset_column + 1..count;
    let lower = nuisance.factor.leading(count);
    let mut gram = vec![0.0; count * count];
    let mut gram = MatMut::from_column_major_slice_mut(&mut gram, count, count);
    set_product(gram.as_mut(), lower, lower.transpose());

    // A squared Cholesky pivot is the part of a column that those before it do not explain. In `lower` they include the
    // functions of time, and in `ocv_only` they do not.
    let ocv_only = Cholesky::new(ocv_columns.len(), |i, j| gram[(offset_column + i, offset_column + j)]);
    let unexplained_share =
        |k: usize| (lower[(k, k)] / ocv_only.lower()[(k - offset_column, k - offset_column)]).powi(2);
    let is_separable = charge_columns.clone().all(|k| unexplained_share(k) > MIN_SEPARABLE_SHARE);

    let mut refitted = vec![offset_column];
    let brief_s = model.voltage.stretches[stretch].stretch.duration_s() / BRIEF_DECAY_RATIO;
    for (column, &tau_s) in terms.initial_states.taus_s.iter().enumerate() {
        if tau_s < brief_s {
            refitted.push(column);
        }
    }
    // Separable functions of charge keep their weights. Otherwise they are fitted again, in place of the drift.
    let kept = if is_separable {
        refitted.extend(terms.drift_columns());
        charge_columns
    } else {
        refitted.extend(charge_columns);
        0..0
    };

    let mut weights = nuisance.solve(count, model.target, &model.weights);
    let products = nuisance.products_with_residual(count, model.target, &model.weights);
    let right_hand_side =
        |&column: &usize| products[column] - kept.clone().map(|k| gram[(column, k)] * weights[k]).sum::<f64>();
    let mut solution: Vec<f64> = refitted.iter().map(right_hand_side).collect();
    Cholesky::new(refitted.len(), |i, j| gram[(refitted[i], refitted[j])]).solve(&mut solution);
    for (&column, weight) in refitted.iter().zip(solution) {
        weights[column] = weight;
    }
    weights.split_off(offset_column)
}

/// The OCV before its correction, at each knot of the correction and of the user's curve. It is flat if there is no
/// curve.
fn uncorrected_knots(voltage: &StretchVoltage, segments: usize, scale: SocScale) -> Vec<Knot> {
    let [low_as, high_as] = voltage.stretch.charge_range_as;
    let mut charges_as: Vec<f64> =
        (0..=segments).map(|k| low_as + (high_as - low_as) * k as f64 / segments as f64).collect();
    let Some(curve) = voltage.curve else {
        return charges_as.into_iter().map(|charge_as| Knot { charge_as, ocv_v: voltage.typical_v }).collect();
    };
    for point in curve.points() {
        let charge_as = scale.charge_as(point[0]);
        if charge_as > low_as && charge_as < high_as {
            charges_as.push(charge_as);
        }
    }
    charges_as.sort_by(f64::total_cmp);
    charges_as.dedup_by(|next, before| *next - *before < 1e-9 * (high_as - low_as));
    charges_as.into_iter().map(|charge_as| Knot { charge_as, ocv_v: curve.voltage_v(scale.soc(charge_as)) }).collect()
}

/// The two extremes of a stretch's SOC, in either order. `None` if the SOC is unknown.
fn soc_extremes(voltage: &StretchVoltage) -> Option<[f64; 2]> {
    match voltage.soc {
        Soc::Unknown => None,
        Soc::Counted { soc0, capacity_as } => {
            let scale = SocScale { soc0, capacity_as };
            Some(voltage.stretch.charge_range_as.map(|charge_as| scale.soc(charge_as)))
        }
        Soc::Logged(soc) => {
            let used_samples = (0..soc.len()).filter(|&k| voltage.stretch.weight_of(k) > 0.0);
            let (lowest, highest) = range(used_samples.map(|k| soc[k]));
            Some([lowest, highest])
        }
    }
}
