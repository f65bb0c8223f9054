//! Following a live feed. A second thread reads the rows, so that the calling thread can save and report while the feed
//! is silent.
//!
//! A *checkpoint* saves the state, brings the record up to date, and passes it to the caller.

use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use super::digest::{Digest, Digester};
use super::result::Health;
use super::session::Session;
use crate::data::{Batches, DataConfig, Episodes, Input, Log, Origin, Source, Want};
use crate::error::{Result, Warning};
use crate::estimate::Settings;

/// The number of rows that may wait while a record is fitted.
const QUEUED_ROWS: usize = 4096;
/// A feed that gives no row for this long counts as silent.
const SILENCE: Duration = Duration::from_millis(200);
/// A checkpoint is due after this much more log time, or after this much clock time if any row has come. More frequent
/// saves would wear out a small computer's flash.
const CHECKPOINT_S: f64 = 600.0;
/// Rows that come without a pause are a replay of an old log. The wait between checkpoints is then at least this
/// multiple of the time that the last one took.
const REPLAY_WAIT_PER_COST: u32 = 20;
/// The shortest wait between checkpoints during such a replay.
const MIN_REPLAY_WAIT: Duration = Duration::from_secs(2);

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

/// What is compared to tell whether the alarms have changed.
#[derive(PartialEq)]
struct AlarmKey {
    is_urgent: bool,
    cell: Option<String>,
}

fn alarm_keys(episodes: &Episodes) -> Vec<AlarmKey> {
    let alarms = episodes.alarms(None, false);
    alarms.into_iter().map(|alarm| AlarmKey { is_urgent: alarm.is_urgent, cell: alarm.cell }).collect()
}

struct Checkpoint {
    finished_at: Instant,
    /// How long it took.
    cost: Duration,
    /// The time of the last row that it included.
    log_s: f64,
    alarms: Vec<AlarmKey>,
}

impl Checkpoint {
    fn is_next_due(&self, digester: &Digester, is_silent: bool) -> bool {
        let added_s = digester.latest_s() - self.log_s;
        let waited = self.finished_at.elapsed();
        let has_enough = added_s >= CHECKPOINT_S || (added_s > 0.0 && waited.as_secs_f64() >= CHECKPOINT_S);
        let min_wait = if is_silent { self.cost } else { MIN_REPLAY_WAIT.max(REPLAY_WAIT_PER_COST * self.cost) };
        has_enough && waited >= min_wait
    }
}

/// Digests the reader's messages until the feed ends, with checkpoints on the way.
fn follow(
    session: &mut Session,
    screening: &Settings,
    messages: Receiver<Message>,
    report: &mut dyn FnMut(&Health) -> Result<()>,
) -> Result<Digest> {
    let known = session.known_blocks().to_vec();
    let mut digester = Digester::new(screening).skipping_known(&known);
    let mut episodes = Episodes::default();
    let mut last =
        Checkpoint { finished_at: Instant::now(), cost: Duration::ZERO, log_s: f64::NEG_INFINITY, alarms: Vec::new() };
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
        let alarms = alarm_keys(&episodes);
        if alarms != last.alarms || last.is_next_due(&digester, is_silent) {
            let began = Instant::now();
            let digest = digester.clone().finish(Vec::new(), episodes.clone())?;
            let health = session.checkpoint(digest)?;
            report(&health)?;
            last =
                Checkpoint { finished_at: Instant::now(), cost: began.elapsed(), log_s: digester.latest_s(), alarms };
        }
    }
}

/// Reads a feed to its end. `report` gets the record so far at every checkpoint, and whenever the alarms change.
pub(crate) fn digest_feed(
    session: &mut Session,
    screening: &Settings,
    input: Input,
    config: &DataConfig,
    report: &mut dyn FnMut(&Health) -> Result<()>,
) -> Result<Digest> {
    let (sender, messages) = sync_channel(QUEUED_ROWS);
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let outcome = read_rows(input, config, &sender);
            // Sending fails if the receiver has already stopped with an error, which is the one to report.
            let _ = sender.send(Message::End(outcome));
        });
        let digest = follow(session, screening, messages, report);
        if let (Err(_), Input::Feed(feed)) = (&digest, input) {
            feed.end();
        }
        digest
    })
}
