//! The order of a run: one tree at a time, with the engines taking turns in every round.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use fusekv_benches::engine::Side;
use fusekv_benches::process::Worker;
use fusekv_benches::{interleave, name};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::driver::Measurement;
use crate::fio;
use crate::model::Round;
use crate::results::{FIO, Results, Rounds, Row, StoreFacts};
use crate::session::{Request, Usage};
use crate::tree::{Settings, Store, Tree};
use crate::workload::{Case, Phase, Workload};

/// The rounds that fill the caches of stores that are read from the disk.
const WARM_UP_ROUNDS: usize = 20;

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

/// An open store.
struct Session {
    side: Side,
    worker: Worker,
}

impl Session {
    fn start(store: &Store, phase: Phase) -> Result<Self> {
        let worker = Worker::start(&Store { phase, ..store.clone() })?;
        worker.answer::<()>().with_context(|| format!("cannot open {}", name(&store.side)))?;
        Ok(Self { side: store.side, worker })
    }

    fn call<T: DeserializeOwned>(&mut self, request: Request) -> Result<T> {
        self.worker.call(&request).with_context(|| format!("{}: {request:?}", name(&self.side)))
    }
}

impl Plan {
    pub(crate) fn run(&self) -> Result<Results> {
        let is_wanted = |tree: &Tree| {
            tree.workloads().iter().any(|workload| self.workloads.contains(workload))
                && self.engines.iter().any(|&side| tree.admits(side))
        };
        let trees: Vec<Tree> = self.trees.iter().copied().filter(is_wanted).collect();
        if trees.contains(&Tree::Direct) {
            fio::check_installed()?;
        }
        let mut results = Results::default();
        for tree in trees {
            let temporary = tempfile::tempdir()?;
            self.run_tree(tree, self.keep.as_deref().unwrap_or(temporary.path()), &mut results)?;
        }
        Ok(results)
    }

    fn run_tree(&self, tree: Tree, root: &Path, results: &mut Results) -> Result<()> {
        fs::create_dir_all(root)?;
        let store = |side| Store {
            side,
            tree,
            phase: Phase::Load,
            keys: tree.keys(self.keys),
            settings: self.settings,
            root: root.to_owned(),
            keep: self.keep.is_some(),
        };
        let sides = self.engines.iter().copied().filter(|&side| tree.admits(side));
        let stores: Vec<Store> = sides.map(store).collect();
        let mut usages = self.build(tree, &stores, &mut results.rows)?;
        let mut surveys = Vec::new();
        for phase in [Phase::Read, Phase::Mixed] {
            let cases = self.cases(tree, phase);
            if phase == Phase::Mixed && cases.is_empty() {
                break;
            }
            let sessions = stores.iter().map(|store| Session::start(store, phase));
            let mut sessions = sessions.collect::<Result<Vec<_>>>()?;
            if phase == Phase::Read {
                let all = sessions.iter_mut().map(|session| session.call(Request::Survey));
                surveys = all.collect::<Result<_>>()?;
            }
            for case in cases {
                results.rows.push(self.measure(case, &mut sessions, root)?);
            }
            for (session, usage) in sessions.iter_mut().zip(&mut usages) {
                let Usage { peak_memory_bytes, .. } = session.call(Request::Finish)?;
                usage.peak_memory_bytes = usage.peak_memory_bytes.max(peak_memory_bytes);
            }
        }
        for ((store, survey), usage) in stores.iter().zip(surveys).zip(usages) {
            results.stores.push(StoreFacts { tree, engine: store.side, survey, usage });
        }
        Ok(())
    }

    fn cases(&self, tree: Tree, phase: Phase) -> Vec<Case> {
        let is_chosen = |it: &&Workload| it.phase() == phase && self.workloads.contains(it);
        let cases = tree.workloads().iter().filter(is_chosen).flat_map(|&workload| {
            let is_single = workload.is_single_threaded() || tree == Tree::Direct;
            let counts = if is_single { &[1][..] } else { &self.threads };
            counts.iter().map(move |&threads| Case { workload, tree, threads })
        });
        cases.collect()
    }

    /// Builds the stores that are missing, or all if their load is measured.
    fn build(&self, tree: Tree, stores: &[Store], rows: &mut Vec<Row>) -> Result<Vec<Usage>> {
        let cases = self.cases(tree, Phase::Load);
        let (mut sessions, mut positions) = (Vec::new(), Vec::new());
        for (position, store) in stores.iter().enumerate() {
            if store.built_marker().exists() {
                if cases.is_empty() {
                    continue;
                }
                fs::remove_file(store.built_marker())?;
            }
            if store.folder().exists() {
                fs::remove_dir_all(store.folder())?;
            }
            sessions.push(Session::start(store, Phase::Load)?);
            positions.push(position);
        }
        if !cases.is_empty() {
            rows.extend(self.load(&cases, tree.keys(self.keys), &mut sessions)?);
        }
        let mut usages = vec![Usage::default(); stores.len()];
        for (session, position) in sessions.iter_mut().zip(positions) {
            if let Some(workload) = tree.load().filter(|_| cases.is_empty()) {
                let (case, operations) =
                    (Case { workload, tree, threads: 1 }, tree.keys(self.keys));
                session.call::<Measurement>(Request::Measure(Round { case, operations }))?;
            }
            usages[position] = session.call(Request::Finish)?;
        }
        Ok(usages)
    }

    /// Loads each store once, in equal slices. A slice is a round, and the thread counts take turns.
    fn load(&self, cases: &[Case], keys: u64, sessions: &mut [Session]) -> Result<Vec<Row>> {
        let slices = cases.len() * self.rounds;
        let boundary = |slice: usize| keys * slice as u64 / slices as u64;
        let by_side = interleave(sessions.len(), slices, |side, slice| {
            sessions[side].call::<Measurement>(Request::Measure(Round {
                case: cases[slice % cases.len()],
                operations: boundary(slice + 1) - boundary(slice),
            }))
        })?;
        let rows = cases.iter().enumerate().map(|(turn, &case)| {
            let own =
                |all: &Vec<Measurement>| all[turn..].iter().step_by(cases.len()).cloned().collect();
            row(case, sessions, by_side.iter().map(own).collect())
        });
        Ok(rows.collect())
    }

    fn measure(&self, case: Case, sessions: &mut [Session], root: &Path) -> Result<Row> {
        let operations = (case.workload.operations() as f64 * self.scale).ceil() as u64;
        let request = Request::Measure(Round { case, operations });
        let is_direct = case.tree == Tree::Direct;
        if is_direct && case.workload.phase() == Phase::Mixed {
            interleave(sessions.len(), WARM_UP_ROUNDS, |side, _| {
                sessions[side].call::<Measurement>(request)
            })?;
        }
        let turns = sessions.len() + usize::from(is_direct);
        let by_side = interleave(turns, self.rounds, |side, _| match sessions.get_mut(side) {
            Some(session) => session.call(request),
            None => fio::measure(case.workload, self.keys, self.scale, root),
        })?;
        Ok(row(case, sessions, by_side))
    }
}

/// Rounds beyond those of the engines are fio's.
fn row(case: Case, sessions: &[Session], by_side: Vec<Vec<Measurement>>) -> Row {
    let names = sessions.iter().map(|session| name(&session.side)).chain([FIO.to_owned()]);
    let engines = names.zip(by_side).map(|(engine, rounds)| Rounds { engine, rounds });
    let row = Row { case, engines: engines.collect() };
    eprintln!("{row}");
    row
}
