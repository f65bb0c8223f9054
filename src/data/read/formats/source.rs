//! Opening a file: decompressing it, telling its kind, and decoding its text.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;
use std::rc::Rc;

use bytes::Bytes;

use super::archive::{self, Reopen};
use super::content::Content;
use super::guards::{gunzip, hold};
use super::{matlab, parquet, xlsx};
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
}

impl Input<'_> {
    pub fn is_live(self) -> bool {
        matches!(self, Self::Path(path) if path == Path::new("-") || path.metadata().is_ok_and(|file| !file.is_file()))
    }

    pub fn name(self) -> String {
        match self {
            Self::Path(path) if path == Path::new("-") => "standard input".to_owned(),
            Self::Path(path) => path.display().to_string(),
            Self::Memory(name, _) => name.to_owned(),
        }
    }

    /// The name without its folders, for a report that may be passed on.
    pub fn short_name(self) -> String {
        match self {
            Self::Path(path) if path != Path::new("-") => {
                path.file_name().map_or_else(|| self.name(), |name| name.to_string_lossy().into_owned())
            }
            _ => self.name(),
        }
    }

    pub(crate) fn open(self) -> io::Result<Content> {
        let raw: Box<dyn Read> = match self {
            Self::Path(path) if path == Path::new("-") => Box::new(io::stdin()),
            Self::Path(path) => Box::new(File::open(path)?),
            Self::Memory(_, bytes) => Box::new(Cursor::new(bytes.to_vec())),
        };
        let (magic, reader) = peek(raw)?;
        match (self, &magic[..]) {
            (_, [0x1f, 0x8b, ..]) => recognise(Box::new(gunzip(reader))),
            // These have their index at the end, and a plain file need not be held to get there.
            (Self::Path(path), [b'P', b'A', b'R', b'1', ..]) if !self.is_live() => parquet::open(File::open(path)?),
            (Self::Path(path), [b'P', b'K', 3, 4, ..]) if !self.is_live() => {
                let path = path.to_owned();
                zipped(Rc::new(move || Ok(Box::new(io::BufReader::new(File::open(&path)?)))), true)
            }
            (_, [b'P', b'K', 3, 4, ..]) => zipped(held(reader)?, true),
            _ => recognise(reader),
        }
    }
}

fn held(reader: Box<dyn Read>) -> io::Result<Reopen> {
    let bytes = Bytes::from(hold(reader)?);
    Ok(Rc::new(move || Ok(Box::new(Cursor::new(bytes.clone())))))
}

/// A workbook or, if it `may_be_archive`, that. One compression within another would multiply their limits.
fn zipped(reopen: Reopen, may_be_archive: bool) -> io::Result<Content> {
    match (archive::is_workbook(&reopen)?, may_be_archive) {
        (true, _) => xlsx::sheets(&hold(reopen()?)?).map(Content::Parts),
        (false, true) => archive::files(reopen, recognise).map(Content::Parts),
        (false, false) => Err(io::Error::other("it is compressed twice; unpack it once")),
    }
}

/// Tells the kind of what is not, or no longer, compressed.
fn recognise(reader: Box<dyn Read>) -> io::Result<Content> {
    let (magic, reader) = peek(reader)?;
    let unsupported = |kind: &str| {
        Err(io::Error::other(format!("it is {kind}; save it as CSV, xlsx or Parquet, with gzip if you like")))
    };
    match &magic[..] {
        [b'P', b'A', b'R', b'1', ..] => parquet::open(Bytes::from(hold(reader)?)),
        [b'P', b'K', 3, 4, ..] => zipped(held(reader)?, false),
        b"MATLAB 5" => matlab::variables(&hold(reader)?).map(Content::Parts),
        b"MATLAB 7" | [0x89, b'H', b'D', b'F', ..] => Err(io::Error::other(
            "it is HDF5, as MATLAB's version 7.3 is; in MATLAB, load it and `save('log.mat', '-v7')`, or use `writetable`",
        )),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => unsupported("an old or encrypted Excel file"),
        [0x1f, 0x8b, ..] => Err(io::Error::other("it is compressed twice; unpack it once")),
        [0x28, 0xb5, 0x2f, 0xfd, ..]
        | [0xfd, b'7', b'z', b'X', ..]
        | [b'B', b'Z', b'h', b'1'..=b'9', ..]
        | [b'7', b'z', 0xbc, ..] => unsupported("compressed in a way that ecmfit does not read"),
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => unsupported("UTF-32 text"),
        _ => Ok(Content::Text("text", decoded(&magic, reader))),
    }
}

/// A path for a model or a warning, which get passed around. One from the root would tell of the
/// machine that made it, so only its file's name is kept.
pub(crate) fn shareable(path: &Path) -> String {
    if path.has_root() { Input::Path(path).short_name() } else { path.display().to_string() }
}

/// The first few bytes, and a reader that still has them.
fn peek(mut reader: Box<dyn Read>) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    let mut magic = Vec::new();
    reader.by_ref().take(8).read_to_end(&mut magic)?;
    Ok((magic.clone(), Box::new(Cursor::new(magic).chain(reader))))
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
