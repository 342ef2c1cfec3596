//! Each run has a process of its own, so that the kernel's counts are one engine's alone.

use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Result, ensure};
use fusekv_benches::engine::{Account, Config, Engine};
use fusekv_benches::process::{Meter, Reads};
use fusekv_benches::with_engine;
use serde::{Deserialize, Serialize};

use crate::row::Data;
use crate::twitter;
use crate::workload::{Client, Phase};

/// Phases to run one after another, on one open store.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Job {
    pub(crate) folder: PathBuf,
    pub(crate) trace: PathBuf,
    pub(crate) data: Data,
    pub(crate) config: Config,
    pub(crate) phases: Vec<Phase>,
}

/// One phase, as it was measured.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Count {
    pub(crate) operations: u64,
    /// After the warm-up, until the compactions that the operations caused are done.
    pub(crate) reads: Reads,
    /// Anonymous resident memory, over the warm-up too, and the open if this phase is the first.
    pub(crate) peak_bytes: u64,
    /// The memory at the end, and the reads after the warm-up.
    pub(crate) account: Option<Account>,
}

impl Count {
    pub(crate) fn per_thousand(&self, total: u64) -> f64 {
        1_000.0 * total as f64 / self.operations as f64
    }

    /// Read calls per 1,000 operations.
    pub(crate) fn calls(&self) -> f64 {
        self.per_thousand(self.reads.calls)
    }
}

impl Job {
    pub(crate) fn run_in_new_process(&self) -> Result<Vec<Count>> {
        let output = Command::new(std::env::current_exe()?)
            .args(["--worker", &serde_json::to_string(self)?])
            .stderr(Stdio::inherit())
            .output()?;
        ensure!(output.status.success(), "a run failed: {:?}", self.config);
        Ok(serde_json::from_slice(&output.stdout)?)
    }

    fn run<E: Engine>(&self) -> Result<Vec<Count>> {
        let needs_trace = self.phases.iter().any(|phase| phase.workload.needs_trace());
        let trace = if needs_trace { twitter::load(&self.trace)? } else { Vec::new() };
        let mut client = Client::new(self.data, trace);
        let meter = Meter::start()?;
        let engine = E::open(&self.folder, self.config)?;
        E::prepare_thread();
        engine.settle()?;
        // A phase goes on where the last one ended: a replay would find its keys cached.
        let (mut counts, mut position) = (Vec::new(), 0);
        for &Phase { workload, warm_up, measured } in &self.phases {
            let mut run = |operations| {
                position += operations;
                client.run(&engine, workload, position - operations..position)?;
                if workload.writes() { engine.settle() } else { Ok(()) }
            };
            run(warm_up)?;
            let (before, account_before) = (meter.reads()?, engine.account());
            run(measured)?;
            counts.push(Count {
                operations: measured,
                reads: meter.reads()? - before,
                peak_bytes: meter.take_peak_bytes()?,
                account: engine.account().zip(account_before).map(|(now, then)| since(now, &then)),
            });
        }
        Ok(counts)
    }
}

fn since(mut now: Account, then: &Account) -> Account {
    for ((_, calls), (_, earlier)) in now.reads.iter_mut().zip(&then.reads) {
        *calls -= earlier;
    }
    now
}

/// The worker's end: runs a job, and prints its counts.
pub(crate) fn serve(job: &str) -> Result<()> {
    let job: Job = serde_json::from_str(job)?;
    let counts = with_engine!(job.config.side, E => job.run::<E>());
    println!("{}", serde_json::to_string(&counts?)?);
    Ok(())
}
