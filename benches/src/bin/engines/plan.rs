//! The order of a run: one tree at a time, with the engines taking turns in every round.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;
use fusekv_benches::interleave;
use serde::Serialize;

use crate::driver::Measurement;
use crate::model::Round;
use crate::results::{Results, Row, StoreFacts};
use crate::session::Store;
use crate::worker::{Request, Worker};
use crate::workload::{Case, Phase, Tree, Workload};
use fusekv_benches::engine::{Settings, Side};

/// All that a run was asked for.
#[derive(Debug, Serialize)]
pub(crate) struct Plan {
    pub(crate) keys: u64,
    pub(crate) rounds: usize,
    pub(crate) scale: f64,
    pub(crate) threads: Vec<u64>,
    pub(crate) engines: Vec<Side>,
    pub(crate) trees: Vec<Tree>,
    pub(crate) workloads: Vec<Workload>,
    #[serde(flatten)]
    pub(crate) settings: Settings,
    #[serde(skip)]
    pub(crate) keep: Option<PathBuf>,
}

impl Plan {
    pub(crate) fn run(&self) -> Result<Results> {
        let mut results = Results::default();
        for &tree in &self.trees {
            if self.workloads.iter().any(|workload| workload.runs_on(tree)) {
                self.run_tree(tree, &mut results)?;
            }
        }
        Ok(results)
    }

    fn run_tree(&self, tree: Tree, results: &mut Results) -> Result<()> {
        let temporary = tempfile::tempdir()?;
        let root = self.keep.as_deref().unwrap_or(temporary.path());
        fs::create_dir_all(root)?;
        let measures_load = tree.load().is_some_and(|load| self.workloads.contains(&load));
        let (mut workers, mut unbuilt) = (Vec::new(), Vec::new());
        for &side in &self.engines {
            let store = Store {
                side,
                tree,
                keys: self.keys,
                settings: self.settings,
                root: root.to_owned(),
                keep: self.keep.is_some(),
            };
            if measures_load && store.built_marker().exists() {
                fs::remove_file(store.built_marker())?;
            }
            if !store.built_marker().exists() {
                if store.folder().exists() {
                    fs::remove_dir_all(store.folder())?;
                }
                unbuilt.push(workers.len());
            }
            workers.push(Worker::start(&store)?);
        }

        match tree.load() {
            Some(load) if measures_load => {
                results.rows.extend(self.load(load, tree, &mut workers)?)
            }
            Some(workload) => {
                let round = Round { workload, threads: 1, operations: self.keys };
                for index in unbuilt {
                    workers[index].call::<Measurement>(Request::Measure(round))?;
                }
            }
            None => {}
        }
        let surveys = call_all(&mut workers, Request::ComeToRest)?;
        for case in self.cases(tree, Phase::Read) {
            results.rows.push(self.measure(case, &mut workers)?);
        }
        let mixed = self.cases(tree, Phase::Mixed);
        if !mixed.is_empty() {
            call_all::<()>(&mut workers, Request::StartMixedPhase)?;
            for case in mixed {
                results.rows.push(self.measure(case, &mut workers)?);
            }
            call_all::<()>(&mut workers, Request::CheckAll)?;
        }
        let peaks = call_all(&mut workers, Request::Close)?;
        for ((&engine, survey), peak_memory_bytes) in self.engines.iter().zip(surveys).zip(peaks) {
            results.stores.push(StoreFacts { tree, engine, survey, peak_memory_bytes });
        }
        Ok(())
    }

    fn cases(&self, tree: Tree, phase: Phase) -> Vec<Case> {
        let chosen = self.workloads.iter();
        chosen
            .filter(|workload| workload.phase() == phase && workload.runs_on(tree))
            .flat_map(|&workload| {
                let counts = if workload.is_single_threaded() { &[1][..] } else { &self.threads };
                counts.iter().map(move |&threads| Case { workload, tree, threads })
            })
            .collect()
    }

    /// Loads each store once, in equal slices. A slice is a round, and the thread counts take turns.
    fn load(&self, workload: Workload, tree: Tree, workers: &mut [Worker]) -> Result<Vec<Row>> {
        let cases = self.cases(tree, Phase::Load);
        let slices = cases.len() * self.rounds;
        let boundary = |slice: usize| self.keys * slice as u64 / slices as u64;
        let by_side = interleave(workers.len(), slices, |side, slice| {
            workers[side].call::<Measurement>(Request::Measure(Round {
                workload,
                threads: cases[slice % cases.len()].threads,
                operations: boundary(slice + 1) - boundary(slice),
            }))
        })?;
        let rows = cases.iter().enumerate().map(|(turn, &case)| {
            let own =
                |all: &Vec<Measurement>| all[turn..].iter().step_by(cases.len()).cloned().collect();
            self.row(case, by_side.iter().map(own).collect())
        });
        Ok(rows.collect())
    }

    fn measure(&self, case: Case, workers: &mut [Worker]) -> Result<Row> {
        let request = Request::Measure(Round {
            workload: case.workload,
            threads: case.threads,
            operations: (case.workload.operations() as f64 * self.scale).ceil() as u64,
        });
        let by_side =
            interleave(workers.len(), self.rounds, |side, _| workers[side].call(request))?;
        Ok(self.row(case, by_side))
    }

    fn row(&self, case: Case, by_side: Vec<Vec<Measurement>>) -> Row {
        let row = Row::new(case, self.engines.iter().copied().zip(by_side));
        eprintln!("{}", row.progress_line());
        row
    }
}

fn call_all<T: serde::de::DeserializeOwned>(
    workers: &mut [Worker],
    request: Request,
) -> Result<Vec<T>> {
    workers.iter_mut().map(|worker| worker.call(request)).collect()
}
