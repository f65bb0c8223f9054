//! One function for each command.

use std::path::{Path, PathBuf};

use ecmfit::{
    Config, Error, Estimate, Estimator, HealthStatus, Html, Log, Model, Result, SocRow, Source, Spectrum, TrackRow,
};
use serde_json::json;

use super::args::{self, FitOutputs, Page};
use super::flags::{Common, Flags, ForCalibration, Setting, number, text};
use super::output::{self, Output};
use super::{files, live, progress};

const DEMO: &str = include_str!("../../configs/field.toml");

/// The estimator for a config, once it is known that the `outputs` would harm none of the `inputs`.
fn prepare(
    config: Config,
    common: &Common,
    inputs: &[Option<&PathBuf>],
    outputs: &[Option<&PathBuf>],
) -> Result<Estimator> {
    let named = inputs.iter().copied().chain([common.config.as_ref()]).flatten().map(PathBuf::as_path);
    files::check(named.chain(config.files()), outputs)?;
    Ok(progress::attach(Estimator::new(config)))
}

fn estimator(
    common: &Common,
    flags: &[&dyn Flags],
    inputs: &[Option<&PathBuf>],
    outputs: &[Option<&PathBuf>],
) -> Result<Estimator> {
    prepare(common.config("", flags)?, common, inputs, outputs)
}

/// A log's paths, and one more input.
fn with_log<'a>(log: &'a [PathBuf], other: Option<&'a PathBuf>) -> Vec<Option<&'a PathBuf>> {
    log.iter().map(Some).chain([other]).collect()
}

fn succeed_if(succeeded: bool, otherwise: &str) -> Result<()> {
    if succeeded { Ok(()) } else { Err(Error::NoResult(otherwise.to_owned())) }
}

fn write_to(path: &Option<PathBuf>, write: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
    path.as_deref().map_or(Ok(()), write)
}

impl Page {
    fn write(&self, html: impl FnOnce() -> Result<Html>) -> Result<()> {
        write_to(&self.report, |path| html()?.save(path))
    }
}

impl FitOutputs {
    fn paths(&self) -> [Option<&PathBuf>; 3] {
        [self.save.as_ref(), self.page.report.as_ref(), self.relaxation.as_ref()]
    }

    /// A report shows what went wrong with a fit that is not usable, but such a model is not saved.
    fn write(
        &self,
        estimate: &Estimate,
        log: &Log,
        html: impl FnOnce(Option<&Spectrum>) -> Result<Html>,
    ) -> Result<()> {
        let measured = self.eis.as_ref().map(Spectrum::load).transpose()?;
        self.page.write(|| html(measured.as_ref()))?;
        write_to(&self.relaxation, |path| estimate.relaxation(log)?.write_csv(path))?;
        if estimate.is_usable() { write_to(&self.save, |path| estimate.model()?.save(path)) } else { Ok(()) }
    }
}

pub fn demo(args::Demo { outputs, synth, model, common }: &args::Demo, output: &mut Output) -> Result<()> {
    let estimator = prepare(common.config(DEMO, &[synth, model])?, common, &[outputs.eis.as_ref()], &outputs.paths())?;
    let demo = output.estimating(|| estimator.demo())?;
    outputs.write(&demo.estimate, &demo.log, |measured| demo.html(measured))?;
    output.report(&demo)?;
    demo.estimate.require_usable()
}

pub fn fit(args: &args::Fit, output: &mut Output) -> Result<()> {
    let args::Fit { log, spectrum, out, profile, candidate, outputs, data, model, common } = args;
    let has_candidates = !candidate.is_empty();
    let flags = [
        Setting("fit.profile", number(profile.then_some(true))),
        Setting("model.circuit", number(has_candidates.then_some("auto"))),
        Setting("model.candidates", number(has_candidates.then(|| candidate.clone()))),
    ];
    let inputs = with_log(log, spectrum.as_ref().or(outputs.eis.as_ref()));
    let written = [&outputs.paths()[..], &[out.as_ref()]].concat();
    let estimator = estimator(common, &[&flags, data, model], &inputs, &written)?;
    let spectrum = output.reading(|| spectrum.as_ref().map(Spectrum::load).transpose())?;
    if let Some(spectrum) = spectrum.as_ref().filter(|_| log.is_empty()) {
        if outputs.save.is_some() || outputs.relaxation.is_some() {
            return Err(Error::Input(
                "--save and --relaxation need a log; --out writes the fits of spectra".to_owned(),
            ));
        }
        let fits = output.estimating(|| estimator.fit_spectrum(spectrum))?;
        write_to(out, |path| fits.write_csv(path))?;
        outputs.page.write(|| fits.html())?;
        output.report(&fits)?;
        return succeed_if(fits.is_usable(), "no parameter is identified; the warnings say why");
    }
    let log = output.reading(|| estimator.read(Source::paths(log)))?;
    let estimate = output.estimating(|| match &spectrum {
        Some(spectrum) => estimator.fit_with_spectrum(&log, spectrum),
        None => estimator.fit(&log),
    })?;
    outputs.write(&estimate, &log, |measured| estimate.html(&log, measured.or(spectrum.as_ref())))?;
    output.report(&estimate)?;
    estimate.require_usable()
}

pub fn track(args: &args::Track, output: &mut Output) -> Result<()> {
    let args::Track { log, window, step, midnight, soc_step, out, save, page, data, model, common } = args;
    let slices = [
        Setting("track.window", text(window)),
        Setting("track.step", text(step)),
        Setting("track.midnight", number(midnight.then_some(true))),
        Setting("track.soc_step", number(*soc_step)),
    ];
    let mut config = common.config("", &[data, model, &slices])?;
    // The flag for one kind of track overrides the config's keys for the other.
    let overridden = [
        (window.is_some(), "track.soc_step"),
        (soc_step.is_some(), "track.window"),
        (soc_step.is_some(), "track.step"),
        (soc_step.is_some(), "track.midnight"),
    ];
    overridden.into_iter().filter(|&(is, _)| is).try_for_each(|(_, key)| config.unset(key))?;
    let estimator =
        prepare(config, common, &with_log(log, None), &[out.as_ref(), save.as_ref(), page.report.as_ref()])?;

    let streams = out.is_none() && !output.json;
    let mut first = true;
    // With files still to write, a reader that has gone must not end the run.
    let emit = if save.is_some() || page.report.is_some() { output::print } else { output::stream };
    let feed = live::feed(log)?;
    let source = feed.as_ref().map_or(Source::paths(log), Source::from);
    let mut growing = out.as_deref().filter(|_| feed.is_some()).map(live::GrowingTable::new);
    let line = |row: &TrackRow, is_first: bool| if is_first { row.csv_header() + &row.to_csv() } else { row.to_csv() };
    let track = output.estimating(|| {
        estimator.track_each(source, |row| match (streams, std::mem::take(&mut first)) {
            (false, _) => growing.as_mut().map_or(Ok(()), |table| table.add(|is_first| line(row, is_first))),
            (true, first) => emit(&line(row, first)),
        })
    })?;
    output.count_as_reading(track.read_s);
    // A pipe has had its rows, and cannot take them back for the final ones.
    if growing.is_none() || out.as_ref().is_some_and(|path| path.is_file() || !path.exists()) {
        write_to(out, |path| track.write_csv(path))?;
    }
    page.write(|| track.html())?;
    if track.is_usable() {
        write_to(save, |path| track.model()?.save(path))?;
    }
    if streams {
        progress::clear();
        track.verdict.iter().for_each(|sentence| output::note(sentence));
        output.done("", json!({}), &track.warnings)?
    } else {
        output.report(&track)?
    }
    succeed_if(track.is_usable(), "no row has an identified parameter; the status column says why")
}

pub fn health(args: &args::Health, output: &mut Output) -> Result<()> {
    let args::Health { log, state, metrics, fail_on, out, save, ocv_out, page, battery, data, common } = args;
    let outputs = [out.as_ref(), save.as_ref(), ocv_out.as_ref(), page.report.as_ref(), metrics.as_ref()];
    let state_path = state.as_ref().map(PathBuf::from);
    files::check_apart(state_path.as_deref(), &outputs)?;
    let estimator =
        estimator(common, &[data, battery, &Setting("health.state", text(state))], &with_log(log, None), &outputs)?;
    let feed = live::feed(log)?;
    let source = feed.as_ref().map_or(Source::paths(log), Source::from);
    let is_json = output.json;
    let mut told = live::Told::default();
    let health = output.estimating(|| {
        estimator.health_each(source, |so_far| {
            for finding in told.news(&so_far.findings) {
                // With --json, standard output is one document.
                if is_json {
                    output::note(&finding.to_string())
                } else {
                    output::print_for_people(&format!("{finding}\n"))?
                }
            }
            write_to(metrics, |path| so_far.write_metrics(path))
        })
    })?;
    write_to(metrics, |path| health.write_metrics(path))?;
    write_to(out, |path| health.write_csv(path))?;
    page.write(|| health.html())?;
    // If the log gave no model or no curve, the verdict says why, so it is printed first.
    let saved = write_to(save, |path| health.model()?.save(path));
    let ocv_written = write_to(ocv_out, |path| health.write_ocv(path));
    output.report(&health)?;
    succeed_if(health.is_usable(), "the log shows neither a capacity nor a resistance; the verdict says why")?;
    let fails_from =
        fail_on.as_deref().map(|status| if status == "watch" { HealthStatus::Watch } else { HealthStatus::Act });
    let passes = fails_from.is_none_or(|least| health.status < least);
    saved.and(ocv_written).and(succeed_if(passes, &format!("the status is `{}`", health.status)))
}

pub fn calibrate(args: &args::Calibrate, output: &mut Output) -> Result<()> {
    let args::Calibrate { logs, validate, save, page, data, model, common } = args;
    let inputs: Vec<_> = logs.iter().chain(validate).map(Some).collect();
    let estimator =
        estimator(common, &[data, &ForCalibration(model)], &inputs, &[save.as_ref(), page.report.as_ref()])?;
    let mut read = |paths: &[PathBuf]| {
        output.reading(|| paths.iter().map(|path| estimator.read(path)).collect::<Result<Vec<_>>>())
    };
    let logs = read(logs)?;
    let validation = read(validate)?;
    let calibration = output.estimating(|| estimator.calibrate(&logs, &validation))?;
    page.write(|| calibration.html())?;
    let model = calibration.model();
    model.iter().try_for_each(|model| write_to(save, |path| model.save(path)))?;
    output.report(&calibration)?;
    model.map(drop)
}

pub fn predict(
    args::Predict { model, log, out, data, cell, limits, common }: &args::Predict,
    output: &mut Output,
) -> Result<()> {
    let estimator = estimator(common, &[data, cell, limits], &with_log(log, Some(model)), &[out.as_ref()])?;
    let model = output.reading(|| Model::load(model))?;
    let prediction = output.estimating(|| estimator.predict(&model, Source::paths(log)))?;
    write_to(out, |path| prediction.write_csv(path))?;
    output.report(&prediction)
}

pub fn soc(args: &args::Soc, output: &mut Output) -> Result<()> {
    let args::Soc { model, log, smooth, horizon, capacity, soc_column, out, page, limits, data, common } = args;
    let flags = [
        Setting("soc.smooth", number(smooth.then_some(true))),
        Setting("soc.horizon", text(horizon)),
        Setting("cell.capacity_ah", number(*capacity)),
        Setting("data.soc_column", text(soc_column)),
    ];
    let estimator =
        estimator(common, &[data, limits, &flags], &with_log(log, Some(model)), &[out.as_ref(), page.report.as_ref()])?;
    let model = output.reading(|| Model::load(model))?;
    let feed = live::feed(log)?;
    let source = feed.as_ref().map_or(Source::paths(log), Source::from);
    let streams = out.is_none() && !output.json;
    // With a report still to write, a reader that has gone must not end the run.
    let emit = if page.report.is_some() { output::print } else { output::stream };
    let estimate = output.estimating(|| match out {
        Some(path) if feed.is_some() => {
            let mut table = live::GrowingTable::new(path);
            estimator.soc_each(&model, source, |rows| table.add(|is_first| SocRow::to_csv(rows, is_first)))
        }
        Some(path) => estimator.soc_to_csv(&model, source, path),
        None if streams => {
            let mut is_first = true;
            estimator.soc_each(&model, source, |rows| emit(&SocRow::to_csv(rows, std::mem::take(&mut is_first))))
        }
        None => estimator.soc(&model, source),
    })?;
    page.write(|| estimate.html())?;
    if streams { output.done("", json!({}), &estimate.warnings) } else { output.report(&estimate) }
}

pub fn export(
    args::Export { model, to, out, branches, soc, temperature, soc0, common }: &args::Export,
    output: &mut Output,
) -> Result<()> {
    let flags = [
        Setting("export.to", text(to)),
        Setting("export.branches", number(*branches)),
        Setting("export.soc", number(*soc)),
        Setting("data.temperature_c", number(*temperature)),
        Setting("cell.soc0", number(*soc0)),
    ];
    let estimator = estimator(common, &[&flags], &[Some(model)], &[Some(out)])?;
    let model = output.reading(|| Model::load(model))?;
    let export = output.estimating(|| estimator.export(&model))?;
    export.save(out)?;
    output.report(&export)
}

pub fn inspect(args::Inspect { log, data, common }: &args::Inspect, output: &mut Output) -> Result<()> {
    let estimator = estimator(common, &[data], &with_log(log, None), &[])?;
    let inspection = output.reading(|| estimator.inspect(Source::paths(log)))?;
    output.report(&inspection)
}

pub fn synth(args::Synth { out, synth, model, common }: &args::Synth, output: &mut Output) -> Result<()> {
    let estimator = estimator(common, &[synth, model], &[], &[Some(out)])?;
    let synthetic = output.estimating(|| estimator.synth())?;
    synthetic.log.write_csv(out)?;
    output.done("", json!({ "rows": synthetic.log.time_s().len(), "truth": synthetic.truth }), synthetic.log.warnings())
}

pub fn study(
    args::Study { command, runs, baseline, profile, page, synth, model, common }: &args::Study,
    output: &mut Output,
) -> Result<()> {
    let flags = [
        Setting("study.command", text(command)),
        Setting("study.runs", number(*runs)),
        Setting("study.baseline", text(baseline)),
        Setting("fit.profile", number(profile.then_some(true))),
    ];
    let estimator = estimator(common, &[synth, model, &flags], &[], &[page.report.as_ref()])?;
    let study = output.estimating(|| estimator.study())?;
    page.write(|| study.html())?;
    output.report(&study)?;
    succeed_if(study.passed(), if study.failed == study.runs { "every run failed" } else { "the accuracy gate failed" })
}

pub fn design(
    args::Design { saved, want, page, synth, model, common }: &args::Design,
    output: &mut Output,
) -> Result<()> {
    let mut config = common.config("", &[synth, model, &Setting("design.model", text(saved))])?;
    for wanted in want {
        let (name, error) = wanted.split_once('=').ok_or_else(|| {
            Error::Input(format!("--want takes a parameter and its error, as in CPE1.Q=1%, not `{wanted}`"))
        })?;
        config.set(&format!("design.want.{}", name.trim()), error)?;
    }
    let estimator = prepare(config, common, &[], &[page.report.as_ref()])?;
    let design = output.estimating(|| estimator.design())?;
    page.write(|| design.html())?;
    output.report(&design)
}

pub fn compare(args: &args::Compare, output: &mut Output) -> Result<()> {
    let args::Compare { log, runs, start_range, seed, page, data, model, common, suite } = args;
    let flags = [
        Setting("compare.solvers", number((!model.solver.is_empty()).then(|| model.solver.clone()))),
        Setting(if *suite { "synth.seed" } else { "fit.seed" }, number(*seed)),
        Setting("compare.runs", number(*runs)),
        Setting("fit.start_range", number(*start_range)),
    ];
    let estimator = estimator(common, &[data, model, &flags], &with_log(log, None), &[page.report.as_ref()])?;
    if log.is_empty() {
        let suite = output.estimating(|| estimator.compare_suite())?;
        page.write(|| suite.html())?;
        output.report(&suite)?;
        return succeed_if(suite.solvers.iter().any(|solver| solver.solved > 0), "no problem was solved");
    }
    let log = output.reading(|| estimator.read(Source::paths(log)))?;
    let comparison = output.estimating(|| estimator.compare(&log))?;
    page.write(|| comparison.html())?;
    output.report(&comparison)?;
    succeed_if(comparison.solvers.iter().any(|solver| solver.converged), "no solver converged")
}
