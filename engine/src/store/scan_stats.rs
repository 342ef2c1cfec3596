//! Gathers the statistics of scan filters.

use crate::stats::{ScanFilterStats, ScanShapeStats, TableStats};
use crate::versions::live_table::LiveTable;
use crate::versions::scan_filter::TableScanFilter;
use crate::versions::tree::Tree;

pub(super) fn of_table(table: &LiveTable) -> Vec<ScanFilterStats> {
    table.scan_filters().iter().map(|filter| of_filter(filter)).collect()
}

fn of_filter(filter: &TableScanFilter) -> ScanFilterStats {
    let held = filter.held().lock().clone();
    let wasted_reads = filter.traffic.sum(|stripe| &stripe.false_positives);
    ScanFilterStats {
        shape: filter.shape,
        state: held.state,
        cells: filter.cells(),
        memory_bytes: held.bytes,
        disk_bytes: filter.stored.map_or(0, |stored| stored.bytes),
        negatives: filter.traffic.sum(|stripe| &stripe.absent_probes).saturating_sub(wasted_reads),
        wasted_reads,
    }
}

pub(super) fn of_keyspace(tree: &Tree, tables: &[TableStats]) -> Vec<ScanShapeStats> {
    let settings = tree.settings().scans;
    let sum = |shape| {
        let filters =
            tables.iter().flat_map(|table| &table.scan_filters).filter(|it| it.shape == shape);
        let loaded = filters.clone().filter(|filter| filter.memory_bytes > 0);
        ScanShapeStats {
            shape,
            is_named: settings.named().contains(&shape),
            tables: loaded.clone().count(),
            cells: loaded.clone().map(|filter| filter.cells).sum(),
            memory_bytes: loaded.map(|filter| filter.memory_bytes).sum(),
            disk_bytes: filters.clone().map(|filter| filter.disk_bytes).sum(),
            negatives: filters.map(|filter| filter.negatives).sum(),
        }
    };
    tree.scan_shapes().into_iter().map(sum).collect()
}
