//! Elements in any nesting of series and parallel, as one element.
//!
//! Impedances add in series, and admittances add in parallel. The ladder is fitted to samples of the result.

use std::ops::{Add, Div, Range};
use std::sync::Arc;

use num_complex::Complex64;

use super::any_element::{AnyElement, GenericElement, Request};
use super::notation::Link;
use super::{Elements, Grid, Kind, Magnitudes, Parameter, Phasor, Scalar};
use crate::error::{Result, require};

/// One element of the network.
struct Leaf {
    element: Arc<dyn AnyElement>,
    /// The indices of the element's parameters among the network's.
    parameters: Range<usize>,
    is_resistor: bool,
    /// How deeply the element is nested. Each `p()` around it counts 2, or 3 if it is in a series chain there.
    depth: usize,
}

enum Node {
    /// An index into the network's leaves.
    Leaf(usize),
    /// Series chains, in parallel with each other.
    Parallel(Vec<Vec<Node>>),
}

pub(super) struct Network {
    leaves: Vec<Leaf>,
    root: Node,
}

fn sum<Z: Copy + Add<Output = Z>>(terms: impl Iterator<Item = Z>) -> Z {
    terms.reduce(Add::add).expect("the notation has no empty chain")
}

impl Node {
    /// Builds the tree of a link, and appends its elements to `leaves`.
    fn new(link: &Link, depth: usize, elements: &Elements, leaves: &mut Vec<Leaf>) -> Result<Self> {
        match link {
            Link::Single(label) => {
                let element = elements.get(label.symbol())?.element.clone();
                require!(element.is_linear(), "`{}` is not linear, and can only be in series with the rest", label.0);
                let first = leaves.last().map_or(0, |leaf| leaf.parameters.end);
                let parameters = first..first + element.nominal_values().len();
                let is_resistor = label.symbol() == "R";
                leaves.push(Leaf { element, parameters, is_resistor, depth });
                Ok(Self::Leaf(leaves.len() - 1))
            }
            Link::Parallel(chains) => {
                let mut node_chains = Vec::new();
                for chain in chains {
                    let chain_depth = depth + 2 + usize::from(chain.len() > 1);
                    let mut nodes = Vec::new();
                    for link in chain {
                        nodes.push(Self::new(link, chain_depth, elements, leaves)?);
                    }
                    node_chains.push(nodes);
                }
                Ok(Self::Parallel(node_chains))
            }
        }
    }

    fn impedance<Z: Copy + Add<Output = Z>>(&self, leaf_impedance: &impl Fn(usize) -> Z) -> Z
    where
        f64: Div<Z, Output = Z>,
    {
        let admittance = |chain: &Vec<Self>| 1.0 / sum(chain.iter().map(|node| node.impedance::<Z>(leaf_impedance)));
        match self {
            Self::Leaf(leaf) => leaf_impedance(*leaf),
            Self::Parallel(chains) => 1.0 / sum(chains.iter().map(admittance)),
        }
    }
}

/// Added to each element's impedance, which may reach 0 at high frequencies, so that its admittance stays finite.
const FLOOR_OHM: f64 = 1e-150;

impl Network {
    pub fn new(link: &Link, elements: &Elements) -> Result<Self> {
        let mut leaves = Vec::new();
        let root = Node::new(link, 0, elements, &mut leaves)?;
        Ok(Self { leaves, root })
    }

    fn impedances<D: Scalar>(&self, parameters: &[D], grid: &Arc<Grid>, points: &[Complex64]) -> Vec<Phasor<D>> {
        let mut by_leaf = vec![Vec::new(); self.leaves.len()];
        for (leaf, impedances) in self.leaves.iter().zip(&mut by_leaf) {
            let request = Request::Impedances { grid, points, impedances };
            D::ask(&*leaf.element, &parameters[leaf.parameters.clone()], request);
        }
        let impedance_at = |point: usize| self.root.impedance::<Phasor<D>>(&|leaf| by_leaf[leaf][point] + FLOOR_OHM);
        (0..points.len()).map(impedance_at).collect()
    }
}

impl GenericElement for Network {
    /// A deeper element starts with a longer time constant, since the current reaches it only once the outer ones have
    /// charged.
    fn describe(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        /// The ratio of the starting time constants of two successive elements.
        const STAGGER: f64 = 15.0;
        let mut by_depth: Vec<usize> = (0..self.leaves.len()).filter(|&k| !self.leaves[k].is_resistor).collect();
        by_depth.sort_by_key(|&k| self.leaves[k].depth);
        let middle_rank = 0.5 * (by_depth.len() as f64 - 1.0);
        let [fastest_s, slowest_s] = magnitudes.tau_range_s;

        let mut parameters = Vec::new();
        for (k, leaf) in self.leaves.iter().enumerate() {
            let rank = by_depth.iter().position(|&other| other == k).unwrap_or(0) as f64;
            let tau_s = (magnitudes.tau_s * STAGGER.powf(rank - middle_rank)).min(slowest_s).max(fastest_s);
            parameters.extend(leaf.element.parameters(&Magnitudes { tau_s, ..*magnitudes }));
        }
        // Only a resistance that is in series with the whole circuit may be zero.
        for parameter in &mut parameters {
            if parameter.kind == Kind::NonNegative {
                *parameter = Parameter::positive(parameter.name, parameter.unit, parameter.start);
            }
        }
        parameters
    }

    fn exact_impedance(&self, parameters: &[f64], s: Complex64) -> Option<Complex64> {
        let leaf_impedance = |k: usize| {
            let leaf = &self.leaves[k];
            let impedance = leaf.element.impedance(&parameters[leaf.parameters.clone()], s);
            Phasor::<f64>::constant(impedance.unwrap_or_default() + FLOOR_OHM)
        };
        Some(self.root.impedance::<Phasor<f64>>(&leaf_impedance).value())
    }

    fn answer<D: Scalar>(&self, parameters: &[D], request: Request<D>) {
        match request {
            Request::AddToLadder(ladder) => {
                ladder.add_impedance(|grid, points| self.impedances(parameters, grid, points))
            }
            Request::Impedances { grid, points, impedances } => *impedances = self.impedances(parameters, grid, points),
            _ => {}
        }
    }
}
