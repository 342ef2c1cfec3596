//! Two calls that the `rocksdb` crate lacks.

use std::ffi::{CStr, CString, c_char};
use std::path::Path;
use std::ptr::null_mut;

use librocksdb_sys as ffi;
use rocksdb::{AsRawPtr, DB, Env};

#[track_caller]
fn checked(call: impl FnOnce(*mut *mut c_char)) {
    let mut error = null_mut();
    call(&raw mut error);
    // SAFETY: RocksDB leaves it null or makes it a string.
    assert!(error.is_null(), "{:?}", unsafe { CStr::from_ptr(error) });
}

/// Writes the table of this name again, into `level`, with the options that `db` has now.
pub(crate) fn rewrite(db: &DB, table: &str, level: i32, table_bytes: u64) {
    let name = CString::new(table).unwrap();
    // SAFETY: all arguments outlive the call, and the outputs that are null are optional.
    checked(|error| unsafe {
        let options = ffi::rocksdb_compaction_options_create();
        ffi::rocksdb_compaction_options_set_output_file_size_limit(options, table_bytes);
        let (db, names) = (db.as_raw_ptr(), &name.as_ptr());
        let (made, count, job) = (null_mut(), null_mut(), null_mut());
        ffi::rocksdb_compact_files(db, options, names, 1, level, 0, made, count, job, error);
        ffi::rocksdb_compaction_options_destroy(options);
    });
}

/// Records a query trace of `work` at `path`.
pub(crate) fn trace(db: &DB, path: &Path, work: impl FnOnce()) {
    let (env, path) = (Env::new().unwrap(), CString::new(path.to_str().unwrap()).unwrap());
    // SAFETY: all arguments outlive the call, which copies the options.
    checked(|error| unsafe {
        let (files, options) =
            (ffi::rocksdb_envoptions_create(), ffi::rocksdb_trace_options_create());
        ffi::rocksdb_start_trace(
            db.as_raw_ptr(),
            env.as_raw_ptr(),
            files,
            options,
            path.as_ptr(),
            error,
        );
        ffi::rocksdb_trace_options_destroy(options);
        ffi::rocksdb_envoptions_destroy(files);
    });
    work();
    // SAFETY: the database is open.
    checked(|error| unsafe { ffi::rocksdb_end_trace(db.as_raw_ptr(), error) });
}
