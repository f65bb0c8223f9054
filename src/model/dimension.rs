//! The physical dimension of a unit, as powers of volts, amperes and seconds.
//!
//! A unit is a product, quotient or power of symbols, in any order: `S*s^n`, `s^n/ohm` and `A s^n/V` are the same.
//! Symbols that are not electrical, such as `m` or `mol`, are allowed, and only their presence is recorded.

use crate::error::{Result, input, require};

/// The value assumed for a named exponent that is not known. It lies between those of diffusion and of a depressed arc.
pub(super) const USUAL_EXPONENT: f64 = 0.7;
/// The longest text of a unit. It is longer than any real unit, and bounds the parser's recursion.
const MAX_LENGTH: usize = 200;
/// Powers and scales that differ by less than this differ by round-off.
const ROUND_OFF: f64 = 1e-9;
const OPERATORS: [char; 7] = ['*', '/', '^', '(', ')', '+', '-'];
const PREFIXES: [(char, f64); 9] =
    [('p', 1e-12), ('n', 1e-9), ('u', 1e-6), ('µ', 1e-6), ('μ', 1e-6), ('m', 1e-3), ('k', 1e3), ('M', 1e6), ('G', 1e9)];

#[derive(Clone, Copy, Debug)]
pub(crate) struct Dimension {
    volts: f64,
    amperes: f64,
    seconds: f64,
    /// The size of the unit in SI units: 3600 for `Ah`.
    scale: f64,
    /// Whether the unit has any other symbol, such as a length.
    has_other_symbols: bool,
}

fn is_near(value: f64, expected: f64) -> bool {
    (value - expected).abs() < ROUND_OFF
}

impl Dimension {
    const NUMBER: Self = Self::si(0.0, 0.0, 0.0);
    const RESISTANCE: Self = Self::si(1.0, -1.0, 0.0);
    const CAPACITANCE: Self = Self::si(-1.0, 1.0, 1.0);
    const TIME: Self = Self::si(0.0, 0.0, 1.0);
    /// The dimension of a quantity whose unit is not given, or is not electrical.
    pub const UNKNOWN: Self = Self { has_other_symbols: true, ..Self::NUMBER };

    const fn si(volts: f64, amperes: f64, seconds: f64) -> Self {
        Self { volts, amperes, seconds, scale: 1.0, has_other_symbols: false }
    }

    /// `exponent` gives the value of a name in an exponent, such as the `phi` of `S*s^phi`.
    pub fn parse(unit: &str, exponent: &dyn Fn(&str) -> Result<f64>) -> Result<Self> {
        require!(unit.len() <= MAX_LENGTH, "it is longer than the limit of {MAX_LENGTH} characters");
        let text = unit.replace("**", "^").replace('−', "-").replace(['·', '×'], "*");
        let text = text.replace('²', "^2").replace('³', "^3");
        let mut parser = Parser { rest: &text, exponent };
        let dimension = parser.product(Position::Base)?;
        require!(parser.rest.trim().is_empty(), "it needs `*`, `/` or `^` before `{}`", parser.rest.trim());
        let powers = dimension.volts + dimension.amperes + dimension.seconds;
        require!(powers.is_finite() && dimension.scale.is_normal(), "it has a factor that is zero or not finite");
        Ok(dimension)
    }

    /// A symbol is first tried as it is, and then as a prefix and a symbol.
    fn of_symbol(symbol: &str) -> Self {
        if let Some(unit) = Self::of_unprefixed_symbol(symbol) {
            return unit;
        }
        for (prefix, factor) in PREFIXES {
            if let Some(unit) = symbol.strip_prefix(prefix).and_then(Self::of_unprefixed_symbol) {
                return Self { scale: factor * unit.scale, ..unit };
            }
        }
        Self::UNKNOWN
    }

    fn of_unprefixed_symbol(symbol: &str) -> Option<Self> {
        let charge = Self::si(0.0, 1.0, 1.0);
        Some(match symbol {
            // The Greek letter, and the ohm sign.
            "ohm" | "Ohm" | "ohms" | "Ohms" | "\u{3a9}" | "\u{2126}" => Self::RESISTANCE,
            "S" => Self::si(-1.0, 1.0, 0.0),
            "F" => Self::CAPACITANCE,
            "H" => Self::si(1.0, -1.0, 1.0),
            "V" => Self::si(1.0, 0.0, 0.0),
            "A" => Self::si(0.0, 1.0, 0.0),
            "C" | "As" => charge,
            "Ah" => Self { scale: 3600.0, ..charge },
            "s" | "sec" => Self::TIME,
            "min" => Self { scale: 60.0, ..Self::TIME },
            "h" => Self { scale: 3600.0, ..Self::TIME },
            "Hz" => Self::si(0.0, 0.0, -1.0),
            _ => return None,
        })
    }

    fn number(value: f64) -> Self {
        Self { scale: value, ..Self::NUMBER }
    }

    fn times(self, other: Self) -> Self {
        Self {
            volts: self.volts + other.volts,
            amperes: self.amperes + other.amperes,
            seconds: self.seconds + other.seconds,
            scale: self.scale * other.scale,
            has_other_symbols: self.has_other_symbols || other.has_other_symbols,
        }
    }

    fn powf(self, power: f64) -> Self {
        Self {
            volts: self.volts * power,
            amperes: self.amperes * power,
            seconds: self.seconds * power,
            scale: self.scale.powf(power),
            ..self
        }
    }

    fn has_same_powers(self, other: Self) -> bool {
        !self.has_other_symbols
            && is_near(self.volts, other.volts)
            && is_near(self.amperes, other.amperes)
            && is_near(self.seconds, other.seconds)
    }

    pub fn is_pure_number(self) -> bool {
        self.has_same_powers(Self::NUMBER)
    }

    pub fn is_time(self) -> bool {
        self.has_same_powers(Self::TIME)
    }

    pub fn is_resistance(self) -> bool {
        self.has_same_powers(Self::RESISTANCE)
    }

    pub fn is_capacitance(self) -> bool {
        self.has_same_powers(Self::CAPACITANCE)
    }

    /// Whether the unit has no prefix or other factor: `ohm` and `V/A`, but not `mohm`.
    pub fn is_si(self) -> bool {
        is_near(self.scale, 1.0)
    }

    /// Whether the unit is a power of an impedance times anything but volts and amperes, as `ohm`, `F` and `S*s^phi`
    /// are.
    pub fn is_of_impedance(self) -> bool {
        !is_near(self.volts, 0.0) && is_near(self.volts, -self.amperes)
    }

    /// The power of `n` by which a value scales from one cell to `n` equal cells in series, whose voltages add at one
    /// current.
    pub fn impedance_power(self) -> f64 {
        if is_near(self.volts, 0.0) { 0.0 } else { self.volts }
    }

    /// The value in this unit that a resistance, a current and a time combine to, by dimensional analysis. It is `None`
    /// if the unit has other symbols.
    pub fn typical_value(self, resistance_ohm: f64, current_a: f64, time_s: f64) -> Option<f64> {
        /// A voltage in a model, such as a hysteresis, explains only a part of the drop under load.
        const SHARE_OF_DROP: f64 = 0.25;
        let share = if self.is_of_impedance() { 1.0 } else { SHARE_OF_DROP };
        let si_value = (share * resistance_ohm).powf(self.volts)
            * current_a.powf(self.volts + self.amperes)
            * time_s.powf(self.seconds);
        let value = si_value / self.scale;
        if value.is_normal() && !self.has_other_symbols { Some(value) } else { None }
    }
}

/// Where the parser is. In a base, a name is a unit's symbol. In an exponent, a name stands for a number.
#[derive(Clone, Copy, PartialEq)]
enum Position {
    Base,
    Exponent,
}

/// A recursive-descent parser of units. It represents a number as a dimension that has only a scale.
struct Parser<'a> {
    rest: &'a str,
    exponent: &'a dyn Fn(&str) -> Result<f64>,
}

impl Parser<'_> {
    /// Skips spaces, and then `token` if that is next. Returns whether it was.
    fn take(&mut self, token: &str) -> bool {
        self.rest = self.rest.trim_start();
        let Some(after) = self.rest.strip_prefix(token) else { return false };
        self.rest = after;
        true
    }

    /// Parses products and quotients. A space between two symbols multiplies them.
    fn product(&mut self, position: Position) -> Result<Dimension> {
        let mut product = self.power(position)?;
        loop {
            if self.take("/") {
                product = product.times(self.power(position)?.powf(-1.0));
            } else if self.take("*") || self.rest.starts_with(char::is_alphabetic) {
                product = product.times(self.power(position)?);
            } else {
                return Ok(product);
            }
        }
    }

    fn power(&mut self, position: Position) -> Result<Dimension> {
        if position == Position::Exponent && self.take("-") {
            return Ok(Dimension::number(-self.power(position)?.scale));
        }
        let base = self.atom(position)?;
        if self.take("^") {
            self.take("+");
            return Ok(base.powf(self.power(Position::Exponent)?.scale));
        }
        Ok(base)
    }

    /// Parses what follows an opening bracket. Only an exponent may be a sum, as in `F*s^(n-1)`.
    fn bracketed(&mut self, position: Position) -> Result<Dimension> {
        let mut value = self.product(position)?;
        // A minus is left to the next term, as its sign.
        while position == Position::Exponent && (self.take("+") || self.rest.starts_with('-')) {
            value.scale += self.product(position)?.scale;
        }
        require!(self.take(")"), "it lacks a `)`");
        Ok(value)
    }

    fn atom(&mut self, position: Position) -> Result<Dimension> {
        if self.take("(") {
            return self.bracketed(position);
        }
        if self.take("sqrt(") {
            return Ok(self.bracketed(position)?.powf(0.5));
        }
        if self.rest.starts_with(|next: char| next.is_ascii_digit() || next == '.') {
            let (number, length) =
                fast_float2::parse_partial(self.rest).map_err(|_| input!("`{}` is not a number", self.rest))?;
            self.rest = &self.rest[length..];
            return Ok(Dimension::number(number));
        }
        let end = self.rest.find(|next: char| next.is_whitespace() || OPERATORS.contains(&next));
        let (name, rest) = self.rest.split_at(end.unwrap_or(self.rest.len()));
        require!(!name.is_empty(), "it lacks a symbol or a number, as in `ohm`, `1/s` or `S*s^phi`");
        self.rest = rest;
        match position {
            Position::Base => Ok(Dimension::of_symbol(name)),
            Position::Exponent => (self.exponent)(name).map(Dimension::number),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{assert_close, seeded};

    fn parse(unit: &str) -> Result<Dimension> {
        Dimension::parse(unit, &|_| Ok(0.5))
    }

    #[test]
    fn every_spelling_of_a_unit_has_its_value_and_its_power() {
        // With 2 ohm, 3 A and 16 s. Each named exponent is 0.5.
        let cases: [(&[&str], f64, f64); 9] = [
            (&["S*s^n", "s^n*S", "s**n / Ohm", "A s^m/V", "F*s^(n-1)", "1/(Ω·Hz^n)", "sqrt(s)*S"], 2.0, -1.0),
            (&["ohm", "V/A", "1/S", "s/F", "mV/mA"], 2.0, 1.0),
            (&["ohm*s^-0.5", "s^(-1/2)*ohm"], 0.5, 1.0),
            (&["mohm"], 2000.0, 1.0),
            (&["V"], 1.5, 1.0),
            (&["A*s", "C"], 48.0, 0.0),
            (&["Ah", "A*h"], 48.0 / 3600.0, 0.0),
            (&["1/s", "Hz", "s^-1"], 1.0 / 16.0, 0.0),
            (&["ohm²"], 4.0, 2.0),
        ];
        for (units, value, power) in cases {
            for unit in units {
                let dimension = parse(unit).unwrap();
                assert_close(dimension.typical_value(2.0, 3.0, 16.0).unwrap(), value, 1e-12);
                assert_close(dimension.impedance_power(), power, 1e-12);
            }
        }
    }

    #[test]
    fn other_symbols_give_no_value_and_leave_the_power() {
        for (unit, power) in [("m^2/s", 0.0), ("J/(mol*K)", 0.0), ("cm^2*ohm", 1.0)] {
            let dimension = parse(unit).unwrap();
            assert_eq!(dimension.typical_value(2.0, 3.0, 16.0), None);
            assert_close(dimension.impedance_power(), power, 1e-12);
        }
        assert!(parse("ohm*F").unwrap().is_time());
        assert!(parse("s/s").unwrap().is_pure_number());
        assert!(!parse("m").unwrap().is_pure_number());
    }

    #[test]
    fn what_is_no_product_is_refused() {
        for unit in ["", "ohm+s", "(ohm", "ohm*", "s^", "0*s", "s^(1/0)"] {
            assert!(parse(unit).is_err(), "{unit}");
        }
    }

    proptest! {
        #![proptest_config(seeded(512))]

        #[test]
        fn any_text_has_a_dimension_or_a_reason(text in r"(sqrt\(|[-+*/^()msΩ .e0-9]){0,40}|\PC{0,30}") {
            prop_assert!(parse(&text).err().is_none_or(|error| !error.to_string().contains('\n')));
        }
    }
}
