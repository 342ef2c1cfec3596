//! Keeps the Bloom filters of older tables in use without building new ones.
//!
//! SlateDB reads only the filters of registered policies, and every registered policy writes into
//! every new table. So this one takes the name of the Bloom policy and writes a token filter.

use std::sync::Arc;

use slatedb::{BloomFilterPolicy, Filter, FilterBuilder, FilterPolicy, RowEntry};

/// A valid Bloom filter that passes everything: one probe (a big-endian `u16`) into eight set bits.
/// It must be valid because a stock SlateDB will read it, and takes a filter of no bits to mean
/// that the table holds no key.
const PASS_ALL: [u8; 3] = [0, 1, 0xff];

pub(crate) struct OldBloomPolicy(pub(crate) BloomFilterPolicy);

impl FilterPolicy for OldBloomPolicy {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn builder(&self) -> Box<dyn FilterBuilder> {
        Box::new(TokenBuilder(self.0.decode(&PASS_ALL)))
    }

    fn decode(&self, data: &[u8]) -> Arc<dyn Filter> {
        self.0.decode(data)
    }

    fn estimate_size(&self, _num_keys: usize) -> usize {
        PASS_ALL.len()
    }

    fn supports_prefix_queries(&self) -> bool {
        self.0.supports_prefix_queries()
    }
}

struct TokenBuilder(Arc<dyn Filter>);

impl FilterBuilder for TokenBuilder {
    fn add_entry(&mut self, _entry: &RowEntry) {}

    fn build(&mut self) -> Arc<dyn Filter> {
        Arc::clone(&self.0)
    }
}
