#![doc = include_str!("../README.md")]

#[cfg(feature = "copy")]
mod copy;
mod error;
#[expect(unsafe_code, reason = "the boundary with C++")]
mod ffi;
#[cfg(feature = "copy")]
mod options_file;

#[cfg(feature = "copy")]
pub use copy::{
    CopiedFamily, CopyReport, SourceOptions, copy_database, copy_database_with, copy_open_database,
};
pub use error::Error;
pub use fusekv_rocksdb_plugin::{FuseConfig, FuseKind};

/// Adds [`set_fuse_filter`](Self::set_fuse_filter) to [`rocksdb::Options`].
pub trait FuseOptionsExt: sealed::Sealed {
    /// Makes RocksDB build fuse filters in new tables, and consult fuse, Bloom and Ribbon filters.
    ///
    /// Every other option stays as it is. Call this after `set_block_based_table_factory` and the
    /// `optimize_for_point_lookup` preset, which replace the filter policy, and on the options of
    /// each column family.
    ///
    /// # Errors
    /// If `config` is out of range, the options ask for tables that are not block-based, or the
    /// loaded RocksDB is not the supported version. The options are then unchanged.
    fn set_fuse_filter(&mut self, config: FuseConfig) -> Result<(), Error>;
}

impl FuseOptionsExt for rocksdb::Options {
    fn set_fuse_filter(&mut self, config: FuseConfig) -> Result<(), Error> {
        register()?;
        let id = config.option_string(ffi::level_multiplier(self)).map_err(Error::InvalidConfig)?;
        ffi::install(self, &id)
    }
}

/// Lets RocksDB recognise the policy in an OPTIONS file.
///
/// Call it before [`rocksdb::Options::load_latest`], which otherwise silently returns options with
/// no filter policy. [`set_fuse_filter`](FuseOptionsExt::set_fuse_filter) calls it too.
///
/// # Errors
/// If the loaded RocksDB is not the supported version.
pub fn register() -> Result<(), Error> {
    ffi::check_version()?;
    ffi::register()
}

mod sealed {
    pub trait Sealed {}
    impl Sealed for rocksdb::Options {}
}
