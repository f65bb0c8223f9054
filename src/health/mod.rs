//! A battery's capacity and resistance over its life, from its log alone. Start at `procedure::health`.
//!
//! One pass makes a `digest` of the log: means over `blocks`, and the response to its `steps`. The log is cut into
//! `periods`. The `resistance` comes from the steps. The `life_fit` of the open model to a `sample` of the blocks learns
//! the OCV curve, and how it stretches with age. `capacity` joins that with the full `discharges` and with what the `bms`
//! says. Each quantity's `trajectory` over the periods has the intervals, and `conclude` reports.
//!
//! `assess` adds each `finding`: of the raw readings, of the `cells` from their hourly `slots`, and of the `whole_battery`.
//! A `session` does all that on top of a saved `state`, for files or for a `live` feed.

mod assess;
mod blocks;
mod bms;
mod capacity;
mod cell_result;
mod cells;
mod change_point;
mod conclude;
mod digest;
mod discharge_test;
mod discharges;
mod efficiency;
mod finding;
mod initial_guess;
mod known_rows;
mod life_fit;
mod life_model;
mod live;
mod logger_lag;
mod periods;
mod present;
mod procedure;
mod readings;
mod resistance;
mod result;
mod rows;
mod sample;
mod session;
mod slots;
mod state;
mod steps;
mod trajectory;
mod verdict;
mod whole_battery;

pub use cell_result::{CellHealth, Imbalance};
pub use finding::{Finding, FindingKind, HealthStatus};
pub use result::{Basis, Capacity, CapacityEvidence, EvidenceKind, Health, HealthTrend, Period, Throughput};

pub(crate) use assess::with_findings;
pub(crate) use digest::{Digest, Digester};
pub(crate) use live::digest_feed;
pub(crate) use procedure::{Job, health};
pub(crate) use result::{CAPACITY, RESISTANCE};
pub(crate) use session::{HealthConfig, Session, Sorted};
