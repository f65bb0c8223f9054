//! Running the command, and judging what it prints.

use std::path::Path;

use ecmfit::{Config, Estimate, Estimator};
use serde_json::Value;

/// R0, Q and phi of the paper's cell.
pub const TRUTH: [f64; 3] = [1.4e-3, 22281.0, 0.52];
pub const NAMES: [&str; 3] = ["R0", "CPE1.Q", "CPE1.phi"];

/// A scratch folder in which the command runs.
pub struct Desk(tempfile::TempDir);

pub struct Outcome {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Desk {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path().join(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path().join(name)).unwrap()
    }

    /// Words are split at spaces. `$repo` and `$data` stand for the repository and the outside data.
    pub fn process(&self, line: &str) -> std::process::Command {
        let expand = |word: &str| match word.strip_prefix("$data/") {
            Some(name) => outside(name),
            None => word.replace("$repo", env!("CARGO_MANIFEST_DIR")),
        };
        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_ecmfit"));
        command.current_dir(self.path()).args(line.split_whitespace().map(expand));
        command
    }

    pub fn command(&self, line: &str) -> assert_cmd::Command {
        self.process(line).into()
    }

    pub fn run(&self, line: &str) -> Outcome {
        let output = self.command(line).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Outcome { code: output.status.code().unwrap(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }

    /// Stdout of a command that must succeed.
    #[track_caller]
    pub fn ok(&self, line: &str) -> String {
        let outcome = self.run(line);
        assert_eq!(outcome.code, 0, "{line}: {}", outcome.stderr);
        outcome.stdout
    }

    /// The JSON of a command that must succeed with nothing on stderr.
    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        let outcome = self.run(&format!("{line} --json"));
        assert_eq!((outcome.code, outcome.stderr.as_str()), (0, ""), "{line}");
        let document: Value = serde_json::from_str(&outcome.stdout).unwrap();
        assert!(document["format"] == 1 && document["warnings"].is_array());
        document
    }

    /// Checks that a command is refused with exit 2 and one line that holds `cause`.
    #[track_caller]
    pub fn refuses(&self, line: &str, cause: &str) {
        let Outcome { code, stdout, stderr } = self.run(line);
        assert_eq!((code, stdout.as_str(), stderr.lines().count()), (2, "", 1), "{line}: {stderr}");
        assert!(stderr.contains(cause), "{line}: {stderr}");
    }
}

pub fn outside(name: &str) -> String {
    format!("{}/{name}", std::env::var("ECMFIT_DATA").expect("ECMFIT_DATA names the outside data"))
}

/// A file of `configs/`, or the defaults for `""`, with `KEY=VALUE` settings on top.
pub fn config(name: &str, settings: &[&str]) -> Config {
    let mut config = if name.is_empty() {
        Config::default()
    } else {
        Config::load(format!("{}/configs/{name}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap()
    };
    for setting in settings {
        let (key, value) = setting.split_once('=').unwrap();
        config.set(key, value).unwrap();
    }
    config
}

pub fn estimator(name: &str, settings: &[&str]) -> Estimator {
    Estimator::new(config(name, settings))
}

/// The numbers of a CSV, by column. Text is NaN.
pub fn columns(csv: &str) -> Vec<Vec<f64>> {
    let rows: Vec<Vec<f64>> = csv
        .lines()
        .skip(1)
        .map(|line| line.split(',').map(|field| field.parse().unwrap_or(f64::NAN)).collect())
        .collect();
    (0..rows[0].len()).map(|column| rows.iter().map(|row| row[column]).collect()).collect()
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

pub fn has_warning(document: &Value, code: &str) -> bool {
    document["warnings"].as_array().unwrap().iter().any(|warning| warning["code"] == code)
}

pub fn json_values(document: &Value) -> [f64; 3] {
    NAMES.map(|name| number(&document["parameters"][name]["value"]))
}

pub fn values(estimate: &Estimate) -> [f64; 3] {
    NAMES.map(|name| estimate.parameter(name).unwrap().value)
}

pub fn errors_pct<const N: usize>(actual: [f64; N], expected: [f64; N]) -> [f64; N] {
    std::array::from_fn(|k| 100.0 * (actual[k] / expected[k] - 1.0).abs())
}

#[track_caller]
pub fn assert_within_pct<const N: usize>(actual: [f64; N], expected: [f64; N], limits: [f64; N]) {
    let errors = errors_pct(actual, expected);
    assert!(
        errors.iter().zip(limits).all(|(&error, limit)| error <= limit),
        "{actual:?} is off by {errors:?} %, more than {limits:?}"
    );
}

/// Pins an estimate to few enough digits that it holds on any processor.
pub fn snapshot(name: &str, estimate: &Estimate) {
    let mut text: String =
        estimate.parameters.iter().map(|p| format!("{} = {:.3e} +- {:.0e}\n", p.name, p.value, p.std_error)).collect();
    text += &format!("rmse_v = {:.2e}\n", estimate.fit.rmse_v);
    text.extend(estimate.branches.iter().map(|search| format!("branches = {}\n", search.n)));
    insta::with_settings!({ snapshot_path => "../../snapshots", prepend_module_to_snapshot => false, omit_expression => true }, {
        insta::assert_snapshot!(name, text);
    });
}

pub fn estimate_warns(estimate: &Estimate, code: &str) -> bool {
    estimate.warnings.iter().any(|warning| warning.code == code)
}

/// A fixed white noise from -1 to 1, by SplitMix64's mixing of the row's number.
pub fn jitter(row: usize) -> f64 {
    let mut bits = (row as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    (bits >> 11) as f64 / (1u64 << 52) as f64 - 1.0
}
