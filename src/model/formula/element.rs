//! A formula with the declarations of its parameters, as an element.

use std::collections::BTreeMap;

use num_complex::Complex64;
use num_dual::Dual64;
use serde::{Deserialize, Serialize};

use super::declaration::{Declarations, WIDE_BOUNDS};
use super::expression::Expression;
use crate::error::{Result, input, require, suggest};
use crate::model::{Impedance, Kind, Magnitudes, Parameter, Phasor, Real};

const MAX_PARAMETERS: usize = 16;
/// Each later time constant of a formula starts this many times slower. Equal ones would never part.
const STAGGER: f64 = 5.0;
/// The ratio of two trial starts. A relaxation is wider than this, so none is stepped over.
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
    /// For each of its names, the place among the parameters; or `None` for `s`.
    places: Vec<Option<usize>>,
    /// Of the parameters, in the order in which they appear.
    names: Vec<String>,
    declarations: Declarations,
}

impl Formula {
    pub(in crate::model) fn compile(&self) -> Result<FormulaElement> {
        let impedance = Expression::parse(&self.impedance).map_err(|error| input!("`impedance`: {error}"))?;
        let names: Vec<String> = impedance.names.iter().filter(|&name| name != "s").cloned().collect();
        names.iter().try_for_each(|name| self.check_parameter(name))?;
        if let Some(unused) = self.parameters.keys().find(|name| !names.contains(name)) {
            return Err(input!("`{unused}` is no parameter of the impedance; remove it from `parameters`"));
        }
        require!((1..=MAX_PARAMETERS).contains(&names.len()), "it must have from 1 to {MAX_PARAMETERS} parameters");
        let places = impedance.names.iter().map(|name| names.iter().position(|other| other == name)).collect();
        Ok(FormulaElement { impedance, places, names, declarations: self.parameters.clone() })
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
    /// the log's band. There the sensitivity `|dZ / d ln p|` at `omega = 1 / tau` is nearest to the element's resistance.
    fn sensitive_start(&self, parameters: &[Parameter], k: usize, magnitudes: &Magnitudes) -> Option<f64> {
        let s = Phasor::constant(Complex64::new(0.0, magnitudes.tau_s.recip()));
        let mismatch = |trial: f64| {
            let mut values: Vec<Phasor<Dual64>> = parameters.iter().map(|parameter| parameter.start.into()).collect();
            values[k] = Phasor::real(Dual64::new(trial, trial));
            let impedance = self.impedance(&values, s);
            let sensitivity_ohm = impedance.re.eps.hypot(impedance.im.eps);
            (sensitivity_ohm / magnitudes.resistance_ohm).ln().abs()
        };
        let [lowest, highest] = WIDE_BOUNDS;
        std::iter::successors(Some(lowest), |trial| Some(trial * TRIAL_RATIO))
            .take_while(|&trial| trial < highest)
            .map(|trial| (trial, mismatch(trial)))
            .filter(|(_, mismatch)| mismatch.is_finite())
            .min_by(|a, b| a.1.total_cmp(&b.1))
            .map(|(trial, _)| trial)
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
            if !self.declarations[name].has_size(&self.declarations)
                && let Some(start) = self.sensitive_start(&parameters, k, magnitudes)
            {
                parameters[k].start = start;
            }
        }
        parameters
    }

    fn impedance<D: Real>(&self, parameters: &[Phasor<D>], s: Phasor<D>) -> Phasor<D> {
        self.impedance.value(|name| self.places[name].map_or(s, |place| parameters[place]))
    }
}
