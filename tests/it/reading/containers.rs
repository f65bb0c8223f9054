//! gzip, zip, standard input, Parquet, MATLAB and xlsx. The Python tests have those that other libraries write.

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

pub fn zip(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, bytes) in files {
        archive.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// One vector of doubles for each name, in big-endian order, and compressed.
pub fn matlab(vectors: &[(&str, Vec<f64>)]) -> Vec<u8> {
    let element = |kind: u32, bytes: &[u8]| [&kind.to_be_bytes(), &(bytes.len() as u32).to_be_bytes(), bytes].concat();
    let words = |words: [u32; 2]| words.map(u32::to_be_bytes).concat();
    let mut file = format!("{:124}\x01\0MI", "MATLAB 5.0 MAT-file").into_bytes();
    for (name, values) in vectors {
        let parts = [
            element(6, &words([6, 0])),
            element(5, &words([values.len() as u32, 1])),
            element(1, format!("{name:\0<8}").as_bytes()),
            element(9, &values.iter().flat_map(|value| value.to_be_bytes()).collect::<Vec<u8>>()),
        ];
        let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::default());
        encoder.write_all(&element(14, &parts.concat())).unwrap();
        file.extend(element(15, &encoder.finish().unwrap()));
    }
    file
}

fn matlab_log() -> Vec<u8> {
    let column = |of: fn(&Row) -> f64| ROWS.iter().map(of).collect();
    matlab(&[("t", column(|row| row.0 as f64)), ("I", column(|row| row.1)), ("V", column(|row| row.2))])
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
    let mut book = Workbook::new();
    let dates = Format::new().set_num_format("yyyy-mm-dd hh:mm:ss");
    book.add_worksheet().write(0, 0, "About this test").unwrap();
    for &name in sheets {
        let sheet = book.add_worksheet().set_name(name).unwrap();
        sheet.write(0, 0, "Cell 7").unwrap().write_row(2, 1, ["Date Time", "Current (A)", "Voltage (V)"]).unwrap();
        for (row, &(t, i, v)) in (3..).zip(ROWS.iter().step_by(if name == "Statistics" { 600 } else { 1 })) {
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
    assert_lossless("a sheet of statistics", workbook(&["Statistics", "Data"]), &[]);
    assert_lossless("padded gzip", [gzip(clean().as_bytes()), vec![0; 20_000]].concat(), &[]);
    assert_lossless("MATLAB", matlab_log(), &[]);
    let text = clean();
    assert_lossless(
        "zip",
        zip(&[("a/log.csv", text.as_bytes()), ("__MACOSX/a/._log.csv", b"x"), ("notes.txt", b"Cell 7")]),
        &[],
    );
    assert_lossless("a workbook in a zip", zip(&[("log.xlsx", &workbook(&["One", "Two"]))]), &["data.sheet=One"]);
    let desk = Desk::new();
    desk.write("two.zip", zip(&[("a.csv", text.as_bytes()), ("b.mat", &matlab_log())]));
    assert_eq!(desk.json("inspect two.zip")["samples"], ROWS.len());
    desk.refuses("fit two.zip --sheet c.csv", "no such file; its files are `a.csv`, `b.mat`");
    assert_within_pct(json_values(&desk.json("fit two.zip --sheet b.mat")), values(&CLEAN), [1e-7; 3]);
    desk.write("log.parquet", parquet());
    assert_within_pct(json_values(&desk.json("fit log.parquet")), values(&CLEAN), [1e-7; 3]);
    let piped = desk.command("fit - --json").write_stdin(gzip(clean().as_bytes())).output().unwrap();
    assert_within_pct(json_values(&serde_json::from_slice(&piped.stdout).unwrap()), values(&CLEAN), [1e-7; 3]);
}

#[test]
fn a_sheet_can_be_chosen() {
    let book = workbook(&["One", "Two"]);
    assert!(warns(read(&book, &[]).warnings(), "overlapping_rows"));
    assert_lossless("a sheet", book, &["data.sheet=two"]);
}

#[test]
fn damaged_containers_are_refused() {
    let desk = Desk::new();
    for (bytes, cause) in [
        (gzip(clean().as_bytes()), "damaged or cut short"),
        (parquet(), "not a valid Parquet"),
        (workbook(&[]), "not a valid xlsx"),
        (zip(&[("log.csv", clean().as_bytes())]), "not a valid zip"),
        (matlab_log(), "not a valid MATLAB"),
    ] {
        desk.write("half", &bytes[..bytes.len() / 2]);
        desk.refuses("fit half", cause);
    }
}
