//! gzip, standard input, Parquet and xlsx.

use std::io::Write;
use std::sync::Arc;

use parquet::data_type::{DoubleType, FloatType, Int64Type};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use rust_xlsxwriter::{Format, Workbook};

use super::*;

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn parquet() -> Vec<u8> {
    let schema =
        "message log { required int64 time (TIMESTAMP_MILLIS); required float current_a; required double voltage_v; }";
    let schema = Arc::new(parquet::schema::parser::parse_message_type(schema).unwrap());
    let properties = WriterProperties::builder().set_compression(parquet::basic::Compression::SNAPPY).build();
    let mut writer = SerializedFileWriter::new(Vec::new(), schema, Arc::new(properties)).unwrap();
    for rows in ROWS.chunks(5000) {
        let mut group = writer.next_row_group().unwrap();
        macro_rules! write_column {
            ($kind:ty, $value:expr) => {
                let mut column = group.next_column().unwrap().unwrap();
                column.typed::<$kind>().write_batch(&rows.iter().map($value).collect::<Vec<_>>(), None, None).unwrap();
                column.close().unwrap();
            };
        }
        write_column!(Int64Type, |row| 1_705_888_800_100 + 1000 * row.0 as i64);
        write_column!(FloatType, |row| row.1 as f32);
        write_column!(DoubleType, |row| row.2);
        group.close().unwrap();
    }
    writer.into_inner().unwrap()
}

fn workbook(sheets: &[&str]) -> Vec<u8> {
    let (mut book, dates) = (Workbook::new(), Format::new().set_num_format("yyyy-mm-dd hh:mm:ss"));
    book.add_worksheet().write(0, 0, "About this test").unwrap();
    for &name in sheets {
        let sheet = book.add_worksheet().set_name(name).unwrap();
        sheet.write(0, 0, "Cell 7").unwrap().write_row(2, 1, ["Date Time", "Current (A)", "Voltage (V)"]).unwrap();
        for (row, &(t, i, v)) in (3..).zip(ROWS.iter()) {
            sheet
                .write_with_format(row, 1, 45_313.95 + t as f64 / 86_400.0, &dates)
                .unwrap()
                .write_row(row, 2, [i, v])
                .unwrap();
        }
    }
    book.save_to_buffer().unwrap()
}

#[test]
fn each_container_gives_the_clean_estimate() {
    assert_lossless("gzip", gzip(clean().as_bytes()), &[]);
    assert_lossless("Parquet", parquet(), &[]);
    assert_lossless("xlsx", workbook(&["Data"]), &[]);
    let desk = Desk::new();
    desk.write("log.parquet", parquet());
    assert_within_pct(json_values(&desk.json("fit log.parquet")), values(&CLEAN), [1e-7; 3]);
    let piped = desk.command("fit - --json").write_stdin(gzip(clean().as_bytes())).output().unwrap();
    assert_within_pct(json_values(&serde_json::from_slice(&piped.stdout).unwrap()), values(&CLEAN), [1e-7; 3]);
}

#[test]
fn two_sheets_with_logs_need_a_choice() {
    let book = workbook(&["One", "Two"]);
    assert!(estimator("", &[]).read(ecmfit::Source::bytes("book", &book)).unwrap_err().to_string().contains("--sheet"));
    assert_lossless("a sheet", book, &["data.sheet=two"]);
}

#[test]
fn damaged_containers_are_refused() {
    let desk = Desk::new();
    for (bytes, cause) in [
        (gzip(clean().as_bytes()), "damaged or cut short"),
        (parquet(), "not a sound Parquet"),
        (workbook(&[]), "not a sound xlsx"),
    ] {
        desk.write("half", &bytes[..bytes.len() / 2]);
        desk.refuses("fit half", cause);
    }
}
