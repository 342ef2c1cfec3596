//! An open column family: a keyspace, and what this open says about its values.

use std::borrow::Cow;
use std::ops::Bound;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use fusekv::{Bytes, Cursor, Db, Keyspace};
use parking_lot::Mutex;

use crate::error::{Error, ErrorKind, Result};
use crate::filtering::{Control, FamilyFilter};
use crate::options::{Options, WriteOptions};
use crate::request::{Cause, Request};
use crate::slice_transform::Transform;
use crate::ttl::{self, Ttl};
use crate::write_batch::Action;

/// RocksDB's, for a column family that has a filter.
const DEFAULT_PERIOD: Duration = Duration::from_secs(30 * 24 * 60 * 60);
/// RocksDB's way to ask for that.
const SECONDS_FOR_DEFAULT: u64 = u64::MAX - 1;

/// What the handles of a column family share.
#[derive(Debug)]
pub struct Family {
    keyspace: Keyspace,
    ttl: Ttl,
    has_operator: bool,
    transform: Option<Transform>,
    last_level: usize,
    has_filter: bool,
    control: Arc<Control>,
    period_seconds: Mutex<Option<u64>>,
    /// What it held when it was dropped, for the handles that are left.
    remains: Mutex<Option<Cursor>>,
}

// The engine catches the panics of the code that it calls, so none unwinds past a lock here.
impl UnwindSafe for Family {}
impl RefUnwindSafe for Family {}

impl Family {
    /// Gives the keyspace its options, and creates it if it is missing.
    pub(crate) fn configure(db: &Db, name: &str, options: &Options, ttl: Ttl) -> Result<Self> {
        let (mut given, control) = (options.for_keyspace(), Arc::<Control>::default());
        control.is_manual_only.store(options.disable_auto_compactions, Relaxed);
        if let Some(fns) = &options.merge {
            given = given.merge_operator(fns.for_family(name, ttl));
        }
        let filter = FamilyFilter::new(ttl, options, &control);
        let has_filter = filter.is_some();
        if let Some(filter) = filter {
            given = given.compaction_filter(Arc::new(filter));
        }
        Ok(Self { has_filter, control, ..Self::over(db.keyspace(name, given)?, options, ttl) })
    }

    /// Leaves the keyspace as it is.
    pub(crate) fn over(keyspace: Keyspace, options: &Options, ttl: Ttl) -> Self {
        Self {
            keyspace,
            ttl,
            has_operator: options.merge.is_some(),
            transform: options.transform,
            last_level: options.last_level(),
            has_filter: false,
            control: Arc::default(),
            period_seconds: Mutex::new(options.period_seconds),
            remains: Mutex::default(),
        }
    }

    #[inline]
    pub(crate) fn keyspace(&self) -> &Keyspace {
        &self.keyspace
    }

    #[inline]
    pub(crate) fn ttl(&self) -> Ttl {
        self.ttl
    }

    pub(crate) fn transform(&self) -> Option<Transform> {
        self.transform
    }

    /// The deepest level that the program expects to hear of.
    pub(crate) fn last_level(&self) -> usize {
        self.last_level
    }

    /// How long a table may go without meeting the compaction filter.
    pub(crate) fn period(&self) -> Option<Duration> {
        let seconds = self.period_seconds.lock().filter(|&it| it != SECONDS_FOR_DEFAULT);
        let period = seconds.map_or(DEFAULT_PERIOD, Duration::from_secs);
        (self.has_filter && !period.is_zero()).then_some(period)
    }

    pub(crate) fn set_period(&self, seconds: u64) {
        *self.period_seconds.lock() = Some(seconds);
    }

    pub(crate) fn is_manual_only(&self) -> bool {
        self.control.is_manual_only.load(Relaxed)
    }

    pub(crate) fn set_manual_only(&self, manual_only: bool) {
        self.control.is_manual_only.store(manual_only, Relaxed);
    }

    /// Takes the keys from `start` to `end`, both included, down to the last level.
    pub(crate) fn compact(
        &self,
        start: Option<&[u8]>,
        end: Option<&[u8]>,
        cause: Cause,
    ) -> fusekv::Result<()> {
        let [from, to] = [start, end].map(|key| key.map_or(Bound::Unbounded, Bound::Included));
        let compact = || self.keyspace.compact_range((from, to));
        if !self.has_filter {
            return compact();
        }
        let request =
            || self.keyspace.flush().map(|()| Request::new(&self.keyspace, start, end, cause));
        self.control.serve(request, compact)
    }

    /// Keeps what it holds readable after a drop.
    pub(crate) fn keep_remains(&self) {
        *self.remains.lock() = Some(self.keyspace.iter().into_cursor());
    }

    /// It was not dropped after all.
    pub(crate) fn forget_remains(&self) {
        *self.remains.lock() = None;
    }

    /// One write on its own.
    #[inline]
    pub(crate) fn write(
        &self,
        action: Action,
        key: &[u8],
        value: &[u8],
        options: &WriteOptions,
    ) -> Result<()> {
        let writer = self.keyspace.writer(options.engine);
        let written = match action {
            Action::Put if !self.ttl.is_stamped() => writer.put(key, value),
            Action::Put => writer.put(key, ttl::stamp(value)),
            Action::Merge if !self.has_operator => {
                return Err(ErrorKind::NotSupported.because(self.lack_of_operator()));
            }
            Action::Merge => writer.merge(key, self.encode(value)),
            Action::Delete | Action::SingleDelete => writer.delete(key),
            Action::DeleteRange => writer.delete_range(key, value),
        };
        written.or_else(|error| match error {
            fusekv::Error::UnknownKeyspace(_) if options.ignore_missing_families => Ok(()),
            error => Err(error.into()),
        })
    }

    /// The stored form of a value or an operand.
    #[inline]
    pub(crate) fn encode<'v>(&self, value: &'v [u8]) -> Cow<'v, [u8]> {
        if self.ttl.is_stamped() { ttl::stamp(value).into() } else { value.into() }
    }

    /// The program's value for what the engine read.
    #[inline]
    pub(crate) fn decode(&self, mut stored: Option<Bytes>) -> Result<Option<Bytes>> {
        if let Some(stored) = stored.as_mut().filter(|_| self.ttl.is_stamped()) {
            stored.truncate(self.ttl.strip(stored)?.len());
        }
        Ok(stored)
    }

    /// The value that `key` had when the column family was dropped, if that is why a get failed.
    #[cold]
    pub(crate) fn get_from_remains(
        &self,
        key: &[u8],
        error: fusekv::Error,
    ) -> Result<Option<Bytes>> {
        match (&error, &mut *self.remains.lock()) {
            (fusekv::Error::UnknownKeyspace(_), Some(cursor)) => {
                let entry = cursor.seek(key)?.filter(|(found, _)| *found == key);
                self.decode(entry.map(|(_, value)| Bytes::copy_from_slice(value)))
            }
            _ => Err(dropped_error(error)),
        }
    }

    /// Why it refuses merges, if it does.
    pub(crate) fn check_merges(&self) -> Result<()> {
        match self.has_operator {
            true => Ok(()),
            false => Err(ErrorKind::InvalidArgument.because(self.lack_of_operator())),
        }
    }

    fn lack_of_operator(&self) -> String {
        format!("the column family {:?} was opened without a merge operator", self.keyspace.name())
    }
}

/// For reads and flushes. RocksDB calls a write to a dropped column family an invalid argument.
#[cold]
pub(crate) fn dropped_error(error: fusekv::Error) -> Error {
    match error {
        fusekv::Error::UnknownKeyspace(name) => ErrorKind::ColumnFamilyDropped.because(name),
        error => error.into(),
    }
}
