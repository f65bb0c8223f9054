//! The quadratic model `|A p + c|^2` of the sum of squares, in scaled steps `p = D dx`.

use crate::dense::{add_scaled, column, dot, triangularise};
use crate::point::Point;
use crate::secant::Secant;

/// Below this fraction of its diagonal entry, a Cholesky pivot has lost too many digits.
const PIVOT_TOLERANCE: f64 = 1e-13;

/// The model over the free variables. It is `k` by `k`, however many residuals there are.
pub struct Model {
    /// The diagonal of `D`, for all variables: the largest norm that each column has had.
    pub scale: Vec<f64>,
    /// The variable behind each column of `A`.
    pub variables: Vec<usize>,
    /// Whether the secant term is included.
    pub augmented: bool,
    /// `[A c]`, with `n` rows of which the first `k` are used.
    system: Vec<f64>,
    spare: Vec<f64>,
    tall: Vec<f64>,
}

impl Model {
    pub fn new(m: usize, n: usize) -> Self {
        Self {
            scale: vec![0.0; n],
            variables: Vec::with_capacity(n),
            augmented: false,
            system: vec![0.0; n * (n + 1)],
            spare: vec![0.0; n * (n + 1)],
            tall: Vec::with_capacity(m * (n + 1)),
        }
    }

    /// Column `i` of `A`.
    pub fn column(&self, i: usize) -> &[f64] {
        column(&self.system, self.scale.len(), i)
    }

    /// `c`.
    pub fn constant(&self) -> &[f64] {
        self.column(self.variables.len())
    }

    /// The Gauss-Newton model, from `J / D = Q A` and `c = Q'r`.
    pub fn linearise(&mut self, point: &Point) {
        let (m, n) = (point.residuals.len(), point.x.len());
        for (scale, &norm) in self.scale.iter_mut().zip(&point.column_norms) {
            *scale = scale.max(norm).max(f64::MIN_POSITIVE);
        }
        self.variables.clear();
        self.variables.extend(point.free());
        self.tall.clear();
        for &j in &self.variables {
            let factor = self.scale[j].recip();
            self.tall.extend(point.column(j).iter().map(|entry| entry * factor));
        }
        self.tall.extend_from_slice(&point.residuals);
        let k = self.variables.len();
        triangularise(&mut self.tall, m, k);
        self.system.fill(0.0);
        let rows = k.min(m);
        for i in 0..=k {
            self.system[i * n..][..rows].copy_from_slice(&self.tall[i * m..][..rows]);
        }
        self.augmented = false;
    }

    /// Adds the secant term `S` to the Hessian, unless the sum is not safely positive definite.
    ///
    /// The Cholesky factorisation of `[A'A + S, A'c]` gives the new `[A c]`.
    pub fn augment(&mut self, secant: &Secant) {
        let (n, k) = (self.scale.len(), self.variables.len());
        self.spare.fill(0.0);
        for q in 0..=k {
            for p in 0..k.min(q + 1) {
                let mut entry = dot(self.column(p), self.column(q));
                if q < k {
                    let (i, j) = (self.variables[p], self.variables[q]);
                    entry += secant.entry(i, j) / self.scale[i] / self.scale[j];
                }
                let rest = entry - dot(&self.spare[p * n..][..p], &self.spare[q * n..][..p]);
                self.spare[q * n + p] = if p < q {
                    rest / self.spare[p * n + p]
                } else if rest > PIVOT_TOLERANCE * entry.abs() {
                    rest.sqrt()
                } else {
                    return;
                };
            }
        }
        std::mem::swap(&mut self.system, &mut self.spare);
        self.augmented = true;
    }

    /// `out = A p`.
    pub fn apply(&self, p: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for (i, &p) in p[..self.variables.len()].iter().enumerate() {
            add_scaled(out, p, self.column(i));
        }
    }
}
