//! One pass that shrinks a log to a few small matrices with the same sum of squares.
//!
//! The voltage drop is linear in responses that do not depend on the parameters (`design`), so
//! their Gram matrix is all that a fit needs (`block`). It is kept scale by scale (`scales`),
//! which costs no more and gives the spectrum of the residuals for the error bars.

mod block;
mod buffer;
mod design;
mod filters;
pub(super) mod kernels;
mod scales;

pub(super) use block::{Block, Compressed};
pub(super) use buffer::Buffer;
pub(super) use design::{CHUNK, Design, MAX_LEVEL};
pub(super) use filters::Filters;
