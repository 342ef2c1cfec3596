//! Sorts any number of entries in bounded memory. Of entries with one key, the last wins.

mod batch;
mod run;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use batch::Batch;
use run::{Run, RunWriter, merge};

/// This many runs of one generation merge into one of the next, which bounds the open files.
const RUNS_PER_MERGE: usize = 64;

#[derive(Debug)]
pub(crate) struct Sorter {
    folder: PathBuf,
    batch_bytes: usize,
    batch: Batch,
    /// Oldest first, and so with the highest generation first.
    runs: Vec<Run>,
}

impl Sorter {
    /// Sorts `batch_bytes` at a time, and keeps the results in nameless files in `folder`.
    pub(crate) fn new(folder: &Path, batch_bytes: usize) -> Self {
        Self { folder: folder.to_owned(), batch_bytes, batch: Batch::default(), runs: Vec::new() }
    }

    pub(crate) fn push(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        self.batch.push(key, value)?;
        if self.batch.bytes() >= self.batch_bytes {
            self.spill()?;
        }
        Ok(())
    }

    /// Calls `each` for every distinct key, in ascending order.
    pub(crate) fn drain(mut self, each: impl FnMut(&[u8], &[u8]) -> Result<()>) -> Result<()> {
        if self.runs.is_empty() {
            return self.batch.drain(each);
        }
        self.spill()?;
        drop(self.batch);
        merge(self.runs, each)
    }

    fn spill(&mut self) -> Result<()> {
        self.write_runs().with_context(|| {
            format!("cannot sort in {} (--temp-dir chooses another place)", self.folder.display())
        })
    }

    fn write_runs(&mut self) -> Result<()> {
        let mut writer = RunWriter::create(&self.folder)?;
        self.batch.drain(|key, value| writer.write(key, value))?;
        self.runs.push(writer.finish(0)?);
        for generation in 0.. {
            let start = self.runs.partition_point(|run| run.generation > generation);
            if self.runs.len() - start < RUNS_PER_MERGE {
                break;
            }
            let mut writer = RunWriter::create(&self.folder)?;
            merge(self.runs.split_off(start), |key, value| writer.write(key, value))?;
            self.runs.push(writer.finish(generation + 1)?);
        }
        Ok(())
    }
}
