//! The fuse filters as a table's policy.

use super::build::Scratch;
use super::{FilterSize, FuseFilter, FuseKind};
use crate::pool::Pool;
use crate::{BuildContext, Filter, FilterBuilder, FilterError, FilterPolicy, HashedKey};

/// The policies `fuse3`, `fuse4` and `fuse-ring`.
///
/// Between tables, a policy and its clones keep the scratch of up to two builders, 4 MiB each at most.
#[derive(Debug, Clone)]
pub struct FusePolicy {
    kind: FuseKind,
    size: Option<FilterSize>,
    threads: usize,
    pool: Pool<Scratch>,
}

impl FusePolicy {
    /// A policy whose filters take the bits per key that each [`BuildContext`] asks for.
    pub fn new(kind: FuseKind) -> Self {
        Self { kind, size: None, threads: 1, pool: Pool::default() }
    }

    /// Builds every filter at `size`, whatever the context asks for. If `size` is out of range,
    /// [`FilterBuilder::finish`] says so.
    #[must_use]
    pub fn with_size(mut self, size: FilterSize) -> Self {
        self.size = Some(size);
        self
    }

    /// Builds each filter on up to this many threads, as
    /// [`FuseBuilder::with_threads`](crate::FuseBuilder::with_threads) does.
    #[must_use]
    pub fn with_threads(mut self, threads: usize) -> Self {
        self.threads = threads;
        self
    }
}

impl FilterPolicy for FusePolicy {
    fn name(&self) -> &str {
        self.kind.name()
    }

    fn builder(&self, context: &BuildContext) -> Option<Box<dyn FilterBuilder>> {
        let asked = FilterSize::BitsPerKey(context.bits_per_key);
        let size = self.size.or_else(|| asked.check().ok())?;
        let mut scratch = self.pool.take();
        scratch.extra_threads = self.threads.saturating_sub(1);
        Some(Box::new(TableBuilder { kind: self.kind, size, scratch, pool: self.pool.clone() }))
    }

    fn open(&self, bytes: Vec<u8>) -> Result<Box<dyn Filter>, FilterError> {
        Ok(Box::new(FuseFilter::open(bytes)?))
    }

    fn can_narrow(&self) -> bool {
        true
    }
}

/// A builder on scratch that is borrowed from the policy.
struct TableBuilder {
    kind: FuseKind,
    size: FilterSize,
    scratch: Scratch,
    pool: Pool<Scratch>,
}

impl FilterBuilder for TableBuilder {
    fn add(&mut self, key: HashedKey<'_>) {
        self.scratch.hashes.push(key.hash());
    }

    fn finish(mut self: Box<Self>) -> Result<Vec<u8>, FilterError> {
        let bytes = self.scratch.build(self.kind, self.size.check()?);
        let scratch_bytes = self.scratch.memory_bytes();
        self.pool.give_back(self.scratch, scratch_bytes);
        bytes
    }
}
