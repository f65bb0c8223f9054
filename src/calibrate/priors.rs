//! What is expected of the maps before the data: that they are smooth, and like those of other cells.

use std::collections::BTreeMap;
use std::ops::Range;

use faer::Mat;

use super::start::kind;
use crate::data::OcvCurve;
use crate::model::mapped::Maps;

/// A real cell's misfit is correlated over about so many rows, so each row counts for that much less against a prior.
pub(super) const USUAL: f64 = 100.0;
/// A strength that no data can overcome.
const RIGID: f64 = 1e12;

/// What the model may depend on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Effect {
    Temperature,
    Soc,
    Current,
    Hysteresis,
}

/// Priors whose strength is chosen together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Family {
    /// The sizes that any cell has. This one is not chosen.
    Plausible,
    SocSlope,
    SocBend,
    /// Neighbouring branches depend on SOC and temperature alike.
    Alike,
    /// An activation energy is the same at each SOC and temperature.
    Arrhenius,
    /// A resistance is the same for a charge and a discharge.
    Asymmetry,
    Ocv,
    /// It holds an effect at zero, or has no strength at all.
    Without(Effect),
}

pub(super) const CHOSEN: [Family; 6] =
    [Family::SocBend, Family::SocSlope, Family::Alike, Family::Arrhenius, Family::Asymmetry, Family::Ocv];

/// `sum(factor value) - mean`, in standard deviations.
struct Row {
    family: Family,
    factors: Vec<(usize, f64)>,
    mean: f64,
}

impl Row {
    fn residual(&self, values: &[f64]) -> f64 {
        self.factors.iter().map(|&(k, factor)| factor * values[k]).sum::<f64>() - self.mean
    }
}

#[derive(Clone, Default)]
pub(super) struct Strengths(BTreeMap<Family, f64>);

impl Strengths {
    pub fn of(&self, family: Family) -> f64 {
        self.0.get(&family).copied().unwrap_or(if matches!(family, Family::Without(_)) { 0.0 } else { USUAL })
    }

    pub fn with(&self, family: Family, strength: f64) -> Self {
        let mut other = self.clone();
        other.0.insert(family, strength);
        other
    }

    pub fn without(&self, effect: Effect) -> Self {
        self.with(Family::Without(effect), RIGID)
    }

    pub fn has(&self, effect: Effect) -> bool {
        self.of(Family::Without(effect)) <= 0.0
    }
}

pub(super) struct Priors {
    rows: Vec<Row>,
    /// Which values cannot be below zero.
    pub non_negative: Vec<usize>,
    /// Those that the voltage depends on exponentially.
    pub in_exponents: Vec<usize>,
    /// For each value, a change that is large.
    pub units: Vec<f64>,
}

impl Priors {
    fn add(&mut self, family: Family, factors: &[(usize, f64)], mean: f64, deviation: f64) {
        let factors = factors.iter().map(|&(k, factor)| (k, factor / deviation)).collect();
        self.rows.push(Row { family, factors, mean: mean / deviation });
    }

    /// Each of some values is near where it starts.
    fn near(&mut self, values: Range<usize>, starts: &[f64], deviation: f64, zero_without: Option<Effect>) {
        for k in values.clone() {
            // They move together, so they share the evidence of one.
            self.add(Family::Plausible, &[(k, 1.0)], starts[k], deviation * (values.len() as f64).sqrt());
            zero_without.into_iter().for_each(|effect| self.add(Family::Without(effect), &[(k, 1.0)], 0.0, deviation));
            self.units[k] = deviation;
        }
    }

    /// On the first differences of some values, or the second, less those of as many from `beside` on.
    fn differences(
        &mut self,
        family: Family,
        values: Range<usize>,
        stencil: &[f64],
        beside: Option<usize>,
        deviation: f64,
    ) {
        for offset in 0..(values.len() + 1).saturating_sub(stencil.len()) {
            let from = |first: usize, sign: f64| {
                stencil.iter().enumerate().map(move |(j, factor)| (first + offset + j, sign * factor))
            };
            let factors: Vec<_> =
                from(values.start, 1.0).chain(beside.into_iter().flat_map(|first| from(first, -1.0))).collect();
            self.add(family, &factors, 0.0, deviation);
        }
    }

    /// Around the maps that a calibration starts from.
    pub fn new(maps: &Maps, ocv: &OcvCurve) -> Self {
        const FIRST: [f64; 2] = [-1.0, 1.0];
        const SECOND: [f64; 3] = [1.0, -2.0, 1.0];
        let (layout, starts) = (maps.layout(), &maps.values());
        let mut priors = Self {
            rows: Vec::new(),
            non_negative: Vec::new(),
            in_exponents: Vec::new(),
            units: vec![0.0; layout.count()],
        };
        let one = |k: usize| k..k + 1;
        for k in 0..maps.resistances.len() {
            // The first is the conductors' and the electrolyte's. It changes less, and does not saturate.
            let (is_ohmic, ln_ohm, activation) = (k == 0, layout.ln_ohm(k), layout.activation(k));
            let change = if is_ohmic { 0.3 } else { 1.0 };
            priors.near(ln_ohm.clone(), starts, 1.5, None);
            priors.differences(Family::SocSlope, ln_ohm.clone(), &FIRST, None, 0.5 * change);
            priors.differences(Family::SocBend, ln_ohm.clone(), &SECOND, None, 0.3 * change);
            priors.differences(Family::Without(Effect::Soc), ln_ohm.clone(), &FIRST, None, 1.0);
            priors.near(activation.clone(), starts, 25.0 * change.sqrt(), Some(Effect::Temperature));
            priors.differences(Family::Arrhenius, activation.clone(), &FIRST, None, 10.0 * change);
            priors.differences(Family::Without(Effect::Soc), activation.clone(), &FIRST, None, 25.0);
            priors.near(one(layout.bend(k)), starts, 0.5, Some(Effect::Temperature));
            priors.add(Family::Arrhenius, &[(layout.bend(k), 1.0)], 0.0, 0.15);
            priors.near(one(layout.saturation(k)), starts, if is_ohmic { 1e-3 } else { 3.0 }, Some(Effect::Current));
            priors.near(layout.asymmetry(k), starts, 0.5, Some(Effect::Current));
            layout.asymmetry(k).for_each(|j| priors.add(Family::Asymmetry, &[(j, 1.0)], 0.0, 0.1 * change * change));
            priors.differences(Family::Without(Effect::Soc), layout.asymmetry(k), &FIRST, None, 1.0);
            priors.non_negative.push(layout.saturation(k));
            priors.in_exponents.extend(ln_ohm.start..layout.saturation(k));
            if k >= 2 {
                let apart = if kind(k) == kind(k - 1) { 1.0 } else { 2.0 };
                priors.differences(Family::Alike, ln_ohm, &FIRST, Some(layout.ln_ohm(k - 1).start), 0.3 * apart);
                priors.differences(
                    Family::Alike,
                    activation,
                    &[1.0],
                    Some(layout.activation(k - 1).start),
                    20.0 * apart,
                );
                priors.differences(
                    Family::Alike,
                    one(layout.saturation(k)),
                    &[1.0],
                    Some(layout.saturation(k - 1)),
                    3.0 * apart,
                );
            }
        }
        // This is 10 mV for one cell.
        let volts = 0.1 * maps.saturation_v;
        priors.near(layout.hysteresis(), starts, 2.0 * volts, Some(Effect::Hysteresis));
        priors.differences(Family::Ocv, layout.hysteresis(), &FIRST, None, volts);
        priors.non_negative.extend(layout.hysteresis());
        // Left freer, it turns at once and stands in for the saturation, which predicts other logs worse.
        priors.near(one(layout.hysteresis_rate()), starts, 0.3, None);
        priors.in_exponents.push(layout.hysteresis_rate());
        priors.near(layout.ocv(), starts, 3.0 * volts, None);
        // Where the curve is steep, a slight error of the SOC is a large one of the voltage.
        for (k, pair) in layout.ocv().zip(maps.ocv_knots.0.windows(2)) {
            let rise_v = (ocv.voltage_v(pair[1]) - ocv.voltage_v(pair[0])).abs();
            priors.differences(Family::Ocv, k..k + 2, &FIRST, None, volts + 0.3 * rise_v);
        }
        priors
    }

    /// Their part of the sum of squares.
    pub fn penalty(&self, values: &[f64], strengths: &Strengths) -> f64 {
        self.rows.iter().map(|row| strengths.of(row.family) * row.residual(values).powi(2)).sum()
    }

    /// Adds them to the products of the slopes and, last, the residuals.
    pub fn add_to(&self, products: &mut Mat<f64>, values: &[f64], strengths: &Strengths) {
        for (row, strength) in
            self.rows.iter().map(|row| (row, strengths.of(row.family))).filter(|&(_, strength)| strength > 0.0)
        {
            let entries = || row.factors.iter().copied().chain([(values.len(), -row.residual(values))]);
            entries().for_each(|(i, a)| entries().for_each(|(j, b)| products[(i, j)] += strength * a * b));
        }
    }

    /// Makes exact what the rigid priors hold nearly.
    pub fn snap(&self, values: &mut [f64], strengths: &Strengths) {
        for row in
            self.rows.iter().filter(|row| matches!(row.family, Family::Without(effect) if !strengths.has(effect)))
        {
            match row.factors[..] {
                [(before, _), (next, _)] => values[next] = values[before],
                _ => values[row.factors[0].0] = 0.0,
            }
        }
    }
}
