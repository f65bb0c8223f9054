//! The physics of a mapped cell, generic over dual numbers.

use crate::model::Real;

const GAS_KJ_PER_MOL_K: f64 = 8.314_462_618e-3;
const ZERO_C_IN_K: f64 = 273.15;

/// What an activation energy in kJ/mol is multiplied by, to give `ln (R / R_reference)`.
pub(crate) fn arrhenius(temperature_c: f64, reference_c: f64) -> f64 {
    ((temperature_c + ZERO_C_IN_K).recip() - (reference_c + ZERO_C_IN_K).recip()) / GAS_KJ_PER_MOL_K
}

/// Butler and Volmer's overpotential over the linear one, `asinh(w) / w`, from `w^2`.
pub(super) fn saturation<D: Real>(square: D) -> D {
    if square.re() < 1e-3 {
        return square * (square * (square * (-15.0 / 336.0) + 3.0 / 40.0) - 1.0 / 6.0) + 1.0;
    }
    let root = square.sqrt();
    (root + (square + 1.0).sqrt()).ln() / root
}

/// One state, which goes to 1 as the cell charges and to -1 as it discharges. `rate` is for each unit of SOC.
pub(crate) fn hysteresis_step<D: Real>(state: D, rate: D, soc_rise: f64) -> D {
    (state - soc_rise.signum()) * (-rate * soc_rise.abs()).exp() + soc_rise.signum()
}
