//! A battery's capacity and resistance over its life, from its log alone. Start at `procedure::health`.
//!
//! One pass makes a `digest` of the log: means over `blocks`, and the response to its `steps`. The log is cut into
//! `periods`. The `resistance` comes from the steps. The `life_fit` of the open model to a `sample` of the blocks learns
//! the OCV curve, and how it stretches with age. `capacity` joins that with the full `discharges` and with what the `bms`
//! says. Each quantity's `course` over the periods has the intervals, and `conclude` reports.

mod blocks;
mod bms;
mod capacity;
mod conclude;
mod course;
mod digest;
mod discharge_test;
mod discharges;
mod efficiency;
mod life_fit;
mod life_model;
mod logger_lag;
mod periods;
mod placement;
mod present;
mod procedure;
mod readings;
mod resistance;
mod result;
mod rows;
mod sample;
mod steps;
mod verdict;

pub use result::{Basis, Capacity, CapacityEvidence, EvidenceKind, Health, HealthTrend, Period, Throughput};

pub(crate) use digest::{Digest, Digester};
pub(crate) use procedure::{Job, health};
pub(crate) use result::{CAPACITY, RESISTANCE};
