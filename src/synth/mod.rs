//! Synthetic logs. A simulated cell provides frequency containment reserve, is cycled or carries a given current, and
//! simulated sensors record it.

mod between;
mod config;
mod cycling;
mod demand;
mod euler;
mod fractional;
mod frequency;
mod life;
mod ocv_shape;
mod pack;
mod profile;
mod sensor;
mod weather;

use std::collections::BTreeMap;

use rayon::prelude::*;
use serde::Serialize;

use crate::data::{Cell, Log};
use crate::error::{Result, Warning, input, require};
use crate::estimate::Estimate;
use crate::memory::require_room;
use crate::model::{Circuit, Elements, SocAndTemperature};

use crate::numeric::add_scaled;

use config::{CAPACITY, CellKind};
use cycling::Cycling;
use demand::{Demand, LoadKind};
use fractional::Convolver;
use ocv_shape::OcvShape;

pub(crate) use config::SynthConfig;
pub(crate) use life::Life;
pub(crate) use profile::CurrentProfile;
pub(crate) use sensor::Sensors;

/// The values of the paper's cell, which are used where the config sets none.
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
    /// The true parameters by name. Interchangeable elements have the labels that the fit gave them.
    pub truth: BTreeMap<String, f64>,
    /// The result of the fit.
    #[serde(flatten)]
    pub estimate: Estimate,
    /// The simulated log that was fitted.
    #[serde(skip)]
    pub log: Log,
    #[serde(skip)]
    pub(crate) has_given_current: bool,
}

impl Demo {
    pub(crate) fn new(config: &SynthConfig, truth: &BTreeMap<String, f64>, estimate: Estimate, log: Log) -> Self {
        let circuit = &estimate.context.circuit;
        let values = circuit.values_in_order(truth);
        let mut truth = truth.clone();
        for (value, counterpart) in values.iter().zip(circuit.counterparts(&values, &estimate.values())) {
            if !value.is_nan() {
                truth.insert(circuit.names[counterpart].clone(), *value);
            }
        }
        Self { truth, estimate, log, has_given_current: config.current.is_some() }
    }
}

/// The current and the voltages as they reach the logger's converters, before any noise.
pub(crate) struct Plant {
    config: SynthConfig,
    current_a: Vec<f64>,
    voltages_v: Vec<Vec<f64>>,
    temperature_c: Option<Vec<f64>>,
    truth: Vec<BTreeMap<String, f64>>,
    life: Life,
    warnings: Vec<Warning>,
}

/// The nominal cell's parameters: those of `synth.truth`, or else the paper's.
fn true_values(config: &SynthConfig, circuit: &Circuit) -> Result<Vec<f64>> {
    config.truth.check_names("synth.truth", &circuit.names)?;
    let mut values = Vec::new();
    for name in &circuit.names {
        let paper_value = PAPER_PARAMETERS.iter().find(|(known, _)| known == name).map(|&(_, value)| value);
        let Some(value) = config.truth.get(name).or(paper_value) else {
            return Err(input!("simulating {} needs a value for `synth.truth.{name}`", circuit.text));
        };
        values.push(value);
    }
    circuit.check_values("synth.truth", &values)?;
    Ok(values)
}

/// The load at each substep, with the OCV curve, the capacity and the starting SOC of the cell that carries it.
fn build_demand(config: &SynthConfig, cell: &Cell, run: u64, warnings: &mut Vec<Warning>) -> Result<Demand> {
    let ocv = match (config.ocv_shape, &cell.ocv) {
        (None, Some(curve)) => curve.clone(),
        (shape, _) => shape.unwrap_or(OcvShape::Straight).curve()?,
    };
    let soc0 = config.soc0.or(cell.soc0).unwrap_or(PAPER_SOC0);
    require!(
        config.cycle_depth <= 0.0 || config.cycle_depth <= soc0,
        "`synth.cycle_depth` is {}, and the cycles start from an SOC of {soc0}; raise `synth.soc0`",
        config.cycle_depth
    );
    let (kind, by_row) = match &config.profile {
        Some(profile) => {
            warnings.extend(profile.warnings.iter().cloned());
            (LoadKind::Current, profile.resampled_a(config.step_s.0, config.warm_up_samples(), config.samples()))
        }
        None => (LoadKind::Power, frequency::power_w(config, warnings)?),
    };
    Ok(Demand {
        load: between::load(config, &by_row, run),
        kind,
        step_s: config.step_s.0 / config.substeps() as f64,
        warm_up: config.warm_up_samples() * config.substeps(),
        ocv,
        capacity_as: 3600.0 * config.capacity_ah.or(cell.capacity_ah).unwrap_or(PAPER_CAPACITY_AH),
        last_capacity_share: config.ageing.get(CAPACITY).unwrap_or(1.0),
        soc0,
        cycling: Cycling { depth: config.cycle_depth, period_s: config.cycle_period.0 },
        soc_band: config.soc_band,
    })
}

impl Plant {
    /// Simulates the cells. `fits` is the number of logs that the caller will fit at once, which takes memory too.
    /// `run` matters only if the plant [differs by run](Self::differs_by_run).
    pub fn simulate(
        config: &SynthConfig,
        cell: &Cell,
        fitted_circuit: &str,
        elements: &Elements,
        fits: usize,
        run: u64,
    ) -> Result<Self> {
        config.check()?;
        require_room(config.peak_bytes(fits), "the simulation", "shorten --duration, or raise `synth.step_s`")?;
        let circuit = Circuit::parse(config.circuit.as_deref().unwrap_or(fitted_circuit), elements)?;
        let values = true_values(config, &circuit)?;
        let mut warnings = config.unused();
        let demand = build_demand(config, cell, run, &mut warnings)?;
        // The nominal cell sets the current, which every cell of the string then carries.
        let convolver = (config.cell == CellKind::Fractional).then(|| Convolver::new(demand.step_s, demand.load.len()));
        let temperature_c = weather::temperature_c(config, &demand);
        let mut run = match &convolver {
            Some(convolver) => fractional::operate(&demand, convolver, &circuit, &values, &temperature_c)?,
            None => euler::operate(config, &demand, &circuit, &values)?,
        };
        weather::add_hysteresis(config, &demand, &run.current_a, &mut run.ocv_v);
        let parts = weather::driven_parts(config, &circuit, &run.current_a, &temperature_c)?;
        let course = SocAndTemperature { soc: &run.soc, temperature_c: &temperature_c };
        let part_convolutions: Vec<_> = convolver
            .iter()
            .flat_map(|convolver| parts.iter().map(|(part, current_a)| convolver.driven_by(part, current_a, course)))
            .collect();
        let drop_v = |values: &[f64]| {
            // Only the Euler cell has no convolutions.
            let Some((first, others)) = part_convolutions.split_first() else {
                return euler::drop_v(config, &circuit, values, &run.current_a);
            };
            let mut total_v = first(values);
            for convolve in others {
                add_scaled(&mut total_v, 1.0, &convolve(values));
            }
            Ok(total_v)
        };
        let voltage_v = |pack::CellParameters { new, aged }: &pack::CellParameters| {
            let new = drop_v(new)?;
            let aged = aged.as_deref().map(drop_v).transpose()?;
            // Ageing interpolates linearly from the new cell's drop to the aged cell's.
            let age = |k: usize| k.saturating_sub(demand.warm_up) as f64 / (new.len() - demand.warm_up - 1) as f64;
            let at = |k: usize| run.ocv_v[k] - new[k] - aged.as_ref().map_or(0.0, |aged| age(k) * (aged[k] - new[k]));
            let voltage_v = between::read_voltage(config, (0..new.len()).map(at).collect());
            require!(
                voltage_v.iter().all(|voltage| voltage.is_finite()),
                "the simulated voltage is not finite; check `synth.truth`"
            );
            Ok(voltage_v)
        };
        let cells = pack::cells(config, &circuit, &values)?;
        Ok(Self {
            config: config.clone(),
            current_a: between::read_current(config, run.current_a.clone()),
            // A probe reads to a hundredth of a degree.
            temperature_c: config.has_temperature().then(|| {
                let rows = temperature_c[demand.warm_up..].iter().step_by(config.substeps()).take(config.samples());
                rows.map(|celsius| (100.0 * celsius).round() / 100.0).collect()
            }),
            voltages_v: cells.par_iter().map(voltage_v).collect::<Result<_>>()?,
            truth: cells.iter().map(|cell| circuit.names.iter().cloned().zip(cell.new.clone()).collect()).collect(),
            life: Life {
                circuit: circuit.clone(),
                cells,
                first_capacity_ah: demand.capacity_as / 3600.0,
                last_capacity_share: demand.last_capacity_share,
                duration_s: (demand.load.len() - demand.warm_up - 1) as f64 * demand.step_s,
            },
            warnings,
        })
    }

    pub fn voltage_noise_v(&self) -> f64 {
        // Rounding to a step adds a uniform error.
        if self.config.noise {
            self.config.voltage_noise_v.hypot(self.config.voltage_step_v / 12f64.sqrt())
        } else {
            0.0
        }
    }

    /// Each cell's true parameters by name.
    pub fn truth(&self) -> &[BTreeMap<String, f64>] {
        &self.truth
    }

    pub fn into_life(self) -> Life {
        self.life
    }

    /// Whether each run of a study needs a new plant. The times at which the converter switches are not logged, so they
    /// count as noise.
    pub fn differs_by_run(&self) -> bool {
        self.config.differs_by_run()
    }

    /// Whether the runs differ in which rows they have.
    pub fn loses_rows(&self) -> bool {
        self.config.noise && self.config.dropout_rate > 0.0
    }

    /// The log of the first run.
    pub fn into_synthetic(self) -> Synthetic {
        Synthetic { log: self.measure(Sensors::Real { run: 0 }), truth: self.truth }
    }

    pub fn measure(&self, sensors: Sensors) -> Log {
        let log = sensor::measure(&self.config, &self.current_a, &self.voltages_v, self.temperature_c.clone(), sensors);
        Log { warnings: self.warnings.clone(), ..log }
    }
}
