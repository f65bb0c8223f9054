//! One function for each command: it builds the config, checks the output paths, calls the library and writes the
//! results.

use std::path::{Path, PathBuf};

use ecmfit::{
    Config, Error, Estimate, Estimator, HealthStatus, Html, Log, Model, Result, SocRow, Source, Spectrum, TrackRow,
};
use serde_json::json;

use super::args::{self, FitOutputs, Page};
use super::flags::{Common, Flags, ForCalibration, Setting, text, to_toml};
use super::output::{self, Output};
use super::{files, live, progress};

const DEMO: &str = include_str!("../../configs/field.toml");

/// Makes the estimator for a config, after checking that none of the `outputs` would overwrite one of the `inputs`.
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

/// Calls [`prepare`] with the config that the flags give.
fn estimator(
    common: &Common,
    flags: &[&dyn Flags],
    inputs: &[Option<&PathBuf>],
    outputs: &[Option<&PathBuf>],
) -> Result<Estimator> {
    prepare(common.config("", flags)?, common, inputs, outputs)
}

/// The inputs of a command: the log's paths, and one other file if there is one.
fn with_log<'a>(log: &'a [PathBuf], other: Option<&'a PathBuf>) -> Vec<Option<&'a PathBuf>> {
    log.iter().map(Some).chain([other]).collect()
}

fn succeed_if(succeeded: bool, otherwise: &str) -> Result<()> {
    if succeeded { Ok(()) } else { Err(Error::NoResult(otherwise.to_owned())) }
}

/// Calls `write` if the path was given.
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

    /// Writes the files that were asked for. A fit that is not usable still gets its report, which shows what went
    /// wrong, but its model is not saved.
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
        Setting("fit.profile", to_toml(profile.then_some(true))),
        Setting("model.circuit", to_toml(has_candidates.then_some("auto"))),
        Setting("model.candidates", to_toml(has_candidates.then(|| candidate.clone()))),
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
        Setting("track.midnight", to_toml(midnight.then_some(true))),
        Setting("track.soc_step", to_toml(*soc_step)),
    ];
    let mut config = common.config("", &[data, model, &slices])?;
    // The flag for one kind of track overrides the config's keys for the other.
    if window.is_some() {
        config.unset("track.soc_step")?;
    }
    if soc_step.is_some() {
        for key in ["track.window", "track.step", "track.midnight"] {
            config.unset(key)?;
        }
    }
    let estimator =
        prepare(config, common, &with_log(log, None), &[out.as_ref(), save.as_ref(), page.report.as_ref()])?;

    let streams_rows = out.is_none() && !output.json;
    let mut is_first_row = true;
    // If files remain to be written, a closed stdout must not end the run.
    let emit = if save.is_some() || page.report.is_some() { output::print } else { output::stream };
    let feed = live::feed(log)?;
    let source = feed.as_ref().map_or(Source::paths(log), Source::from);
    let mut growing = out.as_deref().filter(|_| feed.is_some()).map(live::GrowingTable::new);
    let line = |row: &TrackRow, is_first: bool| if is_first { row.csv_header() + &row.to_csv() } else { row.to_csv() };
    let track = output.estimating(|| {
        estimator.track_each(source, |row| {
            if streams_rows {
                let text = line(row, is_first_row);
                is_first_row = false;
                emit(&text)
            } else if let Some(table) = &mut growing {
                table.add(|is_first| line(row, is_first))
            } else {
                Ok(())
            }
        })
    })?;
    output.count_as_reading(track.read_s);
    // The final rows replace the live ones in a file. A pipe has already received the live rows, so it gets no more.
    if growing.is_none() || out.as_ref().is_some_and(|path| path.is_file() || !path.exists()) {
        write_to(out, |path| track.write_csv(path))?;
    }
    page.write(|| track.html())?;
    if track.is_usable() {
        write_to(save, |path| track.model()?.save(path))?;
    }
    if streams_rows {
        progress::clear();
        for sentence in &track.verdict {
            output::note(sentence);
        }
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
    files::check_state_is_kept(state_path.as_deref(), &outputs)?;
    let estimator =
        estimator(common, &[data, battery, &Setting("health.state", text(state))], &with_log(log, None), &outputs)?;
    let feed = live::feed(log)?;
    let source = feed.as_ref().map_or(Source::paths(log), Source::from);
    let is_json = output.json;
    let mut reported = live::ReportedFindings::default();
    let health = output.estimating(|| {
        estimator.health_each(source, |so_far| {
            for finding in reported.update(&so_far.findings) {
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
    let passes = fails_from.is_none_or(|threshold| health.status < threshold);
    saved?;
    ocv_written?;
    succeed_if(passes, &format!("the status is `{}`", health.status))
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
    if let Ok(model) = &model {
        write_to(save, |path| model.save(path))?;
    }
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
        Setting("soc.smooth", to_toml(smooth.then_some(true))),
        Setting("soc.horizon", text(horizon)),
        Setting("cell.capacity_ah", to_toml(*capacity)),
        Setting("data.soc_column", text(soc_column)),
    ];
    let estimator =
        estimator(common, &[data, limits, &flags], &with_log(log, Some(model)), &[out.as_ref(), page.report.as_ref()])?;
    let model = output.reading(|| Model::load(model))?;
    let feed = live::feed(log)?;
    let source = feed.as_ref().map_or(Source::paths(log), Source::from);
    let streams_rows = out.is_none() && !output.json;
    // If a report remains to be written, a closed stdout must not end the run.
    let emit = if page.report.is_some() { output::print } else { output::stream };
    let estimate = output.estimating(|| match out {
        Some(path) if feed.is_some() => {
            let mut table = live::GrowingTable::new(path);
            estimator.soc_each(&model, source, |rows| table.add(|is_first| SocRow::to_csv(rows, is_first)))
        }
        Some(path) => estimator.soc_to_csv(&model, source, path),
        None if streams_rows => {
            let mut is_first = true;
            estimator.soc_each(&model, source, |rows| emit(&SocRow::to_csv(rows, std::mem::take(&mut is_first))))
        }
        None => estimator.soc(&model, source),
    })?;
    page.write(|| estimate.html())?;
    if streams_rows { output.done("", json!({}), &estimate.warnings) } else { output.report(&estimate) }
}

pub fn export(
    args::Export { model, to, out, branches, soc, temperature, soc0, common }: &args::Export,
    output: &mut Output,
) -> Result<()> {
    let flags = [
        Setting("export.to", text(to)),
        Setting("export.branches", to_toml(*branches)),
        Setting("export.soc", to_toml(*soc)),
        Setting("data.temperature_c", to_toml(*temperature)),
        Setting("cell.soc0", to_toml(*soc0)),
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
        Setting("study.runs", to_toml(*runs)),
        Setting("study.baseline", text(baseline)),
        Setting("fit.profile", to_toml(profile.then_some(true))),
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
        Setting("compare.solvers", to_toml((!model.solver.is_empty()).then(|| model.solver.clone()))),
        Setting(if *suite { "synth.seed" } else { "fit.seed" }, to_toml(*seed)),
        Setting("compare.runs", to_toml(*runs)),
        Setting("fit.start_range", to_toml(*start_range)),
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
