//! The quadratic model `|A p + c|^2` of the sum of squares, in scaled steps `p = D dx`.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{MatMut, Par};

use crate::dense::{add_scaled, column, dot, triangularise};
use crate::point::Point;
use crate::secant::Secant;

/// Below this fraction of its diagonal entry, a Cholesky pivot has lost too many digits.
const PIVOT_TOLERANCE: f64 = 1e-13;

/// The model over the free variables. It is `k` by `k`, however many residuals there are.
pub struct Model {
    /// The diagonal of `D`, for all variables: the largest norm that each column has had, or 1 in a scaled problem.
    pub scale: Vec<f64>,
    is_scaled: bool,
    /// The variable behind each column of `A`.
    pub variables: Vec<usize>,
    /// Whether the secant term is included.
    pub augmented: bool,
    /// `[A c]`, with `n` rows of which the first `k` are used.
    system: Vec<f64>,
    spare: Vec<f64>,
    tall: Vec<f64>,
    diagonal: Vec<f64>,
    scratch: MemBuffer,
}

impl Model {
    pub fn new(m: usize, n: usize, is_scaled: bool) -> Self {
        Self {
            scale: vec![0.0; n],
            is_scaled,
            variables: Vec::with_capacity(n),
            augmented: false,
            system: vec![0.0; n * (n + 1)],
            spare: vec![0.0; n * (n + 1)],
            tall: Vec::with_capacity(m * (n + 1)),
            diagonal: Vec::with_capacity(n),
            scratch: MemBuffer::new(cholesky_in_place_scratch::<f64>(n, Par::Seq, Default::default())),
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
        let m = point.residuals.len();
        let n = point.x.len();
        for (scale, &norm) in self.scale.iter_mut().zip(&point.column_norms) {
            *scale = if self.is_scaled { 1.0 } else { scale.max(norm).max(f64::MIN_POSITIVE) };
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
    /// With `L L' = A'A + S`, the new `A` is `L'` and the new `c` is `L^-1 A'c`.
    pub fn augment(&mut self, secant: &Secant) {
        let n = self.scale.len();
        let k = self.variables.len();
        self.spare.fill(0.0);
        for q in 0..=k {
            for p in 0..k.min(q + 1) {
                let i = self.variables[p];
                let product = dot(self.column(p), self.column(q));
                let bend = self.variables.get(q).map_or(0.0, |&j| secant.entry(i, j) / self.scale[i] / self.scale[j]);
                self.spare[q * n + p] = product + bend;
            }
        }
        let system = MatMut::from_column_major_slice_mut(&mut self.spare, n, n + 1).submatrix_mut(0, 0, k, k + 1);
        let (upper, constant) = system.split_at_col_mut(k);
        let mut lower = upper.transpose_mut();
        self.diagonal.clear();
        self.diagonal.extend((0..k).map(|i| lower[(i, i)]));
        let stack = MemStack::new(&mut self.scratch);
        let factored = cholesky_in_place(lower.as_mut(), Default::default(), Par::Seq, stack, Default::default());
        if factored.is_err() || (0..k).any(|i| lower[(i, i)].powi(2) <= PIVOT_TOLERANCE * self.diagonal[i].abs()) {
            return;
        }
        // faer may leave anything on the other side of the diagonal.
        (0..k).for_each(|i| lower.as_mut().row_mut(i).subcols_mut(i + 1, k - i - 1).fill(0.0));
        solve_lower_triangular_in_place(lower.as_ref(), constant, Par::Seq);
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
