//! Splitting a stream into records, and telling whether it has any.

use std::io::{self, BufRead, BufReader, Read};

use serde_json::Value;

use super::message::{Message, parse};
use super::replay::Replay;
use crate::data::read::text::encoding::text;
use crate::data::read::text::number::is_data;

/// As for a line of a table.
const MAX_RECORD_BYTES: usize = 1 << 20;
/// So many lines show what a text is. The search for a table's header waits for as many.
const TELLING_LINES: usize = 30;
/// So many objects among them are no preamble of a table, whatever the others are.
const TELLING_OBJECTS: usize = 10;
/// A device may print so many lines of words as it starts.
const MOST_BANNER_LINES: usize = 200;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Framing {
    /// One record on each line.
    Lines,
    /// Objects in an array or one after the other, on any number of lines.
    Document,
}

pub(super) enum Record {
    Message(Message),
    Blank,
    /// A line that is no message.
    Other,
    /// The last one, of which the end is missing.
    Cut,
}

pub(super) struct Records<R> {
    reader: BufReader<R>,
    framing: Framing,
    line: Vec<u8>,
    after_return: bool,
    /// How many have been given.
    pub count: usize,
}

pub(super) fn no_records() -> io::Error {
    io::Error::other(
        "it is JSON, but has no object for each sample; write one on each line, as `jq -c '.data[]'` does for an array named `data`, or save it as CSV",
    )
}

impl<R: Read> Records<R> {
    pub fn new(reader: R, framing: Framing) -> Self {
        Self { reader: BufReader::new(reader), framing, line: Vec::new(), after_return: false, count: 0 }
    }

    pub fn source(&self) -> &R {
        self.reader.get_ref()
    }

    /// It waits for no more than this one record.
    pub fn next(&mut self) -> io::Result<Option<Record>> {
        let record = match self.framing {
            Framing::Lines => self.next_line()?,
            Framing::Document => self.next_object()?,
        };
        self.count += usize::from(record.is_some());
        Ok(record)
    }

    /// Reads a line, and returns whether it has an end.
    fn read_line(&mut self) -> io::Result<bool> {
        self.line.clear();
        if std::mem::take(&mut self.after_return) && self.reader.fill_buf()?.first() == Some(&b'\n') {
            self.reader.consume(1);
        }
        while self.line.len() <= MAX_RECORD_BYTES {
            let buffered = self.reader.fill_buf()?;
            if buffered.is_empty() {
                return Ok(false);
            }
            let end = memchr::memchr2(b'\n', b'\r', buffered);
            let length = end.unwrap_or(buffered.len());
            self.line.extend(&buffered[..length]);
            self.after_return = buffered.get(length) == Some(&b'\r');
            self.reader.consume(length + usize::from(end.is_some()));
            if end.is_some() {
                return Ok(true);
            }
        }
        let message = format!("line {} is longer than the limit of {} MiB", self.count + 1, MAX_RECORD_BYTES >> 20);
        Err(io::Error::new(io::ErrorKind::FileTooLarge, message))
    }

    fn next_line(&mut self) -> io::Result<Option<Record>> {
        let is_terminated = self.read_line()?;
        if self.line.trim_ascii().is_empty() {
            return Ok(is_terminated.then_some(Record::Blank));
        }
        Ok(Some(match Message::of_line(&text(&self.line)) {
            Some(message) if is_terminated || message.is_object => Record::Message(message),
            _ if is_terminated => Record::Other,
            _ => Record::Cut,
        }))
    }

    /// Passes over what stands between the objects of an array, and comments, and returns the byte after it.
    fn skip_separators(&mut self) -> io::Result<Option<u8>> {
        loop {
            match self.reader.fill_buf()?.first() {
                Some(b'[' | b']' | b',' | b' ' | b'\t' | b'\r' | b'\n') => self.reader.consume(1),
                Some(b'#' | b'/' | b'`') => {
                    self.read_line()?;
                    self.after_return = false;
                }
                other => return Ok(other.copied()),
            }
        }
    }

    /// Reads up to the brace that closes the first, and returns whether there is one.
    fn read_object(&mut self) -> io::Result<bool> {
        self.line.clear();
        let mut depth = 0;
        let mut in_string = false;
        let mut is_escaped = false;
        for byte in self.reader.by_ref().bytes() {
            let byte = byte?;
            self.line.push(byte);
            match byte {
                _ if is_escaped => is_escaped = false,
                b'\\' => is_escaped = true,
                b'"' => in_string = !in_string,
                b'{' if !in_string => depth += 1,
                b'}' if !in_string => depth -= 1,
                _ => {}
            }
            if depth == 0 {
                return Ok(true);
            }
            if self.line.len() > MAX_RECORD_BYTES {
                return Err(no_records());
            }
        }
        Ok(false)
    }

    fn next_object(&mut self) -> io::Result<Option<Record>> {
        if self.skip_separators()?.is_none() {
            return Ok(None);
        }
        if !self.read_object()? {
            return Ok(Some(Record::Cut));
        }
        match parse(&text(&self.line)) {
            Some(Value::Object(object)) => Ok(Some(Record::Message(Message::of_object(object)))),
            _ => Err(io::Error::other(format!("its record {} is not a JSON object", self.count + 1))),
        }
    }
}

/// Whether a line has several numbers, as a table's row does, and a banner or a title does not.
fn may_be_row(line: &[u8]) -> bool {
    line.split(|byte| b",;\t| ".contains(byte)).filter(|field| is_data(field)).nth(1).is_some()
}

/// Whether the first lines have more messages than rows of a table.
fn has_message_lines(start: &mut Replay) -> io::Result<bool> {
    let mut records = Records::new(start, Framing::Lines);
    let mut rows = 0;
    let mut messages = 0;
    let mut objects = 0;
    let mut starts_with_message = None;
    let mut has_numbers = false;
    while rows + messages < TELLING_LINES && records.count < MOST_BANNER_LINES {
        let record = match records.next() {
            Err(error) if error.kind() == io::ErrorKind::FileTooLarge => break,
            other => other?,
        };
        match record {
            Some(Record::Message(message)) => {
                starts_with_message.get_or_insert(true);
                has_numbers |= message.fields.iter().any(|field| field.text.parse::<f64>().is_ok());
                messages += 1;
                objects += usize::from(message.is_object);
            }
            Some(Record::Other) => {
                starts_with_message.get_or_insert(false);
                rows += usize::from(may_be_row(&records.line));
            }
            Some(Record::Blank) => {}
            Some(Record::Cut) | None => break,
        }
    }
    // Topics and bare numbers under a header are a table already.
    let is_feed = objects > 1 || (starts_with_message == Some(true) && has_numbers);
    Ok((is_feed && messages > rows) || objects >= TELLING_OBJECTS)
}

/// Whether it starts with an array of several values, and with no section of a preamble, such as `[Data]`.
fn starts_with_array(start: &mut Replay) -> io::Result<bool> {
    let mut lines = Records::new(start.rewound().take(MAX_RECORD_BYTES as u64), Framing::Lines);
    lines.read_line()?;
    let line = lines.line.trim_ascii();
    Ok(line == b"["
        || line.starts_with(b"[[")
        || serde_json::from_slice::<Vec<Value>>(line).is_ok_and(|values| values.len() > 1))
}

/// Whether it starts with an object, and does not go on as a table that has that for a preamble.
fn is_document(start: &mut Replay) -> io::Result<bool> {
    let mut records = Records::new(start.rewound().take(2 * MAX_RECORD_BYTES as u64), Framing::Document);
    let starts_with_object = records.skip_separators().is_ok_and(|byte| byte == Some(b'{'));
    if !starts_with_object {
        return if starts_with_array(start)? { Err(no_records()) } else { Ok(false) };
    }
    let is_whole = records.read_object();
    let has_key = records.line.get(1..).is_some_and(|rest| rest.trim_ascii_start().starts_with(b"\""));
    if !has_key {
        return Ok(false);
    }
    Ok(!is_whole? || matches!(records.skip_separators()?, None | Some(b'{')))
}

/// How a text holds its records. `None` if it is not JSON.
pub(super) fn framing_of(start: &mut Replay) -> io::Result<Option<Framing>> {
    if has_message_lines(start.rewound())? {
        return Ok(Some(Framing::Lines));
    }
    Ok(is_document(start)?.then_some(Framing::Document))
}
