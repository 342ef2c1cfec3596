//! A new compaction filter for each compaction.

use std::ffi::CStr;

use crate::compaction_filter::CompactionFilter;

/// Makes the filter of each compaction. One thread calls it at a time.
pub trait CompactionFilterFactory {
    /// What it makes.
    type Filter: CompactionFilter;

    /// The filter for a compaction that is about to start. It is dropped when that has been written.
    fn create(&mut self, context: CompactionFilterContext) -> Self::Filter;

    /// A name for logs.
    fn name(&self) -> &CStr;
}

/// What kind of compaction a filter is for.
#[derive(Debug)]
pub struct CompactionFilterContext {
    /// It reads every table of the column family.
    pub is_full_compaction: bool,
    /// It is a step of `compact_range`.
    pub is_manual_compaction: bool,
}
