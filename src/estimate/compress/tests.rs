//! The pass against plain least squares on all rows at once.

use faer::Mat;
use faer::linalg::solvers::SolveLstsq;
use proptest::prelude::*;
use pulp::Arch;

use super::{Compressor, haar, time_scale_at};
use crate::numeric::{Stream, add_scaled, dot, normal, random};
use crate::testing::{assert_close, seeded};

const FEATURES: usize = 3;
const TARGETS: usize = 2;
const WEIGHTS: [f64; FEATURES] = [0.5, -1.0, 2.0];

/// What the best weights of the first `own` columns leave of `column`, by faer's QR.
fn left_by(rows: &Mat<f64>, own: usize, column: &[f64]) -> Vec<f64> {
    let basis = rows.subcols(0, own);
    let column = Mat::from_fn(column.len(), 1, |i, _| column[i]);
    let left = if own == 0 { column } else { &column - basis * basis.qr().solve_lstsq(&column) };
    left.col_as_slice(0).to_vec()
}

proptest! {
    #![proptest_config(seeded(20))]

    #[test]
    fn parts_with_their_own_unknowns_give_the_plain_sum_of_squares(
        seed: u64, parts in prop::collection::vec((5usize..100, 0usize..4, 0usize..5), 1..6),
    ) {
        let mut rng = random(seed, Stream::Start, 0);
        let mut compressor = Compressor::new(Arch::new(), FEATURES, TARGETS, 2);
        // For each choice: the sum of squares, that of the differences within pairs of rows, and the weighted one.
        let mut expected = [[0.0; 3]; 2];
        let by_scale: Vec<f64> = (0..9).map(|scale| 0.5f64.powi(scale)).collect();
        for &(pairs, fewer, more) in &parts {
            let counts = [fewer, fewer + more];
            let own = fewer + more;
            let rows = Mat::from_fn(2 * pairs, own + FEATURES + TARGETS, |_, _| 1.0 + normal(&mut rng));
            let width = compressor.begin_part(counts, rows.nrows());
            let entry = |k: usize| if k % width < rows.ncols() { rows[(k / width, k % width)] } else { 0.0 };
            compressor.push(&mut (0..rows.nrows() * width).map(entry).collect::<Vec<_>>(), None);
            compressor.end_part();

            let mut misfit = rows.col_as_slice(own + FEATURES + 1).to_vec();
            (0..FEATURES).for_each(|k| add_scaled(&mut misfit, -WEIGHTS[k], rows.col_as_slice(own + k)));
            for (count, [all, finest, weighted]) in counts.into_iter().zip(&mut expected) {
                let mut left = left_by(&rows, count, &misfit);
                *all += dot(&left, &left);
                *finest += left.chunks(2).map(|pair| 0.5 * (pair[0] - pair[1]).powi(2)).sum::<f64>();
                haar(&mut left);
                *weighted += (0..left.len()).map(|k| by_scale[time_scale_at(k, left.len())] * left[k] * left[k]).sum::<f64>();
            }
        }
        let compressed = compressor.finish();
        for (reduced, [all, finest, weighted]) in compressed.choices.iter().zip(expected) {
            for (reduced, expected) in [(&**reduced, all), (&reduced.weighted(1, &by_scale, &compressed.plain.total), weighted)] {
                let mut residuals = reduced.image(&WEIGHTS);
                add_scaled(&mut residuals, -1.0, reduced.target(1));
                assert_close(dot(&residuals, &residuals) + reduced.floor(1), expected, 1e-8);
            }

            let energies: Vec<f64> = reduced.time_scales.iter().map(|scale| {
                let gram = scale.products.of_features();
                let explained = (0..FEATURES * FEATURES).map(|k| WEIGHTS[k / 3] * gram[(k / 3, k % 3)] * WEIGHTS[k % 3]);
                scale.products.left_of(1, &WEIGHTS, explained.sum())
            }).collect();
            assert_close(energies[0], finest, 1e-8);
            assert_close(energies.iter().sum(), all, 1e-8);
            assert_close(reduced.time_scales.iter().map(|scale| scale.taken).sum(), reduced.own_unknowns as f64, 1e-8);
        }
    }
}
