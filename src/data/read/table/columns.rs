//! Choosing the columns of a log, by the user's flags or else by their names.

use super::header::Verdict;
use super::names::{Role, Title, Unit};
use crate::data::DataConfig;
use crate::error::{Result, input, require, suggest};

/// What the caller will do with the voltages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Want {
    /// The battery's voltage; or, if there is none, its cells'.
    Battery,
    /// The cells' voltages; or, if there are none, the battery's.
    Cells,
    /// As `Battery`, but a log of current alone will do.
    Current,
}

#[derive(Clone, Debug)]
pub(crate) struct Column {
    pub index: usize,
    pub title: String,
    pub unit: Unit,
    /// Whether the file or the user gave the unit.
    pub stated: bool,
}

pub(crate) struct Selection {
    pub time: Column,
    /// A second time column, which has dates.
    pub wall_clock: Option<Column>,
    pub current: Column,
    pub voltages: Vec<Column>,
    pub mode: Option<Column>,
    pub soc: Option<Column>,
    pub weight: Option<Column>,
}

/// The columns that fit a role best. More than one is a tie.
pub(crate) fn best(titles: &[Title], role: Role) -> Vec<usize> {
    let least = titles.iter().filter_map(|title| title.rank(role)).min();
    (0..titles.len()).filter(|&k| least.is_some() && titles[k].rank(role) == least).collect()
}

/// The columns that the user names: by title or pattern, or else by number from 1.
fn named(titles: &[Title], wanted: &str) -> Vec<usize> {
    let matching: Vec<usize> = (0..titles.len()).filter(|&k| titles[k].matches(wanted)).collect();
    let numbered = wanted.trim().parse::<usize>().ok().filter(|number| (1..=titles.len()).contains(number));
    if matching.is_empty() { numbered.map(|number| number - 1).into_iter().collect() } else { matching }
}

fn candidates(titles: &[Title], role: Role, given: &Option<String>) -> Vec<usize> {
    given.as_ref().map_or_else(|| best(titles, role), |wanted| named(titles, wanted))
}

fn voltage_candidates(titles: &[Title], config: &DataConfig, want: Want) -> (Vec<usize>, bool) {
    let battery = candidates(titles, Role::Voltage, &config.voltage_column);
    let cells: Vec<usize> = (0..titles.len()).filter(|&k| titles[k].is_cell_voltage()).collect();
    match &config.voltage_column {
        Some(pattern) => (battery, pattern.contains('*')),
        None if battery.is_empty() || (want == Want::Cells && cells.len() > 1) => (cells, true),
        None => (battery, false),
    }
}

pub(crate) fn listed(titles: &[Title], which: impl IntoIterator<Item = usize>) -> String {
    let shown: Vec<String> = which
        .into_iter()
        .take(13)
        .map(|k| format!("`{}`", titles[k].text.chars().take(40).flat_map(char::escape_debug).collect::<String>()))
        .collect();
    if shown.len() > 12 { format!("{}, ...", shown[..12].join(", ")) } else { shown.join(", ") }
}

/// Whether a line can be a log's header.
pub(crate) fn judge(titles: &[Title], config: &DataConfig, want: Want) -> Verdict {
    // Without a voltage there is less to go on, and a line of settings can say `Time` many times.
    let stands_alone = want == Want::Current
        && config.voltage_column.is_none()
        && candidates(titles, Role::Time, &config.time_column).len() == 1;
    let has_voltage = !voltage_candidates(titles, config, want).0.is_empty() || stands_alone;
    let needs = [
        ("time", &config.time_column, !candidates(titles, Role::Time, &config.time_column).is_empty()),
        ("current", &config.current_column, !candidates(titles, Role::Current, &config.current_column).is_empty()),
        ("voltage", &config.voltage_column, has_voltage),
    ];
    let Some((what, given, _)) = needs.iter().find(|(_, _, found)| !found) else { return Verdict::Complete };
    let among = listed(titles, 0..titles.len());
    let lacks = match given {
        _ if titles.first().is_some_and(|title| title.text == "1") => format!("--{what}-column must give the {what}"),
        Some(name) => format!(
            "has no column `{name}` among {among}{}",
            suggest(name, titles.iter().take(100).map(|title| title.text.as_str()).filter(|text| text.len() < 100))
        ),
        None => format!("has no {what} column among {among}; name it with --{what}-column"),
    };
    Verdict::Partial(needs.iter().filter(|(_, _, found)| *found).count(), lacks)
}

/// A column with its unit, which is the user's or the title's. `what` is as in `--time-unit`.
pub(crate) fn column(titles: &[Title], index: usize, role: Role, what: &str, unit: &Option<String>) -> Result<Column> {
    let title = &titles[index];
    let known = || role.units().iter().filter_map(|(names, _)| names.split(' ').next()).collect::<Vec<_>>().join(", ");
    let stated = match (unit, &title.unit) {
        (Some(unit), _) => {
            Some(role.unit(unit).ok_or_else(|| input!("--{what}-unit takes {}, not `{unit}`", known()))?)
        }
        // A zone or a format, if the column turns out to hold clocks.
        (None, Some(unit)) if role == Role::Time => role.unit(unit),
        (None, Some(unit)) => Some(role.unit(unit).ok_or_else(|| {
            input!(
                "column `{}` is in `{unit}`, not one of {}; give --{what}-unit or --{what}-column",
                title.text,
                known()
            )
        })?),
        (None, None) => None,
    };
    Ok(Column { index, title: title.text.clone(), unit: stated.unwrap_or(role.si()), stated: stated.is_some() })
}

pub(crate) fn only(titles: &[Title], found: &[usize], what: &str) -> Result<usize> {
    require!(
        found.len() == 1,
        "{} could each be the {what}; choose one with --{what}-column, by name or number",
        listed(titles, found.iter().copied())
    );
    Ok(found[0])
}

impl Selection {
    /// From titles that [`judge`] has accepted.
    pub fn new(titles: &[Title], config: &DataConfig, want: Want) -> Result<Self> {
        let single = |role: Role, what: &str, given: &Option<String>, unit: &Option<String>| {
            column(titles, only(titles, &candidates(titles, role, given), what)?, role, what, unit)
        };
        let time = single(Role::Time, "time", &config.time_column, &config.time_unit)?;
        let current = single(Role::Current, "current", &config.current_column, &config.current_unit)?;
        let (mut voltages, several) = voltage_candidates(titles, config, want);
        if several {
            voltages.retain(|&k| k != time.index && k != current.index);
        } else {
            only(titles, &voltages, "voltage")?;
        }
        require!(
            time.index != current.index && !voltages.contains(&time.index) && !voltages.contains(&current.index),
            "one column cannot be two of the time, the current and the voltage"
        );
        require!(!voltages.is_empty() || want == Want::Current, "--voltage-column matches no voltage column");
        let bare = |index: usize, role: Role| {
            let unit = titles[index].unit.as_deref().and_then(|unit| role.unit(unit));
            Column {
                index,
                title: titles[index].text.clone(),
                unit: unit.unwrap_or(Role::Mode.si()),
                stated: unit.is_some(),
            }
        };
        let asked = |given: &Option<String>, key: &str, role: Role| {
            let find = |name: &String| match named(titles, name)[..] {
                [index] => Ok(bare(index, role)),
                _ => Err(input!("`data.{key}` names no single column among {}", listed(titles, 0..titles.len()))),
            };
            given.as_ref().map(find).transpose()
        };
        let wall_clock = (0..titles.len())
            .filter(|&k| k != time.index)
            .filter_map(|k| Some((titles[k].rank(Role::WallClock)?, k)))
            .min();
        Ok(Self {
            wall_clock: wall_clock.map(|(_, index)| bare(index, Role::WallClock)),
            voltages: voltages
                .into_iter()
                .map(|index| column(titles, index, Role::Voltage, "voltage", &config.voltage_unit))
                .collect::<Result<_>>()?,
            mode: asked(&config.mode_column, "mode_column", Role::Mode)?
                .or_else(|| best(titles, Role::Mode).first().map(|&index| bare(index, Role::Mode))),
            soc: asked(&config.soc_column, "soc_column", Role::Soc)?,
            weight: asked(&config.weight_column, "weight_column", Role::Mode)?,
            time,
            current,
        })
    }

    /// The columns of numbers after the time: the current, the voltages, then the SOC and the weight.
    pub fn values(&self) -> impl Iterator<Item = &Column> {
        std::iter::once(&self.current).chain(&self.voltages).chain(&self.soc).chain(&self.weight)
    }
}
