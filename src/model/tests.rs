//! The ladders against closed forms and independent reference values.

use std::sync::Arc;

use proptest::prelude::*;

use super::*;
use crate::testing::{assert_close, outside_table, seeded};

fn valsa_ladder(valsa: Valsa, q: f64, phi: f64, f_max_hz: f64) -> Ladder<f64> {
    let mut ladder = Ladder::new(Arc::new(Grid::new(1.0, 1.0, false)));
    valsa.ladder(-q.ln() - valsa.ln_h(phi, f_max_hz.ln()), phi, f_max_hz.ln(), &mut ladder);
    ladder
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn valsas_decomposition_matches_the_reference_and_inverts() {
    for row in outside_table("reference/valsa-ladder.csv") {
        let [q, phi, f_max_hz, ripple, n, r_1, c_1, r_n, r_inf, omega_avg] = row[..] else { panic!("{row:?}") };
        let valsa = Valsa::new(ripple, n as usize).unwrap();
        let ladder = valsa_ladder(valsa, q, phi, f_max_hz);
        let branches: Vec<_> = ladder.branches().collect();
        let (slowest, fastest) = (branches[branches.len() - 1], branches[0]);
        assert_close(slowest.0, r_1, 1e-10);
        assert_close(slowest.1 / slowest.0, c_1, 1e-10);
        assert_close(fastest.0, r_n, 1e-10);
        assert_close(ladder.series_ohm, r_inf, 1e-10);
        assert_close(valsa.ln_omega_avg(phi, f_max_hz.ln()).exp(), omega_avg, 1e-10);
        assert_close((-r_1.ln() - valsa.ln_h(phi, f_max_hz.ln())).exp(), q, 1e-10);
    }
}

#[test]
fn one_branch_follows_its_closed_forms() {
    let (resistance, tau) = (0.02, 7.0);
    let mut ladder = Ladder::new(Arc::new(Grid::new(1.0, 1.0, false)));
    ladder.add_branch(resistance, tau);
    let response = |rule, time: &[f64], current: &[f64]| {
        let mut drop = vec![0.0; time.len()];
        simulate(&ladder, rule, time, current, &mut drop);
        drop[time.len() - 1] / resistance
    };
    let time = [0.0, 0.0001, 2.5, 3.0, 11.0];
    let settled = 1.0 - (-11.0_f64 / tau).exp();
    assert_close(response(Discretisation::Hold, &time, &[1.0; 5]), settled, 1e-13);
    assert_close(response(Discretisation::Linear, &time, &time), 11.0 - tau * settled, 1e-13);
    assert_close(
        response(Discretisation::Euler, &[0.0, 1.0, 2.0, 3.0], &[1.0; 4]),
        1.0 - (1.0 - 1.0 / tau).powi(3),
        1e-13,
    );
}

proptest! {
    #![proptest_config(seeded(64))]

    /// The defining property of the decomposition.
    #[test]
    fn valsas_ladder_has_the_cpes_magnitude_at_its_middle(n in 1usize..=100, phi in 0.1..0.9f64, ln_q in 0.0..14.0f64, ripple in 0.0..0.017f64) {
        let valsa = Valsa::new(ripple, n).unwrap();
        let omega = valsa.ln_omega_avg(phi, 0.3_f64.ln()).exp();
        let magnitude = valsa_ladder(valsa, ln_q.exp(), phi, 0.3).impedance(Complex64::new(0.0, omega)).norm();
        assert_close(magnitude, 1.0 / (ln_q.exp() * omega.powf(phi)), 1e-10);
    }

    #[test]
    fn a_branch_spread_over_the_grid_keeps_its_step_response(ln_tau in -8.0..25.0f64, decades in 0.0..4.0f64) {
        let grid = Grid::new(1.0, 1e4, true);
        let mut weights = vec![0.0; grid.taus_s().len()];
        let elastance = grid.spread(1.0, ln_tau.exp(), &mut weights);
        let time = 10f64.powf(decades);
        let settled = |tau: f64| -(-time / tau).exp_m1();
        let spread: f64 = weights.iter().zip(grid.taus_s()).map(|(weight, &tau)| weight * settled(tau)).sum();
        assert_close(spread + elastance * time, settled(ln_tau.exp()), 2e-4);
    }
}
