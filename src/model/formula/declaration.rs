//! What a user states about a parameter of a formula: its unit, its start and its bounds.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, PoisonError};

use serde::de::value::MapAccessDeserializer;
use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use crate::error::{Result, input, require};
use crate::model::dimension::{Dimension, USUAL_EXPONENT};
use crate::model::{Kind, Magnitudes, Parameter};

/// The bounds of a parameter whose order of magnitude is unknown. Material constants in SI units lie well within them.
pub(super) const WIDE_BOUNDS: [f64; 2] = [1e-30, 1e30];

/// The parameters of one formula, by name.
pub(crate) type Declarations = BTreeMap<String, Declaration>;

/// `"ohm"`, or a table such as `{ unit = "m^2/s", start = 1e-14 }`. It is written back in the form that it had.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub(crate) enum Declaration {
    Unit(String),
    Table(Table),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Table {
    #[serde(skip_serializing_if = "Option::is_none")]
    unit: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    start: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    bounds: Option<[f64; 2]>,
}

/// This is written by hand, because derived code would only say that no variant matches, and not which key is wrong.
impl<'de> Deserialize<'de> for Declaration {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        struct UnitOrTable;

        impl<'de> Visitor<'de> for UnitOrTable {
            type Value = Declaration;

            fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                f.write_str("a unit in quotes, or a table with `unit`, `start` or `bounds`")
            }

            fn visit_str<E>(self, unit: &str) -> std::result::Result<Declaration, E> {
                Ok(Declaration::Unit(unit.to_owned()))
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> std::result::Result<Declaration, A::Error> {
                // The config reader would take a bare "unknown field" to be about a config key, and suggest one.
                let reworded = |error: A::Error| {
                    let cause = error.to_string();
                    serde::de::Error::custom(format!("in its table, {}", cause.lines().next().unwrap_or_default()))
                };
                Table::deserialize(MapAccessDeserializer::new(map)).map(Declaration::Table).map_err(reworded)
            }
        }

        deserializer.deserialize_any(UnitOrTable)
    }
}

/// Interns a text: leaks each different one once. A [`Parameter`] is `Copy`, so its texts must be `'static`.
fn intern(text: &str) -> &'static str {
    static INTERNED: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
    let mut interned = INTERNED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(&known) = interned.get(text) {
        return known;
    }
    let leaked = text.to_owned().leak();
    interned.insert(leaked);
    leaked
}

/// The midpoint of some bounds on the scale on which the parameter is sought: geometric if they are positive.
fn midpoint([low, high]: [f64; 2]) -> f64 {
    if low > 0.0 { low.sqrt() * high.sqrt() } else { 0.5 * (low + high) }
}

impl Declaration {
    fn unit(&self) -> Option<&str> {
        match self {
            Self::Unit(unit) => Some(unit.trim()),
            Self::Table(table) => table.unit.as_deref().map(str::trim),
        }
    }

    fn start(&self) -> Option<f64> {
        match self {
            Self::Unit(_) => None,
            Self::Table(table) => table.start,
        }
    }

    fn bounds(&self) -> Option<[f64; 2]> {
        match self {
            Self::Unit(_) => None,
            Self::Table(table) => table.bounds,
        }
    }

    /// The starting value, if this parameter is a pure number and so can be an exponent in another parameter's unit.
    fn as_exponent(&self) -> Option<f64> {
        if let Some(unit) = self.unit() {
            let refuse_names = |_: &str| Err(input!("an exponent's unit has no exponent"));
            if !Dimension::parse(unit, &refuse_names).is_ok_and(Dimension::is_pure_number) {
                return None;
            }
        }
        Some(self.start().or(self.bounds().map(midpoint)).unwrap_or(USUAL_EXPONENT))
    }

    fn dimension(&self, siblings: &Declarations) -> Result<Dimension> {
        let exponent = |name: &str| {
            let start = siblings.get(name).and_then(Self::as_exponent);
            start.ok_or_else(|| input!("its exponent `{name}` must be a parameter with the unit 1"))
        };
        match self.unit() {
            Some(unit) => Dimension::parse(unit, &exponent),
            None => Ok(Dimension::UNKNOWN),
        }
    }

    /// Refuses a declaration that a solver could not start from. `siblings` are all the parameters of its formula.
    pub fn check(&self, name: &str, siblings: &Declarations) -> Result<()> {
        self.dimension(siblings).map_err(|error| input!("the unit of `{name}`: {error}"))?;
        match (self.start(), self.bounds()) {
            (None, None) => {
                require!(self.unit().is_some(), "`{name}` needs a `unit`, a `start` or `bounds`");
            }
            (Some(start), None) => {
                require!(
                    start > 0.0 && start.is_normal(),
                    "the start of `{name}` is {start}; give a finite number above 0, or `bounds` too"
                );
            }
            (start, Some([low, high])) => {
                require!(
                    low < high && (high - low).is_finite(),
                    "the bounds of `{name}` are {low} and {high}; give two finite numbers, the lower one first"
                );
                require!(
                    start.is_none_or(|start| (low..=high).contains(&start)),
                    "the start of `{name}` is outside its bounds of {low} and {high}"
                );
            }
        }
        Ok(())
    }

    /// Whether a start, bounds or the unit give the order of magnitude. If not, the start is 1, within wide bounds.
    pub fn has_known_magnitude(&self, siblings: &Declarations) -> bool {
        self.start().is_some()
            || self.bounds().is_some()
            || self.dimension(siblings).is_ok_and(|dimension| dimension.typical_value(1.0, 1.0, 1.0).is_some())
    }

    /// The parameter that a [checked](Self::check) declaration stands for. What is not stated comes from the unit.
    pub fn parameter(&self, name: &str, magnitudes: &Magnitudes, siblings: &Declarations) -> Parameter {
        let name = intern(name);
        let unit = intern(self.unit().unwrap_or(""));
        let dimension = self.dimension(siblings).unwrap_or(Dimension::UNKNOWN);
        let is_time_constant = dimension.is_time() && dimension.is_si();
        let typical = dimension.typical_value(magnitudes.resistance_ohm, magnitudes.current_a, magnitudes.tau_s);

        if let Some(bounds @ [low, high]) = self.bounds() {
            let by_unit = typical.filter(|&value| low < value && value < high);
            let start = self.start().or(by_unit).unwrap_or(midpoint(bounds));
            let positive_kind = if is_time_constant { Kind::TimeConstant } else { Kind::Positive };
            let kind = if low > 0.0 { positive_kind } else { Kind::Bounded };
            return Parameter { name, unit, kind, start, bounds };
        }
        let is_exponent = dimension.is_pure_number() && self.start().is_none_or(|start| start <= 1.0);
        let by_unit = if is_exponent {
            Parameter::exponent(name, USUAL_EXPONENT)
        } else if is_time_constant {
            Parameter::time_constant(name, magnitudes)
        } else if let Some(start) = self.start().or(typical) {
            Parameter::positive(name, unit, start)
        } else {
            Parameter { bounds: WIDE_BOUNDS, ..Parameter::positive(name, unit, 1.0) }
        };
        let Some(start) = self.start() else { return by_unit };
        // Default bounds are only a guess, and give way to a start that lies beyond them.
        let [low, high] = by_unit.bounds;
        Parameter { start, bounds: [low.min(start), high.max(start)], ..by_unit }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    const LOG: Magnitudes = Magnitudes { resistance_ohm: 0.02, tau_s: 100.0, current_a: 4.0, tau_range_s: [1.0, 1e4] };

    fn parameter(text: &str) -> std::result::Result<Parameter, String> {
        let all: Declarations = toml::from_str(&format!("x = {text}\nn = {{ start = 0.5 }}\nR = 'ohm'"))
            .map_err(|error| error.to_string())?;
        all["x"].check("x", &all).map_err(|error| error.to_string())?;
        Ok(all["x"].parameter("x", &LOG, &all))
    }

    #[test]
    fn what_is_not_stated_comes_from_the_unit() {
        for (text, kind, start) in [
            ("'V'", Kind::Positive, 0.25 * 0.02 * 4.0),
            ("'A*s'", Kind::Positive, 400.0),
            ("'1/s'", Kind::Positive, 0.01),
            ("'s^n*S'", Kind::Positive, 10.0 / 0.02),
            ("'s'", Kind::TimeConstant, 100.0),
            ("'1'", Kind::Exponent, 0.7),
            ("'m^2/s'", Kind::Positive, 1.0),
            ("{ unit = '1', start = 30 }", Kind::Positive, 30.0),
            ("{ unit = 'm^2/s', start = 1e-14 }", Kind::Positive, 1e-14),
            ("{ bounds = [1e-16, 1e-12] }", Kind::Positive, 1e-14),
            ("{ bounds = [0, 3] }", Kind::Bounded, 1.5),
            ("{ unit = 'A', bounds = [-9, 9] }", Kind::Bounded, 4.0),
        ] {
            let described = parameter(text).unwrap();
            assert_eq!(described.kind, kind, "{text}");
            assert_close(described.start, start, 1e-12);
        }
    }

    #[test]
    fn a_declaration_that_cannot_be_sought_says_why() {
        for (text, cause) in [
            ("3", "a unit in quotes, or a table"),
            ("{ strat = 1 }", "unknown field `strat`"),
            ("{}", "needs a `unit`"),
            ("{ start = -1 }", "or `bounds` too"),
            ("{ bounds = [2, 1] }", "the lower one first"),
            ("{ bounds = [1, inf] }", "two finite numbers"),
            ("{ start = 3, bounds = [1, 2] }", "outside its bounds"),
            ("'s^R'", "exponent `R` must be a parameter with the unit 1"),
        ] {
            let error = parameter(text).unwrap_err();
            assert!(error.contains(cause), "{text}: {error}");
        }
    }

    #[test]
    fn each_form_is_written_back_as_it_was() {
        let text = r#"{"D":{"unit":"m^2/s","start":1e-14},"R":"ohm","k":{"bounds":[-1.0,1.0]}}"#;
        let declarations: Declarations = serde_json::from_str(text).unwrap();
        assert_eq!(serde_json::to_string(&declarations).unwrap(), text);
    }
}
