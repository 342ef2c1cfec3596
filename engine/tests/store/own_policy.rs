//! A user's policy, which may panic, be slow, or narrow only in steps.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::thread;

use fusekv::filter::{
    BuildContext, Filter, FilterBuilder, FilterError, FilterPolicy, FilterSize, FuseKind,
    FusePolicy, HashedKey, default_policy,
};
use fusekv::fs::sim::SimFileSystem;
use fusekv::{BackgroundJob, Db, FilterBudget, FixedPrefix, KeyspaceOptions, Options};
use parking_lot::Mutex;

use crate::support::*;

type Hook = Arc<dyn Fn(&str) + Send + Sync>;

/// `fuse-ring`, which tells a hook of every call and counts the memory of its filters.
#[derive(Clone, Default)]
struct Watched(Arc<Watch>);

#[derive(Default)]
struct Watch {
    hook: Mutex<Option<Hook>>,
    live_bytes: AtomicUsize,
    /// Filters narrow to a multiple of this.
    step_bytes: usize,
}

struct WatchedBuilder(Box<dyn FilterBuilder>, Watched);

#[derive(Debug)]
struct WatchedFilter(Box<dyn Filter>, Watched);

impl Watched {
    fn set_hook(&self, hook: impl Fn(&str) + Send + Sync + 'static) {
        *self.0.hook.lock() = Some(Arc::new(hook));
    }

    fn enter(&self, method: &str) {
        let hook = self.0.hook.lock().clone();
        hook.inspect(|hook| hook(method));
    }

    fn wrap(&self, filter: Box<dyn Filter>) -> Box<dyn Filter> {
        self.0.live_bytes.fetch_add(filter.memory_bytes(), SeqCst);
        Box::new(WatchedFilter(filter, self.clone()))
    }

    fn options(&self, fs: &SimFileSystem) -> Options {
        on(fs).default_keyspace(KeyspaceOptions::default().filter_policy(Arc::new(self.clone())))
    }
}

impl std::fmt::Debug for Watched {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Watched")
    }
}

impl FilterPolicy for Watched {
    fn name(&self) -> &str {
        self.enter("name");
        "watched"
    }

    fn builder(&self, context: &BuildContext) -> Option<Box<dyn FilterBuilder>> {
        self.enter("builder");
        Some(Box::new(WatchedBuilder(default_policy().builder(context)?, self.clone())))
    }

    fn open(&self, bytes: Vec<u8>) -> Result<Box<dyn Filter>, FilterError> {
        self.enter("open");
        Ok(self.wrap(default_policy().open(bytes)?))
    }

    fn can_narrow(&self) -> bool {
        self.enter("can_narrow");
        true
    }
}

impl FilterBuilder for WatchedBuilder {
    fn add(&mut self, key: HashedKey<'_>) {
        self.1.enter("add");
        self.0.add(key);
    }

    fn finish(self: Box<Self>) -> Result<Vec<u8>, FilterError> {
        self.1.enter("finish");
        self.0.finish()
    }
}

impl Filter for WatchedFilter {
    fn may_contain(&self, key: HashedKey<'_>) -> bool {
        self.1.enter("may_contain");
        self.0.may_contain(key)
    }

    fn prefetch(&self, _: HashedKey<'_>) {
        self.1.enter("prefetch");
    }

    fn memory_bytes(&self) -> usize {
        self.1.enter("memory_bytes");
        self.0.memory_bytes()
    }

    fn narrowed(&self, max_bytes: usize) -> Option<Box<dyn Filter>> {
        self.1.enter("narrowed");
        let spare = max_bytes.checked_rem(self.1.0.step_bytes).unwrap_or(0);
        Some(self.1.wrap(self.0.narrowed(max_bytes - spare)?))
    }
}

impl Drop for WatchedFilter {
    fn drop(&mut self) {
        self.1.0.live_bytes.fetch_sub(self.0.memory_bytes(), SeqCst);
    }
}

#[test]
fn a_panic_in_a_users_policy_costs_reads_and_nothing_else() {
    let methods = [
        "builder",
        "add",
        "finish",
        "open",
        "can_narrow",
        "may_contain",
        "prefetch",
        "memory_bytes",
        "narrowed",
    ];
    for method in methods {
        must_finish(move || {
            let (fs, policy) = (SimFileSystem::new(), Watched::default());
            let panics = Arc::new(AtomicUsize::new(0));
            let counted = panics.clone();
            policy.set_hook(move |called| {
                if called == method {
                    counted.fetch_add(1, SeqCst);
                    std::panic::resume_unwind(Box::new("a bug in the user's policy"));
                }
            });
            let db = open(policy.options(&fs).background_threads(true));
            for half in 0..2 {
                fill(&db, (half..2000).step_by(2));
                db.flush().unwrap();
            }
            db.compact().unwrap();
            assert_holds(&db, 0..2000);
            for count in [2, 100] {
                let keys: Vec<_> = (0..count).map(key).collect();
                assert!(db.multi_get(&keys).unwrap().iter().all(Option::is_some));
            }
            assert!(panics.load(SeqCst) > 0, "{method} was never called");
            db.close().unwrap();
            assert_holds(&open(on(&fs)), 0..2000);
        });
    }
}

#[test]
fn no_policy_is_asked_between_recording_a_compaction_and_showing_it() {
    let (fs, policy) = (SimFileSystem::new(), Watched::default());
    let db = open(policy.options(&fs).max_open_files(1));
    for half in 0..2 {
        fill(&db, (half..2000).step_by(2));
        db.flush().unwrap();
    }
    let manifest = files_ending(&fs, "MANIFEST").remove(0);
    let (disk, before) = (fs.clone(), fs.read_file(&manifest).unwrap());
    policy.set_hook(move |method| {
        assert!(method != "name" || disk.read_file(&manifest).unwrap() == before);
    });
    db.compact().unwrap();
    policy.set_hook(|_| {});
    assert_eq!(db.stats().read_amplification, 1);
    assert_holds(&db, 0..2000);
    drop(db);
    assert_holds(&open(policy.options(&fs)), 0..2000);
}

#[test]
fn a_filter_that_narrows_in_steps_is_not_read_again_and_again() {
    let fs = SimFileSystem::new();
    let policy = Watched(Arc::new(Watch { step_bytes: 1000, ..Watch::default() }));
    let db = open(policy.options(&fs).filter_budget(FilterBudget::Bytes(10_900)));
    db.ingest([table_of(&db, 0..8000)]).unwrap();
    assert!((9900..=10_000).contains(&db.stats().filter_memory_bytes));
    let keep_house = || assert!(!db.run_background_job(BackgroundJob::Housekeeping).unwrap());
    assert_eq!(reads_during(&fs, keep_house), 0);

    db.set_filter_budget(FilterBudget::Bytes(12_000)).unwrap();
    assert!(db.stats().filter_memory_bytes > 11_000);
}

#[test]
fn a_cap_counts_the_filters_that_a_slow_read_still_holds() {
    const CAP: usize = 20_000;
    must_finish(|| {
        let (fs, policy) = (SimFileSystem::new(), Watched::default());
        let db = open(policy.options(&fs).filter_budget(FilterBudget::Bytes(CAP)));
        db.ingest([table_of(&db, 0..10_000)]).unwrap();
        let gate = Arc::new(Barrier::new(2));
        let held = gate.clone();
        policy.set_hook(move |method| {
            if method == "may_contain" {
                held.wait();
                held.wait();
            }
        });
        let live_bytes = thread::scope(|scope| {
            scope.spawn(|| get(&db, key(0)));
            gate.wait();
            db.set_filter_budget(FilterBudget::Bytes(0)).unwrap();
            db.set_filter_budget(FilterBudget::Bytes(CAP)).unwrap();
            let live_bytes = policy.0.live_bytes.load(SeqCst);
            gate.wait();
            live_bytes
        });
        assert!((CAP / 2..=CAP).contains(&live_bytes), "{live_bytes}");
        db.rebalance_filters().unwrap();
        assert!(db.stats().filter_memory_bytes > CAP / 2);
    });
}

fn stored_bits(db: &Db, name: &str) -> u64 {
    let keyspace = db.open_keyspace(name).unwrap();
    fill(&keyspace, 0..10_000);
    keyspace.flush().unwrap();
    let stats = db.stats().keyspaces.into_iter().find(|stats| stats.name == name).unwrap();
    stats.tables[0].filter_disk_bytes * 8 / 10_000
}

#[test]
fn the_settings_of_one_keyspaces_policy_leave_the_others_alone() {
    let sized = |width| {
        let policy = FusePolicy::new(FuseKind::Ring).with_size(FilterSize::Width(width));
        KeyspaceOptions::default().filter_policy(Arc::new(policy))
    };
    let db = open(on(&SimFileSystem::new()).default_keyspace(sized(4)));
    db.keyspace("sized", sized(8)).unwrap();
    db.keyspace("plain", KeyspaceOptions::default()).unwrap();
    assert_eq!(["default", "sized", "plain"].map(|name| stored_bits(&db, name)), [4, 8, 24]);
}

#[test]
fn a_filter_of_another_extractors_prefixes_gives_way_to_those_in_use() {
    let prefixes = |len| {
        let options = KeyspaceOptions::default().prefix_extractor(Arc::new(FixedPrefix::new(len)));
        options.filter_holds(fusekv::FilterKeys::Prefixes)
    };
    let db = open(on(&SimFileSystem::new()).filter_budget(FilterBudget::Bytes(10_000)));
    let changed = db.keyspace("changed", prefixes(11)).unwrap();
    for keyspace in [&changed, db.default_keyspace()] {
        keyspace.ingest([table_of(keyspace, 0..8000)]).unwrap();
    }
    db.keyspace("changed", prefixes(10)).unwrap();
    let memory: Vec<_> = tables(&db).iter().map(|table| table.filter_memory_bytes).collect();
    assert!(memory[0] > 9900 && memory[1] == 0, "{memory:?}");
}
