//! Whether an impedance is that of some network of resistors and capacitors.

use num_complex::Complex64;

use super::Magnitudes;
use super::element::AnyElement;
use super::sampler::INSTANT;
use crate::error::{Result, require};

/// A formula may cancel so many digits.
const ROUND_OFF: f64 = 1e-6;

/// At its starting values, over three decades each side of its time constant.
pub(super) fn check_passive(element: &dyn AnyElement) -> Result<()> {
    let starts: Vec<f64> = element.parameters(&Magnitudes::NOMINAL).iter().map(|parameter| parameter.start).collect();
    let at = |s: Complex64| element.impedance(&starts, s).unwrap_or_default();
    let spectrum: Vec<Complex64> =
        (-30..=30).map(|k| at(Complex64::new(0.0, 10f64.powf(0.1 * f64::from(k))))).collect();
    let never = |excess: fn(&[Complex64]) -> f64| spectrum.windows(2).all(|z| excess(z) <= ROUND_OFF * z[0].norm());
    require!(spectrum.iter().all(|z| z.norm().is_normal()), "its impedance is zero or not finite");
    require!(never(|z| z[0].im), "it is inductive: its reactance is above zero at some frequencies");
    require!(never(|z| -z[0].re), "it is not passive: its resistance is below zero at some frequencies");
    require!(never(|z| z[1].re - z[0].re), "it resonates: its resistance rises with the frequency");
    require!(
        at(INSTANT.into()).is_finite(),
        "it overflows at high frequencies; write `tanh` or `exp(-x)` for `exp(x)`"
    );
    Ok(())
}
