//! The steps around the [fit](super::fit) that concern a whole log, and the entry points for a log of one cell.
//!
//! Before the fit, the log is screened and its current is repaired, which all cells and windows share. The search for
//! the logger needs a linear circuit, so for a nonlinear one the default circuit stands in during that search.

use std::borrow::Cow;
use std::sync::Arc;

use super::capacity::CapacityEstimator;
use super::fit::Fitted;
use super::infer::{Estimate, Logger};
use super::pack::{fit_pack, mean_cell_from_pack};
use super::plain_logger::fit_cells_with_ideal_fallback;
use super::prepare::{CurrentLogger, History, PreparedLog, Screened, VoltageLogger, grid_for};
use super::profile::add_profiles;
use super::select::{FrozenFit, best_discretisation};
use super::settings::{Constraints, ModelConfig, PackFit, Settings, unused};
use crate::data::Log;
use crate::error::FitError;
use crate::model::logger::Filter;
use crate::model::{Circuit, Discretisation, Elements};

/// A filter that is found with the stand-in circuit must be stronger than this. A fainter one may only be imitating
/// the nonlinear element.
const MIN_STAND_IN_FILTER: f64 = 0.05;

/// Screens a log, finds how its current was recorded, and repairs that. The log gains warnings on what was left out.
pub(crate) fn screen_and_repair<'a>(settings: &Settings, log: &'a Log) -> (CurrentLogger, Cow<'a, Log>) {
    match Screened::new(settings, log, log.origin_s()) {
        Screened { log: Cow::Borrowed(log), .. } => with_current_repaired(settings, log),
        Screened { log: Cow::Owned(mut log), warnings, .. } => {
            log.warnings.extend(warnings);
            let (current, repaired) = with_current_repaired(settings, &log);
            (current, Cow::Owned(repaired.into_owned()))
        }
    }
}

fn with_current_repaired<'a>(settings: &Settings, log: &'a Log) -> (CurrentLogger, Cow<'a, Log>) {
    let sampling = log.sampling();
    // A pack's voltage is read at the same time as its current, and its cells' voltages may not be.
    let pack_log =
        mean_cell_from_pack(log).map(|(channel, _)| Log { channels: vec![channel], ..log.current_only(0..log.len()) });
    let mut current = CurrentLogger::find(settings, pack_log.as_ref().unwrap_or(log), sampling.median_s);
    let log = current.repair(log);
    let chooses_discretisation =
        settings.finds_logger() && settings.model.discretisation.is_none() && !log.sign_unknown;
    if sampling.is_irregular && chooses_discretisation {
        let reference_log = match &pack_log {
            Some(pack_log) => current.repair(pack_log),
            None => Cow::Borrowed(&*log),
        };
        current.discretisation = best_discretisation(&logger_search_settings(settings), &reference_log, current);
    }
    (current, log)
}

/// One cell's estimated logger.
#[derive(Clone)]
pub(crate) struct EstimatedLogger {
    /// The logger as later fits take it.
    pub for_fits: VoltageLogger,
    /// The logger as it is reported to the user.
    pub summary: Logger,
}

impl EstimatedLogger {
    /// The logger of a fit, unless the fit failed or says nothing of the cell.
    pub fn from_fit(fit: &Fitted<Estimate>) -> Option<Self> {
        let estimate = fit.as_ref().ok()?;
        if !estimate.is_usable() && !estimate.context.logger.is_against_mean {
            return None;
        }
        Some(Self { for_fits: estimate.context.logger.clone(), summary: estimate.logger.clone() })
    }
}

/// If any fit fell back on the ideal logger, makes later fits assume a held current as that one did.
pub(crate) fn adopt_assumed_discretisation(loggers: &[Option<EstimatedLogger>], current: &mut CurrentLogger) {
    let is_assumed = |logger: &VoltageLogger| logger.mean_cell_logger.as_deref().unwrap_or(logger).is_assumed_ideal;
    if loggers.iter().flatten().any(|logger| is_assumed(&logger.for_fits)) {
        current.discretisation = Discretisation::Hold;
    }
}

/// The settings for a fit whose only purpose is to find the logger. A nonlinear circuit cannot be compressed, so the
/// default one stands in.
fn logger_search_settings(settings: &Settings) -> Settings {
    let mut settings = settings.clone();
    if !settings.circuit.is_linear() {
        settings.fit.pack = PackFit::Each;
        let circuit = Circuit::parse(&ModelConfig::default().circuit, &Elements::default());
        settings.circuit = Arc::new(circuit.expect("the default circuit is valid"));
        settings.constraints = Constraints::default();
    }
    settings
}

/// Estimates the logger of each cell of a repaired log, which may come from the middle of a longer one. This may
/// change the discretisation in `current`.
pub(crate) fn find_loggers(
    settings: &Settings,
    log: &Log,
    current: &mut CurrentLogger,
) -> Vec<Option<EstimatedLogger>> {
    let search_settings = logger_search_settings(settings);
    let fits = PreparedLog::checked_sampling(log).and_then(|sampling| {
        let grid = grid_for(&search_settings, &sampling);
        let prepared = PreparedLog::continuing(&search_settings, log, *current, sampling, grid, History::after_gap())?;
        fit_pack(&prepared, &[])
    });
    let Ok(fits) = fits else { return vec![None; log.channels.len()] };
    let mut loggers: Vec<Option<EstimatedLogger>> = fits.cells.iter().map(EstimatedLogger::from_fit).collect();
    adopt_assumed_discretisation(&loggers, current);
    if !settings.circuit.is_linear() {
        adapt_to_nonlinear_circuit(&mut loggers, current);
    }
    loggers
}

/// Adapts loggers that were found with the stand-in circuit, and drops their faint filters. A filter cannot change the
/// discretisation of a nonlinear circuit, so all cells get that of the first logger that is clearly there.
fn adapt_to_nonlinear_circuit(loggers: &mut [Option<EstimatedLogger>], current: &mut CurrentLogger) {
    let is_clear =
        |logger: &VoltageLogger| logger.whole_delay_rows != 0 || logger.filter.strength() > MIN_STAND_IN_FILTER;
    if let Some(first_clear) = loggers.iter().flatten().find(|logger| is_clear(&logger.for_fits)) {
        current.discretisation = first_clear.for_fits.filter.nearest_discretisation();
    }
    for logger in loggers.iter_mut().flatten() {
        let logger = &mut logger.for_fits;
        logger.filter = if is_clear(logger) {
            logger.filter.clone().with_discretisation(current.discretisation)
        } else {
            Filter::ideal(current.discretisation)
        };
    }
}

/// Fits a log of one cell.
pub(crate) fn fit(settings: &Settings, log: &Log) -> Fitted<Estimate> {
    fit_single_cell(settings, log, |_, _| {})
}

/// Fits a log of one cell, and also measures its capacity where the log allows.
pub(crate) fn fit_with_capacity(settings: &Settings, log: &Log) -> Fitted<Estimate> {
    fit_single_cell(settings, log, |prepared, estimate| {
        if let Some(gauge) = CapacityEstimator::new(prepared) {
            gauge.measure(estimate, &prepared.whole.channels[0].voltage_v);
        }
    })
}

/// Fits a log of one cell by the trust region, whatever the settings' solver is. Also returns the fit's last problem.
pub(crate) fn fit_and_freeze(settings: &Settings, log: &Log) -> Fitted<(Estimate, FrozenFit)> {
    let solver = Arc::new(ecmfit_trust_region::TrustRegion::default());
    let settings = Settings { solver, keeps_problem: true, ..settings.without_profiles() };
    let mut estimate = fit(&settings, log)?;
    let frozen = estimate.context.problem.take().expect("the settings ask for the problem");
    Ok((estimate, Arc::unwrap_or_clone(frozen)))
}

/// `finish` may add to the estimate while the prepared log still exists.
fn fit_single_cell(settings: &Settings, log: &Log, finish: impl Fn(&PreparedLog, &mut Estimate)) -> Fitted<Estimate> {
    check_single_cell(log)?;
    // The profiles are computed on the fit's last problem.
    let settings =
        if settings.computes_profiles() { &Settings { keeps_problem: true, ..settings.clone() } } else { settings };
    let (mut current, repaired) = screen_and_repair(settings, log);
    let mut known_loggers = Vec::new();
    if settings.finds_logger() && !settings.circuit.is_linear() {
        for logger in find_loggers(settings, &repaired, &mut current) {
            known_loggers.push(logger.map(|logger| logger.for_fits));
        }
    }
    let prepared = PreparedLog::new(settings, &repaired, current)?;
    let keep_residuals = true;
    let mut estimate = fit_cells_with_ideal_fallback(&prepared, &known_loggers, keep_residuals)?.remove(0)?;
    if settings.computes_profiles()
        && let Some(frozen) = estimate.context.problem.take()
    {
        add_profiles(frozen.refitter(), settings, &mut estimate.parameters, &mut estimate.warnings)
            .map_err(FitError::settings)?;
    }
    finish(&prepared, &mut estimate);

    let input_warnings = repaired.warnings.iter().chain(&settings.cell.warnings).cloned();
    estimate.warnings.splice(..0, input_warnings);
    estimate.warnings.extend(unused(settings, log.soc.is_some()));
    Ok(estimate)
}

/// Checks that a log has exactly one cell, and some voltage of it.
fn check_single_cell(log: &Log) -> Fitted<()> {
    match &log.channels[..] {
        [] => Err(FitError::NoVoltage("the log has no voltage to fit".to_owned())),
        [cell] if cell.voltage_v.iter().all(|voltage| voltage.is_nan()) => {
            Err(FitError::NoVoltage(format!("column `{}` holds no usable voltage", cell.name)))
        }
        [_] => Ok(()),
        cells => Err(FitError::SeveralCells { cells: cells.len() }),
    }
}
