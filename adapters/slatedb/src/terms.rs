//! What a filter holds for each key, and what a query looks for in it.

use std::fmt;
use std::sync::Arc;

use slatedb::{FilterTarget, PrefixExtractor, PrefixTarget};

/// Part of the format: SlateDB matches a table's filters to policies by name.
const POLICY_NAME: &str = "fusekv.fuse";

/// Whole keys, their prefixes or both.
#[derive(Clone)]
pub(crate) struct Terms {
    pub(crate) whole_keys: bool,
    pub(crate) extractor: Option<Arc<dyn PrefixExtractor>>,
}

/// The extractor broke its contract with a prefix longer than the key.
pub(crate) struct PrefixTooLong;

impl Terms {
    /// Differs whenever the terms do, for a filter asked about other terms would lose keys. The
    /// extractor's name comes last, so that no choice of it can spell another policy's name.
    pub(crate) fn policy_name(&self) -> String {
        let mut name = POLICY_NAME.to_owned();
        if !self.whole_keys {
            name.push_str(":wh=0");
        }
        if let Some(extractor) = &self.extractor {
            name.push_str(":p=");
            name.push_str(extractor.name());
        }
        name
    }

    /// The extracted prefix of `target`, if it has one.
    pub(crate) fn prefix<'a>(
        &self,
        target: &'a FilterTarget,
    ) -> Result<Option<&'a [u8]>, PrefixTooLong> {
        let Some(extractor) = &self.extractor else {
            return Ok(None);
        };
        let (bytes, target) = match target {
            FilterTarget::Point(key) => (key, PrefixTarget::Point(key.clone())),
            FilterTarget::Prefix(prefix) => (prefix, PrefixTarget::Prefix(prefix.clone())),
            FilterTarget::Range { .. } => return Ok(None),
        };
        let len = extractor.prefix_len(&target);
        len.map(|len| bytes.get(..len).ok_or(PrefixTooLong)).transpose()
    }

    /// What the filter must hold if anything matches `target`; `None` if it cannot tell.
    pub(crate) fn required_for<'a>(&self, target: &'a FilterTarget) -> Option<&'a [u8]> {
        match target {
            FilterTarget::Point(key) if self.whole_keys => Some(key),
            _ => self.prefix(target).ok()?,
        }
    }
}

impl fmt::Debug for Terms {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Terms")
            .field("whole_keys", &self.whole_keys)
            .field("extractor", &self.extractor.as_ref().map(|e| e.name()))
            .finish()
    }
}
