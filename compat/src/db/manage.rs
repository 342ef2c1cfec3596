//! Flushes, compactions, ingestion, and what a database says about itself.

use std::fs;
use std::path::Path;

use super::{DBCommon, DBInner};
use crate::c_str::CStrLike;
use crate::column_family::{AsColumnFamilyRef, ThreadMode};
use crate::error::{Error, ErrorKind, Result};
use crate::family::{Family, dropped_error};
use crate::options::{
    CompactOptions, FlushOptions, IngestExternalFileOptions, WaitForCompactOptions, parse_changes,
};
use crate::request::Cause;
use crate::{report, sst_file};

/// The keys from a start up to, but not including, an end.
#[derive(Debug)]
pub struct Range<'a>(std::ops::Range<&'a [u8]>);

impl<'a> Range<'a> {
    /// From `start_key` to `end_key`.
    pub fn new(start_key: &'a [u8], end_key: &'a [u8]) -> Self {
        Self(start_key..end_key)
    }
}

/// A column family's tables in sum.
#[derive(Debug, Clone)]
pub struct ColumnFamilyMetaData {
    /// Their bytes.
    pub size: u64,
    /// The column family's name.
    pub name: String,
    /// Their number.
    pub file_count: usize,
}

/// A table of the database.
#[derive(Debug, Clone)]
pub struct LiveFile {
    /// Whose it is.
    pub column_family_name: String,
    /// Its name in the database's folder, after a slash.
    pub name: String,
    /// Its bytes.
    pub size: usize,
    /// Its level.
    pub level: i32,
    /// Its first key.
    pub start_key: Option<Vec<u8>>,
    /// Its last key.
    pub end_key: Option<Vec<u8>>,
    /// Its entries, tombstones included.
    pub num_entries: u64,
    /// Its tombstones.
    pub num_deletions: u64,
}

impl<T: ThreadMode, D: DBInner> DBCommon<T, D> {
    /// With `sync`, makes every logged write so far survive power loss. They already survive the
    /// death of the process.
    pub fn flush_wal(&self, sync: bool) -> Result<(), Error> {
        if sync { Ok(self.store.db().sync()?) } else { Ok(()) }
    }

    /// Writes the default column family's recent writes to a table, which makes them durable.
    pub fn flush(&self) -> Result<(), Error> {
        Ok(self.store.default_family().keyspace().flush()?)
    }

    /// [`flush`](Self::flush). It always waits.
    pub fn flush_opt(&self, _flushopts: &FlushOptions) -> Result<(), Error> {
        self.flush()
    }

    /// [`flush`](Self::flush) for a column family.
    pub fn flush_cf(&self, cf: &impl AsColumnFamilyRef) -> Result<(), Error> {
        cf.family().keyspace().flush().map_err(dropped_error)
    }

    /// [`flush_cf`](Self::flush_cf). It always waits.
    pub fn flush_cf_opt(
        &self,
        cf: &impl AsColumnFamilyRef,
        _flushopts: &FlushOptions,
    ) -> Result<(), Error> {
        self.flush_cf(cf)
    }

    /// Flushes several column families, as one if the database has
    /// [atomic flushes](crate::Options::set_atomic_flush).
    pub fn flush_cfs_opt(
        &self,
        cfs: &[&impl AsColumnFamilyRef],
        _opts: &FlushOptions,
    ) -> Result<(), Error> {
        cfs.iter().try_for_each(|&cf| self.flush_cf(cf))
    }

    /// Rewrites the default column family's tables from `start` to `end`, both included, and shows
    /// the compaction filter the values in that range. If that fails, the next write says why.
    pub fn compact_range<S: AsRef<[u8]>, E: AsRef<[u8]>>(&self, start: Option<S>, end: Option<E>) {
        self.compact_range_opt(start, end, &CompactOptions::default());
    }

    /// [`compact_range`](Self::compact_range) with options. It always goes to the last level.
    pub fn compact_range_opt<S: AsRef<[u8]>, E: AsRef<[u8]>>(
        &self,
        start: Option<S>,
        end: Option<E>,
        opts: &CompactOptions,
    ) {
        compact(self.store.default_family(), start, end, opts);
    }

    /// [`compact_range`](Self::compact_range) for a column family.
    pub fn compact_range_cf<S: AsRef<[u8]>, E: AsRef<[u8]>>(
        &self,
        cf: &impl AsColumnFamilyRef,
        start: Option<S>,
        end: Option<E>,
    ) {
        self.compact_range_cf_opt(cf, start, end, &CompactOptions::default());
    }

    /// [`compact_range_cf`](Self::compact_range_cf) with options. It always goes to the last level.
    pub fn compact_range_cf_opt<S: AsRef<[u8]>, E: AsRef<[u8]>>(
        &self,
        cf: &impl AsColumnFamilyRef,
        start: Option<S>,
        end: Option<E>,
        opts: &CompactOptions,
    ) {
        compact(cf.family(), start, end, opts);
    }

    /// Returns when no flush or compaction is due, periodic ones included.
    pub fn wait_for_compact(&self, opts: &WaitForCompactOptions) -> Result<(), Error> {
        if opts.flush {
            self.store.db().flush()?;
        }
        self.store.settle()
    }

    /// Prepares for the close: flushes every column family, waits for the compactions that are
    /// running, and starts no more.
    pub fn cancel_all_background_work(&self, _wait: bool) {
        if self.store.check_writes().is_ok() {
            log_failure("flush", self.store.db().flush());
            self.store
                .families()
                .iter()
                .for_each(|family| self.store.set_manual_only(family, true));
        }
    }

    /// Changes options of the default column family, all or none. `disable_auto_compactions` and
    /// `periodic_compaction_seconds` take effect. RocksDB's tuning knobs are ignored, sizes and
    /// compression among them, and any other name is an error.
    pub fn set_options(&self, opts: &[(&str, &str)]) -> Result<(), Error> {
        self.change_options(self.store.default_family(), opts)
    }

    /// [`set_options`](Self::set_options) for a column family.
    pub fn set_options_cf(
        &self,
        cf: &impl AsColumnFamilyRef,
        opts: &[(&str, &str)],
    ) -> Result<(), Error> {
        self.change_options(cf.family(), opts)
    }

    /// Moves a secondary on to the writer's logged writes so far.
    pub fn try_catch_up_with_primary(&self) -> Result<(), Error> {
        self.store.catch_up()
    }

    /// The sequence number of the last write. Each operation takes one.
    pub fn latest_sequence_number(&self) -> u64 {
        self.store.db().snapshot().sequence()
    }

    /// Adds files from an [`SstFileWriter`](crate::SstFileWriter) to the default column family, as
    /// one synced write. Where they overlap, the later one wins.
    pub fn ingest_external_file<P: AsRef<Path>>(&self, paths: Vec<P>) -> Result<(), Error> {
        self.ingest_external_file_opts(&IngestExternalFileOptions::default(), paths)
    }

    /// [`ingest_external_file`](Self::ingest_external_file) with options.
    pub fn ingest_external_file_opts<P: AsRef<Path>>(
        &self,
        opts: &IngestExternalFileOptions,
        paths: Vec<P>,
    ) -> Result<(), Error> {
        self.ingest(self.store.default_family(), opts, &paths)
    }

    /// [`ingest_external_file`](Self::ingest_external_file) for a column family.
    pub fn ingest_external_file_cf<P: AsRef<Path>>(
        &self,
        cf: &impl AsColumnFamilyRef,
        paths: Vec<P>,
    ) -> Result<(), Error> {
        self.ingest_external_file_cf_opts(cf, &IngestExternalFileOptions::default(), paths)
    }

    /// [`ingest_external_file_cf`](Self::ingest_external_file_cf) with options.
    pub fn ingest_external_file_cf_opts<P: AsRef<Path>>(
        &self,
        cf: &impl AsColumnFamilyRef,
        opts: &IngestExternalFileOptions,
        paths: Vec<P>,
    ) -> Result<(), Error> {
        self.ingest(cf.family(), opts, &paths)
    }

    /// One of the [`properties`](crate::properties) of the default column family, or `None` if
    /// fusekv does not have it.
    pub fn property_value(&self, name: impl CStrLike) -> Result<Option<String>, Error> {
        self.property(self.store.default_family(), name)
    }

    /// [`property_value`](Self::property_value) of a column family.
    pub fn property_value_cf(
        &self,
        cf: &impl AsColumnFamilyRef,
        name: impl CStrLike,
    ) -> Result<Option<String>, Error> {
        self.property(cf.family(), name)
    }

    /// [`property_value`](Self::property_value) as a number. One that is text is an error.
    pub fn property_int_value(&self, name: impl CStrLike) -> Result<Option<u64>, Error> {
        self.property_value(name)?.map(as_number).transpose()
    }

    /// [`property_int_value`](Self::property_int_value) of a column family.
    pub fn property_int_value_cf(
        &self,
        cf: &impl AsColumnFamilyRef,
        name: impl CStrLike,
    ) -> Result<Option<u64>, Error> {
        self.property_value_cf(cf, name)?.map(as_number).transpose()
    }

    /// About the bytes that each range takes in the default column family, memtables included.
    pub fn get_approximate_sizes(&self, ranges: &[Range<'_>]) -> Vec<u64> {
        sizes(self.store.default_family(), ranges)
    }

    /// [`get_approximate_sizes`](Self::get_approximate_sizes) in a column family.
    pub fn get_approximate_sizes_cf(
        &self,
        cf: &impl AsColumnFamilyRef,
        ranges: &[Range<'_>],
    ) -> Vec<u64> {
        sizes(cf.family(), ranges)
    }

    /// The default column family's tables in sum.
    pub fn get_column_family_metadata(&self) -> ColumnFamilyMetaData {
        metadata(self.store.default_family())
    }

    /// A column family's tables in sum.
    pub fn get_column_family_metadata_cf(
        &self,
        cf: &impl AsColumnFamilyRef,
    ) -> ColumnFamilyMetaData {
        metadata(cf.family())
    }

    /// The tables of every open column family.
    pub fn live_files(&self) -> Result<Vec<LiveFile>, Error> {
        let mut files = Vec::new();
        for family in self.store.families() {
            let stats = family.keyspace().keyspace_stats();
            files.extend(stats.tables.into_iter().map(|table| LiveFile {
                column_family_name: stats.name.clone(),
                name: format!("/{}", table.file_name),
                size: table.bytes as usize,
                level: table.level.min(family.last_level()) as i32,
                start_key: Some(table.smallest_key.into()),
                end_key: Some(table.largest_key.into()),
                num_entries: table.entries,
                num_deletions: table.tombstones,
            }));
        }
        Ok(files)
    }

    fn change_options(&self, family: &Family, changes: &[(&str, &str)]) -> Result<()> {
        let changes = parse_changes(changes)?;
        if let Some(manual_only) = changes.manual_only {
            self.store.set_manual_only(family, manual_only);
        }
        changes.period_seconds.map_or(Ok(()), |seconds| self.store.set_period(family, seconds))
    }

    fn ingest(
        &self,
        family: &Family,
        options: &IngestExternalFileOptions,
        paths: &[impl AsRef<Path>],
    ) -> Result<()> {
        self.store.check_writes()?;
        let paths: Vec<_> = paths.iter().map(AsRef::as_ref).collect();
        sst_file::ingest(self.store.db(), family.keyspace(), &paths)?;
        for path in paths.iter().filter(|_| options.move_files) {
            // The ingest is done, and an error would say that it is not.
            log_failure("remove an ingested file", fs::remove_file(path));
        }
        Ok(())
    }

    fn property(&self, family: &Family, name: impl CStrLike) -> Result<Option<String>> {
        let name = name.bake().map_err(|error| {
            ErrorKind::Unknown.because(format_args!("the property's name is invalid: {error}"))
        })?;
        Ok(report::property(self.store.db(), family, &name.to_string_lossy()))
    }
}

fn compact(
    family: &Family,
    start: Option<impl AsRef<[u8]>>,
    end: Option<impl AsRef<[u8]>>,
    options: &CompactOptions,
) {
    let (start, end) = (start.as_ref().map(AsRef::as_ref), end.as_ref().map(AsRef::as_ref));
    let cause = Cause::Call { skips_last_level: options.skips_last_level };
    log_failure("compact", family.compact(start, end, cause));
}

/// For the calls that the API gives no way to fail.
fn log_failure(operation: &str, outcome: Result<(), impl std::fmt::Display>) {
    if let Err(error) = outcome {
        tracing::warn!(%error, "cannot {operation}");
    }
}

fn sizes(family: &Family, ranges: &[Range<'_>]) -> Vec<u64> {
    let size = |range: &Range<'_>| family.keyspace().approximate_size(range.0.clone());
    ranges.iter().map(|range| size(range).unwrap_or(0)).collect()
}

fn metadata(family: &Family) -> ColumnFamilyMetaData {
    let stats = family.keyspace().keyspace_stats();
    let size = stats.tables.iter().map(|table| table.bytes).sum();
    ColumnFamilyMetaData { size, name: stats.name, file_count: stats.tables.len() }
}

fn as_number(value: String) -> Result<u64> {
    value.parse().map_err(|_| ErrorKind::Unknown.because("the property is not a number"))
}
