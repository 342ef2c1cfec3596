//! An embeddable LSM key-value store whose tables carry binary fuse filters.

pub mod fs;
