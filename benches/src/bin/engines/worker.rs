//! Each store lives in a process of its own, so that the kernel's counts of memory and I/O are one
//! engine's alone. Requests and answers are lines of JSON.

use std::io::{self, BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::to_string;

use crate::model::Round;
use crate::session::{Session, Store};
use crate::workload::name;
use fusekv_benches::engine::{Engine, Fjall, Fusekv, Rocks, Side};

/// The methods of [`Session`].
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Request {
    Measure(Round),
    ComeToRest,
    StartMixedPhase,
    CheckAll,
    Close,
}

/// The parent's end.
pub(crate) struct Worker {
    pub(crate) side: Side,
    process: Child,
    answers: BufReader<ChildStdout>,
}

impl Worker {
    /// Returns once the store is open.
    pub(crate) fn start(store: &Store) -> Result<Self> {
        let mut process = Command::new(std::env::current_exe()?)
            .args(["--worker", &to_string(store)?])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let mut worker = Self {
            side: store.side,
            answers: BufReader::new(process.stdout.take().context("no pipe")?),
            process,
        };
        worker.answer::<()>()?;
        Ok(worker)
    }

    pub(crate) fn call<T: DeserializeOwned>(&mut self, request: Request) -> Result<T> {
        let requests = self.process.stdin.as_mut().context("no pipe")?;
        writeln!(requests, "{}", to_string(&request)?)?;
        self.answer().with_context(|| format!("during {request:?}"))
    }

    fn answer<T: DeserializeOwned>(&mut self) -> Result<T> {
        let mut line = String::new();
        let length = self.answers.read_line(&mut line)?;
        ensure!(length > 0, "{} failed", name(&self.side));
        Ok(serde_json::from_str(&line)?)
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        // Waiting closes the worker's input, which ends it. It has reported its own errors.
        let _ = self.process.wait();
    }
}

/// The worker's end: answers requests until its input ends.
pub(crate) fn serve(store: &str) -> Result<()> {
    let store: Store = serde_json::from_str(store)?;
    match store.side {
        Side::Fusekv => serve_with::<Fusekv>(store),
        Side::RocksdbBloom | Side::RocksdbRibbon => serve_with::<Rocks>(store),
        Side::Fjall => serve_with::<Fjall>(store),
    }
}

fn serve_with<E: Engine>(store: Store) -> Result<()> {
    let mut session = Session::<E>::open(store)?;
    println!("{}", to_string(&())?);
    for request in io::stdin().lines() {
        let answer = match serde_json::from_str(&request?)? {
            Request::Measure(round) => to_string(&session.measure(round)?),
            Request::ComeToRest => to_string(&session.come_to_rest()?),
            Request::StartMixedPhase => to_string(&session.start_mixed_phase()?),
            Request::CheckAll => to_string(&session.check_all()?),
            Request::Close => to_string(&session.close()?),
        };
        println!("{}", answer?);
    }
    Ok(())
}
