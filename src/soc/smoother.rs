//! The modified Bryson-Frazier smoother. It needs no inverse, and keeps only a few vectors of each step.

use super::covariance::Symmetric;
use super::mixture::Component;
use crate::model::open::Element;
use crate::numeric::{add_scaled, dot};

/// A measurement against its prediction.
#[derive(Clone)]
pub(super) struct Innovation {
    /// The derivatives of the prediction by the state.
    pub sensitivity: Vec<f64>,
    pub gain: Vec<f64>,
    pub value_v: f64,
    pub variance_v2: f64,
}

/// One step of a filter.
#[derive(Clone)]
pub(super) struct Trace {
    /// At the step's start, after its measurement: the SOC, and its covariance with each state.
    pub soc: f64,
    pub soc_covariances: Vec<f64>,
    pub innovation: Option<Innovation>,
    pub transition: Vec<Element>,
}

/// The SOC at each step's start, given all of them.
pub(super) fn smooth(traces: &[Trace], weight: f64) -> Vec<Component> {
    let size = traces.first().map_or(0, |trace| trace.soc_covariances.len());
    // What the later measurements say: the gradient of their log-likelihood, and their information.
    let mut score = vec![0.0; size];
    let mut information = Symmetric::zeros(size);
    let mut smoothed = Vec::with_capacity(traces.len());
    for Trace { soc, soc_covariances, innovation, transition } in traces.iter().rev() {
        let transposed =
            transition.iter().map(|element| Element { row: element.column, column: element.row, ..*element });
        let later = std::mem::replace(&mut score, vec![0.0; size]);
        transposed.clone().for_each(|element| score[element.row] += element.value * later[element.column]);
        information = information.transformed(transposed);

        let variance = soc_covariances[0] - dot(soc_covariances, &information.times(soc_covariances));
        smoothed.push(Component {
            weight,
            mean: soc + dot(soc_covariances, &score),
            deviation: variance.max(0.0).sqrt(),
        });

        if let Some(Innovation { sensitivity, gain, value_v, variance_v2 }) = innovation {
            let along_gain = dot(gain, &score);
            add_scaled(&mut score, value_v / variance_v2 - along_gain, sensitivity);
            let image = information.times(gain);
            information.add_product(-1.0, sensitivity, &image);
            information.add_product(-1.0, &image, sensitivity);
            information.add_product(dot(gain, &image) + variance_v2.recip(), sensitivity, sensitivity);
        }
    }
    smoothed.reverse();
    smoothed
}
