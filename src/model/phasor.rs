//! Complex numbers that carry derivatives.

use std::ops::{Add, Div, Mul, Neg, Sub};

use num_complex::Complex64;

use super::Real;

/// Beyond this real part, `tanh` is 1 to the last digit.
const TANH_LIMIT: f64 = 20.0;
/// `sinh` and `cosh` are constant beyond this real part, so that their ratios stay finite at any frequency.
const MAX_EXPONENT: f64 = 100.0;

/// A complex number whose parts are [`Real`]: the Laplace variable, an impedance, or a parameter of one.
///
/// `+`, `-`, `*` and `/` work between two phasors, and with an `f64` on either side. A constant alone is
/// `Phasor::from(2.0)`.
#[derive(Clone, Copy, Debug)]
pub struct Phasor<D> {
    pub(crate) re: D,
    pub(crate) im: D,
}

impl<D: Real> Phasor<D> {
    pub(crate) fn real(re: D) -> Self {
        Self { re, im: D::zero() }
    }

    pub(crate) fn constant(value: Complex64) -> Self {
        Self { re: value.re.into(), im: value.im.into() }
    }

    /// The value without its derivatives.
    pub fn value(self) -> Complex64 {
        Complex64::new(self.re.re(), self.im.re())
    }

    /// Splits the number into a real scale and a phasor of about size 1, whose square cannot overflow.
    fn scaled(self) -> (f64, Self) {
        let size = self.re.re().abs().max(self.im.re().abs());
        (size, self * size.recip())
    }

    fn norm_squared(self) -> D {
        self.re * self.re + self.im * self.im
    }

    /// `1 / self`.
    pub fn recip(self) -> Self {
        let (size, unit) = self.scaled();
        let factor = unit.norm_squared().recip() * size.recip();
        Self { re: unit.re * factor, im: -unit.im * factor }
    }

    /// The root whose real part is positive.
    pub fn sqrt(self) -> Self {
        let (size, unit) = self.scaled();
        // The root's larger component is computed first, since its formula does not cancel.
        let abs_re = if unit.re.re() < 0.0 { -unit.re } else { unit.re };
        let larger = ((unit.norm_squared().sqrt() + abs_re) * 0.5).sqrt();
        let smaller = unit.im / larger * 0.5;
        let root = if unit.re.re() >= 0.0 {
            Self { re: larger, im: smaller }
        } else {
            Self { re: smaller, im: larger } * unit.im.re().signum()
        };
        root * size.sqrt()
    }

    /// The exponential.
    pub fn exp(self) -> Self {
        let size = self.re.exp();
        let (sine, cosine) = self.im.sin_cos();
        Self { re: size * cosine, im: size * sine }
    }

    /// The principal logarithm.
    pub fn ln(self) -> Self {
        let (size, unit) = self.scaled();
        // The number is rotated onto the real axis, where the arctangent is smooth, and the angle is added back.
        let rotated = unit * Self::constant(unit.value().conj());
        let ln_magnitude = unit.norm_squared().ln() * 0.5 + size.ln();
        let angle = (rotated.im / rotated.re).atan() + unit.value().arg();
        Self { re: ln_magnitude, im: angle }
    }

    /// The principal power.
    pub fn pow(self, exponent: impl Into<Self>) -> Self {
        (self.ln() * exponent.into()).exp()
    }

    /// The hyperbolic tangent.
    pub fn tanh(self) -> Self {
        if self.re.re().abs() > TANH_LIMIT {
            return self.re.re().signum().into();
        }
        let twice = self.re * 2.0;
        let (sine, cosine) = (self.im * 2.0).sin_cos();
        let factor = (twice.cosh() + cosine).recip();
        Self { re: twice.sinh() * factor, im: sine * factor }
    }

    /// The hyperbolic cotangent.
    pub fn coth(self) -> Self {
        self.tanh().recip()
    }

    fn saturated(self) -> Self {
        if self.re.re().abs() > MAX_EXPONENT { (MAX_EXPONENT * self.re.re().signum()).into() } else { self }
    }

    /// The hyperbolic sine, as far as a real part of 100. It is constant beyond.
    pub fn sinh(self) -> Self {
        let Self { re, im } = self.saturated();
        Self { re: re.sinh() * im.cos(), im: re.cosh() * im.sin() }
    }

    /// The hyperbolic cosine, as far as a real part of 100. It is constant beyond.
    pub fn cosh(self) -> Self {
        let Self { re, im } = self.saturated();
        Self { re: re.cosh() * im.cos(), im: re.sinh() * im.sin() }
    }
}

impl<D: Real> From<f64> for Phasor<D> {
    fn from(value: f64) -> Self {
        Self::real(value.into())
    }
}

impl<D: Real> Neg for Phasor<D> {
    type Output = Self;
    fn neg(self) -> Self {
        Self { re: -self.re, im: -self.im }
    }
}

/// Implements an operator from three expressions: for two phasors, for an `f64` on the right, and for an `f64` on the
/// left.
macro_rules! operator {
    ($trait:ident, $method:ident, |$a:ident, $b:ident| $both:expr, $right:expr, $left:expr) => {
        operator!(@one $trait, $method, Phasor<D>, Phasor<D>, $a, $b, $both);
        operator!(@one $trait, $method, Phasor<D>, f64, $a, $b, $right);
        operator!(@one $trait, $method, f64, Phasor<D>, $a, $b, $left);
    };
    (@one $trait:ident, $method:ident, $first:ty, $second:ty, $a:ident, $b:ident, $result:expr) => {
        impl<D: Real> $trait<$second> for $first {
            type Output = Phasor<D>;
            #[allow(clippy::suspicious_arithmetic_impl)]
            fn $method(self, $b: $second) -> Phasor<D> {
                let $a = self;
                $result
            }
        }
    };
}
operator!(Add, add, |a, b| Phasor { re: a.re + b.re, im: a.im + b.im }, Phasor { re: a.re + b, ..a }, b + a);
operator!(Sub, sub, |a, b| a + -b, a + -b, -b + a);
operator!(
    Mul,
    mul,
    |a, b| Phasor { re: a.re * b.re - a.im * b.im, im: a.re * b.im + a.im * b.re },
    Phasor { re: a.re * b, im: a.im * b },
    b * a
);
operator!(Div, div, |a, b| a * b.recip(), a * b.recip(), b.recip() * a);

#[cfg(test)]
mod tests {
    use num_dual::Dual64;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn each_function_has_its_value_and_its_derivative(size in -3.0..3.0f64, angle in -3.1..3.1f64) {
            let z = Complex64::from_polar(size.exp(), angle);
            let x = Phasor { re: Dual64::new(z.re, 1.0), im: z.im.into() };
            for (computed, value, slope) in [
                (2.0 / (1.0 - x), 2.0 / (1.0 - z), 2.0 / (1.0 - z).powi(2)),
                (x.sqrt(), z.sqrt(), 0.5 / z.sqrt()),
                (x.pow(0.3), z.powf(0.3), 0.3 * z.powf(-0.7)),
                (x.tanh(), z.tanh(), z.cosh().powi(-2)),
                (x.sinh(), z.sinh(), z.cosh()),
                (x.cosh(), z.cosh(), z.sinh()),
            ] {
                let error = (computed.value() - value).norm() + (Complex64::new(computed.re.eps, computed.im.eps) - slope).norm();
                prop_assert!(error < 1e-9 * (value.norm() + slope.norm()), "{computed:?} at {z}");
            }
        }
    }
}
