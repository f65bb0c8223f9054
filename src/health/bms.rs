//! The capacity that the log's own SOC column implies: the charge over the change of that SOC.
//!
//! Each change of a tenth is one reading. A BMS that corrects its SOC at full or at rest spoils a few of them, and the
//! robust regression passes those over.

use super::blocks::{Block, runs};
use super::periods::Periods;
use super::readings::{Reading, Regression, regress};

/// Ten of a BMS's usual steps.
const CHANGE: f64 = 0.1;
/// Of the mean SOC of a block, which smooths the BMS's steps of a per cent.
const SOC_ERROR: f64 = 0.001;
/// Of the readings of cars in service.
const USUAL_SCATTER: f64 = 0.05;

/// The readings of one run. Charges and discharges are two groups: a charge's steady current is counted far better.
fn readings_of(run: &[Block], readings: &mut Vec<Reading>) -> usize {
    let mut known = run.iter().filter(|block| !block.soc.is_nan());
    let Some(mut from) = known.next() else { return 0 };
    let mut changes = 0;
    for block in known {
        let rise = block.soc - from.soc;
        if rise.abs() < CHANGE {
            continue;
        }
        changes += 1;
        let capacity_ah = (from.charge_as - block.charge_as) / rise / 3600.0;
        if capacity_ah > 0.0 {
            readings.push(Reading {
                time_s: 0.5 * (from.time_s() + block.time_s()),
                ln: capacity_ah.ln(),
                error: SOC_ERROR / rise.abs(),
                group: usize::from(rise > 0.0),
                conditions: Vec::new(),
            });
        }
        from = block;
    }
    changes
}

/// `None` if the log has no SOC, or one that hardly moves, or that does not go with the charge.
pub(super) fn capacity_by_soc(blocks: &[Block], periods: &Periods) -> Option<Regression> {
    /// Of the changes. A column that is no SOC goes either way.
    const MOSTLY: f64 = 0.8;
    const LEAST_READINGS: usize = 2;
    let mut readings = Vec::new();
    let changes: usize = runs(blocks).into_iter().map(|run| readings_of(&blocks[run], &mut readings)).sum();
    let follows_charge = readings.len() >= LEAST_READINGS && readings.len() as f64 >= MOSTLY * changes as f64;
    follows_charge.then(|| regress(&readings, &[], USUAL_SCATTER, periods))
}
