//! Writes that take effect together.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::keyspace::Keyspace;
use super::own_writes::BatchIndex;
use super::reader::{ReadOptions, Reader};
use crate::clock::millis;
use crate::coding::Decoder;
use crate::entry::KeyspaceId;
use crate::error::{Error, Result};
use crate::key::KeyRange;
use crate::limits::MAX_BATCH_BYTES;
use crate::memtable::Memtable;
use crate::store::Store;
use crate::versions::tree::Tree;
use crate::wal::operation::{Action, Operation, Operations};
use crate::write::Share;

/// The most that an operation takes beside its key and value.
const OPERATION_BYTES: usize = 16;

/// Writes to any keyspaces of one store, which [`Db::write`](crate::Db::write) applies in order,
/// all or none. It can be [read](Self::reader) before that.
///
/// An operation that is refused, such as a key over the limit, makes that call fail.
#[derive(Default)]
pub struct WriteBatch {
    encoded: Vec<u8>,
    len: usize,
    touched: BTreeMap<KeyspaceId, Touched>,
    refusal: Option<Error>,
    savepoints: Vec<Savepoint>,
    index: Mutex<BatchIndex>,
}

#[derive(Clone)]
struct Touched {
    tree: Arc<Tree>,
    /// The room that its operations need.
    cost: usize,
    has_requests: bool,
}

#[derive(Clone)]
struct Savepoint {
    bytes: usize,
    len: usize,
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

    /// Sets `key` to `value`, which lives for `ttl` from when the batch is written.
    pub fn put_with_ttl(
        &mut self,
        keyspace: &Keyspace,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        ttl: Duration,
    ) -> &mut Self {
        let value = [&millis(ttl).to_le_bytes(), value.as_ref()].concat();
        self.add(keyspace, Action::PutFor, key.as_ref(), &value)
    }

    /// See [`Keyspace::merge`].
    pub fn merge(
        &mut self,
        keyspace: &Keyspace,
        key: impl AsRef<[u8]>,
        operand: impl AsRef<[u8]>,
    ) -> &mut Self {
        self.add(keyspace, Action::Merge, key.as_ref(), operand.as_ref())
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

    /// Deletes `start` and every key after it.
    pub fn delete_from(&mut self, keyspace: &Keyspace, start: impl AsRef<[u8]>) -> &mut Self {
        self.add(keyspace, Action::DeleteFrom, start.as_ref(), &[])
    }

    /// Reads `keyspace` as if the operations so far had been written. Nothing that they write
    /// expires in these reads. The first read sorts the operations, and so does one after a rollback.
    pub fn reader<'a>(&self, keyspace: &'a Keyspace, options: ReadOptions) -> Reader<'a> {
        let own = match self.touched.get(&keyspace.tree.id()) {
            Some(touched) if Arc::ptr_eq(&touched.tree, &keyspace.tree) => {
                self.index.lock().writes_to(keyspace.tree.id(), &self.encoded)
            }
            _ => Ok(None),
        };
        keyspace.reader(options).over(self.refusal.clone().map_or(own, Err))
    }

    /// Marks the place for a [rollback](Self::rollback_to_savepoint). Savepoints nest.
    pub fn set_savepoint(&mut self) {
        self.savepoints.push(Savepoint {
            bytes: self.encoded.len(),
            len: self.len,
            refusal: self.refusal.clone(),
        });
    }

    /// Undoes the operations since the last savepoint, refused ones too, and removes that savepoint.
    pub fn rollback_to_savepoint(&mut self) -> Result<()> {
        let Savepoint { bytes, len, refusal } = self.savepoints.pop().ok_or_else(no_savepoint)?;
        for operation in Operations(Decoder(&self.encoded[bytes..])) {
            if let Some(mut touched) = self.touched.remove(&operation.keyspace) {
                touched.cost -= Memtable::cost(&operation);
                self.touched.extend((touched.cost > 0).then_some((operation.keyspace, touched)));
            }
        }
        self.encoded.truncate(bytes);
        self.index.get_mut().truncate(bytes);
        (self.len, self.refusal) = (len, refusal);
        Ok(())
    }

    /// Removes the last savepoint, and keeps the operations since.
    pub fn release_savepoint(&mut self) -> Result<()> {
        self.savepoints.pop().map(drop).ok_or_else(no_savepoint)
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
        self.touched.clear();
        self.savepoints.clear();
        self.index.get_mut().truncate(0);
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
        let touched = self.touched.entry(tree.id());
        let touched =
            touched.or_insert_with(|| Touched { tree: tree.clone(), cost: 0, has_requests: false });
        if !Arc::ptr_eq(&touched.tree, tree) {
            touched.tree.check_open().and(tree.check_open())?;
            return Err(Error::invalid(format!(
                "the keyspace {:?} belongs to another store than the batch's others",
                tree.name()
            )));
        }
        touched.cost += Memtable::cost(operation);
        touched.has_requests |= operation.action.is_request();
        operation.encode(&mut self.encoded);
        Ok(())
    }

    pub(super) fn contents(&self, store: &Store) -> Result<(Vec<Share<'_>>, Operations<'_>)> {
        self.refusal.clone().map_or(Ok(()), Err)?;
        self.touched.values().try_for_each(|touched| store.check_owns(&touched.tree))?;
        let shares = self.touched.values().map(|Touched { tree, cost, has_requests }| Share {
            tree,
            cost: *cost,
            has_requests: *has_requests,
        });
        Ok((shares.collect(), Operations(Decoder(&self.encoded))))
    }

    /// The keys that each operation writes.
    pub(super) fn written(&self) -> impl Iterator<Item = (&Arc<Tree>, KeyRange)> {
        Operations(Decoder(&self.encoded)).map(|Operation { action, keyspace, key, value }| {
            let keys = match action {
                Action::DeleteRange => KeyRange::new(&(key..value)),
                Action::DeleteFrom => KeyRange::new(&(key..)),
                _ => KeyRange::only(key),
            };
            (&self.touched[&keyspace].tree, keys)
        })
    }
}

fn no_savepoint() -> Error {
    Error::invalid("there is no savepoint")
}

impl Clone for WriteBatch {
    fn clone(&self) -> Self {
        let Self { encoded, len, touched, refusal, savepoints, index: _ } = self;
        let (encoded, touched, savepoints) = (encoded.clone(), touched.clone(), savepoints.clone());
        Self {
            encoded,
            len: *len,
            touched,
            refusal: refusal.clone(),
            savepoints,
            index: Mutex::default(),
        }
    }
}

impl fmt::Debug for WriteBatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WriteBatch").field("len", &self.len).finish_non_exhaustive()
    }
}
