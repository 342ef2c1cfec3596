//! Lets a user drop or change entries as compaction rewrites them.

use std::fmt::Debug;
use std::sync::Arc;

/// Decides the fate of the values that a compaction rewrites.
///
/// It sees the newest value of each key among the compaction's inputs, which may be one that a later
/// write has replaced. It sees no tombstone, no expired value and no merge operand, but it does see
/// the value that operands fold into. Flushes, and compactions that only move a table, do not call
/// it. [`Keyspace::compact`](crate::Keyspace::compact) shows it every value, but for a key whose operands
/// a snapshot keeps from being folded.
///
/// **Snapshots do not hold it back**: a snapshot or transaction that sees that value sees the
/// decision too, from when the compaction ends. An iterator that is already open does not. A
/// decision is no write, so it makes no transaction conflict.
///
/// Several compactions may call it at once. It must not write to the store. If it panics, the value
/// is kept, and the panic is counted in [`Stats::background_errors`](crate::Stats::background_errors).
pub trait CompactionFilter: Debug + Send + Sync {
    /// What becomes of `value`.
    fn decide(&self, context: &CompactionContext, key: &[u8], value: &[u8]) -> Decision;

    /// Called as each compaction begins. A filter that it returns takes this one's place for that
    /// compaction, and is then dropped. If it panics, that compaction keeps every value.
    fn for_compaction(&self, _context: &CompactionContext) -> Option<Arc<dyn CompactionFilter>> {
        None
    }
}

/// What kind of compaction is about to call a [`CompactionFilter`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CompactionContext {
    /// It is a step of [`compact`](crate::Keyspace::compact) or
    /// [`compact_range`](crate::Keyspace::compact_range).
    pub is_manual: bool,
    /// It reads every table of the keyspace.
    pub is_full: bool,
    /// The first level that it reads, from 0 to 6.
    pub input_level: usize,
    /// The level that it writes.
    pub output_level: usize,
}

/// What a [`CompactionFilter`] does with a value.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decision {
    /// Leaves it as it is.
    Keep,
    /// Deletes the key. No older value comes back.
    Drop,
    /// Replaces the value, and keeps its expiry. A value over the limit changes nothing.
    Change(Vec<u8>),
}
