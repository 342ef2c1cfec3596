//! The values that options take. A variant that would change results, and that fusekv lacks, is left out.

#![expect(
    missing_docs,
    reason = "the variants name mechanisms of RocksDB that have no effect here"
)]

/// Enums that the feature `serde1` makes serialisable.
macro_rules! serialisable {
    ($($kind:item)*) => {$(
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        #[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
        $kind
    )*};
}

serialisable! {
    /// See [`set_compression_type`](crate::Options::set_compression_type).
    pub enum DBCompressionType {
        None = 0,
        Snappy = 1,
        Zlib = 2,
        Bz2 = 3,
        Lz4 = 4,
        Lz4hc = 5,
        Zstd = 7,
    }

    /// The engine has one style. There is no `Fifo`, which deletes data.
    pub enum DBCompactionStyle {
        Level,
        Universal,
    }

    /// The engine has one mode: it drops what a crash tore from the end of a log, and damage to a
    /// synced part fails the open.
    pub enum DBRecoveryMode {
        TolerateCorruptedTailRecords = 0,
        PointInTime = 2,
    }

    /// Has no effect.
    pub enum UniversalCompactionStopStyle {
        Similar,
        Total,
    }

    /// With `Skip`, the TTL and the compaction filter leave the last level alone. The others are alike.
    #[repr(u8)]
    pub enum BottommostLevelCompaction {
        Skip,
        IfHaveCompactionFilter,
        Force,
        ForceOptimized,
    }
}

macro_rules! without_effect {
    ($($kind:item)*) => {$(
        /// Has no effect.
        #[derive(Debug, Clone, Copy, PartialEq)]
        $kind
    )*};
}

without_effect! {
    #[derive(Eq)]
    #[repr(i32)]
    pub enum LogLevel {
        Debug,
        Info,
        Warn,
        Error,
        Fatal,
        Header,
    }

    #[repr(i32)]
    pub enum CompactionPri {
        ByCompensatedSize,
        OldestLargestSeqFirst,
        OldestSmallestSeqFirst,
        MinOverlappingRatio,
        RoundRobin,
    }

    pub enum BlockBasedIndexType {
        BinarySearch,
        HashSearch,
        TwoLevelIndexSearch,
    }

    pub enum DataBlockIndexType {
        BinarySearch,
        BinaryAndHash,
    }

    pub enum BlockBasedTablePinningTier {
        Fallback,
        None,
        FlushAndSimilar,
        All,
    }

    pub enum ChecksumType {
        NoChecksum,
        CRC32c,
        XXHash,
        XXHash64,
        XXH3,
    }

    pub enum MemtableFactory {
        Vector,
        HashSkipList { bucket_count: usize, height: i32, branching_factor: i32 },
        HashLinkList { bucket_count: usize },
    }

    #[derive(Eq, Default)]
    pub enum KeyEncodingType {
        #[default]
        Plain,
        Prefix,
    }

    pub struct PlainTableFactoryOptions {
        pub user_key_length: u32,
        pub bloom_bits_per_key: i32,
        pub hash_table_ratio: f64,
        pub index_sparseness: usize,
        pub huge_page_tlb_size: usize,
        pub encoding_type: KeyEncodingType,
        pub full_scan_mode: bool,
        pub store_index_in_file: bool,
    }
}
