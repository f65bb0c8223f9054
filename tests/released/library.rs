//! A program against the Rust interface of release 0.1.0, using what its examples do not. Never change it.

use std::ops::ControlFlow;

use ecmfit::{
    BranchSearch, BranchStep, ColumnInfo, Columns, Comparison, Config, Demo, Error, Estimate, Estimator, Export,
    Extent, FailedRun, FitQuality, Html, Inspection, Log, Model, OcvSummary, Outlier, ParameterEstimate,
    ParameterStudy, Prediction, Progress, Reduction, Repair, Report, ResidualStatistics, Result, SamplingInfo,
    SolverOutcome, SolverResult, Source, Spectrum, Study, Synthetic, Track, TrackRow, Warning,
};

fn shareable<T: Clone + Send + Sync + 'static>() {}

#[test]
fn it_compiles_and_runs() -> Result<()> {
    shareable::<(Estimator, Config, Log, Estimate, Track, Model, Study, Comparison, Prediction, Error, Demo)>();
    shareable::<(BranchSearch, BranchStep, ColumnInfo, Columns, Extent, FailedRun, Outlier, Repair, SamplingInfo)>();
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);

    let mut config = Config::from_toml("synth.duration = '2h'\ntrack.window = '1h'\nstudy.runs = 2")?;
    config.set("export.to", "spice")?;
    config.set("compare.solvers", "['trust-region']")?;
    config.unset("synth.duration")?;
    assert!(Config::keys().contains(&"cell.soc0".to_owned()) && config.files().is_empty());
    assert!(matches!(Config::load(path("none.toml")), Err(Error::Input(message)) if message.contains("none.toml")));
    let estimator = Estimator::new(config).with_progress(|Progress { done, total, .. }| {
        if total.is_some_and(|total: u64| done > total) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });

    let Synthetic { log, truth, .. } = estimator.synth()?;
    log.write_csv(path("log.csv"))?;
    let bytes = std::fs::read(path("log.csv")).unwrap();
    let inspection: Inspection = estimator.inspect(Source::bytes("log", &bytes))?;
    let log: Log = estimator.read(&path("log.csv"))?;
    let (_, voltage_v): (&str, &[f64]) = log.cells().next().unwrap();
    let copy = Log::new(log.time_s().to_vec(), log.current_a().to_vec(), voltage_v.to_vec())?;
    assert!(inspection.warnings().is_empty() && log.warnings().is_empty());

    let estimate: Estimate = estimator.fit(&copy)?;
    estimate.require_usable()?;
    let ParameterEstimate { value, std_error, ci95: [low, high], identified: true, fixed: false, note: None, .. } =
        *estimate.parameter("R0").unwrap()
    else {
        panic!("R0 is identified")
    };
    assert!((value - truth[0]["R0"]).abs() < 4.0 * std_error && low < high && estimate.impedance(1.0).re > value);
    let FitQuality { samples, residuals: ResidualStatistics { std_v, .. }, .. } = estimate.fit;
    let (OcvSummary { estimated, segments, .. }, SolverOutcome { termination, converged, .. }) =
        (&estimate.ocv, &estimate.solver);
    assert!(samples == estimate.residuals_v().len() && std_v < 1e-3 && *estimated && *segments == 1);
    assert!(*converged && estimate.to_json().contains(termination.as_str()) && estimate.to_string().contains("R0"));
    assert!(estimate.warnings.iter().any(|Warning { code, .. }| code == "ocv_estimated"));
    std::fs::write(path("eis.csv"), "0.01,0.002,-0.001\n0.1,0.0015,-0.0001\n").unwrap();
    let page: Html = estimate.html(&log, Some(&Spectrum::load(path("eis.csv"))?))?;
    page.save(path("fit.html"))?;

    estimate.model()?.save(path("model.json"))?;
    let model = Model::from_json(&Model::load(path("model.json"))?.to_json())?;
    let prediction: Prediction = estimator.predict(&model, &log)?;
    prediction.write_csv(path("predicted.csv"))?;
    assert!(prediction.rmse_v.unwrap() < 1e-3 && prediction.columns().len() >= 5 && model.circuit() == "R0-CPE1");
    let export: Export = estimator.export(&model)?;
    assert!(matches!(export.reduction, Some(Reduction { branches: 2.., .. })) && export.text.contains(".subckt"));

    estimator.check_track()?;
    let mut table = String::new();
    let track: Track = estimator.track_each(&log, |row: &TrackRow| {
        table += &row.to_csv();
        Ok(())
    })?;
    track.write_csv(path("table.csv"))?;
    assert_eq!(std::fs::read_to_string(path("table.csv")).unwrap(), track.rows[0].csv_header() + &table);
    assert!(track.is_usable() && track.rows[2].status == "ok" && track.rows[2].impedance(0.1).is_some());
    assert!(track.model().is_err() && track.html()?.as_str().contains("<svg"));

    let (study, comparison): (Study, Comparison) = (estimator.study()?, estimator.compare(&log)?);
    assert!(study.passed() && matches!(study.parameters[0], ParameterStudy { mean_error_pct: ..2.0, .. }));
    assert!(matches!(comparison.solvers[..], [SolverResult { converged: true, success_rate: None, .. }]));
    assert!(study.html().and(comparison.html()).is_ok() && estimator.demo()?.html(None).is_ok());

    let at_rest = Log::new(log.time_s().to_vec(), vec![0.0; samples], voltage_v.to_vec())?;
    assert!(matches!(estimator.fit(&at_rest), Err(Error::NoResult(_))));
    Ok(())
}
