//! The command that measures the accuracy on simulated logs.

use super::Estimator;
use crate::error::{Result, Warning};
use crate::study::{Baseline, Experiment, Study, study};

impl Estimator {
    /// Measures the accuracy over `study.runs` simulated logs, in parallel. With `study.baseline`, those are its logs.
    pub fn study(&self) -> Result<Study> {
        let Some(path) = &self.config.sections.study.baseline else { return self.study_as_set() };
        let (baseline, mut same) = (Baseline::load(path)?, self.clone());
        let sections = &mut same.config.sections;
        let seeds = [
            ("synth", std::mem::replace(&mut sections.synth.seed, baseline.experiment.seed), baseline.experiment.seed),
            (
                "fit",
                std::mem::replace(&mut sections.fit.seed, baseline.experiment.fit_seed),
                baseline.experiment.fit_seed,
            ),
        ];
        if !self.config.gives("study", "runs") {
            sections.study.runs = baseline.runs;
        }
        let mut study = same.study_as_set()?;
        for (section, ..) in
            seeds.iter().filter(|(section, own, used)| own != used && self.config.gives(section, "seed"))
        {
            study.warnings.push(Warning::unused_setting(&format!("{section}.seed"), "the seeds are the baseline's"));
        }
        baseline.judge(&mut study).map(|()| study)
    }

    fn study_as_set(&self) -> Result<Study> {
        let sections = &self.config.sections;
        study(
            &self.settings()?,
            &|run| self.plant(rayon::current_num_threads(), run),
            &sections.data,
            &sections.study,
            Experiment::new(&sections.synth, sections.fit.seed),
            &self.observer,
        )
    }
}
