//! The BMS's SOC is read for a health record, and costs the other columns nothing.

use std::path::PathBuf;

use super::read::{Input, LogStream};
use crate::data::{Batches, DataConfig, Log, Source, Want};

/// `soc` gives the field of each row.
fn table(title: &str, rows: std::ops::Range<usize>, soc: impl Fn(usize) -> String) -> String {
    let mut text = format!("time_s,current_a,voltage_v,{title}\n");
    for row in rows {
        let current_a = row % 7;
        text += &format!("{},{current_a},{:.2},{}\n", 1_700_000_000 + row, 4.0 - 0.01 * current_a as f64, soc(row));
    }
    text
}

fn in_batches(source: Source, config: &DataConfig, want: Want) -> Log {
    let mut batches = Batches::open(source, config, want).unwrap();
    let mut log = Log::default();
    while let Some(rows) = batches.next().unwrap() {
        log.append(rows);
    }
    Log { warnings: batches.warnings(), ..log }
}

fn read(text: &str) -> Log {
    in_batches(Source::bytes("test", text.as_bytes()), &DataConfig::default(), Want::Health)
}

fn assert_soc(log: &Log, expected: impl Fn(usize) -> f64) {
    let soc = log.soc.as_ref().expect("it has an SOC");
    assert_eq!(soc.len(), log.len());
    for (row, &soc) in soc.iter().enumerate() {
        assert!((soc - expected(row)).abs() < 1e-9 || (soc.is_nan() && expected(row).is_nan()), "row {row}: {soc}");
    }
}

#[test]
fn faults_in_the_column_cost_no_row() {
    let faults = ["255", "65535", "", "n/a", "SNA", "-100", "#VALUE!", "65.535"].map(|fault| format!("\"{fault}\""));
    for scale in [1.0, 100.0] {
        let soc = |row: usize| if row.is_multiple_of(2) { row as f64 / 200.0 } else { f64::NAN };
        let field = |row: usize| {
            if row.is_multiple_of(2) { (scale * soc(row)).to_string() } else { faults[row / 2 % 8].clone() }
        };
        let text = table("Battery SoC", 0..200, field);
        let log = read(&text);
        assert_soc(&log, soc);
        assert!(log.warnings.last().unwrap().message.starts_with("`Battery SoC` was taken"), "{:?}", log.warnings);

        let source = Source::bytes("test", text.as_bytes());
        let plain = in_batches(source, &DataConfig::default(), Want::Battery);
        assert!(plain.soc.is_none());
        assert_eq!((&log.time_s, &log.current_a), (&plain.time_s, &plain.current_a));
        assert_soc(&source.read(&DataConfig::default(), Want::Health).unwrap(), soc);
        let off = DataConfig { soc_column: Some("none".into()), ..DataConfig::default() };
        assert!(in_batches(source, &off, Want::Health).soc.is_none());
    }
}

/// Below 1 % until row `start`.
fn percent_after(start: usize, row: usize) -> f64 {
    if row < start { (row % 10) as f64 / 10.0 } else { (row % 100) as f64 }
}

#[test]
fn a_start_near_empty_is_in_percent_too() {
    // More than a batch.
    let text = table("soc", 0..90_200, |row| percent_after(90_000, row).to_string());
    assert_soc(&read(&text), |row| percent_after(90_000, row) / 100.0);

    let text = table("soc", 0..400, |row| percent_after(300, row).to_string());
    let mut live =
        LogStream::live(Input::Memory("test", text.as_bytes()), &DataConfig::default(), Want::Health).unwrap();
    let mut log = Log::default();
    while let Some(rows) = live.next().unwrap() {
        log.append(rows);
    }
    assert_eq!(log.len(), 400);
    assert_soc(&log, |row| percent_after(300, row) / 100.0);
}

#[test]
fn another_unit_is_not_used() {
    let log = read(&table("soc", 0..200, |row| (5 * row).to_string()));
    assert_soc(&log, |_| f64::NAN);
}

#[test]
fn parts_share_their_unit_and_may_lack_the_column() {
    let folder = tempfile::tempdir().unwrap();
    let field = |row: usize| percent_after(200, row).to_string();
    let parts = [table("speed", 0..100, field), table("soc", 100..200, field), table("soc", 200..300, field)];
    let paths: Vec<PathBuf> = (0..3).map(|k| folder.path().join(format!("{k}.csv"))).collect();
    paths.iter().zip(parts).for_each(|(path, text)| std::fs::write(path, text).unwrap());
    let log = in_batches(Source::paths(&paths), &DataConfig::default(), Want::Health);
    assert_eq!(log.len(), 300);
    assert_soc(&log, |row| if row < 100 { f64::NAN } else { percent_after(200, row) / 100.0 });
}

#[test]
fn a_table_with_one_reading_in_each_row_has_it_too() {
    let mut text = "time,name,value\n".to_owned();
    for row in 0..100 {
        let voltage_v = 4.0 - 0.01 * f64::from(row % 7);
        text += &format!("{row},current,{}\n{row},voltage,{voltage_v}\n{row},state_of_charge,{row}\n", row % 7);
    }
    assert_soc(&read(&text), |row| row as f64 / 100.0);
}
