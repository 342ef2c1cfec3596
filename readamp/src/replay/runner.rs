//! Carries a replay out: the trace, the store that all runs start from, and a run for each limit.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use fusekv::Db;
use fusekv_trace::Reader;

use super::fill::fill;
use super::play::play;
use super::script::Script;
use super::{Replay, Report};
use crate::parts::{ScratchFileSystem, scratch_folder};
use crate::progress::Tracker;
use crate::words::{bytes, count};
use crate::{Error, Progress};

pub(super) fn run(
    replay: &Replay,
    trace: Reader<'_>,
    on_progress: &mut dyn FnMut(Progress<'_>) -> ControlFlow<()>,
) -> Result<Report, Error> {
    let doubled = match replay.limits[..] {
        [only] => only.checked_mul(2),
        _ => None,
    };
    let limits = Vec::from_iter(replay.limits.iter().copied().chain(doubled));
    let mut tracker = Tracker::new(2 + limits.len(), on_progress);
    let scratch = scratch_folder(&replay.scratch_dir)?;
    let (format, start) = (trace.format().name(), scratch.path().join("start"));

    // A store that cannot be opened should not wait for a long trace to be read.
    if let Some(store) = &replay.store {
        tracker.begin("copying the store".into())?;
        copy_users_store(replay, store, &start)?;
    }
    tracker.begin("reading the trace".into())?;
    let path = scratch.path().join("script");
    let script = Script::record(trace, replay, &path, &mut |share| tracker.tick(share))?;
    let warm_up = warm_up(replay, script.operations().total())?;
    if replay.store.is_none() {
        tracker.begin("filling a store".into())?;
        let seen = scratch_folder(scratch.path())?;
        fill(replay, &script, &start, seen.path(), &mut |share| tracker.tick(share))?;
    }

    let mut report = Report {
        format: format.to_owned(),
        operations: script.operations(),
        warm_up_operations: warm_up,
        scan_length: replay.scan_length,
        store_was_filled: replay.store.is_none(),
        store_entries: 0,
        store_bytes: 0,
        runs: Vec::new(),
        doubled: None,
    };
    for limit in limits {
        tracker.begin(format!("replaying in {}", bytes(limit as f64)))?;
        let copy = scratch_folder(scratch.path())?;
        let source = open_to_copy(replay, &start)?;
        let stats = source.stats();
        (report.store_entries, report.store_bytes) = (stats.entries, stats.table_bytes);
        source.checkpoint(copy.path())?;
        drop(source);
        let tick = &mut |share| tracker.tick(share);
        report.runs.push(play(replay, &script, copy.path(), limit, warm_up, tick)?);
    }
    report.doubled = report.runs.pop_if(|_| doubled.is_some());
    tracker.tick(1.0)?;
    scratch.close().map_err(Error::scratch(&replay.scratch_dir))?;
    Ok(report)
}

fn warm_up(replay: &Replay, operations: u64) -> Result<u64, Error> {
    match replay.warm_up.unwrap_or(operations / 4) {
        warm_up if warm_up < operations => Ok(warm_up),
        warm_up => Err(Error::InvalidSetting(format!(
            "a warm-up of {} operations leaves none of the trace's {} to count",
            count(warm_up),
            count(operations)
        ))),
    }
}

fn open_to_copy(replay: &Replay, folder: &Path) -> Result<Db, Error> {
    let options = (replay.options.clone().read_only(true).create_if_missing(false))
        .filter_budget(fusekv::FilterBudget::Bytes(0))
        .background_threads(false)
        .file_system(Arc::new(ScratchFileSystem::default()));
    Ok(Db::open(folder, options)?)
}

fn copy_users_store(replay: &Replay, store: &Path, copy: &Path) -> Result<(), Error> {
    let db = open_to_copy(replay, store)?;
    let names = db.keyspace_names();
    if let Some(name) = replay.keyspaces.values().find(|name| !names.contains(name)) {
        let problem = format!("there is no keyspace {name:?}; the store has {names:?}");
        return Err(Error::InvalidSetting(problem));
    }
    Ok(db.checkpoint(copy)?)
}
