//! Counts memory for as long as its owner lives.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The sum of some reservations.
#[derive(Default, Clone)]
pub(crate) struct Account(Arc<AtomicUsize>);

/// Bytes that count toward an account until this is dropped. The default counts nothing.
#[derive(Default)]
#[must_use]
pub(crate) struct Reservation(Option<(Account, usize)>);

impl Account {
    pub(crate) fn bytes(&self) -> usize {
        self.0.load(Relaxed)
    }

    pub(crate) fn reserve(&self, bytes: usize) -> Reservation {
        self.0.fetch_add(bytes, Relaxed);
        Reservation(Some((self.clone(), bytes)))
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        if let Some((account, bytes)) = &self.0 {
            account.0.fetch_sub(*bytes, Relaxed);
        }
    }
}
