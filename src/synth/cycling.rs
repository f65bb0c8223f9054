//! A schedule of whole cycles beneath the frequency reserve, as a home battery or a peak shaver has.

/// Each period has four equal parts: a discharge at constant current, a rest, a charge and another rest.
pub(super) struct Cycling {
    /// The share of the capacity that one discharge takes out. At 0 there are no cycles.
    pub depth: f64,
    pub period_s: f64,
}

impl Cycling {
    /// How far the schedule has taken the SOC below its start, at a time since the first sample.
    pub fn discharged(&self, time_s: f64) -> f64 {
        let quarters = 4.0 * (time_s.max(0.0) / self.period_s).fract();
        let down = quarters.min(1.0);
        let up = (quarters - 2.0).clamp(0.0, 1.0);
        self.depth * (down - up)
    }
}
