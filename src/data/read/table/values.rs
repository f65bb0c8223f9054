//! Reading one quantity from a row. Its unit may be in its field, and it may be the difference of two columns.

use super::columns::Column;
use super::sections::Sections;
use super::units::{Role, Unit, unit_in};
use crate::data::read::text::encoding::text;
use crate::data::read::text::fields::Fields;
use crate::data::read::text::number::{Numbers, Value, split_unit};

pub(super) struct Quantity {
    pub column: Column,
    numbers: Numbers,
    field_units: FieldUnits,
    minus: Option<Box<Quantity>>,
    /// The value of a blank in a column with one direction of the current. It is 0 unless the column writes its zeros,
    /// and is then the last value.
    blank_value: f64,
    /// Whether the column has had an explicit zero.
    writes_zeros: bool,
}

/// Converts a column's numbers to its unit, from whichever unit a field, a later header or a column of units gives.
pub(super) struct FieldUnits {
    /// The unit of a bare number, if the file has named one below its first header.
    present: Option<Unit>,
    /// The last text in the column of units.
    unit_text: Vec<u8>,
    /// False while the file names a unit that is not one of the role's.
    is_unit_known: bool,
}

impl FieldUnits {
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

/// Parses a field that has a number and a unit, and converts it to the column's unit.
#[cold]
fn with_unit(field: &[u8], numbers: &mut Numbers, column: &Column) -> Value {
    let (number, unit) = split_unit(field);
    match (column.role.unit(text(unit).trim()), numbers.parse(number)) {
        (Some(unit), Value::Number(number)) => Value::Number(column.unit.convert(number, unit)),
        _ => Value::Unreadable,
    }
}

/// Advice for the user on a field that is not a number.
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
        Self { column, numbers, field_units: FieldUnits::new(), minus, blank_value: 0.0, writes_zeros: false }
    }

    /// Parses this quantity's column alone, without subtracting `minus`.
    #[inline]
    fn parse_column(&mut self, fields: &Fields) -> Value {
        self.field_units.parse(fields, &mut self.numbers, &self.column)
    }

    /// Whether a row has nothing in its columns.
    pub fn is_absent(&self, fields: &Fields) -> bool {
        fields.get(self.column.index).is_empty() && self.minus.as_ref().is_none_or(|minus| minus.is_absent(fields))
    }

    /// Takes the units of the present header.
    pub fn follow(&mut self, sections: &Sections) {
        self.field_units.set_unit(sections.unit(self.column.index), &self.column);
        if let Some(minus) = &mut self.minus {
            minus.follow(sections);
        }
    }

    /// The magnitude of one direction of the current, with a blank filled in.
    fn magnitude(&mut self, value: Value) -> Value {
        match value {
            Value::Number(number) => {
                self.writes_zeros |= number.abs() <= 0.0;
                self.blank_value = if self.writes_zeros { number.abs() } else { 0.0 };
                Value::Number(number.abs())
            }
            Value::Missing => Value::Number(self.blank_value),
            other => other,
        }
    }

    #[inline]
    pub fn parse(&mut self, fields: &Fields) -> Value {
        let value = self.parse_column(fields);
        let Some(minus) = &mut self.minus else { return value };
        let unit = minus.column.unit;
        let subtracted = minus.parse_column(fields);
        let (value, subtracted) = match self.column.role {
            Role::Current | Role::Power if value != Value::Missing || subtracted != Value::Missing => {
                let subtracted = minus.magnitude(subtracted);
                (self.magnitude(value), subtracted)
            }
            _ => (value, subtracted),
        };
        match (value, subtracted) {
            (Value::Number(value), Value::Number(subtracted)) => {
                Value::Number(value - self.column.unit.convert(subtracted, unit))
            }
            (Value::Number(_), not_a_number) | (not_a_number, _) => not_a_number,
        }
    }
}
