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
