//! The pass against ordinary least squares on all rows at once.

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

/// The residual of `column` after a regression on the first `nuisance` columns, by faer's QR.
fn regression_residual(rows: &Mat<f64>, nuisance: usize, column: &[f64]) -> Vec<f64> {
    let basis = rows.subcols(0, nuisance);
    let column = Mat::from_fn(column.len(), 1, |i, _| column[i]);
    let residual = if nuisance == 0 { column } else { &column - basis * basis.qr().solve_lstsq(&column) };
    residual.col_as_slice(0).to_vec()
}

proptest! {
    #![proptest_config(seeded(20))]

    #[test]
    fn parts_with_nuisance_columns_give_the_sum_of_squares_of_all_rows(
        seed: u64, parts in prop::collection::vec((5usize..100, 0usize..4, 0usize..5), 1..6),
    ) {
        let mut rng = random(seed, Stream::Start, 0);
        let mut compressor = Compressor::new(Arch::new(), FEATURES, TARGETS, 2);
        // For each choice: the sum of squares, that of the differences within pairs of rows, and the weighted one.
        let mut expected = [[0.0; 3]; 2];
        let by_scale: Vec<f64> = (0..9).map(|scale| 0.5f64.powi(scale)).collect();
        for &(pairs, fewer, additional) in &parts {
            let counts = [fewer, fewer + additional];
            let nuisance = fewer + additional;
            let rows = Mat::from_fn(2 * pairs, nuisance + FEATURES + TARGETS, |_, _| 1.0 + normal(&mut rng));
            let width = compressor.begin_part(counts, rows.nrows());
            let entry = |k: usize| if k % width < rows.ncols() { rows[(k / width, k % width)] } else { 0.0 };
            compressor.push(&mut (0..rows.nrows() * width).map(entry).collect::<Vec<_>>(), None);
            compressor.end_part();

            let mut misfit = rows.col_as_slice(nuisance + FEATURES + 1).to_vec();
            (0..FEATURES).for_each(|k| add_scaled(&mut misfit, -WEIGHTS[k], rows.col_as_slice(nuisance + k)));
            for (count, [all, finest, weighted]) in counts.into_iter().zip(&mut expected) {
                let mut residual = regression_residual(&rows, count, &misfit);
                *all += dot(&residual, &residual);
                *finest += residual.chunks(2).map(|pair| 0.5 * (pair[0] - pair[1]).powi(2)).sum::<f64>();
                haar(&mut residual);
                *weighted += (0..residual.len()).map(|k| by_scale[time_scale_at(k, residual.len())] * residual[k] * residual[k]).sum::<f64>();
            }
        }
        let compressed = compressor.finish();
        for (reduced, [all, finest, weighted]) in compressed.choices.iter().zip(expected) {
            for (reduced, expected) in [(&**reduced, all), (&reduced.weighted(1, &by_scale, &compressed.unprojected.total), weighted)] {
                let mut residuals = reduced.image(&WEIGHTS);
                add_scaled(&mut residuals, -1.0, reduced.target(1));
                assert_close(dot(&residuals, &residuals) + reduced.floor(1), expected, 1e-8);
            }

            let energies: Vec<f64> = reduced.time_scales.iter().map(|scale| {
                let gram = scale.products.of_features();
                let model_squares = (0..FEATURES * FEATURES).map(|k| WEIGHTS[k / 3] * gram[(k / 3, k % 3)] * WEIGHTS[k % 3]);
                scale.products.residual_sum_of_squares(1, &WEIGHTS, model_squares.sum())
            }).collect();
            assert_close(energies[0], finest, 1e-8);
            assert_close(energies.iter().sum(), all, 1e-8);
            assert_close(reduced.time_scales.iter().map(|scale| scale.nuisance_freedom).sum(), reduced.nuisance_count as f64, 1e-8);
        }
    }
}
