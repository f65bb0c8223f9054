//! The long form, channels on rows or clocks of their own, and values that are written only when they change.

use super::*;
use crate::field::assert_honest;

fn lines(row: impl Fn(Row) -> String) -> String {
    table("", row).split_off(1)
}

#[test]
fn each_dashboards_export_gives_the_clean_estimate() {
    let influx = |field: &str, value: fn(Row) -> f64| {
        let header = "#group,false,false,true,false,false,true,true,true\n#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string\n#default,_result,,,,,,,\n,result,table,_start,_time,_value,_field,_measurement,host";
        table(header, |row| format!(",,0,{},{},{},{field},bms,pi", stamp(0, 0), stamp(row.0, 0), value(row))) + "\n"
    };
    let in_units = |i: f64| if i.abs() < 1.0 { format!("{:.0} mA", 1e3 * i) } else { format!("{i} A") };
    for (form, text) in [
        (
            "Home Assistant",
            "entity_id,state,last_changed\n".to_owned()
                + &lines(|(t, i, _)| format!("sensor.jk_bms_current,{},{}", -i, stamp(t, 0)))
                + &lines(|(t, i, v)| format!("sensor.jk_bms_power,{},{}", i * v, stamp(t, 2)))
                + &lines(|(t, _, v)| format!("sensor.jk_bms_total_voltage,{v},{}", stamp(t, 4 + t % 30))),
        ),
        ("InfluxDB", influx("current", |row| row.1) + &influx("voltage", |row| row.2)),
        (
            "a unit for each reading",
            table("SECONDS;PID;VALUE;UNITS", |(t, i, v)| {
                format!("{t};Pack;{:.0};mA\n{t};Battery voltage;{v};V", 1e3 * i)
            }),
        ),
        (
            "Grafana, joined",
            table("Time,Voltage,Current", |(t, i, v)| format!("{},,{i}\n{},{v},", stamp(t, 0), stamp(t, 400))),
        ),
        (
            "the voltage first",
            table("Time,Voltage,Current", |(t, i, v)| format!("{},{v},\n{},,{i}", stamp(t, 0), stamp(t, 30))),
        ),
        (
            "Grafana, formatted",
            table("Time,Voltage,Current", |(t, i, v)| format!("{},{v} V,{}", stamp(t, 0), in_units(i))),
        ),
        (
            "a clock for each",
            "time,current,time,voltage\n".to_owned()
                + &lines(|(t, i, _)| {
                    let (other, _, v) = ROWS[ROWS.len() - 1 - t];
                    format!("{},{i},{},{v}", stamp(t, 0), stamp(other, 10))
                }),
        ),
    ] {
        assert_lossless(form, text, &[]);
    }
}

/// Pulses of 10 to 90 s through R0 = 2 milliohm and one RC pair of 1 milliohm and 20 s, in closed form.
fn pulsed(time_s: f64) -> (f64, f64) {
    let mut edge_s = 0.0;
    let mut current_a = 0.0;
    let mut pair_v = 0.0;
    for k in 0u32.. {
        let next_s = edge_s + f64::from(10 + k * k * 7 % 81);
        pair_v += (1e-3 * current_a - pair_v) * (1.0 - f64::exp((edge_s - time_s.min(next_s)) / 20.0));
        if time_s < next_s {
            break;
        }
        edge_s = next_s;
        current_a = f64::from(k * k * 13 % 41) - 20.0;
    }
    (current_a, 3.7 - 2e-3 * current_a - pair_v)
}

#[test]
fn a_value_that_is_written_only_after_a_change_holds_until_the_next() {
    let rounded = |t: usize| (pulsed(t as f64).0, (1e3 * pulsed(t as f64).1).round() / 1e3);
    let changed = |t: usize, of: fn((f64, f64)) -> f64| {
        (t == 0 || t == 3599 || (of(rounded(t)) - of(rounded(t - 1))).abs() > 0.0).then(|| of(rounded(t)).to_string())
    };
    let wide = (0..3600).map(|t| {
        format!("{t},{},{}\n", changed(t, |p| p.0).unwrap_or_default(), changed(t, |p| p.1).unwrap_or_default())
    });
    let long = (0..3600).flat_map(|t| {
        let current = changed(t, |p| p.0).map(|value| format!("current,{value},{}\n", stamp(t, 0)));
        [current, changed(t, |p| p.1).map(|value| format!("voltage,{value},{}\n", stamp(t, 50)))].into_iter().flatten()
    });
    for text in
        [format!("{HEADER}\n{}", wide.collect::<String>()), format!("name,value,time\n{}", long.collect::<String>())]
    {
        let log = read(text, &[]);
        let found = log.current_a().iter().zip(log.cells().next().unwrap().1).map(|(&i, &v)| (i, v));
        assert!(found.eq((0..3600).map(rounded)) && warns(log.warnings(), "held_values"), "{:?}", log.warnings());
    }
}

#[test]
fn a_voltage_on_a_clock_of_its_own_keeps_its_times() {
    let currents = (0..3600).filter(|&t| t == 0 || (pulsed(f64::from(t)).0 - pulsed(f64::from(t - 1)).0).abs() > 0.0);
    let text = "name,value,time\n".to_owned()
        + &currents.map(|t| format!("current,{},{t}\n", pulsed(f64::from(t)).0)).collect::<String>()
        + &(1..2600)
            .map(|k| 1.3719 * f64::from(k))
            .map(|t| format!("voltage,{:.5},{t}\n", pulsed(t).1))
            .collect::<String>();
    let estimate = fit("own clock", text.as_bytes(), &["model.circuit=R0-p(R1,C1)"]);
    assert_within_pct([0, 1, 2].map(|k| estimate.parameters[k].value), [2e-3, 1e-3, 2e4], [0.5, 1.0, 2.0]);
}

#[test]
fn channels_that_sample_a_moving_current_at_their_own_rates_are_honest() {
    let fine = ["synth.step_s=0.1", "synth.duration=6h", "synth.warm_up=1h"];
    let log = estimator("field", &fine).synth().unwrap().log;
    let channel = |name: &str, values: &[f64], first: usize, every: usize| -> String {
        (first..values.len()).step_by(every).map(|k| format!("{name},{},{:.1}\n", values[k], log.time_s()[k])).collect()
    };
    for (first, every) in [(3, 10), (0, 50), (0, 13)] {
        let text = "name,value,time_s\n".to_owned()
            + &channel("current", log.current_a(), 5, 10)
            + &channel("voltage", log.cells().next().unwrap().1, first, every);
        assert_honest(&fit("own rates", text.as_bytes(), &[]), 4.0, [3.0, 25.0, 10.0]);
    }
}

#[test]
fn a_sensor_that_is_away_leaves_a_gap() {
    let away = |t: usize| (3000..3600).contains(&t);
    let current = |(t, i, _): Row| match t {
        3000 => format!("current,unavailable,{}", stamp(t, 0)),
        _ if away(t) => String::new(),
        _ => format!("current,{i},{}", stamp(t, 0)),
    };
    let long =
        table("entity_id,state,last_changed", current) + &lines(|(t, _, v)| format!("voltage,{v},{}", stamp(t, 4)));
    for text in [long, edited(|(t, _, v)| away(t).then(|| format!("{t},,{v}")))] {
        let log = read(text, &[]);
        assert!(log.time_s().len() == 6600 && warns(log.warnings(), "gaps"), "{:?}", log.warnings());
    }
}

#[test]
fn a_feed_of_alternate_rows_is_tracked_as_its_file_is() {
    let desk = Desk::new();
    let text = table("time,voltage,current", |(t, i, v)| format!("{t},,{i}\n{t}.01,{v},"));
    desk.write("log.csv", clean());
    let fed = desk.command("track - --window 2h --json").write_stdin(text).output().unwrap().stdout;
    let fed: serde_json::Value = serde_json::from_slice(&fed).unwrap();
    assert_within_pct(
        json_values(&fed["rows"][0]),
        json_values(&desk.json("track log.csv --window 2h")["rows"][0]),
        [1e-6; 3],
    );
}

#[test]
fn rows_are_read_by_the_header_above_them() {
    for first_rows in [10, 3000] {
        for (second, row) in [
            ("time_s,current_a,soc,voltage_v", (|(t, i, v)| format!("{t},{i},55,{v}")) as fn(Row) -> String),
            ("voltage_v,time_s,current_a", |(t, i, v)| format!("{v},{t},{i}")),
        ] {
            let text = edited(|values| match values.0 {
                t if t == first_rows => Some(format!("\n{second}\n{}", row(values))),
                t => (t > first_rows).then(|| row(values)),
            });
            assert_clean(&read(text, &[]));
        }
    }
    let with_units = "Time,Current,Voltage\nsec,A,V";
    assert_clean(&read(
        table(with_units, |row| if row.0 == 99 { format!("{with_units}\n{}", plain(row)) } else { plain(row) }),
        &[],
    ));
    let in_milli = |(t, i, v): Row| format!("{:.0},{},{:.0}", 1e3 * v, 1000 * t, 1e3 * i);
    let text = edited(|row| match row.0 {
        3000 => Some(format!("U [mV],Time [ms],I [mA]\n{}", in_milli(row))),
        3001..5000 => Some(in_milli(row)),
        5000 => Some(format!("{HEADER}\n{}", plain(row))),
        _ => None,
    });
    assert_clean(&read(text, &[]));
}

#[test]
fn hourly_statistics_are_no_readings() {
    let hourly = |entity: &str| {
        (10..22).map(|hour| format!("{entity},3.5{hour},2025-03-14T{hour}:00:00.000Z\n")).collect::<String>()
    };
    let header = "entity_id,state,last_changed\n";
    let text = header.to_owned()
        + &hourly("sensor.bms_current")
        + &lines(|(t, i, _)| format!("sensor.bms_current,{i},{}", stamp(t, 0)))
        + &hourly("sensor.bms_voltage")
        + &lines(|(t, _, v)| format!("sensor.bms_voltage,{v},{}", stamp(t, 4)));
    let log = read(text, &[]);
    assert_clean(&log);
    assert!(log.warnings().iter().any(|note| note.code == "aggregated_rows" && note.message.ends_with(": 24")));

    let desk = Desk::new();
    desk.write("log.csv", header.to_owned() + &hourly("sensor.bms_current") + &hourly("sensor.bms_voltage"));
    desk.refuses("fit log.csv", "only hourly statistics");
}

#[test]
fn a_query_that_failed_is_mentioned() {
    let error = "\n#datatype,string,string\n#group,true,true\n#default,,\n,error,reference\n,\"memory limit reached, 5 bytes\",897\n";
    let pivoted = table(",result,table,_time,current,voltage", |(t, i, v)| format!(",,0,{},{i},{v}", stamp(t, 0)));
    let currents = table(",result,table,_time,_value,_field", |(t, i, _)| format!(",,0,{},{i},current", stamp(t, 0)));
    let voltages = lines(|(t, _, v)| format!(",,1,{},{v},voltage", stamp(t, 0)));
    for text in [pivoted + error, format!("{currents}{voltages}{error}")] {
        let log = read(text, &[]);
        assert_clean(&log);
        assert!(
            log.warnings().iter().any(|note| note.code == "export_incomplete" && note.message.contains("memory limit"))
        );
    }
    let desk = Desk::new();
    for text in [error.to_owned(), currents + error] {
        desk.write("log.csv", text);
        desk.refuses("fit log.csv", "memory limit reached");
    }
}

#[test]
fn topics_meters_and_powers_make_a_long_table() {
    for text in [
        table("tst,topic,qos,payloadlen,payload", |(t, i, v)| {
            format!("{0},home/bms/i,0,5,{i}\n{0},home/bms/sensor/voltage/state,0,6,{v}", stamp(t, 0))
        }),
        table("Time,Value,Unit", |(t, i, v)| format!("{t},{:.0},mA\n{t},{v},V", 1e3 * i)),
        table("Time,Name,Value,Unit", |(t, i, v)| format!("{t},Battery,{v},V\n{t},Battery,{i},A")),
        table("entity_id,state,last_changed", |(t, i, v)| {
            format!("sensor.battery_power,{},{}\nsensor.battery_voltage,{v},{1}", i * v, stamp(t, 0))
        }),
    ] {
        assert_clean(&read(text, &[]));
    }
}
