//! The write path: the log, then the memtables, then readers, then the sync.

mod guard;
mod log_writer;
mod memtables;
mod pipeline;
mod stalls;

pub(crate) use guard::WriteGuard;
pub(crate) use memtables::Share;
pub(crate) use pipeline::WritePipeline;
