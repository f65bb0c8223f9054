//! A live feed. One thread reads it, so that this one can save and report while the feed is silent.

use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use super::digest::{Digest, Digester};
use super::result::Health;
use super::session::Session;
use crate::data::{Batches, DataConfig, Episodes, Input, Log, Origin, Source, Want};
use crate::error::{Result, Warning};
use crate::estimate::Settings;

/// Rows that may wait while a record is fitted.
const QUEUED_ROWS: usize = 4096;
/// A feed that gives no row for so long is silent.
const SILENCE: Duration = Duration::from_millis(200);
/// The state is saved, and the record brought up to date, after so much more log, or so long after any new row. More
/// often would wear out a small computer's flash.
const CHECKPOINT_S: f64 = 600.0;
/// Rows that come without a pause are an old log. Checkpoints then take no more than one part in so many of the time.
const BUSY_SHARE: u32 = 20;
const BUSY_LEAST: Duration = Duration::from_secs(2);

enum Message {
    /// `span_s` is the part of the log to use.
    Rows {
        rows: Box<Log>,
        span_s: [f64; 2],
        episodes: Episodes,
    },
    End(Result<Vec<Warning>>),
}

fn read_rows(input: Input, config: &DataConfig, sender: &SyncSender<Message>) -> Result<Vec<Warning>> {
    let mut batches = Batches::open(Source(Origin::Files(input.into())), config, Want::Health)?;
    let mut span_s = None;
    while let Some(rows) = batches.next()? {
        if span_s.is_none() && rows.len() > 0 {
            span_s = Some(batches.span_s(&rows)?);
        }
        let Some(span_s) = span_s else { continue };
        if sender.send(Message::Rows { rows: Box::new(rows), span_s, episodes: batches.episodes() }).is_err() {
            break;
        }
    }
    Ok(batches.warnings())
}

/// When the last checkpoint was, and what it had.
struct Schedule {
    at: Instant,
    cost: Duration,
    log_s: f64,
    alarms: Vec<(bool, Option<String>)>,
}

impl Schedule {
    fn is_due(&self, digester: &Digester, is_silent: bool) -> bool {
        let added_s = digester.latest_s() - self.log_s;
        let waited = self.at.elapsed();
        let has_enough = added_s >= CHECKPOINT_S || (added_s > 0.0 && waited.as_secs_f64() >= CHECKPOINT_S);
        has_enough && waited >= if is_silent { self.cost } else { BUSY_LEAST.max(BUSY_SHARE * self.cost) }
    }
}

fn follow(
    session: &mut Session,
    screening: &Settings,
    messages: Receiver<Message>,
    each: &mut dyn FnMut(&Health) -> Result<()>,
) -> Result<Digest> {
    let known = session.known_blocks().to_vec();
    let mut digester = Digester::new(screening).skipping_known(&known);
    let mut episodes = Episodes::default();
    let mut last = Schedule { at: Instant::now(), cost: Duration::ZERO, log_s: f64::NEG_INFINITY, alarms: Vec::new() };
    loop {
        let is_silent = match messages.recv_timeout(SILENCE) {
            Ok(Message::Rows { rows, span_s, episodes: so_far }) => {
                digester.add(&rows, span_s);
                episodes = so_far;
                false
            }
            Ok(Message::End(warnings)) => return digester.finish(warnings?, episodes),
            Err(RecvTimeoutError::Timeout) => true,
            Err(RecvTimeoutError::Disconnected) => return digester.finish(Vec::new(), episodes),
        };
        let alarms: Vec<_> =
            episodes.alarms(None, false).into_iter().map(|alarm| (alarm.is_urgent, alarm.cell)).collect();
        if alarms != last.alarms || last.is_due(&digester, is_silent) {
            let began = Instant::now();
            each(&session.checkpoint(digester.clone().finish(Vec::new(), episodes.clone())?)?)?;
            last = Schedule { at: Instant::now(), cost: began.elapsed(), log_s: digester.latest_s(), alarms };
        }
    }
}

/// Reads a feed to its end, and gives `each` the record so far whenever an alarm arises, and at every checkpoint.
pub(crate) fn digest_feed(
    session: &mut Session,
    screening: &Settings,
    input: Input,
    config: &DataConfig,
    each: &mut dyn FnMut(&Health) -> Result<()>,
) -> Result<Digest> {
    let (sender, messages) = sync_channel(QUEUED_ROWS);
    std::thread::scope(|scope| {
        // Nobody listens once the other side has failed.
        scope.spawn(move || sender.send(Message::End(read_rows(input, config, &sender))).is_ok());
        let digest = follow(session, screening, messages, each);
        if let (Err(_), Input::Feed(feed)) = (&digest, input) {
            feed.end();
        }
        digest
    })
}
