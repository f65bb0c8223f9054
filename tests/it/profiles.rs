//! Profile-likelihood intervals, and the choice of a circuit.

use crate::support::*;

const SLOW_PAIR: &str = "--circuit R0-p(R1,C1) --set synth.step_s=4";

#[test]
fn a_profile_is_the_usual_interval_where_that_holds_also_under_correlated_noise() {
    let desk = Desk::new();
    desk.ok("synth --duration 12h --set synth.step_s=2 --set synth.noise_correlation=0.9 --out log.csv");
    let fit = desk.json("fit log.csv --profile --report page.html");
    for name in NAMES {
        let parameter = &fit["parameters"][name];
        let reach = |key: &str| [0, 1].map(|end| number(&parameter[key][end]) - number(&parameter["value"]));
        assert_within_pct(reach("profile_ci95"), reach("ci95"), [10.0; 2]);
    }
    assert!(desk.read("page.html").contains("Profile likelihood"));
    assert!(desk.json("fit log.csv")["parameters"]["R0"].get("profile_ci95").is_none());
}

#[test]
fn a_pair_that_is_slower_than_its_log_is_one_sided() {
    let desk = Desk::new();
    desk.ok(&format!("synth {SLOW_PAIR} --set synth.truth={{R1=0.5,C1=1e5}} --out log.csv"));
    let resistance = &desk.json("fit log.csv --circuit R0-p(R1,C1) --profile")["parameters"]["R1"];
    assert!((1e-4..0.5).contains(&number(&resistance["profile_ci95"][0])) && resistance["profile_ci95"][1].is_null());
    assert!(resistance["note"].as_str().unwrap().contains("only from below"), "{resistance}");
}

#[test]
fn profiles_cover_a_pair_that_is_nearly_as_slow_as_its_log_whether_that_shows_or_not() {
    for truth in ["R1=0.02,C1=4.5e5", "R1=0.001,C1=9e6"] {
        let study = Desk::new().json(&format!("study {SLOW_PAIR} --set synth.truth={{{truth}}} --runs 100 --profile"));
        for name in ["R0", "R1", "C1"] {
            // 100 runs scatter by 2 points.
            let coverage = number(&study["parameters"][name]["profile_coverage95"]);
            assert!(coverage >= 0.89, "{truth}: {name} {coverage}");
        }
    }
}

#[test]
fn auto_finds_each_circuit_also_under_correlated_noise() {
    let truths = [
        ("R0-CPE1", "{}"),
        ("R0-p(R1,C1)", "{R1=1e-3,C1=5e4}"),
        ("R0-p(R1,C1)-p(R2,C2)", "{R1=5e-4,C1=2e4,R2=1e-3,C2=2e5}"),
        ("R0-p(R1,C1)-CPE1", "{R1=1e-3,C1=2e4}"),
    ];
    for (circuit, truth) in truths {
        for correlation in [0.0, 0.7] {
            let settings = [
                format!("synth.circuit={circuit}"),
                format!("synth.truth={truth}"),
                format!("synth.noise_correlation={correlation}"),
            ];
            let auto =
                estimator("", &["model.circuit=auto", "synth.duration=6h", &settings[0], &settings[1], &settings[2]]);
            let log = auto.synth().unwrap().log;
            let estimate = auto.fit(&log).unwrap();
            assert_eq!((estimate.circuit.as_str(), estimate.candidates.len()), (circuit, 6), "{estimate}");
            let named = estimator("", &[&format!("model.circuit={circuit}")]).fit(&log).unwrap();
            assert_eq!(estimate.parameters[1].value.to_bits(), named.parameters[1].value.to_bits());
        }
    }
}

#[test]
fn auto_takes_the_users_list_and_constraints() {
    let desk = Desk::new();
    desk.ok("synth --set synth.truth.CPE1.phi=0.5 --out log.csv");
    let fit = desk.json("fit log.csv --candidate R0-CPE1 --candidate R0-W1 --candidate R0 --set bounds.CPE1.phi=[0.3,0.7] --save model.json");
    assert!(fit["circuit"] == "R0-W1" && fit["candidates"][2]["circuit"] == "R0", "{}", fit["candidates"]);
    desk.ok("predict model.json log.csv");
    desk.refuses("fit log.csv --circuit auto --set fixed.R9=1", "R9");
    desk.refuses("track log.csv --circuit auto --window 1h", "`auto` is for `fit`");
}
