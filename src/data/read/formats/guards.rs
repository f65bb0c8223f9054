//! Limits that keep a damaged or hostile file from taking the process down.

use std::cell::Cell;
use std::io::{self, Read};
use std::rc::Rc;

/// Real logs compress by less than 50 to 1. A file that goes past both of these is a bomb.
const MAX_RATIO: u64 = 250;
const RATIO_FROM_BYTES: u64 = 32 << 20;
const MAX_DECOMPRESSED_BYTES: u64 = 64 << 30;
/// For what must be held in memory: an xlsx file, and Parquet that is not a plain file.
pub(crate) const MAX_HELD_BYTES: u64 = 2 << 30;

pub(crate) fn hold(reader: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if reader.take(MAX_HELD_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_HELD_BYTES {
        return Err(io::Error::other(format!(
            "it is larger than the limit of {} GiB for its kind",
            MAX_HELD_BYTES >> 30
        )));
    }
    Ok(bytes)
}

/// Decompresses gzip, within the limits.
pub(crate) fn gunzip(compressed: Box<dyn Read>) -> impl Read {
    let taken = Rc::new(Cell::new(0));
    let inner = flate2::read::MultiGzDecoder::new(Counted { inner: compressed, count: taken.clone() });
    Expanding { inner, taken, given: 0 }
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
pub(crate) fn check_expansion(expanded: u64, taken: u64) -> io::Result<()> {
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
pub(crate) fn guarded<T, E: std::fmt::Display>(
    kind: &str,
    parse: impl FnOnce() -> std::result::Result<T, E>,
) -> io::Result<T> {
    match std::panic::catch_unwind(std::panic::AssertUnwindSafe(parse)) {
        Ok(parsed) => parsed.map_err(|error| io::Error::other(format!("it is not a sound {kind} file ({error})"))),
        Err(_) => Err(io::Error::other(format!("it is not a sound {kind} file"))),
    }
}
