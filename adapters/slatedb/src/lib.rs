//! Binary fuse filters inside SlateDB.
