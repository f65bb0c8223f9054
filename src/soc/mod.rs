//! The SOC along a log, with a band, by a Gaussian-sum filter on a saved model.
//!
//! `prior` says what is known before the voltage. `kalman` is one extended Kalman filter, `bank` weighs several against each
//! other, and `filter` feeds them a block of rows at a time. `course` makes the result's rows, and `procedure` runs it over a log.
//!
//! The constants were chosen on the logs of `scripts/soc_studies.py`, as round values that keep the band honest on all of them.

mod bank;
mod course;
mod covariance;
mod filter;
mod kalman;
mod mixture;
mod options;
mod prior;
mod procedure;
mod result;
mod smoother;
mod tally;

pub(crate) use options::SocConfig;
pub(crate) use procedure::Job;
pub use result::{SocEstimate, SocRow};
