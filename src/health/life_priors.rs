//! The fixed choices of the [life model](super::life_model): its ladder, its knots, and the values of its priors.
//!
//! All priors are Gaussian. A name with `SD` is a prior's standard deviation, and one with `LN` is of a logarithm.

/// One resistance of the ladder. With a time constant of 0 it is the series resistance.
pub(super) struct Rung {
    pub tau_s: f64,
    /// Its typical value, as a share of the resistance at 10 s.
    pub share: f64,
}

/// Time constants with a ratio of 4 follow a CPE, which two or three RC pairs do not. The shares follow a power law.
/// The slowest branch outlasts a stretch, and has twice its share, because it stands for all slower ones.
pub(super) const LADDER: [Rung; 8] = [
    Rung { tau_s: 0.0, share: 0.92 },
    Rung { tau_s: 16.0, share: 0.08 },
    Rung { tau_s: 64.0, share: 0.11 },
    Rung { tau_s: 256.0, share: 0.15 },
    Rung { tau_s: 1024.0, share: 0.2 },
    Rung { tau_s: 4096.0, share: 0.27 },
    Rung { tau_s: 16_384.0, share: 0.36 },
    Rung { tau_s: 65_536.0, share: 1.0 },
];
/// The first rungs make up the resistance at 10 s, and are called fast. The others are called slow.
pub(super) const FAST_RUNGS: usize = 2;
/// The knots of the resistances' dependence on SOC, as shares of the range of SOC.
pub(super) const SOC_KNOTS: [f64; 9] = [0.0, 0.04, 0.1, 0.2, 0.35, 0.5, 0.7, 0.88, 1.0];
/// The index of the knot at which that dependence is a factor of 1.
pub(super) const MIDDLE_KNOT: usize = 5;

pub(super) const LN_RESISTANCE_SD: f64 = 4.0;
/// The priors of the second differences of the branches' logarithms. A stretch cannot tell the slowest branches from
/// the OCV's slope, so they are held to the power law of the faster ones. Left free they flatten, and the capacity
/// comes out a further 3 % lower.
pub(super) const LN_LADDER_CURVATURE_SDS: [f64; 5] = [0.5, 0.2, 0.1, 0.05, 0.05];

/// What the fast resistances share, or the slow ones.
pub(super) struct RungGroup {
    pub ageing: Ageing,
    /// The prior of the logarithm's change from one SOC knot to the next.
    pub ln_knot_step_sd: f64,
    /// The prior mean of the activation energy.
    pub activation_kj_mol: f64,
}

pub(super) const FAST: RungGroup = RungGroup { ageing: Ageing::Fast, ln_knot_step_sd: 0.1, activation_kj_mol: 25.0 };
pub(super) const SLOW: RungGroup = RungGroup { ageing: Ageing::Slow, ln_knot_step_sd: 0.3, activation_kj_mol: 30.0 };
pub(super) const ACTIVATION_SD_KJ_MOL: f64 = 7.0;
/// How far an activation energy may be from its prior mean. In a cycled cell the temperature follows the SOC, and an
/// unbounded energy goes negative to mimic that.
pub(super) const ACTIVATION_BOUNDS_KJ_MOL: [f64; 2] = [-15.0, 30.0];

/// The prior of the current sensor's offset, as a share of the rms current.
pub(super) const CURRENT_OFFSET_SD: f64 = 0.005;

/// The prior of the OCV curve's offset, as a share of the voltage.
pub(super) const OCV_LEVEL_SD: f64 = 1.5e-3;
/// The curve's correction is a random walk in SOC, with this standard deviation over the whole SOC, as a share of the
/// voltage.
pub(super) const OCV_WALK_SD: f64 = 2e-3;
/// Between two knots, the correction may also change by this share of the rise of a curve that the user gave.
pub(super) const GIVEN_RISE_SD: f64 = 0.05;
/// The corresponding share for a curve that was guessed from the log.
pub(super) const GUESSED_RISE_SD: f64 = 0.7;
/// The curve keeps at least this share of its initial rise between two knots, so it stays monotone.
pub(super) const MIN_RISE_SHARE: f64 = 0.03;

/// The prior mean of half of the hysteresis' gap, as a share of the voltage.
pub(super) const HALF_GAP: f64 = 5e-4;
pub(super) const HALF_GAP_SD: f64 = 4e-3;
/// The prior mean of the hysteresis' rate, at which it turns within about 3 % of SOC.
pub(super) const HYSTERESIS_RATE: f64 = 30.0;
/// The rate stays within this factor of its prior mean. Beyond it, the hysteresis would mimic a capacitor or a
/// resistance.
pub(super) const HYSTERESIS_RATE_FACTOR: f64 = 4.0;

/// The prior mean of the time by which the surface SOC leads the mean SOC.
pub(super) const SURFACE_LEAD_S: f64 = 60.0;
pub(super) const LN_SURFACE_LEAD_SD: f64 = 1.5;
/// A lead this short switches the surface SOC off.
pub(super) const NO_LEAD_S: f64 = 0.01;
/// The prior mean of the surface SOC's time constant.
pub(super) const SURFACE_TAU_S: f64 = 200.0;
pub(super) const LN_SURFACE_TAU_SD: f64 = 1.0;

/// A quantity that ages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ageing {
    Capacity,
    /// The fast resistances.
    Fast,
    /// The slow resistances.
    Slow,
    /// The surface's lead.
    Surface,
}

impl Ageing {
    pub const ALL: [Self; 4] = [Self::Capacity, Self::Fast, Self::Slow, Self::Surface];

    /// The prior standard deviation of the logarithm's change from one period to the next.
    pub fn period_step_sd(self, variability: f64) -> f64 {
        match self {
            Self::Capacity => 0.08,
            Self::Fast => 0.05,
            // At a constant current, slow branches that grow look like a capacity that falls. If they are as free as
            // the others, real cells that are seen only above half charge lose too little capacity. A changing load
            // shows the slow branches directly, so they are freer there.
            Self::Slow => 0.01 + 0.1 * variability,
            Self::Surface => 0.15,
        }
    }
}
