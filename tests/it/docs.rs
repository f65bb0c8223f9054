//! The examples in `--help` run as they are written. `tests/tools/test_manual.py` runs those of the manual.

use crate::support::*;

/// Runs lines in a shell that finds the command under test.
fn shell(desk: &Desk, script: &str) {
    let folder = std::path::Path::new(env!("CARGO_BIN_EXE_ecmfit")).parent().unwrap();
    let path = format!("{}:{}", folder.display(), std::env::var("PATH").unwrap());
    let output = std::process::Command::new("sh")
        .args(["-exc", script])
        .env("PATH", path)
        .current_dir(desk.path())
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn every_example_in_the_help_runs() {
    let desk = Desk::new();
    desk.write("ocv.csv", "soc,ocv\n0,3.18\n1,4.18\n");
    for command in [
        "synth",
        "",
        "demo",
        "fit",
        "track",
        "health",
        "calibrate",
        "predict",
        "soc",
        "export",
        "inspect",
        "study",
        "design",
        "compare",
        "completions",
    ] {
        let help = desk.ok(&format!("{command} --help"));
        let examples: Vec<&str> = help.lines().filter(|line| line.starts_with("  ecmfit ")).collect();
        assert!(!examples.is_empty(), "{command}");
        shell(&desk, &examples.join("\n"));
    }
    assert!(desk.read("ecmfit.bash").contains("--soc-step"));
}
