//! One [open model](crate::model::open) over SOC, temperature and current, from many logs.
//!
//! `stretches` lays the logs out, `proposals` lists the terms, and `structure` turns them into unknowns and priors. A
//! `pass` over the logs gives the `problem`, and `projection` hands it to a solver. Between solves, `procedure` estimates the `weights`
//! again, and lets the `evidence` choose the priors' strengths and the effects. `conclude` reports.

mod conclude;
mod evidence;
mod folds;
mod frozen;
mod intervals;
mod noise;
mod offsets;
mod options;
mod pass;
mod placement;
mod problem;
mod procedure;
mod projection;
mod proposals;
mod result;
mod steps;
mod stretches;
mod structure;
mod user_terms;
mod weights;

pub use result::{CalibratedParameter, Calibration, Dependence, Interval, LogScore};

pub(crate) use conclude::calibrate;
pub(crate) use frozen::FrozenCalibration;
pub(crate) use noise::{Spectrum, Whitening};
pub(crate) use options::{CalibrateConfig, Dependency, Job, LogConfig, Options};
pub(crate) use pass::Accumulator;
pub(crate) use projection::{Evaluation, Solve, StartPrior, Stretches};
pub(crate) use proposals::parameter_names;
pub(crate) use steps::Extent;
pub(crate) use stretches::{Input, ROOM_C};
