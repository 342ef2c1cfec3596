//! The engine's options for a whole store, from RocksDB's for the database and each column family.

use fusekv::FilterBudget;

use super::database::Options;
use super::memory::Budget;
use super::observer::Observer;

/// RocksDB's least, and the engine's most.
const MEMTABLE_BYTES: (usize, usize) = (64 << 10, 2 << 30);
const DEFAULT_MEMTABLE_BYTES: usize = 32 << 20;
/// The engine holds up to eight full memtables that take writes, and two that are being flushed.
const MEMTABLES_HELD: usize = 10;
/// RocksDB's limits.
const MIN_OPEN_FILES: usize = 20;
const MAX_BITS_PER_KEY: f64 = 100.0;
/// Beyond any machine, and safe to add to.
const MAX_CACHE_BYTES: usize = usize::MAX / 4;

pub(crate) struct Sizing<'a> {
    database: &'a Options,
    /// The database's too, since it is often all that a program sets.
    all: Vec<&'a Options>,
}

impl<'a> Sizing<'a> {
    pub(crate) fn new(
        database: &'a Options,
        families: impl IntoIterator<Item = &'a Options>,
    ) -> Self {
        Self { database, all: families.into_iter().chain([database]).collect() }
    }

    pub(crate) fn for_store(&self, is_writer: bool) -> fusekv::Options {
        use fusekv::Options as Engine;
        let Options { atomic_flush, direct_reads, max_open_files, compaction_threads, .. } =
            *self.database;
        // A reader cannot open a table again once the writer has removed it.
        let open_files = max_open_files.or((!is_writer).then_some(i32::MAX as usize));
        let options = Engine::default().atomic_flush(atomic_flush).direct_io(direct_reads);
        let options = options.memtable_size(self.memtable_bytes());
        let options = open_files
            .map(|it| it.max(MIN_OPEN_FILES))
            .into_iter()
            .fold(options, Engine::max_open_files);
        let options = compaction_threads.into_iter().fold(options, Engine::compaction_threads);
        let options = self.cache_bytes().into_iter().fold(options, Engine::cache_size);
        self.filter_budget().into_iter().fold(options, Engine::filter_budget)
    }

    /// All that report on this database.
    pub(crate) fn observers(&self) -> Vec<Observer> {
        let manager = self.database.write_buffer_manager.as_ref().map(|manager| &manager.0);
        let budgets = self.caches().into_iter().chain(manager).map(|budget| &budget.observer);
        budgets.chain(&self.database.statistics).cloned().collect()
    }

    fn memtable_bytes(&self) -> usize {
        let wanted = self.all.iter().filter_map(|options| options.write_buffer_size).max();
        let managed = self.database.write_buffer_manager.as_ref().map(|it| it.get_buffer_size());
        let most = match managed.unwrap_or(self.database.db_write_buffer_size) {
            0 => usize::MAX,
            total => total / MEMTABLES_HELD,
        };
        wanted.unwrap_or(DEFAULT_MEMTABLE_BYTES).min(most).clamp(MEMTABLE_BYTES.0, MEMTABLE_BYTES.1)
    }

    fn caches(&self) -> Vec<&Budget> {
        let tables = self.all.iter().map(|options| &options.table);
        let named = tables.filter(|it| !it.is_cache_disabled).filter_map(|it| it.cache.as_ref());
        let mut distinct: Vec<&Budget> = Vec::new();
        for cache in named.chain(&self.database.row_cache) {
            if !distinct.iter().any(|known| known.observer.is(&cache.0.observer)) {
                distinct.push(&cache.0);
            }
        }
        distinct
    }

    fn cache_bytes(&self) -> Option<usize> {
        let given = self.caches().into_iter().map(Budget::bytes).reduce(usize::saturating_add);
        let is_disabled = self.all.iter().any(|options| options.table.is_cache_disabled);
        given.map(|bytes| bytes.min(MAX_CACHE_BYTES)).or(is_disabled.then_some(0))
    }

    fn filter_budget(&self) -> Option<FilterBudget> {
        let bits = self.all.iter().filter_map(|options| options.table.bits_per_key);
        let most = bits.filter(|bits| !bits.is_nan()).reduce(f64::max)?;
        Some(FilterBudget::BitsPerKey(most.clamp(0.0, MAX_BITS_PER_KEY)))
    }
}
