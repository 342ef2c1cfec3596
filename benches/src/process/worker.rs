//! Each store lives in a process of its own, so that the kernel's counts are one engine's alone.
//! Jobs, requests and answers are lines of JSON.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;
use std::{env, io, thread};

use anyhow::{Context, Result, bail};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// This program, started again with `--worker JOB`. Dropping it kills the process.
#[derive(Debug)]
pub struct Worker {
    process: Child,
    answers: Receiver<String>,
}

impl Worker {
    /// Starts the process.
    pub fn start(job: &impl Serialize) -> Result<Self> {
        let mut process = Command::new(env::current_exe()?)
            .args(["--worker", &serde_json::to_string(job)?])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let lines = BufReader::new(process.stdout.take().context("no pipe")?).lines();
        let (sender, answers) = mpsc::channel();
        thread::spawn(move || lines.map_while(Result::ok).try_for_each(|line| sender.send(line)));
        Ok(Self { process, answers })
    }

    /// Sends a request, and waits for its answer.
    pub fn call<T: DeserializeOwned>(&mut self, request: &impl Serialize) -> Result<T> {
        let requests = self.process.stdin.as_mut().context("no pipe")?;
        writeln!(requests, "{}", serde_json::to_string(request)?)?;
        self.answer()
    }

    /// Waits for the next answer.
    pub fn answer<T: DeserializeOwned>(&self) -> Result<T> {
        self.answer_within(Duration::MAX)?.context("no answer")
    }

    /// The next answer, unless it takes longer than `limit`.
    pub fn answer_within<T: DeserializeOwned>(&self, limit: Duration) -> Result<Option<T>> {
        match self.answers.recv_timeout(limit) {
            Ok(line) => Ok(Some(serde_json::from_str(&line)?)),
            Err(RecvTimeoutError::Timeout) => Ok(None),
            // It has printed its own error.
            Err(RecvTimeoutError::Disconnected) => bail!("the engine's process failed"),
        }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

/// The worker's end: sends one answer.
pub fn answer(value: &impl Serialize) -> Result<()> {
    Ok(writeln!(io::stdout(), "{}", serde_json::to_string(value)?)?)
}
