//! Several transactions that take turns, among plain writes.

use std::path::Path;

use super::api::{
    IteratorMode, MultiThreaded, OptimisticTransactionDB, OptimisticTransactionOptions,
    ReadOptions, Transaction, WriteOptions,
};
use super::reads::{drain, get, mode, scan_options, walk};
use super::run::{FAMILIES, Run, creating, descriptors, merges};

type Db = OptimisticTransactionDB<MultiThreaded>;

const CALLS: usize = 2500;

pub(crate) fn transactions(seed: u64, folder: &Path) -> Vec<String> {
    let mut run = Run::new(seed);
    take_turns(&mut run, &Db::open_cf_descriptors(&creating(), folder, descriptors()).unwrap());
    run.into_notes()
}

fn take_turns(run: &mut Run, db: &Db) {
    let handle = |name: &str| db.cf_handle(name).unwrap();
    let mut open: Vec<_> = (0..3).map(|_| begin(run, db)).collect();
    for _ in 0..CALLS {
        let (index, name, key, value) =
            (run.below(open.len()), run.family(), run.key(), run.value());
        let (transaction, cf, choice) = (&open[index], handle(name), run.below(100));
        let call = format!("call {choice} in {index} on {name} {key:?} {value:?}");
        let (snapshot, mut options) = (transaction.snapshot(), ReadOptions::default());
        if run.one_in(3) {
            options.set_snapshot(&snapshot);
        }
        match choice {
            0..18 => run.note(call, transaction.put_cf(&cf, &key, &value)),
            18..26 if merges(name) => run.note(call, transaction.merge_cf(&cf, &key, &value)),
            26..32 => run.note(call, transaction.delete_cf(&cf, &key)),
            32..40 => run.note(call, transaction.get_for_update_cf_opt(&cf, &key, true, &options)),
            40..56 => get(run, transaction, handle, &options),
            56..62 => {
                run.say(call);
                let (options, mode) = (scan_options(run, false), mode(run, &key));
                drain(run, snapshot.iterator_cf_opt(&cf, options, mode));
            }
            62..68 => {
                run.say(call);
                let mut cursor = transaction.raw_iterator_cf_opt(&cf, scan_options(run, false));
                walk(run, &mut cursor, true);
                // A seek sees the transaction's later writes, and nobody else's.
                if transaction.get_writebatch().len() > 2 {
                    run.note("own put", transaction.put_cf(&cf, &key, &value));
                    let other = run.key();
                    run.note("other put", db.put_cf(&cf, other, &value));
                    walk(run, &mut cursor, true);
                }
            }
            68..72 => transaction.set_savepoint(),
            72..77 => run.note(call, transaction.rollback_to_savepoint()),
            77..78 => run.note(call, transaction.rollback()),
            78..80 => run.say(format!("{call}: {:?}", transaction.get_writebatch().data())),
            80..87 => run.note(call, db.put_cf(&cf, &key, &value)),
            87..89 => run.note(call, db.delete_cf(&cf, &key)),
            89..90 => run.note(call, db.flush_cf(&cf)),
            _ => {
                drop(snapshot);
                let ended = std::mem::replace(&mut open[index], begin(run, db));
                if choice < 99 {
                    run.note(format!("{call} commit"), ended.commit());
                }
            }
        }
    }
    for name in FAMILIES {
        drain(run, db.full_iterator_cf(&handle(name), IteratorMode::Start));
    }
}

fn begin<'db>(run: &mut Run, db: &'db Db) -> Transaction<'db, Db> {
    let (mut options, has_snapshot) = (OptimisticTransactionOptions::default(), run.one_in(2));
    run.say(format!("begin with a snapshot: {has_snapshot}"));
    options.set_snapshot(has_snapshot);
    db.transaction_opt(&WriteOptions::default(), &options)
}
