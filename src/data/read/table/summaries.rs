//! Rows among the records that summarise a step or a cycle, and so are not samples.

use super::sample::Sample;
use super::title::Title;
use super::vocabulary::is_among;
use crate::data::read::text::fields::Fields;

const LABELS: &str =
    "summary total totals subtotal sum average avg mean statistics stats min max minimum maximum step cycle";
/// A summary's label is in one of this many first columns.
const LEADING_COLUMNS: usize = 3;
/// A property is usual in a column if more than this fraction of the rows have it.
const USUAL_FRACTION: f64 = 0.7;

pub(super) struct Summaries {
    /// Leading columns without a title, which records leave blank. A nested table's outer rows start there.
    pub indents: Vec<usize>,
    /// Leading columns in which a word such as `Total` is unusual, and so marks a summary.
    pub labelled: Vec<usize>,
}

pub(super) fn is_label(field: &[u8]) -> bool {
    let word = &field[..field.iter().take_while(|byte| byte.is_ascii_alphabetic()).count()];
    !word.is_empty() && std::str::from_utf8(word).is_ok_and(|word| is_among(&word.to_ascii_lowercase(), LABELS))
}

impl Summaries {
    pub fn find(titles: &[Title], sample: &Sample) -> Self {
        let is_usual = |index: usize, holds: fn(&[u8]) -> bool| {
            sample.column(index).filter(|field| holds(field)).count() as f64 > USUAL_FRACTION * sample.rows.len() as f64
        };
        let untitled = (0..titles.len()).take_while(|&k| titles[k].text.is_empty());
        // A column of the steps' names may say `Step 1` for long.
        let is_of_steps = |k: usize| titles[k].says("step cycle note comment remark mode state status");
        Self {
            indents: untitled.filter(|&k| is_usual(k, <[u8]>::is_empty)).collect(),
            labelled: (0..titles.len().min(LEADING_COLUMNS))
                .filter(|&k| !is_of_steps(k) && is_usual(k, |field| !is_label(field)))
                .collect(),
        }
    }

    /// Whether a row is a summary.
    pub fn holds(&self, fields: &Fields) -> bool {
        self.indents.iter().any(|&index| !fields.get(index).is_empty())
            || self.labelled.iter().any(|&index| is_label(fields.get(index)))
    }
}
