//! Each step as calls on the store, and what its return promises.

use std::path::PathBuf;
use std::sync::Arc;

use fusekv::fs::FileSystem;
use fusekv::table::TableWriter;
use fusekv::{Bytes, Db, Keyspace, Result, WriteBatch, WriteOptions};
use rand::{RngExt, SeedableRng};

use super::Driver;
use crate::history::{Change, Edit, Entries};
use crate::op::{Durability, Entry, Name, Op};
use crate::options;
use crate::reads::{self, View};
use crate::support::Rng;

const MAX_VIEWS: usize = 4;

impl Driver {
    pub(super) fn apply(&mut self, op: &Op) -> Result<()> {
        if let Op::Reopen(ending) = op {
            self.reopen(*ending);
            return Ok(());
        }
        if let Op::RemoveFolder(intruder) = op {
            self.remove_folder(*intruder);
            return Ok(());
        }
        let db = self.db();
        let keyspace = |name: &str| db.open_keyspace(name).unwrap();
        match op {
            Op::Write(change, durability) => {
                self.change(change, *durability, || write(&db, change, *durability))?;
            }
            Op::PutIfAbsent(name, key, value) => {
                let is_absent = !self.entries(name).contains_key(key);
                let entry = (key.clone(), Some(value.clone()));
                let change = change_of(name, is_absent.then_some(&entry));
                let put = || keyspace(name).put_if_absent(key, value);
                assert_eq!(self.change(&change, Durability::Logged, put)?, is_absent);
            }
            Op::CompareAndSwap(name, entry, matches) => {
                self.compare_and_swap(name, &keyspace(name), entry, *matches)?;
            }
            Op::Ingest(name, tables) => self.ingest(name, &keyspace(name), tables)?,
            Op::Sync => {
                self.exposed(|| db.sync())?;
                self.history.sync();
            }
            Op::Flush(name) => {
                self.exposed(|| name.map_or_else(|| db.flush(), |name| keyspace(name).flush()))?;
                self.history.flush(|other| name.is_none_or(|name| name == other));
            }
            Op::Compact(None) => self.exposed(|| db.compact())?,
            Op::Compact(Some(name)) => self.exposed(|| keyspace(name).compact())?,
            Op::CompactRange(name, start, end) => {
                self.exposed(|| keyspace(name).compact_range(start..end))?;
            }
            Op::Job(job) => drop(self.exposed(|| db.run_background_job(*job))?),
            Op::Settle => self.exposed(|| db.settle())?,
            Op::PauseCompaction(true) => self.exposed(|| db.pause_compaction()),
            Op::PauseCompaction(false) => self.exposed(|| db.resume_compaction()),
            Op::Keyspace(name, seed) => {
                let options = options::keyspace_options(&mut Rng::seed_from_u64(*seed));
                let call = || db.keyspace(name, options).map(drop);
                if self.history.current().contains_key(*name) {
                    self.exposed(call)?;
                } else {
                    let change = vec![(*name, Edit::CreateKeyspace)];
                    self.change(&change, Durability::Synced, call)?;
                }
            }
            Op::DropKeyspace(name) => {
                let change = vec![(*name, Edit::DropKeyspace)];
                self.change(&change, Durability::Synced, || db.drop_keyspace(name))?;
                self.forget_views_of_dropped_keyspaces();
            }
            Op::Checkpoint { other_device } => self.make_checkpoint(*other_device)?,
            Op::TuneFilters(seed) => self.exposed(|| tune_filters(&db, *seed))?,
            Op::Resume => self.exposed(|| db.resume())?,
            Op::FillDisk(room) => {
                self.disk_is_limited = true;
                self.fs.set_capacity(Some(self.fs.used_bytes() + room));
            }
            Op::LimitOpenFiles(limit) => {
                (self.open_file_limit, self.may_lack_descriptors) = (Some(*limit), true);
            }
            Op::Displace(intruder, calls) => self.displace(*intruder, *calls),
            Op::HoldView(name) => {
                let entries = self.entries(name).clone();
                let view = self.exposed(|| View::take(&db, name, &entries))?;
                self.views.truncate(MAX_VIEWS - 1);
                self.views.push_front(view);
            }
            Op::ReleaseView => {
                let view = self.views.pop_back();
                self.exposed(|| drop(view));
            }
            Op::Read(name, seed) => {
                let entries = self.entries(name).clone();
                let mut views = std::mem::take(&mut self.views);
                let result = self.exposed(|| {
                    reads::check_latest(&keyspace(name), &entries, *seed)?;
                    let mut views = views.iter_mut();
                    views.try_for_each(|view| view.check(&keyspace(view.name), *seed))
                });
                self.views = views;
                result?;
            }
            Op::Reopen(_) | Op::RemoveFolder(_) => {
                unreachable!("handled above, with no handle held")
            }
        }
        Ok(())
    }

    fn entries(&self, name: &str) -> &Entries {
        &self.history.current()[name]
    }

    /// Makes a call that changes the contents. If it fails, the change is left in doubt.
    fn change<T>(
        &mut self,
        change: &Change,
        durability: Durability,
        call: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let logged = durability != Durability::Unlogged;
        self.history.begin(change, logged);
        let result = self.exposed(call)?;
        self.history.confirm();
        if durability == Durability::Synced {
            self.history.sync();
        }
        Ok(result)
    }

    fn compare_and_swap(
        &mut self,
        name: Name,
        keyspace: &Keyspace,
        entry: &Entry,
        matches: bool,
    ) -> Result<()> {
        let (key, new) = entry;
        let current = self.entries(name).get(key).cloned();
        let expected = match matches {
            true => current.clone(),
            false => Some(Bytes::from("never written")),
        };
        let swap = || keyspace.compare_and_swap(key, expected.as_deref(), new.as_deref());
        let change = change_of(name, matches.then_some(entry));
        let mismatch = self.change(&change, Durability::Logged, swap)?.err();
        assert_eq!(mismatch.map(|m| m.current), (!matches).then_some(current));
        Ok(())
    }

    fn ingest(&mut self, name: Name, keyspace: &Keyspace, tables: &[Vec<Entry>]) -> Result<()> {
        let options = keyspace.table_options();
        let options = options.file_system(Arc::new(self.fs.clone()));
        let mut paths = Vec::new();
        for entries in tables {
            self.serial += 1;
            let path = PathBuf::from(format!("/bulk-{}", self.serial));
            let mut writer = TableWriter::create(&path, &options)?;
            for (key, value) in entries {
                match value {
                    Some(value) => writer.put(key, value)?,
                    None => writer.delete(key)?,
                }
            }
            writer.finish()?;
            paths.push(path);
        }
        let change = change_of(name, tables.iter().flatten());
        self.change(&change, Durability::Synced, || keyspace.ingest(&paths))?;
        // The store must not depend on its sources.
        for path in paths.iter().filter(|_| !self.fs.is_halted()) {
            self.fs.overwrite_file(path, b"").unwrap();
            self.fs.remove_file(path).unwrap();
        }
        Ok(())
    }
}

fn change_of<'a>(name: Name, entries: impl IntoIterator<Item = &'a Entry>) -> Change {
    let edit = |(key, value): &Entry| match value {
        Some(value) => (name, Edit::Put(key.clone(), value.clone())),
        None => (name, Edit::Delete(key.clone())),
    };
    entries.into_iter().map(edit).collect()
}

pub(super) fn write_options(durability: Durability) -> WriteOptions {
    WriteOptions::default()
        .sync(durability == Durability::Synced)
        .logged(durability != Durability::Unlogged)
}

fn write(db: &Db, change: &Change, durability: Durability) -> Result<()> {
    let options = write_options(durability);
    let mut batch = WriteBatch::new();
    for (name, edit) in change {
        let keyspace = db.open_keyspace(name)?;
        let writer = keyspace.writer(options);
        match (edit, change.len()) {
            (Edit::Put(key, value), 1) => return writer.put(key, value),
            (Edit::Delete(key), 1) => return writer.delete(key),
            (Edit::DeleteRange(start, end), 1) => return writer.delete_range(start, end),
            (Edit::Put(key, value), _) => _ = batch.put(&keyspace, key, value),
            (Edit::Delete(key), _) => _ = batch.delete(&keyspace, key),
            (Edit::DeleteRange(start, end), _) => _ = batch.delete_range(&keyspace, start, end),
            _ => panic!("{edit:?} is not a write"),
        }
    }
    db.write_with(&batch, options)
}

fn tune_filters(db: &Db, seed: u64) -> Result<()> {
    let rng = &mut Rng::seed_from_u64(seed);
    match rng.random_range(0..3) {
        0 => db.set_filter_budget(options::budget(rng)),
        1 => db.set_filter_allocation(options::allocation(rng)),
        _ => db.rebalance_filters(),
    }
}
