//! Surveys all parts with one order of day and month, one unit of time and one unit of SOC.
//!
//! A part may be too short to show these: a daily file has only one date, and a file at rest moves no charge.

use super::survey::{Clock, Survey};
use crate::data::config::DateOrder;
use crate::data::read::files::parts::part::Part;
use crate::data::read::repair::bms_soc::SocUnit;
use crate::error::{Code, Result, Warning};
use crate::numeric::range;

const ORDERS: [(DateOrder, &str); 3] = [(DateOrder::Dmy, "dmy"), (DateOrder::Mdy, "mdy"), (DateOrder::Ymd, "ymd")];
/// A time in seconds from this size up is a Unix time, which shows its own unit.
const UNIX_TIME_S: f64 = 5e8;

pub(super) struct Surveys {
    /// The survey of each part, or the reason why it failed.
    pub results: Vec<Result<Survey>>,
    pub notes: Vec<Warning>,
    /// Whether the dates only order the parts, because nothing tells day from month.
    pub has_relative_dates: bool,
}

/// The date of a part's first row in seconds since 1970, if its dates can be read in this order.
fn first_date_s(part: &Part, order: DateOrder) -> Option<f64> {
    let batch = part.with(|config| config.date_order = Some(order)).stream().ok()?.next().ok()??;
    Some(batch.epoch?.unix_s + batch.time_s.first()?)
}

/// The outcome of reading the undated parts with one order of day and month.
struct Dating {
    order: DateOrder,
    flag: &'static str,
    /// How many of those parts get a date.
    dated_parts: usize,
    /// The time from the earliest start of any part to the latest.
    span_s: f64,
}

impl Surveys {
    pub fn of(parts: &[Part]) -> Self {
        let mut surveys =
            Self { results: parts.iter().map(Survey::of).collect(), notes: Vec::new(), has_relative_dates: false };
        if parts[0].config.date_order.is_none() {
            surveys.settle_date_order(parts);
        }
        if parts[0].config.time_unit.is_none() {
            surveys.settle_time_unit(parts);
        }
        surveys.settle_soc_unit();
        surveys
    }

    fn successful(&self) -> impl Iterator<Item = &Survey> + Clone {
        self.results.iter().flatten()
    }

    /// Dates the undated parts with the order that the other parts show, or else with the order that puts the parts
    /// closest together.
    fn settle_date_order(&mut self, parts: &[Part]) {
        let lacks_date = |result: &Result<Survey>| match result {
            Ok(part) => part.summary.epoch.is_none() && (part.clock == Clock::Dates || part.has_wall_clock),
            Err(_) => true,
        };
        let undated: Vec<usize> = (0..parts.len()).filter(|&k| lacks_date(&self.results[k])).collect();
        let mut orders = ORDERS.to_vec();
        if let Some(dated) = self.successful().find(|part| part.summary.epoch.is_some()).filter(|_| !undated.is_empty())
        {
            let is_same = |date_s: f64| dated.start_date_s().is_some_and(|start_s| (start_s - date_s).abs() < 1.0);
            orders.retain(|&(order, _)| first_date_s(&dated.part, order).is_some_and(is_same));
        }
        let dating = |(order, flag): (DateOrder, &'static str)| {
            let dates_s: Vec<f64> = undated.iter().filter_map(|&k| first_date_s(&parts[k], order)).collect();
            let known_s = self.successful().filter_map(Survey::start_date_s);
            let (first_s, last_s) = range(dates_s.iter().copied().chain(known_s));
            Dating { order, flag, dated_parts: dates_s.len(), span_s: last_s - first_s }
        };
        let mut datings: Vec<Dating> = orders.into_iter().map(dating).collect();
        let max_dated_parts = datings.iter().map(|dating| dating.dated_parts).max().unwrap_or(0);
        datings.retain(|dating| dating.dated_parts == max_dated_parts && max_dated_parts > 0);
        let Some(best) = datings.iter().min_by(|a, b| a.span_s.total_cmp(&b.span_s)) else { return };
        let is_tie = datings.iter().all(|dating| dating.span_s - best.span_s < 1.0);
        self.has_relative_dates = datings.len() > 1 && is_tie;
        if !is_tie {
            let message = format!(
                "the parts' dates could have the day or the month first; they were read as {}, under which they lie \
                 closest together, and --date-order overrides",
                best.flag
            );
            self.notes.push(Warning::new(Code::FileOrder, message));
        }
        for k in undated {
            self.retry(k, &parts[k].with(|config| config.date_order = Some(best.order)));
        }
    }

    /// Where a part's time was read as seconds for lack of evidence, uses the unit that was inferred for another part
    /// with the same title.
    fn settle_time_unit(&mut self, parts: &[Part]) {
        let is_unstated = |part: &Survey| part.clock == Clock::Numbers && !part.time.stated;
        let in_other_unit = self.successful().filter(|part| is_unstated(part) && part.time.unit.name != "s");
        let Some(time) = in_other_unit.max_by_key(|part| part.summary.rows).map(|part| part.time.clone()) else {
            return;
        };
        for (k, part) in parts.iter().enumerate() {
            let is_undecided = |survey: &Survey| {
                let is_unix_time = survey.summary.epoch.is_some() && survey.local_span().start_s > UNIX_TIME_S;
                is_unstated(survey) && survey.time.title == time.title && survey.time.unit.name == "s" && !is_unix_time
            };
            let part = match &self.results[k] {
                Ok(survey) if is_undecided(survey) => &survey.part,
                Err(_) if part.table().is_ok_and(|table| table.titles.iter().any(|title| title.text == time.title)) => {
                    part
                }
                _ => continue,
            };
            self.retry(k, &part.with(|config| config.time_unit = Some(time.unit.name.to_owned())));
        }
    }

    /// A part whose SOC never passed 1 is in percent if another with that title is: the battery was nearly empty.
    fn settle_soc_unit(&mut self) {
        let columns = self.successful().filter_map(|part| part.bms_soc.as_ref());
        let in_percent: Vec<(String, Warning)> = columns
            .filter(|soc| soc.unit == Some(SocUnit::Percent))
            .map(|soc| (soc.title.clone(), soc.note()))
            .collect();
        for part in self.results.iter_mut().flatten() {
            let Some(soc) = part.bms_soc.as_ref().filter(|soc| !soc.is_unit_stated) else { continue };
            let Some((_, note)) = in_percent.iter().find(|(title, _)| *title == soc.title) else { continue };
            if soc.unit == Some(SocUnit::Fraction) {
                part.soc_factor = 0.01;
            }
            let old_note = soc.note();
            part.notes.iter_mut().filter(|other| **other == old_note).for_each(|other| *other = note.clone());
        }
    }

    /// Surveys part `k` again with other settings, and keeps the new survey if it succeeds.
    fn retry(&mut self, k: usize, part: &Part) {
        if let Ok(survey) = Survey::of(part) {
            self.results[k] = Ok(survey);
        }
    }
}
