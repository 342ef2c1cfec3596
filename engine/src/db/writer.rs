//! Writes to one keyspace, with options.

use std::sync::Arc;
use std::{fmt, iter};

use bytes::Bytes;

use super::reader::{ReadOptions, Reader};
use crate::error::Result;
use crate::memtable::Memtable;
use crate::options::WriteOptions;
use crate::store::Store;
use crate::versions::tree::Tree;
use crate::wal::operation::{Action, Operation};
use crate::write::Share;

/// Why a compare-and-swap wrote nothing.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("the key does not have the expected value")]
#[non_exhaustive]
pub struct Mismatch {
    /// The value that the key has.
    pub current: Option<Bytes>,
}

/// The writes of a [`Keyspace`](crate::Keyspace), under chosen [`WriteOptions`].
#[derive(Clone, Copy)]
pub struct Writer<'a> {
    store: &'a Store,
    tree: &'a Arc<Tree>,
    options: WriteOptions,
}

impl<'a> Writer<'a> {
    #[inline]
    pub(super) fn new(store: &'a Store, tree: &'a Arc<Tree>, options: WriteOptions) -> Self {
        Self { store, tree, options }
    }

    /// See [`Keyspace::put`](crate::Keyspace::put).
    pub fn put(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.write(Action::Put, key.as_ref(), value.as_ref())
    }

    /// See [`Keyspace::merge`](crate::Keyspace::merge).
    pub fn merge(&self, key: impl AsRef<[u8]>, operand: impl AsRef<[u8]>) -> Result<()> {
        self.write(Action::Merge, key.as_ref(), operand.as_ref())
    }

    /// See [`Keyspace::delete`](crate::Keyspace::delete).
    pub fn delete(&self, key: impl AsRef<[u8]>) -> Result<()> {
        self.write(Action::Delete, key.as_ref(), &[])
    }

    /// See [`Keyspace::delete_range`](crate::Keyspace::delete_range).
    pub fn delete_range(&self, start: impl AsRef<[u8]>, end: impl AsRef<[u8]>) -> Result<()> {
        self.write(Action::DeleteRange, start.as_ref(), end.as_ref())
    }

    /// See [`Keyspace::delete_from`](crate::Keyspace::delete_from).
    pub fn delete_from(&self, start: impl AsRef<[u8]>) -> Result<()> {
        self.write(Action::DeleteFrom, start.as_ref(), &[])
    }

    /// See [`Keyspace::put_if_absent`](crate::Keyspace::put_if_absent).
    pub fn put_if_absent(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<bool> {
        Ok(self.swap(key.as_ref(), None, Some(value.as_ref()))?.is_ok())
    }

    /// See [`Keyspace::compare_and_swap`](crate::Keyspace::compare_and_swap).
    pub fn compare_and_swap(
        &self,
        key: impl AsRef<[u8]>,
        expected: Option<&[u8]>,
        new: Option<&[u8]>,
    ) -> Result<Result<(), Mismatch>> {
        self.swap(key.as_ref(), expected, new)
    }

    fn write(&self, action: Action, key: &[u8], value: &[u8]) -> Result<()> {
        let (share, operation) = self.prepare(action, key, value)?;
        let shares = &[share];
        let write = self.store.write().begin(shares, self.options);
        let written =
            write.and_then(|write| write.commit(shares, iter::once(operation), self.options));
        written.or_else(|error| self.store.retry_on_full_disk(shares, iter::once(operation), error))
    }

    fn swap(
        &self,
        key: &[u8],
        expected: Option<&[u8]>,
        new: Option<&[u8]>,
    ) -> Result<Result<(), Mismatch>> {
        let action = if new.is_some() { Action::Put } else { Action::Delete };
        let (share, operation) = self.prepare(action, key, new.unwrap_or_default())?;
        let shares = &[share];
        let write = self.store.write().begin(shares, self.options)?;
        let current = Reader::new(self.store, self.tree, ReadOptions::default()).get(key)?;
        if current.as_deref() != expected {
            // Commit nothing, so that a synced call also makes the value that it returns durable.
            return write
                .commit(shares, iter::empty(), self.options)
                .map(|()| Err(Mismatch { current }));
        }
        write.commit(shares, iter::once(operation), self.options).map(Ok)
    }

    fn prepare<'k>(
        &self,
        action: Action,
        key: &'k [u8],
        value: &'k [u8],
    ) -> Result<(Share<'_>, Operation<'k>)> {
        let tree = self.tree;
        let operation = Operation { action, keyspace: tree.id(), key, value };
        operation.check()?;
        Ok((
            Share { tree, cost: Memtable::cost(&operation), has_requests: action.is_request() },
            operation,
        ))
    }
}

impl fmt::Debug for Writer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer")
            .field("keyspace", &self.tree.name())
            .field("options", &self.options)
            .finish()
    }
}
