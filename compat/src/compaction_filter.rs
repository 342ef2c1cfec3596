//! Compaction filters, which drop or change values as compaction rewrites them.

use std::ffi::CStr;

/// What a filter does with a value.
#[derive(Debug)]
pub enum Decision {
    /// Leaves it.
    Keep,
    /// Deletes its key.
    Remove,
    /// Replaces it.
    Change(&'static [u8]),
}

/// The filter of one compaction, from a [factory](crate::compaction_filter_factory).
pub trait CompactionFilter {
    /// Decides on the newest value of `key` in the compaction, which reads from `level`.
    fn filter(&mut self, level: u32, key: &[u8], value: &[u8]) -> Decision;

    /// A name for logs.
    fn name(&self) -> &CStr;
}

/// A filter for all compactions, with the arguments of [`CompactionFilter::filter`]. One thread
/// calls it at a time.
pub trait CompactionFilterFn: FnMut(u32, &[u8], &[u8]) -> Decision {}

impl<F> CompactionFilterFn for F where F: FnMut(u32, &[u8], &[u8]) -> Decision + Send + 'static {}
