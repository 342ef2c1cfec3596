//! The calls into C++.

use std::ffi::{CStr, c_char};

use fusekv_rocksdb_plugin::RawBytes;
use librocksdb_sys::{rocksdb_options_get_max_bytes_for_level_multiplier, rocksdb_options_t};
use rocksdb::{AsRawPtr, Options};

use crate::Error;

unsafe extern "C" {
    safe fn fusekv_rocksdb_header_version() -> *const c_char;
    safe fn fusekv_rocksdb_library_version() -> *const c_char;
    safe fn fusekv_rocksdb_register() -> *const c_char;
    fn fusekv_rocksdb_set_policy(options: *mut rocksdb_options_t, id: RawBytes) -> bool;
}

/// Must pass before anything else here is called: the C++ assumes the layout of RocksDB's classes.
pub(crate) fn check_version() -> Result<(), Error> {
    let [expected, found] = [fusekv_rocksdb_header_version(), fusekv_rocksdb_library_version()]
        // SAFETY: both point into static C++ strings.
        .map(|version| unsafe { CStr::from_ptr(version) }.to_string_lossy());
    if expected == found {
        return Ok(());
    }
    Err(Error::VersionMismatch { expected: expected.into_owned(), found: found.into_owned() })
}

pub(crate) fn register() -> Result<(), Error> {
    let refusal = fusekv_rocksdb_register();
    if refusal.is_null() {
        return Ok(());
    }
    // SAFETY: it points into a static C++ string.
    Err(Error::IncompatibleBuild(unsafe { CStr::from_ptr(refusal) }.to_string_lossy().into_owned()))
}

pub(crate) fn level_multiplier(options: &Options) -> f64 {
    // SAFETY: the borrow keeps the options alive, and the call only reads them.
    unsafe { rocksdb_options_get_max_bytes_for_level_multiplier(options.as_raw_ptr()) }
}

/// Empty if the logs are in the database's own folder.
#[cfg(feature = "copy")]
pub(crate) fn wal_dir(options: &Options) -> &[u8] {
    let mut len = 0;
    // SAFETY: the call only reads the options, and returns `len` bytes that they own, which the
    // borrow keeps alive and unchanged.
    unsafe {
        let data = librocksdb_sys::rocksdb_options_get_wal_dir(options.as_raw_ptr(), &raw mut len);
        std::slice::from_raw_parts(data.cast(), len)
    }
}

/// False if the block-based table at `path` has a key out of bytewise order, or of its reverse.
#[cfg(feature = "copy")]
pub(crate) fn table_is_in_order(path: &std::path::Path, reversed: bool) -> bool {
    unsafe extern "C" {
        fn fusekv_table_is_in_order(path: *const c_char, reversed: bool) -> bool;
    }
    let path = std::ffi::CString::new(path.as_os_str().as_encoded_bytes());
    // SAFETY: the call only reads the path.
    path.is_ok_and(|path| unsafe { fusekv_table_is_in_order(path.as_ptr(), reversed) })
}

/// Changes `options` in place, so that they go on owning the user's comparator and caches.
pub(crate) fn install(options: &mut Options, id: &str) -> Result<(), Error> {
    // SAFETY: the options are borrowed exclusively, and the call copies `id`.
    let installed =
        unsafe { fusekv_rocksdb_set_policy(options.as_raw_ptr(), RawBytes::new(id.as_bytes())) };
    installed.then_some(()).ok_or(Error::NotBlockBased)
}
