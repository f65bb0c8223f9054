//! A trust-region solver for bound-constrained nonlinear least squares. See [`TrustRegion`].

mod ball;
mod damped;
mod dense;
mod iteration;
mod model;
mod point;
mod secant;
mod solver;
mod step;

pub use solver::TrustRegion;
