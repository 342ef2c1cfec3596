//! Damaged files give the right answer or an error that names the file: never a wrong value, a
//! silent loss, a panic or a huge allocation.
//!
//! The sweeps try a seeded share of the places in each file. To try every bit and every length:
//! `cargo test --release -p fusekv --test damage -- --ignored`
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod disk;
mod filters;
mod judge;
mod logs;
mod salvage;
mod sample;
mod sweeps;
mod tables;
