//! The settings: by their TOML keys, or through a typed builder. Each module owns its section.

mod builder;
mod keys;

pub use builder::ConfigBuilder;
pub use keys::{Config, ConfigError};
