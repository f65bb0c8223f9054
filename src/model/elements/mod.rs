//! The built-in elements, and the table that maps a symbol of the notation to an element.
//!
//! A new built-in element is a file here that implements [`Impedance`], and a line in [`Elements::default`].

mod capacitor;
mod cpe;
mod gerischer;
mod inductor;
mod resistor;
mod warburg;
mod zarc;

use std::collections::BTreeMap;
use std::sync::Arc;

use super::any_element::{AnyElement, ByImpedance, ByLadder, Nonlinear};
use super::element::{Element, Impedance, NonlinearElement};
use super::formula::{Formula, Formulas, StateFormulas, StateSystem};
use super::passive::check_passive;
use crate::error::{Result, input, require, suggest};

pub(super) const INDUCTOR: &str = "L";

/// Where an element comes from.
#[derive(Clone)]
pub(super) enum Origin {
    BuiltIn,
    /// A user's implementation of [`Impedance`].
    Impedance,
    /// A user's implementation of [`Element`] or [`NonlinearElement`].
    Code,
    /// A formula in the config's `[elements]`.
    Formula(Arc<Formula>),
}

#[derive(Clone)]
pub(super) struct Entry {
    pub element: Arc<dyn AnyElement>,
    pub origin: Origin,
}

/// The elements that a circuit may name.
#[derive(Clone)]
pub(crate) struct Elements {
    by_symbol: BTreeMap<String, Entry>,
    /// The user's nonlinear states, which are added to every circuit that is made of these elements.
    states: Option<Arc<StateSystem>>,
}

impl Default for Elements {
    fn default() -> Self {
        let mut elements = Self { by_symbol: BTreeMap::new(), states: None };
        elements.add_built_in("R", resistor::Resistor);
        elements.add_built_in("C", capacitor::Capacitor);
        elements.add_built_in("p(R,C)", capacitor::ParallelRc);
        elements.add_built_in("CPE", cpe::Cpe);
        elements.add_built_in("p(R,CPE)", zarc::ParallelRq);
        elements.add_built_in("Zarc", zarc::Zarc);
        elements.add_built_in("W", warburg::Warburg);
        elements.add_built_in("Wo", warburg::FiniteWarburg { blocked: true });
        elements.add_built_in("Ws", warburg::FiniteWarburg { blocked: false });
        elements.add_built_in("G", gerischer::Gerischer);
        elements
    }
}

impl Elements {
    fn insert(&mut self, symbol: &str, element: impl AnyElement + 'static, origin: Origin) {
        self.by_symbol.insert(symbol.to_owned(), Entry { element: Arc::new(element), origin });
    }

    fn add_built_in(&mut self, symbol: &str, element: impl Impedance) {
        self.insert(symbol, ByImpedance(element), Origin::BuiltIn);
    }

    pub fn add_impedance(&mut self, symbol: &str, element: impl Impedance) {
        self.insert(symbol, ByImpedance(element), Origin::Impedance);
    }

    pub fn add(&mut self, symbol: &str, element: impl Element) {
        self.insert(symbol, ByLadder(element), Origin::Code);
    }

    pub fn add_nonlinear(&mut self, symbol: &str, element: impl NonlinearElement) {
        self.insert(symbol, Nonlinear(element), Origin::Code);
    }

    /// Adds the config's formulas. Each replaces any element with its symbol, so that a new built-in element breaks no
    /// config.
    pub fn with_formulas(&self, formulas: &Formulas) -> Result<Self> {
        let mut elements = self.clone();
        for (symbol, formula) in formulas {
            require!(
                !symbol.is_empty()
                    && symbol.chars().all(|letter| letter.is_ascii_alphabetic())
                    && !["R", "C", "CPE", "p"].contains(&symbol.as_str()),
                "`elements.{symbol}`: a symbol has letters only, and is not R, C, CPE or p"
            );
            let element = formula.compile().map_err(|error| input!("`elements.{symbol}`: {error}"))?;
            elements.insert(symbol, ByImpedance(element), Origin::Formula(Arc::new(formula.clone())));
        }
        Ok(elements)
    }

    /// Adds the inductor, for a measured spectrum, unless the user has an element with the symbol `L`.
    pub fn with_inductor(mut self) -> Self {
        if !self.has(INDUCTOR) {
            self.add_built_in(INDUCTOR, inductor::Inductor);
        }
        self
    }

    pub fn with_states(mut self, formulas: &StateFormulas) -> Result<Self> {
        self.states = if formulas.is_empty() { None } else { Some(Arc::new(StateSystem::compile(formulas)?)) };
        Ok(self)
    }

    pub fn states(&self) -> Option<&Arc<StateSystem>> {
        self.states.as_ref()
    }

    pub(super) fn has(&self, symbol: &str) -> bool {
        self.by_symbol.contains_key(symbol)
    }

    /// Looks up a symbol. A user's impedance is refused here if it is not that of an RC network.
    pub(super) fn get(&self, symbol: &str) -> Result<&Entry> {
        let Some(entry) = self.by_symbol.get(symbol) else {
            require!(
                symbol != INDUCTOR,
                "unknown element `L`; no log shows an inductor, so only `fit --spectrum` has one"
            );
            // Pairs such as `p(R,C)` are in the table too, but are not symbols that a user can write.
            let known: Vec<&str> =
                self.by_symbol.keys().map(String::as_str).filter(|symbol| !symbol.contains('(')).collect();
            return Err(input!(
                "unknown element `{symbol}`; unless you define it in the config or register it in Rust, the elements are {}{}",
                known.join(", "),
                suggest(symbol, known)
            ));
        };
        if matches!(entry.origin, Origin::Impedance | Origin::Formula(_)) {
            check_passive(&*entry.element).map_err(|error| input!("no RC ladder can follow `{symbol}`: {error}"))?;
        }
        Ok(entry)
    }
}
