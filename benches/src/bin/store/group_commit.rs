//! Threads that sync at the same time should share the sync.

use anyhow::Result;
use fusekv::{Db, Options, WriteOptions};
use fusekv_benches::{Ratio, Spread, Table, interleave};
use serde_json::json;

use crate::entries::{check, key, time_threads, value};
use crate::{Args, Outcome};

const THREADS: [u64; 2] = [1, 8];

pub(crate) fn run(args: &Args) -> Result<Outcome> {
    let per_thread = args.common.pick(200, 1000);
    println!(
        "{per_thread} synced puts from each thread in a round, into a new store with default options.\n"
    );
    let rates = interleave(THREADS.len(), args.rounds(), |side, _| {
        let folder = tempfile::tempdir()?;
        let db = Db::open(folder.path(), Options::default())?;
        let count = THREADS[side] * per_thread;
        let seconds = time_threads(THREADS[side], |thread| {
            let writer = db.writer(WriteOptions::default().sync(true));
            (thread * per_thread..(thread + 1) * per_thread)
                .try_for_each(|number| Ok(writer.put(key(number), value(number))?))
        })?;
        (0..count).try_for_each(|number| check(&db, number, count))?;
        Ok(count as f64 / seconds)
    })?;

    let mut table = Table::new(["threads", "synced writes/s"]);
    for (threads, rates) in THREADS.iter().zip(&rates) {
        table.row([threads.to_string(), Spread::of(rates.clone()).to_string()]);
    }
    println!("{table}");
    let gain = Spread::of_ratios(&rates[1], &rates[0]);
    Ok(Outcome {
        figures: json!({ "threads": THREADS, "writes_per_second": rates }),
        ratios: vec![Ratio::new("synced writes: eight threads against one", gain)],
    })
}
