//! What a trace is made of.

/// One step of a workload.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Operation {
    /// RocksDB's number for the column family. The default one is 0, as is everything in text.
    pub column_family: u32,
    /// What is done there.
    pub action: Action,
}

impl Operation {
    /// `action` in the column family of this number.
    pub fn new(column_family: u32, action: Action) -> Self {
        Self { column_family, action }
    }
}

/// A read or a write. Values are not kept, only their sizes in bytes where the trace has them.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// Reads one key.
    Get {
        /// The key.
        key: Vec<u8>,
        /// The size of its value.
        value_size: Option<u32>,
    },
    /// Reads several keys at once. One that spans column families comes as several.
    MultiGet {
        /// The keys, in the caller's order.
        keys: Vec<Vec<u8>>,
    },
    /// Sets a key's value.
    Put {
        /// The key.
        key: Vec<u8>,
        /// The size of the value.
        value_size: Option<u32>,
    },
    /// Combines an operand with a key's value.
    Merge {
        /// The key.
        key: Vec<u8>,
        /// The size of the operand.
        value_size: Option<u32>,
    },
    /// Deletes one key.
    Delete {
        /// The key.
        key: Vec<u8>,
    },
    /// Deletes the keys in `start..end`.
    DeleteRange {
        /// The first key of the range.
        start: Vec<u8>,
        /// The first key past it.
        end: Vec<u8>,
    },
    /// Places an iterator. No trace says how far it went from there.
    Seek {
        /// The iterator stops at the first key at or after this one.
        key: Vec<u8>,
        /// It stops at the last key at or before `key` instead: RocksDB's `SeekForPrev`.
        reverse: bool,
        /// The first key that the iterator may see.
        lower_bound: Option<Vec<u8>>,
        /// The first key past those that it may see.
        upper_bound: Option<Vec<u8>>,
    },
}
