//! Fits of impedance spectra, alone and with a log.

use std::f64::consts::TAU;

use ecmfit::Spectrum;
use ecmfit::model::Complex64;
use serde_json::Value;

use crate::support::*;

const ARC_NAMES: [&str; 7] = ["L0", "R0", "R1", "CPE1.Q", "CPE1.phi", "CPE2.Q", "CPE2.phi"];
/// To a log, this is the paper's cell.
const CELL: [f64; 7] = [1e-7, 1e-3, 4e-4, 100.0, 0.8, 22281.0, 0.52];

fn impedance([l0, r0, r1, q1, phi1, q2, phi2]: [f64; 7], frequency_hz: f64) -> Complex64 {
    let s = Complex64::new(0.0, TAU * frequency_hz);
    s * l0 + r0 + r1 / (1.0 + r1 * q1 * s.powf(phi1)) + 1.0 / (q2 * s.powf(phi2))
}

/// From 10 kHz to 3 mHz.
fn frequencies_hz() -> Vec<f64> {
    (0..53).map(|k| 10f64.powf(4.0 - f64::from(k) / 8.0)).collect()
}

/// With the OCV's slope, and noise of 0.2 %.
fn rows(prefix: &str, factor: f64) -> Vec<String> {
    let row = |(k, hz): (usize, f64)| {
        let noise = 1.0 + 0.0035 * Complex64::new(jitter(2 * k), jitter(2 * k + 1));
        let z = factor * noise * (impedance(CELL, hz) + 1.0 / Complex64::new(0.0, TAU * hz * 216_000.0));
        format!("{prefix}{hz},{},{}\n", z.re, z.im)
    };
    frequencies_hz().into_iter().enumerate().map(row).collect()
}

const HEADER: &str = "frequency_hz,real_ohm,imaginary_ohm\n";

fn values_of(fit: &Value) -> [f64; 7] {
    ARC_NAMES.map(|name| number(&fit["parameters"][name]["value"]))
}

#[test]
fn any_cell_is_recovered_from_its_spectrum_with_no_start() {
    for seed in 0..12 {
        let draw = |k: usize| jitter(10 * seed + k);
        let ohms = 0.01 * 100f64.powf(draw(0));
        let tau_s = 0.01 * 30f64.powf(draw(1));
        let phi = 0.75 + 0.2 * draw(2);
        let arc_ohm = ohms * 3f64.powf(draw(3));
        let truth = [1e-5 * ohms, ohms, arc_ohm, tau_s.powf(phi) / arc_ohm, phi, 10.0 / ohms, 0.55 + 0.15 * draw(4)];
        let measured: Vec<Complex64> = frequencies_hz().into_iter().map(|hz| impedance(truth, hz)).collect();
        let fits = estimator("", &[]).fit_spectrum(&Spectrum::new(&frequencies_hz(), &measured).unwrap()).unwrap();
        assert_within_pct(ARC_NAMES.map(|name| fits.rows[0].parameter(name).unwrap().value), truth, [1e-4; 7]);
    }
}

#[test]
fn each_spectrum_of_a_file_gets_a_row_in_any_order_of_its_lines() {
    let desk = Desk::new();
    let mut lines = [rows("0.8,", 1.0), rows("0.2,", 2.0)].concat();
    desk.write("by_soc.csv", format!("soc,{HEADER}{}", lines.concat()));
    lines.sort_by_key(|line| line.chars().rev().collect::<String>());
    desk.write("shuffled.csv", format!("soc,{HEADER}{}", lines.concat()));
    desk.write("sweeps.csv", format!("{HEADER}{}", [rows("", 2.0), rows("", 1.0)].concat().concat()));
    for file in ["by_soc", "shuffled", "sweeps"] {
        desk.json(&format!("fit --spectrum {file}.csv --out {file}.out --report page.html"));
        let table = columns(&desk.read(&format!("{file}.out")));
        assert_within_pct(<[f64; 2]>::try_from(&table[5][..]).unwrap(), [2e-3, 1e-3], [1.0; 2]);
    }
    assert_eq!(desk.read("by_soc.out"), desk.read("shuffled.out"));

    desk.write("short.csv", format!("{HEADER}{}", rows("", 1.0)[..3].concat()));
    desk.refuses("fit --spectrum short.csv", "3 frequencies cannot determine 7");
    desk.refuses("fit --spectrum sweeps.csv --save model.json", "need a log");
    desk.refuses("fit --spectrum sweeps.csv --out sweeps.csv", "also reads");
}

#[test]
fn a_joint_fit_takes_the_fast_elements_from_the_spectrum_and_says_where_the_two_disagree() {
    let desk = Desk::new();
    desk.ok("synth --duration 12h --out log.csv");
    // Down to 0.1 Hz, where diffusion has hardly begun.
    desk.write("same.csv", format!("{HEADER}{}", rows("", 1.0)[..41].concat()));
    let fit = desk.json("fit log.csv --spectrum same.csv --profile --save model.json --report page.html");
    assert_within_pct(values_of(&fit), CELL, [1.0, 1.0, 2.0, 10.0, 3.0, 5.0, 2.0]);
    assert!(fit["spectrum"]["disagreements"] == serde_json::json!([]) && !has_warning(&fit, "spectrum_disagrees"));
    assert!(number(&desk.json("predict model.json log.csv")["rmse_v"]) < 7e-4);

    desk.write("colder.csv", format!("{HEADER}{}", rows("", 1.25).concat()));
    let fit = desk.json("fit log.csv --spectrum colder.csv");
    assert_within_pct([number(&fit["spectrum"]["disagreements"][0]["difference_pct"])], [-20.0], [5.0]);
    assert!(has_warning(&fit, "spectrum_disagrees") && fit["parameters"]["L0"]["identified"] == true);
    desk.refuses("fit log.csv --circuit L0-R0-CPE1", "only `fit --spectrum`");
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn real_spectra_are_fitted_as_well_as_impedance_py_does_from_a_good_start() {
    for (cell, spectra, middle, most_pct) in [("panasonic", 14, 7, 1.3), ("lg-m50t", 3, 1, 3.4)] {
        let fits = Desk::new().json(&format!("fit --spectrum $data/{cell}/eis.csv"));
        assert_eq!(fits["rows"].as_array().unwrap().len(), spectra);
        assert!(number(&fits["rows"][middle]["rms_pct"]) < most_pct);
    }
}
