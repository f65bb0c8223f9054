//! The parameters of each cell of a pack, new and aged.

use super::config::{CAPACITY, SynthConfig};
use crate::error::{Result, require};
use crate::model::{Circuit, Kind, Magnitudes};
use crate::numeric::{Stream, normal, random};

/// A cell's parameters at the first sample, and at the last if they age.
pub(super) type Ages = (Vec<f64>, Option<Vec<f64>>);

pub(super) fn cells(config: &SynthConfig, circuit: &Circuit, nominal: &[f64]) -> Result<Vec<Ages>> {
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
    let cell = |cell: usize| {
        let mut rng = random(config.seed, Stream::Spread, cell as u64);
        let spread = if config.cells > 1 { config.spread } else { 0.0 };
        let value = |k: usize| {
            let drawn = nominal[k] * (spread * normal(&mut rng)).exp();
            let drawn = if parameters[k].kind == Kind::Exponent { drawn.min(1.0) } else { drawn };
            drawn * outlier.factor.get(&circuit.names[k]).filter(|_| outlier.cell == Some(cell + 1)).unwrap_or(1.0)
        };
        let new: Vec<f64> = (0..nominal.len()).map(value).collect();
        circuit.check_values("synth.outlier.factor", &new)?;
        let aged: Vec<f64> = new
            .iter()
            .zip(&circuit.names)
            .map(|(value, name)| value * config.ageing.get(name).unwrap_or(1.0))
            .collect();
        circuit.check_values("synth.ageing", &aged)?;
        Ok((new, circuit_ages.then_some(aged)))
    };
    (0..config.cells).map(cell).collect()
}
