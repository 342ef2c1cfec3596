//! Watches the process's anonymous memory, and counts its reads without those of the watching.

use std::fs::File;
use std::ops::Sub;
use std::os::unix::fs::FileExt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::field;

/// Linux keeps no peak of anonymous memory, so it is sampled.
const SAMPLE_PERIOD: Duration = Duration::from_millis(10);

/// Read system calls, as the kernel counts them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reads {
    /// The calls of all threads.
    pub calls: u64,
    /// The bytes that they returned.
    pub bytes: u64,
    /// The calls of the thread that started the meter.
    pub foreground_calls: u64,
}

impl Sub for Reads {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self {
            calls: self.calls - other.calls,
            bytes: self.bytes - other.bytes,
            foreground_calls: self.foreground_calls - other.foreground_calls,
        }
    }
}

/// Measures from its start until it is dropped.
#[derive(Debug)]
pub struct Meter {
    state: Arc<Mutex<State>>,
    baseline_bytes: u64,
}

#[derive(Debug)]
struct State {
    /// Older kernels let this lag by some hundred KiB. `smaps_rollup` never does, but reading it
    /// would take a third of a run's time.
    memory: File,
    process_io: File,
    foreground_io: File,
    foreground: thread::ThreadId,
    own_reads: Reads,
    peak_bytes: u64,
}

impl State {
    /// The figures after `labels` in one of the files, from one read call.
    fn look<const N: usize>(
        &mut self,
        file: fn(&Self) -> &File,
        labels: [&str; N],
    ) -> Result<[u64; N]> {
        let mut buffer = [0; 4096];
        let length = file(self).read_at(&mut buffer, 0)?;
        self.own_reads.calls += 1;
        self.own_reads.bytes += length as u64;
        self.own_reads.foreground_calls += u64::from(thread::current().id() == self.foreground);
        let text = str::from_utf8(&buffer[..length])?;
        let mut figures = [0; N];
        for (figure, label) in figures.iter_mut().zip(labels) {
            *figure = field(text, label)?;
        }
        Ok(figures)
    }

    fn sample(&mut self) -> Result<u64> {
        let [kib] = self.look(|state| &state.memory, ["RssAnon:"])?;
        self.peak_bytes = self.peak_bytes.max(kib << 10);
        Ok(kib << 10)
    }
}

fn lock(state: &Mutex<State>) -> MutexGuard<'_, State> {
    state.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Meter {
    /// Starts watching. The memory that the process holds now does not count.
    pub fn start() -> Result<Self> {
        let open = |path| {
            File::open(path).with_context(|| format!("cannot open {path}: this part needs Linux"))
        };
        let state = Arc::new(Mutex::new(State {
            memory: open("/proc/self/status")?,
            process_io: open("/proc/self/io")?,
            foreground_io: open("/proc/thread-self/io")?,
            foreground: thread::current().id(),
            own_reads: Reads::default(),
            peak_bytes: 0,
        }));
        let watched = Arc::downgrade(&state);
        // A sample that fails here fails in `take_peak_bytes` too, which reports it.
        thread::spawn(move || {
            while watched.upgrade().is_some_and(|state| lock(&state).sample().is_ok()) {
                thread::sleep(SAMPLE_PERIOD);
            }
        });
        let baseline_bytes = lock(&state).sample()?;
        Ok(Self { state, baseline_bytes })
    }

    /// The most anonymous resident memory since the start, or since the last call.
    pub fn take_peak_bytes(&self) -> Result<u64> {
        let mut state = lock(&self.state);
        state.sample()?;
        Ok(std::mem::take(&mut state.peak_bytes).saturating_sub(self.baseline_bytes))
    }

    /// The reads so far, from an arbitrary start.
    pub fn reads(&self) -> Result<Reads> {
        let mut state = lock(&self.state);
        // The kernel counts a call once it has returned, so neither look sees itself.
        let mut own = state.own_reads;
        let [calls, bytes] = state.look(|state| &state.process_io, ["syscr:", "rchar:"])?;
        own.foreground_calls = state.own_reads.foreground_calls;
        let [foreground_calls] = state.look(|state| &state.foreground_io, ["syscr:"])?;
        Ok(Reads { calls, bytes, foreground_calls } - own)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_sees_the_caller_s_reads_and_memory_that_was_freed_again() {
        let (meter, zeros) = (Meter::start().unwrap(), File::open("/dev/zero").unwrap());
        let before = meter.reads().unwrap();
        let mut buffer = vec![0; 64 << 20];
        for chunk in buffer.chunks_mut(16 << 20) {
            zeros.read_exact_at(chunk, 0).unwrap();
        }
        lock(&meter.state).sample().unwrap();
        drop(buffer);
        let reads = meter.reads().unwrap() - before;
        assert_eq!(reads.foreground_calls, 4);
        // Other tests run in this process.
        assert!(reads.calls >= 4 && reads.bytes >= 64 << 20);
        assert!(meter.take_peak_bytes().unwrap() >= 60 << 20);
    }
}
