//! A column's title, taken apart into its words and its unit.

use super::glossary::{english_word, with_english_terms};
use super::series_name::plain_name;
use super::units::{Role, is_unit, looks_like_unit, unit_in};
use super::vocabulary::{AMBIENT, BATTERY, DEVICES, NEUTRAL, NOT_A_READING, NOT_THE_CELLS, is_among};

#[derive(Clone, Debug, Default)]
pub(crate) struct Title {
    pub text: String,
    /// The name without unit, case or punctuation.
    pub(super) stem: String,
    /// The title's words in lower case. A unit that is simply the last word is kept, as `min` may also be a minimum.
    pub(super) words: Vec<String>,
    /// What stands where a unit would, whether or not it is one.
    pub unit: Option<String>,
    /// Whether its first value is a date with a time of day.
    pub holds_dates: bool,
    /// The column that has the dates of its times of day.
    pub(super) date_column: Option<usize>,
    /// The column that has the unit of each of its values.
    pub(super) unit_column: Option<usize>,
    /// Whether this column holds another's dates or units, and so has no role itself.
    pub(super) is_companion: bool,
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
    words.into_iter().map(english_word).collect()
}

/// Whether the text in the position of a unit is part of the name, as in `Voltage (pack)` or `Current (INA219)`.
fn is_remark(name: &str, remark: &str) -> bool {
    // A raw value, or a count, has a scale that only the user knows.
    if is_unit(remark) || is_among(&remark.to_lowercase(), "raw count") {
        return false;
    }
    let lists = [BATTERY, NEUTRAL, DEVICES, NOT_A_READING, AMBIENT, NOT_THE_CELLS, "elapsed test"];
    let is_known = |word: &String| lists.iter().any(|list| is_among(word, list));
    let remark_words = words(remark);
    if !remark_words.is_empty() && remark_words.iter().all(is_known) {
        return true;
    }
    // After any other name, such as that of a time, an unknown word may be a unit in another language.
    let is_electrical = words(name).iter().any(|word| is_among(word, "current voltage power strom spannung"));
    is_electrical && !looks_like_unit(remark)
}

/// The unit of a time that is named by it: `ms_today`, `seconds_since_start`.
fn leading_time_unit(words: &[String]) -> Option<&String> {
    let [unit, next, rest @ ..] = words else { return None };
    let is_time = match next.as_str() {
        "today" | "elapsed" => rest.is_empty(),
        "since" => matches!(rest, [origin] if is_among(origin, "start boot midnight epoch")),
        _ => false,
    };
    (is_time && unit.len() > 1 && Role::Time.unit(unit).is_some()).then_some(unit)
}

/// Splits a title into its name and the unit that follows in brackets, or after `/` or `#`. `None` without such a mark.
fn split_at_mark(text: &str) -> Option<(&str, Option<String>)> {
    let inside = |place: usize| text[place + 1..].split([')', ']', '}']).next().unwrap_or("");
    let brackets = || text.match_indices(['(', '[', '{']).map(|(place, _)| place).filter(|&place| place > 0);
    let with_unit = brackets().find(|&place| unit_in(inside(place)).is_some_and(|unit| is_unit(&unit)));
    // Other brackets, as in `WE(1).Current` or `Cell[7]`, belong to the name.
    let ends_it = |&place: &usize| place + inside(place).len() + 2 >= text.len();
    let is_number = |place: usize| inside(place).parse::<u32>().is_ok_and(|number| number != 1 || text.contains("ell"));
    if let Some(place) = with_unit.or_else(|| brackets().find(|place| ends_it(place) && !is_number(*place))) {
        let name = &text[..place];
        let unit = unit_in(inside(place));
        let is_name = unit.as_deref().is_some_and(|unit| is_remark(name, unit));
        return Some(if is_name { (text, None) } else { (name, unit) });
    }
    let (name, rest) = text.rsplit_once(['/', '#']).filter(|(name, _)| !name.is_empty())?;
    // A longer ending, as in `Date/Time` or the topic `bms/pack/voltage`, is part of the name.
    let unit = unit_in(rest);
    let is_brief = rest.trim().len() <= 4 && !rest.contains(|c: char| c.is_ascii_digit());
    let is_name =
        ["time", "zeit", "temp", "i", "u", "t", "ts", "curr"].iter().any(|name| rest.trim().eq_ignore_ascii_case(name));
    let is_known_unit = unit.as_deref().is_some_and(is_unit);
    if is_known_unit || (is_brief && !is_name) { Some((name, unit)) } else { None }
}

impl Title {
    pub fn new(text: &str) -> Self {
        let text = text.trim_matches(|c: char| c.is_whitespace() || c.is_control() || "~#\u{feff}\u{200b}".contains(c));
        let plain = plain_name(&with_english_terms(text));
        let title =
            |words: Vec<String>, stem, unit| Self { text: text.to_owned(), stem, words, unit, ..Self::default() };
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
        if let Some(unit) = leading_time_unit(&words) {
            return title(vec!["elapsed".to_owned()], "elapsed".to_owned(), Some(unit.clone()));
        }
        let whole = words.concat();
        let (stem, unit) = match words.split_last() {
            // `mAmps` is both the name and the unit.
            _ if whole.len() > 1 && is_unit(&whole) => (whole.clone(), Some(whole)),
            // The last letter of `DoD` or `SoC` is not a unit.
            _ if is_among(&whole, "soc soh dod") => (whole, None),
            Some((last, name)) if !name.is_empty() && is_unit(last) => (name.concat(), Some(last.clone())),
            _ => (whole, None),
        };
        title(words, stem, unit)
    }

    /// The combined title of a column that has this title in the row above `lower`.
    pub fn above(&self, lower: &Self) -> Self {
        if self.text.is_empty() || lower.text.is_empty() {
            return if self.text.is_empty() { lower.clone() } else { self.clone() };
        }
        Self {
            text: format!("{} {}", self.text, lower.text),
            stem: format!("{}{}", self.stem, lower.stem),
            words: [&self.words[..], &lower.words].concat(),
            unit: lower.unit.clone().or_else(|| self.unit.clone()).filter(|unit| is_unit(unit)),
            ..Self::default()
        }
    }

    /// Takes a field of a units row.
    pub(super) fn set_unit(&mut self, field: &str) {
        let Some(unit) = unit_in(field) else { return };
        if is_remark(&self.words.join(" "), &unit) {
            self.words.extend(words(&unit));
            self.stem += &words(&unit).concat();
        } else {
            self.unit = Some(unit);
        }
    }

    /// Replaces the words by which the title is recognised. Its text and its unit stay.
    pub(super) fn rename(&mut self, words: &[&str]) {
        self.stem = words.concat();
        self.words = words.iter().map(|&word| word.to_owned()).collect();
    }

    pub(super) fn has_unit_of(&self, role: Role) -> bool {
        self.unit.as_deref().is_some_and(|unit| role.unit(unit).is_some())
    }

    /// Whether the title has any word of a space-separated list.
    pub fn says(&self, list: &str) -> bool {
        self.words.iter().any(|word| is_among(word, list))
    }

    /// Whether the title's text matches the user's pattern, ignoring case. `*` stands for any text.
    pub fn matches(&self, pattern: &str) -> bool {
        let text = self.text.to_lowercase();
        let pattern = pattern.trim().to_lowercase();
        let Some((first, rest)) = pattern.split_once('*') else { return text == pattern };
        let (middle, last) = rest.rsplit_once('*').unwrap_or(("", rest));
        let Some(mut unmatched) = text.strip_prefix(first).and_then(|rest| rest.strip_suffix(last)) else {
            return false;
        };
        for part in middle.split('*') {
            let Some((_, after)) = unmatched.split_once(part) else { return false };
            unmatched = after;
        }
        true
    }
}

/// Quotes the titles at these indices, for a message.
pub(crate) fn listed(titles: &[Title], which: impl IntoIterator<Item = usize>) -> String {
    quoted(which.into_iter().map(|k| titles[k].text.as_str()))
}

/// Quotes the first twelve names, for a message.
pub(crate) fn quoted<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let quote = |name: &str| format!("`{}`", name.chars().take(40).flat_map(char::escape_debug).collect::<String>());
    let quotes: Vec<String> = names.into_iter().take(13).map(quote).collect();
    if quotes.len() > 12 { format!("{}, ...", quotes[..12].join(", ")) } else { quotes.join(", ") }
}
