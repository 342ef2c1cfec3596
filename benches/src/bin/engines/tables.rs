//! The tables of the report.

use fusekv_benches::{Spread, Table, three_digits};

use crate::driver::Measurement;
use crate::results::{Figure, ROCKSDB, Results, Rounds};
use crate::workload::name;
use fusekv_benches::engine::Side;

fn header(sides: &[Side]) -> Vec<String> {
    let first = "workload, tree, threads".to_owned();
    [first].into_iter().chain(sides.iter().map(name)).collect()
}

fn cell(figure: Option<impl ToString>) -> String {
    figure.map_or_else(|| "–".to_owned(), |figure| figure.to_string())
}

/// Thousands of operations a second, and fusekv's ratios.
pub(crate) fn speed(sides: &[Side], results: &Results, baseline: Option<&Results>) -> Table {
    let mut peers = vec![("× fjall", &[Side::Fjall][..]), ("× RocksDB", ROCKSDB)];
    peers.retain(|(_, peers)| peers.iter().any(|peer| sides.contains(peer)));
    let last = if baseline.is_some() { "share of baseline" } else { "goal" };
    let columns = peers.iter().map(|&(column, _)| column).chain([last]).map(String::from);
    let mut table = Table::new(header(sides).into_iter().chain(columns));
    for row in &results.rows {
        let mut add =
            |label, speed: fn(&Rounds) -> f64, ratio: &dyn Fn(&[Side]) -> Option<Spread>, last| {
                let speeds = row.engines.iter().map(|side| three_digits(speed(side) / 1e3));
                let ratios = peers.iter().map(|(_, peers)| cell(ratio(peers)));
                table.row([label].into_iter().chain(speeds).chain(ratios).chain([last]));
            };
        let last = match baseline {
            Some(baseline) => cell(row.share_of(baseline)),
            None => cell(row.case.workload.goal()),
        };
        let median = |side: &Rounds| side.spread(Measurement::per_second).median;
        let by_round = &|peers: &[Side]| row.ratio(Side::Fusekv, peers);
        if row.case.workload.is_timed_until_settled() {
            add(row.label(), median, by_round, String::new());
            let label = "… all rounds together".to_owned();
            add(label, Rounds::overall_per_second, &|peers| row.overall_ratio(peers), last);
        } else {
            add(row.label(), median, by_round, last);
        }
    }
    table
}

/// p50, p99 and p99.9 in microseconds.
pub(crate) fn latency(sides: &[Side], results: &Results) -> Table {
    const QUANTILES: [Figure; 3] =
        [|round| round.p50_ns as f64, |round| round.p99_ns as f64, |round| round.p999_ns as f64];
    let mut table = Table::new(header(sides));
    for row in &results.rows {
        let cells = row.engines.iter().map(|side| {
            QUANTILES.map(|figure| three_digits(side.spread(figure).median / 1e3)).join(" / ")
        });
        table.row([row.case.to_string()].into_iter().chain(cells));
    }
    table
}

pub(crate) fn stores(results: &Results) -> Table {
    let mut table = Table::new([
        "tree",
        "engine",
        "runs",
        "entries by level",
        "filter bits/key",
        "probes/miss",
        "reads/1000 misses",
        "write amp",
        "space amp",
        "peak MiB",
    ]);
    let optional = |value: Option<f64>| cell(value.map(three_digits));
    for store in &results.stores {
        let survey = &store.survey;
        let levels: Vec<_> = survey.shape.level_entries.iter().map(u64::to_string).collect();
        table.row([
            name(&store.tree),
            name(&store.engine),
            survey.shape.runs.to_string(),
            levels.join(" "),
            format!("{:.2}", survey.filter_bits_per_key),
            optional(survey.probes_per_miss),
            three_digits(survey.reads_per_1000_misses),
            optional(survey.write_amplification),
            three_digits(survey.space_amplification),
            (store.peak_memory_bytes >> 20).to_string(),
        ]);
    }
    table
}
