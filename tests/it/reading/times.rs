//! Clocks that restart, and dates in several columns.

use super::*;

const WEEK_S: usize = 604_800;
/// 2025-03-14T08:00:00Z.
const START_S: usize = 1_741_939_200;

fn date(since_start_s: usize, format: &str) -> String {
    jiff::Timestamp::from_second((START_S + since_start_s) as i64).unwrap().strftime(format).to_string()
}

#[test]
fn a_date_and_a_time_of_day_are_found_by_their_values() {
    for (header, format) in [
        ("Datum,Uhrzeit", "%d.%m.%Y,%H:%M:%S"),
        ("Ora,Giorno", "%H:%M:%S,%d/%m/%Y"),
        ("Päivä,Kello", "%d.%m.%Y,%H.%M.%S"),
        ("a,b", "%Y%m%d,%I:%M:%S %p"),
        ("日期,时刻", "%Y年%m月%d日,%H:%M:%S"),
        ("Jour,Heure", "%d mars %Y,%H:%M:%S"),
        ("Fecha,Duration,Hora", "%Y-%m-%d 00:00:00,0:00:01,%H:%M:%S"),
    ] {
        // Through midnight, and on after a pause of two days.
        let since_start_s = |t: usize| 15 * 3600 + t + if t < 5000 { 0 } else { 2 * 86_400 };
        let wide = table(&format!("{header},current,voltage"), |(t, i, v)| {
            format!("{},{i},{v}", date(since_start_s(t), format))
        });
        let long = table(&format!("{header},name,value"), |(t, i, v)| {
            format!("{0},current,{i}\n{0},voltage,{v}", date(since_start_s(t), format))
        });
        for text in [wide, long] {
            let times = (0..ROWS.len()).map(|t| (since_start_s(t) - since_start_s(0)) as f64);
            assert!(read(text, &[]).time_s().iter().copied().eq(times), "{header}");
        }
    }
}

/// Weekly tests of 1,200 rows, each with a clock from 0. `dated` gets the start of a row's test, and its own time.
fn weekly(header: &str, dated: impl Fn(usize, usize) -> String) -> String {
    table(&format!("{header},current,voltage"), |(t, i, v)| {
        let start_s = t / 1200 * WEEK_S;
        format!("{},{i},{v}", dated(start_s, t % 1200))
    })
}

#[test]
fn dates_place_the_tests_of_a_clock_that_starts_again() {
    let iso = "%Y-%m-%dT%H:%M:%S";
    for (form, text) in [
        ("start", weekly("time_s,start_time", |start, t| format!("{t},{}", date(start, iso)))),
        ("start day", weekly("time_s,Prüftag", |start, t| format!("{t},{}", date(start, "%d.%m.%Y")))),
        ("start in two columns", weekly("time_s,Date,Begin", |start, t| format!("{t},{}", date(start, "%F,%T")))),
        ("a step's time", weekly("Step_Time(s),Date", |start, t| format!("{t},{}", date(start, iso)))),
        ("units in the cells", weekly("time,start_time", |start, t| format!("{t} s,{}", date(start, iso)))),
        ("Unix start", weekly("time_ms,test_start", |start, t| format!("{},{}", 1000 * t, START_S + start))),
        ("day number", weekly("time_s,datenum", |start, t| format!("{t},{}", 739_690.25 + (start / 86_400) as f64))),
        ("packed start", weekly("time_s,start", |start, t| format!("{t},{}", date(start, "%Y%m%d%H%M%S")))),
        ("seconds", weekly("Test_Time(s),Date_Time", |start, t| format!("{t},{}", date(start + t, iso)))),
        ("minutes", weekly("Test_Time(s),Date_Time", |start, t| format!("{t},{}", date(start + t, "%m/%d/%Y %H:%M")))),
        ("Unix ms", weekly("elapsed_s,timestamp", |start, t| format!("{t},{}000", START_S + start + t))),
        (
            "h:mm:ss",
            weekly("Test Time,test_id,Date", |start, t| {
                format!("0:{}:{},{start},{}", t / 60, t % 60, date(start, iso))
            }),
        ),
    ] {
        let log = read(text, &[]);
        let errors = log.time_s().iter().enumerate().map(|(t, time_s)| time_s - (t / 1200 * WEEK_S + t % 1200) as f64);
        assert!(log.time_s().len() == ROWS.len() && errors.map(f64::abs).all(|error| error < 1e-3), "{form}");
        assert!(warns(log.warnings(), "dated_restarts") && !warns(log.warnings(), "clock_resets"), "{form}");
    }
}

#[test]
fn steps_that_follow_at_once_run_on_and_resets_without_a_date_move_no_later_test() {
    let steps =
        table("test_time_s,date,current,voltage", |(t, i, v)| format!("{},{},{i},{v}", t % 20, date(t, "%F %T")));
    assert_clean(&read(steps, &[]));

    let log = read(weekly("time_s,start_time", |start, t| format!("{},{}", t % 400, date(start, "%F %T"))), &[]);
    assert_eq!(log.time_s().last(), Some(&((5 * WEEK_S + 1199) as f64)));

    let stray =
        weekly("time_s,start_time", |start, t| format!("{},{}", if t == 700 { 0 } else { t }, date(start, "%F %T")));
    let log = read(stray, &[]);
    assert_eq!((log.time_s().len(), log.time_s()[ROWS.len() - 7]), (ROWS.len() - 6, (5 * WEEK_S + 1199) as f64));
}

#[test]
fn a_packed_time_of_day_runs_on_through_midnight_by_its_date() {
    let text =
        table("Date,Time,current,voltage", |(t, i, v)| format!("{},{i},{v}", date(15 * 3600 + t, "%Y%m%d,%H%M%S")));
    let log = read(text, &[]);
    assert_clean(&log);
    assert!(!warns(log.warnings(), "clock_resets"));
}

#[test]
fn tests_that_fill_the_time_between_their_dates_confirm_its_unit() {
    let tests = |apart_s: usize| {
        let row = |(t, i, v): Row| format!("{},{},{i},{v}", 7 * (t % 100), date(t / 100 * apart_s, "%F %T"));
        read(table("Time,start_time,current,voltage", row), &[])
    };
    assert!(!warns(tests(800).warnings(), "time_unit") && warns(tests(8000).warnings(), "time_unit"));
}
