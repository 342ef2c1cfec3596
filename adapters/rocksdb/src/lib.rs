//! Binary fuse filters inside unmodified RocksDB.
