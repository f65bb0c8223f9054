//! The 27 nonlinear regression problems of NIST's Statistical Reference Datasets, from both starts.

use std::f64::consts::{PI, TAU};
use std::path::PathBuf;
use std::{env, fs};

use num_dual::{Dual64, DualNum};

use crate::solve;

/// The model's value for parameters `b` and predictors `inputs`.
fn model(name: &str, b: &[Dual64], inputs: &[f64]) -> Dual64 {
    let x = Dual64::from(inputs[0]);
    let one = Dual64::from(1.0);
    let decay = |k: usize| b[k] * (-b[k + 1] * x).exp();
    let peak = |k: usize| b[k] * (-((x - b[k + 1]) / b[k + 2]).powi(2)).exp();
    let wave = |k: usize, period: Dual64| b[k] * (x * TAU / period).cos() + b[k + 1] * (x * TAU / period).sin();
    let polynomial = |c: &[Dual64]| c.iter().rfold(Dual64::from(0.0), |sum, &c| sum * x + c);
    let power = |base: Dual64, exponent: Dual64| (base.ln() * exponent).exp();
    match name {
        "Bennett5" => b[0] * power(b[1] + x, -b[2].recip()),
        "BoxBOD" | "Misra1a" => b[0] - decay(0),
        "Chwirut1" | "Chwirut2" => (-b[0] * x).exp() / (b[1] + b[2] * x),
        "DanWood" => b[0] * power(x, b[1]),
        "ENSO" => b[0] + wave(1, 12.0.into()) + wave(4, b[3]) + wave(7, b[6]),
        "Eckerle4" => b[0] / b[1] * (((x - b[2]) / b[1]).powi(2) * -0.5).exp(),
        "Gauss1" | "Gauss2" | "Gauss3" => decay(0) + peak(2) + peak(5),
        "Hahn1" | "Thurber" => polynomial(&b[..4]) / (one + x * polynomial(&b[4..])),
        "Kirby2" => polynomial(&b[..3]) / (one + x * polynomial(&b[3..])),
        "Lanczos1" | "Lanczos2" | "Lanczos3" => decay(0) + decay(2) + decay(4),
        "MGH09" => b[0] * x * (x + b[1]) / (x * (x + b[2]) + b[3]),
        "MGH10" => b[0] * (b[1] / (x + b[2])).exp(),
        "MGH17" => b[0] + b[1] * (-x * b[3]).exp() + b[2] * (-x * b[4]).exp(),
        "Misra1b" => b[0] * (one - (one + b[1] * x / 2.0).powi(-2)),
        "Misra1c" => b[0] * (one - (one + b[1] * x * 2.0).sqrt().recip()),
        "Misra1d" => b[0] * b[1] * x / (one + b[1] * x),
        "Nelson" => b[0] - b[1] * x * (-b[2] * inputs[1]).exp(),
        "Rat42" => b[0] / (one + (b[1] - b[2] * x).exp()),
        "Rat43" => b[0] / power(one + (b[1] - b[2] * x).exp(), b[3].recip()),
        "Roszman1" => b[0] - b[1] * x - (b[2] / (x - b[3])).atan() / PI,
        _ => panic!("no model for {name}"),
    }
}

fn numbers(text: &str) -> Vec<f64> {
    text.split_whitespace().map(|word| word.parse().unwrap()).collect()
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn certified_values_are_reached() {
    let folder = PathBuf::from(env::var_os("ECMFIT_DATA").expect("set ECMFIT_DATA")).join("nist");
    let mut paths: Vec<_> = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "dat"));
    paths.sort();
    assert_eq!(paths.len(), 27);

    let mut solved = 0;
    let mut total = 0.0;
    let mut evaluations = 0;
    for path in paths {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let text = fs::read_to_string(&path).unwrap();
        // Each is [start 1, start 2, certified value, standard deviation].
        let parameters: Vec<_> =
            text.lines().skip(40).map_while(|line| Some(numbers(line.split_once('=')?.1))).collect();
        let rows: Vec<_> = text.lines().skip(60).map(numbers).filter(|row| !row.is_empty()).collect();
        for which in 0..2 {
            let start: Vec<_> = parameters.iter().map(|p| p[which]).collect();
            let summary = solve(&start, rows.len(), |b, i| {
                let y = rows[i][0];
                model(name, b, &rows[i][1..]) - if name == "Nelson" { y.ln() } else { y }
            });
            // The score is the number of correct digits in the worst parameter.
            let errors = summary.x.iter().zip(&parameters).map(|(x, p)| (x / p[2] - 1.0).abs());
            let score = (-errors.fold(0.0, f64::max).log10()).clamp(0.0, 11.0);
            println!(
                "{name:9} start {} score {score:5.2} {:4} evaluations {}",
                which + 1,
                summary.evaluations,
                summary.termination
            );
            assert!(score <= 4.0 || summary.termination.is_converged());
            solved += usize::from(score > 4.0);
            total += score;
            evaluations += summary.evaluations;
        }
    }
    let mean = total / 54.0;
    println!("solved {solved} of 54, mean score {mean:.2}, {evaluations} evaluations");
    assert!(solved >= 53 && mean >= 9.4);
}
