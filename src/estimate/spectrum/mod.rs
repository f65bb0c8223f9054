//! Fitting a circuit to a measured impedance spectrum, alone or together with a log.

mod alone;
mod conclude;
mod joint;
mod objective;
mod result;
mod stacked;
mod starts;

pub(crate) use alone::fit_spectra;
pub(crate) use joint::fit_jointly;
pub use result::{SpectrumFit, SpectrumFits};

/// The default circuit: the leads' inductance, the electrolyte's resistance, one depressed arc, and diffusion.
pub(crate) const USUAL_SPECTRUM_CIRCUIT: &str = "L0-R0-p(R1,CPE1)-CPE2";
