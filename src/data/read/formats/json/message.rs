//! One record: a JSON object, or an MQTT message as `mosquitto_sub` prints it, with its values flattened.

use serde_json::{Map, Value};

use crate::data::read::text::fields::MAX_COLUMNS;

/// What `mosquitto_sub -F %j` and `%J` say of a message's delivery.
const DELIVERY_KEYS: [&str; 5] = ["qos", "retain", "payloadlen", "mid", "properties"];
/// No title is longer. The limit keeps a long key from being copied for each element of a long array.
const MOST_PATH_BYTES: usize = 512;
/// A time before a topic has no more words: `Fri Mar 14 08:00:00 CET 2025`.
const MOST_TIME_WORDS: usize = 6;

pub(super) struct Field {
    /// The keys that lead to it, joined by dots, with an array's elements counted from 1. Empty for a bare payload.
    pub path: String,
    /// Empty for `null`.
    pub text: String,
}

#[derive(Default)]
pub(super) struct Message {
    /// When it was received, if that is written beside it.
    pub arrival: Option<String>,
    /// Empty if it has none.
    pub topic: String,
    pub fields: Vec<Field>,
    /// Whether it is in braces, so that it is known to be whole, and to be JSON.
    pub is_object: bool,
}

impl Message {
    pub fn of_object(mut object: Map<String, Value>) -> Self {
        let mut message = Self { is_object: true, ..Self::default() };
        if let Some(Value::String(topic)) = object.get("topic").filter(|_| object.contains_key("payload")) {
            message.topic = topic.clone();
            message.arrival = object.get("tst").map(|tst| as_date(&text_of(tst)));
            let payload = match object.shift_remove("payload") {
                Some(Value::String(text)) => parse(&text).unwrap_or(Value::String(text)),
                other => other.unwrap_or_default(),
            };
            object.retain(|key, _| key != "topic" && key != "tst" && !DELIVERY_KEYS.contains(&key.as_str()));
            message.add(String::new(), &payload);
        }
        message.add(String::new(), &Value::Object(object));
        message
    }

    /// A payload, after its time and its topic if the line has those. `None` if it is something else.
    pub fn of_line(line: &str) -> Option<Self> {
        // RFC 7464 puts a record separator first, and a logger that lost power leaves zeros.
        let line = line.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\0' | '\u{1e}'));
        let (prefix, payload) = split_payload(line)?;
        let (time, topic) = split_topic(prefix)?;
        let mut message = match parse(payload) {
            Some(Value::Object(object)) => Self::of_object(object),
            None if payload.starts_with('{') => return None,
            value => {
                let mut message = Self::default();
                message.add(String::new(), &value.unwrap_or_else(|| payload.into()));
                message
            }
        };
        if message.topic.is_empty() {
            message.topic = topic.to_owned();
        }
        if !time.is_empty() {
            message.arrival = Some(as_date(time));
        }
        Some(message)
    }

    fn add(&mut self, path: String, value: &Value) {
        if self.fields.len() > MAX_COLUMNS || path.len() > MOST_PATH_BYTES {
            return;
        }
        let within = |key: &str| if path.is_empty() { key.to_owned() } else { format!("{path}.{key}") };
        match value {
            Value::Object(object) => object.iter().for_each(|(key, value)| self.add(within(key), value)),
            Value::Array(values) => {
                (1_usize..).zip(values).for_each(|(number, value)| self.add(within(&number.to_string()), value));
            }
            _ => self.fields.push(Field { path, text: text_of(value) }),
        }
    }
}

fn text_of(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

/// A Unix time as a date, by which the column is known for a clock whatever its title. Other times stay.
fn as_date(time: &str) -> String {
    let date = || {
        let (whole, fraction) = time.split_once('.').unwrap_or((time, ""));
        let count: i64 = whole.parse().ok()?;
        // Ten digits are seconds, and thirteen milliseconds.
        let (seconds, fraction) = match whole.len() {
            13.. => (whole.get(..10)?.parse().ok()?, whole.get(10..)?),
            _ => (count, fraction),
        };
        let nanoseconds = format!("{fraction:0<9.9}").parse().ok()?;
        jiff::Timestamp::new(seconds, nanoseconds).ok()
    };
    date().map_or_else(|| time.to_owned(), |date| date.to_string())
}

/// JSON, with the words that Python and C print for numbers that are not finite.
pub(super) fn parse(text: &str) -> Option<Value> {
    serde_json::from_str(text).ok().or_else(|| {
        let mut mended = text.split_whitespace().collect::<Vec<_>>().join(" ");
        for word in ["-Infinity", "Infinity", "NaN", "-nan", "nan", "-inf", "inf"] {
            for before in [":", ": ", ",", ", ", "[", "[ "] {
                mended = mended.replace(&format!("{before}{word}"), &format!("{before}null"));
            }
        }
        serde_json::from_str(&mended).ok()
    })
}

/// A topic has levels, and a date has no letters between its slashes.
fn is_topic(word: &str) -> bool {
    let is_time = word.starts_with(|c: char| c.is_ascii_digit()) && word.contains(':');
    word.contains('/') && word.contains(char::is_alphabetic) && !word.contains([',', ';', '"', '{']) && !is_time
}

/// Where the first word that is a topic starts and ends.
fn find_topic(text: &str) -> Option<std::ops::Range<usize>> {
    let mut start = 0;
    for word in text.split([' ', '\t']).take(MOST_TIME_WORDS + 1).take_while(|word| !word.starts_with('{')) {
        if is_topic(word) {
            return Some(start..start + word.len());
        }
        start += word.len() + 1;
    }
    None
}

/// What stands before the payload, and the payload. One that is no object is known by the topic before it.
fn split_payload(line: &str) -> Option<(&str, &str)> {
    let brace = line.find('{').filter(|&place| place == 0 || line[..place].ends_with([' ', '\t']));
    let start = match (brace, find_topic(line)) {
        (Some(brace), Some(topic)) if line[topic.end..brace.max(topic.end)].contains('[') => topic.end,
        (Some(brace), _) => brace,
        (None, topic) => topic?.end,
    };
    Some((line[..start].trim(), line[start..].trim()))
}

/// The time and the topic, of which either may be empty.
fn split_topic(prefix: &str) -> Option<(&str, &str)> {
    // A serial monitor writes `08:00:00.000 ->`.
    let is_decoration = |c: char| c.is_whitespace() || "[]->:|".contains(c);
    let prefix = prefix.trim_end_matches(is_decoration);
    let last_word = prefix.rsplit([' ', '\t']).next().unwrap_or("");
    let is_name = last_word.starts_with(char::is_alphabetic)
        && !last_word.contains([',', ';'])
        && !["AM", "PM", "UTC", "GMT"].contains(&last_word);
    let start = match find_topic(prefix) {
        Some(topic) => topic.start,
        None if is_name => prefix.len() - last_word.len(),
        None => prefix.len(),
    };
    let time = prefix[..start].trim_matches(is_decoration);
    let is_clock =
        time.contains(':') && time.contains(|c: char| c.is_ascii_digit()) && !time.contains(['\t', ';', '{']);
    (time.is_empty() || is_clock || time.parse::<f64>().is_ok()).then_some((time, &prefix[start..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(line: &str) -> Option<String> {
        let message = Message::of_line(line)?;
        let fields: Vec<String> = message.fields.iter().map(|field| format!("{}={}", field.path, field.text)).collect();
        Some(format!("{}|{}|{}", message.arrival.unwrap_or_default(), message.topic, fields.join(" ")))
    }

    #[test]
    fn lines_give_their_time_topic_and_values() {
        for (line, expected) in [
            (r#"{"a":{"b":1,"c":[2,"3",null]}}"#, "||a.b=1 a.c.1=2 a.c.2=3 a.c.3="),
            (r#"{"v": NaN, "i": -Infinity}"#, "||v= i="),
            (r#"bms {"unit":"m/s x"}"#, "|bms|unit=m/s x"),
            (r#"home/Shed battery {"v":1}"#, "|home/Shed battery|v=1"),
            (r#"bms/cells [{"v":1}, {"v":2}]"#, "|bms/cells|1.v=1 2.v=2"),
            ("1741939200.25 bms/v 3.7", "2025-03-14T08:00:00.25Z|bms/v|=3.7"),
            ("2025-03-14T08:00:00+0100 bms/status not ready", "2025-03-14T08:00:00+0100|bms/status|=not ready"),
            (r#"08:00:00.125 -> {"v":1}"#, "08:00:00.125||v=1"),
            (r#"{"tst":1741939200,"topic":"a","qos":0,"payload":"{\"v\":1}"}"#, "2025-03-14T08:00:00Z|a|v=1"),
        ] {
            assert_eq!(shown(line).as_deref(), Some(expected), "{line}");
        }
        for line in [r#"{"v":3."#, "time,I/mA,U/V", "0\t1.5\t3.7\t{}", "Client received CONNACK (0)", "0 1.5 3.7"] {
            assert_eq!(shown(line), None, "{line}");
        }
    }
}
