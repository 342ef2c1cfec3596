//! The engine's compaction filter for a column family: its TTL first, then the program's filter.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use fusekv::CompactionContext;
use parking_lot::Mutex;

use crate::compaction_filter::{CompactionFilter, CompactionFilterFn, Decision};
use crate::compaction_filter_factory::{CompactionFilterContext, CompactionFilterFactory};
use crate::ttl::Ttl;

type Function = Arc<Mutex<dyn CompactionFilterFn + Send>>;
type Factory = Arc<Mutex<dyn FnMut(CompactionFilterContext) -> Function + Send>>;

/// What the program gave. As in RocksDB, a function takes the place of a factory.
#[derive(Clone, Default)]
pub(crate) struct UserFilter {
    function: Option<Function>,
    factory: Option<Factory>,
}

impl UserFilter {
    pub(crate) fn set_function(&mut self, function: impl CompactionFilterFn + Send + 'static) {
        self.function = Some(Arc::new(Mutex::new(function)));
    }

    pub(crate) fn set_factory<F>(&mut self, mut factory: F)
    where
        F: CompactionFilterFactory<Filter: Send> + Send + 'static,
    {
        self.factory = Some(Arc::new(Mutex::new(move |context| -> Function {
            let mut filter = factory.create(context);
            Arc::new(Mutex::new(move |level, key: &[u8], value: &[u8]| {
                filter.filter(level, key, value)
            }))
        })));
    }

    pub(crate) fn is_set(&self) -> bool {
        self.function.is_some() || self.factory.is_some()
    }
}

impl fmt::Debug for UserFilter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UserFilter").field("is_set", &self.is_set()).finish()
    }
}

#[derive(Debug, Clone)]
pub(crate) struct FamilyFilter {
    ttl: Ttl,
    user: UserFilter,
    /// The engine cannot pause one keyspace, so its own compactions run then, and keep everything.
    is_manual_only: Arc<AtomicBool>,
}

impl FamilyFilter {
    /// `None` if it would keep everything.
    pub(crate) fn new(ttl: Ttl, user: &UserFilter, manual_only: &Arc<AtomicBool>) -> Option<Self> {
        let filter = || Self { ttl, user: user.clone(), is_manual_only: manual_only.clone() };
        (user.is_set() || matches!(ttl, Ttl::Seconds(_))).then(filter)
    }
}

impl fusekv::CompactionFilter for FamilyFilter {
    fn decide(&self, level: usize, key: &[u8], stored: &[u8]) -> fusekv::Decision {
        if self.ttl.is_over_for(stored) {
            return fusekv::Decision::Drop;
        }
        let (Some(function), Ok(value)) = (&self.user.function, self.ttl.strip(stored)) else {
            return fusekv::Decision::Keep;
        };
        match function.lock()(level as u32, key, value) {
            Decision::Keep => fusekv::Decision::Keep,
            Decision::Remove => fusekv::Decision::Drop,
            Decision::Change(new) => {
                let write_time = &stored[value.len()..];
                fusekv::Decision::Change([new, write_time].concat())
            }
        }
    }

    fn for_compaction(
        &self,
        context: CompactionContext,
    ) -> Option<Arc<dyn fusekv::CompactionFilter>> {
        let mut filter = self.clone();
        if !context.is_manual && self.is_manual_only.load(Relaxed) {
            (filter.ttl, filter.user) = (Ttl::Unstamped, UserFilter::default());
        } else if let (None, Some(factory)) = (&self.user.function, &self.user.factory) {
            filter.user.function = Some(factory.lock()(CompactionFilterContext {
                is_full_compaction: context.is_full,
                is_manual_compaction: context.is_manual,
            }));
        }
        Some(Arc::new(filter))
    }
}
