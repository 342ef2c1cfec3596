//! Temporary folders that Ctrl-C removes, and the point past which it waits for the work to end.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result};
use signal_hook::consts::{SIGINT, SIGTERM};
use tempfile::TempDir;

use crate::progress::{hide_bars, tell};

const POLL: Duration = Duration::from_millis(20);
/// The main thread may create files while a folder is being removed.
const REMOVAL_ATTEMPTS: usize = 100;

/// Set inside the signal handler itself. Ctrl-C also ends whatever feeds our stdin, and that early
/// end of input must never be seen before the signal is.
static SIGNAL: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);
static STATE: Mutex<State> =
    Mutex::new(State { is_watching: false, is_committed: false, folders: Vec::new() });

struct State {
    is_watching: bool,
    is_committed: bool,
    folders: Vec<PathBuf>,
}

/// Locks the state. After a signal it cleans up and ends the process instead, holding the lock so
/// that no other thread reports the files that vanish under it.
fn state() -> MutexGuard<'static, State> {
    let state = STATE.lock().unwrap_or_else(PoisonError::into_inner);
    let signal = SIGNAL.load(Ordering::SeqCst) as i32;
    if signal == 0 || state.is_committed {
        return state;
    }
    hide_bars();
    for folder in &state.folders {
        let is_gone = |_| std::fs::remove_dir_all(folder).is_ok() || !folder.exists();
        if !(0..REMOVAL_ATTEMPTS).any(is_gone) {
            tell(format_args!("warning: cannot remove {}", folder.display()));
        }
    }
    tell("interrupted");
    // Dying of the signal tells a shell to stop its script too.
    let _ = signal_hook::low_level::emulate_default_handler(signal);
    std::process::exit(128 + signal)
}

/// SIGHUP, unless it is being ignored: a handler would undo `nohup`.
#[cfg(unix)]
fn hangup() -> Option<i32> {
    use std::io::IsTerminal;

    use signal_hook::consts::SIGHUP;

    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let is_ignored = match mask.and_then(|mask| u128::from_str_radix(mask.trim(), 16).ok()) {
        Some(mask) => mask & (1 << (SIGHUP - 1)) != 0,
        // Only Linux tells safe code. Elsewhere, `nohup` never leaves stderr on a terminal.
        None => !io::stderr().is_terminal(),
    };
    (!is_ignored).then_some(SIGHUP)
}

#[cfg(not(unix))]
fn hangup() -> Option<i32> {
    None
}

fn watch() -> io::Result<()> {
    for signal in [SIGINT, SIGTERM].into_iter().chain(hangup()) {
        signal_hook::flag::register_usize(signal, Arc::clone(&SIGNAL), signal as usize)?;
    }
    std::thread::Builder::new().spawn(|| {
        loop {
            std::thread::sleep(POLL);
            exit_if_interrupted();
        }
    })?;
    Ok(())
}

pub(crate) fn exit_if_interrupted() {
    drop(state());
}

/// From here on the command runs to its end, so that its exit code tells what it did to the store.
pub(crate) fn commit() {
    state().is_committed = true;
}

/// A temporary folder that is removed when it is dropped, or on Ctrl-C.
pub(crate) fn scratch_folder(parent: &Path, prefix: &str) -> Result<TempDir> {
    let mut state = state();
    if !state.is_watching {
        watch().context("cannot watch for Ctrl-C")?;
        state.is_watching = true;
    }
    let folder = (tempfile::Builder::new().prefix(prefix).tempdir_in(parent))
        .with_context(|| format!("cannot create a temporary folder in {}", parent.display()))?;
    state.folders.push(folder.path().to_owned());
    Ok(folder)
}
