//! What one read sees.

use std::sync::Arc;

use super::resolve::Resolver;
use crate::counters::Counters;
use crate::entry::Sequence;
use crate::table::file::CacheUse;
use crate::versions::scan_sampler::ScanSampler;
use crate::versions::super_version::SuperVersion;

/// One keyspace at one moment.
pub(crate) struct ReadView<'a> {
    pub(crate) current: &'a SuperVersion,
    pub(crate) read_at: Sequence,
    pub(crate) cache_use: CacheUse,
    pub(crate) counters: &'a Arc<Counters>,
    pub(crate) sampler: &'a Arc<ScanSampler>,
}

impl<'a> ReadView<'a> {
    #[inline]
    pub(super) fn resolver(&self) -> Resolver<&'a SuperVersion> {
        Resolver::new(self.current, self.read_at)
    }
}
