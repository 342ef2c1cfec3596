//! Runs a script on one store, at one memory limit.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::path::Path;
use std::sync::Arc;

use fusekv::{BackgroundJob, Db, Keyspace, KeyspaceOptions, Options};

use super::script::{Script, Step, Verb};
use super::values::Values;
use super::{Memory, ReadsByCause, Replay, Run};
use crate::Error;
use crate::parts::{ScratchFileSystem, Tick};

/// How often the work of the background threads is done in their place.
const OPERATIONS_PER_CHORE: u64 = 1_000;

/// A temporary store whose background work follows the count of operations, not the clock.
pub(super) struct Stage {
    db: Db,
    keyspaces: BTreeMap<u32, Keyspace>,
    operations_since_chores: u64,
}

impl Stage {
    /// Opens or creates the store, with a keyspace for each of the script's column families.
    pub(super) fn open(
        folder: &Path,
        options: Options,
        replay: &Replay,
        script: &Script,
    ) -> Result<Self, Error> {
        let options = (options.read_only(false).create_if_missing(true))
            .background_threads(false)
            .file_system(Arc::new(ScratchFileSystem::default()));
        let db = Db::open(folder, options)?;
        let mut keyspaces = BTreeMap::new();
        for family in script.families() {
            let name = match replay.keyspaces.get(&family) {
                Some(name) => name.clone(),
                None if family == 0 => db.default_keyspace().name().to_owned(),
                None => format!("column family {family}"),
            };
            keyspaces.insert(family, db.keyspace(&name, KeyspaceOptions::default())?);
        }
        Ok(Self { db, keyspaces, operations_since_chores: 0 })
    }

    pub(super) fn db(&self) -> &Db {
        &self.db
    }

    /// The keyspace of one of the script's families.
    pub(super) fn keyspace(&self, family: u32) -> &Keyspace {
        &self.keyspaces[&family]
    }

    pub(super) fn count_operations(&mut self, operations: u64) -> Result<(), Error> {
        self.operations_since_chores += operations;
        if self.operations_since_chores >= OPERATIONS_PER_CHORE {
            self.do_chores()?;
        }
        Ok(())
    }

    fn do_chores(&mut self) -> Result<(), Error> {
        self.operations_since_chores = 0;
        // `settle` would also look for dead entries, which a busy store does not.
        while self.db.run_background_job(BackgroundJob::Flush)?
            || self.db.run_background_job(BackgroundJob::Compaction)?
        {}
        self.db.run_background_job(BackgroundJob::Housekeeping)?;
        Ok(())
    }
}

/// Runs `script` on the store at `folder`, and counts from the step that ends `warm_up`.
pub(super) fn play(
    replay: &Replay,
    script: &Script,
    folder: &Path,
    memory_limit: usize,
    warm_up: u64,
    tick: Tick<'_>,
) -> Result<Run, Error> {
    let options = replay.options.clone().memory_limit(memory_limit);
    let mut stage = Stage::open(folder, options, replay, script)?;
    let mut values = Values::new();
    let mut run = Run { memory_limit_bytes: memory_limit, ..Run::default() };
    let (mut done, mut reads_before) = (0, None);
    script.for_each(tick, |step| {
        done += step.operations();
        if done > warm_up && reads_before.is_none() {
            stage.do_chores()?;
            reads_before = Some(stage.db.stats().reads);
        }
        let found = perform(stage.keyspace(step.family), step, replay.scan_length, &mut values)?;
        if done > warm_up {
            run.counted_operations += step.operations();
            run.keys_sought += if step.verb == Verb::Get { step.operations() } else { 0 };
            run.keys_found += found;
        }
        stage.count_operations(step.operations())
    })?;
    stage.do_chores()?;
    let stats = stage.db.stats();
    run.reads = ReadsByCause::between(&reads_before.unwrap_or_default(), &stats.reads, &run);
    run.memory_bytes = Memory::new(&stats.memory);
    stage.db.close()?;
    Ok(run)
}

/// Returns how many keys a get found.
fn perform(
    keyspace: &Keyspace,
    step: &Step,
    scan_length: usize,
    values: &mut Values,
) -> fusekv::Result<u64> {
    let keys = &step.keys;
    match step.verb {
        Verb::Get if keys.len() == 1 => return Ok(keyspace.get(&keys[0])?.is_some().into()),
        Verb::Get => return Ok(keyspace.multi_get(keys)?.iter().flatten().count() as u64),
        Verb::Put => keyspace.put(&keys[0], values.next(step.value_size))?,
        Verb::Delete => keyspace.delete(&keys[0])?,
        Verb::DeleteRange if keys[0] < keys[1] => keyspace.delete_range(&keys[0], &keys[1])?,
        Verb::DeleteRange => {}
        Verb::Seek | Verb::SeekBack => {
            let (target, lower, upper) = (&keys[0], &keys[1], &keys[2]);
            let end = if upper.is_empty() { Bound::Unbounded } else { Bound::Excluded(upper) };
            let mut entries = keyspace.range((Bound::Included(lower), end));
            if step.verb == Verb::Seek {
                entries.seek(target);
                entries.take(scan_length).try_for_each(|entry| entry.map(drop))?;
            } else {
                entries.seek_back(target);
                entries.rev().take(scan_length).try_for_each(|entry| entry.map(drop))?;
            }
        }
    }
    Ok(0)
}
