//! The store's threads.

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::wakeups::{BackgroundJob, Wakeups};

/// How long a thread sleeps if nothing wakes it. A dropped snapshot or iterator wakes none.
const IDLE_PERIOD: Duration = Duration::from_secs(1);
/// Housekeeping rests this many times as long as it worked.
const HOUSEKEEPING_REST: u32 = 20;

pub(crate) struct Scheduler {
    wakeups: Arc<Wakeups>,
    threads: Mutex<Vec<JoinHandle<()>>>,
}

impl Scheduler {
    pub(crate) fn new(wakeups: Arc<Wakeups>) -> Self {
        Self { wakeups, threads: Mutex::default() }
    }

    /// Starts a thread that repeats `step`, which returns whether it found work.
    pub(crate) fn spawn(
        &self,
        job: BackgroundJob,
        step: impl Fn() -> bool + Send + 'static,
    ) -> io::Result<()> {
        let (wakeups, name) = (self.wakeups.clone(), format!("fusekv-{job:?}").to_lowercase());
        let thread = thread::Builder::new().name(name).spawn(move || work(&wakeups, job, step))?;
        self.threads.lock().push(thread);
        Ok(())
    }

    /// Ends the threads. A compaction under way is abandoned.
    pub(crate) fn stop(&self) {
        self.wakeups.stop();
        for thread in self.threads.lock().drain(..) {
            // Jobs catch their own panics.
            let _ = thread.join();
        }
    }
}

fn work(wakeups: &Wakeups, job: BackgroundJob, step: impl Fn() -> bool) {
    while !wakeups.is_stopping() {
        let start = Instant::now();
        let has_worked = step();
        if job == BackgroundJob::Housekeeping {
            wakeups.sleep(job, IDLE_PERIOD.max(start.elapsed() * HOUSEKEEPING_REST));
        } else if !has_worked {
            wakeups.sleep(job, IDLE_PERIOD);
        }
    }
}
