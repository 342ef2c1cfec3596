//! Fuse filters inside real SlateDB.
#![cfg(test)]

mod adoption;
#[path = "../../examples/fuse_in_slatedb/counters.rs"]
mod counters;
mod model;
mod policy;
mod processes;
#[path = "../../examples/fuse_in_slatedb/s3.rs"]
mod s3;
mod site;
mod workload;
