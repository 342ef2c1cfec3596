use std::fs;
use std::path::Path;

use fusekv_compat::{ErrorKind, IteratorMode};

use crate::setup::{Db, creating};

const KEYS: u32 = 5000;

/// One table with a damaged block, beside a file of the program's.
fn make_damaged(path: &Path) {
    let db = Db::open_default(path).unwrap();
    (0..KEYS).for_each(|number| db.put(number.to_be_bytes(), number.to_string()).unwrap());
    db.flush().unwrap();
    let table = path.join(&db.live_files().unwrap()[0].name[1..]);
    drop(db);
    let mut bytes = fs::read(&table).unwrap();
    bytes[100] ^= 1;
    fs::write(table, bytes).and_then(|()| fs::write(path.join("notes.txt"), "mine")).unwrap();
}

#[track_caller]
fn assert_repaired(path: &Path) {
    let db = Db::open(&fusekv_compat::Options::default(), path).unwrap();
    let kept = db.iterator(IteratorMode::Start).map(Result::unwrap).count() as u32;
    assert!((KEYS * 3 / 4..KEYS).contains(&kept), "{kept}");
    assert_eq!(fs::read(path.join("notes.txt")).unwrap(), b"mine");
    assert!(!names(path).iter().any(|name| name.starts_with("repair")));
}

fn names(path: &Path) -> Vec<String> {
    let mut names: Vec<_> =
        path.read_dir().unwrap().map(|it| it.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn a_repair_keeps_what_is_readable_and_says_what_is_not() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path();
    make_damaged(path);
    let db = Db::open_default(path).unwrap();
    assert_eq!(db.get(0u32.to_be_bytes()).unwrap_err().kind(), ErrorKind::Corruption);
    assert_eq!(Db::repair(&creating(), path).unwrap_err().kind(), ErrorKind::IOError);
    drop(db);

    Db::repair(&creating(), path).unwrap();
    assert_repaired(path);
    assert!(fs::read_to_string(path.join("lost/1/LOSSES.txt")).unwrap().contains("may be missing"));
    assert!(path.join("lost/1/MANIFEST").exists());
    Db::repair(&creating(), path).unwrap();
    assert_eq!(names(&path.join("lost")), ["1"], "a sound database is left alone");
}

#[test]
fn a_lost_manifest_is_no_reason_to_start_empty() {
    let folder = tempfile::tempdir().unwrap();
    make_damaged(folder.path());
    fs::remove_file(folder.path().join("MANIFEST")).unwrap();
    assert_eq!(Db::open_default(folder.path()).unwrap_err().kind(), ErrorKind::Corruption);
    Db::repair(&creating(), folder.path()).unwrap();
    assert_repaired(folder.path());
}

/// Makes the repair's moves by hand, and stops after each.
#[test]
fn a_repair_that_was_cut_short_is_taken_up() {
    for moves_made in 0.. {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path();
        make_damaged(path);
        fusekv::salvage(path, path.join("repair.tmp"), &fusekv::Options::default()).unwrap();
        fs::create_dir_all(path.join("lost/1")).unwrap();
        let store_in = |path: &Path| {
            names(path).into_iter().rev().filter(|it| it.starts_with("fkv-") || it == "MANIFEST")
        };
        let mut moves = vec![("repair.tmp".to_owned(), "repair.done".to_owned())];
        moves.extend(store_in(path).map(|name| (name.clone(), format!("lost/1/{name}"))));
        moves.push(("repair.done".to_owned(), "repair.installing".to_owned()));
        moves.extend(
            store_in(&path.join("repair.tmp")).map(|it| (format!("repair.installing/{it}"), it)),
        );
        let Some(made) = moves.get(..moves_made) else { break };
        made.iter().for_each(|(from, to)| fs::rename(path.join(from), path.join(to)).unwrap());

        if moves_made > 0 {
            assert!(Db::open_default(path).unwrap_err().into_string().contains("run it again"));
        }
        Db::repair(&creating(), path).unwrap();
        assert_repaired(path);
    }
}
