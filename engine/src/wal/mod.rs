//! The write-ahead log, and the record format that it shares with the manifest.

pub(crate) mod logs;
pub(crate) mod operation;
pub(crate) mod record;
pub(crate) mod replay;
