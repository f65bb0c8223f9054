//! JSON Lines, arrays of records, and what `mosquitto_sub` prints.

use serde_json::{Value, json};

use super::*;

/// 2025-03-14 08:00 UTC.
const START_S: usize = 1_741_939_200;

fn lines(line: impl Fn(Row) -> String) -> String {
    rows().iter().map(|&row| line(row) + "\n").collect()
}

fn record((t, i, v): Row) -> Value {
    json!({ "t": t, "current": i, "voltage": v })
}

/// As `-F %J` has it.
fn envelope(t: usize, later_ms: usize, topic: &str, payload: Value) -> String {
    let tst = stamp(t, later_ms).replace('Z', "000Z+0100");
    json!({ "tst": tst, "topic": topic, "qos": 0, "retain": 0, "payloadlen": 9, "payload": payload }).to_string()
}

#[test]
fn each_form_of_json_gives_the_log() {
    let records: Vec<Value> = rows().iter().copied().map(record).collect();
    let nested = |(t, i, v): Row| match t % 2 {
        0 => json!({ "ts": 1000 * (START_S + t), "battery": { "voltage": v, "current": i, "soc": null } }),
        _ => json!({ "battery": { "current": i.to_string(), "voltage": v.to_string() }, "ts": 1000 * (START_S + t) }),
    };
    let sensors = |(t, i, v): Row| {
        let values = [("total_voltage", v), ("uptime", t as f64), ("current", i)].into_iter().enumerate();
        let sensor = |(k, (name, value))| envelope(t, k, &format!("jk/sensor/{name}/state"), json!(value));
        values.map(sensor).collect::<Vec<_>>().join("\n")
    };
    let with_solar = |(t, i, v): Row| {
        let battery = json!({ "t": t, "voltage": v, "current": i, "soc": 50 });
        format!("home/battery/state {battery}\nhome/solar/state {}", record((t, 2.0, 18.0)))
    };
    for (form, text) in [
        ("flat", lines(|row| record(row).to_string())),
        ("nested, in any order", lines(|row| nested(row).to_string())),
        ("-v", lines(|row| format!("bms/state {}\nbms/status online", record(row)))),
        ("%J", lines(|(t, i, v)| envelope(t, 0, "bms", json!({ "v": v, "i": i })))),
        ("%j", lines(|(t, i, v)| envelope(t, 0, "bms", json!({ "v": v, "i": i }).to_string().into()))),
        ("a topic for each sensor", lines(sensors)),
        ("%U %t %p", lines(|(t, i, v)| format!("{0}.001 bms/voltage {v}\n{0}.002 bms/current {i}", START_S + t))),
        ("another device's topic", lines(with_solar)),
        ("an array", json!(records).to_string()),
        ("a pretty array", format!("{:#}", json!(records))),
        ("a comment, and NaN", format!("// log\n{:#}", json!(records)).replace("\"t\"", "\"soc}\": NaN, \"t\"")),
        ("pretty objects", lines(|row| format!("{:#}", record(row)))),
        ("a preamble of a table", format!("{:#}\n{}", json!({ "cell": 7 }), csv())),
    ] {
        assert_is_the_log(&read(text, &[]), form);
    }
    assert_is_the_log(&read(gzip(lines(|row| record(row).to_string() + "\r").as_bytes()), &[]), "gzip");
}

#[test]
fn lines_that_are_no_json_are_counted() {
    let noisy = lines(|row| record(row).to_string() + if row.0 == 5 { "\nWiFi lost" } else { "" });
    let log = read(format!("age\":3.7}}\n{}{noisy}{{\"t\":400,\"cur", "starting\n".repeat(40)), &[]);
    assert_is_the_log(&log, "noisy");
    let messages: Vec<&str> = log.warnings().iter().map(|warning| warning.message.as_str()).collect();
    assert_eq!(
        messages,
        [
            "lines that are not JSON, skipped: 42 (first: line 1)",
            "last records that are cut short, left out: 1 (first: line 443)"
        ]
    );
}

#[test]
fn a_key_that_comes_late_is_read_from_a_file_and_reported_in_a_feed() {
    let text = lines(|(t, i, v)| match t {
        0..300 => record((t, i, v)).to_string(),
        _ => json!({ "t": t, "current": i, "voltage": v, "temperature": 21 }).to_string(),
    });
    let desk = Desk::new();
    desk.write("log.jsonl", &text);
    assert_eq!(desk.json("inspect log.jsonl")["temperature_c"]["max"], 21.0);
    let piped = desk.command("inspect - --json").write_stdin(text).output().unwrap();
    assert!(String::from_utf8(piped.stdout).unwrap().contains("not read: 1 (first: `temperature`, line 301)"));
}

#[test]
fn like_topics_are_several_batteries() {
    let text = lines(|(t, i, v)| format!("site/a/bms {}\nsite/b/bms {}", record((t, 1.0, 3.0)), record((t, i, v))));
    assert!(refusal(&text).contains("(`a`, `b`); choose one with --battery"));
    assert_is_the_log(&read(text, &["data.battery=b"]), "the second");
}

#[test]
fn an_array_holds_a_packs_cells() {
    let desk = Desk::new();
    desk.write("log", lines(|(t, i, v)| json!({ "t": t, "current": i, "cells": [v, v + 0.01] }).to_string()));
    let inspection = desk.json("inspect log");
    assert_eq!(inspection["columns"]["voltage"][1]["name"], "cells.2");
}

#[test]
fn json_that_is_no_log_is_refused_with_its_cause() {
    let records: Vec<Value> = rows().iter().copied().map(record).collect();
    for (text, cause) in [
        (lines(|(_, i, v)| json!({ "current": i, "voltage": v }).to_string()), "mosquitto_sub -F %j"),
        (lines(|(_, i, v)| format!("bms/voltage {v}\nbms/current {i}")), "mosquitto_sub -F %j"),
        (json!({ "data": records }).to_string(), "no object for each sample"),
        (format!("{:#}", json!({ "t": [0, 1], "current": [1, 2] })), "no object for each sample"),
        (lines(|row| json!(row).to_string()), "no object for each sample"),
        (json!(records).to_string().replace("{\"t\":9,", "{t:9,"), "record 10 is not a JSON object"),
    ] {
        let refusal = refusal(text);
        assert!(refusal.contains(cause), "{refusal}");
    }
}
