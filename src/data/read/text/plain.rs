//! The fast path for rows that hold nothing but plain numbers where they should.
//!
//! It reads straight from the buffer, and leaves any other row to the general parser.

const POWERS_OF_TEN: [f64; 16] = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];

/// The finite number at the start of `bytes`, and its length.
#[inline(always)]
fn number(bytes: &[u8]) -> Option<(f64, usize)> {
    let negative = bytes.first() == Some(&b'-');
    let mut end = usize::from(negative);
    let mut digits = 0u64;
    let mut take_digits = |end: &mut usize| {
        let start = *end;
        while let Some(digit @ 0..=9) = bytes.get(*end).map(|byte| byte.wrapping_sub(b'0')) {
            digits = digits.wrapping_mul(10).wrapping_add(digit.into());
            *end += 1;
        }
        *end - start
    };
    let whole = take_digits(&mut end);
    let mut places = 0;
    if bytes.get(end) == Some(&b'.') {
        end += 1;
        places = take_digits(&mut end);
    }
    // Up to 15 digits, both parts of the quotient are exact, so it is the nearest number.
    if (1..POWERS_OF_TEN.len()).contains(&(whole + places)) && !matches!(bytes.get(end), Some(b'e' | b'E')) {
        let size = digits as i64 as f64 / POWERS_OF_TEN[places];
        return Some((if negative { -size } else { size }, end));
    }
    any_number(bytes)
}

fn any_number(bytes: &[u8]) -> Option<(f64, usize)> {
    fast_float2::parse_partial::<f64, _>(bytes).ok().filter(|(number, _)| number.is_finite())
}

/// What a field must be for its row to need no care.
#[derive(Clone)]
pub(crate) enum Field {
    /// With its place among the values.
    Number(usize),
    Any,
    /// Anything that does not start with a letter.
    NoWord,
    Same(Vec<u8>),
}

pub(crate) struct Plain {
    delimiter: u8,
    /// Each with whether its last number was long.
    fields: Vec<(Field, bool)>,
    /// Of the row that was last read.
    pub values: Vec<f64>,
    /// The fewest characters that a last field has had.
    pub shortest_last: usize,
}

impl Plain {
    pub fn new(delimiter: u8, fields: Vec<Field>) -> Option<Self> {
        let values = vec![0.0; fields.iter().filter(|field| matches!(field, Field::Number(_))).count()];
        let fields = fields.into_iter().map(|field| (field, false)).collect();
        (delimiter != b' ').then_some(Self { delimiter, fields, values, shortest_last: usize::MAX })
    }

    /// Changes what is expected of a field that is no number.
    pub fn expect(&mut self, index: usize, field: Field) {
        self.fields[index].0 = field;
    }

    /// Reads the row at the start of `bytes`, and gives its length with its line end.
    #[inline]
    pub fn row(&mut self, bytes: &[u8]) -> Option<usize> {
        let mut rest = bytes;
        let last = self.fields.len() - 1;
        for (index, (field, long)) in self.fields.iter_mut().enumerate() {
            let length = if let Field::Number(place) = *field {
                let (value, length) = if *long { any_number(rest)? } else { number(rest)? };
                self.values[place] = value;
                *long = length > 16;
                length
            } else {
                let length =
                    rest.iter().position(|&byte| byte == self.delimiter || matches!(byte, b'\n' | b'\r' | b'"'))?;
                match field {
                    Field::NoWord if rest[0].is_ascii_alphabetic() => return None,
                    Field::Same(expected) if rest[..length] != expected[..] => return None,
                    _ => length,
                }
            };
            rest = match &rest[length..] {
                [byte, rest @ ..] if *byte == self.delimiter && index < last => rest,
                [b'\n', rest @ ..] | [b'\r', b'\n', rest @ ..] if index == last => {
                    self.shortest_last = self.shortest_last.min(length);
                    rest
                }
                _ => return None,
            };
        }
        Some(bytes.len() - rest.len())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(2000))]

        #[test]
        fn numbers_are_the_standard_librarys(text in "-?[0-9]{1,12}(\\.[0-9]{0,12})?([eE]-?[0-9])?") {
            let (value, length) = super::number(format!("{text},1").as_bytes()).unwrap();
            prop_assert_eq!((value.to_bits(), length), (text.parse::<f64>().unwrap().to_bits(), text.len()));
        }
    }
}
