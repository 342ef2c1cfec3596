//! Merges what is readable of each keyspace into the last level of a new store.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use bytes::Bytes;
use fusekv_filter::BuildReason;

use super::entries::{Entry, TableEntries};
use super::plan::{KeyspacePlan, Plan};
use super::report::{Loss, SalvageReport};
use super::source::Source;
use crate::compaction::{Destination, TableOutput, TableSpec};
use crate::entry::{Kind, Trailer};
use crate::env::FileNumbers;
use crate::error::{Error, Result};
use crate::fs::Folder;
use crate::key::KeyRange;
use crate::options::Options;
use crate::range_delete::RangeDeletes;
use crate::read::resolve::{Resolver, Verdict};
use crate::settings::Settings;
use crate::table::TableOptions;
use crate::table::caches::TableCaches;
use crate::table::filter_block::can_narrow;
use crate::versions::catalog::Catalog;
use crate::versions::change::Change;
use crate::versions::registry::Registry;
use crate::versions::{Edit, LAST_LEVEL};

/// What a store with the default budget gives its last level.
const BITS_PER_KEY: f64 = 10.0;
const BITS_PER_KEY_IF_NARROWABLE: f64 = 16.0;
/// Bounds the memory of the filter's builder.
const MAX_FILTER_KEYS: u64 = 1 << 20;

/// Writes the tables of the copy into `folder`, and names them in `catalog`.
pub(super) fn fill(
    source: &Source,
    plan: Plan,
    folder: &Folder,
    catalog: &mut Catalog,
    options: &Options,
) -> Result<SalvageReport> {
    let (registry, caches) = (Registry::new(options), &TableCaches::standalone(folder.fs.clone()));
    let destination = Destination { folder, caches, file_numbers: &FileNumbers::after(0) };
    let mut report = SalvageReport::default();
    for (id, keyspace) in (0..).zip(plan.keyspaces) {
        let (name, settings) = (keyspace.record.name.clone(), keyspace.record.settings.clone());
        catalog.apply_all([Change::Keyspace(id, name.clone(), settings.clone())]);
        let spec = TableSpec {
            options: TableOptions {
                keyspace: Some((id, name.clone())),
                ..table_options(&settings, &registry, folder)
            },
            table_bytes: settings.table_size,
            max_filter_keys: MAX_FILTER_KEYS,
            scratch: Default::default(),
            align_with: &[],
        };
        let mut output = TableOutput::new(destination, spec);
        let gaps = merge(source, keyspace, |key, versions| {
            report.entries += 1;
            output.start_key(key)?;
            let sequences = (0..versions.len() as u64).rev();
            sequences
                .zip(versions)
                .try_for_each(|(at, (kind, value))| output.add(key, Trailer::new(at, *kind), value))
        })?;
        let tables = output.finish(0)?;
        let flushed =
            tables.iter().map(|table| table.file.max_sequence()).max().filter(|&it| it > 0);
        let added = tables.into_iter().map(|table| (LAST_LEVEL, table)).collect();
        catalog.apply_all(Edit { added, flushed, ..Edit::default() }.changes(id));

        let unbounded =
            plan.unbounded_damage.iter().map(|cause| (KeyRange::default(), cause.clone()));
        report.losses.extend(unbounded.chain(gaps).map(|(range, cause)| Loss {
            keyspace: name.clone(),
            start: range.start.into(),
            end: range.end.map(Bytes::from),
            cause,
        }));
    }
    Ok(report)
}

/// Hands `keep` each key that is not deleted, in order, with its operands and their base as they
/// are stored. So no operator is needed, and no clock. Returns the gaps in the tables.
fn merge(
    source: &Source,
    KeyspacePlan { record, mut tables, mut logged }: KeyspacePlan,
    mut keep: impl FnMut(&[u8], &[(Kind, Bytes)]) -> Result<()>,
) -> Result<Vec<(KeyRange, Error)>> {
    let deletes = record.range_deletes.into_values().chain(record.pending_deletes.into_values());
    let deletes = deletes.chain(logged.range_deletes);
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
            (Reverse(key), trailer.sequence(), Reverse(input), trailer.0, value)
        }))
    };
    let mut heap = BinaryHeap::new();
    for input in inputs {
        heap.extend(next_of(input)?);
    }
    let (resolver, mut versions) = (Resolver::new(&deletes, Trailer::MAX_SEQUENCE, 0), Vec::new());
    while let Some(key) = heap.peek().map(|(Reverse(key), ..)| key.clone()) {
        let (mut needs_older, mut last_sequence) = (true, None);
        while heap.peek().is_some_and(|top| top.0.0 == key)
            && let Some((_, sequence, Reverse(input), trailer, value)) = heap.pop()
        {
            heap.extend(next_of(input)?);
            // Without the manifest, a log and a table may hold the same operand.
            if needs_older && last_sequence.replace(sequence) != Some(sequence) {
                let verdict = resolver.judge(&key, Trailer(trailer));
                versions
                    .extend((!verdict.is_deleted()).then_some((Trailer(trailer).kind(), value)));
                needs_older = verdict == Verdict::Operand;
            }
        }
        if !versions.is_empty() {
            keep(&key, &versions)?;
            versions.clear();
        }
    }
    let mut gaps: Vec<_> = tables.into_iter().flat_map(|table| table.gaps).collect();
    gaps.sort_by(|a, b| a.0.start.cmp(&b.0.start));
    Ok(gaps)
}

fn table_options(settings: &Settings, registry: &Registry, folder: &Folder) -> TableOptions {
    let extractor = settings.extractor.as_deref().and_then(|name| registry.extractor(name));
    let mut options = settings.table_options(registry.policy(&settings.policy), extractor, folder);
    let context = &mut options.context;
    context.bits_per_key =
        if can_narrow(&*options.policy) { BITS_PER_KEY_IF_NARROWABLE } else { BITS_PER_KEY };
    (context.level, context.reason) = (Some(LAST_LEVEL), BuildReason::Compaction);
    options
}
