//! The engine's compaction filter for a column family: its TTL first, then the program's filter.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use fusekv::CompactionContext;
use parking_lot::Mutex;

use crate::compaction_filter::{CompactionFilter, CompactionFilterFn, Decision};
use crate::compaction_filter_factory::{CompactionFilterContext, CompactionFilterFactory};
use crate::options::Options;
use crate::request::Request;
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

/// What a column family tells its filter while it is open.
#[derive(Debug, Default)]
pub(crate) struct Control {
    /// The engine cannot pause one keyspace, so its own compactions run then, and keep everything.
    pub(crate) is_manual_only: AtomicBool,
    /// Held while a request is served, since the engine does not say which one a step belongs to.
    turn: Mutex<()>,
    request: Mutex<Option<Arc<Request>>>,
}

impl Control {
    /// Runs `compact`, whose steps the filter takes to be those of `request`.
    pub(crate) fn serve(
        &self,
        request: impl FnOnce() -> fusekv::Result<Request>,
        compact: impl FnOnce() -> fusekv::Result<()>,
    ) -> fusekv::Result<()> {
        let _turn = self.turn.lock();
        let request = Arc::new(request()?);
        *self.request.lock() = Some(request);
        let outcome = compact();
        *self.request.lock() = None;
        outcome
    }
}

#[derive(Debug, Clone)]
pub(crate) struct FamilyFilter {
    ttl: Ttl,
    user: UserFilter,
    last_level: usize,
    control: Arc<Control>,
    /// These two describe one compaction, in the copy that is made for it.
    input_level: usize,
    request: Option<Arc<Request>>,
}

impl FamilyFilter {
    /// `None` if it would keep everything.
    pub(crate) fn new(ttl: Ttl, options: &Options, control: &Arc<Control>) -> Option<Self> {
        (options.filter.is_set() || matches!(ttl, Ttl::Seconds(_))).then(|| Self {
            ttl,
            user: options.filter.clone(),
            last_level: options.last_level(),
            control: control.clone(),
            input_level: 0,
            request: None,
        })
    }
}

impl fusekv::CompactionFilter for FamilyFilter {
    fn decide(&self, _: &fusekv::CompactionContext, key: &[u8], stored: &[u8]) -> fusekv::Decision {
        let level = match &self.request {
            Some(request) => request.level_of(key, self.input_level),
            None => Some(self.input_level),
        };
        let Some(level) = level else { return fusekv::Decision::Keep };
        if self.ttl.is_over_for(stored) {
            return fusekv::Decision::Drop;
        }
        let (Some(function), Ok(value)) = (&self.user.function, self.ttl.strip(stored)) else {
            return fusekv::Decision::Keep;
        };
        match function.lock()(level.min(self.last_level) as u32, key, value) {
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
        context: &CompactionContext,
    ) -> Option<Arc<dyn fusekv::CompactionFilter>> {
        let request = self.control.request.lock().clone().filter(|_| context.is_manual);
        let is_manual = request.as_ref().is_some_and(|request| request.is_manual());
        let keeps_all = (!is_manual && self.control.is_manual_only.load(Relaxed))
            || request.as_ref().is_some_and(|request| request.spares_all(context.input_level));
        let mut filter = Self { input_level: context.input_level, request, ..self.clone() };
        if keeps_all {
            (filter.ttl, filter.user) = (Ttl::Unstamped, UserFilter::default());
        } else if let (None, Some(factory)) = (&self.user.function, &self.user.factory) {
            filter.user.function = Some(factory.lock()(CompactionFilterContext {
                is_full_compaction: context.is_full,
                is_manual_compaction: is_manual,
            }));
        }
        Some(Arc::new(filter))
    }
}
