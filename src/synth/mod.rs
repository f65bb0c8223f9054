//! Synthetic logs: a simulated cell that provides frequency containment reserve, seen through sensors.

mod config;
mod euler;
mod frequency;
mod sensor;

use std::collections::BTreeMap;

use serde::Serialize;

use crate::data::{Cell, Log, OcvCurve};
use crate::error::{Error, Result, input};
use crate::estimate::Estimate;
use crate::model::{Circuit, Elements};

pub(crate) use config::SynthConfig;

/// The paper's cell, for what the config leaves open.
const PAPER_OCV: [[f64; 2]; 2] = [[0.0, 3.18], [1.0, 4.18]];
const PAPER_CAPACITY_AH: f64 = 60.0;
const PAPER_SOC0: f64 = 0.55;
const PAPER_PARAMETERS: [(&str, f64); 3] = [("R0", 1.4e-3), ("CPE1.Q", 22281.0), ("CPE1.phi", 0.52)];

/// A simulated log, and what it was made from.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Synthetic {
    /// What the sensors recorded.
    pub log: Log,
    /// Each cell's true parameters by name, at the first sample.
    pub truth: Vec<BTreeMap<String, f64>>,
}

/// A fit of a simulated cell, beside the truth.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Demo {
    /// The true parameters by name.
    pub truth: BTreeMap<String, f64>,
    /// What the fit found.
    #[serde(flatten)]
    pub estimate: Estimate,
    /// What it was given.
    #[serde(skip)]
    pub log: Log,
}

/// The store of charge behind the circuit.
struct Reservoir {
    ocv: OcvCurve,
    capacity_as: f64,
    soc0: f64,
}

/// The true current and voltages, before any sensor.
pub(crate) struct Plant {
    config: SynthConfig,
    current_a: Vec<f64>,
    voltages_v: Vec<Vec<f64>>,
    truth: Vec<BTreeMap<String, f64>>,
}

impl Plant {
    pub fn simulate(config: &SynthConfig, cell: &Cell, fitted_circuit: &str, elements: &Elements) -> Result<Self> {
        config.check()?;
        let circuit = Circuit::parse(config.circuit.as_deref().unwrap_or(fitted_circuit), elements)?;
        config.truth.check_names("synth.truth", &circuit.names)?;
        let value = |name: &String| {
            let paper = PAPER_PARAMETERS.iter().find(|(known, _)| known == name).map(|&(_, value)| value);
            config
                .truth
                .get(name)
                .or(paper)
                .ok_or_else(|| input!("simulating {} needs a value for `synth.truth.{name}`", circuit.text))
        };
        let values = circuit.names.iter().map(value).collect::<Result<Vec<f64>>>()?;
        circuit.check_values("synth.truth", &values)?;
        let reservoir = Reservoir {
            ocv: cell.ocv.clone().map_or_else(|| OcvCurve::try_from(PAPER_OCV.to_vec()), Ok)?,
            capacity_as: 3600.0 * config.capacity_ah.or(cell.capacity_ah).unwrap_or(PAPER_CAPACITY_AH),
            soc0: config.soc0.or(cell.soc0).unwrap_or(PAPER_SOC0),
        };
        let power_w = frequency::power_w(config)?;
        let (current_a, voltage_v) = euler::simulate(config, &reservoir, &circuit, &values, &power_w)?;
        let truth = vec![circuit.names.iter().cloned().zip(values).collect()];
        Ok(Self { config: config.clone(), current_a, voltages_v: vec![voltage_v], truth })
    }

    /// The log that perfect sensors give.
    pub fn clean(&self) -> Synthetic {
        let config = SynthConfig { noise: false, ..self.config.clone() };
        Synthetic { log: sensor::measure(&config, &self.current_a, &self.voltages_v, 0), truth: self.truth.clone() }
    }

    pub fn voltage_noise_v(&self) -> f64 {
        if self.config.noise { self.config.voltage_noise_v } else { 0.0 }
    }

    /// The log that the sensors give in one run. Each run has noise of its own.
    pub fn measure(&self, run: u64) -> Synthetic {
        Synthetic {
            log: sensor::measure(&self.config, &self.current_a, &self.voltages_v, run),
            truth: self.truth.clone(),
        }
    }
}

/// The current at which a source `emf_v` behind `resistance_ohm` gives `power_w`.
fn current_for_power(power_w: f64, emf_v: f64, resistance_ohm: f64) -> Result<f64> {
    let discriminant = emf_v * emf_v - 4.0 * resistance_ohm * power_w;
    if discriminant >= 0.0 && emf_v > 0.0 {
        Ok(2.0 * power_w / (emf_v + discriminant.sqrt()))
    } else {
        Err(input!("the simulated cell cannot give {power_w:.1} W; lower `synth.droop_w_per_hz`"))
    }
}

fn out_of_charge(soc: f64, time_s: f64) -> Error {
    let state = if soc < 0.0 { "empty" } else { "full" };
    input!("the simulated cell is {state} after {time_s:.0} s; shorten the run, or lower `synth.droop_w_per_hz`")
}
