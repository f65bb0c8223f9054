//! Finds the rows that a saved state already holds, so that they can be skipped. Their voltages are compared with the
//! state's, which detects a log of another battery.

use std::ops::Range;

use super::blocks::Block;
use crate::error::{Result, require};
use crate::values::SAME_TIME_S;

/// A known row's voltage must lie within the range of its block, to this relative tolerance.
const VOLTAGE_TOLERANCE: f64 = 1e-4;
/// This many rows may lie outside, because spikes were left out of the blocks.
const TOLERATED_ROWS: usize = 5;
/// More rows may lie outside, up to this share of those that were compared.
const TOLERATED_SHARE: f64 = 0.05;

/// Consecutive rows that the state does not hold.
pub(super) struct NewRun {
    pub rows: Range<usize>,
    pub follows_known: bool,
}

#[derive(Clone, Default)]
pub(super) struct KnownRows<'a> {
    /// The state's blocks, in the order of time.
    blocks: &'a [Block],
    last_was_known: bool,
    compared: usize,
    differing: usize,
}

impl<'a> KnownRows<'a> {
    pub fn new(blocks: &'a [Block]) -> Self {
        Self { blocks, ..Self::default() }
    }

    /// Whether a block covers this time. If so, the voltage is compared with that block's.
    fn is_known(&mut self, time_s: f64, voltage_v: f64) -> bool {
        let index = self.blocks.partition_point(|block| block.end_s() + SAME_TIME_S < time_s);
        let Some(block) = self.blocks.get(index).filter(|block| block.start_s - SAME_TIME_S <= time_s) else {
            return false;
        };
        if !voltage_v.is_nan() && !block.voltage_v.is_nan() {
            let slack_v = VOLTAGE_TOLERANCE * voltage_v.abs();
            self.compared += 1;
            if voltage_v < block.lowest.voltage_v - slack_v || voltage_v > block.highest.voltage_v + slack_v {
                self.differing += 1;
            }
        }
        true
    }

    /// The runs of rows that no block covers. Adding `clock_offset_s` to their times puts them on the blocks' clock.
    pub fn new_runs(&mut self, times_s: &[f64], voltages_v: &[f64], clock_offset_s: f64) -> Vec<NewRun> {
        let mut runs: Vec<NewRun> = Vec::new();
        for (row, (time_s, &voltage_v)) in times_s.iter().zip(voltages_v).enumerate() {
            let is_known = self.is_known(time_s + clock_offset_s, voltage_v);
            let follows_known = std::mem::replace(&mut self.last_was_known, is_known);
            if is_known {
                continue;
            }
            match runs.last_mut() {
                Some(run) if !follows_known => run.rows.end = row + 1,
                _ => runs.push(NewRun { rows: row..row + 1, follows_known }),
            }
        }
        runs
    }

    /// Fails if too many known rows have other voltages than the state.
    pub fn check(&self) -> Result<()> {
        require!(
            self.differing <= TOLERATED_ROWS || self.differing as f64 <= TOLERATED_SHARE * self.compared as f64,
            "the state has other voltages at the times of this log, so either it is of another battery, or the time restarts in each file; give each battery a state of its own, and give its logs dates or a time that runs on from file to file"
        );
        Ok(())
    }
}
