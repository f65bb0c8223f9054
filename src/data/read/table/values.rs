//! One quantity from the fields of a row: with a unit in its cell, or as the difference of two columns.

use super::columns::Column;
use super::units::Role;
use crate::data::read::text::encoding::text;
use crate::data::read::text::fields::Fields;
use crate::data::read::text::number::{Numbers, Value, split_unit};

pub(super) struct Quantity {
    pub column: Column,
    numbers: Numbers,
    minus: Option<Box<Quantity>>,
    /// Of one direction of the current: what a blank stands for. That is 0, unless it writes its zeros.
    in_blanks: f64,
    writes_zeros: bool,
}

/// A number whose cell says its unit, in the column's.
#[cold]
pub(super) fn with_unit(field: &[u8], numbers: &mut Numbers, column: &Column) -> Value {
    let (number, unit) = split_unit(field);
    match (column.role.unit(text(unit).trim()), numbers.parse(number)) {
        (Some(unit), Value::Number(number)) => Value::Number(column.unit.convert(number, unit)),
        _ => Value::Unreadable,
    }
}

/// Why a field of a column is no number.
pub(super) fn advice(field: &[u8], column: &Column) -> String {
    let (number, unit) = split_unit(field);
    if !unit.is_empty() && matches!(Numbers { decimal: None }.parse(number), Value::Number(_)) {
        format!("its unit is not one of {}", column.role.listed_units())
    } else if field.contains(&b',') || field.contains(&b'.') {
        "if the decimal mark is the cause, give --decimal point or comma".to_owned()
    } else {
        "is that the right column?".to_owned()
    }
}

impl Quantity {
    pub fn new(column: Column, numbers: Numbers) -> Self {
        let minus = column.minus.clone().map(|minus| Box::new(Self::new(*minus, numbers)));
        Self { column, numbers, minus, in_blanks: 0.0, writes_zeros: false }
    }

    #[inline]
    fn own(&mut self, fields: &Fields) -> Value {
        let field = fields.get(self.column.index);
        match self.numbers.parse(field) {
            Value::Unreadable => with_unit(field, &mut self.numbers, &self.column),
            value => value,
        }
    }

    /// The size of one direction of the current.
    fn size(&mut self, value: Value) -> Value {
        match value {
            Value::Number(number) => {
                self.writes_zeros |= number.abs() <= 0.0;
                self.in_blanks = if self.writes_zeros { number.abs() } else { 0.0 };
                Value::Number(number.abs())
            }
            Value::Missing => Value::Number(self.in_blanks),
            other => other,
        }
    }

    #[inline]
    pub fn parse(&mut self, fields: &Fields) -> Value {
        let own = self.own(fields);
        let Some(minus) = &mut self.minus else { return own };
        let (unit, other) = (minus.column.unit, minus.own(fields));
        let parts = match self.column.role {
            Role::Current | Role::Power if [own, other] != [Value::Missing; 2] => {
                let other = minus.size(other);
                [self.size(own), other]
            }
            _ => [own, other],
        };
        match parts {
            [Value::Number(own), Value::Number(other)] => Value::Number(own - self.column.unit.convert(other, unit)),
            [Value::Number(_), other] | [other, _] => other,
        }
    }
}
