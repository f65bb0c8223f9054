//! A column's title, taken apart into its words and its unit.

use super::units::{Role, is_unit, unit_in};

#[derive(Clone, Debug)]
pub(crate) struct Title {
    pub text: String,
    /// The name without unit, case or punctuation.
    pub(super) stem: String,
    /// In lower case. A unit that is only the last of them is still here: `min` may as well be a minimum.
    pub(super) words: Vec<String>,
    /// What stands where a unit would, whether or not it is one.
    pub unit: Option<String>,
    /// Whether its first value is a date with a time of day.
    pub holds_dates: bool,
}

/// Splits at punctuation, between letters and digits, and where a capital starts a word: `BMSCellVoltage7`.
fn words(name: &str) -> Vec<String> {
    let letters: Vec<char> = name.chars().collect();
    let mut words: Vec<String> = Vec::new();
    for (k, &letter) in letters.iter().enumerate().filter(|(_, letter)| letter.is_alphanumeric()) {
        let before = if k == 0 { ' ' } else { letters[k - 1] };
        let ends_capitals = letters.get(k + 1).is_some_and(|after| after.is_lowercase());
        let starts = !before.is_alphanumeric()
            || before.is_numeric() != letter.is_numeric()
            || (letter.is_uppercase() && (before.is_lowercase() || ends_capitals));
        match words.last_mut().filter(|_| !starts) {
            Some(word) => word.extend(letter.to_lowercase()),
            None => words.push(letter.to_lowercase().collect()),
        }
    }
    words
}

/// A name and what follows it in brackets, or after `/` or `#`.
fn split_at_mark(text: &str) -> Option<(&str, Option<String>)> {
    let inside = |place: usize| text[place + 1..].split([')', ']', '}']).next().unwrap_or("");
    let brackets = || text.match_indices(['(', '[', '{']).map(|(place, _)| place).filter(|&place| place > 0);
    let with_unit = brackets().find(|&place| unit_in(inside(place)).is_some_and(|unit| is_unit(&unit)));
    // Other brackets, as in `WE(1).Current` or `Cell[7]`, belong to the name.
    let ends_it = |&place: &usize| place + inside(place).len() + 2 >= text.len();
    let is_number = |place: usize| inside(place).parse::<u32>().is_ok_and(|number| number != 1 || text.contains("ell"));
    if let Some(place) = with_unit.or_else(|| brackets().find(|place| ends_it(place) && !is_number(*place))) {
        return Some((&text[..place], unit_in(inside(place))));
    }
    let (name, rest) = text.rsplit_once(['/', '#']).filter(|(name, _)| !name.is_empty())?;
    // What is longer, as in `Date/Time` or the topic `bms/pack/voltage`, is more of the name.
    let unit = unit_in(rest);
    let is_brief = rest.trim().len() <= 4 && !rest.contains(|c: char| c.is_ascii_digit());
    let is_name = ["time", "zeit", "temp"].iter().any(|name| rest.trim().eq_ignore_ascii_case(name));
    (unit.as_deref().is_some_and(is_unit) || (is_brief && !is_name)).then_some((name, unit))
}

impl Title {
    pub fn new(text: &str) -> Self {
        let text = text.trim_matches(|c: char| c.is_whitespace() || c.is_control() || "~#\u{feff}\u{200b}".contains(c));
        let plain = text.replace('（', "(").replace('）', ")");
        let title =
            |words: Vec<String>, stem, unit| Self { text: text.to_owned(), stem, words, unit, holds_dates: false };
        if let Some((name, unit)) = split_at_mark(&plain) {
            return title(words(name), words(name).concat(), unit);
        }
        let is_separator = |c: char| c.is_whitespace() || "_,-.".contains(c);
        if let Some((name, unit)) = plain.rsplit_once(is_separator).filter(|(_, word)| is_unit(word)) {
            let mut words = words(name.trim_end_matches(" in"));
            let stem = words.concat();
            words.push(unit.to_lowercase());
            return title(words, stem, Some(unit.to_owned()));
        }
        let words = words(&plain);
        let (stem, unit) = match words.split_last() {
            // `mAmps` is both the name and the unit.
            _ if words.concat().len() > 1 && is_unit(&words.concat()) => (words.concat(), Some(words.concat())),
            // The last letter of `DoD` or `SoC` is no unit.
            _ if is_among(&words.concat(), "soc soh dod") => (words.concat(), None),
            Some((last, name)) if !name.is_empty() && is_unit(last) => (name.concat(), Some(last.clone())),
            _ => (words.concat(), None),
        };
        title(words, stem, unit)
    }

    /// The title of a column that has this one above `lower`.
    pub fn above(&self, lower: &Self) -> Self {
        if self.text.is_empty() || lower.text.is_empty() {
            return if self.text.is_empty() { lower.clone() } else { self.clone() };
        }
        Self {
            text: format!("{} {}", self.text, lower.text),
            stem: format!("{}{}", self.stem, lower.stem),
            words: [&self.words[..], &lower.words].concat(),
            unit: lower.unit.clone().or_else(|| self.unit.clone()).filter(|unit| is_unit(unit)),
            holds_dates: false,
        }
    }

    pub(super) fn has_unit_of(&self, role: Role) -> bool {
        self.unit.as_deref().is_some_and(|unit| role.unit(unit).is_some())
    }

    /// Whether it has any of these words, which stand between spaces.
    pub fn says(&self, list: &str) -> bool {
        self.words.iter().any(|word| is_among(word, list))
    }

    /// Whether it is what the user asked for: its text in any case, where `*` stands for anything.
    pub fn matches(&self, pattern: &str) -> bool {
        let (text, pattern) = (self.text.to_lowercase(), pattern.trim().to_lowercase());
        let Some((first, rest)) = pattern.split_once('*') else { return text == pattern };
        let (middle, last) = rest.rsplit_once('*').unwrap_or(("", rest));
        let between = text.strip_prefix(first).and_then(|rest| rest.strip_suffix(last));
        between
            .and_then(|between| {
                middle.split('*').try_fold(between, |rest, part| rest.split_once(part).map(|(_, after)| after))
            })
            .is_some()
    }
}

pub(super) fn is_among(word: &str, list: &str) -> bool {
    list.split_ascii_whitespace().any(|known| known == word)
}

/// Some titles, for a message.
pub(crate) fn listed(titles: &[Title], which: impl IntoIterator<Item = usize>) -> String {
    quoted(which.into_iter().map(|k| titles[k].text.as_str()))
}

/// The first few of some names, for a message.
pub(crate) fn quoted<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let quote = |name: &str| format!("`{}`", name.chars().take(40).flat_map(char::escape_debug).collect::<String>());
    let shown: Vec<String> = names.into_iter().take(13).map(quote).collect();
    if shown.len() > 12 { format!("{}, ...", shown[..12].join(", ")) } else { shown.join(", ") }
}
