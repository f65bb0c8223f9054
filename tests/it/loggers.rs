//! Right answers through loggers: simulated ones, and those of the outside data.

use ecmfit::model::Discretisation;
use ecmfit::{Estimate, Log, Logger};
use serde_json::Value;

use crate::field::assert_honest;
use crate::support::*;

/// A converter with a clock of its own, as in the field.
const FREE_RUNNING: [&str; 3] = ["synth.switching=between-rows", "synth.converter_lag_s=0.4", "synth.warm_up=1h"];

fn log_through(logger: &[&str]) -> Log {
    let logger: Vec<String> = logger.iter().map(|setting| format!("synth.logger.{setting}")).collect();
    let logger: Vec<&str> = logger.iter().map(String::as_str).collect();
    estimator("field", &[&FREE_RUNNING[..], &["synth.duration=12h"], &logger].concat()).synth().unwrap().log
}

/// Half a day through a logger gives honest values, nearly as good as a clean log's.
#[track_caller]
fn found_in(log: &Log) -> Logger {
    let estimate = estimator("", &[]).fit(log).unwrap();
    assert_honest(&estimate, 3.5, [1.5, 10.0, 3.5]);
    estimate.logger
}

fn with_current(log: &Log, current_a: impl Fn(usize, f64) -> f64) -> Log {
    let current_a = log.current_a().iter().enumerate().map(|(k, &logged)| current_a(k, logged)).collect();
    Log::new(log.time_s().to_vec(), current_a, log.cells().next().unwrap().1.to_vec()).unwrap()
}

#[test]
fn a_delay_of_either_sign_is_found_and_told() {
    for (delay_s, words) in [
        (0.6, "the voltage is 0."),
        (-0.3, "the current is 0."),
        (-2.0, "the current is 2 s late"),
        (25.0, "the voltage is 25 s late"),
    ] {
        let logger = found_in(&log_through(&[&format!("delay_s={delay_s}")]));
        assert!((logger.delay_s - delay_s).abs() < 0.1 && logger.findings[0].starts_with(words), "{logger:?}");
        assert!(logger.voltage_smoothing_s + logger.current_smoothing_s <= 0.0, "{logger:?}");
    }
}

#[test]
fn a_smoothing_of_either_channel_is_found() {
    for tau_s in [1.0, 6.0] {
        let logger = found_in(&log_through(&[&format!("voltage_smoothing_s={tau_s}")]));
        assert_within_pct([logger.voltage_smoothing_s], [tau_s], [15.0]);
    }
    assert_within_pct([found_in(&log_through(&["current_smoothing_s=2"])).current_smoothing_s], [2.0], [15.0]);
}

#[test]
fn a_day_tells_what_the_current_does_between_rows() {
    let day = ["synth.duration=1d", "synth.warm_up=1h"];
    for (setting, rule) in
        [("synth.logger.means=false", Discretisation::Hold), ("synth.logger.means=true", Discretisation::Linear)]
    {
        let logger = found_in(&estimator("field", &[&day[..], &[setting]].concat()).synth().unwrap().log);
        assert!(logger.current_between_rows == rule && logger.findings.len() == 1, "{logger:?}");
    }
}

#[test]
fn a_cycler_that_writes_each_row_at_the_end_of_its_step_is_recognised() {
    // Pulses of 20 A, logged every second, between rests that are logged every 10 s. The drop is the closed form.
    let edges =
        (0..12).map(|k| (f64::from(300 * (k / 2) + 100 + 30 * (k % 2)), if k % 4 % 3 == 0 { 20.0 } else { -20.0 }));
    let time_s: Vec<f64> =
        (0..1800).filter(|k| (100..160).contains(&(k % 300)) || k % 10 == 0).map(f64::from).collect();
    let before = |time_s: f64| edges.clone().filter(move |&(edge_s, _)| edge_s < time_s);
    let current_a: Vec<f64> = time_s.iter().map(|&time_s| before(time_s).map(|(_, step_a)| step_a).sum()).collect();
    // Gamma(3/2) = sqrt(pi) / 2.
    let step_ohm = |since_s: f64| 1e-3 + since_s.sqrt() / (1e4 * std::f64::consts::PI.sqrt() / 2.0);
    let drop_v = |time_s: f64| before(time_s).map(|(edge_s, step_a)| step_a * step_ohm(time_s - edge_s)).sum::<f64>();
    let voltage_v = time_s.iter().map(|&time_s| (1e4 * (3.7 - drop_v(time_s))).round() / 1e4).collect();
    let estimate = estimator("", &[]).fit(&Log::new(time_s.clone(), current_a, voltage_v).unwrap()).unwrap();
    assert_eq!(estimate.logger.current_between_rows, Discretisation::Mean);
    assert_within_pct(values(&estimate), [1e-3, 1e4, 0.5], [0.5, 2.0, 1.0]);
}

#[test]
fn stale_readings_are_counted_and_left_out() {
    let logger = found_in(&log_through(&["voltage_refresh_s=4", "delay_s=1"]));
    assert_within_pct(
        [logger.voltage_refresh_s.unwrap(), logger.stale_voltages as f64],
        [4.0, 0.75 * 43_200.0],
        [0.5; 2],
    );
    let logger = found_in(&log_through(&["current_refresh_s=3"]));
    assert_within_pct([logger.current_refresh_s.unwrap(), logger.stale_currents as f64], [3.0, 28_800.0], [0.5; 2]);
    let logger = found_in(&log_through(&["voltage_deadband_v=0.003", "current_deadband_a=0.2"]));
    assert_within_pct([logger.voltage_deadband_v.unwrap(), logger.current_deadband_a.unwrap()], [0.003, 0.2], [1.0; 2]);
}

#[test]
fn a_converter_that_holds_its_current_hides_no_fault_of_the_logger() {
    // This plant's current changes every 2 s, on the logger's clock.
    for seed in 1..=4 {
        let found_with = |fault: &str| {
            let plant = ["synth.duration=6h", "synth.warm_up=1h", &format!("synth.seed={seed}"), fault];
            estimator("", &[]).fit(&estimator("field", &plant).synth().unwrap().log).unwrap().logger
        };
        assert_within_pct([found_with("synth.logger.current_refresh_s=4").current_refresh_s.unwrap()], [4.0], [0.5]);
        let banded = found_with("synth.logger.current_deadband_a=0.2");
        assert_within_pct([banded.current_deadband_a.unwrap()], [0.2], [1.0]);
        let exact = found_with("synth.noise=false");
        assert_eq!(banded.current_between_rows, Discretisation::Hold, "{banded:?}");
        assert!(banded.current_refresh_s.is_none() && exact.stale_currents == 0, "{banded:?} {exact:?}");
    }
}

#[test]
fn a_deadband_does_not_make_a_held_current_linear() {
    // Three hours barely tell the two apart, so it is what else the log shows that decides.
    for seed in 1..=8 {
        let seed = format!("synth.seed={seed}");
        let plant = ["synth.duration=3h", "synth.warm_up=1h", "synth.logger.current_deadband_a=0.2", &seed];
        let logger = estimator("", &[]).fit(&estimator("field", &plant).synth().unwrap().log).unwrap().logger;
        assert!(logger.current_deadband_a.is_some(), "{seed}: {logger:?}");
        assert_eq!(logger.current_between_rows, Discretisation::Hold, "{seed}: {logger:?}");
    }
}

#[test]
fn a_current_that_is_really_held_is_not_taken_for_stale() {
    // Unrelated levels into a resistor and an RC pair as large, whose relaxation goes the way of the next step.
    let ohms = 1e-3;
    let kept = (-1.0 / 20.0_f64).exp();
    for held_rows in [2, 4, 8, 32] {
        let current_a: Vec<f64> = (0..9600).map(|k| 10.0 * f64::from(k / held_rows).powi(2).sin()).collect();
        let mut voltage_v = Vec::new();
        let mut branch_a = 0.0;
        for (k, current) in current_a.iter().enumerate() {
            voltage_v.push(3.7 - ohms * (current + branch_a) + 2e-4 * (0.7 * (k as f64).powi(2)).sin());
            branch_a = kept * branch_a + (1.0 - kept) * current;
        }
        let log = Log::new((0..9600).map(f64::from).collect(), current_a, voltage_v).unwrap();
        let estimate = estimator("", &["model.circuit=R0-p(R1,C1)"]).fit(&log).unwrap();
        assert_eq!(estimate.logger.stale_currents, 0, "{held_rows}: {:?}", estimate.logger);
        assert_within_pct([0, 1, 2].map(|k| estimate.parameters[k].value), [ohms, ohms, 20.0 / ohms], [1.0; 3]);
    }
}

#[test]
fn false_zeros_are_bridged_and_true_ones_are_kept() {
    let logger = found_in(&log_through(&["current_zero_rate=0.05"]));
    assert_within_pct([logger.false_zeros as f64], [0.05 * 43_200.0], [10.0]);
    assert!(found_in(&log_through(&["current_dead_zone_a=0.5"])).false_zeros > 1000);

    // A load that really pauses for a row, or holds for five, is no fault of the logger. The cell is one resistor here.
    let clean = log_through(&[]);
    let paused = with_current(&clean, |k, _| if k % 47 == 3 { 0.0 } else { clean.current_a()[k - k % 5] });
    let noise_v = |k: usize| 1e-4 * (k as f64).powi(2).sin();
    let voltage_v =
        paused.current_a().iter().enumerate().map(|(k, current)| 3.7 - 2e-3 * current + noise_v(k)).collect();
    let log = Log::new(paused.time_s().to_vec(), paused.current_a().to_vec(), voltage_v).unwrap();
    let estimate = estimator("", &["model.circuit=R0"]).fit(&log).unwrap();
    assert!(estimate.fit.samples == 43_200 && estimate.logger.findings.len() == 1, "{:?}", estimate.logger);
    assert_within_pct([estimate.parameters[0].value], [2e-3], [0.1]);
}

#[test]
fn each_part_can_be_stated_or_switched_off() {
    let log = log_through(&["delay_s=2", "voltage_refresh_s=3"]);
    let fit = |settings: &[&str]| estimator("", settings).fit(&log).unwrap();
    let stated = fit(&["logger={find=false,delay_s=2,voltage_refresh_s=3}", "model.discretisation=linear"]);
    assert_honest(&stated, 3.0, [1.0, 6.0, 2.0]);
    assert!(stated.logger.findings[0] == "the voltage is 2 s late" && estimate_warns(&stated, "voltage_lags"));
    assert_within_pct([fit(&["logger.delay_s=2"]).logger.voltage_refresh_s.unwrap()], [3.0], [0.5]);
    assert_eq!(fit(&["logger.voltage_refresh_s=0"]).logger.stale_voltages, 0);
    let blind = fit(&["logger.find=false"]);
    assert!(blind.logger.findings.len() == 1 && errors_pct(values(&blind), TRUTH)[0] > 20.0);

    let smoothed = log_through(&["voltage_smoothing_s=3"]);
    assert_honest(&estimator("", &["logger.voltage_smoothing_s=3"]).fit(&smoothed).unwrap(), 3.5, [1.5, 10.0, 3.5]);
    let refusal = |settings: &[&str]| estimator("", settings).fit(&log).unwrap_err().to_string();
    assert!(refusal(&["logger.delay_s=1e9"]).contains("longer than the log"));
    assert!(refusal(&["logger.voltage_smoothing_s=10min"]).contains("data.average_s"));
    assert!(refusal(&["logger.find=true", "model.ladder=valsa"]).contains("model.ladder"));
}

#[test]
fn the_guard_widens_an_interval_that_a_fault_would_leave_wrong() {
    // The logger is switched off, so that the delay is a fault which nothing models.
    let log = log_through(&["delay_s=0.2"]);
    let fit = |guard: &str| estimator("", &["logger.find=false", guard]).fit(&log).unwrap();
    let sigmas = |estimate: &Estimate| {
        (estimate.parameters[1].value / TRUTH[1]).ln().abs() * estimate.parameters[1].value
            / estimate.parameters[1].std_error
    };
    let unguarded = fit("fit.guard=false");
    let guarded = fit("fit.guard=true");
    assert!(sigmas(&unguarded) > 4.0 && !estimate_warns(&unguarded, "refits_disagree"), "{}", sigmas(&unguarded));
    assert!(sigmas(&guarded) < 4.0 && estimate_warns(&guarded, "refits_disagree"), "{}", sigmas(&guarded));

    // A sensor whose gain jumps by a tenth halfway.
    let jumped = with_current(&log_through(&[]), |k, current| if k < 21_600 { current } else { 1.1 * current });
    let estimate = estimator("", &[]).fit(&jumped).unwrap();
    assert!(
        estimate.warnings.iter().any(|warning| warning.message.contains("earlier and later parts")),
        "{estimate:?}"
    );
}

#[test]
fn weights_by_time_scale_keep_a_slow_misfit_from_deciding() {
    let clean = estimator("field", &["synth.duration=12h"]).synth().unwrap().log;
    let wander_v = |k: usize| 5e-3 * ((k as f64 / 170.0).sin() + (k as f64 / 410.0).sin());
    let voltage_v =
        clean.cells().next().unwrap().1.iter().enumerate().map(|(k, voltage)| voltage + wander_v(k)).collect();
    let log = Log::new(clean.time_s().to_vec(), clean.current_a().to_vec(), voltage_v).unwrap();
    let error = |weighting: &str| errors_pct(values(&estimator("", &[weighting]).fit(&log).unwrap()), TRUTH)[0];
    assert!(
        error("fit.weighting=time-scale") < 2.0 && error("fit.weighting=none") > 6.0,
        "{} {}",
        error("fit.weighting=time-scale"),
        error("fit.weighting=none")
    );
}

#[test]
fn intervals_cover_the_truth_through_a_logger() {
    for fault in [
        "synth.current_noise_a=0.1",
        "synth.switching=between-rows",
        "synth.logger.delay_s=-1",
        "synth.logger.voltage_smoothing_s=2",
    ] {
        let study = estimator("field", &["study.runs=100", "synth.warm_up=1h", fault]).study().unwrap();
        for parameter in study.parameters {
            // Two standard errors below 92 %.
            assert!(
                study.failed == 0 && parameter.unidentified <= 2 && parameter.coverage95 >= 0.86,
                "{fault}: {parameter:?}"
            );
        }
    }
}

#[test]
fn intervals_cover_the_charge_that_a_stale_current_hides_over_days() {
    // What is hidden is the same in every run of one plant, so each log has a plant of its own.
    const PLANTS: usize = 40;
    let mut covered = [0; 3];
    for seed in 1..=PLANTS {
        let plant = ["synth.duration=3d", "synth.logger.current_refresh_s=10", &format!("synth.seed={seed}")];
        let estimate = estimator("", &[]).fit(&estimator("field", &plant).synth().unwrap().log).unwrap();
        for ((parameter, truth), covered) in estimate.parameters.iter().zip(TRUTH).zip(&mut covered) {
            let [low, high] = parameter.ci95;
            *covered += usize::from(parameter.identified && (low..high).contains(&truth));
        }
    }
    // 90 %, less a standard error.
    assert!(covered.iter().all(|&covered| covered >= 34), "{covered:?} of {PLANTS}");
}

#[test]
fn a_track_settles_each_cells_logger_once() {
    let desk = Desk::new();
    let plant = FREE_RUNNING.map(|setting| format!("--set {setting}")).join(" ");
    desk.ok(&format!(
        "synth --cells 2 --duration 12h --out pack.csv --set synth.spread=0 --set synth.logger.delay_s=0.5 {plant}"
    ));
    // The second cell is read three rows later still.
    let pack = columns(&desk.read("pack.csv"));
    let row = |k: usize| format!("{},{},{},{}\n", pack[0][k], pack[1][k], pack[2][k], pack[3][k - 3]);
    let text = "time_s,current_a,cell_1_v,cell_2_v\n".to_owned() + &(3..43_200).map(row).collect::<String>();
    desk.write("late.csv", &text);
    let fed = desk.command("track - --window 3h --json").write_stdin(text).output().unwrap().stdout;
    for track in [desk.json("track late.csv --window 3h"), serde_json::from_slice(&fed).unwrap()] {
        let delays_s = ["cell_1_v", "cell_2_v"].map(|cell| number(&track["logger"][cell]["delay_s"]));
        assert!((delays_s[0] - 0.5).abs() < 0.1 && (delays_s[1] - 3.5).abs() < 0.1, "{delays_s:?}");
        assert_eq!(track["rows"].as_array().unwrap().len(), 8);
        track["rows"]
            .as_array()
            .unwrap()
            .iter()
            .for_each(|row| assert!(row["status"] == "ok" && is_honest(row), "{row}"));
    }
    assert!(desk.ok("track late.csv --window 3h --out table.csv").contains("s late (1 of 2 cells)"));
}

/// No identified parameter is further off than 4 standard errors, or than 1 / 3 / 1 % if that is more.
pub fn is_honest(fit: &Value) -> bool {
    NAMES.iter().zip(TRUTH).zip([0.01, 0.03, 0.01]).all(|((name, truth), share)| {
        let found = &fit["parameters"][name];
        found["identified"] != true
            || (number(&found["value"]) - truth).abs() <= f64::max(4.0 * number(&found["std_error"]), share * truth)
    })
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn a_day_through_each_of_eighteen_loggers_is_honest() {
    let mut errors_of_q = Vec::new();
    for file in std::fs::read_dir(outside("loggers")).unwrap() {
        let name = file.unwrap().file_name().into_string().unwrap();
        let fit: Value =
            serde_json::from_str(&Desk::new().run(&format!("fit $data/loggers/{name} --json")).stdout).unwrap();
        assert!(fit["parameters"].is_object() && is_honest(&fit), "{name}: {fit}");
        if !name.starts_with("sampled-60s") && !name.starts_with("current-dead-zone") {
            assert!(NAMES.iter().all(|parameter| fit["parameters"][parameter]["identified"] == true), "{name}");
            assert_within_pct(json_values(&fit), TRUTH, [2.0, 12.0, 4.0]);
            errors_of_q.push(errors_pct(json_values(&fit), TRUTH)[1]);
        }
    }
    errors_of_q.sort_by(f64::total_cmp);
    assert!(errors_of_q.len() == 16 && errors_of_q[8] <= 3.0, "{errors_of_q:?}");
}
