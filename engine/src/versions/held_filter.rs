//! What is in memory of one filter.

use std::sync::Arc;

use fusekv_filter::Filter;

use crate::table::FilterState;

#[derive(Clone, Default)]
pub(crate) struct HeldFilter {
    pub(crate) filter: Option<Arc<dyn Filter>>,
    pub(crate) state: FilterState,
    pub(crate) bytes: usize,
    /// The room that it was last fitted to. A filter that narrows in steps may have taken less, and
    /// would again.
    pub(crate) offered_bytes: usize,
    pub(crate) false_positive_rate: Option<f64>,
    /// The filter's memory at its stored width, once it has been read.
    pub(crate) full_bytes: Option<usize>,
    /// Reading the filter again would fail again.
    pub(crate) is_unusable: bool,
    /// The installs that add or remove the table. One may begin just before the other ends.
    pub(crate) installs: u8,
}

impl HeldFilter {
    /// Whether the table is joining or leaving its tree. Only that install may change the filter.
    pub(crate) fn is_installing(&self) -> bool {
        self.installs > 0
    }
}
