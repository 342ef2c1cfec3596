//! The ways to write a range of keys.

use std::ops::{Bound, Range, RangeFrom, RangeFull, RangeInclusive, RangeTo, RangeToInclusive};

/// A range of keys: any of Rust's range expressions, or a pair of [`Bound`]s, over anything that
/// is bytes. Unlike `RangeBounds`, it never needs a type annotation.
///
/// ```
/// use fusekv::KeyBounds;
/// use std::ops::Bound::{Excluded, Included, Unbounded};
///
/// let (a, m) = (String::from("a"), String::from("m"));
/// assert_eq!((&a..&m).key_bounds(), (Included(&b"a"[..]), Excluded(&b"m"[..])));
/// assert_eq!((..).key_bounds(), (Unbounded, Unbounded));
/// ```
pub trait KeyBounds {
    /// The lower bound and the upper.
    fn key_bounds(&self) -> (Bound<&[u8]>, Bound<&[u8]>);
}

impl KeyBounds for RangeFull {
    fn key_bounds(&self) -> (Bound<&[u8]>, Bound<&[u8]>) {
        (Bound::Unbounded, Bound::Unbounded)
    }
}

macro_rules! key_bounds_for {
    ($($range:ty),*) => {$(
        impl<K: AsRef<[u8]>> KeyBounds for $range {
            fn key_bounds(&self) -> (Bound<&[u8]>, Bound<&[u8]>) {
                use std::ops::RangeBounds;
                (self.start_bound().map(K::as_ref), self.end_bound().map(K::as_ref))
            }
        }
    )*};
}

key_bounds_for!(Range<K>, RangeInclusive<K>, RangeFrom<K>, RangeTo<K>, RangeToInclusive<K>);
key_bounds_for!((Bound<K>, Bound<K>));
