//! A parameter as a smooth function of SOC and temperature, with a few coefficients.
//!
//! ```text
//! value = link(level(SOC)) exp(activation(SOC) x + bend (x / 0.03)^2)        x = (1/T - 1/T_ref) / R_gas
//! ```

use serde::{Deserialize, Serialize};

use crate::model::{Real, VectorDual, arrhenius};

/// In units of this, Arrhenius' `x` is about 1 at 20 K from the reference.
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
struct Place {
    /// The two knots around it. They are the same one beyond the ends.
    knots: [usize; 2],
    /// Of the second knot.
    share: f64,
    share_per_soc: f64,
}

impl Spline {
    pub fn constant(value: f64) -> Self {
        Self { soc: Vec::new(), values: vec![value] }
    }

    /// Through the values of a function at some knots. With none, it is the function's value at an SOC of a half.
    pub fn through(knots: &[f64], function: impl Fn(f64) -> f64) -> Self {
        if knots.len() < 2 {
            return Self::constant(function(0.5));
        }
        Self { soc: knots.to_vec(), values: knots.iter().map(|&soc| function(soc)).collect() }
    }

    pub fn is_constant(&self) -> bool {
        self.soc.is_empty()
    }

    /// Makes it one constant: its value in the middle of its knots.
    pub fn flatten(&mut self) {
        if let [first, .., last] = self.soc[..] {
            *self = Self::constant(self.at(0.5 * (first + last)));
        }
    }

    /// Takes another's values at its own knots.
    fn imitate(&mut self, other: &Self) {
        if self.is_constant() {
            *self = other.clone();
            self.flatten();
        } else {
            self.values = self.soc.iter().map(|&soc| other.at(soc)).collect();
        }
    }

    #[inline(always)]
    fn place(&self, soc: f64) -> Place {
        let above = self.soc.partition_point(|&knot| knot <= soc);
        if above == 0 || above == self.soc.len() {
            return Place { knots: [above.saturating_sub(1); 2], share: 0.0, share_per_soc: 0.0 };
        }
        let share_per_soc = (self.soc[above] - self.soc[above - 1]).recip();
        Place { knots: [above - 1, above], share: (soc - self.soc[above - 1]) * share_per_soc, share_per_soc }
    }

    #[inline(always)]
    fn rise(&self, place: Place) -> f64 {
        self.values[place.knots[1]] - self.values[place.knots[0]]
    }

    #[inline(always)]
    fn value_at(&self, place: Place) -> f64 {
        self.values[place.knots[0]] + place.share * self.rise(place)
    }

    #[inline(always)]
    pub fn at(&self, soc: f64) -> f64 {
        self.value_at(self.place(soc))
    }

    fn is_sound(&self) -> bool {
        self.values.len() == self.soc.len().max(1) && self.soc.is_sorted_by(|a, b| a < b)
    }
}

/// From a map's level to the parameter's value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Link {
    /// The level is the value.
    Identity,
    /// The level is its logarithm.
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

/// A temperature, as the factors of a map's activation energy and of its bend.
#[derive(Clone, Copy)]
pub(crate) struct Thermal {
    pub arrhenius: f64,
    pub bend: f64,
}

impl Thermal {
    /// Beyond `range_c`, the Arrhenius line goes on straight.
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
    /// Above 0, the value is higher in the cold.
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
    /// The place of a coefficient within the map, and the derivative by it. Only two of each part have an effect.
    entries: [(usize, f64); 2 * Part::ALL.len()],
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

    /// Those that it has, in the order of its coefficients.
    pub fn splines(&self) -> impl Iterator<Item = &Spline> {
        Part::ALL.into_iter().filter_map(|part| self.part(part))
    }

    pub fn splines_mut(&mut self) -> impl Iterator<Item = &mut Spline> {
        std::iter::once(&mut self.level).chain(&mut self.activation_kj_mol).chain(&mut self.bend)
    }

    /// Takes the values of another map of the same parameter, as far as it has the same parts.
    pub fn imitate(&mut self, other: &Self) {
        self.level.imitate(&other.level);
        let optional = [(&mut self.activation_kj_mol, &other.activation_kj_mol), (&mut self.bend, &other.bend)];
        for (spline, other) in optional {
            if let (Some(spline), Some(other)) = (spline, other) {
                spline.imitate(other);
            }
        }
    }

    /// In their order, such as `R0[3]` for the value at the fourth knot, and `R0.activation` for a constant energy.
    pub fn named_coefficients(&self) -> Vec<(String, f64)> {
        let mut named = Vec::new();
        for (part, suffix) in Part::ALL.into_iter().zip(["", ".activation", ".bend"]) {
            let Some(spline) = self.part(part) else { continue };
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
    fn combine<D: Real>(&self, [level, activation_kj_mol, bend]: [D; 3], thermal: Thermal) -> D {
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
        self.combine([self.level.at(soc), at(&self.activation_kj_mol), at(&self.bend)], thermal)
    }

    #[inline(always)]
    pub fn tangent(&self, soc: f64, thermal: Thermal) -> Tangent {
        let mut tangent = Tangent::default();
        self.write_tangent(soc, thermal, &mut tangent);
        tangent
    }

    /// A dual number gives the derivative by each part's value, which is linear in two coefficients.
    #[inline(always)]
    pub fn write_tangent(&self, soc: f64, thermal: Thermal, tangent: &mut Tangent) {
        let splines = [Some(&self.level), self.activation_kj_mol.as_ref(), self.bend.as_ref()];
        let mut places = [Place::default(); 3];
        let mut parts = [VectorDual::from(0.0); 3];
        for (k, spline) in splines.iter().enumerate() {
            let Some(spline) = spline else { break };
            places[k] = spline.place(soc);
            parts[k] = VectorDual::variable(spline.value_at(places[k]), k);
        }
        let dual = self.combine(parts, thermal);

        tangent.value = dual.value;
        tangent.by_soc = 0.0;
        tangent.count = 0;
        let mut first = 0;
        for (k, spline) in splines.iter().enumerate() {
            let Some(spline) = spline else { break };
            let place = places[k];
            tangent.by_soc += dual.slopes[k] * spline.rise(place) * place.share_per_soc;
            tangent.entries[tangent.count] = (first + place.knots[0], dual.slopes[k] * (1.0 - place.share));
            tangent.entries[tangent.count + 1] = (first + place.knots[1], dual.slopes[k] * place.share);
            tangent.count += if spline.is_constant() { 1 } else { 2 };
            first += spline.values.len();
        }
    }

    /// What is wrong with a map that comes from a file.
    pub fn objection(&self) -> Option<&'static str> {
        if !self.splines().all(Spline::is_sound) {
            return Some("each list must have a value for each of its knots, which must rise");
        }
        (self.bend.is_some() && self.activation_kj_mol.is_none()).then_some("a `bend` needs an `activation_kj_mol`")
    }
}
