//! The arrays in a MATLAB file of level 5, as a tree.

use std::io::{self, Read};
use std::rc::Rc;

use crate::data::read::formats::guards::{MAX_HELD_BYTES, check_expansion};

const HEADER_BYTES: usize = 128;
/// Far more than anyone nests structs and cells, and far less than would exhaust the stack.
const MOST_DEPTH: usize = 64;
/// About what an array costs in memory beside its values, here and as a column.
const ARRAY_BYTES: usize = 128;

/// The types of data elements, and the classes of arrays, by the format's numbers.
const UINT16: u32 = 4;
const UINT32: u32 = 6;
const SINGLE: u32 = 7;
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const UTF8: u32 = 16;
const UTF16: u32 = 17;
const UTF32: u32 = 18;
const CELL_CLASS: u32 = 1;
const STRUCT_CLASS: u32 = 2;
const CHAR_CLASS: u32 = 4;
const NUMERIC_CLASSES: std::ops::RangeInclusive<u32> = 6..=15;
const OPAQUE_CLASS: u32 = 17;
const COMPLEX_FLAG: u32 = 0x800;

/// A variable, or a field of a struct.
pub(super) struct Named {
    pub name: Rc<str>,
    pub array: Array,
}

pub(super) enum Array {
    Numbers(Numbers),
    /// The rows of a character array.
    Text(Vec<String>),
    Struct(Vec<Named>),
    /// The elements of a cell array, or of an array of structs.
    List(Vec<Array>),
    /// Empty, complex, sparse, or an object.
    Other,
}

/// A matrix, column by column. A vector, and an array of more dimensions, has one row or one column.
pub(super) struct Numbers {
    pub rows: usize,
    pub values: Vec<f64>,
    pub is_single: bool,
}

pub(super) struct File {
    pub variables: Vec<Named>,
    /// Whether it has objects, such as tables and `datetime`s, whose format is not published.
    pub has_objects: bool,
}

fn damaged() -> io::Error {
    io::Error::other("it is not a valid MATLAB file")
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
            UINT16 => all!(u16),
            5 => all!(i32),
            UINT32 => all!(u32),
            SINGLE => all!(f32),
            9 => all!(f64),
            12 => all!(i64),
            13 => all!(u64),
            _ => return Err(damaged()),
        })
    }

    /// The characters of a text, as UTF-16 has them.
    fn characters(self) -> io::Result<Vec<u16>> {
        let stored_as = |kind: u32| Ok(Self { kind, ..self }.numbers()?.into_iter().map(|code| code as u16).collect());
        match self.kind {
            UTF8 => Ok(String::from_utf8_lossy(self.content.bytes).encode_utf16().collect()),
            UTF16 => stored_as(UINT16),
            UTF32 => stored_as(UINT32),
            kind => stored_as(kind),
        }
    }
}

fn name_in(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or(&[])).into_owned()
}

fn too_large() -> io::Error {
    io::Error::other(format!("its arrays pass the limit of {} GiB", MAX_HELD_BYTES >> 30))
}

#[derive(Default)]
struct Parser {
    held_bytes: u64,
    has_objects: bool,
}

impl Parser {
    fn reserve(&mut self, bytes: usize) -> io::Result<()> {
        self.held_bytes += bytes as u64;
        if self.held_bytes > MAX_HELD_BYTES { Err(too_large()) } else { Ok(()) }
    }

    /// Only a variable has a name of its own.
    fn array(&mut self, mut parts: Elements, depth: usize) -> io::Result<Named> {
        if depth > MOST_DEPTH {
            return Err(io::Error::other(format!("its structs are nested deeper than the limit of {MOST_DEPTH}")));
        }
        self.reserve(ARRAY_BYTES)?;
        let flags = if parts.bytes.is_empty() { 0 } else { parts.next()?.content.word(0)? };
        let class = flags & 0xff;
        self.has_objects |= class == OPAQUE_CLASS;
        let is_real = NUMERIC_CLASSES.contains(&class) && flags & COMPLEX_FLAG == 0;
        if !is_real && ![CELL_CLASS, STRUCT_CLASS, CHAR_CLASS].contains(&class) {
            return Ok(Named { name: "".into(), array: Array::Other });
        }
        let sizes = parts.next()?.numbers()?;
        let name = name_in(parts.next()?.content.bytes).into();
        let count = sizes.iter().product::<f64>() as usize;
        let rows = if sizes.len() == 2 { sizes[0] as usize } else { count };
        let array = match class {
            _ if count == 0 => Array::Other,
            CELL_CLASS => self.cells(parts, count, depth)?,
            STRUCT_CLASS => self.structs(parts, count, depth)?,
            CHAR_CLASS => self.text(parts.next()?, rows)?,
            _ => {
                let stored = parts.next()?;
                self.reserve(count.saturating_mul(size_of::<f64>()).min(isize::MAX as usize))?;
                let values = stored.numbers()?;
                if values.len() != count {
                    return Err(damaged());
                }
                Array::Numbers(Numbers { rows, values, is_single: stored.kind == SINGLE })
            }
        };
        Ok(Named { name, array })
    }

    fn text(&mut self, stored: Element, rows: usize) -> io::Result<Array> {
        let characters = stored.characters()?;
        let rows = rows.min(characters.len());
        self.reserve(characters.len() + rows * size_of::<String>())?;
        let row = |row: usize| {
            let of_row: Vec<u16> = characters[row..].iter().copied().step_by(rows).collect();
            String::from_utf16_lossy(&of_row).trim().to_owned()
        };
        Ok(Array::Text((0..rows).map(row).collect()))
    }

    fn cells(&mut self, mut parts: Elements, count: usize, depth: usize) -> io::Result<Array> {
        let mut cells = Vec::new();
        for _ in 0..count {
            cells.push(self.array(parts.next()?.content, depth + 1)?.array);
        }
        Ok(Array::List(cells))
    }

    fn structs(&mut self, mut parts: Elements, count: usize, depth: usize) -> io::Result<Array> {
        let width = parts.next()?.content.word(0)?.max(1) as usize;
        let packed_names = parts.next()?.content.bytes;
        self.reserve(packed_names.len() / width * ARRAY_BYTES)?;
        let names: Vec<Rc<str>> = packed_names.chunks(width).map(|name| name_in(name).into()).collect();
        if names.is_empty() {
            return Ok(Array::Other);
        }
        let mut structs = Vec::new();
        for _ in 0..count {
            let mut fields = Vec::with_capacity(names.len());
            for name in &names {
                fields.push(Named { name: name.clone(), ..self.array(parts.next()?.content, depth + 1)? });
            }
            structs.push(Array::Struct(fields));
        }
        Ok(if count == 1 { structs.remove(0) } else { Array::List(structs) })
    }
}

/// `expanded` counts what has come out of a file of `file_bytes`.
fn inflate(compressed: &[u8], expanded: &mut u64, file_bytes: usize) -> io::Result<Vec<u8>> {
    let mut decoder = flate2::read::ZlibDecoder::new(compressed);
    let mut unpacked = Vec::new();
    while let length @ 1.. = decoder.by_ref().take(1 << 20).read_to_end(&mut unpacked).map_err(|_| damaged())? {
        *expanded += length as u64;
        check_expansion(*expanded, file_bytes as u64)?;
        if unpacked.len() as u64 > MAX_HELD_BYTES {
            return Err(too_large());
        }
    }
    Ok(unpacked)
}

pub(super) fn parse(file: &[u8]) -> io::Result<File> {
    let (header, bytes) = file.split_at_checked(HEADER_BYTES).ok_or_else(damaged)?;
    let mut elements = Elements { bytes, is_big_endian: header.ends_with(b"MI") };
    let mut parser = Parser::default();
    let mut variables = Vec::new();
    let mut expanded = 0;
    while elements.bytes.len() >= 8 {
        let mut element = elements.next()?;
        let unpacked;
        if element.kind == COMPRESSED {
            unpacked = inflate(element.content.bytes, &mut expanded, file.len())?;
            element = Elements { bytes: &unpacked, ..elements }.next()?;
        }
        if element.kind == MATRIX {
            variables.push(parser.array(element.content, 0)?);
        }
    }
    // The file's own bookkeeping has no name.
    variables.retain(|variable| !variable.name.is_empty());
    Ok(File { variables, has_objects: parser.has_objects })
}
