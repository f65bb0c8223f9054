//! Which rows a saved state has already. They are passed over, once it is clear that they are the same rows.

use std::ops::Range;

use super::blocks::Block;
use crate::error::{Result, require};
use crate::values::SAME_TIME_S;

/// A known row's voltage is within its block's, to this share. So many rows, and this share of all, may not be: spikes
/// are in no block.
const SAME_VOLTAGE: f64 = 1e-4;
const TOLERATED_ROWS: usize = 5;
const TOLERATED_SHARE: f64 = 0.05;

pub(super) struct NewRun {
    pub rows: Range<usize>,
    pub follows_known: bool,
}

#[derive(Clone, Default)]
pub(super) struct KnownRows<'a> {
    /// In the order of time.
    blocks: &'a [Block],
    last_was_known: bool,
    compared: usize,
    differing: usize,
}

impl<'a> KnownRows<'a> {
    pub fn new(blocks: &'a [Block]) -> Self {
        Self { blocks, ..Self::default() }
    }

    fn is_known(&mut self, time_s: f64, voltage_v: f64) -> bool {
        let place = self.blocks.partition_point(|block| block.end_s() + SAME_TIME_S < time_s);
        let Some(block) = self.blocks.get(place).filter(|block| block.start_s - SAME_TIME_S <= time_s) else {
            return false;
        };
        if !voltage_v.is_nan() && !block.voltage_v.is_nan() {
            let slack_v = SAME_VOLTAGE * voltage_v.abs();
            self.compared += 1;
            self.differing += usize::from(
                voltage_v < block.lowest.voltage_v - slack_v || voltage_v > block.highest.voltage_v + slack_v,
            );
        }
        true
    }

    /// The runs of rows that no block has. `clock_s` takes their times to the blocks'.
    pub fn new_runs(&mut self, times_s: &[f64], voltages_v: &[f64], clock_s: f64) -> Vec<NewRun> {
        let mut runs: Vec<NewRun> = Vec::new();
        for (row, (time_s, &voltage_v)) in times_s.iter().zip(voltages_v).enumerate() {
            let is_known = self.is_known(time_s + clock_s, voltage_v);
            let follows_known = std::mem::replace(&mut self.last_was_known, is_known);
            match runs.last_mut() {
                _ if is_known => {}
                Some(run) if !follows_known => run.rows.end = row + 1,
                _ => runs.push(NewRun { rows: row..row + 1, follows_known }),
            }
        }
        runs
    }

    pub fn check(&self) -> Result<()> {
        require!(
            self.differing <= TOLERATED_ROWS || self.differing as f64 <= TOLERATED_SHARE * self.compared as f64,
            "the state has other voltages at the times of this log, so it is of another battery, or each file's time starts anew; give each battery a state of its own, and its logs dates or a time that runs on"
        );
        Ok(())
    }
}
