//! What vendors' formats and mode columns say of the current's sign.

use super::title::Title;
use crate::data::config::Discharge;
use crate::data::read::text::encoding::text;

/// Formats that define the sign of the current, each with the titles that identify it.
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
    let mode = text(mode).to_lowercase();
    let has = |words: &[&str]| words.iter().any(|word| mode.contains(word));
    // "Not charging" and "charging complete", which a vehicle also says while it drives.
    if has(&["未充电", "充电完成"]) {
        0
    } else if mode == "d" || has(&["dch", "disch", "dsg", "dsch", "entlad", "放电", "放電"]) {
        1
    } else if mode == "c" || mode == "cha" || has(&["chg", "charg", "laden", "充电", "充電"]) {
        -1
    } else {
        0
    }
}
