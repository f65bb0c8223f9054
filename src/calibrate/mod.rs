//! Fits one [open model](crate::model::open) over SOC, temperature and current to many logs, by penalised least
//! squares.
//!
//! `stretches` cuts the logs at their gaps, `proposals` lists the model's terms, and `structure` turns those into
//! unknowns with Gaussian priors. A `pass` over the logs gives the `problem`, and `projection` hands that to a solver.
//! Between solves, `procedure` estimates the `weights` again, and chooses the priors' strengths and the model's effects
//! by the marginal likelihood (`evidence`). `conclude` builds the result.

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
mod stretches;
mod structure;
mod user_terms;
mod variables;
mod weights;

pub use result::{CalibratedParameter, Calibration, Dependence, Interval, LogScore};

pub(crate) use conclude::calibrate;
pub(crate) use frozen::FrozenCalibration;
pub(crate) use noise::{WaveletSpectrum, Whitening};
pub(crate) use options::{CalibrateConfig, Dependency, Job, LogConfig, Options};
pub(crate) use pass::Accumulator;
pub(crate) use projection::{Evaluation, Solve, StartPrior, Stretches};
pub(crate) use proposals::parameter_names;
pub(crate) use stretches::{Input, ROOM_C};
pub(crate) use variables::Extent;
