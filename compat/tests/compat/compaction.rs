use std::ffi::CStr;
use std::fs::File;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, SystemTime};

use fusekv_compat::compaction_filter::CompactionFilter;
use fusekv_compat::compaction_filter_factory::{CompactionFilterContext, CompactionFilterFactory};
use fusekv_compat::{
    BottommostLevelCompaction, CompactOptions, CompactionDecision, Options, WaitForCompactOptions,
    properties,
};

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

/// Its filter removes the value `x`, and reports each key that it sees as `key@level`.
fn removing_x() -> (Options, Receiver<String>) {
    let ((sender, seen), mut options) = (mpsc::channel(), creating());
    options.set_compaction_filter("x", move |level, key: &[u8], value: &[u8]| {
        sender.send(format!("{}@{level}", key.escape_ascii())).unwrap();
        if value == b"x" { CompactionDecision::Remove } else { CompactionDecision::Keep }
    });
    (options, seen)
}

fn drain(seen: &Receiver<String>) -> String {
    seen.try_iter().collect::<Vec<_>>().join(" ")
}

fn age_tables(db: &Db, age: Duration) {
    for table in db.live_files().unwrap() {
        let file = File::options().write(true).open(db.path().join(&table.name[1..])).unwrap();
        file.set_modified(SystemTime::now() - age).unwrap();
    }
}

fn settle(db: &Db) {
    db.wait_for_compact(&WaitForCompactOptions::default()).unwrap();
}

#[test]
fn a_ranged_compaction_keeps_the_keys_outside_its_bounds() {
    let (folder, (mut options, _seen)) = (tempfile::tempdir().unwrap(), removing_x());
    options.set_disable_auto_compactions(true);
    let db = Db::open(&options, folder.path()).unwrap();
    for key in ["a", "l", "n"] {
        db.put(key, "x").and_then(|()| db.flush()).unwrap();
    }
    db.put("z", "x").unwrap();
    db.compact_range(Some("l"), Some("n"));
    assert_eq!(contents(&db), "a=x z=x");
    db.compact_range(Some("b"), None::<&str>);
    assert_eq!(contents(&db), "a=x");
    compact(&db);
    assert_eq!(contents(&db), "");
}

#[test]
fn a_ranged_compaction_keeps_the_expired_keys_outside_its_bounds() {
    let folder = tempfile::tempdir().unwrap();
    let db = Db::open_default(folder.path()).unwrap();
    for key in ["a", "m"] {
        db.put(key, written_before("1", 2 * HOUR)).and_then(|()| db.flush()).unwrap();
    }
    drop(db);
    let mut options = creating();
    options.set_disable_auto_compactions(true);
    let db = Db::open_with_ttl(&options, folder.path(), HOUR).unwrap();
    db.compact_range(Some("l"), None::<&str>);
    assert_eq!(contents(&db), "a=1");
}

#[test]
fn the_filter_gets_the_level_that_is_read_and_none_past_the_last() {
    for levels in [3, 7] {
        let (folder, (mut options, seen)) = (tempfile::tempdir().unwrap(), removing_x());
        options.set_num_levels(levels);
        let (db, last) = (Db::open(&options, folder.path()).unwrap(), levels - 1);
        // The first table moves down, and the second is merged with it.
        for _ in 0..2 {
            db.put("a", "1").unwrap();
            compact(&db);
            assert_eq!(drain(&seen), "a@0");
        }
        compact(&db);
        assert_eq!(drain(&seen), format!("a@{last}"));
        assert_eq!(db.live_files().unwrap()[0].level, last);
        let files = |level| db.property_int_value(properties::num_files_at_level(level as usize));
        assert_eq!([last, levels].map(|level| files(level).unwrap()), [Some(1), None]);
    }
}

#[test]
fn skip_spares_the_last_level_and_not_what_arrives_there() {
    let (folder, (options, seen)) = (tempfile::tempdir().unwrap(), removing_x());
    let db = Db::open_default(folder.path()).unwrap();
    db.put("a", "x").unwrap();
    compact(&db);
    drop(db);
    let (db, mut skip) = (Db::open(&options, folder.path()).unwrap(), CompactOptions::default());
    skip.set_bottommost_level_compaction(BottommostLevelCompaction::Skip);
    db.compact_range_opt(None::<&str>, None::<&str>, &skip);
    assert_eq!((&*contents(&db), &*drain(&seen)), ("a=x", ""));
    db.put("m", "x").unwrap();
    db.compact_range_opt(None::<&str>, None::<&str>, &skip);
    assert_eq!((&*contents(&db), &*drain(&seen)), ("a=x", "m@0"));
    compact(&db);
    assert_eq!(contents(&db), "");
}

#[test]
fn an_open_compacts_old_tables_and_that_is_not_manual() {
    for waits in [true, false] {
        let ((sender, reports), folder, mut options) =
            (mpsc::channel(), tempfile::tempdir().unwrap(), creating());
        let db = Db::open_default(folder.path()).unwrap();
        db.put("a", "1").and_then(|()| db.flush()).unwrap();
        age_tables(&db, 2 * HOUR);
        drop(db);
        options.set_compaction_filter_factory(Removing(sender));
        options.set_periodic_compaction_seconds(HOUR.as_secs());
        let db = Db::open(&options, folder.path()).unwrap();
        if waits {
            settle(&db);
            assert_eq!(contents(&db), "");
        }
        // Sooner than the first look that the clock brings.
        let (context, seen) = reports.recv_timeout(Duration::from_secs(30)).unwrap();
        assert_eq!((context.is_manual_compaction, seen), (false, 1));
    }
}

#[test]
fn the_period_can_change_in_an_open_database() {
    let (folder, (mut options, _seen)) = (tempfile::tempdir().unwrap(), removing_x());
    options.set_periodic_compaction_seconds(0);
    let db = Db::open(&options, folder.path()).unwrap();
    let period = |seconds| ("periodic_compaction_seconds", seconds);
    db.put("a", "x").and_then(|()| db.flush()).unwrap();
    age_tables(&db, 2 * HOUR);
    db.set_options(&[period("1"), ("unknown", "1")]).unwrap_err();
    settle(&db);
    for (seconds, left) in [("8k", "a=x"), ("0", "a=x"), ("3600", "")] {
        db.set_options(&[period(seconds)]).unwrap();
        settle(&db);
        assert_eq!(contents(&db), left, "{seconds}");
    }
}
