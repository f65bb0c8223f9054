//! Where a log comes from.

use std::path::{Path, PathBuf};

use super::read::averaged;
use super::{DataConfig, Input, Log, Want, read_log};
use crate::error::{Result, Warning};

/// A path (`-` is standard input), the bytes of a file, or a [`Log`] that is already read.
///
/// Of the `[data]` settings, only `from_s`, `until_s` and `temperature_c` apply to a `Log`.
///
/// Methods take `impl Into<Source>`, so pass `"log.csv"`, a `&Path` or a `&Log`.
#[derive(Clone, Copy)]
pub struct Source<'a>(pub(crate) Origin<'a>);

#[derive(Clone, Copy)]
pub(crate) enum Origin<'a> {
    File(Input<'a>),
    Log(&'a Log),
}

impl<'a> Source<'a> {
    /// The content of a file of any kind that ecmfit reads. `name` is for messages.
    pub fn bytes(name: &'a str, bytes: &'a [u8]) -> Self {
        Self(Origin::File(Input::Memory(name, bytes)))
    }

    pub(crate) fn read(self, config: &DataConfig, want: Want) -> Result<Log> {
        match self.0 {
            Origin::File(input @ Input::Path(path)) => {
                Ok(Log { path: path.canonicalize().ok(), ..read_log(input, config, want)? })
            }
            Origin::File(input) => read_log(input, config, want),
            Origin::Log(log) => {
                let constant = config.temperature_c()?.map(|celsius| vec![celsius; log.len()]);
                Log { temperature_c: constant.or(log.temperature_c.clone()), ..log.clone() }.cut(&config.span()?)
            }
        }
    }
}

/// A simulated log as it would be after it was written, and read with these settings.
pub(crate) fn as_if_read(mut log: Log, config: &DataConfig) -> Result<Log> {
    if let Some(gap) = config.gap_s {
        log.find_gaps(Some(gap.0));
    }
    for (key, column) in [("data.soc_column", &config.soc_column), ("data.weight_column", &config.weight_column)] {
        log.warnings
            .extend(column.as_ref().map(|_| Warning::unused_setting(key, "a simulated log has no such column")));
    }
    averaged(log, config.average_s.map_or(0.0, |period| period.0)).cut(&config.span()?)
}

impl<'a> From<&'a Log> for Source<'a> {
    fn from(log: &'a Log) -> Self {
        Self(Origin::Log(log))
    }
}

macro_rules! from_path {
    ($($path:ty),*) => {$(
        impl<'a> From<&'a $path> for Source<'a> {
            fn from(path: &'a $path) -> Self {
                Self(Origin::File(Input::Path(path.as_ref())))
            }
        }
    )*};
}
from_path!(str, String, Path, PathBuf);
