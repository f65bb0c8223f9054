//! `cargo bench`: reading, and fitting on one thread.

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use ecmfit::{Config, Estimator};

fn estimator(config: &str, settings: &[(&str, &str)]) -> Estimator {
    let mut config = Config::from_toml(config).unwrap();
    settings.iter().for_each(|(key, value)| config.set(key, value).unwrap());
    Estimator::new(config)
}

const FIELD: &str = include_str!("../configs/field.toml");

fn reading(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("read");
    let folder = tempfile::tempdir().unwrap();
    for (name, config) in [("short rows", FIELD), ("full precision", "")] {
        let path = folder.path().join(name);
        let estimator = estimator(config, &[("synth.duration", "3d")]);
        estimator.synth().unwrap().log.write_csv(&path).unwrap();
        group.throughput(Throughput::BytesDecimal(path.metadata().unwrap().len()));
        group.bench_function(name, |bencher| bencher.iter(|| estimator.read(&path).unwrap()));
    }
}

fn fitting(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("fit");
    let two_rc = [("model.circuit", "R0-p(R1,C1)-p(R2,C2)"), ("synth.truth", "{R1=1e-3, C1=5e3, R2=2e-3, C2=1e5}")];
    let zarc = [("model.circuit", "R0-Zarc1"), ("synth.truth", "{Zarc1={R=2e-3, tau=60, gamma=0.7}}")];
    let cases: [(_, _, &[_]); 8] = [
        ("default", "", &[]),
        ("with an OCV curve", FIELD, &[]),
        ("30 hours", "", &[("synth.duration", "30h")]),
        ("jittered", "", &[("synth.jitter_s", "0.2")]),
        ("spiked", "", &[("synth.spike_rate", "0.01")]),
        ("two RC pairs", "", &two_rc),
        ("Zarc", "", &zarc),
        ("branch search", include_str!("../configs/paper-case1.toml"), &[]),
    ];
    for (name, config, settings) in cases {
        let estimator = estimator(config, settings);
        let log = estimator.synth().unwrap().log;
        group.bench_function(name, |bencher| bencher.iter(|| estimator.fit(&log).unwrap()));
    }
}

fn tracking(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("track");
    let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    for cells in ["1", "96"] {
        let estimator = estimator("track.window = '3h'", &[("synth.cells", cells)]);
        let log = estimator.synth().unwrap().log;
        group.bench_function(format!("{cells} in series"), |bencher| {
            bencher.iter(|| one_thread.install(|| estimator.track(&log).unwrap()))
        });
    }
}

criterion_group! {
    name = benches;
    config = Criterion::default().sample_size(20).warm_up_time(std::time::Duration::from_secs(1)).measurement_time(std::time::Duration::from_secs(2));
    targets = reading, fitting, tracking
}
criterion_main!(benches);
