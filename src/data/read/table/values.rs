//! One quantity from the fields of a row: with a unit in its cell, or as the difference of two columns.

use super::columns::Column;
use super::sections::Sections;
use super::units::{Role, Unit, unit_in};
use crate::data::read::text::encoding::text;
use crate::data::read::text::fields::Fields;
use crate::data::read::text::number::{Numbers, Value, split_unit};

pub(super) struct Quantity {
    pub column: Column,
    numbers: Numbers,
    cells: Cells,
    minus: Option<Box<Quantity>>,
    /// Of one direction of the current: what a blank stands for. That is 0, unless it writes its zeros.
    in_blanks: f64,
    writes_zeros: bool,
}

/// Reads the numbers of one column in its unit, whichever unit a cell, a later header or a column of units gives.
pub(super) struct Cells {
    /// The unit that a number without its own is in, if the file has named one below its first header.
    present: Option<Unit>,
    /// The last text of the column of units, and whether it was one.
    unit_text: Vec<u8>,
    is_unit_known: bool,
}

impl Cells {
    pub fn new() -> Self {
        Self { present: None, unit_text: Vec::new(), is_unit_known: true }
    }

    /// Takes the unit that a later header gives the column.
    pub fn set_unit(&mut self, unit: Option<&str>, column: &Column) {
        self.present = unit.and_then(|unit| column.role.unit(unit));
        self.is_unit_known = unit.is_none() || self.present.is_some();
        self.unit_text.clear();
    }

    #[inline]
    pub fn parse(&mut self, fields: &Fields, numbers: &mut Numbers, column: &Column) -> Value {
        if let Some(unit) = column.unit_column.map(|index| fields.get(index))
            && !unit.is_empty()
            && unit != self.unit_text
        {
            self.set_unit(unit_in(&text(unit)).as_deref(), column);
            self.unit_text = unit.to_vec();
        }
        let field = fields.get(column.index);
        match (numbers.parse(field), self.present) {
            (Value::Unreadable, _) => with_unit(field, numbers, column),
            (Value::Number(_), _) if !self.is_unit_known => Value::Unreadable,
            (Value::Number(number), Some(unit)) => Value::Number(column.unit.convert(number, unit)),
            (value, _) => value,
        }
    }
}

/// A number whose cell says its unit, in the column's.
#[cold]
fn with_unit(field: &[u8], numbers: &mut Numbers, column: &Column) -> Value {
    let (number, unit) = split_unit(field);
    match (column.role.unit(text(unit).trim()), numbers.parse(number)) {
        (Some(unit), Value::Number(number)) => Value::Number(column.unit.convert(number, unit)),
        _ => Value::Unreadable,
    }
}

/// Why a field of a column is no number.
pub(super) fn advice(field: &[u8], column: &Column) -> String {
    let (number, _) = split_unit(field);
    let has_unit = number.len() < field.len() || column.unit_column.is_some();
    if has_unit && matches!(Numbers { decimal: None }.parse(number), Value::Number(_)) {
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
        Self { column, numbers, cells: Cells::new(), minus, in_blanks: 0.0, writes_zeros: false }
    }

    #[inline]
    fn own(&mut self, fields: &Fields) -> Value {
        self.cells.parse(fields, &mut self.numbers, &self.column)
    }

    /// Whether a row has nothing in its columns.
    pub fn is_absent(&self, fields: &Fields) -> bool {
        fields.get(self.column.index).is_empty() && self.minus.as_ref().is_none_or(|minus| minus.is_absent(fields))
    }

    /// Takes the units of the present header.
    pub fn follow(&mut self, sections: &Sections) {
        self.cells.set_unit(sections.unit(self.column.index), &self.column);
        if let Some(minus) = &mut self.minus {
            minus.follow(sections);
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
        let unit = minus.column.unit;
        let other = minus.own(fields);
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
