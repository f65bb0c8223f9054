//! One link of a circuit's series chain: a single element, a parallel network, or the user's nonlinear states.

use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex64;

use super::any_element::{AnyElement, Request};
use super::{Grid, INFINITE_FREQUENCY, Kind, Magnitudes, Parameter, Phasor, Role, Scalar};

#[derive(Clone)]
pub(crate) struct Part {
    pub(super) element: Arc<dyn AnyElement>,
    pub(super) linear: bool,
    /// Whether the part is, or contains, the built-in inductor.
    pub is_inductive: bool,
    /// The part in the notation, such as `p(R1,C1)`.
    pub text: String,
    /// The text without its numbers, which is the same for parts of one kind: `CPE`, `p(R,C)`.
    pub symbol: String,
    /// The indices of the part's parameters among the circuit's.
    pub parameters: Range<usize>,
    /// For a parallel pair, the name of its time constant `(R C)^(1 / phi)`, which is not a parameter.
    pub derived_tau: Option<String>,
}

/// A parallel pair's time constant, from its parameters: `R C` from `[R, C]`, or `(R Q)^(1 / phi)` from `[R, Q, phi]`.
pub(crate) fn pair_tau<D: Scalar>(pair: &[D]) -> D {
    let product = pair[0] * pair[1];
    match pair.get(2) {
        Some(phi) => product.powd(phi.recip()),
        None => product,
    }
}

impl Part {
    /// Passes a request to the part's element. `parameters` are those of this part alone.
    pub(super) fn ask<D: Scalar>(&self, parameters: &[D], request: Request<D>) {
        D::ask(&*self.element, parameters, request);
    }

    pub fn is_linear(&self) -> bool {
        self.linear
    }

    /// Describes the parameters, as if this part alone accounted for the resistance at the time constant of `magnitudes`.
    pub fn describe(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        self.element.parameters(magnitudes)
    }

    /// The impedance at each value of the Laplace variable. `values` are those of the whole circuit. Only an element
    /// that is given by its ladder uses the grid.
    pub fn impedances<D: Scalar>(&self, values: &[D], grid: &Arc<Grid>, points: &[Complex64]) -> Vec<Phasor<D>> {
        let mut impedances = Vec::new();
        self.ask(&values[self.parameters.clone()], Request::Impedances { grid, points, impedances: &mut impedances });
        impedances
    }

    /// Whether parameter `k` adds the same resistance at every frequency, as the `R` of a formula `R + ...` does.
    ///
    /// The test is that doubling it changes the impedance equally at 1 rad/s and at an infinite frequency.
    fn is_series_resistance(&self, parameters: &[Parameter], k: usize) -> bool {
        /// The relative tolerance, which is far above the round-off in a difference of two impedances.
        const TOLERANCE: f64 = 1e-9;
        if !parameters[k].dimension().is_resistance() {
            return false;
        }
        let starts: Vec<f64> = parameters.iter().map(|parameter| parameter.start).collect();
        let mut doubled = starts.clone();
        doubled[k] *= 2.0;
        let change_at = |s: Complex64| Some(self.element.impedance(&doubled, s)? - self.element.impedance(&starts, s)?);
        let Some(slow_change) = change_at(Complex64::I) else { return false };
        let Some(instant_change) = change_at(INFINITE_FREQUENCY.into()) else { return false };
        (slow_change - instant_change).norm() < TOLERANCE * instant_change.norm()
    }

    pub(super) fn roles(&self) -> Vec<Role> {
        let parameters = self.element.parameters(&Magnitudes::NOMINAL);
        let role = |k: usize| {
            if self.is_series_resistance(&parameters, k) {
                Role::SeriesResistance
            } else {
                parameters[k].role_in_element()
            }
        };
        (0..parameters.len()).map(role).collect()
    }

    /// The value that orders parts of one kind: the time constant, or else the exponent. It is `None` if the part has
    /// neither, or if the value is NaN. `values` are those of the whole circuit.
    pub(super) fn sort_key(&self, values: &[f64]) -> Option<f64> {
        let values = &values[self.parameters.clone()];
        let key = if self.derived_tau.is_some() {
            pair_tau(values)
        } else {
            let parameters = self.element.parameters(&Magnitudes::NOMINAL);
            let first_of = |kind: Kind| parameters.iter().position(|parameter| parameter.kind == kind);
            values[first_of(Kind::TimeConstant).or(first_of(Kind::Exponent))?]
        };
        if key.is_nan() { None } else { Some(key) }
    }
}
