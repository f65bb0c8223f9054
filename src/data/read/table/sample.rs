//! The first rows of a table, and what they show of its columns.

use crate::data::config::Decimal;
use crate::data::read::text::number::{Numbers, Value, decimal_mark, split_unit};

/// The table's first rows, without the blank ones.
#[derive(Default)]
pub(crate) struct Sample {
    pub rows: Vec<Vec<Vec<u8>>>,
    /// The number of rows that were requested.
    pub limit: usize,
}

/// The decimal mark is inferred from this many fields, of all columns together.
const FIELDS_FOR_DECIMALS: usize = 4000;

/// The numbers of a column's fields that indicate each decimal mark.
#[derive(Default)]
struct MarkCounts {
    point: usize,
    comma: usize,
}

impl MarkCounts {
    /// The commoner mark, or the point in a tie. `None` if no field was counted.
    fn majority(&self) -> Option<Decimal> {
        if self.point + self.comma == 0 {
            None
        } else if self.comma > self.point {
            Some(Decimal::Comma)
        } else {
            Some(Decimal::Point)
        }
    }
}

/// What a column's fields show of its decimal mark.
#[derive(Default)]
struct MarkEvidence {
    /// Fields that can be read in only one way, such as `3,74`.
    certain: MarkCounts,
    /// Fields whose mark could also group thousands, such as `3,744`.
    ambiguous: MarkCounts,
}

impl Sample {
    /// A field that a row lacks is empty.
    pub fn column(&self, index: usize) -> impl Iterator<Item = &[u8]> + Clone {
        self.rows.iter().map(move |row| row.get(index).map_or(&[][..], Vec::as_slice))
    }

    pub fn field(&self, row: usize, index: usize) -> &[u8] {
        self.rows[row].get(index).map_or(&[], Vec::as_slice)
    }

    /// Whether `holds` is true for more than half of a column's fields that have a digit.
    pub fn mostly(&self, index: usize, holds: impl Fn(&[u8]) -> bool) -> bool {
        let filled = self.column(index).filter(|field| field.iter().any(u8::is_ascii_digit));
        2 * filled.clone().filter(|field| holds(field)).count() > filled.count()
    }

    /// A number parser for each of these columns. Its decimal mark is the user's, or else the first that is shown by:
    /// the column's certain fields, another column's, the column's ambiguous fields, or another column's.
    pub fn numbers(&self, indices: &[usize], user_mark: Option<Decimal>) -> Vec<Numbers> {
        let evidence_in = |&index: &usize| {
            let mut evidence = MarkEvidence::default();
            let fields = self.column(index).take((FIELDS_FOR_DECIMALS / indices.len()).max(10));
            for (decimal, is_certain) in fields.filter_map(|field| decimal_mark(split_unit(field).0)) {
                let counts = if is_certain { &mut evidence.certain } else { &mut evidence.ambiguous };
                match decimal {
                    Decimal::Point => counts.point += 1,
                    Decimal::Comma => counts.comma += 1,
                }
            }
            evidence
        };
        let columns: Vec<MarkEvidence> = indices.iter().map(evidence_in).collect();
        let certain_in_file = columns.iter().find_map(|column| column.certain.majority());
        let ambiguous_in_file = columns.iter().find_map(|column| column.ambiguous.majority());
        let parser_for = |column: &MarkEvidence| {
            let certain = column.certain.majority().or(certain_in_file);
            let ambiguous = column.ambiguous.majority().or(ambiguous_in_file);
            Numbers { decimal: user_mark.or(certain).or(ambiguous) }
        };
        columns.iter().map(parser_for).collect()
    }

    /// A column's numbers, without any conversion of units. A field that is not a number gives NaN.
    pub fn values(&self, index: usize) -> Vec<f64> {
        let mut numbers = self.numbers(&[index], None)[0];
        let value =
            |field| if let Value::Number(number) = numbers.parse(split_unit(field).0) { number } else { f64::NAN };
        self.column(index).map(value).collect()
    }
}
