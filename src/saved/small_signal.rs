//! A calibrated model as a plain circuit, which is what its `points` hold and what most exports take.

use std::collections::BTreeMap;

use super::calibrated::{Branch, Calibrated, MappedCell};
use super::coverage::Sample;
use super::model::{FORMAT, MAPPED_FORMAT, Model, Point, Stored};
use crate::data::OcvCurve;
use crate::error::Warning;
use crate::model::Discretisation;

/// What a model has besides its maps.
pub(crate) struct Surroundings {
    pub ocv: OcvCurve,
    pub capacity_ah: f64,
    pub relative_soc: bool,
    pub discretisation: Discretisation,
    pub soc0: f64,
    pub step_s: f64,
    pub duration_s: f64,
    pub settings: String,
    pub warnings: Vec<Warning>,
}

fn point(branches: &[Branch], [soc_min, soc_max]: [f64; 2]) -> Point {
    let stored = |value: f64, unit: &str| Stored { value, unit: unit.to_owned(), std_error: None, identified: true };
    let mut parameters = BTreeMap::new();
    for (k, branch) in branches.iter().enumerate() {
        parameters.insert(format!("R{k}"), stored(branch.ohms, "ohm"));
        parameters.extend((k > 0).then(|| (format!("C{k}"), stored(branch.tau_s / branch.ohms, "F"))));
    }
    Point { soc_min, soc_max, parameters }
}

impl Model {
    /// `runs` are those that it was fitted to.
    pub(crate) fn of_calibration(mut calibrated: Calibrated, own: Surroundings, runs: &[Vec<Sample>]) -> Self {
        let maps = calibrated.maps.clone();
        let cell = MappedCell { maps: &maps, ocv: &own.ocv, capacity_ah: own.capacity_ah, rule: own.discretisation };
        calibrated.as_thevenin = cell.loss_as_thevenin(runs);
        let at = |soc: f64| cell.branches(soc, maps.reference_c, 0.0);
        let points = maps
            .fine_knots
            .0
            .windows(2)
            .map(|pair| point(&at(0.5 * (pair[0] + pair[1])), [pair[0], pair[1]]))
            .collect();
        let correction: Vec<[f64; 2]> =
            maps.ocv_knots.0.iter().zip(&maps.ocv_correction_v).map(|(&soc, &volts)| [soc, volts]).collect();
        Self {
            format: MAPPED_FORMAT,
            circuit: "R0".to_owned() + &(1..at(0.5).len()).map(|k| format!("-p(R{k},C{k})")).collect::<String>(),
            elements: BTreeMap::new(),
            points,
            ocv_correction: OcvCurve::try_from(correction).ok(),
            calibrated: Some(calibrated),
            discretisation: own.discretisation,
            capacity_ah: own.capacity_ah,
            relative_soc: own.relative_soc,
            soc0: own.soc0,
            step_s: own.step_s,
            duration_s: own.duration_s,
            ocv: own.ocv,
            settings: own.settings,
            warnings: own.warnings,
        }
    }

    pub(crate) fn mapped_cell(&self) -> Option<MappedCell<'_>> {
        let maps = &self.calibrated.as_ref()?.maps;
        Some(MappedCell { maps, ocv: &self.ocv, capacity_ah: self.capacity_ah, rule: self.discretisation })
    }

    /// A calibrated model's circuit for a small signal at one SOC and temperature. Any other model is as it is.
    pub(crate) fn small_signal(&self, soc: f64, temperature_c: f64) -> Self {
        let of_maps = |cell: MappedCell| vec![point(&cell.branches(soc, temperature_c, 0.0), [soc, soc])];
        Self {
            points: self.mapped_cell().map_or_else(|| self.points.clone(), of_maps),
            calibrated: None,
            format: FORMAT,
            ..self.clone()
        }
    }
}
