//! The spectrum that a log itself supports, with no circuit: its distribution of relaxation times.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::fit::fit_group;
use super::infer::Estimate;
use super::prepare::PreparedLog;
use super::select::{Settled, distribution};
use super::settings::{Constraints, ModelConfig, Settings};
use super::whole_log::repaired;
use crate::data::Log;
use crate::error::{Result, input, require};
use crate::model::{Circuit, Complex64, Discretisation, Elements};
use crate::numeric::quantile;

/// It follows most cells well enough to show their logger and their OCV, and needs the fine grid.
const STAND_IN: &str = "R0-p(R1,C1)-p(R2,C2)-CPE1";
/// The circuit's density is taken this far from the negative real axis, and averaged over so many points of each node.
const BLUR_RAD: f64 = 0.02;
const POINTS: i32 = 24;

/// A distribution of relaxation times: `Z = R + the integral of density / (1 + s tau) over ln tau`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Relaxation {
    /// The time constants that the log can show, from half a step to a quarter of its length.
    pub tau_s: Vec<f64>,
    /// The resistance for each unit of `ln tau`. It is never below 0.
    pub density_ohm: Vec<f64>,
    /// The lower end of its 95 % band.
    pub low_ohm: Vec<f64>,
    /// The upper end.
    pub high_ohm: Vec<f64>,
    /// The density of the fitted circuit, as its mean around each time constant.
    pub circuit_ohm: Vec<f64>,
    /// `(resistance, tau)`, also beyond those time constants. The series resistance has a `tau` of 0.
    branches: Vec<(f64, f64)>,
}

impl Relaxation {
    /// The real part of its impedance. The imaginary part is not known, as a slow branch passes for the OCV's slope.
    pub fn resistance_ohm(&self, frequency_hz: f64) -> f64 {
        self.branches.iter().map(|&(ohms, tau_s)| ohms / (1.0 + (TAU * frequency_hz * tau_s).powi(2))).sum()
    }
}

impl Estimate {
    /// The distribution of relaxation times of the log that was fitted. It does not depend on the circuit.
    pub fn relaxation(&self, log: &Log) -> Result<Relaxation> {
        let own = self.context.all_settings.as_deref().filter(|_| log.len() == self.residual_v.len());
        let own = own.ok_or_else(|| input!("a distribution of relaxation times needs the log that was fitted"))?;
        require!(log.channels.len() == 1, "a distribution of relaxation times is of one cell");
        let discretisation = own
            .model
            .discretisation
            .map(|rule| if rule == Discretisation::Euler { Discretisation::Hold } else { rule });
        let mut settings = Settings {
            circuit: Arc::new(Circuit::parse(STAND_IN, &Elements::default())?),
            model: ModelConfig { discretisation, ..ModelConfig::default() },
            constraints: Constraints::default(),
            // It has an active set, which suits thirty bounds.
            solver: Arc::new(ecmfit_trust_region::TrustRegion::default()),
            ..own.clone()
        };
        settings.fit.starts = Some(3);
        let (current, log) = repaired(&settings, log);
        let log = PreparedLog::new(&settings, &log, current)?;
        let found =
            fit_group(&log, &[0], &[], false, |settled: Settled| distribution(settled.attempt.trial)).remove(0)?;

        let taus_s = log.grid.taus_s();
        let spacing = log.grid.spacing();
        let band_s = 0.5 * log.sampling.median_s..=0.25 * log.sampling.duration_s;
        let of_nodes = |value: &dyn Fn(usize) -> f64| {
            (0..taus_s.len()).filter(|&k| band_s.contains(&taus_s[k])).map(value).collect()
        };
        let among_draws =
            |k: usize, share: f64| quantile(&mut found.draws.iter().map(|draw| draw[k]).collect::<Vec<_>>(), share);
        // Stieltjes' inversion.
        let of_circuit = |tau_s: f64| {
            let offset = |k: i32| spacing * ((f64::from(k) + 0.5) / f64::from(POINTS) - 0.5);
            let at = |k: i32| Complex64::from_polar(offset(k).exp() / tau_s, 0.5 * TAU - BLUR_RAD);
            let sum: f64 = (0..POINTS).map(|k| self.context.circuit.impedance(&self.values(), at(k)).im).sum();
            -sum / (0.5 * TAU * f64::from(POINTS))
        };
        Ok(Relaxation {
            tau_s: of_nodes(&|k| taus_s[k]),
            density_ohm: of_nodes(&|k| found.best[k] / spacing),
            low_ohm: of_nodes(&|k| among_draws(k, 0.025).min(found.best[k]) / spacing),
            high_ohm: of_nodes(&|k| among_draws(k, 0.975).max(found.best[k]) / spacing),
            circuit_ohm: of_nodes(&|k| of_circuit(taus_s[k])),
            branches: found.best.iter().copied().zip(taus_s.iter().copied().chain([0.0])).collect(),
        })
    }
}
