//! How a problem looks at its compressed log: through a logger, and with weights on the time scales.

use std::sync::Arc;

use super::first_pass::CompressedLog;
use crate::estimate::compress::Reduced;
use crate::estimate::terms::{Lens, OcvSegments};
use crate::model::logger::Filter;

/// The default looks at it as it is.
#[derive(Clone, Default)]
pub struct View {
    pub logger: Option<Arc<Through>>,
    pub weighted: Option<Arc<Weighted>>,
}

/// A logger that changes something.
pub struct Through {
    pub filter: Filter,
    /// The OCV's slope in volts for each ampere-second, as the filter was given it.
    pub ocv_elastance: f64,
    /// For a circuit that is compressed. One that is simulated is filtered row by row.
    pub lens: Option<Lens>,
}

/// One cell's problem with a weight for each time scale, which holds for one choice of the OCV's segments.
pub struct Weighted {
    pub by_scale: Vec<f64>,
    pub reduced: Arc<Reduced>,
}

impl Weighted {
    pub(super) fn new(log: &CompressedLog, target: usize, segments: OcvSegments, by_scale: Vec<f64>) -> Arc<Self> {
        let reduced = log.reduced(segments).weighted(target, &by_scale, &log.sums.plain.total);
        Arc::new(Self { reduced: Arc::new(reduced), by_scale })
    }
}

impl View {
    pub(super) fn reduced<'s>(&'s self, log: &'s CompressedLog, segments: OcvSegments) -> &'s Arc<Reduced> {
        self.weighted.as_ref().map_or_else(|| log.reduced(segments), |weighted| &weighted.reduced)
    }

    pub fn lens(&self) -> Option<&Lens> {
        self.logger.as_ref()?.lens.as_ref()
    }

    pub fn weight_of(&self, time_scale: usize) -> f64 {
        self.weighted.as_ref().map_or(1.0, |weighted| weighted.by_scale[time_scale])
    }
}
