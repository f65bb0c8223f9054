//! A Parquet file as tab-separated text, row by row. Nested columns are left out.

use std::io::{self, Write};
use std::sync::Arc;

use parquet::basic::{ConvertedType, LogicalType, Repetition, TimeUnit};
use parquet::file::metadata::FileMetaData;
use parquet::file::reader::{ChunkReader, FileReader, SerializedFileReader};
use parquet::record::Field;
use parquet::record::reader::RowIter;
use parquet::schema::types::Type;

use super::arrow_schema;
use super::content::{Content, GENERATED_ROWS, Generated, Text};
use super::guards::{check_expansion, guarded};
use crate::data::read::text::fields::{write_line, write_text_field};

/// What a column's plain integers count, in ticks of so many nanoseconds.
#[derive(Clone, Copy)]
enum Ticks {
    Nothing,
    Since1970(i128),
    /// On a clock of no stated zone.
    Since1970Locally(i128),
    SinceMidnight(i128),
}

fn ticks(column: &Type) -> Ticks {
    let nanoseconds = |unit: &TimeUnit| match unit {
        TimeUnit::MILLIS => 1_000_000,
        TimeUnit::MICROS => 1000,
        TimeUnit::NANOS => 1,
    };
    match column.get_basic_info().logical_type_ref() {
        Some(LogicalType::Timestamp(stamp)) if stamp.is_adjusted_to_u_t_c => Ticks::Since1970(nanoseconds(&stamp.unit)),
        Some(LogicalType::Timestamp(stamp)) => Ticks::Since1970Locally(nanoseconds(&stamp.unit)),
        Some(LogicalType::Time(time)) => Ticks::SinceMidnight(nanoseconds(&time.unit)),
        _ => Ticks::Nothing,
    }
}

fn metadata<'a>(file: &'a FileMetaData, key: &str) -> Option<&'a str> {
    file.key_value_metadata()?.iter().find(|pair| pair.key == key)?.value.as_deref()
}

/// An index with a name and even steps, which pandas keeps in its metadata alone.
struct RangeIndex {
    name: String,
    next: i64,
    stop: i64,
    step: i64,
}

impl RangeIndex {
    fn of(file: &FileMetaData) -> Option<Self> {
        let pandas: serde_json::Value = serde_json::from_str(metadata(file, "pandas")?).ok()?;
        let index = &pandas["index_columns"][0];
        Some(Self {
            name: index["name"].as_str()?.to_owned(),
            next: index["start"].as_i64()?,
            stop: index["stop"].as_i64()?,
            step: index["step"].as_i64()?,
        })
    }

    /// Other libraries keep pandas' metadata when they filter, slice or join the rows.
    fn fits(&self, rows: i64) -> bool {
        let step = i128::from(self.step);
        let last = i128::from(self.next) + step * (i128::from(rows) - 1);
        (1..=step.abs()).contains(&((i128::from(self.stop) - last) * step.signum()))
    }
}

/// The titles, and the units of any durations.
fn header(file: &FileMetaData, columns: &[Arc<Type>], index: Option<&RangeIndex>) -> Vec<u8> {
    let durations = metadata(file, "ARROW:schema").and_then(arrow_schema::durations).unwrap_or_default();
    let unit = |column: &Arc<Type>| durations.iter().find(|(name, _)| name == column.name()).map(|&(_, unit)| unit);
    let is_unnamed_time = |column: &Arc<Type>| {
        column.name().starts_with("__index_level_")
            && (unit(column).is_some() || !matches!(ticks(column), Ticks::Nothing))
    };
    let titles = columns.iter().map(|column| if is_unnamed_time(column) { "time" } else { column.name() });
    let mut lines = Vec::new();
    write_line(&mut lines, titles.chain(index.map(|index| index.name.as_str())));
    if !durations.is_empty() {
        write_line(&mut lines, columns.iter().map(|column| unit(column).unwrap_or("")));
    }
    lines
}

pub(super) fn open(file: impl ChunkReader + 'static) -> io::Result<Content> {
    let size = file.len();
    let reader = guarded("Parquet", || SerializedFileReader::new(file))?;
    // Run-length encoding is not in the sizes that the file states, but the rows are.
    let groups = reader.metadata().row_groups().iter();
    let expanded = groups
        .fold(0u64, |sum, group| sum.saturating_add(group.total_byte_size().max(group.num_rows()).unsigned_abs()));
    check_expansion(expanded, size)?;

    let file = reader.metadata().file_metadata();
    let is_flat = |column: &&Arc<Type>| {
        let info = column.get_basic_info();
        column.is_primitive()
            && info.repetition() != Repetition::REPEATED
            && info.converted_type() != ConvertedType::INTERVAL
    };
    let columns: Vec<Arc<Type>> = file.schema().get_fields().iter().filter(is_flat).cloned().collect();
    if columns.is_empty() {
        return Err(io::Error::other("all of its columns are nested; flatten them first"));
    }
    let mut index = RangeIndex::of(file);
    let stale = index.take_if(|index| !index.fits(file.num_rows()));
    let if_no_time = stale.map(|index| {
        format!(
            "pandas' index `{}` was stored for another number of rows, so it no longer dates them; save the time as a column, as `reset_index()` does",
            index.name.escape_debug()
        )
    });
    let uuids: Vec<bool> =
        columns.iter().map(|column| column.get_basic_info().logical_type_ref() == Some(&LogicalType::Uuid)).collect();
    let header = header(file, &columns, index.as_ref());
    let ticks = columns.iter().map(|column| ticks(column)).collect::<Vec<_>>();
    let flat = guarded("Parquet", || Type::group_type_builder(file.schema().name()).with_fields(columns).build())?;
    let mut rows = guarded("Parquet", || RowIter::from_file_into(Box::new(reader)).project(Some(flat)))?;
    let write = move |lines: &mut Vec<u8>| {
        guarded("Parquet", || -> Result<(), Box<dyn std::error::Error>> {
            for row in rows.by_ref().take(GENERATED_ROWS) {
                for (k, ((_, field), &ticks)) in row?.get_column_iter().zip(&ticks).enumerate() {
                    lines.extend((k > 0).then_some(b'\t'));
                    match field {
                        Field::Bytes(bytes) => write_bytes(lines, bytes.data(), uuids[k])?,
                        _ => write_field(lines, field, ticks)?,
                    }
                }
                if let Some(index) = &mut index {
                    write!(lines, "\t{}", index.next)?;
                    index.next = index.next.saturating_add(index.step);
                }
                lines.push(b'\n');
            }
            Ok(())
        })
    };
    let mut text = Text::new(Generated::new(header, write));
    text.remarks.if_no_time = if_no_time;
    Ok(Content::Text("Parquet", text))
}

/// Bytes may be a battery's id, so different ones must read differently: as their text, or else in hexadecimal.
fn write_bytes(line: &mut Vec<u8>, bytes: &[u8], is_uuid: bool) -> io::Result<()> {
    /// More are a picture or a waveform, and no id.
    const MOST_BYTES: usize = 256;
    if bytes.len() > MOST_BYTES {
        return Ok(());
    }
    // Zeros pad a text to a fixed length.
    let text = std::str::from_utf8(bytes).map_or("", |text| text.trim_end_matches('\0'));
    let is_plain = !text.is_empty() && text.trim() == text && !text.contains(|c: char| c.is_control() || c == '"');
    if is_plain && !is_uuid {
        return line.write_all(text.as_bytes());
    }
    for (k, byte) in bytes.iter().enumerate() {
        line.extend((is_uuid && [4, 6, 8, 10].contains(&k)).then_some(b'-'));
        write!(line, "{byte:02x}")?;
    }
    Ok(())
}

fn write_ticks(line: &mut Vec<u8>, count: i64, ticks: Ticks) -> io::Result<()> {
    const SECOND: i128 = 1_000_000_000;
    let stamp = |tick: i128| jiff::Timestamp::from_nanosecond(i128::from(count) * tick);
    match ticks {
        Ticks::Nothing => write!(line, "{count}"),
        Ticks::Since1970(tick) => stamp(tick).map_or(Ok(()), |stamp| write!(line, "{stamp}")),
        Ticks::Since1970Locally(tick) => {
            stamp(tick).map_or(Ok(()), |stamp| write!(line, "{}", jiff::tz::Offset::UTC.to_datetime(stamp)))
        }
        Ticks::SinceMidnight(tick) => {
            let nanoseconds = i128::from(count) * tick;
            write!(line, "0:00:{}.{:09}", nanoseconds / SECOND, nanoseconds % SECOND)
        }
    }
}

fn write_field(line: &mut Vec<u8>, field: &Field, ticks: Ticks) -> io::Result<()> {
    match field {
        Field::Null => Ok(()),
        Field::Float(number) => write!(line, "{number:?}"),
        Field::Double(number) => write!(line, "{number:?}"),
        Field::Int(count) => write_ticks(line, i64::from(*count), ticks),
        Field::Long(count) => write_ticks(line, *count, ticks),
        Field::TimestampMillis(count) | Field::TimestampMicros(count)
            if matches!(ticks, Ticks::Since1970Locally(_)) =>
        {
            write_ticks(line, *count, ticks)
        }
        Field::TimestampMillis(count) => write_ticks(line, *count, Ticks::Since1970(1_000_000)),
        Field::TimestampMicros(count) => write_ticks(line, *count, Ticks::Since1970(1000)),
        Field::TimeMillis(count) => write_ticks(line, i64::from(*count), Ticks::SinceMidnight(1_000_000)),
        Field::TimeMicros(count) => write_ticks(line, *count, Ticks::SinceMidnight(1000)),
        Field::Str(text) => {
            write_text_field(line, text);
            Ok(())
        }
        other => write!(line, "{other}"),
    }
}
