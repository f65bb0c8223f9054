//! The command that measures the accuracy on simulated logs.

use super::Estimator;
use crate::error::{Result, Warning, require};
use crate::study::{Baseline, Experiment, HealthBench, Study, StudyCommand, study};
use crate::synth::SynthConfig;

impl Estimator {
    /// Measures the accuracy of `study.command` over `study.runs` simulated logs, in parallel. With `study.baseline`,
    /// it repeats the baseline's logs.
    pub fn study(&self) -> Result<Study> {
        let Some(path) = &self.config.sections.study.baseline else { return self.study_from_config() };
        let baseline = Baseline::load(path)?;
        let requested = &self.config.sections;
        require!(
            requested.study.command == baseline.command || !self.config.gives("study", "command"),
            "{} is a study of `{}`, and --command (`study.command`) is `{}`",
            path.display(),
            baseline.command.name(),
            requested.study.command.name()
        );
        let mut repeat = self.clone();
        let sections = &mut repeat.config.sections;
        sections.study.command = baseline.command;
        sections.synth.seed = baseline.experiment.seed;
        sections.fit.seed = baseline.experiment.fit_seed;
        if !self.config.gives("study", "runs") {
            sections.study.runs = baseline.runs;
        }
        let mut study = repeat.study_from_config()?;

        let replaced_seeds = [
            ("synth", requested.synth.seed != baseline.experiment.seed),
            ("fit", requested.fit.seed != baseline.experiment.fit_seed),
        ];
        for (section, is_replaced) in replaced_seeds {
            if is_replaced && self.config.gives(section, "seed") {
                let key = format!("{section}.seed");
                study.warnings.push(Warning::unused_setting(&key, "the seeds are the baseline's"));
            }
        }
        baseline.check_study(&mut study)?;
        Ok(study)
    }

    fn study_from_config(&self) -> Result<Study> {
        let sections = &self.config.sections;
        let synth = self.synth_config()?;
        let experiment = Experiment::new(&synth, sections.fit.seed);
        match sections.study.command {
            StudyCommand::Fit => self.study_fit(&synth, experiment),
            StudyCommand::Health => self.study_health(&synth, experiment),
        }
    }

    fn study_fit(&self, synth: &SynthConfig, experiment: Experiment) -> Result<Study> {
        let sections = &self.config.sections;
        let simulate = |run| self.plant(synth, rayon::current_num_threads(), run);
        study(&self.settings()?, &simulate, &sections.data, &sections.study, experiment, &self.observer)
    }

    fn study_health(&self, synth: &SynthConfig, experiment: Experiment) -> Result<Study> {
        let sections = &self.config.sections;
        let solver = self.solvers.build(&sections.solver.name, &sections.solver)?;
        let cell = self.cell()?;
        let assessor = self.without_simulator_keys()?;
        let simulate = |run| {
            self.plant(&SynthConfig { frequency_run: Some(run), ..synth.clone() }, rayon::current_num_threads(), run)
        };
        let bench = HealthBench {
            simulate: &simulate,
            data: &sections.data,
            assess: &|log| assessor.health(log),
            solver: solver.name(),
        };
        let mut study = bench.study(&sections.study, experiment, &self.observer)?;
        study.warnings.extend(cell.warnings.iter().cloned());
        Ok(study)
    }

    /// The estimator for one run of `health` in a study. It lacks the keys that only the simulator reads, which
    /// `health` would report as unused, and it reports no progress.
    fn without_simulator_keys(&self) -> Result<Self> {
        let synth = &self.config.sections.synth;
        let mut config = self.config.clone();
        config.unset("elements")?;
        config.unset("states")?;
        config.unset("health")?;
        if synth.circuit.is_none() {
            config.unset("model.circuit")?;
        }
        if synth.soc0.is_none() {
            config.unset("cell.soc0")?;
        }
        Ok(Self { config, observer: None, ..self.clone() })
    }
}
