//! What can go wrong in this crate.

#[cfg(feature = "copy")]
use std::path::PathBuf;

/// Why the filter could not be set, or a database could not be copied.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is out of range.
    #[error("invalid fuse filter settings: {0}")]
    InvalidConfig(String),
    /// The options ask for plain or cuckoo tables, which take no filter policy.
    #[error("fuse filters need block-based tables, and these options ask for another format")]
    NotBlockBased,
    /// The policy implements internal interfaces of RocksDB, which change between releases.
    #[error("fusekv-rocksdb was built for RocksDB {expected}, but {found} is loaded")]
    #[non_exhaustive]
    VersionMismatch {
        /// The version of the headers that the policy was compiled with.
        expected: String,
        /// The version of the library in this process.
        found: String,
    },
    /// The loaded RocksDB has the right version, but was built with other layouts.
    #[error("fusekv-rocksdb cannot use this RocksDB: {0}")]
    IncompatibleBuild(String),
    /// RocksDB could not open or read the database to copy.
    #[cfg(feature = "copy")]
    #[error("cannot read the RocksDB database: {0}")]
    Source(#[from] rocksdb::Error),
    /// The source records a `wal_dir` other than its own folder. If it is a checkpoint or a copy,
    /// the logs there belong to another database.
    #[cfg(feature = "copy")]
    #[error(
        "the database records wal_dir {}, which may hold another database's logs: \
         open it with the folder that holds its own, and call copy_open_database",
        wal_dir.display()
    )]
    #[non_exhaustive]
    SeparateWalDir {
        /// The recorded folder.
        wal_dir: PathBuf,
    },
    /// The source's OPTIONS file could not be read, or passed on to RocksDB.
    #[cfg(feature = "copy")]
    #[error("cannot load the RocksDB database's options: {0}")]
    SourceOptions(#[source] std::io::Error),
    /// The source holds merge operands, and its operator has the name of one of RocksDB's. Only
    /// the caller can know whether it is that one.
    #[cfg(feature = "copy")]
    #[error(
        "column family {family:?} records the merge_operator {name:?}, which may be RocksDB's or \
         the application's own: say that it is built in, or open the database with your own and \
         call copy_open_database"
    )]
    #[non_exhaustive]
    AmbiguousMergeOperator {
        /// The column family.
        family: String,
        /// The name that it records.
        name: String,
    },
    /// The source's keys are not in the order of RocksDB's comparator of the recorded name.
    #[cfg(feature = "copy")]
    #[error(
        "the keys of column family {family:?} are not in the order that its comparator's name \
         stands for: open the database with your own comparator, and call copy_open_database"
    )]
    #[non_exhaustive]
    KeysOutOfOrder {
        /// The column family.
        family: String,
    },
    /// The source has logs to replay, and its application filters them.
    #[cfg(feature = "copy")]
    #[error(
        "the database replays its logs through the wal_filter {name:?}: \
         flush it first, or open it with that filter and call copy_open_database"
    )]
    #[non_exhaustive]
    WalFilter {
        /// The name that it records.
        name: String,
    },
    /// The new store could not be written or read back.
    #[cfg(feature = "copy")]
    #[error("cannot write the fusekv store: {0}")]
    Store(#[from] fusekv::Error),
    /// The destination of a copy is not empty, is a mount point, or cannot be made.
    #[cfg(feature = "copy")]
    #[error("cannot copy to {}: {source}", path.display())]
    #[non_exhaustive]
    Destination {
        /// The destination.
        path: PathBuf,
        /// What stands in the way.
        source: std::io::Error,
    },
    /// The copy, read back, is not what the source holds.
    #[cfg(feature = "copy")]
    #[error("the copy of column family {family:?} differs from its source: {reason}")]
    #[non_exhaustive]
    CopyDiffers {
        /// The column family.
        family: String,
        /// The first difference found.
        reason: String,
    },
}
