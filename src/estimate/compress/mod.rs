//! Layer 4: columns and targets in, one small triangular factor out. It knows nothing of batteries.
//!
//! Rows come in parts. Each row holds the part's own columns, whose weights are free; the features,
//! whose weights all parts share; and the targets. As a part ends, its own columns are projected out
//! and the rest is added to what the earlier parts left, so the result does not grow with their
//! number. The sums are kept for each scale of the Haar wavelet, which costs no more and gives the
//! spectrum of the residuals.

mod compressed;
mod compressor;
mod gram;
mod haar;
mod kernels;
mod products;
mod projection;
mod pyramid;

pub use compressed::{Compressed, OwnUnknowns, Reduced};
pub use compressor::Compressor;
pub use haar::{haar, time_scale_at};

#[cfg(test)]
mod tests;
