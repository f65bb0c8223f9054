//! The `[cell]` section, and reading the curve that it names.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::{Cell, OcvCurve};
use crate::error::{Result, input, require};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged, expecting = "expected a file name, two of them, or a list of [soc, volts] pairs")]
pub(crate) enum OcvSource {
    File(PathBuf),
    Table(Vec<[f64; 2]>),
    /// A charge and a discharge branch.
    Branches([PathBuf; 2]),
}

/// The `[cell]` section.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct CellConfig {
    pub ocv: Option<OcvSource>,
    pub capacity_ah: Option<f64>,
    pub soc0: Option<f64>,
}

impl CellConfig {
    pub fn load(&self) -> Result<Cell> {
        if let Some(capacity) = self.capacity_ah {
            require!(
                (1e-12..=1e12).contains(&capacity),
                "the capacity (--capacity, `cell.capacity_ah`) is {capacity} Ah; it must be above 0, from 1e-12 to 1e12"
            );
        }
        if let Some(soc0) = self.soc0 {
            require!(
                (0.0..=1.0).contains(&soc0),
                "the starting SOC (--soc0, `cell.soc0`) is {soc0}; give a fraction from 0 to 1"
            );
        }
        let from_ocv = match &self.ocv {
            None => Cell::default(),
            Some(OcvSource::Table(points)) => {
                let curve = OcvCurve::from_table(points.clone()).map_err(|error| input!("`cell.ocv`: {error}"))?;
                Cell { ocv: Some(curve), ..Cell::default() }
            }
            Some(OcvSource::File(path)) => super::read::read_ocv(path)?,
            Some(OcvSource::Branches([first, second])) => {
                Cell::between(super::read::read_ocv(first)?, super::read::read_ocv(second)?)?
            }
        };
        Ok(Cell { capacity_ah: self.capacity_ah.or(from_ocv.capacity_ah), soc0: self.soc0, ..from_ocv })
    }
}
