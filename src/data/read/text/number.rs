//! Numbers as people write them.

use crate::data::config::Decimal;

/// What a field turned out to be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Value {
    Number(f64),
    /// Empty, or a word such as `NaN` or `n/a`.
    Missing,
    /// A word by which a dashboard says that the sensor is away.
    Lost,
    /// It has digits, and is no number.
    Unreadable,
}

/// Whether a field starts as a number, a date or a clock does.
pub(crate) fn is_data(field: &[u8]) -> bool {
    let field = field.strip_prefix("−".as_bytes()).unwrap_or(field);
    field.iter().find(|byte| !b"+-.,='\"(".contains(byte)).is_some_and(u8::is_ascii_digit)
}

/// A field's number, and the unit after it, which may be empty.
pub(crate) fn split_unit(field: &[u8]) -> (&[u8], &[u8]) {
    let digits = field.iter().rposition(u8::is_ascii_digit).map_or(field.len(), |last| last + 1);
    let (number, unit) =
        field.split_at(digits + field[digits..].iter().take_while(|byte| b".)-\"'".contains(byte)).count());
    (number, unit.trim_ascii())
}

/// A field without what spreadsheets and typography add: `="1.5"`, `'1.5`, a true minus, wide digits, grouping spaces.
/// A negative may be written `(1.5)` or `1.5-`, as accountants do.
fn plain(field: &[u8]) -> String {
    let text = super::encoding::text(field);
    let text = text
        .trim_matches(|c: char| c.is_whitespace() || matches!(c, '=' | '"' | '\'' | '\0' | '\u{feff}' | '\u{200b}'));
    let text: String = text
        .chars()
        .map(|c| match c {
            '−' | '–' => '-',
            '！'..='～' => char::from((c as u32 - 0xfee0) as u8),
            '\'' | '’' | '\u{a0}' | '\u{202f}' | '\u{2009}' => ' ',
            other => other,
        })
        .collect();
    let size = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).or(text.strip_suffix('-'));
    size.map(|size| format!("-{}", size.trim())).unwrap_or(text)
}

/// Whether `separator` stands between groups of three digits.
fn is_grouped(whole: &str, separator: char) -> bool {
    let mut groups = whole.trim_start_matches(['-', '+']).split(separator);
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0') && digits(first))
        && groups.all(|group| group.len() == 3 && digits(group))
}

/// The decimal mark that a field shows, and whether it proves it: `1,234` may be a thousand.
pub(crate) fn decimal_mark(field: &[u8]) -> Option<(Decimal, bool)> {
    let text = plain(field);
    let last = text.rfind(['.', ',']).filter(|_| {
        text.chars().all(|c| c.is_ascii_digit() || ".,+-eE ".contains(c)) && text.contains(|c: char| c.is_ascii_digit())
    })?;
    let mark = char::from(text.as_bytes()[last]);
    let (shown, other) = if mark == ',' { (Decimal::Comma, Decimal::Point) } else { (Decimal::Point, Decimal::Comma) };
    match (is_grouped(&text, mark), text.matches(mark).count()) {
        (grouped, 1) => Some((shown, !grouped)),
        (true, _) => Some((other, true)),
        (false, _) => None,
    }
}

/// Reads one column's numbers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Numbers {
    /// `None` while the column has shown only whole numbers.
    pub decimal: Option<Decimal>,
}

impl Numbers {
    #[inline]
    pub fn parse(&mut self, field: &[u8]) -> Value {
        let quick = match self.decimal {
            Some(Decimal::Point) | None => fast_float2::parse::<f64, _>(field).ok(),
            Some(Decimal::Comma) => with_comma(field),
        };
        match quick {
            Some(number) if number.is_finite() => Value::Number(number),
            Some(_) => Value::Missing,
            None => self.parse_slowly(field),
        }
    }

    #[cold]
    fn parse_slowly(&mut self, field: &[u8]) -> Value {
        if field.is_empty() {
            return Value::Missing;
        }
        let text = plain(field);
        if ["unavailable", "unknown", "offline"].iter().any(|word| text.eq_ignore_ascii_case(word)) {
            return Value::Lost;
        }
        if !text.contains(|c: char| c.is_ascii_digit()) || text.starts_with('#') {
            return Value::Missing;
        }
        let decimal = match (self.decimal, decimal_mark(field)) {
            (Some(decimal), _) => decimal,
            (None, Some((decimal, true))) => *self.decimal.insert(decimal),
            (None, Some((Decimal::Comma, false))) => return Value::Unreadable,
            (None, _) => Decimal::Point,
        };
        let (mark, group) = if decimal == Decimal::Comma { (',', '.') } else { ('.', ',') };
        let (whole, fraction) = text
            .split_once(mark)
            .map_or((&text[..], String::new()), |(whole, fraction)| (whole, format!(".{fraction}")));
        let whole = match [group, ' '].into_iter().find(|&separator| whole.contains(separator)) {
            Some(separator) if is_grouped(whole, separator) => whole.replace(separator, ""),
            Some(_) => return Value::Unreadable,
            None => whole.to_owned(),
        };
        (whole + &fraction)
            .parse()
            .ok()
            .filter(|number: &f64| number.is_finite())
            .map_or(Value::Unreadable, Value::Number)
    }
}

fn with_comma(field: &[u8]) -> Option<f64> {
    let mut copy = [0; 32];
    let copy = copy.get_mut(..field.len())?;
    for (copy, &byte) in copy.iter_mut().zip(field) {
        *copy = match byte {
            b',' => b'.',
            b'.' => return None,
            other => other,
        };
    }
    fast_float2::parse(copy).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_give_their_values() {
        let point = Some(Decimal::Point);
        let comma = Some(Decimal::Comma);
        for (decimal, text, expected) in [
            (point, "1,234.5", Value::Number(1234.5)),
            (comma, "1.234,5", Value::Number(1234.5)),
            (comma, "1.234", Value::Number(1234.0)),
            (comma, "−1 234,5e-1", Value::Number(-123.45)),
            (point, "=\"2.5\"", Value::Number(2.5)),
            (None, "3,7", Value::Number(3.7)),
            (None, "1,234", Value::Unreadable),
            (point, "3,7", Value::Unreadable),
            (comma, "3.7", Value::Unreadable),
            (point, "(2.5)", Value::Number(-2.5)),
            (comma, "1.002,5-", Value::Number(-1002.5)),
            (point, "(-2.5)", Value::Unreadable),
            (point, "unavailable", Value::Lost),
            (point, "#DIV/0!", Value::Missing),
            (point, "NaN", Value::Missing),
            (point, "", Value::Missing),
        ] {
            assert_eq!(Numbers { decimal }.parse(text.as_bytes()), expected, "{text}");
        }
    }
}
