//! The commands that step a saved model: the simulator, and the filter for the SOC.

use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Estimator;
use super::track::screening;
use crate::config::View;
use crate::data::{DataConfig, Source};
use crate::error::{Error, Result, Warning, require};
use crate::estimate::LoggerConfig;
use crate::report::write_file;
use crate::run::Simulator;
use crate::saved::{Model, Runnable};
use crate::soc::{Job, SocEstimate, SocRow};

/// The keys of a config that the filter reads, besides its own sections.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct SocOptions {
    data: DataConfig,
    cell: CellOptions,
    logger: RepairOptions,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct CellOptions {
    ocv: Option<toml::Value>,
    capacity_ah: Option<f64>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct RepairOptions {
    find: Option<bool>,
    false_zeros: Option<bool>,
    current_refresh_s: Option<toml::Value>,
}

impl Estimator {
    fn runnable(&self, model: &Model) -> Result<Arc<Runnable>> {
        Runnable::new(model, &self.elements, self.cell()?).map(Arc::new)
    }

    /// A model to step from your own code, at rest at this SOC. `[cell]` may replace its curve and its capacity.
    pub fn simulator(&self, model: &Model, soc: f64) -> Result<Simulator> {
        require!((0.0..=1.0).contains(&soc), "the SOC is {soc}; give a fraction from 0 to 1");
        Ok(Simulator::new(self.runnable(model)?, soc, self.config.sections.data.temperature_c()?))
    }

    /// The SOC at each row of a log, with its band. It needs no starting SOC. With `[limits]`, the rows also have the energy and
    /// the power that remain.
    pub fn soc<'a>(&self, model: &Model, source: impl Into<Source<'a>>) -> Result<SocEstimate> {
        let mut rows = Vec::new();
        let estimate = self.soc_each(model, source, |more| {
            rows.extend_from_slice(more);
            Ok(())
        })?;
        Ok(SocEstimate { rows, ..estimate })
    }

    /// The same in constant memory: `each` gets the rows as they are read, and the result has none. With `soc.smooth` it gets
    /// them at the next long gap, or at the end. An error from it ends the run.
    pub fn soc_each<'a>(
        &self,
        model: &Model,
        source: impl Into<Source<'a>>,
        mut each: impl FnMut(&[SocRow]) -> Result<()>,
    ) -> Result<SocEstimate> {
        let View { options, warnings: unused } = self.config.view::<SocOptions>("soc")?;
        let sections = &self.config.sections;
        let LoggerConfig { find, false_zeros, current_refresh_s, .. } = sections.logger;
        let job = Job {
            saved: model,
            model: self.runnable(model)?,
            options: sections.soc,
            limits: sections.limits,
            screening: &screening(&LoggerConfig { find, false_zeros, current_refresh_s, ..LoggerConfig::default() })?,
            observer: &self.observer,
        };
        let mut estimate = job.run(source.into(), &options.data, &mut each)?;
        estimate.warnings.extend(self.cell()?.warnings.iter().cloned().chain(unused));
        if self.config.gives("soc", "horizon") && !sections.limits.has_any() {
            estimate
                .warnings
                .push(Warning::unused_setting("soc.horizon", "power limits need --min-voltage or --max-voltage"));
        }
        Ok(estimate)
    }

    /// The same with the rows written to a CSV file, whole or not at all.
    pub fn soc_to_csv<'a>(
        &self,
        model: &Model,
        source: impl Into<Source<'a>>,
        path: impl AsRef<Path>,
    ) -> Result<SocEstimate> {
        let mut outcome = None;
        let mut failed_write = None;
        let written = write_file(path.as_ref(), |out| {
            let mut has_header = false;
            let result = outcome.insert(self.soc_each(model, source, |rows| {
                let text = SocRow::to_csv(rows, !std::mem::replace(&mut has_header, true));
                failed_write = out.write_all(text.as_bytes()).err();
                if failed_write.is_some() { Err(Error::Interrupted) } else { Ok(()) }
            }));
            match failed_write.take() {
                Some(error) => {
                    outcome = None;
                    Err(error)
                }
                None if result.is_err() => Err(std::io::Error::other("the run failed")),
                None => Ok(()),
            }
        });
        match outcome {
            Some(Ok(estimate)) => written.map(|()| estimate),
            Some(Err(error)) => Err(error),
            None => Err(written.expect_err("a file is not written without a run")),
        }
    }
}
