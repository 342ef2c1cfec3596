//! The keys that a scan covers.

use std::borrow::Cow;
use std::ops::Bound;

/// A range of keys in bytewise order, prepared once for any number of [`ScanFilter`]s.
///
/// [`ScanFilter`]: crate::ScanFilter
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ScanRange<'a> {
    pub(super) start: Cow<'a, [u8]>,
    /// The first key after the range.
    pub(super) end: Option<Cow<'a, [u8]>>,
    shared_len: usize,
}

impl<'a> ScanRange<'a> {
    /// The keys between two bounds.
    pub fn new(lower: Bound<&'a [u8]>, upper: Bound<&'a [u8]>) -> Self {
        let after = |key: &[u8]| Cow::Owned([key, &[0]].concat());
        let start = match lower {
            Bound::Included(key) => key.into(),
            Bound::Excluded(key) => after(key),
            Bound::Unbounded => Cow::default(),
        };
        let end = match upper {
            Bound::Included(key) => Some(after(key)),
            Bound::Excluded(key) => Some(key.into()),
            Bound::Unbounded => None,
        };
        Self::half_open(start, end)
    }

    /// The keys that start with `prefix`.
    pub fn prefix(prefix: &'a [u8]) -> Self {
        let end = prefix.iter().rposition(|&byte| byte != u8::MAX);
        let end = end.map(|last| [&prefix[..last], &[prefix[last] + 1]].concat().into());
        Self::half_open(prefix.into(), end)
    }

    fn half_open(start: Cow<'a, [u8]>, end: Option<Cow<'a, [u8]>>) -> Self {
        let with_ffs = |len| len + start[len..].iter().take_while(|&&byte| byte == u8::MAX).count();
        let shared_len = match &end {
            None => with_ffs(0),
            Some(end) => {
                let same = start.iter().zip(&**end).take_while(|(a, b)| a == b).count();
                match (&start[same..], &end[same..]) {
                    // As in `ab..ac`: the end is the first key that does not start with `ab`.
                    ([low, ..], [high]) if low.checked_add(1) == Some(*high) => with_ffs(same + 1),
                    _ => same,
                }
            }
        };
        Self { start, end, shared_len }
    }

    /// What every key in the range starts with.
    pub fn common_prefix(&self) -> &[u8] {
        &self.start[..self.shared_len]
    }

    /// Whether the range holds any key from `first` to `last`, both included.
    pub fn overlaps(&self, first: &[u8], last: &[u8]) -> bool {
        let least = first.max(&self.start);
        least <= last && self.end.as_deref().is_none_or(|end| least < end)
    }

    /// A copy that does not borrow its bounds.
    pub fn into_owned(self) -> ScanRange<'static> {
        let own = |key: Cow<'a, [u8]>| Cow::Owned(key.into_owned());
        ScanRange { start: own(self.start), end: self.end.map(own), shared_len: self.shared_len }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.end.as_ref().is_some_and(|end| *end <= self.start)
    }
}
