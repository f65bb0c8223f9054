//! JSON Lines, arrays of records and MQTT feeds as tab-separated text, with a row for each record.
//!
//! The columns are settled on the first records. A key that a record lacks is a blank, so a feed with a topic for
//! each quantity becomes a table whose channels have their own times.

mod layout;
mod message;
mod records;
mod replay;
mod survey;

use std::collections::BTreeSet;
use std::io::{self, Read};

use self::layout::Layout;
use self::message::Message;
use self::records::{Framing, Record, Records, framing_of, no_records};
use self::replay::Replay;
use self::survey::Survey;
use super::content::{Content, Generated, Text};
use super::remarks::Remarks;
use crate::data::read::text::fields::{MAX_COLUMNS, write_line};
use crate::error::Code;

/// This much of a file's start is held in memory and searched for keys.
const SURVEYED_BYTES: usize = 32 << 20;
/// The reader waits for this many rows of a live feed anyway, to find its units and its sign.
const MIN_LIVE_MESSAGES: usize = 64;
/// A feed that keeps bringing new keys is not waited for beyond this.
const MAX_LIVE_MESSAGES: usize = 4096;

/// Whether more of a text can be read without waiting for it to be written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Pace {
    Stored,
    MayBeLive,
}

/// Converts JSON to a table, and passes any other text on unchanged.
pub(super) fn or_text(reader: Box<dyn Read>, pace: Pace) -> io::Result<Content> {
    let mut start = Replay::new(reader);
    let Some(framing) = framing_of(&mut start)? else {
        return Ok(Content::Text("text", start.into_reader().into()));
    };
    let layout = Layout::of(&survey(start.rewound(), framing, pace)?);
    let mut header = Vec::new();
    write_line(&mut header, layout.titles.iter().map(String::as_str));
    let mut remarks = Remarks::default();
    remarks.if_no_time = Some(
        "if the messages have no time, add that of their arrival, as `mosquitto_sub -F %j` or `ts %.s` does".to_owned(),
    );
    let records = Records::new(start.into_reader(), framing);
    let mut table = Table { records, layout, remarks: remarks.clone(), late_keys: BTreeSet::new() };
    let reader = Box::new(Generated::new(header, move |lines: &mut Vec<u8>| table.write_row(lines)));
    Ok(Content::Text("JSON", Text { reader, remarks, added_lines: 1, arrays: None }))
}

/// Reads the first records, to find the topics and the keys that become columns.
fn survey(start: &mut Replay, framing: Framing, pace: Pace) -> io::Result<Survey> {
    let mut records = Records::new(start, framing);
    let mut survey = Survey::default();
    while let Some(record) = records.next()? {
        if let Record::Message(message) = record {
            survey.add(message);
        }
        if survey.messages > 1 && survey.keys > MAX_COLUMNS {
            return Err(io::Error::other(format!("it has more than the limit of {MAX_COLUMNS} keys")));
        }
        // Each topic has had time to come twice.
        let is_settled =
            survey.messages >= MIN_LIVE_MESSAGES && survey.messages_since_new_key >= 2 * survey.topics.len();
        let has_waited = is_settled || survey.messages >= MAX_LIVE_MESSAGES;
        if (pace == Pace::MayBeLive && has_waited) || records.source().position() > SURVEYED_BYTES {
            break;
        }
    }
    if survey.messages < 2 || survey.keys == 0 {
        return Err(no_records());
    }
    Ok(survey)
}

struct Table {
    records: Records<Box<dyn Read>>,
    layout: Layout,
    remarks: Remarks,
    /// The keys that came after the columns were settled, each with its topic.
    late_keys: BTreeSet<String>,
}

impl Table {
    /// Adds the next record's line, which is blank if the record is not a message. At the end it adds nothing.
    fn write_row(&mut self, lines: &mut Vec<u8>) -> io::Result<()> {
        let Some(record) = self.records.next()? else { return Ok(()) };
        let place = || format!("line {}", self.records.count);
        match record {
            Record::Message(message) => {
                self.write_message(lines, &message);
                return Ok(());
            }
            Record::Blank => {}
            Record::Other => self.remarks.note(Code::TextRows, "lines that are not JSON, skipped", place),
            Record::Cut => self.remarks.note(Code::CutLastLine, "last records that are cut short, left out", place),
        }
        lines.push(b'\n');
        Ok(())
    }

    fn write_message(&mut self, lines: &mut Vec<u8>, message: &Message) {
        let mut row = vec![""; self.layout.titles.len()];
        let route = self.layout.routes.get(&message.topic);
        for field in message.fields.iter().filter(|field| !field.text.is_empty()) {
            match route.and_then(|route| route.columns.get(&field.path)) {
                Some(&Some(column)) => row[column] = &field.text,
                Some(None) => {}
                None => {
                    let name = format!("{} {}", message.topic, field.path).trim().escape_debug().to_string();
                    if self.late_keys.len() < MAX_COLUMNS && self.late_keys.insert(name.clone()) {
                        let what = "keys that first came after the columns were settled, not read";
                        self.remarks.note(Code::RowsLeftOut, what, || format!("`{name}`, line {}", self.records.count));
                    }
                }
            }
        }
        if let Some(route) = route {
            if let Some(column) = self.layout.arrival {
                row[column] = message.arrival.as_deref().unwrap_or("");
            }
            if let Some(column) = self.layout.battery {
                row[column] = &route.battery;
            }
        }
        write_line(lines, row);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn table(text: &str, pace: Pace) -> io::Result<(&'static str, String)> {
        let Content::Text(kind, mut text) = or_text(Box::new(io::Cursor::new(text.to_owned())), pace)? else {
            unreachable!("text has no parts")
        };
        let mut table = String::new();
        text.reader.read_to_string(&mut table)?;
        Ok((kind, table))
    }

    /// Gives its lines one at a time, and fails where a live feed would keep its reader waiting.
    struct Feed(std::ops::Range<usize>);

    impl Read for Feed {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            let row = self.0.next().ok_or(io::ErrorKind::WouldBlock)?;
            format!("{{\"t\":{row},\"v\":3}}\n").as_bytes().read(buffer)
        }
    }

    #[test]
    fn a_live_feed_gives_each_row_as_it_comes() {
        for rows in [MIN_LIVE_MESSAGES, 100] {
            let Ok(Content::Text(_, mut text)) = or_text(Box::new(Feed(0..rows)), Pace::MayBeLive) else {
                panic!("it waited for more than {rows} rows")
            };
            let mut table = Vec::new();
            assert!(text.reader.read_to_end(&mut table).is_err());
            assert!(table.ends_with(format!("\n{}\t3\n", rows - 1).as_bytes()));
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(400))]

        #[test]
        fn any_text_is_passed_on_or_refused_or_a_table(
            text in r#"((a/b |/ |é/1/c |17\.5 |8:00 )?(\{"(t|i|v|value|é)":(1|-2|"x"|null|\[1,2\]|\{"a":NaN\})(,"i":3)?\}|\{"topic":"(|/|a/b)","payload":(1|"\{"|\{\})\}|[\[\]{},"é 1]{0,3})(\n|\n|\r\n|,)){0,12}"#,
        ) {
            match table(&text, Pace::Stored) {
                Ok(("text", passed)) => prop_assert_eq!(passed, text),
                Ok((_, table)) => {
                    let widths: BTreeSet<usize> =
                        table.lines().filter(|line| !line.is_empty()).map(|line| line.split('\t').count()).collect();
                    prop_assert!(widths.len() <= 1);
                }
                Err(_) => {}
            }
        }

        #[test]
        fn each_value_is_under_its_key(
            records in prop::collection::vec(prop::sample::subsequence(vec![0, 1, 2, 3], 1..=4).prop_shuffle(), 2..100),
            is_array: bool,
        ) {
            let object = |(row, keys): (usize, &Vec<usize>)| {
                let pairs: Vec<String> = keys.iter().map(|key| format!("\"k{key}\":\"k{key} {row}\"")).collect();
                format!("{{{}}}", pairs.join(","))
            };
            let objects: Vec<String> = records.iter().enumerate().map(object).collect();
            let text = if is_array { format!("[\n{}\n]", objects.join(",\n")) } else { objects.join("\n") };
            let (_, table) = table(&text, Pace::Stored).unwrap();
            let lines: Vec<&str> = table.lines().collect();
            prop_assert_eq!(lines.len(), records.len() + 1);
            for (row, keys) in records.iter().enumerate() {
                let cells = lines[0].split('\t').zip(lines[row + 1].split('\t')).filter(|(_, cell)| !cell.is_empty());
                let right = cells.filter(|(title, cell)| *cell == format!("{title} {row}")).count();
                prop_assert_eq!(right, keys.len());
            }
        }
    }
}
