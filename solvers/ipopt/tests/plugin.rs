//! Every Hessian conforms, and the library checks the options.

use ecmfit_ipopt::Ipopt;
use ecmfit_solver::{OptionValue, conformance};

fn new(algorithm: Option<&str>, name: &str, value: OptionValue) -> Result<Ipopt, String> {
    Ipopt::new(algorithm, &[(name.to_owned(), value)].into()).map_err(|error| error.to_string())
}

#[test]
fn every_hessian_conforms() {
    for algorithm in Ipopt::ALGORITHMS {
        assert_eq!(
            conformance::check(
                |budget| new(Some(algorithm), "max_evaluations", OptionValue::Integer(budget as i64)).unwrap()
            ),
            Ok(())
        );
    }
}

#[test]
fn native_options_are_checked() {
    assert!(new(None, "mu_strategy", OptionValue::Text("adaptive".into())).is_ok());
    assert!(new(None, "max_cpu_time", OptionValue::Integer(60)).is_ok());
    for (name, value, cause) in [
        ("max_itre", OptionValue::Integer(5), "did you mean `max_iter`"),
        ("max_iter", OptionValue::Float(0.5), "must be of the type"),
        ("tol", OptionValue::Float(-1.0), "must be of the type"),
        ("mu_strategy", OptionValue::Text("a\0b".into()), "must be of the type"),
        ("print_level", OptionValue::Integer(5), "set by ecmfit"),
    ] {
        let message = new(None, name, value).unwrap_err();
        assert!(message.contains(cause), "{message}");
    }
}
