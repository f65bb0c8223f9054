//! What comes before the [fit](super::fit): how a log was recorded, as far as all of its cells or windows share that.

use std::borrow::Cow;
use std::sync::Arc;

use super::capacity::Gauge;
use super::fit::Fitted;
use super::infer::{Estimate, Logger};
use super::pack::{fit_pack, from_pack};
use super::plain_logger::fit_cells_plain_in_doubt;
use super::prepare::{CurrentLogger, History, PreparedLog, Screened, VoltageLogger, grid_for};
use super::profile::add_profiles;
use super::select::{FrozenFit, best_rule};
use super::settings::{Constraints, ModelConfig, PackFit, Settings, unused};
use crate::data::Log;
use crate::error::FitError;
use crate::model::logger::Filter;
use crate::model::{Circuit, Discretisation, Elements};

/// A filter that is fainter than this may be only what the stand-in makes of a nonlinear element.
const FAINT_BESIDE_STAND_IN: f64 = 0.05;

/// Screens a log, finds how its current was recorded, and repairs that. Its warnings gain what was left out.
pub(crate) fn repaired<'a>(settings: &Settings, log: &'a Log) -> (CurrentLogger, Cow<'a, Log>) {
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
    // A pack's own voltage is read with its current, and its cells' may not be.
    let of_pack = from_pack(log).map(|(channel, _)| Log { channels: vec![channel], ..log.current_only(0..log.len()) });
    let mut current = CurrentLogger::find(settings, of_pack.as_ref().unwrap_or(log), sampling.median_s);
    let log = current.repair(log);
    let is_open = settings.finds_logger() && settings.model.discretisation.is_none() && !log.sign_unknown;
    if sampling.is_irregular && is_open {
        let witness = of_pack.as_ref().map_or(Cow::Borrowed(&*log), |of_pack| current.repair(of_pack));
        current.rule = best_rule(&for_finding(settings), &witness, current);
    }
    (current, log)
}

/// One cell's logger: for later fits, and for the user.
#[derive(Clone)]
pub(crate) struct FoundLogger {
    pub for_fits: VoltageLogger,
    pub summary: Logger,
}

impl FoundLogger {
    /// From a fit that says something of the cell.
    pub fn of(fit: &Fitted<Estimate>) -> Option<Self> {
        let says_something = |own: &&Estimate| own.is_usable() || own.context.logger.is_against_mean;
        let estimate = fit.as_ref().ok().filter(says_something)?;
        Some(Self { for_fits: estimate.context.logger.clone(), summary: estimate.logger.clone() })
    }
}

/// Where a fit fell back on the plain logger, later fits step the branches as it did.
pub(crate) fn adopt_assumed_rule(found: &[Option<FoundLogger>], current: &mut CurrentLogger) {
    let is_assumed = |logger: &VoltageLogger| logger.of_pack.as_deref().unwrap_or(logger).is_assumed;
    if found.iter().flatten().any(|found| is_assumed(&found.for_fits)) {
        current.rule = Discretisation::Hold;
    }
}

/// Settings for a fit that is only after the logger. A nonlinear circuit cannot be compressed, so the default one stands in.
fn for_finding(settings: &Settings) -> Settings {
    let mut settings = settings.clone();
    if !settings.circuit.is_linear() {
        settings.fit.pack = PackFit::Each;
        let circuit = Circuit::parse(&ModelConfig::default().circuit, &Elements::default());
        settings.circuit = Arc::new(circuit.expect("the default circuit is valid"));
        settings.constraints = Constraints::default();
    }
    settings
}

/// The logger of each cell of a repaired log, which may come from the middle of a longer one. For a
/// nonlinear circuit this may change the rule, since its filter cannot.
pub(crate) fn find_loggers(settings: &Settings, log: &Log, current: &mut CurrentLogger) -> Vec<Option<FoundLogger>> {
    let finding = for_finding(settings);
    let fits = PreparedLog::sampling_of(log).and_then(|sampling| {
        let grid = grid_for(&finding, &sampling);
        fit_pack(&PreparedLog::continuing(&finding, log, *current, sampling, grid, History::after_gap())?, &[])
    });
    let Ok(fits) = fits else { return vec![None; log.channels.len()] };
    let mut found: Vec<Option<FoundLogger>> = fits.cells.iter().map(FoundLogger::of).collect();
    adopt_assumed_rule(&found, current);
    if !settings.circuit.is_linear() {
        let is_clear =
            |logger: &VoltageLogger| logger.late_rows != 0 || logger.filter.strength() > FAINT_BESIDE_STAND_IN;
        let clear = found.iter().flatten().map(|found| &found.for_fits).find(|logger| is_clear(logger));
        current.rule = clear.map_or(current.rule, |logger| logger.filter.nearest_rule());
        for FoundLogger { for_fits, .. } in found.iter_mut().flatten() {
            for_fits.filter = if is_clear(for_fits) {
                for_fits.filter.clone().under(current.rule)
            } else {
                Filter::plain(current.rule)
            };
        }
    }
    found
}

/// Fits a log of one cell.
pub(crate) fn fit(settings: &Settings, log: &Log) -> Fitted<Estimate> {
    fit_and(settings, log, |_, _| {})
}

/// The same, for a user who wants more than the circuit.
pub(crate) fn fit_with_capacity(settings: &Settings, log: &Log) -> Fitted<Estimate> {
    fit_and(settings, log, |prepared, estimate| {
        Gauge::new(prepared).iter().for_each(|gauge| gauge.measure(estimate, &prepared.whole.channels[0].voltage_v));
    })
}

/// A fit by the trust region, whatever the settings' solver is, and its last problem.
pub(crate) fn fit_and_freeze(settings: &Settings, log: &Log) -> Fitted<(Estimate, FrozenFit)> {
    let solver = Arc::new(ecmfit_trust_region::TrustRegion::default());
    let mut estimate = fit(&Settings { solver, keeps_problem: true, ..settings.without_profiles() }, log)?;
    let frozen = estimate.context.problem.take().expect("the settings ask for the problem");
    Ok((estimate, Arc::unwrap_or_clone(frozen)))
}

fn fit_and(settings: &Settings, log: &Log, finish: impl Fn(&PreparedLog, &mut Estimate)) -> Fitted<Estimate> {
    match &log.channels[..] {
        [] => return Err(FitError::NoVoltage("the log has no voltage to fit".to_owned())),
        [cell] if cell.voltage_v.iter().all(|voltage| voltage.is_nan()) => {
            return Err(FitError::NoVoltage(format!("column `{}` holds no usable voltage", cell.name)));
        }
        [_] => {}
        cells => return Err(FitError::SeveralCells { cells: cells.len() }),
    }
    let keeping = settings.profiles().then(|| Settings { keeps_problem: true, ..settings.clone() });
    let settings = keeping.as_ref().unwrap_or(settings);
    let (mut current, repaired) = repaired(settings, log);
    let needs_stand_in = settings.finds_logger() && !settings.circuit.is_linear();
    let found = if needs_stand_in { find_loggers(settings, &repaired, &mut current) } else { Vec::new() };
    let known: Vec<Option<VoltageLogger>> = found.into_iter().map(|found| Some(found?.for_fits)).collect();
    let prepared = PreparedLog::new(settings, &repaired, current)?;
    let mut estimate = fit_cells_plain_in_doubt(&prepared, &known, true)?.remove(0)?;
    if let Some(frozen) = estimate.context.problem.take_if(|_| settings.profiles()) {
        add_profiles(frozen.refitter(), settings, &mut estimate.parameters, &mut estimate.warnings)
            .map_err(FitError::settings)?;
    }
    finish(&prepared, &mut estimate);
    estimate.warnings.splice(..0, repaired.warnings.iter().chain(&settings.cell.warnings).cloned());
    estimate.warnings.extend(unused(settings, log.soc.is_some()));
    Ok(estimate)
}
