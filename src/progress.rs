//! Telling the caller how far a long job is, and letting them stop it.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::error::{Error, Result};

/// How far a study, a comparison or a track has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The runs or windows that are finished.
    pub done: u64,
    /// The total number of runs or windows, if it is known.
    pub total: Option<u64>,
}

pub(crate) type Observer = Option<Arc<dyn Fn(Progress) -> ControlFlow<()> + Send + Sync>>;

pub(crate) struct Counter<'a> {
    observer: &'a Observer,
    done: AtomicU64,
    total: Option<u64>,
}

impl<'a> Counter<'a> {
    pub fn new(observer: &'a Observer, total: Option<usize>) -> Self {
        Self { observer, done: AtomicU64::new(0), total: total.map(|total| total as u64) }
    }

    /// Counts one finished run or window, and fails if the caller wants to stop.
    pub fn tick(&self) -> Result<()> {
        let progress = Progress { done: self.done.fetch_add(1, Ordering::Relaxed) + 1, total: self.total };
        match self.observer {
            Some(observer) if observer(progress).is_break() => Err(Error::Interrupted),
            _ => Ok(()),
        }
    }
}
