//! Windows, SOC bins and packs.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use ecmfit::{Log, Track, TrackRow};

use crate::support::*;

fn row_values(row: &TrackRow) -> [f64; 3] {
    NAMES.map(|name| row.parameter(name).unwrap().value)
}

fn track(settings: &[&str]) -> Track {
    let estimator = estimator("field", settings);
    estimator.track(&estimator.synth().unwrap().log).unwrap()
}

const QUIET: [&str; 2] = ["synth.noise=false", "cell.capacity_ah=60"];

#[test]
fn windows_follow_a_cell_as_it_ages() {
    let track = track(
        &[&QUIET[..], &["synth.duration=2d", "synth.ageing.R0=1.02", "track.window=6h", "track.step=2h"]].concat(),
    );
    assert_eq!(track.rows.len(), 22);
    for (row, k) in track.rows.iter().zip(0..) {
        assert_eq!((row.start_s as u32, row.end_s as u32, row.samples), (7200 * k, 7200 * k + 21_600, 21_600));
        let age = 0.5 * (row.start_s + row.end_s) / 172_800.0;
        assert_within_pct(row_values(row), [TRUTH[0] * (1.0 + 0.02 * age), TRUTH[1], TRUTH[2]], [0.1, 1.0, 0.3]);
        assert_within_pct([row.ocv_slope_v_per_ah.unwrap()], [1.0 / 60.0], [0.5]);
    }
}

#[test]
fn history_narrows_the_intervals_and_a_file_gives_what_memory_does() {
    let desk = Desk::new();
    desk.ok("synth --config $repo/configs/field.toml --duration 30h --out log.csv");
    let streamed = columns(&desk.ok("track log.csv --window 3h"));
    let estimator = estimator("", &["track.window=3h"]);
    let track = estimator.track(&estimator.read(&desk.path().join("log.csv")).unwrap()).unwrap();
    let q: Vec<f64> = track.rows.iter().map(|row| row_values(row)[1]).collect();
    assert!(q.len() == 10 && q.iter().zip(&streamed[11]).all(|(a, b)| (a / b - 1.0).abs() < 1e-7));
    let alone = desk.json("fit log.csv --from 27h");
    assert!(streamed[12][9] < number(&alone["parameters"]["CPE1.Q"]["std_error"]));
}

/// An hour at rest, an hour of service with a negative discharge current, a missing hour, and another hour.
fn eventful_log() -> Vec<String> {
    let log = estimator("", &["synth.duration=2h"]).synth().unwrap().log;
    let service = log.current_a().iter().zip(log.cells().next().unwrap().1).zip(0..);
    let rows = service.map(|((current, voltage), k)| format!("{},{},{voltage}\n", k + 3600 * (1 + k / 3600), -current));
    ["time_s,current_a,voltage_v\n".to_owned()]
        .into_iter()
        .chain((0..3600).map(|k| format!("{k},0,3.73\n")))
        .chain(rows)
        .collect()
}

#[test]
fn a_window_without_a_result_gets_a_status() {
    let desk = Desk::new();
    desk.write("log.csv", eventful_log().concat());
    let summary = desk.ok("track log.csv --window 1h --out table.csv");
    let table = desk.read("table.csv");
    assert!(table.starts_with("cell,start_s,end_s,soc_min,soc_max,samples,status,rmse_v,ocv_slope_v_per_ah,R0,R0_se,CPE1.Q,CPE1.Q_se,CPE1.phi,CPE1.phi_se,start_time,temperature_c,capacity_ah,capacity_ah_se,R0_ref,R0_ref_se,"));
    assert_eq!(
        table.lines().skip(1).map(|line| line.split(',').nth(6).unwrap()).collect::<Vec<_>>(),
        ["no_excitation", "ok", "too_few_samples", "ok"]
    );
    assert!(
        table.contains("no_excitation,,,,,,,,,,,,,,,,,,\n") && summary.contains("1 no_excitation, 2 ok"),
        "{summary}"
    );
    assert_eq!(desk.run("track log.csv --window 1h --until 3599").code, 1);
    desk.refuses("track log.csv", "--window");
    desk.refuses("track log.csv --window 5", "at least 20 samples");
    desk.refuses("track log.csv --soc-step 0.1", "needs the SOC");
}

#[test]
fn a_live_feed_gets_each_row_as_its_window_closes() {
    let mut command = Command::new(env!("CARGO_BIN_EXE_ecmfit"));
    let mut child = command
        .args(["track", "-", "--window", "1h"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut feed = child.stdin.take().unwrap();
    let stdout = BufReader::new(child.stdout.take().unwrap());
    let (sender, lines) = std::sync::mpsc::channel();
    std::thread::spawn(move || stdout.lines().try_for_each(|line| sender.send(line.unwrap())));
    let next = || lines.recv_timeout(std::time::Duration::from_secs(60)).unwrap();
    let log = eventful_log();
    feed.write_all(log[..3603].concat().as_bytes()).unwrap();
    assert!(next().starts_with("cell,") && next().contains("no_excitation"));
    feed.write_all(log[3603..7210].concat().as_bytes()).unwrap();
    assert_within_pct([columns(&format!("\n{}", next()))[9][0]], [TRUTH[0]], [3.0]);
    drop(feed);
    assert!(child.wait().unwrap().success());

    let reversed: String = [&log[0]].into_iter().chain(log[1..].iter().rev()).cloned().collect();
    let refused = Desk::new().command("track - --window 1h").write_stdin(reversed).output().unwrap();
    assert!(refused.status.code() == Some(2) && String::from_utf8_lossy(&refused.stderr).contains("backwards"));
}

/// An RC pair of 1 milliohm and 300 F behind 2 milliohm, in closed form, over runs of `(step, samples)`.
fn log_at_changing_rates(runs: &[(f64, usize)]) -> String {
    let mut text = "time_s,current_a,voltage_v\n".to_owned();
    let mut start_s = 0.0;
    let mut branch_v = 0.0;
    let mut current_a = 0.0;
    let mut draws = 1u64;
    let mut uniform = || {
        draws = draws.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (draws >> 11) as f64 / (1u64 << 53) as f64 - 0.5
    };
    for &(step_s, samples) in runs {
        for k in 0..samples {
            current_a = if k % 5 == 0 { 40.0 * uniform() } else { current_a };
            let voltage_v = 3.7 - 2e-3 * current_a - branch_v + 1e-4 * uniform();
            text += &format!("{:.3},{current_a},{voltage_v}\n", start_s + step_s * k as f64);
            branch_v += (1e-3 * current_a - branch_v) * (1.0 - (-step_s / 0.3f64).exp());
        }
        start_s += step_s * samples as f64;
    }
    text
}

#[test]
fn a_log_that_speeds_up_gets_a_grid_for_its_new_rate() {
    const TRACK: &str = "--circuit R0-p(R1,C1) --discharge positive --json --window";
    let desk = Desk::new();
    let check = |stdout: &[u8], rows: usize| {
        let track: serde_json::Value = serde_json::from_slice(stdout).unwrap();
        let last = track["rows"].as_array().unwrap().iter().rev().take(rows);
        for row in last {
            let found = ["R0", "R1", "C1"].map(|name| number(&row["parameters"][name]["value"]));
            assert_within_pct(found, [2e-3, 1e-3, 300.0], [0.1, 0.2, 0.5]);
        }
    };
    let short = log_at_changing_rates(&[(12.0, 200), (0.05, 12_000)]);
    check(&desk.command(&format!("track - {TRACK} 300")).write_stdin(short).output().unwrap().stdout, 2);
    // The slow start fills the reader's first batch, and is too slow for these windows.
    desk.write("long.csv", log_at_changing_rates(&[(12.0, 90_000), (0.05, 4000)]));
    check(desk.ok(&format!("track long.csv {TRACK} 100 --from 1079000")).as_bytes(), 2);
}

#[test]
fn a_window_longer_than_the_log_gives_what_a_fit_does() {
    let desk = Desk::new();
    desk.ok("synth --out log.csv --duration 1h");
    for circuit in ["R0-CPE1", "R0-p(R1,C1)"] {
        let fit = desk.json(&format!("fit log.csv --circuit {circuit}"));
        for window in ["2h", "1e12", "1e300", "1e300 --step 1e300"] {
            let track = desk.json(&format!("track log.csv --circuit {circuit} --window {window}"));
            for (name, found) in track["rows"][0]["parameters"].as_object().unwrap() {
                assert_within_pct([number(&found["value"])], [number(&fit["parameters"][name]["value"])], [1e-4]);
            }
            assert!(track["rows"][0]["parameters"]["R0"].is_object());
        }
    }
}

#[test]
fn a_soc_bin_pools_every_visit() {
    let synthetic = estimator("field", &["synth.duration=2d", "synth.noise=false"]).synth().unwrap().log;
    let mut soc = 0.55;
    let samples = synthetic.cells().next().unwrap().1.iter().zip(synthetic.current_a()).map(|(voltage, current)| {
        let below = soc < 0.55;
        soc -= current / 216_000.0;
        (voltage - f64::from(below) * 2e-4 * current, below)
    });
    let (voltage_v, below): (Vec<f64>, Vec<bool>) = samples.unzip();
    assert!(below.windows(2).filter(|pair| pair[0] != pair[1]).count() > 5);
    let log = Log::new(synthetic.time_s().to_vec(), synthetic.current_a().to_vec(), voltage_v).unwrap();
    let track =
        estimator("field", &["cell.capacity_ah=60", "cell.soc0=0.55", "track.soc_step=0.05"]).track(&log).unwrap();
    assert_eq!(track.rows.iter().map(|row| row.samples).sum::<usize>(), 172_800);
    for row in track.rows.iter().filter(|row| row.samples > 5000) {
        let r0 = if row.soc_min.unwrap() < 0.549 { 1.6e-3 } else { 1.4e-3 };
        assert_within_pct(row_values(row), [r0, TRUTH[1], TRUTH[2]], [0.1, 1.0, 0.3]);
    }
}

#[test]
fn the_weak_cell_of_a_pack_is_named_and_no_other() {
    let pack = ["synth.cells=96", "track.window=3h", "synth.warm_up=1h"];
    let weak = track(&[&pack[..], &["synth.outlier={cell=17, factor.R0=1.15}"]].concat());
    let named: Vec<_> =
        weak.outliers.iter().map(|outlier| (outlier.cell.as_str(), outlier.parameter.as_str())).collect();
    assert_eq!(named, [("cell_17_v", "R0")]);
    assert!(weak.to_string().contains("cell_17_v") && track(&pack).outliers.is_empty());
}

#[test]
fn each_cell_gets_what_it_would_alone_whatever_its_neighbours_do() {
    let desk = Desk::new();
    let truth = desk.json("synth --cells 6 --out pack.csv --set synth.spread=0.1")["truth"].clone();
    let spoil = |(k, line): (usize, &str)| {
        let mut fields: Vec<&str> = line.split(',').collect();
        (fields[3], fields[4]) = if k == 0 { ("=1+1", fields[4]) } else { (fields[3], "0") };
        fields[5] = if k % 50 == 7 { "" } else { fields[5] };
        fields[6] = if k > 0 { "3.7" } else { fields[6] };
        fields.join(",") + "\n"
    };
    desk.write("spoilt.csv", desk.read("pack.csv").lines().enumerate().map(spoil).collect::<String>());
    let rows = |line: &str| desk.json(line)["rows"].as_array().unwrap().clone();
    let sound = rows("track pack.csv --window 3h");
    let spoilt = rows("track spoilt.csv --window 3h --voltage-column *");
    assert_eq!(
        spoilt.iter().map(|row| row["status"].as_str().unwrap()).collect::<Vec<_>>(),
        ["ok", "ok", "no_voltage", "ok", "not_identified", "ok"]
    );
    for cell in [0, 1, 5] {
        let alone = desk.json(&format!("fit pack.csv --voltage-column cell_{}_v", cell + 1));
        assert_within_pct(json_values(&sound[cell]), json_values(&alone), [1e-6; 3]);
        assert_within_pct(json_values(&spoilt[cell]), json_values(&alone), [1e-6; 3]);
        assert_within_pct([json_values(&alone)[0]], [number(&truth[cell]["R0"])], [2.0]);
    }
    let on = |threads: u32| desk.ok(&format!("track spoilt.csv --window 1h --voltage-column * --threads {threads}"));
    assert!(on(1) == on(2) && on(1).contains("\n'=1+1,"));
    desk.refuses("fit pack.csv", "ecmfit track");
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn the_field_log_is_tracked_with_no_flags() {
    let mean_errors = |window: &str, rows: usize| {
        let table = columns(&Desk::new().ok(&format!("track $data/reference/field-69h.csv --window {window}")));
        assert_eq!(table[0].len(), rows);
        [0, 1, 2].map(|k| {
            table[9 + 2 * k].iter().map(|value| 100.0 * (value / TRUTH[k] - 1.0).abs()).sum::<f64>() / rows as f64
        })
    };
    let short = mean_errors("3h", 23);
    let long = mean_errors("23h", 3);
    println!("mean errors {short:.2?} and {long:.2?} %");
    assert!(short[0] <= 0.5 && short[1] <= 4.0 && short[2] <= 1.4 && long[1] <= 1.5);
}

#[test]
fn windows_start_at_the_logs_own_midnight_if_asked() {
    let log = estimator("field", &["synth.duration=5h"]).synth().unwrap().log;
    let mut csv = "time,current_a,voltage_v\n".to_owned();
    for (row, (current_a, voltage_v)) in log.current_a().iter().zip(log.cells().next().unwrap().1).enumerate() {
        // From half past ten at night.
        let second = 81_000 + row;
        let clock = format!("{:02}:{:02}:{:02}", second / 3600 % 24, second / 60 % 60, second % 60);
        csv += &format!("2025-03-{}T{clock}+01:00,{current_a},{voltage_v}\n", 14 + second / 86_400);
    }
    let desk = Desk::new();
    desk.write("log.csv", csv);
    let spans = |flags: &str| -> Vec<[f64; 2]> {
        let track = desk.json(&format!("track log.csv {flags}"));
        let span = |row: &serde_json::Value| ["start_s", "end_s"].map(|end| number(&row[end]).round() / 3600.0);
        track["rows"].as_array().unwrap().iter().map(span).collect()
    };
    assert_eq!(spans("--window 2h --midnight")[..2], [[0.0, 1.5], [1.5, 3.5]]);
    assert_eq!(spans("--window 1d --midnight")[..1], [[0.0, 1.5]]);
    assert_eq!(spans("--window 2h")[..2], [[0.0, 2.0], [2.0, 4.0]]);
    log.write_csv(desk.path().join("undated.csv")).unwrap();
    desk.refuses("track undated.csv --window 1h --midnight", "needs a log with dates");
}
