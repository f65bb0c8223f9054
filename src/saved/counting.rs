//! The SOC along a log for a prediction, by coulomb counting.
//!
//! Each stretch between gaps needs a starting SOC. It is the user's, for the first stretch; or else the one that best
//! fits the measured voltage; or else the last SOC of the stretch before.

use std::ops::Range;

use super::model::{OPEN_FORMAT, Resolved};
use super::voltages::drop_at_half_soc_v;
use crate::data::{Log, OcvCurve};
use crate::error::{Code, Result, Warning, input};
use crate::estimate::{Probe, find_soc0, soc_at_first_row, starts_at_rest};
use crate::numeric::dot;

/// A starting SOC is fitted to at most this many voltages of its stretch.
const MAX_PROBES: usize = 256;

impl Resolved<'_> {
    /// The SOC at a stretch's first row with which the OCV best fits the measured voltage plus the model's drop. `None`
    /// if the stretch has no voltage.
    fn soc_from_voltage(
        &self,
        log: &Log,
        stretch: Range<usize>,
        charge_as: &[f64],
        ocv: &OcvCurve,
        capacity_as: f64,
    ) -> Option<f64> {
        let voltage_v = &log.channels.first()?.voltage_v[stretch.clone()];
        let drop_v = match self.cell() {
            Some(cell) => drop_at_half_soc_v(cell, log, stretch.clone()),
            None => self.point_drop_v(self.values.len() / 2, log, &[], stretch.clone()),
        };
        let rows_with_voltage = (0..stretch.len()).filter(|&k| !voltage_v[k].is_nan());
        let probe = |k: usize| Probe { charge_as: charge_as[k], rested_v: voltage_v[k] + drop_v[k] };
        let probes: Vec<Probe> = rows_with_voltage.step_by(stretch.len().div_ceil(MAX_PROBES)).map(probe).collect();
        if probes.is_empty() {
            return None;
        }
        let current_a = &log.current_a[stretch];
        let rms_current_a = (dot(current_a, current_a) / current_a.len() as f64).sqrt();
        // A rest at the start is used as the model's calibration used it. The earlier formats ignore it, which keeps
        // their predictions stable.
        let at_rest = self.model.format == OPEN_FORMAT && starts_at_rest(current_a.iter().copied(), rms_current_a);
        Some(find_soc0(ocv, capacity_as, &probes, at_rest))
    }

    /// The SOC at each row. `soc0` is the user's starting SOC.
    pub(super) fn counted_soc(
        &self,
        log: &Log,
        soc0: Option<f64>,
        ocv: &OcvCurve,
        capacity_as: f64,
        warnings: &mut Vec<Warning>,
    ) -> Result<Vec<f64>> {
        let discretisation = self.model.discretisation;
        let mut user_soc = soc0.and_then(|soc0| soc_at_first_row(log, soc0, capacity_as, discretisation));
        if user_soc.is_none() || !log.gaps.is_empty() {
            let place = if user_soc.is_none() { "at the start, and after any gap," } else { "after each gap" };
            let source = if log.channels.is_empty() {
                "carried on as if no charge had moved"
            } else {
                "taken from the measured voltage"
            };
            warnings.push(Warning::new(Code::SocAssumed, format!("the SOC {place} was {source}")));
        }
        let mut soc: Vec<f64> = Vec::with_capacity(log.len());
        for stretch in log.runs() {
            let charge_as =
                discretisation.charge_as(&log.time_s[stretch.clone()], &log.current_a[stretch.clone()], 0.0);
            let start_soc = if let Some(user_soc) = user_soc.take() {
                user_soc
            } else if let Some(fitted_soc) = self.soc_from_voltage(log, stretch, &charge_as, ocv, capacity_as) {
                fitted_soc
            } else if let Some(&last_soc) = soc.last() {
                last_soc
            } else {
                return Err(input!(
                    "with no voltage to find it from, the starting SOC needs --soc0; the fitted log began at {:.4}",
                    self.model.soc0
                ));
            };
            soc.extend(charge_as.iter().map(|charge| start_soc - charge / capacity_as));
        }
        Ok(soc)
    }
}
