//! The tables of the report.

use fusekv_benches::{Spread, Table, name, three_digits};

use crate::driver::Measurement;
use crate::results::{FIO, PEERS, Results, Row};

fn cell(figure: Option<impl ToString>) -> String {
    figure.map_or_else(|| "–".to_owned(), |figure| figure.to_string())
}

/// The speeds and fusekv's ratios, in rows that have the same engines.
pub(crate) fn speed(rows: &[Row], baseline: Option<&Results>) -> Table {
    let engines: Vec<&str> = rows[0].engines.iter().map(|side| &*side.engine).collect();
    let mut peers = PEERS.to_vec();
    peers.retain(|peer| engines.iter().any(|engine| engine.starts_with(peer)));
    let mut header = vec!["workload, tree, threads".to_owned()];
    header.extend(engines.iter().map(ToString::to_string));
    header.extend(peers.iter().map(|peer| format!("× {peer}")));
    header.extend(baseline.map(|_| "share of baseline".to_owned()));
    let mut table = Table::new(header);
    for row in rows {
        for (figure, label) in row.figures() {
            let mut cells = vec![label];
            cells.extend(row.engines.iter().map(|side| three_digits(side.median(figure))));
            cells.extend(
                peers.iter().map(|peer| cell(row.ratio(figure, |it| it.starts_with(peer)))),
            );
            cells.extend(baseline.map(|it| cell(row.share_of(figure, it).map(three_digits))));
            table.row(cells);
        }
    }
    table
}

/// p50, p99 and p99.9 in microseconds, in rows that have the same engines.
pub(crate) fn latency(rows: &[Row]) -> Table {
    const QUANTILES: [fn(&Measurement) -> u64; 3] =
        [|round| round.p50_ns, |round| round.p99_ns, |round| round.p999_ns];
    let engines = |row: usize| rows[row].engines.iter().filter(|side| side.engine != FIO);
    let names = engines(0).map(|side| &*side.engine);
    let mut table = Table::new(["workload, tree, threads"].into_iter().chain(names));
    for (position, row) in rows.iter().enumerate() {
        let cells = engines(position).map(|side| {
            let micros = |ns: fn(&Measurement) -> u64| {
                three_digits(Spread::of(side.rounds.iter().map(|it| ns(it) as f64 / 1e3)).median)
            };
            QUANTILES.map(micros).join(" / ")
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
            optional(store.usage.write_amplification),
            three_digits(survey.space_amplification),
            (store.usage.peak_memory_bytes >> 20).to_string(),
        ]);
    }
    table
}
