//! A child process writes to the real file system and is killed at random moments. This process
//! follows it all along, as a secondary.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread;
use std::time::Duration;

use fusekv::{Db, Options};
use rand::{RngExt, SeedableRng};

use crate::ledger::{self, Acknowledged, Progress, WRITERS};
use crate::support::{OnFailure, Rng, pick, setting};

const DEFAULT_KILLS: u64 = 20;
/// Tells the child where the store is.
const STORE_VARIABLE: &str = "FUSEKV_VICTIM_STORE";
const TEST_NAME: &str = "kills::a_killed_process_loses_no_write_that_returned";
const SIGKILL: i32 = 9;

fn options() -> Options {
    ledger::with_small_files(Options::default())
}

/// Tells the parent. If that has gone, there is nobody left to kill this process.
fn report(line: &str) {
    if std::io::stdout().write_all(line.as_bytes()).is_err() {
        std::process::exit(1);
    }
}

/// Opens, writes from several threads, closes and starts again, until it is killed.
fn be_the_victim(store: &Path) -> ! {
    std::panic::set_hook(Box::new(|panic| {
        eprintln!("the child {panic}");
        std::process::exit(1);
    }));
    loop {
        report("\nopening\n");
        let db = Db::open(store, options()).unwrap();
        let returned = Acknowledged::default();
        returned.raise(ledger::audit(&db, Progress::default()));
        thread::scope(|scope| {
            for writer in 0..WRITERS {
                let (db, returned) = (&db, &returned);
                scope.spawn(move || {
                    for round in 1..=400 {
                        let sync = round % 50 == 7 * writer;
                        let progress = ledger::write_next(db, writer, returned, sync).unwrap();
                        report(&format!("wrote {writer} {}\n", progress[writer]));
                        match (writer, round % 150) {
                            (0, 0) => db.flush().unwrap(),
                            (1, 0) => db.compact().unwrap(),
                            _ => {}
                        }
                    }
                });
            }
        });
        db.close().unwrap();
    }
}

/// Runs a victim and kills it, raising `owed` to all that it was told had succeeded.
fn kill_one(store: &Path, rng: &mut Rng, owed: &mut Progress, secondary: &mut Option<Db>) {
    let mut child = Command::new(std::env::current_exe().unwrap())
        .args(["--exact", TEST_NAME, "--nocapture"])
        .env(STORE_VARIABLE, store)
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let lines = BufReader::new(child.stdout.take().unwrap()).lines();
    let mut reports = lines.map(Result::unwrap).skip_while(|line| line != "opening");
    // Waiting for one report alone lands the kill in recovery; for the most, near a close.
    let most_reports = pick(rng, &[1, 100, 600, 1300]);
    for line in reports.by_ref().take(rng.random_range(1..=most_reports)) {
        if hear(&line, owed) && rng.random_ratio(1, 40) {
            follow(store, secondary, *owed);
        }
    }
    thread::sleep(Duration::from_micros(rng.random_range(0..8000)));
    child.kill().unwrap();
    assert_eq!(child.wait().unwrap().signal(), Some(SIGKILL), "it failed");
    reports.for_each(|line| _ = hear(&line, owed));
}

/// Returns whether `line` reports a write.
fn hear(line: &str, owed: &mut Progress) -> bool {
    let Some(report) = line.strip_prefix("wrote ") else { return false };
    let (writer, batch) = report.split_once(' ').unwrap();
    let (writer, batch): (usize, u64) = (writer.parse().unwrap(), batch.parse().unwrap());
    assert!(batch > owed[writer], "batch {batch} was written twice");
    owed[writer] = batch;
    true
}

/// What a secondary showed stays as it was until it catches up, whatever became of the writer.
fn follow(store: &Path, secondary: &mut Option<Db>, owed: Progress) {
    let open = || Db::open(store, options().secondary(true).cache_size(0)).unwrap();
    let secondary = secondary.get_or_insert_with(open);
    let before = ledger::audit(secondary, Progress::default());
    secondary.catch_up().unwrap();
    ledger::audit(secondary, std::array::from_fn(|writer| before[writer].max(owed[writer])));
}

#[test]
fn a_killed_process_loses_no_write_that_returned() {
    if let Some(store) = std::env::var_os(STORE_VARIABLE) {
        be_the_victim(store.as_ref());
    }
    let mut folder = tempfile::tempdir().unwrap();
    folder.disable_cleanup(true);
    let store = folder.path().join("store");
    let _context = OnFailure(format!("the store is kept in {}", store.display()));
    let rng = &mut Rng::seed_from_u64(setting("FUSEKV_SEED", 0));
    let kills = setting("FUSEKV_KILLS", DEFAULT_KILLS);
    let (mut owed, mut secondary) = (Progress::default(), None);
    for _ in 0..kills {
        kill_one(&store, rng, &mut owed, &mut secondary);
        if secondary.is_some() {
            follow(&store, &mut secondary, owed);
        }
        // A read-only look leaves the recovery to the next victim, to be killed in turn.
        let read_only = owed != Progress::default() && rng.random_bool(0.7);
        let db = Db::open(&store, options().read_only(read_only)).unwrap();
        owed = ledger::audit(&db, owed);
    }
    let batches: u64 = owed.iter().sum();
    assert!(kills < 5 || batches > 0 && secondary.is_some(), "nothing was written or followed");
    println!("kills: {kills} kills, {batches} batches");
    folder.disable_cleanup(false);
}
