//! The round-trip energy efficiency, in the log's actual use.
//!
//! Dividing the energy out by the energy in would need a log without gaps that ends at the SOC where it began. Instead,
//! each direction's energy is compared with that of the same charge at the OCV:
//!
//! ```text
//! efficiency = (discharged at the terminals / discharged at the OCV) (charged at the OCV / charged at the terminals)
//! ```
//!
//! This takes the coulombic efficiency as 1. A lithium-ion cell gives back all but a thousandth of its charge.

use super::life_fit::LifeFit;
use super::log_normal::LogNormal;

/// The relative error of the loss. The OCV is known only to lie between charge and discharge, and rows miss the
/// current's peaks.
const LOSS_ERROR: f64 = 0.1;
/// The rarer direction must have this share of the other's energy.
const MIN_ENERGY_SHARE: f64 = 0.1;

/// One direction's energy.
#[derive(Default)]
struct Energy {
    at_terminals_wh: f64,
    at_ocv_wh: f64,
}

/// `None` if the log has almost only one direction, or shows no loss.
pub(super) fn round_trip_efficiency(fit: &LifeFit) -> Option<LogNormal> {
    let mut charged = Energy::default();
    let mut discharged = Energy::default();
    for (stretch, trace) in fit.objective.stretches.iter().zip(&fit.traces) {
        for (block, &soc) in stretch.blocks.iter().zip(&trace.socs).filter(|(block, _)| !block.voltage_v.is_nan()) {
            let ocv_v = fit.curve.voltage_v(soc);
            charged.at_terminals_wh += block.throughput.charged_wh;
            charged.at_ocv_wh += block.throughput.charged_ah * ocv_v;
            discharged.at_terminals_wh += block.throughput.discharged_wh;
            discharged.at_ocv_wh += block.throughput.discharged_ah * ocv_v;
        }
    }
    let has_both =
        charged.at_ocv_wh.min(discharged.at_ocv_wh) > MIN_ENERGY_SHARE * charged.at_ocv_wh.max(discharged.at_ocv_wh);
    let ln = (discharged.at_terminals_wh / discharged.at_ocv_wh * charged.at_ocv_wh / charged.at_terminals_wh).ln();
    (has_both && ln < 0.0).then(|| LogNormal::new(ln, (LOSS_ERROR * ln).powi(2)))
}
