//! Arguments and config in, one library call, a report out.

mod args;
mod output;
mod progress;

use std::path::Path;
use std::process::ExitCode;

use clap::Parser;
use ecmfit::{Error, Estimator, Result};
use serde_json::json;

use args::{Cli, Command, Common, Flags, Setting, number};
use output::Output;

const DEMO: &str = include_str!("../../configs/field.toml");

pub fn main() -> ExitCode {
    let command = Cli::parse().command;
    let common = command.common();
    if let Some(threads) = common.threads {
        // This fails only if the pool exists, and nothing has made it yet.
        let _ = rayon::ThreadPoolBuilder::new().num_threads(threads.into()).use_current_thread().build_global();
    }
    let mut output = Output::new(common);
    match run(&command, &mut output) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            output.fail(&error);
            ExitCode::from(if matches!(error, Error::Input(_)) { 2 } else { 1 })
        }
    }
}

fn estimator(common: &Common, flags: &[&dyn Flags]) -> Result<Estimator> {
    common.config("", flags).map(Estimator::new).map(progress::attach)
}

fn run(command: &Command, output: &mut Output) -> Result<()> {
    match command {
        Command::Demo { synth, model, common } => {
            let estimator = Estimator::new(common.config(DEMO, &[synth, model])?);
            let demo = output.estimating(|| estimator.demo())?;
            output.report(&demo)?;
            demo.estimate.require_usable()
        }
        Command::Fit { log, data, model, common } => {
            let estimator = estimator(common, &[data, model])?;
            let log = output.reading(|| estimator.read(log))?;
            let estimate = output.estimating(|| estimator.fit(&log))?;
            output.report(&estimate)?;
            estimate.require_usable()
        }
        Command::Compare { log, runs, data, model, common } => {
            let only = Setting("compare.solvers", number(model.solver.clone().map(|solver| vec![solver])));
            let estimator = estimator(common, &[data, model, &only, &Setting("compare.runs", number(*runs))])?;
            let log = output.reading(|| estimator.read(log))?;
            let comparison = output.estimating(|| estimator.compare(&log))?;
            output.report(&comparison)?;
            succeed_if(comparison.solvers.iter().any(|solver| solver.converged), "no solver converged")
        }
        Command::Study { runs, synth, model, common } => {
            let estimator = estimator(common, &[synth, model, &Setting("study.runs", number(*runs))])?;
            let study = output.estimating(|| estimator.study())?;
            output.report(&study)?;
            succeed_if(
                study.passed(),
                if study.failed == study.runs { "every run failed" } else { "the accuracy gate failed" },
            )
        }
        Command::Inspect { log, data, common } => {
            let estimator = estimator(common, &[data])?;
            let inspection = output.reading(|| estimator.inspect(log))?;
            output.report(&inspection)
        }
        Command::Synth { out, synth, model, common } => {
            write_synthetic(&estimator(common, &[synth, model])?, out, output)
        }
    }
}

fn write_synthetic(estimator: &Estimator, out: &Path, output: &mut Output) -> Result<()> {
    let synthetic = output.estimating(|| estimator.synth())?;
    synthetic.log.write_csv(out)?;
    let rows = synthetic.log.time_s().len();
    output.done("", json!({ "rows": rows, "truth": synthetic.truth }), synthetic.log.warnings())
}

fn succeed_if(succeeded: bool, otherwise: &str) -> Result<()> {
    if succeeded { Ok(()) } else { Err(Error::NoResult(otherwise.to_owned())) }
}
