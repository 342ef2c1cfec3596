//! What a transaction depends on, and the check that none of it has changed.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::entry::Sequence;
use crate::error::{Error, Result};
use crate::key::KeyRange;
use crate::read::{Coverage, ReadView, first_change_in};
use crate::versions::tree::Tree;

/// Keys and scans, each with its keyspace.
#[derive(Default)]
pub(super) struct ReadSet(Mutex<Vec<(Arc<Tree>, Read)>>);

enum Read {
    Key(KeyRange),
    Scan(Coverage),
}

impl ReadSet {
    pub(super) fn add_key(&self, tree: &Arc<Tree>, key: &[u8]) {
        self.0.lock().push((tree.clone(), Read::Key(KeyRange::only(key))));
    }

    /// For a scan to keep up to date.
    pub(super) fn add_scan(&self, tree: &Arc<Tree>) -> Coverage {
        let coverage = Coverage::default();
        self.0.lock().push((tree.clone(), Read::Scan(coverage.clone())));
        coverage
    }

    /// The caller holds the write lock, and a snapshot at `since`.
    pub(super) fn check(&self, since: Sequence) -> Result<()> {
        self.0.lock().iter().try_for_each(|(tree, read)| match read {
            Read::Key(keys) => check_unchanged(tree, keys, since),
            Read::Scan(coverage) => {
                coverage.lock().iter().try_for_each(|keys| check_unchanged(tree, keys, since))
            }
        })
    }
}

/// The caller holds the write lock, and a snapshot at `since`.
pub(super) fn check_unchanged(tree: &Tree, keys: &KeyRange, since: Sequence) -> Result<()> {
    let current = tree.current();
    current.check_open()?;
    match first_change_in(&ReadView::internal(tree, &current, Sequence::MAX), keys, since)? {
        Some(key) => Err(Error::Conflict { keyspace: tree.name().to_owned(), key: key.into() }),
        None => Ok(()),
    }
}
