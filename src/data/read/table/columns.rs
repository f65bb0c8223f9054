//! Choosing the columns of a log, by the user's flags or else by their names.
//!
//! [`judge`] says whether a line names the required columns, and [`Selection::new`] then chooses all the columns.

use super::header::Verdict;
use super::monitored;
use super::names::{GUESSED, Probe, best, candidates, named};
use super::sample::Sample;
use super::soc_title::soc_candidates;
use super::times;
use super::title::{Title, listed};
use super::units::{Role, Unit};
use crate::data::DataConfig;
use crate::data::alarms::SensorKind;
use crate::data::read::text::encoding::text;
use crate::data::read::text::number::split_unit;
use crate::error::{Code, Result, Warning, input, require, suggest};

/// Given as a column's name in a flag, this word switches that column off.
pub(super) const NONE: &str = "none";

/// What the caller will do with the voltages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Want {
    /// The battery's voltage; or, if there is none, its cells'.
    Battery,
    /// The cells' voltages; or, if there are none, the battery's.
    Cells,
    /// Like `Battery`, but a log of current alone is accepted.
    Current,
    /// Like `Current`, but a power alone is accepted too. The log then has watts for amperes; see `Log::is_of_power`.
    Load,
    /// Like `Battery`, with the BMS's SOC if a title names one. That SOC is NaN where it is missing or impossible.
    Health,
}

#[derive(Clone, Debug)]
pub(crate) struct Column {
    pub index: usize,
    pub title: String,
    pub role: Role,
    pub unit: Unit,
    /// Whether the file or the user gave the unit.
    pub stated: bool,
    /// The column that has the unit of each value.
    pub unit_column: Option<usize>,
    /// A column to subtract from this one: the charging current, or the counter electrode's potential.
    pub minus: Option<Box<Column>>,
    /// Whether it is a [`Monitored`] column, which no fit needs.
    pub is_monitored: bool,
}

/// A column that is read only for what it shows of a cell or a probe.
pub(crate) struct Monitored {
    pub column: Column,
    pub kind: SensorKind,
    /// False if its values have shown that it is something else.
    pub is_used: bool,
}

/// The columns that are read from a table.
pub(crate) struct Selection {
    pub time: Column,
    /// A second time column, which has dates.
    pub wall_clock: Option<Column>,
    /// Its role may be [`Role::Power`].
    pub current: Column,
    pub voltages: Vec<Column>,
    pub soc: Option<Column>,
    pub weight: Option<Column>,
    pub temperatures: Vec<Column>,
    /// The whole battery's voltage, where `voltages` are its cells'.
    pub pack: Option<Column>,
    pub monitored: Vec<Monitored>,
    /// Whether the monitored cells' voltages go into the log.
    pub keeps_cells: bool,
    /// Whether the titles of `voltages` name single cells.
    pub is_of_cells: bool,
    pub mode: Option<Column>,
    /// Warnings about what was assumed.
    pub notes: Vec<Warning>,
}

/// The column whose `side` is 1 and the column whose `side` is -1, if there is exactly one of each.
pub(crate) fn pair(titles: &[Title], side: impl Fn(&Title) -> i8) -> Option<[usize; 2]> {
    let on = |wanted: i8| (0..titles.len()).filter(|&k| side(&titles[k]) == wanted).collect::<Vec<_>>();
    match (&on(1)[..], &on(-1)[..]) {
        (&[plus], &[minus]) => Some([plus, minus]),
        _ => None,
    }
}

/// The role of the column that gives the current (`Current`, or else `Power`), and the candidates for that column.
pub(super) fn current_candidates(titles: &[Title], config: &DataConfig) -> (Role, Vec<usize>) {
    let currents = candidates(titles, Role::Current, &config.current_column);
    let is_in_watts = |&k: &usize| titles[k].has_unit_of(Role::Power);
    let is_power = match (&config.current_unit, &config.current_column) {
        (Some(unit), _) if Role::Power.unit(unit).is_some() => true,
        (Some(_), Some(_)) => false,
        (None, Some(_)) => currents.iter().any(|k| is_in_watts(k) || titles[*k].says("power")),
        (_, None) => currents.iter().all(is_in_watts) && titles.iter().any(|title| title.is_sure(Role::Power)),
    };
    if is_power {
        (Role::Power, candidates(titles, Role::Power, &config.current_column))
    } else {
        (Role::Current, currents)
    }
}

/// The discharging and the charging current or power, if no column has both.
fn split_current(titles: &[Title], role: Role, config: &DataConfig) -> Option<[usize; 2]> {
    let is_split = config.current_column.is_none() && best(titles, role).iter().all(|&k| titles[k].direction() != 0);
    pair(titles, |title| if is_split && title.rank(role).is_some() { title.direction() } else { 0 })
}

/// Fails unless the whole battery's voltage is known. The power is divided by that voltage to give the current.
fn check_divisor(titles: &[Title], voltages: &[usize], has_pack: bool) -> Result<()> {
    let cells = titles.iter().filter(|title| title.is_cell_voltage()).count();
    let chosen_cells = voltages.iter().filter(|&&k| titles[k].is_cell_voltage()).count();
    require!(
        has_pack || chosen_cells == 0 || chosen_cells == cells,
        "it has a power and no current, and the voltage of some cells does not turn one into the other; give all cells or the whole battery with --voltage-column"
    );
    Ok(())
}

/// The working and the counter electrode's columns, if no column has the voltage between them.
fn electrodes(titles: &[Title], config: &DataConfig) -> Option<[usize; 2]> {
    let is_whole = |&k: &usize| titles[k].electrode() == 0 && titles[k].rank(Role::Voltage) < Some(GUESSED);
    let electrodes = pair(titles, Title::electrode)?;
    if config.voltage_column.is_some() || best(titles, Role::Voltage).iter().any(is_whole) {
        return None;
    }
    Some(electrodes)
}

/// The columns that may hold the voltage.
struct VoltageCandidates {
    columns: Vec<usize>,
    /// Whether they are the cells of a pack, which are all read. Otherwise there must be exactly one.
    are_cells: bool,
}

fn voltage_candidates(titles: &[Title], config: &DataConfig, want: Want) -> VoltageCandidates {
    if let Some([working, _]) = electrodes(titles, config) {
        return VoltageCandidates { columns: vec![working], are_cells: false };
    }
    let battery = candidates(titles, Role::Voltage, &config.voltage_column);
    if let Some(pattern) = &config.voltage_column {
        return VoltageCandidates { columns: battery, are_cells: pattern.contains('*') };
    }
    let cells: Vec<usize> = (0..titles.len()).filter(|&k| titles[k].is_cell_voltage()).collect();
    let is_sure = battery.first().is_some_and(|&k| titles[k].rank(Role::Voltage) < Some(GUESSED));
    let are_cells = battery.is_empty() || (!is_sure && !cells.is_empty()) || (want == Want::Cells && cells.len() > 1);
    VoltageCandidates { columns: if are_cells { cells } else { battery }, are_cells }
}

/// Whether a line can be a log's header.
pub(crate) fn judge(titles: &[Title], config: &DataConfig, want: Want) -> Verdict {
    let times = candidates(titles, Role::Time, &config.time_column).len();
    let (role, currents) = current_candidates(titles, config);
    let needs_no_voltage = want == Want::Load || (want == Want::Current && role == Role::Current);
    // A header without a voltage must have exactly one time, because a line of settings can say `Time` many times.
    let may_lack_voltage = needs_no_voltage && config.voltage_column.is_none() && times == 1;
    let has_voltage = !voltage_candidates(titles, config, want).columns.is_empty() || may_lack_voltage;
    let needs = [
        ("time", &config.time_column, times > 0),
        ("current", &config.current_column, !currents.is_empty()),
        ("voltage", &config.voltage_column, has_voltage),
    ];
    let Some((what, user_name, _)) = needs.iter().find(|(_, _, matches)| !matches) else { return Verdict::Complete };
    let among = listed(titles, 0..titles.len());
    let lacks = match user_name {
        _ if titles.first().is_some_and(|title| title.text == "1") => format!("--{what}-column must give the {what}"),
        Some(name) => format!(
            "has no column `{name}` among {among}{}",
            suggest(name, titles.iter().take(100).map(|title| title.text.as_str()).filter(|text| text.len() < 100))
        ),
        None => format!("has no {what} column among {among}; name it with --{what}-column"),
    };
    Verdict::Partial(needs.iter().filter(|(_, _, matches)| *matches).count(), lacks)
}

/// A column with its unit, which is the user's or else the title's. `what` is the word in `--{what}-unit`.
pub(crate) fn column(titles: &[Title], index: usize, role: Role, what: &str, unit: &Option<String>) -> Result<Column> {
    let title = &titles[index];
    let known = role.listed_units();
    let stated = match (unit, &title.unit) {
        (Some(unit), _) => Some(role.unit(unit).ok_or_else(|| input!("--{what}-unit takes {known}, not `{unit}`"))?),
        // An unknown unit is no error here: a time's may be a zone or a format, and `min` may mean a minimum.
        (None, Some(unit)) if role == Role::Time || unit.eq_ignore_ascii_case("min") => role.unit(unit),
        (None, Some(unit)) => Some(role.unit(unit).ok_or_else(|| {
            input!("column `{}` is in `{unit}`, not one of {known}; give --{what}-unit or --{what}-column", title.text)
        })?),
        (None, None) => None,
    };
    let unit = stated.unwrap_or(role.si());
    let unit_column = title.unit_column;
    Ok(Column {
        index,
        title: title.text.clone(),
        role,
        unit,
        stated: stated.is_some(),
        unit_column,
        minus: None,
        is_monitored: false,
    })
}

/// The single candidate. Fails, and asks for `--{what}-column`, unless there is exactly one.
pub(crate) fn only(titles: &[Title], matches: &[usize], what: &str) -> Result<usize> {
    require!(
        matches.len() == 1,
        "{} could each be the {what}; choose one with --{what}-column, by name or number",
        listed(titles, matches.iter().copied())
    );
    Ok(matches[0])
}

/// The temperature columns: the user's, or else maxima with as many minima, or else all probes of the best kind.
fn probes(titles: &[Title], config: &DataConfig, taken: &[usize], notes: &mut Vec<Warning>) -> Result<Vec<usize>> {
    if let Some(wanted) = &config.temperature_column {
        let matches = named(titles, wanted);
        let among = listed(titles, 0..titles.len());
        require!(
            !matches.is_empty() || wanted == NONE,
            "it has no column `{wanted}` among {among}, for --temperature-column"
        );
        return Ok(matches);
    }
    let kinds: Vec<Option<Probe>> =
        (0..titles.len()).map(|k| titles[k].probe().filter(|_| !taken.contains(&k))).collect();
    let of_kind = |kind: Probe| (0..titles.len()).filter(|&k| kinds[k] == Some(kind)).collect::<Vec<_>>();
    let highest = of_kind(Probe::Highest);
    let lowest = of_kind(Probe::Lowest);
    let extremes = [&highest[..], &lowest].concat();
    let both = if highest.len() == lowest.len() { extremes.clone() } else { Vec::new() };
    let choices = [both, of_kind(Probe::OfBattery), of_kind(Probe::Unspecified), extremes, of_kind(Probe::Ambient)];
    let matches = choices.into_iter().find(|matches| !matches.is_empty()).unwrap_or_default();
    if matches.first().is_some_and(|&k| kinds[k] == Some(Probe::Ambient)) {
        let message =
            format!("{} stands in for the battery's own temperature", listed(titles, matches.iter().copied()));
        notes.push(Warning::new(Code::AmbientTemperature, message));
    }
    Ok(matches)
}

/// The column that its title shows to be the BMS's SOC.
fn find_bms_soc(titles: &[Title], current: usize, taken: &[usize], notes: &mut Vec<Warning>) -> Option<usize> {
    let mut matches = soc_candidates(titles, &titles[current]);
    matches.retain(|index| !taken.contains(index));
    if matches.len() > 1 {
        let among = listed(titles, matches);
        let message = format!("{among} could each be the BMS's SOC, so none is used; --soc-column names one");
        notes.push(Warning::new(Code::ColumnGuessed, message));
        return None;
    }
    matches.pop()
}

fn bms_soc_column(titles: &[Title], sample: &Sample, index: usize) -> Column {
    let title = &titles[index];
    let title_unit = title.unit.as_deref().and_then(|unit| Role::BmsSoc.unit(unit));
    let has_percent_sign = title.text.contains('%') || sample.mostly(index, |field| field.ends_with(b"%"));
    Column {
        index,
        title: title.text.clone(),
        role: Role::BmsSoc,
        unit: title_unit.unwrap_or(Role::BmsSoc.si()),
        stated: title_unit.is_some() || has_percent_sign,
        unit_column: None,
        minus: None,
        is_monitored: false,
    }
}

/// A column with the unit of its title if the role has that unit, and otherwise with none.
fn auxiliary_column(titles: &[Title], index: usize, role: Role) -> Column {
    let unit = titles[index].unit.as_deref().and_then(|unit| role.unit(unit));
    Column {
        index,
        title: titles[index].text.clone(),
        role,
        unit: unit.unwrap_or(Role::Mode.si()),
        stated: unit.is_some(),
        unit_column: None,
        minus: None,
        is_monitored: false,
    }
}

/// The column that the config's `data.{key}` names, if `name` is set.
fn configured_column(titles: &[Title], name: &Option<String>, key: &str, role: Role) -> Result<Option<Column>> {
    let Some(name) = name else { return Ok(None) };
    match named(titles, name)[..] {
        [index] => Ok(Some(auxiliary_column(titles, index, role))),
        _ => Err(input!("`data.{key}` names no single column among {}", listed(titles, 0..titles.len()))),
    }
}

/// Adds a warning if a column was chosen although its title has unknown words.
fn warn_if_guessed(titles: &[Title], column: &Column, what: &str, notes: &mut Vec<Warning>) {
    if column.minus.is_none() && titles[column.index].rank(column.role) >= Some(GUESSED) {
        let message = format!(
            "`{}` was taken for the battery's {what}, in {}; --{what}-column names another, and --{what}-unit its unit",
            column.title, column.unit.name
        );
        notes.push(Warning::new(Code::ColumnGuessed, message));
    }
}

impl Selection {
    /// Chooses the columns from titles that [`judge`] has accepted.
    pub fn new(titles: &[Title], sample: &Sample, config: &DataConfig, want: Want) -> Result<Self> {
        let with_unit = |index: usize, role: Role, what: &str, unit: &Option<String>| -> Result<Column> {
            let column = column(titles, index, role, what, unit)?;
            let fields_have_unit = sample.mostly(index, |field| role.unit(&text(split_unit(field).1)).is_some());
            Ok(Column { stated: column.stated || fields_have_unit, ..column })
        };
        let (role, currents) = current_candidates(titles, config);
        let current = |index: usize| with_unit(index, role, "current", &config.current_unit);
        let voltage = |index: usize| with_unit(index, Role::Voltage, "voltage", &config.voltage_unit);

        let times = match &config.time_column {
            Some(name) => named(titles, name),
            None => times::choose(titles, sample),
        };
        let time = with_unit(only(titles, &times, "time")?, Role::Time, "time", &config.time_unit)?;
        let current = match split_current(titles, role, config) {
            Some([discharging, charging]) => {
                Column { minus: Some(Box::new(current(charging)?)), ..current(discharging)? }
            }
            None => current(only(titles, &currents, "current")?)?,
        };
        let VoltageCandidates { columns: mut voltages, are_cells } = voltage_candidates(titles, config, want);
        if are_cells {
            voltages.retain(|&k| k != time.index && k != current.index);
        } else {
            only(titles, &voltages, "voltage")?;
        }
        require!(
            time.index != current.index && !voltages.contains(&time.index) && !voltages.contains(&current.index),
            "one column cannot be two of the time, the current and the voltage"
        );
        require!(
            !voltages.is_empty() || matches!(want, Want::Current | Want::Load),
            "--voltage-column matches no voltage column"
        );
        let taken = [&[time.index, current.index][..], &voltages].concat();
        let is_whole = |&k: &usize| !taken.contains(&k) && titles[k].rank(Role::Voltage) < Some(GUESSED);
        let checks_cells = want == Want::Cells && voltages.len() > 1;
        let divides_power = role == Role::Power && voltages.iter().any(|&k| titles[k].is_cell_voltage());
        let pack = match best(titles, Role::Voltage)[..] {
            [k] if (checks_cells || divides_power) && is_whole(&k) => voltage(k).ok(),
            _ => None,
        };
        if role == Role::Power {
            check_divisor(titles, &voltages, pack.is_some())?;
        }
        let mut voltages: Vec<Column> = voltages.into_iter().map(voltage).collect::<Result<_>>()?;
        if let Some([_, counter]) = electrodes(titles, config) {
            voltages[0].minus = Some(Box::new(voltage(counter)?));
        }

        let mut notes = Vec::new();
        if config.current_column.is_none() {
            warn_if_guessed(titles, &current, "current", &mut notes);
        }
        if config.voltage_column.is_none()
            && let Some(first) = voltages.first()
        {
            warn_if_guessed(titles, first, "voltage", &mut notes);
        }
        let temperature = |index: usize| with_unit(index, Role::Temperature, "temperature", &config.temperature_unit);
        let temperatures =
            probes(titles, config, &taken, &mut notes)?.into_iter().map(temperature).collect::<Result<_>>()?;

        let others = (0..titles.len()).filter(|&k| k != time.index);
        let wall_clock = others.filter_map(|k| Some((titles[k].rank(Role::WallClock)?, k))).min();
        let mut mode = configured_column(titles, &config.mode_column, "mode_column", Role::Mode)?;
        if mode.is_none() && current.minus.is_none() {
            mode = best(titles, Role::Mode).first().map(|&index| auxiliary_column(titles, index, Role::Mode));
        }
        let is_soc_off = config.soc_column.as_deref() == Some(NONE) && named(titles, NONE).is_empty();
        let mut soc =
            if is_soc_off { None } else { configured_column(titles, &config.soc_column, "soc_column", Role::Soc)? };
        if want == Want::Health && !is_soc_off {
            let index = soc.map(|column| column.index);
            let index = index.or_else(|| find_bms_soc(titles, current.index, &taken, &mut notes));
            soc = index.map(|index| bms_soc_column(titles, sample, index));
        }
        let mut selection = Self {
            monitored: Vec::new(),
            keeps_cells: want == Want::Health,
            is_of_cells: voltages.iter().any(|column| titles[column.index].is_cell_voltage()),
            wall_clock: wall_clock.map(|(_, index)| auxiliary_column(titles, index, Role::WallClock)),
            mode,
            soc,
            weight: configured_column(titles, &config.weight_column, "weight_column", Role::Mode)?,
            time,
            current,
            voltages,
            temperatures,
            pack,
            notes,
        };
        selection.add_monitored(titles, config, want);
        Ok(selection)
    }

    fn add_monitored(&mut self, titles: &[Title], config: &DataConfig, want: Want) {
        let read = self.values().chain([&self.time]).chain(&self.wall_clock).chain(&self.mode);
        let mut taken = Vec::new();
        for column in read {
            taken.push(column.index);
            if let Some(minus) = &column.minus {
                taken.push(minus.index);
            }
        }
        let wants_probes = matches!(want, Want::Health | Want::Cells) && config.temperature_column.is_none();
        for (index, kind) in monitored::choose(titles, &taken, want == Want::Health, wants_probes) {
            let role = if kind == SensorKind::OtherProbe { Role::Temperature } else { Role::Voltage };
            // A column whose unit is not known is skipped.
            if let Ok(column) = column(titles, index, role, "", &None) {
                self.monitored.push(Monitored { column: Column { is_monitored: true, ..column }, kind, is_used: true });
            }
        }
    }

    /// The columns of numbers after the time, in the order of [`Places`].
    pub fn values(&self) -> impl Iterator<Item = &Column> {
        let measured = std::iter::once(&self.current).chain(&self.voltages);
        measured
            .chain(&self.soc)
            .chain(&self.weight)
            .chain(&self.temperatures)
            .chain(&self.pack)
            .chain(self.monitored.iter().map(|monitored| &monitored.column))
    }

    pub fn bms_soc(&self) -> Option<&Column> {
        self.soc.as_ref().filter(|column| column.role == Role::BmsSoc)
    }

    pub fn places(&self) -> Places {
        let soc = 1 + self.voltages.len();
        let weight = soc + usize::from(self.soc.is_some());
        let temperatures = weight + usize::from(self.weight.is_some());
        let pack = temperatures + self.temperatures.len();
        let monitored = pack + usize::from(self.pack.is_some());
        let mode = monitored + self.monitored.len();
        Places {
            voltages: 1..soc,
            soc: self.soc.as_ref().map(|_| soc),
            bms_soc: self.bms_soc().map(|_| soc),
            weight: self.weight.as_ref().map(|_| weight),
            temperatures: temperatures..pack,
            pack: self.pack.as_ref().map(|_| pack),
            monitored: monitored..mode,
            mode: self.mode.as_ref().map(|_| mode),
        }
    }
}

/// Where each quantity is among the values of a batch. The current is first.
#[derive(Clone)]
pub(crate) struct Places {
    pub voltages: std::ops::Range<usize>,
    pub soc: Option<usize>,
    /// The same as `soc` if that column has [`Role::BmsSoc`], and otherwise `None`.
    pub bms_soc: Option<usize>,
    pub weight: Option<usize>,
    pub temperatures: std::ops::Range<usize>,
    pub pack: Option<usize>,
    pub monitored: std::ops::Range<usize>,
    pub mode: Option<usize>,
}

impl Places {
    /// [`Column::is_only_evidence`] of the column at this place.
    pub fn is_only_evidence(&self, place: usize) -> bool {
        self.bms_soc == Some(place) || self.monitored.contains(&place)
    }
}

impl Column {
    /// Whether the column is only informative: a fault in it neither drops a row nor changes how others are read.
    pub fn is_only_evidence(&self) -> bool {
        self.role == Role::BmsSoc || self.is_monitored
    }

    /// The column's title, with that of any column that is subtracted from it.
    pub fn name(&self) -> String {
        self.minus.as_ref().map_or_else(|| self.title.clone(), |minus| format!("{} - {}", self.title, minus.title))
    }
}
