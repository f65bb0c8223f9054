//! Sums over a fit's residuals, gathered during the second pass: their raw moments, and those of their first
//! differences.

use pulp::{Arch, Simd};

use crate::numeric::dot;
use crate::numeric::simd::kernel;

/// Sums over the samples that have a positive weight.
#[derive(Default)]
pub struct Moments {
    pub count: f64,
    /// The sums of the first four powers of the unweighted residual.
    pub powers: [f64; 4],
    pub weighted_squares: f64,
    pub changes: Changes,
    /// The sum of squares in each tenth of the log.
    pub tenths: [f64; 10],
}

/// Sums over pairs of consecutive samples that have a positive weight. From one to the next, the weighted residual
/// changes by `dr` and the current by `di`.
#[derive(Default)]
pub struct Changes {
    pub pairs: f64,
    /// The sum of `dr^2`.
    pub residual_squares: f64,
    /// The sum of `di^2`.
    pub current_squares: f64,
    /// The sum of `dr^2 di^2`.
    pub products: f64,
    /// The largest `dr^2`.
    pub largest: f64,
}

impl Moments {
    pub fn squares(&self) -> f64 {
        self.powers[1]
    }

    /// The heteroscedasticity `mean(dr^2 di^2) / (mean(dr^2) mean(di^2))`, or 1 if that is less. It says how much
    /// noisier the residuals are where the current moves, which is where the information is. So it multiplies their
    /// variance.
    ///
    /// Without that, the intervals cover 67 to 78 % and not 96 % or more, for a load that switches at random times
    /// between rows 10 s apart and is fitted with a stated discretisation.
    pub fn heteroscedasticity(&self) -> f64 {
        let changes = &self.changes;
        (changes.pairs * changes.products / (changes.residual_squares * changes.current_squares)).max(1.0)
    }

    /// Adds a run of samples. The first `overlap` of them were added before, and serve only for the first difference.
    pub fn add(&mut self, arch: Arch, residual_v: &[f64], current_a: &[f64], weights: Option<&[f64]>, overlap: usize) {
        let unequal_weights = weights.filter(|weights| weights.iter().any(|weight| (weight - 1.0).abs() > 0.0));
        let Some(weights) = unequal_weights else {
            let before = self.squares();
            self.add_used(arch, &residual_v[overlap..], residual_v, current_a);
            self.weighted_squares += self.squares() - before;
            return;
        };
        let used_samples = || (0..weights.len()).filter(|&k| weights[k] > 0.0);
        let new: Vec<f64> = used_samples().filter(|&k| k >= overlap).map(|k| residual_v[k]).collect();
        let (weighted, current_a): (Vec<f64>, Vec<f64>) =
            used_samples().map(|k| (residual_v[k] * weights[k].sqrt(), current_a[k])).unzip();
        if !new.is_empty() {
            self.add_used(arch, &new, &weighted, &current_a);
            let new_weighted = &weighted[weighted.len() - new.len()..];
            self.weighted_squares += dot(new_weighted, new_weighted);
        }
    }

    /// Adds a sum of squares to the tenth that holds `row`, in a log of `rows` rows.
    pub fn add_to_tenth(&mut self, row: usize, rows: usize, squares: f64) {
        self.tenths[10 * row / rows] += squares;
    }

    /// `weighted` and `current_a` may start with the sample before the `new` ones.
    fn add_used(&mut self, arch: Arch, new: &[f64], weighted: &[f64], current_a: &[f64]) {
        self.count += new.len() as f64;
        add_powers(arch, new, &mut self.powers);
        add_changes(arch, weighted, current_a, &mut self.changes);
    }
}

/// Calls `add` with each vector of some equally long slices. The last is filled up with zeros.
#[inline(always)]
fn for_each_vector<S: Simd, const N: usize>(simd: S, slices: [&[f64]; N], mut add: impl FnMut([S::f64s; N])) {
    let parts = slices.map(S::as_simd_f64s);
    let count = parts[0].0.len();
    let whole = parts.map(|(vectors, _)| &vectors[..count]);
    for k in 0..count {
        add(whole.map(|vectors| vectors[k]));
    }
    if !parts[0].1.is_empty() {
        let mut last = [simd.splat_f64s(0.0); N];
        for (vector, (_, rest)) in last.iter_mut().zip(parts) {
            *vector = simd.partial_load_f64s(rest);
        }
        add(last);
    }
}

kernel! {
    /// Adds up the first four powers of `values`.
    fn add_powers(simd, values: &'a [f64], totals: &'a mut [f64; 4]) {
        let mut sums = [simd.splat_f64s(0.0); 4];
        for_each_vector(simd, [values], #[inline(always)] |[value]| {
            let square = simd.mul_f64s(value, value);
            sums = [simd.add_f64s(sums[0], value), simd.add_f64s(sums[1], square), simd.mul_add_e_f64s(square, value, sums[2]), simd.mul_add_e_f64s(square, square, sums[3])];
        });
        for (total, sum) in totals.iter_mut().zip(sums) {
            *total += simd.reduce_sum_f64s(sum);
        }
    }
}

kernel! {
    /// Adds the first differences of `residual` and `current` to `changes`.
    fn add_changes(simd, residual: &'a [f64], current: &'a [f64], changes: &'a mut Changes) {
        let mut sums = [simd.splat_f64s(0.0); 4];
        let last = residual.len() - 1;
        let slices = [&residual[1..], &residual[..last], &current[1..], &current[..last]];
        for_each_vector(simd, slices, #[inline(always)] |[a, a_before, b, b_before]| {
            let a = simd.sub_f64s(a, a_before);
            let b = simd.sub_f64s(b, b_before);
            let a = simd.mul_f64s(a, a);
            let b = simd.mul_f64s(b, b);
            sums = [simd.add_f64s(sums[0], a), simd.add_f64s(sums[1], b), simd.mul_add_e_f64s(a, b, sums[2]), simd.max_f64s(sums[3], a)];
        });
        changes.pairs += last as f64;
        changes.residual_squares += simd.reduce_sum_f64s(sums[0]);
        changes.current_squares += simd.reduce_sum_f64s(sums[1]);
        changes.products += simd.reduce_sum_f64s(sums[2]);
        changes.largest = changes.largest.max(simd.reduce_max_f64s(sums[3]));
    }
}
