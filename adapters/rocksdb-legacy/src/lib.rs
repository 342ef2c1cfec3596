#![doc = include_str!("../README.md")]
#![warn(missing_docs, clippy::undocumented_unsafe_blocks)]

use std::ffi::{CStr, c_char, c_void};

use fusekv_rocksdb_plugin::RawBytes;
pub use fusekv_rocksdb_plugin::{FuseConfig, FuseKind};
use rocksdb::BlockBasedOptions;

/// Table options do not hold `max_bytes_for_level_multiplier`, so level widths take its default.
const LEVEL_MULTIPLIER: f64 = 10.0;

unsafe extern "C" {
    safe fn fusekv_rocksdb_register() -> *const c_char;
    fn fusekv_rocksdb_set_table_policy(table: *mut c_void, id: RawBytes);
}

/// Why the filter could not be set.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is out of range.
    #[error("invalid fuse filter settings: {0}")]
    InvalidConfig(String),
    /// The RocksDB library or its binding is not the one that this crate was built for.
    #[error("fuse filters cannot use this RocksDB: {0}")]
    Incompatible(String),
}

/// Adds [`set_fuse_filter`](Self::set_fuse_filter) to [`BlockBasedOptions`].
pub trait FuseOptionsExt: sealed::Sealed {
    /// Takes the place of `set_bloom_filter`: RocksDB builds fuse filters in new tables, and
    /// consults fuse, Bloom and Ribbon filters.
    ///
    /// # Errors
    /// If `config` is out of range, or as for [`register`]. The options are then unchanged.
    fn set_fuse_filter(&mut self, config: FuseConfig) -> Result<(), Error>;
}

impl FuseOptionsExt for BlockBasedOptions {
    fn set_fuse_filter(&mut self, config: FuseConfig) -> Result<(), Error> {
        register()?;
        let id = config.option_string(LEVEL_MULTIPLIER).map_err(Error::InvalidConfig)?;
        let handle = handle_of(self)?;
        // SAFETY: the options are borrowed exclusively, and the call copies `id`.
        unsafe { fusekv_rocksdb_set_table_policy(handle, RawBytes::new(id.as_bytes())) };
        Ok(())
    }
}

/// Lets RocksDB recognise the policy in an OPTIONS file. Call it before `Options::load_latest`,
/// which otherwise silently returns options with no filter policy.
///
/// # Errors
/// If the loaded RocksDB is not the one whose headers this crate was built with.
pub fn register() -> Result<(), Error> {
    let refusal = fusekv_rocksdb_register();
    if refusal.is_null() {
        return Ok(());
    }
    // SAFETY: it points into a static C++ string.
    Err(Error::Incompatible(unsafe { CStr::from_ptr(refusal) }.to_string_lossy().into_owned()))
}

/// The handle of RocksDB's C interface inside `options`, for which these bindings have no accessor.
///
/// In every version that Cargo.toml allows, the type is two private words: the handle, and an
/// optional cache. Rust may put them in either order, but in a new value only the handle is set.
fn handle_of(options: &BlockBasedOptions) -> Result<*mut c_void, Error> {
    type Words = [*mut c_void; 2];
    const { assert!(size_of::<BlockBasedOptions>() == size_of::<Words>()) };
    // SAFETY: both fields are pointers, so there is no padding, and the copy is never dropped.
    let words =
        |options: &BlockBasedOptions| unsafe { std::mem::transmute_copy::<_, Words>(options) };
    match words(&BlockBasedOptions::default()).map(<*mut c_void>::is_null) {
        [false, true] => Ok(words(options)[0]),
        [true, false] => Ok(words(options)[1]),
        _ => Err(Error::Incompatible("its BlockBasedOptions have unknown fields".to_owned())),
    }
}

mod sealed {
    pub trait Sealed {}
    impl Sealed for rocksdb::BlockBasedOptions {}
}

#[cfg(test)]
mod tests;
