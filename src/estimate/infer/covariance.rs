//! Standard errors that hold when the residuals are correlated.
//!
//! Haar details of a stationary or drifting noise are nearly uncorrelated, with a variance for each
//! scale. So the covariance is the sandwich `A^-1 (sum_s variance_s J_s' J_s) A^-1`, where
//! `A = J' J` and `J_s` holds the details of the projected Jacobian at scale `s`. Where the scales have
//! weights, `A` has them once and the middle twice. To that comes what an error of the logger would do.

use super::additions::CostScale;
use crate::estimate::prepare::Freshness;
use crate::estimate::problem::{Band, Linearised, bands, from_current_noise, pooled};
use crate::estimate::select::Plan;
use crate::model::logger::place;
use crate::numeric::{Cholesky, RIDGE, dot, student_975};

/// A direction that the data determine hardly notices a ridge this many times stiffer.
pub const STIFFER: f64 = 100.0;

/// Where the noise rises steeply, Haar details are correlated, and the few slow ones have been partly fitted
/// away. With this much of the rise added, intervals cover over 90 % where a random walk of three days rules the error.
const LEAKAGE: f64 = 4.0;
/// The charge that a stale current hides grows to hundreds of times the noise over days, and the fit takes much of it for
/// signal. Where it rules a band, this much more gives 93 % or more, on plants refreshed every 4 to 10 s.
const LEAKAGE_IF_STALE: f64 = 40.0;
/// A band's excess to this power says how far it is ruled: by half at 12 times the finest variance, and hardly at 3 times.
const RULED: i32 = 8;
/// A smaller share more of variance is lost in the chance of the bands.
const NOTICEABLE: f64 = 0.15;

/// However long a log is, it leaves this much of the way from a held to a linear current open. If the current is
/// stale, either end is as likely as the other. Behind a strong filter it is a part, as the taps only approximate it.
const RAMP_IF_STALE: f64 = 0.5;
const RAMP_IF_FILTERED: f64 = 0.2;
const STRONG_FILTER: f64 = 0.1;

/// The uncertainty of one function of the coordinates.
#[derive(Clone, Copy, Debug)]
pub struct Spread {
    /// Infinite where the data say nothing.
    pub std_error: f64,
    /// The 95 % interval, from the value. It leans towards what the other likely loggers would give.
    pub reach: [f64; 2],
    /// The standard error if the residuals were white, with a variance of 1.
    pub unit_error: f64,
    /// The share of the variance that comes from not knowing the logger.
    pub logger_share: f64,
    pub cost_scale: CostScale,
}

pub struct Covariance {
    factor: Cholesky,
    /// The same with a stiffer ridge. What that changes is held by the ridge, not by the data.
    stiff: Cholesky,
    /// With no weights on the time scales, if the fit has any.
    unweighted: Option<Cholesky>,
    bands: Vec<Band>,
    /// For each band, the factor on its variance for that.
    leakages: Vec<f64>,
    /// What multiplies the bands' part.
    inflation: f64,
    from_logger: FromLogger,
}

/// `a' matrix b`.
fn form(matrix: &[f64], a: &[f64], b: &[f64]) -> f64 {
    matrix.chunks_exact(a.len().max(1)).zip(a).map(|(row, a)| a * dot(row, b)).sum()
}

/// Noise in the current that is too faint to earn a tap still adds up over days. The doubt says how much is likely.
fn allow_for_faint_noise(bands: &mut [Band], model: &Linearised, plan: &Plan) {
    let likely_tap = plan.logger.doubt.offset.get(place::TAPS + 1).filter(|_| plan.logger.filter.strength() <= 0.0);
    let (Some(&likely_tap), finest) = (likely_tap, bands[0].variance()) else { return };
    let expected = from_current_noise(model, &[likely_tap], plan.ocv_elastance, bands.len());
    for (band, more) in bands.iter_mut().zip(expected).filter(|&(_, more)| more > NOTICEABLE * finest) {
        band.energy = band.energy.max((finest + more) * band.freedom);
    }
}

/// A band that chance could have lifted above the finest gets none.
fn leakages(bands: &[Band], current: Freshness) -> Vec<f64> {
    let if_ruled = if matches!(current, Freshness::EveryRow) { 0.0 } else { LEAKAGE_IF_STALE };
    let leakage = |pair: &[Band]| {
        let finer = &pair[0];
        let band = &pair[1];
        let by_chance = bands[0].variance() * (1.0 + (2.0 / band.freedom).sqrt());
        let excess = (1.0 - by_chance / band.variance()).max(0.0);
        // The white part of the noise is the same at every scale, and correlated at none.
        let red = |band: &Band| band.variance() - bands[0].variance();
        let rise = if excess > 0.0 { 1.0 - red(finer) / red(band) } else { 0.0 };
        1.0 + (LEAKAGE + if_ruled * excess.powi(RULED)) * excess * rise / (band.time_scales as f64).sqrt()
    };
    std::iter::once(1.0).chain(bands.windows(2).map(leakage)).collect()
}

/// What the logger's doubt does to the right-hand side of the normal equations.
struct FromLogger {
    offset: Vec<f64>,
    covariance: Vec<f64>,
    is_only_possible: bool,
}

impl FromLogger {
    fn new(model: &Linearised, jacobian: &[Vec<f64>], plan: &Plan) -> Self {
        let filter = &plan.logger.filter;
        let doubt = &plan.logger.doubt;
        let of_logger =
            if doubt.offset.is_empty() { Vec::new() } else { model.logger_jacobian(filter, plan.ocv_elastance) };
        let size = doubt.offset.len().min(of_logger.len());
        let mut covariance: Vec<f64> =
            (0..size).flat_map(|k| &doubt.covariance[k * doubt.offset.len()..][..size]).copied().collect();
        let mut offset = doubt.offset.clone();
        if size > place::RAMP && model.voltage.log.settings.model.discretisation.is_none() {
            let of_ramp = &mut covariance[place::RAMP * (size + 1)];
            if matches!(model.voltage.log.current.freshness, Freshness::Every { .. })
                && *of_ramp < RAMP_IF_STALE.powi(2)
            {
                offset[place::RAMP] = 0.5 - filter.values[place::RAMP];
                *of_ramp = RAMP_IF_STALE.powi(2);
            } else if filter.strength() > STRONG_FILTER {
                *of_ramp += RAMP_IF_FILTERED.powi(2);
            }
        }
        let products: Vec<Vec<f64>> =
            jacobian.iter().map(|column| of_logger[..size].iter().map(|other| dot(column, other)).collect()).collect();
        Self {
            is_only_possible: doubt.is_only_possible,
            offset: products.iter().map(|products| -dot(products, &offset)).collect(),
            covariance: products.iter().flat_map(|a| products.iter().map(|b| form(&covariance, a, b))).collect(),
        }
    }

    /// Its part of the mean product of two errors with these influences. A logger that is only possible
    /// makes the interval lean, and leaves the standard error that of the log as it is.
    fn in_errors(&self, a: &[f64], b: &[f64]) -> f64 {
        if self.is_only_possible {
            0.0
        } else {
            form(&self.covariance, a, b) + dot(&self.offset, a) * dot(&self.offset, b)
        }
    }
}

impl Covariance {
    /// With the factors of the normal equations, and no noise yet.
    fn without_noise(model: &Linearised, jacobian: &[Vec<f64>]) -> Self {
        let size = model.along.len();
        // The round-off in a column of the Jacobian goes with its size before anything cancelled.
        let plain = &model.compressed.sums.plain.total;
        let unprojected = |derivative: &Vec<f64>| -> f64 {
            derivative.iter().enumerate().map(|(feature, weight)| weight * weight * plain.feature_square(feature)).sum()
        };
        let sizes: Vec<f64> = model.derivatives.iter().map(unprojected).collect();
        let factor = |jacobian: &[Vec<f64>], ridge: f64| {
            Cholesky::with_ridge(size, |i, j| dot(&jacobian[i], &jacobian[j]), |k| ridge * sizes[k])
        };
        let ridge = model.reduced().ridge;
        let unweighted = model.view.weighted.as_ref().map(|_| factor(&model.jacobian(model.unweighted()), RIDGE));
        Self {
            factor: factor(jacobian, ridge),
            stiff: factor(jacobian, STIFFER * ridge),
            unweighted,
            bands: Vec::new(),
            leakages: Vec::new(),
            inflation: 1.0,
            from_logger: FromLogger { offset: Vec::new(), covariance: Vec::new(), is_only_possible: true },
        }
    }

    /// Of a fit whose residuals would have these variances at each time scale. It has no margins, and knows its logger.
    pub fn expected(model: &Linearised, variances: &[f64]) -> Self {
        let mut bands = bands(model, &model.derivatives);
        for (scale, (band, &variance)) in bands.iter_mut().zip(variances).enumerate() {
            let weight = model.view.weight_of(scale);
            band.freedom = 1.0;
            band.energy = variance;
            band.information.iter_mut().for_each(|entry| *entry *= weight * weight);
        }
        let size = model.along.len();
        let mut covariance = Self::without_noise(model, &model.jacobian(model.reduced()));
        covariance.from_logger.offset = vec![0.0; size];
        covariance.from_logger.covariance = vec![0.0; size * size];
        Self { leakages: vec![1.0; bands.len()], bands, ..covariance }
    }

    /// `bands` are those of the model and its derivatives.
    pub fn new(model: &Linearised, mut bands: Vec<Band>, plan: &Plan, inflation: f64) -> Self {
        let size = model.along.len();
        let jacobian = model.jacobian(model.reduced());
        let factors = Self::without_noise(model, &jacobian);

        // The parameters take degrees of freedom from each band, as the own unknowns did.
        let inverse = factors.factor.inverse();
        for (scale, band) in bands.iter_mut().enumerate() {
            let weight = model.view.weight_of(scale);
            band.freedom =
                (band.freedom - (weight * dot(&inverse, &band.information)).clamp(0.0, size as f64)).max(0.0);
            band.information.iter_mut().for_each(|entry| *entry *= weight * weight);
        }
        allow_for_faint_noise(&mut bands, model, plan);
        let from_logger = FromLogger::new(model, &jacobian, plan);
        let bands = pooled(bands);
        let log = model.voltage.log;
        let leakages =
            if log.settings.has_guard() { leakages(&bands, log.current.freshness) } else { vec![1.0; bands.len()] };
        Self { leakages, bands, inflation, from_logger, ..factors }
    }

    fn influence(&self, gradient: &[f64]) -> Vec<f64> {
        let mut influence = gradient.to_vec();
        self.factor.solve(&mut influence);
        influence
    }

    /// Each band's share of the covariance of two functions with these influences.
    fn shares(&self, a: &[f64], b: &[f64]) -> impl Iterator<Item = (f64, &Band)> {
        self.bands.iter().map(move |band| (self.inflation * band.variance() * form(&band.information, a, b), band))
    }

    /// The correlation of each two functions with these gradients.
    pub fn correlations(&self, gradients: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let influences: Vec<Vec<f64>> = gradients.iter().map(|gradient| self.influence(gradient)).collect();
        let covariance = |a: usize, b: usize| {
            let a = &influences[a];
            let b = &influences[b];
            self.shares(a, b).map(|(share, _)| share).sum::<f64>() + self.from_logger.in_errors(a, b)
        };
        let variances: Vec<f64> = (0..gradients.len()).map(|k| covariance(k, k)).collect();
        let correlation =
            |a: usize, b: usize| (covariance(a, b) / (variances[a] * variances[b]).sqrt()).clamp(-1.0, 1.0);
        (0..gradients.len()).map(|a| (0..gradients.len()).map(|b| correlation(a, b)).collect()).collect()
    }

    /// The guard asks for the bands' part to be multiplied by `inflation`. Leakage does part of that already.
    pub fn spread(&self, gradient: &[f64], inflation: f64) -> Spread {
        let influence = self.influence(gradient);
        let unit_variance = dot(&influence, gradient);
        let mut stiff = gradient.to_vec();
        self.stiff.forward(&mut stiff);
        let of_logger = form(&self.from_logger.covariance, &influence, &influence).max(0.0);
        let offset = dot(&self.from_logger.offset, &influence);
        let mut white = gradient.to_vec();
        self.unweighted.as_ref().unwrap_or(&self.factor).forward(&mut white);
        let mut plain = 0.0;
        let mut leaky = 0.0;
        let mut unsteadiness = 0.0;
        for ((share, band), leakage) in self.shares(&influence, &influence).zip(&self.leakages) {
            plain += share.max(0.0);
            leaky += leakage * share.max(0.0);
            unsteadiness += (leakage * share).powi(2) / band.freedom;
        }
        let guarded = leaky.max(inflation * plain);
        let variance = guarded + of_logger;
        let unsteadiness = unsteadiness * (guarded / leaky).powi(2);
        let determined = unit_variance <= 2.0 * dot(&stiff, &stiff) && unit_variance < 1e100;
        // Satterthwaite's degrees of freedom.
        let quantile = student_975(if unsteadiness > 0.0 { variance * variance / unsteadiness } else { f64::INFINITY });
        let half = quantile * variance.sqrt();
        let least = quantile * (variance - of_logger).max(0.0).sqrt();
        // It is never narrower, on either side, than if the chosen logger were certain.
        let reach = [(offset - half).min(-least), (offset + half).max(least)];
        let finest_variance = self.inflation * self.bands[0].variance();
        Spread {
            cost_scale: CostScale::new(unit_variance, (guarded / unit_variance).max(finest_variance), reach),
            std_error: if determined {
                (guarded + self.from_logger.in_errors(&influence, &influence).max(0.0)).sqrt()
            } else {
                f64::INFINITY
            },
            reach: if determined { reach } else { [f64::NEG_INFINITY, f64::INFINITY] },
            unit_error: dot(&white, &white).sqrt(),
            logger_share: (of_logger + offset * offset) / (variance + offset * offset),
        }
    }
}
