//! The sheets of an xlsx workbook as tab-separated text.

use std::io::{self, Cursor, Read, Write};

use calamine::{DataRef, Reader, Xlsx, XlsxError};

use super::content::{Content, Part, Parts, Text};
use super::guards::{MAX_HELD_BYTES, check_expansion, guarded};
use crate::data::read::text::fields::{MAX_COLUMNS, write_text_field};

/// A line of a sheet's text is a row of the sheet.
pub(super) fn sheets(workbook: &[u8]) -> io::Result<Parts> {
    check_size(workbook)?;
    guarded("xlsx", || -> Result<_, XlsxError> {
        let mut book = Xlsx::new(Cursor::new(workbook))?;
        let mut sheets = Vec::new();
        let mut size = 0;
        for name in book.sheet_names() {
            let mut cells = match book.worksheet_cells_reader(&name) {
                Err(XlsxError::NotAWorksheet(_)) => continue,
                other => other?,
            };
            let mut text = Vec::new();
            let mut place = (0, 0);
            while let Some(cell) = cells.next_cell()? {
                let (row, column) = cell.get_position();
                let in_order = (row, column) >= place && row < 1 << 24 && (column as usize) < MAX_COLUMNS;
                if !in_order || size + text.len() as u64 > MAX_HELD_BYTES {
                    return Err(XlsxError::Unexpected("its cells are out of order, or past the limits"));
                }
                text.extend(std::iter::repeat_n(b'\n', (row - place.0) as usize));
                text.extend(std::iter::repeat_n(b'\t', (column - if row == place.0 { place.1 } else { 0 }) as usize));
                write_cell(&mut text, cell.get_value())?;
                place = (row, column);
            }
            text.push(b'\n');
            size += text.len() as u64;
            let size = text.len() as u64;
            sheets.push(Part {
                name,
                size,
                open: Box::new(|| Ok(Content::Text("xlsx", Text::new(Cursor::new(text))))),
            });
        }
        Ok(Parts { noun: "sheet", parts: sheets })
    })
}

/// Unpacks everything once, to nowhere: the sizes that an archive states may be false.
fn check_size(workbook: &[u8]) -> io::Result<()> {
    let mut archive = guarded("xlsx", || zip::ZipArchive::new(Cursor::new(workbook)))?;
    let mut expanded = 0;
    for index in 0..archive.len() {
        let mut entry = guarded("xlsx", || archive.by_index(index))?;
        while let length @ 1.. = io::copy(&mut entry.by_ref().take(1 << 20), &mut io::sink())? {
            expanded += length;
            check_expansion(expanded, workbook.len() as u64)?;
        }
    }
    Ok(())
}

fn write_cell(text: &mut Vec<u8>, value: &DataRef) -> io::Result<()> {
    match value {
        DataRef::Int(number) => write!(text, "{number}")?,
        DataRef::Float(number) => write!(text, "{number:?}")?,
        // A time of day or a length of time has no date. Excel keeps either to the millisecond.
        DataRef::DateTime(time) if time.is_duration() || time.as_f64() < 1000.0 => {
            write!(text, "0:00:{:.3}", time.as_f64() * 86_400.0)?
        }
        DataRef::DateTime(time) => {
            let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
            write!(text, "{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}.{milli:03}")?;
        }
        DataRef::String(words) | DataRef::DateTimeIso(words) | DataRef::DurationIso(words) => {
            write_text_field(text, words)
        }
        DataRef::SharedString(words) => write_text_field(text, words),
        DataRef::Bool(_) | DataRef::Error(_) | DataRef::Empty => {}
    }
    Ok(())
}
