//! The capacity, from how far the given OCV curve must be stretched to follow the voltage.
//!
//! The fit's own OCV correction will not do: on a real cell it also cancels the tail of the CPE. So this is a small
//! fit of its own on the means of some blocks, in which whatever could pass for a capacity is unknown too.

mod gauge;
mod smooth_curve;
mod stretching;

pub(crate) use gauge::Gauge;
