//! The table of column names and units. A new vendor is a few more words here.

use crate::data::config::Discharge;

/// What a column holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Time,
    WallClock,
    Current,
    Voltage,
    Mode,
    Soc,
    DepthOfDischarge,
    Ocv,
    Frequency,
}

const WALL_CLOCKS: &str = "unixtime unixtimestamp unix epoch epochtime timestamp datetime dateandtime dpttime absolutetime realtime systemtime utctime timeutc localtime zeitstempel utc ts date datum";

impl Role {
    /// Names without unit, case or punctuation. An earlier one is preferred.
    fn names(self) -> [&'static str; 2] {
        match self {
            Self::Time => [
                "testtime totaltime cumulativetime runtime progtime elapsedtime timeelapsed elapsed time zeit temps seconds t",
                WALL_CLOCKS,
            ],
            Self::WallClock => [WALL_CLOCKS, ""],
            Self::Current => ["current currentfunction i amps amperes curr cur strom courant", ""],
            Self::Voltage => ["voltage potential ecell ewe u v volts volt vol spannung tension", ""],
            Self::Mode => ["md mode status command steptype stepname state", ""],
            Self::Soc => ["soc stateofcharge", ""],
            Self::DepthOfDischarge => ["dod depthofdischarge", ""],
            Self::Ocv => ["ocv opencircuitvoltage uoc voc ocp voltage potential u v volts", ""],
            Self::Frequency => ["frequency gridfrequency freq frequenz f hz", ""],
        }
    }

    /// Its units, each with the fraction `(multiplier, divisor)` that takes it to SI.
    pub fn units(self) -> &'static [(&'static str, (f64, f64))] {
        match self {
            Self::Time | Self::WallClock => &[
                ("s sec secs second seconds", (1.0, 1.0)),
                ("ms msec millis millisecond milliseconds", (1.0, 1e3)),
                ("us µs μs microsecond microseconds", (1.0, 1e6)),
                ("ns nanosecond nanoseconds", (1.0, 1e9)),
                ("min mins minute minutes", (60.0, 1.0)),
                ("h hr hrs hour hours", (3600.0, 1.0)),
                ("d day days", (86_400.0, 1.0)),
            ],
            Self::Current => &[
                ("A amp amps ampere amperes", (1.0, 1.0)),
                ("mA milliamp milliamps milliampere milliamperes", (1.0, 1e3)),
                ("uA µA μA", (1.0, 1e6)),
                ("kA", (1e3, 1.0)),
            ],
            Self::Voltage | Self::Ocv => &[
                ("V volt volts", (1.0, 1.0)),
                ("mV millivolt millivolts", (1.0, 1e3)),
                ("uV µV μV", (1.0, 1e6)),
                ("kV", (1e3, 1.0)),
            ],
            Self::Soc | Self::DepthOfDischarge => &[("% pct percent", (1.0, 100.0)), ("fraction", (1.0, 1.0))],
            Self::Frequency => &[("Hz", (1.0, 1.0)), ("mHz", (1.0, 1e3))],
            Self::Mode => &[],
        }
    }

    pub fn unit(self, text: &str) -> Option<Unit> {
        let (names, (multiplier, divisor)) =
            *self.units().iter().find(|(names, _)| names.split(' ').any(|name| name.eq_ignore_ascii_case(text)))?;
        Some(Unit { name: names.split(' ').next()?, multiplier, divisor })
    }

    /// The unit of a bare number.
    pub fn si(self) -> Unit {
        self.units().first().and_then(|(names, _)| self.unit(names.split(' ').next()?)).unwrap_or(Unit {
            name: "",
            multiplier: 1.0,
            divisor: 1.0,
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Unit {
    pub name: &'static str,
    multiplier: f64,
    divisor: f64,
}

impl Unit {
    /// Dividing, where it can, makes 3744 mV exactly 3.744 V.
    pub fn to_si(self, value: f64) -> f64 {
        value * self.multiplier / self.divisor
    }
}

/// Words before or after a name that do not change what it is.
const QUALIFIERS: [&str; 16] = [
    "battery", "batt", "bat", "pack", "cell", "terminal", "measured", "meas", "bms", "dc", "total", "string", "module",
    "stack", "rack", "hv",
];
/// Names that, with a number, are one cell of a pack.
const CELLS: [&str; 14] = [
    "cell",
    "cellvoltage",
    "voltagecell",
    "cellvolt",
    "vcell",
    "ucell",
    "cellv",
    "cellu",
    "voltage",
    "v",
    "u",
    "volt",
    "zelle",
    "zellspannung",
];

/// Formats that define the sign of the current, each with the titles that give it away.
const FORMATS: [(&str, Discharge, &[&str]); 11] = [
    ("Battery Data Format", Discharge::Negative, &["current_ampere"]),
    ("Battery Data Format", Discharge::Negative, &["test time / s", "current / a"]),
    ("PyBaMM", Discharge::Positive, &["current function [a]"]),
    ("Arbin", Discharge::Negative, &["datapoint", "testtime", "stepindex"]),
    ("Neware", Discharge::Negative, &["datapoint", "steptype"]),
    ("BioLogic", Discharge::Negative, &["ecell", "i"]),
    ("BioLogic", Discharge::Negative, &["ewe", "i"]),
    ("Basytec", Discharge::Negative, &["dataset", "command"]),
    ("Novonix", Discharge::Negative, &["runtime", "potential"]),
    ("Digatron", Discharge::Negative, &["progtime", "status"]),
    ("PyProBE", Discharge::Negative, &["time [s]", "step", "event", "capacity [ah]"]),
];

pub(crate) fn format_of(titles: &[Title]) -> Option<(&'static str, Discharge)> {
    let has = |mark: &&str| titles.iter().any(|title| title.stem == *mark || title.text.eq_ignore_ascii_case(mark));
    FORMATS.iter().find(|(_, _, marks)| marks.iter().all(has)).map(|&(name, sign, _)| (name, sign))
}

/// 1 for a mode that discharges, -1 for one that charges, and 0 for any other.
pub(crate) fn direction(mode: &[u8]) -> i8 {
    let mode = mode.to_ascii_lowercase();
    let has = |words: &[&str]| words.iter().any(|word| memchr::memmem::find(&mode, word.as_bytes()).is_some());
    if mode == b"d" || has(&["dch", "disch", "dsg", "dsch", "entlad"]) {
        1
    } else {
        -i8::from(mode == b"c" || mode == b"cha" || has(&["chg", "charg", "laden"]))
    }
}

/// A column's title, taken apart.
#[derive(Clone, Debug)]
pub(crate) struct Title {
    pub text: String,
    stem: String,
    /// What stands where a unit would, whether or not it is one.
    pub unit: Option<String>,
}

pub(crate) fn is_unit(text: &str) -> bool {
    [Role::Time, Role::Current, Role::Voltage, Role::Soc, Role::Frequency].iter().any(|role| role.unit(text).is_some())
}

/// The unit in a field of a units row, or after a name. A clock's format is none.
pub(crate) fn unit_in(text: &str) -> Option<String> {
    let unit = text.trim_matches(|c: char| c.is_whitespace() || "()[]{}<>".contains(c));
    let unit = unit.strip_prefix("in ").unwrap_or(unit);
    let none = unit.contains(':')
        || ["", "-", "1", "utc", "gmt", "local", "iso", "iso8601", "unix", "epoch"]
            .contains(&unit.to_lowercase().as_str());
    (!none).then(|| unit.to_owned())
}

impl Title {
    pub fn new(text: &str) -> Self {
        let text = text.trim_matches(|c: char| c.is_whitespace() || c.is_control() || "~#\u{feff}\u{200b}".contains(c));
        let original = text;
        let text = &text.replace('（', "(").replace('）', ")")[..];
        let last_word =
            || text.rsplit_once(|c: char| c.is_whitespace() || "_,-.".contains(c)).filter(|(_, word)| is_unit(word));
        let (name, unit) = match text
            .find(['(', '[', '{'])
            .or_else(|| text.rfind('/').filter(|&slash| !text[slash + 1..].trim().eq_ignore_ascii_case("time")))
        {
            Some(place) if place > 0 => {
                (&text[..place], unit_in(text[place + 1..].split([')', ']', '}']).next().unwrap_or("")))
            }
            _ => last_word().map_or((text, None), |(name, word)| (name.trim_end_matches(" in"), Some(word.to_owned()))),
        };
        Self {
            text: original.to_owned(),
            stem: name.to_lowercase().chars().filter(|c| c.is_alphanumeric()).collect(),
            unit,
        }
    }

    /// How well the title fits a role; lower is better.
    pub fn rank(&self, role: Role) -> Option<usize> {
        let place = |stem: &str| {
            role.names().iter().flat_map(|names| names.split(' ')).position(|name| name == stem && !name.is_empty())
        };
        let qualified = || {
            QUALIFIERS
                .iter()
                .filter_map(|word| place(self.stem.strip_prefix(word).or(self.stem.strip_suffix(word))?))
                .min()
        };
        // In `pack_v` or `cell [mV]`, only the unit says what it is.
        let by_unit = || {
            (matches!(role, Role::Current | Role::Voltage)
                && QUALIFIERS.contains(&self.stem.as_str())
                && self.has_unit_of(role))
            .then_some(200)
        };
        let rank = place(&self.stem).or_else(|| qualified().map(|rank| rank + 100)).or_else(by_unit)?;
        match &self.unit {
            Some(_) if !self.has_unit_of(role) => (self.stem.len() > 1).then_some(rank + 1000),
            _ => Some(rank),
        }
    }

    fn has_unit_of(&self, role: Role) -> bool {
        self.unit.as_deref().is_some_and(|unit| role.unit(unit).is_some())
    }

    /// Whether it is the voltage of one cell among several, such as `cell_7_v`.
    pub fn is_cell_voltage(&self) -> bool {
        let letters: String = self.stem.chars().filter(|c| !c.is_ascii_digit()).collect();
        let within = ["module", "mod", "string", "rack", "pack", "m"]
            .iter()
            .find_map(|group| letters.strip_prefix(group).filter(|rest| rest.contains("cell")));
        letters.len() < self.stem.len()
            && CELLS.contains(&within.unwrap_or(&letters))
            && (self.unit.is_none() || self.has_unit_of(Role::Voltage))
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
