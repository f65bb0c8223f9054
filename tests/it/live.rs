//! Live feeds: results while the pipe is open, and a clean end on a signal.
#![cfg(unix)]

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStdin, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::findings::found;
use crate::simulated_pack::{Fault, Pack};
use crate::support::*;

/// A command whose standard input stays open.
struct Running {
    child: Child,
    feed: ChildStdin,
}

impl Running {
    fn new(desk: &Desk, line: &str, text: &str) -> Self {
        let mut process = desk.process(line);
        let mut child = process.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let mut feed = child.stdin.take().unwrap();
        feed.write_all(text.as_bytes()).unwrap();
        Self { child, feed }
    }

    /// What it prints from here on. It must succeed.
    fn end_with(mut self, signal: &str) -> String {
        let kill = format!("kill -{signal} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        let mut rest = String::new();
        self.child.stdout.take().unwrap().read_to_string(&mut rest).unwrap();
        assert!(self.child.wait().unwrap().success());
        rest
    }
}

/// The limit only keeps a failure from hanging.
#[track_caller]
fn wait_until(is_done: impl Fn() -> bool) {
    let clock = Instant::now();
    while !is_done() {
        assert!(clock.elapsed() < Duration::from_secs(300));
        std::thread::sleep(Duration::from_millis(20));
    }
}

fn text_so_far(desk: &Desk, name: &str) -> String {
    std::fs::read_to_string(desk.path().join(name)).unwrap_or_default()
}

fn files(desk: &Desk) -> Vec<String> {
    let entries = desk.path().read_dir().unwrap();
    let mut names: Vec<String> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn a_finding_is_told_and_saved_while_the_feed_goes_on() {
    let desk = Desk::new();
    let pack = Pack::new(2.0, Fault::NONE, 30).with_runaway();
    let line = "health - --state rack.state --metrics rack.prom";
    let mut running = Running::new(&desk, line, &pack.part(0.0..1.9));
    wait_until(|| text_so_far(&desk, "rack.prom").contains("ecmfit_status{battery=\"rack\"} 0"));
    desk.refuses("health --state rack.state", "another run is using it");

    running.feed.write_all(pack.lines(1.9..2.0).as_bytes()).unwrap();
    let mut told = String::new();
    BufReader::new(running.child.stdout.as_mut().unwrap()).read_line(&mut told).unwrap();
    assert!(told.starts_with("Act now: "), "{told}");
    running.child.kill().unwrap();
    running.child.wait().unwrap();
    assert!(desk.json("health --state rack.state")["status"] == "act");
}

#[test]
fn a_signal_ends_health_with_the_result_of_the_file() {
    for signal in ["INT", "TERM"] {
        let desk = Desk::new();
        let text = Pack::new(4.0, Fault { start_day: 2.0, r0_factor: 1.5, ..Fault::NONE }, 31).csv();
        desk.write("pack.csv", &text);
        let line = "health - --state rack.state --metrics rack.prom --out periods.csv --json";
        // The last line is cut off, as it may be when a logger is stopped.
        let running = Running::new(&desk, line, &format!("{text}1742256000,1.0,3.6"));
        wait_until(|| text_so_far(&desk, "rack.prom").contains("resistance_step\"} 1"));
        let live: Value = serde_json::from_str(&running.end_with(signal)).unwrap();
        assert_eq!(found(&live), ["watch resistance_step cell_3_v"]);
        assert_eq!(live["verdict"], desk.json("health pack.csv")["verdict"]);
        assert_eq!(files(&desk), ["pack.csv", "periods.csv", "rack.prom", "rack.state"]);
    }
}

#[test]
fn a_track_writes_each_row_as_its_window_closes_and_ends_as_the_file_does() {
    for signal in ["INT", "TERM"] {
        let desk = Desk::new();
        desk.ok("synth --duration 13h --set synth.logger.delay_s=2 --out log.csv");
        let running = Running::new(&desk, "track - --window 2h --out live.csv --json", &desk.read("log.csv"));
        wait_until(|| text_so_far(&desk, "live.csv").lines().count() == 1 + 6);
        let live: Value = serde_json::from_str(&running.end_with(signal)).unwrap();
        let of_file = desk.json("track log.csv --window 2h --out file.csv");
        assert_eq!(live["verdict"], of_file["verdict"]);
        assert_eq!(desk.read("live.csv"), desk.read("file.csv"));
        assert_eq!(files(&desk), ["file.csv", "live.csv", "log.csv"]);
    }
}
