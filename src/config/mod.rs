//! The settings: by their TOML keys, or through a typed builder. Each module owns its section.

mod builder;
mod keys;
mod view;

pub use builder::ConfigBuilder;
pub use keys::{Config, ConfigError};

pub(crate) use view::View;
