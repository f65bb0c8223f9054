//! Bins of SOC, each pooling every visit to it. The current between visits still drives the branches.

use std::collections::BTreeSet;
use std::time::Instant;

use rayon::prelude::*;

use super::collector::{Collector, Job, Sink};
use super::loggers::Loggers;
use super::result::Track;
use super::slice::Slice;
use crate::data::{DataConfig, Log, Source, Want};
use crate::error::{Code, Result, Warning, require};
use crate::estimate::{
    OcvCorrection, PreparedLog, Settings, Stretch, VoltageLogger, common_soc, find_loggers, repaired,
};
use crate::progress::Counter;
use crate::saved::Model;

/// A log may pass full or empty by this much, and still be in the end bin.
const OVERSHOOT: f64 = 0.02;
/// A pass is steady if time explains this share of the SOC's variance. A drift beside the OCV's slope
/// would then multiply the slope's variance by five or more, the usual mark of collinearity.
const STEADY: f64 = 0.8;
/// Once the current has been known for this share of a steady visit's length, what is left of the initial
/// voltages is slow enough for the OCV's slope to take.
const LONG_KNOWN: f64 = 0.5;

/// Whether the SOC is nearly a straight line in time, so that nothing slow can be told from the OCV's slope.
fn is_one_steady_pass(log: &Log, selected: &[bool]) -> bool {
    let samples = || {
        log.time_s
            .iter()
            .zip(log.soc.iter().flatten())
            .zip(selected)
            .filter_map(|((&time, &soc), &is)| is.then_some([time, soc]))
    };
    let count = samples().count() as f64;
    let mean = [0, 1].map(|k| samples().map(|sample| sample[k]).sum::<f64>() / count);
    let moment =
        |a: usize, b: usize| samples().map(|sample| (sample[a] - mean[a]) * (sample[b] - mean[b])).sum::<f64>();
    moment(0, 1).powi(2) > STEADY * moment(0, 0) * moment(1, 1)
}

/// The defaults of a bin, which is too narrow to reshape a known curve.
fn settings_of_bin(settings: &Settings, one_steady_pass: bool) -> Settings {
    let mut settings = settings.clone();
    if settings.cell.ocv.is_some() && settings.fit.ocv_correction == OcvCorrection::Piecewise {
        settings.fit.ocv_segments.get_or_insert(1);
    }
    settings.fit.drift = settings.fit.drift.or(one_steady_pass.then_some(false));
    settings
}

/// The fits of the rows for which `selected` holds.
fn fit_bin(whole: &PreparedLog, log: &Log, loggers: &[Option<VoltageLogger>], selected: &[bool]) -> Result<Slice> {
    let steady = is_one_steady_pass(log, selected);
    let settings = &settings_of_bin(whole.settings, steady);
    let rule = whole.current.rule;
    let visits = whole.stretches.iter().filter_map(|stretch| {
        let rows =
            stretch.rows.clone().find(|&row| selected[row])?..stretch.rows.clone().rfind(|&row| selected[row])? + 1;
        let mut history = stretch.history.advance(log, stretch.rows.start..rows.start + 1, &whole.grid, rule);
        if steady && history.known_for_s >= LONG_KNOWN * (log.time_s[rows.end - 1] - log.time_s[rows.start]) {
            history.known_for_s = f64::INFINITY;
        }
        Some(Stretch::new(log, rows.clone(), history, rule, Some(&selected[rows])))
    });
    let stretches: Vec<Stretch> = visits.collect();
    let ends = [selected.iter().position(|&is| is), selected.iter().rposition(|&is| is)];
    let span_s = ends.map(|row| log.time_s[row.unwrap_or(0)] - log.origin_s());
    Slice::fit(
        span_s,
        (log, Some(selected)),
        loggers,
        PreparedLog::of_stretches(settings, log, whole.current, whole.sampling, whole.grid.clone(), stretches),
    )
}

pub(crate) fn track_soc_bins<'a>(
    job: &Job<'a>,
    (source, config): (Source, &DataConfig),
    soc_step: f64,
    sink: Sink<'a>,
) -> Result<Track> {
    let settings = job.settings;
    let clock = Instant::now();
    let mut log = source.read(config, Want::Cells)?;
    let read_s = clock.elapsed().as_secs_f64();
    let cell = &settings.cell;
    require!(
        log.soc.is_some() || (cell.capacity_ah.is_some() && (cell.soc0.is_some() || cell.ocv.is_some())),
        "--soc-step needs the SOC: give a slow test as --ocv, or --capacity with --ocv or --soc0, or `data.soc_column`"
    );
    log.require_sign()?;
    let (mut current, repaired) = repaired(settings, &log);
    if let std::borrow::Cow::Owned(repaired) = repaired {
        log = repaired;
    }
    let mut warnings = std::mem::take(&mut log.warnings);
    // Cells in series share one SOC here, so that they share the bins and the work.
    let soc = common_soc(&PreparedLog::new(settings, &log, current)?);
    let last_bin = (1.0 / soc_step - 1e-9).ceil() as usize - 1;
    let bin_of = |&soc: &f64| {
        (-OVERSHOOT..=1.0 + OVERSHOOT).contains(&soc).then(|| last_bin.min((soc / soc_step + 1e-9) as usize))
    };
    let bins: Vec<Option<usize>> = soc.iter().map(bin_of).collect();
    let outside = bins.iter().filter(|bin| bin.is_none()).count();
    require!(outside < log.len(), "the SOC is never between 0 and 1; check --soc0 and --capacity");
    if outside > 0 {
        let message = format!(
            "{outside} samples are in no bin: their SOC is outside 0 to 1 (check --soc0 and --capacity), or unknown after a gap (give --ocv)"
        );
        warnings.push(Warning::new(Code::SocUnknown, message));
    }
    let mut collector = Collector::new(job, &log, true, sink);
    collector.track.epoch = log.epoch.map(|epoch| epoch.later(log.origin_s()));
    log.soc = Some(soc);

    let mut loggers = Loggers::new(settings, log.channels.len(), false);
    if settings.finds_logger() {
        loggers.learn(0..log.len(), find_loggers(settings, &log, &mut current).into_iter().enumerate());
    }
    let whole = PreparedLog::new(settings, &log, current)?;
    let visited: Vec<usize> = bins.iter().flatten().copied().collect::<BTreeSet<_>>().into_iter().collect();
    let counter = Counter::new(job.observer, Some(visited.len()));
    let fit = |&bin: &usize| {
        counter.tick().and(fit_bin(
            &whole,
            &log,
            &loggers.for_fits,
            &bins.iter().map(|&found| found == Some(bin)).collect::<Vec<_>>(),
        ))
    };
    let slices: Vec<Slice> = visited.par_iter().map(fit).collect::<Result<_>>()?;
    slices.iter().try_for_each(|slice| collector.add(slice))?;
    let mut track = Track { read_s, ..collector.finish(warnings, None)? };
    track.logger = loggers.summaries(&track.cells);
    if log.channels.len() == 1 {
        let fits: Vec<_> = slices
            .iter()
            .flat_map(|slice| slice.fits.cells.iter().flatten())
            .filter(|estimate| estimate.is_usable())
            .collect();
        track.model = Model::of_bins(&whole, &fits, soc_step, track.warnings.clone());
    }
    Ok(track)
}
