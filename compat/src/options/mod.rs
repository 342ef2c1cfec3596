//! Options. Those in `ignored` have no effect, and all others have.

mod calls;
mod changes;
mod database;
mod ignored;
mod kinds;
mod memory;
mod observer;
mod read;
mod sizing;

pub use calls::{
    CompactOptions, IngestExternalFileOptions, OptimisticTransactionOptions, WaitForCompactOptions,
    WriteOptions,
};
pub(crate) use changes::parse_changes;
pub use database::{BlockBasedOptions, Options};
pub use ignored::{CuckooTableOptions, Env, FlushOptions, UniversalCompactOptions};
pub use kinds::*;
pub use memory::{Cache, LruCacheOptions, WriteBufferManager};
pub(crate) use observer::Observer;
pub use read::{IterateBounds, PrefixRange, ReadOptions};
pub(crate) use sizing::Sizing;
