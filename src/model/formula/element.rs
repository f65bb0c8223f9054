//! A linear element whose impedance the user writes as a formula in `[elements]`.

use std::collections::BTreeMap;

use num_complex::Complex64;
use num_dual::Dual64;
use serde::{Deserialize, Serialize};

use super::declaration::{Declarations, WIDE_BOUNDS};
use super::expression::Expression;
use crate::error::{Result, input, require, suggest};
use crate::model::{Impedance, Kind, Magnitudes, Parameter, Phasor, Real};

const MAX_PARAMETERS: usize = 16;
/// The ratio of the starting values of a formula's successive time constants. A solver would never separate equal ones.
const STAGGER: f64 = 5.0;
/// The ratio of neighbouring trial values in the search for a start. A relaxation is wider than this, so none is
/// stepped over.
const TRIAL_RATIO: f64 = 3.0;

/// The `[elements]` section, by symbol.
pub(crate) type Formulas = BTreeMap<String, Formula>;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Formula {
    impedance: String,
    parameters: Declarations,
}

pub(crate) struct FormulaElement {
    impedance: Expression,
    /// For each name in the expression, its index among the parameters; or `None` for `s`.
    parameter_indices: Vec<Option<usize>>,
    /// The parameters' names, in the order in which they appear in the formula.
    names: Vec<String>,
    declarations: Declarations,
}

impl Formula {
    pub(in crate::model) fn compile(&self) -> Result<FormulaElement> {
        let impedance = Expression::parse(&self.impedance).map_err(|error| input!("`impedance`: {error}"))?;
        let names: Vec<String> = impedance.names.iter().filter(|&name| name != "s").cloned().collect();
        for name in &names {
            self.check_parameter(name)?;
        }
        if let Some(unused) = self.parameters.keys().find(|name| !names.contains(name)) {
            return Err(input!("`{unused}` is no parameter of the impedance; remove it from `parameters`"));
        }
        require!((1..=MAX_PARAMETERS).contains(&names.len()), "it must have from 1 to {MAX_PARAMETERS} parameters");
        let parameter_indices =
            impedance.names.iter().map(|name| names.iter().position(|other| other == name)).collect();
        Ok(FormulaElement { impedance, parameter_indices, names, declarations: self.parameters.clone() })
    }

    fn check_parameter(&self, name: &str) -> Result<()> {
        let declaration = self.parameters.get(name).ok_or_else(|| {
            if ["j", "i", "w", "omega", "f"].contains(&name) {
                return input!("`{name}` is not among its `parameters`; the variable is `s`, which stands for j omega");
            }
            let known = self.parameters.keys().map(String::as_str);
            input!("`{name}` is not among its `parameters`, which give each a unit{}", suggest(name, known))
        })?;
        declaration.check(name, &self.parameters)
    }
}

impl FormulaElement {
    /// A start for parameter `k`, whose unit says nothing of its size: the value at which it shapes the impedance in
    /// the log's band.
    ///
    /// A grid search finds the value at which the sensitivity `|dZ / d ln p|` at `omega = 1 / tau` is nearest to the
    /// element's resistance, in the logarithm.
    fn sensitive_start(&self, parameters: &[Parameter], k: usize, magnitudes: &Magnitudes) -> Option<f64> {
        let s = Phasor::constant(Complex64::new(0.0, magnitudes.tau_s.recip()));
        let mismatch = |trial: f64| {
            let mut values: Vec<Phasor<Dual64>> = parameters.iter().map(|parameter| parameter.start.into()).collect();
            // Seeding with `dp / d ln p = p` gives the derivative by the logarithm.
            values[k] = Phasor::real(Dual64::new(trial, trial));
            let impedance = self.impedance(&values, s);
            let sensitivity_ohm = impedance.re.eps.hypot(impedance.im.eps);
            (sensitivity_ohm / magnitudes.resistance_ohm).ln().abs()
        };
        let [lowest, highest] = WIDE_BOUNDS;
        let mut best_start = None;
        let mut least_mismatch = f64::INFINITY;
        let mut trial = lowest;
        while trial < highest {
            let trial_mismatch = mismatch(trial);
            if trial_mismatch < least_mismatch {
                best_start = Some(trial);
                least_mismatch = trial_mismatch;
            }
            trial *= TRIAL_RATIO;
        }
        best_start
    }
}

impl Impedance for FormulaElement {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        let mut staggered = *magnitudes;
        let mut parameters = Vec::new();
        for name in &self.names {
            let declaration = &self.declarations[name];
            let mut parameter = declaration.parameter(name, magnitudes, &self.declarations);
            if parameter.kind == Kind::TimeConstant {
                parameter = declaration.parameter(name, &staggered, &self.declarations);
                staggered.tau_s *= STAGGER;
            }
            parameters.push(parameter);
        }
        for (k, name) in self.names.iter().enumerate() {
            if !self.declarations[name].has_known_magnitude(&self.declarations)
                && let Some(start) = self.sensitive_start(&parameters, k, magnitudes)
            {
                parameters[k].start = start;
            }
        }
        parameters
    }

    fn impedance<D: Real>(&self, parameters: &[Phasor<D>], s: Phasor<D>) -> Phasor<D> {
        self.impedance.value(|name| match self.parameter_indices[name] {
            Some(index) => parameters[index],
            None => s,
        })
    }
}
