//! The numbers in a MATLAB file of level 5, which `save -v6` and `-v7` write, as tab-separated text.
//!
//! Vectors of one length make a table: those at the top, or those of one struct. So does a matrix.

use std::io::{self, Read, Write};

use super::content::{Content, GENERATED_ROWS, Generated, Part, Parts};
use super::guards::{MAX_HELD_BYTES, check_expansion};
use crate::data::read::text::fields::write_line;

const HEADER_BYTES: usize = 128;
/// Structs within structs are followed so far.
const MOST_DEPTH: usize = 4;
/// A matrix with more columns than this is no log.
const MOST_COLUMNS: usize = 1000;

/// The types of data elements, and the classes of arrays, by the format's numbers.
const SINGLE: u32 = 7;
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const STRUCT_CLASS: u32 = 2;
const NUMERIC_CLASSES: std::ops::RangeInclusive<u32> = 6..=15;
const OPAQUE_CLASS: u32 = 17;
const COMPLEX_FLAG: u32 = 0x800;

fn damaged() -> io::Error {
    io::Error::other("it is not a sound MATLAB file")
}

/// A run of data elements.
#[derive(Clone, Copy)]
struct Elements<'a> {
    bytes: &'a [u8],
    is_big_endian: bool,
}

#[derive(Clone, Copy)]
struct Element<'a> {
    kind: u32,
    content: Elements<'a>,
}

impl<'a> Elements<'a> {
    /// Some bytes in little-endian order.
    fn ordered<const N: usize>(self, mut bytes: [u8; N]) -> [u8; N] {
        if self.is_big_endian {
            bytes.reverse();
        }
        bytes
    }

    fn word(self, place: usize) -> io::Result<u32> {
        self.bytes.as_chunks().0.get(place).map(|&bytes| u32::from_le_bytes(self.ordered(bytes))).ok_or_else(damaged)
    }

    fn next(&mut self) -> io::Result<Element<'a>> {
        let first = self.word(0)?;
        // Up to four bytes share their tag's eight.
        let (kind, start, length) =
            if first >> 16 > 0 { (first & 0xffff, 4, first >> 16) } else { (first, 8, self.word(1)?) };
        let end = start + length as usize;
        let content = Self { bytes: self.bytes.get(start..end).ok_or_else(damaged)?, ..*self };
        self.bytes = self.bytes.get(if kind == COMPRESSED { end } else { end.next_multiple_of(8) }..).unwrap_or(&[]);
        Ok(Element { kind, content })
    }
}

impl Element<'_> {
    /// An array's numbers may be stored in any type that holds them.
    fn numbers(self) -> io::Result<Vec<f64>> {
        let content = self.content;
        macro_rules! all {
            ($type:ty) => {
                content
                    .bytes
                    .as_chunks()
                    .0
                    .iter()
                    .map(|&bytes| <$type>::from_le_bytes(content.ordered(bytes)) as f64)
                    .collect()
            };
        }
        Ok(match self.kind {
            1 => all!(i8),
            2 => all!(u8),
            3 => all!(i16),
            4 => all!(u16),
            5 => all!(i32),
            6 => all!(u32),
            SINGLE => all!(f32),
            9 => all!(f64),
            12 => all!(i64),
            13 => all!(u64),
            _ => return Err(damaged()),
        })
    }
}

fn name_in(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or(&[])).into_owned()
}

struct Column {
    /// The struct or the matrix that it is in, if any.
    scope: String,
    /// Empty in a matrix.
    name: String,
    values: Vec<f64>,
    is_single: bool,
}

#[derive(Default)]
struct Found {
    columns: Vec<Column>,
    values: u64,
    has_objects: bool,
}

impl Found {
    fn add(&mut self, column: Column) -> io::Result<()> {
        self.values += column.values.len() as u64 + 16;
        if 8 * self.values > MAX_HELD_BYTES {
            return Err(io::Error::other(format!("its numbers pass the limit of {} GiB", MAX_HELD_BYTES >> 30)));
        }
        self.columns.push(column);
        Ok(())
    }

    /// `field` is the name that a struct gives it.
    fn array(&mut self, mut parts: Elements, scope: &str, field: Option<&str>, depth: usize) -> io::Result<()> {
        if parts.bytes.is_empty() {
            return Ok(());
        }
        let flags = parts.next()?.content.word(0)?;
        let class = flags & 0xff;
        self.has_objects |= class == OPAQUE_CLASS;
        if !(class == STRUCT_CLASS && depth < MOST_DEPTH
            || NUMERIC_CLASSES.contains(&class) && flags & COMPLEX_FLAG == 0)
        {
            return Ok(());
        }
        let (sizes, own_name) = (parts.next()?.numbers()?, name_in(parts.next()?.content.bytes));
        let name = field.unwrap_or(&own_name);
        let inner = if scope.is_empty() { name.to_owned() } else { format!("{scope}.{name}") };
        if class == STRUCT_CLASS {
            return self.fields(parts, &inner, sizes.iter().product(), depth);
        }
        let stored = parts.next()?;
        let (values, is_single) = (stored.numbers()?, stored.kind == SINGLE);
        match sizes[..] {
            // The file's own bookkeeping has no name.
            _ if name.is_empty() => Ok(()),
            [rows, columns] if rows.min(columns) > 1.0 => {
                let (rows, columns) = (rows as usize, columns as usize);
                let (count, length) = (rows.min(columns), rows.max(columns));
                if count > MOST_COLUMNS || rows.checked_mul(columns) != Some(values.len()) {
                    return Ok(());
                }
                (0..count).try_for_each(|k| {
                    let value =
                        |row: usize| if rows >= columns { values[k * rows + row] } else { values[row * rows + k] };
                    self.add(Column {
                        scope: inner.clone(),
                        name: String::new(),
                        values: (0..length).map(value).collect(),
                        is_single,
                    })
                })
            }
            _ => self.add(Column { scope: scope.to_owned(), name: name.to_owned(), values, is_single }),
        }
    }

    /// Of one struct or of `count`. Those of an array of structs are joined end to end.
    fn fields(&mut self, mut parts: Elements, scope: &str, count: f64, depth: usize) -> io::Result<()> {
        let width = parts.next()?.content.word(0)?.max(1) as usize;
        let names: Vec<String> = parts.next()?.content.bytes.chunks(width).map(name_in).collect();
        let first = self.columns.len();
        for element in 0..if names.is_empty() { 0 } else { count as usize } {
            let known = self.columns.len();
            names.iter().try_for_each(|name| self.array(parts.next()?.content, scope, Some(name), depth + 1))?;
            if element > 0 {
                let more = self.columns.split_off(known);
                for (column, more) in
                    self.columns[first..].iter_mut().zip(more).filter(|(column, more)| column.name == more.name)
                {
                    column.values.extend(more.values);
                }
            }
        }
        Ok(())
    }
}

fn table(columns: Vec<Column>) -> Part {
    let (scope, rows) = (&columns[0].scope, columns[0].values.len());
    let name = if scope.is_empty() {
        columns.iter().take(3).map(|column| column.name.as_str()).collect::<Vec<_>>().join(",")
    } else {
        scope.clone()
    };
    let mut header = Vec::new();
    if !columns[0].name.is_empty() {
        write_line(&mut header, columns.iter().map(|column| column.name.as_str()));
    }
    let mut rest = 0..rows;
    let write = move |lines: &mut Vec<u8>| {
        for row in rest.by_ref().take(GENERATED_ROWS) {
            for column in &columns {
                let value = column.values[row];
                if column.is_single { write!(lines, "{:?}\t", value as f32) } else { write!(lines, "{value:?}\t") }?;
            }
            lines.pop();
            lines.push(b'\n');
        }
        Ok(())
    };
    Part {
        name,
        size: rows as u64,
        open: Box::new(|| Ok(Content::Text("MATLAB", Box::new(Generated::new(header, write))))),
    }
}

pub(super) fn variables(file: &[u8]) -> io::Result<Parts> {
    let (header, bytes) = file.split_at_checked(HEADER_BYTES).ok_or_else(damaged)?;
    let (mut elements, mut found, mut expanded) =
        (Elements { bytes, is_big_endian: header.ends_with(b"MI") }, Found::default(), 0);
    while elements.bytes.len() >= 8 {
        let (mut element, mut unpacked) = (elements.next()?, Vec::new());
        if element.kind == COMPRESSED {
            let mut decoder = flate2::read::ZlibDecoder::new(element.content.bytes);
            while let length @ 1.. = decoder.by_ref().take(1 << 20).read_to_end(&mut unpacked).map_err(|_| damaged())? {
                expanded += length as u64;
                check_expansion(expanded, file.len() as u64)?;
                if unpacked.len() as u64 > MAX_HELD_BYTES {
                    return Err(io::Error::other(format!(
                        "a variable passes the limit of {} GiB",
                        MAX_HELD_BYTES >> 30
                    )));
                }
            }
            element = Elements { bytes: &unpacked, ..elements }.next()?;
        }
        if element.kind == MATRIX {
            found.array(element.content, "", None, 0)?;
        }
    }
    let mut tables = std::collections::BTreeMap::<_, Vec<Column>>::new();
    for column in found.columns.into_iter().filter(|column| column.values.len() > 1) {
        tables.entry((column.scope.clone(), column.values.len())).or_default().push(column);
    }
    tables.retain(|_, columns| columns.len() > 1);
    if tables.is_empty() {
        return Err(io::Error::other(match found.has_objects {
            true => {
                "it holds a MATLAB table or another object; use `writetable`, or save `table2struct(T, 'ToScalar', true)`"
            }
            false => "it has no two numeric vectors of one length, at the top or in a struct",
        }));
    }
    Ok(Parts { noun: "variable", parts: tables.into_values().map(table).collect() })
}
