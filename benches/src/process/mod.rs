//! What Linux counts about this process.

mod meter;

use std::fs;

use anyhow::{Context, Result};

pub use meter::{Meter, Reads};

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

/// The processor time of all threads since the process started, to a hundredth of a second.
pub fn cpu_seconds() -> Result<f64> {
    const TICKS_PER_SECOND: f64 = 100.0;
    let stat = read("/proc/self/stat")?;
    // The program's name may hold spaces. User and system time are the 12th and 13th fields after it.
    let (_, fields) = stat.rsplit_once(')').context("the kernel does not report processor time")?;
    let ticks = fields.split_whitespace().skip(11).take(2).map(str::parse::<f64>);
    Ok(ticks.sum::<Result<f64, _>>()? / TICKS_PER_SECOND)
}

fn read(path: &str) -> Result<String> {
    fs::read_to_string(path).with_context(|| format!("cannot read {path}: this part needs Linux"))
}

fn field(text: &str, label: &str) -> Result<u64> {
    text.lines()
        .find_map(|line| line.strip_prefix(label)?.split_whitespace().next()?.parse().ok())
        .with_context(|| format!("the kernel does not report {label}"))
}
