//! The traits that circuit elements implement, and their object-safe twin.

use std::sync::Arc;

use num_complex::Complex64;
use num_dual::{Dual64, HyperDual64};

use super::{Drive, Grid, Ladder, Magnitudes, Parameter, Phasor, Real, VectorDual};

/// A linear circuit element, given by its impedance alone. Its ladder, derivatives and fast paths follow from that.
pub trait Impedance: Send + Sync + 'static {
    /// Its parameters, in the order in which the other methods get them.
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter>;

    /// At the Laplace variable `s`, which is `jω` for a spectrum.
    fn impedance<D: Real>(&self, parameters: &[Phasor<D>], s: Phasor<D>) -> Phasor<D>;

    /// Adds the element to a Foster ladder. A closed form may take the place of this one, and is faster.
    fn ladder<D: Real>(&self, parameters: &[D], ladder: &mut Ladder<D>) {
        ladder.add_impedance(|_, points| impedances(self, parameters, points));
    }
}

fn impedances<D: Real>(element: &(impl Impedance + ?Sized), parameters: &[D], points: &[Complex64]) -> Vec<Phasor<D>> {
    let parameters: Vec<Phasor<D>> = parameters.iter().map(|&value| Phasor::real(value)).collect();
    points.iter().map(|&s| element.impedance(&parameters, Phasor::constant(s))).collect()
}

/// A linear circuit element, given by its ladder. [`Impedance`] is less to write.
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

    /// Advances the state over a step with this mean current; positive discharges. By default the state stays.
    fn step<D: Real>(&self, parameters: &[D], state: &mut [D], current_a: f64, step_s: f64) {
        let _ = (parameters, state, current_a, step_s);
    }

    /// By how much it lowers the terminal voltage. Implement this, or [`drop_under`](Self::drop_under).
    fn drop_v<D: Real>(&self, parameters: &[D], state: &[D], current_a: f64) -> D {
        let _ = (parameters, state, current_a);
        D::zero()
    }

    /// As [`step`](Self::step), for an element that needs the SOC or the temperature. They are those at the step's start.
    fn step_under<D: Real>(&self, parameters: &[D], state: &mut [D], conditions: Conditions, step_s: f64) {
        self.step(parameters, state, conditions.current_a, step_s);
    }

    /// As [`drop_v`](Self::drop_v), likewise.
    fn drop_under<D: Real>(&self, parameters: &[D], state: &[D], conditions: Conditions) -> D {
        self.drop_v(parameters, state, conditions.current_a)
    }
}

/// What a [`NonlinearElement`] may depend on.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Conditions {
    /// Positive discharges.
    pub current_a: f64,
    /// Known with a capacity, and a curve or a starting SOC.
    pub soc: Option<f64>,
    /// Known if the log has one.
    pub temperature_c: Option<f64>,
}

/// The SOC and the temperature at each sample of a drive. Each is empty if it is not known.
#[derive(Clone, Copy, Default)]
pub(crate) struct Course<'a> {
    pub soc: &'a [f64],
    pub temperature_c: &'a [f64],
}

/// What is asked of an element. A linear one answers the first two, and a nonlinear one the others.
pub(crate) enum Request<'a, D> {
    AddToLadder(&'a mut Ladder<D>),
    /// At each point, for a ladder on this grid.
    Impedances(&'a Arc<Grid>, &'a [Complex64], &'a mut Vec<Phasor<D>>),
    /// Over a whole drive, from its initial state.
    AddDrop(Drive<'a>, Course<'a>, &'a mut [D]),
    InitialState(&'a mut Vec<D>),
    Step {
        state: &'a mut [D],
        conditions: Conditions,
        step_s: f64,
    },
    Drop {
        state: &'a [D],
        conditions: Conditions,
        drop_v: &'a mut D,
    },
}

/// Any kind of element, for the number types that the estimators use.
pub(crate) trait AnyElement: Send + Sync {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter>;
    /// `None` if it is not linear.
    fn impedance(&self, parameters: &[f64], s: Complex64) -> Option<Complex64>;
    fn plain(&self, parameters: &[f64], request: Request<f64>);
    fn first(&self, parameters: &[Dual64], request: Request<Dual64>);
    fn second(&self, parameters: &[HyperDual64], request: Request<HyperDual64>);
    fn vector(&self, parameters: &[VectorDual], request: Request<VectorDual>);
}

/// The same, written once for all number types.
pub(super) trait Generic: Send + Sync {
    fn describe(&self, magnitudes: &Magnitudes) -> Vec<Parameter>;
    fn spectrum(&self, parameters: &[f64], s: Complex64) -> Option<Complex64>;
    fn answer<D: Scalar>(&self, parameters: &[D], request: Request<D>);
}

pub(super) struct ByImpedance<E>(pub E);
pub(super) struct ByLadder<E>(pub E);
pub(super) struct Nonlinear<E>(pub E);

impl<E: Impedance> Generic for ByImpedance<E> {
    fn describe(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        self.0.parameters(magnitudes)
    }

    fn spectrum(&self, parameters: &[f64], s: Complex64) -> Option<Complex64> {
        Some(impedances(&self.0, parameters, &[s])[0].value())
    }

    fn answer<D: Scalar>(&self, parameters: &[D], request: Request<D>) {
        match request {
            Request::AddToLadder(ladder) => self.0.ladder(parameters, ladder),
            Request::Impedances(_, points, out) => *out = impedances(&self.0, parameters, points),
            _ => {}
        }
    }
}

impl<E: Element> Generic for ByLadder<E> {
    fn describe(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        self.0.parameters(magnitudes)
    }

    fn spectrum(&self, parameters: &[f64], s: Complex64) -> Option<Complex64> {
        Some(self.0.impedance(parameters, s))
    }

    fn answer<D: Scalar>(&self, parameters: &[D], request: Request<D>) {
        match request {
            Request::AddToLadder(ladder) => self.0.ladder(parameters, ladder),
            // Its own impedance has no derivatives.
            Request::Impedances(grid, points, out) => {
                let mut ladder = Ladder::new(grid.clone());
                self.0.ladder(parameters, &mut ladder);
                *out = points.iter().map(|&s| ladder.impedance(s)).collect();
            }
            _ => {}
        }
    }
}

impl<E: NonlinearElement> Generic for Nonlinear<E> {
    fn describe(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        self.0.parameters(magnitudes)
    }

    fn spectrum(&self, _: &[f64], _: Complex64) -> Option<Complex64> {
        None
    }

    fn answer<D: Scalar>(&self, parameters: &[D], request: Request<D>) {
        match request {
            Request::AddDrop(drive, course, drop_v) => self.add_drop(parameters, drive, course, drop_v),
            Request::InitialState(state) => *state = self.0.initial_state(parameters),
            Request::Step { state, conditions, step_s } => self.0.step_under(parameters, state, conditions, step_s),
            Request::Drop { state, conditions, drop_v } => *drop_v = self.0.drop_under(parameters, state, conditions),
            Request::AddToLadder(_) | Request::Impedances(..) => {}
        }
    }
}

impl<E: NonlinearElement> Nonlinear<E> {
    fn add_drop<D: Scalar>(&self, parameters: &[D], drive: Drive, course: Course, drop_v: &mut [D]) {
        let Drive { rule, time_s, current_a } = drive;
        let at = |k: usize, current_a: f64| Conditions {
            current_a,
            soc: course.soc.get(k).copied(),
            temperature_c: course.temperature_c.get(k).copied(),
        };
        let mut state = self.0.initial_state(parameters);
        for (k, drop) in drop_v.iter_mut().enumerate() {
            if k > 0 {
                let over_step = at(k - 1, rule.mean_current(current_a[k - 1], current_a[k]));
                self.0.step_under(parameters, &mut state, over_step, time_s[k] - time_s[k - 1]);
            }
            *drop += self.0.drop_under(parameters, &state, at(k, current_a[k]));
        }
    }
}

impl<E: Generic> AnyElement for E {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        self.describe(magnitudes)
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
    fn vector(&self, parameters: &[VectorDual], request: Request<VectorDual>) {
        self.answer(parameters, request);
    }
}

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
scalar!(VectorDual, vector);
