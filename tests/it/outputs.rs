//! Reports and files, as far as no other tool is needed to judge them.

use crate::support::*;

#[test]
fn the_reports_of_a_month_are_small() {
    let estimator = estimator("", &["synth.duration=30d", "track.window=3h", "synth.cell=euler", "synth.branches=10"]);
    let log = estimator.synth().unwrap().log;
    let pages =
        [estimator.fit(&log).unwrap().html(&log, None).unwrap(), estimator.track(&log).unwrap().html().unwrap()];
    assert!(pages.iter().all(|page| (20_000..300_000).contains(&page.as_str().len())));
}

#[test]
fn a_heat_map_is_thinned() {
    let estimator = estimator("", &["synth.cells=96", "synth.duration=4h", "track.window=30min", "track.step=100"]);
    let page = estimator.track(&estimator.synth().unwrap().log).unwrap().html().unwrap();
    assert!((500_000..2_000_000).contains(&page.as_str().len()), "{}", page.as_str().len());
}

#[test]
fn a_result_that_is_not_usable_still_gets_its_page() {
    let desk = Desk::new();
    desk.ok("synth --out rest.csv --no-noise --set synth.droop_w_per_hz=0 --cells 2");
    desk.ok("synth --out log.csv");
    for line in [
        "track rest.csv --window 1h",
        "fit log.csv --discharge negative --save model.json",
        "study --runs 2 --set solver.options.trust-region.max_evaluations=1",
    ] {
        assert_eq!(desk.run(&format!("{line} --report page.html")).code, 1, "{line}");
        assert!(desk.read("page.html").contains("<svg") && !desk.read("page.html").contains("NaN"), "{line}");
        std::fs::remove_file(desk.path().join("page.html")).unwrap();
    }
    assert!(!desk.path().join("model.json").exists());
}

#[test]
fn no_input_is_overwritten() {
    let desk = Desk::new();
    desk.ok("synth --out log.csv");
    desk.write("ocv.csv", "soc,ocv\n0,3.18\n1,4.18\n");
    let before = desk.read("log.csv");
    for line in [
        "track log.csv --window 1h --out ./log.csv",
        "fit log.csv --ocv ocv.csv --save ocv.csv",
        "fit log.csv --save same --report same",
    ] {
        desk.refuses(line, "choose another name");
    }
    desk.refuses("fit log.csv --report missing/page.html", "folder does not exist");
    assert!(desk.read("log.csv") == before && std::fs::read_dir(desk.path()).unwrap().count() == 2);
}

#[test]
fn a_measured_spectrum_is_read_in_its_usual_forms() {
    let desk = Desk::new();
    let page = |spectrum: &str| {
        desk.write("eis.csv", spectrum);
        desk.ok("demo --eis eis.csv --report page.html");
        desk.read("page.html")
    };
    let plain = page("0.1,0.0015,-0.00025\n0.001,0.002,-0.0005\n");
    assert!(plain.contains("the 2 points of eis.csv"));
    assert!(page("# f,Re,Im\n0.1,0.0015,-0.00025\n0.001,0.002,-0.0005\n") == plain);
    assert!(page("-Im(Z)/mOhm;freq/Hz;Re(Z)/mOhm\n0,25;0,1;1,5\n0,5;0,001;2\n") == plain);
    assert!(
        page("soc,frequency_hz,real_ohm,imaginary_ohm\n0.9,0.1,1,-1\n0.5,0.1,0.0015,-0.00025\n")
            .contains("the 1 points of eis.csv at SOC 0.50")
    );
    desk.write("eis.csv", "f,magnitude,phase\n1,2,3\n");
    desk.refuses("demo --eis eis.csv --report page.html", "a spectrum needs");
}

#[cfg(unix)]
#[test]
fn no_input_is_overwritten_under_another_name() {
    let desk = Desk::new();
    let path = |name: &str| desk.path().join(name);
    std::fs::create_dir(path("logs")).unwrap();
    desk.ok("synth --out logs/log.csv --duration 10min");
    desk.write("logs/README.md", "Our battery");
    std::fs::hard_link(path("logs/log.csv"), path("link.csv")).unwrap();
    let before = desk.read("link.csv");
    for line in [
        "track - --window 5min --out logs/log.csv",
        "track /dev/stdin --window 5min --out link.csv",
        "fit - --save link.csv",
        "fit - --report /dev/stdin",
        "fit link.csv --relaxation logs/log.csv",
        "track logs --window 5min --out link.csv",
        "calibrate logs --save logs/log.csv",
        "compare logs --report logs/README.md",
    ] {
        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_ecmfit"));
        command.current_dir(desk.path()).args(line.split(' ')).stdin(std::fs::File::open(path("link.csv")).unwrap());
        let output = command.output().unwrap();
        assert_eq!(output.status.code(), Some(2), "{line}");
        assert!(String::from_utf8_lossy(&output.stderr).contains("choose another name"), "{line}");
    }
    assert!(desk.read("link.csv") == before && desk.read("logs/log.csv") == before);
}

#[cfg(unix)]
#[test]
fn people_get_no_terminal_escapes_and_programs_get_the_text() {
    const ID: &str = "A\u{1b}[2J\u{9b}1m\u{7}";
    let desk = Desk::new();
    desk.ok("synth --out log.csv --duration 10min");
    let log = desk.read("log.csv");
    let (header, rows) = log.split_once('\n').unwrap();
    let rows: String = rows.lines().map(|row| format!("{row},{ID}\n{row},B\n")).collect();
    desk.write("\u{1b}[31m.csv", format!("{header},battery_id\n{rows}"));
    for line in [
        "inspect \u{1b}[31m.csv",
        "fit \u{1b}[31m.csv --battery \u{1b}[0m",
        "fit missing\u{1b}[31m.csv",
        "fit log.csv --\u{9b}31m",
        "track \u{1b}[31m.csv --window 10min --out table.csv",
        "track \u{1b}[31m.csv --window 10min --json",
    ] {
        let Outcome { stdout, stderr, .. } = desk.run(line);
        assert!((stdout + &stderr).chars().all(|character| character == '\n' || !character.is_control()), "{line:?}");
    }
    assert!(desk.read("table.csv").contains(ID));
    assert!(desk.ok("track \u{1b}[31m.csv --window 10min").contains(ID));
    assert_eq!(desk.json("inspect \u{1b}[31m.csv")["batteries"][0], ID);
}
