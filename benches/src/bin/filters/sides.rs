//! The filters that race, behind one interface. Each loop is compiled for its own filter.

use std::hint::black_box;

use anyhow::{Result, anyhow};
use fusekv_filter::{
    BuildContext, Filter, FilterPolicy, FilterSize, FuseBuilder, FuseFilter, FuseKind, FusePolicy,
    HashedKey,
};
use xorf::{BinaryFuse8, Filter as _};

use crate::ribbon::Ribbon;

pub(crate) const BATCH: usize = 32;
pub(crate) type Key = [u8; 16];

pub(crate) trait Side<K> {
    /// Replaces the filter with one of `keys`.
    fn build(&mut self, keys: &[K]) -> Result<()>;
    fn bytes(&self) -> usize;
    /// How many of `keys` pass, asked one at a time.
    fn count(&self, keys: &[K]) -> usize;
    /// The same, asked [`BATCH`] at a time where the filter can.
    fn count_batched(&self, keys: &[K]) -> usize {
        self.count(keys)
    }
}

impl Side<Key> for Ribbon {
    fn build(&mut self, keys: &[Key]) -> Result<()> {
        Ribbon::build(self, keys);
        Ok(())
    }

    fn bytes(&self) -> usize {
        Ribbon::bytes(self)
    }

    fn count(&self, keys: &[Key]) -> usize {
        Ribbon::count(self, keys, false)
    }

    fn count_batched(&self, keys: &[Key]) -> usize {
        Ribbon::count(self, keys, true)
    }
}

/// A policy as a table uses it: through trait objects, hashing keys whose length it cannot foresee.
pub(crate) struct PolicySide {
    policy: std::sync::Arc<dyn FilterPolicy>,
    filter: Option<Box<dyn Filter>>,
}

impl PolicySide {
    pub(crate) fn new(name: &str) -> Result<Self> {
        let policy =
            fusekv_filter::policy_by_name(name).ok_or_else(|| anyhow!("no policy {name}"))?;
        Ok(Self { policy, filter: None })
    }

    pub(crate) fn ring_on(threads: usize) -> Self {
        let policy = FusePolicy::new(FuseKind::Ring).with_threads(threads);
        Self { policy: std::sync::Arc::new(policy), filter: None }
    }
}

fn slices(keys: &[Key]) -> std::slice::ChunksExact<'_, u8> {
    keys.as_flattened().chunks_exact(black_box(size_of::<Key>()))
}

impl Side<Key> for PolicySide {
    fn build(&mut self, keys: &[Key]) -> Result<()> {
        let builder = self.policy.builder(&BuildContext::new(10.0));
        let mut builder = builder.ok_or_else(|| anyhow!("the policy declined"))?;
        slices(keys).for_each(|key| builder.add(HashedKey::new(key)));
        self.filter = Some(self.policy.open(builder.finish()?)?);
        Ok(())
    }

    fn bytes(&self) -> usize {
        self.filter.as_ref().map_or(0, |filter| filter.memory_bytes())
    }

    fn count(&self, keys: &[Key]) -> usize {
        let Some(filter) = &self.filter else { return 0 };
        slices(keys).filter(|key| filter.may_contain(HashedKey::new(key))).count()
    }

    fn count_batched(&self, keys: &[Key]) -> usize {
        let Some(filter) = &self.filter else { return 0 };
        let mut hashed = [HashedKey::new(&[]); BATCH];
        count_in_batches(keys, |batch, answers| {
            for (hashed, key) in hashed.iter_mut().zip(slices(batch)) {
                *hashed = HashedKey::new(key);
            }
            filter.may_contain_batch(&hashed[..batch.len()], answers);
        })
    }
}

fn count_in_batches<'a, K>(keys: &'a [K], mut ask: impl FnMut(&'a [K], &mut [bool])) -> usize {
    let passed = |batch| {
        let mut answers = [false; BATCH];
        ask(batch, &mut answers);
        usize::from(answers.iter().map(|&passed| u8::from(passed)).sum::<u8>())
    };
    keys.chunks(BATCH).map(passed).sum()
}

/// A fuse filter of 8-bit fingerprints, given 64-bit keys as xorf is.
pub(crate) struct HashSide {
    builder: FuseBuilder,
    filter: FuseFilter,
}

impl HashSide {
    pub(crate) fn new(kind: FuseKind) -> Result<Self> {
        let mut builder = FuseBuilder::new(kind, FilterSize::Width(8))?;
        let filter = FuseFilter::open(builder.finish()?)?;
        Ok(Self { builder, filter })
    }
}

impl Side<u64> for HashSide {
    fn build(&mut self, keys: &[u64]) -> Result<()> {
        keys.iter().for_each(|&key| self.builder.add_hash(key));
        self.filter = FuseFilter::open(self.builder.finish()?)?;
        Ok(())
    }

    fn bytes(&self) -> usize {
        self.filter.memory_bytes()
    }

    fn count(&self, keys: &[u64]) -> usize {
        let view = self.filter.view();
        keys.iter().filter(|&&key| view.contains_hash(key)).count()
    }

    fn count_batched(&self, keys: &[u64]) -> usize {
        let view = self.filter.view();
        count_in_batches(keys, |batch, answers| view.contains_hashes(batch, answers))
    }
}

#[derive(Default)]
pub(crate) struct Xorf(Option<BinaryFuse8>);

impl Side<u64> for Xorf {
    fn build(&mut self, keys: &[u64]) -> Result<()> {
        self.0 = Some(BinaryFuse8::try_from(keys).map_err(|reason| anyhow!(reason))?);
        Ok(())
    }

    fn bytes(&self) -> usize {
        self.0.as_ref().map_or(0, |filter| filter.len())
    }

    fn count(&self, keys: &[u64]) -> usize {
        let Some(filter) = &self.0 else { return 0 };
        keys.iter().filter(|key| filter.contains(key)).count()
    }
}
