//! A fuse filter over borrowed bytes, and over its own.

use std::fmt;

use super::format::Stored;
use super::narrow;
use super::place::FuseKind;
use super::query::Reader;
use crate::cpu::Cpu;
use crate::{Filter, FilterError, HashedKey};

/// A fuse filter queried in place, from bytes at any alignment.
#[derive(Clone, Copy)]
pub struct FuseView<'a>(Reader<&'a [u8]>);

impl<'a> FuseView<'a> {
    /// Opens what a [`FuseBuilder`](crate::FuseBuilder) returned, in constant time and with no
    /// allocation. Keys of a shard whose bounds are impossible are answered "maybe".
    ///
    /// The bytes hold no checksum of the slots: whoever stores them must keep one.
    ///
    /// # Errors
    /// If the header is damaged or from a newer release, or the length differs from the header's.
    #[inline]
    pub fn open(bytes: &'a [u8]) -> Result<Self, FilterError> {
        Ok(Self(Reader::new(Stored::open(bytes)?, Cpu::best())))
    }

    /// Returns `false` only if `hash` was not added.
    #[inline]
    pub fn contains_hash(&self, hash: u64) -> bool {
        self.0.contains_inline(hash)
    }

    /// Answers `hashes[i]` in `answers[i]`, as far as the shorter slice reaches.
    pub fn contains_hashes(&self, hashes: &[u64], answers: &mut [bool]) {
        self.0.contains_all(hashes, answers);
    }

    /// The layout of the slots.
    pub fn kind(&self) -> FuseKind {
        self.0.stored().shape().kind
    }

    /// The number of distinct hashes that were added.
    pub fn keys(&self) -> usize {
        self.0.stored().shape().keys as usize
    }

    /// The mean number of bits in a slot.
    pub fn width(&self) -> f64 {
        let shape = self.0.stored().shape();
        f64::from(shape.width) + f64::from(shape.wide_slots) / f64::from(shape.slots.max(1))
    }

    /// The best copy of at most `max_bytes`, as [`Filter::narrowed`] but with its bytes at hand.
    /// `None` if not even the headers fit, or the shard bounds are damaged.
    pub fn to_narrowed(&self, max_bytes: usize) -> Option<FuseFilter> {
        FuseFilter::open(narrow::narrowed(*self.0.stored(), max_bytes)?).ok()
    }
}

impl Filter for FuseView<'_> {
    #[inline]
    fn may_contain(&self, key: HashedKey<'_>) -> bool {
        self.0.contains(key.hash())
    }

    fn may_contain_batch(&self, keys: &[HashedKey<'_>], answers: &mut [bool]) {
        self.0.contains_all(keys, answers);
    }

    fn prefetch(&self, key: HashedKey<'_>) {
        self.0.prefetch(key.hash());
    }

    fn memory_bytes(&self) -> usize {
        self.0.stored().bytes().len()
    }

    fn false_positive_rate(&self) -> Option<f64> {
        Some(self.0.stored().shape().false_positive_rate(self.0.stored().bounds()))
    }

    fn narrowed(&self, max_bytes: usize) -> Option<Box<dyn Filter>> {
        Some(Box::new(self.to_narrowed(max_bytes)?))
    }
}

impl fmt::Debug for FuseView<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FuseView")
            .field("kind", &self.kind())
            .field("keys", &self.keys())
            .field("slots", &self.0.stored().shape().slots)
            .field("width", &self.width())
            .finish()
    }
}

/// A fuse filter that owns its bytes.
#[derive(Clone)]
pub struct FuseFilter(Reader<Box<[u8]>>);

impl FuseFilter {
    /// Opens what a [`FuseBuilder`](crate::FuseBuilder) returned, and frees any spare capacity.
    ///
    /// # Errors
    /// As [`FuseView::open`], and if the bounds of any shard are impossible.
    pub fn open(bytes: Vec<u8>) -> Result<Self, FilterError> {
        let stored = Stored::open(bytes.into_boxed_slice())?;
        stored.check_bounds()?;
        Ok(Self(Reader::new(stored, Cpu::best())))
    }

    /// The bytes to store.
    pub fn as_bytes(&self) -> &[u8] {
        self.0.stored().bytes()
    }

    /// The filter as a view, which answers hashes and describes itself.
    #[inline]
    pub fn view(&self) -> FuseView<'_> {
        FuseView(self.0.borrowed())
    }
}

impl Filter for FuseFilter {
    #[inline]
    fn may_contain(&self, key: HashedKey<'_>) -> bool {
        self.0.contains(key.hash())
    }

    fn may_contain_batch(&self, keys: &[HashedKey<'_>], answers: &mut [bool]) {
        self.0.contains_all(keys, answers);
    }

    fn prefetch(&self, key: HashedKey<'_>) {
        self.0.prefetch(key.hash());
    }

    fn memory_bytes(&self) -> usize {
        self.view().memory_bytes()
    }

    fn false_positive_rate(&self) -> Option<f64> {
        self.view().false_positive_rate()
    }

    fn narrowed(&self, max_bytes: usize) -> Option<Box<dyn Filter>> {
        self.view().narrowed(max_bytes)
    }
}

impl fmt::Debug for FuseFilter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("FuseFilter").field(&self.view()).finish()
    }
}
