//! The built-in elements, and the table that maps a symbol of the notation to an element.

mod capacitor;
mod cpe;
mod gerischer;
mod inductor;
mod resistor;
mod warburg;
mod zarc;

use std::collections::BTreeMap;
use std::sync::Arc;

use super::element::{AnyElement, ByImpedance, ByLadder, Element, Impedance, Nonlinear, NonlinearElement};
use super::formula::{Formula, Formulas, StateFormulas, StateSystem};
use super::passive::check_passive;
use crate::error::{Result, input, require, suggest};

pub(super) const INDUCTOR: &str = "L";

/// Where an element comes from.
#[derive(Clone)]
pub(super) enum Origin {
    BuiltIn,
    /// The user's Rust, by its impedance.
    Impedance,
    /// The user's Rust, of any other kind.
    Code,
    Formula(Arc<Formula>),
}

#[derive(Clone)]
pub(super) struct Entry {
    pub element: Arc<dyn AnyElement>,
    pub origin: Origin,
}

#[derive(Clone)]
pub(crate) struct Elements {
    by_symbol: BTreeMap<String, Entry>,
    /// They are added to every circuit that is made of these elements.
    states: Option<Arc<StateSystem>>,
}

impl Default for Elements {
    fn default() -> Self {
        let mut elements = Self { by_symbol: BTreeMap::new(), states: None };
        elements.build_in("R", resistor::Resistor);
        elements.build_in("C", capacitor::Capacitor);
        elements.build_in("p(R,C)", capacitor::ParallelRc);
        elements.build_in("CPE", cpe::Cpe);
        elements.build_in("p(R,CPE)", zarc::ParallelRq);
        elements.build_in("Zarc", zarc::Zarc);
        elements.build_in("W", warburg::Warburg);
        elements.build_in("Wo", warburg::FiniteWarburg { blocked: true });
        elements.build_in("Ws", warburg::FiniteWarburg { blocked: false });
        elements.build_in("G", gerischer::Gerischer);
        elements
    }
}

impl Elements {
    fn insert(&mut self, symbol: &str, element: impl AnyElement + 'static, origin: Origin) {
        self.by_symbol.insert(symbol.to_owned(), Entry { element: Arc::new(element), origin });
    }

    fn build_in(&mut self, symbol: &str, element: impl Impedance) {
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

    /// A formula takes the place of an element with its symbol, so that a new built-in one breaks no config.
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

    /// For a measured spectrum. An `L` of the user's stays.
    pub fn with_inductor(mut self) -> Self {
        if !self.has(INDUCTOR) {
            self.build_in(INDUCTOR, inductor::Inductor);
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

    pub(super) fn get(&self, symbol: &str) -> Result<&Entry> {
        let entry = self.by_symbol.get(symbol).ok_or_else(|| {
            let known: Vec<&str> =
                self.by_symbol.keys().map(String::as_str).filter(|symbol| !symbol.contains('(')).collect();
            if symbol == INDUCTOR {
                return input!("unknown element `L`; no log shows an inductor, so only `fit --spectrum` has one");
            }
            input!("unknown element `{symbol}`; the elements are {}{}", known.join(", "), suggest(symbol, known))
        })?;
        if matches!(entry.origin, Origin::Impedance | Origin::Formula(_)) {
            check_passive(&*entry.element).map_err(|error| input!("no RC ladder can follow `{symbol}`: {error}"))?;
        }
        Ok(entry)
    }
}
