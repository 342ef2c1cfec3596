//! A user's file system that panics or miscounts is one that fails.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use fusekv::fs::FileSystem;
use fusekv::fs::sim::SimFileSystem;
use fusekv::table::{TableOptions, TableReader, TableWriter};
use fusekv::{Db, Error, Result, WriteOptions};
use parking_lot::Mutex;

use crate::support::*;
use crate::user_fs::UserFileSystem;

/// Runs `workload` once for each call that it makes, with `fault` in that call. Returns the names of
/// those calls, and the errors that came of them.
fn at_every_call(
    fault: fn() -> usize,
    workload: fn(&SimFileSystem, Arc<dyn FileSystem>) -> Vec<Error>,
) -> (BTreeSet<&'static str>, Vec<Error>) {
    let (mut names, mut errors) = (BTreeSet::new(), Vec::new());
    for due in 0.. {
        let (fs, calls, met) =
            (SimFileSystem::new(), AtomicU64::new(0), Arc::new(Mutex::new(None)));
        let seen = met.clone();
        let user_fs = UserFileSystem::hooked(fs.clone(), move |name| {
            if calls.fetch_add(1, Relaxed) != due {
                return 0;
            }
            *seen.lock() = Some(name);
            fault()
        });
        errors.extend(workload(&fs, user_fs));
        let Some(name) = *met.lock() else { break };
        names.insert(name);
    }
    (names, errors)
}

/// Each step may fail once, and must succeed after a `resume`.
fn use_a_store(fs: &SimFileSystem, user_fs: Arc<dyn FileSystem>) -> Vec<Error> {
    let mut errors = Vec::new();
    let open = || Db::open(STORE, tiny(fs).file_system(user_fs.clone()));
    let db = open().map_err(|error| errors.push(error)).or_else(|()| open()).unwrap();
    let put = |n| db.writer(WriteOptions::default().sync(true)).put(key(n), value(n));
    let copies = AtomicU64::new(0);
    let steps: [&dyn Fn() -> Result<()>; 5] = [
        &|| put(0),
        &|| db.flush(),
        &|| db.get(key(0)).map(|found| assert_eq!(found.unwrap(), value(0))),
        &|| db.checkpoint(format!("/copy-{}", copies.fetch_add(1, Relaxed))),
        &|| put(1),
    ];
    for step in steps {
        if let Err(error) = step() {
            errors.push(error);
            db.resume().unwrap();
            step().unwrap();
        }
    }
    assert_holds(&Db::open(STORE, tiny(&fs.after_power_loss(0))).unwrap(), 0..2);
    errors.extend(db.close().err());
    assert_holds(&Db::open(STORE, tiny(fs)).unwrap(), 0..2);
    errors
}

fn use_a_table(_: &SimFileSystem, user_fs: Arc<dyn FileSystem>) -> Vec<Error> {
    let options = TableOptions::default().file_system(user_fs);
    let round_trip = || {
        drop(TableWriter::create("/abandoned", &options)?);
        let mut writer = TableWriter::create("/table", &options)?;
        writer.put("key", "value")?;
        writer.finish()?;
        assert_eq!(TableReader::open("/table", &options)?.get("key")?.unwrap(), "value");
        Ok(())
    };
    round_trip().err().into_iter().collect()
}

#[track_caller]
fn assert_all_say(errors: &[Error], text: &str) {
    assert!(!errors.is_empty());
    for error in errors {
        assert!(matches!(error, Error::Io { .. }) && error.to_string().contains(text), "{error}");
    }
}

#[test]
fn a_panic_in_any_call_is_an_error() {
    must_finish(|| {
        let panic = || std::panic::resume_unwind(Box::new("a bug"));
        let (names, errors) = at_every_call(panic, use_a_store);
        let every_method = "create create_dir drop hard_link list lock new_salt open read_at \
                            remove_file rename size sync sync_dir write";
        assert_eq!(names, every_method.split(' ').collect());
        assert_all_say(&errors, "the file system panicked: a bug");
        assert_all_say(&at_every_call(panic, use_a_table).1, "the file system panicked: a bug");
    });
}

#[test]
fn a_count_beyond_the_buffer_is_an_error() {
    for workload in [use_a_store, use_a_table] {
        assert_all_say(&at_every_call(|| 1 << 30, workload).1, "claims to have moved");
    }
}
