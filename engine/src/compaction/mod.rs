//! Choosing tables to merge, and merging them. Flushes write their tables with the same code.

mod claim;
mod expiry;
mod job;
mod levels;
mod manual;
mod output;
mod pick;
mod picker;
mod purge;
mod retention;
mod rewrite;
mod sample;
mod survey;
#[cfg(test)]
mod tests;
mod tiny;

pub(crate) use expiry::Readers;
pub(crate) use job::Compaction;
pub(crate) use levels::{JobLimits, Targets};
pub(crate) use manual::ManualCompaction;
pub(crate) use output::{Destination, TableOutput, TableSpec};
pub(crate) use picker::{ManualStep, Picker, Ticket, Work};
pub(crate) use purge::is_covered;
pub(crate) use rewrite::{Subject, write_compaction, write_memtables};
pub(crate) use survey::{Garbage, Survey};
