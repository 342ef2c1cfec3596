//! Opens a store: finds or creates it, checks what the manifest names, and replays the logs.
//! Nothing in the folder changes until all of that has succeeded.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;

use arc_swap::ArcSwap;
use parking_lot::Mutex;

use super::background::Workers;
use super::filter_fit::Effort;
use super::filters::Tuning;
use super::heap::Heap;
use super::memory::MemoryPlan;
use super::registry::Registry;
use super::throttle::Throttle;
use super::tree::{FilteredTables, Tree, View};
use super::{Health, Store};
use crate::db::Options;
use crate::entry::{KeyspaceId, Sequence};
use crate::error::{Error, Result};
use crate::fs::{Folder, InputFile, LockMode, ReadMode, StoreFile};
use crate::memtable::Memtable;
use crate::table::caches::TableCaches;
use crate::version::catalog::{
    Catalog, DEFAULT_KEYSPACE_ID, DEFAULT_KEYSPACE_NAME, KeyspaceRecord,
};
use crate::version::change::Change;
use crate::version::live_table::LiveTable;
use crate::version::manifest::{FRAMING, Manifest, check_witnessed, read_catalog};
use crate::version::settings::Settings;
use crate::version::{Edit, Version};
use crate::wal::replay::replay;

impl Store {
    pub(crate) fn open(path: &Path, options: &Options) -> Result<Arc<Self>> {
        let memory = MemoryPlan::new(options)?;
        options.filter_budget.check()?;
        memory.filter_cap(options.filter_budget)?;
        options.default_keyspace.check()?;
        let folder = Folder::new(options.fs.clone(), path)?;
        let folder_lock = lock_or_create(&folder, options)?;
        let mut catalog = read_catalog(&folder)?;
        let default = catalog.keyspaces.get_mut(&DEFAULT_KEYSPACE_ID);
        let default = default.ok_or_else(|| {
            Error::corruption(
                &folder.path_of(StoreFile::Manifest),
                0,
                "there is no default keyspace",
            )
        })?;
        default.settings = options.default_keyspace.applied_to(&default.settings);

        let read_mode = if options.direct_io { ReadMode::Direct } else { ReadMode::Buffered };
        let (index_bytes, block_bytes) = memory.cache_capacities(0);
        let caches = TableCaches::new(
            folder.fs.clone(),
            read_mode,
            options.max_open_files,
            index_bytes,
            block_bytes,
        );
        let open = |(&id, keyspace)| Ok((id, open_view(&folder, &caches, keyspace)?));
        let mut views = catalog.keyspaces.iter().map(open).collect::<Result<BTreeMap<_, _>>>()?;
        let sequence = replay_logs(&folder, &catalog, &mut views, &memory)?;
        let trees = (catalog.keyspaces.values().zip(views)).map(|(keyspace, (id, view))| {
            let tree = Tree::new(id, keyspace.name.clone(), keyspace.settings.clone(), view);
            if id == DEFAULT_KEYSPACE_ID {
                *tree.given_policy.lock() = options.default_keyspace.policy.clone();
            }
            tree
        });
        let last_file_number = folder.list()?.ours.into_iter().filter_map(StoreFile::number).max();

        let store = Self {
            timeline: Arc::default(),
            memory,
            registry: Registry::new(options),
            trees: ArcSwap::from_pointee(trees.collect()),
            caches,
            next_file_number: (last_file_number.unwrap_or(0) + 1).into(),
            logs: Default::default(),
            sealed: Mutex::default(),
            retired: Default::default(),
            heap: Heap::new(options.memory_limit),
            throttle: Throttle::new(options.compaction_paused),
            workers: Workers::new(options.background_threads),
            written: Default::default(),
            health: Health::default(),
            folder_lock: Mutex::new(Some(folder_lock)),
            ingesting: Mutex::default(),
            compacting: Mutex::default(),
            write_state: Mutex::default(),
            flushing: Mutex::default(),
            spare_log: Mutex::default(),
            manifest: Mutex::new(Manifest::frozen(catalog)),
            tuning: Mutex::new(Tuning {
                budget: options.filter_budget,
                allocation: options.filter_allocation,
            }),
            folder,
        };
        store.timeline.advance_to(sequence);
        store.start(options.read_only)?;
        Ok(Arc::new(store))
    }

    fn start(&self, read_only: bool) -> Result<()> {
        let trees = self.trees();
        let stored: Vec<_> = trees.iter().map(|tree| tree.version()).collect();
        if read_only {
            self.health.set(Some(Error::ReadOnly));
        } else {
            self.folder.create_all()?;
            self.restart(&mut self.write_state.lock())?;
        }
        self.rebalance(Effort::Exact, |_| {
            trees.iter().for_each(|tree| self.publish_filters(tree))
        })?;
        stored
            .iter()
            .flat_map(|version| version.tables())
            .for_each(|(_, table)| table.file.preload_index());
        Ok(())
    }
}

/// Locks a folder that holds a store, after making one in it if that is asked for and safe.
pub(crate) fn lock_or_create(folder: &Folder, options: &Options) -> Result<Box<dyn Send + Sync>> {
    let may_create = options.create_if_missing && !options.read_only;
    // Checked before the lock too, since locking makes a file.
    if !holds_store(folder, may_create)? {
        folder.create_all()?;
    }
    let lock =
        folder.lock(if options.read_only { LockMode::Shared } else { LockMode::Exclusive })?;
    if !holds_store(folder, may_create)? {
        // A store exists from this rename on, and until then has no log and no table.
        let mut catalog = Catalog::default();
        catalog.apply_all([Change::Keyspace(
            DEFAULT_KEYSPACE_ID,
            DEFAULT_KEYSPACE_NAME.to_owned(),
            Settings::default(),
        )]);
        Manifest::create(folder, catalog)?;
    }
    Ok(lock)
}

/// `false` only if a store may be created there.
fn holds_store(folder: &Folder, may_create: bool) -> Result<bool> {
    let not_a_store = |reason: String| Err(Error::NotAStore { path: folder.path.clone(), reason });
    let listing = match folder.list() {
        Err(error) => match error.io_kind() {
            Some(ErrorKind::NotFound) if may_create => return Ok(false),
            Some(ErrorKind::NotFound) => {
                return not_a_store("the folder does not exist".to_owned());
            }
            Some(ErrorKind::NotADirectory) => return not_a_store("it is not a folder".to_owned()),
            _ => return Err(error),
        },
        Ok(listing) => listing,
    };
    if listing.ours == [StoreFile::Manifest] && !starts_as_a_manifest(folder)? {
        not_a_store("its MANIFEST is another program's".to_owned())
    } else if listing.ours.contains(&StoreFile::Manifest) {
        Ok(true)
    } else if listing.ours.iter().any(|file| file.number().is_some()) {
        Err(Error::corruption(&folder.path_of(StoreFile::Manifest), 0, "the file is missing"))
    } else if let Some(name) = listing.foreign.first() {
        not_a_store(format!("it holds other files, such as {}", name.display()))
    } else if may_create {
        Ok(false)
    } else {
        not_a_store("the folder is empty".to_owned())
    }
}

fn starts_as_a_manifest(folder: &Folder) -> Result<bool> {
    let file =
        InputFile::open(&*folder.fs, &folder.path_of(StoreFile::Manifest), ReadMode::Buffered)?;
    Ok(file.read(0, file.size()?.min(FRAMING.magic.len() as u64))? == FRAMING.magic)
}

fn open_view(
    folder: &Folder,
    caches: &Arc<TableCaches>,
    keyspace: &KeyspaceRecord,
) -> Result<View> {
    let tables = keyspace
        .tables
        .values()
        .map(|record| Ok((record.level, LiveTable::open(folder, caches, record)?)));
    let version = Version::default().edited(&Edit {
        added: tables.collect::<Result<_>>()?,
        added_deletes: keyspace.range_deletes.values().cloned().collect(),
        flushed: Some(keyspace.flushed),
        ..Edit::default()
    });
    if !version.runs.iter().all(|run| run.is_disjoint()) {
        return Err(Error::corruption(
            &folder.path_of(StoreFile::Manifest),
            0,
            "the tables of a level overlap",
        ));
    }
    Ok(View { tables: FilteredTables::new(Arc::new(version), None), ..View::empty(None) })
}

/// Puts what only the logs hold into memtables, and returns the last sequence number.
fn replay_logs(
    folder: &Folder,
    catalog: &Catalog,
    views: &mut BTreeMap<KeyspaceId, View>,
    memory: &MemoryPlan,
) -> Result<Sequence> {
    let least = memory.least_memtable_bytes(views.len());
    let mut last = catalog.keyspaces.values().map(|keyspace| keyspace.flushed).max().unwrap_or(0);
    let mut recovered = 0u64;
    let witnessed = replay(folder, &catalog.logs, catalog.is_closed, |first, operations| {
        for (sequence, operation) in (first..).zip(operations) {
            last = last.max(sequence);
            let Some(view) = views.get_mut(&operation.keyspace) else { continue };
            if sequence <= view.tables.version.flushed {
                continue;
            }
            let cost = Memtable::cost(&operation);
            if !view.active.has_room(cost) {
                let capacity = (2 * view.active.capacity()).clamp(least, memory.memtable_bytes);
                if !view.active.is_empty() {
                    view.seal();
                }
                view.active = Memtable::new(capacity.max(cost));
            }
            view.active.apply(&operation, sequence);
            recovered += 1;
        }
    })?;
    check_witnessed(folder, catalog, &witnessed)?;
    let (path, was_closed) = (folder.path.display(), catalog.is_closed);
    tracing::info!(%path, was_closed, logs = catalog.logs.len(), writes = recovered, "recovered the logs");
    Ok(last)
}
