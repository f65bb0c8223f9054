//! The command that follows a battery over its life.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Estimator;
use super::models::preparation;
use crate::config::View;
use crate::data::{Batches, DataConfig, Source, Want};
use crate::error::Result;
use crate::estimate::{LoggerConfig, Loss};
use crate::health::{ClassifiedFiles, Digest, Health, Job, Session, digest_feed};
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
    /// One battery's findings, and its capacity and resistance over the time of its log. `cell.capacity_ah` is its rated
    /// capacity.
    ///
    /// With `health.state`, the log is added to the history in that file, the file is written back, and the result
    /// covers the whole history. The log may then be an empty list of paths.
    pub fn health<'a>(&self, source: impl Into<Source<'a>>) -> Result<Health> {
        self.health_each(source, |_| Ok(()))
    }

    /// As [`health`](Self::health). During a live feed, it calls `each` with the result so far: as soon as the raw
    /// readings show something new, and after each ten minutes of log. An error from `each` ends the run.
    pub fn health_each<'a>(
        &self,
        source: impl Into<Source<'a>>,
        mut each: impl FnMut(&Health) -> Result<()>,
    ) -> Result<Health> {
        let source = source.into();
        let View { options, warnings: unused } = self.config.view::<HealthOptions>("health")?;
        // The blocks and steps of a health record do not depend on the discretisation, so it is fixed and not
        // estimated.
        let screening = preparation(&options.logger, Loss::default(), Some(Discretisation::Hold))?;
        let solver = self.solvers.build(&options.solver.name, &options.solver)?;
        let cell = self.cell()?;
        let counter = Counter::new(&self.observer, None);
        let job = Job {
            solver: &*solver,
            curve: cell.ocv.as_ref(),
            rated_capacity_ah: options.cell.capacity_ah,
            toml: self.toml(),
            counter: &counter,
        };
        let mut session = Session::open(&job, self.config.sections.health.state.as_deref())?;

        let paths = source.files();
        let mut files = if session.has_state() { session.classify_files(&paths) } else { ClassifiedFiles::default() };
        let is_all_known = session.has_state() && source.is_on_disk() && !files.has_new;
        let added = if let Some(input) = source.live_input() {
            digest_feed(&mut session, &screening, input, &options.data, &mut each)?
        } else if is_all_known {
            Digest::default()
        } else {
            let data = DataConfig { known_files: Arc::new(std::mem::take(&mut files.known)), ..options.data.clone() };
            Digest::read(Batches::open(source, &data, Want::Health)?, session.digester(&screening), &counter)?
        };
        let is_cut = options.data.from_s.is_some() || options.data.until_s.is_some();
        let mut health = session.finish(added, if is_cut { ClassifiedFiles::default() } else { files })?;
        health.warnings.extend(cell.warnings.iter().cloned().chain(unused));
        Ok(health)
    }
}
