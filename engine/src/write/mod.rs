//! The write path: the log, then the memtables, then readers, then the sync.

mod collapse;
mod guard;
mod log_writer;
mod memtables;
mod pipeline;
mod room;
mod stalls;
mod stamping;
#[cfg(test)]
mod tests;

pub(crate) use collapse::apply_collapsing;
pub(crate) use guard::WriteGuard;
pub(crate) use memtables::Share;
pub(crate) use pipeline::WritePipeline;
