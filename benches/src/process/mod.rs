//! Processes of one store each, and what Linux counts about them.

mod meter;
mod worker;

use std::fs;

use anyhow::{Context, Result};
use rustix::time::{ClockId, clock_gettime};

pub use meter::{Meter, Reads};
pub use worker::{Worker, answer};

/// The I/O of all threads since the process started.
#[derive(Debug, Clone, Copy)]
pub struct IoCounters {
    /// Read system calls. Taking the counters makes a few itself.
    pub read_calls: u64,
    /// Bytes fetched from the disk, past the page cache.
    pub disk_read_bytes: u64,
    /// Bytes passed to write system calls.
    pub written_bytes: u64,
}

impl IoCounters {
    /// Reads `/proc/self/io`.
    pub fn now() -> Result<Self> {
        let text = read("/proc/self/io")?;
        Ok(Self {
            read_calls: field(&text, "syscr:")?,
            disk_read_bytes: field(&text, "read_bytes:")?,
            written_bytes: field(&text, "wchar:")?,
        })
    }
}

/// The most resident memory that the process has held.
pub fn peak_resident_bytes() -> Result<u64> {
    Ok(field(&read("/proc/self/status")?, "VmHWM:")? * 1024)
}

/// The processor time of all threads since the process started.
pub fn cpu_seconds() -> f64 {
    let time = clock_gettime(ClockId::ProcessCPUTime);
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}

fn read(path: &str) -> Result<String> {
    fs::read_to_string(path).with_context(|| format!("cannot read {path}: this part needs Linux"))
}

fn field(text: &str, label: &str) -> Result<u64> {
    text.lines()
        .find_map(|line| line.strip_prefix(label)?.split_whitespace().next()?.parse().ok())
        .with_context(|| format!("the kernel does not report {label}"))
}
