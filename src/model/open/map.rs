//! A parameter as a function of SOC and temperature, with a few coefficients.
//!
//! ```text
//! value = link(level(SOC)) exp(activation(SOC) x + bend (x / 0.03)^2)        x = (1/T - 1/T_ref) / R_gas
//! ```
//!
//! A map has three *parts*, each a piecewise-linear function of SOC. The *level* gives the value at the reference
//! temperature, through a link function. The *activation* energy is that of Arrhenius' law. The *bend* is the curvature
//! of the Arrhenius plot.

use serde::{Deserialize, Serialize};

use crate::model::{Real, VectorDual, arrhenius};

/// The unit of `x` in the bend's term, in mol/kJ. It makes that term's factor about 1 at 20 K from the reference.
const BEND_UNIT: f64 = 0.03;

/// A function of SOC that is linear between its knots and constant beyond them. With no knots it is one constant.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Spline {
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub soc: Vec<f64>,
    pub values: Vec<f64>,
}

/// Where an SOC lies among a spline's knots.
#[derive(Clone, Copy, Default)]
struct Segment {
    /// The indices of the knots below and above the SOC. Beyond an end, both are that end's knot.
    knots: [usize; 2],
    /// The interpolation weight of the upper knot.
    share: f64,
    /// The derivative of `share` by the SOC.
    share_per_soc: f64,
}

impl Spline {
    pub fn constant(value: f64) -> Self {
        Self { soc: Vec::new(), values: vec![value] }
    }

    /// Interpolates a function at some knots. With fewer than two, it is the constant value at an SOC of 0.5.
    pub fn interpolating(knots: &[f64], function: impl Fn(f64) -> f64) -> Self {
        if knots.len() < 2 {
            return Self::constant(function(0.5));
        }
        Self { soc: knots.to_vec(), values: knots.iter().map(|&soc| function(soc)).collect() }
    }

    pub fn is_constant(&self) -> bool {
        self.soc.is_empty()
    }

    /// Replaces the spline by a constant: its value halfway between its first and last knots.
    pub fn flatten(&mut self) {
        if let [first, .., last] = self.soc[..] {
            *self = Self::constant(self.at(0.5 * (first + last)));
        }
    }

    /// Takes the values of another spline at this one's knots.
    fn imitate(&mut self, other: &Self) {
        if self.is_constant() {
            *self = other.clone();
            self.flatten();
        } else {
            self.values = self.soc.iter().map(|&soc| other.at(soc)).collect();
        }
    }

    #[inline(always)]
    fn segment(&self, soc: f64) -> Segment {
        let above = self.soc.partition_point(|&knot| knot <= soc);
        if above == 0 || above == self.soc.len() {
            return Segment { knots: [above.saturating_sub(1); 2], share: 0.0, share_per_soc: 0.0 };
        }
        let share_per_soc = (self.soc[above] - self.soc[above - 1]).recip();
        Segment { knots: [above - 1, above], share: (soc - self.soc[above - 1]) * share_per_soc, share_per_soc }
    }

    #[inline(always)]
    fn rise(&self, segment: Segment) -> f64 {
        self.values[segment.knots[1]] - self.values[segment.knots[0]]
    }

    #[inline(always)]
    fn value_at(&self, segment: Segment) -> f64 {
        self.values[segment.knots[0]] + segment.share * self.rise(segment)
    }

    #[inline(always)]
    pub fn at(&self, soc: f64) -> f64 {
        self.value_at(self.segment(soc))
    }

    fn is_valid(&self) -> bool {
        self.values.len() == self.soc.len().max(1) && self.soc.is_sorted_by(|a, b| a < b)
    }
}

/// The link function, from a map's level to the parameter's value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Link {
    /// The level is the value.
    Identity,
    /// The level is the value's logarithm.
    Logarithm,
    /// The level is the value, which the temperature cannot take above 1.
    Fraction,
}

/// The three groups of a map's coefficients, in their order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Part {
    Level,
    Activation,
    Bend,
}

impl Part {
    pub const ALL: [Self; 3] = [Self::Level, Self::Activation, Self::Bend];
}

/// The two factors by which a temperature enters every map.
#[derive(Clone, Copy)]
pub(crate) struct Thermal {
    /// `x`, the factor of the activation energy.
    pub arrhenius: f64,
    /// `(x / 0.03)^2`, the factor of the bend.
    pub bend: f64,
}

impl Thermal {
    /// Beyond the logs' range of temperatures, the bend's factor is held, so that the Arrhenius plot goes on straight.
    pub fn new(temperature_c: f64, reference_c: f64, [coldest_c, warmest_c]: [f64; 2]) -> Self {
        let within_range = arrhenius(temperature_c.clamp(coldest_c, warmest_c), reference_c);
        Self { arrhenius: arrhenius(temperature_c, reference_c), bend: (within_range / BEND_UNIT).powi(2) }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Map {
    pub name: String,
    pub unit: String,
    pub link: Link,
    pub level: Spline,
    /// The activation energy. Above 0, the value is higher in the cold.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub activation_kj_mol: Option<Spline>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bend: Option<Spline>,
}

/// A map's value at one SOC and temperature, with its derivatives.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tangent {
    pub value: f64,
    pub by_soc: f64,
    /// A coefficient's index within the map, and the derivative by it. At most two of each part are not zero.
    entries: [(usize, f64); 2 * Part::ALL.len()],
    /// The number of `entries` that are in use.
    count: usize,
}

impl Tangent {
    pub fn by_coefficient(&self) -> &[(usize, f64)] {
        &self.entries[..self.count]
    }
}

impl Map {
    pub fn new(name: &str, unit: &str, link: Link, level: Spline) -> Self {
        Self { name: name.to_owned(), unit: unit.to_owned(), link, level, activation_kj_mol: None, bend: None }
    }

    pub fn part(&self, part: Part) -> Option<&Spline> {
        match part {
            Part::Level => Some(&self.level),
            Part::Activation => self.activation_kj_mol.as_ref(),
            Part::Bend => self.bend.as_ref(),
        }
    }

    /// The parts that the map has, in the order of its coefficients.
    pub fn splines(&self) -> impl Iterator<Item = &Spline> {
        Part::ALL.into_iter().filter_map(|part| self.part(part))
    }

    pub fn splines_mut(&mut self) -> impl Iterator<Item = &mut Spline> {
        std::iter::once(&mut self.level).chain(&mut self.activation_kj_mol).chain(&mut self.bend)
    }

    /// Takes the values of another map of the same parameter, for each part that both have.
    pub fn resample_from(&mut self, other: &Self) {
        self.level.imitate(&other.level);
        if let (Some(activation), Some(other_activation)) = (&mut self.activation_kj_mol, &other.activation_kj_mol) {
            activation.imitate(other_activation);
        }
        if let (Some(bend), Some(other_bend)) = (&mut self.bend, &other.bend) {
            bend.imitate(other_bend);
        }
    }

    /// Each coefficient with its name, such as `R0[3]` for the value at the fourth knot, and `R0.activation` for a
    /// constant energy. A level that is a logarithm is given as the value itself.
    pub fn named_coefficients(&self) -> Vec<(String, f64)> {
        let mut named = Vec::new();
        for part in Part::ALL {
            let Some(spline) = self.part(part) else { continue };
            let suffix = match part {
                Part::Level => "",
                Part::Activation => ".activation",
                Part::Bend => ".bend",
            };
            let is_logarithm = part == Part::Level && self.link == Link::Logarithm;
            for (knot, &value) in spline.values.iter().enumerate() {
                let index = if spline.is_constant() { String::new() } else { format!("[{knot}]") };
                named.push((format!("{}{suffix}{index}", self.name), if is_logarithm { value.exp() } else { value }));
            }
        }
        named
    }

    pub fn coefficient_count(&self) -> usize {
        self.splines().map(|spline| spline.values.len()).sum()
    }

    pub fn depends_on_soc(&self) -> bool {
        self.splines().any(|spline| !spline.is_constant())
    }

    pub fn depends_on_temperature(&self) -> bool {
        self.activation_kj_mol.iter().flat_map(|energy| &energy.values).any(|energy| energy.abs() > 0.0)
    }

    /// The equation in this file's header.
    #[inline(always)]
    fn evaluate<D: Real>(&self, [level, activation_kj_mol, bend]: [D; 3], thermal: Thermal) -> D {
        let exponent = activation_kj_mol * thermal.arrhenius + bend * thermal.bend;
        if self.link == Link::Logarithm {
            return (level + exponent).exp();
        }
        let value = if self.activation_kj_mol.is_some() { level * exponent.exp() } else { level };
        if self.link == Link::Fraction && value.re() > 1.0 { D::one() } else { value }
    }

    #[inline(always)]
    pub fn value(&self, soc: f64, thermal: Thermal) -> f64 {
        let at = |part: &Option<Spline>| part.as_ref().map_or(0.0, |spline| spline.at(soc));
        self.evaluate([self.level.at(soc), at(&self.activation_kj_mol), at(&self.bend)], thermal)
    }

    #[inline(always)]
    pub fn tangent(&self, soc: f64, thermal: Thermal) -> Tangent {
        let mut tangent = Tangent::default();
        self.write_tangent(soc, thermal, &mut tangent);
        tangent
    }

    /// Overwrites `tangent` with the value and its derivatives. A dual number gives the derivative by each part's
    /// value, which is linear in the coefficients at two knots.
    #[inline(always)]
    pub fn write_tangent(&self, soc: f64, thermal: Thermal, tangent: &mut Tangent) {
        let splines = [Some(&self.level), self.activation_kj_mol.as_ref(), self.bend.as_ref()];
        let mut segments = [Segment::default(); 3];
        let mut parts = [VectorDual::from(0.0); 3];
        for (k, spline) in splines.iter().enumerate() {
            let Some(spline) = spline else { break };
            segments[k] = spline.segment(soc);
            parts[k] = VectorDual::variable(spline.value_at(segments[k]), k);
        }
        let dual = self.evaluate(parts, thermal);

        tangent.value = dual.value;
        tangent.by_soc = 0.0;
        tangent.count = 0;
        let mut first = 0;
        for (k, spline) in splines.iter().enumerate() {
            let Some(spline) = spline else { break };
            let segment = segments[k];
            tangent.by_soc += dual.slopes[k] * spline.rise(segment) * segment.share_per_soc;
            tangent.entries[tangent.count] = (first + segment.knots[0], dual.slopes[k] * (1.0 - segment.share));
            tangent.entries[tangent.count + 1] = (first + segment.knots[1], dual.slopes[k] * segment.share);
            tangent.count += if spline.is_constant() { 1 } else { 2 };
            first += spline.values.len();
        }
    }

    /// What is wrong with a map that comes from a file, if anything.
    pub fn objection(&self) -> Option<&'static str> {
        if !self.splines().all(Spline::is_valid) {
            return Some("each list must have a value for each of its knots, which must rise");
        }
        if self.bend.is_some() && self.activation_kj_mol.is_none() {
            return Some("a `bend` needs an `activation_kj_mol`");
        }
        None
    }
}
