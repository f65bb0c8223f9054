//! Where a table comes from: a path, standard input, or bytes or arrays in memory.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;

use super::arrays::Arrays;
use super::content::{Content, Text};
use super::feed::Feed;
use super::guards::hold;
use super::recognise::{content_of, peek};
use crate::data::read::text::encoding::{decoded, text};
use crate::error::{Result, input, require};

const MAX_TEXT_BYTES: u64 = 16 << 20;

/// Where a table comes from.
#[derive(Clone, Copy)]
pub(crate) enum Input<'a> {
    /// `-` is standard input.
    Path(&'a Path),
    /// A name for messages, and the bytes of a file.
    Memory(&'a str, &'a [u8]),
    Feed(&'a Feed),
    /// A name, and a table.
    Arrays(&'a str, &'a Arc<Arrays>),
}

impl Input<'_> {
    pub fn is_live(self) -> bool {
        match self {
            Self::Path(path) => {
                path == Path::new("-") || path.metadata().is_ok_and(|file| !file.is_file() && !file.is_dir())
            }
            Self::Feed(_) => true,
            Self::Memory(..) | Self::Arrays(..) => false,
        }
    }

    pub fn name(self) -> String {
        match self {
            Self::Path(path) if path == Path::new("-") => "standard input".to_owned(),
            Self::Path(path) => path.display().to_string(),
            Self::Feed(feed) => Input::Path(&feed.path).name(),
            Self::Memory(name, _) | Self::Arrays(name, _) => name.to_owned(),
        }
    }

    /// The name without its folders, for a report that may be passed on.
    pub fn short_name(self) -> String {
        match self {
            Self::Path(path) if path != Path::new("-") => {
                path.file_name().map_or_else(|| self.name(), |name| name.to_string_lossy().into_owned())
            }
            Self::Feed(feed) => Input::Path(&feed.path).short_name(),
            _ => self.name(),
        }
    }

    fn raw(self) -> io::Result<Box<dyn Read>> {
        Ok(match self {
            Self::Path(path) if path == Path::new("-") => Box::new(io::stdin()),
            Self::Path(path) => Box::new(File::open(path)?),
            Self::Memory(_, bytes) => Box::new(Cursor::new(bytes.to_vec())),
            Self::Feed(feed) => feed.open(),
            Self::Arrays(_, arrays) => Text::of_arrays(arrays)?.reader,
        })
    }

    /// Its path, if it can be opened again.
    fn plain_file(&self) -> Option<&Path> {
        match self {
            Self::Path(path) if !self.is_live() => Some(path),
            _ => None,
        }
    }

    pub(crate) fn open(self) -> io::Result<Content> {
        match self {
            Self::Arrays(_, arrays) => Ok(Content::Text("text", Text::of_arrays(arrays)?)),
            _ => content_of(self.raw()?, self.plain_file()),
        }
    }

    /// A zip file is an archive or a workbook, whose parts may have to be opened more than once.
    pub(crate) fn open_unless_zip(self) -> io::Result<Opened> {
        if let Self::Arrays(..) = self {
            return self.open().map(Opened::Content);
        }
        let (magic, reader) = peek(self.raw()?)?;
        Ok(match (magic.starts_with(b"PK\x03\x04"), self.plain_file()) {
            (false, plain_file) => Opened::Content(content_of(reader, plain_file)?),
            (true, Some(path)) => Opened::Zip(KeptFile::Path(path.to_owned())),
            (true, None) => Opened::Zip(KeptFile::Held(hold(reader)?.into())),
        })
    }

    /// A pipe is read to its end.
    pub(crate) fn keep(self) -> io::Result<KeptFile> {
        if let Self::Arrays(_, arrays) = self {
            return Ok(KeptFile::Arrays(arrays.clone()));
        }
        Ok(match self.plain_file() {
            Some(path) => KeptFile::Path(path.to_owned()),
            None => KeptFile::Held(hold(self.raw()?)?.into()),
        })
    }
}

pub(crate) enum Opened {
    Content(Content),
    Zip(KeptFile),
}

/// A file that can be opened any number of times.
pub(crate) enum KeptFile {
    Path(PathBuf),
    Held(Bytes),
    Arrays(Arc<Arrays>),
}

impl KeptFile {
    pub fn open(&self) -> io::Result<Content> {
        match self {
            Self::Path(path) => Input::Path(path).open(),
            Self::Held(bytes) => content_of(Box::new(Cursor::new(bytes.clone())), None),
            Self::Arrays(arrays) => Input::Arrays("", arrays).open(),
        }
    }

    /// In bytes, or 0 if that is not known.
    pub fn size(&self) -> u64 {
        match self {
            Self::Path(path) => path.metadata().map_or(0, |file| file.len()),
            Self::Held(bytes) => bytes.len() as u64,
            Self::Arrays(arrays) => (size_of::<f64>() * arrays.rows * arrays.columns.len()) as u64,
        }
    }
}

/// A path for a model or a warning, which get passed around. One from the root would tell of the
/// machine that made it, so only its file's name is kept.
pub(crate) fn shareable(path: &Path) -> String {
    if path.has_root() { Input::Path(path).short_name() } else { path.display().to_string() }
}

/// A small text file, such as a config, in any of the encodings.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    let read = File::open(path)
        .and_then(|file| peek(Box::new(file)))
        .and_then(|(magic, reader)| decoded(&magic, reader).take(MAX_TEXT_BYTES + 1).read_to_end(&mut bytes));
    let length = read.map_err(|error| input!("cannot read {}: {error}", path.display()))?;
    require!(
        length as u64 <= MAX_TEXT_BYTES,
        "{} is larger than the limit of {} MiB",
        path.display(),
        MAX_TEXT_BYTES >> 20
    );
    Ok(text(&bytes).replace("\r\n", "\n").replace('\r', "\n"))
}
