//! The `[soc]` section.

use serde::{Deserialize, Serialize};

use crate::values::Seconds;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SocConfig {
    pub smooth: bool,
    /// Of the power limits.
    pub horizon: Seconds,
}

impl Default for SocConfig {
    fn default() -> Self {
        Self { smooth: false, horizon: Seconds(10.0) }
    }
}
