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
