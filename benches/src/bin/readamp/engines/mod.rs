//! Loads a workload into each engine.

mod ours;
mod peers;

pub(crate) use ours::OurStores;
pub(crate) use peers::Peer;

/// For the trees that engines grow themselves.
const MEMTABLE_BYTES: usize = 8 << 20;

pub(crate) const SETTINGS: &str = "\
All engines: 100-byte values, 4 KiB blocks, no compression, no cache of data blocks, indexes and
  filters in memory, no compaction while counting. Bits per key are measured. In brackets: the 95% interval.
Fixed trees: the same keys in the same runs, ingested; fusekv and RocksDB also have the same tables.
Self-grown trees: the same writes in random order, 8 MiB memtables, until compaction rests.
fusekv: reads counted at the file-system call. The default allocation first learns from other misses.
RocksDB: get_pinned; reads from the perf context; whole-table filters; optimize_filters_for_memory off;
  Ribbon on every level, at the least setting whose real size reaches the budget.
fjall: reads counted by the operating system; filters and indexes pinned and unpartitioned. Its ingestion
  makes 64 MiB tables, and its flushes keep their default false-positive rate of 0.0001.
";
