//! A formula with the units of its parameters, as an element.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, PoisonError};

use serde::{Deserialize, Serialize};

use super::expression::Expression;
use crate::error::{Result, input, require, suggest};
use crate::model::{Impedance, Magnitudes, Parameter, Phasor, Real};

const MAX_PARAMETERS: usize = 16;
/// Between those of diffusion and of a depressed arc.
const START_EXPONENT: f64 = 0.7;
/// Each later time constant of a formula starts this many times slower. Equal ones would never part.
const STAGGER: f64 = 5.0;
/// Each as powers of a resistance and of a time.
const UNITS: [(&str, [i32; 2]); 8] = [
    ("ohm", [1, 0]),
    ("Ohm", [1, 0]),
    ("Ω", [1, 0]),
    ("S", [-1, 0]),
    ("s", [0, 1]),
    ("Hz", [0, -1]),
    ("F", [-1, 1]),
    ("H", [1, 1]),
];

/// The `[elements]` section, by symbol.
pub(crate) type Formulas = BTreeMap<String, Formula>;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Formula {
    impedance: String,
    /// The unit of each.
    parameters: BTreeMap<String, String>,
}

struct Described {
    name: &'static str,
    unit: &'static str,
    /// The unit again. Of an element's resistance and time constant, it gives a starting value.
    size: Expression,
}

pub(crate) struct FormulaElement {
    impedance: Expression,
    /// For each of its names, the place among the parameters; or `None` for `s`.
    places: Vec<Option<usize>>,
    /// In the order in which they appear.
    parameters: Vec<Described>,
}

/// A [`Parameter`] is `Copy`, so its texts must last. Each different one is kept once.
fn lasting(text: &str) -> &'static str {
    static KEPT: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
    let mut kept = KEPT.lock().unwrap_or_else(PoisonError::into_inner);
    let text = kept.get(text).copied().unwrap_or_else(|| text.to_owned().leak());
    kept.insert(text);
    text
}

impl Formula {
    pub(in crate::model) fn compile(&self) -> Result<FormulaElement> {
        let impedance = Expression::parse(&self.impedance).map_err(|error| input!("`impedance`: {error}"))?;
        let own: Vec<&String> = impedance.names.iter().filter(|&name| name != "s").collect();
        let parameters = own.iter().map(|name| self.describe(name)).collect::<Result<Vec<_>>>()?;
        if let Some(unused) = self.parameters.keys().find(|name| !own.contains(name)) {
            return Err(input!("`{unused}` is no parameter of the impedance; remove it from `parameters`"));
        }
        require!((1..=MAX_PARAMETERS).contains(&own.len()), "it must have from 1 to {MAX_PARAMETERS} parameters");
        let places = impedance.names.iter().map(|name| own.iter().position(|&own| own == name)).collect();
        Ok(FormulaElement { impedance, places, parameters })
    }

    fn describe(&self, name: &str) -> Result<Described> {
        let unit = self.parameters.get(name).ok_or_else(|| {
            if ["j", "i", "w", "omega", "f"].contains(&name) {
                return input!("`{name}` is not among its `parameters`; the variable is `s`, which stands for j omega");
            }
            let known = self.parameters.keys().map(String::as_str);
            input!("`{name}` is not among its `parameters`, which give each a unit{}", suggest(name, known))
        })?;
        let size = Expression::parse(unit).map_err(|error| input!("the unit of `{name}`: {error}"))?;
        let is_known = |part: &String| {
            UNITS.iter().any(|(unit, _)| unit == part) || self.parameters.get(part).is_some_and(|unit| unit == "1")
        };
        let described = Described { name: lasting(name), unit: lasting(unit.trim()), size };
        require!(
            described.size.names.iter().all(is_known) && described.start(1.0, 1.0).is_normal(),
            "the unit of `{name}` is `{unit}`; write 1 for an exponent, or a product of ohm, s, F, S and Hz, such as S*s^phi"
        );
        Ok(described)
    }
}

impl Described {
    fn start(&self, resistance_ohm: f64, tau_s: f64) -> f64 {
        let of_name = |place: usize| {
            let powers = UNITS.iter().find(|(unit, _)| *unit == self.size.names[place]);
            powers
                .map_or(START_EXPONENT, |(_, [ohms, seconds])| resistance_ohm.powi(*ohms) * tau_s.powi(*seconds))
                .into()
        };
        self.size.value::<f64>(of_name).re.max(0.0)
    }
}

impl Impedance for FormulaElement {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        let mut own = *magnitudes;
        let describe = |described: &Described| match described.unit {
            "1" => Parameter::exponent(described.name, START_EXPONENT),
            "s" => {
                let parameter = Parameter::time_constant(described.name, &own);
                own.tau_s *= STAGGER;
                parameter
            }
            unit => Parameter::positive(described.name, unit, described.start(own.resistance_ohm, magnitudes.tau_s)),
        };
        self.parameters.iter().map(describe).collect()
    }

    fn impedance<D: Real>(&self, parameters: &[Phasor<D>], s: Phasor<D>) -> Phasor<D> {
        self.impedance.value(|name| self.places[name].map_or(s, |place| parameters[place]))
    }
}
