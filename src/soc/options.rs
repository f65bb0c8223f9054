//! The `[soc]` section of the config.

use serde::{Deserialize, Serialize};

use crate::values::Seconds;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SocConfig {
    pub smooth: bool,
    /// The length of the pulse that defines the power limits.
    pub horizon: Seconds,
}

impl Default for SocConfig {
    fn default() -> Self {
        Self { smooth: false, horizon: Seconds(10.0) }
    }
}
