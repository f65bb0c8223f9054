//! The built-in elements, and the table that maps a symbol of the notation to an element.

mod capacitor;
mod cpe;
mod resistor;
mod warburg;
mod zarc;

use std::collections::BTreeMap;
use std::sync::Arc;

use super::element::{AnyElement, Element, Linear, Nonlinear, NonlinearElement};

#[derive(Clone)]
pub(crate) struct Elements(BTreeMap<String, Arc<dyn AnyElement>>);

impl Default for Elements {
    fn default() -> Self {
        let mut elements = Self(BTreeMap::new());
        elements.add("R", resistor::Resistor);
        elements.add("C", capacitor::Capacitor);
        elements.add("p(R,C)", capacitor::ParallelRc);
        elements.add("CPE", cpe::Cpe);
        elements.add("p(R,CPE)", zarc::ParallelRq);
        elements.add("Zarc", zarc::Zarc);
        elements.add("W", warburg::Warburg);
        elements.add("Wo", warburg::FiniteWarburg { blocked: true });
        elements.add("Ws", warburg::FiniteWarburg { blocked: false });
        elements
    }
}

impl Elements {
    pub fn add(&mut self, symbol: &str, element: impl Element) {
        self.0.insert(symbol.to_owned(), Arc::new(Linear(element)));
    }

    pub fn add_nonlinear(&mut self, symbol: &str, element: impl NonlinearElement) {
        self.0.insert(symbol.to_owned(), Arc::new(Nonlinear(element)));
    }

    pub(super) fn get(&self, symbol: &str) -> Option<Arc<dyn AnyElement>> {
        self.0.get(symbol).cloned()
    }

    /// The symbols that stand alone in a circuit.
    pub(super) fn symbols(&self) -> Vec<&str> {
        self.0.keys().map(String::as_str).filter(|symbol| !symbol.contains('(')).collect()
    }
}
