//! A store far larger than its memory limit: its memory, its time to open and its cost per write.

use std::time::Instant;

use anyhow::{Context, Result, ensure};
use fusekv::{Db, Options};
use fusekv_benches::process::{IoCounters, cpu_seconds, peak_resident_bytes};
use fusekv_benches::random::mix;
use fusekv_benches::{Axis, LinePlot, Ratio, Series, Spread, Table, three_digits};
use serde::Serialize;
use serde_json::json;

use crate::entries::{BATCH_ENTRIES, check, key, load, time_threads};
use crate::{Args, Outcome};

const STAGES: u64 = 10;

/// The store after a tenth of the load. Costs are means over all writes so far.
#[derive(Debug, Serialize)]
struct Stage {
    entries: u64,
    levels: usize,
    /// Of all threads: the clock would hide compaction for as long as it has a core to itself.
    cpu_ns_per_write: f64,
    bytes_per_write: f64,
    filter_memory_bytes: usize,
    peak_resident_bytes: u64,
}

pub(crate) fn run(args: &Args) -> Result<Outcome> {
    let count = args.entries();
    let limit = usize::from(args.memory_mib.unwrap_or(args.common.pick(64, 512))) << 20;
    println!(
        "{count} entries of 8 + 8 bytes in random order, {BATCH_ENTRIES} to a logged batch; \
         a memory limit of {} MiB, and otherwise default options.\n",
        limit >> 20
    );
    let folder = tempfile::tempdir()?;
    let open = || Db::open(folder.path(), Options::default().memory_limit(limit));

    let db = open()?;
    let stages = load_in_stages(&db, count)?;
    println!("{}", stages_table(&stages));
    let reads = (count / 100).min(1_000_000);
    let hits = reads_per_second(&db, count, reads, |i| mix(i) % count)?;
    let misses = reads_per_second(&db, count, reads, |i| count + i)?;
    check_by_scan(&db, count)?;
    db.close()?;

    let mut open_seconds = Vec::new();
    for round in 0..args.rounds() as u64 {
        let start = Instant::now();
        let db = open()?;
        open_seconds.push(start.elapsed().as_secs_f64());
        reads_per_second(&db, count, reads / 10, |i| mix(i + round * reads) % (2 * count))?;
        db.close()?;
    }
    let peak = peak_resident_bytes()?;
    println!(
        "Two threads get {hits:.0} present or {misses:.0} absent keys a second. \
         Peak resident memory, with the reads and opens: {} MiB. Seconds to open: {}.\n",
        peak >> 20,
        Spread::of(open_seconds.clone())
    );
    args.common.write("store-memory.svg", &plot(&stages).to_svg()?)?;

    let (first, last) = stages.first().zip(stages.last()).context("no stages")?;
    let per_level = |cost: fn(&Stage) -> f64| {
        Spread::of([(cost(last) / last.levels as f64) / (cost(first) / first.levels as f64)])
    };
    let growth = |cost: &str| {
        format!("growth of {cost} per write over growth of levels, at ten times the entries")
    };
    Ok(Outcome {
        ratios: vec![
            Ratio::new(
                "peak resident memory over the limit",
                Spread::of([peak as f64 / limit as f64]),
            ),
            Ratio::new(growth("CPU time"), per_level(|stage| stage.cpu_ns_per_write)),
            Ratio::new(growth("bytes"), per_level(|stage| stage.bytes_per_write)),
        ],
        figures: json!({
            "memory_limit_bytes": limit,
            "peak_resident_bytes": peak,
            "stages": stages,
            "hits_per_second": hits,
            "misses_per_second": misses,
            "open_seconds": open_seconds,
        }),
    })
}

fn load_in_stages(db: &Db, count: u64) -> Result<Vec<Stage>> {
    let (cpu_before, written_before) = (cpu_seconds(), IoCounters::now()?.written_bytes);
    let mut stages = Vec::new();
    for stage in 0..STAGES {
        let entries = count * (stage + 1) / STAGES;
        load(db, count * stage / STAGES..entries, key)?;
        eprintln!("loaded {entries} entries");
        let stats = db.stats();
        let below_top = stats.levels.iter().filter(|level| level.level > 0 && level.tables > 0);
        stages.push(Stage {
            entries,
            // Every entry passes through level 0, though it may be empty just now.
            levels: 1 + below_top.count(),
            cpu_ns_per_write: (cpu_seconds() - cpu_before) * 1e9 / entries as f64,
            bytes_per_write: (IoCounters::now()?.written_bytes - written_before) as f64
                / entries as f64,
            filter_memory_bytes: stats.filter_memory_bytes,
            peak_resident_bytes: peak_resident_bytes()?,
        });
    }
    Ok(stages)
}

fn reads_per_second(
    db: &Db,
    count: u64,
    reads: u64,
    number: impl Fn(u64) -> u64 + Sync,
) -> Result<f64> {
    let seconds = time_threads(2, |thread| {
        (thread..reads).step_by(2).try_for_each(|i| check(db, number(i), count))
    })?;
    Ok(reads as f64 / seconds)
}

/// Checks every entry, and leaves the tables in the page cache.
fn check_by_scan(db: &Db, count: u64) -> Result<()> {
    let mut cursor = db.iter().into_cursor();
    let (mut found, mut previous) = (0, None);
    let mut entry = cursor.first()?;
    while let Some((found_key, value)) = entry {
        let number = u64::from_le_bytes(value.try_into()?);
        ensure!(number < count && found_key == key(number), "entry {number} is wrong");
        ensure!(previous < Some(key(number)), "entry {number} is out of order");
        (found, previous) = (found + 1, Some(key(number)));
        entry = cursor.advance()?;
    }
    ensure!(found == count, "a scan found {found} entries of {count}");
    Ok(())
}

fn stages_table(stages: &[Stage]) -> Table {
    let mut table = Table::new([
        "entries",
        "levels",
        "CPU ns/write",
        "bytes written/write",
        "filter MiB",
        "peak resident MiB",
    ]);
    for stage in stages {
        table.row([
            stage.entries.to_string(),
            stage.levels.to_string(),
            three_digits(stage.cpu_ns_per_write),
            three_digits(stage.bytes_per_write),
            (stage.filter_memory_bytes >> 20).to_string(),
            (stage.peak_resident_bytes >> 20).to_string(),
        ]);
    }
    table
}

fn plot(stages: &[Stage]) -> LinePlot<'static> {
    let growth = |name, figure: fn(&Stage) -> f64| {
        let points =
            stages.iter().map(|stage| (stage.entries as f64, figure(stage) / figure(&stages[0])));
        Series::new(name, points)
    };
    LinePlot {
        title: "The cost of a write as the store grows",
        x: Axis::Linear("entries"),
        y: Axis::Linear("relative to the first tenth"),
        series: vec![
            growth("CPU time per write", |stage| stage.cpu_ns_per_write),
            growth("bytes per write", |stage| stage.bytes_per_write),
            growth("levels", |stage| stage.levels as f64),
        ],
    }
}
