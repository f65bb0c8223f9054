//! Each cell of a pack against the median cell, from the [slots](super::slots) of its log.
//!
//! The `gauge` turns volts into SOC. A cell's `resistance` comes from its `excess` in each slot, and its `charge` from its
//! offset: that gives its SOC, its capacity and its self-discharge. `peers` says what stands out, `findings` names it, and
//! `balance` sums up the pack.

mod balance;
mod charge;
mod excess;
mod findings;
mod gauge;
mod pack;
mod peers;
mod resistance;

pub(super) use pack::compare_cells;
