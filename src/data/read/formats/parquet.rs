//! A Parquet file as tab-separated text, row by row.

use std::io::{self, Read, Write};

use parquet::file::reader::{ChunkReader, FileReader, SerializedFileReader};
use parquet::record::Field;
use parquet::record::reader::RowIter;

use super::guards::{check_expansion, guarded};
use crate::data::read::text::fields::write_text_field;

struct Rows {
    rows: RowIter<'static>,
    line: Vec<u8>,
    given: usize,
}

pub(crate) fn open(file: impl ChunkReader + 'static) -> io::Result<Box<dyn Read>> {
    let size = file.len();
    let reader = guarded("Parquet", || SerializedFileReader::new(file))?;
    // Run-length encoding is not in the sizes that the file states, but the rows are.
    let groups = reader.metadata().row_groups().iter();
    let expanded = groups
        .fold(0u64, |sum, group| sum.saturating_add(group.total_byte_size().max(group.num_rows()).unsigned_abs()));
    check_expansion(expanded, size)?;
    let mut line = Vec::new();
    for column in reader.metadata().file_metadata().schema().get_fields() {
        write_text_field(&mut line, column.name());
        line.push(b'\t');
    }
    line.push(b'\n');
    Ok(Box::new(Rows { rows: RowIter::from_file_into(Box::new(reader)), line, given: 0 }))
}

fn write_field(line: &mut Vec<u8>, field: &Field) -> io::Result<()> {
    let clock = |line: &mut Vec<u8>, micros: i64| write!(line, "0:00:{}.{:06}", micros / 1_000_000, micros % 1_000_000);
    let stamp = |line: &mut Vec<u8>, micros: i64| {
        jiff::Timestamp::from_microsecond(micros).map_or(Ok(()), |stamp| write!(line, "{stamp}"))
    };
    match field {
        Field::Null | Field::Bytes(_) | Field::Group(_) | Field::ListInternal(_) | Field::MapInternal(_) => Ok(()),
        Field::Float(number) => write!(line, "{number:?}"),
        Field::Double(number) => write!(line, "{number:?}"),
        Field::TimestampMillis(millis) => stamp(line, millis.saturating_mul(1000)),
        Field::TimestampMicros(micros) => stamp(line, *micros),
        Field::TimeMillis(millis) => clock(line, i64::from(*millis) * 1000),
        Field::TimeMicros(micros) => clock(line, *micros),
        Field::Str(text) => {
            write_text_field(line, text);
            Ok(())
        }
        other => write!(line, "{other}"),
    }
}

impl Read for Rows {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.given == self.line.len() {
            self.line.clear();
            self.given = 0;
            guarded("Parquet", || -> std::result::Result<(), Box<dyn std::error::Error>> {
                while let Some(row) = (self.line.len() < buffer.len()).then(|| self.rows.next()).flatten() {
                    for (_, field) in row?.get_column_iter() {
                        write_field(&mut self.line, field)?;
                        self.line.push(b'\t');
                    }
                    self.line.push(b'\n');
                }
                Ok(())
            })?;
        }
        (&self.line[self.given..]).read(buffer).inspect(|length| self.given += length)
    }
}
