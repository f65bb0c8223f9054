//! Nonlinear states that the user writes as formulas, stepped by exponential Euler.
//!
//! With `dx/dt = f` and `a = df/dx` from a dual number, a step is `x += f (exp(a dt) - 1) / a`. That is exact for a rate
//! that is linear in its state, and stable for a stiff one. Other states are held over the step.

use std::collections::BTreeMap;
use std::sync::Arc;

use num_dual::Dual;
use serde::{Deserialize, Serialize};

use super::declaration::Declarations;
use super::expression::Expression;
use crate::error::{Result, input, require, suggest};
use crate::model::{Conditions, Magnitudes, NonlinearElement, Parameter, Real};

const MAX_STATES: usize = 16;
const MAX_PARAMETERS: usize = 32;
const DRIVERS: [(&str, Operand); 3] =
    [("i", Operand::Current), ("soc", Operand::Soc), ("temperature", Operand::Temperature)];
/// The SOC where none is known, as in a rough first simulation. A fit refuses a log that lacks an SOC that it needs.
const STAND_IN_SOC: f64 = 0.5;
/// The temperature where none is known, as in a simulated cell that has none. A fit refuses such a log too.
const STAND_IN_C: f64 = 25.0;

/// The `[states]` section, by name.
pub(crate) type StateFormulas = BTreeMap<String, StateFormula>;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct StateFormula {
    /// The state's derivative by time.
    rate: String,
    /// What the state adds to the terminal voltage.
    #[serde(skip_serializing_if = "Option::is_none")]
    voltage: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    initial: Option<Initial>,
    parameters: Declarations,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged, expecting = "expected a number, or a formula of the state's parameters")]
enum Initial {
    Number(f64),
    Formula(String),
}

impl StateFormula {
    pub fn has_initial_value(&self) -> bool {
        self.initial.is_some()
    }
}

/// What a name in a formula stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Operand {
    Current,
    Soc,
    Temperature,
    State(usize),
    Parameter(usize),
}

/// The inputs that drive the states.
#[derive(Clone, Copy)]
pub(crate) struct Drivers<D> {
    pub current_a: D,
    pub soc: D,
    pub temperature_c: f64,
}

/// An expression with each of its names bound to an operand.
#[derive(Debug)]
struct BoundExpression {
    expression: Expression,
    operands: Vec<Operand>,
}

impl BoundExpression {
    fn new(text: &str, names: &BTreeMap<&str, Operand>) -> Result<Self> {
        let expression = Expression::parse_real(text)?;
        let look_up = |name: &String| {
            names.get(name.as_str()).copied().ok_or_else(|| {
                let known: Vec<&str> = names.keys().copied().collect();
                input!("unknown name `{name}`; it may use {}{}", known.join(", "), suggest(name, known.clone()))
            })
        };
        let operands = expression.names.iter().map(look_up).collect::<Result<_>>()?;
        Ok(Self { expression, operands })
    }

    fn value<D: Real>(&self, operand: impl Fn(Operand) -> D) -> D {
        self.expression.real_value(|name| operand(self.operands[name]))
    }
}

#[derive(Debug)]
struct CompiledState {
    rate: BoundExpression,
    voltage: Option<BoundExpression>,
    initial: Option<BoundExpression>,
}

impl CompiledState {
    fn uses(&self, operand: Operand) -> bool {
        let mut formulas = std::iter::once(&self.rate).chain(&self.voltage).chain(&self.initial);
        formulas.any(|formula| formula.operands.contains(&operand))
    }
}

/// All of the user's states, in the order of their names. Each state's parameters are in the order of their names too.
#[derive(Debug)]
pub(crate) struct StateSystem {
    pub formulas: StateFormulas,
    states: Vec<CompiledState>,
}

fn is_name(text: &str) -> bool {
    text.starts_with(char::is_alphabetic) && text.chars().all(|letter| letter.is_alphanumeric() || letter == '_')
}

/// Compiles one state's formulas. `names` are those of the drivers and of all states. `first_parameter` is the index of
/// this state's first parameter among those of all states.
fn compile_state<'a>(
    formula: &'a StateFormula,
    mut names: BTreeMap<&'a str, Operand>,
    first_parameter: usize,
) -> Result<CompiledState> {
    require!(!formula.rate.trim().is_empty(), "it needs a `rate`, its derivative by time");
    let mut parameters = BTreeMap::new();
    for (k, (name, declaration)) in formula.parameters.iter().enumerate() {
        require!(!names.contains_key(name.as_str()) && name != "pi", "`{name}` is taken; rename that parameter");
        declaration.check(name, &formula.parameters)?;
        parameters.insert(name.as_str(), Operand::Parameter(first_parameter + k));
    }
    names.extend(&parameters);
    let bind = |key: &str, text: &str, names: &BTreeMap<&str, Operand>| {
        BoundExpression::new(text, names).map_err(|error| input!("`{key}`: {error}"))
    };
    let rate = bind("rate", &formula.rate, &names)?;
    let voltage = match &formula.voltage {
        Some(text) => Some(bind("voltage", text, &names)?),
        None => None,
    };
    let initial = match &formula.initial {
        Some(Initial::Number(number)) => Some(bind("initial", &number.to_string(), &parameters)?),
        Some(Initial::Formula(text)) => Some(bind("initial", text, &parameters)?),
        None => None,
    };
    let compiled = CompiledState { rate, voltage, initial };
    if let Some((unused, _)) = parameters.iter().find(|&(_, &operand)| !compiled.uses(operand)) {
        return Err(input!("`{unused}` is in none of its formulas; remove it from `parameters`"));
    }
    Ok(compiled)
}

impl StateSystem {
    pub fn compile(formulas: &StateFormulas) -> Result<Self> {
        require!(formulas.len() <= MAX_STATES, "there may be at most {MAX_STATES} `states`");
        let mut names = BTreeMap::from(DRIVERS);
        for (k, name) in formulas.keys().enumerate() {
            require!(
                is_name(name) && name != "pi" && !names.contains_key(name.as_str()),
                "`states.{name}`: a state's name has letters, digits and `_`, and is not i, soc, temperature or pi"
            );
            names.insert(name, Operand::State(k));
        }
        let mut states = Vec::new();
        let mut parameter_count = 0;
        for (name, formula) in formulas {
            let compiled = compile_state(formula, names.clone(), parameter_count);
            states.push(compiled.map_err(|error| input!("`states.{name}`: {error}"))?);
            parameter_count += formula.parameters.len();
        }
        require!(parameter_count <= MAX_PARAMETERS, "the `states` may have at most {MAX_PARAMETERS} parameters");
        require!(states.iter().any(|state| state.voltage.is_some()), "one of the `states` needs a `voltage`");
        Ok(Self { formulas: formulas.clone(), states })
    }

    /// The parameters' names, each as `state.parameter`.
    pub fn parameter_names(&self) -> Vec<String> {
        let mut names = Vec::new();
        for (state, formula) in &self.formulas {
            names.extend(formula.parameters.keys().map(|parameter| format!("{state}.{parameter}")));
        }
        names
    }

    pub fn describe(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        let mut described = Vec::new();
        for StateFormula { parameters, .. } in self.formulas.values() {
            for (name, declaration) in parameters {
                described.push(declaration.parameter(name, magnitudes, parameters));
            }
        }
        described
    }

    pub fn uses_temperature(&self) -> bool {
        self.states.iter().any(|state| state.uses(Operand::Temperature))
    }

    /// Refuses a log that lacks what a formula uses.
    pub fn require_drivers(&self, has_soc: bool, has_temperature: bool) -> Result<()> {
        for (name, state) in self.formulas.keys().zip(&self.states) {
            require!(
                has_soc || !state.uses(Operand::Soc),
                "`states.{name}` uses the SOC, which needs --capacity with --ocv, or with --soc0 on a log without gaps"
            );
            require!(
                has_temperature || !state.uses(Operand::Temperature),
                "`states.{name}` uses the temperature, and the log has none; give --temperature"
            );
        }
        Ok(())
    }

    /// The states' initial values, which are 0 unless the user gives them.
    pub fn initial_values<D: Real>(&self, parameters: &[D]) -> Vec<D> {
        let no_drivers = Drivers { current_a: D::zero(), soc: D::zero(), temperature_c: 0.0 };
        let value = |formula: &BoundExpression| formula.value(|operand| look_up(operand, parameters, &[], no_drivers));
        self.states.iter().map(|state| state.initial.as_ref().map_or(D::zero(), value)).collect()
    }

    /// One step of exponential Euler.
    pub fn advance<D: Real>(&self, parameters: &[D], states: &mut [D], drivers: Drivers<D>, step_s: f64) {
        let change = |(k, state): (usize, &CompiledState)| {
            let rate = state.rate.value(|operand| {
                let seed = if operand == Operand::State(k) { D::one() } else { D::zero() };
                Dual::new(look_up(operand, parameters, states, drivers), seed)
            });
            // `rate.re` is `f`, and `rate.eps` is `a`.
            rate.re * step_s * exp_m1_over(rate.eps * step_s)
        };
        let changes: Vec<D> = self.states.iter().enumerate().map(change).collect();
        for (state, change) in states.iter_mut().zip(changes) {
            *state += change;
        }
    }

    pub fn voltage_v<D: Real>(&self, parameters: &[D], states: &[D], drivers: Drivers<D>) -> D {
        let formulas = self.states.iter().filter_map(|state| state.voltage.as_ref());
        formulas.map(|formula| formula.value(|operand| look_up(operand, parameters, states, drivers))).sum()
    }
}

fn look_up<D: Real>(operand: Operand, parameters: &[D], states: &[D], drivers: Drivers<D>) -> D {
    match operand {
        Operand::Current => drivers.current_a,
        Operand::Soc => drivers.soc,
        Operand::Temperature => drivers.temperature_c.into(),
        Operand::State(k) => states[k],
        Operand::Parameter(k) => parameters[k],
    }
}

/// `(exp(z) - 1) / z`.
fn exp_m1_over<D: Real>(z: D) -> D {
    /// Below this, the series is exact to working precision.
    const SMALL: f64 = 1e-4;
    if z.re().abs() < SMALL { z * (z * (z / 24.0 + 1.0 / 6.0) + 0.5) + 1.0 } else { z.exp_m1() / z }
}

impl<D: Real> From<Conditions> for Drivers<D> {
    fn from(at: Conditions) -> Self {
        Self {
            current_a: at.current_a.into(),
            soc: at.soc.unwrap_or(STAND_IN_SOC).into(),
            temperature_c: at.temperature_c.unwrap_or(STAND_IN_C),
        }
    }
}

/// `fit` and `synth` take the states as one more part of the circuit.
impl NonlinearElement for Arc<StateSystem> {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        self.describe(magnitudes)
    }

    fn initial_state<D: Real>(&self, parameters: &[D]) -> Vec<D> {
        self.initial_values(parameters)
    }

    fn step_under<D: Real>(&self, parameters: &[D], states: &mut [D], conditions: Conditions, step_s: f64) {
        self.advance(parameters, states, conditions.into(), step_s);
    }

    fn drop_under<D: Real>(&self, parameters: &[D], states: &[D], conditions: Conditions) -> D {
        -self.voltage_v(parameters, states, conditions.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    fn compile(text: &str) -> Result<StateSystem> {
        StateSystem::compile(&toml::from_str(text).unwrap())
    }

    const TWO_AMPERES: Drivers<f64> = Drivers { current_a: 2.0, soc: 0.5, temperature_c: 25.0 };

    #[test]
    fn a_linear_rate_is_exact_over_any_step() {
        let text = "h = { rate = '-gamma * abs(i) * (h + sign(i))', voltage = 'M * h', initial = 0.5, parameters = { M = 'V', gamma = '1/A/s' } }";
        let system = compile(text).unwrap();
        assert_eq!(system.parameter_names(), ["h.M", "h.gamma"]);
        for step_s in [1e-3, 1.0, 300.0, 1e9] {
            let mut states = system.initial_values(&[0.01, 1e-3]);
            system.advance(&[0.01, 1e-3], &mut states, TWO_AMPERES, step_s);
            let expected_v = 0.01 * (1.5 * f64::exp(-2e-3 * step_s) - 1.0);
            assert_close(system.voltage_v(&[0.01, 1e-3], &states, TWO_AMPERES), expected_v, 1e-12);
        }
    }

    #[test]
    fn a_stiff_nonlinear_rate_settles_where_it_vanishes() {
        let system = compile("x = { rate = '1e6 * (i - sinh(x))', voltage = 'y' }\ny.rate = 'x - y'").unwrap();
        let mut states = [0.0; 2];
        (0..50).for_each(|_| system.advance(&[], &mut states, TWO_AMPERES, 1.0));
        assert_close(system.voltage_v(&[], &states, TWO_AMPERES), 2f64.asinh(), 1e-12);
    }

    #[test]
    fn a_mistake_is_named() {
        for (text, cause) in [
            ("h.voltage = 'h'", "needs a `rate`"),
            ("h.rate = '-h'", "needs a `voltage`"),
            ("soc = { rate = 'i', voltage = 'soc' }", "is not i, soc"),
            ("h = { rate = 'tempreature', voltage = 'h' }", "did you mean `temperature`"),
            ("h = { rate = 'i', voltage = 'h', parameters.M = 'V' }", "`M` is in none"),
            ("h = { rate = 'i', voltage = 'h', parameters.i = 'A' }", "`i` is taken"),
            ("h = { rate = 'i', voltage = 'h', initial = 'soc' }", "`initial`: unknown name `soc`"),
        ] {
            let error = compile(text).unwrap_err().to_string();
            assert!(error.contains(cause), "{text}: {error}");
        }
    }
}
