//! Checks that an impedance could be that of a network of resistors and capacitors.
//!
//! Such an impedance has no positive reactance, and a resistance that is never negative and never rises with frequency.

use num_complex::Complex64;

use super::any_element::AnyElement;
use super::sampler::INFINITE_FREQUENCY;
use crate::error::{Result, require};

/// The violation that is tolerated, relative to the impedance's magnitude. A formula may lose this much to
/// cancellation.
const ROUND_OFF: f64 = 1e-6;

/// Checks an element at its starting values, at ten frequencies a decade for three decades each side of `1 / tau`.
pub(super) fn check_passive(element: &(dyn AnyElement + 'static)) -> Result<()> {
    let values = element.nominal_values();
    let impedance_at = |s: Complex64| element.impedance(&values, s).unwrap_or_default();
    let omegas = (-30..=30).map(|k| 10f64.powf(0.1 * f64::from(k)));
    let spectrum: Vec<Complex64> = omegas.map(|omega| impedance_at(Complex64::new(0.0, omega))).collect();
    // `violation` gets the impedance at one frequency, and at the next higher one.
    let is_never_positive = |violation: fn(Complex64, Complex64) -> f64| {
        spectrum.windows(2).all(|pair| violation(pair[0], pair[1]) <= ROUND_OFF * pair[0].norm())
    };
    require!(spectrum.iter().all(|z| z.norm().is_normal()), "its impedance is zero or not finite");
    require!(is_never_positive(|z, _| z.im), "it is inductive: its reactance is above zero at some frequencies");
    require!(is_never_positive(|z, _| -z.re), "it is not passive: its resistance is below zero at some frequencies");
    require!(is_never_positive(|z, next| next.re - z.re), "it resonates: its resistance rises with the frequency");
    require!(
        impedance_at(INFINITE_FREQUENCY.into()).is_finite(),
        "it overflows at high frequencies; write `tanh` or `exp(-x)` for `exp(x)`"
    );
    Ok(())
}
