//! The memtables that take writes, and the memory and the logs that they hold.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use foldhash::fast::FixedState;

use crate::entry::KeyspaceId;
use crate::memtable::Memtable;
use crate::versions::tree::Tree;

/// A keyspace that a write touches, and the room that it needs there.
#[derive(Clone, Copy)]
pub(crate) struct Share<'a> {
    pub(crate) tree: &'a Arc<Tree>,
    pub(crate) cost: usize,
    /// Whether one of its operations is a [request](crate::wal::operation::Action::is_request).
    pub(crate) has_requests: bool,
}

/// Only the keyspaces that have been written to since their last flush are here.
#[derive(Default)]
pub(super) struct ActiveMemtables {
    active: HashMap<KeyspaceId, Active, FixedState>,
    by_capacity: BTreeSet<(usize, KeyspaceId)>,
    by_first_log: BTreeSet<(u64, KeyspaceId)>,
    capacity: usize,
}

pub(super) struct Active {
    pub(super) tree: Arc<Tree>,
    pub(super) memtable: Arc<Memtable>,
    /// The oldest log that holds one of its writes.
    pub(super) first_log: Option<u64>,
}

impl ActiveMemtables {
    #[inline]
    pub(super) fn get(&self, id: KeyspaceId) -> Option<&Arc<Memtable>> {
        self.active.get(&id).map(|active| &active.memtable)
    }

    #[inline]
    pub(super) fn active(&self, id: KeyspaceId) -> Option<&Active> {
        self.active.get(&id)
    }

    pub(super) fn len(&self) -> usize {
        self.active.len()
    }

    #[inline]
    pub(super) fn has_room(&self, share: &Share<'_>) -> bool {
        self.get(share.tree.id()).is_some_and(|memtable| memtable.has_room(share.cost))
    }

    /// The memory that they have allocated.
    pub(super) fn capacity(&self) -> usize {
        self.capacity
    }

    /// In order of id.
    pub(super) fn ids(&self) -> BTreeSet<KeyspaceId> {
        self.active.keys().copied().collect()
    }

    /// Largest first, each after its capacity.
    pub(super) fn by_capacity(&self) -> impl Iterator<Item = (usize, KeyspaceId)> {
        self.by_capacity.iter().rev().copied()
    }

    /// Those that hold a write in a log before `number`, oldest first.
    pub(super) fn needing_logs_before(&self, number: u64) -> impl Iterator<Item = KeyspaceId> {
        self.by_first_log.range(..(number, 0)).map(|&(_, id)| id)
    }

    /// Notes that a write to the keyspace is in log `number`. Returns whether it is the first.
    #[inline]
    pub(super) fn note_logged(&mut self, id: KeyspaceId, number: u64) -> bool {
        let Some(Active { first_log: first_log @ None, .. }) = self.active.get_mut(&id) else {
            return false;
        };
        *first_log = Some(number);
        self.by_first_log.insert((number, id))
    }

    /// Shows readers `memtable` in place of the keyspace's active one, whose writes it holds.
    pub(super) fn replace(&mut self, tree: &Arc<Tree>, memtable: Arc<Memtable>) {
        let (id, first_log) = (tree.id(), self.remove(tree.id()).and_then(|old| old.first_log));
        tree.set_active(memtable.clone());
        self.capacity += memtable.capacity();
        self.by_capacity.insert((memtable.capacity(), id));
        self.by_first_log.extend(first_log.map(|number| (number, id)));
        self.active.insert(id, Active { tree: tree.clone(), memtable, first_log });
    }

    pub(super) fn remove(&mut self, id: KeyspaceId) -> Option<Active> {
        let active = self.active.remove(&id)?;
        self.capacity -= active.memtable.capacity();
        self.by_capacity.remove(&(active.memtable.capacity(), id));
        active.first_log.inspect(|&number| _ = self.by_first_log.remove(&(number, id)));
        Some(active)
    }
}
