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
