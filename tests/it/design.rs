//! A user's own current, and the errors that a design expects of it.

use serde_json::Value;

use crate::support::*;

/// An hour with a pulse each way in every ten minutes, as a schedule of its changes.
fn pulses() -> String {
    let of_cycle =
        |cycle: i32| [(60, 30), (90, 0), (330, -30), (360, 0)].map(|(at, amperes)| (600 * cycle + at, amperes));
    let rows = [(0, 0)].into_iter().chain((0..6).flat_map(of_cycle)).chain([(3599, 0)]);
    rows.fold("time_s,current_a\n".to_owned(), |text, (at, amperes)| text + &format!("{at},{amperes}\n"))
}

fn errors_pct_at(design: &Value, duration_s: f64) -> [f64; 3] {
    let rows = design["durations"].as_array().unwrap();
    let row = rows.iter().find(|row| (number(&row["duration_s"]) - duration_s).abs() < 1e-6).unwrap();
    NAMES.map(|name| number(&row["error_pct"][name]))
}

#[test]
fn a_given_current_is_held_between_its_rows_and_sets_the_duration() {
    let desk = Desk::new();
    desk.write("pulses.csv", pulses());
    desk.json(
        "synth --config $repo/configs/field.toml --set synth.warm_up=0 --current pulses.csv --no-noise --out log.csv",
    );
    let [time_s, current_a, voltage_v] = &columns(&desk.read("log.csv"))[..] else { panic!() };
    assert_eq!(
        (time_s.len(), &current_a[59..62], &current_a[89..91]),
        (3600, &[0.0, 30.0, 30.0][..], &[30.0, 0.0][..])
    );
    // 25 s into the first pulse. Gamma(1.52) is 0.88704.
    let drop_v = 30.0 * (1.4e-3 + 25f64.powf(0.52) / (22281.0 * 0.88704) + 25.0 / 216_000.0);
    assert_within_pct([voltage_v[0] - voltage_v[85]], [drop_v], [0.01]);

    desk.json("synth --current pulses.csv --discharge negative --duration 2h --no-noise --out twice.csv");
    assert_eq!(columns(&desk.read("twice.csv"))[1][3659..3661], [0.0, -30.0]);
    desk.refuses("synth --current pulses.csv --out pulses.csv", "also reads");
    desk.refuses("synth --current pulses.csv --capacity 0.1 --out log.csv", "--capacity");
}

#[test]
fn a_design_expects_the_spread_of_a_study() {
    let desk = Desk::new();
    desk.write("pulses.csv", pulses());
    let noisy_current = "--duration 6h --set synth.step_s=4 --set synth.current_noise_a=0.1";
    for (flags, duration_s) in
        [("--set synth.noise_correlation=0.6", 10_800.0), ("--current pulses.csv", 3600.0), (noisy_current, 21_600.0)]
    {
        let study = desk.json(&format!("study --runs 150 {flags}"));
        let spread_pct = [0, 1, 2].map(|k| 100.0 * number(&study["parameters"][NAMES[k]]["std"]) / TRUTH[k]);
        assert_within_pct(errors_pct_at(&desk.json(&format!("design {flags}")), duration_s), spread_pct, [30.0; 3]);
    }
}

#[test]
fn the_needed_length_just_gives_what_is_wanted() {
    let desk = Desk::new();
    for wanted_pct in [2.0, 20.0] {
        let needed_s =
            number(&desk.json(&format!("design --want CPE1.Q={wanted_pct}% --report page.html"))["needed_s"]);
        let at = |duration_s: f64| errors_pct_at(&desk.json(&format!("design --duration {duration_s}")), duration_s)[1];
        assert!(at(needed_s) < 1.02 * wanted_pct && at((0.8 * needed_s).round()) > wanted_pct, "{needed_s}");
    }
    desk.refuses("design --want CPE1.Q=1", "write it as 1%");
    desk.refuses("design --want Q=1%", "CPE1.Q");
}

#[test]
fn it_names_what_cannot_be_told_apart_and_what_would_help() {
    let desk = Desk::new();
    let groups = |design: &Value| {
        design["confounded"].as_array().unwrap().iter().map(|group| group["parameters"].to_string()).collect::<String>()
    };
    let twins = desk.json("design --circuit R0-R1-CPE1-C1 --set synth.truth={R1=1e-3,C1=1e5} --want R1=1%");
    assert!(groups(&twins).contains(r#"["R0","R1"]"#) && groups(&twins).contains(r#"["C1"]"#), "{}", groups(&twins));
    assert!(twins["needed_s"].is_null());

    let best = |flags: &str| desk.json(&format!("design {flags}"))["remedies"][0]["change"].to_string();
    assert_eq!(
        best("--set synth.voltage_noise_v=1e-6 --set synth.current_noise_a=0.1 --want R0=9%"),
        r#""better_current_sensor""#
    );
    assert_eq!(best("--circuit R0-p(R1,C1) --set synth.truth={R1=0.01,C1=9e5}"), r#""longer_log""#);
    assert_eq!(best("--circuit R0-p(R1,C1) --set synth.truth={R1=1e-3,C1=200} --duration 20min"), r#""faster_logger""#);
}

#[test]
fn a_saved_model_stands_for_the_cell() {
    let desk = Desk::new();
    desk.write("ocv.csv", "soc,ocv\n0,3.18\n1,4.18\n");
    desk.ok("synth --duration 1d --out log.csv");
    desk.ok("fit log.csv --ocv ocv.csv --capacity 60 --save model.json");
    let [of_model, assumed] =
        ["design model.json --soc0 0.55", "design"].map(|line| errors_pct_at(&desk.json(line), 10_800.0));
    assert_within_pct(of_model, assumed, [10.0; 3]);
}
