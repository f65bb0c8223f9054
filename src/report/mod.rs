//! Results as text, JSON, HTML and other tools' files. Nothing is estimated here.

mod calibration;
mod design;
mod estimate;
mod export;
mod file;
mod format;
mod health;
mod html;
mod inspection;
mod log;
mod metrics;
mod relaxation;
mod soc;
mod spectrum;
mod study;
mod track;
mod verdict;

use std::fmt::Display;

use serde::Serialize;

use crate::error::Warning;

pub use export::{Export, LeftOut, Reduction};
pub(crate) use export::{ExportConfig, Request, export};
pub(crate) use file::write_file;
pub use html::Html;
pub(crate) use verdict::verdict;

mod sealed {
    pub trait Sealed {}
}

/// A result that prints as text (`Display`) and as JSON. Only this crate's results implement it.
pub trait Report: Display + Serialize + sealed::Sealed {
    /// What to know before using the result. The text leaves the warnings out, and the JSON includes them.
    fn warnings(&self) -> &[Warning];

    /// The document that `--json` prints.
    fn to_json(&self) -> String {
        #[derive(Serialize)]
        struct Document<'a, T: ?Sized> {
            format: u32,
            #[serde(flatten)]
            body: &'a T,
        }
        serde_json::to_string_pretty(&Document { format: 1, body: self }).expect("results have only text keys")
    }
}

macro_rules! report {
    ($type:ty, $($warnings:ident).+) => {
        impl sealed::Sealed for $type {}
        impl Report for $type {
            fn warnings(&self) -> &[Warning] {
                &self.$($warnings).+
            }
        }
    };
}
report!(crate::estimate::Estimate, warnings);
report!(crate::synth::Demo, estimate.warnings);
report!(crate::study::Study, warnings);
report!(crate::study::Comparison, warnings);
report!(crate::study::Suite, warnings);
report!(crate::data::Inspection, warnings);
report!(crate::track::Track, warnings);
report!(crate::saved::Prediction, warnings);
report!(crate::calibrate::Calibration, warnings);
report!(crate::health::Health, warnings);
report!(crate::design::Design, warnings);
report!(crate::estimate::SpectrumFits, warnings);
report!(crate::soc::SocEstimate, warnings);
report!(Export, warnings);
