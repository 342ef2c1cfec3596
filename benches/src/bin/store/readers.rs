//! Two readers of one store should not slow each other.

use anyhow::Result;
use fusekv::{Db, Options};
use fusekv_benches::random::mix;
use fusekv_benches::{Ratio, Spread, Table, interleave};
use serde_json::json;

use crate::entries::{check, key, load, time_threads};
use crate::{Args, Outcome};

struct Case {
    name: &'static str,
    present: bool,
    cache_bytes: usize,
    reads_per_thread: u64,
}

const CASES: [Case; 3] = [
    Case { name: "absent keys", present: false, cache_bytes: 0, reads_per_thread: 2_000_000 },
    Case {
        name: "present keys, no cache",
        present: true,
        cache_bytes: 0,
        reads_per_thread: 100_000,
    },
    Case {
        name: "present keys, all cached",
        present: true,
        cache_bytes: 512 << 20,
        reads_per_thread: 300_000,
    },
];

pub(crate) fn run(args: &Args) -> Result<Outcome> {
    let count = args.keys();
    println!("Two equal stores of {count} entries. Two threads read the first, or one each.\n");
    let options = || Options::default().memory_limit(1 << 30).memtable_size(4 << 20);
    let folder = tempfile::tempdir()?;
    let paths = ["first", "second"].map(|name| folder.path().join(name));
    let db = Db::open(&paths[0], options())?;
    load(&db, 0..count, key)?;
    db.flush()?;
    db.settle()?;
    db.close()?;
    // A checkpoint would share the files, and with them the kernel's pages.
    std::fs::create_dir(&paths[1])?;
    for file in std::fs::read_dir(&paths[0])? {
        let file = file?;
        std::fs::copy(file.path(), paths[1].join(file.file_name()))?;
    }

    let mut table = Table::new(["reads", "one store, thousand/s", "a store each, thousand/s"]);
    let (mut figures, mut ratios) = (Vec::new(), Vec::new());
    for case in CASES {
        let open = |path| Db::open(path, options().cache_size(case.cache_bytes));
        let stores = [open(&paths[0])?, open(&paths[1])?];
        for db in &stores {
            db.iter().try_for_each(|entry| entry.map(drop))?;
        }
        let reads = case.reads_per_thread / args.common.pick(10, 1);
        let rates = interleave(2, args.rounds(), |separate, round| {
            let seconds = time_threads(2, |thread| {
                let db = &stores[separate * thread as usize];
                let first = (round as u64 * 2 + thread) * reads;
                (first..first + reads).try_for_each(|i| {
                    let number = if case.present { mix(i) % count } else { count + i };
                    check(db, number, count)
                })
            })?;
            Ok(2.0 * reads as f64 / seconds)
        })?;
        let thousands =
            |side: usize| Spread::of(rates[side].iter().map(|rate| rate / 1e3)).to_string();
        table.row([case.name.to_owned(), thousands(0), thousands(1)]);
        let name = format!("two readers of one store against a store each: {}", case.name);
        ratios.push(Ratio::new(name, Spread::of_ratios(&rates[0], &rates[1])));
        figures.push(json!({ "reads": case.name, "shared_per_second": rates[0], "separate_per_second": rates[1] }));
    }
    println!("{table}");
    Ok(Outcome { figures: json!({ "keys": count, "cases": figures }), ratios })
}
