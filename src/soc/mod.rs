//! The SOC along a log, with a 95 % band, by a Gaussian-sum filter on a saved model.
//!
//! | File | Job |
//! |---|---|
//! | `procedure` | Reads and repairs the log in parts. Start at `Job::run` |
//! | `rows`, `tally` | Build the result's rows, and its summary and warnings |
//! | `filter` | Averages blocks of rows into measurements, and handles gaps |
//! | `bank`, `mixture` | The weighted set of Kalman filters, and the mean and quantiles of their Gaussian mixture |
//! | `kalman`, `covariance` | One extended Kalman filter |
//! | `smoother` | The backward pass of `--smooth` |
//! | `prior` | The noise levels and the initial state |
//!
//! The constants were chosen on the logs of `scripts/soc_studies.py`, as round values with which the band covers the
//! true SOC on all of those logs.

mod bank;
mod covariance;
mod filter;
mod kalman;
mod mixture;
mod options;
mod prior;
mod procedure;
mod result;
mod rows;
mod smoother;
mod tally;

pub(crate) use options::SocConfig;
pub(crate) use procedure::Job;
pub use result::{SocEstimate, SocRow};
