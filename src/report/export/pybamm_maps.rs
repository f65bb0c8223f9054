//! A calibrated model for PyBaMM's Thevenin model: each R and C as a formula of temperature, current and SOC.

use serde_json::{Value, json};

use super::pybamm::{self, argument, function, interpolant, node};
use crate::error::Result;
use crate::model::arrhenius;
use crate::model::open::terms::{AnyTerm, Resistance};
use crate::model::open::{Branch, Cell, Map, Spline};
use crate::saved::Model;

/// The spacing in SOC of a table of a branch's values.
const SOC_STEP: f64 = 0.005;
/// The spacing in temperature of such a table.
const STEP_K: f64 = 1.0;
/// Such a table extends this far beyond the logs' temperatures.
const BEYOND_K: f64 = 30.0;
/// The smallest resistance of a branch. It has no effect on the voltage, and keeps the capacitance finite.
const MIN_OHM: f64 = 1e-12;

fn number(value: f64) -> Value {
    node("scalar.Scalar", &value.to_string(), json!({ "value": value }))
}

fn combine(sign: &str, left: Value, right: Value) -> Value {
    let kind = match sign {
        "+" => "Addition",
        "*" => "Multiplication",
        _ => "Division",
    };
    node(&format!("binary_operators.{kind}"), sign, json!({ "children": [left, right] }))
}

fn apply(kind: &str, operand: Value) -> Value {
    let name = kind.to_lowercase();
    node(
        &format!("functions.{kind}"),
        &format!("function ({name})"),
        json!({ "function": name, "children": [operand] }),
    )
}

/// A spline of the SOC as a PyBaMM interpolant, which is constant beyond the knots.
fn soc_interpolant(Spline { soc: knots, values }: &Spline) -> Value {
    let Some(last) = knots.len().checked_sub(1) else { return number(values[0]) };
    let inner = knots.iter().zip(values).map(|(&soc, &value)| [soc, value]);
    let points: Vec<[f64; 2]> =
        [[knots[0] - 1.0, values[0]]].into_iter().chain(inner).chain([[knots[last] + 1.0, values[last]]]).collect();
    interpolant("of SOC", &points, "soc")
}

/// The logarithm of Arrhenius' factor for 1 kJ/mol.
fn arrhenius_exponent(reference_c: f64) -> Value {
    let per_kelvin = arrhenius(1.0 - 273.15, f64::INFINITY);
    let at_temperature = combine("/", number(per_kelvin), combine("+", argument("temperature"), number(273.15)));
    combine("+", at_temperature, number(-per_kelvin / (reference_c + 273.15)))
}

/// Adds the logarithm of a map's temperature factor to `exponent`. If `exponent` is the logarithm of the map's level,
/// the result is the logarithm of its value.
fn with_temperature(cell: Cell, map: &Map, mut exponent: Value) -> Value {
    if let Some(energy) = map.activation_kj_mol.as_ref().filter(|_| map.depends_on_temperature()) {
        let [coldest_c, warmest_c] = cell.model.temperature_range_c;
        let bend = map.bend.as_ref().map_or(0.0, |bend| bend.values[0]);
        let temperatures_c = (-1..=41).map(|k| coldest_c + (warmest_c - coldest_c).max(1.0) * f64::from(k) / 40.0);
        let points: Vec<[f64; 2]> =
            temperatures_c.map(|celsius| [celsius, bend * cell.model.thermal(celsius).bend]).collect();
        let line = combine("*", soc_interpolant(energy), arrhenius_exponent(cell.model.reference_c));
        exponent = combine("+", combine("+", exponent, line), interpolant("bend", &points, "temperature"));
    }
    exponent
}

/// The equation of a [`Resistance`]: its settled drop over the current.
fn chord_ohm(cell: Cell, term: &Resistance, [ohms, asymmetry, saturation]: &[Map; 3]) -> Value {
    let is_zero = |map: &Map| map.level.values.iter().all(|value| value.abs() <= 0.0);
    let linear_value = |map: &Map| match map.depends_on_temperature() {
        true => combine("*", soc_interpolant(&map.level), apply("Exp", with_temperature(cell, map, number(0.0)))),
        false => soc_interpolant(&map.level),
    };
    let square = combine("*", argument("current"), argument("current"));
    let smooth_abs_current = |floor_a: f64| apply("Sqrt", combine("+", square.clone(), number(floor_a * floor_a)));

    let mut ln_ohm = with_temperature(cell, ohms, soc_interpolant(&ohms.level));
    if !is_zero(asymmetry) {
        let side = combine("/", argument("current"), smooth_abs_current(term.turning_a));
        ln_ohm = combine("+", ln_ohm, combine("*", linear_value(asymmetry), side));
    }
    let small_signal = apply("Exp", ln_ohm);
    if is_zero(saturation) {
        return small_signal;
    }
    // `c |i|`, kept just above zero.
    let root = apply("Sqrt", combine("+", linear_value(saturation), number(f64::MIN_POSITIVE.sqrt())));
    let drive =
        combine("*", combine("/", root, number(term.saturation_v)), smooth_abs_current(1e-6 * cell.capacity_ah));
    combine("/", apply("Arcsinh", combine("*", drive.clone(), small_signal)), drive)
}

/// A positive value of any other term, as a table of the SOC times one of the temperature.
fn tabulated(cell: Cell, value: impl Fn(f64, f64) -> f64) -> Value {
    let model = cell.model;
    let socs: Vec<f64> = (0..=(1.0 / SOC_STEP) as u32).map(|k| f64::from(k) * SOC_STEP).collect();
    let by_soc = soc_interpolant(&Spline::interpolating(&socs, |soc| value(soc, model.reference_c)));
    if !model.depends_on_temperature() {
        return by_soc;
    }
    let [coldest_c, warmest_c] = model.temperature_range_c;
    let steps = ((warmest_c - coldest_c + 2.0 * BEYOND_K) / STEP_K).min(1000.0) as u32;
    let factor = |celsius: f64| value(model.middle_soc(), celsius) / value(model.middle_soc(), model.reference_c);
    let temperatures_c = (0..=steps).map(|k| coldest_c - BEYOND_K + f64::from(k) * STEP_K);
    let points: Vec<[f64; 2]> = temperatures_c.map(|celsius| [celsius, factor(celsius)]).collect();
    combine("*", by_soc, interpolant("of temperature", &points, "temperature"))
}

/// The formulas of each branch's resistance and time constant. A series resistance has no time constant.
fn formulas(cell: Cell) -> Vec<(Value, Option<Value>)> {
    let nominal_branches = cell.branches_by_term(cell.model.middle_soc(), cell.model.reference_c, 0.0);
    let mut formulas = Vec::new();
    for (k, (entry, branches)) in cell.model.terms.iter().zip(nominal_branches).enumerate() {
        if let (AnyTerm::Resistance(term), Ok(maps)) = (&entry.term, entry.parameters[..].try_into()) {
            formulas.push((chord_ohm(cell, term, maps), (term.tau_s > 0.0).then(|| number(term.tau_s))));
            continue;
        }
        for (j, branch) in branches.iter().enumerate() {
            let at = |soc: f64, celsius: f64| -> Branch { cell.branches_by_term(soc, celsius, 0.0)[k][j] };
            let ohms = tabulated(cell, |soc, celsius| at(soc, celsius).ohms.max(MIN_OHM));
            formulas.push((ohms, (branch.tau_s > 0.0).then(|| tabulated(cell, |soc, celsius| at(soc, celsius).tau_s))));
        }
    }
    formulas
}

/// The file, and its number of RC branches. The cell is held at this temperature, until the user gives it a thermal model.
pub(super) fn parameters(model: &Model, cell: Cell, soc0: f64, temperature_c: f64) -> Result<(String, usize)> {
    const ARGUMENTS: [&str; 3] = ["temperature", "current", "soc"];
    let (instant, pairs): (Vec<_>, Vec<_>) = formulas(cell).into_iter().partition(|(_, tau_s)| tau_s.is_none());
    let count = pairs.len();
    let mut document = pybamm::cell(model, soc0, count)?;
    for key in ["Initial temperature [K]", "Ambient temperature [K]"] {
        document[key] = json!(temperature_c + 273.15);
    }
    document["Cell thermal mass [J/K]"] = json!(1e12);
    let mut set = |name: String, body: Value| document[&name] = function(&name, &ARGUMENTS, body);
    let series_ohm = instant.into_iter().map(|(ohms, _)| ohms).reduce(|sum, term| combine("+", sum, term));
    set("R0 [Ohm]".to_owned(), series_ohm.unwrap_or(number(0.0)));
    for (k, (ohms, tau_s)) in (1..).zip(pairs) {
        set(format!("R{k} [Ohm]"), ohms.clone());
        set(format!("C{k} [F]"), combine("/", tau_s.unwrap_or_default(), ohms));
    }
    Ok((format!("{document}\n"), count))
}
