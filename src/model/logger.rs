//! What a logger does to the voltage, relative to the current: a filter over rows with a gain of 1 at rest.
//!
//! A late or smoothed current is the inverse filter on the voltage, and noise in the current acts as a
//! two-sided smoothing. So one filter stands for both channels. `z` is the delay of one row.

use num_complex::{Complex, Complex64};

use super::{Discretisation, Real};

/// Where each of a filter's values is.
pub(crate) mod place {
    /// The share of a linear change between rows that the branches see, and of what a mean adds to that.
    pub const RAMP: usize = 0;
    pub const MEAN: usize = 1;
    /// Of an exponential smoothing.
    pub const POLE: usize = 2;
    /// From here on, an odd and an even tap for each distance in rows.
    pub const TAPS: usize = 3;
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Filter {
    /// What a fit may move, by [`place`].
    pub values: Vec<f64>,
    /// A delay that is given, and that the taps are centred on.
    pub delay_rows: f64,
    /// A smoothing of the current that is given.
    pub current_lag_rows: f64,
}

/// A circuit's response at one frequency: under a held current, and what the other rules add to it.
#[derive(Clone, Copy, Default)]
pub(crate) struct RowResponse {
    pub held: Complex64,
    pub ramp: Complex64,
    pub mean: Complex64,
}

impl RowResponse {
    /// Of a unit branch.
    pub fn of_branch(tau_s: f64, step_s: f64) -> impl Fn(Complex64) -> Self {
        let (g, h) = Discretisation::Linear.gains(tau_s, step_s);
        move |z| {
            // The step is `x = z x + g z (i - x) + h (1 - z) i`, and a mean has `g` in place of `h`.
            let settling = (1.0 - z + g * z).inv();
            Self { held: g * z * settling, ramp: h * (1.0 - z) * settling, mean: (g - h) * (1.0 - z) * settling }
        }
    }

    pub fn of_current() -> Self {
        Self { held: 1.0.into(), ..Self::default() }
    }

    pub fn of_charge(step_s: f64, z: Complex64) -> Self {
        Self { held: step_s * z / (1.0 - z), ramp: (0.5 * step_s).into(), mean: (0.5 * step_s).into() }
    }

    pub fn add_scaled(&mut self, factor: f64, other: &Self) {
        self.held += factor * other.held;
        self.ramp += factor * other.ramp;
        self.mean += factor * other.mean;
    }

    /// With the current between rows as a filter's `values` have it.
    pub fn with<D: Real>(&self, values: &[D]) -> Complex<D> {
        let part = |of: fn(Complex64) -> f64| {
            values[place::RAMP] * of(self.ramp) + values[place::MEAN] * of(self.mean) + of(self.held)
        };
        Complex::new(part(|z| z.re), part(|z| z.im))
    }
}

/// `z`, `z^2` and so on at one frequency, in radians for each row.
pub(crate) fn delays(radians: f64, rows: usize) -> Vec<Complex64> {
    let z = Complex64::cis(-radians);
    std::iter::successors(Some(z), |power| Some(power * z)).take(rows.max(1)).collect()
}

/// The ramp's and the mean's share under a rule.
pub(crate) fn shares(rule: Discretisation) -> [f64; 2] {
    match rule {
        Discretisation::Hold | Discretisation::Euler => [0.0, 0.0],
        Discretisation::Linear => [1.0, 0.0],
        Discretisation::Mean => [1.0, 1.0],
    }
}

/// The pole of an exponential smoothing with this mean lag.
pub(crate) fn pole_of(lag_rows: f64) -> f64 {
    lag_rows / (1.0 + lag_rows)
}

impl Filter {
    /// One that changes nothing.
    pub fn plain(rule: Discretisation) -> Self {
        Self { values: vec![0.0; place::TAPS], delay_rows: 0.0, current_lag_rows: 0.0 }.under(rule)
    }

    /// With the current between rows as this rule has it.
    pub fn under(mut self, rule: Discretisation) -> Self {
        self.values[..place::POLE].copy_from_slice(&shares(rule));
        self
    }

    /// How many rows its taps reach each way.
    pub fn reach(&self) -> usize {
        (self.values.len() - place::TAPS) / 2
    }

    /// With more taps, which are 0, or with fewer.
    pub fn reaching(mut self, rows: usize) -> Self {
        self.values.resize(place::TAPS + 2 * rows, 0.0);
        self
    }

    /// The most that its pole or one of its taps takes from one row to another.
    pub fn strength(&self) -> f64 {
        let given = [self.delay_rows, self.current_lag_rows];
        self.values[place::POLE..].iter().chain(&given).fold(0.0, |most, value| value.abs().max(most))
    }

    pub fn is_plain(&self, rule: Discretisation) -> bool {
        self.strength() <= 0.0
            && self.values.iter().zip(shares(rule)).all(|(value, share)| (value - share).abs() <= 0.0)
    }

    /// Its even taps, unless it also delays or smooths. Only then do they stand for noise in the current.
    pub fn blur(&self) -> Vec<f64> {
        let taps = self.values[place::TAPS..].as_chunks::<2>().0;
        let is_only_blur = self.values[place::POLE] <= 0.0 && taps.iter().all(|[odd, _]| odd.abs() <= 0.0);
        taps.iter().filter(|_| is_only_blur).map(|&[_, even]| even).collect()
    }

    /// The rule that is nearest to what it takes the current to do.
    pub fn nearest_rule(&self) -> Discretisation {
        match self.values[place::RAMP] + self.values[place::MEAN] {
            ..0.5 => Discretisation::Hold,
            0.5..1.5 => Discretisation::Linear,
            _ => Discretisation::Mean,
        }
    }

    /// Its gain at the frequency of these [`delays`], with `values` in place of its own.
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
        let given = self.given_gain(z);
        smoothed * Complex::new(D::from(given.re), D::from(given.im))
    }

    /// A delay of part of a row lies on the line between two rows.
    fn given_gain(&self, z: Complex64) -> Complex64 {
        let whole = self.delay_rows.floor();
        let delayed = z.powi(whole as i32) * (1.0 + (self.delay_rows - whole) * (z - 1.0));
        delayed * (1.0 + self.current_lag_rows * (1.0 - z))
    }

    /// Filters rows, as [`gain`](Self::gain) says. Before the first and after the last they keep their value.
    pub fn apply(&self, rows: &mut [f64]) {
        /// The value so many rows ago.
        type Ago<'a> = &'a dyn Fn(isize) -> f64;
        let mut pass = |value: &dyn Fn(Ago) -> f64| {
            let before = rows.to_vec();
            let last = rows.len() - 1;
            for (k, row) in rows.iter_mut().enumerate() {
                *row = value(&|ago| before[k.saturating_add_signed(-ago).min(last)]);
            }
        };
        let whole = self.delay_rows.floor() as isize;
        let part = self.delay_rows - self.delay_rows.floor();
        pass(&|ago| ago(whole) + part * (ago(whole + 1) - ago(whole)));
        pass(&|ago| ago(0) + self.current_lag_rows * (ago(0) - ago(1)));
        pass(&|ago| {
            let tap = |(&[odd, even], m): (&[f64; 2], isize)| {
                odd * (ago(m) - ago(-m)) + even * (ago(m) + ago(-m) - 2.0 * ago(0))
            };
            ago(0) + self.values[place::TAPS..].as_chunks().0.iter().zip(1..).map(tap).sum::<f64>()
        });
        for k in 1..rows.len() {
            rows[k] += self.values[place::POLE] * (rows[k - 1] - rows[k]);
        }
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
