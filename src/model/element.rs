//! The traits that circuit elements implement, and their object-safe twin.

use num_complex::Complex64;
use num_dual::{Dual64, HyperDual64};

use super::{Drive, Ladder, Magnitudes, Parameter, Real};

/// A linear circuit element. Its derivatives, discretisation and fast paths follow from these methods.
pub trait Element: Send + Sync + 'static {
    /// Its parameters, in the order in which the other methods get them.
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter>;

    /// Adds the element to a Foster ladder.
    fn ladder<D: Real>(&self, parameters: &[D], ladder: &mut Ladder<D>);

    /// Its exact impedance at the Laplace variable `s`, which is `jω` for a spectrum.
    fn impedance(&self, parameters: &[f64], s: Complex64) -> Complex64;
}

/// An element that is not linear, such as hysteresis. A circuit that has one is simulated sample by
/// sample, and its impedance leaves that element out.
pub trait NonlinearElement: Send + Sync + 'static {
    /// Its parameters, in the order in which the other methods get them.
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter>;

    /// Its state at the first sample, and after each gap.
    fn initial_state<D: Real>(&self, parameters: &[D]) -> Vec<D>;

    /// Advances the state over a step with this mean current; positive discharges.
    fn step<D: Real>(&self, parameters: &[D], state: &mut [D], current_a: f64, step_s: f64);

    /// By how much it lowers the terminal voltage.
    fn drop_v<D: Real>(&self, parameters: &[D], state: &[D], current_a: f64) -> D;
}

/// What is asked of an element. A linear one answers only the first, a nonlinear one only the second.
pub(crate) enum Request<'a, D> {
    AddToLadder(&'a mut Ladder<D>),
    AddDrop(Drive<'a>, &'a mut [D]),
}

/// Either kind of element, for the three number types that the estimator uses.
pub(crate) trait AnyElement: Send + Sync {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter>;
    /// `None` if it is not linear.
    fn impedance(&self, parameters: &[f64], s: Complex64) -> Option<Complex64>;
    fn plain(&self, parameters: &[f64], request: Request<f64>);
    fn first(&self, parameters: &[Dual64], request: Request<Dual64>);
    fn second(&self, parameters: &[HyperDual64], request: Request<HyperDual64>);
}

pub(super) struct Linear<E>(pub E);
pub(super) struct Nonlinear<E>(pub E);

impl<E: Element> Linear<E> {
    fn spectrum(&self, parameters: &[f64], s: Complex64) -> Option<Complex64> {
        Some(self.0.impedance(parameters, s))
    }

    fn answer<D: Real>(&self, parameters: &[D], request: Request<D>) {
        if let Request::AddToLadder(ladder) = request {
            self.0.ladder(parameters, ladder);
        }
    }
}

impl<E: NonlinearElement> Nonlinear<E> {
    fn spectrum(&self, _: &[f64], _: Complex64) -> Option<Complex64> {
        None
    }

    fn answer<D: Real>(&self, parameters: &[D], request: Request<D>) {
        let Request::AddDrop(Drive { rule, time_s, current_a }, drop_v) = request else { return };
        let mut state = self.0.initial_state(parameters);
        for (k, drop) in drop_v.iter_mut().enumerate() {
            if k > 0 {
                self.0.step(
                    parameters,
                    &mut state,
                    rule.mean_current(current_a[k - 1], current_a[k]),
                    time_s[k] - time_s[k - 1],
                );
            }
            *drop += self.0.drop_v(parameters, &state, current_a[k]);
        }
    }
}

macro_rules! any_element {
    ($wrapper:ident, $kind:ident) => {
        impl<E: $kind> AnyElement for $wrapper<E> {
            fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
                self.0.parameters(magnitudes)
            }
            fn impedance(&self, parameters: &[f64], s: Complex64) -> Option<Complex64> {
                self.spectrum(parameters, s)
            }
            fn plain(&self, parameters: &[f64], request: Request<f64>) {
                self.answer(parameters, request);
            }
            fn first(&self, parameters: &[Dual64], request: Request<Dual64>) {
                self.answer(parameters, request);
            }
            fn second(&self, parameters: &[HyperDual64], request: Request<HyperDual64>) {
                self.answer(parameters, request);
            }
        }
    };
}
any_element!(Linear, Element);
any_element!(Nonlinear, NonlinearElement);

/// A number type that can call back into generic code through a trait object.
pub(crate) trait Scalar: Real {
    fn ask(element: &dyn AnyElement, parameters: &[Self], request: Request<Self>);
}

macro_rules! scalar {
    ($number:ty, $method:ident) => {
        impl Scalar for $number {
            fn ask(element: &dyn AnyElement, parameters: &[Self], request: Request<Self>) {
                element.$method(parameters, request);
            }
        }
    };
}
scalar!(f64, plain);
scalar!(Dual64, first);
scalar!(HyperDual64, second);
