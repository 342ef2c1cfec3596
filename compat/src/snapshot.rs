//! Snapshots.

use std::fmt;
use std::sync::Arc;

use crate::access::DBAccess;
use crate::db::DB;
use crate::family::Family;
use crate::options::ReadOptions;
use crate::raw_iterator::DBRawIteratorWithThreadMode;

/// A snapshot of a [`DB`].
pub type Snapshot<'a> = SnapshotWithThreadMode<'a, DB>;

/// All column families as they were at one moment.
///
/// That of a transaction is from when the transaction began, with its writes on top. If it began
/// [without one](crate::OptimisticTransactionOptions::set_snapshot), this reads the present.
pub struct SnapshotWithThreadMode<'a, D: DBAccess> {
    db: &'a D,
    engine: Option<fusekv::Snapshot>,
}

impl<'a, D: DBAccess> SnapshotWithThreadMode<'a, D> {
    /// Takes a snapshot of `db`.
    pub fn new(db: &'a D) -> Self {
        Self { db, engine: db.view().snapshot() }
    }

    /// The sequence number of the last write that it sees.
    pub fn sequence_number(&self) -> u64 {
        self.engine.clone().unwrap_or_else(|| self.db.view().present()).sequence()
    }

    point_reads!(ReadOptions, ReadOptions::DEFAULT);
    iterators!('a, D);

    fn reading(&self, mut options: ReadOptions) -> (&'a D, ReadOptions) {
        options.set_snapshot(self);
        (self.db, options)
    }

    fn scanning(
        &self,
        family: Option<&Arc<Family>>,
        options: ReadOptions,
    ) -> DBRawIteratorWithThreadMode<'a, D> {
        DBRawIteratorWithThreadMode::new(self.db, family, self.reading(options).1)
    }
}

impl ReadOptions {
    /// Reads the database as it was at `snapshot`. These options keep that moment until they are dropped.
    pub fn set_snapshot<D: DBAccess>(&mut self, snapshot: &SnapshotWithThreadMode<'_, D>) {
        self.snapshot.clone_from(&snapshot.engine);
    }
}

impl<D: DBAccess> fmt::Debug for SnapshotWithThreadMode<'_, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Snapshot").field(&self.engine).finish()
    }
}
