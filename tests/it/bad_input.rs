//! Each mistake gets exit 2 and one message that names its cause.

use crate::support::*;

#[test]
fn bad_files_are_refused() {
    let desk = Desk::new();
    desk.write("no-voltage.csv", "time_s,current_a\n0,1\n1,2\n");
    desk.write("word.csv", format!("time_s,current_a,voltage_v\n0,1,3.7\n{}", "1,2..5,3.6\n".repeat(9)));
    desk.write("short.csv", "time_s,current_a,voltage_v\n0,1,3.7\n1,2,3.6\n2,1,3.7\n");
    desk.write("grid.csv", "time_s,frequency_hz\n0,50.01\n1,49.99\n");
    desk.refuses("fit missing.csv", "missing.csv");
    desk.refuses("fit no-voltage.csv", "voltage");
    desk.refuses("fit word.csv", "line 3, column `current_a`");
    desk.refuses("fit short.csv", "too few rows");
    desk.refuses("synth --out log.csv --frequency grid.csv", "too short");
    assert!(!desk.path().join("log.csv").exists());
}

#[test]
fn bad_settings_are_refused() {
    let desk = Desk::new();
    desk.ok("synth --out log.csv --duration 10min");
    desk.write("typo.toml", "[modle]\ncircuit = 'R0'\n");
    desk.write("syntax.toml", "[cell]\nsoc0 = = 1\n");
    let paper = "--config $repo/configs/paper-case1.toml";
    for (flags, cause) in [
        ("--config typo.toml", "did you mean `model.circuit`"),
        ("--config syntax.toml", "syntax.toml: line 2"),
        ("--set cell.capacity=3", "did you mean `cell.capacity_ah`"),
        ("--set bounds.CPE1.fi=[0,1]", "did you mean `CPE1.phi`"),
        ("--set bounds.CPE1.phi=[0.7,0.3]", "crossed bounds"),
        ("--set fixed.CPE1.phi=1.5", "at most 1"),
        ("--set model.ladder=long", "expected `grid` or `valsa`"),
        ("--set model.discretisation=euler", "stability limit"),
        (&format!("{paper} --set valsa.f_max_hz=[0.01,0.32]"), "stability limit"),
        (&format!("{paper} --set valsa.max_branches=100000"), "from 1 to"),
        ("--set fit.ocv_correction=none", "give --ocv"),
        ("--set format=2", "upgrade"),
        ("--set nonsense", "KEY=VALUE"),
        ("--soc0 55", "fraction"),
        ("--capacity -1", "above 0"),
        ("--from 500 --until 100", "before"),
        ("--solver trust-regoin", "did you mean `trust-region`"),
        ("--set solver.options.trust-region.max_evaluation=5", "did you mean `max_evaluations`"),
    ] {
        desk.refuses(&format!("fit log.csv {flags}"), cause);
    }
    desk.refuses(&format!("synth --out x.csv {paper} --set synth.f_max_hz=0.4"), "stability limit");
}

#[test]
fn a_solver_that_gives_up_identifies_nothing() {
    let outcome = Desk::new().run("demo --set solver.options.trust-region.max_evaluations=1 --json");
    assert_eq!(outcome.code, 1);
    assert!(outcome.stdout.contains("budget_exhausted") && !outcome.stdout.contains("\"identified\": true"));
}

#[test]
#[cfg(target_os = "linux")]
fn a_simulation_that_has_no_room_is_refused_and_one_that_has_runs() {
    let desk = Desk::new();
    let capped = |megabytes: u32, line: &str| {
        let script = format!("ulimit -v {}; exec \"$0\" {line} --threads 2", 1000 * megabytes);
        let mut shell = std::process::Command::new("sh");
        let output =
            shell.args(["-c", &script, env!("CARGO_BIN_EXE_ecmfit")]).current_dir(desk.path()).output().unwrap();
        (output.status.code(), String::from_utf8(output.stderr).unwrap())
    };
    for line in ["synth --out log.csv --duration 600d", "study --duration 600d", "synth --out log.csv --cells 5000"] {
        let (code, stderr) = capped(if line.contains("600d") { 2000 } else { 700 }, line);
        assert!(code == Some(2) && stderr.contains("GB of memory"), "{line}: {stderr}");
    }
    assert_eq!(capped(700, "synth --out log.csv --duration 4d"), (Some(0), String::new()));
}

/// What each command that reads a key's section prints, or its error.
fn outcomes(key: &str, config: ecmfit::Config, log: &[u8], model: &ecmfit::Model) -> Vec<ecmfit::Result<String>> {
    let estimator = ecmfit::Estimator::new(config);
    let source = || ecmfit::Source::bytes("log", log);
    let fit = || Ok(estimator.fit(&estimator.read(source())?)?.to_string());
    let predict = || Ok(estimator.predict(model, source())?.to_string());
    let track = || Ok(estimator.track(source())?.to_string());
    let export = || Ok(estimator.export(model)?.text);
    match key.split('.').next().unwrap() {
        "synth" => vec![estimator.synth().map(|synthetic| format!("{:?}", synthetic.log.current_a()))],
        "study" => vec![estimator.study().map(|study| study.to_string())],
        "compare" => vec![estimator.read(source()).and_then(|log| Ok(estimator.compare(&log)?.to_string()))],
        "track" => vec![track()],
        "export" => vec![export()],
        "data" | "cell" | "logger" => vec![fit(), predict(), track(), export()],
        _ => vec![fit()],
    }
}

#[test]
fn no_number_in_any_key_makes_a_panic_or_a_nan() {
    let desk = Desk::new();
    desk.ok("synth --out log.csv --duration 2min");
    let log = desk.read("log.csv").into_bytes();
    let model = ecmfit::Model::from_json(include_str!("../fixtures/model-format-1.json")).unwrap();
    let by_name = ["fixed.R0", "fixed.CPE1.Q", "start.CPE1.Q", "start.CPE1.phi", "synth.truth.R0", "synth.ageing.R0"];
    let base = [
        "synth.duration=2min",
        "study.runs=2",
        "track.window=2min",
        "export.to=spice",
        "compare.solvers=['trust-region']",
    ];
    for key in ecmfit::Config::keys().iter().map(String::as_str).chain(by_name) {
        for value in ["1e300", "1e20", "9000000000000000000", "1e-300", "0", "-1", "-1e300", "inf", "nan"] {
            let mut config = config(if key.starts_with("valsa") { "paper-case1" } else { "" }, &base);
            if config.set(key, value).is_err() {
                continue;
            }
            let run = std::panic::AssertUnwindSafe(|| outcomes(key, config, &log, &model));
            let outcomes = std::panic::catch_unwind(run).unwrap_or_else(|_| panic!("{key}={value} panics"));
            for text in outcomes.into_iter().flatten() {
                assert!(!text.contains("NaN") && !text.contains("inf mV"), "{key}={value}: {text}");
            }
        }
    }
    desk.refuses("fit log.csv --set logger.current_refresh_s=1e20", "`logger.current_refresh_s` is longer");
    desk.refuses("calibrate log.csv --circuit R0-CPE1 --set fixed.R0=1e300", "too far from 1");
}
