//! For short workloads, a crash and then an error at every single I/O call.

use fusekv::fs::sim::{CallKind, Fault};
use fusekv::{BackgroundJob, Bytes};

use crate::driver::{Driver, Tally};
use crate::history::{Crash, Edit};
use crate::injector::{Crashes, Plan, faults_for};
use crate::op::Durability::{self, Logged, Synced, Unlogged};
use crate::op::{DEFAULT, Ending, Name, Op, Reaction};
use crate::support::{OPEN_MANIFEST, OnFailure, setting};

const OTHER: Name = "other";
const OPEN: Op = Op::Reopen(Ending::Drop);

const REACTIONS: [Reaction; 5] = [
    Reaction::CarryOn,
    Reaction::Resume,
    Reaction::Reopen(Ending::Close),
    Reaction::Reopen(Ending::Crash(Crash::ProcessDeath)),
    Reaction::Reopen(Ending::Crash(Crash::PowerLoss(0))),
];

#[derive(Default)]
struct Workload {
    /// Runs undisturbed.
    setup: Vec<Op>,
    /// Is swept.
    steps: Vec<Op>,
    /// A fault that every run meets, and resumes from.
    given_fault: Option<(CallKind, &'static str, Fault)>,
}

impl Workload {
    /// Starts from tables in two keyspaces, and writes on top of them that are not yet synced.
    fn on_busy_store(steps: impl Into<Vec<Op>>) -> Self {
        let setup = vec![
            OPEN,
            Op::Keyspace(OTHER, 1),
            batch("first", &["a", "b", "c", "d"], Logged),
            Op::Flush(None),
            batch("second", &["b", "e"], Synced),
            batch("third", &["a", "e"], Logged),
            Op::Write(vec![(DEFAULT, Edit::Delete("c".into()))], Logged),
            Op::Write(vec![(OTHER, delete_range("c", "e"))], Logged),
        ];
        Self { setup, steps: steps.into(), given_fault: None }
    }

    fn run(&self, mut plan: Plan, reaction: Option<Reaction>) -> Driver {
        let mut driver = Driver::new(setting("FUSEKV_SEED", 0), Plan::default());
        driver.plain_options = true;
        self.setup.iter().for_each(|op| driver.run(op));
        plan.fault_on_first = self.given_fault;
        driver.injector.lock().calls.clear();
        driver.injector.lock().plan = plan;
        let given_reaction = self.given_fault.map(|_| Reaction::Resume);
        driver.reactions = given_reaction.into_iter().chain(reaction).collect();
        self.steps.iter().for_each(|op| driver.run(op));
        driver
    }

    fn sweep(self) {
        let plan = Plan { crashes: Crashes::Everywhere(3), ..Plan::default() };
        let mut driver = self.run(plan, None);
        assert!(driver.reactions.is_empty(), "the given fault was not met");
        let calls = driver.injector.lock().calls.clone();
        let mut tally = driver.finish();
        for (number, &kind) in (0..).zip(&calls) {
            for &fault in faults_for(kind) {
                tally += self.fail(number..number + 1, fault);
            }
            // A disk that stays broken for a while also fails the cleaning up.
            tally += self.fail(number..number + 4, Fault::Fail);
        }
        let (calls, Tally { crashes, errors, .. }) = (calls.len(), tally);
        assert!(errors > 0, "no call failed");
        println!("sweep: {calls} calls, {crashes} crashes, {errors} failed calls");
    }

    /// Fails these calls, once for each thing that a program might do about it.
    fn fail(&self, calls: std::ops::Range<u64>, fault: Fault) -> Tally {
        let mut tally = Tally::default();
        for reaction in REACTIONS {
            let _context = OnFailure(format!("{fault:?} at calls {calls:?}, then {reaction:?}"));
            let plan = Plan { fault_at: Some((calls.clone(), fault)), ..Plan::default() };
            let mut driver = self.run(plan, Some(reaction));
            let had_no_use_for_reaction = !driver.reactions.is_empty();
            tally += driver.finish();
            if had_no_use_for_reaction {
                break;
            }
        }
        tally
    }
}

/// Puts `value` under each key in both keyspaces.
fn batch(value: &str, keys: &[&'static str], durability: Durability) -> Op {
    let put = |key: &'static str| Edit::Put(key.into(), value.repeat(20).into());
    let puts = |&key| [(DEFAULT, put(key)), (OTHER, put(key))];
    Op::Write(keys.iter().flat_map(puts).collect(), durability)
}

fn delete_range(start: &'static str, end: &'static str) -> Edit {
    Edit::DeleteRange(start.into(), end.into())
}

#[test]
fn creating_a_store() {
    let put = vec![(DEFAULT, Edit::Put("a".into(), "1".into()))];
    let workload = Workload { steps: vec![OPEN, Op::Write(put, Synced)], ..Workload::default() };
    workload.sweep();
}

#[test]
fn writing() {
    Workload::on_busy_store([
        batch("logged", &["a", "f"], Logged),
        batch("synced", &["b", "f"], Synced),
        batch("unlogged", &["c"], Unlogged),
        Op::PutIfAbsent(OTHER, "g".into(), "new".into()),
        Op::CompareAndSwap(DEFAULT, ("d".into(), None), true),
        Op::Sync,
    ])
    .sweep();
}

#[test]
fn flushing_one_keyspace_and_then_the_other() {
    Workload::on_busy_store([
        batch("unlogged", &["b", "f"], Unlogged),
        Op::Flush(Some(OTHER)),
        batch("between", &["a"], Logged),
        Op::Flush(Some(DEFAULT)),
        Op::Job(BackgroundJob::Housekeeping),
    ])
    .sweep();
}

#[test]
fn compacting() {
    let mut workload = Workload::on_busy_store([Op::Compact(None), Op::Read(DEFAULT, 1)]);
    workload.setup.push(Op::Flush(None));
    workload.sweep();
}

#[test]
fn replacing_a_manifest_that_has_grown() {
    let mut workload = Workload::on_busy_store([Op::Flush(Some(OTHER))]);
    // The manifest holds the bounds of each range deletion.
    let bound = |byte| Bytes::from(vec![byte; 40_000]);
    let deletion = vec![(DEFAULT, Edit::DeleteRange(bound(b'x'), bound(b'y')))];
    workload.setup.extend([Op::Write(deletion, Logged), Op::Flush(Some(DEFAULT))]);
    let calls = workload.run(Plan::default(), None).injector.lock().calls.clone();
    assert!(calls.contains(&CallKind::Rename), "it was not replaced");
    workload.sweep();
}

#[test]
fn ingesting() {
    let entry = |key, value: Option<&'static str>| (Bytes::from(key), value.map(Bytes::from));
    let tables = vec![
        vec![entry("a", Some("ingested")), entry("b", None)],
        vec![entry("x", Some("ingested"))],
    ];
    Workload::on_busy_store([Op::Ingest(DEFAULT, tables)]).sweep();
}

#[test]
fn ingesting_beside_the_unflushed_keys() {
    let tables = vec![vec![("x".into(), Some("ingested".into()))]];
    Workload::on_busy_store([Op::Ingest(OTHER, tables)]).sweep();
}

#[test]
fn checkpointing_by_link() {
    let other_device = false;
    Workload::on_busy_store([Op::Checkpoint { other_device }]).sweep();
}

#[test]
fn checkpointing_by_copy() {
    let other_device = true;
    Workload::on_busy_store([Op::Checkpoint { other_device }]).sweep();
}

#[test]
fn dropping_and_creating_a_keyspace() {
    Workload::on_busy_store([
        Op::DropKeyspace(OTHER),
        Op::Keyspace(OTHER, 2),
        batch("reborn", &["z"], Logged),
        Op::Keyspace(DEFAULT, 3),
    ])
    .sweep();
}

#[test]
fn recovering_from_process_death() {
    Workload::on_busy_store([Op::Reopen(Ending::Crash(Crash::ProcessDeath))]).sweep();
}

#[test]
fn recovering_from_power_loss() {
    Workload::on_busy_store([Op::Reopen(Ending::Crash(Crash::PowerLoss(5)))]).sweep();
}

#[test]
fn closing_and_opening() {
    let unlogged = batch("unlogged", &["b"], Unlogged);
    Workload::on_busy_store([unlogged, Op::Reopen(Ending::Close)]).sweep();
}

#[test]
fn resuming_after_the_log_failed() {
    let mut workload = Workload::on_busy_store([batch("failed", &["a", "f"], Synced)]);
    workload.given_fault = Some((CallKind::Sync, ".log", Fault::FailAndForget));
    workload.sweep();
}

#[test]
fn resuming_after_the_manifest_failed() {
    let mut workload = Workload::on_busy_store([Op::Flush(Some(DEFAULT))]);
    workload.given_fault = Some((CallKind::Sync, OPEN_MANIFEST, Fault::Fail));
    workload.sweep();
}
