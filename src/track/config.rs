//! The `[track]` section of a config: how the log is sliced, and the temperature that parameters are referred to.

use serde::{Deserialize, Serialize};

use crate::error::{Result, input, require};
use crate::model::open::Speed;
use crate::model::{Circuit, Elements, Role};
use crate::saved::Model;
use crate::values::{ByName, Seconds};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct TrackConfig {
    pub window: Option<Seconds>,
    pub step: Option<Seconds>,
    pub soc_step: Option<f64>,
    /// Whether windows start at midnight, and not at the first row.
    pub midnight: Option<bool>,
    pub reference_temperature_c: Option<f64>,
    pub activation_kj_mol: ByName<f64>,
    /// The path of a calibrated model.
    pub activation_from: Option<String>,
}

/// Where the windows lie.
#[derive(Clone, Copy)]
pub(crate) struct Spacing {
    pub window_s: f64,
    pub step_s: f64,
    /// Whether the steps count from midnight, and not from the first row.
    pub from_midnight: bool,
}

/// How the log is cut into slices.
pub(crate) enum Slicing {
    Windows(Spacing),
    /// Bins of this width in SOC.
    SocBins(f64),
}

const DEFAULT_REFERENCE_C: f64 = 25.0;

/// The temperature that parameters are referred to, and what the user knows of its effect.
#[derive(Clone)]
pub(crate) struct Reference {
    pub temperature_c: f64,
    /// The activation energy of each of the circuit's parameters, where the user or a calibrated model gives it.
    pub activation_kj_mol: Vec<Option<f64>>,
}

/// A calibrated model's activation energies, in kJ/mol.
struct CalibratedEnergies {
    /// The energy of the resistance that follows the current at once.
    instant: Option<f64>,
    /// The energy of the branches that respond within a minute, or else of the slower ones.
    fast: Option<f64>,
}

impl CalibratedEnergies {
    fn load(path: &str, elements: &Elements, temperature_c: f64) -> Result<Self> {
        let model = Model::load(path)?;
        let resolved = model.resolve(elements)?;
        let cell = resolved.cell().filter(|cell| cell.model.depends_on_temperature()).ok_or_else(|| {
            input!("`track.activation_from`: {path} has no activation energies; it must come from `ecmfit calibrate` on logs whose temperature varies")
        })?;
        let energy = |speed: Speed| {
            if !cell.speeds().contains(&speed) {
                return None;
            }
            Some(cell.activation_kj_mol(None, speed, cell.model.middle_soc(), temperature_c).re)
        };
        Ok(Self { instant: energy(Speed::Instant), fast: energy(Speed::Fast).or(energy(Speed::Slow)) })
    }

    fn for_role(&self, role: Role) -> Option<f64> {
        match role {
            Role::SeriesResistance => self.instant,
            Role::Polarisation => self.fast,
            Role::Capacitance | Role::TimeConstant | Role::Exponent | Role::Other => None,
        }
    }
}

impl TrackConfig {
    pub fn reference(&self, circuit: &Circuit, elements: &Elements) -> Result<Reference> {
        let temperature_c = self.reference_temperature_c.unwrap_or(DEFAULT_REFERENCE_C);
        let user_energies = &self.activation_kj_mol;
        require!(
            (-60.0..=120.0).contains(&temperature_c),
            "`track.reference_temperature_c` must be from -60 to 120, in Celsius"
        );
        user_energies.check_names("track.activation_kj_mol", &circuit.names)?;
        require!(
            user_energies.0.values().all(|energy| energy.abs() <= 200.0),
            "`track.activation_kj_mol` is in kJ/mol, and at most 200"
        );
        let calibrated = match &self.activation_from {
            Some(path) => Some(CalibratedEnergies::load(path, elements, temperature_c)?),
            None => None,
        };
        let mut activation_kj_mol = Vec::new();
        for (name, role) in circuit.names.iter().zip(circuit.roles()) {
            let calibrated_kj_mol = calibrated.as_ref().and_then(|energies| energies.for_role(role));
            activation_kj_mol.push(user_energies.get(name).or(calibrated_kj_mol));
        }
        Ok(Reference { temperature_c, activation_kj_mol })
    }

    pub fn slicing(&self) -> Result<Slicing> {
        let from_midnight = self.midnight.unwrap_or(false);
        require!(!from_midnight || self.soc_step.is_none(), "--midnight is for --window; SOC bins have no start");
        match (self.window, self.step, self.soc_step) {
            (Some(window), step, None) => {
                Ok(Slicing::Windows(Spacing { window_s: window.0, step_s: step.unwrap_or(window).0, from_midnight }))
            }
            (None, None, Some(soc_step)) if (0.005..=1.0).contains(&soc_step) => Ok(Slicing::SocBins(soc_step)),
            (None, None, Some(soc_step)) => Err(input!("--soc-step is {soc_step}; give a fraction from 0.005 to 1")),
            _ => Err(input!("a track needs either --window (with --step, if you like) or --soc-step")),
        }
    }
}
