//! Stepping a saved model, and driving it by power up to its limits.

use ecmfit::{Model, Simulator};

use crate::support::*;

const CELL: [&str; 3] = ["cell.ocv=[[0, 3.18], [1, 4.18]]", "cell.capacity_ah=60", "cell.soc0=0.55"];
const HYSTERESIS: &str = r#"states.h={ rate = "-gamma * abs(i) * (h + sign(i))", voltage = "M * h * soc", parameters = { M = "V", gamma = { start = 1e-3, bounds = [1e-6, 1e-1] } } }"#;

/// From `fit`, from `fit` with a state, from `track`, and from `calibrate` now and at the second release.
fn models() -> Vec<Model> {
    let plain = estimator("", &[&CELL[..], &["synth.duration=12h", "synth.step_s=4", "track.soc_step=0.05"]].concat());
    let log = plain.synth().unwrap().log;
    let with_state = estimator("", &[&CELL[..], &[HYSTERESIS, "fixed.h.M=0.004", "fixed.h.gamma=1e-3"]].concat());
    let every_term =
        estimator("", &[&CELL[..], &[r#"calibrate.terms=["resistances", "hysteresis", "surface"]"#]].concat());
    vec![
        plain.fit(&log).unwrap().model().unwrap(),
        with_state.fit(&log).unwrap().model().unwrap(),
        plain.track(&log).unwrap().model().unwrap(),
        every_term.calibrate(&[log], &[]).unwrap().model().unwrap(),
        Model::load(format!("{}/tests/fixtures/model-format-2.json", env!("CARGO_MANIFEST_DIR"))).unwrap(),
    ]
}

fn assert_jacobians_match_differences(cell: &Simulator) {
    let exact = cell.jacobians(7.0, 3.0).unwrap();
    let size = cell.state().len();
    // The last direction is the step's own current.
    for direction in 0..=size {
        let moved = |change: f64| {
            let mut state = [cell.state(), &[7.0]].concat();
            state[direction] += change;
            let mut cell = cell.clone();
            cell.set_state(&state[..size]).unwrap();
            let voltage_v = cell.step(state[size], 3.0).unwrap().voltage_v;
            [cell.state(), &[voltage_v]].concat()
        };
        let below = moved(-1e-6);
        let above = moved(1e-6);
        for row in 0..=size {
            let slope = match (row < size, direction < size) {
                (true, true) => exact.state_by_state[row][direction],
                (true, false) => exact.state_by_current[row],
                (false, true) => exact.voltage_by_state[direction],
                (false, false) => exact.voltage_by_current,
            };
            let difference = (above[row] - below[row]) / 2e-6;
            assert!(
                (slope - difference).abs() < 2e-9 + 1e-6 * slope.abs(),
                "{row} by {direction}: {slope}, {difference}"
            );
        }
    }
}

#[test]
fn any_model_steps_as_it_predicts_and_has_exact_jacobians() {
    let runner = estimator(
        "",
        &["cell.soc0=0.53", "synth.duration=20min", "synth.seed=5", "data.discharge=positive", "data.temperature_c=20"],
    );
    let load = runner.synth().unwrap().log;
    let lines = load.time_s().iter().zip(load.current_a()).map(|(time_s, current_a)| format!("{time_s},{current_a}\n"));
    let text = format!("time_s,current_a\n{}", lines.collect::<String>());
    for (k, model) in models().into_iter().enumerate() {
        let prediction = runner.predict(&model, ecmfit::Source::bytes("load.csv", text.as_bytes())).unwrap();
        let mut cell = runner.simulator(&model, 0.53).unwrap();
        for (row, (&current_a, predicted_v)) in load.current_a().iter().zip(&prediction.predicted_v).enumerate() {
            let step = cell.step(current_a, f64::from(row > 0)).unwrap();
            // Between its SOC bins, a prediction blends drops and a simulator parameters.
            let tolerance_v = if k == 2 { 1e-3 } else { 3e-5 };
            let difference_v = step.voltage_v - predicted_v;
            assert!(difference_v.abs() < tolerance_v, "model {k}, row {row}: {difference_v}");
        }
        assert_eq!(cell.state_names().len(), cell.state().len());
        assert_jacobians_match_differences(&cell);
        assert!(cell.step(f64::NAN, 1.0).is_err() && cell.step(1.0, -1.0).is_err() && cell.set_state(&[0.5]).is_err());
    }
}

/// 2 milliohm, and 60 Ah from 3.18 to 4.18 V.
fn desk_with_resistor() -> Desk {
    let desk = Desk::new();
    desk.write("ocv.csv", "soc,ocv\n0,3.18\n1,4.18\n");
    desk.ok("synth --circuit R0 --set synth.truth.R0=0.002 --no-noise --out log.csv");
    desk.ok("fit log.csv --circuit R0 --ocv ocv.csv --capacity 60 --soc0 0.55 --save model.json");
    desk
}

fn steady(title: &str, value: f64) -> String {
    (0..5000).fold(format!("time_s,{title}\n"), |text, second| text + &format!("{second},{value}\n"))
}

#[test]
fn a_power_profile_gets_its_current_and_its_energy_adds_up() {
    let desk = desk_with_resistor();
    desk.write("power.csv", steady("Power (kW)", 0.2));
    let result = desk.json("predict model.json power.csv --soc0 0.9 --min-voltage 3.3 --out out.csv");
    let [_, current_a, soc, voltage_v, power_w] = &columns(&desk.read("out.csv"))[..] else { panic!() };
    assert!((0..soc.len()).all(|row| (current_a[row] * voltage_v[row] / power_w[row] - 1.0).abs() < 1e-6));
    // At 3.3 V it takes 200 / 3.3 A, so the OCV is 3.4212 V.
    let last_soc = 3.3 + 0.002 * 200.0 / 3.3 - 3.18;
    assert!((soc[soc.len() - 1] - last_soc).abs() < 5e-4 && result["stopped"]["reason"] == "min_voltage");
    let stored_wh = 60.0 * (0.9 - last_soc) * (3.18 + 0.5 * (0.9 + last_soc));
    let [given_wh, lost_wh] = ["discharged_wh", "loss_wh"].map(|key| number(&result["energy"][key]));
    assert_within_pct(
        [given_wh + lost_wh, given_wh],
        [stored_wh, 200.0 * number(&result["stopped"]["time_s"]) / 3600.0],
        [0.1; 2],
    );
    assert!(has_warning(&result, "sign_undecided"));

    assert_eq!(desk.json("predict model.json power.csv --soc0 0.9")["stopped"]["reason"], "empty");
    assert_eq!(
        desk.json("predict model.json power.csv --soc0 0.5 --discharge negative --max-voltage 4.1")["stopped"]["reason"],
        "max_voltage"
    );
    desk.write("much.csv", steady("power_w", 1800.0));
    assert_eq!(desk.json("predict model.json much.csv --soc0 0.9")["stopped"]["reason"], "power");
    desk.refuses("predict model.json power.csv", "--soc0");
    desk.refuses("predict model.json power.csv --soc0 0.9 --min-voltage 4 --max-voltage 3", "below --max-voltage");
}

#[test]
fn a_current_stops_at_a_limit_and_without_one_is_warned_of() {
    let desk = desk_with_resistor();
    desk.write("one_c.csv", steady("current_a", 60.0));
    let line = "predict model.json one_c.csv --soc0 1 --discharge positive";
    // 4.18 - 0.12 V falls by 1 V in an hour.
    assert!(
        (number(&desk.json(&format!("{line} --min-voltage 3.3"))["stopped"]["time_s"]) - 0.76 * 3600.0).abs() < 2.0
    );
    let unlimited = desk.json(line);
    assert!(unlimited["samples"] == 5000 && unlimited["warnings"].to_string().contains("--min-voltage"));
}
