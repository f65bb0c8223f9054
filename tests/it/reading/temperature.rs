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
        let (log, header) = (read(&text, settings), text.lines().next().unwrap());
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
