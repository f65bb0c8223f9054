//! Reads an OCV curve from a table of SOC and voltage, or from the log of a slow discharge or charge (a *test*).
//!
//! In a test, the SOC is the coulomb count of the longest discharge or charge over its total, which is the capacity.

use std::path::Path;

use super::log_table::{LogTable, SAMPLED_ROWS};
use super::stream::Stream;
use crate::data::read::formats::source::{Input, shareable};
use crate::data::read::table::columns::{Want, judge, pair};
use crate::data::read::table::header::{Table, Verdict};
use crate::data::read::table::names::best;
use crate::data::read::table::open::open;
use crate::data::read::table::title::{Title, listed};
use crate::data::read::table::units::Role;
use crate::data::read::text::encoding::text;
use crate::data::read::text::number::Value;
use crate::data::{Cell, DataConfig, Log, OcvCurve};
use crate::error::{Code, Result, Warning, input, require};
use crate::numeric::range;

/// A test's samples are averaged in groups that span at most this share of its charge, and twice this share of its
/// voltage swing.
const SPACING: f64 = 0.004;

/// The columns that hold a curve in a table.
#[derive(Clone, Copy)]
struct CurveColumns {
    /// Whether the column `soc` holds the SOC or the depth of discharge.
    role: Role,
    soc: usize,
    ocv: usize,
}

/// Finds the columns of a curve. Of two branches, it takes the charge's.
fn table_columns(titles: &[Title]) -> Option<CurveColumns> {
    // Without a header, the titles are the columns' numbers.
    if matches!(titles, [first, _] if first.text == "1") {
        return Some(CurveColumns { role: Role::Soc, soc: 0, ocv: 1 });
    }
    let (role, soc) =
        [Role::Soc, Role::DepthOfDischarge].into_iter().find_map(|role| Some((role, *best(titles, role).first()?)))?;
    let ocv = match branches(titles) {
        Some([charge, _]) => charge,
        None => *best(titles, Role::Ocv).first()?,
    };
    Some(CurveColumns { role, soc, ocv })
}

/// The columns of a charge and of a discharge branch.
fn branches(titles: &[Title]) -> Option<[usize; 2]> {
    let is_voltage = |title: &Title| {
        title.unit.as_deref().is_none_or(|unit| Role::Ocv.unit(unit).is_some())
            && !title.says("soc dod state depth capacity")
    };
    pair(titles, |title| if is_voltage(title) { -title.direction() } else { 0 })
}

/// Reads the curve, and also the capacity if the file is a test.
pub(crate) fn read_ocv(path: &Path) -> Result<Cell> {
    let config = DataConfig::default();
    let is_test = |titles: &[Title]| matches!(judge(titles, &config, Want::Battery), Verdict::Complete);
    let verdict = |titles: &[Title]| {
        if is_test(titles) || table_columns(titles).is_some() {
            return Verdict::Complete;
        }
        let recognised_columns = [Role::Soc, Role::Ocv, Role::Time, Role::Current]
            .iter()
            .filter(|&&role| !best(titles, role).is_empty())
            .count();
        Verdict::Partial(
            recognised_columns,
            format!(
                "has {}, where an OCV file needs `soc` and `ocv`, or the time, current and voltage of a slow test",
                listed(titles, 0..titles.len())
            ),
        )
    };
    let table = open(Input::Path(path), None, &verdict)?;
    let name = table.name.clone();
    let cell = match table_columns(&table.titles) {
        Some(columns) if !is_test(&table.titles) => match branches(&table.titles) {
            Some([_, discharge_column]) => from_table(table, columns).and_then(|charge| {
                let reopened = open(Input::Path(path), None, &verdict)?;
                let discharge = from_table(reopened, CurveColumns { ocv: discharge_column, ..columns })?;
                Cell::between(charge, discharge)
            }),
            None => from_table(table, columns),
        },
        _ => {
            let table = LogTable::new(table, &config, Want::Battery, SAMPLED_ROWS)?;
            let (_, log) = Stream::whole(table, &config, false)?;
            from_test(&log)
        }
    };
    let mut cell = cell.map_err(|error| input!("{name}: {error}"))?;
    for warning in &mut cell.warnings {
        *warning = Warning::new(Code::OcvFile, format!("{}: {}", shareable(path), warning.message));
    }
    Ok(cell)
}

fn from_table(mut table: Table, CurveColumns { role, soc, ocv }: CurveColumns) -> Result<Cell> {
    let titles = table.titles.clone();
    require!(
        table.header_line == 0
            || branches(&titles).is_some()
            || (best(&titles, role).len(), best(&titles, Role::Ocv).len()) == (1, 1),
        "it has several columns of SOC or of voltage; keep one of each"
    );
    let mut numbers = table.sample(SAMPLED_ROWS)?.numbers(&[soc, ocv], None);
    let mut points = Vec::new();
    let mut skipped = 0;
    while let Some((fields, line)) = table.next_row()? {
        let values = [numbers[0].parse(fields.get(soc)), numbers[1].parse(fields.get(ocv))];
        require!(
            fields.filled() <= titles.len() || !fields.get(titles.len()).first().is_some_and(u8::is_ascii_digit),
            "line {} has more numbers than the header has names",
            line.number
        );
        match values {
            [Value::Number(soc), Value::Number(volts)] => points.push([soc, volts]),
            [Value::Unreadable, Value::Number(_)] | [Value::Number(_), Value::Unreadable]
                if !fields.get(soc).ends_with(b"%") =>
            {
                return Err(input!(
                    "line {}: `{}` does not hold two numbers",
                    line.number,
                    text(line.bytes).chars().take(60).collect::<String>().escape_debug()
                ));
            }
            [Value::Unreadable, Value::Number(volts)] => {
                match numbers[0].parse(fields.get(soc)[..fields.get(soc).len() - 1].trim_ascii()) {
                    Value::Number(percent) => points.push([percent / 100.0, volts]),
                    _ => skipped += 1,
                }
            }
            _ => skipped += usize::from(fields.filled() > 0),
        }
    }
    let min_over_max = |column: usize| {
        let (min, max) = range(points.iter().map(|point| point[column]));
        min / max
    };
    // With no header, the SOC is the column that comes nearer to zero.
    if table.header_line == 0 && min_over_max(1) < min_over_max(0) {
        points.iter_mut().for_each(|point| point.reverse());
    }
    let unit = titles[ocv]
        .unit
        .as_deref()
        .map(|unit| Role::Ocv.unit(unit).ok_or_else(|| input!("column `{}` is not in V or mV", titles[ocv].text)))
        .transpose()?;
    let full = if range(points.iter().map(|point| point[0])).1 > 1.5 { 100.0 } else { 1.0 };
    let count = points.len();
    points.retain(|point| point[1] > 0.0);
    for [soc, volts] in &mut points {
        *soc = if role == Role::Soc { *soc } else { full - *soc };
        *volts = unit.map_or(*volts, |unit| unit.to_si(*volts));
        require!(*volts < 2000.0, "a voltage is {volts}; if that is in mV, say so in the header, as in `ocv_mv`");
    }
    skipped += count - points.len();
    let mut warnings = Vec::new();
    if skipped > 0 {
        warnings.push(Warning::new(Code::OcvFile, format!("{skipped} rows without an SOC or a voltage were left out")));
    }
    Ok(Cell { ocv: Some(OcvCurve::from_table(points)?), warnings, ..Cell::default() })
}

/// One sample of a test under load.
struct Sample {
    /// The charge that has moved since the run began.
    moved_as: f64,
    voltage_v: f64,
}

/// A discharge or a charge, which may have rests in it.
#[derive(Default)]
struct Run {
    samples: Vec<Sample>,
    /// The time under load, without the rests.
    loaded_s: f64,
}

impl Run {
    fn charge_as(&self) -> f64 {
        self.samples.last().map_or(0.0, |sample| sample.moved_as)
    }
}

/// The run that moves the most charge. `direction` is 1 for a discharge and -1 for a charge.
fn longest_run(log: &Log, direction: f64) -> Run {
    let time_s = &log.time_s;
    let voltage_v = &log.channels[0].voltage_v;
    let idle_a = 0.1 * log.current_a.iter().map(|current| current.abs()).sum::<f64>() / log.len() as f64;
    let mut longest = Run::default();
    let mut run = Run::default();
    let mut moved_as = 0.0;
    // The step past the last row ends the last run.
    for k in 0..=log.len() {
        let current_a = log.current_a.get(k).map_or(f64::NEG_INFINITY, |current| direction * current);
        let before_a = if k > 0 { direction * log.current_a[k - 1] } else { 0.0 };
        if current_a < -idle_a || (before_a > idle_a && log.gaps.binary_search(&k).is_ok()) {
            if run.charge_as() > longest.charge_as() {
                longest = run;
            }
            run = Run::default();
            moved_as = 0.0;
        } else if before_a > idle_a {
            moved_as += before_a * (time_s[k] - time_s[k - 1]);
            run.loaded_s += time_s[k] - time_s[k - 1];
        }
        if current_a > idle_a && !voltage_v[k].is_nan() {
            run.samples.push(Sample { moved_as, voltage_v: voltage_v[k] });
        }
    }
    longest
}

/// Takes the curve and the capacity from the longest discharge, or from the longest charge if that is clearly longer.
fn from_test(log: &Log) -> Result<Cell> {
    require!(log.channels.len() == 1, "it has several voltage columns; keep one");
    require!(!log.sign_unknown, "it is not a slow discharge or charge: the voltage does not follow the charge");
    let discharge = longest_run(log, 1.0);
    let charge = longest_run(log, -1.0);
    let discharges = discharge.charge_as() >= 0.9 * charge.charge_as();
    let chosen = if discharges { discharge } else { charge };
    let capacity_as = chosen.charge_as();
    let Run { samples: run, loaded_s } = chosen;
    require!(
        loaded_s >= 3000.0,
        "it is not a slow test: its longest discharge or charge lasts {loaded_s:.0} s, where C/20 takes 20 h"
    );
    let (low_v, high_v) = range(log.channels[0].voltage_v.iter().copied());
    let swing_v = (run[0].voltage_v - run[run.len() - 1].voltage_v).abs();
    require!(
        swing_v > 0.7 * (high_v - low_v),
        "it is not a slow test: no single discharge or charge covers its range of voltage"
    );

    let mean_point = |samples: &[Sample]| {
        let count = samples.len() as f64;
        let moved_as = samples.iter().map(|sample| sample.moved_as).sum::<f64>() / count;
        let volts = samples.iter().map(|sample| sample.voltage_v).sum::<f64>() / count;
        [if discharges { 1.0 - moved_as / capacity_as } else { moved_as / capacity_as }, volts]
    };
    let mut points = vec![mean_point(&run[..1])];
    let mut rest = &run[1..];
    while let [first, .., _] = rest {
        let near = |sample: &&Sample| {
            sample.moved_as - first.moved_as <= SPACING * capacity_as
                && (sample.voltage_v - first.voltage_v).abs() <= 2.0 * SPACING * swing_v
        };
        let (group, after) = rest.split_at(rest[..rest.len() - 1].iter().take_while(near).count());
        points.push(mean_point(group));
        rest = after;
    }
    points.push(mean_point(&run[run.len() - 1..]));
    points.dedup_by(|next, before| (next[0] - before[0]).abs() < 1e-9);
    let mut warnings = log.warnings.clone();
    if loaded_s < 5.0 * 3600.0 {
        warnings.push(Warning::new(
            Code::OcvFile,
            format!(
                "it lasts {:.1} h under load, so its voltage is well off the OCV; C/20 is usual",
                loaded_s / 3600.0
            ),
        ));
    }
    Ok(Cell {
        ocv: Some(OcvCurve::from_table(points)?),
        capacity_ah: Some(capacity_as / 3600.0),
        warnings,
        ..Cell::default()
    })
}
