//! One run of `health`, with or without a saved state.
//!
//! A session adds the digest of the new rows to the state's history, reuses the cached fit or fits again, adds the
//! findings, and saves the state.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use serde::{Deserialize, Serialize};

use super::assess::{error_unless_findings, or_empty_record, with_findings};
use super::blocks::Block;
use super::digest::{Digest, Digester};
use super::finding::{Finding, FindingKind};
use super::procedure::{Job, estimate_health};
use super::result::Health;
use super::state::{CachedFit, History, RunPhase, Stamp, StateFile};
use crate::data::ASK_FOR_SIGN;
use crate::error::{Code, Result, Warning, input};
use crate::estimate::Settings;

/// A cached fit does not reflect a resistance step that began within this time of its end, or later.
const UNSEEN_STEP_S: f64 = 86_400.0;

/// The `[health]` section.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct HealthConfig {
    pub state: Option<PathBuf>,
}

/// The files of a run, split by whether the state already holds them.
#[derive(Default)]
pub(crate) struct ClassifiedFiles {
    pub known: BTreeSet<PathBuf>,
    /// The stamps of the other files. They are taken before reading, since a file may be growing.
    new: BTreeMap<String, Stamp>,
    pub has_new: bool,
}

pub(crate) struct Session<'a> {
    job: &'a Job<'a>,
    file: Option<StateFile>,
    /// The rows that the state held before this run.
    history: History,
    cached_fit: Option<CachedFit>,
}

fn file_stamp(path: &Path) -> Option<Stamp> {
    let metadata = path.metadata().ok().filter(|metadata| metadata.is_file())?;
    let modified = metadata.modified().ok()?.duration_since(UNIX_EPOCH).ok()?;
    Some(Stamp { bytes: metadata.len(), modified_ns: modified.as_nanos().try_into().ok()? })
}

impl<'a> Session<'a> {
    pub fn open(job: &'a Job<'a>, state: Option<&Path>) -> Result<Self> {
        let Some(path) = state else {
            return Ok(Self { job, file: None, history: History::default(), cached_fit: None });
        };
        let (file, history, cached_fit) = StateFile::open(path)?;
        Ok(Self { job, file: Some(file), history, cached_fit })
    }

    /// A digester that skips the rows that the state already holds.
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

    /// Finds the files that the state already holds. The state file itself counts as known, as it may lie among the
    /// logs.
    pub fn classify_files(&self, files: &[PathBuf]) -> ClassifiedFiles {
        let mut sorted = ClassifiedFiles::default();
        for file in files {
            let path = file.canonicalize().unwrap_or_else(|_| file.clone());
            let name = path.to_string_lossy().into_owned();
            let stamp = file_stamp(&path);
            let is_state = self.file.as_ref().is_some_and(|state| state.path == path);
            if is_state || (stamp.is_some() && self.history.facts.files.get(&name) == stamp.as_ref()) {
                sorted.known.insert(path);
            } else {
                sorted.has_new = true;
                if let Some(stamp) = stamp {
                    sorted.new.insert(name, stamp);
                }
            }
        }
        sorted
    }

    /// Everything besides the rows that a fit depends on. A cached fit is reused only if its key is the same.
    fn cache_key(&self) -> String {
        let curve = self.job.curve.map(|curve| curve.points());
        format!("{} {} {:?} {curve:?}", env!("CARGO_PKG_VERSION"), self.job.solver.name(), self.job.rated_capacity_ah)
    }

    /// Fits the digest, caches the fit if it succeeded, and adds the findings.
    fn fit(&mut self, digest: &Digest, phase: RunPhase) -> Result<Health> {
        let mut fitted = or_empty_record(estimate_health(digest, self.job), digest)?;
        // A live feed revises its periods all the time, so only the final fit warns of a revision.
        if phase == RunPhase::Final
            && !self.history.is_empty()
            && let Some(earlier) = &self.cached_fit
            && let Some(warning) = earlier.revision_warning(&self.cache_key(), digest, &fitted)
        {
            fitted.warnings.push(warning);
        }
        self.cached_fit = fitted.failure.is_none().then(|| CachedFit::new(&self.cache_key(), digest, fitted.clone()));
        Ok(with_findings(fitted, digest, phase == RunPhase::Final))
    }

    /// The cached fit with the findings of all rows, or `None` if the fit must be repeated.
    fn reuse_cached_fit(&self, digest: &Digest, phase: RunPhase) -> Option<Health> {
        let cached_fit = self.cached_fit.as_ref()?;
        let has_ended = phase == RunPhase::Final;
        let reused = cached_fit.reuse_for(&self.cache_key(), digest, phase)?;
        let reused = with_findings(reused, digest, has_ended);
        let is_unseen_step = |finding: &Finding| {
            finding.kind == FindingKind::ResistanceStep && finding.start_s > cached_fit.end_s(digest) - UNSEEN_STEP_S
        };
        if has_ended && !cached_fit.covers_all_rows(digest) && reused.findings.iter().any(is_unseen_step) {
            return None;
        }
        Some(reused)
    }

    /// Saves the state, and returns the record of a live feed so far. `added` is the digest of all the feed's rows.
    pub(super) fn checkpoint(&mut self, added: Digest) -> Result<Health> {
        let digest = match &mut self.file {
            Some(file) => {
                let mut history = self.history.clone();
                let has_changed = history.add(added)?;
                if has_changed {
                    file.save(&history, self.cached_fit.as_ref())?;
                }
                history.digest(&file.name())
            }
            None => added,
        };
        match self.reuse_cached_fit(&digest, RunPhase::Live) {
            Some(reused) => Ok(reused),
            None => self.fit(&digest, RunPhase::Live),
        }
    }

    /// Adds this run's rows, saves the state if it has changed, and returns the record. `files` were read whole.
    pub fn finish(mut self, added: Digest, files: ClassifiedFiles) -> Result<Health> {
        let Some(mut file) = self.file.take() else {
            self.cached_fit = None;
            return error_unless_findings(self.fit(&added, RunPhase::Final)?);
        };
        let lacks_sign = added.lacks_sign;
        let was_empty = self.history.is_empty();
        let mut has_changed = self.history.add(added)?;
        if self.history.is_empty() {
            return Err(input!("the state holds nothing yet; give a log to start it with"));
        }
        if was_empty {
            self.cached_fit = None;
        }
        if !lacks_sign && !files.new.is_empty() {
            self.history.facts.files.extend(files.new);
            has_changed = true;
        }

        let mut digest = self.history.digest(&file.name());
        digest.lacks_sign = lacks_sign && digest.blocks.is_empty();
        let outcome = match self.reuse_cached_fit(&digest, RunPhase::Final) {
            Some(reused) => Ok(reused),
            None => {
                has_changed = true;
                self.fit(&digest, RunPhase::Final)
            }
        };
        // The state is saved before the fit's error is returned, so that an interruption does not lose the rows.
        if has_changed {
            file.save(&self.history, self.cached_fit.as_ref())?;
        }
        let mut health = outcome?;
        if lacks_sign {
            health.warnings.push(Warning::new(
                Code::NothingAdded,
                format!("only the raw readings of the new rows were checked: {ASK_FOR_SIGN}"),
            ));
        }
        error_unless_findings(health)
    }
}
