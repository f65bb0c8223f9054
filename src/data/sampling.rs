//! Statistics of the steps between a log's samples, and the test of whether a step is a gap.

use crate::numeric::{median, range};

/// Steps whose relative difference is below this are the same step, rounded: Unix times resolve only 2e-7 s.
const EVEN_TOLERANCE: f64 = 1e-5;
/// Steps below this share of the median need not be resolved, if they are also fewer than this share of all steps.
const RARE_SHARE: f64 = 0.01;
/// A log is irregular if more than this share of its steps differ from the median by more than half of it.
const IRREGULAR_SHARE: f64 = 0.1;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Sampling {
    pub shortest_s: f64,
    /// The shortest step that matters. A few very short ones, as where a cycler changes mode, do not.
    pub resolved_s: f64,
    pub median_s: f64,
    pub longest_s: f64,
    /// The step, if all are the same.
    pub even_s: Option<f64>,
    /// The length of the longest run without a gap.
    pub duration_s: f64,
    /// Whether many steps are far from the median, as in a cycler's log. Jitter does not count.
    pub is_irregular: bool,
}

/// The frequencies that a log can show: from one radian over its length, to half its sampling rate.
pub(crate) fn band_hz(step_s: f64, duration_s: f64) -> [f64; 2] {
    [1.0 / (std::f64::consts::TAU * duration_s), 0.5 / step_s]
}

/// The shortest and the longest step. Several running extremes let the loop use vectors.
fn step_range(time_s: &[f64]) -> (f64, f64) {
    const LANES: usize = 8;
    let earlier = time_s.as_chunks::<LANES>().0;
    let later = time_s.get(1..).unwrap_or(&[]).as_chunks::<LANES>().0;
    let mut shortest = [f64::INFINITY; LANES];
    let mut longest = [f64::NEG_INFINITY; LANES];
    for (earlier, later) in earlier.iter().zip(later) {
        for lane in 0..LANES {
            let step = later[lane] - earlier[lane];
            shortest[lane] = if step < shortest[lane] { step } else { shortest[lane] };
            longest[lane] = if step > longest[lane] { step } else { longest[lane] };
        }
    }
    let (tail_shortest, tail_longest) = range(time_s[later.len() * LANES..].windows(2).map(|pair| pair[1] - pair[0]));
    (range(shortest).0.min(tail_shortest), range(longest).1.max(tail_longest))
}

impl Sampling {
    /// The statistics of some runs of increasing times. The steps between runs do not count.
    pub fn of<'a>(runs: impl Iterator<Item = &'a [f64]> + Clone) -> Self {
        let steps = || runs.clone().flat_map(|time| time.windows(2).map(|pair| pair[1] - pair[0]));
        let lengths = || {
            runs.clone().filter(|time| !time.is_empty()).map(|time| (time[time.len() - 1] - time[0], time.len() - 1))
        };
        let extremes = runs.clone().map(step_range).filter(|(shortest_s, longest_s)| shortest_s <= longest_s);
        let (shortest_s, longest_s) = range(extremes.flat_map(<[f64; 2]>::from));
        let mut total_s = 0.0;
        let mut count = 0;
        for (length_s, run_steps) in lengths() {
            total_s += length_s;
            count += run_steps;
        }
        let even_s =
            (count > 0 && longest_s - shortest_s <= EVEN_TOLERANCE * longest_s).then(|| total_s / count as f64);
        let median_s = even_s.unwrap_or_else(|| median(&mut steps().collect::<Vec<_>>()));
        let resolved_s = if count == 0 || shortest_s >= RARE_SHARE * median_s {
            shortest_s
        } else {
            let mut steps: Vec<f64> = steps().collect();
            let rank = (RARE_SHARE * count as f64) as usize;
            steps.select_nth_unstable_by(rank, f64::total_cmp).1.min(RARE_SHARE * median_s)
        };
        let duration_s = range(lengths().map(|(length, _)| length)).1;
        let is_unusual = |step_s: &f64| (step_s - median_s).abs() > 0.5 * median_s;
        let is_irregular =
            even_s.is_none() && steps().filter(is_unusual).count() as f64 > IRREGULAR_SHARE * count as f64;
        Self { shortest_s, resolved_s, median_s, longest_s, even_s, duration_s, is_irregular }
    }
}

/// How many samples on each side of a step decide whether it is a gap.
pub(super) const GAP_CONTEXT: usize = 5;

/// Whether the current is unknown over the step that ends at sample `k`.
///
/// Without `limit_s`, a gap is a step of more than 10 s and more than ten times the median step on each side. So a
/// cycler that logs a rest sparsely leaves no gaps.
#[inline]
pub(super) fn is_gap(time_s: &[f64], k: usize, limit_s: Option<f64>) -> bool {
    let step_s = time_s[k] - time_s[k - 1];
    let is_long_beside = |times: &[f64]| {
        times.len() < 2
            || step_s > 10.0 * median(&mut times.windows(2).map(|pair| pair[1] - pair[0]).collect::<Vec<_>>())
    };
    match limit_s {
        Some(limit_s) => step_s > limit_s,
        None => {
            step_s > 10.0
                && time_s.len() > 2
                && is_long_beside(&time_s[k.saturating_sub(GAP_CONTEXT + 1)..k])
                && is_long_beside(&time_s[k..time_s.len().min(k + GAP_CONTEXT + 1)])
        }
    }
}
