//! Splitting a stream into lines, whatever ends them, with a way back for looking ahead.

use std::io::{self, Read};

const MAX_LINE_BYTES: usize = 1 << 20;
const READ_BYTES: usize = 1 << 16;
/// A quote that is not closed within this many lines is a stray one.
const MAX_QUOTED_LINES: usize = 8;

/// A place to come back to.
#[derive(Clone, Copy, Default)]
pub(crate) struct Mark {
    position: usize,
    /// The number of the last line that was given, from 1.
    number: u64,
    after_return: bool,
}

pub(crate) struct Lines {
    reader: Box<dyn Read>,
    buffer: Vec<u8>,
    filled: usize,
    ended: bool,
    at: Mark,
    /// While this holds, nothing is dropped from the buffer, and marks stay valid.
    pub keep: bool,
}

pub(crate) struct Line<'a> {
    pub bytes: &'a [u8],
    pub number: u64,
    /// Only the last line of a file can have no end.
    pub terminated: bool,
    pub quoted: bool,
}

impl Lines {
    pub fn new(reader: Box<dyn Read>) -> Self {
        Self { reader, buffer: Vec::new(), filled: 0, ended: false, at: Mark::default(), keep: true }
    }

    pub fn mark(&self) -> Mark {
        self.at
    }

    pub fn rewind(&mut self, mark: Mark) {
        self.at = mark;
    }

    pub fn bytes_kept(&self) -> usize {
        self.at.position
    }

    /// Passes over buffered lines for as long as `take` gives the length of the next, with its end.
    #[inline]
    pub fn take_while(&mut self, mut take: impl FnMut(&[u8]) -> Option<usize>) {
        let mut rest = &self.buffer[self.at.position..self.filled];
        if self.at.after_return && rest.first() == Some(&b'\n') {
            rest = &rest[1..];
            self.at.after_return = false;
        }
        while let Some(length) = take(rest) {
            rest = &rest[length..];
            self.at.number += 1;
            self.at.after_return = false;
        }
        self.at.position = self.filled - rest.len();
    }

    /// The number of lines that have been given.
    pub fn count(&self) -> u64 {
        self.at.number
    }

    /// Counts so many lines as given, and drops all that is buffered. The reader must now go on after those lines.
    pub fn skip(&mut self, lines: u64) {
        self.at = Mark { position: 0, number: self.at.number + lines, after_return: false };
        self.filled = 0;
        self.ended = false;
    }

    /// Reads once, so that a live feed is never kept waiting. Returns whether there was more.
    fn fill(&mut self) -> io::Result<bool> {
        if !self.keep {
            self.buffer.copy_within(self.at.position..self.filled, 0);
            self.filled -= self.at.position;
            self.at.position = 0;
        }
        self.buffer.resize(self.buffer.len().max(self.filled + READ_BYTES), 0);
        while !self.ended {
            match self.reader.read(&mut self.buffer[self.filled..]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Ok(0) => self.ended = true,
                length => return length.map(|length| self.filled += length).map(|()| true),
            }
        }
        Ok(false)
    }

    /// The offset of the next line end or quote from `from`, or `None` at the end of the stream.
    #[inline]
    fn seek(&mut self, mut from: usize) -> io::Result<Option<(usize, u8)>> {
        loop {
            let rest = &self.buffer[self.at.position..self.filled];
            let found =
                memchr::memchr3(b'\n', b'\r', b'"', &rest[from..]).map(|offset| (from + offset, rest[from + offset]));
            from = found.map_or(rest.len(), |(offset, _)| offset);
            if from > MAX_LINE_BYTES {
                let line = self.at.number + 1;
                return Err(io::Error::other(format!(
                    "line {line} is longer than the limit of {} MiB; is it a text table?",
                    MAX_LINE_BYTES >> 20
                )));
            }
            if found.is_some() || !self.fill()? {
                return Ok(found);
            }
        }
    }

    /// Where a line with a quote at `first` ends, and how many line breaks lie within its quotes.
    fn end_of_quoted(&mut self, first: usize) -> io::Result<(Option<(usize, u8)>, u64)> {
        let mut from = first;
        let mut inside = false;
        let mut breaks = 0;
        let mut first_end = None;
        while let Some((offset, byte)) = self.seek(from)? {
            from = offset + 1;
            let line = &self.buffer[self.at.position..];
            let before = line[..offset].last().copied();
            if byte == b'"' {
                // A quote opens only at the start of a field, and a stray one does not close at another's start.
                let opens = before.is_none_or(|byte| b",;\t |\"".contains(&byte));
                if inside && breaks > 0 && before.is_some_and(|byte| b",;\t|".contains(&byte)) {
                    break;
                }
                inside = !inside && opens;
            } else if !inside {
                return Ok((Some((offset, byte)), breaks));
            } else if breaks as usize == MAX_QUOTED_LINES {
                break;
            } else {
                first_end = first_end.or(Some((offset, byte)));
                breaks += u64::from(byte == b'\r' || before != Some(b'\r'));
            }
        }
        Ok(if inside { (first_end, 0) } else { (None, breaks) })
    }

    #[inline]
    pub fn next(&mut self) -> io::Result<Option<Line<'_>>> {
        let mut end = self.seek(0)?;
        if self.at.after_return && end == Some((0, b'\n')) {
            self.at.position += 1;
            end = self.seek(0)?;
        }
        let mut quoted = false;
        let mut breaks = 0;
        if let Some((first, b'"')) = end {
            quoted = true;
            (end, breaks) = self.end_of_quoted(first)?;
        }
        let start = self.at.position;
        let number = self.at.number + 1;
        let length = end.map_or(self.filled - start, |(offset, _)| offset);
        self.at = Mark {
            position: start + length + usize::from(end.is_some()),
            number: number + breaks,
            after_return: matches!(end, Some((_, b'\r'))),
        };
        Ok((end.is_some() || length > 0).then(|| Line {
            bytes: &self.buffer[start..start + length],
            number,
            terminated: end.is_some(),
            quoted,
        }))
    }
}
