//! An OCV curve from a table, or from a slow discharge or charge.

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

/// A slow test is averaged into points that are this far apart, as shares of its charge and voltage.
const SPACING: f64 = 0.004;

/// The columns of SOC (or its complement) and of voltage.
fn table_columns(titles: &[Title]) -> Option<(Role, usize, usize)> {
    if matches!(titles, [first, _] if first.text == "1") {
        return Some((Role::Soc, 0, 1));
    }
    let (role, soc) =
        [Role::Soc, Role::DepthOfDischarge].into_iter().find_map(|role| Some((role, *best(titles, role).first()?)))?;
    Some((role, soc, branches(titles).map(|[charge, _]| charge).or(best(titles, Role::Ocv).first().copied())?))
}

/// The columns of a charge and of a discharge branch.
fn branches(titles: &[Title]) -> Option<[usize; 2]> {
    let is_voltage = |title: &Title| {
        title.unit.as_deref().is_none_or(|unit| Role::Ocv.unit(unit).is_some())
            && !title.says("soc dod state depth capacity")
    };
    pair(titles, |title| if is_voltage(title) { -title.direction() } else { 0 })
}

/// The curve, and the capacity if the file is a test.
pub(crate) fn read_ocv(path: &Path) -> Result<Cell> {
    let config = DataConfig::default();
    let is_test = |titles: &[Title]| matches!(judge(titles, &config, Want::Battery), Verdict::Complete);
    let verdict = |titles: &[Title]| {
        if is_test(titles) || table_columns(titles).is_some() {
            return Verdict::Complete;
        }
        let found = [Role::Soc, Role::Ocv, Role::Time, Role::Current]
            .iter()
            .filter(|&&role| !best(titles, role).is_empty())
            .count();
        Verdict::Partial(
            found,
            format!(
                "has {}, where an OCV file needs `soc` and `ocv`, or the time, current and voltage of a slow test",
                listed(titles, 0..titles.len())
            ),
        )
    };
    let table = open(Input::Path(path), None, &verdict)?;
    let name = table.name.clone();
    match table_columns(&table.titles).filter(|_| !is_test(&table.titles)) {
        Some((role, soc, ocv)) => match branches(&table.titles) {
            Some([_, discharge]) => from_table(table, (role, soc, ocv)).and_then(|charge| {
                Cell::between(charge, from_table(open(Input::Path(path), None, &verdict)?, (role, soc, discharge))?)
            }),
            None => from_table(table, (role, soc, ocv)),
        },
        None => {
            from_test(&Stream::whole(LogTable::new(table, &config, Want::Battery, SAMPLED_ROWS)?, &config, false)?.1)
        }
    }
    .map(|cell| Cell {
        warnings: cell
            .warnings
            .iter()
            .map(|warning| Warning::new(Code::OcvFile, format!("{}: {}", shareable(path), warning.message)))
            .collect(),
        ..cell
    })
    .map_err(|error| input!("{name}: {error}"))
}

fn from_table(mut table: Table, (role, soc, ocv): (Role, usize, usize)) -> Result<Cell> {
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
        let values = [0, 1].map(|k| numbers[k].parse(fields.get([soc, ocv][k])));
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
    let spans = [0, 1].map(|k| range(points.iter().map(|point| point[k])));
    // With no header, the SOC is the column that comes nearer to zero.
    if table.header_line == 0 && spans[1].0 / spans[1].1 < spans[0].0 / spans[0].1 {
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
    let warnings = (skipped > 0)
        .then(|| Warning::new(Code::OcvFile, format!("{skipped} rows without an SOC or a voltage were left out")))
        .into_iter()
        .collect();
    Ok(Cell { ocv: Some(OcvCurve::from_table(points)?), warnings, ..Cell::default() })
}

/// The longest run in one direction, with any rests in it, as `[charge moved, volts]` under load.
fn longest_run(log: &Log, direction: f64) -> (Vec<[f64; 2]>, f64) {
    let time_s = &log.time_s;
    let voltage_v = &log.channels[0].voltage_v;
    let idle_a = 0.1 * log.current_a.iter().map(|current| current.abs()).sum::<f64>() / log.len() as f64;
    let mut best = (Vec::new(), 0.0);
    let mut run = Vec::<[f64; 2]>::new();
    let mut moved_as = 0.0;
    let mut loaded_s = 0.0;
    let charge = |run: &[[f64; 2]]| run.last().map_or(0.0, |point| point[0]);
    for k in 0..=log.len() {
        let current_a = log.current_a.get(k).map_or(f64::NEG_INFINITY, |current| direction * current);
        let before_a = if k > 0 { direction * log.current_a[k - 1] } else { 0.0 };
        if current_a < -idle_a || (before_a > idle_a && log.gaps.binary_search(&k).is_ok()) {
            if charge(&run) > charge(&best.0) {
                best = (run, loaded_s);
            }
            run = Vec::new();
            moved_as = 0.0;
            loaded_s = 0.0;
        } else if before_a > idle_a {
            moved_as += before_a * (time_s[k] - time_s[k - 1]);
            loaded_s += time_s[k] - time_s[k - 1];
        }
        if current_a > idle_a && !voltage_v[k].is_nan() {
            run.push([moved_as, voltage_v[k]]);
        }
    }
    best
}

fn from_test(log: &Log) -> Result<Cell> {
    require!(log.channels.len() == 1, "it has several voltage columns; keep one");
    require!(!log.sign_unknown, "it is not a slow discharge or charge: the voltage does not follow the charge");
    let moved = |(run, _): &(Vec<[f64; 2]>, f64)| run.last().map_or(0.0, |point| point[0]);
    let discharge = longest_run(log, 1.0);
    let charge = longest_run(log, -1.0);
    let discharges = moved(&discharge) >= 0.9 * moved(&charge);
    let chosen = if discharges { discharge } else { charge };
    let capacity_as = moved(&chosen);
    let (run, loaded_s) = chosen;
    require!(
        loaded_s >= 3000.0,
        "it is not a slow test: its longest discharge or charge lasts {loaded_s:.0} s, where C/20 takes 20 h"
    );
    let (low_v, high_v) = range(log.channels[0].voltage_v.iter().copied());
    let swing_v = (run[0][1] - run[run.len() - 1][1]).abs();
    require!(
        swing_v > 0.7 * (high_v - low_v),
        "it is not a slow test: no single discharge or charge covers its range of voltage"
    );

    let point = |samples: &[[f64; 2]]| {
        let [moved_as, volts] =
            [0, 1].map(|k| samples.iter().map(|sample| sample[k]).sum::<f64>() / samples.len() as f64);
        [if discharges { 1.0 - moved_as / capacity_as } else { moved_as / capacity_as }, volts]
    };
    let mut points = vec![point(&run[..1])];
    let mut rest = &run[1..];
    while let [first, .., _] = rest {
        let near = |sample: &&[f64; 2]| {
            sample[0] - first[0] <= SPACING * capacity_as && (sample[1] - first[1]).abs() <= 2.0 * SPACING * swing_v
        };
        let (group, after) = rest.split_at(rest[..rest.len() - 1].iter().take_while(near).count());
        points.push(point(group));
        rest = after;
    }
    points.push(point(&run[run.len() - 1..]));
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
