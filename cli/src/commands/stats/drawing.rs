//! The figures of `stats`, for people.

use std::collections::BTreeMap;
use std::io::{self, Write};

use indicatif::HumanCount;

use super::summary::{Keyspace, Level, Summary, Tree};
use crate::grid::write_grid;
use crate::text::{PLAIN, count, size};

const BAR_WIDTH: f64 = 20.0;
const HEADINGS: [[&str; 9]; 2] = [
    ["", "", "", "", "", "bits/key", "bits/key", "wasted reads", ""],
    ["level", "runs", "tables", "entries", "size", "in memory", "on disk", "per miss", ""],
];

pub(super) fn draw(out: &mut impl Write, summary: &Summary) -> io::Result<()> {
    for keyspace in &summary.keyspaces {
        draw_keyspace(out, keyspace)?;
        writeln!(out)?;
    }
    summary.usage.draw(out)?;
    let Tree { entries, tables, bytes, filter_memory_bytes, .. } = summary.tree;
    let (entries, tables) = (count(entries, "entry"), count(tables as u64, "table"));
    let filters = size(filter_memory_bytes as u64);
    writeln!(out, "{entries}, {tables} of {}, {filters} of filters in memory", size(bytes))
}

fn draw_keyspace(out: &mut impl Write, keyspace: &Keyspace) -> io::Result<()> {
    let Keyspace { name, filter, tree, .. } = keyspace;
    let [name, filter] = [name, filter].map(|text| PLAIN.show(text.as_bytes()));
    write!(out, "keyspace {name}, filter {filter}")?;
    if let Some(operator) = &keyspace.merge_operator {
        write!(out, ", merge operator {}", PLAIN.show(operator.as_bytes()))?;
    }
    if let Some(seconds) = keyspace.ttl_seconds {
        write!(out, ", time to live {seconds} s")?;
    }
    writeln!(out)?;
    if tree.entries == 0 {
        return writeln!(out, "empty");
    }
    let mut rows = HEADINGS.map(|row| row.map(String::from)).to_vec();
    if tree.log_entries > 0 {
        let entries = HumanCount(tree.log_entries).to_string();
        rows.push(["log", "", "", &entries, "", "", "", "", ""].map(String::from));
    }
    rows.extend(tree.levels.iter().map(|level| level_row(level, tree.bytes)));
    write_grid(out, &rows)?;
    match tree.expected_wasted_reads {
        ..=0.0 => {}
        reads @ ..0.1 => {
            let lookups = HumanCount((1.0 / reads).round() as u64);
            writeln!(out, "Expect 1 wasted read in {lookups} lookups of absent keys.")?;
        }
        reads => writeln!(out, "Expect {reads:.2} wasted reads in each lookup of an absent key.")?,
    }
    draw_scan_shapes(out, keyspace)?;
    draw_unused_filters(out, keyspace)
}

fn draw_scan_shapes(out: &mut impl Write, keyspace: &Keyspace) -> io::Result<()> {
    for shape in &keyspace.scan_shapes {
        writeln!(
            out,
            "Scans use the {} shape {}: {} in memory for {} of {}, {} on disk.",
            if shape.named { "named" } else { "learned" },
            shape.shape,
            size(shape.memory_bytes as u64),
            HumanCount(shape.tables as u64),
            count(keyspace.tree.tables as u64, "table"),
            size(shape.disk_bytes),
        )?;
    }
    Ok(())
}

fn level_row(level: &Level, tree_bytes: u64) -> [String; 9] {
    let bar_length = (BAR_WIDTH * level.bytes as f64 / tree_bytes as f64).ceil();
    [
        format!("L{}", level.level),
        level.runs.to_string(),
        level.tables.to_string(),
        HumanCount(level.entries).to_string(),
        size(level.bytes),
        format!("{:.2}", level.memory_bits_per_key),
        format!("{:.2}", level.disk_bits_per_key),
        format!("{:.6}", level.expected_wasted_reads),
        "#".repeat(bar_length as usize),
    ]
}

fn draw_unused_filters(out: &mut impl Write, keyspace: &Keyspace) -> io::Result<()> {
    let mut by_cause = BTreeMap::new();
    for unused in &keyspace.unused_filters {
        by_cause.entry(unused.explanation).or_insert((&unused.table, 0)).1 += 1;
    }
    for (cause, (first, tables)) in by_cause {
        let others = match tables - 1 {
            0 => String::new(),
            others => format!(" and {}", count(others, "other")),
        };
        writeln!(out, "No filter is in use for {first}{others}: {cause}.")?;
    }
    Ok(())
}
