//! Measured cells.

use ecmfit::model::Complex64;
use serde_json::Value;

use crate::support::*;

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn the_panasonic_cell_has_its_known_resistance() {
    let fit = Desk::new().json("fit $data/panasonic/LA92-1hz.csv --ocv $data/panasonic/ocv.csv --capacity 2.995 --soc0 1 --discharge negative --until 11984");
    assert!((0.024..=0.030).contains(&json_values(&fit)[0]));
    assert!(number(&fit["fit"]["rmse_v"]) <= 9.5e-3);
    // The curve and the starting SOC are right, but a CPE never saturates as this cell does.
    let warnings = fit["warnings"].to_string();
    assert!(!warnings.contains("ocv_mismatch") && warnings.contains("ocv_reshaped"), "{warnings}");
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn every_export_is_read_as_expected() {
    for line in std::fs::read_to_string(outside("exports/expected.csv")).unwrap().lines().skip(1) {
        let expected: Vec<&str> = line.split(',').collect();
        let found = Desk::new().json(&format!("inspect $data/exports/{}", expected[0]));
        let peak_a = number(&found["current_a"]["min"]).abs().max(number(&found["current_a"]["max"]).abs());
        let figures =
            [&found["rows"], &found["duration_s"], &found["voltage_v"]["min"], &found["voltage_v"]["max"]].map(number);
        for (figure, shown) in figures.into_iter().chain([peak_a]).zip(&expected[1..]) {
            let digits = shown.split_once('.').map_or(0, |(_, fraction)| fraction.len());
            assert_eq!(&format!("{figure:.digits$}"), shown, "{}", expected[0]);
        }
    }
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn raw_files_fit_with_no_other_flag() {
    let fit = |arguments: &str| Desk::new().json(&format!("fit {arguments}"));
    let panasonic = fit("$data/panasonic/LA92-raw.csv --ocv $data/panasonic/C20-test.csv --until 11984");
    assert!((number(&panasonic["ocv"]["soc_max"]) - number(&panasonic["ocv"]["soc_min"]) - 0.75).abs() < 0.01);
    assert!((0.024..=0.030).contains(&json_values(&panasonic)[0]));
    assert!((0.060..=0.095).contains(&json_values(&fit("$data/bmw-i3/TripA01.csv"))[0]));
    let cycle = |cell: &str| {
        fit(&format!("$data/about-energy/{cell}_25degC_DriveCycle.csv --ocv $data/about-energy/{cell}_25degC_Co20.csv"))
    };
    assert!((0.004..0.008).contains(&json_values(&cycle("NMC"))[0]));
    assert!(cycle("LFP")["warnings"].to_string().contains("wide_soc_range"));
}

fn bin_around(table: &Value, soc: f64) -> &Value {
    table["rows"]
        .as_array()
        .unwrap()
        .iter()
        .find(|row| (number(&row["soc_min"])..number(&row["soc_max"])).contains(&soc))
        .unwrap()
}

/// Of a row with all three parameters, and with the OCV's slope, as a measured spectrum has it.
fn impedance(row: &Value, hz: f64) -> Complex64 {
    let [r0, q, phi] = json_values(row);
    let s = Complex64::new(0.0, std::f64::consts::TAU * hz);
    r0 + s.powf(-phi) / q + number(&row["ocv_slope_v_per_ah"]) / 3600.0 / s
}

const LA92: &str = "$data/panasonic/LA92-1hz.csv --ocv $data/panasonic/ocv.csv --capacity 2.995 --soc0 1";

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn the_soc_bins_agree_with_the_measured_spectra() {
    let eis = columns(&std::fs::read_to_string(outside("panasonic/eis.csv")).unwrap());
    let spectrum = |soc: f64| {
        (0..eis[0].len())
            .filter(|&k| (eis[0][k] - soc).abs() < 1e-9 && eis[1][k] <= 0.1)
            .map(|k| (eis[1][k], Complex64::new(eis[2][k], eis[3][k])))
            .collect::<Vec<_>>()
    };
    let table = Desk::new().json(&format!("track {LA92} --soc-step 0.1"));
    let distance = |centre: f64| {
        let row = bin_around(&table, centre);
        let above = *eis[0].iter().rfind(|&&soc| soc > centre).unwrap();
        let below = *eis[0].iter().find(|&&soc| soc < centre).unwrap();
        let share = (centre - below) / (above - below);
        let squares = spectrum(above)
            .into_iter()
            .zip(spectrum(below))
            .map(|((hz, above), (_, below))| (impedance(row, hz) / (below + share * (above - below)) - 1.0).norm_sqr());
        100.0 * (squares.sum::<f64>() / spectrum(above).len() as f64).sqrt()
    };
    let mut distances = [0.35, 0.45, 0.55, 0.65, 0.75, 0.85].map(distance);
    println!("distances {distances:.1?} %");
    distances.sort_by(f64::total_cmp);
    assert!(0.5 * (distances[2] + distances[3]) <= 10.0);
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn a_model_from_one_cycle_predicts_two_others() {
    let desk = Desk::new();
    desk.ok(&format!("track {LA92} --config $repo/configs/predict.toml --save model.json"));
    for (cycle, limit_mv) in [("Cycle_1", 9.0), ("US06", 16.5)] {
        let text = std::fs::read_to_string(outside(&format!("panasonic/{cycle}-1hz.csv"))).unwrap();
        desk.write(
            "current.csv",
            text.lines().map(|line| line.rsplit_once(',').unwrap().0.to_owned() + "\n").collect::<String>(),
        );
        desk.ok("predict model.json current.csv --soc0 1 --discharge negative --out predicted.csv");
        let predicted = columns(&desk.read("predicted.csv"));
        let measured = columns(&text).remove(2);
        let squares: Vec<f64> = (0..measured.len())
            .filter(|&k| predicted[2][k] > 0.25)
            .map(|k| (predicted[3][k] - measured[k]).powi(2))
            .collect();
        let rms_mv = 1e3 * (squares.iter().sum::<f64>() / squares.len() as f64).sqrt();
        println!("{cycle}: {rms_mv:.2} mV");
        assert!(rms_mv <= limit_mv);
    }
}

/// R0 in the bins around an SOC of 0.25, 0.45, 0.55 and 0.75, and their distances in % from the nearest spectrum.
fn lg_m50t_bins(log: &str, soc0: f64) -> [[f64; 2]; 4] {
    let eis = columns(&std::fs::read_to_string(outside("lg-m50t/eis.csv")).unwrap());
    let table = Desk::new()
        .json(&format!("track $data/lg-m50t/{log}.csv.gz --ocv $data/lg-m50t/c20.csv.gz --soc0 {soc0} --soc-step 0.1"));
    assert_eq!(table["logger"]["voltage_v"]["findings"].as_array().unwrap().len(), 1, "a clean cycler gets no filter");
    let warnings = table["warnings"].to_string();
    assert!(!warnings.contains("unused_setting") && !warnings.contains("ocv_mismatch"), "{warnings}");
    [(0.25, 0.2), (0.45, 0.5), (0.55, 0.5), (0.75, 0.8)].map(|(centre, nearest)| {
        let row = bin_around(&table, centre);
        let points = (0..eis[0].len()).filter(|&k| (eis[0][k] - nearest).abs() < 1e-9 && eis[1][k] < 0.101);
        let squares: Vec<f64> = points
            .map(|k| (impedance(row, eis[1][k]) / Complex64::new(eis[2][k], eis[3][k]) - 1.0).norm_sqr())
            .collect();
        [json_values(row)[0], 100.0 * (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()]
    })
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn a_drive_cycle_and_a_pulse_test_agree_with_each_other_and_with_the_spectra() {
    for ([driven_ohm, driven_pct], [pulsed_ohm, pulsed_pct]) in
        lg_m50t_bins("udds", 0.8).into_iter().zip(lg_m50t_bins("hppc", 1.0))
    {
        assert_within_pct([driven_ohm], [pulsed_ohm], [4.0]);
        assert!(driven_pct <= 3.5 && pulsed_pct <= 5.0, "{driven_pct} {pulsed_pct}");
    }
}
