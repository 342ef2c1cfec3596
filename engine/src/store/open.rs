//! Opens a store's folder, as its writer, as a reader, or beside a writer.

use std::path::Path;
use std::sync::Arc;

use super::folder_lock::{FolderLock, follow, lock_or_create};
use super::follower::Follower;
use super::parts::Parts;
use super::{full_disk, keyspaces, replay};
use crate::env::Env;
use crate::error::{Error, Result};
use crate::fs::{Folder, StoreFile};
use crate::jobs::Jobs;
use crate::memory::{Effort, Memory, MemoryLimits};
use crate::options::{KeyspaceOptions, Options};
use crate::versions::VersionSet;
use crate::versions::catalog::{Catalog, DEFAULT_KEYSPACE_ID, DEFAULT_KEYSPACE_NAME};
use crate::versions::manifest::read_catalog;
use crate::versions::registry::Registry;
use crate::versions::scan_sampler::Sampling;
use crate::write::WritePipeline;

/// Nothing in the folder changes until the manifest, the tables and the logs have been read.
pub(super) fn open_locked(path: &Path, options: &Options) -> Result<(Parts, FolderLock)> {
    let limits = checked_limits(options)?;
    let (folder, lock) = lock_or_create(Folder::new(options.fs.clone(), path)?, options)?;
    let (catalog, stored_operator) = configured_catalog(&folder, &options.default_keyspace)?;
    let parts = assemble(folder, catalog.clone(), limits, options)?;
    let Parts { env, versions, memory, .. } = &parts;
    let default = versions.tree_named(DEFAULT_KEYSPACE_NAME)?;
    // A flush must not fold the stored operator's operands with another.
    let is_operator_kept =
        stored_operator.is_none() || stored_operator == default.settings().merge_operator;
    default.give(&options.default_keyspace);

    replay::replay_logs(&parts, &catalog, !options.read_only && is_operator_kept)?;
    if !is_operator_kept {
        keyspaces::check_has_no_operands(&default)?;
    }
    memory.filters().rebalance(versions, Effort::Exact);
    if options.read_only {
        env.health().set(Some(Error::ReadOnly));
    } else {
        env.folder().create_all()?;
        full_disk::start_or_stop(&parts)?;
        memory.filters().rebalance(versions, Effort::Exact);
    }
    memory.refit();
    for tree in versions.trees() {
        tree.version().tables().for_each(|(_, table)| table.file.preload_index());
    }
    // Now the index's size is known.
    memory.refit();
    Ok((parts, lock))
}

pub(super) fn open_secondary(path: &Path, options: &Options) -> Result<(Parts, Follower)> {
    let limits = checked_limits(options)?;
    let folder = follow(Folder::new(options.fs.clone(), path)?)?;
    let parts = assemble(folder, Catalog::default(), limits, options)?;
    parts.env.health().set(Some(Error::ReadOnly));
    let follower = Follower::new(&parts);
    follower.catch_up(&parts)?;
    Ok((parts, follower))
}

fn checked_limits(options: &Options) -> Result<MemoryLimits> {
    let limits = MemoryLimits::new(options)?;
    if let Some(budget) = options.filter_budget {
        budget.check()?;
        limits.filter_cap(budget)?;
    }
    options.default_keyspace.check()?;
    match options.compaction_threads {
        Some(count @ (0 | 65..)) => {
            Err(Error::invalid(format!("a store has 1 to 64 compaction threads, not {count}")))
        }
        _ => Ok(limits),
    }
}

fn assemble(
    folder: Folder,
    catalog: Catalog,
    limits: MemoryLimits,
    options: &Options,
) -> Result<Parts> {
    let last_file_number = folder.list()?.ours.into_iter().filter_map(StoreFile::number).max();
    let memory = Memory::new(limits, &folder, options);
    let env = Env::new(folder, last_file_number.unwrap_or(0), options.clock.clone());
    let versions = VersionSet::open(
        env.clone(),
        catalog,
        Registry::new(options),
        Sampling::new(options.scan_filters),
        memory.caches(),
    )?;
    let jobs = Jobs::new(env.clone(), versions.clone(), memory.clone(), options);
    let has_threads = options.background_threads;
    let write = WritePipeline::new(
        env.clone(),
        versions.clone(),
        memory.clone(),
        jobs.clone(),
        has_threads,
    );
    Ok(Parts { env, versions, memory, jobs, write: Arc::new(write) })
}

/// The folder's catalog, with the options that were given for the default keyspace, and the merge
/// operator that this had.
fn configured_catalog(
    folder: &Folder,
    default: &KeyspaceOptions,
) -> Result<(Catalog, Option<String>)> {
    let mut catalog = read_catalog(folder)?;
    let keyspace = catalog.keyspaces.get_mut(&DEFAULT_KEYSPACE_ID);
    let Some(keyspace) = keyspace.filter(|keyspace| keyspace.name == DEFAULT_KEYSPACE_NAME) else {
        let manifest = folder.path_of(StoreFile::Manifest);
        return Err(Error::corruption(&manifest, 0, "there is no default keyspace"));
    };
    let stored_operator = keyspace.settings.merge_operator.clone();
    keyspace.settings = default.applied_to(&keyspace.settings);
    Ok((catalog, stored_operator))
}
