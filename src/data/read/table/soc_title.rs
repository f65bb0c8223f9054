//! Finding the column in which a BMS gives the battery's SOC, by its title.

use std::cmp::Reverse;

use super::title::Title;
use super::units::Role;
use super::vocabulary::{BATTERY, NEUTRAL, NOT_A_READING, QUANTITIES, TEMPERATURE, is_among};

/// Names of the SOC, without case or punctuation. `rsoc` is a fuel gauge's relative SOC.
const NAMES: &str = "soc rsoc stateofcharge relativestateofcharge chargelevel ladezustand batterieladezustand akkuladezustand ladestand akkustand étatdecharge etatdecharge estadodecarga statodicarica laadtoestand";
/// The most words into which one of those names is split.
const MAX_WORDS: usize = 4;
/// Words that do not change the meaning of an SOC's title, though some would for another quantity.
const HARMLESS: &str =
    "pct percent percentage fraction in current remaining state real true veh vehicle avg average mean";
/// Words for a setting, another moment's SOC, another battery's, or a quantity of a system on a chip.
const OTHER_MEANINGS: &str = "initial init upper lower reserve backup goal desired stopped last previous valid validity ok uncertainty sigma std change calibration reset soll ziel grenze aux auxiliary lv starter phone cpu voltage volt time ah mah wh kwh";
/// Words for the SOC that a driver sees, which is rescaled to the usable part of the range.
const DISPLAYED: &str = "display displayed disp dash dashboard ui user customer usable";
/// Texts that may stand in place of the unit of a fraction or a percentage, without being a known unit.
const RANGES: &str = "- pu p.u. 0-1 0..1 0...1 0-100 0..100 0-100%";

/// How well a title fits. The least rank is the best, comparing the fields in order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    is_of_cell: bool,
    is_displayed: bool,
    /// Words that the current's title does not have either, which may name another device.
    unknown_words: usize,
    says_bms: Reverse<bool>,
    says_battery: Reverse<bool>,
    words: usize,
}

/// The words of a title other than the name of the SOC. `None` if it has no such name.
fn qualifiers(words: &[String]) -> Option<Vec<&str>> {
    for length in (1..=MAX_WORDS).rev() {
        for (start, window) in words.windows(length).enumerate() {
            let joined = window.concat();
            // As in `bmssoc`.
            let is_glued_to = |word: &&str| {
                let rests = [joined.strip_prefix(word), joined.strip_suffix(word)];
                length == 1 && rests.into_iter().flatten().any(|rest| is_among(rest, NAMES))
            };
            let glued = BATTERY.split(' ').find(is_glued_to);
            if is_among(&joined, NAMES) || glued.is_some() {
                let others = words[..start].iter().chain(&words[start + length..]);
                return Some(others.map(String::as_str).chain(glued).collect());
            }
        }
    }
    None
}

fn has_unit_of_share(title: &Title) -> bool {
    // The last letter of `Battery SoC` looks like a unit.
    let is_last_letter = |unit: &str| unit.eq_ignore_ascii_case("c") && title.stem.ends_with("so");
    title
        .unit
        .as_deref()
        .is_none_or(|unit| title.has_unit_of(Role::Soc) || is_among(unit, RANGES) || is_last_letter(unit))
}

fn rank(title: &Title, current: &Title) -> Option<Rank> {
    // In `bms/soc` or `Battery (SOC)`, the name stands where a unit would.
    if let Some(name) = title.unit.as_ref().filter(|unit| is_among(&unit.to_lowercase(), NAMES)) {
        let words = [&title.words[..], &[name.to_lowercase()]].concat();
        return rank(&Title { words, unit: None, ..title.clone() }, current);
    }
    let mut words = qualifiers(&title.words)?;
    words.retain(|word| !is_among(word, HARMLESS) && !is_among(word, NEUTRAL) && *word != "%");
    let says = |list: &str| words.iter().any(|word| is_among(word, list));
    let is_numbered = words.iter().any(|word| word.starts_with(|letter: char| letter.is_numeric()));
    let is_of_cell = says("cell cells zelle");
    let is_other = [NOT_A_READING, QUANTITIES, TEMPERATURE, OTHER_MEANINGS].into_iter().any(says);
    // `soc0` is where a simulation starts.
    let is_other = is_other || title.stem == "soc0";
    if is_other || (is_of_cell && is_numbered) || title.is_12_volts() || title.is_companion || !has_unit_of_share(title)
    {
        return None;
    }
    let is_unknown = |word: &&&str| !is_among(word, BATTERY) && !current.says(word);
    Some(Rank {
        is_of_cell,
        is_displayed: says(DISPLAYED),
        unknown_words: words.iter().filter(is_unknown).count(),
        says_bms: Reverse(says("bms")),
        says_battery: Reverse(says(BATTERY)),
        words: words.len(),
    })
}

/// The columns that are likeliest to be the SOC of the battery whose current is in `current`. More than one is a tie.
pub(super) fn soc_candidates(titles: &[Title], current: &Title) -> Vec<usize> {
    let ranks: Vec<Option<Rank>> = titles.iter().map(|title| rank(title, current)).collect();
    let Some(&best) = ranks.iter().flatten().min() else { return Vec::new() };
    (0..titles.len()).filter(|&k| ranks[k] == Some(best)).collect()
}

/// Whether a title could name a battery's SOC.
pub(super) fn names_soc(title: &Title) -> bool {
    rank(title, &Title::default()).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen<'a>(texts: &[&'a str]) -> Vec<&'a str> {
        let titles: Vec<Title> = texts.iter().map(|text| Title::new(text)).collect();
        soc_candidates(&titles, &Title::new("sensor.shed_current")).into_iter().map(|k| texts[k]).collect()
    }

    #[test]
    fn the_batterys_soc_is_known_by_its_title() {
        let titles = "soc|SoC|soc_pct|bcell_soc|vehBMSPackSOC|SOC [%]|SOC%|SoC (%)|SOC/%|SOC [-]|SOC (0-1)|State of Charge|\
                      Battery SoC|BatterySoC|Battery So C|RSOC|Ladezustand|Ladezustand in %|bmssoc|sensor.jk_bms_state_of_charge|\
                      État de charge (%)|荷电状态|bms/soc|SOC (BMS)|pack1_soc";
        for title in titles.split('|') {
            assert_eq!(chosen(&[title]), [title]);
        }
    }

    #[test]
    fn what_only_resembles_it_is_not() {
        let titles = "SOH|soh_pct|Target SOC|soc_limit|MinSoC|SOCmax|max_soc [%]|cell_3_soc|Cell7SOC|soc_temp|SoC (°C)|\
                      SOC [Ah]|SOC [0.1%]|socket|associated|12V battery SOC|soc_alarm|delta_soc|soc0|charge_state";
        for title in titles.split('|') {
            assert!(chosen(&[title]).is_empty(), "{title}");
        }
    }

    #[test]
    fn of_several_it_is_the_batterys_own() {
        assert_eq!(chosen(&["Display SOC", "SOC", "BMS SOC", "cell_soc"]), ["BMS SOC"]);
        assert_eq!(chosen(&["sensor.car_battery_soc", "sensor.shed_soc"]), ["sensor.shed_soc"]);
        assert_eq!(chosen(&["soc_1", "soc_2", "soc"]), ["soc"]);
        assert_eq!(chosen(&["soc_1", "soc_2"]).len(), 2);
    }
}
