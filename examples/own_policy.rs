//! Writes a filter policy from scratch, and measures it beside the built-in ones.
//!
//! The filter is the simplest that works: a bitmap in which each key sets one bit.
//!
//! `cargo run --example own_policy`

use std::sync::Arc;

use fusekv::filter::{
    BloomPolicy, BuildContext, Filter, FilterBuilder, FilterError, FilterPolicy, HashedKey,
    default_policy,
};
use fusekv_readamp::Experiment;

#[derive(Debug)]
struct BitmapPolicy;

impl FilterPolicy for BitmapPolicy {
    /// Every table records this name. Change it whenever the format changes.
    fn name(&self) -> &str {
        "bitmap-v1"
    }

    fn builder(&self, context: &BuildContext) -> Option<Box<dyn FilterBuilder>> {
        Some(Box::new(BitmapBuilder { bits_per_key: context.bits_per_key, hashes: Vec::new() }))
    }

    fn open(&self, bytes: Vec<u8>) -> Result<Box<dyn Filter>, FilterError> {
        // Bytes that make no sense must be an error, never a filter that answers "absent".
        if bytes.is_empty() {
            return Err(FilterError::Malformed("the bitmap is empty".into()));
        }
        Ok(Box::new(Bitmap(bytes)))
    }
}

/// Keeps the hashes, because the bitmap's size depends on how many there will be.
struct BitmapBuilder {
    bits_per_key: f64,
    hashes: Vec<u64>,
}

impl FilterBuilder for BitmapBuilder {
    fn add(&mut self, key: HashedKey<'_>) {
        self.hashes.push(key.hash());
    }

    fn finish(self: Box<Self>) -> Result<Vec<u8>, FilterError> {
        let bytes = (self.hashes.len() as f64 * self.bits_per_key / 8.0) as usize;
        let mut bitmap = Bitmap(vec![0; bytes.max(1)]);
        for hash in self.hashes {
            let (byte, mask) = bitmap.locate(hash);
            bitmap.0[byte] |= mask;
        }
        Ok(bitmap.0)
    }
}

struct Bitmap(Vec<u8>);

impl Bitmap {
    fn locate(&self, hash: u64) -> (usize, u8) {
        let byte = (hash / 8) % self.0.len() as u64;
        (byte as usize, 1 << (hash % 8))
    }
}

impl Filter for Bitmap {
    fn may_contain(&self, key: HashedKey<'_>) -> bool {
        let (byte, mask) = self.locate(key.hash());
        self.0[byte] & mask != 0
    }

    fn memory_bytes(&self) -> usize {
        self.0.len()
    }
}

fn main() -> Result<(), fusekv_readamp::Error> {
    // In a store of your own, pass it to `KeyspaceOptions::filter_policy` when you create the
    // keyspace, and to `Options::register_policy` at every open.
    let bitmap: Arc<dyn FilterPolicy> = Arc::new(BitmapPolicy);

    // The experiment tries every stored key, so a policy that hides one fails here.
    let report = Experiment::default()
        .policies([bitmap, Arc::new(BloomPolicy::new()), default_policy()])
        .generated_keys(50_000)
        .misses(200_000)
        .run()?;
    print!("{report}");
    Ok(())
}
