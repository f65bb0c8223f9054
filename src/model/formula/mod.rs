//! Elements that the user writes as a formula. They are interpreted over dual numbers, so their derivatives are exact.

mod declaration;
mod element;
mod expression;

pub(crate) use element::{Formula, Formulas};
