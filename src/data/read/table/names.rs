//! Which role a title names, and how surely.
//!
//! A title gets a *rank* for each role, and a lower rank is better. A title that is a known name as a whole ranks by
//! that name's position in the role's list. Any other is ranked by its words: it needs a word or a unit for the
//! quantity, and no word for anything else. The constants below are the base ranks of the worse kinds of match.

use super::title::Title;
use super::units::Role;
use super::vocabulary::{
    AMBIENT, BATTERY, CELLS, CHARGING, DEVICES, DISCHARGING, NEUTRAL, NOT_A_READING, NOT_THE_CELLS, QUANTITIES,
    TEMPERATURE, WALL_CLOCKS, is_among,
};

/// A known name with a word for the battery, such as `pack current`.
const QUALIFIED: usize = 100;
/// A word for the battery with the role's unit, such as `pack_v`.
const BY_UNIT: usize = 200;
/// A title that is recognised word by word.
const BY_PARTS: usize = 300;
/// A time that is recognised only because its column holds dates.
const BY_CONTENT: usize = 450;
/// From this rank on, the match is a guess: the title has unknown words, and none that says it is the battery's.
pub(super) const GUESSED: usize = 500;
/// A known name with a unit that is wrong for the role.
const WRONG_UNIT: usize = 1000;

const HIGHEST: &str = "max maximum highest high hi";
const LOWEST: &str = "min minimum lowest low lo";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Extreme {
    Highest,
    Lowest,
}

impl Role {
    /// Whole names without unit, case or punctuation. An earlier one is preferred.
    fn names(self) -> [&'static str; 2] {
        match self {
            Self::Time => [
                "testtime totaltime cumulativetime runtime progtime programduration elapsedtime timeelapsed elapsed time zeit temps seconds t sec secs millis ms micros",
                WALL_CLOCKS,
            ],
            Self::WallClock => [WALL_CLOCKS, ""],
            Self::Current => ["current currentfunction i amps amperes mamps milliamps curr cur strom courant im", ""],
            Self::Voltage => {
                ["voltage potential ecell eweece ewe u v volts volt mvolts millivolts vol spannung tension vf", ""]
            }
            Self::Power => ["power watts p pwr w kw", ""],
            Self::Temperature => [TEMPERATURE, ""],
            Self::Mode => ["md mode status command steptype stepname state", ""],
            Self::Soc | Self::BmsSoc => ["soc stateofcharge", ""],
            Self::DepthOfDischarge => ["dod depthofdischarge", ""],
            Self::Ocv => ["ocv opencircuitvoltage uoc voc ocp voltage potential u v volts", ""],
            Self::Frequency => ["frequency gridfrequency freq frequenz f hz", ""],
        }
    }

    /// The words that name the role within a longer title.
    fn words(self) -> &'static str {
        match self {
            Self::Time => "time timestamp datetime duration elapsed uptime runtime clock epoch zeit",
            Self::Current => "current curr amps amp amperage ampere strom ladestrom entladestrom",
            Self::Voltage => "voltage volt volts potential spannung",
            Self::Power => "power watts pwr",
            Self::Temperature => TEMPERATURE,
            _ => "",
        }
    }

    /// The abbreviations that name the role only if the title's other words are all known.
    fn abbreviations(self) -> &'static str {
        match self {
            Self::Time => "t ts",
            Self::Current => "i cur",
            Self::Voltage => "v u vol",
            Self::Power => "p",
            Self::Temperature => "t",
            _ => "",
        }
    }
}

/// Whether a word is one of a list, joined to words for the battery: `vbat`, `bmsbatterycurrent`.
fn glued(word: &str, list: &str) -> bool {
    /// The most words for the battery that are stripped. No title has more, and each multiplies the work.
    const MAX_GLUED: usize = 3;
    fn within(word: &str, list: &str, depth_left: usize) -> bool {
        let rests = BATTERY.split(' ').flat_map(|battery| [word.strip_prefix(battery), word.strip_suffix(battery)]);
        depth_left > 0 && rests.flatten().any(|rest| is_among(rest, list) || within(rest, list, depth_left - 1))
    }
    within(word, list, MAX_GLUED)
}

/// What a title's words say of one role.
struct WordMatch {
    /// Whether a word names the role.
    is_named: bool,
    /// Whether a word says that the quantity is the battery's.
    is_of_battery: bool,
    /// The number of unknown words.
    unknown: usize,
}

/// Which temperatures to use, from the best.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Probe {
    Highest,
    Lowest,
    OfBattery,
    Unspecified,
    Ambient,
}

impl Title {
    /// How well the title fits a role; lower is better.
    pub fn rank(&self, role: Role) -> Option<usize> {
        if self.is_companion || (role == Role::Current && self.text.contains('|')) {
            return None;
        }
        let place = |stem: &str| {
            role.names().iter().flat_map(|names| names.split_ascii_whitespace()).position(|name| name == stem)
        };
        let qualified = || {
            let rests =
                BATTERY.split(' ').filter_map(|word| self.stem.strip_prefix(word).or(self.stem.strip_suffix(word)));
            rests.filter_map(place).min()
        };
        // In `pack_v` or `Test (Sec)`, only the unit says what it is.
        let by_unit = || match role {
            Role::Current | Role::Voltage | Role::Power => is_among(&self.stem, BATTERY).then_some(BY_UNIT),
            Role::Time => is_among(&self.stem, "test total program prog run").then_some(0),
            _ => None,
        };
        let whole = place(&self.stem)
            .or_else(|| qualified().map(|rank| rank + QUALIFIED))
            .or_else(|| by_unit().filter(|_| self.has_unit_of(role)));
        let by_content = (self.holds_dates && matches!(role, Role::Time | Role::WallClock)).then_some(BY_CONTENT);
        let by_name = match whole {
            Some(rank) if self.unit.is_some() && !self.has_unit_of(role) => {
                let is_unit_a_word = self.words.last().is_some_and(|word| is_among(word, NOT_A_READING));
                (self.stem.len() > 2 && !is_unit_a_word).then_some(rank + WRONG_UNIT)
            }
            Some(rank) => Some(rank),
            None => self.rank_by_parts(role),
        };
        by_name.into_iter().chain(by_content).min()
    }

    /// Whether the title has the role without a guess.
    pub(super) fn is_sure(&self, role: Role) -> bool {
        self.rank(role).is_some_and(|rank| rank < GUESSED)
    }

    /// Whether the title names the role's quantity, of the battery or of anything else.
    pub(super) fn names_quantity(&self, role: Role) -> bool {
        self.says(role.words())
            || self.rank(role).is_some()
            || (role == Role::Temperature && self.probe().is_some())
            || (role == Role::Voltage && self.is_cell_voltage())
    }

    /// Whether it has a word for the battery, alone or glued to another.
    pub(super) fn says_battery(&self) -> bool {
        self.says(BATTERY) || self.stem.contains("bat")
    }

    /// The words without the role's unit.
    fn words_for(&self, role: Role) -> &[String] {
        let is_unit = |last: &String| self.words.len() > 1 && self.has_unit_of(role) && role.unit(last).is_some();
        &self.words[..self.words.len() - usize::from(self.words.last().is_some_and(is_unit))]
    }

    /// Classifies the title's words for a role. `None` if a word or the unit names something else. Words in the
    /// `allowed` lists count as known, and never name something else.
    fn match_words(&self, role: Role, allowed: &[&str]) -> Option<WordMatch> {
        let names = role.words();
        let letters = role.abbreviations();
        let mut has_letter = false;
        let mut word_match = WordMatch { is_named: false, is_of_battery: false, unknown: 0 };
        let others = [Role::Time, Role::Current, Role::Voltage, Role::Temperature].map(Role::words);
        for word in self.words_for(role) {
            let is_in = |lists: &[&str]| lists.iter().any(|list| is_among(word, list));
            if is_in(&[names]) {
                word_match.is_named = true;
            } else if glued(word, names) || glued(word, letters) {
                word_match.is_named = true;
                word_match.is_of_battery = true;
            } else if is_in(&[letters]) {
                has_letter = true;
            } else if is_in(&[BATTERY]) {
                word_match.is_of_battery = true;
            } else if is_in(allowed) || is_in(&[NEUTRAL]) || word.starts_with(|c: char| c.is_numeric()) {
                continue;
            } else if is_in(&[DEVICES, NOT_A_READING, QUANTITIES]) || is_in(&others) {
                return None;
            } else {
                word_match.unknown += 1;
            }
        }
        // The last key of a path, as in `meta.ts` or `home/bms/i`, is a name by itself.
        let is_last_key =
            self.text.rsplit_once(['.', '/']).is_some_and(|(_, key)| is_among(&key.to_lowercase(), letters));
        word_match.is_named |= has_letter && (word_match.unknown == 0 || (is_last_key && role != Role::Temperature));
        if self.unit.is_some() && !self.has_unit_of(role) {
            return None;
        }
        Some(word_match)
    }

    fn rank_by_parts(&self, role: Role) -> Option<usize> {
        let word_match = match role {
            // `T_7` is a probe.
            Role::Time if self.probe().is_some() && !self.holds_dates => return None,
            Role::Time
                if !self.says(CHARGING) && !self.says(DISCHARGING) && !self.says("rest zone interval period") =>
            {
                self.match_words(
                    role,
                    &["current test run program boot since sample device system gps utc local unix"],
                )?
            }
            Role::Current | Role::Power => self.match_words(role, &[CHARGING, DISCHARGING, "we"])?,
            Role::Voltage if !self.is_cell_voltage() && !self.is_12_volts() => self.match_words(role, &["we"])?,
            _ => return None,
        };
        let tier = match word_match {
            WordMatch { is_named: false, .. } if !self.has_unit_of(role) => return None,
            WordMatch { is_named: false, is_of_battery: true, unknown: 0 } => BY_PARTS + 100,
            WordMatch { is_named: false, .. } => GUESSED + 100,
            WordMatch { is_of_battery: true, .. } => BY_PARTS,
            WordMatch { unknown: 0, .. } => BY_PARTS + 50,
            _ if role == Role::Time => BY_PARTS + 50,
            _ => GUESSED,
        };
        // A cell's voltage, or one direction of the current, ranks behind the whole pack's.
        Some(tier + word_match.unknown + 10 * usize::from(self.says("cell") || self.direction() != 0))
    }

    /// Whether the title is about a vehicle's 12 V battery.
    pub(super) fn is_12_volts(&self) -> bool {
        self.words.windows(2).any(|pair| pair[0] == "12" && pair[1] == "v")
    }

    /// 1 if the title is only about discharging, -1 if only about charging, and else 0.
    pub fn direction(&self) -> i8 {
        let discharges = self.says(DISCHARGING);
        let charges = self.says(CHARGING);
        // `DisCharge` and `D Chg` are split into two words, of which the second means charging.
        if self.stem.contains("disch") || self.stem.contains("dchg") {
            1
        } else {
            i8::from(discharges) - i8::from(charges)
        }
    }

    /// Whether it is the voltage of one cell among several, such as `cell_7_v`.
    pub fn is_cell_voltage(&self) -> bool {
        let letters: String = self.stem.chars().filter(|c| !c.is_ascii_digit()).collect();
        if self.is_companion
            || letters.len() == self.stem.len()
            || (self.unit.is_some() && !self.has_unit_of(Role::Voltage))
        {
            return false;
        }
        let within = ["module", "mod", "string", "rack", "pack", "bms", "battery", "m"]
            .iter()
            .find_map(|group| letters.strip_prefix(group).filter(|rest| rest.contains("cell")));
        let is_number = |word: &String| word.starts_with(|c: char| c.is_numeric());
        // The number goes with the cell, and not with the device that it is in.
        let is_numbered = self.words_for(Role::Voltage).last().is_some_and(is_number)
            || self.words.windows(2).any(|pair| pair[0] == "cell" && is_number(&pair[1]));
        let is_voltage = |word_match: WordMatch| word_match.is_named || self.has_unit_of(Role::Voltage);
        is_among(within.unwrap_or(&letters), CELLS)
            || (self.says("cell") && is_numbered && self.match_words(Role::Voltage, &[]).is_some_and(is_voltage))
    }

    /// Whether it is the voltage of the pack's highest or lowest cell, such as `BMSCellVoltageMax`.
    pub(super) fn extreme_cell(&self) -> Option<Extreme> {
        // The `Min` of `VoltageMin` is not minutes.
        let title = Self { unit: self.unit.clone().filter(|unit| !unit.eq_ignore_ascii_case("min")), ..self.clone() };
        let word_match = title.match_words(Role::Voltage, &[HIGHEST, LOWEST, "bcell cells single"])?;
        let is_voltage = word_match.is_named || self.has_unit_of(Role::Voltage);
        if !is_voltage || self.is_companion || !(self.stem.contains("cell") || self.says("single")) {
            return None;
        }
        match (self.says(HIGHEST), self.says(LOWEST)) {
            (true, false) => Some(Extreme::Highest),
            (false, true) => Some(Extreme::Lowest),
            _ => None,
        }
    }

    /// Whether it is one of several probes in the battery, such as `T_7`.
    pub(super) fn is_numbered_probe(&self) -> bool {
        self.text.contains(|c: char| c.is_ascii_digit())
            && matches!(self.probe(), Some(Probe::OfBattery | Probe::Unspecified))
    }

    /// What kind of temperature it is, if it may be the battery's.
    pub(super) fn probe(&self) -> Option<Probe> {
        // The `Min` of `TempMin` is not minutes.
        let unit = self.unit.clone().filter(|unit| !unit.eq_ignore_ascii_case("min"));
        let title = Self { unit, ..self.clone() };
        let word_match =
            title.match_words(Role::Temperature, &[HIGHEST, LOWEST, AMBIENT, "aux probe surface avg average mean"])?;
        let is_small_t = self.words.iter().any(|word| word == "t") && !self.text.contains('T');
        let in_degrees = self.has_unit_of(Role::Temperature) && self.unit.as_ref().is_some_and(|unit| unit.len() > 1);
        let is_temperature = (word_match.is_named && (!is_small_t || self.unit.is_some())) || in_degrees;
        match word_match {
            _ if !is_temperature || self.is_companion || self.says(NOT_THE_CELLS) => None,
            _ if self.says(AMBIENT) => Some(Probe::Ambient),
            _ if self.says(HIGHEST) => Some(Probe::Highest),
            _ if self.says(LOWEST) => Some(Probe::Lowest),
            WordMatch { is_of_battery: true, .. } => Some(Probe::OfBattery),
            _ => Some(Probe::Unspecified),
        }
    }

    /// Whether it is the potential of the working electrode (1) or of the counter electrode (-1), against a third.
    pub(super) fn electrode(&self) -> i8 {
        let is_potential =
            self.has_unit_of(Role::Voltage) || (self.unit.is_none() && self.says("potential voltage ewe ece"));
        let side = i8::from(self.says("ewe we working cathode positive"))
            - i8::from(self.says("ece ce counter anode negative"));
        if is_potential && !self.says(NOT_A_READING) { side } else { 0 }
    }
}

/// The columns that fit a role best. More than one is a tie.
pub(crate) fn best(titles: &[Title], role: Role) -> Vec<usize> {
    let ranks: Vec<Option<usize>> = titles.iter().map(|title| title.rank(role)).collect();
    let best_rank = ranks.iter().flatten().min();
    (0..titles.len()).filter(|&k| best_rank.is_some() && ranks[k].as_ref() == best_rank).collect()
}

/// The columns that the user names: by title or pattern, or else by number from 1.
pub(super) fn named(titles: &[Title], wanted: &str) -> Vec<usize> {
    let matching: Vec<usize> = (0..titles.len()).filter(|&k| titles[k].matches(wanted)).collect();
    let numbered = wanted.trim().parse::<usize>().ok().filter(|number| (1..=titles.len()).contains(number));
    if !matching.is_empty() {
        return matching;
    }
    match numbered {
        Some(number) => vec![number - 1],
        None => Vec::new(),
    }
}

/// The columns that the user names, or else those that fit the role best.
pub(super) fn candidates(titles: &[Title], role: Role, user_name: &Option<String>) -> Vec<usize> {
    match user_name {
        Some(name) => named(titles, name),
        None => best(titles, role),
    }
}
