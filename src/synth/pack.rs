//! The parameters of each cell of a pack, new and aged.

use super::config::{CAPACITY, SynthConfig};
use crate::error::{Result, require};
use crate::model::{Circuit, Kind, Magnitudes};
use crate::numeric::{Stream, normal, random};

/// The true parameters of one cell.
pub(super) struct CellParameters {
    /// The values at the first sample.
    pub new: Vec<f64>,
    /// The values at the last sample, if the circuit ages.
    pub aged: Option<Vec<f64>>,
}

/// Draws each cell's parameters log-normally around the nominal values, and applies the outlier's factors and the
/// ageing.
pub(super) fn cells(config: &SynthConfig, circuit: &Circuit, nominal: &[f64]) -> Result<Vec<CellParameters>> {
    let outlier = &config.outlier;
    outlier.factor.check_names("synth.outlier.factor", &circuit.names)?;
    config.ageing.check_names("synth.ageing", &[&circuit.names[..], &[CAPACITY.to_owned()]].concat())?;
    let circuit_ages = config.ageing.0.keys().any(|name| name != CAPACITY);
    require!(
        outlier.cell.map_or(outlier.factor.0.is_empty(), |cell| (1..=config.cells).contains(&cell)),
        "`synth.outlier.cell` must be the number of a cell, from 1 to {}",
        config.cells
    );
    let parameters = circuit.parameters(&Magnitudes::NOMINAL);
    let draw_cell = |cell: usize| {
        let mut rng = random(config.seed, Stream::Spread, cell as u64);
        let spread = if config.cells > 1 { config.spread } else { 0.0 };
        let is_outlier = outlier.cell == Some(cell + 1);
        let value = |k: usize| {
            let drawn = nominal[k] * (spread * normal(&mut rng)).exp();
            let drawn = if parameters[k].kind == Kind::Exponent { drawn.min(1.0) } else { drawn };
            let outlier_factor = if is_outlier { outlier.factor.get(&circuit.names[k]).unwrap_or(1.0) } else { 1.0 };
            drawn * outlier_factor
        };
        let new: Vec<f64> = (0..nominal.len()).map(value).collect();
        circuit.check_values("synth.outlier.factor", &new)?;
        let aged: Vec<f64> = new
            .iter()
            .zip(&circuit.names)
            .map(|(value, name)| value * config.ageing.get(name).unwrap_or(1.0))
            .collect();
        circuit.check_values("synth.ageing", &aged)?;
        Ok(CellParameters { new, aged: circuit_ages.then_some(aged) })
    };
    (0..config.cells).map(draw_cell).collect()
}
