//! The residuals' variance at each time scale (their wavelet variance), from the compressed sums alone.
//!
//! The first pass keeps `F' F`, `F' y` and `y' y` for the Haar details of each scale. The residuals `y - F w` and the
//! Jacobian `F dw/dx` are linear in the columns, so their products at each scale need no further pass.

use faer::{MatMut, MatRef};

use super::linearised::Linearised;
use crate::numeric::{add_scaled, dot, set_product};

/// A band with fewer degrees of freedom cannot estimate its variance, and is pooled.
const MIN_FREEDOM: f64 = 2.0;

/// Sums over the Haar details of one time scale, or of a pool of neighbouring ones.
#[derive(Clone)]
pub struct Band {
    /// The residuals' sum of squares.
    pub sum_of_squares: f64,
    /// The degrees of freedom of that sum.
    pub freedom: f64,
    /// How many time scales the band pools.
    pub time_scales: usize,
    /// `J' J`, where `J` has the band's details of the projected Jacobian.
    pub information: Vec<f64>,
    /// `J' r`, where `r` has the band's details of the residuals, measured minus modelled.
    pub score: Vec<f64>,
}

impl Band {
    pub fn variance(&self) -> f64 {
        self.sum_of_squares.max(0.0) / self.freedom.max(f64::MIN_POSITIVE)
    }

    pub fn absorb(&mut self, other: &Self) {
        self.sum_of_squares += other.sum_of_squares;
        self.freedom += other.freedom;
        self.time_scales += other.time_scales;
        add_scaled(&mut self.information, 1.0, &other.information);
        add_scaled(&mut self.score, 1.0, &other.score);
    }
}

/// A band for each time scale, from the finest. `derivatives` of the model's weights give the Jacobian, and may be
/// empty.
pub fn bands(model: &Linearised, derivatives: &[Vec<f64>]) -> Vec<Band> {
    let size = derivatives.len();
    let features = model.weights.len();
    // The matrix `B` has a column for each derivative, and the weights in column `size`.
    let mut entries = derivatives.concat();
    entries.extend_from_slice(&model.weights);
    let columns = MatRef::from_column_major_slice(&entries, features, size + 1);
    // At each scale, `images` is `F' F B` and `forms` is `B' F' F B`.
    let mut images = vec![0.0; entries.len()];
    let mut images = MatMut::from_column_major_slice_mut(&mut images, features, size + 1);
    let mut forms = vec![0.0; (size + 1) * (size + 1)];
    let mut forms = MatMut::from_column_major_slice_mut(&mut forms, size + 1, size + 1);

    let mut bands = Vec::with_capacity(model.unweighted().time_scales.len());
    for scale in &model.unweighted().time_scales {
        set_product(images.as_mut(), scale.products.of_features(), columns);
        set_product(forms.as_mut(), columns.transpose(), images.as_ref());
        let mut information = Vec::with_capacity(size * size);
        let mut score = Vec::with_capacity(size);
        for (i, derivative) in derivatives.iter().enumerate() {
            // Only the lower triangle is read, so that the information is exactly symmetric.
            information.extend((0..size).map(|j| forms[(i.max(j), i.min(j))]));
            score.push(dot(derivative, scale.products.of_target(model.target)) - forms[(i, size)]);
        }
        bands.push(Band {
            sum_of_squares: scale.products.residual_sum_of_squares(model.target, &model.weights, forms[(size, size)]),
            freedom: scale.rows as f64 - scale.nuisance_freedom,
            time_scales: 1,
            information,
            score,
        });
    }
    bands
}

/// Isotonic regression by pooling adjacent violators. Neighbouring bands are pooled until the variance rises with the
/// scale, and each pool has the degrees of freedom to estimate it.
///
/// Sensor noise, drift and model error are all white or red. The coarse scales have few details, and
/// the fit has used most of them up, so a low variance there is chance.
pub fn pooled(bands: Vec<Band>) -> Vec<Band> {
    pooled_unless(bands, |finer, band| band.variance() > finer.variance())
}

/// As [`pooled`], but a band stays apart from the finer pool only if `is_rise(finer, band)`.
pub fn pooled_unless(bands: Vec<Band>, is_rise: impl Fn(&Band, &Band) -> bool) -> Vec<Band> {
    let mut pools: Vec<Band> = Vec::with_capacity(bands.len());
    for mut band in bands {
        while let Some(finer) = pools.pop_if(|finer| band.freedom < MIN_FREEDOM || !is_rise(finer, &band)) {
            band.absorb(&finer);
        }
        pools.push(band);
    }
    pools
}

/// The variance at each time scale, which is that of its pool.
pub fn variances(pools: &[Band]) -> Vec<f64> {
    pools.iter().flat_map(|pool| std::iter::repeat_n(pool.variance(), pool.time_scales)).collect()
}
