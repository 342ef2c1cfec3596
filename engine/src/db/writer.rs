//! Writes to one keyspace, with options.

use std::iter;

use bytes::Bytes;

use super::keyspace::Keyspace;
use crate::error::Result;
use crate::memtable::Memtable;
use crate::options::WriteOptions;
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

/// The writes of a [`Keyspace`], under chosen [`WriteOptions`].
#[derive(Debug, Clone, Copy)]
pub struct Writer<'a> {
    pub(super) keyspace: &'a Keyspace,
    pub(super) options: WriteOptions,
}

impl Writer<'_> {
    /// See [`Keyspace::put`].
    pub fn put(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.write(Action::Put, key.as_ref(), value.as_ref())
    }

    /// See [`Keyspace::delete`].
    pub fn delete(&self, key: impl AsRef<[u8]>) -> Result<()> {
        self.write(Action::Delete, key.as_ref(), &[])
    }

    /// See [`Keyspace::delete_range`].
    pub fn delete_range(&self, start: impl AsRef<[u8]>, end: impl AsRef<[u8]>) -> Result<()> {
        self.write(Action::DeleteRange, start.as_ref(), end.as_ref())
    }

    /// See [`Keyspace::put_if_absent`].
    pub fn put_if_absent(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<bool> {
        Ok(self.swap(key.as_ref(), None, Some(value.as_ref()))?.is_ok())
    }

    /// See [`Keyspace::compare_and_swap`].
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
        let write = self.keyspace.store().write().begin(shares, self.options)?;
        write.commit(shares, iter::once(operation), self.options)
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
        let write = self.keyspace.store().write().begin(shares, self.options)?;
        let current = self.keyspace.get(key)?;
        if current.as_deref() != expected {
            // The caller may rely on the value that it lost to as much as on its own.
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
        let tree = &self.keyspace.tree;
        let operation = Operation { action, keyspace: tree.id(), key, value };
        operation.check()?;
        Ok((Share { tree, cost: Memtable::cost(&operation) }, operation))
    }
}
