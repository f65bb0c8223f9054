//! Elements in any nesting of series and parallel, as one element. That is plain arithmetic on their impedances.

use std::ops::{Add, Div, Range};
use std::sync::Arc;

use num_complex::Complex64;

use super::element::{AnyElement, Generic, Request};
use super::notation::Link;
use super::{Elements, Grid, Kind, Magnitudes, Parameter, Phasor, Scalar};
use crate::error::{Result, require};

struct Leaf {
    element: Arc<dyn AnyElement>,
    /// Among the network's.
    parameters: Range<usize>,
    is_resistor: bool,
    /// Twice the brackets around it, and one more if it is in series there.
    depth: usize,
}

enum Node {
    Leaf(usize),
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
    fn new(link: &Link, depth: usize, elements: &Elements, leaves: &mut Vec<Leaf>) -> Result<Self> {
        match link {
            Link::Single(label) => {
                let element = elements.get(label.symbol())?.element.clone();
                let starts: Vec<f64> = element.parameters(&Magnitudes::NOMINAL).iter().map(|own| own.start).collect();
                require!(
                    element.impedance(&starts, 1.0.into()).is_some(),
                    "`{}` is not linear, and can only be in series with the rest",
                    label.0
                );
                let first = leaves.last().map_or(0, |leaf| leaf.parameters.end);
                let parameters = first..first + starts.len();
                let is_resistor = label.symbol() == "R";
                leaves.push(Leaf { element, parameters, is_resistor, depth });
                Ok(Self::Leaf(leaves.len() - 1))
            }
            Link::Parallel(sides) => {
                let mut chain = |chain: &Vec<Link>| {
                    let depth = depth + 2 + usize::from(chain.len() > 1);
                    chain.iter().map(|link| Self::new(link, depth, elements, leaves)).collect()
                };
                sides.iter().map(&mut chain).collect::<Result<_>>().map(Self::Parallel)
            }
        }
    }

    fn impedance<Z: Copy + Add<Output = Z>>(&self, of_leaf: &impl Fn(usize) -> Z) -> Z
    where
        f64: Div<Z, Output = Z>,
    {
        let admittance = |chain: &Vec<Self>| 1.0 / sum(chain.iter().map(|node| node.impedance::<Z>(of_leaf)));
        match self {
            Self::Leaf(leaf) => of_leaf(*leaf),
            Self::Parallel(sides) => 1.0 / sum(sides.iter().map(admittance)),
        }
    }
}

/// What vanishes at high frequencies may reach 0 there, and its reciprocal must stay finite.
const LEAST_OHM: f64 = 1e-150;

impl Network {
    pub fn new(link: &Link, elements: &Elements) -> Result<Self> {
        let mut leaves = Vec::new();
        let root = Node::new(link, 0, elements, &mut leaves)?;
        Ok(Self { leaves, root })
    }

    fn impedances<D: Scalar>(&self, parameters: &[D], grid: &Arc<Grid>, points: &[Complex64]) -> Vec<Phasor<D>> {
        let mut of_leaves = vec![Vec::new(); self.leaves.len()];
        for (leaf, out) in self.leaves.iter().zip(&mut of_leaves) {
            D::ask(&*leaf.element, &parameters[leaf.parameters.clone()], Request::Impedances(grid, points, out));
        }
        let at = |point: usize| self.root.impedance::<Phasor<D>>(&|leaf| of_leaves[leaf][point] + LEAST_OHM);
        (0..points.len()).map(at).collect()
    }
}

impl Generic for Network {
    /// The deeper an element lies, the slower it starts: the current reaches it only once the outer ones have charged.
    fn describe(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        /// From one element's time constant to the next.
        const STAGGER: f64 = 15.0;
        let mut order: Vec<usize> = (0..self.leaves.len()).filter(|&k| !self.leaves[k].is_resistor).collect();
        order.sort_by_key(|&k| self.leaves[k].depth);
        let describe = |(k, leaf): (usize, &Leaf)| {
            let place = order.iter().position(|&other| other == k).unwrap_or(0) as f64;
            let tau_s = magnitudes.tau_s * STAGGER.powf(place - 0.5 * (order.len() as f64 - 1.0));
            let [fastest, slowest] = magnitudes.tau_range_s;
            leaf.element.parameters(&Magnitudes { tau_s: tau_s.min(slowest).max(fastest), ..*magnitudes })
        };
        // Only in series with everything may a resistance be zero.
        let positive = |own: Parameter| match own.kind {
            Kind::NonNegative => Parameter::positive(own.name, own.unit, own.start),
            _ => own,
        };
        self.leaves.iter().enumerate().flat_map(describe).map(positive).collect()
    }

    fn spectrum(&self, parameters: &[f64], s: Complex64) -> Option<Complex64> {
        let of_leaf = |k: usize| {
            let own = self.leaves[k].element.impedance(&parameters[self.leaves[k].parameters.clone()], s);
            Phasor::<f64>::constant(own.unwrap_or_default() + LEAST_OHM)
        };
        Some(self.root.impedance::<Phasor<f64>>(&of_leaf).value())
    }

    fn answer<D: Scalar>(&self, parameters: &[D], request: Request<D>) {
        match request {
            Request::AddToLadder(ladder) => {
                ladder.add_impedance(|grid, points| self.impedances(parameters, grid, points))
            }
            Request::Impedances(grid, points, out) => *out = self.impedances(parameters, grid, points),
            _ => {}
        }
    }
}
