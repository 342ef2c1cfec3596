//! Puts what only the logs hold back into memtables.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::parts::Parts;
use super::recover;
use crate::entry::{KeyspaceId, Sequence};
use crate::error::Result;
use crate::memtable::Memtable;
use crate::range_delete::RangeDelete;
use crate::versions::catalog::Catalog;
use crate::versions::manifest::check_against_logs;
use crate::versions::tree::Tree;
use crate::wal::operation::{Action, Operation, Operations};
use crate::wal::replay::replay;
use crate::write::apply_collapsing;

/// Afterwards readers see every write that was recovered. With `can_write`, what the memory limit
/// has no room for goes to tables on the way.
pub(super) fn replay_logs(parts: &Parts, catalog: &Catalog, mut can_write: bool) -> Result<()> {
    let (Parts { env, memory, .. }, Catalog { logs, is_closed, .. }) = (parts, catalog);
    let check = |progress| check_against_logs(env.folder(), catalog, &progress);
    let room = memory.limits().active_bytes() + memory.limits().sealed_bytes();
    let (mut replayer, mut is_checked) = (Replayer::new(parts), false);
    replayer.can_collapse = can_write;
    check(replay(env.folder(), logs, *is_closed, |first, operations| {
        if can_write && replayer.bytes > room {
            // An open that finds damage changes nothing.
            if !std::mem::replace(&mut is_checked, true) {
                check(replay(env.folder(), logs, *is_closed, |_, _| Ok(()))?)?;
            }
            env.snapshots().publish(replayer.last_sequence);
            match recover::write_memtables(parts) {
                Err(error) if error.is_disk_full() => can_write = false,
                written => replayer.bytes = written.map(|()| 0)?,
            }
        }
        replayer.apply_batch(first, operations)
    })?)?;
    replayer.apply_pending(catalog)?;
    env.snapshots().publish(replayer.last_sequence);
    let (path, writes) = (env.folder().path.display(), replayer.writes);
    tracing::info!(%path, was_closed = is_closed, logs = logs.len(), writes, "recovered the logs");
    Ok(())
}

/// Applies writes to the trees while no writer does.
pub(super) struct Replayer<'a> {
    parts: &'a Parts,
    trees: BTreeMap<KeyspaceId, Arc<Tree>>,
    can_collapse: bool,
    last_sequence: Sequence,
    writes: u64,
    bytes: usize,
}

impl<'a> Replayer<'a> {
    pub(super) fn new(parts: &'a Parts) -> Self {
        let trees: BTreeMap<_, _> =
            parts.versions.trees().into_iter().map(|it| (it.id(), it)).collect();
        let last_sequence = trees.values().map(|tree| tree.version().flushed).max().unwrap_or(0);
        Self { parts, trees, can_collapse: true, last_sequence, writes: 0, bytes: 0 }
    }

    pub(super) fn last_sequence(&self) -> Sequence {
        self.last_sequence
    }

    /// Passes over the writes that a keyspace has already.
    pub(super) fn apply_batch(
        &mut self,
        first: Sequence,
        operations: Operations<'_>,
    ) -> Result<()> {
        for (sequence, operation) in (first..).zip(operations) {
            let tree = self.trees.get(&operation.keyspace);
            if tree.is_some_and(|tree| sequence > tree.current().last_sequence()) {
                self.apply(&operation, sequence)?;
            }
            self.last_sequence = self.last_sequence.max(sequence);
        }
        Ok(())
    }

    /// Comes after the logs, which may hold some of these deletions too.
    pub(super) fn apply_pending(&mut self, catalog: &Catalog) -> Result<()> {
        for (&id, keyspace) in &catalog.keyspaces {
            keyspace
                .pending_deletes
                .values()
                .try_for_each(|delete| self.apply_delete(id, delete))?;
        }
        Ok(())
    }

    pub(super) fn apply_delete(
        &mut self,
        keyspace: KeyspaceId,
        delete: &RangeDelete,
    ) -> Result<()> {
        let RangeDelete { start, end, sequence } = delete;
        let is_new = |tree: &Arc<Tree>| {
            let (current, deletes) = (tree.current(), tree.current().range_deletes());
            *sequence > current.tables.version.flushed
                && deletes.after(sequence - 1).all(|it| it.sequence != *sequence)
        };
        if self.trees.get(&keyspace).is_some_and(is_new) {
            self.apply(
                &Operation { action: Action::DeleteRange, keyspace, key: start, value: end },
                *sequence,
            )?;
        }
        self.last_sequence = self.last_sequence.max(*sequence);
        Ok(())
    }

    fn apply(&mut self, operation: &Operation<'_>, sequence: Sequence) -> Result<()> {
        let (tree, limits) = (&self.trees[&operation.keyspace], self.parts.memory.limits());
        let (cost, mut active) = (Memtable::cost(operation), tree.current().active.clone());
        if !active.has_room(cost) {
            let least = limits.least_memtable_bytes(self.trees.len());
            let first = if self.trees.len() == 1 { least } else { least.min(4 << 10) };
            let capacity = (4 * active.capacity()).clamp(first, limits.memtable_bytes());
            let new = self.parts.memory.new_memtable(capacity.max(cost))?;
            if !active.is_empty() {
                tree.seal_active();
            }
            tree.set_active(new.clone());
            active = new;
        }
        let spare =
            || if self.can_collapse { active.capacity() - active.bytes() - cost } else { 0 };
        apply_collapsing(tree, &active, operation, sequence, spare);
        (self.writes, self.bytes) = (self.writes + 1, self.bytes + cost);
        Ok(())
    }
}
