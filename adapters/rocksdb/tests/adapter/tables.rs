//! Placing and measuring RocksDB's tables. The benchmarks use it too.

use std::error::Error;
use std::ffi::{CStr, CString};
use std::ptr::null_mut;

use librocksdb_sys as ffi;
use rocksdb::{AsRawPtr, DB};

/// The size of all filter blocks in live tables.
pub(crate) fn filter_bytes(db: &DB) -> Result<u64, Box<dyn Error + Send + Sync>> {
    let properties = db.property_value("rocksdb.aggregated-table-properties")?;
    filter_bytes_in(&properties.unwrap_or_default())
}

pub(crate) fn filter_bytes_in(properties: &str) -> Result<u64, Box<dyn Error + Send + Sync>> {
    let mut fields = properties.split("; ");
    let size = fields.find_map(|field| field.strip_prefix("filter block size="));
    Ok(size.ok_or("RocksDB gave no filter block size")?.parse()?)
}

/// Rewrites all of level 0 as tables of `level`, so that the policy is told that level as it would
/// be in any compaction. The `rocksdb` crate has no call for `CompactFiles`.
#[expect(unsafe_code, reason = "RocksDB's C interface")]
pub(crate) fn compact_level_0_into(
    db: &DB,
    level: i32,
    table_bytes: u64,
) -> Result<(), Box<dyn Error + Send + Sync>> {
    let files = db.live_files()?.into_iter().filter(|file| file.level == 0);
    let names: Vec<CString> =
        files.map(|file| CString::new(file.name)).collect::<Result<_, _>>()?;
    let names: Vec<_> = names.iter().map(|name| name.as_ptr()).collect();
    let mut error = null_mut();
    // SAFETY: `db` and the names outlive the call, the outputs that are null are optional, and
    // the options and the message are each freed once, after their last use.
    unsafe {
        let options = ffi::rocksdb_compaction_options_create();
        ffi::rocksdb_compaction_options_set_output_file_size_limit(options, table_bytes);
        ffi::rocksdb_compact_files(
            db.as_raw_ptr(),
            options,
            names.as_ptr(),
            names.len(),
            level,
            0,
            null_mut(),
            null_mut(),
            null_mut(),
            &raw mut error,
        );
        ffi::rocksdb_compaction_options_destroy(options);
        if error.is_null() {
            return Ok(());
        }
        let message = CStr::from_ptr(error).to_string_lossy().into_owned();
        ffi::rocksdb_free(error.cast());
        Err(message.into())
    }
}
