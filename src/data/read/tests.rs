//! No input makes the reader panic, and what it gives is always a sound log.

use proptest::prelude::*;

use super::{Input, LogStream, Want, inspect, read_log};
use crate::data::{DataConfig, Log};
use crate::testing::seeded;

fn check(bytes: &[u8]) {
    let input = Input::Memory("test", bytes);
    let config = DataConfig::default();
    let _ = inspect(input, &config);
    if let Ok(log) = read_log(input, &config, Want::Cells) {
        assert_sound(&log);
    }
    if let Ok(log) = read_log(input, &config, Want::Health) {
        assert_sound(&log);
        assert!(log.soc.is_none_or(|soc| soc.len() == log.time_s.len()));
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
    let mut stream = LogStream::live(Input::Memory("test", text.as_bytes()), &DataConfig::default(), Want::Cells)?;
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
    times[90] = 0.0;
    times[120] = 119.0;
    times[150] = 9e5;
    times[200..].iter_mut().for_each(|time| *time += 500.0);
    times[300..].iter_mut().for_each(|time| *time -= 790.0);
    let coarse = (7..400).map(|k| f64::from(k / 10));
    for (text, samples, gaps) in [(with_times(times), 397, 2), (with_times(coarse), 393, 0)] {
        let file = read_log(Input::Memory("test", text.as_bytes()), &DataConfig::default(), Want::Cells).unwrap();
        let live = read_live(&text).unwrap();
        assert_eq!((file.len(), file.gaps.len()), (samples, gaps));
        assert_eq!((live.time_s, live.current_a, live.gaps), (file.time_s, file.current_a, file.gaps));
    }
}

const HEADERS: [&str; 19] = [
    "time_s,current_a,voltage_v\n",
    "Date;Time;I/mA;U [mV];Md\r\n",
    "t i v\n",
    "Timestamp\tCurrent\tcell_1_v\tcell_2_v\r",
    "\"Test Time\",DPT Time,Amps,Volts\n",
    "entity_id,state,last_changed\ncurrent,1,0\nvoltage,3,0\ncurrent,",
    "time,name,value,unit,pack\n",
    "time,current,time,voltage\n",
    "time,battery_id,I_chg,I_dchg,Ewe,Ece,T1,T2\n",
    ",time,Battery,\n,,current,voltage\n",
    "time,current,voltage,temperature,mode\n0,1,3\n1,,3\n2,1,\n",
    "Datum,Uhrzeit,power,voltage\n01.02.2024,8:00:00,1,3\n",
    "time,start,current,unit,voltage\n0,2024-02-01 8:00,1,mA,3\n1,2024-02-01 8:00,1,A,3\n",
    "test,time,current,voltage\n1,0,1,3\n1,1,1,3\n1,2,1,3\n1,3,1,3\n1,4,1,3\n",
    ",result,table,_time,_value,_field,tag\n,,0,0,1,current,x\n,,1,0,3,voltage,x\n",
    "time,value,unit\n0,1,A\n0,3,V\n",
    "时间,状态,电流,功率,电压\n",
    "time,power,cell_1_v,cell_2_v,pack_v\n",
    "",
];

/// A vector of doubles, and a struct with another, as a MATLAB file has them after its header.
fn matlab_words() -> Vec<u32> {
    let vector = |name: u8| [14, 64, 6, 8, 6, 0, 5, 8, 2, 1, 0x10001, name.into(), 9, 16, 0, 0, 0, 0x3ff0_0000];
    let of_struct = [14, 128, 6, 8, 2, 0, 5, 8, 1, 1, 0x10001, b's'.into(), 0x40005, 4, 0x40001, b'V'.into()];
    [&vector(b't')[..], &vector(b'I'), &of_struct, &vector(0)].concat()
}

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn any_bytes(magic in prop::sample::select(vec![&b""[..], b"\xff\xfe", b"\x1f\x8b\x08", b"PAR1", b"PK\x03\x04"]), bytes: Vec<u8>) {
        check(&[magic, &bytes].concat());
    }

    #[test]
    fn any_fields_under_a_header(
        header in prop::sample::select(HEADERS.to_vec()),
        body in r#"([0-9]{1,4}|[0-9]\.[0-9]|[,;\t ]|[,;\t ]|\n|\r|"|-|NaN|1e308|65535|é|PM|D| mA|\(|\)|current|voltage|unavailable|Total|time|_time|\nvoltage,time\n|,error,reference|放电|[0-9]{1,2}:[0-9]{2}(:[0-9]{2})?|0[12]/0[1-3]/24 |\+01:00){0,200}"#,
    ) {
        check(format!("{header}{body}").as_bytes());
    }

    #[test]
    fn any_damage_to_a_matlab_file(edits in prop::collection::vec((0..70usize, prop_oneof![0..20u32, any::<u32>()]), 1..4)) {
        let mut words = matlab_words();
        edits.into_iter().for_each(|(place, word)| words[place] = word);
        let header = format!("{:126}IM", "MATLAB 5.0").into_bytes();
        check(&header.into_iter().chain(words.into_iter().flat_map(u32::to_le_bytes)).collect::<Vec<u8>>());
    }

    #[test]
    fn any_damage_to_a_zip_archive_is_refused_or_harmless(place in 0..1000usize, byte: u8) {
        let text = with_times((0..30).map(f64::from));
        let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
        archive.start_file("log.csv", zip::write::SimpleFileOptions::default()).unwrap();
        std::io::Write::write_all(&mut archive, text.as_bytes()).unwrap();
        let mut bytes = archive.finish().unwrap().into_inner();
        let place = place % bytes.len();
        bytes[place] = byte;
        let read = |bytes: &[u8]| read_log(Input::Memory("test", bytes), &DataConfig::default(), Want::Cells).map(|log| log.current_a);
        prop_assert!(read(&bytes).ok().is_none_or(|current_a| current_a == read(text.as_bytes()).unwrap()));
    }

    #[test]
    fn any_title_has_a_reading(title in r"\PC{0,6}(time|Volt|I|T|cell|[ _/#(\[)\]|1]|mA|°C|é){0,6}") {
        check(format!("time,current,voltage,{title}\n0,1,3,4\n1,2,3,4\n").as_bytes());
    }

    #[test]
    fn no_written_voltage_is_moved_to_another_current(blanks in prop::collection::vec(0..4u8, 100..300)) {
        let field = |is_written: bool, value: f64| if is_written { value.to_string() } else { String::new() };
        let row = |(k, blank): (usize, &u8)| format!("{k},{},{}\n", field(blank & 1 == 0, k as f64), field(blank & 2 == 0, 4.0 - 1e-3 * (k as f64).sqrt()));
        let text = format!("t,i,v\n{}", blanks.iter().enumerate().map(row).collect::<String>());
        let config = DataConfig { discharge: Some(crate::data::Discharge::Positive), ..DataConfig::default() };
        let log = read_log(Input::Memory("test", text.as_bytes()), &config, Want::Cells).unwrap();
        assert_sound(&log);
        for (k, _) in blanks.iter().enumerate().filter(|(_, blank)| **blank == 0) {
            let row = log.time_s.partition_point(|&time| time < k as f64);
            prop_assert_eq!((log.current_a[row], log.channels[0].voltage_v[row]), (k as f64, 4.0 - 1e-3 * (k as f64).sqrt()));
        }
        read_live(&text).iter().for_each(assert_sound);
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

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn any_labels_paths_and_terms_have_a_reading(title in r#"(电压|电流|总|值|（|）|【|[{}=:,."/ _()]|cell|mA|unit|entity_id|payload|state|1|é|\PC){0,14}"#) {
        let text = format!("time\tcurrent\tvoltage\t{title}\n0\t1\t3\t4\n1\t2\t3\t4\n");
        check(text.as_bytes());
        check(&encoding_rs::GB18030.encode(&text).0);
    }

    #[test]
    fn each_test_of_a_restarting_clock_is_put_at_its_date(
        tests in prop::collection::vec((8..40u32, 0..1_000_000u32), 2..6),
        is_running: bool,
    ) {
        let mut text = "test_time_s,timestamp,current,voltage\n".to_owned();
        let mut expected_s = Vec::new();
        let mut start_s = 0;
        for (rows, pause_s) in tests {
            for t in 0..rows {
                let date_s = 1_700_000_000 + start_s + if is_running { t } else { 0 };
                text += &format!("{t},{date_s},{},{}\n", t % 7, 4.0 - 0.01 * f64::from(t % 7));
                expected_s.push(f64::from(start_s + t));
            }
            start_s += rows + pause_s;
        }
        let log = read_log(Input::Memory("test", text.as_bytes()), &DataConfig::default(), Want::Cells).unwrap();
        prop_assert_eq!(&log.time_s, &expected_s);
        prop_assert_eq!(read_live(&text).unwrap().time_s, expected_s);
    }

    #[test]
    fn columns_may_stand_in_any_order_under_each_header(
        orders in prop::collection::vec(Just(vec![0, 1, 2, 3]).prop_shuffle(), 1..5),
        rows in 3..50usize,
    ) {
        let mut text = String::new();
        for (section, order) in orders.iter().enumerate() {
            let line = |fields: [String; 4]| order.iter().map(|&k: &usize| fields[k].clone()).collect::<Vec<_>>().join(",") + "\n";
            text += &line(["time_s", "current_a", "voltage_v", "soc"].map(str::to_owned));
            for t in section * rows..(section + 1) * rows {
                text += &line([t.to_string(), (t % 7).to_string(), (4.0 - 0.01 * (t % 7) as f64).to_string(), "55.5".to_owned()]);
            }
        }
        let config = DataConfig { discharge: Some(crate::data::Discharge::Positive), ..DataConfig::default() };
        let log = read_log(Input::Memory("test", text.as_bytes()), &config, Want::Cells).unwrap();
        prop_assert_eq!(log.current_a, (0..orders.len() * rows).map(|t| (t % 7) as f64).collect::<Vec<_>>());
    }
}
