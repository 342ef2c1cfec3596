//! Finds the work that no write asks for: space to free, dead keys that slow scans down, and
//! memtables that one checkpoint after another copies.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;

use super::checkpoint::Checkpoint;
use super::parts::Parts;
use crate::compaction::{Garbage, Readers, Survey};
use crate::entry::Sequence;
use crate::error::{Error, Result, catch_panic};
use crate::jobs::BackgroundJob;
use crate::key::KeyRange;
use crate::versions::tree::Tree;

/// A quiet store is compacted where this share of its tables is dead, if all of it is as bad.
const DEAD_SHARE_WHEN_QUIET: f64 = 1.0 / 7.0;
/// A busy one is left to its levels, but for what is nearly all deleted and so is cheap to rewrite.
const REMOVED_SHARE_WHEN_BUSY: f64 = 0.75;
/// A store is quiet if it takes less than this between two rounds.
const QUIET_BYTES: u64 = 64 << 10;
const BUSY_ROUNDS_PER_SURVEY: u64 = 4;
/// Less is not worth a compaction, nor is less than an eighth of a memtable.
const MIN_DEAD_BYTES: u64 = 256 << 10;
/// A compaction that freed nothing is tried again once this share of the store has been written.
const FUTILE_DIVISOR: u64 = 16;
/// Scans must have wasted this many steps, and as many for each entry that the cure rewrites.
const MIN_WASTED_STEPS: u64 = 16_384;
const STEPS_PER_REWRITTEN_ENTRY: u64 = 8;

pub(super) struct Upkeep {
    parts: Parts,
    /// Its lock lets one thread tidy at a time. Nothing else takes it.
    state: Mutex<State>,
    estimate: Mutex<Option<Estimate>>,
    /// The sequence number of the last checkpoint.
    checkpointed: AtomicU64,
    is_flush_due: AtomicBool,
}

#[derive(Default)]
struct State {
    survey: Survey,
    rounds: u64,
    user_bytes: u64,
    last_request: Option<Request>,
    /// The store, and the count of ended snapshots, when a quiet one last had nothing to free.
    found_tidy: Option<(Mark, u64)>,
}

/// The store when compactions were asked for.
#[derive(Clone, Copy)]
struct Request {
    mark: Mark,
    user_bytes: u64,
    dead_share: f64,
    /// Whether they were to remove nearly all that is dead.
    is_thorough: bool,
}

impl Request {
    /// Whether it has freed nothing, as when a merge operator fails, and so would `next`.
    fn shows_futile(&self, next: &Self) -> bool {
        let is_unchanged = match self.is_thorough {
            true => next.user_bytes - self.user_bytes < self.mark.table_bytes / FUTILE_DIVISOR,
            false => !next.is_thorough && next.mark.sequence == self.mark.sequence,
        };
        is_unchanged
            && next.mark.table_bytes as f64 > 0.99 * self.mark.table_bytes as f64
            && next.dead_share < self.dead_share + DEAD_SHARE_WHEN_QUIET
    }
}

/// Changes with every write and compaction.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Mark {
    sequence: Sequence,
    table_bytes: u64,
}

#[derive(Clone, Copy)]
struct Estimate {
    mark: Mark,
    obsolete_share: f64,
}

impl Upkeep {
    pub(super) fn new(parts: Parts) -> Self {
        let (state, estimate, checkpointed, is_flush_due) = Default::default();
        Self { parts, state, estimate, checkpointed, is_flush_due }
    }

    /// Memtables that may be copied again and again are flushed, so that the next checkpoint links them.
    pub(super) fn note_checkpoint(&self, checkpoint: &Checkpoint) {
        if checkpoint.copies_from(self.checkpointed.swap(checkpoint.sequence(), Relaxed)) {
            self.is_flush_due.store(true, Relaxed);
            self.parts.jobs.wakeups().wake(BackgroundJob::Housekeeping);
        }
    }

    /// Does one step of `job`. Returns whether any was due.
    pub(super) fn run(&self, job: BackgroundJob) -> Result<bool> {
        let has_worked = self.parts.jobs.run(job)?;
        Ok(job == BackgroundJob::Housekeeping && self.tidy(false)? || has_worked)
    }

    /// The same for a thread of the store's own, which has nobody to return an error to.
    pub(super) fn run_unattended(&self, job: BackgroundJob) -> bool {
        self.run(job).unwrap_or_else(|error| {
            // What has stopped the store is reported by every write.
            if self.parts.env.health().check().is_ok() && !matches!(error, Error::Closed) {
                self.parts
                    .env
                    .incidents()
                    .report(error, "background work failed, and will be tried again");
            }
            false
        })
    }

    /// Returns when no work is due or running, and helps with it meanwhile.
    pub(super) fn settle(&self) -> Result<()> {
        let sequence = self.mark().sequence;
        self.parts.jobs.settle()?;
        // Other threads' writes could keep this going for ever.
        while self.tidy(true)? {
            self.parts.jobs.settle()?;
            if self.mark().sequence != sequence {
                break;
            }
        }
        Ok(())
    }

    /// The share of the tables that a full compaction would free, if nothing has changed since the
    /// last survey.
    pub(super) fn obsolete_share(&self) -> Option<f64> {
        self.estimate.lock().filter(|it| it.mark == self.mark()).map(|it| it.obsolete_share)
    }

    /// Returns whether it has queued any work.
    fn tidy(&self, is_settling: bool) -> Result<bool> {
        let (Parts { env, versions, jobs, write, .. }, state) =
            (&self.parts, &mut *self.state.lock());
        let (trees, user_bytes) = (versions.trees(), write.totals().user_bytes);
        let is_quiet = user_bytes - std::mem::replace(&mut state.user_bytes, user_bytes)
            < QUIET_BYTES
            || is_settling;
        state.rounds += 1;
        let can_compact = env.health().check().is_ok() && !jobs.compactions().is_paused();
        let mut has_queued = self.is_flush_due.swap(false, Relaxed) && can_compact;
        if has_queued {
            write.flush(None)?;
        }
        for tree in trees.iter().filter(|_| can_compact) {
            if env.clock().is_used() && Readers::of(tree, env).has_expired_table() {
                jobs.compactions().mark_due(tree);
                has_queued |= jobs.run(BackgroundJob::Compaction)?;
            }
            if let Some(keys) = tree
                .current()
                .dead_keys
                .take_waste(|steps, keys| is_worth_curing(tree, steps, keys))
            {
                has_queued |= self.request(tree, vec![keys])?;
            }
        }
        if can_compact && is_quiet {
            has_queued |= write.seal_for_old_logs()?;
        }
        // A store that is only read reads no samples, unless it holds what suggests dead entries.
        let is_due = match is_quiet {
            true => {
                is_settling
                    || can_compact && (user_bytes > 0 || trees.iter().any(|it| has_removals(it)))
            }
            false => {
                can_compact
                    && state.rounds % BUSY_ROUNDS_PER_SURVEY == 0
                    && trees.iter().any(|it| has_removals(it))
            }
        };
        if has_queued || !is_due || versions.table_bytes() < self.min_dead_bytes().min(QUIET_BYTES)
        {
            return Ok(has_queued);
        }
        let (mark, released) = (self.mark(), env.snapshots().released());
        // Entries with times can die with no change.
        if state.found_tidy == Some((mark, released)) && !env.clock().is_used() && !is_settling {
            return Ok(false);
        }
        let garbage = match catch_panic(|| state.survey.run(env, &trees)).flatten() {
            Ok(garbage) => garbage,
            // Damage is for the reads that need that block to report.
            Err(error) => {
                env.health().check_open()?;
                env.incidents().report(error, "cannot sample the tables for dead entries");
                return Ok(false);
            }
        };
        *self.estimate.lock() = Some(Estimate { mark, obsolete_share: garbage.obsolete_share() });
        let has_queued = can_compact && self.reclaim(state, &garbage, mark, is_quiet)?;
        let is_tidy = garbage.dead_share() < DEAD_SHARE_WHEN_QUIET && !has_queued;
        state.found_tidy = (is_tidy && is_quiet && can_compact).then_some((mark, released));
        Ok(has_queued)
    }

    fn reclaim(
        &self,
        state: &mut State,
        garbage: &Garbage,
        mark: Mark,
        is_quiet: bool,
    ) -> Result<bool> {
        let share = garbage.dead_share();
        let is_thorough = is_quiet && share >= DEAD_SHARE_WHEN_QUIET;
        let request =
            Request { mark, user_bytes: state.user_bytes, dead_share: share, is_thorough };
        let is_futile = state.last_request.is_some_and(|last| last.shows_futile(&request));
        if is_futile || ((share * mark.table_bytes as f64) as u64) < self.min_dead_bytes() {
            return Ok(false);
        }
        let ranges = match is_thorough {
            true => garbage.ranges(DEAD_SHARE_WHEN_QUIET / 2.0, true),
            false => garbage.ranges(REMOVED_SHARE_WHEN_BUSY, false),
        };
        let mut has_queued = false;
        for (tree, ranges) in ranges {
            has_queued |= self.request(&tree, ranges)?;
        }
        if has_queued {
            state.survey.redraw();
            state.last_request = Some(request);
        }
        Ok(has_queued)
    }

    /// What kills the entries may still be in a memtable.
    fn request(&self, tree: &Arc<Tree>, ranges: Vec<KeyRange>) -> Result<bool> {
        match self.parts.write.flush(Some(tree)) {
            Err(Error::UnknownKeyspace(_)) => Ok(false),
            flushed => flushed.map(|()| self.parts.jobs.compactor().request(tree, ranges)),
        }
    }

    fn min_dead_bytes(&self) -> u64 {
        MIN_DEAD_BYTES.min(self.parts.memory.limits().memtable_bytes() as u64 / 8)
    }

    fn mark(&self) -> Mark {
        let Parts { env, versions, .. } = &self.parts;
        Mark { sequence: env.snapshots().last_sequence(), table_bytes: versions.table_bytes() }
    }
}

fn is_worth_curing(tree: &Tree, steps: u64, keys: &KeyRange) -> bool {
    let current = tree.current();
    let recent = current.memtables().map(|memtable| memtable.entries() as u64);
    let stored = current.tables.version.runs.iter().map(|run| run.totals(run.span(keys)).entries);
    steps
        >= MIN_WASTED_STEPS
            .max(STEPS_PER_REWRITTEN_ENTRY.saturating_mul(recent.chain(stored).sum()))
}

fn has_removals(tree: &Tree) -> bool {
    let version = tree.version();
    version.range_deletes.len() > 0
        || version.runs.iter().any(|run| run.total().tombstones > 0 || run.total().expiring > 0)
        || version.tables().any(|(_, table)| {
            table.may_hold_old_versions() && table.properties().prefix_extractor.is_none()
        })
}
