//! The transform of the [pyramid](super::pyramid), for one column that is in memory.

/// Leaves at each place but the first the detail whose two halves meet there, and at the first the mean.
pub fn haar(values: &mut [f64]) {
    let count = values.len();
    for half in (0..).map(|scale| 1 << scale).take_while(|&half| half < count) {
        let rotation = |later: usize| [half, later].map(|rows| (rows as f64 / (half + later) as f64).sqrt());
        let even = rotation(half);
        for place in (half..count).step_by(2 * half) {
            let [c, s] = if place + half <= count { even } else { rotation(count - place) };
            let a = values[place - half];
            let b = values[place];
            values[place - half] = c * a + s * b;
            values[place] = s * a - c * b;
        }
    }
}

/// The time scale at a place among so many values. Its detail spans `2^scale` rows on each side.
pub fn time_scale_at(place: usize, count: usize) -> usize {
    (if place == 0 { count.next_power_of_two() } else { place }).trailing_zeros() as usize
}
