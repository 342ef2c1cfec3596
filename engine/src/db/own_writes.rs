//! Makes a batch readable. It does nothing until the first read, so that other batches pay nothing.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::coding::Decoder;
use crate::entry::{FIRST_OWN_SEQUENCE, KeyspaceId, Kind, Sequence};
use crate::error::Result;
use crate::limits::MAX_KEY_BYTES;
use crate::memtable::Memtable;
use crate::read::{OwnGaps, OwnWrites};
use crate::stamp::Stamp;
use crate::wal::operation::{Action, Operation, Operations};

const FIRST_CAPACITY: usize = 512;

/// A batch's operations as memtables. Readers that hold one see no later operation.
#[derive(Default)]
pub(super) struct BatchIndex {
    memtables: BTreeMap<KeyspaceId, Arc<Memtable>>,
    gaps: BTreeMap<KeyspaceId, Arc<OwnGaps>>,
    /// How much of the batch they hold.
    bytes: usize,
    operations: Sequence,
}

impl BatchIndex {
    /// What the `encoded` operations write to a keyspace, if anything.
    pub(super) fn writes_to(
        &mut self,
        id: KeyspaceId,
        encoded: &[u8],
    ) -> Result<Option<OwnWrites>> {
        let mut rest = Operations(Decoder(&encoded[self.bytes..]));
        while let Some(operation) = rest.next() {
            self.add(operation)?;
            (self.bytes, self.operations) = (encoded.len() - rest.0.0.len(), self.operations + 1);
        }
        let memtable = self.memtables.get(&id).cloned();
        Ok(memtable.map(|memtable| OwnWrites {
            last: memtable.last_sequence(),
            range_deletes: memtable.range_deletes(),
            gaps: self.gaps.entry(id).or_default().clone(),
            memtable,
        }))
    }

    /// For a batch that has been cut back to so many bytes.
    pub(super) fn truncate(&mut self, bytes: usize) {
        if bytes < self.bytes {
            *self = Self::default();
        }
    }

    /// Nothing has a time yet, so nothing expires.
    fn add(&mut self, operation: Operation<'_>) -> Result<()> {
        let mut stored = Vec::new();
        let (action, value) = match operation.action {
            Action::PutFor => (Action::Put, operation.without_ttl().1),
            Action::Merge => {
                Stamp::NONE.encode(Kind::Operand, operation.value, &mut stored);
                (Action::Operand, &stored[..])
            }
            Action::DeleteFrom => {
                stored.resize(MAX_KEY_BYTES + 1, u8::MAX);
                (Action::DeleteRange, &stored[..])
            }
            action => (action, operation.value),
        };
        let operation = Operation { action, value, ..operation };
        let (old, cost) = (self.memtables.get(&operation.keyspace), Memtable::cost(&operation));
        if old.is_none_or(|old| !old.has_room(cost)) {
            let new =
                Memtable::new(FIRST_CAPACITY.max(old.map_or(0, |old| 3 * old.bytes()) + cost))?;
            old.inspect(|old| new.copy_from(old));
            self.memtables.insert(operation.keyspace, new);
        }
        self.memtables[&operation.keyspace].apply(&operation, FIRST_OWN_SEQUENCE + self.operations);
        Ok(())
    }
}
