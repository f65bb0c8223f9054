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

/// The keys of a config that the filter reads, besides `[soc]` and `[limits]`.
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
        let estimate = self.soc_each(model, source, |new_rows| {
            rows.extend_from_slice(new_rows);
            Ok(())
        })?;
        Ok(SocEstimate { rows, ..estimate })
    }

    /// As [`soc`](Self::soc), in constant memory: `each` gets the rows as they are read, and the result has none. With
    /// `soc.smooth`, `each` gets them at the next long gap, or at the end. An error from `each` ends the run.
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

    /// As [`soc_each`](Self::soc_each), with the rows written atomically to a CSV file.
    pub fn soc_to_csv<'a>(
        &self,
        model: &Model,
        source: impl Into<Source<'a>>,
        path: impl AsRef<Path>,
    ) -> Result<SocEstimate> {
        // This stays `None` if the file cannot be created or written. The error of `write_file` is then the one to report.
        let mut outcome = None;
        let written = write_file(path.as_ref(), |out| {
            let mut needs_header = true;
            let mut write_error = None;
            let run = self.soc_each(model, source, |rows| {
                let text = SocRow::to_csv(rows, needs_header);
                needs_header = false;
                write_error = out.write_all(text.as_bytes()).err();
                if write_error.is_some() { Err(Error::Interrupted) } else { Ok(()) }
            });
            if let Some(error) = write_error {
                return Err(error);
            }
            let has_failed = run.is_err();
            outcome = Some(run);
            // Any error makes `write_file` discard the incomplete file.
            if has_failed { Err(std::io::Error::other("the run failed")) } else { Ok(()) }
        });
        match outcome {
            Some(Ok(estimate)) => written.map(|()| estimate),
            Some(Err(error)) => Err(error),
            None => Err(written.expect_err("a file is not written without a run")),
        }
    }
}
