//! The suite that every solver runs.

use ecmfit_solver::{OptionValue, conformance};
use ecmfit_trust_region::TrustRegion;

#[test]
fn the_trust_region_conforms() {
    let new = |budget| {
        TrustRegion::new(None, &[("max_evaluations".to_owned(), OptionValue::Integer(budget as i64))].into()).unwrap()
    };
    assert_eq!(conformance::check(new), Ok(()));
}
