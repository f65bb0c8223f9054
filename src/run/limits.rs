//! The `[limits]` section of the config: the voltage limits of `predict` and `soc`.

use serde::{Deserialize, Serialize};

use crate::error::{Result, require};
use crate::saved::StopReason;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct LimitsConfig {
    pub min_voltage_v: Option<f64>,
    pub max_voltage_v: Option<f64>,
}

impl LimitsConfig {
    pub fn check(&self) -> Result<()> {
        let limits_v = [self.min_voltage_v, self.max_voltage_v];
        require!(
            limits_v.iter().flatten().all(|volts| volts.is_finite() && *volts > 0.0)
                && self.min_voltage_v.unwrap_or(0.0) < self.max_voltage_v.unwrap_or(f64::INFINITY),
            "--min-voltage (`limits.min_voltage_v`) must be above 0, and below --max-voltage"
        );
        Ok(())
    }

    pub fn has_any(&self) -> bool {
        self.min_voltage_v.is_some() || self.max_voltage_v.is_some()
    }

    /// The limit that a row violates. A current that moves the voltage back towards its range violates none.
    pub fn violation(&self, current_a: f64, voltage_v: f64) -> Option<StopReason> {
        if current_a > 0.0 && self.min_voltage_v.is_some_and(|limit_v| voltage_v < limit_v) {
            return Some(StopReason::MinVoltage);
        }
        if current_a < 0.0 && self.max_voltage_v.is_some_and(|limit_v| voltage_v > limit_v) {
            return Some(StopReason::MaxVoltage);
        }
        None
    }
}
