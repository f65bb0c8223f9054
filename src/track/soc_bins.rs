//! Tracks the parameters over bins of SOC.
//!
//! A bin's fit pools all rows whose SOC is in the bin. The rows between its visits are not fitted, but their current
//! still drives the branches.

use std::collections::BTreeSet;
use std::time::Instant;

use rayon::prelude::*;

use super::collector::{Collector, Job, Sink};
use super::loggers::{Loggers, Look};
use super::result::Track;
use super::slice::{Slice, SliceKind};
use crate::data::{DataConfig, Log, Source, Want};
use crate::error::{Code, Result, Warning, require};
use crate::estimate::{
    OcvCorrection, PreparedLog, Settings, Stretch, VoltageLogger, common_soc, find_loggers, screen_and_repair,
};
use crate::progress::Counter;
use crate::saved::Model;

/// A log may pass full or empty by this much, and still be in the end bin.
const SOC_OVERSHOOT: f64 = 0.02;
/// A bin is one steady sweep if time explains more than this share of the SOC's variance. A drift term beside the OCV's
/// slope would then have a variance inflation factor of five or more, the usual mark of collinearity.
const STEADY_R_SQUARED: f64 = 0.8;
/// In a steady sweep, the initial voltages count as known once the earlier current is known for this share of the
/// visit's length. What is left of them is then slow enough for the OCV's slope to absorb.
const MIN_KNOWN_SHARE: f64 = 0.5;

/// Whether the SOC is nearly a straight line in time, so that nothing slow can be told from the OCV's slope.
fn is_one_steady_sweep(log: &Log, selected: &[bool]) -> bool {
    let Some(soc) = &log.soc else { return false };
    let rows = || (0..log.len()).filter(|&row| selected[row]);
    let count = rows().count() as f64;
    let mean_time_s = rows().map(|row| log.time_s[row]).sum::<f64>() / count;
    let mean_soc = rows().map(|row| soc[row]).sum::<f64>() / count;
    let mut time_squares = 0.0;
    let mut soc_squares = 0.0;
    let mut products = 0.0;
    for row in rows() {
        let centred_time_s = log.time_s[row] - mean_time_s;
        let centred_soc = soc[row] - mean_soc;
        time_squares += centred_time_s * centred_time_s;
        soc_squares += centred_soc * centred_soc;
        products += centred_time_s * centred_soc;
    }
    products.powi(2) > STEADY_R_SQUARED * time_squares * soc_squares
}

/// The settings for a bin. It is too narrow to reshape a known OCV curve, so by default it has one segment.
fn bin_settings(settings: &Settings) -> Settings {
    let mut settings = settings.clone();
    if settings.cell.ocv.is_some() && settings.fit.ocv_correction == OcvCorrection::Piecewise {
        settings.fit.ocv_segments.get_or_insert(1);
    }
    settings
}

/// Fits every cell to the rows for which `selected` holds.
fn fit_bin(whole: &PreparedLog, log: &Log, loggers: &[Option<VoltageLogger>], selected: &[bool]) -> Result<Slice> {
    let is_steady = is_one_steady_sweep(log, selected);
    let mut settings = bin_settings(whole.settings);
    if is_steady {
        settings.fit.drift.get_or_insert(false);
    }
    let rule = whole.current.discretisation;
    let mut visits = Vec::new();
    for stretch in &whole.stretches {
        let Some(first) = stretch.rows.clone().find(|&row| selected[row]) else { continue };
        let last = stretch.rows.clone().rfind(|&row| selected[row]).unwrap_or(first);
        let mut history = stretch.history.advance(log, stretch.rows.start..first + 1, &whole.grid, rule);
        if is_steady && history.known_for_s >= MIN_KNOWN_SHARE * (log.time_s[last] - log.time_s[first]) {
            history.known_for_s = f64::INFINITY;
        }
        visits.push(Stretch::new(log, first..last + 1, history, rule, Some(&selected[first..=last])));
    }
    let first_row = selected.iter().position(|&is_selected| is_selected).unwrap_or(0);
    let last_row = selected.iter().rposition(|&is_selected| is_selected).unwrap_or(0);
    let span_s = [log.time_s[first_row] - log.origin_s(), log.time_s[last_row] - log.origin_s()];
    let prepared =
        PreparedLog::from_stretches(&settings, log, whole.current, whole.sampling, whole.grid.clone(), visits);
    Slice::fit(span_s, log, Some(selected), loggers, prepared)
}

/// The index of the bin that an SOC is in, or `None` if the SOC is unknown or out of range.
fn bin_index(soc: f64, soc_step: f64) -> Option<usize> {
    if !(-SOC_OVERSHOOT..=1.0 + SOC_OVERSHOOT).contains(&soc) {
        return None;
    }
    let last_bin = (1.0 / soc_step - 1e-9).ceil() as usize - 1;
    Some(last_bin.min((soc / soc_step + 1e-9) as usize))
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
    let (mut current, repaired) = screen_and_repair(settings, &log);
    if let std::borrow::Cow::Owned(repaired) = repaired {
        log = repaired;
    }
    let mut warnings = std::mem::take(&mut log.warnings);
    // Cells in series share one SOC here, so that they share the bins and the work.
    let soc = common_soc(&PreparedLog::new(settings, &log, current)?);
    let bins: Vec<Option<usize>> = soc.iter().map(|&soc| bin_index(soc, soc_step)).collect();
    let outside = bins.iter().filter(|bin| bin.is_none()).count();
    require!(outside < log.len(), "the SOC is never between 0 and 1; check --soc0 and --capacity");
    if outside > 0 {
        let message = format!(
            "{outside} samples are in no bin: their SOC is outside 0 to 1 (check --soc0 and --capacity), or unknown after a gap (give --ocv)"
        );
        warnings.push(Warning::new(Code::SocUnknown, message));
    }
    let mut collector = Collector::new(job, &log, SliceKind::SocBin, sink);
    collector.track.epoch = log.epoch.map(|epoch| epoch.later(log.origin_s()));
    log.soc = Some(soc);

    let mut loggers = Loggers::new(settings, log.channels.len(), Look::Ahead);
    if settings.finds_logger() {
        loggers.update(0..log.len(), find_loggers(settings, &log, &mut current).into_iter().enumerate());
    }
    let whole = PreparedLog::new(settings, &log, current)?;
    let visited: Vec<usize> = bins.iter().flatten().copied().collect::<BTreeSet<_>>().into_iter().collect();
    let counter = Counter::new(job.observer, Some(visited.len()));
    let fit = |&bin: &usize| {
        counter.tick()?;
        let selected: Vec<bool> = bins.iter().map(|&row_bin| row_bin == Some(bin)).collect();
        fit_bin(&whole, &log, &loggers.for_fits, &selected)
    };
    let slices: Vec<Slice> = visited.par_iter().map(fit).collect::<Result<_>>()?;
    slices.iter().try_for_each(|slice| collector.add(slice))?;
    let mut track = collector.finish(warnings, None)?;
    track.read_s = read_s;
    track.logger = loggers.summaries(&track.cells);
    if log.channels.len() == 1 {
        let fits: Vec<_> = slices
            .iter()
            .flat_map(|slice| slice.fits.cells.iter().flatten())
            .filter(|estimate| estimate.is_usable())
            .collect();
        track.model = Model::from_soc_bins(&whole, &fits, soc_step, track.warnings.clone());
    }
    Ok(track)
}
