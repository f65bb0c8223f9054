//! The box that the variables must stay in.

/// A lower and an upper limit for each variable. The box always holds a finite point.
#[derive(Clone, Debug, PartialEq)]
pub struct Bounds {
    lower: Vec<f64>,
    upper: Vec<f64>,
}

/// Why two lists of limits do not make a box.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum BoundsError {
    /// The lists differ in length.
    #[error("there are {lower} lower bounds but {upper} upper bounds")]
    #[non_exhaustive]
    Lengths {
        /// The number of lower limits.
        lower: usize,
        /// The number of upper limits.
        upper: usize,
    },
    /// A variable's limits are crossed, NaN, or the same infinity.
    #[error("variable {index} has no value between its bounds {lower} and {upper}")]
    #[non_exhaustive]
    Empty {
        /// The variable, counted from zero.
        index: usize,
        /// Its lower limit.
        lower: f64,
        /// Its upper limit.
        upper: f64,
    },
}

impl Bounds {
    /// Checks the limits. An infinite limit is no limit, and equal limits fix a variable.
    pub fn new(lower: Vec<f64>, upper: Vec<f64>) -> Result<Self, BoundsError> {
        if lower.len() != upper.len() {
            return Err(BoundsError::Lengths { lower: lower.len(), upper: upper.len() });
        }
        for (index, (&lower, &upper)) in lower.iter().zip(&upper).enumerate() {
            if !(lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY) {
                return Err(BoundsError::Empty { index, lower, upper });
            }
        }
        Ok(Self { lower, upper })
    }

    /// No limits on any of `len` variables.
    pub fn unbounded(len: usize) -> Self {
        Self { lower: vec![f64::NEG_INFINITY; len], upper: vec![f64::INFINITY; len] }
    }

    /// The lower limits.
    pub fn lower(&self) -> &[f64] {
        &self.lower
    }

    /// The upper limits.
    pub fn upper(&self) -> &[f64] {
        &self.upper
    }

    /// The number of variables.
    pub fn len(&self) -> usize {
        self.lower.len()
    }

    /// Whether there are no variables.
    pub fn is_empty(&self) -> bool {
        self.lower.is_empty()
    }

    /// Whether `x` has one finite value for each variable, within its limits.
    pub fn contains(&self, x: &[f64]) -> bool {
        x.len() == self.len()
            && x.iter().zip(self.limits()).all(|(x, (lower, upper))| x.is_finite() && (lower..=upper).contains(x))
    }

    /// Moves `x` to the nearest point of the box. NaN stays NaN.
    pub fn clip(&self, x: &mut [f64]) {
        for (x, (lower, upper)) in x.iter_mut().zip(self.limits()) {
            *x = x.clamp(lower, upper);
        }
    }

    fn limits(&self) -> impl Iterator<Item = (f64, f64)> {
        self.lower.iter().copied().zip(self.upper.iter().copied())
    }
}
