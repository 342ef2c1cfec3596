//! Options that are changed by name while a database is open.

use crate::error::{ErrorKind, Result};

const IGNORED_FLAGS: &[&str] = &[
    "enable_blob_files",
    "enable_blob_garbage_collection",
    "memtable_whole_key_filtering",
    "paranoid_file_checks",
    "report_bg_io_stats",
];
const IGNORED_NUMBERS: &[&str] = &[
    "arena_block_size",
    "blob_file_size",
    "hard_pending_compaction_bytes_limit",
    "level0_file_num_compaction_trigger",
    "level0_slowdown_writes_trigger",
    "level0_stop_writes_trigger",
    "max_bytes_for_level_base",
    "max_bytes_for_level_multiplier",
    "max_compaction_bytes",
    "max_sequential_skip_in_iterations",
    "max_successive_merges",
    "max_write_buffer_number",
    "memtable_prefix_bloom_size_ratio",
    "min_blob_size",
    "soft_pending_compaction_bytes_limit",
    "target_file_size_base",
    "target_file_size_multiplier",
    "write_buffer_size",
];

/// The new value of `disable_auto_compactions`, if there is one.
pub(crate) fn parse_changes(changes: &[(&str, &str)]) -> Result<Option<bool>> {
    let invalid = |reason: String| ErrorKind::InvalidArgument.because(reason);
    if changes.is_empty() {
        return Err(invalid("no option is named".to_owned()));
    }
    let mut manual_only = None;
    for &(name, value) in changes {
        let is_valid = if name == "disable_auto_compactions" {
            manual_only = flag(value);
            manual_only.is_some()
        } else if IGNORED_FLAGS.contains(&name) {
            flag(value).is_some()
        } else if IGNORED_NUMBERS.contains(&name) {
            let digits = value.strip_suffix(|unit| "kKmMgGtT".contains(unit)).unwrap_or(value);
            digits.parse().is_ok_and(f64::is_finite)
        } else {
            return Err(invalid(format!(
                "{name:?} is no option that can change in an open database"
            )));
        };
        if !is_valid {
            return Err(invalid(format!("{value:?} is no value for {name}")));
        }
    }
    Ok(manual_only)
}

fn flag(value: &str) -> Option<bool> {
    match value {
        "true" | "1" => Some(true),
        "false" | "0" => Some(false),
        _ => None,
    }
}
