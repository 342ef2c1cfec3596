//! What fusekv and RocksDB are compared in, beyond the calls of every [`Engine`].

use std::path::Path;

use anyhow::Result;

use super::{Engine, Entry};

/// Keyspaces, snapshots and transactions. A call that names no keyspace means the default.
pub trait Features: Engine {
    /// Whether an entry is out of sight from the moment that it expires.
    const HIDES_EXPIRED: bool;
    /// A keyspace.
    type Keyspace: Sync + 'static;
    /// A moment that can still be read.
    type Snapshot<'a>
    where
        Self: 'a;

    /// Adds a keyspace.
    fn create_keyspace(&mut self, number: u64) -> Result<()>;

    /// Removes a keyspace and its entries.
    fn drop_keyspace(&mut self, number: u64) -> Result<()>;

    /// A numbered keyspace, or the default one.
    fn keyspace(&self, number: Option<u64>) -> Result<&Self::Keyspace>;

    /// Puts each entry in its keyspace, in one write.
    fn put_across<'a>(
        &self,
        entries: impl IntoIterator<Item = (&'a Self::Keyspace, impl Entry)>,
    ) -> Result<()>;

    /// A key's value in a keyspace.
    fn get_in(&self, keyspace: &Self::Keyspace, key: &[u8]) -> Result<Option<impl AsRef<[u8]>>>;

    /// Compacts all of a keyspace.
    fn compact(&self, keyspace: &Self::Keyspace) -> Result<()>;

    /// Removes the keys from `start` up to, but not including, `end`.
    fn delete_range(&self, start: &[u8], end: &[u8]) -> Result<()>;

    /// Holds on to the present.
    fn snapshot(&self) -> Result<Self::Snapshot<'_>>;

    /// A key's value at a snapshot.
    fn get_at(&self, snapshot: &Self::Snapshot<'_>, key: &[u8]) -> Result<Option<Vec<u8>>>;

    /// A cursor over the present, on no entry yet.
    fn cursor(&self) -> Result<impl Cursor>;

    /// Begins an optimistic transaction, in a store that is [open for them](super::Access).
    fn transaction(&self) -> Result<impl Transaction>;

    /// Sets the clock by which entries [expire](super::Setup::ttl_ticks).
    fn set_tick(&self, tick: u64);

    /// Makes a copy of the store in a new folder.
    fn checkpoint(&self, folder: &Path) -> Result<()>;

    /// Moves a secondary on to the writer's last write.
    fn catch_up(&self) -> Result<()>;
}

/// [`Engine::update`], by way of [`Features::transaction`].
pub(super) fn update<V: AsRef<[u8]>>(
    store: &impl Features,
    key: &[u8],
    change: impl Fn(Option<&[u8]>) -> Result<V>,
) -> Result<()> {
    loop {
        let mut transaction = store.transaction()?;
        let value = change(transaction.get(key)?.as_ref().map(AsRef::as_ref))?;
        transaction.put(key, value.as_ref())?;
        if transaction.commit()? {
            return Ok(());
        }
    }
}

/// Where a [`Cursor`] goes.
#[derive(Debug, Clone, Copy)]
#[expect(missing_docs, reason = "the names say it")]
pub enum Move<'a> {
    First,
    Last,
    Seek(&'a [u8]),
    Next,
    Previous,
}

/// A position among the entries.
pub trait Cursor {
    /// Moves, and returns the key and the value that it lands on.
    fn go(&mut self, to: Move<'_>) -> Result<Option<(&[u8], &[u8])>>;
}

/// Reads and writes that take effect together.
pub trait Transaction {
    /// A key's value, which no other writer may change before the commit.
    fn get(&self, key: &[u8]) -> Result<Option<impl AsRef<[u8]>>>;

    /// A cursor that sees the transaction's own writes.
    fn cursor(&self) -> impl Cursor;

    /// Sets a key's value.
    fn put(&mut self, key: &[u8], value: &[u8]) -> Result<()>;

    /// Returns `false` after a conflict.
    fn commit(self) -> Result<bool>;
}
