//! Saved models: the result of a fit or a calibration, complete enough to predict with and to export to other tools.
//!
//! | Files | Job |
//! |---|---|
//! | `model`, `parameters`, `format_2` | The model file, its checks and its public accessors |
//! | `build`, `small_signal` | Making a model from a fit or from a calibration |
//! | `calibrated`, `coverage`, `errors` | What a calibration adds to the file |
//! | `predict`, `counting`, `voltages`, `outcome` | The voltage for a log's current |
//! | `runnable` | Any model in a form that can be stepped |
//! | `thevenin` | The reduction to a few RC branches |

mod build;
mod calibrated;
mod counting;
mod coverage;
mod errors;
mod format_2;
mod model;
mod outcome;
mod parameters;
mod predict;
mod runnable;
mod small_signal;
mod thevenin;
mod voltages;

pub use model::Model;
pub use outcome::{Energy, Stop, StopReason};
pub use parameters::ModelParameter;
pub use predict::Prediction;

pub(crate) use calibrated::{Calibrated, StretchBlocks, TheveninError};
pub(crate) use coverage::{Coverage, Sample};
pub(crate) use errors::{ErrorLevels, ModelErrors, StretchErrors};
pub(crate) use model::Resolved;
pub(crate) use predict::predict;
pub(crate) use runnable::Runnable;
pub(crate) use small_signal::{ModelMetadata, SmallSignalCircuit};
pub(crate) use thevenin::Thevenin;
