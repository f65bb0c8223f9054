//! What each slot's voltage says of the pack's SOC, and of how many volts a point of SOC is worth there.

use crate::data::OcvCurve;
use crate::health::digest::Digest;
use crate::health::result::{Basis, Health};
use crate::health::slots::Slot;
use crate::numeric::finite_median;

/// From empty to full, a cell's voltage rises by about this share. It sets the SOC's scale where no capacity does. On a
/// flat curve that scale is too long, so fewer faults are found, and not more.
const VOLTAGE_SWING: f64 = 0.27;
/// A slope is taken over so much SOC each way, which is how far cells are apart. It is at least this share of the usual one.
const REACH: f64 = 0.04;
const FLATTEST: f64 = 0.05;
/// A slot that was logged for so long has half of the weight of a whole one.
const HALF_WEIGHT_S: f64 = 300.0;

/// What all cells share in one slot.
#[derive(Clone, Copy)]
pub(super) struct Conditions {
    pub time_s: f64,
    pub weight: f64,
    /// From the middle.
    pub soc: f64,
    /// Of one cell, for a whole unit of SOC.
    pub slope_v: f64,
    /// Across the median cell's resistance: of the mean current, and of its mean size.
    pub drop_v: f64,
    pub drop_size_v: f64,
}

pub(super) struct Gauge {
    pub conditions: Vec<Conditions>,
    /// The charge of one unit of SOC, if the log has given a curve.
    pub ah_per_soc: Option<f64>,
    /// Whether that unit is the capacity.
    pub is_capacity: bool,
    /// The usual one.
    pub slope_v: f64,
    /// The mean cell's, within a minute.
    pub resistance_ohm: f64,
}

/// The SOC at a voltage, kept within a curve that rises.
fn soc_at(curve: &OcvCurve, voltage_v: f64) -> f64 {
    let points = curve.points();
    let above = points.partition_point(|point| point[1] < voltage_v).clamp(1, points.len() - 1);
    let [[low_soc, low_v], [high_soc, high_v]] = [points[above - 1], points[above]];
    low_soc + (high_soc - low_soc) * ((voltage_v - low_v) / (high_v - low_v).max(f64::MIN_POSITIVE)).clamp(0.0, 1.0)
}

fn slope_at(curve: &OcvCurve, soc: f64, reach: f64) -> f64 {
    let [lowest, highest] = curve.soc_range();
    let low = (soc - reach).max(lowest);
    let high = (soc + reach).min(highest);
    (curve.voltage_v(high) - curve.voltage_v(low)) / (high - low)
}

impl Gauge {
    pub fn new(digest: &Digest, health: &Health) -> Self {
        let slots = &digest.slots;
        let usual_a2 = finite_median(slots.iter().map(|slot| slot.excitation_a2));
        let excited = slots.iter().filter(|slot| slot.excitation_a2 >= usual_a2);
        let resistance_ohm = finite_median(excited.map(|slot| slot.resistance_ohm)).max(0.0);
        let cell_v = finite_median(slots.iter().map(|slot| slot.voltage_v));
        let nominal_slope_v = VOLTAGE_SWING * cell_v;
        let on_a_line = |slot: &Slot| Conditions {
            time_s: 0.5 * (slot.start_s + slot.end_s),
            weight: slot.logged_s / (slot.logged_s + HALF_WEIGHT_S),
            soc: (slot.voltage_v + resistance_ohm * slot.current_a - cell_v) / nominal_slope_v,
            slope_v: nominal_slope_v,
            drop_v: resistance_ohm * slot.current_a,
            drop_size_v: resistance_ohm * slot.abs_current_a,
        };
        let conditions = slots.iter().map(on_a_line).collect();
        let mut gauge =
            Self { conditions, ah_per_soc: None, is_capacity: false, slope_v: nominal_slope_v, resistance_ohm };
        if let Some((curve, curve_ah)) = OcvCurve::try_from(health.ocv.clone()).ok().zip(health.ocv_unit_ah) {
            gauge.follow(&curve, curve_ah, digest, health);
        }
        gauge
    }

    /// The battery's voltage over the mean cell's, in the same hours.
    pub fn cells_in_series(digest: &Digest) -> f64 {
        let ratio = |slot: &Slot| {
            let first = digest.blocks.partition_point(|block| block.end_s() < slot.start_s);
            digest.blocks.get(first).map_or(f64::NAN, |block| block.voltage_v / slot.voltage_v)
        };
        finite_median(digest.slots.iter().map(ratio))
    }

    /// Takes the SOCs and the slopes from the curve that was learnt, on which a unit of SOC is `curve_ah`.
    fn follow(&mut self, curve: &OcvCurve, curve_ah: f64, digest: &Digest, health: &Health) {
        let cells = Self::cells_in_series(digest);
        let ir_free_v =
            digest.slots.iter().zip(&self.conditions).map(|(slot, conditions)| slot.voltage_v + conditions.drop_v);
        let socs: Vec<f64> = ir_free_v.map(|volts| soc_at(curve, cells * volts)).collect();
        let usual_soc = finite_median(socs.iter().copied());
        let is_true_scale = health.capacity_ah.basis != Basis::Relative && health.capacity_ah.value.is_some();
        let capacity_ah = if is_true_scale { Some(curve_ah) } else { health.given_capacity_ah };
        let [lowest, highest] = curve.soc_range();
        let mean_slope_v = slope_at(curve, usual_soc, highest - lowest) / cells;
        let ah_per_soc = capacity_ah.unwrap_or(curve_ah * self.slope_v / mean_slope_v);
        // Units of the curve's SOC for one of ours.
        let stretch = ah_per_soc / curve_ah;
        if !(stretch.is_finite() && stretch > 0.0 && usual_soc.is_finite()) {
            return;
        }
        let middle = if is_true_scale { 0.5f64.clamp(lowest, highest) } else { usual_soc };
        for (conditions, soc) in self.conditions.iter_mut().zip(socs) {
            conditions.soc = (soc - middle) / stretch;
            conditions.slope_v = (stretch * slope_at(curve, soc, stretch * REACH) / cells).max(FLATTEST * self.slope_v);
        }
        self.slope_v = finite_median(self.conditions.iter().map(|conditions| conditions.slope_v));
        self.ah_per_soc = Some(ah_per_soc);
        self.is_capacity = capacity_ah.is_some();
    }
}
