//! Refusing settings that contradict the physics or each other, before any log is read.

use super::sections::{Constraints, LadderKind, MAX_OCV_SEGMENTS, OcvCorrection};
use super::values::Settings;
use crate::error::{Result, input, require};
use crate::model::{Discretisation, Kind, Magnitudes, Valsa};
use crate::values::Seconds;

const MAX_STARTS: usize = 10_000;
/// Thirty years. No logger's delay or period is longer, and as a count of rows this still fits an integer.
const MOST_LOGGER_S: f64 = 1e9;
/// No parameter is beyond this factor from 1 in SI units, and within it the squares of voltages stay finite.
const MOST_MAGNITUDE: f64 = 1e30;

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
    let [least, most] = model.tau_limits_s();
    require!(
        model.tau_min_s.is_none_or(|tau| tau.0 > 0.0) && most > 0.0 && least <= most,
        "crossed bounds: `model.tau_min_s` must be above 0 and at most `model.tau_max_s`"
    );
    if model.ladder == LadderKind::Grid {
        require!(
            settings.rule() != Discretisation::Euler,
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
    require!((1..=MAX_STARTS).contains(&settings.starts()), "`fit.starts` must be from 1 to {MAX_STARTS}");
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
            length_s.is_none_or(|length_s| length_s.0 <= MOST_LOGGER_S),
            "`logger.{key}` is longer than any log; it must be at most {MOST_LOGGER_S:e} s"
        );
    }
    let smooths = [logger.voltage_smoothing_s, logger.current_smoothing_s].iter().flatten().any(|tau| tau.0 > 0.0);
    let on_grid_only = [
        ("`logger.find`", settings.finds_logger()),
        ("a delay or a smoothing in `[logger]`", delay_s.abs() > 0.0 || smooths),
        ("`fit.weighting`", settings.weights_time_scales()),
        ("--profile (`fit.profile`)", settings.profiles()),
    ];
    for (what, is_used) in on_grid_only {
        require!(!is_used || settings.model.ladder == LadderKind::Grid, "{what} needs `model.ladder` to be \"grid\"");
    }
    Ok(())
}

/// Whether an interval has a value that is not too large nor, for a parameter that may be a divisor, too small.
fn can_compute_within(kind: Kind, [low, high]: [f64; 2]) -> bool {
    let may_be_zero = kind.objection(0.0).is_none();
    let least = if may_be_zero { -MOST_MAGNITUDE } else { MOST_MAGNITUDE.recip() };
    low <= MOST_MAGNITUDE && high >= least
}

fn check_constraints(settings: &Settings) -> Result<()> {
    let mut known: Vec<(String, Kind)> = settings
        .circuit
        .names
        .iter()
        .cloned()
        .zip(settings.circuit.parameters(&Magnitudes::NOMINAL).iter().map(|parameter| parameter.kind))
        .collect();
    known
        .extend(settings.circuit.parts.iter().filter_map(|part| Some((part.derived_tau.clone()?, Kind::TimeConstant))));
    let names: Vec<String> = known.iter().map(|(name, _)| name.clone()).collect();
    let Constraints { bounds, fixed, start } = &settings.constraints;
    bounds.check_names("bounds", &names)?;
    for (section, table) in [("fixed", fixed), ("start", start)] {
        table.check_names(section, &names)?;
        for (name, kind) in &known {
            let Some(value) = table.get(name) else { continue };
            if let Some(rule) = kind.objection(value) {
                return Err(input!("`{section}.{name}` is {value}; it {rule}"));
            }
            require!(
                can_compute_within(*kind, [value; 2]),
                "`{section}.{name}` is {value:e}, too far from 1 to compute with"
            );
            let [low, high] = bounds.get(name).filter(|[low, high]| low <= high).unwrap_or([value; 2]);
            require!(
                (low..=high).contains(&value),
                "`{section}.{name}` is {value}, outside its bounds of {low} and {high}"
            );
        }
    }
    for (name, kind) in &known {
        let Some([low, high]) = bounds.get(name) else { continue };
        require!(low <= high, "crossed bounds: `bounds.{name}` is [{low}, {high}]; give [lower, upper]");
        let open = |bound: f64| bound.is_infinite() || (bound == 0.0 && high > 0.0);
        if let Some(rule) =
            [low, high].into_iter().filter(|&bound| !open(bound)).find_map(|bound| kind.objection(bound))
        {
            return Err(input!("`bounds.{name}` is [{low}, {high}]; each bound {rule}"));
        }
        require!(
            can_compute_within(*kind, [low, high]),
            "`bounds.{name}` is [{low:e}, {high:e}], too far from 1 to compute with"
        );
    }
    Ok(())
}

/// `tau = R C`, so limits on all three can leave no value. With a CPE that depends on the exponent,
/// and only the fit can tell.
fn check_pairs(settings: &Settings) -> Result<()> {
    /// Limits that meet in a point must not fail by round-off.
    const SLACK: f64 = 1e-9;
    let constraints = &settings.constraints;
    for part in &settings.circuit.parts {
        let (Some(tau), names) = (&part.derived_tau, &settings.circuit.names[part.parameters.clone()]) else {
            continue;
        };
        let resistor = &names[0];
        let capacitor = &names[1];
        require!(
            [resistor, capacitor, tau].iter().any(|name| constraints.fixed.get(name).is_none()),
            "only two of `{resistor}`, `{capacitor}` and `{tau}` can be fixed"
        );
        let (Some(ohms), Some(farads), 2) = (constraints.limits(resistor), constraints.limits(capacitor), names.len())
        else {
            continue;
        };
        let [least_s, most_s] = [0, 1].map(|end| ohms[end] * farads[end]);
        let [low_s, high_s] = constraints.limits(tau).unwrap_or(settings.model.tau_limits_s());
        require!(
            least_s <= high_s * (1.0 + SLACK) && low_s * (1.0 - SLACK) <= most_s,
            "`{resistor}` and `{capacitor}` hold `{tau}` between {least_s} and {most_s} s, outside its limits of {low_s} and {high_s} s (`model.tau_min_s`, `model.tau_max_s` or `bounds.{tau}`)"
        );
    }
    Ok(())
}
