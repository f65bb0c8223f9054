//! Elements and states that the user writes as formulas. They are interpreted over dual numbers, so their derivatives are exact.

mod declaration;
mod element;
mod expression;
mod states;

pub(crate) use element::{Formula, Formulas};
pub(crate) use states::{Drivers, StateFormulas, StateSystem};
