//! A live feed that can be ended from outside.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::time::Duration;

/// How soon a feed that is silent notices that it is to end.
const POLL: Duration = Duration::from_millis(50);
const CHUNK_BYTES: usize = 1 << 16;

/// Standard input or a named pipe, to pass wherever a [`Source`](crate::Source) is taken.
///
/// Once its flag is set, as by a signal handler, it ends as a file does. So the work on it gives its result so far.
#[derive(Clone, Debug)]
pub struct Feed {
    pub(crate) path: PathBuf,
    stop: Arc<AtomicBool>,
}

impl Feed {
    /// `-` is standard input.
    pub fn new(path: impl Into<PathBuf>, stop: Arc<AtomicBool>) -> Self {
        Self { path: path.into(), stop }
    }

    pub(crate) fn end(&self) {
        self.stop.store(true, Ordering::Relaxed);
    }

    /// A read that blocks cannot be interrupted, so a thread of its own does it, and is left behind at the end.
    pub(super) fn open(&self) -> Box<dyn Read> {
        let (sender, chunks) = sync_channel(1);
        let path = self.path.clone();
        std::thread::spawn(move || {
            if let Err(error) = pump(&path, &sender) {
                // Nobody listens once the feed has been ended.
                let _ = sender.send(Err(error));
            }
        });
        Box::new(Chunks {
            chunks,
            stop: self.stop.clone(),
            present: Cursor::default(),
            left_after_stop: CHUNKS_IN_FLIGHT,
        })
    }
}

fn pump(path: &Path, sender: &SyncSender<io::Result<Vec<u8>>>) -> io::Result<()> {
    let mut input: Box<dyn Read> =
        if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut buffer = vec![0; CHUNK_BYTES];
    loop {
        match input.read(&mut buffer) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
            Ok(0) => return Ok(()),
            Ok(length) if sender.send(Ok(buffer[..length].to_vec())).is_err() => return Ok(()),
            Ok(_) => {}
        }
    }
}

/// What was written before the end is still read: it is in the channel, in the thread's hand, or in the pipe.
const CHUNKS_IN_FLIGHT: usize = 4;

struct Chunks {
    chunks: Receiver<io::Result<Vec<u8>>>,
    stop: Arc<AtomicBool>,
    present: Cursor<Vec<u8>>,
    left_after_stop: usize,
}

impl Read for Chunks {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let length = self.present.read(buffer)?;
            if length > 0 || buffer.is_empty() || self.left_after_stop == 0 {
                return Ok(length);
            }
            let is_stopped = self.stop.load(Ordering::Relaxed);
            self.left_after_stop -= usize::from(is_stopped);
            match self.chunks.recv_timeout(POLL) {
                Ok(chunk) => self.present = Cursor::new(chunk?),
                Err(RecvTimeoutError::Timeout) if !is_stopped => {}
                Err(_) => self.left_after_stop = 0,
            }
        }
    }
}
