//! The filter of one table, and its builder. SlateDB lets neither fail, so whatever goes wrong
//! yields a filter that answers "maybe".

use std::sync::Arc;

use fusekv_filter::{FilterError, FilterSize, FuseBuilder, FuseFilter, FuseKind, hash_key};
use slatedb::bytes::BufMut;
use slatedb::{Filter, FilterBuilder, FilterQuery, FilterTarget, RowEntry};

use crate::terms::{PrefixTooLong, Terms};

pub(crate) struct TableFilterBuilder {
    terms: Terms,
    /// An error once a term could not be added: a filter of the others would lose keys.
    fuse: Result<FuseBuilder, FilterError>,
    last_key: Option<u64>,
    last_prefix: Option<u64>,
}

impl TableFilterBuilder {
    pub(crate) fn new(terms: Terms, kind: FuseKind, bits_per_key: f64) -> Self {
        Self {
            terms,
            fuse: FuseBuilder::new(kind, FilterSize::BitsPerKey(bits_per_key)),
            last_key: None,
            last_prefix: None,
        }
    }
}

/// Keys arrive in order, so this drops the versions of a key and the repeats of a prefix.
fn add_unless_last(fuse: &mut FuseBuilder, last: &mut Option<u64>, term: &[u8]) {
    let hash = hash_key(term);
    if last.replace(hash) != Some(hash) {
        fuse.add_hash(hash);
    }
}

impl FilterBuilder for TableFilterBuilder {
    /// Tombstones and merge operands count like values: skipping one would revive an older value.
    fn add_entry(&mut self, entry: &RowEntry) {
        let Ok(fuse) = &mut self.fuse else { return };
        if self.terms.whole_keys {
            add_unless_last(fuse, &mut self.last_key, &entry.key);
        }
        match self.terms.prefix(&FilterTarget::Point(entry.key.clone())) {
            Ok(Some(prefix)) => add_unless_last(fuse, &mut self.last_prefix, prefix),
            Ok(None) => {}
            Err(PrefixTooLong) => {
                let reason = "the prefix extractor returned a length past the end of a key";
                self.fuse = Err(FilterError::Build(reason.to_owned()));
            }
        }
    }

    fn build(&mut self) -> Arc<dyn Filter> {
        (self.last_key, self.last_prefix) = (None, None);
        let bytes = match &mut self.fuse {
            Ok(fuse) => fuse.finish(),
            Err(error) => Err(error.clone()),
        };
        TableFilter::shared(self.terms.clone(), bytes.and_then(FuseFilter::open))
    }
}

#[derive(Clone)]
pub(crate) struct TableFilter {
    terms: Terms,
    /// `None` answers "maybe". It is stored as no bytes, which do not parse either.
    fuse: Option<Arc<FuseFilter>>,
}

impl TableFilter {
    pub(crate) fn shared(terms: Terms, fuse: Result<FuseFilter, FilterError>) -> Arc<dyn Filter> {
        let fuse = fuse
            .inspect_err(|error| tracing::warn!(%error, "a table has no usable fuse filter"))
            .ok()
            .map(Arc::new);
        Arc::new(Self { terms, fuse })
    }

    fn bytes(&self) -> &[u8] {
        self.fuse.as_ref().map_or(&[], |fuse| fuse.as_bytes())
    }
}

impl Filter for TableFilter {
    fn might_match(&self, query: &FilterQuery) -> bool {
        match (&self.fuse, self.terms.required_for(&query.target)) {
            (Some(fuse), Some(term)) => fuse.view().contains_hash(hash_key(term)),
            _ => true,
        }
    }

    fn encode(&self, writer: &mut dyn BufMut) {
        writer.put_slice(self.bytes());
    }

    fn size(&self) -> usize {
        self.bytes().len()
    }

    /// The filter owns its bytes, so it pins no larger buffer.
    fn clamp_allocated_size(&self) -> Arc<dyn Filter> {
        Arc::new(self.clone())
    }
}
