//! Rows among the records that sum up a step or a cycle, and are no samples.

use super::sample::Sample;
use super::title::Title;
use super::vocabulary::is_among;
use crate::data::read::text::fields::Fields;

const LABELS: &str =
    "summary total totals subtotal sum average avg mean statistics stats min max minimum maximum step cycle";
/// A label stands in one of the first so many columns.
const LEADING: usize = 3;
/// What this share of the rows has is usual.
const USUAL: f64 = 0.7;

pub(super) struct Summaries {
    /// Leading columns without a title, which records leave blank. A nested table's outer rows start there.
    pub indents: Vec<usize>,
    /// Those in which a label is unusual.
    pub labelled: Vec<usize>,
}

pub(super) fn is_label(field: &[u8]) -> bool {
    let word = &field[..field.iter().take_while(|byte| byte.is_ascii_alphabetic()).count()];
    !word.is_empty() && std::str::from_utf8(word).is_ok_and(|word| is_among(&word.to_ascii_lowercase(), LABELS))
}

impl Summaries {
    pub fn find(titles: &[Title], sample: &Sample) -> Self {
        let is_usual = |index: usize, holds: fn(&[u8]) -> bool| {
            sample.column(index).filter(|field| holds(field)).count() as f64 > USUAL * sample.rows.len() as f64
        };
        let untitled = (0..titles.len()).take_while(|&k| titles[k].text.is_empty());
        // A column of the steps' names may say `Step 1` for long.
        let is_of_steps = |k: usize| titles[k].says("step cycle note comment remark mode state status");
        Self {
            indents: untitled.filter(|&k| is_usual(k, <[u8]>::is_empty)).collect(),
            labelled: (0..titles.len().min(LEADING))
                .filter(|&k| !is_of_steps(k) && is_usual(k, |field| !is_label(field)))
                .collect(),
        }
    }

    pub fn holds(&self, fields: &Fields) -> bool {
        self.indents.iter().any(|&index| !fields.get(index).is_empty())
            || self.labelled.iter().any(|&index| is_label(fields.get(index)))
    }
}
