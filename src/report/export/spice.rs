//! A SPICE subcircuit of the whole cell, in ngspice's dialect.

use super::reduction::Reduction;
use crate::error::Result;
use crate::saved::{Model, Thevenin};

pub(super) fn subcircuit(model: &Model, circuit: &Thevenin, reduction: Reduction, soc0: f64) -> Result<String> {
    let curve: Vec<String> =
        model.corrected_ocv()?.points().iter().map(|[soc, volts]| format!("+ {soc:e}, {volts:e}")).collect();
    let mut lines = vec![
        format!("* ecmfit: {}, as {reduction}.", model.circuit.split_whitespace().collect::<String>()),
        "* Use: X1 plus minus ecmfit soc0=0.5, and `uic` in .tran to start from rest.".to_owned(),
        format!(".subckt ecmfit pos neg params: soc0={soc0:e}"),
        "* The voltage of node `used` is the share of the capacity that has been taken out.".to_owned(),
        format!("Bcount 0 used I=i(Vsense)/{:e}", 3600.0 * model.capacity_ah),
        "Ccount used 0 1 ic=0".to_owned(),
        "Rcount used 0 1e12".to_owned(),
        format!("Bocv ocv neg V=pwl({{soc0}}-v(used),\n{})", curve.join(",\n")),
        "Vsense ocv n0 0".to_owned(),
    ];
    for (k, &(resistance, tau)) in circuit.branches.iter().enumerate() {
        lines.push(format!("R{} n{k} n{0} {resistance:e}", k + 1));
        lines.push(format!("C{} n{k} n{0} {:e} ic=0", k + 1, tau / resistance));
    }
    // SPICE replaces a resistance of zero by a milliohm.
    lines.push(format!("R0 n{} pos {:e}", circuit.branches.len(), circuit.series_ohm.max(1e-9)));
    lines.push(".ends ecmfit\n".to_owned());
    Ok(lines.join("\n"))
}
