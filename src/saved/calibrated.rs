//! What a model of format 2 adds: maps over SOC, temperature and current.

use serde::{Deserialize, Serialize};

use super::coverage::{Coverage, Sample};
use crate::data::OcvCurve;
use crate::model::Discretisation;
use crate::model::mapped::{Inputs, Maps, Start, Stepper};
use crate::numeric::{dot, each};

/// The OCV's slope is taken over this much SOC each way, as a curve from a slow test is rough.
const SECANT: f64 = 0.02;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Calibrated {
    pub maps: Maps,
    pub coverage: Coverage,
    /// Whether its logs had one.
    pub has_temperature: bool,
    /// How far a Thevenin circuit is from it on those logs.
    pub as_thevenin: Loss,
}

/// A difference of voltages: over the logs, and the most that it can ever be.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Loss {
    pub rms_v: f64,
    pub max_v: f64,
}

/// The maps with what they need to be run.
#[derive(Clone, Copy)]
pub(crate) struct MappedCell<'a> {
    pub maps: &'a Maps,
    /// Without the maps' correction.
    pub ocv: &'a OcvCurve,
    pub capacity_ah: f64,
    pub rule: Discretisation,
}

/// An RC pair, or with a `tau_s` of 0 the series resistance.
#[derive(Clone, Copy)]
pub(crate) struct Branch {
    pub tau_s: f64,
    pub ohms: f64,
}

pub(crate) fn secant_v(ocv_v: impl Fn(f64) -> f64, soc: f64) -> f64 {
    (ocv_v(soc + SECANT) - ocv_v(soc - SECANT)) / (2.0 * SECANT)
}

impl Calibrated {
    pub fn new(maps: Maps, coverage: Coverage, has_temperature: bool) -> Self {
        Self { maps, coverage, has_temperature, as_thevenin: Loss::default() }
    }
}

impl MappedCell<'_> {
    /// At each sample of a run, from rest.
    pub fn voltages_v(self, run: &[Sample]) -> Vec<f64> {
        let start = Start::at_rest(self.maps, run[0].soc);
        let mut stepper = Stepper::new(self.maps, self.ocv, self.capacity_ah, self.rule, &start);
        let step = |&Sample { time_s, current_a, soc, temperature_c }| {
            stepper.step(Inputs { time_s, current_a, soc, temperature_c, soc_offset: 0.0 })
        };
        run.iter().map(step).collect()
    }

    /// The Thevenin circuit at one point.
    pub fn branches(self, soc: f64, temperature_c: f64, current_a: f64) -> Vec<Branch> {
        let (basis, mut branches) =
            (self.maps.basis(soc, temperature_c, current_a), vec![Branch { tau_s: 0.0, ohms: 0.0 }]);
        let own = self.maps.resistances.iter().map(|own| (own.tau_s, self.maps.ohms(own, &basis, current_a)));
        for (tau_s, ohms) in own {
            match branches.iter_mut().find(|branch| branch.tau_s.total_cmp(&tau_s).is_eq()) {
                Some(branch) => branch.ohms += ohms,
                None => branches.push(Branch { tau_s, ohms }),
            }
        }
        branches
    }

    /// What the hysteresis adds to the voltage over some runs. A Thevenin circuit has all else.
    pub fn loss_as_thevenin(self, runs: &[Vec<Sample>]) -> Loss {
        let mut without = self.maps.clone();
        without.hysteresis.volts.fill(0.0);
        let of_run = |run: &Vec<Sample>| -> Vec<f64> {
            let plain_v = MappedCell { maps: &without, ..self }.voltages_v(run);
            self.voltages_v(run).iter().zip(plain_v).map(|(whole_v, plain_v)| whole_v - plain_v).collect()
        };
        let differences = each(runs.iter().collect(), of_run).concat();
        let rms_v = (dot(&differences, &differences) / differences.len() as f64).sqrt();
        Loss { rms_v, max_v: self.maps.hysteresis.volts.iter().copied().fold(0.0, f64::max) }
    }
}
