//! Compares each cell of a pack with the median cell, from the hourly [slots](super::slots) of its log. Start at
//! `compare_cells` in `pack.rs`.
//!
//! - `gauge` gives the pack's SOC and the OCV's slope in each slot, which convert a voltage offset into SOC.
//! - `excess` gives each cell's excess resistance in each slot, and `resistance` its present level and any sudden rise.
//! - `charge` regresses a cell's voltage offset on its SOC, its capacity and its self-discharge.
//! - `peers` tests whether a cell is an outlier, and `findings` words the result.
//! - `balance` gives the imbalance of the whole pack.

mod balance;
mod charge;
mod excess;
mod findings;
mod gauge;
mod pack;
mod peers;
mod resistance;

pub(super) use pack::compare_cells;
