//! Measured cells.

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
