//! The command that follows a battery over its life.

use serde::{Deserialize, Serialize};

use super::Estimator;
use super::models::preparation;
use crate::config::View;
use crate::data::{Batches, DataConfig, Source, Want};
use crate::error::Result;
use crate::estimate::{LoggerConfig, Loss};
use crate::health::{self, Digest, Health, Job};
use crate::model::Discretisation;
use crate::progress::Counter;
use crate::solvers::SolverConfig;

/// The keys of a config that `health` reads.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct HealthOptions {
    data: DataConfig,
    cell: CellOptions,
    logger: LoggerConfig,
    solver: SolverConfig,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct CellOptions {
    ocv: Option<toml::Value>,
    capacity_ah: Option<f64>,
}

impl Estimator {
    /// One battery's capacity and resistance over the time of its log. `cell.capacity_ah` is its rated capacity.
    pub fn health<'a>(&self, source: impl Into<Source<'a>>) -> Result<Health> {
        let View { options, warnings: unused } = self.config.view::<HealthOptions>("health")?;
        // Blocks and steps do not depend on what the current does between rows, so that need not be found.
        let screening = preparation(&options.logger, Loss::default(), Some(Discretisation::Hold))?;
        let solver = self.solvers.build(&options.solver.name, &options.solver)?;
        let cell = self.cell()?;
        let counter = Counter::new(&self.observer, None);
        let batches = Batches::open(source.into(), &options.data, Want::Health)?;
        let digest = Digest::read(batches, &screening, &counter)?;
        let job = Job {
            solver: &*solver,
            curve: cell.ocv.as_ref(),
            rated_capacity_ah: options.cell.capacity_ah,
            toml: self.toml(),
            counter: &counter,
        };
        let mut health = health::health(&digest, &job)?;
        health.warnings.extend(cell.warnings.iter().cloned().chain(unused));
        Ok(health)
    }
}
