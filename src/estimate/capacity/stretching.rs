//! The least-squares problem that stretches an OCV curve over the rested voltage of some blocks.
//!
//! ```text
//! volts = OCV(soc + shift + stretch (soc - soc[0]) + offset drift) + sum_k c_k others_k
//! ```
//!
//! Every unknown has a Gaussian prior around 0, and is measured in that prior's deviation. The solver seeks the three
//! that move the SOC. The `c_k` are linear, and are projected out at each point (variable projection). The rows have
//! Cauchy's weights, so that the knee of a discharge does not decide. They come from the residuals at the start, and
//! are renewed between solves: a first solve with equal weights would be drawn to a false minimum at that knee.

use ecmfit_solver::{Bounds, InvalidPoint, Problem, Solver};
use num_dual::Dual64;

use super::smooth_curve::SmoothCurve;
use crate::numeric::{Gaussian, MAD_TO_SIGMA, Posterior, add_scaled, dot, median, range, serial_inflation};

/// Deviations before the data, wide enough to leave the answer to them: of the starting SOC, and of the inverse capacity.
const SOC_PRIOR: f64 = 0.2;
const STRETCH_PRIOR: f64 = 0.5;
/// The solver's unknowns are the shift, the stretch and the offset.
const UNKNOWNS: usize = 3;
const STRETCH: usize = 1;
/// Of their bounds, in deviations. The priors keep an answer far within them, and some solvers need a finite box.
const FURTHEST: f64 = 50.0;
/// A solver's variable is its unknown plus this. Step tolerances are relative, so near 0 a solver would go on until
/// round-off stops it, at ten times the evaluations.
const ORIGIN: f64 = 100.0;
/// The rows' error before there are residuals, as a share of the voltage: about 10 mV, as on a real cell.
const FIRST_ERROR: f64 = 0.003;
/// The least error, likewise. It keeps the weights of a noise-free log finite.
const LEAST_ERROR: f64 = 1e-7;
/// In standard deviations. It gives Cauchy's weights an efficiency of 95 % on normal noise.
const CAUCHY_WIDTH: f64 = 2.4;
/// The least variance as a share of the robust one, which the weights may not talk down further.
const LEAST_VARIANCE: f64 = 0.01;
/// The variance's inflation for a correlation of 0.95 between neighbours. A higher one cannot be told from so few blocks.
const MOST_INFLATION: f64 = 39.0;
/// The weights have settled once a round moves the ratio by less than this many standard errors, and its variance by
/// less than this share. That takes three or four rounds.
const SETTLED_MOVE: f64 = 0.1;
const SETTLED_VARIANCE: f64 = 0.3;
const MOST_ROUNDS: usize = 10;

/// The voltage of each block with the circuit's drop added back, and what else may be in it.
#[derive(Clone)]
pub struct Rested {
    /// NaN where a block has none.
    pub volts: Vec<f64>,
    /// Each is the effect of one deviation of its prior.
    pub others: Vec<Vec<f64>>,
}

/// What one stretch says.
pub struct Stretched {
    /// Of the nominal capacity over the true one.
    pub ln_ratio: f64,
    pub variance: f64,
    /// The robust standard deviation of the residuals.
    pub error_v: f64,
    /// The range of the OCV.
    pub swing_v: f64,
}

impl Stretched {
    fn agrees_with(&self, before: &Self) -> bool {
        (self.ln_ratio - before.ln_ratio).abs() < SETTLED_MOVE * self.variance.sqrt()
            && (self.variance / before.variance - 1.0).abs() < SETTLED_VARIANCE
    }
}

/// Its residuals are the weighted blocks, then the priors of the `c_k`, then those of the solver's unknowns.
struct Stretching<'a> {
    curve: &'a SmoothCurve<'a>,
    bounds: Bounds,
    /// This and the columns below have only the blocks with a voltage.
    volts: Vec<f64>,
    /// As counted with the nominal capacity.
    soc: Vec<f64>,
    /// What each of the solver's unknowns adds to that.
    soc_changes: [Vec<f64>; UNKNOWNS],
    others: Vec<Vec<f64>>,
    root_weights: Vec<f64>,
    weighted_others: Vec<Vec<f64>>,
    /// Of the `c_k`, for no target yet.
    linear: Posterior,
}

impl<'a> Stretching<'a> {
    fn new(curve: &'a SmoothCurve, soc: &[f64], drift: &[f64], rested: &Rested) -> Self {
        let present = |column: &[f64]| -> Vec<f64> {
            column.iter().zip(&rested.volts).filter(|(_, volts)| !volts.is_nan()).map(|(&entry, _)| entry).collect()
        };
        let volts = present(&rested.volts);
        let stretch: Vec<f64> = soc.iter().map(|here| STRETCH_PRIOR * (here - soc[0])).collect();
        let mut problem = Self {
            curve,
            bounds: Bounds::new(vec![ORIGIN - FURTHEST; UNKNOWNS], vec![ORIGIN + FURTHEST; UNKNOWNS])
                .expect("they are in order"),
            soc: present(soc),
            soc_changes: [vec![SOC_PRIOR; volts.len()], present(&stretch), present(drift)],
            others: rested.others.iter().map(|column| present(column)).collect(),
            volts,
            root_weights: Vec::new(),
            weighted_others: Vec::new(),
            linear: Gaussian::new(0).posterior(),
        };
        problem.set_root_weights(vec![(FIRST_ERROR * problem.level_v()).recip(); problem.volts.len()]);
        problem
    }

    fn level_v(&self) -> f64 {
        range(self.volts.iter().copied()).1.abs()
    }

    fn set_root_weights(&mut self, root_weights: Vec<f64>) {
        self.root_weights = root_weights;
        self.weighted_others = self.others.iter().map(|column| self.weighted(column.iter().copied())).collect();
        let mut linear = Gaussian::new(self.others.len());
        linear.add_columns(1.0, &self.weighted_others);
        self.linear = linear.with_standard_priors().posterior();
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

    /// Writes what the best `c_k` leave of a weighted column, and their priors' rows. Returns the rows after those.
    fn project<'r>(&self, column: &[f64], rows: &'r mut [f64]) -> &'r mut [f64] {
        let best = self.linear.mean_for(&self.weighted_others, column);
        let (of_blocks, rest) = rows.split_at_mut(column.len());
        let (of_priors, rest) = rest.split_at_mut(best.len());
        of_blocks.copy_from_slice(column);
        for (other, value) in self.weighted_others.iter().zip(&best) {
            add_scaled(of_blocks, -value, other);
        }
        of_priors.copy_from_slice(&best);
        rest
    }

    fn write_residuals(&self, x: &[f64], ocv_v: &[Dual64], residuals: &mut [f64]) {
        let misfit = self.weighted(ocv_v.iter().zip(&self.volts).map(|(ocv_v, volts)| ocv_v.re - volts));
        for (of_prior, value) in self.project(&misfit, residuals).iter_mut().zip(x) {
            *of_prior = value - ORIGIN;
        }
    }

    /// What `x` says under the present weights. Then its residuals renew those.
    fn assess_and_reweight(&mut self, x: &[f64]) -> Option<Stretched> {
        let count = self.residual_count();
        let mut residuals = vec![0.0; count];
        let mut jacobian = vec![0.0; count * UNKNOWNS];
        self.jacobian(x, &mut residuals, &mut jacobian).ok()?;
        let mut information = Gaussian::new(UNKNOWNS);
        information.add_columns(1.0, &jacobian.chunks_exact(count).collect::<Vec<_>>());

        let residuals_v: Vec<f64> = residuals.iter().zip(&self.root_weights).map(|(row, root)| row / root).collect();
        let mut sizes_v: Vec<f64> = residuals_v.iter().map(|volts| volts.abs()).collect();
        let error_v = (MAD_TO_SIGMA * median(&mut sizes_v)).max(LEAST_ERROR * self.level_v());
        self.reweight(&residuals_v, error_v);

        let ratio = 1.0 + STRETCH_PRIOR * (x[STRETCH] - ORIGIN);
        let (low_v, high_v) = range(self.ocv_v(x).iter().map(|ocv_v| ocv_v.re));
        Some(Stretched {
            ln_ratio: ratio.ln(),
            variance: information.posterior().variance(STRETCH) * (STRETCH_PRIOR / ratio).powi(2),
            error_v,
            swing_v: high_v - low_v,
        })
    }

    fn reweight(&mut self, residuals_v: &[f64], error_v: f64) {
        let root_of_cauchy = |volts: &f64| (1.0 + (volts / (CAUCHY_WIDTH * error_v)).powi(2)).sqrt().recip();
        let roots: Vec<f64> = residuals_v.iter().map(root_of_cauchy).collect();
        let damped_v: Vec<f64> = residuals_v.iter().zip(&roots).map(|(volts, root)| volts * root).collect();
        let white_v2 = (dot(&damped_v, &damped_v) / damped_v.len() as f64).max(LEAST_VARIANCE * error_v * error_v);
        let deviation_v = (white_v2 * serial_inflation(&damped_v, MOST_INFLATION)).sqrt();
        self.set_root_weights(roots.iter().map(|root| root / deviation_v).collect());
    }
}

impl Problem for Stretching<'_> {
    fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    fn residual_count(&self) -> usize {
        self.volts.len() + self.others.len() + UNKNOWNS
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
            let of_priors = self.project(&slopes, column);
            of_priors.fill(0.0);
            of_priors[k] = 1.0;
        }
        Ok(())
    }
}

/// `soc` is counted with the nominal capacity, and `drift` is what one deviation of the current's offset adds to it.
/// `None` if a solve fails, or if the curve would have to be turned round.
pub fn stretch_curve(
    solver: &dyn Solver,
    curve: &SmoothCurve,
    soc: &[f64],
    drift: &[f64],
    rested: &Rested,
) -> Option<Stretched> {
    let mut problem = Stretching::new(curve, soc, drift, rested);
    let mut x = vec![ORIGIN; UNKNOWNS];
    problem.assess_and_reweight(&x)?;
    let mut found: Option<Stretched> = None;
    for _ in 0..MOST_ROUNDS {
        let summary = solver.solve(&mut problem, &x);
        if !summary.termination.is_converged() {
            return None;
        }
        x = summary.x;
        let next = problem.assess_and_reweight(&x)?;
        let has_settled = found.is_some_and(|before| next.agrees_with(&before));
        found = Some(next);
        if has_settled {
            break;
        }
    }
    found.filter(|found| found.ln_ratio.is_finite())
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
        drift: Vec<f64>,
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
            drift: (0..100).map(|k| 1e-6 * f64::from(k)).collect(),
            rested: Rested { volts, others: vec![vec![0.01; soc.len()]] },
            soc,
        }
    }

    #[test]
    fn the_solver_finds_the_stretch_and_one_that_fails_gives_none() {
        let Discharge { curve, soc, drift, rested } = discharge();
        let solve = |solver: TrustRegion| stretch_curve(&solver, &SmoothCurve::new(&curve), &soc, &drift, &rested);
        assert_close(solve(TrustRegion::default()).unwrap().ln_ratio.exp(), RATIO, 2e-3);
        let options = Options::from([("max_evaluations".to_owned(), OptionValue::Integer(1))]);
        assert!(solve(TrustRegion::new(None, &options).unwrap()).is_none());
    }

    #[test]
    fn the_jacobian_matches_finite_differences() {
        const STEP: f64 = 1e-5;
        let Discharge { curve, soc, drift, rested } = discharge();
        let curve = SmoothCurve::new(&curve);
        let mut problem = Stretching::new(&curve, &soc, &drift, &rested);
        let count = problem.residual_count();
        let x = [0.11, 0.33, -0.5].map(|deviations| ORIGIN + deviations);
        let mut jacobian = vec![0.0; count * UNKNOWNS];
        problem.jacobian(&x, &mut vec![0.0; count], &mut jacobian).unwrap();
        for (k, column) in jacobian.chunks_exact(count).enumerate() {
            let [below, above] = [-STEP, STEP].map(|step| {
                let mut moved = x;
                moved[k] += step;
                let mut residuals = vec![0.0; count];
                problem.residuals(&moved, &mut residuals).unwrap();
                residuals
            });
            for (row, slope) in column.iter().enumerate() {
                assert!((slope - (above[row] - below[row]) / (2.0 * STEP)).abs() < 1e-4, "row {row} by {k}");
            }
        }
    }
}
