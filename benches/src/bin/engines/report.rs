//! The report of a run: Markdown, JSON and plots.

use std::env;

use anyhow::Result;
use fusekv_benches::engine::{BACKGROUND_THREADS, BLOCK_BYTES, Engine, Side};
use fusekv_benches::{BarPlot, CommonArgs, format_count, name, three_digits, with_engine};
use serde::Serialize;

use crate::driver::{Measurement, PACED_WRITES_PER_SECOND};
use crate::plan::Plan;
use crate::results::{FIO, Figure, PEERS, Results, Row};
use crate::tables;
use crate::tree::Tree;
use crate::workload::Phase;

/// The share of a store that may come from the disk in one row before the row is suspect, and
/// the share of its reads that may miss a cache which should hold all.
const COLD_SHARE: f64 = 0.01;
/// What it takes to read the kernel's counters in a round, at most.
const OWN_READ_CALLS: u64 = 8;

pub(crate) fn settings(plan: &Plan) -> Vec<String> {
    let settings = plan.settings;
    let mut lines = vec![format!(
        "unless the tree says otherwise: {} keys of 16 bytes, 100-byte values, {} rounds; {BLOCK_BYTES}-byte blocks, {}, {} MiB \
         memtables, {} MiB tables, {BACKGROUND_THREADS} background threads; writes logged one by one, not \
         synced; block cache of {} MiB in the mixed rows, otherwise off; reads-during-writes has \
         {PACED_WRITES_PER_SECOND} writes a second",
        plan.keys,
        plan.rounds,
        if settings.compress { "LZ4" } else { "no compression" },
        settings.memtable_mib,
        settings.table_mib,
        settings.cache_mib,
    )];
    let tuned = plan.engines.iter().filter(|&&side| side != Side::Rocksdb);
    let describe =
        |&side| format!("{}: {}", name(&side), with_engine!(side, E => E::describe(side)));
    lines.extend(tuned.map(describe));
    lines
}

/// Prints the report, and writes it as Markdown beside its plots and JSON.
pub(crate) fn publish(
    plan: &Plan,
    results: &Results,
    baseline: Option<&Results>,
    args: &CommonArgs,
) -> Result<()> {
    #[derive(Serialize)]
    struct Json<'a> {
        plan: &'a Plan,
        settings: Vec<String>,
        #[serde(flatten)]
        results: &'a Results,
    }

    let findings = findings(plan, results, baseline);
    println!("\n{findings}");
    let keys = format_count(plan.keys);
    let stem = format!("engines-{keys}");
    args.write_json(&stem, &Json { plan, settings: settings(plan), results })?;

    let command: Vec<String> =
        ["benches/run engines".to_owned()].into_iter().chain(env::args().skip(1)).collect();
    let mut page = format!("# Engines at {keys} keys\n\n```sh\n{}\n```\n\n", command.join(" "));
    page.extend(settings(plan).iter().map(|line| format!("- {line}\n")));
    for &threads in &plan.threads {
        let (plot, file) = (plot(results, threads), format!("{stem}-{threads}t.svg"));
        if !plot.groups.is_empty() {
            args.write(&file, &plot.to_svg()?)?;
            page += &format!("\n![{}, threads: {threads}]({file})\n", plot.title);
        }
    }
    args.write(&format!("{stem}.md"), &format!("{page}\n{findings}"))
}

fn findings(plan: &Plan, results: &Results, baseline: Option<&Results>) -> String {
    let names = |row: &Row| row.engines.iter().map(|side| side.engine.clone()).collect::<Vec<_>>();
    let groups = || results.rows.chunk_by(|a, b| names(a) == names(b));
    let mut sections = vec![
        "## Speed\n\nThousands of operations a second, and how many times better fusekv is.\n"
            .to_owned(),
    ];
    sections.extend(groups().map(|rows| tables::speed(rows, baseline).to_string()));
    sections.extend(results.rows.iter().flat_map(|row| notes(plan, row)));
    sections.push("## Latency\n\np50 / p99 / p99.9 in microseconds.\n".to_owned());
    sections.extend(groups().map(|rows| tables::latency(rows).to_string()));
    sections.extend(["## Stores\n".to_owned(), tables::stores(results).to_string()]);
    sections.join("\n")
}

/// The memory where it is limited, and a warning wherever the reads were not served as intended.
fn notes(plan: &Plan, row: &Row) -> Vec<String> {
    let (case, mut notes) = (row.case, Vec::new());
    let (tree, phase) = (case.tree, case.workload.phase());
    let data_bytes = (tree.keys(plan.keys) * tree.values().entry_bytes()) as f64;
    let mib = |bytes: f64| three_digits(bytes / f64::from(1 << 20));
    for side in row.engines.iter().filter(|side| side.engine != FIO && phase != Phase::Load) {
        let mut note = |text: String| notes.push(format!("{case}: {} {text}.\n", side.engine));
        let sum = |of: fn(&Measurement) -> u64| side.rounds.iter().map(of).sum::<u64>() as f64;
        let (from_disk, calls) = (sum(|it| it.disk_read_bytes), sum(|it| it.read_calls));
        if let Some(peak) = side.rounds.iter().filter_map(|round| round.anonymous_bytes).max() {
            note(format!("held {} MiB, for {} MiB of data", mib(peak as f64), mib(data_bytes)));
        }
        if tree == Tree::Direct && from_disk == 0.0 {
            note("read nothing from a disk. Warning: is TMPDIR on one?".to_owned());
        } else if tree != Tree::Direct && from_disk > data_bytes * COLD_SHARE {
            note(format!("read {} MiB from the disk. Warning: cold pages", mib(from_disk)));
        }
        let is_cached = tree == Tree::Cached && phase == Phase::Read;
        if is_cached && calls > sum(|it| it.operations) * COLD_SHARE + sum(|_| OWN_READ_CALLS) {
            note(format!("made {calls} read calls. Warning: not all was in its cache"));
        }
    }
    notes
}

fn plot(results: &Results, threads: u64) -> BarPlot<'static> {
    let rows = results.rows.iter().filter(|row| row.case.threads == threads);
    let groups = rows.map(|row| {
        let ratios = PEERS.map(|peer| row.ratio(Figure::Speed, |it| it.starts_with(peer)));
        (row.case.to_string(), ratios.map(|ratio| ratio.map_or(f64::NAN, |it| it.median)).to_vec())
    });
    BarPlot {
        title: "fusekv beside each peer",
        unit: "times as fast as the peer's best setup",
        sides: PEERS.map(String::from).into(),
        groups: groups.filter(|(_, ratios)| ratios.iter().any(|it| it.is_finite())).collect(),
    }
}
