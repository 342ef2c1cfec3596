//! Every interleaving of gets that fill the entry cache with flushes that update it, under `loom`.
//!
//! The epochs are the engine's own code. Around them is a keyspace of one key, whose value counts
//! its writes, and a cache of one entry.

#![allow(clippy::unwrap_used, reason = "a helper fails as its test would")]

#[path = "../src/cache/epoch.rs"]
mod epoch;

use epoch::{Epoch, Epochs};
use loom::sync::{Arc, Mutex, atomic};
use loom::thread;

#[derive(Default)]
struct Keyspace {
    /// The tables that readers see, and the key's value in them.
    tables: Mutex<(Epoch, u32)>,
    entry: Mutex<Option<(Epoch, u32)>>,
    epochs: Epochs,
    checks_fills: bool,
}

impl Keyspace {
    /// A reader's tables hold every write that had returned, so it must get just what they hold.
    fn get(&self) {
        let (epoch, in_tables) = *self.tables.lock().unwrap();
        let cached = *self.entry.lock().unwrap();
        if let Some((_, value)) = cached.filter(|&(cached_in, _)| epoch.can_use(cached_in)) {
            return assert_eq!(value, in_tables, "the cache disagrees with the tables");
        }
        let mut entry = self.entry.lock().unwrap();
        if self.epochs.allows_fill(epoch) || !self.checks_fills {
            *entry = Some((epoch, in_tables));
        }
    }

    fn flush(&self, replaces: bool) {
        let (epoch, value) = *self.tables.lock().unwrap();
        if self.epochs.begin_update() {
            let mut entry = self.entry.lock().unwrap();
            *entry = entry.and(replaces.then_some((epoch.during_update(), value + 1)));
        }
        *self.tables.lock().unwrap() = (epoch.after_update(), value + 1);
    }
}

fn check(readers: usize, flushes: &'static [bool], checks_fills: bool) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = (readers > 1).then_some(3);
    model.check(move || {
        let keyspace = Arc::new(Keyspace { checks_fills, ..Keyspace::default() });
        let read = |keyspace: Arc<Keyspace>| thread::spawn(move || keyspace.get());
        let readers: Vec<_> = (0..readers).map(|_| read(keyspace.clone())).collect();
        flushes.iter().for_each(|&replaces| keyspace.flush(replaces));
        readers.into_iter().for_each(|reader| reader.join().unwrap());
        keyspace.get();
    });
}

#[test]
fn no_get_sees_another_value_than_its_tables_hold() {
    check(1, &[true, false, true], true);
    check(2, &[true], true);
    check(2, &[false], true);
}

#[test]
#[should_panic(expected = "the cache disagrees with the tables")]
fn the_model_finds_the_race_if_fills_are_not_checked() {
    check(1, &[true], false);
}
