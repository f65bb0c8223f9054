//! Elements as trait objects, so that one circuit can hold elements of any type.
//!
//! The traits of `element.rs` have generic methods, which a trait object cannot have. So a call is packed into a
//! [`Request`], and takes this route:
//!
//! 1. [`Scalar::ask`] calls the method of [`AnyElement`] that takes its number type.
//! 2. That method calls [`GenericElement::answer`], which is generic again.
//! 3. An adapter ([`ByImpedance`], [`ByLadder`] or [`Nonlinear`]) unpacks the request, and calls the element.

use std::sync::Arc;

use num_complex::Complex64;
use num_dual::{Dual64, HyperDual64};

use super::element::{Conditions, Element, Impedance, NonlinearElement, impedances_at};
use super::{Drive, Grid, Ladder, Magnitudes, Parameter, Phasor, Real, VectorDual};

/// The SOC and the temperature at each sample of a drive. Each is empty if it is not known.
#[derive(Clone, Copy, Default)]
pub(crate) struct SocAndTemperature<'a> {
    pub soc: &'a [f64],
    pub temperature_c: &'a [f64],
}

/// A call to an element, with the place for its result. An element ignores a request that is not for its kind.
pub(crate) enum Request<'a, D> {
    /// Adds a linear element to a ladder.
    AddToLadder(&'a mut Ladder<D>),
    /// Evaluates a linear element at some values of the Laplace variable. An element that is given by its ladder builds
    /// that ladder on `grid`.
    Impedances { grid: &'a Arc<Grid>, points: &'a [Complex64], impedances: &'a mut Vec<Phasor<D>> },
    /// Simulates a nonlinear element from its initial state, and adds its drop at each sample.
    AddDrop { drive: Drive<'a>, course: SocAndTemperature<'a>, drop_v: &'a mut [D] },
    /// Calls [`NonlinearElement::initial_state`].
    InitialState(&'a mut Vec<D>),
    /// Calls [`NonlinearElement::step_under`].
    Step { state: &'a mut [D], conditions: Conditions, step_s: f64 },
    /// Calls [`NonlinearElement::drop_under`].
    Drop { state: &'a [D], conditions: Conditions, drop_v: &'a mut D },
}

/// An element of any kind, with a method for each number type that the estimators use.
pub(crate) trait AnyElement: Send + Sync {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter>;
    /// The exact impedance, or `None` if the element is not linear.
    fn impedance(&self, parameters: &[f64], s: Complex64) -> Option<Complex64>;
    fn answer_f64(&self, parameters: &[f64], request: Request<f64>);
    fn answer_dual(&self, parameters: &[Dual64], request: Request<Dual64>);
    fn answer_hyper_dual(&self, parameters: &[HyperDual64], request: Request<HyperDual64>);
    fn answer_vector_dual(&self, parameters: &[VectorDual], request: Request<VectorDual>);
}

impl dyn AnyElement {
    /// The parameters' starting values when there is no log. They serve to probe the element's structure.
    pub fn nominal_values(&self) -> Vec<f64> {
        self.parameters(&Magnitudes::NOMINAL).iter().map(|parameter| parameter.start).collect()
    }

    pub fn is_linear(&self) -> bool {
        self.impedance(&self.nominal_values(), 1.0.into()).is_some()
    }
}

/// [`AnyElement`] with one generic method for all number types. Implementing this trait implements that one.
pub(super) trait GenericElement: Send + Sync {
    fn describe(&self, magnitudes: &Magnitudes) -> Vec<Parameter>;
    fn exact_impedance(&self, parameters: &[f64], s: Complex64) -> Option<Complex64>;
    fn answer<D: Scalar>(&self, parameters: &[D], request: Request<D>);
}

/// Adapts an [`Impedance`].
pub(super) struct ByImpedance<E>(pub E);
/// Adapts an [`Element`].
pub(super) struct ByLadder<E>(pub E);
/// Adapts a [`NonlinearElement`].
pub(super) struct Nonlinear<E>(pub E);

impl<E: Impedance> GenericElement for ByImpedance<E> {
    fn describe(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        self.0.parameters(magnitudes)
    }

    fn exact_impedance(&self, parameters: &[f64], s: Complex64) -> Option<Complex64> {
        Some(impedances_at(&self.0, parameters, &[s])[0].value())
    }

    fn answer<D: Scalar>(&self, parameters: &[D], request: Request<D>) {
        match request {
            Request::AddToLadder(ladder) => self.0.ladder(parameters, ladder),
            Request::Impedances { points, impedances, .. } => *impedances = impedances_at(&self.0, parameters, points),
            _ => {}
        }
    }
}

impl<E: Element> GenericElement for ByLadder<E> {
    fn describe(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        self.0.parameters(magnitudes)
    }

    fn exact_impedance(&self, parameters: &[f64], s: Complex64) -> Option<Complex64> {
        Some(self.0.impedance(parameters, s))
    }

    fn answer<D: Scalar>(&self, parameters: &[D], request: Request<D>) {
        match request {
            Request::AddToLadder(ladder) => self.0.ladder(parameters, ladder),
            // `Element::impedance` has no derivatives, so the ladder's impedance stands in for it.
            Request::Impedances { grid, points, impedances } => {
                let mut ladder = Ladder::new(grid.clone());
                self.0.ladder(parameters, &mut ladder);
                *impedances = points.iter().map(|&s| ladder.impedance(s)).collect();
            }
            _ => {}
        }
    }
}

impl<E: NonlinearElement> GenericElement for Nonlinear<E> {
    fn describe(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        self.0.parameters(magnitudes)
    }

    fn exact_impedance(&self, _: &[f64], _: Complex64) -> Option<Complex64> {
        None
    }

    fn answer<D: Scalar>(&self, parameters: &[D], request: Request<D>) {
        match request {
            Request::AddDrop { drive, course, drop_v } => self.add_drop(parameters, drive, course, drop_v),
            Request::InitialState(state) => *state = self.0.initial_state(parameters),
            Request::Step { state, conditions, step_s } => self.0.step_under(parameters, state, conditions, step_s),
            Request::Drop { state, conditions, drop_v } => *drop_v = self.0.drop_under(parameters, state, conditions),
            Request::AddToLadder(_) | Request::Impedances { .. } => {}
        }
    }
}

impl<E: NonlinearElement> Nonlinear<E> {
    fn add_drop<D: Scalar>(&self, parameters: &[D], drive: Drive, course: SocAndTemperature, drop_v: &mut [D]) {
        let Drive { rule, time_s, current_a } = drive;
        let conditions_at = |k: usize, current_a: f64| Conditions {
            current_a,
            soc: course.soc.get(k).copied(),
            temperature_c: course.temperature_c.get(k).copied(),
        };
        let mut state = self.0.initial_state(parameters);
        for (k, drop) in drop_v.iter_mut().enumerate() {
            if k > 0 {
                let over_step = conditions_at(k - 1, rule.mean_current(current_a[k - 1], current_a[k]));
                self.0.step_under(parameters, &mut state, over_step, time_s[k] - time_s[k - 1]);
            }
            *drop += self.0.drop_under(parameters, &state, conditions_at(k, current_a[k]));
        }
    }
}

impl<E: GenericElement> AnyElement for E {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        self.describe(magnitudes)
    }
    fn impedance(&self, parameters: &[f64], s: Complex64) -> Option<Complex64> {
        self.exact_impedance(parameters, s)
    }
    fn answer_f64(&self, parameters: &[f64], request: Request<f64>) {
        self.answer(parameters, request);
    }
    fn answer_dual(&self, parameters: &[Dual64], request: Request<Dual64>) {
        self.answer(parameters, request);
    }
    fn answer_hyper_dual(&self, parameters: &[HyperDual64], request: Request<HyperDual64>) {
        self.answer(parameters, request);
    }
    fn answer_vector_dual(&self, parameters: &[VectorDual], request: Request<VectorDual>) {
        self.answer(parameters, request);
    }
}

/// A number type for which [`AnyElement`] has a method.
pub(crate) trait Scalar: Real {
    /// Passes a request to the element's method for this number type.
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
scalar!(f64, answer_f64);
scalar!(Dual64, answer_dual);
scalar!(HyperDual64, answer_hyper_dual);
scalar!(VectorDual, answer_vector_dual);
