//! OCV tables and slow tests, and configs from Windows.

use super::*;

fn ocv_v(soc: f64) -> f64 {
    3.18 + soc + 0.3 * (soc - 0.5).powi(2)
}

fn points(header: &str, row: impl Fn(f64, f64) -> String) -> String {
    (0..=20).map(|k| f64::from(k) / 20.0).fold(format!("{header}\n"), |text, soc| text + &row(soc, ocv_v(soc)) + "\n")
}

#[test]
fn every_form_of_a_table_gives_the_same_estimate() {
    let desk = Desk::new();
    desk.write("log.csv", clean());
    let fit = |table: String| {
        desk.write("ocv.csv", table);
        json_values(&desk.json("fit log.csv --ocv ocv.csv --capacity 60 --soc0 0.55 --set fit.ocv_correction=offset"))
    };
    let reference = fit(points("soc,ocv_v", |soc, v| format!("{soc},{v}")));
    for table in [
        points("SOC [%];OCV [mV]", |soc, v| format!("{};{}", 100.0 * soc, 1e3 * v).replace('.', ",")),
        points("Cell A\n\nVoltage\tState of charge", |soc, _| format!("{}\t{}", ocv_v(1.0 - soc), 1.0 - soc)),
        points("DoD,OCV", |soc, v| format!("{},{v}", 1.0 - soc)),
        points("soc,ocv", |soc, v| format!("{}%,{v}", 100.0 * soc)),
        points("", |soc, v| format!("{v} {soc}")),
    ] {
        assert_within_pct(fit(table), reference, [1e-7; 3]);
    }
    desk.write("ocv.csv", points("Capacity (Ah),Voltage", |soc, v| format!("{},{v}", 60.0 * soc)));
    desk.refuses("fit log.csv --ocv ocv.csv", "an OCV file needs");
}

#[test]
fn a_slow_test_gives_the_curve_and_the_capacity() {
    let desk = Desk::new();
    desk.write("log.csv", clean());
    for (current_a, first_soc, towards) in [(-3.0, 1.0, -1.0), (3.0, 1.0, -1.0), (3.0, 0.0, 1.0)] {
        let rows = (0..=1200)
            .map(|k| format!("{},{},{current_a}\n", 60 * (k + 1), 3.18 + first_soc + towards * f64::from(k) / 1200.0));
        desk.write("c20.csv", format!("Time,Voltage,Current\n0,{},0\n{}", 3.18 + first_soc, rows.collect::<String>()));
        let fit = desk.json("fit log.csv --ocv c20.csv");
        assert_within_pct(json_values(&fit), values(&CLEAN), [1e-6; 3]);
        let charge_ah = ROWS.iter().scan(0.0, |sum, row| {
            *sum += row.1 / 3600.0;
            Some(*sum)
        });
        let soc = &fit["ocv"];
        let (least, most) = charge_ah.fold((0.0, 0.0), |(least, most), charge| (charge.min(least), charge.max(most)));
        assert_within_pct(
            [number(&soc["soc_max"]) - number(&soc["soc_min"]), number(&soc["soc0"])],
            [(most - least) / 60.0, 0.55],
            [0.5, 2.0],
        );
    }
    desk.refuses("fit log.csv --ocv log.csv", "not a slow test");
}

#[test]
fn leaving_the_table_gives_a_warning() {
    let estimate = fit(
        "log",
        clean().as_bytes(),
        &["cell.ocv=[[0.6, 3.78], [0.9, 4.08]]", "cell.capacity_ah=60", "cell.soc0=0.55"],
    );
    assert!(estimate.warnings.iter().any(|warning| warning.code == "ocv_range"));
}

#[test]
fn a_config_from_windows_loads() {
    let desk = Desk::new();
    std::fs::create_dir_all(desk.path().join("settings/cells")).unwrap();
    desk.write("log.csv", clean());
    desk.write("settings/cells/ocv.csv", "soc,ocv\r\n0,3.18\r\n1,4.18\r\n");
    let text = "# 25 °C\r\n[cell]\r\nocv = 'cells\\ocv.csv'\r\ncapacity_ah = 60\r\n";
    let utf16: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [format!("\u{feff}{text}").into_bytes(), utf16, text.chars().map(|c| c as u8).collect()] {
        desk.write("settings/cell.toml", bytes);
        assert_eq!(desk.json("fit log.csv --config settings/cell.toml")["ocv"]["estimated"], false);
    }
}
