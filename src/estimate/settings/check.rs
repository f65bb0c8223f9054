//! Refusing settings that contradict the physics or each other, before any log is read.

use super::sections::{Constraints, LadderKind, MAX_OCV_SEGMENTS, OcvCorrection};
use super::values::Settings;
use crate::error::{Result, input, require};
use crate::model::{Discretisation, Kind, Magnitudes, Valsa};
use crate::values::Seconds;

const MAX_STARTS: usize = 10_000;
/// The limit on a logger's delay or period: thirty years. As a count of rows, that still fits an integer.
const MAX_LOGGER_S: f64 = 1e9;
/// The limit on a parameter and on its inverse, in SI units. No real one is beyond it, and within it the squares of
/// voltages stay finite.
const MAX_MAGNITUDE: f64 = 1e30;

pub fn check(settings: &Settings) -> Result<()> {
    check_model(settings)?;
    check_fit(settings)?;
    check_logger(settings)?;
    check_constraints(settings)?;
    check_pairs(settings)
}

fn check_model(settings: &Settings) -> Result<()> {
    let model = &settings.model;
    let valsa = &settings.valsa;
    let [tau_min_s, tau_max_s] = model.tau_limits_s();
    require!(
        model.tau_min_s.is_none_or(|tau| tau.0 > 0.0) && tau_max_s > 0.0 && tau_min_s <= tau_max_s,
        "crossed bounds: `model.tau_min_s` must be above 0 and at most `model.tau_max_s`"
    );
    if model.ladder == LadderKind::Grid {
        require!(
            settings.discretisation() != Discretisation::Euler,
            "the grid ladder has branches faster than any step, past forward Euler's stability limit; set `model.ladder` to \"valsa\", or `model.discretisation` to \"hold\""
        );
        return Ok(());
    }
    require!(
        settings.circuit.is_resistor_and_cpe(),
        "Valsa's ladder fits only R0-CPE1, not {}; set `model.ladder` to \"grid\"",
        settings.circuit.text
    );
    Valsa::new(valsa.ripple_rad, valsa.branches.unwrap_or(valsa.max_branches))?;
    require!(valsa.tolerance >= 0.0, "`valsa.tolerance` is {}; it must be 0 or more", valsa.tolerance);
    if let Some([low, high]) = valsa.f_max_hz {
        require!(
            low > 0.0 && low <= high && high.is_finite(),
            "crossed bounds: `valsa.f_max_hz` is [{low}, {high}]; give [lower, upper], both above 0"
        );
    }
    Ok(())
}

fn check_fit(settings: &Settings) -> Result<()> {
    if let Some(segments) = settings.fit.ocv_segments {
        require!(
            segments.is_power_of_two() && segments <= MAX_OCV_SEGMENTS,
            "`fit.ocv_segments` is {segments}; it must be 1, 2, 4, ... or {}",
            MAX_OCV_SEGMENTS
        );
        require!(
            settings.fit.ocv_correction == OcvCorrection::Piecewise,
            "`fit.ocv_segments` needs `fit.ocv_correction` to be \"piecewise\""
        );
    }
    require!((1..=MAX_STARTS).contains(&settings.start_count()), "`fit.starts` must be from 1 to {MAX_STARTS}");
    require!((1.0..=1e6).contains(&settings.start_range()), "--start-range (`fit.start_range`) must be from 1 to 1e6");
    Ok(())
}

fn check_logger(settings: &Settings) -> Result<()> {
    let logger = &settings.logger;
    let delay_s = logger.delay_s.unwrap_or(0.0);
    let deadband_v = logger.voltage_deadband_v.unwrap_or(0.0);
    require!(delay_s.is_finite(), "`logger.delay_s` is {delay_s}; it must be a number of seconds");
    require!(
        deadband_v >= 0.0 && deadband_v.is_finite(),
        "`logger.voltage_deadband_v` is {deadband_v}; it must be 0 or more"
    );
    let lengths_s = [
        ("delay_s", Some(Seconds(delay_s.abs()))),
        ("voltage_smoothing_s", logger.voltage_smoothing_s),
        ("current_smoothing_s", logger.current_smoothing_s),
        ("voltage_refresh_s", logger.voltage_refresh_s),
        ("current_refresh_s", logger.current_refresh_s),
    ];
    for (key, length_s) in lengths_s {
        require!(
            length_s.is_none_or(|length_s| length_s.0 <= MAX_LOGGER_S),
            "`logger.{key}` is longer than any log; it must be at most {MAX_LOGGER_S:e} s"
        );
    }
    let smooths = [logger.voltage_smoothing_s, logger.current_smoothing_s].iter().flatten().any(|tau| tau.0 > 0.0);
    let on_grid_only = [
        ("`logger.find`", settings.finds_logger()),
        ("a delay or a smoothing in `[logger]`", delay_s.abs() > 0.0 || smooths),
        ("`fit.weighting`", settings.weights_time_scales()),
        ("--profile (`fit.profile`)", settings.computes_profiles()),
    ];
    for (what, is_used) in on_grid_only {
        require!(!is_used || settings.model.ladder == LadderKind::Grid, "{what} needs `model.ladder` to be \"grid\"");
    }
    Ok(())
}

/// Whether an interval has a value that is neither too large nor, for a parameter that may be a divisor, too small.
fn can_compute_within(kind: Kind, [low, high]: [f64; 2]) -> bool {
    let may_be_zero = kind.violated_requirement(0.0).is_none();
    let lowest = if may_be_zero { -MAX_MAGNITUDE } else { MAX_MAGNITUDE.recip() };
    low <= MAX_MAGNITUDE && high >= lowest
}

fn check_constraints(settings: &Settings) -> Result<()> {
    let parameters = constrainable_parameters(settings);
    let names: Vec<String> = parameters.iter().map(|(name, _)| name.clone()).collect();
    let Constraints { bounds, fixed, start } = &settings.constraints;
    bounds.check_names("bounds", &names)?;
    for (section, table) in [("fixed", fixed), ("start", start)] {
        table.check_names(section, &names)?;
        for (name, kind) in &parameters {
            if let Some(value) = table.get(name) {
                check_value(&format!("{section}.{name}"), *kind, value, bounds.get(name))?;
            }
        }
    }
    for (name, kind) in &parameters {
        if let Some(interval) = bounds.get(name) {
            check_bounds(name, *kind, interval)?;
        }
    }
    Ok(())
}

/// The name and the kind of each parameter of the circuit, and of each parallel pair's time constant.
fn constrainable_parameters(settings: &Settings) -> Vec<(String, Kind)> {
    let circuit = &settings.circuit;
    let mut parameters = Vec::new();
    for (name, parameter) in circuit.names.iter().zip(circuit.parameters(&Magnitudes::NOMINAL)) {
        parameters.push((name.clone(), parameter.kind));
    }
    for part in &circuit.parts {
        if let Some(name) = &part.derived_tau {
            parameters.push((name.clone(), Kind::TimeConstant));
        }
    }
    parameters
}

/// Checks a fixed or a starting value. Crossed `bounds` are left to [`check_bounds`].
fn check_value(key: &str, kind: Kind, value: f64, bounds: Option<[f64; 2]>) -> Result<()> {
    if let Some(requirement) = kind.violated_requirement(value) {
        return Err(input!("`{key}` is {value}; it {requirement}"));
    }
    require!(can_compute_within(kind, [value; 2]), "`{key}` is {value:e}, too far from 1 to compute with");
    let [low, high] = match bounds {
        Some([low, high]) if low <= high => [low, high],
        _ => [value; 2],
    };
    require!((low..=high).contains(&value), "`{key}` is {value}, outside its bounds of {low} and {high}");
    Ok(())
}

fn check_bounds(name: &str, kind: Kind, [low, high]: [f64; 2]) -> Result<()> {
    require!(low <= high, "crossed bounds: `bounds.{name}` is [{low}, {high}]; give [lower, upper]");
    for bound in [low, high] {
        // An open end of the interval need not be a valid value.
        let is_open = bound.is_infinite() || (bound == 0.0 && high > 0.0);
        if !is_open && let Some(requirement) = kind.violated_requirement(bound) {
            return Err(input!("`bounds.{name}` is [{low}, {high}]; each bound {requirement}"));
        }
    }
    require!(
        can_compute_within(kind, [low, high]),
        "`bounds.{name}` is [{low:e}, {high:e}], too far from 1 to compute with"
    );
    Ok(())
}

/// Checks that the limits on a parallel pair's R, C and `tau = R C` leave a possible value. With a CPE in place of the
/// capacitor that depends on the exponent, so only the fit can tell.
fn check_pairs(settings: &Settings) -> Result<()> {
    /// A relative tolerance, so that limits which meet in a point do not fail by round-off.
    const SLACK: f64 = 1e-9;
    let constraints = &settings.constraints;
    for part in &settings.circuit.parts {
        let Some(tau) = &part.derived_tau else { continue };
        let names = &settings.circuit.names[part.parameters.clone()];
        let resistor = &names[0];
        let capacitor = &names[1];
        require!(
            [resistor, capacitor, tau].iter().any(|name| constraints.fixed.get(name).is_none()),
            "only two of `{resistor}`, `{capacitor}` and `{tau}` can be fixed"
        );
        let has_exponent = names.len() > 2;
        if has_exponent {
            continue;
        }
        let Some([low_ohm, high_ohm]) = constraints.limits(resistor) else { continue };
        let Some([low_farad, high_farad]) = constraints.limits(capacitor) else { continue };
        let shortest_s = low_ohm * low_farad;
        let longest_s = high_ohm * high_farad;
        let [low_s, high_s] = constraints.limits(tau).unwrap_or(settings.model.tau_limits_s());
        require!(
            shortest_s <= high_s * (1.0 + SLACK) && low_s * (1.0 - SLACK) <= longest_s,
            "`{resistor}` and `{capacitor}` hold `{tau}` between {shortest_s} and {longest_s} s, outside its limits of {low_s} and {high_s} s (`model.tau_min_s`, `model.tau_max_s` or `bounds.{tau}`)"
        );
    }
    Ok(())
}
