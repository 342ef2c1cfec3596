//! Merges what is readable of each keyspace into the last level of a new store.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use bytes::Bytes;
use fusekv_filter::{BuildContext, BuildReason, NoFilterPolicy};

use super::entries::{Entry, TableEntries};
use super::plan::{KeyspacePlan, Plan};
use super::source::Source;
use super::{Loss, SalvageReport};
use crate::db::Options;
use crate::db::store::registry::Registry;
use crate::entry::{KeyspaceId, Kind, Trailer};
use crate::error::{Error, Result};
use crate::fs::{Folder, StoreFile};
use crate::key::KeyRange;
use crate::range_delete::RangeDeletes;
use crate::table::TableOptions;
use crate::table::builder::TableBuilder;
use crate::table::caches::TableCaches;
use crate::table::file::Table;
use crate::version::LAST_LEVEL;
use crate::version::catalog::Catalog;
use crate::version::change::Change;
use crate::version::live_table::LiveTable;
use crate::version::manifest::Manifest;
use crate::version::settings::Settings;

/// What a store with the default budget gives its last level.
const BITS_PER_KEY: f64 = 10.0;
const BITS_PER_KEY_IF_NARROWABLE: f64 = 16.0;
/// Bounds the memory of the filter's builder.
const MAX_FILTER_KEYS: u64 = 1 << 20;

/// The manifest is written last, so a copy that is cut short never opens.
pub(super) fn write_store(
    source: &Source,
    plan: Plan,
    folder: &Folder,
    options: &Options,
) -> Result<SalvageReport> {
    let registry = Registry::new(options);
    let mut catalog = Catalog { is_closed: true, ..Catalog::default() };
    let (mut report, mut last_number) = (SalvageReport::default(), 0);
    for (id, keyspace) in (0..).zip(plan.keyspaces) {
        let (name, settings) = (keyspace.record.name.clone(), keyspace.record.settings.clone());
        catalog.apply_all([Change::Keyspace(id, name.clone(), settings.clone())]);
        let mut output = Output {
            folder,
            options: TableOptions {
                keyspace: Some((id, name.clone())),
                ..table_options(&settings, &registry, folder)
            },
            table_bytes: settings.table_size,
            keyspace: id,
            catalog: &mut catalog,
            last_number: &mut last_number,
            builder: None,
        };
        let gaps = merge(source, keyspace, |key, value| {
            report.entries += 1;
            output.add(key, value)
        })?;
        output.finish_table()?;

        let unbounded =
            plan.unbounded_damage.iter().map(|cause| (KeyRange::default(), cause.clone()));
        report.losses.extend(unbounded.chain(gaps).map(|(range, cause)| Loss {
            keyspace: name.clone(),
            start: range.start.into(),
            end: range.end.map(Bytes::from),
            cause,
        }));
    }
    folder.sync()?;
    Manifest::create(folder, catalog)?;
    Ok(report)
}

/// Hands each live key to `keep` in order, and returns the gaps in the tables.
fn merge(
    source: &Source,
    KeyspacePlan { record, mut tables, mut logged }: KeyspacePlan,
    mut keep: impl FnMut(&[u8], &[u8]) -> Result<()>,
) -> Result<Vec<(KeyRange, Error)>> {
    let deletes = record.range_deletes.into_values().chain(logged.range_deletes);
    let deletes = RangeDeletes::default().with(deletes);
    // Sequence numbers tie only where the manifest is lost. The later file then wins.
    tables.sort_by_key(|table| Reverse(table.number));
    let mut tables: Vec<_> = tables.into_iter().map(|it| TableEntries::new(source, it)).collect();
    logged.entries.sort_by(|a, b| a.rank().cmp(&b.rank()));
    let mut logged = logged.entries.into_iter();

    let inputs = 0..=tables.len();
    let mut next_of = |input: usize| -> Result<_> {
        let entry = match tables.get_mut(input) {
            Some(table) => table.next()?,
            None => logged.next(),
        };
        Ok(entry.map(|Entry { key, trailer, value }| {
            (
                Reverse(key),
                trailer.sequence(),
                Reverse(input),
                trailer.kind() == Kind::Delete,
                value,
            )
        }))
    };
    let mut heap = BinaryHeap::new();
    for input in inputs {
        heap.extend(next_of(input)?);
    }
    let mut last_key = None;
    while let Some((Reverse(key), sequence, Reverse(input), is_delete, value)) = heap.pop() {
        heap.extend(next_of(input)?);
        let is_newest = last_key.as_ref() != Some(&key);
        if is_newest && !is_delete && !deletes.hides(&key, sequence, Trailer::MAX_SEQUENCE) {
            keep(&key, &value)?;
        }
        last_key = Some(key);
    }
    let mut gaps: Vec<_> = tables.into_iter().flat_map(|table| table.gaps).collect();
    gaps.sort_by(|a, b| a.0.start.cmp(&b.0.start));
    Ok(gaps)
}

fn table_options(settings: &Settings, registry: &Registry, folder: &Folder) -> TableOptions {
    let policy = registry.policy(&settings.policy).unwrap_or_else(|| Arc::new(NoFilterPolicy));
    let bits = if policy.can_narrow() { BITS_PER_KEY_IF_NARROWABLE } else { BITS_PER_KEY };
    let mut context = BuildContext::new(bits);
    (context.level, context.reason) = (Some(LAST_LEVEL), BuildReason::Compaction);
    TableOptions {
        policy,
        context,
        extractor: settings.extractor.as_deref().and_then(|name| registry.extractor(name)),
        filter_keys: settings.filter_keys,
        compression: settings.compression,
        block_size: settings.block_size,
        fs: folder.fs.clone(),
        keyspace: None,
    }
}

/// One keyspace's new tables.
struct Output<'a> {
    folder: &'a Folder,
    options: TableOptions,
    table_bytes: u64,
    keyspace: KeyspaceId,
    catalog: &'a mut Catalog,
    last_number: &'a mut u64,
    builder: Option<TableBuilder>,
}

impl Output<'_> {
    fn add(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        let builder = match &mut self.builder {
            Some(builder) => builder,
            none => {
                *self.last_number += 1;
                let file = self.folder.create(StoreFile::Table(*self.last_number))?;
                none.insert(TableBuilder::new(file, &self.options))
            }
        };
        builder.add(key, Trailer::put(0), value)?;
        if builder.data_bytes() >= self.table_bytes || builder.filter_keys() >= MAX_FILTER_KEYS {
            self.finish_table()?;
        }
        Ok(())
    }

    fn finish_table(&mut self) -> Result<()> {
        let Some(builder) = self.builder.take() else { return Ok(()) };
        builder.finish()?;
        let (number, caches) = (*self.last_number, TableCaches::standalone(self.folder.fs.clone()));
        let file = Table::open(&caches, &self.folder.path_of(StoreFile::Table(number)), number)?;
        let record = LiveTable::new(number, file, 0).record(LAST_LEVEL);
        self.catalog.apply_all([Change::AddTable(self.keyspace, record)]);
        Ok(())
    }
}
