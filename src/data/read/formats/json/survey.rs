//! The topics and keys of a feed's first messages.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};

use super::message::Message;

/// What one key of one topic has held.
#[derive(Default)]
pub(super) struct Key {
    /// How many keys, of any topic, came before it.
    pub order: usize,
    /// The messages in which it has a value.
    pub count: usize,
    pub has_numbers: bool,
    last: String,
    rises: usize,
    falls: usize,
}

impl Key {
    fn add(&mut self, text: &str) {
        let number = text.parse::<f64>().ok();
        let direction = match (number, self.last.parse::<f64>()) {
            _ if self.count == 0 => Ordering::Equal,
            (Some(number), Ok(last)) => number.total_cmp(&last),
            _ => text.cmp(&self.last),
        };
        self.rises += usize::from(direction.is_gt());
        self.falls += usize::from(direction.is_lt());
        self.count += 1;
        self.has_numbers |= text.starts_with(|c: char| c.is_ascii_digit() || c == '-');
        text.clone_into(&mut self.last);
    }

    /// Whether the value mostly rises, like a clock that is sometimes set back.
    pub fn advances(&self) -> bool {
        self.rises > 10 * self.falls
    }
}

/// Whether the name of a key or a topic suggests a time.
pub(super) fn is_named_as_time(path: &str) -> bool {
    let name = path.rsplit(['.', '/']).next().unwrap_or(path).to_lowercase();
    let first_word = name.split('_').next().unwrap_or("");
    ["time", "date", "stamp", "epoch", "clock", "elapsed", "duration", "zeit"].iter().any(|word| name.contains(word))
        || ["t", "ts", "ms", "millis", "micros", "sec", "secs", "seconds", "unix", "utc"].contains(&first_word)
            && !name.contains(|c: char| c.is_ascii_digit())
}

/// The keys of one topic, by their paths.
#[derive(Default)]
pub(super) struct Topic {
    pub keys: BTreeMap<String, Key>,
}

impl Topic {
    /// The keys that hold numbers, and no time.
    pub fn measurements(&self) -> BTreeSet<&str> {
        let measured = self.keys.iter().filter(|(path, key)| key.has_numbers && !is_named_as_time(path));
        measured.map(|(path, _)| path.as_str()).collect()
    }
}

#[derive(Default)]
pub(super) struct Survey {
    /// Messages without a topic are under the empty one.
    pub topics: BTreeMap<String, Topic>,
    pub keys: usize,
    pub messages: usize,
    /// How many messages have come since the last that had a new key.
    pub messages_since_new_key: usize,
    pub has_arrival_times: bool,
}

impl Survey {
    pub fn add(&mut self, message: Message) {
        self.messages += 1;
        self.messages_since_new_key += 1;
        self.has_arrival_times |= message.arrival.is_some();
        let topic = self.topics.entry(message.topic).or_default();
        for field in message.fields {
            let key = topic.keys.entry(field.path).or_insert_with(|| {
                self.keys += 1;
                self.messages_since_new_key = 0;
                Key { order: self.keys - 1, ..Key::default() }
            });
            if !field.text.is_empty() {
                key.add(&field.text);
            }
        }
    }
}
