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

criterion_group! {
    name = benches;
    config = Criterion::default().sample_size(20).warm_up_time(std::time::Duration::from_secs(1)).measurement_time(std::time::Duration::from_secs(2));
    targets = reading
}
criterion_main!(benches);
