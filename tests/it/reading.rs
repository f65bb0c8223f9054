//! One log and one OCV table, saved again in the forms that people have.

mod batteries;
mod containers;
mod dashboards;
mod formats;
mod many_files;
mod ocv;
mod outside;
mod refusals;
mod signs;
mod temperature;
mod times;
mod titles;

use std::sync::LazyLock;

use ecmfit::{Estimate, Log};

use crate::support::*;

/// Time, current and voltage, in steps of 1 s, 10 mA and 1 mV.
type Row = (usize, f64, f64);

static ROWS: LazyLock<Vec<Row>> = LazyLock::new(|| {
    let log = estimator("field", &["synth.duration=2h"]).synth().unwrap().log;
    (0..).zip(log.current_a()).zip(log.cells().next().unwrap().1).map(|((t, &i), &v)| (t, i, v)).collect()
});

static CLEAN: LazyLock<Estimate> = LazyLock::new(|| {
    let (time, (current, voltage)) = ROWS.iter().map(|&(t, i, v)| (t as f64, (i, v))).unzip();
    estimator("", &[]).fit(&Log::new(time, current, voltage).unwrap()).unwrap()
});

const HEADER: &str = "time_s,current_a,voltage_v";

fn table(header: &str, row: impl Fn(Row) -> String) -> String {
    ROWS.iter().fold(format!("{header}\n"), |text, &values| text + &row(values) + "\n")
}

fn plain((t, i, v): Row) -> String {
    format!("{t},{i},{v:.3}")
}

fn clean() -> String {
    table(HEADER, plain)
}

/// The clean file with some rows replaced.
fn edited(edit: impl Fn(Row) -> Option<String>) -> String {
    table(HEADER, |row| edit(row).unwrap_or_else(|| plain(row)))
}

/// Hours, minutes and seconds, an hour before midnight at the first row, and whether that has passed.
fn clock(t: usize) -> (usize, usize, usize, usize) {
    let hours = 23 + t / 3600;
    (hours % 24, t / 60 % 60, t % 60, hours / 24)
}

#[track_caller]
fn fit(form: &str, bytes: &[u8], settings: &[&str]) -> Estimate {
    let estimator = estimator("", settings);
    estimator
        .fit(&estimator.read(ecmfit::Source::bytes(form, bytes)).unwrap())
        .unwrap_or_else(|error| panic!("{form}: {error}"))
}

/// An ISO date, so many milliseconds after a row.
fn stamp(t: usize, later_ms: usize) -> String {
    let (hours, minutes, seconds, days) = clock(t + later_ms / 1000);
    format!("2025-03-{}T{hours:02}:{minutes:02}:{seconds:02}.{:03}Z", 14 + days, later_ms % 1000)
}

#[track_caller]
fn read(text: impl AsRef<[u8]>, settings: &[&str]) -> Log {
    estimator("", settings).read(ecmfit::Source::bytes("log", text.as_ref())).unwrap()
}

fn warns(warnings: &[ecmfit::Warning], code: &str) -> bool {
    warnings.iter().any(|warning| warning.code == code)
}

/// The log has the times, currents and voltages of `ROWS`.
#[track_caller]
fn assert_clean(log: &Log) {
    let time_s = log.time_s();
    let voltage_v = log.cells().next().unwrap().1;
    assert_eq!(time_s.len(), ROWS.len(), "{:?}", log.warnings());
    for &(t, i, v) in ROWS.iter() {
        let errors = [time_s[t] - time_s[0] - t as f64, log.current_a()[t] - i, voltage_v[t] - v];
        assert!(errors.iter().all(|error| error.abs() < 1e-6), "row {t}: {errors:?}, {:?}", log.warnings());
    }
}

#[track_caller]
fn assert_lossless(form: &str, bytes: impl AsRef<[u8]>, settings: &[&str]) {
    let estimate = fit(form, bytes.as_ref(), settings);
    let errors = errors_pct(values(&estimate), values(&CLEAN));
    assert!(
        estimate.fit.samples == ROWS.len() && errors.iter().all(|&error| error < 1e-7),
        "{form}: {errors:?}, {:?}",
        estimate.warnings
    );
}

#[test]
fn layouts_and_encodings() {
    let utf16 = |order: fn(u16) -> [u8; 2], mark: &str| {
        format!("{mark}{}", clean()).encode_utf16().flat_map(order).collect::<Vec<u8>>()
    };
    assert_lossless("UTF-16 LE", utf16(u16::to_le_bytes, "\u{feff}"), &[]);
    assert_lossless("UTF-16 BE, unmarked", utf16(u16::to_be_bytes, ""), &[]);
    assert_lossless(
        "Windows-1252",
        [b"T [\xb0C],", table("time,I [A],U [V]", |row| format!("25,{}", plain(row))).as_bytes()].concat(),
        &[],
    );
    let quoted = |text: String| text.split(',').map(|field| format!("\"{field}\"")).collect::<Vec<_>>().join(",");
    for (form, text) in [
        ("a byte-order mark", format!("\u{feff}{}", clean())),
        ("CRLF", clean().replace('\n', "\r\n")),
        ("CR", clean().replace('\n', "\r")),
        ("no last line end", clean().trim_end().to_owned()),
        ("tabs", clean().replace(',', "\t")),
        ("decimal commas", clean().replace(',', ";").replace('.', ",")),
        ("quoted decimal commas", table(HEADER, |row| quoted(plain(row)).replace('.', ","))),
        ("spaces", table("Test Time (s)   Current (A)   Voltage (V)", |(t, i, v)| format!("{t:8} {i:8} {v:8}"))),
        ("single spaces", table("Time [s] Current [A] Voltage [V]", |row| plain(row).replace(',', " "))),
        ("whole lines in quotes", clean().lines().map(|line| format!("\"{line}\"\n")).collect()),
        ("negatives in brackets", edited(|(t, i, v)| (i < 0.0).then(|| format!("{t},({}),{v}", -i)))),
        ("a trailing minus", edited(|(t, i, v)| (i < 0.0).then(|| format!("{t},{}-,{v}", -i)))),
        ("a preamble like a header", format!("limit,Time,Ecell,I\nvalue,10,4.2,0.1\n\n{}", clean().replace(',', "\t"))),
        (
            "a row for each step",
            table(&format!("Step,Duration,Charge\n,{HEADER}"), |row| {
                format!("{},{}", if row.0 % 600 == 0 { "7,600,0.5,1.9\n" } else { "" }, plain(row))
            }),
        ),
        (
            "a late row of means",
            table(&format!("Rec,{HEADER}"), |row| {
                format!("{}1,{}", if row.0 == 5000 { "Average,4999.5,9,3\n" } else { "" }, plain(row))
            }),
        ),
        ("padding", clean().replace(',', " , ")),
        ("capitals", clean().to_uppercase()),
        (
            "a preamble",
            format!("sep=,\nLog of time, current, voltage\n12\" rack,7\n2024,1,22\n\n{}End of data\n", clean()),
        ),
        ("blank rows", clean().replace("0\n", "0\n\n,,\n")),
        ("a repeated header", edited(|row| (row.0 == 500).then(|| format!("{HEADER}\n{}", plain(row))))),
        (
            "notes",
            table(&format!("note,{HEADER}"), |row| {
                format!("{},{}", if row.0 % 9 == 0 { "\"a, \"\"b\"\"\nc\"" } else { "" }, plain(row))
            }),
        ),
        ("ragged rows", edited(|row| Some(plain(row) + ["", ",", ",ok", ",1,2"][row.0 % 4]))),
        (
            "grouped thousands",
            edited(|(t, i, v)| (t >= 1000).then(|| format!("\"{},{:03}\",{i},{v}", t / 1000, t % 1000))),
        ),
    ] {
        assert_lossless(form, text, &[]);
    }
    let numbered = ["data.time_column=1", "data.current_column=2", "data.voltage_column=3"];
    assert_lossless("no header", clean().split_once('\n').unwrap().1, &numbered);
    assert_lossless(
        "own names",
        table("a,b,c", plain),
        &["data.time_column=A", "data.current_column=b", "data.voltage_column=3"],
    );
}

#[test]
fn names_units_and_signs() {
    let negated = |(t, i, v): Row| plain((t, -i, v));
    let milli = |(t, i, v): Row| format!("{},{:.0},{:.0}", 1000 * t, 1e3 * i, 1e3 * v);
    for (form, text) in [
        ("negated", table(HEADER, negated)),
        ("PyBOP", table("Time [s],Current function [A],Voltage [V]", plain)),
        ("PyProBE", table("Time [s],Current [A],Voltage [V]", negated)),
        ("Battery Data Format", table("Test Time / s,Current / A,Voltage / V", negated)),
        (
            "Arbin",
            table("Data_Point,Step_Index,Step_Time(s),Test_Time(s),Current(A),Voltage(V)", |row| {
                format!("1,1,{},{}", row.0 % 60, negated(row))
            }),
        ),
        ("BioLogic", table("time/s,<I>/mA,Ewe/V", |(t, i, v)| format!("{t:e},{:E},{v:E}", (-1e3 * i).round()))),
        ("milli", table("time_ms,current_ma,voltage_mv", milli)),
        ("a units row", table("Time,Current,Voltage\n[ms],[mA],[mV]", milli)),
        ("minutes", table("t (min),I (A),U (V)", |(t, i, v)| format!("{},{i},{v}", t as f64 / 60.0))),
        (
            "a mode",
            table("Test Time (s),Amps,Volts,Md", |(t, i, v)| {
                format!("{t},{},{v},{}", i.abs(), if i < 0.0 { 'C' } else { 'D' })
            }),
        ),
        (
            "other columns",
            table("Heater Current [A],Cell 1 (V),Cell 2 (V),Time,Pack Current,Pack Voltage", |row| {
                format!("1,2,2,{}", plain(row))
            }),
        ),
    ] {
        assert_lossless(form, text, &[]);
    }
    assert_lossless(
        "flags",
        table("time,current,voltage", milli),
        &["data.time_unit=ms", "data.current_unit=mA", "data.voltage_unit=mV"],
    );
    let contradicted = fit("flag", clean().as_bytes(), &["data.discharge=negative"]);
    assert!(!contradicted.is_usable() && contradicted.warnings.iter().any(|warning| warning.code == "sign_conflict"));
}

#[test]
fn clocks() {
    let timed = |header: &str, time: &dyn Fn(usize) -> String| {
        table(&format!("{header},current_a,voltage_v"), |(t, i, v)| format!("{},{i},{v}", time(t)))
    };
    let dated = |header: &str, time: &dyn Fn(usize, usize, usize, usize) -> String| {
        timed(header, &|t| {
            let (h, m, s, d) = clock(t);
            time(h, m, s, d)
        })
    };
    let reversed = clean().lines().skip(1).collect::<Vec<_>>().into_iter().rev().collect::<Vec<_>>().join("\n");
    for (form, text) in [
        ("Unix", timed("timestamp", &|t| (1_705_888_800 + t).to_string())),
        ("Unix ms", timed("timestamp", &|t| format!("{}000", 1_705_888_800 + t))),
        ("past 24 h", timed("time", &|t| format!("{}:{:02}:{:02}.5", 23 + t / 3600, t / 60 % 60, t % 60))),
        ("time of day", dated("time", &|h, m, s, _| format!("{h:02}:{m:02}:{s:02}"))),
        ("ISO", dated("time", &|h, m, s, d| format!("2024-02-{}T{h:02}:{m:02}:{s:02}.1+01:00", 28 + d))),
        ("day first", dated("Date/Time", &|h, m, s, d| format!("0{}/02/2024 {h}:{m:02}:{s:02}", 1 + d))),
        (
            "month first",
            dated("datetime", &|h, m, s, d| {
                format!("2/{}/24 {}:{m:02}:{s:02} {}", 1 + d, (h + 11) % 12 + 1, if h < 12 { "AM" } else { "PM" })
            }),
        ),
        ("two columns", dated("Date,Time", &|h, m, s, d| format!("0{}.02.2024,{h}:{m:02}:{s:02}", 1 + d))),
        (
            "dates between spaces",
            dated("time", &|h, m, s, d| format!("2024-01-0{} {h}:{m:02}:{s:02}", 1 + d)).replace(',', " "),
        ),
        (
            "hours, by the wall clock",
            timed("TestTime,DPT Time", &|t| {
                let (h, m, s, d) = clock(t);
                format!("{},1/{}/2024 {h}:{m}:{s}", t as f64 / 3600.0, 20 + d)
            }),
        ),
        ("Unix ms, titled as seconds", timed("time_s", &|t| format!("{}000", 1_705_888_800 + t))),
        ("microseconds since boot", timed("TimeUS", &|t| (900_000_000 + 1_000_000 * t).to_string())),
        ("packed", dated("time", &|h, m, s, d| format!("2024{}{h:02}{m:02}{s:02}", ["0229", "0301"][d]))),
        ("packed, with no year", dated("time", &|h, m, s, d| format!("{}{h:02}{m:02}{s:02}", ["1231", "101"][d]))),
        ("dates under any name", timed("when", &|t| stamp(t, 0))),
        (
            "two clocks that agree",
            timed("GPS Time,Device Time", &|t| format!("{},{}", stamp(t / 5 * 5, 0), stamp(t, 70))),
        ),
        ("a step's time beside the test's", timed("Time,Time", &|t| format!("{},{t}", t % 600))),
        (
            "a finer time than the wall clock",
            timed("DPt Time,Test (Sec)", &|t| format!("{},{t}", stamp(t / 60 * 60, 0))),
        ),
        ("a clock of minutes", timed("time_s", &|t| ((t + 17) / 60 * 60).to_string())),
        ("newest first", format!("{HEADER}\n{reversed}\n")),
        ("every row twice", edited(|row| Some(format!("{0}\n{0}", plain(row))))),
        (
            "strays",
            edited(|row| {
                (row.0 % 700 == 9)
                    .then(|| format!("{}\n{},1,3.7", plain(row), if row.0 % 1400 == 9 { 0 } else { 99_000 }))
            }),
        ),
        ("swapped rows", edited(|row| matches!(row.0 % 500, 10 | 11).then(|| plain(ROWS[row.0 ^ 1])))),
        (
            "overlapping exports",
            edited(|row| {
                (row.0 == 900).then(|| ROWS[600..=900].iter().copied().map(plain).collect::<Vec<_>>().join("\n"))
            }),
        ),
    ] {
        assert_lossless(form, text, &[]);
    }
}

#[test]
fn lost_samples_are_counted_and_barely_move_the_estimate() {
    let voltages = |word: &'static str| edited(move |(t, i, _)| (t % 100 == 50).then(|| format!("{t},{i},{word}")));
    for (text, code, count) in [
        (voltages(""), "missing_voltages", 72),
        (voltages("NaN"), "missing_voltages", 72),
        (voltages("0"), "sentinels", 72),
        (voltages("65535"), "sentinels", 72),
        (voltages("3.7.1"), "unreadable_values", 72),
        (edited(|(t, _, v)| (t % 1000 == 50).then(|| format!("{t},-32768,{v}"))), "missing_rows", 8),
        (clean().trim_end().trim_end_matches(|c| c != '.').to_owned(), "cut_last_line", 1),
        (edited(|row| (7000..7100).contains(&row.0).then(String::new)), "gaps", 1),
        (edited(|(t, i, v)| (t >= 7000).then(|| plain((t - 3600, i, v)))), "clock_resets", 1),
    ] {
        let estimate = fit(code, text.as_bytes(), &[]);
        let reported = estimate
            .warnings
            .iter()
            .find(|warning| warning.code == code)
            .unwrap_or_else(|| panic!("{code}: {:?}", estimate.warnings));
        assert!(reported.message.contains(&format!(": {count}")), "{reported:?}");
        for (found, clean) in estimate.parameters.iter().zip(&CLEAN.parameters) {
            assert!((found.value - clean.value).abs() < 0.7 * clean.std_error, "{code}: {found:?}");
        }
    }
}

#[test]
fn inspect_says_what_it_found_even_with_no_sign() {
    let desk = Desk::new();
    desk.write("rest.csv", "Rig 4\nt (ms);I (mA);U (mV)\n0;0;3700\n1000;0;3701\n1000;0;3701\n2000;0;0\n3000;0;3700\n4000;0;3700\n5000;0;3700\n90000;0;3702\n");
    let found = desk.json("inspect rest.csv");
    assert_eq!((&found["rows"], &found["samples"], &found["duration_s"]), (&8.into(), &7.into(), &90.0.into()));
    assert_eq!(
        (&found["voltage_v"]["min"], &found["discharge"], &found["columns"]["current"]["unit"]),
        (&3.7.into(), &"undecided".into(), &"mA".into())
    );
    let text = desk.ok("inspect rest.csv");
    assert!(text.contains("5 to 90 s") && text.contains("1 sentinels, 1 repeated times, 1 gaps"), "{text}");
}

#[test]
fn a_fast_log_whose_voltage_lags_is_fitted_whole_or_as_means() {
    let log = estimator("", &["synth.step_s=0.1", "synth.duration=1h"]).synth().unwrap().log;
    let current_a = log.current_a();
    let voltage_v = log.cells().next().unwrap().1;
    let rows =
        (1..current_a.len()).map(|k| format!("{},{},{}\n", (k - 1) as f64 / 10.0, current_a[k], voltage_v[k - 1]));
    let text = format!("{HEADER}\n{}", rows.collect::<String>());
    let whole = fit("lagging", text.as_bytes(), &[]);
    assert!(whole.fit.samples > 35_900 && whole.warnings.iter().any(|warning| warning.code == "voltage_lags"));
    let averaged = fit("averaged", text.as_bytes(), &["data.average_s=1"]);
    assert!((3550..=3600).contains(&averaged.fit.samples));
    assert_within_pct(
        [values(&whole)[0], values(&averaged)[0], whole.logger.delay_s],
        [TRUTH[0], TRUTH[0], 0.1],
        [5.0; 3],
    );
    assert!(values(&fit("blind", text.as_bytes(), &["logger.find=false"]))[0] < 0.8 * TRUTH[0]);
}
