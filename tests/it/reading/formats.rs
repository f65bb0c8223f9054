//! JSON Lines, and MATLAB, Parquet and zip files of unusual shape.

mod json;
mod matlab;

use std::sync::Arc;

use parquet::data_type::{ByteArray, ByteArrayType, DoubleType, FixedLenByteArrayType};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;

use super::containers::{gzip, zip};
use super::*;

/// Enough rows to show the sign, and few enough to read quickly.
fn rows() -> &'static [Row] {
    &ROWS[..400]
}

#[track_caller]
fn assert_is_the_log(log: &Log, form: &str) {
    let voltage_v = log.cells().next().unwrap().1;
    let found: Vec<Row> = (0..log.time_s().len())
        .map(|k| ((log.time_s()[k] - log.time_s()[0]).round() as usize, log.current_a()[k], voltage_v[k]))
        .collect();
    assert!(found == rows(), "{form}: {:?}", log.warnings());
}

fn refusal(bytes: impl AsRef<[u8]>) -> String {
    estimator("", &[]).read(ecmfit::Source::bytes("log", bytes.as_ref())).unwrap_err().to_string()
}

fn csv() -> String {
    rows().iter().fold(format!("{HEADER}\n"), |text, &row| text + &plain(row) + "\n")
}

#[test]
fn a_gzip_file_in_an_archive_is_read() {
    assert_is_the_log(&read(zip(&[("log.csv.1.gz", &gzip(csv().as_bytes()))]), &[]), "gzip in zip");
}

#[test]
fn a_file_of_an_archive_that_cannot_be_read_gives_its_cause() {
    let archive = zip(&[("log.csv", csv().as_bytes())]);
    let entry = archive.windows(4).position(|bytes| bytes == b"PK\x01\x02").unwrap();
    // The flags, the method and the checksum of its entry in the directory.
    for (offset, bits, cause) in [(8, 1, "encrypted"), (10, 4, "in a way that"), (16, 255, "checksum")] {
        let mut changed = archive.clone();
        changed[entry + offset] ^= bits;
        let refusal = refusal(changed);
        assert!(refusal.contains(cause) && refusal.contains("log.csv"), "{refusal}");
    }
}

/// The rows for each id in turn. Without ids, there is no time either.
fn parquet(id_type: &str, ids: &[&[u8]], pandas: Option<String>) -> Vec<u8> {
    let more = if ids.is_empty() { String::new() } else { format!("required double time; required {id_type};") };
    let schema = format!("message log {{ required double current; required double voltage; {more} }}");
    let schema = Arc::new(parquet::schema::parser::parse_message_type(&schema).unwrap());
    let metadata = pandas.map(|pandas| vec![KeyValue::new("pandas".to_owned(), pandas)]);
    let properties = Arc::new(WriterProperties::builder().set_key_value_metadata(metadata).build());
    let mut writer = SerializedFileWriter::new(Vec::new(), schema, properties).unwrap();
    for battery in 0..ids.len().max(1) {
        let mut group = writer.next_row_group().unwrap();
        let numbers: [fn(&Row) -> f64; 3] = [|row| row.1, |row| row.2, |row| row.0 as f64];
        for number in &numbers[..if ids.is_empty() { 2 } else { 3 }] {
            let mut column = group.next_column().unwrap().unwrap();
            column
                .typed::<DoubleType>()
                .write_batch(&rows().iter().map(number).collect::<Vec<_>>(), None, None)
                .unwrap();
            column.close().unwrap();
        }
        if let Some(mut column) = group.next_column().unwrap() {
            let id = ByteArray::from(ids[battery].to_vec());
            if id_type.starts_with("fixed") {
                column
                    .typed::<FixedLenByteArrayType>()
                    .write_batch(&vec![id.into(); rows().len()], None, None)
                    .unwrap();
            } else {
                column.typed::<ByteArrayType>().write_batch(&vec![id; rows().len()], None, None).unwrap();
            }
            column.close().unwrap();
        }
        group.close().unwrap();
    }
    writer.into_inner().unwrap()
}

#[test]
fn a_pandas_index_dates_the_rows_only_if_it_fits_them() {
    let with_index = |stop: usize| {
        let index = serde_json::json!({ "kind": "range", "name": "time_ms", "start": 0, "stop": stop, "step": 1000 });
        parquet("", &[], Some(serde_json::json!({ "index_columns": [index] }).to_string()))
    };
    assert_is_the_log(&read(with_index(400_000), &[]), "a whole number of steps");
    assert_is_the_log(&read(with_index(399_001), &[]), "an end within the last step");
    for stop in [399_000, 400_001, 4_000_000] {
        assert!(refusal(with_index(stop)).contains("index `time_ms` was stored for another number of rows"), "{stop}");
    }
}

#[test]
fn binary_ids_tell_batteries_apart() {
    let cases: [(&str, [&[u8]; 2], &str); 3] = [
        ("binary battery_id", [b"\xff\x01", b"\xff\x02"], "ff02"),
        ("fixed_len_byte_array(4) battery_id", [b"A1\0\0", b"B2\0\0"], "B2"),
        (
            "fixed_len_byte_array(16) battery_id (UUID)",
            [&[0xa1; 16], &[0x41; 16]],
            "41414141-4141-4141-4141-414141414141",
        ),
    ];
    for (id_type, ids, second) in cases {
        let file = parquet(id_type, &ids, None);
        assert!(refusal(&file).contains("--battery"), "{id_type}");
        assert_is_the_log(&read(&file, &[&format!("data.battery={second}")]), id_type);
    }
}

#[test]
fn day_numbers_are_read_at_any_spacing() {
    let read_times = |title: &str, first: f64, step: f64, decimals: usize| {
        let row = |&(t, i, v): &Row| format!("{:.decimals$},{i},{v}\n", first + step * t as f64);
        let log = read(format!("{title},current,voltage\n{}", rows().iter().map(row).collect::<String>()), &[]);
        ((log.time_s()[399] - log.time_s()[0]) / 399.0, warns(log.warnings(), "time_unit"))
    };
    for (title, first, step_s, decimals, is_in_doubt) in [
        ("time", 739_000.0, 600.0, 8, false),
        ("time", 45_730.0, 600.0, 4, false),
        ("time", 2_460_748.5, 3600.0, 6, false),
        ("time", 2_460_748.5, 1.0, 8, false),
        ("time", 45_730.0, 420.0, 6, true),
        ("date", 45_730.0, 21_600.0, 2, false),
    ] {
        let (found_s, is_warned) = read_times(title, first, step_s / 86_400.0, decimals);
        assert!((found_s / step_s - 1.0).abs() < 1e-4 && is_warned == is_in_doubt, "{first} by {step_s}: {found_s}");
    }
    // Seconds since midnight have the size of a spreadsheet's days.
    for step_s in [0.01, 0.5, 1.0 / 60.0] {
        assert_within_pct([read_times("time", 45_730.0, step_s, 4).0], [step_s], [0.01]);
    }
}
