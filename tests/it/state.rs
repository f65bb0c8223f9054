//! A battery's saved state: files in any order, kills at any moment, and the stored format.

use std::io::Read;
use std::process::Stdio;
use std::time::Instant;

use serde_json::Value;

use crate::findings::found;
use crate::simulated_pack::{DAY_S, Fault, Pack};
use crate::support::*;

const DAYS: usize = 6;
const LEAK: Fault = Fault { start_day: 3.0, soc_per_day: 0.01, ..Fault::NONE };

/// With `0.csv`, `1.csv` and so on, one for each day, and `all.csv`.
fn desk_with_days() -> Desk {
    let desk = Desk::new();
    let pack = Pack::new(DAYS as f64, LEAK, 20);
    desk.write("all.csv", pack.csv());
    for day in 0..DAYS {
        desk.write(&format!("{day}.csv"), pack.part(day as f64..(day + 1) as f64));
    }
    desk
}

fn add(desk: &Desk, days: &[usize], state: &str) -> Value {
    let results = days.iter().map(|day| desk.json(&format!("health {day}.csv --state {state}")));
    results.collect::<Vec<_>>().pop().unwrap()
}

fn figures(health: &Value) -> [f64; 4] {
    let throughput = &health["throughput"]["discharged_ah"];
    [&health["soh_pct"], &health["resistance_ohm"]["value"], &health["findings"][0]["size"], throughput].map(number)
}

fn bytes(desk: &Desk, name: &str) -> Vec<u8> {
    std::fs::read(desk.path().join(name)).unwrap()
}

#[test]
fn daily_files_in_any_order_give_the_result_of_one_run() {
    let desk = desk_with_days();
    let whole = desk.json("health all.csv");
    let in_order = add(&desk, &[0, 1, 2, 3, 4, 5], "a.state");
    let late = add(&desk, &[5, 0, 1, 3, 4, 2], "b.state");
    assert_eq!(found(&in_order), ["watch self_discharge cell_3_v"]);
    assert_within_pct(figures(&in_order), figures(&whole), [1.0; 4]);
    assert_eq!((&late["periods"], &late["findings"]), (&in_order["periods"], &in_order["findings"]));
    assert!(has_warning(&late, "periods_revised") && !has_warning(&in_order, "periods_revised"));

    // The old files are not needed, and the same rows under any name change nothing.
    let before = bytes(&desk, "a.state");
    assert_eq!(add(&desk, &[3], "a.state")["periods"], in_order["periods"]);
    assert!(bytes(&desk, "a.state") == before);
    assert_eq!(desk.json("health all.csv --state a.state")["periods"], in_order["periods"]);
    assert_eq!(desk.json("health --state a.state")["findings"], in_order["findings"]);
}

#[test]
fn a_folder_is_read_only_where_it_is_new() {
    let desk = desk_with_days();
    std::fs::create_dir(desk.path().join("logs")).unwrap();
    let deliver = |day: usize| desk.write(&format!("logs/{day}.csv"), desk.read(&format!("{day}.csv")));
    let line = "health logs --state logs/rack.state";
    (0..4).for_each(deliver);
    assert!(number(&desk.json(line)["end_s"]) < 4.0 * DAY_S);

    // A file that is known by its size and its time would be refused if it were read.
    let path = desk.path().join("logs/0.csv");
    let known = path.metadata().unwrap();
    desk.write("logs/0.csv", desk.read("0.csv").replace(",3.", ",9."));
    std::fs::File::options().write(true).open(&path).unwrap().set_modified(known.modified().unwrap()).unwrap();
    (4..DAYS).for_each(deliver);
    assert_within_pct(figures(&desk.json(line)), figures(&desk.json("health all.csv")), [1.0; 4]);
}

#[test]
fn what_is_no_state_or_of_another_battery_is_refused_and_kept() {
    let desk = desk_with_days();
    desk.refuses("health 0.csv --state 1.csv", "no state of ecmfit");
    assert!(desk.read("1.csv").starts_with("time_s"));
    desk.refuses("health --state new.state", "holds nothing yet");
    assert!(!desk.path().join("new.state").exists());

    add(&desk, &[0], "a.state");
    let sound = bytes(&desk, "a.state");
    desk.write("other.csv", Pack::new(1.0, Fault::NONE, 21).csv());
    desk.refuses("health other.csv --state a.state", "another battery");
    desk.refuses("health 1.csv --state a.state --out a.state", "a.state");
    assert!(bytes(&desk, "a.state") == sound);

    desk.write("cut.state", &sound[..sound.len() / 2]);
    desk.refuses("health 1.csv --state cut.state", "damaged");
    let mut flipped = sound.clone();
    flipped[sound.len() / 3] ^= 1;
    desk.write("flipped.state", flipped);
    desk.refuses("health 1.csv --state flipped.state", "flipped.state");
}

#[test]
fn a_kill_at_any_moment_leaves_a_state_that_resumes() {
    const KILLS: usize = 24;
    let desk = desk_with_days();
    let old_end = add(&desk, &[0], "rack.state")["end_s"].clone();
    let old = bytes(&desk, "rack.state");
    let clock = Instant::now();
    let expected = add(&desk, &[1], "rack.state");
    let run_time = clock.elapsed();

    let partial = desk.path().join(".rack.state.partial");
    for kill in 0..KILLS {
        desk.write("rack.state", &old);
        let mut run = desk.process("health 1.csv --state rack.state").stdout(Stdio::null()).spawn().unwrap();
        if kill % 2 == 0 {
            std::thread::sleep(run_time.mul_f64(0.6 * (1.0 + jitter(kill))));
        } else {
            // Writing takes too small a share of the run for chance to hit it.
            while !partial.exists() && run.try_wait().unwrap().is_none() {}
        }
        run.kill().unwrap();
        run.wait().unwrap();

        let left = desk.json("health --state rack.state");
        assert!(left["end_s"] == old_end || left["end_s"] == expected["end_s"], "{}", left["end_s"]);
        assert_eq!(add(&desk, &[1], "rack.state")["periods"], expected["periods"]);
        assert!(!partial.exists());
    }
}

/// The fixture was made of the first four days.
#[test]
fn a_stored_state_of_format_1_opens_and_goes_on() {
    let desk = desk_with_days();
    desk.write("rack.state", include_bytes!("../fixtures/state-format-1.state"));
    let stored = desk.json("health --state rack.state");
    assert!(stored["end_time"] == "2025-03-17T23:59:00Z" && stored["cells"].as_array().unwrap().len() == 8);
    let resumed = add(&desk, &[4, 5], "rack.state");
    assert_eq!(found(&resumed), ["watch self_discharge cell_3_v"]);
    assert_within_pct(figures(&resumed), figures(&desk.json("health all.csv")), [1.0; 4]);
}

#[test]
#[ignore = "needs ECMFIT_DATA"]
fn a_real_cell_in_ten_parts_ends_as_in_one_run() {
    let mut text = String::new();
    let file = std::fs::File::open(outside("ageing/nasa-B0005.csv.gz")).unwrap();
    flate2::read::GzDecoder::new(file).read_to_string(&mut text).unwrap();
    let (header, rows) = text.split_once('\n').unwrap();
    let rows: Vec<&str> = rows.lines().collect();
    let desk = Desk::new();
    for (part, rows) in rows.chunks(rows.len().div_ceil(10)).enumerate() {
        desk.write(&format!("{part}.csv"), format!("{header}\n{}\n", rows.join("\n")));
    }
    let in_parts = add(&desk, &Vec::from_iter(0..10), "cell.state");
    let whole = desk.json("health $data/ageing/nasa-B0005.csv.gz");
    let ends = |health: &Value| ["capacity_ah", "resistance_ohm"].map(|key| number(&health[key]["value"]));
    assert_within_pct(ends(&in_parts), ends(&whole), [1.0; 2]);
}
