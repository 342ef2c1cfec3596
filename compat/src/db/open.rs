//! Opening a database, and creating and dropping its column families.

use std::fs;
use std::marker::PhantomData;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::{DBCommon, DBInner, DBWithThreadMode};
use crate::column_family::{
    AsColumnFamilyRef, BoundColumnFamily, ColumnFamily, ColumnFamilyDescriptor, MultiThreaded,
    SingleThreaded, ThreadMode,
};
use crate::error::{Error, ErrorKind, IoContext, Result};
use crate::options::{Options, Sizing};
use crate::repair;
use crate::store::{Mode, Store};

impl<T: ThreadMode, D: DBInner> DBCommon<T, D> {
    /// Opens the database at `path` with default options, and creates it if it is missing.
    pub fn open_default<P: AsRef<Path>>(path: P) -> Result<Self, Error> {
        let mut options = Options::default();
        options.create_if_missing(true);
        Self::open(&options, path)
    }

    /// Opens a database that has only the default column family, to which `opts` apply.
    pub fn open<P: AsRef<Path>>(opts: &Options, path: P) -> Result<Self, Error> {
        Self::open_cf_descriptors(opts, path, [])
    }

    /// Opens a database with all its column families. They get default options, not `opts`.
    pub fn open_cf<P, I, N>(opts: &Options, path: P, cfs: I) -> Result<Self, Error>
    where
        P: AsRef<Path>,
        I: IntoIterator<Item = N>,
        N: AsRef<str>,
    {
        Self::open_cf_descriptors(opts, path, by_name(cfs))
    }

    /// Opens a database with all its column families, each with its own options. The default one
    /// may be left out, and then gets default options.
    pub fn open_cf_descriptors<P, I>(opts: &Options, path: P, cfs: I) -> Result<Self, Error>
    where
        P: AsRef<Path>,
        I: IntoIterator<Item = ColumnFamilyDescriptor>,
    {
        Self::open_as(Mode::Writer, opts, path.as_ref(), cfs)
    }

    /// The names of the column families of the database at `path`, oldest first. It may be open.
    pub fn list_cf<P: AsRef<Path>>(_opts: &Options, path: P) -> Result<Vec<String>, Error> {
        Store::list_families(path.as_ref())
    }

    /// Deletes a database that is not open. Other files in its folder stay.
    pub fn destroy<P: AsRef<Path>>(_opts: &Options, path: P) -> Result<(), Error> {
        repair::destroy(path.as_ref())
    }

    /// Rebuilds a damaged database, which is not open, from what can still be read. Its old files
    /// move to `lost/`, beside a list of the keys that may have been lost. A sound one stays as it is.
    pub fn repair<P: AsRef<Path>>(opts: &Options, path: P) -> Result<(), Error> {
        repair::repair(path.as_ref(), &Sizing::new(opts, []).for_store(true))
    }

    /// The path that it was opened with.
    pub fn path(&self) -> &Path {
        self.store.path()
    }

    fn open_as(
        mode: Mode,
        options: &Options,
        path: &Path,
        families: impl IntoIterator<Item = ColumnFamilyDescriptor>,
    ) -> Result<Self> {
        let families = Vec::from_iter(families);
        // As in the `rocksdb` crate, an open that names no column family has no handles.
        let has_handles = !families.is_empty();
        let store = Store::open(options, path, families, mode)?;
        let handles = T::holding(if has_handles { store.families() } else { Vec::new() });
        Ok(Self { handles, store, kind: PhantomData })
    }
}

impl<T: ThreadMode> DBWithThreadMode<T> {
    /// [`open_cf_descriptors`](Self::open_cf_descriptors) with pairs of a name and options.
    pub fn open_cf_with_opts<P, I, N>(opts: &Options, path: P, cfs: I) -> Result<Self, Error>
    where
        P: AsRef<Path>,
        I: IntoIterator<Item = (N, Options)>,
        N: AsRef<str>,
    {
        Self::open_cf_descriptors(opts, path, with_options(cfs))
    }

    /// Opens a database whose values are dropped by the first compaction after they are `ttl` old.
    ///
    /// Each value is stored with its write time, so a later open may choose another `ttl`. An open
    /// without one shows that time as four more bytes.
    pub fn open_with_ttl<P: AsRef<Path>>(
        opts: &Options,
        path: P,
        ttl: Duration,
    ) -> Result<Self, Error> {
        Self::open_cf_descriptors_with_ttl(opts, path, [], ttl)
    }

    /// [`open_cf`](Self::open_cf) with a [TTL](Self::open_with_ttl).
    pub fn open_cf_with_ttl<P, I, N>(
        opts: &Options,
        path: P,
        cfs: I,
        ttl: Duration,
    ) -> Result<Self, Error>
    where
        P: AsRef<Path>,
        I: IntoIterator<Item = N>,
        N: AsRef<str>,
    {
        Self::open_cf_descriptors_with_ttl(opts, path, by_name(cfs), ttl)
    }

    /// [`open_cf_descriptors`](Self::open_cf_descriptors) with a [TTL](Self::open_with_ttl).
    pub fn open_cf_descriptors_with_ttl<P, I>(
        opts: &Options,
        path: P,
        cfs: I,
        ttl: Duration,
    ) -> Result<Self, Error>
    where
        P: AsRef<Path>,
        I: IntoIterator<Item = ColumnFamilyDescriptor>,
    {
        Self::open_as(Mode::WriterWithTtl(ttl), opts, path.as_ref(), cfs)
    }

    /// Reads the database as it is now, beside a writer or not, and changes nothing.
    /// As in RocksDB, `error_if_log_file_exist` counts only in an open that names column families.
    pub fn open_for_read_only<P: AsRef<Path>>(
        opts: &Options,
        path: P,
        error_if_log_file_exist: bool,
    ) -> Result<Self, Error> {
        Self::open_cf_descriptors_read_only(opts, path, [], error_if_log_file_exist)
    }

    /// [`open_for_read_only`](Self::open_for_read_only) with some or all column families.
    /// `error_if_log_file_exist` refuses a database whose log holds writes that were not flushed.
    pub fn open_cf_for_read_only<P, I, N>(
        opts: &Options,
        path: P,
        cfs: I,
        error_if_log_file_exist: bool,
    ) -> Result<Self, Error>
    where
        P: AsRef<Path>,
        I: IntoIterator<Item = N>,
        N: AsRef<str>,
    {
        Self::open_cf_descriptors_read_only(opts, path, by_name(cfs), error_if_log_file_exist)
    }

    /// The same, with options for each.
    pub fn open_cf_with_opts_for_read_only<P, I, N>(
        db_opts: &Options,
        path: P,
        cfs: I,
        error_if_log_file_exist: bool,
    ) -> Result<Self, Error>
    where
        P: AsRef<Path>,
        I: IntoIterator<Item = (N, Options)>,
        N: AsRef<str>,
    {
        Self::open_cf_descriptors_read_only(
            db_opts,
            path,
            with_options(cfs),
            error_if_log_file_exist,
        )
    }

    /// The same, with descriptors.
    pub fn open_cf_descriptors_read_only<P, I>(
        opts: &Options,
        path: P,
        cfs: I,
        error_if_log_file_exist: bool,
    ) -> Result<Self, Error>
    where
        P: AsRef<Path>,
        I: IntoIterator<Item = ColumnFamilyDescriptor>,
    {
        let cfs = Vec::from_iter(cfs);
        let mode = Mode::ReadOnly { refuses_logs: error_if_log_file_exist && !cfs.is_empty() };
        Self::open_as(mode, opts, path.as_ref(), cfs)
    }

    /// Reads beside a writer, and follows it in
    /// [`try_catch_up_with_primary`](Self::try_catch_up_with_primary). The folder at
    /// `secondary_path` is created, and stays empty.
    pub fn open_as_secondary<P: AsRef<Path>>(
        opts: &Options,
        primary_path: P,
        secondary_path: P,
    ) -> Result<Self, Error> {
        Self::open_cf_descriptors_as_secondary(opts, primary_path, secondary_path, [])
    }

    /// [`open_as_secondary`](Self::open_as_secondary) with some or all column families.
    pub fn open_cf_as_secondary<P, I, N>(
        opts: &Options,
        primary_path: P,
        secondary_path: P,
        cfs: I,
    ) -> Result<Self, Error>
    where
        P: AsRef<Path>,
        I: IntoIterator<Item = N>,
        N: AsRef<str>,
    {
        Self::open_cf_descriptors_as_secondary(opts, primary_path, secondary_path, by_name(cfs))
    }

    /// The same, with descriptors.
    pub fn open_cf_descriptors_as_secondary<P, I>(
        opts: &Options,
        path: P,
        secondary_path: P,
        cfs: I,
    ) -> Result<Self, Error>
    where
        P: AsRef<Path>,
        I: IntoIterator<Item = ColumnFamilyDescriptor>,
    {
        let db = Self::open_as(Mode::Secondary, opts, path.as_ref(), cfs)?;
        fs::create_dir_all(&secondary_path).context("create", secondary_path.as_ref())?;
        Ok(db)
    }
}

impl<D: DBInner> DBCommon<SingleThreaded, D> {
    /// Creates a column family, durably. Its name has 1 to 255 bytes.
    pub fn create_cf<N: AsRef<str>>(&mut self, name: N, opts: &Options) -> Result<(), Error> {
        let family = self.store.create_family(name.as_ref(), opts)?;
        self.handles.0.extend([SingleThreaded::entry(family)]);
        Ok(())
    }

    /// Deletes a column family with all that it holds, durably.
    pub fn drop_cf(&mut self, name: &str) -> Result<(), Error> {
        self.store.drop_family(self.cf_handle(name).ok_or_else(|| unknown(name))?.family())?;
        self.handles.0.remove(name);
        Ok(())
    }

    /// The column family of this name, if it was opened or created.
    pub fn cf_handle(&self, name: &str) -> Option<&ColumnFamily> {
        self.handles.0.get(name)
    }
}

impl<D: DBInner> DBCommon<MultiThreaded, D> {
    /// Creates a column family, durably. Its name has 1 to 255 bytes.
    pub fn create_cf<N: AsRef<str>>(&self, name: N, opts: &Options) -> Result<(), Error> {
        let family = self.store.create_family(name.as_ref(), opts)?;
        self.handles.0.write().extend([MultiThreaded::entry(family)]);
        Ok(())
    }

    /// Deletes a column family, durably. Handles that are left can still get what it held.
    pub fn drop_cf(&self, name: &str) -> Result<(), Error> {
        // The lock is not held during the drop, which waits for compaction filters that may ask for handles.
        let handle = self.handles.0.write().remove(name).ok_or_else(|| unknown(name))?;
        if Arc::strong_count(&handle) > 1 {
            handle.family().keep_remains();
        }
        self.store.drop_family(handle.family()).inspect_err(|_| {
            self.handles.0.write().insert(name.to_owned(), handle.clone());
        })
    }

    /// The column family of this name, if it was opened or created.
    pub fn cf_handle(&self, name: &str) -> Option<Arc<BoundColumnFamily<'_>>> {
        self.handles.0.read().get(name).cloned()
    }
}

fn by_name(names: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<ColumnFamilyDescriptor> {
    with_options(names.into_iter().map(|name| (name, Options::default())))
}

fn with_options(
    pairs: impl IntoIterator<Item = (impl AsRef<str>, Options)>,
) -> Vec<ColumnFamilyDescriptor> {
    pairs.into_iter().map(|(name, it)| ColumnFamilyDescriptor::new(name.as_ref(), it)).collect()
}

fn unknown(name: &str) -> Error {
    ErrorKind::Unknown.because(format_args!("Invalid column family: {name}"))
}
