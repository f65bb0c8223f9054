//! What `health` prints and writes, and how it finds the BMS's SOC.

use crate::support::*;

const CAPACITY_AH: f64 = 60.0;
const WITH_CURVE: &str = "health log.csv --ocv ocv.csv --capacity 75";

/// With six daily cycles of a cell with one RC pair in `log.csv`, and its curve in `ocv.csv`.
fn desk() -> Desk {
    let desk = Desk::new();
    let cell = "--set synth.circuit=R0-p(R1,C1) --set synth.truth={R0=0.0014,R1=0.001,C1=200000}";
    desk.ok(&format!("synth --out log.csv --duration 6d --set synth.step_s=60 --set synth.cycle_depth=0.4 {cell}"));
    desk.write("ocv.csv", "soc,ocv\n0,3.18\n1,4.18\n");
    desk
}

/// The log with one more column, which has the SOC in whole percent and now and then a placeholder.
fn with_bms_soc(log: &str, title: &str) -> String {
    let mut lines = log.lines();
    let mut text = format!("{},{title}\n", lines.next().unwrap());
    let mut soc = 0.55;
    for (row, (line, current_a)) in lines.zip(&columns(log)[1]).enumerate() {
        let reading = if row % 97 == 0 { 255.0 } else { f64::round(100.0 * soc) };
        text += &format!("{line},{reading}\n");
        soc -= current_a / 60.0 / CAPACITY_AH;
    }
    text
}

#[test]
fn the_text_and_the_table_have_the_figures_of_the_json() {
    let desk = desk();
    let health = desk.json(&format!("{WITH_CURVE} --out periods.csv"));
    assert_eq!(health["capacity_ah"]["basis"], "ocv");
    assert_within_pct([number(&health["capacity_ah"]["value"]), number(&health["soh_pct"])], [60.0, 80.0], [4.0; 2]);

    let text = desk.ok(WITH_CURVE);
    assert!(text.starts_with(health["verdict"][0].as_str().unwrap()), "{text}");
    let line = text.lines().find(|line| line.starts_with("state of health")).unwrap();
    assert!(line.contains(&format!("{:.1} %", number(&health["soh_pct"]))) && line.ends_with("rated 75 Ah"), "{line}");

    let table = desk.read("periods.csv");
    let titles: Vec<&str> = table.lines().next().unwrap().split(',').collect();
    let periods = health["periods"].as_array().unwrap();
    assert!(table.starts_with("start_s,end_s,start_time,capacity_ah,capacity_low_ah,capacity_high_ah,resistance_ohm,"));
    assert!(periods[0].as_object().unwrap().keys().eq(&titles));
    for (title, column) in titles.iter().zip(columns(&table)) {
        let written: Vec<Option<f64>> = column.iter().map(|&value| (!value.is_nan()).then_some(value)).collect();
        assert_eq!(written, periods.iter().map(|period| period[title].as_f64()).collect::<Vec<_>>(), "{title}");
    }
}

#[test]
fn the_model_predicts_and_the_curve_reads_back() {
    let desk = desk();
    let first = desk.json(&format!("{WITH_CURVE} --save now.json --ocv-out learnt.csv"));
    assert!(number(&desk.json("predict now.json log.csv")["rmse_v"]) < 0.003);

    let curve = columns(&desk.read("learnt.csv"));
    // The true curve rises by 1 V over 60 Ah from 3.18 V. The learnt one counts its SOC in the capacity that was found.
    let slope_v = number(&first["capacity_ah"]["value"]) / CAPACITY_AH;
    let at_empty_v: Vec<f64> = curve[0].iter().zip(&curve[1]).map(|(soc, ocv_v)| ocv_v - slope_v * soc).collect();
    assert!(at_empty_v.iter().all(|volts| (volts - at_empty_v[0]).abs() < 0.003), "{curve:?}");
    assert!((at_empty_v[0] - 3.18).abs() < 0.03, "{curve:?}");
    let again = desk.json("health log.csv --ocv learnt.csv");
    // The learnt curve's SOC counts in the first capacity, and a given curve sets the scale to 5 %.
    assert_within_pct([number(&again["capacity_ah"]["value"])], [number(&first["capacity_ah"]["value"])], [5.0]);
}

#[test]
fn the_bms_soc_sets_the_scale_from_a_file_a_pipe_or_a_folder() {
    let desk = desk();
    let log = with_bms_soc(&desk.read("log.csv"), "Battery SoC");
    desk.write("bms.csv", &log);
    let lines: Vec<&str> = log.lines().collect();
    let (early, late) = lines[1..].split_at(lines.len() / 3);
    let without_soc = early.iter().map(|line| line.rsplit_once(',').unwrap().0);
    std::fs::create_dir(desk.path().join("parts")).unwrap();
    desk.write("parts/1.csv", format!("time_s,current_a,voltage_v\n{}\n", without_soc.collect::<Vec<_>>().join("\n")));
    desk.write("parts/2.csv", format!("{}\n{}\n", lines[0], late.join("\n")));

    let piped = desk.command("health - --json").write_stdin(log.clone()).output().unwrap().stdout;
    for health in [desk.json("health bms.csv"), desk.json("health parts"), serde_json::from_slice(&piped).unwrap()] {
        assert_eq!(health["capacity_ah"]["basis"], "bms_soc");
        assert_within_pct([number(&health["capacity_ah"]["value"])], [CAPACITY_AH], [3.0]);
        assert!(health["warnings"].to_string().contains("`Battery SoC` was taken for the BMS's SOC, in percent"));
    }
    let without = desk.json("health bms.csv --soc-column none");
    assert!(without["capacity_ah"]["basis"] == "relative" && without["capacity_ah"]["value"].is_null());
    desk.refuses("health bms.csv --soc-column charge", "names no single column");
}

#[test]
fn a_span_is_cut_and_a_setting_of_another_command_is_named() {
    let health = desk().json(&format!("{WITH_CURVE} --from 1d --until 5d --set model.circuit=R0-C1"));
    let periods = health["periods"].as_array().unwrap();
    let span_s = [number(&periods[0]["start_s"]), number(&periods[periods.len() - 1]["end_s"])];
    assert_within_pct(span_s, [86_400.0, 5.0 * 86_400.0], [1.0; 2]);
    assert!(has_warning(&health, "unused_setting"));
}

#[test]
fn no_output_replaces_an_input() {
    let desk = desk();
    for flag in ["--out", "--save", "--report", "--ocv-out"] {
        desk.refuses(&format!("{WITH_CURVE} {flag} log.csv"), "also reads or writes");
    }
    desk.refuses(&format!("{WITH_CURVE} --ocv-out ocv.csv"), "also reads or writes");
}

#[test]
fn a_log_at_rest_gives_no_model() {
    let desk = Desk::new();
    let rows: String = (0..2000).map(|row| format!("{},0,3.7\n", 60 * row)).collect();
    desk.write("rest.csv", format!("time_s,current_a,voltage_v\n{rows}"));
    let outcome = desk.run("health rest.csv --discharge positive --save now.json --json");
    assert_eq!(outcome.code, 1, "{}", outcome.stderr);
    assert!(outcome.stdout.starts_with('{') && !desk.path().join("now.json").exists());
}
