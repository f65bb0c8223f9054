//! The logger (the measurement chain) as a filter over rows on the voltage, with a gain of 1 at rest.
//!
//! A late or smoothed current is the inverse filter on the voltage, and noise in the current acts as a two-sided
//! smoothing. So one filter stands for both channels. With `z` the delay of one row, its gain is
//!
//! ```text
//! H(z) = taps(z) (1 - pole) / (1 - pole z) z^delay (1 + current_lag (1 - z))
//! taps(z) = 1 + sum_m (odd_m (z^m - z^-m) + even_m (z^m + z^-m - 2))
//! ```
//!
//! The filter also has two *shares*, `(ramp, mean)`, that say what the current does between rows. They are `(0, 0)` for
//! a held current, `(1, 0)` for a linear one and `(1, 1)` for a mean, and a fit may put them anywhere between.

use num_complex::{Complex, Complex64};

use super::{Discretisation, Real};

/// The indices into a filter's values.
pub(crate) mod place {
    /// The share of a linear change of the current between rows that the branches see.
    pub const RAMP: usize = 0;
    /// The share that the branches see of the difference between a mean current and a linear one.
    pub const MEAN: usize = 1;
    /// The pole of an exponential smoothing.
    pub const POLE: usize = 2;
    /// The first tap. From here on, there is an odd and an even tap for each distance in rows.
    pub const TAPS: usize = 3;
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Filter {
    /// The coefficients that a fit may change, indexed by [`place`].
    pub values: Vec<f64>,
    /// A fixed delay of the voltage, on which the taps are centred.
    pub delay_rows: f64,
    /// The mean lag of a fixed exponential smoothing of the current.
    pub current_lag_rows: f64,
}

/// A circuit's discrete-time frequency response at one frequency, split by what the current does between rows.
#[derive(Clone, Copy, Default)]
pub(crate) struct RowResponse {
    /// The response to a held current.
    pub held: Complex64,
    /// What a linear current adds to `held`.
    pub ramp: Complex64,
    /// What a mean current adds to the response to a linear one.
    pub mean: Complex64,
}

impl RowResponse {
    /// The response of an RC branch of 1 ohm, as a function of `z`.
    pub fn of_branch(tau_s: f64, step_s: f64) -> impl Fn(Complex64) -> Self {
        let (g, h) = Discretisation::Linear.gains(tau_s, step_s);
        move |z| {
            // The step is `x = z x + g z (i - x) + h (1 - z) i`, and a mean has `g` in place of `h`.
            let inverse = (1.0 - z + g * z).inv();
            Self { held: g * z * inverse, ramp: h * (1.0 - z) * inverse, mean: (g - h) * (1.0 - z) * inverse }
        }
    }

    /// The response of a series resistance of 1 ohm.
    pub fn of_current() -> Self {
        Self { held: 1.0.into(), ..Self::default() }
    }

    /// The response of a series capacitor of 1 F.
    pub fn of_charge(step_s: f64, z: Complex64) -> Self {
        Self { held: step_s * z / (1.0 - z), ramp: (0.5 * step_s).into(), mean: (0.5 * step_s).into() }
    }

    pub fn add_scaled(&mut self, factor: f64, other: &Self) {
        self.held += factor * other.held;
        self.ramp += factor * other.ramp;
        self.mean += factor * other.mean;
    }

    /// The total response, under the shares in a filter's `values`.
    pub fn with_shares<D: Real>(&self, values: &[D]) -> Complex<D> {
        let ramp_share = values[place::RAMP];
        let mean_share = values[place::MEAN];
        Complex::new(
            ramp_share * self.ramp.re + mean_share * self.mean.re + self.held.re,
            ramp_share * self.ramp.im + mean_share * self.mean.im + self.held.im,
        )
    }
}

/// The powers `z`, `z^2`, ... `z^rows`, and at least the first, at a frequency in radians per row.
pub(crate) fn delays(radians: f64, rows: usize) -> Vec<Complex64> {
    let z = Complex64::cis(-radians);
    std::iter::successors(Some(z), |power| Some(power * z)).take(rows.max(1)).collect()
}

/// The shares `[ramp, mean]` of a discretisation.
pub(crate) fn shares(rule: Discretisation) -> [f64; 2] {
    match rule {
        Discretisation::Hold | Discretisation::Euler => [0.0, 0.0],
        Discretisation::Linear => [1.0, 0.0],
        Discretisation::Mean => [1.0, 1.0],
    }
}

/// The pole of an exponential smoothing with this mean lag.
pub(crate) fn pole_for_lag(lag_rows: f64) -> f64 {
    lag_rows / (1.0 + lag_rows)
}

impl Filter {
    /// The ideal logger, which has no delay and no filter.
    pub fn ideal(rule: Discretisation) -> Self {
        Self { values: vec![0.0; place::TAPS], delay_rows: 0.0, current_lag_rows: 0.0 }.with_discretisation(rule)
    }

    /// The same filter with the shares of this discretisation.
    pub fn with_discretisation(mut self, rule: Discretisation) -> Self {
        self.values[..place::POLE].copy_from_slice(&shares(rule));
        self
    }

    /// The number of taps each way.
    pub fn taps_each_way(&self) -> usize {
        (self.values.len() - place::TAPS) / 2
    }

    /// The same filter with `rows` taps each way. New taps are 0.
    pub fn with_taps_each_way(mut self, rows: usize) -> Self {
        self.values.resize(place::TAPS + 2 * rows, 0.0);
        self
    }

    /// The largest magnitude among the pole, the taps, the fixed delay and the fixed lag. It is 0 for the ideal logger.
    pub fn strength(&self) -> f64 {
        let fixed = [self.delay_rows, self.current_lag_rows];
        self.values[place::POLE..].iter().chain(&fixed).fold(0.0, |largest, value| value.abs().max(largest))
    }

    /// Whether this is the ideal logger with this discretisation.
    pub fn is_ideal(&self, rule: Discretisation) -> bool {
        self.strength() <= 0.0
            && self.values.iter().zip(shares(rule)).all(|(value, share)| (value - share).abs() <= 0.0)
    }

    /// The even taps, if the filter has no pole and no odd taps; or else none. Only then do the even taps stand for
    /// noise in the current.
    pub fn symmetric_taps(&self) -> Vec<f64> {
        let (taps, _) = self.values[place::TAPS..].as_chunks::<2>();
        let is_symmetric = self.values[place::POLE] <= 0.0 && taps.iter().all(|[odd, _]| odd.abs() <= 0.0);
        if is_symmetric { taps.iter().map(|&[_, even]| even).collect() } else { Vec::new() }
    }

    /// The discretisation that is nearest to the filter's shares.
    pub fn nearest_discretisation(&self) -> Discretisation {
        match self.values[place::RAMP] + self.values[place::MEAN] {
            ..0.5 => Discretisation::Hold,
            0.5..1.5 => Discretisation::Linear,
            _ => Discretisation::Mean,
        }
    }

    /// `H(z)` at the frequency of these [`delays`], with `values` in place of `self.values`.
    pub fn gain<D: Real>(&self, values: &[D], delays: &[Complex64]) -> Complex<D> {
        let z = delays[0];
        let mut taps = Complex::new(D::one(), D::zero());
        for ([odd, even], delay) in values[place::TAPS..].as_chunks().0.iter().zip(delays) {
            // `odd (z^m - z^-m) + even (z^m + z^-m - 2)`.
            taps.im += *odd * (2.0 * delay.im);
            taps.re += *even * (2.0 * delay.re - 2.0);
        }
        let pole = values[place::POLE];
        let smoothed = taps.scale(D::one() - pole) / Complex::new(D::one() - pole * z.re, -pole * z.im);
        let fixed = self.fixed_gain(z);
        smoothed * Complex::new(D::from(fixed.re), D::from(fixed.im))
    }

    /// The gain of the fixed delay and the fixed lag. A fraction of a row is interpolated linearly between two rows.
    fn fixed_gain(&self, z: Complex64) -> Complex64 {
        let whole = self.delay_rows.floor();
        let delayed = z.powi(whole as i32) * (1.0 + (self.delay_rows - whole) * (z - 1.0));
        delayed * (1.0 + self.current_lag_rows * (1.0 - z))
    }

    /// Filters rows in the time domain, with the gain `H(z)`. The first and last rows are repeated beyond the ends.
    pub fn apply(&self, rows: &mut [f64]) {
        let whole_rows = self.delay_rows.floor() as isize;
        let fraction = self.delay_rows - self.delay_rows.floor();
        apply_stencil(rows, |at| at.ago(whole_rows) + fraction * (at.ago(whole_rows + 1) - at.ago(whole_rows)));

        apply_stencil(rows, |at| at.ago(0) + self.current_lag_rows * (at.ago(0) - at.ago(1)));

        let (taps, _) = self.values[place::TAPS..].as_chunks::<2>();
        apply_stencil(rows, |at| {
            let tap_terms = taps.iter().zip(1..).map(|(&[odd, even], m): (_, isize)| {
                odd * (at.ago(m) - at.ago(-m)) + even * (at.ago(m) + at.ago(-m) - 2.0 * at.ago(0))
            });
            at.ago(0) + tap_terms.sum::<f64>()
        });

        let pole = self.values[place::POLE];
        for k in 1..rows.len() {
            rows[k] += pole * (rows[k - 1] - rows[k]);
        }
    }
}

/// A series as it is seen from one of its rows.
struct Neighbourhood<'a> {
    series: &'a [f64],
    row: usize,
}

impl Neighbourhood<'_> {
    /// The value that is `rows` earlier, or later if `rows` is negative. Beyond an end, it is the value at that end.
    fn ago(&self, rows: isize) -> f64 {
        self.series[self.row.saturating_add_signed(-rows).min(self.series.len() - 1)]
    }
}

/// Replaces each row by a function of its unfiltered neighbours.
fn apply_stencil(rows: &mut [f64], stencil: impl Fn(&Neighbourhood) -> f64) {
    let unfiltered = rows.to_vec();
    for (row, value) in rows.iter_mut().enumerate() {
        *value = stencil(&Neighbourhood { series: &unfiltered, row });
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(50))]

        #[test]
        fn a_sine_comes_out_with_the_gain(
            taps in prop::collection::vec(-0.5..0.5f64, 6), pole in 0.0..0.8f64, delay_rows in -3.0..3.0f64,
            current_lag_rows in 0.0..3.0f64, radians in 0.0..3.0f64,
        ) {
            let filter = Filter { values: [&[0.0, 0.0, pole], &taps[..]].concat(), delay_rows, current_lag_rows };
            let mut rows: Vec<f64> = (0..200).map(|k| (radians * f64::from(k)).cos()).collect();
            filter.apply(&mut rows);
            let expected = filter.gain(&filter.values, &delays(radians, 3)) * Complex64::cis(radians * 150.0);
            prop_assert!((rows[150] - expected.re).abs() < 1e-10);
        }
    }
}
