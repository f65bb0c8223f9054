//! Every algorithm conforms, and bad options are refused.

use ecmfit_nlopt::Nlopt;
use ecmfit_solver::{OptionValue, Options, conformance};

fn option(name: &str, value: OptionValue) -> Options {
    [(name.to_owned(), value)].into()
}

#[test]
fn every_algorithm_conforms() {
    for algorithm in Nlopt::ALGORITHMS {
        let new =
            |budget| Nlopt::new(Some(algorithm), &option("maxeval", OptionValue::Integer(budget as i64))).unwrap();
        assert_eq!(conformance::check(new), Ok(()));
    }
}

#[test]
fn bad_choices_are_named() {
    let refusal = |algorithm, options| Nlopt::new(algorithm, &options).unwrap_err().to_string();
    assert!(refusal(Some("sqslp"), Options::new()).contains("`slsqp`"));
    assert!(refusal(None, option("xtol_rle", OptionValue::Float(1e-6))).contains("`xtol_rel`"));
    assert!(refusal(None, option("maxeval", OptionValue::Integer(0))).contains("at least 1"));
}
