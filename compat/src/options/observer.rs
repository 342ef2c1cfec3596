//! Lets a cache, a write buffer manager or statistics report on the databases that were opened with them.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use fusekv::{Db, Stats};
use parking_lot::Mutex;

use crate::statistics::Counts;

#[derive(Debug, Clone, Default)]
pub(crate) struct Observer(Arc<Mutex<Observed>>);

// The program's code never runs under the lock.
impl UnwindSafe for Observer {}
impl RefUnwindSafe for Observer {}

#[derive(Debug, Default)]
struct Observed {
    open: Vec<Db>,
    /// Counters never fall, so those of closed databases stay.
    closed: Counts,
}

impl Observer {
    pub(crate) fn attach(&self, db: &Db) {
        self.0.lock().open.push(db.clone());
    }

    pub(crate) fn detach(&self, db: &Db) {
        let observed = &mut *self.0.lock();
        observed.open.retain(|open| open.default_keyspace() != db.default_keyspace());
        observed.closed = observed.closed.plus(&db.stats());
    }

    pub(super) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Over the databases that are open.
    pub(super) fn sum(&self, part: impl Fn(&Stats) -> usize) -> usize {
        self.0.lock().open.iter().map(|db| part(&db.stats())).sum()
    }

    pub(super) fn counts(&self) -> Counts {
        let observed = self.0.lock();
        observed.open.iter().fold(observed.closed, |counts, db| counts.plus(&db.stats()))
    }
}
