//! Layer 4: reduces a tall linear least-squares problem to a small one with the same sum of squares. It knows nothing
//! of batteries.
//!
//! Rows come in *parts*. Each row has three kinds of columns, in this order:
//!
//! - the part's *nuisance columns* `N`, whose weights are free in each part;
//! - the *features* `F`, whose weights `w` all parts share;
//! - the *targets* `y`, each of which is a separate right-hand side.
//!
//! As a part ends, `N` is eliminated from the Gram matrix of its rows by a Schur complement (variable projection). What
//! remains is added to the sum over the earlier parts, so the result does not grow with their number. The Cholesky
//! factor `A` of that sum gives the sum of squares as `|A w - target|^2 + floor`.
//!
//! A *choice* uses only some of the leading nuisance columns, and one pass serves several nested choices. The sums are
//! kept for each scale of the Haar wavelet, which costs no more and gives the spectrum of the residuals.

mod compressed;
mod compressor;
mod gram;
mod haar;
mod kernels;
mod products;
mod projection;
mod pyramid;

pub use compressed::{Compressed, NuisanceBlock, Reduced};
pub use compressor::Compressor;
pub use haar::{haar, time_scale_at};

#[cfg(test)]
mod tests;
