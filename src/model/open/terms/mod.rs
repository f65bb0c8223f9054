//! The terms of the open model, one in each file, and their registry.
//!
//! To add a term, implement [`Term`] and a `propose` function in a new file. Then list the term in `any_term!`, and its
//! `propose` in [`BUILT_IN`].

use num_dual::Dual64;
use serde::{Deserialize, Serialize};

use super::proposal::Survey;
use super::term::{Branch, Conditions, OperatingPoint, Row, Term};
use crate::error::Result;
use crate::model::{Elements, Scalar};

mod charge;
mod circuit;
mod element;
mod hysteresis;
mod ocv;
mod resistance;
mod states;
mod surface;
mod thermal_ocv;

pub(crate) use charge::Charge;
pub(crate) use circuit::LinearCircuit;
pub(crate) use element::Element;
pub(crate) use hysteresis::Hysteresis;
pub(crate) use ocv::Ocv;
pub(crate) use resistance::Resistance;
pub(crate) use states::States;
pub(crate) use surface::Surface;

pub(crate) type Proposal = super::proposal::Proposal<AnyTerm>;

/// Terms that `calibrate.terms` can name.
pub(crate) struct BuiltIn {
    pub name: &'static str,
    pub propose: fn(&Survey) -> Vec<Proposal>,
}

/// The default model has all of these.
pub(crate) const BUILT_IN: &[BuiltIn] = &[
    BuiltIn { name: resistance::NAME, propose: resistance::propose },
    BuiltIn { name: Hysteresis::NAME, propose: hysteresis::propose },
    BuiltIn { name: thermal_ocv::NAME, propose: thermal_ocv::propose },
    BuiltIn { name: surface::NAME, propose: surface::propose },
];

/// Declares [`AnyTerm`], which passes each call on to the term that it holds.
macro_rules! any_term {
    ($($variant:ident($term:ty),)*) => {
        /// In a model's file, `kind` names the variant, and the term's fields stand beside it.
        #[derive(Clone, Debug, Serialize, Deserialize)]
        #[serde(tag = "kind", rename_all = "kebab-case")]
        pub(crate) enum AnyTerm {
            $($variant($term),)*
        }

        $(impl From<$term> for AnyTerm {
            fn from(term: $term) -> Self {
                Self::$variant(term)
            }
        })*

        macro_rules! with_term {
            ($any:expr, $name:ident => $call:expr) => {
                match $any {
                    $(AnyTerm::$variant($name) => $call,)*
                }
            };
        }
    };
}

any_term! {
    Charge(Charge),
    Circuit(LinearCircuit),
    Element(Element),
    Hysteresis(Hysteresis),
    Ocv(Ocv),
    Resistance(Resistance),
    States(States),
    Surface(Surface),
    ThermalOcv(thermal_ocv::ThermalOcv),
}

impl AnyTerm {
    /// Whether the user wrote the term, in the config or in Rust.
    pub fn is_user_defined(&self) -> bool {
        matches!(self, Self::Circuit(_) | Self::Element(_) | Self::States(_))
    }
}

impl Term for AnyTerm {
    fn description(&self) -> String {
        with_term!(self, term => term.description())
    }

    fn parameter_count(&self) -> usize {
        with_term!(self, term => term.parameter_count())
    }

    fn states(&self) -> Vec<f64> {
        with_term!(self, term => term.states())
    }

    fn start<D: Scalar>(&self, parameters: &[D], states: &mut [D], at: &Conditions<D>) {
        with_term!(self, term => term.start(parameters, states, at));
    }

    #[inline(always)]
    fn step<D: Scalar>(&self, parameters: &[D], states: &mut [D], rows: &[Row], at: &Conditions<D>) {
        with_term!(self, term => term.step(parameters, states, rows, at));
    }

    #[inline(always)]
    fn voltage<D: Scalar>(&self, parameters: &[D], states: &[D], row: &Row, at: &Conditions<D>) -> D {
        with_term!(self, term => term.voltage(parameters, states, row, at))
    }

    #[inline(always)]
    fn shifts_soc(&self) -> bool {
        with_term!(self, term => term.shifts_soc())
    }

    #[inline(always)]
    fn soc_shift<D: Scalar>(&self, parameters: &[D], states: &[D], row: &Row, at: &Conditions<D>) -> D {
        with_term!(self, term => term.soc_shift(parameters, states, row, at))
    }

    fn branches(&self, parameters: &[Dual64], at: OperatingPoint) -> Option<Vec<Branch<Dual64>>> {
        with_term!(self, term => term.branches(parameters, at))
    }

    fn states_interact(&self) -> bool {
        with_term!(self, term => term.states_interact())
    }

    fn resolve(&mut self, elements: &Elements) -> Result<()> {
        with_term!(self, term => term.resolve(elements))
    }
}
