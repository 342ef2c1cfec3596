//! Hands out the jobs of one keyspace, so that no two that run at once conflict.

use std::collections::BTreeMap;

use super::claim::Claim;
use super::job::Compaction;
use super::levels::Targets;
use super::manual::ManualCompaction;
use super::{pick, purge};
use crate::key::KeyRange;
use crate::snapshots::Snapshots;
use crate::versions::{Edit, LAST_LEVEL, Version};

/// A job publishes its edit before it is released. So a version that is read while the picker is
/// held shows the work of every job that has no claim.
#[derive(Default)]
pub(crate) struct Picker {
    running: BTreeMap<Ticket, Running>,
    last_ticket: Ticket,
}

/// Names a job, to release its claims.
pub(crate) type Ticket = u64;

struct Running {
    claims: Vec<Claim>,
    is_purge: bool,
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
    pub(crate) fn pick(
        &mut self,
        version: &Version,
        targets: &Targets,
        snapshots: &Snapshots,
    ) -> Option<(Ticket, Work)> {
        self.pick_purge(version, snapshots).or_else(|| {
            let busy = self.claims();
            let relief = || purge::relieve(version, targets, snapshots);
            let job = pick::pick(version, targets, &busy)
                .or_else(|| relief().filter(|job| job.claim().is_free(&busy)))?;
            Some((self.claim(vec![job.claim()], false), Work::Compaction(job)))
        })
    }

    pub(crate) fn pick_manual(
        &mut self,
        manual: &mut ManualCompaction,
        version: &Version,
        targets: &Targets,
        snapshots: &Snapshots,
    ) -> ManualStep {
        if let Some((ticket, work)) = self.pick_purge(version, snapshots) {
            return ManualStep::Run(ticket, work);
        }
        let mut next = manual.clone();
        match next.next_step(version, targets) {
            Some(job) if job.claim().is_free(&self.claims()) => {
                *manual = next;
                ManualStep::Run(self.claim(vec![job.claim()], false), Work::Compaction(job))
            }
            Some(_) => ManualStep::Wait,
            None => ManualStep::Done,
        }
    }

    /// The level for ingested tables that span `keys`: the deepest that is above every table and
    /// every job that they overlap.
    pub(crate) fn place_ingest(&mut self, version: &Version, keys: KeyRange) -> (Ticket, usize) {
        let overlapped = version.runs.iter().find(|run| !run.span(&keys).is_empty());
        let deepest = overlapped.map_or(LAST_LEVEL, |run| run.level.saturating_sub(1));
        let busy = self.claims();
        let is_free = |level: &usize| Claim::new(0..=*level, keys.clone()).is_free(&busy);
        match (1..=deepest).rev().find(is_free) {
            Some(level) => (self.claim(vec![Claim::new(0..=level, keys)], false), level),
            // Like a flush, a new run in level 0 is in no job's way.
            None => (self.claim(Vec::new(), false), 0),
        }
    }

    pub(crate) fn release(&mut self, ticket: Ticket) {
        self.running.remove(&ticket);
    }

    fn pick_purge(&mut self, version: &Version, snapshots: &Snapshots) -> Option<(Ticket, Work)> {
        // Two purges would remove the same range deletions.
        if self.running.values().any(|job| job.is_purge) {
            return None;
        }
        let edit = purge::purge(version, snapshots, &self.claims())?;
        let claims = edit.removed.iter().map(|(level, table)| Claim::of_table(*level, table));
        Some((self.claim(claims.collect(), true), Work::Purge(edit)))
    }

    fn claims(&self) -> Vec<Claim> {
        self.running.values().flat_map(|job| job.claims.iter().cloned()).collect()
    }

    fn claim(&mut self, claims: Vec<Claim>, is_purge: bool) -> Ticket {
        self.last_ticket += 1;
        self.running.insert(self.last_ticket, Running { claims, is_purge });
        self.last_ticket
    }
}
