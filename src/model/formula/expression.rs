//! Arithmetic as text: `+ - * / ^`, brackets, numbers, names and a few functions.

use std::ops::{Add, Div, Mul, Sub};

use crate::error::{Result, input, require, suggest};
use crate::model::{Phasor, Real};

const MAX_LENGTH: usize = 1000;
/// Of brackets, signs and powers within each other. It bounds the parser's recursion.
const MAX_DEPTH: usize = 32;
/// Whole powers up to this are products, which are faster and have no branch cut.
const MOST_FACTORS: f64 = 4.0;

#[derive(Clone, Copy, Debug)]
enum Function {
    Sqrt,
    Exp,
    Ln,
    Tanh,
    Coth,
    Sinh,
    Cosh,
    Negate,
    Power(u32),
    Asinh,
    Abs,
    Sign,
}

/// These have no meaning for an impedance, which is complex.
const REAL_FUNCTIONS: [(&str, Function); 3] =
    [("asinh", Function::Asinh), ("abs", Function::Abs), ("sign", Function::Sign)];

const FUNCTIONS: [(&str, Function); 8] = [
    ("sqrt", Function::Sqrt),
    ("exp", Function::Exp),
    ("ln", Function::Ln),
    ("log", Function::Ln),
    ("tanh", Function::Tanh),
    ("coth", Function::Coth),
    ("sinh", Function::Sinh),
    ("cosh", Function::Cosh),
];

#[derive(Clone, Copy, Debug)]
enum Step {
    Number(f64),
    /// By its place among the names.
    Name(usize),
    Apply(Function),
    /// By its sign, on the last two values.
    Combine(char),
}

/// In postfix order.
#[derive(Clone, Debug, Default)]
pub(super) struct Expression {
    steps: Vec<Step>,
    /// In the order in which they first appear.
    pub names: Vec<String>,
}

impl Function {
    fn of<D: Real>(self, x: Phasor<D>) -> Phasor<D> {
        match self {
            Self::Sqrt => x.sqrt(),
            Self::Exp => x.exp(),
            Self::Ln => x.ln(),
            Self::Tanh => x.tanh(),
            Self::Coth => x.coth(),
            Self::Sinh => x.sinh(),
            Self::Cosh => x.cosh(),
            Self::Negate => -x,
            Self::Power(factors) => (1..factors).fold(x, |product, _| product * x),
            Self::Asinh | Self::Abs | Self::Sign => unreachable!("only a real expression is parsed with {self:?}"),
        }
    }

    fn of_real<D: Real>(self, x: D) -> D {
        let sign = f64::from(x.re() > 0.0) - f64::from(x.re() < 0.0);
        match self {
            // At rest, the root of a current has a value but no derivative.
            Self::Sqrt if x.is_zero() => D::zero(),
            Self::Sqrt => x.sqrt(),
            Self::Exp => x.exp(),
            Self::Ln => x.ln(),
            Self::Tanh => real_tanh(x),
            Self::Coth => real_tanh(x).recip(),
            Self::Sinh => x.sinh(),
            Self::Cosh => x.cosh(),
            Self::Negate => -x,
            Self::Power(factors) => (1..factors).fold(x, |product, _| product * x),
            Self::Asinh => x.asinh(),
            Self::Abs => x * sign,
            Self::Sign => sign.into(),
        }
    }
}

/// num-dual divides `sinh` by `cosh`, which overflow where a steep `tanh` stands for a sign.
fn real_tanh<D: Real>(x: D) -> D {
    /// From here on it is 1 to working precision.
    const SATURATED: f64 = 20.0;
    if x.re().abs() > SATURATED { x.re().signum().into() } else { x.tanh() }
}

fn real_power<D: Real>(base: D, exponent: D) -> D {
    let is_whole = exponent.re().fract().abs() <= 0.0;
    if base.re() < 0.0 && is_whole {
        base.powi(exponent.re() as i32)
    } else if base.re().abs() <= 0.0 {
        0f64.powf(exponent.re()).into()
    } else {
        base.powd(exponent)
    }
}

impl Expression {
    /// For [`value`](Self::value).
    pub fn parse(text: &str) -> Result<Self> {
        Self::parse_with(text, &FUNCTIONS)
    }

    /// For [`real_value`](Self::real_value).
    pub fn parse_real(text: &str) -> Result<Self> {
        Self::parse_with(text, &[&FUNCTIONS[..], &REAL_FUNCTIONS].concat())
    }

    fn parse_with(text: &str, functions: &[(&'static str, Function)]) -> Result<Self> {
        require!(text.len() <= MAX_LENGTH, "it is longer than the limit of {MAX_LENGTH} characters");
        let text = text.replace("**", "^").replace('−', "-").replace(['·', '×'], "*");
        let mut parser = Parser { rest: &text, functions, parsed: Self::default() };
        parser.sum(0)?;
        require!(parser.rest.trim().is_empty(), "{}", parser.expected("an operator, such as `*`"));
        Ok(parser.parsed)
    }

    /// `name` gives the value of each of the names.
    pub fn value<D: Real>(&self, name: impl Fn(usize) -> Phasor<D>) -> Phasor<D> {
        self.evaluate(name, Function::of, Phasor::pow)
    }

    /// The same for real numbers.
    pub fn real_value<D: Real>(&self, name: impl Fn(usize) -> D) -> D {
        self.evaluate(name, Function::of_real, real_power)
    }

    fn evaluate<N>(&self, name: impl Fn(usize) -> N, apply: impl Fn(Function, N) -> N, power: impl Fn(N, N) -> N) -> N
    where
        N: Copy + From<f64> + Add<Output = N> + Sub<Output = N> + Mul<Output = N> + Div<Output = N>,
    {
        let mut stack: Vec<N> = Vec::with_capacity(6);
        for &step in &self.steps {
            let mut pop = || stack.pop().expect("the parser put operands before their operator");
            let value = match step {
                Step::Number(number) => number.into(),
                Step::Name(place) => name(place),
                Step::Apply(function) => apply(function, pop()),
                Step::Combine(sign) => match (pop(), pop(), sign) {
                    (right, left, '+') => left + right,
                    (right, left, '-') => left - right,
                    (right, left, '*') => left * right,
                    (right, left, '/') => left / right,
                    (right, left, _) => power(left, right),
                },
            };
            stack.push(value);
        }
        stack[0]
    }
}

struct Parser<'t> {
    rest: &'t str,
    functions: &'t [(&'static str, Function)],
    parsed: Expression,
}

impl<'t> Parser<'t> {
    fn expected(&self, what: &str) -> String {
        match self.rest.trim() {
            "" => format!("it ends where it needs {what}"),
            rest => format!("it needs {what} before `{}`", rest.chars().take(20).collect::<String>().escape_debug()),
        }
    }

    /// The next character, if it is one of these.
    fn take(&mut self, signs: &[char]) -> Option<char> {
        self.rest = self.rest.trim_start();
        let sign = self.rest.chars().next().filter(|next| signs.contains(next))?;
        self.rest = &self.rest[sign.len_utf8()..];
        Some(sign)
    }

    fn chain(&mut self, signs: [char; 2], depth: usize, operand: fn(&mut Self, usize) -> Result<()>) -> Result<()> {
        operand(self, depth)?;
        while let Some(sign) = self.take(&signs) {
            operand(self, depth)?;
            self.parsed.steps.push(Step::Combine(sign));
        }
        Ok(())
    }

    fn sum(&mut self, depth: usize) -> Result<()> {
        self.chain(['+', '-'], depth, |parser, depth| parser.chain(['*', '/'], depth, Self::factor))
    }

    /// A power binds more tightly than a sign before it, and to the right.
    fn factor(&mut self, depth: usize) -> Result<()> {
        require!(depth <= MAX_DEPTH, "it is nested more deeply than the limit of {MAX_DEPTH}");
        if let Some(sign) = self.take(&['+', '-']) {
            self.factor(depth + 1)?;
            self.parsed.steps.extend((sign == '-').then_some(Step::Apply(Function::Negate)));
            return Ok(());
        }
        self.atom(depth)?;
        if self.take(&['^']).is_some() {
            self.factor(depth + 1)?;
            match self.parsed.steps.last_mut() {
                Some(last @ &mut Step::Number(n)) if n.fract() == 0.0 && (1.0..=MOST_FACTORS).contains(&n) => {
                    *last = Step::Apply(Function::Power(n as u32));
                }
                _ => self.parsed.steps.push(Step::Combine('^')),
            }
        }
        Ok(())
    }

    /// What follows an opening bracket.
    fn bracketed(&mut self, depth: usize) -> Result<()> {
        self.sum(depth + 1)?;
        require!(self.take(&[')']).is_some(), "{}", self.expected("an operator or `)`"));
        Ok(())
    }

    fn atom(&mut self, depth: usize) -> Result<()> {
        if self.take(&['(']).is_some() {
            return self.bracketed(depth);
        }
        if self.rest.starts_with(|next: char| next.is_ascii_digit() || next == '.') {
            let (number, length) =
                fast_float2::parse_partial(self.rest).map_err(|_| input!("{}", self.expected("a number")))?;
            self.rest = &self.rest[length..];
            self.parsed.steps.push(Step::Number(number));
            return Ok(());
        }
        let end = self.rest.find(|next: char| !next.is_alphanumeric() && next != '_').unwrap_or(self.rest.len());
        let name: &'t str = &self.rest[..end];
        require!(!name.is_empty(), "{}", self.expected("a number, a name or `(`"));
        self.rest = &self.rest[end..];
        let step = if self.take(&['(']).is_some() {
            let known: Vec<&str> = self.functions.iter().map(|&(name, _)| name).collect();
            let place = known.iter().position(|&known| known == name).ok_or_else(|| {
                input!(
                    "unknown function `{name}`; the functions are {}{}",
                    known.join(", "),
                    suggest(name, known.clone())
                )
            })?;
            self.bracketed(depth)?;
            Step::Apply(self.functions[place].1)
        } else if name == "pi" {
            Step::Number(std::f64::consts::PI)
        } else {
            let names = &mut self.parsed.names;
            Step::Name(names.iter().position(|known| known == name).unwrap_or_else(|| {
                names.push(name.to_owned());
                names.len() - 1
            }))
        };
        self.parsed.steps.push(step);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{assert_close, seeded};

    fn value(text: &str) -> Result<f64> {
        Ok(Expression::parse(text)?.value::<f64>(|_| 3.0.into()).re)
    }

    #[test]
    fn operators_bind_as_in_mathematics() {
        for (text, expected) in
            [("-x^2", -9.0), ("2^x^2", 512.0), ("x**-1", 1.0 / 3.0), ("8/4/2-1-2e0", -2.0), ("1+2*sqrt(x*12)", 13.0)]
        {
            assert_close(value(text).unwrap(), expected, 1e-14);
        }
    }

    /// Fully bracketed text, with its value.
    fn arithmetic() -> impl Strategy<Value = (String, f64)> {
        let leaf = prop_oneof![Just(("x".to_owned(), 3.0)), (0.5..9.0f64).prop_map(|n| (n.to_string(), n))];
        leaf.prop_recursive(4, 16, 2, |inner| {
            (inner.clone(), inner, 0..4usize).prop_map(|((a, x), (b, y), kind)| match kind {
                0 => (format!("({a} + {b})"), x + y),
                1 => (format!("({a}*{b})"), x * y),
                2 => (format!("({a}/ {b})"), x / y),
                _ => (format!("({a}^-tanh({b}))"), x.powf(-y.tanh())),
            })
        })
    }

    proptest! {
        #![proptest_config(seeded(512))]

        #[test]
        fn arithmetic_has_its_value((text, expected) in arithmetic()) {
            assert_close(value(&text).unwrap(), expected, 1e-11);
            assert_close(Expression::parse_real(&text).unwrap().real_value(|_| 3.0), expected, 1e-11);
        }

        #[test]
        fn any_text_has_a_value_or_a_reason(text in r"(sqrt\(|[-+*/^()xsé .e0-9]){0,40}|\PC{0,30}|[-(]{30,60}x") {
            prop_assert!(value(&text).err().is_none_or(|error| !error.to_string().contains('\n')));
        }
    }
}
