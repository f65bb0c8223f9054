//! The capacity of one `fit`, from how far the given OCV curve must be stretched to follow the voltage.
//!
//! The fit's own OCV correction will not do: on a real cell it also cancels the tail of the CPE. So this is a small
//! fit of its own on the means of some blocks, in which whatever could pass for a capacity is unknown too.
//! It uses the fitted circuit's own tail, which makes it more exact on one short log than `health`, and five times as quick.

mod gauge;
mod smooth_curve;
mod stretching;

pub(crate) use gauge::Gauge;
