//! A program against what release 8e70ce9 added to the Rust interface, beyond its examples. Never change it.

use std::collections::BTreeMap;

use ecmfit::model::{
    Complex64, Conditions, Discretisation, Impedance, Ladder, Magnitudes, NonlinearElement, Parameter, Phasor, Real,
};
use ecmfit::solver::{Counts, Record, Summary, Termination};
use ecmfit::{
    Calibration, ColumnInfo, Config, ConfigBuilder, ConfigError, Dependence, Discharge, Error, Estimator, Extent,
    FitError, Interval, LeftOut, Level, Log, LogError, LogScore, Logger, Loss, Model, ModelParameter, Outlier, Pack,
    Referred, Relaxation, Report, Result, SolverResult, SolverScore, Status, Suite, SuiteProblem, Track, TrackRow,
    Trend, Warning,
};

const R0_OHM: f64 = 1.4e-3;

fn shareable<T: Clone + Send + Sync + 'static>() {}

fn is_error<T: std::error::Error + Into<Error>>() {}

fn is_near(value: f64, truth: f64, tolerance: f64) -> bool {
    (value / truth - 1.0).abs() < tolerance
}

fn known_cell() -> ConfigBuilder {
    Config::builder().ocv_curve([(0.0, 3.18), (1.0, 4.18)]).capacity_ah(60.0).soc0(0.55)
}

fn cell_in_changing_weather() -> ConfigBuilder {
    known_cell()
        .set("synth.droop_w_per_hz", "1500")
        .set("synth.activation_kj_mol", "{ R0 = 20, CPE1.Q = 30 }")
        .set("synth.temperature_swing_c", "10")
        .set("synth.temperature_period", "5h")
}

#[test]
fn types_keep_their_traits() {
    shareable::<(Calibration, Dependence, Interval, LogScore, ConfigBuilder, ConfigError, FitError, LogError)>();
    shareable::<(Discharge, Level, Logger, Loss, Relaxation, LeftOut, ModelParameter, Conditions, Counts)>();
    shareable::<(Suite, SuiteProblem, SolverScore, Pack, Referred, Status, Trend)>();
    is_error::<ConfigError>();
    is_error::<FitError>();
    is_error::<LogError>();
    let _: fn(&mut Summary, Counts) = Summary::add_work;
    let _: fn(&Summary) -> Counts = |summary| summary.counts;
}

#[test]
fn enums_keep_their_variants() {
    let _ = [Discharge::Positive, Discharge::Negative];
    let _ = [Loss::Spikes, Loss::Squares, Loss::Huber];
    let _ = [Level::Note, Level::Warning];
    let _ = [Discretisation::Hold, Discretisation::Linear, Discretisation::Euler, Discretisation::Mean];
    let statuses = [
        (Status::Ok, "ok"),
        (Status::Partial, "partial"),
        (Status::NotIdentified, "not_identified"),
        (Status::NotConverged, "not_converged"),
        (Status::NoExcitation, "no_excitation"),
        (Status::NoVoltage, "no_voltage"),
        (Status::TooFewSamples, "too_few_samples"),
        (Status::SignUnknown, "sign_unknown"),
        (Status::CellsDisagree, "cells_disagree"),
    ];
    for (status, name) in statuses {
        assert_eq!(status.as_str(), name);
    }
}

#[test]
fn a_built_config_fits_a_log() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let ocv_path = folder.path().join("ocv.csv");
    std::fs::write(&ocv_path, "soc,ocv\n0,3.18\n0.5,3.68\n1,4.18\n").unwrap();
    let config = ConfigBuilder::from(Config::default())
        .circuit("R0-CPE1")
        .discretisation(Discretisation::Hold)
        .ocv_file(&ocv_path)
        .capacity_ah(60.0)
        .soc0(0.55)
        .discharge(Discharge::Positive)
        .from_s(60.0)
        .until_s(9000.0)
        .loss(Loss::Huber)
        .starts(2)
        .bounds("CPE1.Q", 1e3..=1e5)
        .fixed("CPE1.phi", 0.52)
        .start("R0", 1e-3)
        .solver("trust-region")
        .build()?;
    let estimator = Estimator::new(config);
    let log = estimator.read(&Estimator::default().synth()?.log)?;
    let estimate = estimator.try_fit(&log)?;
    let _: [Option<f64>; 2] = [estimate.capacity_ah, estimate.capacity_ah_se];

    let termination: Termination = estimate.solver.termination();
    assert!(termination.is_converged());
    let counts: Counts = estimate.solver.counts;
    let _: [usize; 3] = [counts.residuals, counts.jacobians, counts.hessians];
    let _: &String = &estimate.solver.message;
    let _: &Vec<Record> = &estimate.solver.history;

    let logger: &Logger = &estimate.logger;
    assert!(matches!(logger.current_between_rows, Discretisation::Hold));
    let _: [f64; 3] = [logger.delay_s, logger.voltage_smoothing_s, logger.current_smoothing_s];
    let _: [Option<f64>; 2] = [logger.voltage_refresh_s, logger.current_refresh_s];
    let _: [Option<f64>; 2] = [logger.voltage_deadband_v, logger.current_deadband_a];
    let _: [usize; 3] = [logger.stale_voltages, logger.stale_currents, logger.false_zeros];
    let _: bool = logger.noisy_current;
    let _: &Vec<String> = &logger.findings;

    let relaxation: Relaxation = estimate.relaxation(&log)?;
    for column in [&relaxation.density_ohm, &relaxation.low_ohm, &relaxation.high_ohm, &relaxation.circuit_ohm] {
        assert_eq!(column.len(), relaxation.tau_s.len());
    }
    assert!(relaxation.resistance_ohm(0.01) > 0.0);
    assert_eq!(relaxation.columns()[0].0, "tau_s");
    relaxation.write_csv(folder.path().join("relaxation.csv"))?;

    let model: Model = estimate.model()?;
    let r0: ModelParameter = model.parameter("R0", 0.5).unwrap();
    assert!(r0.identified && is_near(r0.value, R0_OHM, 0.03));
    assert_eq!([r0.name, r0.unit], ["R0", "ohm"]);
    assert!(r0.std_error > 0.0 && r0.soc_range[0] < r0.soc_range[1]);
    assert_eq!(model.parameters().len(), 3);
    assert!(is_near(model.ocv_v(0.52), 3.7, 0.01));
    assert!(is_near(model.capacity_ah(), 60.0, 1e-9));
    let _: &[Warning] = model.warnings();
    Ok(())
}

#[test]
fn errors_can_be_matched_on() -> Result<()> {
    let unknown = Config::builder().set("cell.no_such_key", "60").build();
    assert!(matches!(unknown, Err(ConfigError::UnknownKey { key, .. }) if key == "cell.no_such_key"));
    let negative = Config::builder().window_s(-1.0).build();
    assert!(matches!(negative, Err(ConfigError::InvalidValue { key, message, .. }) if message.contains(&key)));

    let pack = |time_s: Vec<f64>, name: &str, voltage_v: Vec<f64>| {
        let rows = time_s.len();
        Log::with_cells(time_s, vec![1.0; rows], [("a", vec![3.7; rows]), (name, voltage_v)])
    };
    let unequal = pack(vec![0.0, 1.0], "b", vec![3.7]);
    assert!(matches!(unequal, Err(LogError::UnequalLengths { times: 2, currents: 2, voltages: 1, .. })));
    let short = pack(vec![0.0], "b", vec![3.7]);
    assert!(matches!(short, Err(LogError::TooShort(1))));
    let infinite = pack(vec![0.0, 1.0], "b", vec![3.7, f64::INFINITY]);
    assert!(matches!(infinite, Err(LogError::NotFinite(1))));
    let unsorted = pack(vec![1.0, 0.0], "b", vec![3.7; 2]);
    assert!(matches!(unsorted, Err(LogError::TimeNotIncreasing { sample: 1, time_s: ..0.5, before_s: 0.5.., .. })));
    let same_name = pack(vec![0.0, 1.0], "a", vec![3.7; 2]);
    assert!(matches!(same_name, Err(LogError::SameName(name)) if name == "a"));

    let estimator = Estimator::default();
    let log = estimator.synth()?.log;
    let time_s = log.time_s().to_vec();
    let current_a = log.current_a().to_vec();
    let voltage_v = log.cells().next().unwrap().1.to_vec();
    let rows = time_s.len();
    let at_rest = Log::new(time_s.clone(), vec![0.0; rows], voltage_v.clone())?;
    assert!(matches!(estimator.try_fit(&at_rest), Err(FitError::AtRest)));
    let constant = Log::new(time_s.clone(), vec![2.0; rows], voltage_v.clone())?;
    assert!(matches!(estimator.try_fit(&constant), Err(FitError::ConstantCurrent { current_a: 1.9..2.1, .. })));
    let mut sparse_v = vec![f64::NAN; rows];
    let no_voltage = Log::new(time_s.clone(), current_a.clone(), sparse_v.clone())?;
    assert!(matches!(estimator.try_fit(&no_voltage), Err(FitError::NoVoltage(_))));
    sparse_v[..3].fill(3.7);
    let sparse = Log::with_cells(time_s.clone(), current_a.clone(), [("a", sparse_v)])?;
    assert!(matches!(estimator.try_fit(&sparse), Err(FitError::TooFewVoltages { cell, found: 3, .. }) if cell == "a"));
    let two_cells = Log::with_cells(time_s, current_a, [("a", voltage_v.clone()), ("b", voltage_v)])?;
    assert!(matches!(estimator.try_fit(&two_cells), Err(FitError::SeveralCells { cells: 2, .. })));
    let two_rows = Log::new(vec![0.0, 1.0], vec![1.0; 2], vec![3.7; 2])?;
    assert!(matches!(estimator.try_fit(&two_rows), Err(FitError::TooFewSamples(_))));
    let unknown_element = Estimator::new(Config::builder().circuit("R0-Unknown1").build()?);
    assert!(matches!(unknown_element.try_fit(&log), Err(FitError::Settings(_))));
    let _: fn(String) -> FitError = FitError::SignUnknown;
    Ok(())
}

#[test]
fn a_calibration_gives_a_model() -> Result<()> {
    let settings = cell_in_changing_weather()
        .set("synth.duration", "12h")
        .set("synth.hysteresis_v", "0.01")
        .set("export.to", "table");
    let estimator = Estimator::new(settings.clone().build()?);
    let logs = [estimator.synth()?.log];
    let validation = [Estimator::new(settings.set("synth.seed", "2").build()?).synth()?.log];
    let calibration: Calibration = estimator.calibrate(&logs, &validation)?;
    assert!(calibration.converged && calibration.passes > 0);
    assert!(calibration.rmse_v < 3e-3 && calibration.cross_validated_rmse_v > 0.0);
    assert_eq!(calibration.solver, "trust-region");
    assert_eq!(calibration.warnings(), calibration.warnings);
    assert!(calibration.to_json().contains("cross_validated_rmse_v"));
    assert!(!calibration.to_string().is_empty());
    assert!(calibration.html()?.as_str().contains("<svg"));

    for scores in [&calibration.logs, &calibration.validation] {
        let score: &LogScore = &scores[0];
        assert!(score.samples > 0 && score.rmse_v < score.max_error_v);
        assert!(score.soc[0] < score.soc[1]);
        let _: &String = &score.name;
        let _: [f64; 2] = score.temperature_c.unwrap();
    }
    for name in ["soc", "temperature", "current", "hysteresis"] {
        let dependence: &Dependence = &calibration.dependences[name];
        assert!(dependence.used || dependence.note.is_some());
    }
    let energy: Interval = calibration.activation_kj_mol["instant"];
    assert!(energy.ci95[0] < energy.value && energy.value < energy.ci95[1]);
    let _: [Option<Interval>; 2] = [calibration.hysteresis_v, calibration.hysteresis_soc];

    let model: Model = calibration.model()?;
    assert_eq!(model.circuit(), calibration.circuit);
    let left_out: LeftOut = estimator.export(&model)?.left_out.unwrap();
    let _: Vec<String> = left_out.effects;
    let _: Option<f64> = left_out.rms_error_v;
    let _: f64 = left_out.max_error_v;
    Ok(())
}

#[test]
fn a_track_has_trends_at_a_reference_temperature() -> Result<()> {
    let config = cell_in_changing_weather()
        .set("synth.duration", "2d")
        .set("synth.temperature_period", "15h")
        .set("synth.ageing.R0", "1.3")
        .window_s(10_800.0)
        .step_s(10_800.0)
        .build()?;
    let estimator = Estimator::new(config);
    let log = estimator.synth()?.log;
    assert_eq!(log.temperature_c().unwrap().len(), log.time_s().len());
    let track: Track = estimator.track(&log)?;
    assert!(!track.verdict.is_empty());
    assert!(is_near(track.reference_temperature_c.unwrap(), 25.0, 1e-9));
    assert!(is_near(track.activation_kj_mol["R0"].value, 20.0, 0.3));
    let _: &BTreeMap<String, Logger> = &track.logger;
    let _: &Vec<Outlier> = &track.drifting;

    let trend: &Trend = track.trends.iter().find(|trend| trend.parameter == "R0").unwrap();
    assert_eq!(trend.cell, track.cells[0]);
    assert!(is_near(trend.change_pct, 30.0, 0.3));
    assert!(trend.ci95[0] < trend.ci95[1]);

    let row: &TrackRow = &track.rows[0];
    assert_eq!(row.status().as_str(), row.status);
    let referred: &Referred = row.parameter_ref("R0").unwrap();
    assert_eq!(referred.name, row.parameters_ref[0].name);
    assert!(is_near(referred.value, R0_OHM, 0.1) && referred.std_error > 0.0);
    let _: &Option<String> = &row.start_time;
    let _: [Option<f64>; 3] = [row.temperature_c, row.capacity_ah, row.capacity_ah_se];

    let by_soc = Estimator::new(known_cell().soc_step(0.1).build()?);
    by_soc.check_track()
}

#[test]
fn a_pack_is_inspected_and_tracked() -> Result<()> {
    let config = Config::builder()
        .window_s(10_800.0)
        .set("synth.cells", "8")
        .set("synth.outlier", "{ cell = 2, factor.R0 = 1.5 }")
        .set("synth.temperature_c", "20")
        .build()?;
    let estimator = Estimator::new(config);
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("pack.csv");
    estimator.synth()?.log.write_csv(&path)?;

    let inspection = estimator.inspect(&path)?;
    let temperature_c: Extent = inspection.temperature_c.unwrap();
    assert!(is_near(temperature_c.max, 20.0, 0.1));
    let _: Vec<String> = inspection.batteries;
    let _: Vec<ColumnInfo> = inspection.columns.temperature;

    let track = estimator.track(&path)?;
    let _: Option<f64> = track.outliers[0].deviation_v;
    let note = track.warnings.iter().find(|warning| warning.code == "ocv_estimated").unwrap();
    assert_eq!(note.level, Level::Note);
    let pack: Pack = track.pack.unwrap();
    let _: Vec<TrackRow> = pack.rows;
    let _: Vec<Trend> = pack.trends;
    let _: [Option<f64>; 2] = [pack.cells_in_series, pack.cells_over_pack];
    Ok(())
}

#[test]
fn solvers_are_scored_on_the_suite() -> Result<()> {
    let config = Config::builder().set("compare.solvers", "['trust-region']").set("study.runs", "2").build()?;
    let estimator = Estimator::new(config);
    let suite: Suite = estimator.compare_suite()?;
    assert_eq!(suite.warnings(), suite.warnings);
    assert!(suite.html()?.as_str().contains("trust-region"));
    let score: &SolverScore = &suite.solvers[0];
    assert_eq!(score.name, "trust-region");
    let _: [usize; 4] = [score.solved, score.false_minima, score.failed, score.fastest];
    let _: [f64; 2] = [score.time_ratio, score.work_ratio];

    let problem: &SuiteProblem = &suite.problems[0];
    let _: [&String; 2] = [&problem.name, &problem.circuit];
    let result: &SolverResult = &problem.solvers[0];
    assert_eq!(result.termination().as_str(), result.termination);
    let _: Counts = result.counts;
    let _: f64 = result.solver_seconds;
    let _: bool = result.found_best;
    let _: &String = &result.message;
    let _: &Vec<Record> = &result.history;

    let study = estimator.study()?;
    assert_eq!(study.parameters[0].errors_pct.len(), 2);
    Ok(())
}

/// A resistor and a capacitor in parallel, which states its own ladder.
struct Branch;

impl Impedance for Branch {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        vec![Parameter::positive("R", "ohm", magnitudes.resistance_ohm), Parameter::time_constant("tau", magnitudes)]
    }

    fn impedance<D: Real>(&self, parameters: &[Phasor<D>], s: Phasor<D>) -> Phasor<D> {
        parameters[0] * (s * parameters[1] + 1.0).recip()
    }

    fn ladder<D: Real>(&self, parameters: &[D], ladder: &mut Ladder<D>) {
        ladder.add_branch(parameters[0], parameters[1]);
    }
}

/// A resistance in proportion to the depth of discharge and to the distance from 25 C.
struct ColdResistance;

impl NonlinearElement for ColdResistance {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        vec![Parameter::positive("k", "ohm", 0.01 * magnitudes.resistance_ohm)]
    }

    fn initial_state<D: Real>(&self, _: &[D]) -> Vec<D> {
        Vec::new()
    }

    fn step_under<D: Real>(&self, _: &[D], _: &mut [D], _: Conditions, _: f64) {}

    fn drop_under<D: Real>(&self, parameters: &[D], _: &[D], conditions: Conditions) -> D {
        let depth = 1.0 - conditions.soc.unwrap();
        let cooling_c = 25.0 - conditions.temperature_c.unwrap();
        parameters[0] * conditions.current_a * depth * cooling_c
    }
}

#[test]
fn custom_elements_are_recovered() -> Result<()> {
    let config = known_cell()
        .circuit("R0-Branch1-Cold1")
        .set("synth.truth", "{ R0 = 1.4e-3, Branch1.R = 1e-3, Branch1.tau = 60, Cold1 = 1e-4 }")
        .set("synth.warming_c", "-20")
        .set("synth.noise", "false")
        .build()?;
    let estimator =
        Estimator::new(config).with_impedance("Branch", Branch).with_nonlinear_element("Cold", ColdResistance);
    let estimate = estimator.demo()?.estimate;
    assert!(is_near(estimate.parameter("Branch1.tau").unwrap().value, 60.0, 0.05));
    assert!(is_near(estimate.parameter("Cold1").unwrap().value, 1e-4, 0.05));
    Ok(())
}

#[test]
fn a_phasor_keeps_its_functions() {
    let x: Phasor<f64> = Phasor::from(0.5);
    let identities =
        [(x.ln().exp(), x), (x.pow(0.5), x.sqrt()), (x.sinh() / x.cosh(), x.tanh()), (x.coth(), x.tanh().recip())];
    for (left, right) in identities {
        let difference: Complex64 = (left - right).value();
        assert!(difference.norm() < 1e-12);
    }
}
