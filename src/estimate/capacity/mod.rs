//! The capacity of one `fit`, from the factor by which the given OCV curve's SOC axis must be scaled to follow the
//! voltage.
//!
//! The main fit's OCV correction cannot give it, because on a real cell that also cancels the slow tail of the CPE. So
//! this is a separate small fit to the means of blocks of rows, with a nuisance parameter for each effect that could be
//! mistaken for a capacity. It uses the fitted circuit's tail, which makes it more exact on one short log than
//! `health`, and five times as quick.

mod blocks;
mod gauge;
mod smooth_curve;
mod stretching;

pub(crate) use gauge::CapacityEstimator;
