//! Ipopt's options: ours, and the user's, which only the library itself can check.

use ecmfit_solver::{OptionError, OptionValue, Options};
use ipopt::{BasicProblem, Ipopt, IpoptOption, SolveStatus};

use crate::quiet;

/// These keep stdout clean, `./ipopt.opt` unread, and every point inside the box.
const REQUIRED: [(&str, IpoptOption); 4] = [
    ("print_level", IpoptOption::Int(0)),
    ("sb", IpoptOption::Str("yes")),
    ("option_file_name", IpoptOption::Str("")),
    ("bound_relax_factor", IpoptOption::Num(0.0)),
];

/// The usual barrier would push a good start far into the box.
const DEFAULTS: [(&str, f64); 4] = [("tol", 1e-9), ("mu_init", 1e-6), ("bound_push", 1e-5), ("bound_frac", 1e-5)];

/// For suggestions only: any option of the installed library is accepted.
const COMMON: [&str; 12] = [
    "max_evaluations",
    "tol",
    "max_iter",
    "max_cpu_time",
    "acceptable_tol",
    "acceptable_iter",
    "mu_init",
    "mu_strategy",
    "bound_push",
    "linear_solver",
    "nlp_scaling_method",
    "limited_memory_max_history",
];

fn set<P: BasicProblem>(ipopt: &mut Ipopt<P>, name: &str, value: &OptionValue) -> bool {
    let value = match value {
        OptionValue::Float(number) => IpoptOption::Num(*number),
        OptionValue::Text(text) if !text.contains('\0') => IpoptOption::Str(text),
        OptionValue::Bool(yes) => IpoptOption::Str(if *yes { "yes" } else { "no" }),
        OptionValue::Integer(number) if i32::try_from(*number).is_ok() => IpoptOption::Int(*number as i32),
        _ => return false,
    };
    !name.contains('\0') && ipopt.set_option(name, value).is_some()
}

/// Sets our options, then the user's.
pub fn apply<P: BasicProblem>(ipopt: &mut Ipopt<P>, native: &Options) -> bool {
    REQUIRED.into_iter().all(|(name, value)| ipopt.set_option(name, value).is_some())
        && DEFAULTS.into_iter().all(|(name, value)| ipopt.set_option(name, value).is_some())
        && native.iter().all(|(name, value)| set(ipopt, name, value))
}

/// The options, each with the type that Ipopt wants, after a trial with each. The caller holds the lock.
pub fn checked(mut native: Options) -> Result<Options, OptionError> {
    for (name, value) in &mut native {
        if name == "hessian_approximation" || REQUIRED.iter().any(|(required, _)| required == name) {
            return Err(OptionError::new(format!(
                "solver option `{name}` is set by ecmfit; choose the Hessian as in ipopt:lbfgs"
            )));
        }
        let Err(complaint) = trial(name, value) else { continue };
        // TOML's `1` is a whole number, and Ipopt will not take it for a real one.
        if let OptionValue::Integer(number) = *value
            && trial(name, &OptionValue::Float(number as f64)).is_ok()
        {
            *value = OptionValue::Float(number as f64);
        } else if complaint.contains("not a valid option") {
            return Err(OptionError::unknown_option(name, &COMMON));
        } else {
            return Err(OptionError::invalid_value(
                name,
                value,
                "of the type and in the range that Ipopt's manual gives, and available in this build of Ipopt",
            ));
        }
    }
    Ok(native)
}

/// Solves a trivial problem with one option. The error is what Ipopt printed.
fn trial(name: &str, value: &OptionValue) -> Result<(), String> {
    quiet::keeping_complaints(|| {
        // Ipopt says what is wrong with an option only until it is told to be silent.
        let Ok(mut ipopt) = Ipopt::new_unconstrained(Parabola) else { return false };
        set(&mut ipopt, name, value)
            && apply(&mut ipopt, &[(name.to_owned(), value.clone())].into())
            && quiet::without_debug_lines(|| ipopt.solve().status) != SolveStatus::InvalidOption
    })
}

struct Parabola;

impl BasicProblem for Parabola {
    fn num_variables(&self) -> usize {
        1
    }

    fn bounds(&self, lower: &mut [f64], upper: &mut [f64]) -> bool {
        lower[0] = -1.0;
        upper[0] = 1.0;
        true
    }

    fn initial_point(&self, x: &mut [f64]) -> bool {
        x[0] = 0.5;
        true
    }

    fn objective(&self, x: &[f64], _: bool, objective: &mut f64) -> bool {
        *objective = x[0] * x[0];
        true
    }

    fn objective_grad(&self, x: &[f64], _: bool, gradient: &mut [f64]) -> bool {
        gradient[0] = 2.0 * x[0];
        true
    }
}
