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
    for (title, first, second) in [("Test_ID", "1", "2"), ("Kanal", "links", "rechts"), ("specimen", "7.0", "3.0")] {
        let text = blocks(title, first, second);
        desk.write("log.csv", &text);
        desk.refuses("fit log.csv", "give --battery-column 1 and choose one with --battery");
        assert_clean(&read(&text, &[&format!("data.battery_column={title}"), &format!("data.battery=\"{first}\"")]));
        assert_eq!(read(&text, &["data.battery_column=none"]).time_s().len(), 2 * ROWS.len());
    }
    for text in [blocks("cycle", "1", "2"), blocks("run,Cycle_Index", "a,1", "b,2"), blocks("ambient", "25", "40")] {
        assert_eq!(read(text, &[]).time_s().len(), 2 * ROWS.len());
    }
}
