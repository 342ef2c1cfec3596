//! Prefix extractors.

use crate::c_str::CStrLike;

/// Says which keys share a prefix, for iterators that keep to one.
///
/// The engine never sees it, so it need not return a real prefix, and it never hides a key from a get.
#[derive(Debug, Clone)]
pub struct SliceTransform(Transform);

#[derive(Debug, Clone, Copy)]
pub(crate) enum Transform {
    Fixed(usize),
    Custom { transform: fn(&[u8]) -> &[u8], in_domain: Option<fn(&[u8]) -> bool> },
}

impl SliceTransform {
    /// `transform_fn` gives the prefix of each key that `in_domain_fn` accepts, or of every key.
    pub fn create(
        _name: impl CStrLike,
        transform_fn: fn(&[u8]) -> &[u8],
        in_domain_fn: Option<fn(&[u8]) -> bool>,
    ) -> Self {
        Self(Transform::Custom { transform: transform_fn, in_domain: in_domain_fn })
    }

    /// The first `len` bytes. A shorter key has no prefix.
    pub fn create_fixed_prefix(len: usize) -> Self {
        Self(Transform::Fixed(len))
    }

    /// The whole key.
    pub fn create_noop() -> Self {
        Self(Transform::Custom { transform: |key| key, in_domain: None })
    }

    pub(crate) fn into_inner(self) -> Transform {
        self.0
    }
}

impl Transform {
    #[inline]
    pub(crate) fn prefix_of(self, key: &[u8]) -> Option<&[u8]> {
        match self {
            Self::Fixed(len) => key.get(..len),
            Self::Custom { transform, in_domain } => {
                in_domain.is_none_or(|accepts| accepts(key)).then(|| transform(key))
            }
        }
    }
}
