//! The store through its public API, one module for each subject.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a helper fails as its test would")]

mod background;
mod budget;
mod caches;
mod calls;
mod checkpoints;
mod clock;
mod compaction;
mod compaction_filters;
mod concurrency;
mod costs;
#[cfg(unix)]
mod descriptors;
mod disk;
mod division;
mod exhaustion;
mod expiry;
mod faulty_fs;
mod filters;
#[cfg(unix)]
mod folders;
mod handles;
mod ingest;
mod keyspaces;
mod limits;
mod merges;
mod model;
mod opening;
mod own_policy;
mod prefixes;
mod resources;
mod scan_filters;
mod secondary;
mod serializability;
mod statistics;
mod support;
mod transactions;
mod user_fs;
