//! An open store and its column families, under RocksDB's rules for opening, creating and writing.

use std::collections::BTreeMap;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use fusekv::{Db, FilterBudget};
use parking_lot::{Mutex, RwLock};

use crate::column_family::{ColumnFamilyDescriptor, ColumnFamilyTtl, DEFAULT_COLUMN_FAMILY_NAME};
use crate::error::{Error, ErrorKind, Result};
use crate::family::Family;
use crate::folder;
use crate::options::{Observer, Options, Sizing, WriteOptions};
use crate::periodic::PeriodicCompactor;
use crate::ttl::Ttl;
use crate::write_batch::{Action, Operation, Operations};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    Writer,
    WriterWithTtl(Duration),
    ReadOnly { refuses_logs: bool },
    Secondary,
}

impl Mode {
    fn writes(self) -> bool {
        matches!(self, Self::Writer | Self::WriterWithTtl(_))
    }

    fn ttl_of(self, family: ColumnFamilyTtl) -> Ttl {
        match (self, family) {
            (Self::WriterWithTtl(ttl), ColumnFamilyTtl::SameAsDb)
            | (Self::WriterWithTtl(_), ColumnFamilyTtl::Duration(ttl)) => Ttl::of(ttl),
            (Self::WriterWithTtl(_), ColumnFamilyTtl::Disabled) => Ttl::Endless,
            _ => Ttl::Unstamped,
        }
    }
}

/// Dropping it closes the engine, whatever handles and batches are left.
#[derive(Debug)]
pub(crate) struct Store {
    db: Db,
    /// As the program gave it.
    path: PathBuf,
    mode: Mode,
    default: Arc<Family>,
    /// By number, which is how batches name them.
    families: RwLock<BTreeMap<u32, Arc<Family>>>,
    /// Its lock also orders the changes to column families, which must not hold up writers.
    periodic: Mutex<Option<PeriodicCompactor>>,
    observers: Vec<Observer>,
}

// The engine catches the panics of the code that it calls, and no lock here is held around any other.
impl UnwindSafe for Store {}
impl RefUnwindSafe for Store {}

impl Store {
    /// With no descriptors, `options` are those of the default column family too.
    pub(crate) fn open(
        options: &Options,
        path: &Path,
        mut wanted: Vec<ColumnFamilyDescriptor>,
        mode: Mode,
    ) -> Result<Self> {
        if !wanted.iter().any(|family| family.name == DEFAULT_COLUMN_FAMILY_NAME) {
            let implied = if wanted.is_empty() { options.clone() } else { Options::default() };
            wanted.push(ColumnFamilyDescriptor::new(DEFAULT_COLUMN_FAMILY_NAME, implied));
        }
        check_existence(options, path, mode)?;
        let sizing = Sizing::new(options, wanted.iter().map(|family| &family.options));
        // RocksDB's read-only open takes no lock either, and works beside a writer.
        let mut given = sizing.for_store(mode.writes()).secondary(!mode.writes());
        for family in &wanted {
            // The replay of the logs needs them.
            if let Some(fns) = &family.options.merge {
                let operator = fns.for_family(&family.name, mode.ttl_of(family.ttl()));
                given = given.register_merge_operator(operator);
            }
        }
        // No table may pass a compaction before its filter is in place.
        let given = given.create_beside_other_files(true).compaction_paused(true);
        let db = Db::open(path, given.create_if_missing(options.create_if_missing))?;
        check_families(&db, options, &wanted, mode)?;

        let mut families = BTreeMap::new();
        for descriptor @ ColumnFamilyDescriptor { name, options, .. } in &wanted {
            let ttl = mode.ttl_of(descriptor.ttl());
            let family = match mode.writes() {
                true => Family::configure(&db, name, options, ttl)?,
                false => Family::over(db.open_keyspace(name)?, options, ttl),
            };
            families.insert(family.keyspace().id(), Arc::new(family));
        }
        let store = Self {
            default: families[&db.id()].clone(),
            observers: sizing.observers(),
            families: RwLock::new(families),
            periodic: Mutex::default(),
            path: path.to_owned(),
            mode,
            db,
        };
        store.observers.iter().for_each(|observer| observer.attach(&store.db));
        for family in store.families() {
            store.watch(&mut store.periodic.lock(), &family)?;
        }
        store.follow_manual_only();
        Ok(store)
    }

    /// The names of the column families at `path`, oldest first.
    pub(crate) fn list_families(path: &Path) -> Result<Vec<String>> {
        folder::holds_store(path)?;
        let frugal = fusekv::Options::default().filter_budget(FilterBudget::Bytes(0)).cache_size(0);
        let db = Db::open(path, frugal.secondary(true))?;
        Ok(db.stats().keyspaces.into_iter().map(|keyspace| keyspace.name).collect())
    }

    #[inline]
    pub(crate) fn db(&self) -> &Db {
        &self.db
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    #[inline]
    pub(crate) fn default_family(&self) -> &Arc<Family> {
        &self.default
    }

    pub(crate) fn families(&self) -> Vec<Arc<Family>> {
        self.families.read().values().cloned().collect()
    }

    pub(crate) fn family(&self, number: u32) -> Result<Arc<Family>> {
        self.families.read().get(&number).cloned().ok_or_else(|| no_family(number))
    }

    pub(crate) fn create_family(&self, name: &str, options: &Options) -> Result<Arc<Family>> {
        let mut periodic = self.periodic.lock();
        self.check_writes()?;
        if self.db.open_keyspace(name).is_ok() {
            let reason = format!("Column family already exists: {name}");
            return Err(ErrorKind::InvalidArgument.because(reason));
        }
        let ttl = self.mode.ttl_of(ColumnFamilyTtl::Disabled);
        let family = Arc::new(Family::configure(&self.db, name, options, ttl)?);
        self.families.write().insert(family.keyspace().id(), family.clone());
        self.follow_manual_only();
        self.watch(&mut periodic, &family).map(|()| family)
    }

    pub(crate) fn drop_family(&self, family: &Family) -> Result<()> {
        let _changing = self.periodic.lock();
        self.check_writes()?;
        self.db.drop_keyspace(family.keyspace().name())?;
        self.families.write().remove(&family.keyspace().id());
        Ok(())
    }

    pub(crate) fn set_manual_only(&self, family: &Family, manual_only: bool) {
        let _changing = self.periodic.lock();
        family.set_manual_only(manual_only);
        self.follow_manual_only();
    }

    pub(crate) fn set_period(&self, family: &Family, seconds: u64) -> Result<()> {
        let mut periodic = self.periodic.lock();
        family.set_period(seconds);
        // One that has been dropped has nothing to compact.
        self.family(family.keyspace().id()).map_or(Ok(()), |it| self.watch(&mut periodic, &it))
    }

    /// Returns when no flush or compaction is due, periodic ones included.
    pub(crate) fn settle(&self) -> Result<()> {
        // The lock is not held during the wait, since a compaction filter may need it.
        let answer = self.periodic.lock().as_ref().map(PeriodicCompactor::look);
        let _ = answer.map(|answer| answer.recv());
        Ok(self.db.settle()?)
    }

    pub(crate) fn write(&self, operations: Operations<'_>, options: &WriteOptions) -> Result<()> {
        let write = || -> Result<_> {
            Ok(self.db.write_with(&self.translate(operations.clone(), options)?, options.engine))
        };
        match write()? {
            // A drop has overtaken the batch. Once that ends, its column family is skipped.
            Err(fusekv::Error::UnknownKeyspace(_)) if options.ignore_missing_families => {
                let _no_drops = self.periodic.lock();
                Ok(write()??)
            }
            written => Ok(written?),
        }
    }

    fn translate(
        &self,
        operations: Operations<'_>,
        options: &WriteOptions,
    ) -> Result<fusekv::WriteBatch> {
        let (families, mut batch) = (self.families.read(), fusekv::WriteBatch::new());
        let mut last = (self.db.id(), &self.default);
        for operation in operations {
            let Operation { action, family: number, key, value } = operation?;
            if number != last.0 {
                last = match families.get(&number) {
                    Some(family) => (number, family),
                    None if options.ignore_missing_families => continue,
                    None => return Err(no_family(number)),
                };
            }
            let (family, keyspace) = (last.1, last.1.keyspace());
            match action {
                Action::Put => batch.put(keyspace, key, family.encode(value)),
                Action::Merge => {
                    family.check_merges()?;
                    batch.merge(keyspace, key, family.encode(value))
                }
                Action::Delete | Action::SingleDelete => batch.delete(keyspace, key),
                Action::DeleteRange => batch.delete_range(keyspace, key, value),
            };
        }
        Ok(batch)
    }

    pub(crate) fn catch_up(&self) -> Result<()> {
        if self.mode != Mode::Secondary {
            return Err(ErrorKind::NotSupported.because("only a secondary catches up"));
        }
        let _changing = self.periodic.lock();
        let exists = |family: &Arc<Family>| {
            let keyspace = family.keyspace();
            self.db.open_keyspace(keyspace.name()).is_ok_and(|found| found == *keyspace)
        };
        // The writer may have dropped any of them, and afterwards it is too late to keep one.
        let families: Vec<_> = self.families().into_iter().filter(exists).collect();
        families.iter().for_each(|family| family.keep_remains());
        let outcome = self.db.catch_up();
        families.into_iter().filter(exists).for_each(|family| family.forget_remains());
        Ok(outcome?)
    }

    pub(crate) fn check_writes(&self) -> Result<()> {
        if self.mode.writes() { Ok(()) } else { Err(fusekv::Error::ReadOnly.into()) }
    }

    /// The engine pauses a whole store or none of it.
    fn follow_manual_only(&self) {
        let is_for_all = self.families.read().values().all(|family| family.is_manual_only());
        if is_for_all { self.db.pause_compaction() } else { self.db.resume_compaction() }
    }

    fn watch(&self, periodic: &mut Option<PeriodicCompactor>, family: &Arc<Family>) -> Result<()> {
        if family.period().is_some() {
            let compactor = match periodic {
                Some(running) => running,
                None => periodic.insert(PeriodicCompactor::start(self.db.path())?),
            };
            compactor.watch(family.clone());
        }
        Ok(())
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.observers.iter().for_each(|observer| observer.detach(&self.db));
        if let Err(error) = self.db.close() {
            tracing::error!(path = %self.path.display(), %error, "cannot close the database cleanly");
        }
        if let Some(compactor) = self.periodic.get_mut().take() {
            compactor.stop();
        }
    }
}

fn no_family(number: u32) -> Error {
    ErrorKind::InvalidArgument.because(format_args!(
        "the batch writes to column family number {number}, which this database lacks"
    ))
}

fn check_existence(options: &Options, path: &Path, mode: Mode) -> Result<()> {
    let reason = match folder::holds_store(path)? {
        _ if !mode.writes() => return Ok(()),
        true if options.error_if_exists => "exists (error_if_exists is true)",
        false if !options.create_if_missing => "does not exist (create_if_missing is false)",
        _ => return Ok(()),
    };
    Err(ErrorKind::InvalidArgument.because(format_args!("{}: {reason}", path.display())))
}

/// A writer must name every column family, and a reader any of them.
fn check_families(
    db: &Db,
    options: &Options,
    wanted: &[ColumnFamilyDescriptor],
    mode: Mode,
) -> Result<()> {
    let mut stored = db.keyspace_names();
    let may_create = mode.writes() && options.create_missing_column_families;
    if let Some(missing) = wanted.iter().find(|it| !may_create && !stored.contains(&it.name)) {
        let reason = format!("Column family not found: {}", missing.name);
        return Err(ErrorKind::InvalidArgument.because(reason));
    }
    stored.retain(|name| wanted.iter().all(|family| family.name != *name));
    if mode.writes() && !stored.is_empty() {
        let reason = format!("Column families not opened: {}", stored.join(", "));
        return Err(ErrorKind::InvalidArgument.because(reason));
    }
    let has_logged_writes = || db.stats().keyspaces.iter().any(|it| it.memtable_entries > 0);
    if mode == (Mode::ReadOnly { refuses_logs: true }) && has_logged_writes() {
        let reason = "the log holds writes that were not flushed (error_if_log_file_exist is true)";
        return Err(ErrorKind::Corruption.because(reason));
    }
    Ok(())
}
