//! The first rows of a table, and what they show of its columns.

use crate::data::config::Decimal;
use crate::data::read::text::number::{Numbers, Value, decimal_mark, split_unit};

/// The rows that have anything in them.
#[derive(Default)]
pub(crate) struct Sample {
    pub rows: Vec<Vec<Vec<u8>>>,
    /// How many were asked for.
    pub limit: usize,
}

/// So many fields of all columns together show how the numbers are written.
const FIELDS_FOR_DECIMALS: usize = 4000;

/// For a point and for a comma: the fields that show it, and those that prove it.
#[derive(Default)]
struct Marks([[usize; 2]; 2]);

impl Marks {
    fn decimal(&self, proof: bool) -> Option<Decimal> {
        let [point, comma] = self.0.map(|counts| counts[usize::from(proof)]);
        (point + comma > 0).then_some(if comma > point { Decimal::Comma } else { Decimal::Point })
    }
}

impl Sample {
    /// A field that a row lacks is empty.
    pub fn column(&self, index: usize) -> impl Iterator<Item = &[u8]> + Clone {
        self.rows.iter().map(move |row| row.get(index).map_or(&[][..], Vec::as_slice))
    }

    pub fn field(&self, row: usize, index: usize) -> &[u8] {
        self.rows[row].get(index).map_or(&[], Vec::as_slice)
    }

    /// Whether it holds for most of a column's fields that have a digit.
    pub fn mostly(&self, index: usize, holds: impl Fn(&[u8]) -> bool) -> bool {
        let filled = self.column(index).filter(|field| field.iter().any(u8::is_ascii_digit));
        2 * filled.clone().filter(|field| holds(field)).count() > filled.count()
    }

    /// Each column's way with numbers: what it proves, else what the others prove, else what it shows.
    pub fn numbers(&self, indices: &[usize], given: Option<Decimal>) -> Vec<Numbers> {
        let marks_of = |&index: &usize| {
            let mut marks = Marks::default();
            let fields = self.column(index).take((FIELDS_FOR_DECIMALS / indices.len()).max(10));
            for (decimal, proof) in fields.filter_map(|field| decimal_mark(split_unit(field).0)) {
                marks.0[decimal as usize][usize::from(proof)] += 1;
            }
            marks
        };
        let marks: Vec<Marks> = indices.iter().map(marks_of).collect();
        let of_file = |proof: bool| marks.iter().find_map(|column| column.decimal(proof));
        let proven = of_file(true);
        let shown = of_file(false);
        let numbers = |column: &Marks| Numbers {
            decimal: given.or(column.decimal(true)).or(proven).or(column.decimal(false)).or(shown),
        };
        marks.iter().map(numbers).collect()
    }

    /// A column's numbers as they stand. NaN is none.
    pub fn values(&self, index: usize) -> Vec<f64> {
        let mut numbers = self.numbers(&[index], None)[0];
        let value =
            |field| if let Value::Number(number) = numbers.parse(split_unit(field).0) { number } else { f64::NAN };
        self.column(index).map(value).collect()
    }
}
