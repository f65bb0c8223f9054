//! Linear least squares within a ball: minimise `|A p + c|` subject to `|p| <= radius`.

use crate::damped::solve_damped;
use crate::dense::{add_scaled, column, dot, norm, orthogonalise, triangularise};

/// Below this fraction of the columns that form it, a singular value is round-off.
const RANK_TOLERANCE: f64 = 64.0 * f64::EPSILON;
/// Below this fraction of its column, a pivot is too doubtful for back substitution.
const PIVOT_TOLERANCE: f64 = 1e-8;
/// How far a damped step may overshoot the radius.
const RADIUS_SLACK: f64 = 1.001;
/// With more columns, Jacobi's SVD takes longer than most problems' evaluations, and the normal equations are tried first.
const MANY_COLUMNS: usize = 24;

/// The workspace, for `n` rows and up to `n` columns.
pub struct Ball {
    n: usize,
    /// `[A c]`, filled by the caller and destroyed by `solve`.
    pub system: Vec<f64>,
    /// `p`, one entry for each column of `A`.
    pub solution: Vec<f64>,
    v: Vec<f64>,
    column_norms: Vec<f64>,
    /// For each singular direction that counts: its index, `sigma^2`, and the gradient along it.
    modes: Vec<(usize, f64, f64)>,
}

impl Ball {
    pub fn new(n: usize) -> Self {
        Self {
            n,
            system: Vec::with_capacity(n * (n + 1)),
            solution: vec![0.0; n],
            v: vec![0.0; n * n],
            column_norms: vec![0.0; n],
            modes: Vec::with_capacity(n),
        }
    }

    /// Solves for `k` columns and returns the damping `lambda` of `(A'A + lambda) p = -A'c`,
    /// which is zero if the ball is no constraint. Of several solutions it takes the shortest.
    pub fn solve(&mut self, k: usize, radius: f64) -> f64 {
        if k > MANY_COLUMNS
            && let Some(damping) = solve_damped(&self.system, self.n, radius, &mut self.solution[..k])
        {
            return damping;
        }
        triangularise(&mut self.system, self.n, k);
        for j in 0..k {
            self.column_norms[j] = norm(column(&self.system, self.n, j));
        }
        if self.back_substitute(k) && norm(&self.solution[..k]) <= radius {
            return 0.0;
        }
        self.decompose(k);
        let damping = self.damping(radius);
        self.solution.fill(0.0);
        for &(j, square, slope) in &self.modes {
            add_scaled(&mut self.solution, -slope / (square + damping), column(&self.v, k, j));
        }
        damping
    }

    /// The undamped solution, if `A` clearly has full rank.
    fn back_substitute(&mut self, k: usize) -> bool {
        let n = self.n;
        for i in (0..k).rev() {
            let pivot = self.system[i * n + i];
            if pivot.abs() <= PIVOT_TOLERANCE * self.column_norms[i] {
                return false;
            }
            let known: f64 = (i + 1..k).map(|j| self.system[j * n + i] * self.solution[j]).sum();
            self.solution[i] = -(self.system[k * n + i] + known) / pivot;
        }
        true
    }

    fn decompose(&mut self, k: usize) {
        let (a, c) = self.system.split_at_mut(k * self.n);
        orthogonalise(a, self.n, &mut self.v, k);
        self.modes.clear();
        for j in 0..k {
            let direction = column(a, self.n, j);
            let square = dot(direction, direction);
            let weights = column(&self.v, k, j).iter().zip(&self.column_norms);
            let formed_from: f64 = weights.map(|(v, norm)| v.abs() * norm).sum();
            if square.sqrt() > RANK_TOLERANCE * formed_from {
                self.modes.push((j, square, dot(direction, c)));
            }
        }
    }

    /// Newton's method on `1 / |p(lambda)| = 1 / radius`, which rises monotonically to the root.
    fn damping(&self, radius: f64) -> f64 {
        const MAX_ITERATIONS: usize = 50;
        // No single mode may exceed the radius. Starting there also rules out overflow.
        let floors = self.modes.iter().map(|&(_, square, slope)| slope.abs() / radius - square);
        let mut damping = floors.fold(0.0, f64::max);
        for _ in 0..MAX_ITERATIONS {
            let mut length_squared = 0.0;
            let mut decay = 0.0;
            for &(_, square, slope) in &self.modes {
                let part = slope / (square + damping) / radius;
                length_squared += part * part;
                decay += part * part / (square + damping);
            }
            let length = length_squared.sqrt();
            if length <= RADIUS_SLACK {
                break;
            }
            damping += (length - 1.0) * length_squared / decay;
        }
        damping
    }
}
