//! Flushes, compactions and housekeeping, as steps that the store's threads or any caller can run.

mod compaction_queue;
mod compactor;
mod flush_queue;
mod flusher;
mod installer;
mod runner;
mod scan_learner;
mod scan_passes;
mod scheduler;
mod spare_log;
mod table_factory;
#[cfg(test)]
mod tests;
mod wakeups;

pub(crate) use compaction_queue::{CompactionHold, Scope};
pub(crate) use flush_queue::FlushJob;
pub(crate) use flusher::FlushGuard;
pub(crate) use runner::Jobs;
pub(crate) use scheduler::Scheduler;
pub(crate) use table_factory::TableFactory;
pub use wakeups::BackgroundJob;
