//! The pack's SOC and the OCV's slope in each slot. Together they convert a cell's voltage offset into a difference of
//! SOC.
//!
//! They come from the fitted OCV curve, or from a straight line if there is none.

use crate::data::OcvCurve;
use crate::health::digest::Digest;
use crate::health::result::{Basis, Health};
use crate::health::slots::Slot;
use crate::numeric::finite_median;

/// From empty to full, a cell's voltage rises by about this share. It sets the SOC's scale if no capacity does. On a
/// flat curve, a unit of that scale is too much charge, so faults are missed rather than invented.
const VOLTAGE_SWING: f64 = 0.27;
/// The OCV's slope is a secant over this much SOC each way, which is about how far cells are apart.
const SLOPE_HALF_WIDTH: f64 = 0.04;
/// A slope is at least this share of the straight line's.
const MIN_SLOPE_SHARE: f64 = 0.05;
/// A slot that was logged for this long has about half of the weight of a whole one.
const HALF_WEIGHT_S: f64 = 300.0;

/// What all cells share in one slot.
#[derive(Clone, Copy)]
pub(super) struct Conditions {
    pub time_s: f64,
    pub weight: f64,
    /// The pack's SOC, counted from mid SOC.
    pub soc: f64,
    /// The slope of one cell's OCV, in volts for each unit of SOC.
    pub slope_v: f64,
    /// The mean current times a typical cell's resistance.
    pub drop_v: f64,
    /// The mean magnitude of the current times that resistance.
    pub abs_drop_v: f64,
}

pub(super) struct Gauge {
    /// The conditions of each slot.
    pub conditions: Vec<Conditions>,
    /// The charge of one unit of SOC, if there is a fitted curve.
    pub ah_per_soc: Option<f64>,
    /// Whether that charge is an estimated or a rated capacity, so that the SOC can be reported in points.
    pub has_capacity: bool,
    /// The median of the slots' slopes.
    pub slope_v: f64,
    /// The mean cell's resistance to a change of current from one minute to the next.
    pub resistance_ohm: f64,
}

/// Inverts a rising curve by linear interpolation, within its range.
fn soc_at(curve: &OcvCurve, voltage_v: f64) -> f64 {
    let points = curve.points();
    let above = points.partition_point(|point| point[1] < voltage_v).clamp(1, points.len() - 1);
    let [low_soc, low_v] = points[above - 1];
    let [high_soc, high_v] = points[above];
    let share = ((voltage_v - low_v) / (high_v - low_v).max(f64::MIN_POSITIVE)).clamp(0.0, 1.0);
    low_soc + (high_soc - low_soc) * share
}

fn secant_slope(curve: &OcvCurve, soc: f64, half_width: f64) -> f64 {
    let [lowest, highest] = curve.soc_range();
    let low = (soc - half_width).max(lowest);
    let high = (soc + half_width).min(highest);
    (curve.voltage_v(high) - curve.voltage_v(low)) / (high - low)
}

impl Gauge {
    pub fn new(digest: &Digest, health: &Health) -> Self {
        let slots = &digest.slots;
        let median_excitation_a2 = finite_median(slots.iter().map(|slot| slot.excitation_a2));
        let excited = slots.iter().filter(|slot| slot.excitation_a2 >= median_excitation_a2);
        let resistance_ohm = finite_median(excited.map(|slot| slot.resistance_ohm)).max(0.0);
        let cell_v = finite_median(slots.iter().map(|slot| slot.voltage_v));
        let nominal_slope_v = VOLTAGE_SWING * cell_v;
        let linear_conditions = |slot: &Slot| Conditions {
            time_s: 0.5 * (slot.start_s + slot.end_s),
            weight: slot.logged_s / (slot.logged_s + HALF_WEIGHT_S),
            soc: (slot.voltage_v + resistance_ohm * slot.current_a - cell_v) / nominal_slope_v,
            slope_v: nominal_slope_v,
            drop_v: resistance_ohm * slot.current_a,
            abs_drop_v: resistance_ohm * slot.abs_current_a,
        };
        let conditions = slots.iter().map(linear_conditions).collect();
        let mut gauge =
            Self { conditions, ah_per_soc: None, has_capacity: false, slope_v: nominal_slope_v, resistance_ohm };
        if let Ok(curve) = OcvCurve::try_from(health.ocv.clone())
            && let Some(curve_ah) = health.ocv_unit_ah
        {
            gauge.apply_curve(&curve, curve_ah, digest, health);
        }
        gauge
    }

    /// The number of cells in series: the battery's voltage over the mean cell's, in the same hours.
    pub fn cells_in_series(digest: &Digest) -> f64 {
        let ratio = |slot: &Slot| {
            let first = digest.blocks.partition_point(|block| block.end_s() < slot.start_s);
            digest.blocks.get(first).map_or(f64::NAN, |block| block.voltage_v / slot.voltage_v)
        };
        finite_median(digest.slots.iter().map(ratio))
    }

    /// Replaces the straight line by the fitted curve, on which one unit of SOC is `curve_ah`.
    fn apply_curve(&mut self, curve: &OcvCurve, curve_ah: f64, digest: &Digest, health: &Health) {
        let cells = Self::cells_in_series(digest);
        let ir_free_v =
            digest.slots.iter().zip(&self.conditions).map(|(slot, conditions)| slot.voltage_v + conditions.drop_v);
        let socs: Vec<f64> = ir_free_v.map(|volts| soc_at(curve, cells * volts)).collect();
        let median_soc = finite_median(socs.iter().copied());
        let has_estimated_capacity = health.capacity_ah.basis != Basis::Relative && health.capacity_ah.value.is_some();
        let capacity_ah = if has_estimated_capacity { Some(curve_ah) } else { health.given_capacity_ah };
        let [lowest, highest] = curve.soc_range();
        let mean_slope_v = secant_slope(curve, median_soc, highest - lowest) / cells;
        let ah_per_soc = capacity_ah.unwrap_or(curve_ah * self.slope_v / mean_slope_v);
        // One unit of the gauge's SOC is this many units of the curve's SOC.
        let soc_scale = ah_per_soc / curve_ah;
        if !(soc_scale.is_finite() && soc_scale > 0.0 && median_soc.is_finite()) {
            return;
        }
        let middle_soc = if has_estimated_capacity { 0.5f64.clamp(lowest, highest) } else { median_soc };
        for (conditions, soc) in self.conditions.iter_mut().zip(socs) {
            conditions.soc = (soc - middle_soc) / soc_scale;
            conditions.slope_v = (soc_scale * secant_slope(curve, soc, soc_scale * SLOPE_HALF_WIDTH) / cells)
                .max(MIN_SLOPE_SHARE * self.slope_v);
        }
        self.slope_v = finite_median(self.conditions.iter().map(|conditions| conditions.slope_v));
        self.ah_per_soc = Some(ah_per_soc);
        self.has_capacity = capacity_ah.is_some();
    }
}
