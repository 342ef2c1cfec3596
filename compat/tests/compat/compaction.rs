use std::ffi::CStr;
use std::sync::mpsc::{self, Sender};
use std::time::{Duration, SystemTime};

use fusekv_compat::compaction_filter::CompactionFilter;
use fusekv_compat::compaction_filter_factory::{CompactionFilterContext, CompactionFilterFactory};
use fusekv_compat::{CompactionDecision, WaitForCompactOptions};

use crate::setup::{Db, compact, contents, creating, joining, wait_until};

const HOUR: Duration = Duration::from_secs(3600);

/// What an open with a TTL would have stored so long ago.
fn written_before(value: &str, age: Duration) -> Vec<u8> {
    let time = (SystemTime::UNIX_EPOCH.elapsed().unwrap() - age).as_secs() as u32;
    [value.as_bytes(), &time.to_le_bytes()].concat()
}

#[test]
fn the_ttl_belongs_to_each_open() {
    let folder = tempfile::tempdir().unwrap();
    let db = Db::open_default(folder.path()).unwrap();
    db.put("old", written_before("1", 5 * HOUR)).unwrap();
    db.put("young", written_before("2", 2 * HOUR)).unwrap();
    drop(db);
    for (ttl, before, after) in [
        (Duration::ZERO, "old=1 young=2", "old=1 young=2"),
        (Duration::MAX, "old=1 young=2", "old=1 young=2"),
        (3 * HOUR, "old=1 young=2", "young=2"),
        (HOUR, "young=2", ""),
    ] {
        let db = Db::open_with_ttl(&creating(), folder.path(), ttl).unwrap();
        assert_eq!(contents(&db), before);
        compact(&db);
        assert_eq!(contents(&db), after);
    }
}

#[test]
fn a_ttl_never_drops_a_value_that_has_no_write_time() {
    let folder = tempfile::tempdir().unwrap();
    Db::open_default(folder.path()).unwrap().put("key", [1, 0, 0, 0]).unwrap();
    compact(&Db::open_with_ttl(&creating(), folder.path(), HOUR).unwrap());
    assert_eq!(
        Db::open_default(folder.path()).unwrap().get("key").unwrap(),
        Some(vec![1, 0, 0, 0])
    );
}

#[test]
fn a_changed_value_keeps_its_write_time_and_a_merge_renews_it() {
    let (folder, mut options) = (tempfile::tempdir().unwrap(), joining(b'+'));
    let db = Db::open(&options, folder.path()).unwrap();
    for key in ["changed", "merged"] {
        db.put(key, written_before(key, 2 * HOUR)).unwrap();
    }
    drop(db);
    options.set_compaction_filter("change", |_, _: &[u8], value: &[u8]| match value {
        b"changed" => CompactionDecision::Change(b"new"),
        _ => CompactionDecision::Keep,
    });
    let db = Db::open_with_ttl(&options, folder.path(), 3 * HOUR).unwrap();
    db.merge("merged", "more").unwrap();
    compact(&db);
    assert_eq!(contents(&db), "changed=new merged=merged+more");
    drop(db);
    let db = Db::open_with_ttl(&options, folder.path(), HOUR).unwrap();
    compact(&db);
    assert_eq!(contents(&db), "merged=merged+more");
}

#[test]
fn periodic_compaction_reaches_a_table_that_no_write_overlaps() {
    let (folder, mut options) = (tempfile::tempdir().unwrap(), creating());
    let db = Db::open_default(folder.path()).unwrap();
    db.put("key", written_before("value", 2 * HOUR)).unwrap();
    compact(&db);
    drop(db);
    options.set_periodic_compaction_seconds(1);
    let db = Db::open_with_ttl(&options, folder.path(), HOUR).unwrap();
    wait_until(|| contents(&db).is_empty());
}

/// Its filters remove every key, and each reports its context and how many it saw.
struct Removing(Sender<(CompactionFilterContext, usize)>);

struct Remover(Sender<(CompactionFilterContext, usize)>, Option<CompactionFilterContext>, usize);

impl CompactionFilterFactory for Removing {
    type Filter = Remover;

    fn create(&mut self, context: CompactionFilterContext) -> Remover {
        Remover(self.0.clone(), Some(context), 0)
    }

    fn name(&self) -> &CStr {
        c"removing"
    }
}

impl CompactionFilter for Remover {
    fn filter(&mut self, _: u32, _: &[u8], _: &[u8]) -> CompactionDecision {
        self.2 += 1;
        CompactionDecision::Remove
    }

    fn name(&self) -> &CStr {
        c"remover"
    }
}

impl Drop for Remover {
    fn drop(&mut self) {
        self.0.send((self.1.take().unwrap(), self.2)).unwrap();
    }
}

#[test]
fn a_factory_makes_a_filter_for_each_compaction_that_may_have_one() {
    let ((sender, reports), folder, mut options) =
        (mpsc::channel(), tempfile::tempdir().unwrap(), creating());
    options.set_compaction_filter_factory(Removing(sender));
    options.set_disable_auto_compactions(true);
    // The other column family keeps the store's compactions running.
    let families = [("default", options), ("other", creating())];
    let db = Db::open_cf_with_opts(&creating(), folder.path(), families).unwrap();
    let churn = || {
        for _ in 0..12 {
            ["a", "b"].iter().for_each(|key| db.put(key, "1").unwrap());
            db.flush().unwrap();
        }
        db.wait_for_compact(&WaitForCompactOptions::default()).unwrap();
    };
    churn();
    assert!(db.live_files().unwrap().len() < 12);
    assert_eq!((contents(&db), reports.try_iter().count()), ("a=1 b=1".to_owned(), 0));

    compact(&db);
    let manual: Vec<_> = reports.try_iter().collect();
    assert_eq!((contents(&db), manual[0].1), (String::new(), 2));
    assert!(manual.iter().all(|(context, _)| context.is_manual_compaction));
    assert!(manual.iter().any(|(context, _)| context.is_full_compaction));

    db.set_options(&[("disable_auto_compactions", "false")]).unwrap();
    churn();
    let automatic: Vec<_> = reports.try_iter().collect();
    assert!(!automatic.is_empty() && automatic.iter().all(|(it, _)| !it.is_manual_compaction));
}
