//! Limits that keep a damaged or hostile file from taking the process down.

use std::cell::Cell;
use std::io::{self, BufRead, BufReader, Read};
use std::rc::Rc;

use flate2::bufread::GzDecoder;

/// Real logs compress by less than 50 to 1. A file that goes past both of these is a bomb.
const MAX_RATIO: u64 = 250;
const RATIO_FROM_BYTES: u64 = 32 << 20;
const MAX_DECOMPRESSED_BYTES: u64 = 64 << 30;
/// For what must be held in memory: xlsx, MATLAB, the long form, and Parquet or zip that is not a plain file.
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

/// The bytes that all of a file's decompression has taken and given. The limits hold for their totals, so that
/// neither many members nor one compression within another multiplies them.
#[derive(Clone, Default)]
pub(super) struct Expansion {
    taken: Rc<Cell<u64>>,
    given: Rc<Cell<u64>>,
}

impl Expansion {
    /// Counts what is read from the file itself.
    pub fn input(&self, compressed: Box<dyn Read>) -> Box<dyn Read> {
        Box::new(Counted { inner: compressed, count: self.taken.clone() })
    }

    /// Holds what a decoder gives to the limits. `kind` names the compression.
    pub fn output(&self, kind: &'static str, decoder: impl Read + 'static) -> Box<dyn Read> {
        Box::new(Expanding { kind, inner: decoder, totals: self.clone() })
    }

    pub fn gunzip(&self, compressed: Box<dyn Read>) -> Box<dyn Read> {
        self.output("gzip", Members(Some(GzDecoder::new(BufReader::new(compressed)))))
    }
}

/// The members of a gzip file, one after the other. Tapes and flash memory pad them with zeros.
struct Members(Option<GzDecoder<BufReader<Box<dyn Read>>>>);

impl Read for Members {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            match member.read(buffer)? {
                0 if !buffer.is_empty() => {}
                length => return Ok(length),
            }
            let mut rest = self.0.take().expect("it was just read").into_inner();
            while let zeros @ 1.. = rest.fill_buf()?.iter().take_while(|&&byte| byte == 0).count() {
                rest.consume(zeros);
            }
            self.0 = (!rest.fill_buf()?.is_empty()).then(|| GzDecoder::new(rest));
        }
        Ok(0)
    }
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
    kind: &'static str,
    inner: R,
    totals: Expansion,
}

impl<R: Read> Read for Expanding<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self
            .inner
            .read(buffer)
            .map_err(|error| io::Error::other(format!("its {} stream is damaged or cut short ({error})", self.kind)))?;
        let given = self.totals.given.get() + length as u64;
        self.totals.given.set(given);
        check_expansion(given, self.totals.taken.get())?;
        Ok(length)
    }
}

/// Runs a library's parser, which may panic on a damaged file.
pub(crate) fn guarded<T, E: std::fmt::Display>(
    kind: &str,
    parse: impl FnOnce() -> std::result::Result<T, E>,
) -> io::Result<T> {
    match std::panic::catch_unwind(std::panic::AssertUnwindSafe(parse)) {
        Ok(parsed) => parsed.map_err(|error| io::Error::other(format!("it is not a valid {kind} file ({error})"))),
        Err(_) => Err(io::Error::other(format!("it is not a valid {kind} file"))),
    }
}
