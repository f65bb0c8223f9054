//! Elements of the user's own, and the distribution of relaxation times that asks for them.

use ecmfit::model::{Complex64, Element, Ladder, Magnitudes, Parameter, Real};

use crate::support::*;

fn formula(impedance: &str, parameters: &str) -> String {
    format!(
        "model.circuit = 'R0-p(R1-Gx1,C1)'\n[elements.Gx]\nimpedance = '{impedance}'\nparameters = {{ {parameters} }}\n"
    )
}

#[test]
fn a_formula_is_fitted_as_its_built_in_twin_and_saved_with_the_model() {
    let desk = Desk::new();
    desk.write("own.toml", formula("R / sqrt(1 + s * tau)", "R = 'ohm', tau = 's'"));
    desk.ok(
        "synth --out log.csv --no-noise --config own.toml --set synth.truth={R1=1e-3,Gx1.R=2e-3,Gx1.tau=150,C1=3e3}",
    );
    let own = desk.json("fit log.csv --config own.toml --save model.json");
    let built_in = desk.json("fit log.csv --circuit R0-p(R1-G1,C1)");
    let found = |fit: &serde_json::Value, names: [&str; 2]| names.map(|name| number(&fit["parameters"][name]["value"]));
    assert_within_pct(found(&own, ["Gx1.R", "Gx1.tau"]), [2e-3, 150.0], [0.2; 2]);
    assert_within_pct(found(&own, ["Gx1.R", "Gx1.tau"]), found(&built_in, ["G1.R", "G1.tau"]), [1e-3; 2]);
    assert!(number(&desk.json("predict model.json log.csv")["rmse_v"]) < 5e-5);
    assert!(number(&desk.json("export model.json --to spice --out cell.lib")["reduction"]["max_error_pct"]) <= 0.1);
    desk.refuses("export model.json --to impedance --out circuit.json", "export a spectrum");
}

#[test]
fn a_unit_with_an_exponent_gives_a_start() {
    let cpe = ["model.circuit=R0-X1", "elements.X={impedance='1/(Q*s^n)', parameters={Q='S*s^n', n='1'}}"];
    let log = estimator("field", &[]).synth().unwrap().log;
    let own = estimator("", &cpe).fit(&log).unwrap();
    let expected = values(&estimator("", &[]).fit(&log).unwrap());
    assert_within_pct([0, 1, 2].map(|k| own.parameters[k].value), expected, [0.05, 0.5, 0.2]);
}

#[test]
fn a_diffusivity_is_fitted_from_its_unit_or_its_start_and_is_saved() {
    let desk = Desk::new();
    // A layer of 2 micrometres with a diffusivity of 2e-14 m^2/s has a time constant of 200 s.
    desk.ok("synth --out log.csv --no-noise --circuit R0-Ws1 --set synth.truth={Ws1.Z0=2e-3,Ws1.tau=200}");
    for declaration in ["'m^2/s'", "{ start = 1e-13, bounds = [1e-16, 1e-12] }", "{ unit = 'm^2/s', start = 1e-14 }"] {
        let impedance = "R * tanh(2e-6 * sqrt(s / D)) / (2e-6 * sqrt(s / D))";
        let element = format!("impedance = '{impedance}'\nparameters = {{ R = 'ohm', D = {declaration} }}");
        desk.write("layer.toml", format!("model.circuit = 'R0-X1'\n[elements.X]\n{element}"));
        let fit = desk.json("fit log.csv --config layer.toml --save model.json");
        let found = ["X1.R", "X1.D"].map(|name| number(&fit["parameters"][name]["value"]));
        assert_within_pct(found, [2e-3, 2e-14], [0.5; 2]);
        assert!(number(&desk.json("predict model.json log.csv")["rmse_v"]) < 5e-5);
    }
}

#[test]
fn a_formula_that_will_not_do_is_refused_with_the_reason() {
    let desk = Desk::new();
    let usual = "R = 'ohm', tau = 's'";
    for (impedance, parameters, cause) in [
        ("s * L", "L = 'H'", "inductive"),
        ("R * s * tau / (1 + s * tau)", usual, "inductive"),
        ("R / (1 + s * tau)^2", usual, "not passive"),
        ("R + R / (1 + s * tau)^2", usual, "resonates"),
        ("R * tau / (s - s)", usual, "not finite"),
        ("R / (1 + j * w * tau)", usual, "the variable is `s`"),
        ("R / (1 + s * tua)", usual, "did you mean `tau`"),
        ("R / (1 + s tau)", usual, "needs an operator or `)` before `tau)`"),
        ("R / sqr(s * tau)", usual, "did you mean `sqrt`"),
        ("R", usual, "`tau` is no parameter"),
        ("R", "R = 'ohm + s'", "the unit of `R`"),
        ("R", "R = 3", "a unit in quotes"),
        ("R", "R = { strat = 3 }", "`start`"),
        ("R", "R = { start = 3, bounds = [1, 2] }", "outside its bounds"),
        (&format!("{}R", "-".repeat(40)), "R = 'ohm'", "limit of 32"),
        (&format!("{}R", "R+".repeat(600)), "R = 'ohm'", "limit of 1000"),
    ] {
        desk.write("own.toml", formula(impedance, parameters));
        desk.refuses("demo --config own.toml", cause);
    }
}

/// An RC pair, as the first release had users write one.
struct Pair;

impl Element for Pair {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        vec![Parameter::positive("R", "ohm", magnitudes.resistance_ohm), Parameter::time_constant("tau", magnitudes)]
    }

    fn ladder<D: Real>(&self, parameters: &[D], ladder: &mut Ladder<D>) {
        ladder.add_branch(parameters[0], parameters[1]);
    }

    fn impedance(&self, parameters: &[f64], s: Complex64) -> Complex64 {
        parameters[0] / (1.0 + s * parameters[1])
    }
}

#[test]
fn an_element_with_its_own_ladder_can_be_nested() {
    let settings =
        ["model.circuit=R0-p(R1-G1,C1)", "synth.truth={R1=1e-3,G1.R=2e-3,G1.tau=150,C1=3e3}", "synth.noise=false"];
    let estimator = estimator("", &settings).with_element("G", Pair);
    let estimate = estimator.demo().unwrap().estimate;
    assert_within_pct([1, 2, 3, 4].map(|k| estimate.parameters[k].value), [1e-3, 2e-3, 150.0, 3e3], [0.2; 4]);
    // impedance.py's G is another element.
    let to_impedance = crate::support::estimator("", &["export.to=impedance"]).with_element("G", Pair);
    assert!(to_impedance.export(&estimate.model().unwrap()).is_err());
}

/// The columns of the distribution, for a circuit that is fitted with R0-CPE1.
fn relaxation(flags: &str) -> Vec<Vec<f64>> {
    let desk = Desk::new();
    desk.ok(&format!("synth --out log.csv --duration 12h {flags}"));
    desk.run("fit log.csv --relaxation drt.csv");
    assert!(desk.read("drt.csv").starts_with("tau_s,density_ohm,low_ohm,high_ohm,circuit_ohm\n"));
    columns(&desk.read("drt.csv"))
}

#[test]
fn the_distribution_of_a_cpe_is_its_closed_form() {
    for flags in ["", "--set synth.logger.delay_s=2"] {
        let [tau_s, density, low, high, circuit] = &relaxation(flags)[..] else { panic!() };
        let truth =
            |k: usize| (0.52 * std::f64::consts::PI).sin() / (std::f64::consts::PI * 22281.0) * tau_s[k].powf(0.52);
        for k in (0..tau_s.len()).filter(|&k| (5.0..500.0).contains(&tau_s[k])) {
            assert_within_pct([density[k], circuit[k]], [truth(k); 2], [20.0, 8.0]);
            assert!((low[k]..high[k]).contains(&truth(k)) && high[k] < 2.0 * truth(k), "{flags}: {}", tau_s[k]);
        }
    }
}

#[test]
fn the_distribution_shows_a_pair_that_the_circuit_lacks() {
    let [tau_s, density, low, _, circuit] =
        &relaxation("--circuit R0-p(R1,C1)-CPE1 --set synth.truth={R1=1e-3,C1=1e4}")[..]
    else {
        panic!()
    };
    let near: Vec<usize> = (0..tau_s.len()).filter(|&k| (3.0..33.0).contains(&tau_s[k])).collect();
    let peak = *near.iter().max_by(|&&a, &&b| density[a].total_cmp(&density[b])).unwrap();
    assert!((6.0..16.0).contains(&tau_s[peak]) && low[peak] > circuit[peak], "{density:?}");
    // The CPE has 0.12 milliohm of its own there.
    let ohms = near.iter().map(|&k| density[k]).sum::<f64>() * (tau_s[1] / tau_s[0]).ln();
    assert_within_pct([ohms], [1.12e-3], [10.0]);
}
