//! One [open model](crate::model::open) over SOC, temperature and current, from many logs.
//!
//! `stretches` lays the logs out, `proposals` lists the terms, and `structure` turns them into unknowns and priors. A
//! `pass` over the logs gives the `problem` that a solver minimises. Between solves, `procedure` estimates the `weights`
//! again, and lets the `evidence` choose the priors' strengths and the effects. `conclude` reports.

mod conclude;
mod evidence;
mod folds;
mod intervals;
mod noise;
mod offsets;
mod options;
mod pass;
mod placement;
mod problem;
mod procedure;
mod proposals;
mod result;
mod stretches;
mod structure;
mod user_terms;
mod weights;

pub use result::{CalibratedParameter, Calibration, Dependence, Interval, LogScore};

pub(crate) use conclude::calibrate;
pub(crate) use options::{CalibrateConfig, Dependency, Job, LogConfig, Options};
pub(crate) use proposals::parameter_names;
pub(crate) use stretches::Input;
