//! The report of a run: Markdown, JSON and plots.

use std::{env, fs};

use anyhow::{Context, Result};
use fusekv_benches::{BarPlot, CommonArgs, Spread, Target, format_count};
use serde::Serialize;

use crate::driver::PACED_WRITES_PER_SECOND;
use crate::plan::Plan;
use crate::results::Results;
use crate::tables;
use crate::workload::{Phase, name};
use fusekv_benches::data::ENTRY_BYTES;
use fusekv_benches::engine::{BACKGROUND_THREADS, BLOCK_BYTES, Engine, Fjall, Fusekv, Rocks, Side};

/// The share of a store that may come from the disk in one row before the row is suspect.
const COLD_SHARE: f64 = 0.01;

pub(crate) fn settings(plan: &Plan) -> Vec<String> {
    let settings = plan.settings;
    let mut lines = vec![format!(
        "all: {} keys of 16 bytes, 100-byte values, {} rounds; {BLOCK_BYTES}-byte blocks, {}, {} MiB \
         memtables, {} MiB tables, {BACKGROUND_THREADS} background threads; writes logged one by one, not \
         synced; block cache of {} MiB for YCSB, dedup and reads during writes \
         ({PACED_WRITES_PER_SECOND} a second), otherwise off",
        plan.keys,
        plan.rounds,
        if settings.compress { "LZ4" } else { "no compression" },
        settings.memtable_mib,
        settings.table_mib,
        settings.cache_mib,
    )];
    lines.extend(plan.engines.iter().map(|&side| {
        let own = match side {
            Side::Fusekv => Fusekv::describe(side),
            Side::RocksdbBloom | Side::RocksdbRibbon => Rocks::describe(side),
            Side::Fjall => Fjall::describe(side),
        };
        format!("{}: {own}", name(&side))
    }));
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
        targets: &'a [Target],
    }

    let targets = &results.targets(baseline);
    let findings = findings(plan, results, baseline, targets);
    println!("\n{findings}");
    let keys = format_count(plan.keys);
    let stem = format!("engines-{keys}");
    args.write_json(&stem, &Json { plan, settings: settings(plan), results, targets })?;

    let command: Vec<String> =
        ["benches/run engines".to_owned()].into_iter().chain(env::args().skip(1)).collect();
    let mut page = format!("# Engines at {keys} keys\n\n```sh\n{}\n```\n\n", command.join(" "));
    page.extend(settings(plan).iter().map(|line| format!("- {line}\n")));
    for &threads in &plan.threads {
        let (plot, file) = (plot(plan, results, threads), format!("{stem}-{threads}t.svg"));
        if !plot.groups.is_empty() {
            plot.write(&args.output(&file)?)?;
            page += &format!("\n![{}, threads: {threads}]({file})\n", plot.title);
        }
    }
    let path = args.output(&format!("{stem}.md"))?;
    fs::write(&path, format!("{page}\n{findings}"))
        .with_context(|| format!("cannot write {}", path.display()))
}

fn findings(
    plan: &Plan,
    results: &Results,
    baseline: Option<&Results>,
    targets: &[Target],
) -> String {
    let mut sections = vec![
        "## Speed\n\nThousands of operations a second, and how many times better fusekv is.\n"
            .to_owned(),
        tables::speed(&plan.engines, results, baseline).to_string(),
    ];
    sections.extend(cold_rows(plan, results));
    if !targets.is_empty() {
        let missed: Vec<_> = targets.iter().filter(|target| !target.is_met()).collect();
        let met = targets.len() - missed.len();
        sections.push(format!("## Targets\n\n{met} of {} are met.\n", targets.len()));
        sections.extend((!missed.is_empty()).then(|| Target::table(missed).to_string()));
    }
    sections.extend([
        "## Latency\n\np50 / p99 / p99.9 in microseconds.\n".to_owned(),
        tables::latency(&plan.engines, results).to_string(),
        "## Stores\n".to_owned(),
        tables::stores(results).to_string(),
    ]);
    sections.join("\n")
}

/// A warning for each row in which the page cache was not warm.
fn cold_rows(plan: &Plan, results: &Results) -> Vec<String> {
    let allowed_bytes = (plan.keys * ENTRY_BYTES) as f64 * COLD_SHARE;
    let mut warnings = Vec::new();
    for row in results.rows.iter().filter(|row| row.case.workload.phase() != Phase::Load) {
        for side in &row.engines {
            let bytes: u64 = side.rounds.iter().map(|round| round.disk_read_bytes).sum();
            if bytes as f64 > allowed_bytes {
                let (engine, mib) = (name(&side.engine), bytes >> 20);
                warnings.push(format!(
                    "Warning: {}: {engine} read {mib} MiB from the disk.\n",
                    row.case
                ));
            }
        }
    }
    warnings
}

fn plot(plan: &Plan, results: &Results, threads: u64) -> BarPlot<'static> {
    let rows = results.rows.iter().filter(|row| row.case.threads == threads);
    let groups = rows.filter_map(|row| {
        let ratios = plan.engines.iter().map(|&side| row.against_rocksdb(side));
        let ratios: Vec<Spread> = ratios.collect::<Option<_>>()?;
        Some((row.label(), ratios.iter().map(|ratio| ratio.median).collect()))
    });
    BarPlot {
        title: "Speed beside RocksDB",
        unit: "relative to the better RocksDB setup (longer is faster)",
        sides: plan.engines.iter().map(name).collect(),
        groups: groups.collect(),
    }
}
