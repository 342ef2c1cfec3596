//! The store through its public API, one module for each subject.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a helper fails as its test would")]

mod background;
mod budget;
mod caches;
mod checkpoints;
mod compaction;
mod concurrency;
#[cfg(unix)]
mod descriptors;
mod division;
mod faulty_fs;
mod filters;
#[cfg(unix)]
mod folders;
mod handles;
mod ingest;
mod keyspaces;
mod limits;
mod model;
mod opening;
mod own_policy;
mod prefixes;
mod resources;
mod scan_filters;
mod statistics;
mod support;
mod user_fs;
