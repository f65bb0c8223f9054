//! The simulated cell's OCV curve, where the config gives none.

use serde::{Deserialize, Serialize};

use crate::data::OcvCurve;
use crate::error::Result;

/// The number of segments of the bent curve. It keeps the table within 0.2 mV of the formula, also in the knee.
const SEGMENTS: u32 = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum OcvShape {
    /// The paper's curve: 3.18 V + SOC.
    Straight,
    /// Like that of an NMC cell: from 2.75 to 4.2 V, steeper towards full, and with a knee at empty.
    Bent,
}

impl OcvShape {
    pub(super) fn curve(self) -> Result<OcvCurve> {
        match self {
            Self::Straight => OcvCurve::try_from(vec![[0.0, 3.18], [1.0, 4.18]]),
            Self::Bent => {
                let socs = (0..=SEGMENTS).map(|k| f64::from(k) / f64::from(SEGMENTS));
                OcvCurve::try_from(socs.map(|soc| [soc, bent_v(soc)]).collect::<Vec<_>>())
            }
        }
    }
}

fn bent_v(soc: f64) -> f64 {
    3.45 + 0.35 * soc + 0.4 * soc * soc - 0.7 * (-soc / 0.03).exp()
}
