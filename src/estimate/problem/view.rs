//! The two parts of a problem that can change with no new pass: the logger's filter, and the weights of the time
//! scales.

use std::sync::Arc;

use super::first_pass::CompressedLog;
use crate::estimate::compress::Reduced;
use crate::estimate::terms::{LoggerMap, OcvSegments};
use crate::model::logger::Filter;

/// The default is the ideal logger, and no weights.
#[derive(Clone, Default)]
pub struct View {
    pub logger: Option<Arc<AppliedLogger>>,
    pub weighted: Option<Arc<ScaleWeighting>>,
}

/// A logger that is not the ideal one.
pub struct AppliedLogger {
    pub filter: Filter,
    /// The OCV's slope in volts for each ampere-second, with which the filter is applied.
    pub ocv_elastance: f64,
    /// The filter as a map on a compressed circuit's weights. `None` for a simulated circuit, which is filtered by row.
    pub map: Option<LoggerMap>,
}

/// One cell's problem with a weight for each time scale, which holds for one choice of the OCV's segments.
pub struct ScaleWeighting {
    pub by_scale: Vec<f64>,
    pub reduced: Arc<Reduced>,
}

impl ScaleWeighting {
    pub(super) fn new(log: &CompressedLog, target: usize, segments: OcvSegments, by_scale: Vec<f64>) -> Arc<Self> {
        let reduced = log.reduced(segments).weighted(target, &by_scale, &log.sums.unprojected.total);
        Arc::new(Self { reduced: Arc::new(reduced), by_scale })
    }
}

impl View {
    pub(super) fn reduced<'s>(&'s self, log: &'s CompressedLog, segments: OcvSegments) -> &'s Arc<Reduced> {
        match &self.weighted {
            Some(weighting) => &weighting.reduced,
            None => log.reduced(segments),
        }
    }

    pub fn logger_map(&self) -> Option<&LoggerMap> {
        self.logger.as_ref()?.map.as_ref()
    }

    pub fn weight_of(&self, time_scale: usize) -> f64 {
        self.weighted.as_ref().map_or(1.0, |weighted| weighted.by_scale[time_scale])
    }
}
