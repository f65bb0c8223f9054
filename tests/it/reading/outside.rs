//! The files that people have, from the outside data.

use serde_json::Value;

use crate::loggers::is_honest;
use crate::support::*;

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn every_reported_file_is_read_or_asks() {
    for line in std::fs::read_to_string(outside("reported/expected.csv")).unwrap().lines().skip(1) {
        let [name, right, _] = line.splitn(3, ',').collect::<Vec<_>>()[..] else { panic!("{line}") };
        let outcome = Desk::new().run(&format!("fit $data/reported/{name} --json"));
        if name.starts_with("two_batteries") {
            assert!(outcome.code == 2 && outcome.stderr.contains("--battery"), "{name}");
            continue;
        }
        let fit: Value = serde_json::from_str(&outcome.stdout).unwrap_or_else(|_| panic!("{name}: {}", outcome.stderr));
        assert!(is_honest(&fit), "{name}: {fit}");
        if right.starts_with("reads") {
            assert!(outcome.code == 0 && fit["parameters"]["R0"]["identified"] == true, "{name}");
            assert_within_pct([json_values(&fit)[0]], [TRUTH[0]], [3.0]);
        }
    }
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn every_file_of_the_second_report_meets_what_is_right_for_it() {
    for line in std::fs::read_to_string(outside("reported-2/expected.csv")).unwrap().lines().skip(1) {
        let [name, right, _] = line.splitn(3, ',').collect::<Vec<_>>()[..] else { panic!("{line}") };
        let desk = Desk::new();
        let inspect = || desk.json(&format!("inspect $data/reported-2/{name}"));
        if let Some(duration) = right.strip_prefix("lasts ") {
            let duration_s: f64 = duration.trim_end_matches(" s").parse().unwrap();
            assert_within_pct([number(&inspect()["duration_s"])], [duration_s], [1.0]);
            continue;
        }
        let outcome = desk.run(&format!("fit $data/reported-2/{name} --json"));
        let asks = outcome.code == 2 && outcome.stderr.contains(" --");
        if right == "asks" || (right == "reads or asks" && asks) {
            assert!(asks, "{name}: {}", outcome.stderr);
            continue;
        }
        let fit: Value = serde_json::from_str(&outcome.stdout).unwrap_or_else(|_| panic!("{name}: {}", outcome.stderr));
        assert!(outcome.code == 0 && is_honest(&fit) && fit["parameters"]["R0"]["identified"] == true, "{name}: {fit}");
        assert_within_pct([json_values(&fit)[0]], [TRUTH[0]], [3.0]);
        assert!(right != "has no temperature" || inspect()["temperature_c"].is_null(), "{name}");
    }
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn the_cars_have_their_pack_their_cells_and_a_temperature() {
    for (car, cells, celsius) in [("car1", 96, 27.0..42.0), ("car3", 87, 12.0..38.0)] {
        let found = Desk::new().json(&format!("inspect $data/cars/{car}.zip"));
        let columns = &found["columns"];
        assert!(
            columns["voltage"][0]["name"] == "BMSBatteryVoltage" && columns["current"]["name"] == "BMSBatteryCurrent"
        );
        assert!(columns["cells"].as_array().unwrap().len() == cells && found["discharge"] == "positive");
        assert!(["min", "max"].iter().all(|end| celsius.contains(&number(&found["temperature_c"][end]))), "{car}");
    }
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn a_matlab_file_is_the_log_of_its_csv() {
    let [matlab, text] =
        ["udds.mat", "udds.csv.gz"].map(|name| estimator("", &[]).read(&outside(&format!("lg-m50t/{name}"))).unwrap());
    assert_eq!(matlab.time_s(), text.time_s());
    let near = |a: &[f64], b: &[f64]| a.iter().zip(b).all(|(a, b)| (a - b).abs() < 1e-5);
    assert!(
        near(matlab.current_a(), text.current_a())
            && near(matlab.cells().next().unwrap().1, text.cells().next().unwrap().1)
    );
}
