//! No input makes the reader panic, and what it gives is always a sound log.

use proptest::prelude::*;

use super::{Input, Stream, Want, inspect, read_log};
use crate::data::{DataConfig, Log};
use crate::testing::seeded;

fn check(bytes: &[u8]) {
    let (input, config) = (Input::Memory("test", bytes), DataConfig::default());
    let _ = inspect(input, &config);
    if let Ok(log) = read_log(input, &config, Want::Cells) {
        assert_sound(&log);
    }
}

fn assert_sound(log: &Log) {
    assert!(log.time_s.is_sorted_by(|a, b| a < b), "{:?}", log.time_s);
    assert!(log.time_s.iter().chain(&log.current_a).all(|value| value.is_finite()));
    assert!(
        log.current_a.len() == log.len() && log.channels.iter().all(|channel| channel.voltage_v.len() == log.len())
    );
    assert!(log.gaps.is_sorted_by(|a, b| a < b) && log.gaps.iter().all(|gap| (1..log.len()).contains(gap)));
}

/// Reads row by row, as from a live feed.
fn read_live(text: &str) -> crate::Result<Log> {
    let mut stream =
        Stream::open_as(Input::Memory("test", text.as_bytes()), &DataConfig::default(), Want::Cells, true)?;
    let mut log = Log::default();
    while let Some(rows) = stream.next()? {
        log.append(rows);
    }
    Ok(log)
}

fn with_times(times: impl IntoIterator<Item = f64>) -> String {
    times.into_iter().enumerate().fold("time_s,current_a,voltage_v\n".to_owned(), |text, (k, time)| {
        text + &format!("{time},{},{}\n", k % 7, 4.0 - 0.01 * (k % 7) as f64)
    })
}

#[test]
fn a_live_feed_is_repaired_as_a_file_is() {
    let mut times: Vec<f64> = (0..400).map(f64::from).collect();
    (times[90], times[120], times[150]) = (0.0, 119.0, 9e5);
    times[200..].iter_mut().for_each(|time| *time += 500.0);
    times[300..].iter_mut().for_each(|time| *time -= 790.0);
    let coarse = (7..400).map(|k| f64::from(k / 10));
    for (text, samples, gaps) in [(with_times(times), 397, 2), (with_times(coarse), 393, 0)] {
        let (file, live) = (
            read_log(Input::Memory("test", text.as_bytes()), &DataConfig::default(), Want::Cells).unwrap(),
            read_live(&text).unwrap(),
        );
        assert_eq!((file.len(), file.gaps.len()), (samples, gaps));
        assert_eq!((live.time_s, live.current_a, live.gaps), (file.time_s, file.current_a, file.gaps));
    }
}

const HEADERS: [&str; 6] = [
    "time_s,current_a,voltage_v\n",
    "Date;Time;I/mA;U [mV];Md\r\n",
    "t i v\n",
    "Timestamp\tCurrent\tcell_1_v\tcell_2_v\r",
    "\"Test Time\",DPT Time,Amps,Volts\n",
    "",
];

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn any_bytes(magic in prop::sample::select(vec![&b""[..], b"\xff\xfe", b"\x1f\x8b\x08", b"PAR1", b"PK\x03\x04"]), bytes: Vec<u8>) {
        check(&[magic, &bytes].concat());
    }

    #[test]
    fn any_fields_under_a_header(
        header in prop::sample::select(HEADERS.to_vec()),
        body in r#"([0-9]{1,4}|[0-9]\.[0-9]|[,;\t ]|[,;\t ]|\n|\r|"|-|NaN|1e308|65535|é|PM|D|[0-9]{1,2}:[0-9]{2}(:[0-9]{2})?|0[12]/0[1-3]/24 |\+01:00){0,200}"#,
    ) {
        check(format!("{header}{body}").as_bytes());
    }

    #[test]
    fn any_order_of_times(
        start in prop::sample::select(vec![0.0, 1.7e9, 9e14]),
        steps in prop::collection::vec(prop_oneof![20 => Just(1.0), 4 => Just(0.0), 1 => Just(1e-7), 1 => -60.0..60.0f64], 2..200),
    ) {
        let text = with_times(steps.iter().scan(start, |time, step| { *time += step; Some(*time) }));
        check(text.as_bytes());
        read_live(&text).iter().for_each(assert_sound);
    }
}
