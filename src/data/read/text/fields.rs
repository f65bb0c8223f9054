//! Splitting a line into fields.

use std::ops::Range;

use csv_core::ReadFieldResult;

use super::lines::Line;

pub(crate) const MAX_COLUMNS: usize = 16_384;

/// A space stands for any run of spaces and tabs.
pub(crate) const DELIMITERS: [(u8, &str); 5] =
    [(b'\t', "tab"), (b';', "semicolon"), (b',', "comma"), (b'|', "bar"), (b' ', "spaces")];

pub(crate) struct Splitter {
    pub delimiter: u8,
    /// Built at the first quote, as that takes as long as reading a thousand rows.
    quotes: Option<csv_core::Reader>,
    unquoted: Vec<u8>,
    ranges: Vec<Range<usize>>,
}

pub(crate) struct Fields<'a> {
    bytes: &'a [u8],
    ranges: &'a [Range<usize>],
}

impl<'a> Fields<'a> {
    pub fn len(&self) -> usize {
        self.ranges.len()
    }

    /// A field without the spaces around it. One that the row lacks is empty.
    #[inline]
    pub fn get(&self, index: usize) -> &'a [u8] {
        self.ranges.get(index).map_or(&[], |range| self.bytes[range.clone()].trim_ascii())
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &'a [u8]> + ExactSizeIterator {
        (0..self.len()).map(|index| self.get(index))
    }

    /// The fields at `places`, in that order, with an empty one for `None`. `ranges` is room for them.
    pub fn reordered(self, places: &[Option<usize>], ranges: &'a mut Vec<Range<usize>>) -> Self {
        ranges.clear();
        ranges.extend(places.iter().map(|place| place.and_then(|k| self.ranges.get(k).cloned()).unwrap_or(0..0)));
        Self { bytes: self.bytes, ranges }
    }

    /// The number of fields up to the last that holds anything.
    pub fn filled(&self) -> usize {
        self.iter().rposition(|field| field.iter().any(|&byte| byte > b' ')).map_or(0, |last| last + 1)
    }
}

impl Splitter {
    pub fn new(delimiter: u8) -> Self {
        Self { delimiter, quotes: None, unquoted: Vec::new(), ranges: Vec::new() }
    }

    #[inline]
    pub fn split<'a>(&'a mut self, line: &Line<'a>) -> Fields<'a> {
        self.ranges.clear();
        let bytes = if line.quoted {
            self.split_quoted(line.bytes);
            // A spreadsheet that took the whole line for one cell has put it in quotes.
            if let [whole] = &self.ranges[..]
                && line.bytes.starts_with(b"\"")
                && self.delimiter != b' '
                && self.unquoted[whole.clone()].contains(&self.delimiter)
            {
                let inner = self.unquoted[whole.clone()].to_vec();
                self.ranges.clear();
                self.split_quoted(&inner);
            }
            &self.unquoted
        } else {
            let mut start = 0;
            for (k, &byte) in line.bytes.iter().enumerate() {
                if byte == self.delimiter || (byte == b'\t' && self.delimiter == b' ') {
                    self.ranges.push(start..k);
                    start = k + 1;
                }
            }
            self.ranges.push(start..line.bytes.len());
            line.bytes
        };
        if self.delimiter == b' ' {
            self.ranges.retain(|range| !range.is_empty());
        }
        Fields { bytes, ranges: &self.ranges }
    }

    fn split_quoted(&mut self, mut rest: &[u8]) {
        // Lines arrive whole, so no byte that they hold ends a record.
        let never = csv_core::Terminator::Any(0xff);
        let build = || csv_core::ReaderBuilder::new().delimiter(self.delimiter).terminator(never).build();
        let quotes = self.quotes.get_or_insert_with(build);
        quotes.reset();
        self.unquoted.resize(rest.len() + 1, 0);
        let mut start = 0;
        let mut end = 0;
        loop {
            if start == end {
                // A quote still opens a field after a space.
                rest = &rest[rest.iter().take_while(|&&byte| byte == b' ' && self.delimiter != b' ').count()..];
            }
            let (result, read, written) = quotes.read_field(rest, &mut self.unquoted[end..]);
            rest = &rest[read..];
            end += written;
            match result {
                ReadFieldResult::Field { .. } => self.ranges.push(std::mem::replace(&mut start, end)..end),
                ReadFieldResult::InputEmpty => {}
                ReadFieldResult::OutputFull | ReadFieldResult::End => return,
            }
        }
    }

    /// Between spaces, a date and its time of day, or a name and its unit, are still one field.
    pub fn rejoin<'a>(&'a mut self, line: &Line<'a>, belongs: impl Fn(&[u8], &[u8], usize) -> bool) -> Fields<'a> {
        self.split(line);
        let bytes = if line.quoted { &self.unquoted } else { line.bytes };
        if !line.quoted {
            self.ranges.dedup_by(|next, before| {
                let joins = belongs(&bytes[before.clone()], &bytes[next.clone()], next.start - before.end);
                if joins {
                    before.end = next.end;
                }
                joins
            });
        }
        Fields { bytes, ranges: &self.ranges }
    }
}

/// Writes text as one field of a tab-separated line.
pub(crate) fn write_text_field(line: &mut Vec<u8>, text: &str) {
    line.extend(text.bytes().map(|byte| if b"\t\r\n\"".contains(&byte) { b' ' } else { byte }));
}

/// Writes a whole line of them.
pub(crate) fn write_line<'a>(out: &mut Vec<u8>, fields: impl IntoIterator<Item = &'a str>) {
    for (k, field) in fields.into_iter().enumerate() {
        out.extend((k > 0).then_some(b'\t'));
        write_text_field(out, field);
    }
    out.push(b'\n');
}
