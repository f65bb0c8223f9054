//! Cholesky factors of Gram matrices that may be singular to working precision.

/// Added to the diagonal, relative to it. Neighbouring responses and decays are collinear to
/// round-off, and a ridge, unlike a rank decision, keeps the answer a smooth function of the data.
pub(super) const RIDGE: f64 = 1e-13;

pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let length = a.len().min(b.len());
    let ((a, a_rest), (b, b_rest)) = (a[..length].as_chunks::<4>(), b[..length].as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..4 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    (sums[0] + sums[1]) + (sums[2] + sums[3]) + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

/// `target += factor * source`.
pub(super) fn add_scaled(target: &mut [f64], factor: f64, source: &[f64]) {
    target.iter_mut().zip(source).for_each(|(target, source)| *target += factor * source);
}

/// `L`, with `L L' = G + ridge`. A leading block of it is the factor of that block of `G`, so
/// every solve takes its size from the vector.
#[derive(Clone, Debug)]
pub(crate) struct Cholesky {
    size: usize,
    lower: Vec<f64>,
}

impl Cholesky {
    pub fn new(size: usize, gram: impl Fn(usize, usize) -> f64) -> Self {
        Self::with_ridge(size, &gram, |i| RIDGE * gram(i, i))
    }

    pub fn with_ridge(size: usize, gram: impl Fn(usize, usize) -> f64, ridge: impl Fn(usize) -> f64) -> Self {
        let mut lower = vec![0.0; size * size];
        for i in 0..size {
            let (done, row) = lower.split_at_mut(i * size);
            for (j, earlier) in done.chunks_exact(size).enumerate() {
                row[j] = (gram(i, j) - dot(&row[..j], earlier)) / earlier[j];
            }
            // No pivot is below the ridge in exact arithmetic. A column of zeros gets a tiny one.
            let ridge = ridge(i).max(1e-150);
            row[i] = (gram(i, i) + ridge - dot(&row[..i], &row[..i])).max(ridge).sqrt();
        }
        Self { size, lower }
    }

    /// Row `i`, up to its diagonal.
    pub fn row(&self, i: usize) -> &[f64] {
        &self.lower[i * self.size..][..=i]
    }

    /// `x = L^-1 x`.
    pub fn forward(&self, x: &mut [f64]) {
        for i in 0..x.len() {
            let row = self.row(i);
            x[i] = (x[i] - dot(&x[..i], row)) / row[i];
        }
    }

    /// `x = L'^-1 x`.
    pub fn backward(&self, x: &mut [f64]) {
        for i in (0..x.len()).rev() {
            let row = self.row(i);
            x[i] /= row[i];
            let solved = x[i];
            add_scaled(&mut x[..i], -solved, row);
        }
    }

    /// `x = G^-1 x`.
    pub fn solve(&self, x: &mut [f64]) {
        self.forward(x);
        self.backward(x);
    }
}
