//! Hands out the jobs of one keyspace, so that no two that run at once conflict.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Weak};

use super::claim::Claim;
use super::expiry::Readers;
use super::job::Compaction;
use super::levels::Targets;
use super::manual::ManualCompaction;
use super::{pick, purge, tiny};
use crate::entry::Sequence;
use crate::key::KeyRange;
use crate::versions::run::Run;
use crate::versions::{Edit, LAST_LEVEL, Version};

/// A job publishes its edit before it is released. So a version that is read while the picker is
/// held shows the work of every job that has no claim.
#[derive(Default)]
pub(crate) struct Picker {
    running: BTreeMap<Ticket, Running>,
    last_ticket: Ticket,
    /// Ranges to take down to the last level when nothing is more urgent.
    requests: VecDeque<ManualCompaction>,
    /// The runs that were last found to have no tiny tables to merge.
    tidy_runs: Vec<Weak<Run>>,
    last_purge: Option<PurgeMark>,
}

/// While this holds and no job rewrites a level, range deletions that were needed still are.
#[derive(Clone, Copy)]
struct PurgeMark {
    newest_delete: Sequence,
    oldest_snapshot: Sequence,
}

/// Names a job, to release its claims.
pub(crate) type Ticket = u64;

struct Running {
    claims: Vec<Claim>,
    kind: JobKind,
    /// Whether a range deletion may not be needed after it.
    frees_deletes: bool,
}

#[derive(PartialEq, Eq)]
enum JobKind {
    Purge,
    Compaction,
    /// No job may take its tables before readers see its sequence number, or it would drop the
    /// values that they still need.
    Ingest,
}

pub(crate) enum Work {
    /// An edit that needs no new table.
    Purge(Edit),
    Compaction(Compaction),
}

pub(crate) enum ManualStep {
    Run(Ticket, Work),
    /// Another job is in the way.
    Wait,
    Done,
}

impl Picker {
    /// The most urgent job that can start now.
    pub(crate) fn pick(&mut self, readers: &Readers, targets: &Targets) -> Option<(Ticket, Work)> {
        if self.is_running(JobKind::Ingest) {
            return None;
        }
        let (version, busy) = (&*readers.version, self.claims());
        self.pick_purge(readers).or_else(|| {
            let is_free = |job: &Compaction| job.claim().is_free(&busy);
            let job = pick::pick(version, targets, &busy)
                .or_else(|| purge::relieve(version, targets, &readers.snapshots).filter(is_free))
                .or_else(|| self.next_requested(version, targets, &busy))
                .or_else(|| self.tiny_neighbours(version, targets).filter(is_free))?;
            Some(self.start(job))
        })
    }

    pub(crate) fn pick_manual(
        &mut self,
        manual: &mut ManualCompaction,
        readers: &Readers,
        targets: &Targets,
    ) -> ManualStep {
        if self.is_running(JobKind::Ingest) {
            return ManualStep::Wait;
        }
        if let Some((ticket, work)) = self.pick_purge(readers) {
            return ManualStep::Run(ticket, work);
        }
        let mut next = manual.clone();
        match next.next_step(&readers.version, targets) {
            Some(mut job) if job.claim().is_free(&self.claims()) => {
                (*manual, job.is_manual) = (next, true);
                let (ticket, work) = self.start(job);
                ManualStep::Run(ticket, work)
            }
            Some(_) => ManualStep::Wait,
            None => ManualStep::Done,
        }
    }

    /// A merge of tiny tables, which is cheap enough for a writer to do.
    pub(crate) fn pick_tiny(
        &mut self,
        readers: &Readers,
        targets: &Targets,
    ) -> Option<(Ticket, Work)> {
        let job = self.tiny_neighbours(&readers.version, targets)?;
        (!self.is_running(JobKind::Ingest) && job.claim().is_free(&self.claims()))
            .then(|| self.start(job))
    }

    /// Queues work for [`pick`](Self::pick), unless some is queued. Returns whether it did.
    pub(crate) fn request(&mut self, requests: impl Iterator<Item = ManualCompaction>) -> bool {
        let was_idle = self.requests.is_empty();
        self.requests.extend(requests.filter(|_| was_idle));
        was_idle
    }

    /// The level for ingested tables that span `keys`: the deepest that is above every table and
    /// every job that they overlap. Tables that `overlap` each other go to level 0.
    pub(crate) fn place_ingest(
        &mut self,
        version: &Version,
        keys: KeyRange,
        overlap: bool,
    ) -> (Ticket, usize) {
        let overlapped = version.runs.iter().find(|run| !run.span(&keys).is_empty());
        let deepest = overlapped.map_or(LAST_LEVEL, |run| run.level.saturating_sub(1));
        let busy = self.claims();
        let is_free = |level: &usize| Claim::new(0..=*level, keys.clone()).is_free(&busy);
        let level = (1..=deepest).rev().find(is_free).filter(|_| !overlap).unwrap_or(0);
        // Like a flush, a new run in level 0 is in no job's way.
        let claims = Vec::from_iter((level > 0).then(|| Claim::new(0..=level, keys)));
        (self.claim(Running { claims, kind: JobKind::Ingest, frees_deletes: false }), level)
    }

    pub(crate) fn release(&mut self, ticket: Ticket) {
        if self.running.remove(&ticket).is_some_and(|job| job.frees_deletes) {
            self.last_purge = None;
        }
    }

    fn pick_purge(&mut self, readers: &Readers) -> Option<(Ticket, Work)> {
        // Two purges would remove the same range deletions.
        if self.is_running(JobKind::Purge) {
            return None;
        }
        let (Readers { version, snapshots, .. }, busy) = (readers, self.claims());
        let (deletes, oldest_snapshot) = (&version.range_deletes, snapshots.oldest());
        let last =
            self.last_purge.replace(PurgeMark { newest_delete: deletes.newest(), oldest_snapshot });
        let still_holds = |last: &PurgeMark| {
            let newest = last.newest_delete;
            deletes.len() > purge::MAX_DELETES
                && last.oldest_snapshot.min(newest) == oldest_snapshot.min(newest)
        };
        let unchecked =
            deletes.after(last.filter(still_holds).map_or(0, |last| last.newest_delete));
        let edit = purge::purge(version, unchecked, snapshots, &busy)
            .or_else(|| readers.drop_expired(&busy))?;
        let claims: Vec<_> =
            edit.removed.iter().map(|(level, table)| Claim::of_table(*level, table)).collect();
        let frees_deletes = !claims.is_empty();
        Some((
            self.claim(Running { claims, kind: JobKind::Purge, frees_deletes }),
            Work::Purge(edit),
        ))
    }

    fn next_requested(
        &mut self,
        version: &Version,
        targets: &Targets,
        busy: &[Claim],
    ) -> Option<Compaction> {
        loop {
            let mut next = self.requests.front()?.clone();
            match next.next_step(version, targets) {
                Some(job) if job.claim().is_free(busy) => {
                    self.requests[0] = next;
                    return Some(job);
                }
                Some(_) => return None,
                // The last step may still be running.
                None if !self.running.is_empty() && self.requests.len() == 1 => return None,
                None => self.requests.pop_front(),
            };
        }
    }

    fn tiny_neighbours(&mut self, version: &Version, targets: &Targets) -> Option<Compaction> {
        self.tidy_runs.retain(|run| run.strong_count() > 0);
        for run in version.runs_below(0) {
            if !self.tidy_runs.iter().any(|tidy| tidy.as_ptr() == Arc::as_ptr(run)) {
                match tiny::neighbours(run, targets) {
                    Some(job) => return Some(job),
                    None => self.tidy_runs.push(Arc::downgrade(run)),
                }
            }
        }
        None
    }

    fn is_running(&self, kind: JobKind) -> bool {
        self.running.values().any(|job| job.kind == kind)
    }

    fn claims(&self) -> Vec<Claim> {
        self.running.values().flat_map(|job| job.claims.iter().cloned()).collect()
    }

    fn start(&mut self, job: Compaction) -> (Ticket, Work) {
        let (claims, frees_deletes) = (vec![job.claim()], job.output_level > 0);
        (
            self.claim(Running { claims, kind: JobKind::Compaction, frees_deletes }),
            Work::Compaction(job),
        )
    }

    fn claim(&mut self, job: Running) -> Ticket {
        self.last_ticket += 1;
        self.running.insert(self.last_ticket, job);
        self.last_ticket
    }
}
