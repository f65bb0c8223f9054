//! A parameter set for PyBaMM's Thevenin model, as `ParameterValues.from_json` reads it.

use serde_json::{Value, json};

use crate::error::Result;
use crate::numeric::range;
use crate::saved::{Model, Thevenin};

/// A node of PyBaMM's expression tree, in the form that its own `to_json` writes. Plain lists do not load.
pub(super) fn node(kind: &str, name: &str, mut fields: Value) -> Value {
    fields["$type"] = json!(format!("pybamm.expression_tree.{kind}"));
    fields["name"] = json!(name);
    fields["domains"] = json!({ "primary": [], "secondary": [], "tertiary": [], "quaternary": [] });
    fields
}

pub(super) fn argument(name: &str) -> Value {
    node("parameter.Parameter", name, json!({}))
}

pub(super) fn interpolant(name: &str, points: &[[f64; 2]], variable: &str) -> Value {
    let column = |k: usize| points.iter().map(|point| point[k]).collect::<Vec<_>>();
    let fields = json!({
        "x": [column(0)], "y": column(1), "interpolator": "linear", "extrapolate": true, "_num_derivatives": 0, "children": [argument(variable)],
    });
    node("interpolant.Interpolant", name, fields)
}

pub(super) fn function(name: &str, arguments: &[&str], body: Value) -> Value {
    node(
        "operations.serialise.ExpressionFunctionParameter",
        name,
        json!({ "func_name": "table", "func_args": arguments, "children": [body] }),
    )
}

/// A function of `arguments` that interpolates a table of SOC.
fn table(name: &str, arguments: &[&str], points: &[[f64; 2]]) -> Value {
    function(name, arguments, interpolant(name, points, "soc"))
}

/// The parameter set without the resistors and the capacitors, for a model with this number of RC pairs.
pub(super) fn cell(model: &Model, soc0: f64, pairs: usize) -> Result<Value> {
    let ocv = model.corrected_ocv()?;
    let [low, high] = ocv.soc_range();
    let mut curve: Vec<[f64; 2]> = Vec::new();
    if low > 1e-6 {
        curve.push([0.0, ocv.voltage_v(0.0)]);
    }
    curve.extend(ocv.points().iter().copied());
    if high < 1.0 - 1e-6 {
        curve.push([1.0, ocv.voltage_v(1.0)]);
    }
    let (min_v, max_v) = range(curve.iter().map(|point| point[1]));
    let mut document = json!({
        // PyBaMM stops at once at exactly 0 or 1.
        "Initial SoC": soc0.clamp(1e-6, 1.0 - 1e-6),
        "Cell capacity [A.h]": model.capacity_ah,
        "Nominal cell capacity [A.h]": model.capacity_ah,
        "Current function [A]": model.capacity_ah,
        "Open-circuit voltage [V]": table("Open-circuit voltage [V]", &["soc"], &curve),
        // A fit knows neither the cut-offs nor any thermal value. These values are chosen not to interfere.
        "Lower voltage cut-off [V]": 0.5 * min_v,
        "Upper voltage cut-off [V]": 1.5 * max_v,
        "Initial temperature [K]": 298.15,
        "Ambient temperature [K]": 298.15,
        "Cell thermal mass [J/K]": 1000.0,
        "Cell-jig heat transfer coefficient [W/K]": 10.0,
        "Jig thermal mass [J/K]": 500.0,
        "Jig-air heat transfer coefficient [W/K]": 10.0,
        "Entropic change [V/K]": 0.0,
    });
    for k in 1..=pairs {
        document[format!("Element-{k} initial overpotential [V]")] = json!(0.0);
    }
    Ok(document)
}

/// The parameter file. `circuits` has one Thevenin circuit for each of the model's `points`.
pub(super) fn parameters(model: &Model, points: &[usize], circuits: &[Thevenin], soc0: f64) -> Result<String> {
    let mut document = cell(model, soc0, circuits[0].branches.len())?;
    let mut set = |name: String, value: &dyn Fn(&Thevenin) -> f64| {
        let inner = points.iter().zip(circuits).map(|(&point, circuit)| [model.points[point].soc(), value(circuit)]);
        // Points at SOC -1 and 2 hold the value constant beyond the fitted range.
        let held: Vec<[f64; 2]> = [[-1.0, value(&circuits[0])]]
            .into_iter()
            .chain(inner)
            .chain([[2.0, value(&circuits[circuits.len() - 1])]])
            .collect();
        document[&name] = if circuits.len() == 1 {
            json!(held[0][1])
        } else {
            table(&name, &["temperature", "current", "soc"], &held)
        };
    };
    set("R0 [Ohm]".to_owned(), &|circuit| circuit.series_ohm);
    for k in 0..circuits[0].branches.len() {
        set(format!("R{} [Ohm]", k + 1), &|circuit| circuit.branches[k].0);
        set(format!("C{} [F]", k + 1), &|circuit| circuit.branches[k].1 / circuit.branches[k].0);
    }
    Ok(format!("{document:#}\n"))
}
