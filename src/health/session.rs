//! One run of `health`: what a saved state holds, the rows that are added to it, and the record of both.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use serde::{Deserialize, Serialize};

use super::assess::{error_unless_findings, or_empty_record, with_findings};
use super::blocks::Block;
use super::digest::{Digest, Digester};
use super::finding::{Finding, FindingKind};
use super::procedure::{Job, health};
use super::result::Health;
use super::state::{CachedFit, History, RunPhase, Stamp, StateFile};
use crate::data::ASK_FOR_SIGN;
use crate::error::{Code, Result, Warning, input};
use crate::estimate::Settings;

/// A step of the resistance from within this time of a record's end on is not in that record.
const UNSEEN_STEP_S: f64 = 86_400.0;

/// The `[health]` section.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct HealthConfig {
    pub state: Option<PathBuf>,
}

/// The files of a run, by whether the state has them.
#[derive(Default)]
pub(crate) struct Sorted {
    pub known: BTreeSet<PathBuf>,
    /// As they were before they were read, since one may be growing.
    new: BTreeMap<String, Stamp>,
    pub has_new: bool,
}

pub(crate) struct Session<'a> {
    job: &'a Job<'a>,
    file: Option<StateFile>,
    /// As it was before this run.
    history: History,
    record: Option<CachedFit>,
}

fn stamp_of(path: &Path) -> Option<Stamp> {
    let metadata = path.metadata().ok().filter(|metadata| metadata.is_file())?;
    let modified = metadata.modified().ok()?.duration_since(UNIX_EPOCH).ok()?;
    Some(Stamp { bytes: metadata.len(), modified_ns: modified.as_nanos().try_into().ok()? })
}

impl<'a> Session<'a> {
    pub fn open(job: &'a Job<'a>, state: Option<&Path>) -> Result<Self> {
        let Some(path) = state else { return Ok(Self { job, file: None, history: History::default(), record: None }) };
        let (file, history, record) = StateFile::open(path)?;
        Ok(Self { job, file: Some(file), history, record })
    }

    /// Of the rows that the state does not have.
    pub fn digester<'s>(&'s self, screening: &'s Settings) -> Digester<'s> {
        Digester::new(screening).skipping_known(self.known_blocks())
    }

    /// The blocks whose rows are not to be digested again.
    pub(super) fn known_blocks(&self) -> &[Block] {
        &self.history.blocks
    }

    pub fn has_state(&self) -> bool {
        self.file.is_some()
    }

    /// The state's own file counts as known, as it may lie among the logs.
    pub fn sort(&self, files: &[PathBuf]) -> Sorted {
        let mut sorted = Sorted::default();
        for file in files {
            let path = file.canonicalize().unwrap_or_else(|_| file.clone());
            let name = path.to_string_lossy().into_owned();
            let stamp = stamp_of(&path);
            let is_state = self.file.as_ref().is_some_and(|state| state.path == path);
            if is_state || (stamp.is_some() && self.history.facts.files.get(&name) == stamp.as_ref()) {
                sorted.known.insert(path);
            } else {
                sorted.has_new = true;
                sorted.new.extend(stamp.map(|stamp| (name, stamp)));
            }
        }
        sorted
    }

    /// What decides a fit, besides the rows.
    fn key(&self) -> String {
        let curve = self.job.curve.map(|curve| curve.points());
        format!("{} {} {:?} {curve:?}", env!("CARGO_PKG_VERSION"), self.job.solver.name(), self.job.rated_capacity_ah)
    }

    fn fit(&mut self, digest: &Digest, phase: RunPhase) -> Result<Health> {
        let mut fitted = or_empty_record(health(digest, self.job), digest)?;
        // A feed revises its periods all the time.
        let earlier = self.record.as_ref().filter(|_| phase == RunPhase::Final && !self.history.is_empty());
        fitted.warnings.extend(earlier.and_then(|earlier| earlier.revision_warning(&self.key(), digest, &fitted)));
        self.record = fitted.failure.is_none().then(|| CachedFit::new(&self.key(), digest, fitted.clone()));
        Ok(with_findings(fitted, digest, phase == RunPhase::Final))
    }

    /// The kept record with today's findings, unless it is out of date.
    fn kept(&self, digest: &Digest, phase: RunPhase) -> Option<Health> {
        let record = self.record.as_ref()?;
        let kept = with_findings(record.reuse_for(&self.key(), digest, phase)?, digest, phase == RunPhase::Final);
        let is_unseen_step = |finding: &Finding| {
            finding.kind == FindingKind::ResistanceStep && finding.start_s > record.end_s(digest) - UNSEEN_STEP_S
        };
        let is_outdated =
            phase == RunPhase::Final && !record.covers_all_rows(digest) && kept.findings.iter().any(is_unseen_step);
        (!is_outdated).then_some(kept)
    }

    /// The record of a live feed so far. `added` is of all its rows, and is saved with the state.
    pub(super) fn checkpoint(&mut self, added: Digest) -> Result<Health> {
        let digest = match &mut self.file {
            Some(file) => {
                let mut history = self.history.clone();
                if history.add(added)? {
                    file.save(&history, self.record.as_ref())?;
                }
                history.digest(&file.name())
            }
            None => added,
        };
        self.kept(&digest, RunPhase::Live).map_or_else(|| self.fit(&digest, RunPhase::Live), Ok)
    }

    /// Adds this run's rows, and saves the state if that has changed. `files` were read whole.
    pub fn finish(mut self, added: Digest, files: Sorted) -> Result<Health> {
        let Some(mut file) = self.file.take() else {
            self.record = None;
            return error_unless_findings(self.fit(&added, RunPhase::Final)?);
        };
        let lacks_sign = added.lacks_sign;
        let was_empty = self.history.is_empty();
        let mut has_changed = self.history.add(added)?;
        if self.history.is_empty() {
            return Err(input!("the state holds nothing yet; give a log to start it with"));
        } else if was_empty {
            self.record = None;
        }
        if !lacks_sign && !files.new.is_empty() {
            self.history.facts.files.extend(files.new);
            has_changed = true;
        }

        let mut digest = self.history.digest(&file.name());
        digest.lacks_sign = lacks_sign && digest.blocks.is_empty();
        let kept = self.kept(&digest, RunPhase::Final);
        has_changed |= kept.is_none();
        let assessed = kept.map_or_else(|| self.fit(&digest, RunPhase::Final), Ok);
        // An interruption does not lose the rows.
        if has_changed {
            file.save(&self.history, self.record.as_ref())?;
        }
        let mut health = assessed?;
        if lacks_sign {
            health.warnings.push(Warning::new(
                Code::NothingAdded,
                format!("only the raw readings of the new rows were checked: {ASK_FOR_SIGN}"),
            ));
        }
        error_unless_findings(health)
    }
}
