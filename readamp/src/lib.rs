//! Measures the disk reads that SSTable filters avoid.
