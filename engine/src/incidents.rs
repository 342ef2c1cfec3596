//! Failures that have no caller to return to, and do not stop the store.

use parking_lot::Mutex;

use crate::error::Error;

#[derive(Debug, Default)]
pub(crate) struct Incidents(Mutex<(u64, Option<Error>)>);

impl Incidents {
    /// `consequence` says what the store does about it.
    #[cold]
    pub(crate) fn report(&self, error: Error, consequence: &str) {
        tracing::warn!(%error, "{consequence}");
        let mut state = self.0.lock();
        *state = (state.0 + 1, Some(error));
    }

    /// How many there have been, and the last.
    pub(crate) fn summary(&self) -> (u64, Option<Error>) {
        self.0.lock().clone()
    }
}
