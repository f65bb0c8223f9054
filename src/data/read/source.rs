//! Opening a file: decompressing it, telling its kind, and decoding its text.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;
use std::rc::Rc;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Result, input, require};

/// Real logs compress by less than 50 to 1. A file that goes past both of these is a bomb.
const MAX_RATIO: u64 = 250;
const RATIO_FROM_BYTES: u64 = 32 << 20;
const MAX_DECOMPRESSED_BYTES: u64 = 64 << 30;
/// For what must be held in memory: an xlsx file, and Parquet that is not a plain file.
pub(super) const MAX_HELD_BYTES: u64 = 2 << 30;
const MAX_TEXT_BYTES: u64 = 16 << 20;

/// Where a table comes from.
#[derive(Clone, Copy)]
pub(crate) enum Input<'a> {
    /// `-` is standard input.
    Path(&'a Path),
    /// A name for messages, and the bytes of a file.
    Memory(&'a str, &'a [u8]),
}

pub(super) enum Content {
    Text(Box<dyn Read>),
    /// Tab-separated text that stands for a typed table.
    Converted(&'static str, Box<dyn Read>),
    Workbook(Vec<u8>),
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

    pub(super) fn open(self) -> io::Result<Content> {
        let raw: Box<dyn Read> = match self {
            Self::Path(path) if path == Path::new("-") => Box::new(io::stdin()),
            Self::Path(path) => Box::new(File::open(path)?),
            Self::Memory(_, bytes) => Box::new(Cursor::new(bytes.to_vec())),
        };
        let (mut magic, mut reader) = peek(raw)?;
        let compressed = magic.starts_with(&[0x1f, 0x8b]);
        if compressed {
            let taken = Rc::new(Cell::new(0));
            let decoder = flate2::read::MultiGzDecoder::new(Counted { inner: reader, count: taken.clone() });
            (magic, reader) = peek(Box::new(Expanding::new(decoder, taken)))?;
        }
        let unsupported = |kind: &str| {
            Err(io::Error::other(format!("it is {kind}; save it as CSV, xlsx or Parquet, with gzip if you like")))
        };
        match &magic[..] {
            [b'P', b'A', b'R', b'1', ..] => match self {
                Self::Path(path) if !compressed && !self.is_live() => super::parquet::open(File::open(path)?),
                _ => super::parquet::open(bytes::Bytes::from(hold(reader)?)),
            },
            [b'P', b'K', 3, 4, ..] => Ok(Content::Workbook(hold(reader)?)),
            [0xd0, 0xcf, 0x11, 0xe0, ..] => unsupported("an old or encrypted Excel file"),
            [0x28, 0xb5, 0x2f, 0xfd, ..]
            | [0xfd, b'7', b'z', b'X', ..]
            | [b'B', b'Z', b'h', b'1'..=b'9', ..]
            | [0x1f, 0x8b, ..] => unsupported("compressed in a way that ecmfit does not read"),
            [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => unsupported("UTF-32 text"),
            _ => Ok(Content::Text(decoded(&magic, reader))),
        }
    }
}

/// The first few bytes, and a reader that still has them.
fn peek(mut reader: Box<dyn Read>) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    let mut magic = Vec::new();
    reader.by_ref().take(8).read_to_end(&mut magic)?;
    Ok((magic.clone(), Box::new(Cursor::new(magic).chain(reader))))
}

fn hold(reader: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if reader.take(MAX_HELD_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_HELD_BYTES {
        return Err(io::Error::other(format!(
            "it is larger than the limit of {} GiB for its kind",
            MAX_HELD_BYTES >> 30
        )));
    }
    Ok(bytes)
}

/// UTF-16 becomes UTF-8, and a byte-order mark goes. Other bytes pass: numbers are ASCII in every
/// code page, and [`text`] decodes the rest where it is needed.
fn decoded(magic: &[u8], reader: Box<dyn Read>) -> Box<dyn Read> {
    let zeros_from = |first: usize| magic.len() == 8 && (0..8).all(|k| (magic[k] == 0) == (k % 2 == first));
    let unmarked = if zeros_from(1) { Some(UTF_16LE) } else { zeros_from(0).then_some(UTF_16BE) };
    if unmarked.is_none() && Encoding::for_bom(magic).is_none() {
        return reader;
    }
    Box::new(
        encoding_rs_io::DecodeReaderBytesBuilder::new()
            .encoding(unmarked)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(reader),
    )
}

/// UTF-8, or else Windows-1252.
pub(super) fn text(bytes: &[u8]) -> String {
    std::str::from_utf8(bytes)
        .map_or_else(|_| WINDOWS_1252.decode_without_bom_handling(bytes).0.into_owned(), str::to_owned)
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

struct Counted<R> {
    inner: R,
    count: Rc<Cell<u64>>,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.inner.read(buffer).inspect(|&length| self.count.set(self.count.get() + length as u64))
    }
}

/// Refuses `expanded` bytes that came out of `taken`, if no real file would give so many.
pub(super) fn check_expansion(expanded: u64, taken: u64) -> io::Result<()> {
    if expanded > MAX_DECOMPRESSED_BYTES || expanded > RATIO_FROM_BYTES.max(taken.saturating_mul(MAX_RATIO)) {
        let limit = format!("{MAX_RATIO} times its size, or {} GiB", MAX_DECOMPRESSED_BYTES >> 30);
        return Err(io::Error::other(format!(
            "it decompresses to more than the limit of {limit}; if that is right, unpack it first"
        )));
    }
    Ok(())
}

struct Expanding<R> {
    inner: R,
    taken: Rc<Cell<u64>>,
    given: u64,
}

impl<R> Expanding<R> {
    fn new(inner: R, taken: Rc<Cell<u64>>) -> Self {
        Self { inner, taken, given: 0 }
    }
}

impl<R: Read> Read for Expanding<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self
            .inner
            .read(buffer)
            .map_err(|error| io::Error::other(format!("its gzip stream is damaged or cut short ({error})")))?;
        self.given += length as u64;
        check_expansion(self.given, self.taken.get()).map(|()| length)
    }
}

/// Runs a library's parser, which may panic on a damaged file.
pub(super) fn guarded<T, E: std::fmt::Display>(
    kind: &str,
    parse: impl FnOnce() -> std::result::Result<T, E>,
) -> io::Result<T> {
    match std::panic::catch_unwind(std::panic::AssertUnwindSafe(parse)) {
        Ok(parsed) => parsed.map_err(|error| io::Error::other(format!("it is not a sound {kind} file ({error})"))),
        Err(_) => Err(io::Error::other(format!("it is not a sound {kind} file"))),
    }
}
