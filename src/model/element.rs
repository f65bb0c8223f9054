//! The traits by which a user adds a circuit element.
//!
//! | The element is | Implement | Register it with |
//! |---|---|---|
//! | Linear, with a known impedance | [`Impedance`] | `Estimator::with_impedance` |
//! | Linear, with a known RC ladder | [`Element`] | `Estimator::with_element` |
//! | Nonlinear | [`NonlinearElement`] | `Estimator::with_nonlinear_element` |

use num_complex::Complex64;

use super::{Ladder, Magnitudes, Parameter, Phasor, Real};

/// A linear circuit element, given by its impedance `Z(s)`. Its RC ladder and its derivatives follow from that.
///
/// Register it with [`Estimator::with_impedance`](crate::Estimator::with_impedance). The impedance must be that of some
/// network of resistors and capacitors. An inductance, a resonance or a negative resistance is refused.
///
/// ```
/// use ecmfit::model::{Impedance, Magnitudes, Parameter, Phasor, Real};
///
/// /// `Z = R / sqrt(1 + s tau)`.
/// struct Gerischer;
///
/// impl Impedance for Gerischer {
///     fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
///         vec![
///             Parameter::positive("R", "ohm", magnitudes.resistance_ohm),
///             Parameter::time_constant("tau", magnitudes),
///         ]
///     }
///
///     fn impedance<D: Real>(&self, parameters: &[Phasor<D>], s: Phasor<D>) -> Phasor<D> {
///         let resistance = parameters[0];
///         let tau = parameters[1];
///         resistance / (1.0 + s * tau).sqrt()
///     }
/// }
/// ```
pub trait Impedance: Send + Sync + 'static {
    /// Describes the parameters, in the order in which the other methods get their values.
    ///
    /// Scale the starting values by `magnitudes`. The number, names and units of the parameters must not depend on it.
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter>;

    /// The impedance in ohms at the Laplace variable `s`, which is `jω` for a spectrum.
    ///
    /// The parameters are real, and come as phasors so that they combine with `s`. The result must stay finite up to
    /// `s = 1e90`, where the series resistance is read off: write `tanh(x)` or `exp(-x)` in place of `exp(x)`.
    fn impedance<D: Real>(&self, parameters: &[Phasor<D>], s: Phasor<D>) -> Phasor<D>;

    /// Adds the element to a Foster ladder, which is its form in the time domain.
    ///
    /// The default fits a ladder to samples of the impedance. A closed form is faster, if there is one. The number of
    /// branches that it adds must not depend on the parameters.
    fn ladder<D: Real>(&self, parameters: &[D], ladder: &mut Ladder<D>) {
        ladder.add_impedance(|_, points| impedances_at(self, parameters, points));
    }
}

/// An element's impedance at each of some values of the Laplace variable.
pub(super) fn impedances_at<D: Real>(
    element: &(impl Impedance + ?Sized),
    parameters: &[D],
    points: &[Complex64],
) -> Vec<Phasor<D>> {
    let parameters: Vec<Phasor<D>> = parameters.iter().map(|&value| Phasor::real(value)).collect();
    points.iter().map(|&s| element.impedance(&parameters, Phasor::constant(s))).collect()
}

/// A linear circuit element, given by its Foster ladder. [`Impedance`] is less to write.
///
/// Register it with [`Estimator::with_element`](crate::Estimator::with_element). A fit to a log uses the ladder, and a
/// simulated cell uses the impedance, so the two must describe the same element.
pub trait Element: Send + Sync + 'static {
    /// Describes the parameters, in the order in which the other methods get their values.
    ///
    /// Scale the starting values by `magnitudes`. The number, names and units of the parameters must not depend on it.
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter>;

    /// Adds the element to a Foster ladder, as resistors, series capacitors and RC branches.
    ///
    /// The number of branches must not depend on the parameters. All derivatives are taken through this method.
    fn ladder<D: Real>(&self, parameters: &[D], ladder: &mut Ladder<D>);

    /// The exact impedance in ohms at the Laplace variable `s`, which is `jω` for a spectrum.
    fn impedance(&self, parameters: &[f64], s: Complex64) -> Complex64;
}

/// An element that is not linear, such as hysteresis, as a state-space model that the current drives.
///
/// Register it with [`Estimator::with_nonlinear_element`](crate::Estimator::with_nonlinear_element). It is simulated
/// sample by sample:
///
/// ```text
/// state = initial_state()
/// for each sample:
///     step(state, mean current since the previous sample, time since then)    (not at the first sample)
///     terminal voltage -= drop_v(state, current at the sample)
/// ```
///
/// An element that needs the SOC or the temperature implements [`step_under`](Self::step_under) and
/// [`drop_under`](Self::drop_under) in place of `step` and `drop_v`. A nonlinear element can only be in series with the
/// rest of the circuit, and the circuit's impedance leaves it out.
pub trait NonlinearElement: Send + Sync + 'static {
    /// Describes the parameters, in the order in which the other methods get their values.
    ///
    /// Scale the starting values by `magnitudes`. The number, names and units of the parameters must not depend on it.
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter>;

    /// The state at the first sample, and after each gap. Its length must not depend on the parameters.
    ///
    /// To estimate an unknown initial state, make it a parameter.
    fn initial_state<D: Real>(&self, parameters: &[D]) -> Vec<D>;

    /// Advances the state by `step_s` seconds. `current_a` is the mean over the step, and is positive in a discharge.
    ///
    /// Steps may be uneven or long, so prefer an exact solution to forward Euler. The default leaves the state as it is.
    fn step<D: Real>(&self, parameters: &[D], state: &mut [D], current_a: f64, step_s: f64) {
        let _ = (parameters, state, current_a, step_s);
    }

    /// The volts by which the element lowers the terminal voltage at a sample with this current. The default is 0.
    fn drop_v<D: Real>(&self, parameters: &[D], state: &[D], current_a: f64) -> D {
        let _ = (parameters, state, current_a);
        D::zero()
    }

    /// Takes the place of [`step`](Self::step) in an element that needs the SOC or the temperature.
    ///
    /// The current is the mean over the step. The SOC and the temperature are those at the step's start, except in a
    /// calibrated model, which gives those at its end.
    fn step_under<D: Real>(&self, parameters: &[D], state: &mut [D], conditions: Conditions, step_s: f64) {
        self.step(parameters, state, conditions.current_a, step_s);
    }

    /// Takes the place of [`drop_v`](Self::drop_v) in an element that needs the SOC or the temperature.
    fn drop_under<D: Real>(&self, parameters: &[D], state: &[D], conditions: Conditions) -> D {
        self.drop_v(parameters, state, conditions.current_a)
    }
}

/// The inputs of a [`NonlinearElement`] at one sample, or over one step.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Conditions {
    /// The current, which is positive in a discharge.
    pub current_a: f64,
    /// The state of charge, where 1 is full. It is known given a capacity, and either an OCV curve or a starting SOC.
    pub soc: Option<f64>,
    /// The temperature, if the log has one.
    pub temperature_c: Option<f64>,
}
