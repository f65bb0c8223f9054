//! Settling the unit of a numeric time column.

use super::columns::Column;
use super::names::{Role, Title, Unit};
use crate::error::{Result, Warning, require};
use crate::numeric::median;

fn unit(name: &str) -> Unit {
    Role::Time.unit(name).unwrap_or(Role::Time.si())
}

/// The unit of a count since 1970, from its size: such a date lies between 1985 and 2100.
fn epoch_unit(value: f64) -> Option<Unit> {
    ["s", "ms", "us", "ns"].map(unit).into_iter().find(|unit| (5e8..4.1e9).contains(&unit.to_si(value)))
}

/// The unit in which the time keeps pace with the wall clock, over most stretches of ten seconds or more.
fn by_wall_clock(pairs: &[(f64, f64)], numeric: bool) -> Option<Unit> {
    let mut from = *pairs.first()?;
    let wall_unit = if numeric { epoch_unit(from.1)? } else { unit("s") };
    let mut paces = Vec::new();
    for pair in pairs.windows(2) {
        let (time, wall) = pair[1];
        // From one tick to another, so that a clock without seconds serves too.
        if wall_unit.to_si(wall - from.1).abs() >= 10.0 && (wall - pair[0].1).abs() > 0.0 {
            paces.extend(Some(wall_unit.to_si(wall - from.1) / (time - from.0)).filter(|pace| pace.is_finite()));
            from = (time, wall);
        }
    }
    let pace = median(&mut paces);
    ["s", "ms", "us", "ns", "min", "h", "d"]
        .map(unit)
        .into_iter()
        .find(|unit| (0.7..1.4).contains(&(pace / unit.to_si(1.0))))
}

/// Sets the column's unit. `flagged` says that the user gave it; `strict`, that they could.
pub(crate) fn settle(
    column: &mut Column,
    time: &[f64],
    wall_clock: (&[(f64, f64)], bool),
    flagged: bool,
    strict: bool,
) -> Result<Option<Warning>> {
    let title = column.title.clone();
    if let Some(paced) = by_wall_clock(wall_clock.0, wall_clock.1) {
        if paced.name == column.unit.name {
            return Ok(None);
        }
        let finding = format!("the wall clock shows that `{title}` is in {}", paced.name);
        require!(!column.stated || flagged, "{finding}, and its header says {}; give --time-unit", column.unit.name);
        if flagged {
            return Ok(Some(Warning::new("time_unit", format!("{finding}, but --time-unit was followed"))));
        }
        column.unit = paced;
        return Ok(Some(Warning::new("time_unit", format!("{finding}, and it was read so"))));
    }
    if column.stated {
        return Ok(None);
    }
    let odd = Title::new(&title).unit.filter(|unit| Role::Time.unit(unit).is_none());
    require!(odd.is_none(), "the unit of `{title}` is not known; give --time-unit");
    let mut steps: Vec<f64> =
        time.windows(2).take(10_000).map(|pair| (pair[1] - pair[0]).abs()).filter(|&step| step > 0.0).collect();
    let (step, size) = (
        median(&mut steps),
        median(&mut time.iter().copied().take(99).filter(|time| !time.is_nan()).collect::<Vec<_>>()),
    );
    // Spreadsheets count days since 1900.
    let serial_date = ((30_000.0..70_000.0).contains(&size) && step < 9e-4).then(|| unit("d"));
    if let Some(unit) = epoch_unit(size).or(serial_date) {
        column.unit = unit;
        return Ok(None);
    }
    let finding = format!("`{title}` names no unit, and steps by {step}");
    require!(
        !strict || step.is_nan() || (5e-4..500.0).contains(&step),
        "{finding}, which is unlikely in seconds; give --time-unit"
    );
    let doubtful = (!step.is_nan() && !(5e-3..100.0).contains(&step)) || (60.0 * step - 1.0).abs() < 0.03;
    Ok((strict && doubtful)
        .then(|| Warning::new("time_unit", format!("{finding}; it was read as seconds, which --time-unit overrides"))))
}
