//! End-to-end tests: each one runs the `fusekv` binary in a folder of its own.

#![allow(clippy::unwrap_used, reason = "the helpers of a test may panic as the test does")]

mod atomicity;
mod bad_input;
mod entries;
mod filter;
mod foreign;
mod import;
mod inspect;
mod joined;
mod json;
mod key_lists;
mod maintain;
mod memory;
mod process;
mod readamp;
mod replay;
mod round_trip;
mod sandbox;
mod tables;
