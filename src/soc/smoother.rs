//! The modified Bryson-Frazier smoother for the SOC. It inverts no matrix, and keeps only a few vectors of each step.
//!
//! A backward pass carries the score `g` and the information matrix `A` of all later measurements. With the transition
//! `F`, the measurement's Jacobian `h`, the gain `k`, and the innovation `e` of variance `s`, each step does
//!
//! ```text
//! g <- F' g                         A <- F' A F
//! smoothed state = x + P g          smoothed covariance = P - P A P
//! g <- g + h (e / s - k' g)         A <- (I - k h')' A (I - k h') + h h' / s
//! ```
//!
//! Only the SOC is smoothed, so only its row of the filter's covariance `P` is needed.

use super::covariance::Symmetric;
use super::mixture::Component;
use crate::model::open::TransitionEntry;
use crate::numeric::{add_scaled, dot};

/// A measurement less its prediction, with the terms of its Kalman update.
#[derive(Clone)]
pub(super) struct Innovation {
    /// The derivatives of the predicted voltage by the state.
    pub jacobian: Vec<f64>,
    pub gain: Vec<f64>,
    pub value_v: f64,
    pub variance_v2: f64,
}

/// What the smoother needs of one step of a Kalman filter.
#[derive(Clone)]
pub(super) struct StepRecord {
    /// The SOC at the step's start, after the step's measurement update.
    pub soc: f64,
    /// The covariance of that SOC with each state.
    pub soc_covariances: Vec<f64>,
    pub innovation: Option<Innovation>,
    pub transition: Vec<TransitionEntry>,
}

/// The SOC at each step's start, given the measurements of all steps, as mixture components with this weight.
pub(super) fn smooth(history: &[StepRecord], weight: f64) -> Vec<Component> {
    let size = history.first().map_or(0, |record| record.soc_covariances.len());
    let mut score = vec![0.0; size];
    let mut information = Symmetric::zeros(size);
    let mut smoothed = Vec::with_capacity(history.len());
    for StepRecord { soc, soc_covariances, innovation, transition } in history.iter().rev() {
        let transposed =
            transition.iter().map(|element| TransitionEntry { row: element.column, column: element.row, ..*element });
        let later_score = std::mem::replace(&mut score, vec![0.0; size]);
        for element in transposed.clone() {
            score[element.row] += element.value * later_score[element.column];
        }
        information = information.transformed(transposed);

        let mean = soc + dot(soc_covariances, &score);
        let variance = soc_covariances[0] - dot(soc_covariances, &information.times(soc_covariances));
        smoothed.push(Component { weight, mean, std: variance.max(0.0).sqrt() });

        if let Some(Innovation { jacobian, gain, value_v, variance_v2 }) = innovation {
            let score_along_gain = dot(gain, &score);
            add_scaled(&mut score, value_v / variance_v2 - score_along_gain, jacobian);
            let information_gain = information.times(gain);
            information.add_outer_product(-1.0, jacobian, &information_gain);
            information.add_outer_product(-1.0, &information_gain, jacobian);
            information.add_outer_product(dot(gain, &information_gain) + variance_v2.recip(), jacobian, jacobian);
        }
    }
    smoothed.reverse();
    smoothed
}
