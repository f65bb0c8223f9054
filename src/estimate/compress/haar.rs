//! The orthonormal Haar wavelet transform of one column in memory. The [pyramid](super::pyramid) streams the same one.
//!
//! Each step rotates the smooth parts `a` and `b` of two neighbouring blocks into the smooth part `c a + s b` of their
//! union, and the *detail* `s a - c b`. The last block may be short, so the length need not be a power of 2.

/// The cosine and sine `[c, s]` of the rotation that joins two blocks of these lengths. A constant gets no detail.
pub(super) fn rotation(earlier_rows: usize, later_rows: usize) -> [f64; 2] {
    let rows = (earlier_rows + later_rows) as f64;
    [(earlier_rows as f64 / rows).sqrt(), (later_rows as f64 / rows).sqrt()]
}

/// Transforms in place. Place 0 gets the mean times the root of the count. Every other place gets the detail whose two
/// halves meet there.
pub fn haar(values: &mut [f64]) {
    let count = values.len();
    let mut half = 1;
    while half < count {
        let equal_halves = rotation(half, half);
        for place in (half..count).step_by(2 * half) {
            let [c, s] = if place + half <= count { equal_halves } else { rotation(half, count - place) };
            let a = values[place - half];
            let b = values[place];
            values[place - half] = c * a + s * b;
            values[place] = s * a - c * b;
        }
        half *= 2;
    }
}

/// The time scale at a place among `count` transformed values. Its detail spans `2^scale` rows on each side. The mean
/// has the scale above the coarsest detail.
pub fn time_scale_at(place: usize, count: usize) -> usize {
    let position = if place == 0 { count.next_power_of_two() } else { place };
    position.trailing_zeros() as usize
}
