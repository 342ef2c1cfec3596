//! Carries an experiment out: which stores to load, and which rows to measure in each.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use fusekv::FilterAllocation;
use fusekv::filter::FilterPolicy;

use crate::experiment::Keys;
use crate::parts::{
    CountedStore, Enough, Traffic, Workload, count_hits, count_misses, load_tree, scratch_folder,
    store_options,
};
use crate::progress::Tracker;
use crate::report::{EQUAL_SUFFIX, UNFILTERED};
use crate::{Error, Experiment, Progress, Report, Row};

const DEFAULT_MISSES: u64 = 5_000_000;
const WARM_UP_MISSES: u64 = 200_000;

/// One store: it is loaded once and reopened for each row, so that no row affects another.
struct Load<'a> {
    policy: &'a Arc<dyn FilterPolicy>,
    budgets: Vec<f64>,
}

impl Load<'_> {
    /// The name of each row at one budget, and its allocation.
    fn variants(&self) -> Vec<(String, FilterAllocation)> {
        let name = self.policy.name();
        let equal = (format!("{name}{EQUAL_SUFFIX}"), FilterAllocation::Equal);
        let default = (name.to_owned(), FilterAllocation::default());
        if self.policy.can_narrow() { vec![equal, default] } else { vec![default] }
    }

    fn steps(&self) -> usize {
        1 + self.budgets.len() * self.variants().len()
    }
}

/// A policy that narrows serves every budget from one store. Any other needs a store for each.
fn plan(experiment: &Experiment) -> Vec<Load<'_>> {
    let mut budgets = experiment.sweep.clone();
    if !budgets.contains(&experiment.bits_per_key) {
        budgets.push(experiment.bits_per_key);
        budgets.sort_by(f64::total_cmp);
    }
    let mut loads = Vec::new();
    for policy in &experiment.policies {
        let groups = if policy.name() == UNFILTERED {
            vec![vec![experiment.bits_per_key]]
        } else if policy.can_narrow() {
            vec![budgets.clone()]
        } else {
            budgets.iter().map(|&bits| vec![bits]).collect()
        };
        loads.extend(groups.into_iter().map(|budgets| Load { policy, budgets }));
    }
    loads
}

pub(crate) fn run(
    experiment: &Experiment,
    on_progress: &mut dyn FnMut(Progress<'_>) -> ControlFlow<()>,
) -> Result<Report, Error> {
    let loads = plan(experiment);
    let steps = 1 + loads.iter().map(Load::steps).sum::<usize>();
    let mut tracker = Tracker::new(steps, on_progress);
    tracker.begin("preparing keys".into())?;
    let (shape, seed) = (experiment.shape, experiment.seed);
    let most_misses = experiment.misses.unwrap_or(DEFAULT_MISSES);
    let workload = match &experiment.keys {
        Keys::Generated(count) => Workload::generated(*count, shape, seed)?,
        Keys::Given(keys) => Workload::given(keys, most_misses, shape, seed)?,
    };
    let mut runner = Runner { experiment, workload: &workload, most_misses, tracker };
    let mut measured = Vec::new();
    for load in &loads {
        measured.extend(runner.load_and_measure(load)?);
    }
    runner.tracker.tick(1.0)?;

    let report = Report::new(experiment, &workload, &measured);
    match measured.into_iter().find(|row| row.false_negatives > 0) {
        None => Ok(report),
        Some(row) => Err(Error::FalseNegatives {
            filter: row.filter,
            count: row.false_negatives,
            report: Box::new(report),
        }),
    }
}

struct Runner<'a> {
    experiment: &'a Experiment,
    workload: &'a Workload,
    most_misses: u64,
    tracker: Tracker<'a>,
}

impl Runner<'_> {
    fn load_and_measure(&mut self, load: &Load<'_>) -> Result<Vec<Row>, Error> {
        let parent = &self.experiment.scratch_dir;
        let scratch = scratch_folder(parent)?;
        let path = scratch.path().join("store");
        let widest = load.budgets.iter().copied().fold(0.0, f64::max);
        let options = store_options(load.policy, widest);
        self.tracker.begin(format!("loading {}", load.policy.name()))?;
        load_tree(&path, options, self.workload, &mut |share| self.tracker.tick(share))?;

        let mut rows = Vec::new();
        for &bits in &load.budgets {
            for variant in load.variants() {
                rows.push(self.measure(&path, load.policy, bits, variant)?);
            }
        }
        scratch.close().map_err(Error::scratch(parent))?;
        Ok(rows)
    }

    fn measure(
        &mut self,
        path: &Path,
        policy: &Arc<dyn FilterPolicy>,
        bits: f64,
        (filter, allocation): (String, FilterAllocation),
    ) -> Result<Row, Error> {
        let (enough, hit_count) = self.effort(bits);
        let (workload, tracker) = (self.workload, &mut self.tracker);
        tracker.begin(format!("measuring {filter} at {bits} bits per key"))?;
        let options = store_options(policy, bits)
            .filter_allocation(allocation)
            .direct_io(self.experiment.direct_io);
        let store = CountedStore::open(path, options)?;

        let learns = policy.can_narrow() && allocation == FilterAllocation::Traffic;
        if learns && let Some(mut misses) = workload.warm_up(Traffic::Uniform) {
            let misses_at_most = enough.misses.min(WARM_UP_MISSES);
            let enough = Enough { misses: misses_at_most, ..enough };
            store.warm_up(&mut misses, enough, &mut |_| tracker.tick(0.0))?;
        }
        let mut absent = workload.misses(Traffic::Uniform);
        let misses =
            count_misses(&store, &mut absent, enough, &mut |share| tracker.tick(0.8 * share))?;
        let hits = count_hits(&store, &workload.sample(hit_count), &mut |share| {
            tracker.tick(0.8 + 0.1 * share)
        })?;
        let hidden = store.hidden_keys(workload, &mut |share| tracker.tick(0.9 + 0.1 * share))?;

        let filter_memory_bytes = store.db().stats().filter_memory_bytes as u64;
        store.db().close()?;
        Ok(Row {
            filter,
            budget_bits_per_key: bits,
            filter_bits_per_key: 8.0 * filter_memory_bytes as f64 / workload.key_count() as f64,
            filter_memory_bytes,
            misses: misses.lookups,
            miss_reads: misses.reads,
            hits: hits.lookups,
            hit_reads: hits.reads,
            // The two checks overlap, so their counts do not add up.
            false_negatives: hidden.max(hits.false_negatives),
            miss_ns: misses.mean_ns(),
            hit_ns: hits.mean_ns(),
        })
    }

    /// When a row has had enough misses, and how many hits it gets. Reads are what takes time,
    /// above all from the disk, and a point of a sweep need only be right to a few percent.
    fn effort(&self, bits: f64) -> (Enough, usize) {
        let experiment = self.experiment;
        let (reads, hits) = if bits != experiment.bits_per_key {
            (2_000, 2_000)
        } else if experiment.direct_io {
            (20_000, 5_000)
        } else {
            (500_000, 100_000)
        };
        let enough = Enough {
            misses: self.most_misses,
            reads: experiment.misses.map_or(reads, |_| u64::MAX),
        };
        (enough, hits)
    }
}
