//! A calibrated model for PyBaMM's Thevenin model: each R and C as a formula of temperature, current and SOC.

use serde_json::{Value, json};

use super::pybamm::{argument, cell, function, interpolant, node};
use crate::error::Result;
use crate::model::mapped::{Knots, Resistance};
use crate::saved::{MappedCell, Model};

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

fn apply(kind: &str, of: Value) -> Value {
    let name = kind.to_lowercase();
    node(&format!("functions.{kind}"), &format!("function ({name})"), json!({ "function": name, "children": [of] }))
}

/// Constant beyond its knots.
fn of_soc(Knots(knots): &Knots, values: &[f64]) -> Value {
    let last = knots.len() - 1;
    let inner = knots.iter().zip(values).map(|(&soc, &value)| [soc, value]);
    let points: Vec<[f64; 2]> =
        [[knots[0] - 1.0, values[0]]].into_iter().chain(inner).chain([[knots[last] + 1.0, values[last]]]).collect();
    interpolant("of SOC", &points, "soc")
}

/// The logarithm of Arrhenius' factor for 1 kJ/mol.
fn arrhenius(cell: MappedCell) -> Value {
    let per_kelvin = crate::model::mapped::arrhenius(1.0 - 273.15, f64::INFINITY);
    let own = combine("/", number(per_kelvin), combine("+", argument("temperature"), number(273.15)));
    combine("+", own, number(-per_kelvin / (cell.maps.reference_c + 273.15)))
}

fn ohms(cell: MappedCell, own: &Resistance) -> Value {
    let (maps, [coldest_c, warmest_c]) = (cell.maps, cell.maps.temperature_range_c);
    let mut ln_ohm = of_soc(&maps.fine_knots, &own.ln_ohm);
    if maps.depends_on_temperature() {
        let temperatures_c = (-1..=41).map(|k| coldest_c + (warmest_c - coldest_c).max(1.0) * f64::from(k) / 40.0);
        let bend: Vec<[f64; 2]> =
            temperatures_c.map(|celsius| [celsius, own.bend * maps.basis(0.5, celsius, 0.0).bend]).collect();
        let line = combine("*", of_soc(&maps.coarse_knots, &own.activation_kj_mol), arrhenius(cell));
        ln_ohm = combine("+", combine("+", ln_ohm, line), interpolant("bend", &bend, "temperature"));
    }
    let square = combine("*", argument("current"), argument("current"));
    let size_above = |least_a: f64| apply("Sqrt", combine("+", square.clone(), number(least_a * least_a)));
    if maps.depends_on_current() {
        let side = combine("/", argument("current"), size_above(maps.turning_a));
        ln_ohm = combine("+", ln_ohm, combine("*", of_soc(&maps.coarse_knots, &own.asymmetry), side));
    }
    let small_signal = apply("Exp", ln_ohm);
    if own.saturation <= 0.0 {
        return small_signal;
    }
    // `c |i|`, kept just above zero.
    let drive = combine("*", number(own.saturation.sqrt() / maps.saturation_v), size_above(1e-6 * cell.capacity_ah));
    combine("/", apply("Arcsinh", combine("*", drive.clone(), small_signal)), drive)
}

/// The cell is held at this temperature, until the user gives it a thermal model of their own.
pub(super) fn parameters(model: &Model, mapped: MappedCell, soc0: f64, temperature_c: f64) -> Result<String> {
    const ARGUMENTS: [&str; 3] = ["temperature", "current", "soc"];
    let branches = mapped.branches(0.5, temperature_c, 0.0);
    let mut document = cell(model, soc0, branches.len() - 1)?;
    for key in ["Initial temperature [K]", "Ambient temperature [K]"] {
        document[key] = json!(temperature_c + 273.15);
    }
    document["Cell thermal mass [J/K]"] = json!(1e12);
    for (k, branch) in branches.iter().enumerate() {
        let is_here = |tau_s: f64| tau_s.total_cmp(&branch.tau_s).is_eq();
        let own = mapped.maps.resistances.iter().filter(|own| is_here(own.tau_s)).map(|own| ohms(mapped, own));
        let resistance = own.reduce(|sum, more| combine("+", sum, more)).unwrap_or(number(0.0));
        let mut set = |name: String, body: Value| document[&name] = function(&name, &ARGUMENTS, body);
        set(format!("R{k} [Ohm]"), resistance.clone());
        if k > 0 {
            set(format!("C{k} [F]"), combine("/", number(branch.tau_s), resistance));
        }
    }
    Ok(format!("{document}\n"))
}
