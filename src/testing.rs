//! What the unit tests share.

use proptest::test_runner::{Config, RngSeed};

/// The same cases on every run.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// The rows of a table of numbers in the outside data.
pub fn outside_table(name: &str) -> Vec<Vec<f64>> {
    let folder = std::env::var("ECMFIT_DATA").expect("ECMFIT_DATA names the outside data");
    let text = std::fs::read_to_string(format!("{folder}/{name}")).unwrap();
    text.lines().skip(1).map(|line| line.split(',').map(|field| field.parse().unwrap()).collect()).collect()
}

#[track_caller]
pub fn assert_close(actual: f64, expected: f64, relative: f64) {
    assert!((actual - expected).abs() <= relative * expected.abs(), "{actual} is not within {relative} of {expected}");
}
