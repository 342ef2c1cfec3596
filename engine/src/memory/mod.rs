//! Who gets which bytes: memtables, filters, indexes and cached blocks.

mod admission;
mod allocation;
mod filter_budget;
mod filter_demand;
mod filter_plan;
mod filter_slot;
mod floors;
mod ledger;
mod limits;
mod manager;
mod resizer;
mod trimmer;

pub(crate) use filter_budget::Effort;
pub(crate) use limits::{FilterSettings, MemoryLimits};
pub(crate) use manager::Memory;
