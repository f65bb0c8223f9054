//! Arguments and config in, one library call, a report out.

mod args;
mod output;

use std::path::Path;
use std::process::ExitCode;

use clap::Parser;
use ecmfit::{Error, Estimate, Estimator, Result};
use serde_json::json;

use args::{Cli, Command, Common, Flags};
use output::Output;

const DEMO: &str = include_str!("../../configs/paper-case1.toml");

pub fn main() -> ExitCode {
    let command = Cli::parse().command;
    let (Command::Demo { common, .. } | Command::Fit { common, .. } | Command::Synth { common, .. }) = &command;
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
    common.config("", flags).map(Estimator::new)
}

fn run(command: &Command, output: &mut Output) -> Result<()> {
    match command {
        Command::Demo { synth, model, common } => {
            let estimator = Estimator::new(common.config(DEMO, &[synth, model])?);
            let demo = output.estimating(|| estimator.demo())?;
            output.report(&demo)?;
            usable(&demo.estimate)
        }
        Command::Fit { log, data, model, common } => {
            let estimator = estimator(common, &[data, model])?;
            let log = output.reading(|| estimator.read(log))?;
            let estimate = output.estimating(|| estimator.fit(&log))?;
            output.report(&estimate)?;
            usable(&estimate)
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
    output.done("", json!({ "rows": rows, "truth": synthetic.truth }), &[])
}

fn usable(estimate: &Estimate) -> Result<()> {
    if estimate.is_usable() {
        return Ok(());
    }
    let reason = estimate
        .parameters
        .iter()
        .find_map(|parameter| parameter.note.as_deref())
        .unwrap_or(&estimate.solver.termination);
    Err(Error::NoResult(format!("no parameter is identified: {reason}")))
}
