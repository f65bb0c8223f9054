//! What must not decide the sign of the current.

use super::*;

#[test]
fn a_few_bad_rows_do_not() {
    for (bad, sign) in [(&[4000][..], 1.0), (&[4000], -1.0), (&[10, 11, 12, 5000], -1.0)] {
        let text =
            table(HEADER, |(t, i, v)| plain(if bad.contains(&t) { (t, sign * 900.0, 9.0) } else { (t, sign * i, v) }));
        assert!(read(text, &[]).current_a()[..10].iter().copied().eq(ROWS[..10].iter().map(|row| row.1)), "{bad:?}");
    }
    // Nor beside a single pulse.
    let pulse = |t: usize| 5.0 * f64::from((100..200).contains(&t));
    let row = |(t, ..): Row| {
        plain(if t == 900 { (t, 80.0, 9.0) } else { (t, pulse(t), 3.7 - 0.02 * pulse(t) + 1e-3 * (t * t % 3) as f64) })
    };
    assert!(read(table(HEADER, row), &[]).current_a()[150] > 0.0);
}

#[test]
fn a_mode_column_outweighs_a_voltage_that_misleads() {
    let mode = |i: f64| if i < 0.0 { 'C' } else { 'D' };
    let log = read(table("TestTime,Amps,Volts,State", |(t, i, v)| format!("{t},{},{},{}", -i, 7.4 - v, mode(i))), &[]);
    assert!(log.current_a().iter().copied().eq(ROWS.iter().map(|row| row.1)) && warns(log.warnings(), "sign_conflict"));
}

#[test]
fn a_drive_cycle_after_a_long_charge_keeps_its_sign() {
    // The charge outlasts a file's first batch, and a feed's.
    const CHARGING: usize = 14 * 7200;
    let charge =
        (0..CHARGING).map(|t| if t < 600 { format!("{t},0,3.7,Rest\n") } else { format!("{t},0.5,3.72,CC Chg\n") });
    let drive = |(t, i, v): Row| format!("{},{},{v},SIM\n", CHARGING + 100 + t, -i);
    let text = format!(
        "time,current,voltage,Step Type\n{}",
        charge.chain(ROWS.iter().copied().map(drive)).collect::<String>()
    );
    let desk = Desk::new();
    desk.write("log.csv", &text);
    for arguments in ["log.csv", "log.csv --discharge negative", "-"] {
        let output =
            desk.command(&format!("track {arguments} --window 2h --json")).write_stdin(text.clone()).output().unwrap();
        let track: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_within_pct([number(&track["rows"][14]["parameters"]["R0"]["value"])], [TRUTH[0]], [3.0]);
    }
}

/// A cell of 30 milliohm and 2 Ah at 10 s, from this SOC until it is full or empty, under a load whose current
/// depends on the open-circuit voltage. Discharge is negative in the file.
fn under_load(mut soc: f64, has_edges: bool, load_a: fn(f64) -> f64) -> String {
    let mut text = format!("{HEADER}\n");
    for row in 0..400 {
        let ocv_v = 3.3 + 0.85 * soc - 0.5 * (-soc / 0.03).exp();
        let current_a = if has_edges && row < 5 { 0.0 } else { load_a(ocv_v) };
        text += &format!("{},{:.4},{:.4}\n", 10 * row, -current_a, ocv_v - 0.03 * current_a);
        soc -= current_a * 10.0 / 7200.0;
        if !(0.01..=1.0).contains(&soc) {
            break;
        }
    }
    text
}

#[test]
fn a_current_that_follows_the_voltage_does_not() {
    type Load = fn(f64) -> f64;
    let taper: Load = |ocv_v| ((ocv_v - 4.15) / 0.08).max(-2.0);
    let loads: [(&str, f64, f64, Load); 4] = [
        ("a resistor", 1.0, 1.0, |ocv_v| ocv_v / 2.0),
        ("a load of constant power", 1.0, 1.0, |ocv_v| 6.0 / ocv_v),
        ("a charger of constant power", 0.05, -1.0, |ocv_v| -6.0 / ocv_v),
        ("a charger behind a cable", 0.1, -1.0, taper),
    ];
    for (name, soc, sign, load_a) in loads {
        for has_edges in [false, true] {
            let log = read(under_load(soc, has_edges, load_a), &[]);
            assert!(sign * log.current_a()[50] > 0.0 && log.warnings().is_empty(), "{name}, edges: {has_edges}");
        }
    }
    assert!(warns(read(under_load(0.9, false, taper), &[]).warnings(), "sign_undecided"));
}

fn turned_between(rows: std::ops::Range<usize>) -> String {
    edited(|(t, i, v)| rows.contains(&t).then(|| plain((t, -i, v))))
}

#[test]
fn a_sign_that_turns_round_is_turned_back() {
    for rows in [3600..7200, 1000..7200, 6500..7200, 2000..4000] {
        let log = read(turned_between(rows.clone()), &[]);
        // While the current is lost in the voltage's noise, its sign cannot be told.
        let is_right = |(current_a, row): (&f64, &Row)| (current_a - row.1).abs() < 2.0;
        assert!(log.current_a().iter().zip(&*ROWS).all(is_right), "{rows:?}");
        assert!(warns(log.warnings(), "sign_changes"));
    }
    let given = read(turned_between(5000..7200), &["data.discharge=positive"]);
    assert!(warns(given.warnings(), "sign_changes") && given.current_a()[6000] * ROWS[6000].1 < 0.0);

    let desk = Desk::new();
    desk.write("often.csv", edited(|(t, i, v)| (t / 900 % 2 == 1).then(|| plain((t, -i, v)))));
    desk.refuses("inspect often.csv", "the sign of the current turns round near ");
}

#[test]
fn a_sign_that_turns_round_in_a_feed_is_turned_back() {
    let feed = turned_between(3700..7200);
    let output = Desk::new().command("track - --window 30min --json").write_stdin(feed).output().unwrap();
    let track: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(has_warning(&track, "sign_changes"));
    assert_within_pct([number(&track["rows"][3]["parameters"]["R0"]["value"])], [TRUTH[0]], [5.0]);
}
