//! Two objectives as one least-squares problem.
//!
//! Each is divided by its noise's standard deviation, and has one linear nuisance parameter projected out.

use crate::estimate::problem::{Coordinates, Objective, Slopes};
use crate::numeric::{add_scaled, dot};

/// One source of data. Its sum of squares is a chi-square, less a constant.
pub(super) struct Block {
    inner: Box<dyn Objective>,
    inverse_noise_sd: f64,
    /// The direction that is projected out of the residuals. It is a unit vector, or 0 if there is none.
    nuisance: Vec<f64>,
    target: Vec<f64>,
}

impl Block {
    pub fn new(inner: Box<dyn Objective>, variance: f64, nuisance: Option<Vec<f64>>) -> Self {
        let mut target = inner.target().to_vec();
        let nuisance = match nuisance {
            Some(column) => {
                let length = dot(&column, &column).sqrt();
                column.iter().map(|entry| entry / length).collect()
            }
            None => vec![0.0; target.len()],
        };
        let block = Self { inner, inverse_noise_sd: variance.sqrt().recip(), nuisance, target: Vec::new() };
        block.whiten(&mut target);
        Self { target, ..block }
    }

    /// Projects the nuisance direction out, and divides by the noise.
    fn whiten(&self, residuals: &mut [f64]) {
        add_scaled(residuals, -dot(&self.nuisance, residuals), &self.nuisance);
        for residual in residuals {
            *residual *= self.inverse_noise_sd;
        }
    }
}

impl Clone for Block {
    fn clone(&self) -> Self {
        Self { inner: self.inner.duplicate(), nuisance: self.nuisance.clone(), target: self.target.clone(), ..*self }
    }
}

impl Objective for Block {
    fn target(&self) -> &[f64] {
        &self.target
    }

    fn floor(&self) -> f64 {
        0.0
    }

    fn project(&self, features: &[f64], out: &mut [f64]) {
        self.inner.project(features, out);
        self.whiten(out);
    }

    fn features(&mut self, coordinates: &Coordinates, x: &[f64], out: &mut Vec<f64>) {
        self.inner.features(coordinates, x, out);
    }

    fn slopes(&mut self, coordinates: &Coordinates, x: &[f64], along: &[usize], out: &mut Slopes) {
        self.inner.slopes(coordinates, x, along, out);
    }

    fn bend(&mut self, coordinates: &Coordinates, x: &[f64], along: [usize; 2], out: &mut Vec<f64>) {
        self.inner.bend(coordinates, x, along, out);
    }

    fn duplicate(&self) -> Box<dyn Objective> {
        Box::new(self.clone())
    }
}

/// The spectrum's rows, and then the log's. A spectrum has a feature for each of its rows.
#[derive(Clone)]
pub(super) struct Stacked {
    spectrum: Block,
    log: Block,
    target: Vec<f64>,
}

impl Stacked {
    pub fn new(spectrum: Block, log: Block) -> Self {
        Self { target: [spectrum.target(), log.target()].concat(), spectrum, log }
    }
}

impl Objective for Stacked {
    fn target(&self) -> &[f64] {
        &self.target
    }

    fn floor(&self) -> f64 {
        0.0
    }

    fn project(&self, features: &[f64], out: &mut [f64]) {
        let split = self.spectrum.target.len();
        self.spectrum.project(&features[..split], &mut out[..split]);
        self.log.project(&features[split..], &mut out[split..]);
    }

    fn features(&mut self, coordinates: &Coordinates, x: &[f64], out: &mut Vec<f64>) {
        let mut log_part = Vec::new();
        self.spectrum.features(coordinates, x, out);
        self.log.features(coordinates, x, &mut log_part);
        out.extend(log_part);
    }

    fn slopes(&mut self, coordinates: &Coordinates, x: &[f64], along: &[usize], out: &mut Slopes) {
        let mut log_part = Slopes::default();
        self.spectrum.slopes(coordinates, x, along, out);
        self.log.slopes(coordinates, x, along, &mut log_part);
        out.values.extend(log_part.values);
        for (derivative, log_derivative) in out.derivatives.iter_mut().zip(log_part.derivatives) {
            derivative.extend(log_derivative);
        }
    }

    fn bend(&mut self, coordinates: &Coordinates, x: &[f64], along: [usize; 2], out: &mut Vec<f64>) {
        let mut log_part = Vec::new();
        self.spectrum.bend(coordinates, x, along, out);
        self.log.bend(coordinates, x, along, &mut log_part);
        out.extend(log_part);
    }

    fn duplicate(&self) -> Box<dyn Objective> {
        Box::new(self.clone())
    }
}
