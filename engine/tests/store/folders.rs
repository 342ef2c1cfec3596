//! A handle touches only the folder that it locked, whatever its path comes to lead to.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use fusekv::fs::sim::{CallKind, SimFileSystem};
use fusekv::table::TableReader;
use fusekv::{Db, Error, Options, Result, WriteOptions};
use tempfile::TempDir;

use crate::support::*;
use crate::user_fs::UserFileSystem;

const KEYS: u32 = 300;

/// What happens to the path of an open store.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Move {
    RepointLink,
    RepointParentLink,
    Rename,
    Remove,
    /// The folder stays, and gets the other store's files in place of its own.
    Refill,
}

/// What the path leads to afterwards.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Other {
    Nothing,
    Store,
    OpenStore,
    Copy,
    OpenCopy,
    Checkpoint,
}

/// A store at `parent/link`, which is `real/store`.
struct Scene {
    root: TempDir,
    has_descriptors: bool,
}

impl Scene {
    fn new(has_descriptors: bool) -> Self {
        let scene = Self { root: tempfile::tempdir().unwrap(), has_descriptors };
        fs::create_dir_all(scene.at("real/store")).unwrap();
        symlink("real", scene.at("parent")).unwrap();
        symlink("store", scene.at("real/link")).unwrap();
        scene
    }

    fn at(&self, name: &str) -> PathBuf {
        self.root.path().join(name)
    }

    /// Every read has to open its table again.
    fn options(&self) -> Options {
        let options = Options::default().background_threads(false).cache_size(0).max_open_files(1);
        let options = options.memtable_size(64 << 10).default_keyspace(tiny_tables());
        match self.has_descriptors {
            true => options,
            false => options.file_system(UserFileSystem::real()),
        }
    }

    fn open(&self, name: &str) -> Db {
        Db::open(self.at(name), self.options()).unwrap()
    }

    fn filled(&self, name: &str, first: u32) -> Db {
        let db = self.open(name);
        fill(&db, first..first + KEYS);
        db.compact().unwrap();
        assert!(tables(&db).len() > 2);
        db
    }

    /// Makes the folder `other`, and returns its handle if it is to stay open.
    fn prepare(&self, other: Other, db: &Db) -> Option<Db> {
        match other {
            Other::Nothing => {}
            Other::Store | Other::OpenStore => drop(self.filled("other", 5000)),
            Other::Copy | Other::OpenCopy => {
                fs::create_dir(self.at("other")).unwrap();
                for (name, bytes) in contents(&self.at("real/store")).unwrap() {
                    fs::write(self.at("other").join(name), bytes).unwrap();
                }
            }
            Other::Checkpoint => db.checkpoint(self.at("other")).unwrap(),
        }
        matches!(other, Other::OpenStore | Other::OpenCopy).then(|| self.open("other"))
    }

    /// Returns where the store is now, if anywhere.
    fn apply(&self, change: Move) -> Option<&'static str> {
        let (store, other) = (self.at("real/store"), self.at("other"));
        let repoint = |link: &str, target: &Path| {
            fs::remove_file(self.at(link)).unwrap();
            symlink(target, self.at(link)).unwrap();
        };
        match change {
            Move::RepointLink => repoint("real/link", &other),
            Move::RepointParentLink => {
                fs::create_dir(self.at("elsewhere")).unwrap();
                symlink(&other, self.at("elsewhere/link")).unwrap();
                repoint("parent", &self.at("elsewhere"));
            }
            Move::Rename => fs::rename(&store, self.at("moved")).unwrap(),
            Move::Remove => fs::remove_dir_all(&store).unwrap(),
            Move::Refill => {
                for name in contents(&store).unwrap().keys() {
                    fs::remove_file(store.join(name)).unwrap();
                }
                for name in contents(&other).unwrap_or_default().keys() {
                    fs::rename(other.join(name), store.join(name)).unwrap();
                }
            }
        }
        if matches!(change, Move::Rename | Move::Remove) && other.exists() {
            fs::rename(other, store).unwrap();
        }
        match change {
            Move::RepointLink | Move::RepointParentLink => Some("real/store"),
            Move::Rename => Some("moved"),
            Move::Remove | Move::Refill => None,
        }
    }
}

fn contents(folder: &Path) -> Option<BTreeMap<OsString, Vec<u8>>> {
    let entries = fs::read_dir(folder).ok()?.map(Result::unwrap);
    Some(entries.map(|entry| (entry.file_name(), fs::read(entry.path()).unwrap())).collect())
}

fn put_synced(db: &Db, number: u32) -> Result<()> {
    db.writer(WriteOptions::default().sync(true)).put(key(number), value(number))
}

fn read_all(db: &Db) -> Result<()> {
    (0..KEYS).try_for_each(|n| db.get(key(n)).map(|found| assert_eq!(found.unwrap(), value(n))))
}

#[track_caller]
fn assert_refused(outcome: Result<()>) {
    let error = outcome.unwrap_err();
    assert!(matches!(error, Error::Io { .. }), "{error}");
    assert!(error.to_string().contains("removed"), "{error}");
}

fn each_case(test: impl Fn(Scene, Move, Other)) {
    use {Move::*, Other::*};
    for has_descriptors in [true, false] {
        for change in [RepointLink, RepointParentLink, Rename, Remove, Refill] {
            for other in [Nothing, Store, OpenStore, Copy, OpenCopy, Checkpoint] {
                println!("descriptors: {has_descriptors}, {change:?}, {other:?}");
                test(Scene::new(has_descriptors), change, other);
            }
        }
    }
}

#[test]
fn a_writer_follows_its_folder_or_fails_and_leaves_the_other_alone() {
    each_case(|scene, change, other| {
        let db = scene.filled("parent/link", 0);
        let _other = scene.prepare(other, &db);
        let home = scene.apply(change);
        let before = contents(&scene.at("parent/link"));

        let outcomes = [
            read_all(&db),
            db.checkpoint(scene.at("checkpoint")),
            put_synced(&db, KEYS),
            db.compact(),
            db.resume(),
            db.close(),
        ];
        assert!(contents(&scene.at("parent/link")) == before);
        if scene.has_descriptors
            && let Some(home) = home
        {
            outcomes.into_iter().for_each(Result::unwrap);
            assert_holds(&scene.open(home), 0..KEYS + 1);
            assert_holds(&scene.open("checkpoint"), 0..KEYS);
        } else {
            outcomes.into_iter().for_each(assert_refused);
            home.iter().for_each(|home| read_all(&scene.open(home)).unwrap());
        }
    });
}

#[test]
fn closing_overwrites_no_other_manifest() {
    for has_descriptors in [true, false] {
        for other in [Other::Store, Other::Copy] {
            let scene = Scene::new(has_descriptors);
            let db = scene.filled("parent/link", 0);
            scene.prepare(other, &db);
            scene.apply(Move::RepointLink);
            let before = contents(&scene.at("other"));
            drop(db);
            assert!(contents(&scene.at("other")) == before);
            assert_holds(&scene.open("real/store"), 0..KEYS);
        }
    }
}

#[test]
fn a_reader_reads_its_own_store_or_fails() {
    each_case(|scene, change, other| {
        drop(scene.filled("parent/link", 0));
        let db = Db::open(scene.at("parent/link"), scene.options().read_only(true)).unwrap();
        let _other = scene.prepare(other, &db);
        let home = scene.apply(change);
        let before = contents(&scene.at("parent/link"));
        // With paths alone, an exact copy is as good as the store.
        match if scene.has_descriptors { home.is_some() } else { other == Other::Copy } {
            true => read_all(&db).unwrap(),
            false => assert_refused(read_all(&db)),
        }
        db.close().unwrap();
        assert!(contents(&scene.at("parent/link")) == before);
    });
}

#[test]
fn a_store_with_only_paths_resumes_once_its_folder_is_back() {
    let scene = Scene::new(false);
    let db = scene.filled("parent/link", 0);
    scene.apply(Move::Rename);
    assert_refused(put_synced(&db, KEYS));
    fs::rename(scene.at("moved"), scene.at("real/store")).unwrap();
    db.resume().unwrap();
    put_synced(&db, KEYS).unwrap();
    db.close().unwrap();
    assert_holds(&scene.open("real/store"), 0..KEYS + 1);
}

#[test]
fn a_checkpoint_goes_where_its_path_leads_now() {
    let scene = Scene::new(true);
    let db = scene.filled("real/store", 0);
    scene.apply(Move::Rename);
    db.checkpoint(scene.at("real/store")).unwrap();
    assert_holds(&scene.open("real/store"), 0..KEYS);
}

#[test]
fn a_file_system_whose_locks_never_conflict_still_knows_its_folder() {
    let scene = Scene::new(false);
    let options = scene.options().file_system(UserFileSystem::without_locks());
    let db = Db::open(scene.at("parent/link"), options).unwrap();
    put_synced(&db, 0).unwrap();
    scene.prepare(Other::Store, &db);
    scene.apply(Move::RepointLink);
    assert_refused(db.close());
    assert_holds(&scene.open("other"), 5000..5000 + KEYS);
}

#[test]
fn table_options_outlive_their_store() {
    let fs = SimFileSystem::new();
    let db = open(on(&fs));
    fill(&db, 0..10);
    db.flush().unwrap();
    let options = db.table_options();
    db.close().unwrap();
    TableReader::open(&files_ending(&fs, ".sst")[0], &options).unwrap();
}

/// Puts `/other` in the place of `folder` at the first write.
fn swap_at_first_write(fs: &SimFileSystem, folder: &'static str) {
    let (disk, is_done) = (fs.clone(), Arc::new(AtomicBool::new(false)));
    fs.set_faults(move |call| {
        if call.kind == CallKind::Write && !is_done.swap(true, Relaxed) {
            disk.move_folder(folder, "/moved").unwrap();
            disk.move_folder("/other", folder).unwrap();
        }
        None
    });
}

#[test]
fn a_copy_keeps_to_the_folders_that_it_began_with() {
    for has_descriptors in [true, false] {
        for (is_salvage, swapped) in
            [(true, STORE), (true, "/copy"), (false, STORE), (false, "/copy")]
        {
            let fs = SimFileSystem::new();
            let fs = if has_descriptors { fs } else { fs.paths_only() };
            // Tables are copied, not linked, so that the first write comes early.
            fs.mount("/copy").unwrap();
            fill(&Db::open("/other", tiny(&fs)).unwrap(), 9000..12_000);
            let db = open(tiny(&fs));
            fill(&db, 0..6000);
            assert!(tables(&db).len() > 40);
            let before = files(&fs, "/other");
            let outcome = if is_salvage {
                db.close().unwrap();
                swap_at_first_write(&fs, swapped);
                fusekv::salvage(STORE, "/copy", &on(&fs)).map(|r| assert!(r.losses.is_empty()))
            } else {
                swap_at_first_write(&fs, swapped);
                db.checkpoint("/copy")
            };
            fs.clear_faults();
            assert!(files(&fs, swapped) == before);
            if has_descriptors {
                outcome.unwrap();
                let copy = if swapped == STORE { "/copy" } else { "/moved" };
                assert_holds(&Db::open(copy, on(&fs)).unwrap(), 0..6000);
            } else {
                assert_refused(outcome);
            }
        }
    }
}
