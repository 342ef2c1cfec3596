//! The options of a read.

use std::ops::{Range, RangeFrom, RangeFull, RangeTo};
use std::panic::{RefUnwindSafe, UnwindSafe};

/// What a read sees.
#[derive(Debug)]
pub struct ReadOptions {
    pub(crate) snapshot: Option<fusekv::Snapshot>,
    pub(crate) fill_cache: bool,
    pub(crate) lower_bound: Option<Vec<u8>>,
    pub(crate) upper_bound: Option<Vec<u8>>,
    pub(crate) prefix_same_as_start: bool,
    pub(crate) tailing: bool,
}

// A snapshot never changes.
impl UnwindSafe for ReadOptions {}
impl RefUnwindSafe for ReadOptions {}

impl Default for ReadOptions {
    fn default() -> Self {
        Self::DEFAULT
    }
}

impl ReadOptions {
    pub(crate) const DEFAULT: Self = Self {
        snapshot: None,
        fill_cache: true,
        lower_bound: None,
        upper_bound: None,
        prefix_same_as_start: false,
        tailing: false,
    };

    /// `false` caches no data and evicts nothing, which suits a long scan.
    pub fn fill_cache(&mut self, v: bool) {
        self.fill_cache = v;
    }

    /// Keeps an iterator to `key` and above.
    pub fn set_iterate_lower_bound<K: Into<Vec<u8>>>(&mut self, key: K) {
        self.lower_bound = Some(key.into());
    }

    /// Keeps an iterator below `key`.
    pub fn set_iterate_upper_bound<K: Into<Vec<u8>>>(&mut self, key: K) {
        self.upper_bound = Some(key.into());
    }

    /// Sets or removes both bounds.
    pub fn set_iterate_range(&mut self, range: impl IterateBounds) {
        (self.lower_bound, self.upper_bound) = range.into_bounds();
    }

    /// Ends an iterator at the first key whose [prefix](crate::Options::set_prefix_extractor) is not
    /// that of the key that it sought.
    pub fn set_prefix_same_as_start(&mut self, v: bool) {
        self.prefix_same_as_start = v;
    }

    /// Lets an iterator see the writes that come after it was made. It then only goes forwards.
    pub fn set_tailing(&mut self, v: bool) {
        self.tailing = v;
    }

    pub(crate) fn within_prefix() -> Self {
        Self { prefix_same_as_start: true, ..Self::DEFAULT }
    }

    #[inline]
    pub(crate) fn for_engine(&self) -> fusekv::ReadOptions {
        let options = fusekv::ReadOptions::default().fill_cache(self.fill_cache);
        match &self.snapshot {
            Some(snapshot) => options.snapshot(snapshot),
            None => options,
        }
    }
}

/// A range of keys that includes its start and not its end.
pub trait IterateBounds {
    /// The start and the end, where it has them.
    fn into_bounds(self) -> (Option<Vec<u8>>, Option<Vec<u8>>);
}

impl IterateBounds for RangeFull {
    fn into_bounds(self) -> (Option<Vec<u8>>, Option<Vec<u8>>) {
        Default::default()
    }
}

impl<K: Into<Vec<u8>>> IterateBounds for Range<K> {
    fn into_bounds(self) -> (Option<Vec<u8>>, Option<Vec<u8>>) {
        [self.start, self.end].map(|key| Some(key.into())).into()
    }
}

impl<K: Into<Vec<u8>>> IterateBounds for RangeFrom<K> {
    fn into_bounds(self) -> (Option<Vec<u8>>, Option<Vec<u8>>) {
        (Some(self.start.into()), None)
    }
}

impl<K: Into<Vec<u8>>> IterateBounds for RangeTo<K> {
    fn into_bounds(self) -> (Option<Vec<u8>>, Option<Vec<u8>>) {
        (None, Some(self.end.into()))
    }
}

/// The keys that start with these bytes.
#[derive(Debug, Clone, Copy)]
pub struct PrefixRange<K>(pub K);

impl<K: Into<Vec<u8>>> IterateBounds for PrefixRange<K> {
    fn into_bounds(self) -> (Option<Vec<u8>>, Option<Vec<u8>>) {
        let prefix: Vec<u8> = self.0.into();
        let raised = prefix.iter().rposition(|&byte| byte < u8::MAX);
        let end = raised.map(|at| [&prefix[..at], &[prefix[at] + 1]].concat());
        (Some(prefix).filter(|prefix| !prefix.is_empty()), end)
    }
}
