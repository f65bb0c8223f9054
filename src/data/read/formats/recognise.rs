//! Telling a file's kind by its first bytes, decompressing it, and decoding its text.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;
use std::rc::Rc;

use bytes::Bytes;

use super::archive::{self, Reopen};
use super::content::Content;
use super::guards::{Expansion, hold};
use super::json::{self, Pace};
use super::{matlab, parquet, xlsx};
use crate::data::read::text::encoding::decoded;

/// What `raw` holds. `plain_file` is its path, if it is a file that can be opened again.
pub(super) fn content_of(raw: Box<dyn Read>, plain_file: Option<&Path>) -> io::Result<Content> {
    let (magic, reader) = peek(raw)?;
    let pace = if plain_file.is_some() { Pace::Stored } else { Pace::MayBeLive };
    match (plain_file, &magic[..]) {
        (_, [0x1f, 0x8b, ..]) => {
            let expansion = Expansion::default();
            recognise(expansion.gunzip(expansion.input(reader)), pace)
        }
        // These have their index at the end, and a plain file need not be held to get there.
        (Some(path), [b'P', b'A', b'R', b'1', ..]) => parquet::open(File::open(path)?),
        (Some(path), [b'P', b'K', 3, 4, ..]) => {
            let path = path.to_owned();
            zipped(Rc::new(move || Ok(Box::new(io::BufReader::new(File::open(&path)?)))), true)
        }
        (None, [b'P', b'K', 3, 4, ..]) => zipped(held(reader)?, true),
        _ => recognise(reader, pace),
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
        (false, true) => archive::files(reopen, member_content).map(Content::Parts),
        (false, false) => Err(io::Error::other("it is compressed twice; unpack it once")),
    }
}

/// A file of an archive, which may be gzip: log rotation compresses the older parts of a log.
fn member_content(unpacked: Box<dyn Read>, expansion: &Expansion) -> io::Result<Content> {
    let (magic, reader) = peek(unpacked)?;
    match &magic[..] {
        [0x1f, 0x8b, ..] => recognise(expansion.gunzip(reader), Pace::Stored),
        _ => recognise(reader, Pace::Stored),
    }
}

/// Tells the kind of what is not, or no longer, compressed.
fn recognise(reader: Box<dyn Read>, pace: Pace) -> io::Result<Content> {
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
        _ => json::or_text(decoded(&magic, reader), pace),
    }
}

/// The first few bytes, and a reader that still has them.
pub(super) fn peek(mut reader: Box<dyn Read>) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    let mut magic = Vec::new();
    reader.by_ref().take(8).read_to_end(&mut magic)?;
    Ok((magic.clone(), Box::new(Cursor::new(magic).chain(reader))))
}
