//! Crashes, failing disks and real kills. `scripts/long-crash-run` runs far more of them.
//!
//! | variable | meaning |
//! |---|---|
//! | `FUSEKV_SEED` | the first seed of the simulation and of the kills |
//! | `FUSEKV_CRASHES` | the simulation takes new seeds until it has checked this many crashes |
//! | `FUSEKV_THREADED_RUNS` | how many seeds run with threads |
//! | `FUSEKV_KILLS` | how often the child process is killed |

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod clock;
mod driver;
mod full_disk;
mod generate;
mod history;
mod history_tests;
mod injector;
mod kills;
mod ledger;
mod log_and_manifest;
mod op;
mod options;
mod reads;
mod simulation;
mod support;
mod sweeps;
mod threads;
