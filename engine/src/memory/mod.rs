//! Who gets which bytes: memtables, filters, the index, and cached entries and blocks.

mod admission;
mod allocation;
mod division;
mod filter_budget;
mod filter_demand;
mod filter_plan;
mod filter_slot;
mod filter_worth;
mod floors;
mod ledger;
mod limits;
mod manager;
mod resizer;
mod scratch;
mod shares;
#[cfg(test)]
mod tests;
mod trimmer;

pub(crate) use filter_budget::Effort;
pub(crate) use limits::{FilterSettings, MemoryLimits};
pub(crate) use manager::Memory;
pub(crate) use scratch::JobScratch;
