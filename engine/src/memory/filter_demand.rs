//! Lists the filters of some tables, each with the probes for absent keys or cells to plan for.

use std::sync::Arc;

use super::filter_slot::Slot;
use crate::options::FilterAllocation;
use crate::scan_settings::ShapeUse;
use crate::versions::live_table::LiveTable;
use crate::versions::run::Run;
use crate::versions::scan_filter::TableScanFilter;
use crate::versions::traffic::{self, Estimate};
use crate::versions::tree::Tree;
use crate::versions::{Version, reach};

/// A keyspace, and the version to plan for.
pub(super) type Planned = (Arc<Tree>, Arc<Version>);

/// A filter that a table has or may get.
struct Candidate<'a> {
    tree: &'a Arc<Tree>,
    table: &'a Arc<LiveTable>,
    /// `None` for the point filter.
    scan: Option<Arc<TableScanFilter>>,
    /// The misses or empty scans that it is expected to get, before any are counted.
    guess: f64,
    /// How many keys or cells each of them asks for.
    probes_each: f64,
}

impl Candidate<'_> {
    fn estimate(&self) -> Estimate<'_> {
        let traffic = self.scan.as_ref().map_or(&self.table.traffic, |scan| &scan.traffic);
        Estimate { traffic, is_for_scans: self.scan.is_some(), probes: self.guess }
    }

    fn slot(&self, misses: f64) -> Option<Slot> {
        let (tree, table, probes) = (self.tree, self.table, misses * self.probes_each);
        let Some(scan) = &self.scan else { return Slot::new(tree, table, probes) };
        let mut slot = Slot::for_scans(tree, table, scan, probes)?;
        // The keys of a table that has no point filter earn the budget for its scan filters.
        if table.properties().filter_policy.is_none() {
            slot.demand.earning_keys =
                table.properties().entries / table.scan_filters().len().max(1) as u64;
        }
        Some(slot)
    }
}

/// The filters of those tables of `versions` that `is_included` accepts, and for each the probes
/// that were guessed before traffic was counted.
pub(super) fn slots(
    versions: &[Planned],
    allocation: FilterAllocation,
    is_included: impl Fn(&LiveTable) -> bool,
) -> (Vec<Slot>, Vec<f64>) {
    let mut all = Vec::new();
    for (tree, version) in versions {
        let uses = tree.shape_uses();
        for run in &version.runs {
            let per_entry = reach::probes_per_entry(version, run);
            for table in &run.tables {
                add_candidates(&mut all, tree, table, &uses, allocation, per_entry);
            }
        }
    }
    let mut misses: Vec<_> = all.iter().map(Candidate::estimate).collect();
    if allocation == FilterAllocation::Traffic {
        let runs = versions.iter().map(|(_, version)| version.runs.len()).max().unwrap_or(0);
        traffic::refine(&mut misses, runs);
    }
    let with_guess = |(candidate, misses): (&Candidate<'_>, Estimate<'_>)| {
        let slot = candidate.slot(misses.probes)?;
        // No read can ask some filters, whatever the traffic.
        let guess = if slot.demand.probes > 0.0 { candidate.guess } else { 0.0 };
        Some((slot, guess * candidate.probes_each))
    };
    all.iter().zip(misses).filter(|(it, _)| is_included(it.table)).filter_map(with_guess).unzip()
}

/// The slots of the `new` tables, sized as a plan with this water level would.
pub(super) fn slots_at_level(
    (tree, version): &Planned,
    new: &[(usize, Arc<LiveTable>)],
    allocation: FilterAllocation,
    water_level: f64,
) -> Vec<Slot> {
    let (uses, mut all) = (tree.shape_uses(), Vec::new());
    for (level, table) in new {
        let holds = |run: &&Arc<Run>| {
            run.table_for(table.smallest()).is_some_and(|at| Arc::ptr_eq(&run.tables[at], table))
        };
        if let Some(run) = version.runs_at(*level).iter().find(holds) {
            let per_entry = reach::probes_per_entry(version, run);
            add_candidates(&mut all, tree, table, &uses, allocation, per_entry);
        }
    }
    let sized = |mut slot: Slot| {
        let demand = slot.demand;
        slot.target =
            if demand.can_narrow { demand.bytes_at(water_level) } else { demand.full_bytes };
        slot
    };
    all.iter().filter_map(|it| it.slot(it.guess)).map(sized).collect()
}

fn add_candidates<'a>(
    all: &mut Vec<Candidate<'a>>,
    tree: &'a Arc<Tree>,
    table: &'a Arc<LiveTable>,
    uses: &[ShapeUse],
    allocation: FilterAllocation,
    probes_per_entry: f64,
) {
    let is_equal = allocation == FilterAllocation::Equal;
    let misses = probes_per_entry * table.properties().entries as f64;
    let guess = if is_equal { table.properties().filter_keys as f64 } else { misses };
    all.push(Candidate { tree, table, scan: None, guess, probes_each: 1.0 });
    for scan in table.scan_filters().iter() {
        let (guess, probes_each) = match uses.iter().find(|used| used.shape == scan.shape) {
            Some(_) if is_equal => (scan.cells() as f64, 1.0),
            Some(used) => (misses * used.share(), used.cells.into()),
            None => (0.0, 0.0),
        };
        all.push(Candidate { tree, table, scan: Some(scan.clone()), guess, probes_each });
    }
}
