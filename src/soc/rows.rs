//! Building the result's rows from the filter's estimates.
//!
//! Without smoothing, a row is finished as soon as it is read. With smoothing, rows wait for the next restart of the
//! filters or for the log's end. The smoother gives the SOC only at the start of each *step* of the Kalman filters,
//! which is a block of rows or a bridged gap. A row within a step adds the SOC that was counted since then.

use super::filter::{Filter, Reading};
use super::kalman::Augmented;
use super::mixture::shifted;
use super::result::SocRow;
use super::tally::Tally;
use crate::calibrate::Interval;
use crate::error::Result;
use crate::model::open::Row;
use crate::run::ReserveEstimator;

/// One row of the log.
pub(super) struct LoggedRow {
    pub time_s: f64,
    /// After a gap, the row's step is the whole gap.
    pub reading: Reading,
    pub follows_gap: bool,
    pub bms_soc: Option<f64>,
}

/// A row that waits for the smoother.
struct PendingRow {
    result: SocRow,
    /// The row as the estimator of the reserves takes it.
    input: Row,
    /// The index of the filters' step that contains the row.
    step: usize,
    /// The counted change of SOC from that step's start to the row.
    soc_change: f64,
}

pub(super) struct RowBuilder {
    pub filter: Filter,
    pub reserves: Option<ReserveEstimator>,
    pub tally: Tally,
    /// The finished rows that the caller has not yet taken.
    pub finished: Vec<SocRow>,
    /// `None` without smoothing.
    pending: Option<Vec<PendingRow>>,
    /// The number of steps that the filters have completed since they last started.
    completed_steps: usize,
    /// The counted change of SOC in the step that is under way.
    soc_change: f64,
    step_has_rows: bool,
}

impl RowBuilder {
    pub fn new(filter: Filter, reserves: Option<ReserveEstimator>, is_smoothed: bool) -> Self {
        Self {
            filter,
            reserves,
            tally: Tally::default(),
            finished: Vec::new(),
            pending: is_smoothed.then(Vec::new),
            completed_steps: 0,
            soc_change: 0.0,
            step_has_rows: false,
        }
    }

    /// Fills in a row's SOC, energy and power limits, and adds it to the finished rows.
    fn finish_row(&mut self, mut result: SocRow, input: Row, soc: Interval) {
        result.soc = soc.value.clamp(0.0, 1.0);
        result.soc_low = soc.ci95[0].clamp(0.0, 1.0);
        result.soc_high = soc.ci95[1].clamp(0.0, 1.0);
        if let Some(reserves) = &mut self.reserves {
            let reserve = reserves.advance(input, result.soc);
            result.energy_wh = reserve.energy_wh;
            result.discharge_power_w = reserve.discharge_power_w;
            result.charge_power_w = reserve.charge_power_w;
        }
        self.tally.add(&result);
        self.finished.push(result);
    }

    fn end_step(&mut self) {
        self.completed_steps += 1;
        self.soc_change = 0.0;
        self.step_has_rows = false;
    }

    fn end_block(&mut self) -> Result<()> {
        self.filter.end_block()?;
        if self.step_has_rows {
            self.end_step();
        }
        Ok(())
    }

    /// Ends the filter's block, and finishes all rows that wait for the smoother.
    pub fn end_stretch(&mut self) -> Result<()> {
        self.end_block()?;
        let Some(pending) = &mut self.pending else { return Ok(()) };
        let pending = std::mem::take(pending);
        let smoothed_socs = self.filter.bank.take_smoothed();
        for row in pending {
            self.finish_row(row.result, row.input, shifted(smoothed_socs[row.step], row.soc_change));
        }
        self.completed_steps = 0;
        Ok(())
    }

    pub fn add(&mut self, logged: LoggedRow) -> Result<()> {
        let LoggedRow { time_s, mut reading, follows_gap, bms_soc } = logged;
        let mut input = reading.row;
        if follows_gap {
            if self.filter.restarts_at(&reading.row) {
                self.end_stretch()?;
                input = Row::without_step(reading.row.current_a, reading.row.temperature_c);
            } else {
                self.end_block()?;
                // The bridged gap is a step too.
                self.end_step();
            }
            reading.row = self.filter.cross_gap(&reading.row);
        }
        let estimate = self.filter.push(reading)?;
        let result = SocRow {
            time_s,
            soc: f64::NAN,
            soc_low: f64::NAN,
            soc_high: f64::NAN,
            current_offset_a: self.filter.bank.mean(Augmented::CurrentOffset),
            voltage_error_v: reading.voltage_v - estimate.modelled_v,
            bms_soc,
            energy_wh: None,
            discharge_power_w: None,
            charge_power_w: None,
        };

        let model = &self.filter.prior.model;
        let charge_as = reading.row.mean_current_a(model.discretisation, result.current_offset_a) * reading.row.step_s;
        self.soc_change -= charge_as / model.capacity_as();
        self.step_has_rows = true;
        if estimate.ends_block {
            self.end_step();
        }
        match &mut self.pending {
            Some(pending) => {
                pending.push(PendingRow { result, input, step: self.completed_steps, soc_change: self.soc_change })
            }
            None => self.finish_row(result, input, estimate.soc),
        }
        Ok(())
    }
}
