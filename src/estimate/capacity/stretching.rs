//! The least-squares problem that scales an OCV curve's SOC axis to fit the rested voltage of some blocks.
//!
//! ```text
//! volts = OCV(soc + shift + scale (soc - soc[0]) + offset soc_drift) + sum_k c_k nuisance_k
//! ```
//!
//! `1 + scale` is the nominal capacity over the true one, and `offset` is the current sensor's. Every unknown has a
//! Gaussian prior around 0, and is measured in that prior's standard deviation. The solver seeks the three that move
//! the SOC. The `c_k` are linear, and are projected out at each point (variable projection).
//!
//! The fit is iteratively reweighted (IRLS) with Cauchy weights, so that the knee of a discharge does not dominate. The
//! first weights come from the residuals at the start, because a first solve with equal weights would be drawn to a
//! false minimum at that knee.

use ecmfit_solver::{Bounds, InvalidPoint, Problem, Solver};
use num_dual::Dual64;

use super::smooth_curve::SmoothCurve;
use crate::numeric::{Gaussian, MAD_TO_SIGMA, Posterior, add_scaled, dot, median, range, serial_inflation};

/// The prior standard deviation of the starting SOC. It is wide enough to leave the answer to the data.
const SHIFT_PRIOR_SD: f64 = 0.2;
/// The prior standard deviation of the nominal capacity over the true one. It is wide for the same reason.
const SCALE_PRIOR_SD: f64 = 0.5;
/// The solver's unknowns are the shift, the scale and the offset.
const UNKNOWNS: usize = 3;
const SCALE_INDEX: usize = 1;
/// The bounds of those unknowns, in prior standard deviations. The priors keep an answer far within them, but some
/// solvers need a finite box.
const BOUND_SDS: f64 = 50.0;
/// A solver's variable is its unknown plus this. Step tolerances are relative, so near 0 a solver would go on until
/// round-off stops it, at ten times the evaluations.
const ORIGIN: f64 = 100.0;
/// The blocks' error before there are residuals, as a share of the voltage: about 10 mV, as on a real cell.
const INITIAL_ERROR_SHARE: f64 = 0.003;
/// The floor of the error, as a share of the voltage. It keeps the weights of a noise-free log finite.
const MIN_ERROR_SHARE: f64 = 1e-7;
/// The tuning constant of the Cauchy weights, in standard deviations. It gives an efficiency of 95 % on normal noise.
const CAUCHY_WIDTH: f64 = 2.4;
/// The floor of the weighted residuals' variance, as a share of the robust variance.
const MIN_VARIANCE_SHARE: f64 = 0.01;
/// The limit on the variance's inflation for serial correlation: that for a correlation of 0.95 between neighbours. A
/// higher one cannot be estimated from so few blocks.
const MAX_INFLATION: f64 = 39.0;
/// The weights have converged once a round moves the ratio by less than this many standard errors, and its variance is
/// within the tolerance below. That takes three or four rounds.
const RATIO_TOLERANCE: f64 = 0.1;
/// The relative change of the ratio's variance in a round, below which it has converged.
const VARIANCE_TOLERANCE: f64 = 0.3;
const MAX_ROUNDS: usize = 10;

/// The voltage of each block with the circuit's drop added back, and the effects other than the OCV that may be in it.
#[derive(Clone)]
pub struct Rested {
    /// NaN where a block has no voltage.
    pub volts: Vec<f64>,
    /// Each column is the effect of one prior standard deviation of its coefficient `c_k`.
    pub nuisance_columns: Vec<Vec<f64>>,
}

/// The result for one stretch.
pub struct CurveFit {
    /// The logarithm of the nominal capacity over the true one.
    pub ln_ratio: f64,
    /// The posterior variance of `ln_ratio`.
    pub variance: f64,
    /// The robust standard deviation of the residuals.
    pub error_v: f64,
    /// The range of the fitted OCV over the blocks.
    pub ocv_range_v: f64,
}

impl CurveFit {
    fn agrees_with(&self, before: &Self) -> bool {
        (self.ln_ratio - before.ln_ratio).abs() < RATIO_TOLERANCE * self.variance.sqrt()
            && (self.variance / before.variance - 1.0).abs() < VARIANCE_TOLERANCE
    }
}

/// The residuals are the weighted blocks, then the priors of the `c_k`, then the priors of the solver's unknowns.
struct CurveProblem<'a> {
    curve: &'a SmoothCurve<'a>,
    bounds: Bounds,
    /// The rested voltages. This field and the columns below have only the blocks with a voltage.
    volts: Vec<f64>,
    /// The SOC as counted with the nominal capacity.
    soc: Vec<f64>,
    /// What one prior standard deviation of each of the solver's unknowns adds to the SOC.
    soc_changes: [Vec<f64>; UNKNOWNS],
    nuisance_columns: Vec<Vec<f64>>,
    root_weights: Vec<f64>,
    weighted_nuisance: Vec<Vec<f64>>,
    /// The factorised normal equations of the `c_k`, which serve for any target.
    nuisance_posterior: Posterior,
}

impl<'a> CurveProblem<'a> {
    fn new(curve: &'a SmoothCurve, soc: &[f64], soc_drift: &[f64], rested: &Rested) -> Self {
        let with_voltage = |column: &[f64]| -> Vec<f64> {
            column.iter().zip(&rested.volts).filter(|(_, volts)| !volts.is_nan()).map(|(&entry, _)| entry).collect()
        };
        let volts = with_voltage(&rested.volts);
        let scaling: Vec<f64> = soc.iter().map(|block_soc| SCALE_PRIOR_SD * (block_soc - soc[0])).collect();
        let mut problem = Self {
            curve,
            bounds: Bounds::new(vec![ORIGIN - BOUND_SDS; UNKNOWNS], vec![ORIGIN + BOUND_SDS; UNKNOWNS])
                .expect("they are in order"),
            soc: with_voltage(soc),
            soc_changes: [vec![SHIFT_PRIOR_SD; volts.len()], with_voltage(&scaling), with_voltage(soc_drift)],
            nuisance_columns: rested.nuisance_columns.iter().map(|column| with_voltage(column)).collect(),
            volts,
            root_weights: Vec::new(),
            weighted_nuisance: Vec::new(),
            nuisance_posterior: Gaussian::new(0).posterior(),
        };
        problem.set_root_weights(vec![(INITIAL_ERROR_SHARE * problem.level_v()).recip(); problem.volts.len()]);
        problem
    }

    fn level_v(&self) -> f64 {
        let (_, highest_v) = range(self.volts.iter().copied());
        highest_v.abs()
    }

    fn set_root_weights(&mut self, root_weights: Vec<f64>) {
        self.root_weights = root_weights;
        self.weighted_nuisance =
            self.nuisance_columns.iter().map(|column| self.weighted(column.iter().copied())).collect();
        let mut equations = Gaussian::new(self.nuisance_columns.len());
        equations.add_columns(1.0, &self.weighted_nuisance);
        self.nuisance_posterior = equations.with_standard_priors().posterior();
    }

    fn weighted(&self, column: impl Iterator<Item = f64>) -> Vec<f64> {
        column.zip(&self.root_weights).map(|(entry, root)| entry * root).collect()
    }

    /// The OCV of each block, with its derivative by the SOC.
    fn ocv_v(&self, x: &[f64]) -> Vec<Dual64> {
        let mut soc = self.soc.clone();
        for (change, &value) in self.soc_changes.iter().zip(x) {
            add_scaled(&mut soc, value - ORIGIN, change);
        }
        soc.into_iter().map(|soc| self.curve.voltage_v(Dual64::new(soc, 1.0))).collect()
    }

    /// Writes the residuals of a weighted column's regression on the nuisance columns, and then the rows of the `c_k`'s
    /// priors. Returns the remaining rows, which are for the priors of the solver's unknowns.
    fn project<'r>(&self, column: &[f64], rows: &'r mut [f64]) -> &'r mut [f64] {
        let coefficients = self.nuisance_posterior.mean_for(&self.weighted_nuisance, column);
        let (block_rows, rest) = rows.split_at_mut(column.len());
        let (prior_rows, rest) = rest.split_at_mut(coefficients.len());
        block_rows.copy_from_slice(column);
        for (nuisance, value) in self.weighted_nuisance.iter().zip(&coefficients) {
            add_scaled(block_rows, -value, nuisance);
        }
        prior_rows.copy_from_slice(&coefficients);
        rest
    }

    fn write_residuals(&self, x: &[f64], ocv_v: &[Dual64], residuals: &mut [f64]) {
        let misfit = self.weighted(ocv_v.iter().zip(&self.volts).map(|(ocv_v, volts)| ocv_v.re - volts));
        let prior_rows = self.project(&misfit, residuals);
        for (prior_row, value) in prior_rows.iter_mut().zip(x) {
            *prior_row = value - ORIGIN;
        }
    }

    /// The result at `x` under the present weights. The weights are then updated from the residuals at `x`.
    fn assess_and_reweight(&mut self, x: &[f64]) -> Option<CurveFit> {
        let count = self.residual_count();
        let mut residuals = vec![0.0; count];
        let mut jacobian = vec![0.0; count * UNKNOWNS];
        self.jacobian(x, &mut residuals, &mut jacobian).ok()?;
        let mut information = Gaussian::new(UNKNOWNS);
        information.add_columns(1.0, &jacobian.chunks_exact(count).collect::<Vec<_>>());

        let residuals_v: Vec<f64> = residuals.iter().zip(&self.root_weights).map(|(row, root)| row / root).collect();
        let mut sizes_v: Vec<f64> = residuals_v.iter().map(|volts| volts.abs()).collect();
        let error_v = (MAD_TO_SIGMA * median(&mut sizes_v)).max(MIN_ERROR_SHARE * self.level_v());
        self.reweight(&residuals_v, error_v);

        let ratio = 1.0 + SCALE_PRIOR_SD * (x[SCALE_INDEX] - ORIGIN);
        let (low_v, high_v) = range(self.ocv_v(x).iter().map(|ocv_v| ocv_v.re));
        Some(CurveFit {
            ln_ratio: ratio.ln(),
            variance: information.posterior().variance(SCALE_INDEX) * (SCALE_PRIOR_SD / ratio).powi(2),
            error_v,
            ocv_range_v: high_v - low_v,
        })
    }

    fn reweight(&mut self, residuals_v: &[f64], error_v: f64) {
        let root_cauchy_weight = |volts: &f64| (1.0 + (volts / (CAUCHY_WIDTH * error_v)).powi(2)).sqrt().recip();
        let roots: Vec<f64> = residuals_v.iter().map(root_cauchy_weight).collect();
        let damped_v: Vec<f64> = residuals_v.iter().zip(&roots).map(|(volts, root)| volts * root).collect();
        let white_v2 = (dot(&damped_v, &damped_v) / damped_v.len() as f64).max(MIN_VARIANCE_SHARE * error_v * error_v);
        let deviation_v = (white_v2 * serial_inflation(&damped_v, MAX_INFLATION)).sqrt();
        self.set_root_weights(roots.iter().map(|root| root / deviation_v).collect());
    }
}

impl Problem for CurveProblem<'_> {
    fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    fn residual_count(&self) -> usize {
        self.volts.len() + self.nuisance_columns.len() + UNKNOWNS
    }

    fn residuals(&mut self, x: &[f64], residuals: &mut [f64]) -> Result<(), InvalidPoint> {
        self.write_residuals(x, &self.ocv_v(x), residuals);
        Ok(())
    }

    /// The projection does not depend on `x`, so the derivative of a projected column is the projected derivative.
    fn jacobian(&mut self, x: &[f64], residuals: &mut [f64], jacobian: &mut [f64]) -> Result<(), InvalidPoint> {
        let ocv_v = self.ocv_v(x);
        self.write_residuals(x, &ocv_v, residuals);
        for (k, column) in jacobian.chunks_exact_mut(residuals.len()).enumerate() {
            let slopes =
                self.weighted(ocv_v.iter().zip(&self.soc_changes[k]).map(|(ocv_v, change)| ocv_v.eps * change));
            let prior_rows = self.project(&slopes, column);
            prior_rows.fill(0.0);
            prior_rows[k] = 1.0;
        }
        Ok(())
    }
}

/// Fits the curve to the rested voltage. `soc` is counted with the nominal capacity, and `soc_drift` is what one prior
/// standard deviation of the current's offset adds to it.
///
/// Returns `None` if a solve fails, or if the capacity would be negative.
pub fn stretch_curve(
    solver: &dyn Solver,
    curve: &SmoothCurve,
    soc: &[f64],
    soc_drift: &[f64],
    rested: &Rested,
) -> Option<CurveFit> {
    let mut problem = CurveProblem::new(curve, soc, soc_drift, rested);
    let mut x = vec![ORIGIN; UNKNOWNS];
    // This sets the first weights, from the residuals at the start.
    problem.assess_and_reweight(&x)?;
    let mut latest: Option<CurveFit> = None;
    for _ in 0..MAX_ROUNDS {
        let summary = solver.solve(&mut problem, &x);
        if !summary.termination.is_converged() {
            return None;
        }
        x = summary.x;
        let next = problem.assess_and_reweight(&x)?;
        let has_settled = latest.is_some_and(|before| next.agrees_with(&before));
        latest = Some(next);
        if has_settled {
            break;
        }
    }
    latest.filter(|fit| fit.ln_ratio.is_finite())
}

#[cfg(test)]
mod tests {
    use ecmfit_solver::{OptionValue, Options};
    use ecmfit_trust_region::TrustRegion;

    use super::*;
    use crate::data::OcvCurve;
    use crate::testing::assert_close;

    /// The nominal capacity over the true one.
    const RATIO: f64 = 1.25;

    fn true_ocv_v(soc: f64) -> f64 {
        3.5 + 0.6 * soc * soc - 0.4 * (-8.0 * soc).exp()
    }

    /// A discharge that starts 0.03 fuller than it is counted, with an offset of 4 mV, a spike and a missing block.
    struct Discharge {
        curve: OcvCurve,
        soc: Vec<f64>,
        soc_drift: Vec<f64>,
        rested: Rested,
    }

    fn discharge() -> Discharge {
        let points = (0..=200).map(|k| f64::from(k) / 200.0).map(|soc| [soc, true_ocv_v(soc)]);
        let soc: Vec<f64> = (0..100).map(|k| 0.9 - 0.006 * f64::from(k)).collect();
        let mut volts: Vec<f64> = soc.iter().map(|soc| true_ocv_v(0.93 + RATIO * (soc - 0.9)) + 0.004).collect();
        volts[20] += 0.05;
        volts[40] = f64::NAN;
        Discharge {
            curve: OcvCurve::from_table(points.collect()).unwrap(),
            soc_drift: (0..100).map(|k| 1e-6 * f64::from(k)).collect(),
            rested: Rested { volts, nuisance_columns: vec![vec![0.01; soc.len()]] },
            soc,
        }
    }

    #[test]
    fn the_solver_finds_the_stretch_and_one_that_fails_gives_none() {
        let Discharge { curve, soc, soc_drift, rested } = discharge();
        let solve = |solver: TrustRegion| stretch_curve(&solver, &SmoothCurve::new(&curve), &soc, &soc_drift, &rested);
        assert_close(solve(TrustRegion::default()).unwrap().ln_ratio.exp(), RATIO, 2e-3);
        let options = Options::from([("max_evaluations".to_owned(), OptionValue::Integer(1))]);
        assert!(solve(TrustRegion::new(None, &options).unwrap()).is_none());
    }

    #[test]
    fn the_jacobian_matches_finite_differences() {
        const STEP: f64 = 1e-5;
        let Discharge { curve, soc, soc_drift, rested } = discharge();
        let curve = SmoothCurve::new(&curve);
        let mut problem = CurveProblem::new(&curve, &soc, &soc_drift, &rested);
        let count = problem.residual_count();
        let x = [0.11, 0.33, -0.5].map(|deviations| ORIGIN + deviations);
        let mut jacobian = vec![0.0; count * UNKNOWNS];
        problem.jacobian(&x, &mut vec![0.0; count], &mut jacobian).unwrap();
        for (k, column) in jacobian.chunks_exact(count).enumerate() {
            let mut residuals_at = |step: f64| {
                let mut moved = x;
                moved[k] += step;
                let mut residuals = vec![0.0; count];
                problem.residuals(&moved, &mut residuals).unwrap();
                residuals
            };
            let below = residuals_at(-STEP);
            let above = residuals_at(STEP);
            for (row, slope) in column.iter().enumerate() {
                assert!((slope - (above[row] - below[row]) / (2.0 * STEP)).abs() < 1e-4, "row {row} by {k}");
            }
        }
    }
}
