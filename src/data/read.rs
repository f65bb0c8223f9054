//! Reading clean CSV files.

use std::path::Path;

use super::config::Discharge;
use super::{DataConfig, Log, OcvCurve};
use crate::error::{Result, input, require};

pub(crate) fn read_text(path: &Path) -> Result<String> {
    std::fs::read_to_string(path).map_err(|error| input!("cannot read {}: {error}", path.display()))
}

fn read_columns(path: &Path, names: &[&str]) -> Result<Vec<Vec<f64>>> {
    let (text, file) = (read_text(path)?, path.display());
    let mut reader = csv::ReaderBuilder::new().trim(csv::Trim::All).from_reader(text.as_bytes());
    let header = reader.headers().map_err(|error| input!("{file}: {error}"))?.clone();
    let find = |name: &&str| {
        header.iter().position(|title| title == *name).ok_or_else(|| input!("{file} has no column `{name}`"))
    };
    let places = names.iter().map(find).collect::<Result<Vec<_>>>()?;
    let mut columns = vec![Vec::new(); names.len()];
    for (row, record) in reader.records().enumerate() {
        let record = record.map_err(|error| input!("{file}: {error}"))?;
        for ((column, &place), name) in columns.iter_mut().zip(&places).zip(names) {
            let value = record[place].parse::<f64>().ok().filter(|value| value.is_finite());
            column.push(value.ok_or_else(|| {
                input!("{file}, line {}, column `{name}`: `{}` is not a number", row + 2, &record[place])
            })?);
        }
    }
    require!(columns[0].len() >= 2, "{file}: too few rows");
    Ok(columns)
}

pub(crate) fn read_log(path: &Path, config: &DataConfig) -> Result<Log> {
    let mut names = vec!["time_s", "current_a", "voltage_v"];
    names.extend([&config.soc_column, &config.weight_column].into_iter().flatten().map(String::as_str));
    let mut columns = read_columns(path, &names)?.into_iter();
    let mut next = || columns.next().unwrap_or_default();
    let mut log = Log::new(next(), next(), next()).map_err(|error| input!("{}: {error}", path.display()))?;
    log.soc = config.soc_column.as_ref().map(|_| next());
    log.weight = config.weight_column.as_ref().map(|_| next());
    require!(log.weight.iter().flatten().all(|&weight| weight >= 0.0), "{}: a weight is negative", path.display());
    if config.discharge == Some(Discharge::Negative) {
        log.current_a.iter_mut().for_each(|current| *current = -*current);
    }
    log.select(config.from_s.map_or(0.0, |from| from.0), config.until_s.map_or(f64::INFINITY, |until| until.0))
}

pub(crate) fn read_ocv(path: &Path) -> Result<(OcvCurve, Option<f64>)> {
    let columns = read_columns(path, &["soc", "ocv_v"])?;
    let points = columns[0].iter().zip(&columns[1]).map(|(&soc, &volts)| [soc, volts]).collect();
    Ok((OcvCurve::from_table(points).map_err(|error| input!("{}: {error}", path.display()))?, None))
}

/// Times and grid frequencies.
pub(crate) fn read_frequency(path: &Path) -> Result<(Vec<f64>, Vec<f64>)> {
    let mut columns = read_columns(path, &["time_s", "frequency_hz"])?;
    Ok((columns.remove(0), columns.remove(0)))
}
