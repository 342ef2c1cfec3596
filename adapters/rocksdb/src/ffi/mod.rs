//! The boundary with `shim.cc`: calls into it here, and its calls back in [`callbacks`].

mod callbacks;
#[cfg(test)]
mod tests;

use std::ffi::{CStr, c_char};
use std::sync::Once;

use librocksdb_sys::{rocksdb_options_get_max_bytes_for_level_multiplier, rocksdb_options_t};
use rocksdb::{AsRawPtr, Options};

use crate::Error;

/// Borrowed bytes. Unlike a slice's, the pointer may be null when there are none.
#[repr(C)]
#[derive(Clone, Copy)]
struct RawBytes {
    data: *const u8,
    len: usize,
}

impl RawBytes {
    fn new(bytes: &[u8]) -> Self {
        Self { data: bytes.as_ptr(), len: bytes.len() }
    }

    /// # Safety
    /// The bytes must stay readable and unchanged for `'a`.
    unsafe fn get<'a>(self) -> &'a [u8] {
        if self.len == 0 {
            return &[];
        }
        // SAFETY: the caller vouches for the bytes, and there are some, so `data` is not null.
        unsafe { std::slice::from_raw_parts(self.data, self.len) }
    }
}

unsafe extern "C" {
    safe fn fusekv_shim_header_version() -> *const c_char;
    safe fn fusekv_shim_library_version() -> *const c_char;
    safe fn fusekv_shim_register();
    fn fusekv_shim_install(options: *mut rocksdb_options_t, id: RawBytes) -> bool;
}

/// Must pass before anything else here is called: the shim assumes the layout of RocksDB's classes.
pub(crate) fn check_version() -> Result<(), Error> {
    let [expected, found] = [fusekv_shim_header_version(), fusekv_shim_library_version()]
        // SAFETY: both point into static C++ strings.
        .map(|version| unsafe { CStr::from_ptr(version) }.to_string_lossy());
    if expected == found {
        return Ok(());
    }
    Err(Error::VersionMismatch { expected: expected.into_owned(), found: found.into_owned() })
}

pub(crate) fn register_factory() {
    static REGISTERED: Once = Once::new();
    REGISTERED.call_once(|| fusekv_shim_register());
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
        RawBytes { data: data.cast(), len }.get()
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
    // SAFETY: the options are borrowed exclusively, and the shim copies `id`.
    let installed =
        unsafe { fusekv_shim_install(options.as_raw_ptr(), RawBytes::new(id.as_bytes())) };
    installed.then_some(()).ok_or(Error::NotBlockBased)
}
