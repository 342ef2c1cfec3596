//! Each step as calls on the store, and what its return promises.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use fusekv::fs::FileSystem;
use fusekv::table::TableWriter;
use fusekv::{Bytes, Db, Keyspace, Result, WriteBatch, WriteOptions};
use rand::{RngExt, SeedableRng};

use super::Driver;
use crate::clock;
use crate::history::{Change, Contents, Edit, Entries};
use crate::op::{Durability, Entry, Name, Op};
use crate::options;
use crate::reads::{self, View};
use crate::support::Rng;

const MAX_VIEWS: usize = 4;

/// Batches and transactions have the same methods, and no trait in common.
macro_rules! add_edit {
    ($target:ident, $keyspace:expr, $edit:ident) => {
        match $edit {
            Edit::Put(key, value) if clock::deadline_of(value).is_none() => {
                $target.put($keyspace, key, value)
            }
            Edit::Put(key, value) => $target.put_with_ttl($keyspace, key, value, ttl_of(value)),
            Edit::Merge(key, operand, _) => $target.merge($keyspace, key, operand),
            Edit::Delete(key) => $target.delete($keyspace, key),
            Edit::DeleteRange(start, end) => $target.delete_range($keyspace, start, end),
            Edit::DeleteFrom(start) => $target.delete_from($keyspace, start),
            _ => panic!("{:?} is not a write", $edit),
        }
    };
}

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
            Op::Transact(change, durability) => {
                let before = self.history.current().clone();
                self.change(change, *durability, || transact(&db, change, *durability, &before))?;
            }
            Op::Wait(time) => {
                clock::set(*time);
                self.history.expire();
            }
            Op::Follow => self.follow(),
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
            Op::Ingest(name, tables) => {
                let tables: Vec<_> = tables.iter().map(|table| (*name, table.clone())).collect();
                self.ingest(&tables, |paths| keyspace(name).ingest(paths))?;
            }
            Op::IngestAll(tables) => {
                let keyspaces: Vec<_> = tables.iter().map(|(name, _)| keyspace(name)).collect();
                self.ingest(tables, |paths| db.ingest_all(keyspaces.iter().zip(paths)))?;
            }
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

    fn ingest(
        &mut self,
        tables: &[(Name, Vec<Entry>)],
        call: impl FnOnce(&[PathBuf]) -> Result<()>,
    ) -> Result<()> {
        let mut paths = Vec::new();
        for (name, entries) in tables {
            let options = self.db().open_keyspace(name)?.table_options();
            let options = options.file_system(Arc::new(self.fs.clone()));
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
        let change = tables.iter().flat_map(|(name, entries)| change_of(name, entries)).collect();
        self.change(&change, Durability::Synced, || call(&paths))?;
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

fn ttl_of(value: &[u8]) -> Duration {
    clock::deadline_of(value).map_or(Duration::MAX, |at| Duration::from_secs(at - clock::now()))
}

fn write(db: &Db, change: &Change, durability: Durability) -> Result<()> {
    let options = write_options(durability);
    if let [(name, edit)] = &change[..] {
        let keyspace = db.open_keyspace(name)?;
        let writer = keyspace.writer(options);
        return match edit {
            Edit::Put(key, value) if clock::deadline_of(value).is_none() => writer.put(key, value),
            Edit::Put(key, value) => keyspace.writer(options.ttl(ttl_of(value))).put(key, value),
            Edit::Merge(key, operand, _) => writer.merge(key, operand),
            Edit::Delete(key) => writer.delete(key),
            Edit::DeleteRange(start, end) => writer.delete_range(start, end),
            Edit::DeleteFrom(start) => writer.delete_from(start),
            _ => panic!("{edit:?} is not a write"),
        };
    }
    let mut batch = WriteBatch::new();
    for (name, edit) in change {
        add_edit!(batch, &db.open_keyspace(name)?, edit);
    }
    db.write_with(&batch, options)
}

fn transact(db: &Db, change: &Change, durability: Durability, before: &Contents) -> Result<()> {
    let mut transaction = db.transaction();
    for (name, _) in change {
        let seen =
            transaction.reader(&db.open_keyspace(name)?).iter().collect::<Result<Entries>>()?;
        assert!(seen == before[*name], "a transaction's scan is wrong");
    }
    for (name, edit) in change {
        add_edit!(transaction, &db.open_keyspace(name)?, edit);
    }
    transaction.commit_with(write_options(durability))
}

fn tune_filters(db: &Db, seed: u64) -> Result<()> {
    let rng = &mut Rng::seed_from_u64(seed);
    match rng.random_range(0..3) {
        0 => db.set_filter_budget(options::budget(rng)),
        1 => db.set_filter_allocation(options::allocation(rng)),
        _ => db.rebalance_filters(),
    }
}
