//! The SOC along a log: its error and its band, through faults and gaps, and the power that remains.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use ecmfit::Model;

use crate::support::*;

const PLANT: &str = "--set synth.ocv_shape=bent --set synth.step_s=5 --set synth.cycle_depth=0.7 --set synth.soc0=0.85 --set synth.cycle_period=12h";

/// With `model.json`, calibrated on another day of the plant.
fn desk() -> Desk {
    static MODEL: std::sync::OnceLock<String> = std::sync::OnceLock::new();
    let desk = Desk::new();
    let calibrated = || {
        desk.ok(&format!("synth {PLANT} --duration 1d --seed 9 --out train.csv"));
        let point = |k: u32| {
            let soc = f64::from(k) / 500.0;
            format!("{soc},{}\n", 3.45 + 0.35 * soc + 0.4 * soc * soc - 0.7 * (-soc / 0.03).exp())
        };
        desk.write("ocv.csv", format!("soc,ocv_v\n{}", (0..=500).map(point).collect::<String>()));
        desk.ok("calibrate train.csv --ocv ocv.csv --capacity 60 --soc0 0.85 --save model.json");
        desk.read("model.json")
    };
    desk.write("model.json", MODEL.get_or_init(calibrated));
    desk
}

/// Writes `log.csv`, and returns the true SOC at each of its rows.
fn plant(desk: &Desk, flags: &str) -> Vec<f64> {
    desk.ok(&format!("synth {PLANT} --duration 18h --no-noise --out true.csv"));
    desk.ok(&format!("synth {PLANT} --duration 18h {flags} --out log.csv"));
    counted(&columns(&desk.read("true.csv")), 0.85, 60.0)
}

fn counted(log: &[Vec<f64>], soc0: f64, capacity_ah: f64) -> Vec<f64> {
    let mut soc = vec![soc0];
    for row in 1..log[0].len() {
        soc.push(soc[row - 1] - log[1][row - 1] * (log[0][row] - log[0][row - 1]) / (3600.0 * capacity_ah));
    }
    soc
}

/// After the first minute.
struct Score {
    error_pct: f64,
    held_pct: f64,
    width_pct: f64,
}

/// `truth` gives the SOC at a time.
fn score(desk: &Desk, line: &str, truth: impl Fn(f64) -> f64) -> Score {
    desk.json(&format!("soc model.json {line} --out soc.csv"));
    let table = columns(&desk.read("soc.csv"));
    let rows: Vec<usize> = (0..table[0].len()).filter(|&row| table[0][row] >= table[0][0] + 60.0).collect();
    let mean = |of: &dyn Fn(usize, f64) -> f64| {
        rows.iter().map(|&row| of(row, truth(table[0][row]))).sum::<f64>() / rows.len() as f64
    };
    Score {
        error_pct: 100.0 * mean(&|row, truth| (table[1][row] - truth).powi(2)).sqrt(),
        held_pct: 100.0 * mean(&|row, truth| f64::from((table[2][row]..=table[3][row]).contains(&truth))),
        width_pct: 100.0 * mean(&|row, _| table[3][row] - table[2][row]),
    }
}

#[test]
fn it_needs_no_start_and_holds_through_a_loggers_faults() {
    let desk = desk();
    let faults = [
        "",
        "--set synth.current_offset_a=0.6",
        "--set synth.logger.delay_s=10 --set synth.spike_rate=0.01 --set synth.spike_v=0.3",
        "--set synth.logger.current_zero_rate=0.03",
        "--set synth.dropout_rate=0.2 --set synth.dropout_s=2min",
        "--set synth.dropout_rate=0.3 --set synth.dropout_s=2h",
    ];
    for flags in faults {
        let truth = plant(&desk, flags);
        let at = |time_s: f64| truth[(time_s / 5.0).round() as usize];
        let [filtered, smoothed] = ["", "--smooth"].map(|flag| score(&desk, &format!("log.csv --from 2h {flag}"), at));
        let figures = [&filtered, &smoothed].map(|score| [score.error_pct, score.held_pct, score.width_pct]);
        // After each long gap, the SOC must be found again.
        let widest_pct = if flags.ends_with("2h") { 8.0 } else { 4.0 };
        assert!(
            figures.iter().all(|[error, held, width]| *error < 1.0 && *held > 85.0 && *width < widest_pct),
            "{flags}: {figures:?}"
        );
        assert!(smoothed.width_pct < filtered.width_pct, "{flags}: {figures:?}");
    }
}

#[test]
fn it_finds_a_sensors_offset_and_a_lost_capacity() {
    let desk = desk();
    plant(&desk, "--set synth.current_offset_a=0.6");
    let result = desk.json("soc model.json log.csv --out soc.csv");
    assert!(
        has_warning(&result, "current_offset") && (number(&result["current_offset_a"]["value"]) - 0.6).abs() < 0.15
    );
    plant(&desk, "--set synth.capacity_ah=52");
    let result = desk.json("soc model.json log.csv --out soc.csv");
    assert!(has_warning(&result, "capacity_differs") && (number(&result["capacity_ah"]["value"]) - 52.0).abs() < 1.5);
}

#[test]
fn a_pulse_at_the_reported_power_ends_at_the_voltage_limit() {
    let desk = desk();
    desk.ok(&format!("synth {PLANT} --duration 2h --out log.csv"));
    let runner = estimator("", &[]);
    let model = Model::from_json(&desk.read("model.json")).unwrap();
    let mut cell = runner.simulator(&model, 0.85).unwrap();
    for (row, &current_a) in columns(&desk.read("log.csv"))[1].iter().enumerate() {
        cell.step(current_a, if row > 0 { 5.0 } else { 0.0 }).unwrap();
    }
    for horizon_s in [10.0, 120.0] {
        desk.json(&format!("soc model.json log.csv --min-voltage 3.3 --max-voltage 4.0 --horizon {horizon_s} --out soc.csv --report page.html"));
        let last: Vec<f64> = columns(&desk.read("soc.csv")).iter().map(|column| column[column.len() - 1]).collect();
        for (power_w, limit_v) in [(last[7], 3.3), (-last[8], 4.0)] {
            let mut pulsed = cell.clone();
            let steps =
                (0..=100).map(|k| pulsed.step_by_power(power_w, if k > 0 { horizon_s / 100.0 } else { 0.0 }).unwrap());
            let end_v = steps.last().unwrap().voltage_v;
            assert!((end_v - limit_v).abs() < 0.004, "{power_w} W for {horizon_s} s ends at {end_v} V");
        }
        let mut drained = cell.clone();
        let voltages_v = (0..).map(|_| drained.step(20.0, 5.0).unwrap().voltage_v).take_while(|&volts| volts > 3.3);
        let energy_wh = voltages_v.sum::<f64>() * 20.0 * 5.0 / 3600.0;
        // The simulator knows the true SOC, and the filter only its band.
        let of_band_wh = 0.5 * (last[3] - last[2]) * 60.0 * 3.6;
        assert!((last[6] - energy_wh).abs() < of_band_wh.min(0.05 * energy_wh), "{last:?} and {energy_wh} Wh");
    }
}

#[test]
fn a_live_feed_gets_each_row_before_it_ends_and_the_bms_is_shown() {
    let desk = desk();
    let truth = plant(&desk, "");
    let log = desk.read("log.csv");
    let mut lines = log.lines();
    let mut text = format!("{},SOC (%)\n", lines.next().unwrap());
    text.extend(lines.zip(&truth).map(|(line, soc)| format!("{line},{:.0}\n", 100.0 * soc + 5.0)));
    desk.write("bms.csv", &text);
    let of_file = desk.ok("soc model.json bms.csv --report page.html");
    assert!(of_file.starts_with("time_s,soc,soc_low,soc_high,") && desk.read("page.html").contains("BMS</span>"));
    assert_eq!(columns(&of_file)[6][0].to_string(), "0.9");

    let mut feed = desk.process("soc model.json -").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut input = feed.stdin.take().unwrap();
    let writer = std::thread::spawn(move || input.write_all(text.as_bytes()).map(|()| input));
    // The pipe stays open until all but the last few rows have come back.
    let mut output = BufReader::new(feed.stdout.take().unwrap()).lines().map(Result::unwrap);
    let mut live: Vec<String> = output.by_ref().take(truth.len() - 100).collect();
    drop(writer.join().unwrap());
    live.extend(output);
    assert!(feed.wait().unwrap().success() && live.iter().eq(of_file.lines()));
}

#[test]
fn bad_input_is_refused_and_leaves_no_file() {
    let desk = desk();
    desk.ok("synth --duration 1h --set synth.ocv_shape=straight --out log.csv");
    desk.refuses("soc model.json log.csv --voltage-unit kV --out soc.csv", "the model's OCV runs from");
    desk.refuses("soc model.json log.csv --from 5h --out soc.csv", "leave nothing");
    desk.refuses("soc model.json log.csv --min-voltage 3 --horizon 0 --out soc.csv", "--horizon");
    desk.refuses("soc model.json log.csv --out model.json", "also reads");
    assert!(!desk.path().join("soc.csv").exists());
    assert!(has_warning(&desk.json("soc model.json log.csv --set cell.soc0=0.5"), "unused_setting"));
}

/// The truth is the counted charge, from `soc0`. `sign` is that of a discharge in the file.
fn score_real(desk: &Desk, log: &str, soc0: f64, capacity_ah: f64, sign: f64) -> Score {
    let read = estimator("", &[if sign > 0.0 { "data.discharge=positive" } else { "data.discharge=negative" }])
        .read(&outside(log))
        .unwrap();
    let truth = counted(&[read.time_s().to_vec(), read.current_a().to_vec()], soc0, capacity_ah);
    score(desk, &format!("$data/{log} --from 1500"), |time_s| {
        truth[read.time_s().partition_point(|&time| time < time_s)]
    })
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn real_cells_are_followed_within_an_honest_band() {
    let desk = Desk::new();
    let logs = ["25C", "10C", "0C", "minus10C", "minus20C"].map(|chamber| {
        ["LA92", "Cycle_1"].map(|cycle| format!("$data/panasonic/temperature/{chamber}-{cycle}.csv.gz"))
    });
    desk.ok(&format!(
        "calibrate {} --ocv $data/panasonic/ocv.csv --capacity 2.995 --soc0 1 --save model.json",
        logs.as_flattened().join(" ")
    ));
    for (chamber, most_pct) in [("25C", 0.35), ("0C", 1.1), ("minus20C", 3.5)] {
        let score = score_real(&desk, &format!("panasonic/temperature/{chamber}-Cycle_4.csv.gz"), 1.0, 2.995, -1.0);
        assert!(
            score.error_pct < most_pct && score.held_pct > 85.0,
            "{chamber}: {} and {}",
            score.error_pct,
            score.held_pct
        );
    }
    let logs = [1, 2, 3].map(|k| format!("$data/tue-lfp/train-{k}.csv.gz")).join(" ");
    desk.ok(&format!("calibrate {logs} --ocv $data/tue-lfp/ocv.csv --capacity 3.6862 --soc0 0.985 --save model.json"));
    let score = score_real(&desk, "tue-lfp/test.csv.gz", 0.985, 3.6862, -1.0);
    assert!(score.held_pct > 85.0 && score.width_pct < 25.0, "{} in {}", score.held_pct, score.width_pct);
}

#[test]
fn a_model_without_a_measured_curve_is_warned_of() {
    let desk = desk();
    desk.ok(&format!("synth {PLANT} --duration 6h --out log.csv"));
    assert!(!has_warning(&desk.json("soc model.json log.csv --out soc.csv"), "ocv_estimated"));
    desk.ok("calibrate log.csv --capacity 60 --soc0 0.85 --save learnt.json");
    assert!(has_warning(&desk.json("soc learnt.json log.csv --out soc.csv"), "ocv_estimated"));
}
