//! The typed interface gives what the one of keys and strings does.

use ecmfit::model::Discretisation;
use ecmfit::solver::Termination;
use ecmfit::{
    Config, ConfigBuilder, ConfigError, Discharge, Error, Estimator, FitError, Log, LogError, Loss, Model, Report,
    Source, Status,
};

use crate::support::*;

fn typed(builder: ConfigBuilder) -> Estimator {
    Estimator::new(builder.build().unwrap())
}

fn voltage_v(log: &Log) -> Vec<f64> {
    log.cells().next().unwrap().1.to_vec()
}

#[test]
fn the_builder_sets_what_the_keys_do() {
    let builder = Config::builder()
        .circuit("R0-CPE2")
        .discretisation(Discretisation::Linear)
        .ocv_curve([(0.0, 3.18), (1.0, 4.18)])
        .capacity_ah(60.0)
        .soc0(0.55)
        .discharge(Discharge::Positive)
        .from_s(60.0)
        .until_s(3600.0)
        .loss(Loss::Huber)
        .starts(2)
        .bounds("CPE2.Q", 1e3..=f64::INFINITY)
        .fixed("CPE2.phi", 0.52)
        .start("R0", 1e-3)
        .solver("trust-region")
        .window_s(1800.0)
        .step_s(900.0)
        .set("fit.drift", "false");
    let keys = "
        model = { circuit = 'R0-CPE2', discretisation = 'linear' }
        cell = { ocv = [[0, 3.18], [1, 4.18]], capacity_ah = 60, soc0 = 0.55 }
        data = { discharge = 'positive', from_s = 60, until_s = '1h' }
        fit = { loss = 'huber', starts = 2, drift = false }
        track = { window = 1800, step = 900 }
        bounds.CPE2.Q = [1e3, inf]
        fixed.CPE2.phi = 0.52
        start.R0 = 1e-3";
    let log = estimator("", &[]).synth().unwrap().log;
    // A saved model holds every setting, as well as the result.
    let saved =
        |estimator: Estimator| estimator.fit(&estimator.read(&log).unwrap()).unwrap().model().unwrap().to_json();
    assert_eq!(saved(typed(builder)), saved(Estimator::new(Config::from_toml(keys).unwrap())));
    assert_eq!(Config::builder().ocv_file("2").build().unwrap().files(), [std::path::Path::new("2")]);
}

#[test]
fn mistakes_in_settings_and_arrays_can_be_matched_on() {
    let unknown = Config::builder().set("cell.capacity", "60").soc0(0.5).build().unwrap_err();
    assert!(matches!(&unknown, ConfigError::UnknownKey { key, .. } if key == "cell.capacity"));
    assert!(matches!(unknown.into(), Error::Input(message) if message.contains("did you mean `cell.capacity_ah`")));
    let negative = Config::builder().window_s(-1.0).build();
    assert!(matches!(negative, Err(ConfigError::InvalidValue { key, .. }) if key == "track.window"));

    let log = |time_s: &[f64], second: (&str, &[f64])| {
        let cells = [("a", vec![3.7; time_s.len()]), (second.0, second.1.to_vec())];
        Log::with_cells(time_s.to_vec(), vec![1.0; time_s.len()], cells).unwrap_err()
    };
    assert!(matches!(log(&[0.0, 1.0], ("b", &[3.7])), LogError::UnequalLengths { voltages: 1, .. }));
    assert!(matches!(log(&[0.0], ("b", &[3.7])), LogError::TooShort(1)));
    assert!(matches!(log(&[0.0, 1.0], ("b", &[3.7, f64::INFINITY])), LogError::NotFinite(1)));
    assert!(matches!(log(&[0.0, 0.0], ("b", &[3.7; 2])), LogError::TimeNotIncreasing { sample: 1, .. }));
    assert!(matches!(log(&[0.0, 1.0], ("a", &[3.7; 2])), LogError::SameName(name) if name == "a"));
}

#[test]
fn a_failed_fit_says_its_kind_and_keeps_its_old_error() {
    let plain = Estimator::default();
    let log = estimator("", &["synth.duration=10min"]).synth().unwrap().log;
    let with =
        |current_a: Vec<f64>, voltage_v: Vec<f64>| Log::new(log.time_s().to_vec(), current_a, voltage_v).unwrap();
    let mut sparse = vec![f64::NAN; 600];
    sparse[..3].fill(3.7);
    let rows = log.time_s().iter().zip(log.current_a()).map(|(time, current)| format!("{time},{current},3.7\n"));
    let flat = format!("time_s,current_a,voltage_v\n{}", rows.collect::<String>());
    type Test = fn(&FitError) -> bool;
    let cases: [(Log, Test, bool); 7] = [
        (with(vec![0.0; 600], voltage_v(&log)), |error| matches!(error, FitError::AtRest), false),
        (
            with(vec![2.0; 600], voltage_v(&log)),
            |error| matches!(error, FitError::ConstantCurrent { current_a, .. } if (current_a - 2.0).abs() < 1e-9),
            false,
        ),
        (
            with(log.current_a().to_vec(), sparse),
            |error| matches!(error, FitError::TooFewVoltages { found: 3, .. }),
            false,
        ),
        (with(log.current_a().to_vec(), vec![f64::NAN; 600]), |error| matches!(error, FitError::NoVoltage(_)), true),
        (
            Log::new(vec![0.0, 1.0], vec![1.0; 2], vec![3.7; 2]).unwrap(),
            |error| matches!(error, FitError::TooFewSamples(_)),
            true,
        ),
        (
            estimator("", &["synth.cells=3", "synth.duration=60"]).synth().unwrap().log,
            |error| matches!(error, FitError::SeveralCells { cells: 3, .. }),
            true,
        ),
        (
            plain.read(Source::bytes("flat", flat.as_bytes())).unwrap(),
            |error| matches!(error, FitError::SignUnknown(_)),
            true,
        ),
    ];
    for (log, is_expected, is_input) in cases {
        let typed = plain.try_fit(&log).unwrap_err();
        let old = plain.fit(&log).unwrap_err();
        assert!(is_expected(&typed), "{typed:?}");
        assert_eq!((matches!(old, Error::Input(_)), old.to_string()), (is_input, typed.to_string()));
    }
    assert!(matches!(typed(Config::builder().circuit("R0-X1")).try_fit(&log), Err(FitError::Settings(_))));
}

#[test]
fn a_pack_from_arrays_is_tracked_with_a_status_for_each_cell() {
    let log = estimator("", &[]).synth().unwrap().log;
    let cells = [("sound", voltage_v(&log)), ("dead", vec![f64::NAN; 10_800])];
    let pack = Log::with_cells(log.time_s().to_vec(), log.current_a().to_vec(), cells).unwrap();
    let rows = typed(Config::builder().window_s(10_800.0)).track(&pack).unwrap().rows;
    let found: Vec<_> = rows.iter().map(|row| (row.cell.as_str(), row.status(), row.status.as_str())).collect();
    assert_eq!(found, [("sound", Status::Ok, "ok"), ("dead", Status::NoVoltage, "no_voltage")]);
    assert_within_pct([rows[0].parameter("R0").unwrap().value], [TRUTH[0]], [1.5]);
}

#[test]
fn the_solvers_reason_message_and_history_come_with_the_estimate() {
    let estimate = estimator("", &[]).demo().unwrap().estimate;
    let solver = &estimate.solver;
    let history = &estimate.solver.history;
    assert!(solver.termination().is_converged() && solver.termination().as_str() == solver.termination);
    assert!(history.len() > 2 && history.is_sorted_by(|a, b| a.sum_of_squares >= b.sum_of_squares));
    assert_within_pct([history[history.len() - 1].sum_of_squares], [estimate.fit.sum_of_squares], [1e-4]);

    let starved = estimator("", &["solver.options.trust-region.max_evaluations=2", "compare.solvers=['trust-region']"]);
    let demo = starved.demo().unwrap();
    let compared = starved.compare(&demo.log).unwrap().solvers.remove(0);
    assert_eq!([demo.estimate.solver.termination(), compared.termination()], [Termination::BudgetExhausted; 2]);
    assert_eq!([&demo.estimate.solver.message, &compared.message], ["reached the limit of 2 evaluations"; 2]);
    assert!(demo.to_json().contains("reached the limit of 2 evaluations"));
}

#[test]
fn a_model_shows_its_parameters() {
    let model = Model::from_json(include_str!("../fixtures/model-format-1.json")).unwrap();
    let r1 = |soc: f64| model.parameter("R1", soc).unwrap().value;
    assert_within_pct([r1(0.1), r1(0.9), model.ocv_v(0.5), model.capacity_ah()], [1e-3, 2e-3, 3.69, 2.0], [1e-9; 4]);
    assert!(model.parameters().len() == 6 && model.parameter("R9", 0.5).is_none());
}
