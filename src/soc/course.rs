//! The rows of the result: each as soon as it is read, or with a smoother at the end of its stretch.

use super::filter::{Filter, Reading};
use super::kalman::Extra;
use super::result::SocRow;
use super::tally::Tally;
use crate::calibrate::Interval;
use crate::error::Result;
use crate::model::open::Row;
use crate::run::{Reserve, Reserves};

/// One row of the log.
pub(super) struct Logged {
    pub time_s: f64,
    /// With the whole gap as its step, if it follows one.
    pub reading: Reading,
    pub follows_gap: bool,
    pub bms_soc: Option<f64>,
}

/// A row whose SOC may still change.
struct Waiting {
    result: SocRow,
    row: Row,
    /// The step of the filter that it is in, and the SOC that was counted since that began.
    step: usize,
    counted: f64,
}

pub(super) struct Course {
    pub filter: Filter,
    pub reserves: Option<Reserves>,
    pub tally: Tally,
    /// For the caller to take.
    pub finished: Vec<SocRow>,
    /// `None` without a smoother.
    waiting: Option<Vec<Waiting>>,
    /// The steps of the filter in this stretch, and what was counted in the open one.
    steps: usize,
    counted: f64,
    has_open_step: bool,
}

impl Course {
    pub fn new(filter: Filter, reserves: Option<Reserves>, is_smoothed: bool) -> Self {
        let waiting = is_smoothed.then(Vec::new);
        Self {
            filter,
            reserves,
            tally: Tally::default(),
            finished: Vec::new(),
            waiting,
            steps: 0,
            counted: 0.0,
            has_open_step: false,
        }
    }

    fn finish(&mut self, mut result: SocRow, row: Row, soc: Interval) {
        [result.soc, result.soc_low, result.soc_high] =
            [soc.value, soc.ci95[0], soc.ci95[1]].map(|soc| soc.clamp(0.0, 1.0));
        let reserve = self.reserves.as_mut().map_or(Reserve::default(), |reserves| reserves.next(row, result.soc));
        let Reserve { energy_wh, discharge_power_w, charge_power_w } = reserve;
        let result = SocRow { energy_wh, discharge_power_w, charge_power_w, ..result };
        self.tally.add(&result);
        self.finished.push(result);
    }

    fn end_step(&mut self) {
        self.steps += 1;
        self.counted = 0.0;
        self.has_open_step = false;
    }

    fn end_block(&mut self) -> Result<()> {
        self.filter.end_block()?;
        if self.has_open_step {
            self.end_step();
        }
        Ok(())
    }

    /// Finishes all rows so far. Each is counted on from the smoothed SOC at its step's start.
    pub fn end_stretch(&mut self) -> Result<()> {
        self.end_block()?;
        let Some(waiting) = self.waiting.as_mut().map(std::mem::take) else { return Ok(()) };
        let smoothed = self.filter.bank.take_smoothed();
        for Waiting { result, row, step, counted } in waiting {
            let Interval { value, ci95 } = smoothed[step];
            self.finish(result, row, Interval { value: value + counted, ci95: ci95.map(|end| end + counted) });
        }
        self.steps = 0;
        Ok(())
    }

    pub fn add(&mut self, logged: Logged) -> Result<()> {
        let Logged { time_s, mut reading, follows_gap, bms_soc } = logged;
        let mut for_reserves = reading.row;
        if follows_gap {
            if self.filter.restarts_at(&reading.row) {
                self.end_stretch()?;
                for_reserves = Row::at_once(reading.row.current_a, reading.row.temperature_c);
            } else {
                self.end_block()?;
                self.end_step();
            }
            reading.row = self.filter.cross_gap(&reading.row);
        }
        let known = self.filter.push(reading)?;
        let result = SocRow {
            time_s,
            soc: f64::NAN,
            soc_low: f64::NAN,
            soc_high: f64::NAN,
            current_offset_a: self.filter.bank.mean_of(Extra::Offset),
            voltage_error_v: reading.voltage_v - known.modelled_v,
            bms_soc,
            energy_wh: None,
            discharge_power_w: None,
            charge_power_w: None,
        };
        let model = &self.filter.prior.model;
        self.counted -=
            reading.row.mean_current_a(model.rule, result.current_offset_a) * reading.row.step_s / model.capacity_as();
        self.has_open_step = true;
        if known.is_measured {
            self.end_step();
        }
        match &mut self.waiting {
            Some(waiting) => {
                waiting.push(Waiting { result, row: for_reserves, step: self.steps, counted: self.counted })
            }
            None => self.finish(result, for_reserves, known.soc),
        }
        Ok(())
    }
}
