//! Decides which parts of a list make up the log, and in what order.

use super::conventions::Surveys;
use super::order::place;
use super::stream::cell_indices;
use super::summaries::remove_summaries;
use super::survey::{Survey, widest};
use super::whole::Joined;
use crate::data::DataConfig;
use crate::data::read::files::log_table::summary_note;
use crate::data::read::files::parts::part::{Part, PartList};
use crate::error::{Result, Warning, input, require};

/// What is left to read once the summaries and the unreadable parts are out.
pub(crate) enum Plan {
    One(Part),
    Several(Box<Joined>),
}

/// Moves each part for which `cause` returns a reason to the list's skipped parts.
fn skip_where(parts: &mut Vec<Survey>, list: &mut PartList, cause: impl Fn(&Survey) -> Option<String>) {
    parts.retain(|survey| {
        let Some(cause) = cause(survey) else { return true };
        list.skipped.push(survey.part.skipped(input!("{}: {cause}", survey.part.name.full)));
        false
    });
}

/// Skips the parts without dates if others have dates, since their place is unknown. Fails unless most rows have dates.
fn skip_undated(parts: &mut Vec<Survey>, list: &mut PartList) -> Result<()> {
    let parts_with = |has_dates: bool| parts.iter().filter(move |part| part.summary.epoch.is_some() == has_dates);
    let Some((dated, undated)) = parts_with(true).next().zip(parts_with(false).next()) else { return Ok(()) };
    let rows = |has_dates: bool| parts_with(has_dates).map(|part| part.summary.rows).sum::<usize>();
    require!(
        rows(true) > rows(false),
        "{}: {} has dates and {} has none, so their order is not known; give those of one kind, or choose with --sheet",
        list.name,
        dated.name(),
        undated.name()
    );
    let cause = "it has no dates, so its place among the other parts is not known";
    skip_where(parts, list, |part| part.summary.epoch.is_none().then(|| cause.to_owned()));
    Ok(())
}

/// Skips the parts whose voltage columns cannot be matched to those of the widest part.
fn skip_other_cells(parts: &mut Vec<Survey>, list: &mut PartList) {
    let Some(widest) = widest(parts) else { return };
    let columns = widest.summary.columns.clone();
    let cause = format!("its voltage columns are not those of {}", widest.name());
    skip_where(parts, list, |part| cell_indices(&part.summary.columns, &columns).is_none().then(|| cause.clone()));
}

/// Surveys every part, and orders those that can be used. The others are added to the list's skipped parts, and
/// warnings of what was assumed are added to `notes`.
pub(crate) fn plan(list: &mut PartList, config: &DataConfig, notes: &mut Vec<Warning>) -> Result<Plan> {
    // The joined log is averaged, and not each part, since a period may span two parts.
    let unaveraged: Vec<Part> = list.parts.iter().map(|part| part.with(|config| config.average_s = None)).collect();
    let surveys = Surveys::of(&unaveraged);
    let mut parts = Vec::new();
    for (part, result) in unaveraged.iter().zip(surveys.results) {
        match result {
            Ok(survey) => parts.push(survey),
            Err(cause) => list.skipped.push(part.skipped(cause)),
        }
    }
    notes.extend(summary_note(&remove_summaries(&mut parts)));
    notes.extend(surveys.notes);
    skip_undated(&mut parts, list)?;
    skip_other_cells(&mut parts, list);
    match &parts[..] {
        [] => Err(list.failure()),
        [only] => Ok(Plan::One(only.part.with(|part_config| part_config.average_s = config.average_s))),
        _ => {
            let mut order = place(&mut parts, &list.name)?;
            if surveys.has_relative_dates {
                order.epoch = None;
            }
            Ok(Plan::Several(Box::new(Joined::new(parts, order, config)?)))
        }
    }
}
