//! The public accessors of a model's parameters.

use super::model::{Model, Point};
use crate::error::Warning;

/// One parameter of a [`Model`], over one range of SOC.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ModelParameter {
    /// Such as `R0` or `CPE1.phi`.
    pub name: String,
    /// The value, in SI units.
    pub value: f64,
    /// The unit; `1` for a pure number.
    pub unit: String,
    /// The standard error. It is infinite if the data did not determine the parameter at all.
    pub std_error: f64,
    /// Whether the fit determined it.
    pub identified: bool,
    /// The lowest and the highest SOC that it was fitted over.
    pub soc_range: [f64; 2],
}

fn parameters_of(point: &Point) -> impl Iterator<Item = ModelParameter> {
    point.parameters.iter().map(|(name, stored)| ModelParameter {
        name: name.clone(),
        value: stored.value,
        unit: stored.unit.clone(),
        std_error: stored.std_error.unwrap_or(f64::INFINITY),
        identified: stored.identified,
        soc_range: [point.soc_min, point.soc_max],
    })
}

impl Model {
    /// Every parameter, for each range of SOC from the lowest. A model from one fit has one range.
    pub fn parameters(&self) -> Vec<ModelParameter> {
        self.points.iter().flat_map(parameters_of).collect()
    }

    /// The parameter with this name, from the range whose middle is nearest to `soc`.
    pub fn parameter(&self, name: &str, soc: f64) -> Option<ModelParameter> {
        parameters_of(&self.points[self.nearest_point(soc)?]).find(|parameter| parameter.name == name)
    }

    /// The capacity. If the fit had no SOC, it is the charge that the log moved.
    pub fn capacity_ah(&self) -> f64 {
        self.capacity_ah
    }

    /// The warnings of the fit that made the model.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }
}
