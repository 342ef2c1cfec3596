//! One keyspace: its settings, and the super-version that readers take without a lock.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use arc_swap::{ArcSwap, Guard};
use fusekv_filter::{FilterPolicy, ScanShape};
use parking_lot::Mutex;

use super::cached_entries;
use super::edit::Edit;
use super::obsolete::Obsolete;
use super::registry::Registry;
use super::scan_sampler::{Sampling, ScanSampler};
use super::super_version::{FilteredVersion, SuperVersion};
use super::version::Version;
use crate::clock::Millis;
use crate::compaction_filter::CompactionFilter;
use crate::counters::Counters;
use crate::entry::KeyspaceId;
use crate::error::{Error, Result};
use crate::memtable::Memtable;
use crate::merge_operator::{MergeOperator, Merger};
use crate::options::KeyspaceOptions;
use crate::prefix::PrefixExtractor;
use crate::scan_settings::{ScanSettings, ShapeUse};
use crate::settings::Settings;
use crate::table::caches::TableCaches;
use crate::table::file::Table;

pub(crate) struct Tree {
    id: KeyspaceId,
    name: String,
    current: ArcSwap<SuperVersion>,
    /// What `current` holds. Its lock orders the changes.
    latest: Mutex<Arc<SuperVersion>>,
    level0_runs: AtomicUsize,
    entries_flushed: AtomicU64,
    config: Mutex<Config>,
    /// What `config` comes to, for writes and reads that take no lock.
    ttl: AtomicU64,
    merger: ArcSwap<Merger>,
    counters: Arc<Counters>,
    sampler: Arc<ScanSampler>,
    /// Whether its tables may still have the scan filters of other shapes.
    has_new_shapes: AtomicBool,
    registry: Arc<Registry>,
    obsolete: Arc<Obsolete>,
}

struct Config {
    settings: Settings,
    /// These three come from the keyspace's options, since the store was opened.
    given_policy: Option<Arc<dyn FilterPolicy>>,
    given_operator: Option<Arc<dyn MergeOperator>>,
    compaction_filter: Option<Arc<dyn CompactionFilter>>,
}

impl Tree {
    pub(super) fn new(
        id: KeyspaceId,
        name: String,
        settings: Settings,
        registry: Arc<Registry>,
        obsolete: Arc<Obsolete>,
        sampling: Arc<Sampling>,
        caches: &TableCaches,
    ) -> Arc<Self> {
        let sampler = ScanSampler::new(sampling);
        sampler.switch(settings.scans.is_learning());
        let extractor = settings.extractor.as_deref().and_then(|name| registry.extractor(name));
        let tables = FilteredVersion::new(Arc::default(), extractor);
        let cached = caches.entries_of_new_keyspace();
        let empty = Arc::new(SuperVersion { tables, cached, ..SuperVersion::empty() });
        let tree = Arc::new(Self {
            id,
            name,
            current: ArcSwap::new(empty.clone()),
            latest: Mutex::new(empty),
            level0_runs: 0.into(),
            entries_flushed: 0.into(),
            has_new_shapes: (!settings.scans.in_force().is_empty()).into(),
            sampler,
            config: Mutex::new(Config {
                settings,
                given_policy: None,
                given_operator: None,
                compaction_filter: None,
            }),
            ttl: 0.into(),
            merger: ArcSwap::default(),
            counters: Counters::new(caches.counters.clone()),
            registry,
            obsolete,
        });
        tree.refresh_config();
        tree
    }

    #[inline]
    pub(crate) fn id(&self) -> KeyspaceId {
        self.id
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    #[inline]
    pub(crate) fn counters(&self) -> &Arc<Counters> {
        &self.counters
    }

    #[inline]
    pub(crate) fn current(&self) -> Guard<Arc<SuperVersion>> {
        self.current.load()
    }

    pub(crate) fn version(&self) -> Arc<Version> {
        self.current().tables.version.clone()
    }

    #[inline]
    pub(crate) fn level0_runs(&self) -> usize {
        self.level0_runs.load(Relaxed)
    }

    /// Since the store was opened.
    pub(crate) fn entries_flushed(&self) -> u64 {
        self.entries_flushed.load(Relaxed)
    }

    pub(crate) fn check_open(&self) -> Result<()> {
        self.current().check_open()
    }

    pub(crate) fn is_dropped(&self) -> bool {
        matches!(self.current().ended, Some(Error::UnknownKeyspace(_)))
    }

    pub(super) fn reports_to(&self, obsolete: &Arc<Obsolete>) -> bool {
        Arc::ptr_eq(&self.obsolete, obsolete)
    }

    pub(crate) fn settings(&self) -> Settings {
        self.config.lock().settings.clone()
    }

    pub(super) fn set_settings(&self, settings: Settings) {
        self.sampler.switch(settings.scans.is_learning());
        self.update_settings(|current| *current = settings);
        self.refresh_config();
    }

    #[inline]
    pub(crate) fn sampler(&self) -> &Arc<ScanSampler> {
        &self.sampler
    }

    /// The shapes that its tables should have scan filters of, in the order to ask them.
    pub(crate) fn shape_uses(&self) -> Vec<ShapeUse> {
        let is_enabled = self.sampler.is_enabled();
        if is_enabled { self.config.lock().settings.scans.in_force() } else { Vec::new() }
    }

    pub(crate) fn scan_shapes(&self) -> Vec<ScanShape> {
        self.shape_uses().iter().map(|used| used.shape).collect()
    }

    pub(super) fn update_scan_settings(&self, change: impl FnOnce(&mut ScanSettings)) {
        if self.sampler.is_enabled() {
            self.update_settings(|settings| change(&mut settings.scans));
        }
    }

    /// Whether [`scan_shapes`](Self::scan_shapes) has changed since the last call.
    pub(crate) fn take_new_shapes(&self) -> bool {
        self.has_new_shapes.swap(false, Relaxed)
    }

    fn update_settings(&self, change: impl FnOnce(&mut Settings)) {
        let settings = &mut self.config.lock().settings;
        let shapes = |settings: &Settings| {
            Vec::from_iter(settings.scans.in_force().iter().map(|used| used.shape))
        };
        let before = shapes(settings);
        change(settings);
        self.has_new_shapes.fetch_or(shapes(settings) != before, Relaxed);
    }

    /// Takes the code that `options` gives, of which the manifest has at most the names.
    pub(crate) fn give(&self, options: &KeyspaceOptions) {
        let mut config = self.config.lock();
        config.given_policy = options.policy.clone().or(config.given_policy.take());
        config.given_operator =
            options.merge_operator.clone().unwrap_or(config.given_operator.take());
        config.compaction_filter =
            options.compaction_filter.clone().unwrap_or(config.compaction_filter.take());
        drop(config);
        self.refresh_config();
    }

    /// Looks for the merge operator again.
    pub(crate) fn refresh_config(&self) {
        let Config { settings, given_operator, .. } = &*self.config.lock();
        let operator = settings.merge_operator.as_deref().and_then(|name| {
            let own = given_operator.clone().filter(|operator| operator.name() == name);
            own.or_else(|| self.registry.operator(name))
        });
        self.merger.store(Merger::new(&self.name, settings.merge_operator.clone(), operator));
        self.ttl.store(settings.ttl, Relaxed);
    }

    #[inline]
    pub(crate) fn ttl(&self) -> Millis {
        self.ttl.load(Relaxed)
    }

    #[inline]
    pub(crate) fn merger(&self) -> Guard<Arc<Merger>> {
        self.merger.load()
    }

    pub(crate) fn compaction_filter(&self) -> Option<Arc<dyn CompactionFilter>> {
        self.config.lock().compaction_filter.clone()
    }

    /// Policies of one name may differ in their settings, so the keyspace's own comes first.
    pub(crate) fn policy_named(&self, name: &str) -> Option<Arc<dyn FilterPolicy>> {
        let own = self.config.lock().given_policy.clone();
        own.filter(|policy| policy.name() == name).or_else(|| self.registry.policy(name))
    }

    pub(crate) fn extractor(&self) -> Option<Arc<dyn PrefixExtractor>> {
        let name = self.config.lock().settings.extractor.clone();
        self.registry.extractor(&name?)
    }

    /// Checks `table` with its own policy and extractor, as far as they are known.
    pub(crate) fn verify(&self, table: &Table) -> Result<()> {
        let (policy, extractor) =
            (&table.properties.filter_policy, &table.properties.prefix_extractor);
        let policy = policy.as_deref().and_then(|name| self.policy_named(name));
        let extractor = extractor.as_deref().and_then(|name| self.registry.extractor(name));
        table.verify(policy.as_deref(), extractor.as_deref())
    }

    /// Replaces the active memtable by one that holds at least the same writes.
    pub(crate) fn set_active(&self, memtable: Arc<Memtable>) {
        self.publish(|next| next.active = memtable);
    }

    /// Makes the active memtable the newest sealed one.
    pub(crate) fn seal_active(&self) {
        self.publish(|next| {
            next.sealed.insert(0, std::mem::replace(&mut next.active, Memtable::none()));
        });
    }

    /// Shows readers the filters that the tables hold now, and the keyspace's extractor.
    pub(crate) fn refresh_filters(&self) {
        self.publish(|next| {
            next.tables = FilteredVersion::new(next.tables.version.clone(), self.extractor());
        });
    }

    /// Shows readers `version`, which `edit` made of the last one, in place of that and of the
    /// memtables that it has `flushed`. One install runs at a time.
    pub(super) fn install(&self, version: Version, edit: &Edit, flushed: &[Arc<Memtable>]) {
        let entries = flushed.iter().map(|memtable| memtable.entries() as u64).sum();
        self.entries_flushed.fetch_add(entries, Relaxed);
        let cached = self.current().cached.clone();
        let cached = cached.map(|view| cached_entries::updated(&view, edit, flushed));
        let is_flushed = |memtable: &_| flushed.iter().any(|done| Arc::ptr_eq(done, memtable));
        self.publish(|next| {
            next.sealed.retain(|memtable| !is_flushed(memtable));
            if is_flushed(&next.active) {
                next.active = Memtable::none();
            }
            next.tables = next.tables.followed_by(Arc::new(version));
            next.cached = cached;
            if edit.filtered.is_some() {
                next.dead_keys = Arc::new(next.dead_keys.without_gaps());
            }
        });
    }

    /// For a secondary that reads the logs anew. What scans have learned goes too, since the tables
    /// may gain writes that no log held.
    pub(crate) fn forget_recent_writes(&self) {
        self.publish(|next| {
            (next.active, next.sealed, next.dead_keys) =
                (Memtable::none(), Vec::new(), Arc::default());
        });
    }

    /// From now on every read fails with `reason`.
    pub(super) fn end(&self, reason: Error) {
        self.sampler.switch(false);
        self.publish(|next| *next = SuperVersion { ended: Some(reason), ..SuperVersion::empty() });
    }

    fn publish(&self, change: impl FnOnce(&mut SuperVersion)) {
        let mut latest = self.latest.lock();
        let mut next = SuperVersion::clone(&latest);
        change(&mut next);
        self.level0_runs.store(next.tables.version.runs_at(0).len(), Relaxed);
        *latest = Arc::new(next);
        self.obsolete.add_super_version(self.current.swap(latest.clone()));
    }
}
