//! Reads a file of measured grid frequency against time.

use std::path::Path;

use super::log_table::SAMPLED_ROWS;
use crate::data::DataConfig;
use crate::data::read::formats::source::{Input, shareable};
use crate::data::read::table::columns::{column, only};
use crate::data::read::table::header::Verdict;
use crate::data::read::table::names::best;
use crate::data::read::table::open::open;
use crate::data::read::table::rows::{Batch, Rows, Wanted};
use crate::data::read::table::time_unit::{Evidence, settle};
use crate::data::read::table::title::{Title, listed};
use crate::data::read::table::units::Role;
use crate::data::read::tally::Repairs;
use crate::error::{Code, Result, Warning, input, require};

/// Returns the times in s, the frequencies in Hz, and a warning if rows were left out. A row that lacks a time or a
/// frequency is left out, so that the value before it holds.
pub(crate) fn read_frequency(path: &Path) -> Result<(Vec<f64>, Vec<f64>, Option<Warning>)> {
    let count_columns =
        |titles: &[Title]| [Role::Time, Role::Frequency].iter().filter(|&&role| !best(titles, role).is_empty()).count();
    let judge = |titles: &[Title]| match count_columns(titles) {
        2 => Verdict::Complete,
        count => Verdict::Partial(
            count,
            format!(
                "has {}, where a frequency file needs `time_s` and `frequency_hz`",
                listed(titles, 0..titles.len())
            ),
        ),
    };
    let mut table = open(Input::Path(path), None, &judge)?;
    let name = table.name.clone();
    let titles = &table.titles;
    let pick = |role: Role, what: &str| column(titles, only(titles, &best(titles, role), what)?, role, what, &None);
    let columns = pick(Role::Time, "time").and_then(|time| Ok((time, pick(Role::Frequency, "frequency")?)));
    let (mut time, frequency) =
        columns.map_err(|_| input!("{name}: it needs one column of time, and one of frequency in Hz"))?;
    let wanted = Wanted { time: &time, wall_clock: None, values: vec![frequency.clone()], mode: None, batteries: None };
    let sample = table.sample(SAMPLED_ROWS)?;
    let mut rows = Rows::new(table, &sample, wanted, &DataConfig::default());
    let mut batch = Batch::default();
    rows.read(&mut batch, usize::MAX, &mut Repairs::default())?;
    if rows.clock_kind().is_some() {
        time.unit = Role::Time.si();
    } else {
        let evidence = Evidence {
            rows: &batch,
            is_wall_clock_numeric: false,
            has_physics: false,
            is_flagged: false,
            has_flags: false,
        };
        settle(&mut time, &evidence)?;
    }
    let pairs = batch.time.iter().zip(&batch.values[0]).filter(|(time, hz)| !time.is_nan() && **hz > 0.0);
    let (time_s, frequency_hz): (Vec<f64>, Vec<f64>) =
        pairs.map(|(&value, &hz)| (time.unit.to_si(value), frequency.unit.to_si(hz))).unzip();
    require!(time_s.len() >= 2, "{name}: too few rows");
    let left_out = rows.count - time_s.len();
    let warning = (left_out > 0).then(|| {
        let name = shareable(path);
        Warning::new(
            Code::FrequencyFile,
            format!("{name}: {left_out} rows without a time or a frequency were left out"),
        )
    });
    Ok((time_s, frequency_hz, warning))
}
