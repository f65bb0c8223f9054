//! Which role a title names, and how surely.
//!
//! A title is known as a whole, or else by its parts: a word for the quantity, and none for anything else.

use super::title::Title;
use super::units::Role;
use super::vocabulary::{
    AMBIENT, BATTERY, CELLS, CHARGING, DEVICES, DISCHARGING, NEUTRAL, NOT_A_READING, NOT_THE_CELLS, QUANTITIES,
    TEMPERATURE, WALL_CLOCKS, is_among,
};

/// Ranks: a whole name has its place in the list, and a lower one is better.
const QUALIFIED: usize = 100;
const BY_UNIT: usize = 200;
const BY_PARTS: usize = 300;
const BY_CONTENT: usize = 450;
/// From here on, a title has words that we do not know, and none that says it is the battery's.
pub(super) const GUESSED: usize = 500;
/// It has the name, and a unit that is wrong for it.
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

    /// Words that name it within a longer title, and letters that do so only among words that we know.
    fn parts(self) -> [&'static str; 2] {
        match self {
            Self::Time => ["time timestamp datetime duration elapsed uptime runtime clock epoch zeit", "t ts"],
            Self::Current => ["current curr amps amp amperage ampere strom ladestrom entladestrom", "i cur"],
            Self::Voltage => ["voltage volt volts potential spannung", "v u vol"],
            Self::Power => ["power watts pwr", "p"],
            Self::Temperature => [TEMPERATURE, "t"],
            _ => ["", ""],
        }
    }
}

/// Whether a word is one of a list, glued to words for the battery: `vbat`, `bmsbatterycurrent`.
fn glued(word: &str, list: &str) -> bool {
    /// No title has more such words in a row. Each one more multiplies the work.
    const MOST_GLUED: usize = 3;
    fn within(word: &str, list: &str, more: usize) -> bool {
        let rests = BATTERY.split(' ').flat_map(|battery| [word.strip_prefix(battery), word.strip_suffix(battery)]);
        more > 0 && rests.flatten().any(|rest| is_among(rest, list) || within(rest, list, more - 1))
    }
    within(word, list, MOST_GLUED)
}

/// What a title's words say of one role.
struct Reading {
    is_named: bool,
    is_batterys: bool,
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

    /// Whether it has the role with no guess.
    pub(super) fn is_sure(&self, role: Role) -> bool {
        self.rank(role).is_some_and(|rank| rank < GUESSED)
    }

    /// Whether it is that quantity, of the battery or of anything else.
    pub(super) fn names_quantity(&self, role: Role) -> bool {
        self.says(role.parts()[0])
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

    /// `None` if a word names something else. `allowed` ones are known, and never do.
    fn read_as(&self, role: Role, allowed: &[&str]) -> Option<Reading> {
        let [names, letters] = role.parts();
        let mut has_letter = false;
        let mut reading = Reading { is_named: false, is_batterys: false, unknown: 0 };
        let others = [Role::Time, Role::Current, Role::Voltage, Role::Temperature].map(|other| other.parts()[0]);
        for word in self.words_for(role) {
            let is_in = |lists: &[&str]| lists.iter().any(|list| is_among(word, list));
            if is_in(&[names]) {
                reading.is_named = true;
            } else if glued(word, names) || glued(word, letters) {
                reading.is_named = true;
                reading.is_batterys = true;
            } else if is_in(&[letters]) {
                has_letter = true;
            } else if is_in(&[BATTERY]) {
                reading.is_batterys = true;
            } else if is_in(allowed) || is_in(&[NEUTRAL]) || word.starts_with(|c: char| c.is_numeric()) {
                continue;
            } else if is_in(&[DEVICES, NOT_A_READING, QUANTITIES]) || is_in(&others) {
                return None;
            } else {
                reading.unknown += 1;
            }
        }
        // The last key of a path, as in `meta.ts` or `home/bms/i`, is a name of its own.
        let is_last_key =
            self.text.rsplit_once(['.', '/']).is_some_and(|(_, key)| is_among(&key.to_lowercase(), letters));
        reading.is_named |= has_letter && (reading.unknown == 0 || (is_last_key && role != Role::Temperature));
        (self.unit.is_none() || self.has_unit_of(role)).then_some(reading)
    }

    fn rank_by_parts(&self, role: Role) -> Option<usize> {
        let reading = match role {
            // `T_7` is a probe.
            Role::Time if self.probe().is_some() && !self.holds_dates => return None,
            Role::Time
                if !self.says(CHARGING) && !self.says(DISCHARGING) && !self.says("rest zone interval period") =>
            {
                self.read_as(role, &["current test run program boot since sample device system gps utc local unix"])?
            }
            Role::Current | Role::Power => self.read_as(role, &[CHARGING, DISCHARGING, "we"])?,
            Role::Voltage if !self.is_cell_voltage() && !self.is_12_volts() => self.read_as(role, &["we"])?,
            _ => return None,
        };
        let tier = match reading {
            Reading { is_named: false, .. } if !self.has_unit_of(role) => return None,
            Reading { is_named: false, is_batterys: true, unknown: 0 } => BY_PARTS + 100,
            Reading { is_named: false, .. } => GUESSED + 100,
            Reading { is_batterys: true, .. } => BY_PARTS,
            Reading { unknown: 0, .. } => BY_PARTS + 50,
            _ if role == Role::Time => BY_PARTS + 50,
            _ => GUESSED,
        };
        // Of a pack, a mean of the cells is not the battery's voltage, and one direction is not all of its current.
        Some(tier + reading.unknown + 10 * usize::from(self.says("cell") || self.direction() != 0))
    }

    /// A vehicle's small battery.
    pub(super) fn is_12_volts(&self) -> bool {
        self.words.windows(2).any(|pair| pair[0] == "12" && pair[1] == "v")
    }

    /// 1 if it is only of discharging, -1 if only of charging, and else 0.
    pub fn direction(&self) -> i8 {
        let discharges = self.says(DISCHARGING);
        let charges = self.says(CHARGING);
        // `DisCharge` and `D Chg` fall into two words.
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
        let is_voltage = |reading: Reading| reading.is_named || self.has_unit_of(Role::Voltage);
        is_among(within.unwrap_or(&letters), CELLS)
            || (self.says("cell") && is_numbered && self.read_as(Role::Voltage, &[]).is_some_and(is_voltage))
    }

    /// Whether it is the voltage of the pack's highest or lowest cell, such as `BMSCellVoltageMax`.
    pub(super) fn extreme_cell(&self) -> Option<Extreme> {
        // `VoltageMin` is no time.
        let title = Self { unit: self.unit.clone().filter(|unit| !unit.eq_ignore_ascii_case("min")), ..self.clone() };
        let reading = title.read_as(Role::Voltage, &[HIGHEST, LOWEST, "bcell cells single"])?;
        let is_voltage = reading.is_named || self.has_unit_of(Role::Voltage);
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
        // `TempMin` is no time.
        let unit = self.unit.clone().filter(|unit| !unit.eq_ignore_ascii_case("min"));
        let title = Self { unit, ..self.clone() };
        let reading =
            title.read_as(Role::Temperature, &[HIGHEST, LOWEST, AMBIENT, "aux probe surface avg average mean"])?;
        let is_small_t = self.words.iter().any(|word| word == "t") && !self.text.contains('T');
        let in_degrees = self.has_unit_of(Role::Temperature) && self.unit.as_ref().is_some_and(|unit| unit.len() > 1);
        let is_temperature = (reading.is_named && (!is_small_t || self.unit.is_some())) || in_degrees;
        match reading {
            _ if !is_temperature || self.is_companion || self.says(NOT_THE_CELLS) => None,
            _ if self.says(AMBIENT) => Some(Probe::Ambient),
            _ if self.says(HIGHEST) => Some(Probe::Highest),
            _ if self.says(LOWEST) => Some(Probe::Lowest),
            Reading { is_batterys: true, .. } => Some(Probe::OfBattery),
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
    let least = ranks.iter().flatten().min();
    (0..titles.len()).filter(|&k| least.is_some() && ranks[k].as_ref() == least).collect()
}

/// The columns that the user names: by title or pattern, or else by number from 1.
pub(super) fn named(titles: &[Title], wanted: &str) -> Vec<usize> {
    let matching: Vec<usize> = (0..titles.len()).filter(|&k| titles[k].matches(wanted)).collect();
    let numbered = wanted.trim().parse::<usize>().ok().filter(|number| (1..=titles.len()).contains(number));
    if matching.is_empty() { numbered.map(|number| number - 1).into_iter().collect() } else { matching }
}

/// Those that the user names, or else the best.
pub(super) fn candidates(titles: &[Title], role: Role, given: &Option<String>) -> Vec<usize> {
    given.as_ref().map_or_else(|| best(titles, role), |wanted| named(titles, wanted))
}
