//! Where a log comes from.

use std::path::{Path, PathBuf};

use super::read::{averaged, files_in};
use super::{Battery, DataConfig, Feed, Files, Input, Log, Want, read_log};
use crate::error::{Result, Warning};

/// A path (`-` is standard input), several paths, the bytes of a file, or a [`Log`] that is already read.
///
/// Several files, the files of a folder or an archive, and the sheets of a workbook are the parts of one battery's
/// log. They are put in the order of their dates, and rows that they share are used once.
///
/// Of the `[data]` settings, only `from_s`, `until_s` and `temperature_c` apply to a `Log`.
///
/// Methods take `impl Into<Source>`, so pass `"log.csv"`, a `&Path` or a `&Log`.
#[derive(Clone, Copy)]
pub struct Source<'a>(pub(crate) Origin<'a>);

#[derive(Clone, Copy)]
pub(crate) enum Origin<'a> {
    Files(Files<'a>),
    Log(&'a Log),
}

impl<'a> Source<'a> {
    /// The content of a file of any kind that ecmfit reads. `name` is for messages.
    pub fn bytes(name: &'a str, bytes: &'a [u8]) -> Self {
        Self(Origin::Files(Input::Memory(name, bytes).into()))
    }

    /// The files or folders that have the parts of one log, in any order.
    pub fn paths(paths: &'a [PathBuf]) -> Self {
        match paths {
            [only] => only.into(),
            _ => Self(Origin::Files(Files::Several(paths))),
        }
    }

    /// The files on disk that it would read, with those of its folders.
    pub fn files(self) -> Vec<PathBuf> {
        match self.0 {
            Origin::Files(Files::One(Input::Path(path))) => files_in(&[path.to_owned()]),
            Origin::Files(Files::Several(paths)) => files_in(paths),
            Origin::Files(_) | Origin::Log(_) => Vec::new(),
        }
    }

    /// Whether it is standard input or a pipe, whose rows are taken as they come.
    pub fn is_live(self) -> bool {
        self.live_input().is_some()
    }

    pub(crate) fn is_on_disk(self) -> bool {
        matches!(self.0, Origin::Files(Files::One(Input::Path(_)) | Files::Several(_)))
    }

    pub(crate) fn live_input(self) -> Option<Input<'a>> {
        match self.0 {
            Origin::Files(Files::One(input)) if input.is_live() => Some(input),
            _ => None,
        }
    }

    pub(crate) fn battery(battery: &'a Battery) -> Self {
        Self(Origin::Files(Files::Parts(&battery.parts)))
    }

    pub(crate) fn read(self, config: &DataConfig, want: Want) -> Result<Log> {
        match self.0 {
            Origin::Files(files) => {
                let path = files.path().and_then(|path| path.canonicalize().ok());
                Ok(Log { path, ..read_log(files, config, want)? })
            }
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
        if column.is_some() {
            log.warnings.push(Warning::unused_setting(key, "a simulated log has no such column"));
        }
    }
    averaged(log, config.average_s.map_or(0.0, |period| period.0)).cut(&config.span()?)
}

impl<'a> From<&'a Log> for Source<'a> {
    fn from(log: &'a Log) -> Self {
        Self(Origin::Log(log))
    }
}

impl<'a> From<&'a Feed> for Source<'a> {
    fn from(feed: &'a Feed) -> Self {
        Self(Origin::Files(Input::Feed(feed).into()))
    }
}

macro_rules! from_path {
    ($($path:ty),*) => {$(
        impl<'a> From<&'a $path> for Source<'a> {
            fn from(path: &'a $path) -> Self {
                Self(Origin::Files(Input::Path(path.as_ref()).into()))
            }
        }
    )*};
}
from_path!(str, String, Path, PathBuf);
