//! A position in a memtable.

use std::sync::Arc;

use super::skiplist::Node;
use super::table::Memtable;
use crate::entry::Trailer;

/// Each move returns whether it ended on an entry.
pub(crate) struct MemtableCursor {
    memtable: Arc<Memtable>,
    node: Option<Node>,
    key: Vec<u8>,
    trailer: Trailer,
    value: Vec<u8>,
}

impl MemtableCursor {
    pub(crate) fn new(memtable: Arc<Memtable>) -> Self {
        Self {
            memtable,
            node: None,
            key: Vec::new(),
            trailer: Trailer::default(),
            value: Vec::new(),
        }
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
        &self.value
    }

    pub(crate) fn seek(&mut self, key: &[u8]) -> bool {
        self.land(self.memtable.list().seek(key))
    }

    pub(crate) fn seek_before(&mut self, key: Option<&[u8]>) -> bool {
        self.land(self.memtable.list().seek_before(key))
    }

    pub(crate) fn advance(&mut self) -> bool {
        self.land(self.node.and_then(|node| self.memtable.list().next(node)))
    }

    pub(crate) fn retreat(&mut self) -> bool {
        self.land(self.node.and_then(|node| self.memtable.list().previous(node, &self.key)))
    }

    fn land(&mut self, node: Option<Node>) -> bool {
        self.node = node;
        let Some(node) = node else { return false };
        let list = self.memtable.list();
        self.trailer = list.trailer(node);
        list.copy_key(node, &mut self.key);
        list.copy_value(node, &mut self.value);
        true
    }
}
