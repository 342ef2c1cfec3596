//! What a transaction depends on, and the check that none of it has changed.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::clock::{Millis, NEVER};
use crate::entry::Sequence;
use crate::error::{Error, Result};
use crate::key::KeyRange;
use crate::read::{Coverage, Covered, ReadView, first_change_in, versions_of};
use crate::versions::tree::Tree;

/// Keys and scans, each with its keyspace.
#[derive(Default)]
pub(super) struct ReadSet(Mutex<Vec<(Arc<Tree>, Read)>>);

enum Read {
    /// With the time at which its value expires.
    Key(KeyRange, Result<Option<Millis>>),
    Scan(Coverage),
}

impl ReadSet {
    pub(super) fn add_key(&self, tree: &Arc<Tree>, view: &ReadView<'_>, key: &[u8]) {
        let expires_at = match view.current.has_expiring() {
            true => versions_of(view, key).map(|versions| versions.expires_at(view.now)),
            false => Ok(None),
        };
        self.0.lock().push((tree.clone(), Read::Key(KeyRange::only(key), expires_at)));
    }

    /// For a scan to keep up to date.
    pub(super) fn add_scan(&self, tree: &Arc<Tree>) -> Coverage {
        let coverage = Coverage::default();
        self.0.lock().push((tree.clone(), Read::Scan(coverage.clone())));
        coverage
    }

    /// The caller holds the write lock, and a snapshot at `since`. `now` gives the commit's time.
    pub(super) fn check(&self, since: Sequence, mut now: impl FnMut() -> Millis) -> Result<()> {
        let mut check = |tree: &Tree, keys: &KeyRange, expires_at: Option<Millis>| match expires_at
            .is_some_and(|at| at != NEVER && at <= now())
        {
            true => Err(conflict(tree, keys.start.clone())),
            false => check_unchanged(tree, keys, since),
        };
        self.0.lock().iter().try_for_each(|(tree, read)| match read {
            Read::Key(keys, expires_at) => check(tree, keys, expires_at.clone()?),
            Read::Scan(coverage) => {
                let Covered { keys, expires_at } = &*coverage.lock();
                keys.iter().try_for_each(|keys| check(tree, keys, *expires_at))
            }
        })
    }
}

fn conflict(tree: &Tree, key: Vec<u8>) -> Error {
    Error::Conflict { keyspace: tree.name().to_owned(), key: key.into() }
}

/// The caller holds the write lock, and a snapshot at `since`.
pub(super) fn check_unchanged(tree: &Tree, keys: &KeyRange, since: Sequence) -> Result<()> {
    let current = tree.current();
    current.check_open()?;
    match first_change_in(&ReadView::internal(tree, &current, Sequence::MAX), keys, since)? {
        Some(key) => Err(conflict(tree, key)),
        None => Ok(()),
    }
}
