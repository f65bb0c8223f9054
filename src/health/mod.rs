//! A battery's capacity and resistance over its life, from its log alone. Start at `procedure.rs`.
//!
//! 1. One pass reduces the log to a `digest`: means over `blocks` of rows, the voltage's response to `steps` of the
//!    current, and, for a pack, each cell's offset in hourly `slots`.
//! 2. The log is split into `periods`. Each ageing quantity has one unknown in each period.
//! 3. `resistance` regresses the step responses on the periods and the operating conditions.
//! 4. `life_fit` fits the `life_model` to a `sample` of the blocks, from an `initial_guess`. The fit gives the OCV
//!    curve, and the capacity by which that curve scales in each period.
//! 5. `capacity` combines that capacity with the counted full `discharges` and with the SOC of the `bms`.
//! 6. `trajectory` smooths each quantity over the periods, and `conclude` builds the result with its `verdict`.
//!
//! That result is called the *record*. `assess` adds each `finding` to it: from the raw readings, from comparing the
//! `cells`, and from the `whole_battery`. A `session` does all of this on top of a saved `state`, for files or for a
//! `live` feed.

mod assess;
mod blocks;
mod bms;
mod capacity;
mod cell_result;
mod cells;
mod change_point;
mod conclude;
mod curve_capacity;
mod digest;
mod discharge_test;
mod discharges;
mod efficiency;
mod finding;
mod initial_guess;
mod known_rows;
mod life_fit;
mod life_model;
mod life_objective;
mod life_priors;
mod live;
mod log_normal;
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
pub(crate) use procedure::{Job, estimate_health};
pub(crate) use result::{CAPACITY, RESISTANCE};
pub(crate) use session::{ClassifiedFiles, HealthConfig, Session};
