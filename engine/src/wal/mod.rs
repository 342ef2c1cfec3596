//! The write-ahead log, and the record format that it shares with the manifest.

pub(crate) mod log;
mod logs;
pub(crate) mod operation;
mod padding;
pub(crate) mod record;
pub(crate) mod replay;
#[cfg(test)]
mod tests;

use parking_lot as sync;

pub(crate) use logs::{LogPosition, SyncedLog};

pub(crate) type LiveLogs = logs::LogSet<log::Log>;
