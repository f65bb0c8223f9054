//! What a column can hold, and the units of each.

use super::vocabulary::is_among;

/// Texts in the position of a unit that say there is none, or that give the value's type.
const NO_UNITS: &str = "1 n/a none unitless number float double utc gmt local iso iso8601 unix epoch";

/// What a column holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Time,
    WallClock,
    Current,
    Voltage,
    Power,
    Temperature,
    Mode,
    Soc,
    /// An SOC that is only informative: a fault in its column neither drops a row nor changes how others are read.
    BmsSoc,
    DepthOfDischarge,
    Ocv,
    Frequency,
}

/// A unit. A value in the standard unit is `(value - zero) * multiplier / divisor`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Unit {
    pub name: &'static str,
    /// Its other spellings, between spaces.
    spellings: &'static str,
    /// The value that is 0 in the standard unit.
    zero: f64,
    multiplier: f64,
    divisor: f64,
}

const fn unit(name: &'static str, spellings: &'static str, multiplier: f64, divisor: f64) -> Unit {
    Unit { name, spellings, zero: 0.0, multiplier, divisor }
}

const TIMES: [Unit; 7] = [
    unit("s", "sec secs second seconds 秒", 1.0, 1.0),
    unit("ms", "msec millis millisecond milliseconds 毫秒", 1.0, 1e3),
    unit("us", "µs μs usec micros microsecond microseconds", 1.0, 1e6),
    unit("ns", "nsec nanos nanosecond nanoseconds", 1.0, 1e9),
    unit("min", "mins minute minutes 分 分钟", 60.0, 1.0),
    unit("h", "hr hrs hour hours 时 小时", 3600.0, 1.0),
    unit("d", "day days", 86_400.0, 1.0),
];
const CURRENTS: [Unit; 4] = [
    unit("A", "amp amps ampere amperes ampère ampères adc 安 安培 А", 1.0, 1.0),
    unit("mA", "mamp mamps milliamp milliamps milliampere milliamperes 毫安 мА", 1.0, 1e3),
    unit("uA", "µA μA uamps microamps", 1.0, 1e6),
    unit("kA", "", 1e3, 1.0),
];
const VOLTAGES: [Unit; 4] = [
    unit("V", "volt volts vdc 伏 伏特 В", 1.0, 1.0),
    unit("mV", "mvolt mvolts millivolt millivolts 毫伏 мВ", 1.0, 1e3),
    unit("uV", "µV μV microvolts", 1.0, 1e6),
    unit("kV", "", 1e3, 1.0),
];
const POWERS: [Unit; 5] = [
    unit("W", "watt watts 瓦", 1.0, 1.0),
    unit("mW", "milliwatt milliwatts 毫瓦", 1.0, 1e3),
    unit("uW", "µW μW", 1.0, 1e6),
    unit("kW", "kilowatt kilowatts 千瓦", 1e3, 1.0),
    unit("MW", "megawatt megawatts", 1e6, 1.0),
];
const TEMPERATURES: [Unit; 3] = [
    unit("C", "°C ºC ˚C ℃ øC oC degC deg_C celsius 摄氏度", 1.0, 1.0),
    Unit { zero: 273.15, ..unit("K", "°K degK kelvin", 1.0, 1.0) },
    Unit { zero: 32.0, ..unit("F", "°F ºF ℉ degF deg_F fahrenheit", 5.0, 9.0) },
];
const SHARES: [Unit; 2] = [unit("%", "pct percent", 1.0, 100.0), unit("fraction", "", 1.0, 1.0)];
const FREQUENCIES: [Unit; 2] = [unit("Hz", "", 1.0, 1.0), unit("mHz", "", 1.0, 1e3)];

impl Role {
    /// The role's units. The first is the standard one, which a bare number has.
    pub fn units(self) -> &'static [Unit] {
        match self {
            Self::Time | Self::WallClock => &TIMES,
            Self::Current => &CURRENTS,
            Self::Voltage | Self::Ocv => &VOLTAGES,
            Self::Power => &POWERS,
            Self::Temperature => &TEMPERATURES,
            Self::Soc | Self::BmsSoc | Self::DepthOfDischarge => &SHARES,
            Self::Frequency => &FREQUENCIES,
            Self::Mode => &[],
        }
    }

    pub fn unit(self, text: &str) -> Option<Unit> {
        if text.is_empty() {
            return None;
        }
        let is_it = |spelling: &str| spelling.eq_ignore_ascii_case(text);
        let in_any_case = |unit: &&Unit| is_it(unit.name) || unit.spellings.split_ascii_whitespace().any(is_it);
        // Only their case tells MW from mW.
        let exact = self.units().iter().find(|unit| unit.name == text);
        exact.or_else(|| self.units().iter().find(in_any_case)).copied()
    }

    /// The unit of a bare number.
    pub fn si(self) -> Unit {
        self.units().first().copied().unwrap_or(unit("", "", 1.0, 1.0))
    }

    /// The names of the role's units, for a message.
    pub fn listed_units(self) -> String {
        self.units().iter().map(|unit| unit.name).collect::<Vec<_>>().join(", ")
    }
}

impl Unit {
    /// Converts to the standard unit, which for a temperature is Celsius. Dividing makes 3744 mV exactly 3.744 V.
    pub fn to_si(self, value: f64) -> f64 {
        (value - self.zero) * self.multiplier / self.divisor
    }

    /// Converts a value from another unit to this one.
    pub fn convert(self, value: f64, from: Self) -> f64 {
        if from.name == self.name { value } else { from.to_si(value) * self.divisor / self.multiplier + self.zero }
    }
}

/// The quantity that has this unit.
pub(super) fn role_of(text: &str) -> Option<Role> {
    let roles = [Role::Time, Role::Current, Role::Voltage, Role::Power, Role::Temperature, Role::Soc, Role::Frequency];
    roles.into_iter().find(|role| role.unit(text).is_some())
}

pub(crate) fn is_unit(text: &str) -> bool {
    role_of(text).is_some()
}

/// Whether it may be a unit or a scale that is not known here: `dA`, `mA/cm2`, `0.1V`, `x10`, `centiamps`, `counts`.
pub(super) fn looks_like_unit(text: &str) -> bool {
    const OTHERS: [&str; 12] =
        ["amp", "volt", "watt", "ohm", "count", "lsb", "bit", "digit", "raw", "scale", "rate", "milli"];
    let lower = text.to_lowercase();
    let is_scale = lower.trim_start_matches(['x', '×', ' ']).starts_with(|c: char| c.is_ascii_digit());
    let is_symbol = lower.chars().count() <= 2 || ["ah", "wh", "rms"].iter().any(|end| lower.ends_with(end));
    let has_unit =
        lower.split(|c: char| !c.is_alphabetic()).any(is_unit) || OTHERS.iter().any(|unit| lower.contains(unit));
    is_scale || is_symbol || has_unit || lower.contains(['/', '*', '^', '%'])
}

/// The unit in a field of a units row, or after a name. `None` for a clock's format, or a sign such as `#`.
pub(crate) fn unit_in(text: &str) -> Option<String> {
    let unit = text.trim_matches(|c: char| c.is_whitespace() || "()[]{}<>".contains(c));
    let unit = unit.strip_prefix("in ").unwrap_or(unit);
    // A potential says what it is measured against, and a degree may stand apart from its scale.
    let unit = unit.split_once(" vs").map_or(unit, |(unit, _)| unit);
    let degrees = ["deg ", "deg. ", "degrees ", "° ", "\u{fffd}"].iter().find_map(|degree| unit.strip_prefix(degree));
    let unit = degrees.unwrap_or(unit);
    // A meter says `mA DC` or `DCV`, and a logger `mA, avg`.
    let without =
        |word: &&str| unit.strip_suffix(word).or(unit.strip_prefix(word)).map(|rest| rest.trim_matches([' ', ',']));
    let unit = ["DC", "dc", "avg", "mean"].iter().filter_map(without).find(|unit| is_unit(unit)).unwrap_or(unit);
    let is_sign = unit.chars().all(|c| c != '%' && (c.is_ascii_punctuation() || " ±–—".contains(c)));
    if is_sign || unit.contains(':') || is_among(&unit.to_lowercase(), NO_UNITS) {
        return None;
    }
    Some(unit.to_owned())
}
