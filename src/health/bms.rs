//! The capacity that the log's SOC column implies: the charge over the change of that SOC.
//!
//! Each change of a tenth gives one reading. A BMS that corrects its SOC at full or at rest spoils a few readings,
//! which the robust regression treats as outliers.

use super::blocks::{Block, runs};
use super::periods::Periods;
use super::readings::{Reading, Regression, regress};

/// The change of SOC for one reading. It is ten of a BMS's usual steps.
const SOC_CHANGE: f64 = 0.1;
/// The error of a block's mean SOC, which smooths the BMS's steps of one percent.
const SOC_ERROR: f64 = 0.001;
/// The relative scatter of the readings in cars in service.
const TYPICAL_SCATTER: f64 = 0.05;

/// Appends the readings of one run of blocks, and returns the number of SOC changes, including those that go against
/// the charge and give no reading. Charges and discharges are separate groups, because a charge's steady current is
/// counted far better.
fn append_readings(run: &[Block], readings: &mut Vec<Reading>) -> usize {
    let mut with_soc = run.iter().filter(|block| !block.soc.is_nan());
    let Some(mut from) = with_soc.next() else { return 0 };
    let mut changes = 0;
    for block in with_soc {
        let rise = block.soc - from.soc;
        if rise.abs() < SOC_CHANGE {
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

/// `None` if the log has no SOC, or one that hardly moves, or one that does not follow the charge.
pub(super) fn capacity_by_soc(blocks: &[Block], periods: &Periods) -> Option<Regression> {
    /// This share of the changes must go with the charge. A column that is not an SOC goes either way.
    const MIN_CONSISTENT_SHARE: f64 = 0.8;
    const MIN_READINGS: usize = 2;
    let mut readings = Vec::new();
    let mut changes = 0;
    for run in runs(blocks) {
        changes += append_readings(&blocks[run], &mut readings);
    }
    let follows_charge =
        readings.len() >= MIN_READINGS && readings.len() as f64 >= MIN_CONSISTENT_SHARE * changes as f64;
    follows_charge.then(|| regress(&readings, &[], TYPICAL_SCATTER, periods))
}
