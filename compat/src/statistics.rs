//! The counters of RocksDB that the engine also keeps.

use std::fmt;
use std::str::FromStr;

use fusekv::Stats;

macro_rules! tickers {
    ($stats:ident; $($(#[$doc:meta])* $variant:ident($name:literal) = $count:expr,)*) => {
        /// A counter, for [`get_ticker_count`](crate::Options::get_ticker_count).
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum Ticker {
            $($(#[$doc])* $variant,)*
        }

        const TICKERS: &[Ticker] = &[$(Ticker::$variant),*];

        impl Ticker {
            /// RocksDB's name for it.
            pub const fn name(&self) -> &'static str {
                match self {
                    $(Self::$variant => concat!("rocksdb.", $name),)*
                }
            }

            /// All of them.
            pub fn iter() -> std::slice::Iter<'static, Self> {
                TICKERS.iter()
            }

            fn count(self, $stats: &Stats) -> u64 {
                match self {
                    $(Self::$variant => $count,)*
                }
            }
        }
    };
}

tickers! {
    stats;
    /// Blocks of data and index that were read from files.
    BlockCacheMiss("block.cache.miss") = stats.data_cache.misses + stats.index_cache.misses,
    /// Blocks of data and index that were cached.
    BlockCacheHit("block.cache.hit") = stats.data_cache.hits + stats.index_cache.hits,
    /// Index blocks that were read from files.
    BlockCacheIndexMiss("block.cache.index.miss") = stats.index_cache.misses,
    /// Index blocks that were cached.
    BlockCacheIndexHit("block.cache.index.hit") = stats.index_cache.hits,
    /// Data blocks that were read from files.
    BlockCacheDataMiss("block.cache.data.miss") = stats.data_cache.misses,
    /// Data blocks that were cached.
    BlockCacheDataHit("block.cache.data.hit") = stats.data_cache.hits,
    /// Gets that the cache of entries answered.
    RowCacheHit("row.cache.hit") = stats.entry_cache.hits,
    /// Gets that found their key in a table.
    RowCacheMiss("row.cache.miss") = stats.entry_cache.misses,
    /// Tables that a filter spared a get.
    BloomFilterUseful("bloom.filter.useful") = stats.levels.iter().map(|it| it.filter_negatives).sum(),
    /// Tables that a filter let a get read.
    BloomFilterFullPositive("bloom.filter.full.positive") =
        stats.levels.iter().map(|it| it.filter_probes.saturating_sub(it.filter_negatives)).sum(),
    /// Keys that were looked up.
    NumberKeysRead("number.keys.read") = stats.lookups,
    /// Bytes of keys and values that were written.
    BytesWritten("bytes.written") = stats.user_bytes_written,
    /// How long writers were held back.
    StallMicros("stall.micros") = stats.stall_time.as_micros() as u64,
    /// Bytes written to logs.
    WalFileBytes("wal.bytes") = stats.log_bytes_written,
    /// Bytes that compactions read.
    CompactReadBytes("compact.read.bytes") = stats.reads.compaction.bytes,
    /// Bytes that compactions wrote.
    CompactWriteBytes("compact.write.bytes") = stats.compaction_bytes_written,
    /// Bytes that flushes wrote.
    FlushWriteBytes("flush.write.bytes") = stats.flush_bytes_written,
}

impl fmt::Display for Ticker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.name().fmt(f)
    }
}

impl FromStr for Ticker {
    type Err = NameParseError;

    fn from_str(name: &str) -> Result<Self, NameParseError> {
        Self::iter().copied().find(|ticker| ticker.name() == name).ok_or(NameParseError)
    }
}

/// No [`Ticker`] has the name.
#[derive(Debug, Clone)]
pub struct NameParseError;

impl fmt::Display for NameParseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("no counter has this name")
    }
}

impl std::error::Error for NameParseError {}

/// How much RocksDB measures. The engine always keeps its counters, and times nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
#[expect(missing_docs, reason = "none of them has an effect")]
pub enum StatsLevel {
    DisableAll = 0,
    ExceptHistogramOrTimers = 2,
    ExceptTimers,
    ExceptDetailedTimers,
    ExceptTimeForMutex,
    All,
}

/// A value for each [`Ticker`]. It prints as RocksDB's do, which programs parse.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Counts([u64; TICKERS.len()]);

impl Counts {
    pub(crate) fn of(stats: &Stats) -> Self {
        Self::default().plus(stats)
    }

    pub(crate) fn plus(self, stats: &Stats) -> Self {
        Self(std::array::from_fn(|index| self.0[index] + TICKERS[index].count(stats)))
    }

    pub(crate) fn get(&self, ticker: Ticker) -> u64 {
        self.0[ticker as usize]
    }
}

impl fmt::Display for Counts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        TICKERS.iter().try_for_each(|&ticker| writeln!(f, "{ticker} COUNT : {}", self.get(ticker)))
    }
}
