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

#[test]
fn titles_in_chinese_and_other_languages_are_known() {
    for header in [
        "时间（秒）,电流（安）,电压【V】",
        "测试时间/s,电流A,电池包总电压",
        "時間,電流[A],電圧[V]",
        "Tiempo (s),Corriente,Tensión",
    ] {
        assert_lossless(header, table(header, plain), &[]);
    }
    let vehicle = "数据时间,驱动电机温度,电机控制器输入电压,电池单体电压最高值,最高温度子系统号,最高温度值,最低温度值,总电流,总电压";
    let vehicle = table(vehicle, |(t, i, v)| format!("{},70,350,4.1,1,26,24,{i},{v}", stamp(t, 0)));
    // In GBK, the bytes of `状态` are valid UTF-8 too.
    let cycler = table("记录序号,状态,总时间,电流(mA),电压(V)", |(t, i, v)| {
        format!("{t},{},{t},{:.0},{v}", if i < 0.0 { "恒流充电" } else { "恒流放电" }, 1e3 * i.abs())
    });
    for encoding in [encoding_rs::UTF_8, encoding_rs::GBK] {
        assert_lossless(encoding.name(), encoding.encode(&cycler).0, &[]);
        let log = read(encoding.encode(&vehicle).0, &[]);
        assert_clean(&log);
        assert_eq!(log.temperature_c().unwrap()[..1], [25.0]);
    }
}

#[test]
fn labels_paths_and_remarks_are_no_units() {
    for header in [
        r#"Time,"current {host=""pi"", job=""solar""}","voltage {host=""pi"", job=""solar""}""#,
        r#"Time,"{__name__=""bms_current_amperes"", instance=""pi:9100""}",bms.voltage {host: pi}"#,
        r#"Time,"_value {_field=""current""}","_value {_field=""voltage""}""#,
        r#"Time,"current {name=""Solar Shed""}",voltage {pi}"#,
        r#"Time,"Current (avg, A)",Voltage (unitless)"#,
        "payload.t,payload.state.battery.current,payload.state.battery.voltage",
        "meta.ts,status.current,state.reported.v",
        "Time (elapsed),Current (battery),Voltage (pack)",
        "Time [s],Current (+/-),Voltage [#]",
        "Time,Current,Voltage\ns,#,n/a",
        "seconds_since_start,Current (A DC),Voltage (VDC)",
    ] {
        let log = read(table(header, plain), &[]);
        assert_clean(&log);
        assert!(log.warnings().is_empty(), "{header}: {:?}", log.warnings());
    }
    let milliamps = "Time,mA.mean {entity_id: bms_current},V.mean {entity_id: bms_voltage}";
    assert_clean(&read(table(milliamps, |(t, i, v)| format!("{t},{:.0},{v}", 1e3 * i)), &[]));
    let unknown = read(table("Time,Current (INA219),Voltage (INA219),Voltage (max)", |row| plain(row) + ",4.2"), &[]);
    assert_clean(&unknown);
    assert!(warns(unknown.warnings(), "column_guessed"));

    let desk = Desk::new();
    for unit in ["dA", "0.1A", "x10", "mA/cm2", "raw", "centiamps", "mAh"] {
        desk.write("log.csv", table(&format!("time,Current ({unit}),voltage"), plain));
        desk.refuses("inspect log.csv", "--current-unit");
    }
}

#[test]
fn a_motor_controllers_input_is_the_battery() {
    for header in [
        "current_motor,q_axis_current,d_axis_voltage,ms_today,current_in,input_voltage",
        "current,erpm,duty,time_ms,current_in,v_in",
        "Iq,motor_temp,phase_current,millis,ibus,vbus",
        "c:Motor Current:A:2:0:0,a:Duty:%:1:0:0,b:RPM::0:0:0,t:Time:ms:0:0:1,i:Current In:A:2:0:0,v:Input Voltage:V:2:0:0",
    ] {
        let log = read(table(header, |(t, i, v)| format!("{},40,1,{},{i},{v}", 2.0 * i, 1000 * t)), &[]);
        assert_clean(&log);
        assert!(log.warnings().is_empty(), "{header}: {:?}", log.warnings());
    }
}

#[test]
fn a_power_gives_the_current_where_there_is_none() {
    for (text, settings) in [
        (table("time,Power (mW),Volts (mV)", |(t, i, v)| format!("{t},{},{}", 1e3 * i * v, 1e3 * v)), &[][..]),
        (table("time,pv_current,battery_power_kw,voltage", |(t, i, v)| format!("{t},1,{},{v}", -i * v / 1e3)), &[]),
        (table("TIME,POWER (MW),VOLTAGE", |(t, i, v)| format!("{t},{},{v}", 1e3 * i * v)), &[]),
        (table("time,P [MW],U [V]", |(t, i, v)| format!("{t},{},{v}", i * v / 1e6)), &[]),
        (
            table("time,load,voltage", |(t, i, v)| format!("{t},{},{v}", i * v)),
            &["data.current_column=load", "data.current_unit=W"],
        ),
        (
            table("time,charge power,discharge power,voltage", |(t, i, v)| {
                format!("{t},{},{},{v}", (-i * v).max(0.0), (i * v).max(0.0))
            }),
            &[],
        ),
        (
            table("time,power,pack_v,cell_1_v,cell_2_v", |(t, i, v)| {
                format!("{t},{},{},{v},{v}", 2.0 * i * v, 2.0 * v)
            }),
            &["data.voltage_column=cell_2_v"],
        ),
    ] {
        let log = read(&text, settings);
        assert_clean(&log);
        assert!(warns(log.warnings(), "derived_current"));
    }
    let kilowatts = table("time,power,voltage", |(t, i, v)| format!("{t},{},{}", i * v / 10.0, 100.0 * v));
    assert!(warns(read(kilowatts, &[]).warnings(), "column_guessed"));
}

#[test]
fn a_column_may_have_the_unit_of_another() {
    let ranged = |i: f64| if i.abs() < 5.0 { format!("{:.0},mA", 1e3 * i) } else { format!("{i},A") };
    for text in [
        table("Time,Voltage,Current,Unit", |(t, i, v)| format!("{t},{v},{}", ranged(i))),
        table("Time,Value 1,Unit 1,Value 2,Unit 2", |(t, i, v)| format!("{t},{v},V DC,{} DC", ranged(i))),
        table("voltage_unit,time,current,Einheit,voltage", |(t, i, v)| format!("mV,{t},{},{:.0}", ranged(i), 1e3 * v)),
        table("Time,Voltage,Current,Jednostka", |(t, i, v)| {
            format!("{t},{v},{}", if t < 99 { format!("{i},A") } else { ranged(i) })
        }),
        table("time,unit,current,,voltage", |(t, i, v)| format!("{},ms,{},{v}", 1000 * t, ranged(i))),
    ] {
        assert_clean(&read(text, &[]));
    }
}

#[test]
fn the_elements_of_an_array_are_cells() {
    let desk = Desk::new();
    for name in
        ["cells.N", "cellVoltages.N", "voltages.N", "cell_v.N", "cells_mv.N", "cells.N.voltage", "data.bms.cells.N"]
    {
        let header = format!("t,current,pack.v,{},{}", name.replace('N', "1"), name.replace('N', "2"));
        desk.write("log.csv", format!("{header}\n0,1,7.4,3.7,3.7\n1,2,7.2,3.6,3.6\n2,1,7.4,3.7,3.7\n"));
        assert_eq!(desk.json("inspect log.csv")["columns"]["cells"].as_array().map(Vec::len), Some(2), "{name}");
    }
}
