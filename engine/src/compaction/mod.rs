//! Choosing tables to merge, and merging them. Flushes write their tables with the same code.

mod claim;
mod job;
mod levels;
mod manual;
mod output;
mod pick;
mod picker;
mod purge;
mod retention;
mod rewrite;

pub(crate) use job::Compaction;
pub(crate) use levels::Targets;
pub(crate) use manual::ManualCompaction;
pub(crate) use output::{Destination, TableOutput, TableSpec};
pub(crate) use picker::{ManualStep, Picker, Ticket, Work};

pub(crate) use rewrite::{write_compaction, write_memtables};
