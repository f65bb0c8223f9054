//! Several batteries in one table.

use super::*;

/// The second battery has 1 milliohm more, and its log ends halfway.
fn row_of(id: &str, (t, i, v): Row) -> String {
    match id {
        "A" | "1" => format!("{t},{id},{i},{v}\n"),
        _ if t < 3600 => format!("{t},{id},{i},{:.5}\n", v + 0.05 - 1e-3 * i),
        _ => String::new(),
    }
}

#[test]
fn fit_asks_which_and_track_does_each() {
    let all = |row: &dyn Fn(Row) -> String| ROWS.iter().copied().map(row).collect::<String>();
    let desk = Desk::new();
    for (title, [first, second], rows) in [
        ("battery_id", ["1", "2"], all(&|row| row_of("1", row) + &row_of("2", row))),
        ("Serial Number", ["A", "B"], all(&|row| row_of("A", row)) + &all(&|row| row_of("B", row))),
        ("which", ["A", "B"], all(&|row| row_of("A", row) + &row_of("B", row).replacen(',', ".5,", 1))),
    ] {
        let text = format!("time_s,{title},current_a,voltage_v\n{rows}");
        desk.write("log.csv", &text);
        desk.refuses("fit log.csv", &format!("(`{first}`, `{second}`); choose one with --battery"));
        desk.refuses("fit log.csv --battery C", "has no battery `C`");
        assert_lossless(title, &text, &[&format!("data.battery={first}")]);
        assert_eq!(desk.json("inspect log.csv")["batteries"], serde_json::json!([first, second]));

        let track = desk.json("track log.csv --window 1h --report page.html");
        let rows = track["rows"].as_array().unwrap();
        assert!(rows.iter().map(|row| &row["cell"]).eq([first, second, first, second]), "{title}");
        let ohms = |row: usize| number(&rows[row]["parameters"]["R0"]["value"]);
        assert_within_pct([ohms(1) - ohms(0)], [1e-3], [0.1]);
        assert!(rows[3]["status"] == "too_few_samples" && rows[2]["samples"] == 3600);
        let fed = desk.command("track - --window 1h").write_stdin(text).output().unwrap();
        assert!(fed.status.code() == Some(2) && String::from_utf8_lossy(&fed.stderr).contains("--battery"));
    }
}

#[test]
fn counters_and_states_tell_no_batteries_apart() {
    let header = format!("id,battery,alive,Channel,{HEADER}");
    assert_lossless(
        "counters",
        table(&header, |row| format!("{},{},{},7,{}", row.0, 90 - row.0 / 900, row.0 % 16, plain(row))),
        &[],
    );
    let renamed = table(&format!("device,{HEADER}"), |row| format!("{},{}", ["old", "new"][row.0 / 3600], plain(row)));
    assert_lossless("one battery", renamed, &["data.battery_column=none"]);
}

#[test]
fn a_tag_tells_the_batteries_of_a_long_table_apart() {
    let readings = |id: &str, (t, i, v): Row| format!("{t},current,{i},{id}\n{t},voltage,{v},{id}");
    let text =
        table("time,field,value,pack", |row| readings("left", (row.0, 0.0, 3.0)) + "\n" + &readings("right", row));
    assert_lossless("tags", text, &["data.battery=right"]);
}

#[test]
fn a_label_that_changes_where_the_clock_starts_again_is_asked_about() {
    let desk = Desk::new();
    let blocks = |title: &str, first: &str, second: &str| {
        table(&format!("{title},{HEADER}"), |row| format!("{first},{}", plain(row)))
            + &table("", |(t, i, v)| format!("{second},{}", plain((t, i, v + 0.1))))[1..]
    };
    for (title, first, second) in [
        ("Test_ID", "1", "2"),
        ("Kanal", "links", "rechts"),
        ("cell_type", "NMC", "LFP"),
        ("specimen", "7.0", "3.0"),
        ("Test", "A discharge", "B discharge"),
    ] {
        let text = blocks(title, first, second);
        desk.write("log.csv", &text);
        desk.refuses("fit log.csv", "give --battery-column 1 and choose one with --battery");
        assert_clean(&read(&text, &[&format!("data.battery=\"{first}\"")]));
        assert_eq!(read(&text, &["data.battery_column=none"]).time_s().len(), 2 * ROWS.len());
    }
    for text in [
        blocks("cycle", "1", "2"),
        blocks("run,Cycle_Index", "a,1", "b,2"),
        blocks("ambient", "25", "40"),
        blocks("what", "charge", "discharge"),
    ] {
        assert_eq!(read(text, &[]).time_s().len(), 2 * ROWS.len());
    }
}

#[test]
fn ten_thousand_batteries_that_take_turns_are_told_apart() {
    let desk = Desk::new();
    for (title, batteries, rounds) in [("battery_id", 10_000, 3), ("which", 700, 3)] {
        let row = |k: usize| {
            let t = k / batteries;
            let battery = k % batteries;
            format!("{t},{battery},{t},{:.3}\n", 3.3 + 1e-3 * (battery * battery % 701) as f64 - 2e-3 * t as f64)
        };
        let rows: String = (0..batteries * rounds).map(row).collect();
        desk.write("log.csv", format!("time_s,{title},current_a,voltage_v\n{rows}"));
        desk.refuses("fit log.csv", "choose one with --battery");
        let found = desk.json("inspect log.csv --battery 699");
        assert!(found["batteries"].as_array().unwrap().len() == batteries && found["samples"] == rounds, "{title}");
    }
}

#[test]
fn a_tag_with_any_title_tells_batteries_apart_if_a_current_comes_twice() {
    let series = |number: usize, field: &str, tags: &str, value: &dyn Fn(Row) -> f64| {
        table("", |row| format!(",,{number},{},{},{field},bms{tags}", stamp(row.0, 0), value(row))).split_off(1)
    };
    let influx = |titles: &str, [first, second]: [&str; 2]| {
        format!(",result,table,_time,_value,_field,_measurement{titles}\n")
            + &series(0, "current", first, &|_| 0.0)
            + &series(1, "current", second, &|row| row.1)
            + &series(2, "voltage", first, &|_| 3.0)
            + &series(3, "voltage", second, &|row| row.2)
    };
    let in_turns = table("time,field,value,location", |(t, i, v)| {
        format!("{t},current,0,x\n{t},voltage,3,x\n{t},current,{i},y\n{t},voltage,{v},y")
    });
    let desk = Desk::new();
    for (text, second) in [
        (influx(",location", [",x", ",y"]), "y"),
        (influx("", ["", ""]), "2"),
        (in_turns.replace(",x", ",1").replace(",y", ",2"), "2"),
        (in_turns, "y"),
    ] {
        desk.write("log.csv", &text);
        desk.refuses("fit log.csv", &format!("`{second}`); choose one with --battery"));
        assert_clean(&read(text, &[&format!("data.battery={second}")]));
    }

    let one_battery = ",result,table,_time,_value,_field,_measurement,origin\n".to_owned()
        + &series(0, "current", ",shunt", &|row| row.1)
        + &series(1, "voltage", ",adc", &|row| row.2)
        + &series(2, "temperature", ",1", &|_| 20.0)
        + &series(3, "temperature", ",2", &|_| 22.0);
    let log = read(one_battery, &[]);
    assert_clean(&log);
    assert_eq!(log.temperature_c().unwrap()[..1], [21.0]);
}

#[test]
fn a_counter_that_repeats_with_the_load_is_no_id() {
    let row = |(t, ..): Row| {
        let (_, i, v) = ROWS[t % 600];
        format!("0:{}:{},{},{}", t % 600 / 60, t % 60, t % 600, plain((t, i, v)))
    };
    assert_eq!(read(table(&format!("Step Time,point,{HEADER}"), row), &[]).time_s().len(), ROWS.len());
}
