//! Options that are changed by name while a database is open.

use crate::error::{ErrorKind, Result};

const IGNORED_FLAGS: &[&str] = &[
    "enable_blob_files",
    "enable_blob_garbage_collection",
    "memtable_whole_key_filtering",
    "paranoid_file_checks",
    "paranoid_memory_checks",
    "report_bg_io_stats",
    "strict_max_successive_merges",
];
const IGNORED_NUMBERS: &[&str] = &[
    "arena_block_size",
    "blob_compaction_readahead_size",
    "blob_file_size",
    "blob_file_starting_level",
    "blob_garbage_collection_age_cutoff",
    "blob_garbage_collection_force_threshold",
    "block_protection_bytes_per_key",
    "bottommost_file_compaction_delay",
    "experimental_mempurge_threshold",
    "hard_pending_compaction_bytes_limit",
    "inplace_update_num_locks",
    "level0_file_num_compaction_trigger",
    "level0_slowdown_writes_trigger",
    "level0_stop_writes_trigger",
    "max_bytes_for_level_base",
    "max_bytes_for_level_multiplier",
    "max_compaction_bytes",
    "max_sequential_skip_in_iterations",
    "max_successive_merges",
    "max_write_buffer_number",
    "memtable_huge_page_size",
    "memtable_max_range_deletions",
    "memtable_prefix_bloom_size_ratio",
    "memtable_protection_bytes_per_key",
    "min_blob_size",
    "sample_for_compression",
    "soft_pending_compaction_bytes_limit",
    "target_file_size_base",
    "target_file_size_multiplier",
    "ttl",
    "uncache_aggressiveness",
    "write_buffer_size",
];
const IGNORED_COMPRESSIONS: &[&str] =
    &["blob_compression_type", "bottommost_compression", "compression"];
/// Their values have a syntax of their own, which is not checked. `name.field` sets one field.
const IGNORED_STRUCTURES: &[&str] = &[
    "block_based_table_factory",
    "bottommost_compression_opts",
    "compaction_options_universal",
    "compression_opts",
    "compression_per_level",
    "max_bytes_for_level_multiplier_additional",
    "prepopulate_blob_cache",
];
const COMPRESSIONS: &[&str] = &[
    "kBZip2Compression",
    "kDisableCompressionOption",
    "kLZ4Compression",
    "kLZ4HCCompression",
    "kNoCompression",
    "kSnappyCompression",
    "kXpressCompression",
    "kZSTD",
    "kZlibCompression",
];

/// The new values of the options that have an effect.
#[derive(Debug, Default)]
pub(crate) struct Changes {
    pub(crate) manual_only: Option<bool>,
    pub(crate) period_seconds: Option<u64>,
}

pub(crate) fn parse_changes(changes: &[(&str, &str)]) -> Result<Changes> {
    let invalid = |reason: String| ErrorKind::InvalidArgument.because(reason);
    if changes.is_empty() {
        return Err(invalid("no option is named".to_owned()));
    }
    let mut parsed = Changes::default();
    for &(name, value) in changes {
        let structure = name.split_once('.').map_or(name, |(structure, _)| structure);
        let is_valid = match name {
            "disable_auto_compactions" => {
                parsed.manual_only = flag(value);
                parsed.manual_only.is_some()
            }
            "periodic_compaction_seconds" => {
                let (digits, unit) = split_unit(value);
                parsed.period_seconds = digits.parse().ok().and_then(|it| unit.checked_mul(it));
                parsed.period_seconds.is_some()
            }
            _ if IGNORED_FLAGS.contains(&name) => flag(value).is_some(),
            _ if IGNORED_NUMBERS.contains(&name) => {
                split_unit(value).0.parse().is_ok_and(f64::is_finite)
            }
            _ if IGNORED_COMPRESSIONS.contains(&name) => COMPRESSIONS.contains(&value),
            _ if IGNORED_STRUCTURES.contains(&structure) => {
                !name.contains('\0') && !value.contains('\0')
            }
            _ => {
                let reason = format!("{name:?} is no option that can change in an open database");
                return Err(invalid(reason));
            }
        };
        if !is_valid {
            return Err(invalid(format!("{value:?} is no value for {name}")));
        }
    }
    Ok(parsed)
}

/// The digits of a number such as `64M`, and what its last letter stands for.
fn split_unit(value: &str) -> (&str, u64) {
    let units = [(['k', 'K'], 10), (['m', 'M'], 20), (['g', 'G'], 30), (['t', 'T'], 40)];
    let split = |(letters, bits): ([char; 2], u32)| Some((value.strip_suffix(letters)?, 1 << bits));
    units.into_iter().find_map(split).unwrap_or((value, 1))
}

fn flag(value: &str) -> Option<bool> {
    match value {
        "true" | "1" => Some(true),
        "false" | "0" => Some(false),
        _ => None,
    }
}
