//! Arrhenius' law: `R = R_reference exp(activation_energy (1/T - 1/T_reference) / R_gas)`.

const GAS_KJ_PER_MOL_K: f64 = 8.314_462_618e-3;
const ZERO_C_IN_K: f64 = 273.15;

/// `(1/T - 1/T_reference) / R_gas` in mol/kJ. Times an activation energy in kJ/mol, it is `ln(R / R_reference)`.
pub(crate) fn arrhenius(temperature_c: f64, reference_c: f64) -> f64 {
    ((temperature_c + ZERO_C_IN_K).recip() - (reference_c + ZERO_C_IN_K).recip()) / GAS_KJ_PER_MOL_K
}
