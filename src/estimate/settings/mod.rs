//! Layer 1: the checked settings and constraints.

mod check;
mod sections;
mod unused;
mod values;

pub use sections::Loss;

pub(crate) use check::check;
pub(crate) use sections::{
    Constraints, FitConfig, Guess, InitialState, LadderKind, LoggerConfig, MAX_OCV_SEGMENTS, ModelConfig,
    OcvCorrection, PackFit, Parameterisation, ValsaConfig, Weighting,
};
pub(crate) use unused::unused;
pub(crate) use values::Settings;
