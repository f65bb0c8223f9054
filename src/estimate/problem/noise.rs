//! The residuals' variance at each time scale, from the compressed sums alone.

use faer::{MatMut, MatRef};

use super::linearised::Linearised;
use crate::numeric::{add_scaled, dot, set_product};

/// A variance from fewer degrees of freedom says nothing.
const LEAST_FREEDOM: f64 = 2.0;

/// What one time scale, or a pool of neighbouring ones, holds.
#[derive(Clone)]
pub struct Band {
    /// The residuals' sum of squares, and its degrees of freedom.
    pub energy: f64,
    pub freedom: f64,
    /// How many time scales it pools.
    pub time_scales: usize,
    /// `J' J` of the projected Jacobian's details there.
    pub information: Vec<f64>,
    /// `J' r` there, with `r` measured minus modelled.
    pub score: Vec<f64>,
}

impl Band {
    pub fn variance(&self) -> f64 {
        self.energy.max(0.0) / self.freedom.max(f64::MIN_POSITIVE)
    }

    pub fn absorb(&mut self, other: &Self) {
        self.energy += other.energy;
        self.freedom += other.freedom;
        self.time_scales += other.time_scales;
        add_scaled(&mut self.information, 1.0, &other.information);
        add_scaled(&mut self.score, 1.0, &other.score);
    }
}

/// One for each time scale, from the finest. The information is that of `derivatives`.
pub fn bands(model: &Linearised, derivatives: &[Vec<f64>]) -> Vec<Band> {
    let size = derivatives.len();
    let column = |k: usize| derivatives.get(k).unwrap_or(&model.weights);
    let features = model.weights.len();
    let entries = [&derivatives.concat()[..], &model.weights].concat();
    let mut images = vec![0.0; entries.len()];
    let mut forms = vec![0.0; (size + 1) * (size + 1)];
    let columns = MatRef::from_column_major_slice(&entries, features, size + 1);
    let mut images = MatMut::from_column_major_slice_mut(&mut images, features, size + 1);
    let mut forms = MatMut::from_column_major_slice_mut(&mut forms, size + 1, size + 1);
    let mut bands = Vec::with_capacity(model.unweighted().time_scales.len());
    for scale in &model.unweighted().time_scales {
        set_product(images.as_mut(), scale.products.of_features(), columns);
        set_product(forms.as_mut(), columns.transpose(), images.as_ref());
        bands.push(Band {
            energy: scale.products.left_of(model.target, &model.weights, forms[(size, size)]),
            freedom: scale.rows as f64 - scale.taken,
            time_scales: 1,
            information: (0..size * size)
                .map(|k| forms[((k / size).max(k % size), (k / size).min(k % size))])
                .collect(),
            score: (0..size)
                .map(|k| dot(column(k), scale.products.of_target(model.target)) - forms[(k, size)])
                .collect(),
        });
    }
    bands
}

/// Pools neighbours until the variance never falls with the scale, and each pool can estimate its own.
///
/// Sensor noise, drift and model error are all white or red. The coarse scales have few details, and
/// the fit has used most of them up, so a low variance there is chance.
pub fn pooled(bands: Vec<Band>) -> Vec<Band> {
    pooled_unless(bands, |finer, band| band.variance() > finer.variance())
}

/// The same, where a rise counts only if it `stands`.
pub fn pooled_unless(bands: Vec<Band>, stands: impl Fn(&Band, &Band) -> bool) -> Vec<Band> {
    let mut pools: Vec<Band> = Vec::with_capacity(bands.len());
    for mut band in bands {
        while let Some(finer) = pools.pop_if(|finer| band.freedom < LEAST_FREEDOM || !stands(finer, &band)) {
            band.absorb(&finer);
        }
        pools.push(band);
    }
    pools
}

/// The variance at each time scale of some pools.
pub fn variances(pools: &[Band]) -> Vec<f64> {
    pools.iter().flat_map(|pool| std::iter::repeat_n(pool.variance(), pool.time_scales)).collect()
}
