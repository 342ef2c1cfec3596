use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;

use super::{CallKind, Fault, SimFileSystem};
use crate::fs::{FileSystem, LockMode, ReadMode, RealFileSystem, WritableFile};

fn path(name: &str) -> &Path {
    Path::new(name)
}

/// A file whose name and first bytes are durable.
fn durable_file(fs: &SimFileSystem, name: &str, bytes: &[u8]) -> Box<dyn WritableFile> {
    let file = fs.create(path(name)).unwrap();
    file.write(bytes).unwrap();
    file.sync().unwrap();
    fs.sync_dir(path("/")).unwrap();
    file
}

fn outcomes<T: Ord>(fs: &SimFileSystem, look: impl Fn(SimFileSystem) -> T) -> BTreeSet<T> {
    let disks = (0..400).map(|seed| fs.after_power_loss(seed));
    disks.map(look).collect()
}

fn versions_of(fs: &SimFileSystem, name: &str) -> BTreeSet<Vec<u8>> {
    outcomes(fs, |disk| disk.read_file(name).unwrap())
}

fn fail_next(fs: &SimFileSystem, fault: Fault) {
    let next = fs.counts().calls;
    fs.set_faults(move |call| (call.number == next).then_some(fault));
}

#[test]
fn calls_succeed_and_fail_as_on_the_real_file_system() {
    fn script(fs: &dyn FileSystem, root: &Path) -> Vec<Result<(), ErrorKind>> {
        let at = |name| root.join(name);
        let lock = |mode| fs.lock(&at("d/lock"), mode);
        let mut results = vec![
            fs.create(&at("d/a")).map(drop),
            fs.create_dir(&at("d")),
            fs.create_dir(&at("d")),
            fs.create_dir(&at("x/y")),
            fs.create(&at("d/a")).map(drop),
            fs.create(&at("d/./a")).map(drop),
            fs.list(&at("d/a")).map(drop),
            fs.open(&at("d/../d/a"), ReadMode::Buffered).map(drop),
            fs.hard_link(&at("d/a"), &at("b")),
            fs.hard_link(&at("d/a"), &at("b")),
            fs.rename(&at("d/a"), &at("d/c")),
            fs.rename(&at("d/a"), &at("d/c")),
            fs.remove_file(&at("d/c")),
            fs.remove_file(&at("d/c")),
            fs.sync_dir(&at("x")),
            lock(LockMode::Shared).map(drop),
        ];
        for mode in [LockMode::Exclusive, LockMode::Shared] {
            let _held = lock(mode).unwrap();
            results.push(lock(LockMode::Shared).map(drop));
            results.push(lock(LockMode::Exclusive).map(drop));
        }
        let kinds = results.into_iter().map(|done| done.map_err(|e| e.kind()));
        kinds.collect()
    }
    let real = tempfile::tempdir().unwrap();
    assert_eq!(script(&SimFileSystem::new(), path("/")), script(&RealFileSystem, real.path()));
}

#[test]
fn power_loss_keeps_synced_bytes_and_cuts_or_holes_the_rest() {
    let fs = SimFileSystem::new();
    durable_file(&fs, "f", &[1; 100]).write(&[2; 900]).unwrap();
    let versions = versions_of(&fs, "f");
    assert!(versions.iter().all(|bytes| bytes.starts_with(&[1; 100])));
    assert!(versions.contains(&fs.read_file("f").unwrap()));
    assert!(versions.iter().any(|v| (101..1000).contains(&v.len())));
    let has_hole = |bytes: &Vec<u8>| bytes.windows(2).any(|pair| pair == [0, 2]);
    assert!(versions.iter().any(has_hole));
    assert_eq!(fs.after_power_loss(0).read_file("f").unwrap(), [1; 100]);
    assert_eq!(versions, versions_of(&fs, "f"));
}

#[test]
fn power_loss_can_expose_the_bytes_of_a_removed_file() {
    let fs = SimFileSystem::new();
    durable_file(&fs, "1.log", b"old secret");
    fs.remove_file(path("1.log")).unwrap();
    durable_file(&fs, "2.log", b"new").write(b" record").unwrap();
    assert!(versions_of(&fs, "2.log").contains(&b"new secret"[..]));
}

#[test]
fn power_loss_keeps_every_subset_of_unsynced_names() {
    let fs = SimFileSystem::new();
    durable_file(&fs, "removed", b"");
    durable_file(&fs, "from", b"");
    fs.create(path("created")).unwrap();
    fs.remove_file(path("removed")).unwrap();
    fs.rename(path("from"), path("to")).unwrap();
    let listings = outcomes(&fs, |disk| disk.list(path("/")).unwrap());
    assert_eq!(listings.len(), 8);
    for names in listings {
        assert!(names.contains(&"from".into()) != names.contains(&"to".into()));
    }
    fs.sync_dir(path("/")).unwrap();
    assert_eq!(outcomes(&fs, |disk| disk.list(path("/")).unwrap()).len(), 1);
}

#[test]
fn a_folder_is_lost_with_its_files_until_its_parent_is_synced() {
    let fs = SimFileSystem::new();
    fs.create_dir(path("d")).unwrap();
    fs.create(path("d/f")).unwrap();
    fs.sync_dir(path("d")).unwrap();
    assert!(fs.after_power_loss(0).read_file("d/f").is_err());
    fs.sync_dir(path("/")).unwrap();
    assert!(fs.after_power_loss(0).read_file("d/f").is_ok());
}

#[test]
fn process_death_loses_nothing_frees_locks_and_syncs_nothing() {
    let fs = SimFileSystem::new();
    let file = durable_file(&fs, "f", b"a");
    file.write(b"b").unwrap();
    let _lock = fs.lock(path("lock"), LockMode::Exclusive).unwrap();
    let next = fs.after_process_death();
    file.write(b"too late").unwrap();
    assert_eq!(next.read_file("f").unwrap(), b"ab");
    assert_eq!(next.used_bytes(), 2);
    next.lock(path("lock"), LockMode::Shared).unwrap();
    let dark = next.after_power_loss(0);
    assert_eq!(dark.read_file("f").unwrap(), b"a");
    assert_eq!(dark.list(path("/")).unwrap(), ["f"]);
}

#[test]
fn a_later_sync_does_not_save_what_a_failed_one_dropped() {
    for (fault, cached) in [(Fault::Fail, b"abc"), (Fault::FailAndForget, b"a\0c")] {
        let fs = SimFileSystem::new();
        let file = durable_file(&fs, "f", b"a");
        file.write(b"b").unwrap();
        fail_next(&fs, fault);
        file.sync().unwrap_err();
        file.write(b"c").unwrap();
        file.sync().unwrap();
        assert_eq!(&fs.read_file("f").unwrap(), cached);
        let versions = versions_of(&fs.after_process_death(), "f");
        assert!(versions.contains(&b"a\0c"[..]));
        assert!(versions.iter().all(|v| v[0] == b'a' && v[2] == b'c'));
    }
}

#[test]
fn a_sync_does_not_cover_a_write_made_while_it_runs() {
    let fs = SimFileSystem::new();
    let file: Arc<dyn WritableFile> = durable_file(&fs, "f", b"a").into();
    let other = file.clone();
    fs.set_faults(move |call| {
        if call.kind == CallKind::Sync {
            other.write(b"b").unwrap();
        }
        None
    });
    file.sync().unwrap();
    fs.clear_faults();
    assert_eq!(fs.read_file("f").unwrap(), b"ab");
    assert_eq!(fs.after_power_loss(0).read_file("f").unwrap(), b"a");
}

#[test]
fn each_fault_has_its_own_effect_on_a_write() {
    for (fault, result, kept) in [
        (Fault::Fail, Err(ErrorKind::Other), ""),
        (Fault::FailAfterEffect, Err(ErrorKind::Other), "abc"),
        (Fault::DiskFull, Err(ErrorKind::StorageFull), ""),
        (Fault::Short, Ok(2), "ab"),
        (Fault::Interrupted, Err(ErrorKind::Interrupted), ""),
        (Fault::Halt, Err(ErrorKind::Other), ""),
    ] {
        let fs = SimFileSystem::new();
        let file = fs.create(path("f")).unwrap();
        fail_next(&fs, fault);
        assert_eq!(file.write(b"abc").map_err(|error| error.kind()), result);
        assert_eq!(fs.read_file("f").unwrap(), kept.as_bytes());
        assert_eq!(file.sync().is_err(), fault == Fault::Halt);
    }
}

#[test]
fn a_full_disk_has_room_again_once_a_removed_file_is_closed() {
    let fs = SimFileSystem::new();
    fs.set_capacity(Some(5));
    let old = durable_file(&fs, "old", b"abc");
    let new = fs.create(path("new")).unwrap();
    assert_eq!(new.write(b"defg").unwrap(), 2);
    fs.remove_file(path("old")).unwrap();
    assert_eq!(new.write(b"fg").unwrap_err().kind(), ErrorKind::StorageFull);
    drop(old);
    assert_eq!(new.write(b"fg").unwrap(), 2);
}

#[test]
fn read_only_media_serves_and_counts_reads_and_refuses_changes() {
    let fs = SimFileSystem::new();
    let writer = durable_file(&fs, "f", b"abc");
    fs.set_read_only(true);
    for refused in [
        writer.write(b"d").map(drop),
        fs.create(path("g")).map(drop),
        fs.create_dir(path("g")),
        fs.remove_file(path("f")),
        fs.rename(path("f"), path("g")),
        fs.hard_link(path("f"), path("g")),
        fs.lock(path("f"), LockMode::Exclusive).map(drop),
    ] {
        assert_eq!(refused.unwrap_err().kind(), ErrorKind::ReadOnlyFilesystem);
    }
    fs.lock(path("f"), LockMode::Shared).unwrap();
    let reader = fs.open(path("f"), ReadMode::Direct).unwrap();
    let mut buffer = [0; 3];
    assert_eq!(reader.read_at(&mut buffer, 1).unwrap(), 2);
    assert_eq!(reader.read_at(&mut buffer, 9).unwrap(), 0);
    assert_eq!(&buffer, b"bc\0");
    let counts = fs.counts();
    assert_eq!((counts.reads, counts.bytes_read, counts.open_files), (2, 2, 2));
}

#[test]
fn hard_links_share_bytes_and_stay_on_one_device() {
    let fs = SimFileSystem::new();
    fs.mount("/usb").unwrap();
    fs.create_dir(path("/usb/d")).unwrap();
    durable_file(&fs, "f", b"abc");
    let refused = fs.hard_link(path("f"), path("/usb/d/f")).unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::CrossesDevices);
    fs.hard_link(path("f"), path("g")).unwrap();
    let next = fs.after_process_death();
    next.overwrite_file("f", b"x").unwrap();
    assert_eq!(next.read_file("g").unwrap(), b"x");
    assert_eq!(fs.read_file("g").unwrap(), b"abc");
}
