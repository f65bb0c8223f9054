//! A dual number with first derivatives along eight directions at once.
//!
//! It shares each `exp` and `ln` among the directions, where `Dual64` would repeat them. num-dual's own vector type needs
//! nalgebra, so this one keeps a plain array, and takes the derivative of every function from `Dual64`. All of it is
//! inlined, so that it is compiled for the vector instructions of its caller.

use std::cmp::Ordering;
use std::fmt;
use std::iter::{Product, Sum};
use std::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Rem, RemAssign, Sub, SubAssign};

use num_dual::{Dual64, DualNum, DualStruct, Mappable};
use num_traits::{FromPrimitive, Inv, Num, One, Signed, Zero};

#[derive(Clone, Copy, Debug)]
pub(crate) struct VectorDual {
    pub value: f64,
    pub slopes: [f64; Self::DIRECTIONS],
}

impl VectorDual {
    /// The number of derivatives that are carried. It is enough for the inputs of most terms.
    pub const DIRECTIONS: usize = 8;

    /// An independent variable, with a slope of 1 along one direction. A direction beyond the last gives a constant.
    #[inline(always)]
    pub fn variable(value: f64, direction: usize) -> Self {
        static ONE_AMID_ZEROS: [f64; 2 * VectorDual::DIRECTIONS + 1] = {
            let mut entries = [0.0; 2 * VectorDual::DIRECTIONS + 1];
            entries[VectorDual::DIRECTIONS] = 1.0;
            entries
        };
        let first = Self::DIRECTIONS - direction.min(Self::DIRECTIONS);
        let mut slopes = [0.0; Self::DIRECTIONS];
        slopes.copy_from_slice(&ONE_AMID_ZEROS[first..first + Self::DIRECTIONS]);
        Self { value, slopes }
    }

    /// The chain rule for a function of one number.
    #[inline(always)]
    fn apply(self, function: impl Fn(Dual64) -> Dual64) -> Self {
        let result = function(Dual64::new(self.value, 1.0));
        self.with_scaled_slopes(result.re, result.eps)
    }

    #[inline(always)]
    fn with_scaled_slopes(mut self, value: f64, factor: f64) -> Self {
        for slope in &mut self.slopes {
            *slope *= factor;
        }
        Self { value, ..self }
    }

    /// The chain rule for a function of two numbers, from its value and its slope by each.
    #[inline(always)]
    fn combine(mut self, other: Self, value: f64, by_self: f64, by_other: f64) -> Self {
        for k in 0..Self::DIRECTIONS {
            self.slopes[k] = self.slopes[k] * by_self + other.slopes[k] * by_other;
        }
        Self { value, ..self }
    }
}

/// Implements functions of one dual number, with the derivative that `Dual64` gives.
macro_rules! functions {
    ($($name:ident($($argument:ident: $kind:ty)?)),*) => {$(
        #[inline(always)]
        fn $name(&self $(, $argument: $kind)?) -> Self {
            self.apply(#[inline(always)] |x| x.$name($($argument)?))
        }
    )*};
}

impl DualNum for VectorDual {
    type Primitive = f64;
    type InnerDual = f64;
    const NDERIV: usize = 1;

    functions! {
        recip(), powi(power: i32), powf(power: f64), sqrt(), cbrt(), exp(), exp2(), exp_m1(), ln(), log(base: f64),
        log2(), log10(), ln_1p(), sin(), cos(), tan(), asin(), acos(), atan(), sinh(), cosh(), tanh(), asinh(),
        acosh(), atanh(), sph_j0(), sph_j1(), sph_j2()
    }

    fn from_re(value: f64) -> Self {
        value.into()
    }

    fn scale(self, factor: &f64) -> Self {
        self * *factor
    }

    fn sin_cos(&self) -> (Self, Self) {
        (self.sin(), self.cos())
    }

    fn atan2(&self, other: Self) -> Self {
        let square = self.value * self.value + other.value * other.value;
        self.combine(other, self.value.atan2(other.value), other.value / square, -self.value / square)
    }
}

/// An operator from its rule for two duals and its rule for a dual and a constant.
macro_rules! operator {
    ($trait:ident::$name:ident, $assign_trait:ident::$assign:ident, |$a:ident, $b:ident| $duals:expr, $constant:expr) => {
        impl $trait for VectorDual {
            type Output = Self;
            #[inline(always)]
            fn $name(self, $b: Self) -> Self {
                let $a = self;
                $duals
            }
        }

        impl $trait<f64> for VectorDual {
            type Output = Self;
            #[inline(always)]
            fn $name(self, $b: f64) -> Self {
                let $a = self;
                $constant
            }
        }

        impl $trait<&Self> for VectorDual {
            type Output = Self;
            #[inline(always)]
            fn $name(self, other: &Self) -> Self {
                self.$name(*other)
            }
        }

        impl<Other> $assign_trait<Other> for VectorDual
        where
            Self: $trait<Other, Output = Self>,
        {
            #[inline(always)]
            fn $assign(&mut self, other: Other) {
                *self = (*self).$name(other);
            }
        }
    };
}

operator!(
    Add::add,
    AddAssign::add_assign,
    |a, b| a.combine(b, a.value + b.value, 1.0, 1.0),
    Self { value: a.value + b, ..a }
);
operator!(
    Sub::sub,
    SubAssign::sub_assign,
    |a, b| a.combine(b, a.value - b.value, 1.0, -1.0),
    Self { value: a.value - b, ..a }
);
operator!(
    Mul::mul,
    MulAssign::mul_assign,
    |a, b| a.combine(b, a.value * b.value, b.value, a.value),
    a.with_scaled_slopes(a.value * b, b)
);
operator!(Div::div, DivAssign::div_assign, |a, b| Mul::mul(a, b.recip()), Mul::mul(a, b.recip()));
operator!(
    Rem::rem,
    RemAssign::rem_assign,
    |a, b| a.combine(b, a.value % b.value, 1.0, -(a.value / b.value).trunc()),
    Self { value: a.value % b, ..a }
);

impl Neg for VectorDual {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        self * -1.0
    }
}

impl From<f64> for VectorDual {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self { value, slopes: [0.0; Self::DIRECTIONS] }
    }
}

// What follows is what `DualNum` requires of any number. Comparisons are of the values alone, as in num-dual.

impl Zero for VectorDual {
    #[inline(always)]
    fn zero() -> Self {
        0.0.into()
    }

    fn is_zero(&self) -> bool {
        self.value.is_zero()
    }
}

impl One for VectorDual {
    #[inline(always)]
    fn one() -> Self {
        1.0.into()
    }
}

impl Num for VectorDual {
    type FromStrRadixErr = <f64 as Num>::FromStrRadixErr;

    fn from_str_radix(text: &str, radix: u32) -> Result<Self, Self::FromStrRadixErr> {
        f64::from_str_radix(text, radix).map(Self::from)
    }
}

impl Signed for VectorDual {
    functions! { abs(), signum() }

    fn abs_sub(&self, other: &Self) -> Self {
        if self > other { *self - *other } else { Self::zero() }
    }

    fn is_positive(&self) -> bool {
        Signed::is_positive(&self.value)
    }

    fn is_negative(&self) -> bool {
        Signed::is_negative(&self.value)
    }
}

impl Inv for VectorDual {
    type Output = Self;
    fn inv(self) -> Self {
        self.recip()
    }
}

impl Sum for VectorDual {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::zero(), Add::add)
    }
}

impl Product for VectorDual {
    fn product<I: Iterator<Item = Self>>(factors: I) -> Self {
        factors.fold(Self::one(), Mul::mul)
    }
}

impl FromPrimitive for VectorDual {
    fn from_i64(number: i64) -> Option<Self> {
        Some((number as f64).into())
    }

    fn from_u64(number: u64) -> Option<Self> {
        Some((number as f64).into())
    }

    fn from_f64(number: f64) -> Option<Self> {
        Some(number.into())
    }
}

impl DualStruct for VectorDual {
    type Real = f64;
    type Inner = f64;

    #[inline(always)]
    fn re(&self) -> f64 {
        self.value
    }

    fn from_inner(value: &f64) -> Self {
        (*value).into()
    }
}

impl Mappable<Self> for VectorDual {
    type Output<O> = O;
    fn map_dual<M: Fn(Self) -> O, O>(self, function: M) -> O {
        function(self)
    }
}

impl<Other: DualStruct<Real = f64>> PartialEq<Other> for VectorDual {
    fn eq(&self, other: &Other) -> bool {
        self.value.eq(&other.re())
    }
}

impl<Other: DualStruct<Real = f64>> PartialOrd<Other> for VectorDual {
    fn partial_cmp(&self, other: &Other) -> Option<Ordering> {
        self.value.partial_cmp(&other.re())
    }
}

impl fmt::Display for VectorDual {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} + {:?}ε", self.value, self.slopes)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::Real;
    use crate::testing::{assert_close, seeded};

    fn mixture<D: Real>(x: D, y: D) -> D {
        let mut sum = (x * y + 2.0).ln() / (x - y * 0.3).cosh() - (-x).exp_m1().abs();
        sum *= x.powd(y) + y.atan2(x) - (x / 3.0).sqrt().recip();
        sum + x * 5.0
    }

    proptest! {
        #![proptest_config(seeded(100))]

        #[test]
        fn each_direction_has_the_derivative_of_a_single_dual(x in 0.1..3.0f64, y in 0.1..3.0f64, along in 1..8usize) {
            let both = mixture(VectorDual::variable(x, 0), VectorDual::variable(y, along));
            assert_close(both.value, mixture(x, y), 1e-10);
            assert_close(both.slopes[0], mixture(Dual64::new(x, 1.0), y.into()).eps, 1e-9);
            assert_close(both.slopes[along], mixture(x.into(), Dual64::new(y, 1.0)).eps, 1e-9);
            prop_assert!(VectorDual::variable(x, 7 + along).slopes.iter().all(|slope| slope.abs() <= 0.0));
        }
    }
}
