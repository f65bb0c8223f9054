//! A saved model in the formats of other tools.

mod impedance;
mod mapped;
mod pybamm;
mod pybamm_maps;
mod reduction;
mod spice;

use std::fmt;
use std::path::Path;

use ecmfit_solver::Solver;
use serde::{Deserialize, Serialize};

use super::file::write_file;
use super::format::write_facts;
use crate::data::Cell;
use crate::error::{Code, Result, Warning, input, require};
use crate::model::Elements;
use crate::model::open::secant_slope;
use crate::model::open::terms::AnyTerm;
use crate::saved::{Model, Resolved, Thevenin};

pub use reduction::{LeftOut, Reduction};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Target {
    Impedance,
    Pybamm,
    Spice,
    Spectrum,
    Table,
}

/// The `[export]` section.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ExportConfig {
    pub to: Option<Target>,
    pub soc: Option<f64>,
    pub branches: Option<usize>,
    /// Whether a spectrum includes the OCV's slope.
    pub with_ocv: bool,
}

/// A model in another tool's format.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Export {
    /// The model's circuit.
    pub circuit: String,
    /// The RC branches that approximate the circuit, for a format that has no other elements.
    pub reduction: Option<Reduction>,
    /// What the format cannot hold of a calibrated model.
    pub left_out: Option<LeftOut>,
    /// What to know before using it.
    pub warnings: Vec<Warning>,
    /// The file's content.
    #[serde(skip)]
    pub text: String,
}

impl Export {
    /// Writes the file.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        write_file(path.as_ref(), |out| out.write_all(self.text.as_bytes()))
    }

    /// Whether every number of the export is finite. All formats write numbers as Rust or JSON does, so the text is
    /// searched for their spellings of NaN and infinity.
    fn is_finite(&self) -> bool {
        let mut words = self.text.split(|c: char| !c.is_alphanumeric() && !"_.".contains(c));
        let mut errors_v =
            self.left_out.iter().flat_map(|left_out| [left_out.max_error_v].into_iter().chain(left_out.rms_error_v));
        !words.any(|word| ["NaN", "inf", "null"].contains(&word)) && errors_v.all(f64::is_finite)
    }
}

impl fmt::Display for Export {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut facts = vec![("circuit", self.circuit.clone())];
        if let Some(reduction) = self.reduction {
            facts.push(("reduced to", reduction.to_string()));
        }
        if let Some(left_out) = &self.left_out {
            facts.push(("left out", left_out.to_string()));
        }
        write_facts(f, &facts)
    }
}

/// The points of the model to export. Only PyBaMM takes more than one.
fn points(resolved: &Resolved, target: Target, soc: Option<f64>, warnings: &mut Vec<Warning>) -> Vec<usize> {
    let all = &resolved.model.points;
    let nearest = resolved.model.nearest_point(soc.unwrap_or(0.5));
    let chosen: Vec<usize> = if target == Target::Pybamm && soc.is_none() {
        (0..all.len()).collect()
    } else {
        nearest.into_iter().collect()
    };
    if let [point] = chosen[..]
        && (all.len() > 1 || soc.is_some())
        && soc.is_none_or(|soc| !(all[point].soc_min..=all[point].soc_max).contains(&soc))
    {
        let message = format!(
            "the parameters are those for SOC {:.2} to {:.2}; --soc chooses among the model's {} SOC ranges",
            all[point].soc_min,
            all[point].soc_max,
            all.len()
        );
        warnings.push(Warning::new(Code::OneSoc, message));
    }
    warnings.extend(resolved.unidentified_warning("the export has", &chosen));
    chosen
}

#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub config: &'a ExportConfig,
    pub temperature_c: Option<f64>,
    /// The `[cell]` settings, which may give the SOC that a simulation starts from.
    pub cell: &'a Cell,
    pub solver: &'a dyn Solver,
}

pub(crate) fn export(model: &Model, elements: &Elements, request: Request) -> Result<Export> {
    let mut export = to_target(model, elements, request)?;
    require!(export.is_finite(), "the model gives numbers that are not finite; check its values, and --temperature");
    if model.calibrated.is_some() {
        export.warnings.extend(model.unidentified_warning("the export has"));
    }
    Ok(export)
}

fn to_target(model: &Model, elements: &Elements, request: Request) -> Result<Export> {
    let config = request.config;
    let resolved = model.resolve(elements)?;
    let target = config.to.ok_or_else(|| {
        input!("say what to export to, with --to (`export.to`): impedance, pybamm, spice, spectrum or table")
    })?;
    require!(config.soc.is_none_or(|soc| (0.0..=1.0).contains(&soc)), "--soc must be a fraction from 0 to 1");
    let (Some(calibrated), Some(cell)) = (&model.calibrated, resolved.cell()) else {
        require!(
            target != Target::Table,
            "a look-up table needs a model from `calibrate`; for this one, `track --out` wrote its table"
        );
        let mut export = export_circuit(&resolved, target, request)?;
        let unused = Warning::unused_setting("data.temperature_c", "only a model from `calibrate` depends on it");
        if request.temperature_c.is_some() {
            export.warnings.push(unused);
        }
        return Ok(export);
    };
    let soc = config.soc.unwrap_or(0.5);
    let celsius = request.temperature_c.unwrap_or(cell.model.reference_c);
    let export_with_maps = |text: String, left_out| Export {
        circuit: model.circuit.clone(),
        reduction: None,
        left_out: Some(left_out),
        warnings: Vec::new(),
        text,
    };
    let mut export = match target {
        Target::Pybamm if config.branches.is_none() && has_only_rc_pairs(cell) => {
            let soc0 = request.cell.soc0.or(config.soc).unwrap_or(model.soc0);
            let (text, branches) = pybamm_maps::parameters(model, cell, soc0, celsius)?;
            let reduction = Some(Reduction { branches, max_error_pct: 0.0, band_hz: model.band_hz() });
            Export { reduction, ..export_with_maps(text, mapped::as_thevenin(calibrated, cell)) }
        }
        Target::Table => {
            let (text, left_out) = mapped::table(model, calibrated, cell);
            export_with_maps(text, left_out)
        }
        _ => {
            // A circuit that must be reduced to RC branches keeps its dependence on the SOC, for the one tool that takes it.
            let keeps_soc = target == Target::Pybamm && config.soc.is_none() && !has_only_rc_pairs(cell);
            let config = ExportConfig { soc: (!keeps_soc).then_some(soc), ..config.clone() };
            let small_signal = model.small_signal(cell, config.soc, celsius);
            let mut export =
                export_circuit(&small_signal.resolve(elements)?, target, Request { config: &config, ..request })?;
            export.warnings.extend(mapped::place_warning(calibrated, soc, celsius));
            return Ok(Export { left_out: Some(mapped::as_small_signal(calibrated, cell, soc, celsius)), ..export });
        }
    };
    export.warnings.extend(relative_soc_warning(model));
    Ok(export)
}

/// Whether the model's RC branches are exact, and do not approximate another element such as a CPE.
fn has_only_rc_pairs(cell: crate::model::open::Cell) -> bool {
    cell.model.terms.iter().all(|entry| !matches!(&entry.term, AnyTerm::Circuit(term) if !term.parsed().is_thevenin()))
}

fn relative_soc_warning(model: &Model) -> Option<Warning> {
    let message = format!(
        "the model was fitted without an SOC, so the exported SOC runs from 0 to 1 over the {:.4} Ah that its log moved",
        model.capacity_ah
    );
    model.relative_soc.then(|| Warning::new(Code::RelativeSoc, message))
}

/// Exports a linear circuit: a fitted model, or the small-signal circuit of a calibrated one.
fn export_circuit(
    resolved: &Resolved,
    target: Target,
    Request { config, cell, solver, .. }: Request,
) -> Result<Export> {
    require!(
        resolved.circuit.is_linear(),
        "{} has a nonlinear element, which no export can hold",
        resolved.circuit.text
    );
    let model = resolved.model;
    let mut warnings = Vec::new();
    let points = points(resolved, target, config.soc, &mut warnings);
    if matches!(target, Target::Impedance | Target::Spectrum) && config.branches.is_some() {
        warnings.push(Warning::unused_setting("export.branches", "this format holds the circuit itself"));
    }
    if config.with_ocv && target != Target::Spectrum {
        warnings.push(Warning::unused_setting("export.with_ocv", "it is for a spectrum"));
    }
    let differing = [
        ("cell.ocv", cell.ocv.as_ref().is_some_and(|curve| *curve != model.ocv)),
        (
            "cell.capacity_ah",
            cell.capacity_ah.is_some_and(|capacity_ah| capacity_ah.total_cmp(&model.capacity_ah).is_ne()),
        ),
    ];
    for (key, _) in differing.into_iter().filter(|&(_, differs)| differs) {
        warnings.push(Warning::unused_setting(key, "an export holds the model's own"));
    }
    let (text, reduction) = match target {
        Target::Impedance => (impedance::model(resolved, points[0])?, None),
        Target::Spectrum | Target::Table => {
            let slope_v = secant_slope(|soc| model.ocv_v(soc), config.soc.unwrap_or(model.points[points[0]].soc()));
            let elastance = if config.with_ocv { slope_v / (3600.0 * model.capacity_ah) } else { 0.0 };
            (impedance::spectrum(resolved, points[0], elastance), None)
        }
        Target::Pybamm | Target::Spice => {
            let circuits = Thevenin::reduce_all(resolved, &points, config.branches, solver)?;
            let max_error_pct = 100.0 * circuits.iter().map(|circuit| circuit.max_error).fold(0.0, f64::max);
            let reduction = Reduction { branches: circuits[0].branches.len(), max_error_pct, band_hz: model.band_hz() };
            warnings.extend(relative_soc_warning(model));
            let soc0 = cell.soc0.or(config.soc).unwrap_or(model.soc0);
            let text = if target == Target::Spice {
                spice::subcircuit(model, &circuits[0], reduction, soc0)?
            } else {
                pybamm::parameters(model, &points, &circuits, soc0)?
            };
            (text, Some(reduction))
        }
    };
    Ok(Export { circuit: resolved.circuit.text.clone(), reduction, left_out: None, warnings, text })
}
