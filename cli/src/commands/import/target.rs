//! The store that an import is bound for. Nothing in it changes until every table is ready.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use fusekv::table::TableOptions;
use fusekv::{Db, Keyspace};
use tempfile::TempDir;

use super::Import;
use crate::flags::{check_new_path, parent_of};
use crate::interrupt::{self, scratch_folder};

const SCRATCH_PREFIX: &str = ".fusekv-import-";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Found {
    Nothing,
    EmptyFolder,
    Store,
}

pub(super) struct Target<'a> {
    import: &'a Import,
    found: Found,
    scratch: TempDir,
    table_options: TableOptions,
}

impl<'a> Target<'a> {
    /// Finds out, before any long work, whether the store can take an import.
    pub(super) fn prepare(import: &'a Import) -> Result<Self> {
        let dir = &import.store.dir;
        let found = match fs::read_dir(dir).map(|mut files| files.next().is_none()) {
            Ok(true) => Found::EmptyFolder,
            Err(_) if dir.symlink_metadata().is_err() => Found::Nothing,
            _ => Found::Store,
        };
        let mut stored_options = None;
        if found == Found::Store {
            let keyspace = import.store.open_to_read()?.open_keyspace(import.keyspace.name());
            stored_options = keyspace.ok().as_ref().map(Keyspace::table_options);
        } else {
            check_new_path(dir)?;
        }
        let scratch = make_scratch(import)?;
        let table_options = match (stored_options, &import.filter.policy) {
            (Some(options), None) => options,
            (Some(options), Some(policy)) => options.filter_policy(Arc::clone(policy)),
            // A throwaway store shows what the new keyspace will want.
            (None, _) => {
                let db = create_store(import, &scratch.path().join("model"))?;
                import.filter.apply(&db, import.keyspace.name())?.table_options()
            }
        };
        Ok(Self { import, found, scratch, table_options })
    }

    pub(super) fn scratch(&self) -> &Path {
        self.scratch.path()
    }

    pub(super) fn table_options(&self) -> &TableOptions {
        &self.table_options
    }

    /// Adds all of `tables` to the store, or leaves it as it was.
    pub(super) fn ingest(&self, tables: &[PathBuf]) -> Result<()> {
        let dir = &self.import.store.dir;
        match self.found {
            Found::Nothing => self.build_and_rename(tables, dir),
            // The folder may be a mount point, or have an owner and a mode to keep.
            Found::EmptyFolder => {
                let db = self.build(tables, &self.scratch().join("store"))?;
                interrupt::commit();
                Ok(db.checkpoint(dir)?)
            }
            Found::Store => {
                interrupt::commit();
                let db = self.import.store.open_to_write()?;
                self.ingest_into(&db, tables)?;
                Ok(db.close()?)
            }
        }
    }

    /// A new store gets its name only when it is whole, so not even a kill leaves part of one.
    fn build_and_rename(&self, tables: &[PathBuf], dir: &Path) -> Result<()> {
        let beside = scratch_folder(parent_of(dir), SCRATCH_PREFIX)?;
        let staged = beside.path().join("store");
        self.build(tables, &staged)?.close()?;
        interrupt::commit();
        fs::rename(&staged, dir).with_context(|| format!("cannot create {}", dir.display()))?;
        #[cfg(unix)]
        fs::File::open(parent_of(dir))?.sync_all()?;
        Ok(())
    }

    /// Nobody sees this store yet, so it can take one table at a time, and each copy can take the
    /// space of the table before.
    fn build(&self, tables: &[PathBuf], dir: &Path) -> Result<Db> {
        let db = create_store(self.import, dir)?;
        let keyspace = self.import.filter.apply(&db, self.import.keyspace.name())?;
        for table in tables {
            keyspace.ingest(std::slice::from_ref(table))?;
            fs::remove_file(table).with_context(|| format!("cannot remove {}", table.display()))?;
        }
        Ok(db)
    }

    fn ingest_into(&self, db: &Db, tables: &[PathBuf]) -> Result<()> {
        let (name, filter) = (self.import.keyspace.name(), &self.import.filter);
        if let Ok(keyspace) = db.open_keyspace(name) {
            keyspace.ingest(tables)?;
            return filter.apply(db, name).map(drop);
        }
        let result = filter.apply(db, name)?.ingest(tables);
        if result.is_err() {
            // The failure to report is the first one.
            let _ = db.resume().and_then(|()| db.drop_keyspace(name));
        }
        Ok(result?)
    }
}

/// Sorts beside the store if it can, as the system's temporary folder may live in memory.
fn make_scratch(import: &Import) -> Result<TempDir> {
    if let Some(chosen) = &import.temp_dir {
        return scratch_folder(chosen, SCRATCH_PREFIX);
    }
    let dir = &import.store.dir;
    let resolved = dir.canonicalize().unwrap_or_else(|_| dir.clone());
    scratch_folder(parent_of(&resolved), SCRATCH_PREFIX)
        .or_else(|_| scratch_folder(&std::env::temp_dir(), SCRATCH_PREFIX))
}

fn create_store(import: &Import, dir: &Path) -> Result<Db> {
    Ok(Db::open(dir, import.store.options().create_if_missing(true))?)
}
