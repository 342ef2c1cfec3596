//! Writes that take effect together.

use std::fmt;
use std::sync::Arc;

use super::keyspace::Keyspace;
use crate::coding::Decoder;
use crate::error::{Error, Result};
use crate::limits::MAX_BATCH_BYTES;
use crate::memtable::Memtable;
use crate::versions::tree::Tree;
use crate::wal::operation::{Action, Operation, Operations};
use crate::write::Share;

/// The most that an operation takes beside its key and value.
const OPERATION_BYTES: usize = 16;

/// Writes to any keyspaces of one store, which [`Db::write`](crate::Db::write) applies in order,
/// all or none.
///
/// An operation that is refused, such as a key over the limit, makes that call fail.
#[derive(Clone, Default)]
pub struct WriteBatch {
    encoded: Vec<u8>,
    len: usize,
    /// Each keyspace, with the room that its operations need.
    trees: Vec<(Arc<Tree>, usize)>,
    refusal: Option<Error>,
}

impl WriteBatch {
    /// An empty batch.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets `key` to `value`.
    pub fn put(
        &mut self,
        keyspace: &Keyspace,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> &mut Self {
        self.add(keyspace, Action::Put, key.as_ref(), value.as_ref())
    }

    /// Deletes `key`.
    pub fn delete(&mut self, keyspace: &Keyspace, key: impl AsRef<[u8]>) -> &mut Self {
        self.add(keyspace, Action::Delete, key.as_ref(), &[])
    }

    /// Deletes the keys from `start` up to, but not including, `end`.
    pub fn delete_range(
        &mut self,
        keyspace: &Keyspace,
        start: impl AsRef<[u8]>,
        end: impl AsRef<[u8]>,
    ) -> &mut Self {
        self.add(keyspace, Action::DeleteRange, start.as_ref(), end.as_ref())
    }

    /// The number of operations.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no operations.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The size that counts toward [`MAX_BATCH_BYTES`].
    pub fn size_bytes(&self) -> usize {
        self.encoded.len()
    }

    /// Empties the batch, and keeps its memory for the next.
    pub fn clear(&mut self) {
        self.encoded.clear();
        self.trees.clear();
        (self.len, self.refusal) = (0, None);
    }

    fn add(&mut self, keyspace: &Keyspace, action: Action, key: &[u8], value: &[u8]) -> &mut Self {
        self.len += 1;
        if self.refusal.is_none() {
            let operation = Operation { action, keyspace: keyspace.tree.id(), key, value };
            self.refusal = self.encode(&keyspace.tree, &operation).err();
        }
        self
    }

    fn encode(&mut self, tree: &Arc<Tree>, operation: &Operation<'_>) -> Result<()> {
        operation.check()?;
        let bytes =
            self.encoded.len() + operation.key.len() + operation.value.len() + OPERATION_BYTES;
        if bytes > MAX_BATCH_BYTES {
            return Err(Error::BatchTooLarge { bytes });
        }
        operation.encode(&mut self.encoded);
        match self.trees.iter_mut().find(|(known, _)| Arc::ptr_eq(known, tree)) {
            Some((_, cost)) => *cost += Memtable::cost(operation),
            None => self.trees.push((tree.clone(), Memtable::cost(operation))),
        }
        Ok(())
    }

    pub(super) fn contents(&self) -> Result<(Vec<Share<'_>>, Operations<'_>)> {
        self.refusal.clone().map_or(Ok(()), Err)?;
        let shares = self.trees.iter().map(|(tree, cost)| Share { tree, cost: *cost });
        Ok((shares.collect(), Operations(Decoder(&self.encoded))))
    }
}

impl fmt::Debug for WriteBatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WriteBatch").field("len", &self.len).finish_non_exhaustive()
    }
}
