//! Arguments and config in, one library call, a report out.

mod args;
mod output;
mod progress;

use std::path::Path;
use std::process::ExitCode;

use clap::Parser;
use ecmfit::{Error, Estimator, Model, Result};
use serde_json::json;

use args::{Cli, Command, Common, Flags, Setting, number, text};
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
        // Only a reader that has gone, such as `head`, interrupts.
        Ok(()) | Err(Error::Interrupted) => ExitCode::SUCCESS,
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
        Command::Fit { log, save, data, model, common } => {
            let estimator = estimator(common, &[data, model])?;
            let log = output.reading(|| estimator.read(log))?;
            let estimate = output.estimating(|| estimator.fit(&log))?;
            if let Some(path) = save.as_ref().filter(|_| estimate.is_usable()) {
                estimate.model()?.save(path)?;
            }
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
        Command::Track { log, window, step, soc_step, out, save, data, model, common } => {
            let slices = [
                Setting("track.window", text(window)),
                Setting("track.step", text(step)),
                Setting("track.soc_step", number(*soc_step)),
            ];
            let mut config = common.config("", &[data, model, &slices[0], &slices[1], &slices[2]])?;
            // The flag for one kind of track overrides the config's keys for the other.
            let overridden = [
                (window.is_some(), "track.soc_step"),
                (soc_step.is_some(), "track.window"),
                (soc_step.is_some(), "track.step"),
            ];
            overridden.into_iter().filter(|&(is, _)| is).try_for_each(|(_, key)| config.unset(key))?;
            track(&progress::attach(Estimator::new(config)), log, out.as_deref(), save.as_deref(), output)
        }
        Command::Predict { model, log, out, data, cell, common } => {
            let (estimator, model) = (estimator(common, &[data, cell])?, output.reading(|| Model::load(model))?);
            let prediction = output.estimating(|| estimator.predict(&model, log))?;
            out.iter().try_for_each(|path| prediction.write_csv(path))?;
            output.report(&prediction)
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

fn track(
    estimator: &Estimator,
    log: &Path,
    out: Option<&Path>,
    save: Option<&Path>,
    output: &mut Output,
) -> Result<()> {
    let (streams, mut first) = (out.is_none() && !output.json, true);
    let track = output.estimating(|| {
        estimator.track_each(log, |row| {
            let header = if std::mem::take(&mut first) { row.csv_header() } else { String::new() };
            if streams { output::stream(&(header + &row.to_csv())) } else { Ok(()) }
        })
    })?;
    output.count_as_reading(track.read_s);
    out.iter().try_for_each(|path| track.write_csv(path))?;
    if let Some(path) = save.filter(|_| track.is_usable()) {
        track.model()?.save(path)?;
    }
    if streams {
        output.done("", json!({}), &track.warnings)?
    } else {
        output.report(&track)?
    }
    succeed_if(track.is_usable(), "no row has an identified parameter; the status column says why")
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
