//! Runs the parts of one build side by side.

use std::panic::resume_unwind;
use std::sync::Mutex;
use std::thread;

/// Starting a thread costs about as much as a few thousand keys do.
const MIN_KEYS_PER_THREAD: usize = 16_384;

/// How many of the `allowed` threads are worth starting for `keys`.
pub(crate) fn worthwhile(allowed: usize, keys: usize) -> usize {
    allowed.min(keys / MIN_KEYS_PER_THREAD).max(1)
}

/// Runs `own` here and `work` on a thread for each of `parts`, whose results keep their order.
/// A part whose thread cannot start is done here.
pub(crate) fn beside<P: Send, T: Send, O>(
    parts: Vec<P>,
    work: impl Fn(P) -> T + Sync,
    own: impl FnOnce() -> O,
) -> (O, Vec<T>) {
    let parts: Vec<_> = parts.into_iter().map(|part| Mutex::new(Some(part))).collect();
    let run = |part: &Mutex<Option<P>>| part.lock().ok().and_then(|mut it| it.take()).map(&work);
    thread::scope(|scope| {
        let start = |part| thread::Builder::new().spawn_scoped(scope, move || run(part));
        let threads: Vec<_> = parts.iter().map(start).collect();
        let own = own();
        let results = threads.into_iter().zip(&parts).filter_map(|(thread, part)| match thread {
            Ok(thread) => thread.join().unwrap_or_else(|panic| resume_unwind(panic)),
            Err(_) => run(part),
        });
        (own, results.collect())
    })
}
