//! A cell's estimate: the mean cell's, moved by the cell's difference from it.

use std::sync::Arc;

use super::cell_ocv::move_to_cell;
use super::columns::Columns;
use super::difference::Difference;
use super::limits::Limits;
use crate::data::Channel;
use crate::error::{Code, FitError, Warning};
use crate::estimate::infer::{Estimate, ParameterEstimate};
use crate::estimate::prepare::{CellVoltage, Freshness, PreparedLog, VoltageLogger};

/// The warnings about the log or the settings, which hold for every cell. Any other is labelled as the mean cell's.
const COMMON_WARNINGS: [Code; 4] = [Code::ShortRuns, Code::OcvEstimated, Code::UnusedSetting, Code::WideSocRange];
const MEAN_CELL: &str = "the mean cell";

/// The mean cell's fit, and what the regressions of all cells share.
pub struct MeanCell<'a> {
    estimate: Estimate,
    voltage: CellVoltage<'a>,
    logger: Arc<VoltageLogger>,
    columns: Columns,
    limits: Limits<'a>,
}

impl<'a> MeanCell<'a> {
    /// `log` has the mean cell alone, and `fit` is its fit. If the mean is of cells that are read in turns, `turn_rows`
    /// is the length of a turn.
    pub fn new(log: &'a PreparedLog<'a>, fit: &Estimate, turn_rows: Option<usize>) -> Result<Self, FitError> {
        let voltage = CellVoltage::new(log, 0, &fit.context.logger)?;
        let mut estimate = fit.clone();
        estimate.solver.history.clear();
        for note in estimate.parameters.iter_mut().filter_map(|parameter| parameter.note.as_mut()) {
            *note = format!("in {MEAN_CELL}, {note}");
        }
        // Each cell gets its warnings about identification from its parameters.
        estimate.warnings.retain(|warning| !warning.is(Code::NotIdentified));
        for warning in &mut estimate.warnings {
            if !COMMON_WARNINGS.iter().any(|&code| warning.is(code)) {
                *warning = warning.of_log(MEAN_CELL);
            }
        }
        let message = "the mean cell was fitted in full, and each cell by its difference from that; `fit.pack = \"each\"` fits each in full";
        estimate.warnings.push(Warning::new(Code::AgainstPack, message));
        Ok(Self {
            estimate,
            logger: Arc::new(fit.context.logger.clone()),
            columns: Columns::new(log, fit, turn_rows),
            limits: Limits::new(log.settings, &voltage.magnitudes)?,
            voltage,
        })
    }

    /// The estimate of one cell. `fresh_v` is the channel's voltage, moved back by its delay and with NaN where it is
    /// stale.
    ///
    /// Every field that a track reports is the cell's. The correlations, the residuals' statistics and the points of
    /// the fitted OCV are not in a track's rows, and stay those of the mean cell.
    pub fn estimate_cell(
        &self,
        channel: &Channel,
        fresh_v: &[f64],
        logger: VoltageLogger,
    ) -> Result<Estimate, FitError> {
        let settings = self.voltage.log.settings;
        let mean = &self.estimate;
        let difference = Difference::new(&self.columns, fresh_v, settings.fit.loss)
            .map_err(|rows| FitError::TooFewVoltages { cell: channel.name.clone(), found: rows.count })?;

        let mut cell = mean.clone();
        for (k, parameter) in cell.parameters.iter_mut().enumerate() {
            difference.apply(k, self.columns.prior_sds[k], parameter);
        }
        self.limits.enforce(&mut cell.parameters);
        cell.warnings.extend(cell.parameters.iter().filter_map(ParameterEstimate::warning));
        cell.time_constants_s = settings.circuit.pair_taus(&cell.values()).collect();
        move_to_cell(&mut cell.ocv, &self.voltage, &difference.ocv);
        cell.fit.samples = difference.samples;
        cell.fit.rmse_v = mean.fit.rmse_v.hypot(difference.rmse_v);
        cell.context.unexplained = difference.unexplained;

        let extra_delay_rows =
            (logger.whole_delay_rows - self.logger.whole_delay_rows) as f64 + difference.delay_rows();
        let is_stale = |(fresh_v, logged_v): &(&f64, &f64)| fresh_v.is_nan() && !logged_v.is_nan();
        let stale_rows = match logger.freshness {
            Freshness::Periodic { .. } => fresh_v.iter().zip(&channel.voltage_v).filter(is_stale).count(),
            _ => 0,
        };
        cell.logger = mean.logger.for_cell(&logger, stale_rows, extra_delay_rows * logger.step_s);
        let of_pack = mean.is_usable().then(|| self.logger.clone());
        cell.context.logger = VoltageLogger { is_against_mean: true, mean_cell_logger: of_pack, ..logger };
        Ok(cell)
    }
}
