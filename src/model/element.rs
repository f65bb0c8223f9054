//! The trait that circuit elements implement, and its object-safe twin.

use num_complex::Complex64;
use num_dual::{Dual64, HyperDual64};

use super::{Ladder, Parameter, Real, Scales};

/// A linear circuit element. Its derivatives, discretisation and fast paths follow from these methods.
pub trait Element: Send + Sync + 'static {
    /// Its parameters, in the order in which the other methods get them.
    fn parameters(&self, scales: &Scales) -> Vec<Parameter>;

    /// Adds the element to a Foster ladder.
    fn ladder<D: Real>(&self, parameters: &[D], ladder: &mut Ladder<D>);

    /// Its exact impedance at the Laplace variable `s`, which is `jω` for a spectrum.
    fn impedance(&self, parameters: &[f64], s: Complex64) -> Complex64;
}

/// [`Element`] for the three number types that the estimator uses.
pub(crate) trait AnyElement: Send + Sync {
    fn parameters(&self, scales: &Scales) -> Vec<Parameter>;
    fn impedance(&self, parameters: &[f64], s: Complex64) -> Complex64;
    fn plain(&self, parameters: &[f64], ladder: &mut Ladder<f64>);
    fn first(&self, parameters: &[Dual64], ladder: &mut Ladder<Dual64>);
    fn second(&self, parameters: &[HyperDual64], ladder: &mut Ladder<HyperDual64>);
}

impl<E: Element> AnyElement for E {
    fn parameters(&self, scales: &Scales) -> Vec<Parameter> {
        Element::parameters(self, scales)
    }
    fn impedance(&self, parameters: &[f64], s: Complex64) -> Complex64 {
        Element::impedance(self, parameters, s)
    }
    fn plain(&self, parameters: &[f64], ladder: &mut Ladder<f64>) {
        self.ladder(parameters, ladder);
    }
    fn first(&self, parameters: &[Dual64], ladder: &mut Ladder<Dual64>) {
        self.ladder(parameters, ladder);
    }
    fn second(&self, parameters: &[HyperDual64], ladder: &mut Ladder<HyperDual64>) {
        self.ladder(parameters, ladder);
    }
}

/// A number type that can call back into generic code through a trait object.
pub(crate) trait Scalar: Real {
    fn ladder(element: &dyn AnyElement, parameters: &[Self], ladder: &mut Ladder<Self>);
}

macro_rules! scalar {
    ($number:ty, $method:ident) => {
        impl Scalar for $number {
            fn ladder(element: &dyn AnyElement, parameters: &[Self], ladder: &mut Ladder<Self>) {
                element.$method(parameters, ladder);
            }
        }
    };
}
scalar!(f64, plain);
scalar!(Dual64, first);
scalar!(HyperDual64, second);
