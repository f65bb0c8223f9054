//! One battery in several files, and several batteries in one.

use std::ops::Range;
use std::path::PathBuf;

use ecmfit::Source;
use rust_xlsxwriter::Workbook;

use super::containers::{gzip, zip};
use super::*;

const DATED: &str = "time,current_a,voltage_v";

fn dated((t, i, v): Row) -> String {
    format!("{},{i},{v:.3}", stamp(t, 0))
}

fn part(header: &str, rows: Range<usize>, row: impl Fn(Row) -> String) -> String {
    ROWS[rows].iter().fold(format!("{header}\n"), |text, &values| text + &row(values) + "\n")
}

/// A folder `logs` with these files.
fn folder<N: AsRef<str>, T: AsRef<[u8]>>(files: impl IntoIterator<Item = (N, T)>) -> Desk {
    let desk = Desk::new();
    for (name, content) in files {
        let name = format!("logs/{}", name.as_ref());
        std::fs::create_dir_all(desk.path().join(&name).parent().unwrap()).unwrap();
        desk.write(&name, content);
    }
    desk
}

#[track_caller]
fn read_folder(desk: &Desk, settings: &[&str]) -> Log {
    estimator("", settings).read(&desk.path().join("logs")).unwrap()
}

fn elapsed_s(log: &Log) -> Vec<f64> {
    log.time_s().iter().map(|time_s| time_s - log.time_s()[0]).collect()
}

/// Checks that a log has just these rows, with no gap.
#[track_caller]
fn assert_rows(log: &Log, rows: Range<usize>) {
    assert_eq!(log.time_s().len(), rows.len(), "{:?}", log.warnings());
    let voltage_v = log.cells().next().unwrap().1;
    for (k, (time_s, &(t, i, v))) in elapsed_s(log).into_iter().zip(&ROWS[rows.clone()]).enumerate() {
        let errors = [time_s - (t - rows.start) as f64, log.current_a()[k] - i, voltage_v[k] - v];
        assert!(errors.iter().all(|error| error.abs() < 1e-5), "row {k}: {errors:?}");
    }
    assert!(!warns(log.warnings(), "gaps"), "{:?}", log.warnings());
}

#[track_caller]
fn message<'a>(log: &'a Log, code: &str) -> &'a str {
    let warning = log.warnings().iter().find(|warning| warning.code == code);
    &warning.unwrap_or_else(|| panic!("no {code} among {:?}", log.warnings())).message
}

#[test]
fn a_folder_is_one_log_in_the_order_of_its_dates() {
    let in_milli = |(t, i, v): Row| format!("{:.0};{};{:.0};21.5", 1e3 * v, stamp(t, 0), 1e3 * i);
    let desk = folder([
        ("z/first.csv.gz", gzip(part(DATED, 0..300, dated).as_bytes())),
        ("part10.txt", part("U (mV);Date;I (mA);Temperature", 300..600, in_milli).into()),
        ("one row.csv", part(DATED, 600..601, dated).into()),
        ("a.zip", zip(&[("last.csv", part(DATED, 601..900, dated).as_bytes())])),
        ("README.txt", "Our battery".into()),
        (".trash/old.csv", part(DATED, 2000..2100, dated).into()),
    ]);
    let log = read_folder(&desk, &[]);
    assert_rows(&log, 0..900);
    assert_eq!(log.warnings().len(), 1, "{:?}", log.warnings());
    let known: Vec<bool> = log.temperature_c().unwrap().iter().map(|celsius| !celsius.is_nan()).collect();
    assert!(known.iter().enumerate().all(|(row, &is_known)| is_known == (300..600).contains(&row)));
    assert_eq!(desk.json("inspect logs")["parts"][1], "part10.txt");
}

#[test]
fn every_command_gives_the_same_bytes_in_any_order() {
    let desk = folder([("a.csv", part(DATED, 500..1000, dated)), ("b.csv", part(DATED, 0..520, dated))]);
    desk.write("whole.csv", part(DATED, 0..1000, dated));
    let whole = desk.json("fit whole.csv --save model.json");
    assert_eq!(desk.json("fit logs")["parameters"], whole["parameters"]);
    assert_eq!(desk.ok("track logs --window 400"), desk.ok("track whole.csv --window 400"));
    for command in ["fit", "inspect", "track --window 400", "predict model.json", "compare"] {
        let results = ["logs/a.csv logs/b.csv", "logs/b.csv logs/a.csv"].map(|paths| {
            let mut document = desk.json(&format!("{command} {paths}"));
            // A comparison has the time that each solver took.
            document.as_object_mut().unwrap().remove("solvers");
            document
        });
        assert_eq!(results[0], results[1], "{command}");
    }
    desk.refuses("fit logs/a.csv logs/c.csv", "cannot read logs/c.csv");
}

#[test]
fn overlaps_and_copies_are_used_once_and_gaps_are_filled() {
    let with_hole = part(DATED, 0..300, dated) + &part("", 500..800, dated);
    let desk = folder([
        ("hole.csv", with_hole),
        ("filler.csv", part(DATED, 250..520, dated)),
        ("end.csv", part(DATED, 799..900, dated)),
        ("end (copy).csv", part(DATED, 799..900, dated)),
    ]);
    let log = read_folder(&desk, &[]);
    assert_rows(&log, 0..900);
    assert!(message(&log, "overlapping_rows").ends_with(": 172"));
}

#[test]
fn day_numbers_are_dates() {
    let day_number = |(t, i, v): Row| format!("{:.10},{i},{v}", 45_730.25 + t as f64 / 86_400.0);
    let desk = folder([("a.csv", part(DATED, 300..600, day_number)), ("b.csv", part(DATED, 0..320, day_number))]);
    let log = read_folder(&desk, &["data.until_s=2025-03-14T06:08:00.5"]);
    assert!(log.current_a().iter().zip(ROWS.iter()).all(|(current_a, row)| (current_a - row.1).abs() < 1e-9));
    assert_eq!(log.time_s().len(), 481);
}

#[test]
fn a_pause_between_parts_is_a_gap() {
    let desk = folder([("a.csv", part(DATED, 0..300, dated)), ("b.csv", part(DATED, 900..1200, dated))]);
    assert_eq!(desk.json("inspect logs")["gaps_s"], serde_json::json!([[299.0, 900.0]]));
}

#[test]
fn parts_too_short_for_a_sign_show_it_together() {
    let negative = |(t, i, v): Row| dated((t, -i, v));
    let desk = folder((0..150).map(|k| (format!("{}.csv", 150 - k), part(DATED, 4 * k..4 * k + 4, negative))));
    assert_rows(&read_folder(&desk, &[]), 0..600);
    let means = read_folder(&desk, &["data.average_s=10"]);
    assert!((means.current_a()[0] - ROWS[..10].iter().map(|row| row.1).sum::<f64>() / 10.0).abs() < 1e-9);
    assert_eq!(means.time_s().len(), 60);
}

#[test]
fn a_part_at_rest_takes_the_sign_and_the_unit_of_time_of_the_others() {
    let header = "time,current,voltage";
    let desk = folder([
        ("a.csv", part(header, 0..200, |(t, ..)| format!("{},-0.02,3.73", 100 * t))),
        ("b.csv", part(header, 200..7200, |(t, i, v)| format!("{},{},{v:.3}", 100 * t, -i - 30.0))),
    ]);
    let log = read_folder(&desk, &[]);
    assert!((log.time_s()[7199] - 719.9).abs() < 1e-9 && (log.time_s()[1] - 0.1).abs() < 1e-9);
    assert!(log.current_a()[0] > 0.0 && (log.current_a()[300] - ROWS[300].1 - 30.0).abs() < 1e-9);
}

#[test]
fn a_part_with_the_opposite_sign_keeps_it_with_a_warning() {
    let negative = |(t, i, v): Row| dated((t, -i, v));
    let desk = folder([("a.csv", part(DATED, 0..600, dated)), ("b.csv", part(DATED, 600..1000, negative))]);
    let log = read_folder(&desk, &[]);
    assert_rows(&log, 0..1000);
    assert!(message(&log, "sign_changes").contains("b.csv"));
}

#[test]
fn daily_files_show_the_order_of_day_and_month_together() {
    for (days, is_in_doubt) in [([11, 12, 13], false), ([1, 2, 3], true)] {
        let file = |day: usize| {
            let row = |(t, i, v): Row| format!("{day:02}/04/2025 08:{:02}:{:02},{i},{v}", t / 60, t % 60);
            (format!("{}.csv", 40 - day), part(DATED, 0..200, row))
        };
        let log = read_folder(&folder(days.map(file)), &[]);
        assert_eq!(elapsed_s(&log).last(), Some(&(2.0 * 86_400.0 + 199.0)));
        assert_eq!(warns(log.warnings(), "file_order"), is_in_doubt);
    }
}

#[test]
fn parts_without_dates_go_by_their_times() {
    let older = gzip(part(HEADER, 0..450, plain).as_bytes());
    let archive = zip(&[("bms.csv", part(HEADER, 400..600, plain).as_bytes()), ("bms.csv.1.gz", &older)]);
    assert_rows(&read(&archive, &[]), 0..600);
    let desk = Desk::new();
    let piped = desk.command("inspect - --json").write_stdin(archive).output().unwrap();
    assert_eq!(serde_json::from_slice::<serde_json::Value>(&piped.stdout).unwrap()["samples"], 600);

    let desk = folder([("a.csv", part(HEADER, 900..1200, plain)), ("b.csv", part(HEADER, 0..300, plain))]);
    assert!(message(&read_folder(&desk, &[]), "file_order").starts_with("b.csv was put before a.csv"));

    let time_of_day = |(t, i, v): Row| format!("{},{i},{v}", &stamp(t, 0)[11..19]);
    let desk = folder((0..3).map(|k| (format!("{k}.csv"), part(DATED, 3200 + 300 * k..3500 + 300 * k, time_of_day))));
    assert_rows(&read_folder(&desk, &[]), 3200..4100);
}

#[test]
fn parts_that_each_count_from_zero_go_by_their_names() {
    let from_zero = |first: usize| part(HEADER, first..first + 300, |(t, i, v)| plain((t - first, i, v)));
    let desk = folder([("part10.csv", from_zero(300)), ("part2.csv", from_zero(0)), ("same.csv", from_zero(0))]);
    let log = read_folder(&desk, &[]);
    assert!(log.current_a().iter().zip(ROWS.iter()).all(|(current_a, row)| (current_a - row.1).abs() < 1e-9));
    assert!(message(&log, "file_order").contains("order of their names"));
    assert_eq!(desk.json("inspect logs")["gaps_s"], serde_json::json!([[299.0, 300.0]]));
    assert_eq!(log.time_s().len(), 600);
}

#[test]
fn two_batteries_are_never_merged() {
    let other = |(t, i, v): Row| (t, i, v + 1e-3);
    let desk =
        folder([("a.csv", part(DATED, 0..600, dated)), ("b.csv", part(DATED, 500..900, |row| dated(other(row))))]);
    for command in ["fit", "inspect", "track --window 300"] {
        desk.refuses(&format!("{command} logs"), "a.csv and b.csv cover the same time with different readings");
    }
    let desk =
        folder([("a.csv", part(HEADER, 0..900, plain)), ("b.csv", part(HEADER, 0..900, |row| plain(other(row))))]);
    desk.refuses("fit logs", "different batteries or channels");
    desk.write("logs/b.csv", part(DATED, 0..300, dated));
    desk.refuses("fit logs", "b.csv has dates and a.csv has none");
}

#[test]
fn a_part_that_is_not_read_is_named() {
    let cut = gzip(part(DATED, 600..3000, dated).as_bytes());
    let desk = folder([
        ("a.csv", part(DATED, 0..300, dated).into_bytes()),
        ("b.csv", part(DATED, 300..600, dated).into()),
        ("cut.csv.gz", cut[..cut.len() / 2].to_vec()),
        ("header.csv", format!("{DATED}\n").into()),
        ("notes.txt", "Cell 7".into()),
        ("undated.csv", part(HEADER, 0..200, plain).into()),
    ]);
    let log = read_folder(&desk, &[]);
    assert_rows(&log, 0..600);
    for name in ["cut.csv.gz", "header.csv", "notes.txt", "undated.csv"] {
        let names_it = |warning: &ecmfit::Warning| warning.code == "file_skipped" && warning.message.starts_with(name);
        assert!(log.warnings().iter().any(names_it), "{name}: {:?}", log.warnings());
    }
    assert!(!format!("{:?}", log.warnings()).contains(desk.path().to_str().unwrap()));
    std::fs::create_dir(desk.path().join("empty")).unwrap();
    desk.refuses("fit empty", "has no file");
    assert!(estimator("", &[]).read(Source::paths(&[] as &[PathBuf])).is_err());
}

#[test]
fn the_sheets_of_a_cycler_follow_its_test_time() {
    let mut book = Workbook::new();
    for (name, rows, step) in [("Statistics", 0..900, 100), ("Channel_2", 800..900, 1), ("Channel_1", 0..800, 1)] {
        let sheet = book.add_worksheet().set_name(name).unwrap();
        sheet.write_row(0, 0, ["Test_Time(s)", "Current(A)", "Voltage(V)", "Date_Time"]).unwrap();
        for (row, &(t, i, v)) in (1..).zip(ROWS[rows].iter().step_by(step)) {
            // The wall clock has lost two seconds by the second sheet.
            sheet.write_row(row, 0, [t as f64, i, v]).unwrap().write(row, 3, stamp(t - t / 400, 0)).unwrap();
        }
    }
    let book = book.save_to_buffer().unwrap();
    let log = read(&book, &[]);
    assert_rows(&log, 0..900);
    assert!(message(&log, "other_tables").contains("Statistics"));
    assert_rows(&read(&book, &["data.sheet=channel_2"]), 800..900);
}

#[test]
fn time_runs_on_where_summer_time_ends_within_a_part() {
    let set_back = |(t, i, v): Row| dated((if t < 500 { t } else { t - 200 }, i, v + 1e-3));
    let desk = folder([("a.csv", part(DATED, 0..1000, set_back)), ("b.csv", part(DATED, 1000..1500, set_back))]);
    assert_eq!(elapsed_s(&read_folder(&desk, &[])), (0..1500).map(f64::from).collect::<Vec<_>>());
}

#[test]
fn a_rotated_log_has_its_header_once() {
    let without_header = |rows: Range<usize>| part("", rows, dated).trim_start().to_owned();
    let desk = folder([
        ("bms.log", without_header(600..900)),
        ("bms.log.1", without_header(300..600)),
        ("bms.log.2", part(DATED, 0..300, dated)),
        ("curve", "0,3.2\n1,4.2\n".to_owned()),
    ]);
    let log = read_folder(&desk, &[]);
    assert_rows(&log, 0..900);
    assert!(message(&log, "column_guessed").contains("with that of bms.log.2"));
    assert!(message(&log, "file_skipped").starts_with("curve"));
}

#[cfg(unix)]
#[test]
fn the_parts_are_not_all_open_at_once() {
    let desk = folder((0..100).map(|k| (format!("{k}.csv"), part(DATED, 5 * k..5 * k + 10, dated))));
    let script = format!("ulimit -n 20 && '{}' track logs --window 505", env!("CARGO_BIN_EXE_ecmfit"));
    let output = std::process::Command::new("sh").current_dir(desk.path()).args(["-c", &script]).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains(",505,"), "{output:?}");
}

#[test]
fn cells_are_matched_by_their_titles() {
    let desk = folder([
        ("a.csv", part("time_s,current_a,cell_1_v,cell_2_v", 0..300, |(t, i, v)| format!("{t},{i},{v},{}", v + 0.1))),
        ("b.csv", part("time_s,cell_2_v,cell_1_v,current_a", 300..600, |(t, i, v)| format!("{t},{},{v},{i}", v + 0.1))),
    ]);
    assert_rows(&read_folder(&desk, &[]), 0..600);
}

#[test]
fn batteries_that_take_turns_in_several_files_are_each_tracked() {
    let header = "time_s,battery_id,current_a,voltage_v";
    let of = |id: usize, (t, i, v): Row| format!("{t},B{id},{i},{:.5}", v - 1e-3 * id as f64 * i);
    let both = |row: Row| format!("{}\n{}", of(0, row), of(1, row));
    let desk = folder([
        ("a.csv", part(header, 0..300, both)),
        ("b.csv", part(header, 300..600, both).replace("400,B1,", "400,B1,x")),
        ("c.csv", part(header, 0..600, |row| of(2, row))),
    ]);
    desk.refuses("fit logs", "(`B0`, `B1`, `B2`); choose one with --battery");
    assert_rows(&read_folder(&desk, &["data.battery=B0"]), 0..600);
    let track = desk.json("track logs --window 600");
    let ohms = |row: usize| number(&track["rows"][row]["parameters"]["R0"]["value"]);
    assert_within_pct([ohms(1) - ohms(0), ohms(2) - ohms(0)], [1e-3, 2e-3], [3.0; 2]);
    assert!(track["warnings"].to_string().contains("b.csv, line 203"), "{}", track["warnings"]);
}

#[test]
fn many_batteries_are_tracked_as_each_alone_and_share_their_notes() {
    let of = |id: usize, (t, i, v): Row| format!("{t},B{id},{i},{:.5}\n", v - 1e-4 * id as f64 * i);
    let rows = part("time_s,battery_id,current_a,voltage_v", 0..100, |row| (0..30).map(|id| of(id, row)).collect());
    let desk = folder([("log.csv", rows)]);
    let all = desk.json("track logs/log.csv --window 100");
    let alone = desk.json("track logs/log.csv --window 100 --battery B17");
    assert_eq!(all["rows"][17]["parameters"], alone["rows"][0]["parameters"]);
    assert_eq!(all["rows"].as_array().unwrap().len(), 30);
    assert!(all["warnings"].to_string().contains("(and 29 such notes of other batteries)"));
}

#[test]
fn overlapping_exports_of_separate_readings_are_one_battery() {
    let export = |rows: Range<usize>| {
        let first = rows.start;
        part("entity_id,state,last_changed", rows, move |(t, i, v)| {
            let is_new = t == first || (i.round() - ROWS[t - 1].1.round()).abs() > 0.5;
            let current =
                if is_new { format!("sensor.battery_current,{i:.0},{}\n", stamp(t, 10)) } else { String::new() };
            format!("{current}sensor.battery_voltage,{v},{}", stamp(t, 30 + t * t % 97))
        })
    };
    let log = read_folder(&folder([("a.csv", export(0..1000)), ("b.csv", export(803..1800))]), &[]);
    assert_eq!(log.time_s().len(), 1800);
}

#[test]
fn batteries_that_start_apart_share_their_windows() {
    let row = |(t, i, v): Row| format!("{},A,{i},{v}\n{},B,{i},{v}", stamp(t, 0), stamp(t, 500));
    let desk = folder([("log.csv", part("time,battery_id,current_a,voltage_v", 0..700, row))]);
    let track = desk.json("track logs/log.csv --window 300 --from 2025-03-14T23:01");
    assert!(track["rows"].as_array().unwrap().iter().map(|row| &row["samples"]).eq([300; 4].iter()));
}

#[test]
fn from_and_until_take_dates() {
    let text = part(DATED, 3000..4000, dated);
    let local = text.replace('Z', "");
    let zoned = text.replace('Z', "+01:00");
    for (text, from, until) in [
        (&text, "2025-03-14T23:55:00Z", "2025-03-15"),
        (&text, "2025-03-15T00:55+01:00", "600"),
        (&local, "2025-03-14 23:55", "2025-03-15T00:00:00"),
        (&zoned, "2025-03-14 23:55", "2025-03-14T23:00Z"),
    ] {
        assert_rows(&read(text, &[&format!("data.from_s={from}"), &format!("data.until_s={until}")]), 3300..3601);
    }
    let desk = folder([("dated.csv", local), ("undated.csv", part(HEADER, 0..300, plain))]);
    let track = desk.json("track logs/dated.csv --window 300 --from 2025-03-15");
    assert_eq!(track["rows"][0]["start_time"], "2025-03-15T00:00:00");
    desk.refuses("fit logs/undated.csv --from 2025-03-15", "the log has no dates");
    desk.refuses("track logs/undated.csv --window 100 --until 2025-03-15", "the log has no dates");
    desk.refuses("fit logs/dated.csv --from 2025-03-16", "runs from 2025-03-14T23:50:00 to 2025-03-15T00:06:39");
    desk.refuses("fit logs/dated.csv --until 2025-03-14", "not after the log's start");
    desk.refuses("fit logs/dated.csv --from 2025-03-15T00:00+01:00", "the log's dates have none");
    desk.refuses("fit logs/dated.csv --from 15/03/2025", "or an ISO date");
}
