//! Extracting the name from a title that a program has composed from labels, from a path of keys, or from settings.

use super::units::is_unit;
use super::vocabulary::is_among;

/// Labels whose values say what is measured, if the name before them does not. Other labels say where it is measured.
const NAMING_LABELS: &str = "name field metric entity_id topic signal quantity measurement";
/// Keys that only wrap a message's readings.
const WRAPPERS: &str =
    "payload data fields tags attributes message msg body telemetry values readings measurements state status reported";

/// A title as a person would write it.
pub(super) fn plain_name(title: &str) -> String {
    from_labels(title).or_else(|| from_vesc_settings(title)).unwrap_or_else(|| as_element(without_wrappers(title)))
}

/// Grafana and Prometheus write `voltage {host="pi", cell="3"}` or `bms.mean {host: pi}`.
fn from_labels(title: &str) -> Option<String> {
    let (before, rest) = title.split_once('{')?;
    let (labels, after) = rest.rsplit_once('}')?;
    let may_be_unit = is_unit(labels) || labels.ends_with(['A', 'V']) || labels.contains('/');
    if may_be_unit && !labels.contains(['=', ':']) {
        return None;
    }
    let mut name = format!("{before}{after}").trim().to_owned();
    let mut unit = None;
    // Home Assistant's measurements in InfluxDB are named by their unit: `mA.mean {entity_id: bms_current}`.
    if let Some(measurement) =
        name.split(['.', ' ']).next().filter(|first| is_unit(first) && labels.contains("entity_id"))
    {
        unit = Some(measurement.to_owned());
        name.clear();
    }
    let is_named = ["curr", "amp", "volt", "power", "temp"].iter().any(|start| name.to_lowercase().contains(start));
    for (key, value) in labels.split(',').filter_map(|label| label.split_once(['=', ':'])) {
        let key = key.trim_matches([' ', '_', '"']).to_lowercase();
        let value = value.trim_matches([' ', '"', '\'']);
        if key.starts_with("unit") && is_unit(value) {
            unit = Some(value.to_owned());
        } else if key.starts_with("cell") && value.parse::<u32>().is_ok() {
            name = format!("cell {value} {name}");
        } else if !is_named && is_among(&key, NAMING_LABELS) {
            name = format!("{} {name}", without_wrappers(value));
        }
    }
    Some(unit.map_or_else(|| name.trim().to_owned(), |unit| format!("{name} ({unit})")))
}

/// VESC Express writes `key:name:unit:precision:is_relative:is_timestamp`.
fn from_vesc_settings(title: &str) -> Option<String> {
    let [_, name, unit, _, "0" | "1", "0" | "1"] = title.split(':').collect::<Vec<_>>()[..] else { return None };
    Some(format!("{name} ({unit})"))
}

/// Rewrites an element of an array in the singular, with its unit last: `cells_mv.3` becomes `cell.3 mv`.
fn as_element(path: String) -> String {
    let is_index = |key: &str| key.parse::<u32>().is_ok();
    if !path.split('.').skip(1).any(is_index) {
        return path;
    }
    let path = path.replace("ells", "ell").replace("oltages", "oltage");
    let Some((array, index)) = path.rsplit_once('.').filter(|(_, index)| is_index(index)) else { return path };
    match array.rsplit_once('_').filter(|(_, unit)| is_unit(unit)) {
        Some((name, unit)) => format!("{name}.{index} {unit}"),
        None => path,
    }
}

/// `payload.state.voltage` is a voltage, and so is ESPHome's topic `bms/voltage/state`.
fn without_wrappers(title: &str) -> String {
    let is_topic = title.matches('/').count() > 1;
    let path = title.strip_suffix("/state").filter(|_| is_topic).unwrap_or(title);
    let is_wrapper =
        |key: &&str| key.strip_suffix(['.', '/']).is_some_and(|key| is_among(&key.to_lowercase(), WRAPPERS));
    path.split_inclusive(['.', '/']).filter(|key| !is_wrapper(key)).collect()
}
