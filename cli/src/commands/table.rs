//! `table`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use fusekv::table::{StoredScanFilter, TableOptions, TableProperties, TableReader};
use fusekv::{FilterKeys, FilterState};
use indicatif::HumanCount;

use crate::foreign;
use crate::grid::write_facts;
use crate::text::{PLAIN, Spelling, count, false_positives, filter_state, per_key, size};

/// Explain one table file: its keys, its parts and its filters
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:
  fusekv table data/fkv-000002.sst")]
pub(super) struct Table {
    /// A file that ends in .sst
    file: PathBuf,
    #[command(flatten)]
    spelling: Spelling,
}

type Facts = Vec<(&'static str, String)>;

impl Table {
    pub(super) fn run(self, out: &mut impl Write) -> Result<()> {
        let name = self.file.display();
        foreign::refuse(&self.file)?;
        ensure!(
            !self.file.is_dir(),
            "{name} is a folder: give an .sst file, or try `fusekv stats`"
        );
        let table = TableReader::open(&self.file, &TableOptions::default())?;
        let properties = table.properties();
        let facts = [
            contents(properties, self.spelling),
            parts(properties),
            filter(&table),
            scan_filters(&table),
        ];
        write_facts(out, facts.concat())?;
        ensure!(table.filter_state() != FilterState::Damaged, "the filter of {name} is damaged");
        let are_usable = table.scan_filters().len() == properties.scan_filters.len();
        ensure!(are_usable, "a scan filter of {name} is damaged, or from a newer release");
        Ok(())
    }
}

fn contents(table: &TableProperties, spelling: Spelling) -> Facts {
    let (keys, values) = (size(table.raw_key_bytes), size(table.raw_value_bytes));
    vec![
        ("entries", HumanCount(table.entries).to_string()),
        ("tombstones", HumanCount(table.tombstones).to_string()),
        ("merge operands", HumanCount(table.merge_operands()).to_string()),
        ("entries that expire", HumanCount(table.expiring_entries()).to_string()),
        ("first key", spelling.show(&table.smallest_key)),
        ("last key", spelling.show(&table.largest_key)),
        ("raw size", format!("{keys} of keys, {values} of values")),
    ]
}

fn parts(table: &TableProperties) -> Facts {
    let blocks = count(table.data_blocks, "block");
    vec![
        ("file size", size(table.file_bytes)),
        ("data", format!("{} in {blocks}", size(table.data_bytes))),
        ("compression", format!("{:?}", table.compression).to_lowercase()),
        ("index", size(table.index_bytes)),
    ]
}

fn filter(reader: &TableReader) -> Facts {
    let table = reader.properties();
    let policy = PLAIN.show(table.filter_policy.as_deref().unwrap_or("none").as_bytes());
    let mut facts = match reader.filter_state() {
        FilterState::Loaded | FilterState::NotBuilt => vec![("filter", policy)],
        state => vec![("filter", format!("{policy}, not in use: {}", filter_state(state).1))],
    };
    if table.filter_policy.is_none() {
        return facts;
    }
    let extractor = table.prefix_extractor.as_ref().map(|name| PLAIN.show(name.as_bytes()));
    let held = match (extractor, table.filter_holds) {
        (None, _) | (_, FilterKeys::Whole) => "keys".to_owned(),
        (Some(extractor), FilterKeys::Prefixes) => format!("prefixes ({extractor})"),
        (Some(extractor), _) => format!("keys and prefixes ({extractor})"),
    };
    let bits = per_key(table.filter_bytes, table.filter_keys);
    facts.push(("filter holds", format!("{} {held}", HumanCount(table.filter_keys))));
    facts.push(("filter size", format!("{}, {bits} bits per key", size(table.filter_bytes))));
    if let Some(filter) = reader.filter() {
        facts.push(("false positives", false_positives(filter.false_positive_rate())));
    }
    facts
}

fn scan_filters(reader: &TableReader) -> Facts {
    let describe = |stored: &StoredScanFilter| {
        let is_usable = reader.scan_filters().iter().any(|filter| filter.shape() == stored.shape);
        let (cells, bits) = (count(stored.cells, "cell"), per_key(stored.bytes, stored.cells));
        let state = if is_usable { "" } else { ", not in use" };
        format!("{}: {cells} in {}, {bits} bits per cell{state}", stored.shape, size(stored.bytes))
    };
    reader.properties().scan_filters.iter().map(|it| ("scan filter", describe(it))).collect()
}
