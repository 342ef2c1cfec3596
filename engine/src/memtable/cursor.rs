//! A position among the entries of a memtable that one reader sees.

use std::sync::{Arc, OnceLock};

use super::search::NewerSearch;
use super::skiplist::Node;
use super::table::Memtable;
use crate::entry::{Sequence, Trailer};

/// A longer value is copied only if it is asked for.
const EAGER_VALUE_BYTES: usize = 256;
/// After this many versions that are too new, a search is cheaper than more steps.
const STEPS_BEFORE_SEEKING: usize = 8;

/// Each move returns whether it ended on an entry.
pub(crate) struct MemtableCursor {
    memtable: Arc<Memtable>,
    read_at: Sequence,
    node: Option<Node>,
    key: Vec<u8>,
    trailer: Trailer,
    value: Vec<u8>,
    /// `Some` while the value is long.
    long_value: Option<OnceLock<Vec<u8>>>,
}

impl MemtableCursor {
    /// It passes over the entries after `read_at`.
    pub(crate) fn new(memtable: Arc<Memtable>, read_at: Sequence) -> Self {
        let (key, trailer, value) = Default::default();
        Self { memtable, read_at, node: None, key, trailer, value, long_value: None }
    }

    #[inline]
    pub(crate) fn key(&self) -> &[u8] {
        &self.key
    }

    #[inline]
    pub(crate) fn trailer(&self) -> Trailer {
        self.trailer
    }

    #[inline]
    pub(crate) fn value(&self) -> &[u8] {
        let Some((long_value, node)) = self.long_value.as_ref().zip(self.node) else {
            return &self.value;
        };
        long_value.get_or_init(|| {
            let mut value = Vec::new();
            self.memtable.list().copy_value(node, &mut value);
            value
        })
    }

    pub(crate) fn seek(&mut self, key: &[u8]) -> bool {
        self.land_forwards(self.memtable.list().seek_version(key, self.read_at))
    }

    pub(crate) fn seek_before(&mut self, key: Option<&[u8]>) -> bool {
        self.land_backwards(self.memtable.list().seek_before(key))
    }

    /// As a seek to `start`, passing the entries before `end` that are no newer than `sequence`.
    pub(crate) fn seek_newer(
        &mut self,
        start: &[u8],
        end: Option<&[u8]>,
        sequence: Sequence,
    ) -> bool {
        self.land_forwards(NewerSearch::new(self.memtable.list(), start, end, sequence).first())
    }

    /// As a seek before `end`, passing the entries from `start` on that are no newer than `sequence`.
    pub(crate) fn seek_newer_before(
        &mut self,
        start: &[u8],
        end: Option<&[u8]>,
        sequence: Sequence,
    ) -> bool {
        self.land_backwards(NewerSearch::new(self.memtable.list(), start, end, sequence).last())
    }

    #[inline]
    pub(crate) fn advance(&mut self) -> bool {
        self.land_forwards(self.node.and_then(|node| self.memtable.list().next(node)))
    }

    pub(crate) fn retreat(&mut self) -> bool {
        self.land_backwards(
            self.node.and_then(|node| self.memtable.list().previous(node, &self.key)),
        )
    }

    #[inline]
    fn land_forwards(&mut self, mut node: Option<Node>) -> bool {
        let (list, mut steps) = (self.memtable.list(), 0);
        while let Some(unseen) = node.filter(|&node| list.trailer(node).sequence() > self.read_at) {
            steps += 1;
            node = if steps % STEPS_BEFORE_SEEKING == 0 {
                list.copy_key(unseen, &mut self.key);
                list.seek_version(&self.key, self.read_at)
            } else {
                list.next(unseen)
            };
        }
        self.land(node)
    }

    /// The versions before one that is too new are newer still.
    fn land_backwards(&mut self, mut node: Option<Node>) -> bool {
        let list = self.memtable.list();
        while let Some(unseen) = node.filter(|&node| list.trailer(node).sequence() > self.read_at) {
            list.copy_key(unseen, &mut self.key);
            node = list.seek_before(Some(&self.key));
        }
        self.land(node)
    }

    #[inline]
    fn land(&mut self, node: Option<Node>) -> bool {
        self.node = node;
        let Some(node) = node else { return false };
        let list = self.memtable.list();
        self.trailer = list.trailer(node);
        list.copy_key(node, &mut self.key);
        self.long_value = (list.value_len(node) > EAGER_VALUE_BYTES).then(OnceLock::new);
        if self.long_value.is_none() {
            list.copy_value(node, &mut self.value);
        }
        true
    }
}
