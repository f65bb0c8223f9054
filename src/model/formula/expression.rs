//! Arithmetic expressions: `+ - * / ^`, brackets, numbers, names and a few functions.
//!
//! A recursive-descent parser compiles the text to postfix order, and a stack machine evaluates that over any number
//! type.
//!
//! ```text
//! sum     = product { ("+" | "-") product }
//! product = factor { ("*" | "/") factor }
//! factor  = ("+" | "-") factor | atom [ "^" factor ]
//! atom    = number | name | function "(" sum ")" | "(" sum ")"
//! ```

use std::ops::{Add, Div, Mul, Sub};

use crate::error::{Result, input, require, suggest};
use crate::model::{Phasor, Real};

const MAX_LENGTH: usize = 1000;
/// The deepest nesting of brackets, signs and powers. It bounds the parser's recursion.
const MAX_DEPTH: usize = 32;
/// Whole powers up to this are computed as products, which are faster and have no branch cut.
const MAX_INTEGER_POWER: f64 = 4.0;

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

/// The functions that only a real expression may use. They have no meaning for an impedance, which is complex.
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
enum Instruction {
    /// Pushes a constant.
    Number(f64),
    /// Pushes the value of the name with this index.
    Name(usize),
    /// Applies a function to the top value.
    Apply(Function),
    /// Applies the operator with this character to the top two values.
    Binary(char),
}

/// An expression in postfix order.
#[derive(Clone, Debug, Default)]
pub(super) struct Expression {
    instructions: Vec<Instruction>,
    /// The names of the variables, in the order in which they first appear.
    pub names: Vec<String>,
}

impl Function {
    fn apply_complex<D: Real>(self, x: Phasor<D>) -> Phasor<D> {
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

    fn apply_real<D: Real>(self, x: D) -> D {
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

/// A `tanh` that cannot overflow. num-dual divides `sinh` by `cosh`, which overflow where a steep `tanh` stands for a
/// sign.
fn real_tanh<D: Real>(x: D) -> D {
    /// Beyond this, `tanh` is 1 to working precision.
    const SATURATED: f64 = 20.0;
    if x.re().abs() > SATURATED { x.re().signum().into() } else { x.tanh() }
}

/// `base^exponent`. `powd` takes the base's logarithm, so a negative base and a base of 0 are handled apart.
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
    /// Parses a complex expression, for [`value`](Self::value).
    pub fn parse(text: &str) -> Result<Self> {
        Self::parse_with(text, &FUNCTIONS)
    }

    /// Parses a real expression, for [`real_value`](Self::real_value).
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

    /// Evaluates over complex numbers. `name` gives the value of the name with an index.
    pub fn value<D: Real>(&self, name: impl Fn(usize) -> Phasor<D>) -> Phasor<D> {
        self.evaluate(name, Function::apply_complex, Phasor::pow)
    }

    /// Evaluates over real numbers. `name` gives the value of the name with an index.
    pub fn real_value<D: Real>(&self, name: impl Fn(usize) -> D) -> D {
        self.evaluate(name, Function::apply_real, real_power)
    }

    fn evaluate<N>(&self, name: impl Fn(usize) -> N, apply: impl Fn(Function, N) -> N, power: impl Fn(N, N) -> N) -> N
    where
        N: Copy + From<f64> + Add<Output = N> + Sub<Output = N> + Mul<Output = N> + Div<Output = N>,
    {
        let mut stack: Vec<N> = Vec::with_capacity(6);
        for &instruction in &self.instructions {
            let mut pop = || stack.pop().expect("the parser put operands before their operator");
            let value = match instruction {
                Instruction::Number(number) => number.into(),
                Instruction::Name(index) => name(index),
                Instruction::Apply(function) => apply(function, pop()),
                Instruction::Binary(operator) => {
                    let right = pop();
                    let left = pop();
                    match operator {
                        '+' => left + right,
                        '-' => left - right,
                        '*' => left * right,
                        '/' => left / right,
                        _ => power(left, right),
                    }
                }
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

    /// Skips spaces, and then takes the next character if it is one of these.
    fn take(&mut self, signs: &[char]) -> Option<char> {
        self.rest = self.rest.trim_start();
        let sign = self.rest.chars().next().filter(|next| signs.contains(next))?;
        self.rest = &self.rest[sign.len_utf8()..];
        Some(sign)
    }

    fn sum(&mut self, depth: usize) -> Result<()> {
        self.product(depth)?;
        while let Some(operator) = self.take(&['+', '-']) {
            self.product(depth)?;
            self.parsed.instructions.push(Instruction::Binary(operator));
        }
        Ok(())
    }

    fn product(&mut self, depth: usize) -> Result<()> {
        self.factor(depth)?;
        while let Some(operator) = self.take(&['*', '/']) {
            self.factor(depth)?;
            self.parsed.instructions.push(Instruction::Binary(operator));
        }
        Ok(())
    }

    /// A power binds more tightly than a sign before it, and associates to the right.
    fn factor(&mut self, depth: usize) -> Result<()> {
        require!(depth <= MAX_DEPTH, "it is nested more deeply than the limit of {MAX_DEPTH}");
        if let Some(sign) = self.take(&['+', '-']) {
            self.factor(depth + 1)?;
            if sign == '-' {
                self.parsed.instructions.push(Instruction::Apply(Function::Negate));
            }
            return Ok(());
        }
        self.atom(depth)?;
        if self.take(&['^']).is_some() {
            self.factor(depth + 1)?;
            // An exponent that is a small whole number becomes a repeated product.
            match self.parsed.instructions.last_mut() {
                Some(last @ &mut Instruction::Number(n))
                    if n.fract() == 0.0 && (1.0..=MAX_INTEGER_POWER).contains(&n) =>
                {
                    *last = Instruction::Apply(Function::Power(n as u32));
                }
                _ => self.parsed.instructions.push(Instruction::Binary('^')),
            }
        }
        Ok(())
    }

    /// Parses what follows an opening bracket.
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
            self.parsed.instructions.push(Instruction::Number(number));
            return Ok(());
        }
        let end = self.rest.find(|next: char| !next.is_alphanumeric() && next != '_').unwrap_or(self.rest.len());
        let name: &'t str = &self.rest[..end];
        require!(!name.is_empty(), "{}", self.expected("a number, a name or `(`"));
        self.rest = &self.rest[end..];
        let instruction = if self.take(&['(']).is_some() {
            let function = self.function_named(name)?;
            self.bracketed(depth)?;
            Instruction::Apply(function)
        } else if name == "pi" {
            Instruction::Number(std::f64::consts::PI)
        } else {
            Instruction::Name(self.index_of_name(name))
        };
        self.parsed.instructions.push(instruction);
        Ok(())
    }

    fn function_named(&self, name: &str) -> Result<Function> {
        if let Some(&(_, function)) = self.functions.iter().find(|&&(known, _)| known == name) {
            return Ok(function);
        }
        let known: Vec<&str> = self.functions.iter().map(|&(known, _)| known).collect();
        Err(input!("unknown function `{name}`; the functions are {}{}", known.join(", "), suggest(name, known.clone())))
    }

    /// The index of a variable's name, which is added to the list if it is new.
    fn index_of_name(&mut self, name: &str) -> usize {
        let names = &mut self.parsed.names;
        if let Some(index) = names.iter().position(|known| known == name) {
            return index;
        }
        names.push(name.to_owned());
        names.len() - 1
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
