//! Columns that are known by the parts of their titles, and values on another scale than those say.

use super::*;

#[test]
fn names_are_known_by_their_parts() {
    for header in [
        "tboxTime,BMSBatteryCurrent,BMSBatteryVoltage",
        "TIME,BMSBATTERYCURRENT,bmsbatteryvoltage",
        "log time,hv_current,hv_voltage",
        "time (s),amperageLatest (A),vbatLatest (V)",
        "Program Duration#s,Current#A,Voltage#V",
        "T,Im,Vf\ns,A,V vs. Ref.",
        "Time (s),WE(1).Current (A),WE(1).Potential (V)",
        "t_data,I_data,V_data",
        "uptime_s,bms/pack/current,bms/pack/voltage",
        "time,Battery,\n,Current,Voltage\ns,A,V",
    ] {
        assert_lossless(header, table(header, plain), &[]);
    }
}

#[test]
fn what_is_not_the_batterys_reading_is_passed_over() {
    for others in [
        "|I|/A,Current Step,BMSCellVoltageMax,Charge Current Limit",
        "Solar Charger Current,Solar Charger Voltage,12V Battery Voltage,Step Time",
        "T_1,BMSCellVoltageM,motorCurrent,voltage_min",
    ] {
        let header = format!("{others},log_time,BMSPackCurrent,BMSPackVoltage");
        assert_lossless(others, table(&header, |row| format!("1,2,3,4,{}", plain(row))), &[]);
    }
    let devices = "time,Charger [1],,Battery Monitor [2],\nlocal,Voltage,Current,Current,Voltage\n,V,A,A,V";
    assert_lossless("two devices", table(devices, |(t, i, v)| format!("{t},14,2,{i},{v}")), &[]);
    assert!(warns(read(table("time,garage current,voltage", plain), &[]).warnings(), "column_guessed"));
}

#[test]
fn two_columns_may_make_one_quantity() {
    let or_blank = |amperes: f64| if amperes > 0.0 { amperes.to_string() } else { String::new() };
    let electrodes = |(t, i, v): Row| format!("{t},{i},{:.3},{:.3}", v + 0.1 + i / 10.0, 0.1 + i / 10.0);
    for (form, text) in [
        (
            "with zeros",
            table("time,Charging Current,Discharge Current,voltage", |(t, i, v)| {
                format!("{t},{},{},{v}", (-i).max(0.0), i.max(0.0))
            }),
        ),
        (
            "with blanks",
            table("time,I_dchg [A],I_chg [mA],voltage", |(t, i, v)| {
                format!("{t},{},{},{v}", or_blank(i + 1e-300), or_blank((-1e3 * i).round()))
            }),
        ),
        ("three electrodes", table("time/s,I/A,Ewe/V,Ece/V", electrodes)),
        (
            "with their difference",
            table("time/s,Ewe/V,Ece/V,I/A,Ewe-Ece/V", |(t, i, v)| format!("{t},{},{},{i},{v}", v + i, i)),
        ),
    ] {
        assert_lossless(form, text, &[]);
    }
}

#[test]
fn a_scale_that_the_data_decide_is_followed_and_told() {
    let wrapped = |(t, i, v): Row| format!("{t},{:.2},{v}", i.rem_euclid(655.36));
    for (text, code) in [
        (table("TestTime,mAmps,Volts", |(t, i, v)| format!("{t},{:.0},{:.0}", 1e3 * i, 1e3 * v)), "voltage_unit"),
        (table("time_s,current_a,voltage_v", |(t, i, v)| format!("{}000,{i},{v}", 1_705_888_800 + t)), "time_unit"),
        (table(HEADER, |(t, i, v)| plain((t, i, -v))), "negative_voltages"),
        (table(HEADER, wrapped), "wrapped_currents"),
    ] {
        assert_lossless(code, &text, &[]);
        assert!(warns(read(text, &[]).warnings(), code), "{code}");
    }
    // A load that really jumps to 6.3 A does not wrap.
    let pulsed = |t: usize| 6.3 * f64::from(t % 60 < 20) + 0.001 * (t % 7) as f64;
    let log = read(table(HEADER, |(t, ..)| format!("{t},{},{}", pulsed(t), 3.7 - 0.02 * pulsed(t))), &[]);
    assert!(log.warnings().is_empty() && log.current_a()[0] > 6.0);
}

#[test]
fn a_time_with_no_unit_is_judged_by_the_charge_that_it_would_move() {
    // 2 A through 30 milliohm: 7,200 steps of 50 s would be 200 Ah, which no such cell holds.
    let current = |t: usize| 1.0 + 2.0 * f64::from(t % 20 < 10);
    let stepped = |step: usize| {
        read(table("Time,I,U", |(t, ..)| format!("{},{},{}", step * t, current(t), 3.7 - 0.03 * current(t))), &[])
    };
    for (step, step_s, is_told) in [(1, 1.0, false), (10, 10.0, true), (50, 0.05, true), (60, 60.0, false)] {
        let log = stepped(step);
        assert_within_pct([log.time_s()[1]], [step_s], [1e-9]);
        assert_eq!(warns(log.warnings(), "time_unit"), is_told, "{step}");
    }
}
