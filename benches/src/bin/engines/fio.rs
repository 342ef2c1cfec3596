//! The device's own limit, as `fio` finds it.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use fusekv_benches::data::ENTRY_BYTES;
use fusekv_benches::engine::BLOCK_BYTES;

use crate::driver::{MULTI_GET_KEYS, Measurement};
use crate::workload::Workload;

const HINT: &str =
    "the direct tree needs fio with io_uring (apt-get install fio); --trees leaves it out";
const SEQUENTIAL_BYTES: usize = 1 << 20;

pub(crate) fn check_installed() -> Result<()> {
    Command::new("fio").arg("--version").output().context(HINT).map(drop)
}

/// The rate at which the device alone could do the reads of `workload`, on a file as large as
/// the data: a block for each key, or the keys and values of a scan.
pub(crate) fn measure(
    workload: Workload,
    keys: u64,
    scale: f64,
    root: &Path,
) -> Result<Measurement> {
    let scan_bytes = workload.scan_entries().map(|count| keys.min(count.into()) * ENTRY_BYTES);
    let (order, bytes, depth, reads_per_operation) = match (scan_bytes, workload) {
        (Some(bytes), _) => ("read", SEQUENTIAL_BYTES, 16, bytes as f64 / SEQUENTIAL_BYTES as f64),
        (_, Workload::MultiHit) => ("randread", BLOCK_BYTES, 16, MULTI_GET_KEYS as f64),
        _ => ("randread", BLOCK_BYTES, 1, 1.0),
    };
    let engine = if depth == 1 { "psync" } else { "io_uring" };
    let flags = format!(
        "--name=fio --direct=1 --rw={order} --bs={bytes} --ioengine={engine} --iodepth={depth} \
         --size={} --time_based --runtime={}ms --randrepeat=0 --output-format=json",
        keys * ENTRY_BYTES,
        (1000.0 * scale).ceil(),
    );
    let output =
        Command::new("fio").args(flags.split(' ')).current_dir(root).output().context(HINT)?;
    ensure!(output.status.success(), "{HINT}\n{}", String::from_utf8_lossy(&output.stderr));
    let report: serde_json::Value = serde_json::from_slice(&output.stdout).context(HINT)?;
    let reads_per_second = report["jobs"][0]["read"]["iops"].as_f64().filter(|rate| *rate > 0.0);
    let seconds = reads_per_operation / reads_per_second.context("fio reports no reads")?;
    Ok(Measurement { operations: 1, seconds, ..Measurement::default() })
}
