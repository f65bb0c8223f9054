//! The trait that a term of the open model implements, and the inputs that a term gets.
//!
//! `terms/surface.rs` is a short example.

use num_dual::Dual64;

use crate::data::{Log, OcvCurve};
use crate::error::Result;
use crate::model::{Discretisation, Elements, Real, Scalar};

/// The prior standard deviation of a lagging state at a stretch's start, as a share of its rms. Most logs start at
/// rest, and the data soon outweigh this prior in one that does not. With a wider prior, the slowest states absorb the
/// differences between logs.
pub(super) const NEARLY_AT_REST: f64 = 0.1;

/// One row of a log, with the step that leads to it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Row {
    /// The time since the previous row, or 0 at the start of a stretch.
    pub step_s: f64,
    /// The current as it is logged, which is positive in a discharge.
    pub current_a: f64,
    pub previous_current_a: f64,
    pub temperature_c: f64,
    /// The SOC from a column of the log, which takes the place of Coulomb counting.
    pub logged_soc: Option<f64>,
}

impl Row {
    /// A row with no step before it, at which the current jumps to a value.
    pub fn without_step(current_a: f64, temperature_c: f64) -> Self {
        Self { step_s: 0.0, current_a, previous_current_a: current_a, temperature_c, logged_soc: None }
    }

    /// The rows of a log, with `current_a` in place of its current. The first row after a gap has no step. `default_c`
    /// is the temperature if the log has none.
    pub fn of_log(log: &Log, current_a: &[f64], default_c: f64) -> Vec<Self> {
        let temperature_c = log.filled_temperature_c();
        let mut rows = Vec::with_capacity(log.len());
        for run in log.runs() {
            for k in run.clone() {
                let previous = k.saturating_sub(1).max(run.start);
                rows.push(Self {
                    step_s: log.time_s[k] - log.time_s[previous],
                    current_a: current_a[k],
                    previous_current_a: current_a[previous],
                    temperature_c: temperature_c.as_ref().map_or(default_c, |celsius| celsius[k]),
                    logged_soc: log.soc.as_ref().map(|soc| soc[k]),
                });
            }
        }
        rows
    }

    /// The true current's mean over the step.
    #[inline(always)]
    pub fn mean_current_a<D: Real>(&self, rule: Discretisation, offset_a: D) -> D {
        true_current_a(rule.mean_current(self.previous_current_a, self.current_a), offset_a)
    }
}

/// The logged current less the sensor's offset. A reading of exactly 0 is an open circuit, and has no offset.
#[inline(always)]
fn true_current_a<D: Real>(logged_a: f64, offset_a: D) -> D {
    if logged_a.abs() > 0.0 { -offset_a + logged_a } else { D::zero() }
}

/// What a term may depend on besides its parameters, its states and the rows.
#[derive(Clone, Copy)]
pub(crate) struct Conditions<'a, D> {
    pub soc: D,
    /// What the current sensor adds to the true current.
    pub offset_a: D,
    /// Dual numbers of value 0 that are added to the current at the start and at the end of a step, to get the
    /// derivatives by those currents. `None` if those derivatives are not needed.
    pub current_shifts_a: Option<[D; 2]>,
    /// What the current does between rows.
    pub rule: Discretisation,
    pub capacity_as: f64,
    /// The OCV curve, without the model's correction.
    pub ocv: &'a OcvCurve,
}

impl<D: Real> Conditions<'_, D> {
    /// The true current at a row.
    #[inline(always)]
    pub fn current_a(&self, row: &Row) -> D {
        let current_a = true_current_a(row.current_a, self.offset_a);
        let Some([_, at_end]) = self.current_shifts_a else { return current_a };
        current_a + at_end
    }

    /// The true current at the start of the step that leads to a row.
    #[inline(always)]
    pub fn previous_current_a(&self, row: &Row) -> D {
        let current_a = true_current_a(row.previous_current_a, self.offset_a);
        let Some([at_start, _]) = self.current_shifts_a else { return current_a };
        current_a + at_start
    }

    /// The true current's mean over the step that leads to a row.
    #[inline(always)]
    pub fn mean_current_a(&self, row: &Row) -> D {
        let mean_a = row.mean_current_a(self.rule, self.offset_a);
        let Some([at_start, at_end]) = self.current_shifts_a else { return mean_a };
        mean_a + at_start * self.rule.mean_current(1.0, 0.0) + at_end * self.rule.mean_current(0.0, 1.0)
    }

    /// The uncorrected OCV at the SOC. The curve is piecewise linear, so its tangent carries every derivative.
    pub fn ocv_v(&self) -> D {
        let (volts, slope) = self.ocv.tangent(self.soc.re());
        (self.soc - self.soc.re()) * slope + volts
    }
}

/// An RC pair, or with a `tau_s` of 0 a series resistance.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Branch<D = f64> {
    pub tau_s: D,
    pub ohms: D,
}

/// The point at which a term is approximated by a Thevenin circuit.
#[derive(Clone, Copy)]
pub(crate) struct OperatingPoint {
    pub current_a: f64,
    /// The slope of the corrected OCV against the charge in the cell, in volts per ampere-second.
    pub ocv_elastance: f64,
}

/// One part of the cell's voltage, as a state-space model. A term states its equations once, generic over the number
/// type, and the caller derives every derivative from them.
///
/// For each block of rows, the caller evaluates the parameters' maps at the last row, and then calls
/// [`start`](Self::start) (only in a stretch's first block), [`step`](Self::step), and [`voltage`](Self::voltage) and
/// [`soc_shift`](Self::soc_shift) at the last row.
///
/// `parameters` are in the order in which the term proposed them. `states` are those of this term alone. Take the
/// current from [`Conditions`], which removes the sensor's offset, and not from the row.
///
/// Write `x * 2.0`, not `2.0 * x`, and `D::from(2.0)` for a constant.
pub(crate) trait Term {
    /// The term's name in a message, such as "the hysteresis".
    fn description(&self) -> String;

    fn parameter_count(&self) -> usize;

    /// One entry for each state: the prior standard deviation of its unknown value at the start of a stretch, as a
    /// share of its rms along the logs. An entry of 0 says that the start is known.
    fn states(&self) -> Vec<f64> {
        Vec::new()
    }

    /// Adds the values at rest to the states, at the first row of a stretch. On entry the states hold their offsets
    /// from rest, so add to them and do not assign.
    fn start<D: Scalar>(&self, _parameters: &[D], _states: &mut [D], _at: &Conditions<D>) {}

    /// Advances the states through a block of one or more rows. The parameters and the SOC are those of the last row.
    fn step<D: Scalar>(&self, _parameters: &[D], _states: &mut [D], _rows: &[Row], _at: &Conditions<D>) {}

    /// What the term adds to the terminal voltage. A drop under discharge is negative.
    fn voltage<D: Scalar>(&self, _parameters: &[D], _states: &[D], _row: &Row, _at: &Conditions<D>) -> D {
        D::zero()
    }

    /// Must return `true` if the term implements [`soc_shift`](Self::soc_shift).
    fn shifts_soc(&self) -> bool {
        false
    }

    /// What the term adds to the SOC at which the OCV is looked up.
    fn soc_shift<D: Scalar>(&self, _parameters: &[D], _states: &[D], _row: &Row, _at: &Conditions<D>) -> D {
        D::zero()
    }

    /// The term as RC branches, for exports and reports. `None` says that no Thevenin circuit can hold it.
    fn branches(&self, _parameters: &[Dual64], _at: OperatingPoint) -> Option<Vec<Branch<Dual64>>> {
        None
    }

    /// Whether a state's step depends on another state. If not, the Jacobian of the step is diagonal, and one dual
    /// direction gives all of it. The default is always correct, but slower.
    fn states_interact(&self) -> bool {
        true
    }

    /// Checks a term that comes from a file, and looks up the elements that it names.
    fn resolve(&mut self, _elements: &Elements) -> Result<()> {
        Ok(())
    }
}
