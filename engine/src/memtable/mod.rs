//! The memtable: recent writes, sorted, in memory.

mod cursor;
mod skiplist;
mod table;

use std::sync::atomic;

pub(crate) use cursor::MemtableCursor;
pub(crate) use table::Memtable;
