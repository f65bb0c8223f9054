//! One temperature from whatever probes a log has.

use super::*;

fn celsius(t: usize) -> f64 {
    20.0 + (t / 720) as f64
}

fn with_probes(titles: &str, readings: impl Fn(usize, f64) -> String) -> String {
    table(&format!("{HEADER},{titles}"), |row| format!("{},{}", plain(row), readings(row.0, celsius(row.0))))
}

#[test]
fn the_middle_of_the_batterys_probes_is_taken_in_celsius() {
    let bad = |t: usize| [-40, 255, 511, 0][t % 4];
    for (text, settings) in [
        (with_probes("Temperature (°C)", |_, c| c.to_string()), &[][..]),
        (with_probes("temp_k", |_, c| (c + 273.15).to_string()), &[]),
        (with_probes("Temperature", |_, c| (c + 273.15).to_string()), &[]),
        (with_probes("Aux_Temperature_1(F)", |_, c| (1.8 * c + 32.0).to_string()), &[]),
        (with_probes("cellTemp", |_, c| format!("{} °F", 1.8 * c + 32.0)), &[]),
        (with_probes("Ambient Temp,MOSFET Temp,Battery Temp", |_, c| format!("5,70,{c}")), &[]),
        (with_probes("ProbeTempMax,ProbeTempMin,T_1", |_, c| format!("{},{},{}", c + 2.0, c - 2.0, c + 40.0)), &[]),
        (with_probes("T1,T2,T3,T4,T5", |t, c| format!("{c},{},{},{},{}", c + 30.0, c - 1.0, bad(t), bad(t + 1))), &[]),
        (
            with_probes("a,b", |_, c| format!("1,{}", 1.8 * c + 32.0)),
            &["data.temperature_column=b", "data.temperature_unit=F"],
        ),
    ] {
        let log = read(&text, settings);
        let header = text.lines().next().unwrap();
        let mut found = log.temperature_c().unwrap_or_else(|| panic!("{header}")).iter().enumerate();
        assert!(found.all(|(t, found)| (found - celsius(t)).abs() < 1e-9), "{header}");
    }
}

#[test]
fn a_bad_temperature_costs_no_sample() {
    let text =
        with_probes(
            "temperature",
            |t, c| if t % 2 == 0 { c.to_string() } else { ["", "-40", "E1x"][t % 3].to_owned() },
        );
    assert_lossless("bad probe", &text, &[]);
    assert_eq!(read(&text, &[]).temperature_c().unwrap().iter().filter(|celsius| celsius.is_nan()).count(), 3600);
    assert!(read(&text, &["data.temperature_column=none"]).temperature_c().is_none());
    // A cell that really is that cold keeps its readings.
    let cold = read(with_probes("temperature", |_, c| (c - 62.0).to_string()), &[]);
    assert!(cold.temperature_c().unwrap().iter().all(|celsius| (-42.0..=-33.0).contains(celsius)));

    let desk = Desk::new();
    desk.write("log.csv", text);
    assert!(
        desk.ok("inspect log.csv").contains("20.000 to 29.000 C")
            && desk.json("inspect log.csv")["temperature_c"]["max"] == 29.0
    );
}

#[test]
fn a_probe_that_reads_only_zero_is_not_fitted() {
    let zeros = with_probes("T-Batt", |_, _| "0".to_owned());
    let log = read(&zeros, &[]);
    assert!(log.temperature_c().is_none() && warns(log.warnings(), "dead_probe"));
    let named = read(&zeros, &["data.temperature_column=T-Batt"]);
    assert_eq!(named.temperature_c().unwrap(), vec![0.0; ROWS.len()]);

    // Beside a live one in the cold, where 0 C is a likely reading.
    let cold = read(with_probes("T1,T2", |_, c| format!("0.0,{}", c - 22.0)), &[]);
    let expected: Vec<f64> = (0..ROWS.len()).map(|t| celsius(t) - 22.0).collect();
    assert!(cold.temperature_c().unwrap() == expected && warns(cold.warnings(), "dead_probe"));

    let chamber = read(with_probes("temperature", |t, _| usize::from(t > 7000).to_string()), &[]);
    assert!(chamber.temperature_c().unwrap()[0].abs() <= 0.0 && chamber.warnings().is_empty());
}
