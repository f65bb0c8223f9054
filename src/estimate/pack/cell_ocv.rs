//! The OCV's slope and the SOC of a cell that is fitted against the mean cell.

use super::difference::OcvDifference;
use crate::estimate::infer::OcvSummary;
use crate::estimate::prepare::{CellVoltage, Probe, Soc, StretchVoltage, find_soc0};
use crate::numeric::range;

/// Changes the mean cell's summary of the OCV into a cell's. `mean` is the mean cell's voltage.
pub fn move_to_cell(summary: &mut OcvSummary, mean: &CellVoltage, differences: &[OcvDifference]) {
    summary.slope_v_per_ah = match (summary.slope_v_per_ah, added_slope_v_per_ah(differences)) {
        (Some(mean_slope), Some(added_slope)) => Some(mean_slope + added_slope),
        _ => None,
    };

    if !mean.stretches.iter().all(|voltage| matches!(voltage.soc, Soc::Counted { .. })) {
        return;
    }
    let mut socs = Vec::new();
    summary.soc0 = None;
    for differences in by_stretch(differences) {
        let stretch_index = differences[0].stretch;
        let voltage = &mean.stretches[stretch_index];
        let Soc::Counted { soc0: mean_soc0, capacity_as } = voltage.soc else { continue };
        // A start that the user states holds for every cell, until a gap.
        let is_stated = mean.log.settings.cell.soc0.is_some() && !voltage.stretch.history.after_gap;
        let soc0 = if is_stated { mean_soc0 } else { soc0_of_cell(voltage, mean_soc0, capacity_as, differences) };
        socs.extend(voltage.stretch.charge_range_as.map(|charge_as| soc0 - charge_as / capacity_as));
        if stretch_index == 0 {
            summary.soc0 = Some(soc0 - voltage.stretch.charge_as[0] / capacity_as);
        }
    }
    let (lowest, highest) = range(socs);
    summary.soc_min = lowest.is_finite().then_some(lowest);
    summary.soc_max = highest.is_finite().then_some(highest);
}

fn by_stretch(differences: &[OcvDifference]) -> impl Iterator<Item = &[OcvDifference]> {
    differences.chunk_by(|a, b| a.stretch == b.stretch)
}

/// The cell's slope of the OCV less the mean cell's. As in a full fit, it is the chord over the stretch that moves the
/// most charge.
fn added_slope_v_per_ah(differences: &[OcvDifference]) -> Option<f64> {
    let chords = by_stretch(differences).filter_map(Chord::new);
    let widest = chords.max_by(|a, b| a.charge_as.total_cmp(&b.charge_as))?;
    let slope_v_per_ah = 3600.0 * widest.fall_v / widest.charge_as;
    slope_v_per_ah.is_finite().then_some(slope_v_per_ah)
}

/// The change of the charge, and the fall of the OCV's difference, from the fullest point of a stretch to its emptiest.
struct Chord {
    charge_as: f64,
    fall_v: f64,
}

impl Chord {
    fn new(differences: &[OcvDifference]) -> Option<Self> {
        let fullest = differences.iter().min_by(|a, b| a.charge_as.total_cmp(&b.charge_as))?;
        let emptiest = differences.iter().max_by(|a, b| a.charge_as.total_cmp(&b.charge_as))?;
        Some(Self { charge_as: emptiest.charge_as - fullest.charge_as, fall_v: fullest.volts - emptiest.volts })
    }
}

/// The SOC at zero charge for which the curve best fits the mean cell's OCV plus the cell's differences from it.
fn soc0_of_cell(mean: &StretchVoltage, mean_soc0: f64, capacity_as: f64, differences: &[OcvDifference]) -> f64 {
    let Some(curve) = mean.curve else { return mean_soc0 };
    let probe = |difference: &OcvDifference| Probe {
        charge_as: difference.charge_as,
        rested_v: curve.voltage_v(mean_soc0 - difference.charge_as / capacity_as) + difference.volts,
    };
    let probes: Vec<Probe> = differences.iter().map(probe).collect();
    find_soc0(curve, capacity_as, &probes, false)
}
