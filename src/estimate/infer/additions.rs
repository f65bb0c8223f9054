//! The parts of an estimate that are there only on request: profiles, other circuits, and a spectrum.

use serde::Serialize;

/// The 95 % quantile of chi-square with one degree of freedom.
pub(crate) const CHI_SQUARE_95: f64 = 3.841_458_820_694_124;

/// The scale between a move of one parameter and the rise of the sum of squares, for its profile likelihood.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct CostScale {
    /// `g' (J' J)^-1 g`. Near the minimum, a move `d` raises the sum of squares by `d^2 / unit_variance`.
    pub unit_variance: f64,
    /// The variance of white noise that would give the parameter the variance that it has.
    pub noise_variance: f64,
    /// The rise of the sum of squares at the lower and at the upper end of the 95 % interval.
    pub rises: [f64; 2],
}

impl CostScale {
    /// `margins` are the ends of the 95 % interval, less the value.
    pub fn new(unit_variance: f64, noise_variance: f64, margins: [f64; 2]) -> Self {
        let rises = margins.map(|margin| (margin * margin / unit_variance).max(CHI_SQUARE_95 * noise_variance));
        Self { unit_variance, noise_variance, rises }
    }
}

/// The best fit with one parameter held at a value.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct ProfilePoint {
    /// The value at which the parameter was held.
    pub value: f64,
    /// How much worse that fit is than the estimate. It is 3.84 at the ends of the 95 % interval.
    pub chi_square: f64,
}

/// One of the circuits that were tried on a log.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct CircuitCandidate {
    /// In impedance.py's notation.
    pub circuit: String,
    /// How many of its parameters are free.
    pub free_parameters: usize,
    /// Its Bayesian information criterion for correlated residuals, above the lowest. NaN if it has no fit.
    pub delta_bic: f64,
    /// The root mean square of the residuals of its fit.
    pub rmse_v: f64,
    /// Whether all of its parameters are identified.
    pub identified: bool,
    /// Whether it is the estimate's circuit.
    pub chosen: bool,
    /// What is not identified, or why it has no fit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
}

/// How well a spectrum agrees with the log that it was fitted with.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct JointSpectrum {
    /// The spectrum's SOC, if its file has one.
    pub soc: Option<f64>,
    /// The root mean square of the joint fit's error on the spectrum, as a percentage of each point's modulus.
    pub rms_pct: f64,
    /// That percentage for a fit to the spectrum alone.
    pub alone_rms_pct: f64,
    /// By how much the joint fit's chi-square is above the sum of the two separate fits'.
    pub conflict_chi_square: f64,
    /// The lowest and the highest of the spectrum's frequencies that the log covers too.
    pub shared_band_hz: Option<[f64; 2]>,
    /// The parts of that band where the log and the spectrum differ by more than their errors.
    pub disagreements: Vec<BandDisagreement>,
}

/// Frequencies at which a log and a spectrum give different resistances.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct BandDisagreement {
    /// The lowest frequency.
    pub from_hz: f64,
    /// The highest frequency.
    pub to_hz: f64,
    /// By how much the real part of the log's impedance is the larger, on average.
    pub difference_pct: f64,
}
