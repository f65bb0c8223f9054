//! A log's distribution of relaxation times, which needs no circuit, beside that of the fitted circuit.
//!
//! A fit of a stand-in circuit settles the logger, the row weights and the OCV's segments. `select::distribution` then
//! fits a free resistance for each time constant of the grid, on the same compressed problem.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use super::fit::fit_group;
use super::infer::Estimate;
use super::prepare::PreparedLog;
use super::select::{Settled, fit_distribution};
use super::settings::{Constraints, ModelConfig, Settings};
use super::whole_log::screen_and_repair;
use crate::data::Log;
use crate::error::{Result, input, require};
use crate::model::{Circuit, Complex64, Discretisation, Elements};
use crate::numeric::quantile;

/// The stand-in circuit. It follows most cells well enough to show their logger and their OCV, and needs the fine grid.
const STAND_IN: &str = "R0-p(R1,C1)-p(R2,C2)-CPE1";
/// For its density, a circuit's impedance is evaluated at this angle from the negative real axis, where its poles are.
const ANGLE_FROM_POLES_RAD: f64 = 0.02;
/// That density is averaged over this many points around each node of the grid.
const POINTS_PER_NODE: i32 = 24;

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
    /// The upper end of that band.
    pub high_ohm: Vec<f64>,
    /// The density of the fitted circuit, as its mean around each time constant.
    pub circuit_ohm: Vec<f64>,
    /// Every fitted branch, also those beyond `tau_s`. The series resistance is a branch with a time constant of 0.
    branches: Vec<Branch>,
}

#[derive(Clone, Debug)]
struct Branch {
    resistance_ohm: f64,
    tau_s: f64,
}

impl Relaxation {
    /// The real part of its impedance. The imaginary part is not known, as a slow branch passes for the OCV's slope.
    pub fn resistance_ohm(&self, frequency_hz: f64) -> f64 {
        let real_part = |branch: &Branch| branch.resistance_ohm / (1.0 + (TAU * frequency_hz * branch.tau_s).powi(2));
        self.branches.iter().map(real_part).sum()
    }
}

impl Estimate {
    /// The distribution of relaxation times of the log that was fitted. It does not depend on the circuit.
    pub fn relaxation(&self, log: &Log) -> Result<Relaxation> {
        let fit_settings = match self.context.all_settings.as_deref() {
            Some(settings) if log.len() == self.residual_v.len() => settings,
            _ => return Err(input!("a distribution of relaxation times needs the log that was fitted")),
        };
        require!(log.channels.len() == 1, "a distribution of relaxation times is of one cell");
        let settings = stand_in_settings(fit_settings)?;
        let (current, log) = screen_and_repair(&settings, log);
        let log = PreparedLog::new(&settings, &log, current)?;
        let conclude = |settled: Settled| fit_distribution(settled.attempt.trial);
        let distribution = fit_group(&log, &[0], &[], false, conclude).remove(0)?;

        let taus_s = log.grid.taus_s();
        let spacing = log.grid.spacing();
        let visible_s = 0.5 * log.sampling.median_s..=0.25 * log.sampling.duration_s;
        let nodes: Vec<usize> = (0..taus_s.len()).filter(|&k| visible_s.contains(&taus_s[k])).collect();
        let best_ohm = &distribution.best;
        let quantile_ohm = |k: usize, probability: f64| {
            let mut draws_ohm: Vec<f64> = distribution.draws.iter().map(|draw| draw[k]).collect();
            quantile(&mut draws_ohm, probability)
        };
        // The weight after those of the nodes is the series resistance.
        let branch_taus_s = taus_s.iter().copied().chain([0.0]);
        let branches =
            best_ohm.iter().zip(branch_taus_s).map(|(&resistance_ohm, tau_s)| Branch { resistance_ohm, tau_s });
        Ok(Relaxation {
            tau_s: nodes.iter().map(|&k| taus_s[k]).collect(),
            density_ohm: nodes.iter().map(|&k| best_ohm[k] / spacing).collect(),
            low_ohm: nodes.iter().map(|&k| quantile_ohm(k, 0.025).min(best_ohm[k]) / spacing).collect(),
            high_ohm: nodes.iter().map(|&k| quantile_ohm(k, 0.975).max(best_ohm[k]) / spacing).collect(),
            circuit_ohm: nodes.iter().map(|&k| circuit_density_ohm(self, taus_s[k], spacing)).collect(),
            branches: branches.collect(),
        })
    }
}

/// A fit's settings, with the stand-in circuit in place of the user's.
fn stand_in_settings(fit_settings: &Settings) -> Result<Settings> {
    let discretisation = match fit_settings.model.discretisation {
        Some(Discretisation::Euler) => Some(Discretisation::Hold),
        other => other,
    };
    let mut settings = Settings {
        circuit: Arc::new(Circuit::parse(STAND_IN, &Elements::default())?),
        model: ModelConfig { discretisation, ..ModelConfig::default() },
        constraints: Constraints::default(),
        // The trust region has an active set, which suits the distribution's thirty bounds.
        solver: Arc::new(ecmfit_trust_region::TrustRegion::default()),
        ..fit_settings.clone()
    };
    settings.fit.starts = Some(3);
    Ok(settings)
}

/// The fitted circuit's density, averaged over a width of `spacing` in `ln tau` around `tau_s`.
///
/// By Stieltjes' inversion, the density is `-Im Z(s) / pi` as `s` approaches `-1 / tau` from above.
fn circuit_density_ohm(estimate: &Estimate, tau_s: f64, spacing: f64) -> f64 {
    let values = estimate.values();
    let points = f64::from(POINTS_PER_NODE);
    let reactance_ohm = |point: i32| {
        let ln_offset = spacing * ((f64::from(point) + 0.5) / points - 0.5);
        let s = Complex64::from_polar(ln_offset.exp() / tau_s, PI - ANGLE_FROM_POLES_RAD);
        estimate.context.circuit.impedance(&values, s).im
    };
    let sum_ohm: f64 = (0..POINTS_PER_NODE).map(reactance_ohm).sum();
    -sum_ohm / (PI * points)
}
