//! The operations that must change no answer.

use fusekv::{BackgroundJob, Db, FilterAllocation, FilterBudget, KeyspaceOptions};
use rand::RngExt;
use rand::seq::IndexedRandom;

use super::reads::check_store;
use super::{Map, Model, keyspace_options, options, scan_shapes};
use crate::support::{self, STORE};

impl Model {
    pub(super) fn run_background_job(&mut self) {
        use BackgroundJob::{Compaction, Flush, Housekeeping};
        if !self.config.threads {
            let job = [Flush, Compaction, Compaction, Housekeeping].choose(&mut self.rng);
            self.db.run_background_job(*job.unwrap()).unwrap();
        }
        for keyspace in self.db.stats().keyspaces {
            let levels = keyspace.levels.iter().filter(|level| level.tables > 0);
            self.reached.levels = self.reached.levels.max(levels.count());
            for shape in keyspace.scan_shapes {
                self.reached.has_learned_a_shape |= !shape.is_named;
                self.reached.has_skipped_by_a_shape |= shape.negatives > 0;
            }
        }
    }

    pub(super) fn flush(&mut self) {
        match self.rng.random_range(0..4) {
            0 => self.db.flush(),
            1 => self.db.settle(),
            2 => self.db.sync(),
            _ => self.keyspace().flush(),
        }
        .unwrap();
    }

    pub(super) fn compact(&mut self) {
        let mut keys = [self.key(), self.key()];
        keys.sort();
        let [start, end] = keys;
        match self.rng.random_range(0..10) {
            0 => self.db.compact(),
            1 => self.keyspace().compact(),
            2..6 => self.keyspace().compact_range(start..end),
            _ => self.keyspace().compact_range(start..=end),
        }
        .unwrap();
    }

    pub(super) fn pause_or_resume(&mut self) {
        if self.chance(25) {
            self.db.pause_compaction();
        } else {
            self.db.resume_compaction();
        }
    }

    pub(super) fn change_filter_budget(&mut self) {
        use FilterAllocation::{Equal, Shape, Traffic};
        match self.rng.random_range(0..5) {
            0 => self.db.set_filter_budget(FilterBudget::Bytes(self.rng.random_range(0..4) * 2000)),
            1 | 2 => {
                let bits = self.rng.random_range(0.0..30.0);
                self.db.set_filter_budget(FilterBudget::BitsPerKey(bits))
            }
            3 => self
                .db
                .set_filter_allocation(*[Traffic, Shape, Equal].choose(&mut self.rng).unwrap()),
            _ => self.db.rebalance_filters(),
        }
        .unwrap();
    }

    pub(super) fn change_scan_shapes(&mut self) {
        let options = KeyspaceOptions::default().scan_shapes(scan_shapes(&mut self.rng));
        let options = options.learn_scan_shapes(self.chance(90));
        let keyspace = self.keyspace();
        self.db.keyspace(keyspace.name(), options).unwrap();
    }

    /// Creates a keyspace, or changes the options of one that exists.
    pub(super) fn create_keyspace(&mut self) {
        let name = *["a", "b", "c"].choose(&mut self.rng).unwrap();
        self.db.keyspace(name, keyspace_options(name, self.config, &mut self.rng)).unwrap();
        self.for_all_maps(|maps| {
            maps.entry(name.to_owned()).or_insert_with(Map::new);
        });
    }

    pub(super) fn drop_keyspace(&mut self) {
        let name = self.keyspace().name().to_owned();
        if name != "default" {
            self.iterators.retain(|(keyspace, ..)| *keyspace != name);
            self.db.drop_keyspace(&name).unwrap();
            self.for_all_maps(|maps| drop(maps.remove(&name)));
        }
    }

    fn for_all_maps(&mut self, change: impl FnMut(&mut super::Maps)) {
        let snapshots = self.snapshots.iter_mut().map(|(_, maps)| maps);
        snapshots.chain([&mut self.expected.maps]).for_each(change);
    }

    pub(super) fn check_checkpoint(&mut self) {
        let path = format!("/checkpoint-{}", self.step);
        self.db.checkpoint(&path).unwrap();
        let options = self.reader_options().read_only(self.chance(50));
        check_store(&Db::open(&path, options).unwrap(), None, &self.expected.maps);
    }

    pub(super) fn check_secondary(&mut self) {
        self.flush_unlogged_writes();
        let options = self.reader_options().secondary(true).memory_limit(1 << 20);
        let secondary = self.secondary.get_or_insert_with(|| support::open(options));
        secondary.catch_up().unwrap();
        check_store(secondary, None, &self.expected.maps);
    }

    /// Closes the store or kills its process, and opens it again with other options.
    pub(super) fn reopen(&mut self) {
        self.snapshots.clear();
        self.iterators.clear();
        let secondary = self.secondary.take();
        self.flush_unlogged_writes();
        if self.chance(50) {
            self.db.close().unwrap();
            self.secondary = secondary;
        } else {
            self.fs = self.fs.after_process_death();
        }
        if self.chance(30) {
            let reader = Db::open(STORE, self.reader_options().read_only(true)).unwrap();
            check_store(&reader, None, &self.expected.maps);
        }
        self.db = support::open(options(&self.fs, &self.clock, self.config, &mut self.rng));
        self.check_everything();
    }

    fn flush_unlogged_writes(&mut self) {
        if std::mem::take(&mut self.has_unlogged_writes) {
            self.db.flush().unwrap();
        }
    }
}
