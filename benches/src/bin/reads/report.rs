//! The tables of the comparison.

use anyhow::Result;
use clap::ValueEnum;
use fusekv_benches::{Table, name, three_digits};

use crate::results::Results;
use crate::row::{MIB, Row};
use crate::search::Run;
use crate::settings::Contender;
use crate::worker::Count;

/// A row, and the best run of each contender that has one.
struct Line<'a> {
    row: &'a Row,
    runs: Vec<(Contender, Run)>,
}

impl Line<'_> {
    fn run(&self, contender: Contender) -> Option<&Run> {
        let own = |wanted| self.runs.iter().find(|(of, _)| *of == wanted).map(|(_, run)| run);
        let run = own(contender)?;
        // The search compares short runs, so its start may yet win the full one.
        let plain = own(Contender::Rocksdb).filter(|_| contender == Contender::RocksdbTuned);
        Some(plain.filter(|plain| plain.count.calls() < run.count.calls()).unwrap_or(run))
    }

    /// How many times fusekv's `figure` the other's is.
    fn ratio(&self, other: Contender, figure: Figure) -> Option<f64> {
        Some(figure(&self.run(other)?.count) / figure(&self.run(Contender::Fusekv)?.count))
    }
}

type Figure = fn(&Count) -> f64;

fn mib(bytes: u64) -> f64 {
    bytes as f64 / MIB as f64
}

pub(crate) fn print(rows: &[Row], results: &Results) -> Result<()> {
    let mut lines = Vec::new();
    for row in rows {
        let mut runs = Vec::new();
        for &contender in Contender::value_variants() {
            let best = results.get(row, contender)?.and_then(|outcome| outcome.best);
            runs.extend(best.map(|run| (contender, run)));
        }
        lines.push(Line { row, runs });
    }
    println!("A blank was not measured, or did not fit in the memory.\n");
    println!("Read calls per 1,000 operations:\n\n{}", figures(&lines, Count::calls));
    println!("The same, as multiples of fusekv's:\n\n{}", ratios(&lines, Count::calls));
    let foreground: Figure = |count| count.per_thousand(count.reads.foreground_calls);
    println!("Without background threads' calls:\n\n{}", figures(&lines, foreground));
    println!("The same, as multiples of fusekv's:\n\n{}", ratios(&lines, foreground));
    let bytes: Figure = |count| count.per_thousand(count.reads.bytes) / MIB as f64;
    println!("MiB read per 1,000 operations:\n\n{}", figures(&lines, bytes));
    let peaks = figures(&lines, |count| mib(count.peak_bytes));
    println!("Peak anonymous resident memory, MiB:\n\n{peaks}");
    println!("The settings that won:\n\n{}", settings(&lines));
    println!("fusekv's own account:\n\n{}", accounts(&lines));
    Ok(())
}

fn table(contenders: &[Contender]) -> Table {
    Table::new(["row".to_owned()].into_iter().chain(contenders.iter().map(name)))
}

fn cells(label: &str, figures: impl Iterator<Item = Option<String>>) -> Vec<String> {
    [label.to_owned()].into_iter().chain(figures.map(Option::unwrap_or_default)).collect()
}

fn figures(lines: &[Line<'_>], figure: Figure) -> Table {
    let contenders = Contender::value_variants();
    let mut table = table(contenders);
    for line in lines {
        let cell = |of: &Contender| line.run(*of).map(|run| three_digits(figure(&run.count)));
        table.row(cells(&line.row.name, contenders.iter().map(cell)));
    }
    table
}

fn ratios(lines: &[Line<'_>], figure: Figure) -> Table {
    let others = &Contender::value_variants()[1..];
    let show = |ratio: Option<f64>| ratio.map(|ratio| format!("{ratio:.2}"));
    let mut table = table(others);
    for line in lines {
        table.row(cells(&line.row.name, others.iter().map(|of| show(line.ratio(*of, figure)))));
    }
    let geometric_mean = |of: &Contender| {
        let ratios = lines.iter().filter_map(|line| line.ratio(*of, figure));
        let logs: Vec<f64> = ratios.map(f64::ln).collect();
        show((!logs.is_empty()).then(|| (logs.iter().sum::<f64>() / logs.len() as f64).exp()))
    };
    table.row(cells("geometric mean", others.iter().map(geometric_mean)));
    table
}

fn settings(lines: &[Line<'_>]) -> Table {
    let contenders = [Contender::RocksdbTuned, Contender::Fjall, Contender::FusekvFixed];
    let mut table = table(&contenders);
    for line in lines {
        let cell = |of: &Contender| line.run(*of).map(|run| run.settings.to_string());
        table.row(cells(&line.row.name, contenders.iter().map(cell)));
    }
    table
}

fn accounts(lines: &[Line<'_>]) -> Table {
    let list = |parts: Vec<(&String, f64)>| {
        let shown = parts.iter().filter(|(_, figure)| *figure >= 0.005);
        let shown = shown.map(|(name, figure)| format!("{name} {}", three_digits(*figure)));
        shown.collect::<Vec<_>>().join(", ")
    };
    let mut table = Table::new(["row", "limit", "MiB at the end", "reads per 1,000 operations"]);
    for line in lines {
        let Some(Run { given_bytes, count, .. }) = line.run(Contender::Fusekv) else { continue };
        let Some(account) = &count.account else { continue };
        let memory = account.memory.iter().map(|(part, bytes)| (part, mib(*bytes as u64)));
        let reads = account.reads.iter().map(|(cause, calls)| (cause, count.per_thousand(*calls)));
        let limit = three_digits(mib(*given_bytes as u64));
        table.row([line.row.name.clone(), limit, list(memory.collect()), list(reads.collect())]);
    }
    table
}
