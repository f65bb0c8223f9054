//! The `[track]` section.

use serde::{Deserialize, Serialize};

use crate::error::{Result, input};
use crate::values::Seconds;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct TrackConfig {
    pub window: Option<Seconds>,
    pub step: Option<Seconds>,
    pub soc_step: Option<f64>,
}

pub(crate) enum Slicing {
    Windows { window_s: f64, step_s: f64 },
    SocBins(f64),
}

impl TrackConfig {
    pub fn slicing(&self) -> Result<Slicing> {
        match (self.window, self.step, self.soc_step) {
            (Some(window), step, None) => Ok(Slicing::Windows { window_s: window.0, step_s: step.unwrap_or(window).0 }),
            (None, None, Some(soc_step)) if (0.005..=1.0).contains(&soc_step) => Ok(Slicing::SocBins(soc_step)),
            (None, None, Some(soc_step)) => Err(input!("--soc-step is {soc_step}; give a fraction from 0.005 to 1")),
            _ => Err(input!("a track needs either --window (with --step, if you like) or --soc-step")),
        }
    }
}
